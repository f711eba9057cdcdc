"""The stage of weighted local search. Each walk starts from a point of fix and propagate, or from
the incumbent."""

from __future__ import annotations

from itertools import count
from typing import Any

import numpy as np

from ...compiling.decorators import Floats
from ...engine.events import TURN
from ...engine.stage import Steps, perform
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ...workers.base import Task
from . import propagation, walk
from .matrix import arrays_of
from .stage import PrimalStage
from .starts import all_on, choices, fixed_and_propagated, scarce_choices, with_best_continuous
from .walk import BEST_VALUE, LEAST_VIOLATED, Walk, advance
from .walker import new_walk

_SLICE = 0.1  # seconds
_WORK_AT_ONCE = 2_000_000  # entries, which take about 20 ms,
_WORK_PER_ENTRY = 4  # plus so many for each entry of the model
_FIRST_SLICES = 2  # that it has before any other stage, while there is no solution
_PATIENCE = 2  # slices without a gain, after which the first walk ends; later ones have more
_GUIDES = choices, all_on, scarce_choices


def _start(problem: Decomposed, budget: Budget, guide: Floats | int, seed: int) -> Floats:
    """From a relaxation, or from one of the guides by its number."""
    if isinstance(guide, int):
        guide = _GUIDES[guide](problem.uncopied)
    return fixed_and_propagated(problem, budget, guide, seed)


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
    _slices = _guides = 0
    _was_relaxed = False

    def reserved(self) -> float:
        """It goes first, since the first tasks of other stages can be long; but not where it
        would use up the user's iterations."""
        first = self._slices < _FIRST_SLICES and self.search.options.max_iterations is None
        return 1.0 if first and self.facts.columns is None else 0.0

    def kernels(self) -> list[Any]:
        return [walk, propagation]

    def steps(self) -> Steps[None]:
        """Every other walk goes on from the best point that any stage has."""
        for walks in count():
            if not self.needed:
                return
            near, start = self.hints.near.nearest(), self.plain(self.facts.x)
            start = near.x if start is None and near else start
            if start is None or not walks or (self.facts.x is None and walks % 4 != 3) or walks % 3 == 0:
                start = yield from perform(Task(_start, self._next_guide(), self.lp_seconds))
                self.offer(start)
            yield from self._walk(start, _PATIENCE + walks // 2)

    def _next_guide(self) -> tuple[Floats | int, int]:
        """Each in turn, with a relaxation between any two."""
        relaxed, self._was_relaxed = self.plain(self.hints.fractional), not self._was_relaxed
        if relaxed is not None and self._was_relaxed:
            return relaxed, self.search.seed()
        self._was_relaxed = False
        rounds, number = divmod(self._guides, len(_GUIDES))
        self._guides += 1
        return number, rounds and self.search.seed()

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
            self.offer((yield from perform(Task(with_best_continuous, (best,), self.lp_seconds))))
