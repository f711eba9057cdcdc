"""Find implied integers, and shift integers of two values to binaries."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..model.linear import entry_rows, reduce_rows
from .reduction import Reduction


def find_implied_integers(work: Reduction) -> None:
    """Continuous variables whose rows all give them whole limits at whole values of the others,
    and those between 0 and 1 that an equation makes whole."""
    model = work.model
    continuous = ~model.integer & work.kept & ~work.frozen
    if not continuous.any():
        return
    alone = reduce_rows(np.add, model.matrix, 1 * ~model.integer[model.matrix.indices]) == 1
    rows = np.flatnonzero(alone)
    part = model.matrix[rows]
    unit = reduce_rows(np.maximum, part, np.abs(part.data) * ~model.integer[part.indices])
    whole = np.zeros(model.row_count, dtype=bool)
    whole[rows] = reduce_rows(np.minimum, part, _is_whole(part.data / unit[entry_rows(part)]))
    whole[rows] &= _is_whole(model.row_lower[rows] / unit) & _is_whole(model.row_upper[rows] / unit)
    if not whole.any():
        return
    by_limits = work.variables_in(whole) & ~work.variables_in(~whole)
    by_equation = (
        work.variables_in(whole & work.equations) & (model.lower == 0) & (model.upper == 1)
    )
    found = continuous & (
        by_equation | (by_limits & _is_whole(model.lower) & _is_whole(model.upper))
    )
    if found.any():
        work.change(integer=model.integer | found)


def _is_whole(values: Floats) -> Flags:
    return np.asarray(values == np.rint(values))


def shift_to_binaries(work: Reduction) -> None:
    """One of -1 and 0 is negated instead, so that zero stays zero."""
    model = work.model
    two_valued = model.integer & (model.upper - model.lower == 1) & work.kept & ~work.frozen
    variables = np.flatnonzero(two_valued & (model.lower != 0))
    if len(variables):
        negated = model.upper[variables] == 0
        shift = np.where(negated, 0.0, model.lower[variables])
        work.transform(variables, shift, np.where(negated, -1.0, 1.0))
