"""The stage that moves items between blocks: runs of trials, from nothing or the incumbent."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints, random_state
from ...engine.events import TURN, Event, Wait, until
from ...engine.stage import Stage, Steps, perform
from ...highs.parts import complete
from ...oracles.base import Trait
from ...problem import Column
from ...structure.decomposed import Decomposed
from ...system.clock import Budget, Pace
from ...workers.base import Task
from . import trials
from .layout import Layout, NoItems, Tables
from .state import State
from .trials import Course

_SLICE, _STEPS_PER_CALL = 0.2, 1e7
_FIRST_RUN, _LONGEST_RUN = 3e7, 1e9  # steps; each run is longer than the last
_LONGEST_FLAT_RUN = 4e8  # another draw of the settings helps more than a longer one
_HEAT, _COOLING = (0.03, 0.7), 0.05  # in typical costs of an item's second choice; over a run
_GROWTH, _MEMORY = (1.15, 1.4), (20, 150)  # of a weight in a round; rounds between two sinkings
_PATIENCE = 3000  # rounds of a trial on a flat objective
_STEPS_PER_PAIR = 3000  # of an item and an option: more would be wasted on a tiny model
_ENTRIES_PER_SECOND = 7e5  # half of what a layout is built at
_WARM_STARTS = 0.5
_DISORDER = 0.2  # in the sizes by which later runs place the items
_AIMS = 1e-3, 0.6  # the part of the gap by which a run lowers a held variable that costs,
_BOLDER, _MEEKER = 1.5, 0.3  # and its factor after a run that has gained, or has not
_CORE_RUNS, _CORE_WIDTHS = 0.85, (1.7, 4.0)  # their share, and their options for each item
_MOST_RAISED = 20_000


@dataclass(eq=False)
class _Run:
    held: Floats
    start: Ints
    most: Ints  # by option; zero outside the run's core
    usable: Flags
    appeal: Floats
    length: float
    heat: float
    seed: int
    done: float = 0.0
    arrays: tuple[State, Course] | None = None
    reported: float = math.inf


def _log_uniform(random: np.random.Generator, ends: tuple[float, float]) -> float:
    return math.exp(random.uniform(*np.log(ends)))


def _begin(layout: Layout, tables: Tables, run: _Run) -> tuple[State, Course]:
    random = np.random.default_rng(run.seed)
    items, blocks, scale = len(tables.kind), len(tables.switch), layout.scale
    state = State(
        choice=np.full(items, -1),
        users=np.zeros(len(tables.cost), np.int64),
        rows=layout.rows(run.held),
        clash=np.zeros(len(tables.block)),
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
    numbers[trials.GROWTH] = random.uniform(*_GROWTH)
    numbers[trials.MEMORY] = _log_uniform(random, _MEMORY)
    numbers[trials.PATIENCE] = _PATIENCE
    disorder = random.uniform(1, 1 + _DISORDER * (run.length > _FIRST_RUN), items)
    course = Course(
        accepted=run.start.astype(np.int64),
        found=np.full(items, -1),
        best=np.full(items, -1),
        weights=layout.first_weights.copy(),
        units=layout.units,
        appeal=run.appeal,
        room=np.zeros(blocks),
        order=np.argsort(-layout.sizes[tables.kind] * disorder),
        raised=np.zeros(2 * _MOST_RAISED + 1, np.int64),
        numbers=numbers,
    )
    trials.advance(tables, state, course, 0.0)
    return state, course


def _advance(
    problem: Decomposed, budget: Budget, run: _Run, steps: float, cutoff: float
) -> tuple[_Run, list[Column] | None, float]:
    layout = problem.view(Layout)
    tables = layout.tables._replace(most=run.most)
    state, course = run.arrays = run.arrays or _begin(layout, tables, run)
    numbers, end = course.numbers, min(run.done + steps, run.length)
    began = budget.elapsed()
    while run.done < end and not budget.whole().over():
        cooled = run.heat * _COOLING ** (run.done / run.length)
        numbers[trials.TEMPERATURE] = 0.0 if layout.flat else cooled * layout.scale
        trials.advance(tables, state, course, min(_STEPS_PER_CALL, end - run.done))
        run.done += state.steps[0]
        if numbers[trials.BEST] < run.reported and (layout.flat or cutoff == math.inf):
            break
    seconds = budget.elapsed() - began
    if numbers[trials.BEST] >= run.reported:
        return run, None, seconds
    model, x = layout.model, layout.point(course.best, run.held)
    if layout.aims:
        run.length = run.done  # only a lower aim for the held variables can gain more
    over = run.done >= run.length
    if model.value(x) >= cutoff and not over:
        return run, None, seconds
    run.reported = numbers[trials.BEST]
    free = ~model.integer | layout.held
    promising = model.value(x) < cutoff + 1e-3 * abs(cutoff) or layout.held.any()
    if (free & ~layout.is_slack).any() and promising and (cutoff < math.inf or layout.held.any()):
        better = complete(model, x, free, budget.whole().slice(2.0))
        x = x if better is None else better
    return run, problem.split(x) if model.admits(x) else None, seconds


class ItemMoves(Stage):
    name, parallel = "moves", True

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
        self.aim = _AIMS[1] / 2
        return True

    @property
    def _leads(self) -> bool:
        """Descent cannot trade one opening or setup for another, or lower a makespan."""
        return len(self.layout.indicators) > 0 or self.layout.aims or not self.problem.all_compiled

    @property
    def _stays(self) -> bool:
        """Beside descent with exact kernels, moves only look for a first solution."""
        return self._leads or any(Trait.BRANCHES in kind.traits for kind in self.problem.kinds)

    def waits_for(self) -> Wait:
        return TURN if self._stays else until(Event.FIRST_PASS)

    def kernels(self) -> list[Any]:
        return [trials.advance] * self._stays

    def steps(self) -> Steps[None]:
        while self._stays or self.facts.columns is None:
            yield TURN
            run, before = self._new_run(), self.facts.objective
            planned = run.length
            while run.done < run.length:
                done = run.done
                task = Task(_advance, (run, self.pace.units(_SLICE), self.facts.cutoff))
                run, columns, seconds = yield from perform(task)
                self.pace.record(run.done - done, seconds)
                self.facts.offer(columns, self.name)
                yield TURN
            if run.length >= planned:
                longest = _LONGEST_FLAT_RUN if self.layout.flat else _LONGEST_RUN
                self.length = min(1.5 * self.length, longest)
            self.aim *= _BOLDER if self.facts.objective < before else _MEEKER
            self.aim = self.aim if _AIMS[0] < self.aim < _AIMS[1] else _AIMS[1] / 2

    def _new_run(self) -> _Run:
        layout, search, x = self.layout, self.search, self.facts.x
        tables, random, fractional = layout.tables, search.random, self.hints.fractional
        appeal, usable = np.full(len(tables.switch), 0.3), tables.switch < 0
        start, heat = np.full(len(tables.kind), -1), _log_uniform(random, _HEAT)
        if fractional is not None and not layout.flat:
            opened = np.append(layout.pick @ fractional, 0)[tables.switch]
            appeal = (0.05 + 2 * np.sqrt(opened.clip(0))).clip(max=0.7)
            # As many blocks as the relaxation opens, with the likeliest first.
            likely = np.argsort(-opened * random.uniform(0.5, 1, len(opened)))
            usable[likely[: math.ceil(opened.sum() - 0.3)]] = True
        if x is not None and (layout.flat or random.random() < _WARM_STARTS):
            start, usable = layout.choice(x), tables.switch < 0
        length = min(self.length, self.pace.units(search.clock.horizon() / 3) + _FIRST_RUN)
        length = min(length, _STEPS_PER_PAIR * len(tables.kind) * len(tables.block))
        most = tables.most * self._core(start)
        return _Run(self._held(), start, most, usable, appeal, length, heat, search.seed())

    def _core(self, start: Ints) -> Flags:
        """The options of low forced bound. Moves try the cheapest options first, and where those
        take the most room, they would never get to the right ones."""
        layout, bounds, random = self.layout, self.facts.forced_bounds, self.search.random
        options, items = len(layout.variable), len(start)
        plain = not (layout.flat or len(layout.indicators)) and layout.copies.max() == 1
        if bounds is None or not plain or random.random() > _CORE_RUNS:
            return np.ones(options, dtype=bool)
        own = np.where(layout.variable >= 0, bounds[layout.variable], -np.inf)
        order = np.lexsort((own, layout.kind_of))
        own[order[layout.tables.first_option[:-1]]] = own[start[start >= 0]] = -np.inf
        width = _log_uniform(random, _CORE_WIDTHS)
        return np.asarray(own <= np.quantile(own, min(width * items / options, 1), method="lower"))

    def _held(self) -> Floats:
        """Where they give most room at first. Then where they are, but those that cost something
        a little lower, so that a feasible point is a better one."""
        layout, facts = self.layout, self.facts
        model = layout.model
        if facts.x is None:
            return layout.roomiest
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
