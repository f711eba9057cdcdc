"""The volume algorithm: subgradient ascent along a running average of the block solutions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..alm.passes import Pass, run_pass, sweep_pace
from ..alm.penalty import stepped
from ..alm.rules import Rules
from ..compiling.decorators import Floats, inner, small_kernel
from ..engine.events import TURN, Event, Wait, until
from ..engine.scale import price_scale
from ..engine.stage import Steps, perform
from ..oracles.base import PROOF, QUICK, Trait
from ..oracles.kind import priced_cost
from ..structure.decomposed import Decomposed
from ..system.clock import Budget, Pace
from ..workers.base import Task
from . import adaptive
from .adaptive import AdaptiveSteps
from .stage import BoundStage

_PATIENCE = 10  # failed steps before the step shrinks
_SHRINK, _GROW = 0.75, 1.1
_END = 1e-4  # of the longest step
_SLICE, _MOST_SLICE_STEPS = 0.25, 200  # seconds, and steps
_USABLE, _SETTLED = 100, 200  # steps after which multipliers serve for fixing, and for descent
# The average is rounded after so many steps, if settling would take this part of the time.
_ROUGH, _HURRY = 60, 0.1
_INEXACT = 1e-5  # a gap between the blocks' points and their bounds
_LEAST_WEIGHT = 0.01  # of a point in the average of adaptive steps
_COOLING = 1e-3  # by how much rho falls in the pass that finds the first multipliers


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
        return self.length <= _END * self.longest


class VolumeStage(BoundStage):
    yields = (*BoundStage.yields, Event.ASCENT)

    def suits(self) -> bool:
        # Many copies of few kinds make subgradients swing, but keep the LP over the columns tiny.
        return (
            self.cheap_pricing and (self.problem.continuous_blocks or not self.problem.repetitive)
        ) or not self.column_lp_is_small

    def waits_for(self) -> Wait:
        return until(Event.FIRST_BOUND)

    def steps(self) -> Steps[None]:
        search, problem, events = self.search, self.problem, self.search.events
        if self.facts.relaxation_unbounded:
            return
        state = yield from self._cooled()
        pace = Pace(2e7 / (problem.size + 1e5), search.clock)
        while not state.converged:
            yield TURN
            steps, began = state.steps, search.clock.elapsed()
            arguments = state, min(pace.units(_SLICE), _MOST_SLICE_STEPS)
            state = yield from perform(Task(ascend, arguments, 2 * _SLICE))
            if state.steps == steps:
                break
            pace.record(state.steps - steps, search.clock.elapsed() - began)
            search.block_solves += (state.steps - steps) * len(problem.kinds)
            hurried = state.steps + pace.units(min(_HURRY * search.clock.horizon(), 60)) < _SETTLED
            if hurried and state.effort == PROOF and self._inexact(state):
                state.effort, state.value = QUICK, -math.inf  # the kernels' long search is in vain
                events.reach(Event.MULTIPLIERS)
            rough = state.steps >= _ROUGH and (hurried or self.hints.fractional is not None)
            settled = state.steps >= _SETTLED or state.converged
            self._publish(state, settled or (rough and problem.continuous_blocks))
            if state.steps >= _USABLE and state.steps.bit_length() > steps.bit_length():
                events.post(Event.BETTER_MULTIPLIERS)
            if state.steps >= _SETTLED:
                events.reach(Event.MULTIPLIERS)
        events.post(Event.BETTER_MULTIPLIERS)
        events.reach(Event.MULTIPLIERS)

    def _inexact(self, state: Volume) -> bool:
        gap = state.value - state.proven
        return self.problem.all_compiled and _INEXACT * abs(state.value) < gap < math.inf

    def _cooled(self) -> Steps[Volume]:
        """Descent with a falling penalty nears the best multipliers sooner than subgradients."""
        search, problem, hints = self.search, self.problem, self.hints
        if not problem.continuous_blocks:  # for which descent is slow to tell
            yield until(Event.FIRST_PASS)
        scale = price_scale(problem)
        if search.options.multipliers is None and (
            problem.continuous_blocks or hints.feasible_rho is None
        ):
            return Volume(hints.multipliers, scale, adaptive=AdaptiveSteps(hints.multipliers))
        if search.options.multipliers is not None or hints.feasible_rho is None:
            return Volume(hints.multipliers, 0.01 * scale * math.sqrt(problem.row_count))
        rho, steps, level_step = hints.feasible_rho / 4, 110, 0.3
        if problem.packing:  # feasible at any rho, so the first pass told nothing about the scale
            rho, steps, level_step = 30 * scale, 180, 0.0
        rules = Rules(search.options.update == "proximal", step=1.0, level_step=level_step)
        state = Pass(hints.multipliers, rho, _COOLING ** (1 / steps), steps, rules, search.seed())
        state.persists = True
        state = yield from run_pass(search, sweep_pace(search), state)
        length = state.rho * math.sqrt(np.count_nonzero(state.multipliers) + 1)
        return Volume(problem.project(state.multipliers), length)

    def _publish(self, state: Volume, telling: bool) -> None:
        batch, whole = self.problem.batch, self.problem.whole
        self.facts.raise_bound(state.proven, self.facts.by_oracles)
        value = state.value if state.effort == PROOF else state.proven
        self.hints.suggest_multipliers(state.centre, value)
        if telling and batch and whole and state.average is not None:
            known = (
                self.facts.x if self.facts.x is not None else whole.model.snap(0 * whole.model.cost)
            )
            fractional, flat = known.copy(), batch.by_block(state.average)
            for own, block in enumerate(batch.blocks):
                fractional[whole.variables[block]] = batch.point(own, flat)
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
        weight = (
            max(_LEAST_WEIGHT, 4 / (3 + state.steps))
            if stepper
            else weight * max(0.02, min(0.3, 30 / state.steps))
        )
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
    """The rows' sides, moved to the activity where the multiplier has made a slack worth taking."""
    lower, upper, (below, above) = problem.lower, problem.upper, problem.slacks.prices
    if not problem.slacks.present:
        return lower, upper
    short, over = (
        (multipliers <= -below) & (activity < lower),
        (multipliers >= above) & (activity > upper),
    )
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
        own = offer.bound if offer.bound > -math.inf else priced_cost(best, prices)
        estimate, bound = estimate + copies * own, bound + copies * offer.bound
        activity[best.rows] += copies * best.activity
    return estimate, bound, activity, x


@inner
def _residual(multiplier: float, activity: float, lower: float, upper: float) -> float:
    if multiplier == 0:
        return activity - min(max(activity, lower), upper)
    return activity - (upper if multiplier > 0 else lower)


@small_kernel
def _trial(
    centre: Floats, activity: Floats, lower: Floats, upper: Floats, length: float, trial: Floats
) -> bool:
    squares = 0.0
    for row in range(len(centre)):
        squares += _residual(centre[row], activity[row], lower[row], upper[row]) ** 2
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
        before = _residual(trial[row], average[row], lower[row], upper[row])
        after = _residual(trial[row], activity[row], lower[row], upper[row])
        old, new, both = old + before * before, new + after * after, both + before * after
    shortest = (old - both) / max(old + new - 2 * both, 1e-300)
    return both >= 0, min(max(10 * shortest, 0.3), 1.0) if shortest > 0 else 1.0
