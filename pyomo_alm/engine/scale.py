"""The sizes against which prices and penalties are measured."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats
from ..oracles.base import QUICK
from ..oracles.kind import Kind, MatrixKind
from ..structure.decomposed import Decomposed
from ..system.clock import Budget


def typical(multipliers: Floats) -> float:
    return float(np.abs(multipliers).sum()) / max(int(np.count_nonzero(multipliers)), 1)


def sample(problem: Decomposed) -> list[Kind]:
    return problem.kinds[:: 1 + len(problem.kinds) // 10]


def price_scale(problem: Decomposed) -> float:
    """A typical cost for one unit of a scaled linking row; penalties are measured against it."""
    if "price scale" not in problem.derived:
        cost = activity = 0.0
        for kind in problem.matrix_kinds[:: 1 + len(problem.kinds) // 200]:
            span = kind.model.upper - kind.model.lower
            size = np.diff(np.append(0, np.cumsum(np.abs(kind.weight)))[kind.start])
            # An unlimited variable counts with the amount that fills one unit of a row.
            span = np.where(size > 0, np.minimum(span, np.maximum(1, 1 / (size + 1e-300))), 1.0)
            cost += len(kind.members) * float(np.abs(kind.model.cost) @ span)
            activity += len(kind.members) * float(size @ span)
        for sampled in (kind for kind in sample(problem) if not isinstance(kind, MatrixKind)):
            for column in sampled.price(np.zeros(problem.row_count), None, QUICK, Budget()).columns:
                cost, activity = cost + abs(column.cost), activity + np.abs(column.activity).sum()
        problem.derived["price scale"] = cost / activity if cost and activity else 1.0
    return float(problem.derived["price scale"])
