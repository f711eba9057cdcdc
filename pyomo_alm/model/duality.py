"""What any duals prove about a model's LP relaxation."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats, Ints, dot
from .linear import LinearModel
from .tolerances import FEASIBILITY, HUGE


def dual_terms(
    model: LinearModel, costs: Floats, duals: Floats, besides: Ints | None = None
) -> tuple[float, Floats]:
    """The bound, without the terms of some variables if those are given; and the reduced costs."""
    matrix, sides = model.matrix, np.where(duals > 0, model.row_lower, model.row_upper)
    duals = np.where(np.isfinite(sides), duals, 0.0)
    entries = matrix.data * np.repeat(duals, np.diff(matrix.indptr))
    reduced = costs - np.bincount(matrix.indices, entries, model.size)
    terms = np.abs(costs) + np.bincount(matrix.indices, np.abs(entries), model.size)
    ends = np.where(reduced > 0, model.lower, model.upper)
    # What is left of terms that cancel must not make a variable look unbounded.
    priced, used = (np.abs(ends) < HUGE) | (np.abs(reduced) > FEASIBILITY / 10 * terms), duals != 0
    if besides is not None:
        priced[besides] = False
    constant = model.offset + dot(duals[used], sides[used])
    return constant + dot(reduced[priced], ends[priced]), reduced
