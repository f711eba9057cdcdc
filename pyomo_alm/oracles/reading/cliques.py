"""Clique rows: those that allow at most one of their binaries."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Flags, Floats
from ...model.linear import LinearModel, entry_rows, reduce_rows


def sense(model: LinearModel) -> Floats:
    """By entry: the sign that turns its row into `<=`; of two sides, the upper counts."""
    return np.where(np.isfinite(model.row_upper), 1.0, -1.0)[entry_rows(model.matrix)]


def at_most_one(model: LinearModel) -> Flags:
    """The rows over binaries, all of one sign, in which any one fits but no two do."""
    matrix, signed = model.matrix, model.matrix.data * sense(model)
    side = np.where(np.isfinite(model.row_upper), model.row_upper, -model.row_lower)
    plain = reduce_rows(np.minimum, matrix, (signed > 0) & model.binary[matrix.indices], False)
    fits = model.row_size <= side + model.row_tolerance / 2
    return np.asarray(plain & fits & (2 * model.row_least > side + model.row_tolerance))
