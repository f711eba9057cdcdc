"""The volume algorithm (Barahona and Anbil): subgradient ascent along a running average of the
blocks' solutions. The average also approximates a primal solution."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..alm.passes import Pass, run_pass, sweep_pace
from ..alm.penalty import priced_side, stepped, subgradient
from ..alm.rules import Rules
from ..compiling.decorators import Floats, small_kernel
from ..engine.events import TURN, Event, Wait, until
from ..engine.scale import price_scale
from ..engine.stage import Steps, perform
from ..oracles.base import PROOF, QUICK, Trait
from ..oracles.kind import priced_cost
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_blocks, packing_links
from ..system.clock import Budget, Pace
from ..workers.base import Task
from . import adaptive
from .adaptive import AdaptiveSteps
from .stage import BoundStage

_PATIENCE = 10  # failed steps before the step shrinks
_SHRINK = 0.75  # factor on the step length then
_GROW = 1.1  # after a better value, if the subgradient agrees with the average
_LAST_LENGTH = 1e-4  # as a share of the longest step; the ascent ends there
_SLICE_SECONDS = 0.25  # the planned length of one task
_MOST_SLICE_STEPS = 200  # in one task
_STEPS_FOR_FIXING = 100  # after these the multipliers serve for reduced-cost fixing
_STEPS_FOR_DESCENT = 200  # after these descent may start from them
_STEPS_FOR_ROUNDING = 60  # after these an early average may be given out for rounding
_HURRIED_SHARE = 0.1  # of the time left; the stage hurries if descent would have to wait longer
_INEXACT_GAP = 1e-5  # relative, between the blocks' points and their bounds
_LEAST_WEIGHT = 0.01  # of a point in the average of adaptive steps
_RHO_FALL = 1e-3  # factor on rho over the pass that finds the first multipliers


@dataclass(eq=False)
class Volume:
    """The state between slices. `average` is a fractional point of the batch, if there is one."""

    centre: Floats
    length: float
    value: float = -math.inf
    proven: float = -math.inf  # equal to `value` if all oracles are exact
    activity: Floats | None = None
    average: Floats | None = None
    longest: float = 0.0
    failures: int = 0
    steps: int = 0
    effort: int = PROOF
    adaptive: AdaptiveSteps | None = None  # takes the steps instead, where descent gives no start

    @property
    def converged(self) -> bool:
        if self.adaptive:
            return self.steps >= adaptive.STEPS
        return self.length <= _LAST_LENGTH * self.longest


class VolumeStage(BoundStage):
    yields = (*BoundStage.yields, Event.ASCENT)

    def suits(self) -> bool:
        steady = self.problem.view(continuous_blocks) or not self.repetitive
        return (self.cheap_pricing and steady) or not self.column_lp_is_small

    def waits_for(self) -> Wait:
        return until(Event.FIRST_BOUND)

    def steps(self) -> Steps[None]:
        search, problem, events = self.search, self.problem, self.search.events
        if self.facts.relaxation_unbounded:
            return
        state = yield from self._initial_state()
        pace = Pace(2e7 / (problem.size + 1e5), search.clock)
        while not state.converged:
            yield TURN
            steps, began = state.steps, search.clock.elapsed()
            arguments = state, min(pace.units(_SLICE_SECONDS), _MOST_SLICE_STEPS)
            state = yield from perform(Task(ascend, arguments, 2 * _SLICE_SECONDS))
            if state.steps == steps:
                break
            pace.record(state.steps - steps, search.clock.elapsed() - began)
            search.block_solves += (state.steps - steps) * len(problem.kinds)
            affordable = pace.units(min(_HURRIED_SHARE * search.clock.horizon(), 60))
            hurried = state.steps + affordable < _STEPS_FOR_DESCENT
            if hurried and state.effort == PROOF and self._inexact(state):
                state.effort, state.value = QUICK, -math.inf  # the kernels' long search is in vain
                events.reach(Event.MULTIPLIERS)
            wanted_early = hurried or self.hints.fractional is not None
            rough = state.steps >= _STEPS_FOR_ROUNDING and wanted_early
            settled = state.steps >= _STEPS_FOR_DESCENT or state.converged
            self._publish(state, settled or (rough and problem.view(continuous_blocks)))
            if state.steps >= _STEPS_FOR_FIXING and state.steps.bit_length() > steps.bit_length():
                events.post(Event.BETTER_MULTIPLIERS)
            if state.steps >= _STEPS_FOR_DESCENT:
                events.reach(Event.MULTIPLIERS)
        events.post(Event.BETTER_MULTIPLIERS)
        events.reach(Event.MULTIPLIERS)

    def _inexact(self, state: Volume) -> bool:
        gap = state.value - state.proven
        return self.problem.all_compiled and _INEXACT_GAP * abs(state.value) < gap < math.inf

    def _initial_state(self) -> Steps[Volume]:
        """Descent with a falling penalty nears the best multipliers sooner than subgradients."""
        search, problem, hints = self.search, self.problem, self.hints
        if not problem.view(continuous_blocks):  # on those the first pass is too slow to wait for
            yield until(Event.FIRST_PASS)
        scale = price_scale(problem)
        if search.options.multipliers is None and (
            problem.view(continuous_blocks) or hints.feasible_rho is None
        ):
            return Volume(hints.multipliers, scale, adaptive=AdaptiveSteps(hints.multipliers))
        if search.options.multipliers is not None or hints.feasible_rho is None:
            return Volume(hints.multipliers, 0.01 * scale * math.sqrt(problem.row_count))
        rho, steps, level_step = hints.feasible_rho / 4, 110, 0.3
        if problem.view(packing_links):  # feasible at any rho, so that one tells nothing
            rho, steps, level_step = 30 * scale, 180, 0.0
        rules = Rules(search.options.update == "proximal", step=1.0, level_step=level_step)
        growth = _RHO_FALL ** (1 / steps)
        state = Pass(hints.multipliers, rho, growth, steps, rules, search.seed(), persists=True)
        state = yield from run_pass(search, sweep_pace(search), state)
        length = state.rho * math.sqrt(np.count_nonzero(state.multipliers) + 1)
        return Volume(problem.project(state.multipliers), length)

    def _publish(self, state: Volume, with_average: bool) -> None:
        batch, whole = self.problem.batch, self.problem.whole
        self.facts.raise_bound(state.proven, self.facts.by_oracles)
        value = state.value if state.effort == PROOF else state.proven
        self.hints.suggest_multipliers(state.centre, value)
        if with_average and batch and whole and state.average is not None:
            known = (
                self.facts.x if self.facts.x is not None else whole.model.snap(0 * whole.model.cost)
            )
            fractional, flat = known.copy(), batch.by_block(state.average)
            for place, block in enumerate(batch.blocks):
                fractional[whole.variables[block]] = batch.point(place, flat)
            self.hints.suggest_fractional(fractional)


def ascend(problem: Decomposed, budget: Budget, state: Volume, steps: int) -> Volume:
    trial = state.centre.copy()
    for _ in range(steps):
        if state.converged or budget.over():
            break
        stepper = state.adaptive
        if stepper:
            trial = stepper.multipliers
        elif state.activity is not None:
            sides = _open_sides(problem, state.centre, state.activity)
            if not _trial(state.centre, state.activity, *sides, state.length, trial):
                state.longest = math.inf  # the average satisfies the optimality conditions
                break
            trial = problem.project(trial)
        priced = _price_all(problem, trial, state.effort, budget)
        if priced is None:
            break
        estimate, bound, activity, x = priced
        value = problem.lagrangian(trial, estimate)
        state.steps += 1
        state.proven = max(state.proven, problem.lagrangian(trial, bound))
        if stepper:
            stepper.step(problem, activity)
        if state.activity is None:
            state.activity, state.average, state.value = activity, x, value
            continue
        agrees, weight = _blend(
            trial, state.activity, activity, *_open_sides(problem, trial, state.activity)
        )
        if stepper:
            weight = max(_LEAST_WEIGHT, 4 / (3 + state.steps))
        else:
            weight *= max(0.02, min(0.3, 30 / state.steps))
        state.activity += weight * (activity - state.activity)
        if state.average is not None and x is not None:
            state.average += weight * (x - state.average)
        if value > state.value:
            state.centre, state.value, state.failures = trial.copy(), value, 0
            state.length *= (2.0 if not state.longest else _GROW) if agrees else 1.0
        elif not stepper:
            state.longest = max(state.longest, state.length)
            state.failures += 1
            if state.failures == _PATIENCE:
                state.length, state.failures = state.length * _SHRINK, 0
    return state


def _open_sides(
    problem: Decomposed, multipliers: Floats, activity: Floats
) -> tuple[Floats, Floats]:
    """The rows' sides. Where a multiplier has reached the cost of the row's slack, the slack covers
    the violation, so the side moves to the activity."""
    lower, upper, (below, above) = problem.lower, problem.upper, problem.slacks.prices
    if not problem.slacks.present:
        return lower, upper
    short = (multipliers <= -below) & (activity < lower)
    over = (multipliers >= above) & (activity > upper)
    return np.where(short, activity, lower), np.where(over, activity, upper)


def _price_all(
    problem: Decomposed, prices: Floats, effort: int, budget: Budget
) -> tuple[float, float, Floats, Floats | None] | None:
    """The blocks' total priced cost, a bound on it, the total activity, and the batch's point."""
    batch, x = problem.batch, None
    estimate, bound, activity = 0.0, 0.0, np.zeros(problem.row_count)
    if batch:
        if (priced := batch.price_all(prices, budget.whole(), effort)) is None:
            return None
        estimate, bound, activity, x = priced
    for kind in () if problem.all_compiled else problem.kinds:
        if Trait.COMPILED in kind.traits:
            continue
        offer = kind.price(prices, None, PROOF, budget)
        if not offer.columns or budget.over():
            return None
        best, copies = offer.columns[0], len(kind.members)
        least = offer.bound if offer.bound > -math.inf else priced_cost(best, prices)
        estimate, bound = estimate + copies * least, bound + copies * offer.bound
        activity[best.rows] += copies * best.activity
    return estimate, bound, activity, x


@small_kernel
def _trial(
    centre: Floats, activity: Floats, lower: Floats, upper: Floats, length: float, trial: Floats
) -> bool:
    squares = 0.0
    for slope in subgradient(centre, activity, lower, upper):
        squares += slope**2
    if squares < 1e-20:
        return False
    rate = length / np.sqrt(squares)
    for row in range(len(centre)):
        trial[row] = stepped(centre[row], rate, activity[row], lower[row], upper[row])
    return True


@small_kernel
def _blend(
    trial: Floats, average: Floats, activity: Floats, lower: Floats, upper: Floats
) -> tuple[bool, float]:
    """Whether the new subgradient agrees with the average, and its share of the allowed weight."""
    old = new = both = 0.0
    for row in range(len(trial)):
        before = average[row] - priced_side(trial[row], average[row], lower[row], upper[row])
        after = activity[row] - priced_side(trial[row], activity[row], lower[row], upper[row])
        old, new, both = old + before * before, new + after * after, both + before * after
    shortest = (old - both) / max(old + new - 2 * both, 1e-300)
    return both >= 0, min(max(10 * shortest, 0.3), 1.0) if shortest > 0 else 1.0
