"""The stage that moves items between blocks: runs of trials, from nothing or the incumbent."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints, random_state
from ...engine.events import TURN, Event, Wait, until
from ...highs.parts import complete
from ...oracles.base import Trait
from ...structure.decomposed import Decomposed
from ...system.clock import STEPS_AT_ONCE, Budget, Pace
from ...workers.base import Task
from ..annealing import Annealing, Run, Slice, log_uniform
from . import trials
from .layout import Layout, NoItems, Tables
from .state import State
from .trials import Progress

_FIRST_RUN = 3e7  # steps; each run is longer than the last
_LONGEST_RUN = 1e9  # steps
_LONGEST_FLAT_RUN = 4e8  # another draw of the settings helps more than a longer one
_START_TEMPERATURES = 0.03, 0.7  # the range, in typical extra costs of an item's second choice
_COOLING = 0.05  # the temperature's factor over a whole run
_GROWTH_RANGE = 1.15, 1.4  # of the factor by which a round raises a violated row's weight
_DECAY_PERIODS = 20, 150  # the range of the rounds between two decays of the weights
_FLAT_ROUNDS = 3000  # of a trial on a flat objective
_STEPS_PER_PAIR = 3000  # of an item and an option: more would be wasted on a tiny model
_ENTRIES_PER_SECOND = 7e5  # half the rate at which a layout is built
_WARM_STARTS = 0.5  # the share of the runs that start from the incumbent
_ORDER_NOISE = 0.2  # relative, on the sizes by which later runs order the items for placing
_AIM_RANGE = 1e-3, 0.6  # of the share of the gap by which a run lowers a held variable's cost
_AIM_AFTER_GAIN = 1.5  # the factor of that share after a run that has improved the incumbent,
_AIM_AFTER_FAILURE = 0.3  # and after one that has not
_CORE_RUNS = 0.85  # the share of the runs that keep to a core of options
_CORE_WIDTHS = 1.7, 4.0  # the range of a core's options for each item
_MOST_RAISED = 20_000  # conflicts with a raised weight at one time


@dataclass(eq=False)
class _Run(Run):
    held: Floats
    start: Ints
    most: Ints  # by option; zero outside the run's core
    usable: Flags
    open_chance: Floats
    objective_before: float
    cut_short: bool = False
    arrays: tuple[State, Progress] | None = None
    reported: float = math.inf


def _begin(layout: Layout, tables: Tables, run: _Run) -> tuple[State, Progress]:
    random = np.random.default_rng(run.seed)
    items, blocks, scale = len(tables.kind), len(tables.switch), layout.scale
    state = State(
        choice=np.full(items, -1),
        users=np.zeros(len(tables.cost), np.int64),
        rows=layout.rows(run.held),
        conflict_cost=np.zeros(len(tables.block)),
        conflict_weight=np.full(len(tables.rivals) // 2, scale),
        usable=run.usable.copy(),
        first=np.full(blocks, -1),
        after=np.full(items, -1),
        before=np.full(items, -1),
        waiting=np.zeros(items + 1, np.int64),
        is_waiting=np.zeros(items, bool),
        changed=np.zeros(blocks, bool),
        touched=np.zeros(blocks, bool),
        random=random_state(run.seed),
        steps=np.zeros(1, np.int64),
    )
    numbers = np.zeros(trials.NUMBERS)
    numbers[[trials.ACCEPTED, trials.FOUND, trials.BEST, trials.THRESHOLD]] = np.inf
    numbers[[trials.FLAT, trials.SCALE, trials.INFEASIBLE]] = layout.flat, scale, layout.ceiling
    numbers[trials.GROWTH] = random.uniform(*_GROWTH_RANGE)
    numbers[trials.DECAY_PERIOD] = log_uniform(random, _DECAY_PERIODS)
    numbers[trials.FLAT_ROUNDS] = _FLAT_ROUNDS
    noise = random.uniform(1, 1 + _ORDER_NOISE * (run.length > _FIRST_RUN), items)
    progress = Progress(
        accepted=run.start.astype(np.int64),
        found=np.full(items, -1),
        best=np.full(items, -1),
        weights=layout.first_weights.copy(),
        units=layout.units,
        open_chance=run.open_chance,
        room=np.zeros(blocks),
        order=np.argsort(-layout.sizes[tables.kind] * noise),
        raised=np.zeros(2 * _MOST_RAISED + 1, np.int64),
        numbers=numbers,
    )
    trials.advance(tables, state, progress, 0.0)
    return state, progress


def _advance(
    problem: Decomposed, budget: Budget, run: _Run, steps: float, cutoff: float
) -> Slice[_Run]:
    layout = problem.view(Layout)
    tables = layout.tables._replace(most=run.most)
    state, progress = run.arrays = run.arrays or _begin(layout, tables, run)
    numbers, end = progress.numbers, min(run.done + steps, run.length)
    began = budget.elapsed()
    while run.done < end and not budget.whole().over():
        numbers[trials.TEMPERATURE] = 0.0 if layout.flat else run.temperature
        trials.advance(tables, state, progress, min(STEPS_AT_ONCE, end - run.done))
        run.done += state.steps[0]
        if numbers[trials.BEST] < run.reported and (layout.flat or cutoff == math.inf):
            break
    seconds = budget.elapsed() - began
    if numbers[trials.BEST] >= run.reported:
        return Slice(run, seconds)
    model, x = layout.model, layout.point(progress.best, run.held)
    if layout.lowers_held:
        # Only a lower aim for the held variables can gain more.
        run.length, run.cut_short = run.done, run.done < run.length
    if model.value(x) >= cutoff and run.left:
        return Slice(run, seconds)
    run.reported = numbers[trials.BEST]
    free = ~model.integer | layout.held
    promising = model.value(x) < cutoff + 1e-3 * abs(cutoff) or layout.held.any()
    if (free & ~layout.is_slack).any() and promising and (cutoff < math.inf or layout.held.any()):
        better = complete(model, x, free, budget.whole().slice(2.0))
        x = x if better is None else better
    return Slice(run, seconds, problem.split(x) if model.admits(x) else None)


class ItemMoves(Annealing[_Run]):
    name = "moves"

    def suits(self) -> bool:
        problem = self.problem
        if self.search.options.refine != "auto" or not problem.whole or not problem.complete:
            return False
        # A flow is no set of items, and a layout that takes half of the time is no use.
        flows = any(
            kind.oracle.exclusive and kind.model.row_count > 1 for kind in problem.matrix_kinds
        )
        if (
            flows
            or problem.whole.model.matrix.nnz > _ENTRIES_PER_SECOND * self.search.clock.horizon()
        ):
            return False
        try:
            self.layout = problem.view(Layout)
        except NoItems:
            return False
        self.pace, self.length = Pace(5e8, self.search.clock), _FIRST_RUN
        self.aim = _AIM_RANGE[1] / 2
        return True

    @property
    def _beats_descent(self) -> bool:
        """Descent cannot trade one opening or setup for another, or lower a makespan."""
        return (
            len(self.layout.indicators) > 0
            or self.layout.lowers_held
            or not self.problem.all_compiled
        )

    @property
    def _keeps_running(self) -> bool:
        """Beside descent with exact kernels, moves only look for a first solution."""
        return self._beats_descent or any(
            Trait.BRANCHES in kind.traits for kind in self.problem.kinds
        )

    def waits_for(self) -> Wait:
        return TURN if self._keeps_running else until(Event.FIRST_PASS)

    def kernels(self) -> list[Any]:
        return [trials.advance] if self._keeps_running else []

    def task(self, run: _Run, work: int) -> Task[Slice[_Run]]:
        return Task(_advance, (run, work, self.facts.cutoff))

    def learn(self, result: Slice[_Run]) -> None:
        run = result.run
        if run.left:
            return
        if not run.cut_short:
            longest = _LONGEST_FLAT_RUN if self.layout.flat else _LONGEST_RUN
            self.length = min(1.5 * self.length, longest)
        gained = self.facts.objective < run.objective_before
        self.aim *= _AIM_AFTER_GAIN if gained else _AIM_AFTER_FAILURE
        self.aim = self.aim if _AIM_RANGE[0] < self.aim < _AIM_RANGE[1] else _AIM_RANGE[1] / 2

    def new_run(self) -> _Run | None:
        if self.facts.columns is not None and not self._keeps_running:
            return None
        layout, search, x = self.layout, self.search, self.facts.x
        tables, random, fractional = layout.tables, search.random, self.hints.fractional
        open_chance, usable = np.full(len(tables.switch), 0.3), tables.switch < 0
        start = np.full(len(tables.kind), -1)
        temperature = log_uniform(random, _START_TEMPERATURES)
        if fractional is not None and not layout.flat:
            opened = np.append(layout.pick @ fractional, 0)[tables.switch]
            open_chance = (0.05 + 2 * np.sqrt(opened.clip(0))).clip(max=0.7)
            # As many blocks as the relaxation opens, with the likeliest first.
            likely = np.argsort(-opened * random.uniform(0.5, 1, len(opened)))
            usable[likely[: math.ceil(opened.sum() - 0.3)]] = True
        if x is not None and (layout.flat or random.random() < _WARM_STARTS):
            start, usable = layout.choice(x), tables.switch < 0
        length = min(self.length, self.pace.units(search.clock.horizon() / 3) + _FIRST_RUN)
        length = min(length, _STEPS_PER_PAIR * len(tables.kind) * len(tables.block))
        most = tables.most * self._core(start)
        return _Run(
            held=self._held(),
            start=start,
            most=most,
            usable=usable,
            open_chance=open_chance,
            length=length,
            objective_before=self.facts.objective,
            start_temperature=temperature * layout.scale,
            cooling=_COOLING,
            seed=search.seed(),
        )

    def _core(self, start: Ints) -> Flags:
        """The options of low forced bound. Moves try the cheapest options first, and where those
        take the most room, they would never get to the right ones."""
        layout, bounds, random = self.layout, self.facts.forced_bounds, self.search.random
        options, items = len(layout.variable), len(start)
        plain = not (layout.flat or len(layout.indicators)) and layout.copies.max() == 1
        if bounds is None or not plain or random.random() > _CORE_RUNS:
            return np.ones(options, dtype=bool)
        forced = np.where(layout.variable >= 0, bounds[layout.variable], -np.inf)
        order = np.lexsort((forced, layout.kind_of))
        forced[order[layout.tables.first_option[:-1]]] = forced[start[start >= 0]] = -np.inf
        width = log_uniform(random, _CORE_WIDTHS)
        return np.asarray(
            forced <= np.quantile(forced, min(width * items / options, 1), method="lower")
        )

    def _held(self) -> Floats:
        """The values of the held variables for a run. Without an incumbent, those that leave most
        room. Otherwise the incumbent's, with one that has a cost made a little cheaper, so that any
        feasible point is an improvement."""
        layout, facts = self.layout, self.facts
        model = layout.model
        if facts.x is None:
            return layout.loosest
        costly = layout.held & (model.cost != 0)
        if not costly.any():
            return facts.x
        gap = min(facts.objective - facts.bound, abs(facts.objective))
        saving = max(facts.objective - facts.cutoff, gap * self.aim)
        chosen = self.search.random.choice(np.flatnonzero(costly))
        held, move = facts.x.copy(), saving / abs(model.cost[chosen])
        held[chosen] -= np.sign(model.cost[chosen]) * (
            np.ceil(move) if model.integer[chosen] else move
        )
        return model.snap(held)
