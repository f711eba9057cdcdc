"""The start of a weighted local search."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, random_state
from ...model.linear import LinearModel
from . import walk as kernel
from .matrix import Matrix
from .walk import Walk

_FIRST_BLOCK_MOVES = 4


def new_walk(model: LinearModel, arrays: Matrix, x: Floats, seed: int) -> Walk:
    rows = np.zeros((model.row_count, kernel.ROW_FIELDS))
    rows[:, kernel.LOWER], rows[:, kernel.UPPER] = model.row_lower, model.row_upper
    rows[:, kernel.TOLERANCE], rows[:, kernel.WEIGHT] = arrays.tolerance, 1.0
    rows[:, kernel.SCALE] = 1 / model.row_reach
    costly = np.flatnonzero(model.cost)
    reals, counts = np.zeros(kernel.REALS), np.zeros(kernel.COUNTS, dtype=np.int64)
    reals[kernel.BEST_VALUE], counts[kernel.LEAST_VIOLATED] = np.inf, model.row_count + 1
    counts[kernel.BLOCK_MOVES] = _FIRST_BLOCK_MOVES
    reals[kernel.COST_UNIT] = 1 / model.typical_cost
    return Walk(
        x=x.copy(),
        best=x.copy(),
        rows=rows,
        violated=np.zeros(model.row_count, dtype=np.int64),
        place=np.full(model.row_count, -1),
        tabu=np.zeros((model.size, 2), dtype=np.int64),
        costly=costly,
        chains=np.zeros((2, kernel.LONGEST_CHAIN), dtype=np.int64),
        steps=np.zeros((2, kernel.LONGEST_CHAIN)),
        reals=reals,
        counts=counts,
        random=random_state(seed),
    )
