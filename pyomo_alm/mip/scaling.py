"""The form in which the simplex takes a model: bounded where the rows allow, and well scaled."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..model.linear import LinearModel, entry_rows, reduce_rows, with_entries
from ..model.propagation import implied_bounds
from ..model.tolerances import HUGE, LEAKY_M

_SCALING_ROUNDS = 2  # of geometric scaling; more change little
_WIDEST_ROW = 100 * LEAKY_M  # its largest coefficient over its smallest
_LARGEST_SUM = 1e13  # of a row's coefficients over its tolerance, so that rounding stays below that


def well_scaled(model: LinearModel) -> bool:
    """Whether a simplex in double precision can tell the model's points apart."""
    precision = np.where(whole_rows(model), 1.0, model.row_tolerance)
    rows = model.sizes @ model.binary <= _LARGEST_SUM * precision
    rows &= (model.row_size <= _WIDEST_ROW * model.row_least) & (model.row_least > 0)
    least, most = np.append(model.lower, model.row_lower), np.append(model.upper, model.row_upper)
    whole = model.with_whole_bounds()
    if (whole.lower > whole.upper).any() or (model.row_lower > model.row_upper).any():
        return False
    return bool(rows.all() and (least < HUGE).all() and (most > -HUGE).all())


def whole_rows(model: LinearModel) -> Flags:
    """The rows whose activity is a whole number at every point."""
    matrix = model.matrix
    whole = model.integer[matrix.indices] & (matrix.data == np.rint(matrix.data))
    return np.asarray(reduce_rows(np.minimum, matrix, whole, True))


def bounded(model: LinearModel) -> LinearModel:
    """With the bounds that the rows imply in place of missing ones, and with the tolerances that
    a bound must allow for: none in whole rows, whose sides are rounded instead."""
    model = replace(model.with_whole_bounds(), inherited_tolerance=model.row_tolerance)
    if (model.upper - model.lower > HUGE).any():
        least, most = implied_bounds(model)
        if (least <= most).all():
            lower = np.where(model.lower < -HUGE, np.floor(least).clip(model.lower), model.lower)
            upper = np.where(model.upper > HUGE, np.ceil(most).clip(None, model.upper), model.upper)
            model = replace(model, lower=lower, upper=upper)
    tolerance = model.widest_tolerance
    lower, upper = np.ceil(model.row_lower - tolerance), np.floor(model.row_upper + tolerance)
    whole = whole_rows(model) & (lower <= upper) & (np.isfinite(lower) | np.isfinite(upper))
    return replace(
        model,
        row_lower=np.where(whole, lower, model.row_lower),
        row_upper=np.where(whole, upper, model.row_upper),
        inherited_tolerance=np.where(whole, 0.0, tolerance),
    )


def units(model: LinearModel) -> tuple[Floats, Floats]:
    """Of the columns and the rows: powers of two, by geometric scaling. Integers keep theirs."""
    matrix, rows, columns = model.matrix, entry_rows(model.matrix), model.matrix.indices
    logs = np.log2(np.abs(matrix.data))
    lengths = np.bincount(columns, minlength=model.size).clip(1)
    column_log = np.zeros(model.size)
    for _ in range(_SCALING_ROUNDS):
        row_log = _midrange(matrix, logs + column_log[columns])
        mean = np.bincount(columns, row_log[rows] - logs, model.size) / lengths
        column_log = np.rint(mean) * ~model.integer
    return np.exp2(column_log), np.exp2(np.rint(_midrange(matrix, logs + column_log[columns])))


def _midrange(matrix: Any, values: Floats) -> Floats:
    ends = reduce_rows(np.maximum, matrix, values) + reduce_rows(np.minimum, matrix, values)
    return np.asarray(ends / 2)


def in_units(model: LinearModel, unit: Floats, row_unit: Floats) -> LinearModel:
    matrix = model.matrix
    entries = matrix.data * unit[matrix.indices] / row_unit[entry_rows(matrix)]
    return LinearModel(
        cost=model.cost * unit,
        lower=model.lower / unit,
        upper=model.upper / unit,
        integer=model.integer,
        matrix=with_entries(matrix, entries),
        row_lower=model.row_lower / row_unit,
        row_upper=model.row_upper / row_unit,
        inherited_tolerance=model.row_tolerance / row_unit,
    )
