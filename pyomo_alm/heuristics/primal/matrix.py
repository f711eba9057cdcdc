"""A model's arrays, by row and by column, as the compiled heuristics read them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiling.decorators import Flags, Floats, Int32s, Ints
from ...model.linear import LinearModel, reduce_rows
from ...model.tolerances import HUGE
from ...structure.decomposed import Decomposed


class Matrix(NamedTuple):
    row_start: Ints
    variable: Int32s
    row_weight: Floats
    column_start: Ints
    row: Int32s
    column_weight: Floats
    row_lower: Floats
    row_upper: Floats
    tolerance: Floats  # by row: half of what the checker allows
    widest: Floats  # by row: the most by which one variable can change its activity
    lower: Floats  # huge bounds are infinite here
    upper: Floats
    integer: Flags
    cost: Floats


def matrix_of(model: LinearModel) -> Matrix:
    rows, columns = model.matrix, model.by_column
    lower = np.where(model.lower > -HUGE, model.lower, -np.inf)
    upper = np.where(model.upper < HUGE, model.upper, np.inf)
    return Matrix(
        row_start=rows.indptr.astype(np.int64),
        variable=rows.indices.astype(np.int32),
        row_weight=np.array(rows.data),
        column_start=columns.indptr.astype(np.int64),
        row=columns.indices.astype(np.int32),
        column_weight=np.array(columns.data),
        row_lower=np.array(model.row_lower),
        row_upper=np.array(model.row_upper),
        tolerance=model.row_tolerance / 2,
        widest=reduce_rows(np.maximum, rows, model.sizes.data * (upper - lower)[rows.indices]),
        lower=lower,
        upper=upper,
        integer=np.array(model.integer),
        cost=np.array(model.cost),
    )


def arrays_of(problem: Decomposed) -> Matrix:
    """For `problem.view`."""
    return matrix_of(problem.uncopied)
