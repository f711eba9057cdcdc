"""Algorithm 2 of the paper: go through the blocks, and give each a pooled column that fits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compiling.decorators import Floats
from ..engine.pool import Candidates
from ..engine.scale import price_scale
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import packing_links
from ..system.clock import Budget
from .descent import Descent
from .repair import idle_column, reinsert
from .rules import Rules


def fits(problem: Decomposed, total: Floats, column: Column) -> bool:
    rows = column.rows
    over = total[rows] + column.activity > problem.upper[rows] + problem.tolerance[rows]
    return not (over & (column.activity > 0)).any()


def sweep(problem: Decomposed, candidates: Candidates, order: Sequence[int]) -> list[Column | None]:
    """Each block tries its latest columns first. None stands for a block that was skipped."""
    options: list[list[Column]] = [[] for _ in problem.kinds]
    for kind, column in zip(candidates.kinds[::-1], candidates.columns[::-1], strict=True):
        if len(column.rows):
            options[kind].append(column)
    total = np.zeros(problem.row_count)
    chosen: list[Column | None] = [None] * len(problem.kind_of)
    for block in order:
        for column in options[problem.kind_of[block]]:
            if fits(problem, total, column):
                total[column.rows] += column.activity
                chosen[block] = column
                break
    return chosen


def fill_skipped(
    problem: Decomposed, budget: Budget, chosen: list[Column | None], multipliers: Floats
) -> list[Column] | None:
    """Give the skipped blocks a column. The paper sets them to zero, which needs rows that only
    ration, and a feasible zero. Otherwise they are re-solved against what is left."""
    if problem.view(packing_links):
        if "idle" not in problem.derived:
            problem.derived["idle"] = [idle_column(problem, kind, budget) for kind in problem.kinds]
        idle = problem.derived["idle"]
        filled = [taken or idle[kind] for taken, kind in zip(chosen, problem.kind_of, strict=True)]
        if all(filled):
            return [column for column in filled if column]
    descent = Descent(problem, multipliers, price_scale(problem), Rules(), 0, problem.batch)
    descent.load(chosen)
    return reinsert(descent, budget).columns()
