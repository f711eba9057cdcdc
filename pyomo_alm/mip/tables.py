"""Lay a scaled model out in the arrays of the simplex and the search."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats
from ..model.linear import LinearModel, entry_rows
from .basis import Lp
from .search import NODE_FIELDS, Tree

MOST_ORDER = 1000  # of the nucleus, whose inverse then takes 8 MB
_PRECISION = 1e-9  # by how much the simplex may miss a bound, in scaled units
_FINEST_PRECISION = 1e-12  # what it can reach where the checker asks for more
_SPARE_DEPTH = 100  # general integers are branched on more than once


def variable_bounds(model: LinearModel) -> tuple[Floats, Floats]:
    """Of the columns and the logicals. A missing side becomes one that no point reaches, so that
    the dual simplex has a bound to flip the logical to."""
    least, most = model.activity_range()
    margin = 1 + 1e-9 * (model.sizes @ model.reach)
    least = np.minimum(least - margin, model.row_upper)
    most = np.maximum(most + margin, model.row_lower)
    return (
        np.append(model.lower, np.where(model.row_lower > -np.inf, model.row_lower, least)),
        np.append(model.upper, np.where(model.row_upper < np.inf, model.row_upper, most)),
    )


def new_lp(model: LinearModel, allowed: Floats) -> Lp:
    """At the slack basis. A point may miss each row by what is `allowed`."""
    size, count = model.size, model.size + model.row_count
    by_row, by_column = model.matrix, model.by_column
    order = min(size, model.row_count, MOST_ORDER) + 2
    precision = np.clip(allowed / 4, _FINEST_PRECISION, _PRECISION)
    return Lp(
        row_start=by_row.indptr.astype(np.uint64),
        row_column=by_row.indices.astype(np.uint32),
        row_entry=by_row.data,
        column_start=by_column.indptr.astype(np.uint64),
        column_row=(by_column.indices + size).astype(np.uint32),
        column_entry=by_column.data,
        cost=np.zeros(size),
        lower=np.zeros(count),
        upper=np.zeros(count),
        tolerance=np.append(np.zeros(size), model.row_tolerance),
        precision=np.append(np.full(size, _PRECISION), precision),
        value=np.zeros(count),
        reduced=np.zeros(count),
        weight=np.ones(count),
        basic=np.arange(count) >= size,
        place=np.zeros(count, np.uint32),
        columns=np.zeros(order, np.uint32),
        rows=np.zeros(order, np.uint32),
        inverse=np.empty((order, (order + 7) // 16 * 16 + 8)),  # lines fall in different cache sets
        rho=np.zeros(order),
        lines=np.zeros(order, np.uint32),
        alpha=np.zeros(count),
        entries=np.zeros(count + 1, np.uint32),
        direction=np.zeros(order),
        places=np.zeros(order, np.uint32),
        change=np.zeros(count),
        moved=np.zeros(count + 1, np.uint32),
        suspects=np.zeros(count, np.uint32),
        suspected=np.zeros(count, bool),
        tau=np.zeros(order),
        queue=np.zeros(count + 1, np.uint32),
        keys=np.zeros(count + 1),
        checked=np.zeros(count),
        counts=np.zeros(8, np.int64),
        objective=np.zeros(1),
    )


def new_tree(model: LinearModel, allowed: Floats, unit: Floats) -> Tree:
    integers = np.flatnonzero(model.integer)
    depth = len(integers) + _SPARE_DEPTH
    lower, upper = variable_bounds(model)
    return Tree(
        integers=integers.astype(np.uint32),
        integer=np.ascontiguousarray(model.integer),
        rounding=_rounding(model),
        unit=unit,
        root_lower=lower,
        root_upper=upper,
        allowed=allowed,
        pending=np.zeros(model.row_count, np.uint32),
        queued=model.sizes @ model.integer == 0,
        trail=np.empty((4 * depth, 3)),
        path=np.empty((depth, NODE_FIELDS)),
        gain=np.zeros((2, model.size + 1)),
        trials=np.zeros((2, model.size + 1)),
        point=np.zeros(model.size),
        best=np.zeros(model.size),
        relaxed=np.zeros(model.size),
        counts=np.zeros(7, np.int64),
        values=np.zeros(4),
    )


def _rounding(model: LinearModel) -> Floats:
    """By column: 1 if no row minds its rising, else -1 if none minds its falling, else 0."""
    matrix, rows = model.matrix, entry_rows(model.matrix)
    sides = np.isfinite(model.row_upper)[rows], np.isfinite(model.row_lower)[rows]
    up, down = (
        np.bincount(matrix.indices, np.where(matrix.data > 0, *locks), model.size) == 0
        for locks in (sides, sides[::-1])
    )
    return np.where(up, 1.0, -1.0 * down)
