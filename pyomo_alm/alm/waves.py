"""One sweep spread over threads: blocks that touch disjoint rows cannot affect each other."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..engine.search import Search
from ..engine.stage import Steps, perform_all
from ..oracles.base import THOROUGH
from ..system.clock import Budget
from ..workers.base import Task
from .descent import Descent


def plan_waves(search: Search) -> list[list[int]] | None:
    """Each block goes one wave after the last earlier block that shares a row with it, so the
    result is that of a sweep in order. None where threads would gain little."""
    problem = search.problem
    if search.workers == 1 or problem.batch or not problem.whole:
        return None
    next_free = np.zeros(problem.row_count, dtype=int)
    waves: dict[int, list[int]] = {}
    for block, number in enumerate(problem.kind_of):
        rows = problem.matrix_kinds[number].row
        wave = int(next_free[rows].max(initial=0))
        next_free[rows] = wave + 1
        waves.setdefault(wave, []).append(block)
    return list(waves.values()) if 2 * len(waves) <= len(problem.kind_of) else None


def sweep_in_waves(search: Search, descent: Descent, waves: list[list[int]]) -> Steps[bool]:
    """Return whether any block moved."""

    oracles = descent.oracles
    assert oracles

    def update(_: Any, budget: Budget, blocks: list[int]) -> int:
        return sum(oracles.update(block, THOROUGH, budget) for block in blocks if not budget.over())

    moves = 0
    for wave in waves:
        shares = [wave[first :: search.workers] for first in range(min(search.workers, len(wave)))]
        moves += sum((yield from perform_all([Task(update, (s,), local=True) for s in shares])))
    return moves > 0
