"""Clique rows: those that allow at most one of their binaries."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Flags, Floats
from ...model.linear import LinearModel, entry_rows, reduce_rows


def as_less_equal(model: LinearModel) -> tuple[Floats, Floats]:
    """The entries and right-hand sides of the rows as `<=`; of a ranged row, its upper side."""
    has_upper = np.isfinite(model.row_upper)
    sign = np.where(has_upper, 1.0, -1.0)[entry_rows(model.matrix)]
    return model.matrix.data * sign, np.where(has_upper, model.row_upper, -model.row_lower)


def at_most_one(model: LinearModel) -> Flags:
    """The rows over binaries, all of one sign, in which any one fits but no two do."""
    matrix, (signed, side) = model.matrix, as_less_equal(model)
    plain = reduce_rows(np.minimum, matrix, (signed > 0) & model.binary[matrix.indices], False)
    fits = model.row_size <= side + model.row_tolerance / 2
    return np.asarray(plain & fits & (2 * model.row_least > side + model.row_tolerance))
