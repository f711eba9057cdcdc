"""The stage of weighted local search. Each walk starts from a point of fix and propagate, or from
the incumbent."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Floats
from ...engine.events import TURN
from ...engine.stage import Steps, perform
from ...highs.parts import complete
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ...workers.base import Task
from . import propagation, walk
from .matrix import arrays_of
from .propagation import new_domain, rounded
from .stage import PrimalStage
from .walk import BEST_VALUE, LEAST_VIOLATED, Walk, advance
from .walker import new_walk

_SLICE = 0.1  # seconds
_WORK_AT_ONCE = 2_000_000  # entries, which take about 20 ms,
_WORK_PER_ENTRY = 4  # plus so many for each entry of the model
_FIRST_SLICES = 2  # that it has before any other stage, while there is no solution
_PATIENCE = 4  # slices without a gain, after which the first walk ends; each later one has one more


def _start(problem: Decomposed, budget: Budget, guide: Floats | None, seed: int) -> Floats:
    """Without a guide, switches are on and all else is at rest. Seed zero keeps the variables in
    the modeller's order, which is often that of time."""
    model, arrays = problem.uncopied, problem.view(arrays_of)
    random = np.random.default_rng(seed)
    if guide is None:
        guide = model.snap(model.loosening.astype(float))
    if seed:
        guide = guide + model.integer * random.uniform(0, 1e-3, model.size)
    x = model.snap(
        rounded(arrays, new_domain(arrays), guide, random.uniform(0.01, 0.5), budget.whole())
    )
    return with_best_continuous(problem, budget, x)


def with_best_continuous(problem: Decomposed, budget: Budget, x: Floats) -> Floats:
    model = problem.uncopied
    found = None if model.integer.all() else complete(model, x, ~model.integer, budget)
    return x if found is None else found


def _walk_on(problem: Decomposed, budget: Budget, state: Walk | tuple[Floats, int]) -> Walk:
    """From where a walk is, or from a point and a seed."""
    model, arrays = problem.uncopied, problem.view(arrays_of)
    current = state if isinstance(state, Walk) else new_walk(model, arrays, *state)
    advance(arrays, current, work := _WORK_AT_ONCE + _WORK_PER_ENTRY * model.matrix.nnz)
    while not (budget.repeatable or budget.over()):
        advance(arrays, current, work)
    return current


class LocalSearch(PrimalStage):
    name = "local search"
    _slices = 0

    def reserved(self) -> float:
        """It goes first, since the first tasks of other stages can be long; but not where it
        would use up the user's iterations."""
        first = self._slices < _FIRST_SLICES and self.search.options.max_iterations is None
        return 1.0 if first and self.facts.columns is None else 0.0

    def kernels(self) -> list[Any]:
        return [walk, propagation]

    def steps(self) -> Steps[None]:
        walks = 0
        while self.needed:
            start = self.plain(self.facts.x) if walks % 3 else None
            if start is None:
                arguments = self.plain(self.hints.fractional), walks and self.search.seed()
                start = yield from perform(Task(_start, arguments, self._lp_seconds))
                self.offer(start)
            yield from self._walk(start, _PATIENCE + walks)
            walks += 1

    @property
    def _lp_seconds(self) -> float:
        return 3 * _SLICE + self.problem.uncopied.size / 5e4

    def _walk(self, start: Floats, patience: int) -> Steps[None]:
        """Its best point gets the best continuous values when it ends."""
        model, idle, record = self.problem.uncopied, 0, (np.inf, np.inf)
        state: Walk | tuple[Floats, int] = start, self.search.seed()
        best = start
        while idle < patience and self.needed:
            yield TURN
            current = state = yield from perform(Task(_walk_on, (state,), _SLICE))
            self._slices += 1
            reached = current.counts[LEAST_VIOLATED], current.reals[BEST_VALUE]
            idle = 0 if reached < record else idle + 1
            if reached < record:
                record = reached
                self.offer(best := model.snap(current.best))
        if self.needed and not model.integer.all() and not np.array_equal(best, start):
            self.offer((yield from perform(Task(with_best_continuous, (best,), self._lp_seconds))))
