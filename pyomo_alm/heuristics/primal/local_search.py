"""The stage of weighted local search. Each walk starts from a point of fix and propagate, or from
the incumbent."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Floats
from ...engine.events import TURN
from ...engine.stage import Steps, perform
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ...workers.base import Task
from . import propagation, walk
from .block_moves import move_blocks
from .matrix import arrays_of
from .stage import CLOSE, PrimalStage
from .starts import all_on, choices, fixed_and_propagated, scarce_choices, with_best_continuous
from .walk import BEST_VALUE, BLOCK_MOVES, LEAST_VIOLATED, Walk, advance
from .walker import new_walk

_SLICE = 0.1  # seconds
_WORK_AT_ONCE = 2_000_000  # entries, which take about 20 ms,
_WORK_PER_ENTRY = 4  # plus so many for each entry of the model
_FIRST_SLICES = 2  # that it has before any other stage, while there is no solution
_PATIENCE = 2  # slices without a gain, after which the first walk ends; later ones have more
_MOST_BLOCKS = 32  # that kernels try between two such pieces of work, while a third of them move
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
    work, counts = _WORK_AT_ONCE + _WORK_PER_ENTRY * model.matrix.nnz, current.counts
    while True:
        advance(arrays, current, work)
        if budget.over():
            return current
        tried = max(counts[BLOCK_MOVES], 1)
        moved = move_blocks(problem, budget, current, tried)
        counts[BLOCK_MOVES] = min(2 * tried, _MOST_BLOCKS) if 3 * moved > tried else tried // 2
        if budget.repeatable:
            advance(arrays, current, 0)
            return current


def _record(state: Walk) -> tuple[float, float]:
    return state.counts[LEAST_VIOLATED], state.reals[BEST_VALUE]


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

    @property
    def needed(self) -> bool:
        return not self.facts.within(CLOSE)

    def steps(self) -> Steps[None]:
        """Two walks in three start from the incumbent. Until there is one, new walks take turns
        with the one that has come nearest, which keeps its weights."""
        walks, leader = 0, None
        yield from self.let_kernels_go_first()
        while self.needed:
            start, patience = self._known_start(walks), _PATIENCE + walks // 2
            if start is None:
                start = yield from perform(Task(_start, self._next_guide(), self.lp_seconds))
                self.offer(start)
            ended = yield from self._walk((start, self.search.seed()), patience)
            if ended and self.facts.x is None and self.needed:
                leader = min(ended, leader or ended, key=_record)
                if walks:
                    leader = yield from self._walk(leader, 2 * patience)
            walks += 1

    def _known_start(self, walks: int) -> Floats | None:
        if self.facts.x is not None:
            return self.plain(self.facts.x) if walks % 3 else None
        near = self.hints.near.nearest()
        return near.x if near and walks % 4 == 3 else None

    def _next_guide(self) -> tuple[Floats | int, int]:
        """Each in turn, with a relaxation between any two."""
        relaxed, self._was_relaxed = self.plain(self.hints.fractional), not self._was_relaxed
        if relaxed is not None and self._was_relaxed:
            return relaxed, self.search.seed()
        self._was_relaxed = False
        rounds, number = divmod(self._guides, len(_GUIDES))
        self._guides += 1
        return number, rounds and self.search.seed()

    def _walk(self, state: Walk | tuple[Floats, int], patience: int) -> Steps[Walk | None]:
        """Its best point gets the best continuous values when it ends."""
        model, idle, current = self.problem.uncopied, 0, None
        record = _record(state) if isinstance(state, Walk) else (np.inf, np.inf)
        best = start = state.best.copy() if isinstance(state, Walk) else state[0]
        while idle < patience and self.needed:
            yield TURN
            current = state = yield from perform(Task(_walk_on, (state,), _SLICE))
            self._slices, idle = self._slices + 1, idle + 1
            if _record(current) < record:
                record, idle = _record(current), 0
                self.offer(best := model.snap(current.best))
        if self.needed and not model.integer.all() and not np.array_equal(best, start):
            self.offer((yield from perform(Task(with_best_continuous, (best,), self.lp_seconds))))
        return current
