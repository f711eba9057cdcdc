"""Implied bound cuts: the strong form of a row in which a binary opens a capacity."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags
from ..model.linear import LinearModel, entry_rows, reduce_rows, with_entries

_MOST_SLACKS = 2  # other variables that add to the capacity; each cut has them all


def with_implied_bounds(model: LinearModel, switches: Flags) -> LinearModel:
    """From sum(a * z) - slack <= b + M * y follows a * z - slack <= b + (a * u - b) * y for each z
    between 0 and u, if y is binary. This adds those rows for the flagged y."""
    rows, matrix, side = model.one_sided(np.arange(model.row_count))
    row, variable, weight = entry_rows(matrix), matrix.indices, matrix.data
    opens = (switches & model.binary)[variable] & (weight < 0)
    slack = (weight < 0) & ~opens
    fits = reduce_rows(np.add, matrix, 1 * opens) == 1
    fits &= reduce_rows(np.add, matrix, 1 * slack) <= _MOST_SLACKS
    fits &= reduce_rows(np.minimum, matrix, model.lower[variable]) >= 0
    needed = weight * model.upper[variable] - side[row]
    capacity = reduce_rows(np.add, matrix, -weight * opens)
    chosen = np.flatnonzero(fits[row] & (weight > 0) & (needed > 0) & (needed < capacity[row] / 2))
    count, origin = len(chosen), row[chosen]
    own = sparse.csr_array(
        (weight[chosen], variable[chosen], range(count + 1)), (count, model.size)
    )
    opening = sparse.diags_array(needed[chosen]) @ with_entries(matrix, -1.0 * opens)[origin]
    cuts = own + with_entries(matrix, weight * slack)[origin] + opening
    added = replace(
        model,
        matrix=sparse.csr_array(cuts),
        row_lower=np.full(count, -np.inf),
        row_upper=side[origin],
        inherited_tolerance=model.row_tolerance[rows[origin]],
    )
    return model.with_rows_of(added)
