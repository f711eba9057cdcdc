"""A simplex basis, held as the dense inverse of its nucleus.

The variables are the columns and then the *logicals*, which are the rows' activities. A row is
*tight* if its logical is not basic. The nucleus is the square matrix of the tight rows and the
basic columns, so neither slack rows nor columns at their bounds add to its size.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..compiling.decorators import Flags, Floats, Floats2D, Ints, inner
from .compact import compact

# Unsigned, which spares numba its test for negative indices. Arguments are made `signed`, or each
# function would be compiled for both types.
Indices = Annotated[Ints, 1, np.uint32]
Starts = Annotated[Ints, 1, np.uint64]
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]

# The entries of `Lp.counts`: the order of the nucleus; the lengths of `moved`, `suspects`,
# `entries` and `lines`; the steps taken; and the pivots since the last reset and the last refresh.
ORDER, MOVED, SUSPECTS, ENTRIES, LINES, STEPS, AGE, STALE = range(8)
_ZERO = 1e-13  # smaller entries of a row or column of the tableau are rounding errors
_PRESENT = 1e-200  # added to a sum, so that it is not zero once it is in a list
_SPARSE = 5  # a loop over nonzeros takes so many times as long for each as a vectorised one
_LEAST_WEIGHT = 1e-4  # of steepest edge, whose update can cancel


class Lp(NamedTuple):
    row_start: Starts
    row_column: Indices
    row_entry: Floats
    column_start: Starts
    column_row: Indices  # as the number of its logical
    column_entry: Floats
    # By variable:
    cost: Floats
    lower: Floats
    upper: Floats
    tolerance: Floats  # by how much a point that the checker accepts may miss these bounds
    precision: Floats  # by how much the simplex may
    value: Floats
    reduced: Floats  # the reduced cost, which for a logical is its row's dual
    weight: Floats  # of steepest edge
    basic: Flags
    place: Indices  # in `columns` or `rows`
    # The nucleus:
    columns: Indices
    rows: Indices
    inverse: Floats2D  # by tight row, then by basic column
    # A row of the tableau: by place in `rows` with the nonzero places, and by variable likewise.
    rho: Floats
    lines: Indices
    alpha: Floats
    entries: Indices
    # A column of the tableau: likewise, by place in `columns` and by variable.
    direction: Floats
    places: Indices
    change: Floats
    moved: Indices
    # Basic variables that may be outside their bounds.
    suspects: Indices
    suspected: Flags
    # Scratch:
    tau: Floats
    queue: Indices
    keys: Floats
    checked: Floats  # the reduced costs as `safe_bound` found them
    counts: Ints
    objective: Floats


def _state(lp: Lp, order: int) -> list[Any]:
    by_variable = [lp.value, lp.reduced, lp.weight, lp.basic, lp.place]
    return [*by_variable, lp.columns[:order], lp.rows[:order], lp.inverse[:order, :order]]


def save(lp: Lp) -> list[Any]:
    """A copy of the basis. The next solve is nearer to the root's than to a leaf's."""
    return [array.copy() for array in _state(lp, lp.counts[ORDER])]


def restore(lp: Lp, saved: list[Any]) -> None:
    lp.counts[ORDER] = order = len(saved[-1])
    for array, values in zip(_state(lp, order), saved, strict=True):
        array[...] = values


@inner
def reset(lp: Lp) -> None:
    """Go to the slack basis, which wipes the inverse's rounding errors."""
    compact()
    size = len(lp.column_start) - 1
    for variable in range(len(lp.value)):
        lp.basic[variable] = variable >= size
        lp.weight[variable] = 1.0
        lp.reduced[variable] = 0.0
    lp.counts[ORDER] = lp.counts[AGE] = 0


@inner
def add_multiple(target: Floats, factor: float, source: Floats, count: int) -> None:
    for at in range(count):
        target[at] += factor * source[at]


@inner
def push(lp: Lp, variable: int, amount: float) -> None:
    """Note that a nonbasic variable moves. `follow` then tells how the basic ones do."""
    if variable < len(lp.column_start) - 1:
        _spread(lp, variable, amount)
    else:
        _add_change(lp, variable, -amount)


@inner
def _add_change(lp: Lp, variable: int, amount: float) -> None:
    if lp.change[variable] == 0:
        lp.moved[lp.counts[MOVED]] = variable
        lp.counts[MOVED] += 1
    lp.change[variable] = lp.change[variable] + amount + _PRESENT


@inner
def _spread(lp: Lp, column: int, amount: float) -> None:
    compact()
    change = lp.change
    moved = lp.moved
    count = lp.counts[MOVED]
    rows = lp.column_row
    entry = lp.column_entry
    for at in range(lp.column_start[column], lp.column_start[column + 1]):
        logical = rows[at]
        moved[count] = logical
        count += change[logical] == 0
        change[logical] = change[logical] + amount * entry[at] + _PRESENT
    lp.counts[MOVED] = count


@inner
def follow(lp: Lp) -> None:
    """Complete `change` with the moves of the basic variables that keep the tight rows tight."""
    order = lp.counts[ORDER]
    direction = lp.direction
    steps = 2 * order
    for at in range(order):
        direction[at] = 0.0
    for at in range(lp.counts[MOVED]):
        logical = lp.moved[at]
        if not lp.basic[logical] and abs(lp.change[logical]) > _ZERO:
            add_multiple(direction, -lp.change[logical], lp.inverse[lp.place[logical]], order)
            steps += order >> 2
    for at in range(order):
        if abs(direction[at]) > _ZERO:
            column = signed(lp.columns[at])
            _add_change(lp, column, direction[at])
            _spread(lp, column, direction[at])
        else:
            direction[at] = 0.0
    lp.counts[STEPS] += steps + 25 * lp.counts[MOVED]


@inner
def apply(lp: Lp, length: float) -> None:
    """Move the basic variables by a multiple of `change`, and clear it."""
    compact()
    change = lp.change
    value = lp.value
    for at in range(lp.counts[MOVED]):
        variable = signed(lp.moved[at])
        if lp.basic[variable]:
            value[variable] += length * change[variable]
            suspect(lp, variable)
        change[variable] = 0.0
    lp.counts[MOVED] = 0


@inner
def suspect(lp: Lp, variable: int) -> None:
    value = lp.value[variable]
    excess = max(lp.lower[variable] - value, value - lp.upper[variable])
    if excess > lp.precision[variable] and not lp.suspected[variable]:
        lp.suspected[variable] = True
        lp.suspects[lp.counts[SUSPECTS]] = variable
        lp.counts[SUSPECTS] += 1


@inner
def tableau_row(lp: Lp, variable: int) -> None:
    """Write a basic variable as `alpha` times the nonbasic ones. Ignore the basic entries."""
    compact()
    size = len(lp.column_start) - 1
    order = lp.counts[ORDER]
    rho = lp.rho
    for at in range(lp.counts[ENTRIES]):
        lp.alpha[lp.entries[at]] = 0.0
    lp.counts[ENTRIES] = 0
    for at in range(order):
        rho[at] = 0.0
    if variable < size:
        _add_to_rho(lp, variable, 1.0)
    else:
        _add_row(lp, variable - size, 1.0)
        for at in range(lp.row_start[variable - size], lp.row_start[variable - size + 1]):
            if lp.basic[lp.row_column[at]]:
                _add_to_rho(lp, signed(lp.row_column[at]), lp.row_entry[at])
    count = 0
    for at in range(order):
        if abs(rho[at]) > _ZERO:
            lp.lines[count] = at
            count += 1
            logical = lp.rows[at]
            lp.alpha[logical] = rho[at]
            lp.entries[lp.counts[ENTRIES]] = logical
            lp.counts[ENTRIES] += 1
            _add_row(lp, logical - size, -rho[at])
    lp.counts[LINES] = count


@inner
def _add_to_rho(lp: Lp, column: int, factor: float) -> None:
    compact()
    rho = lp.rho
    inverse = lp.inverse
    place = lp.place[column]
    for at in range(lp.counts[ORDER]):
        rho[at] += factor * inverse[at, place]
    lp.counts[STEPS] += 2 * lp.counts[ORDER]


@inner
def _add_row(lp: Lp, row: int, factor: float) -> None:
    compact()
    alpha = lp.alpha
    entries = lp.entries
    count = lp.counts[ENTRIES]
    columns = lp.row_column
    entry = lp.row_entry
    for at in range(lp.row_start[row], lp.row_start[row + 1]):
        column = columns[at]
        entries[count] = column
        count += alpha[column] == 0
        alpha[column] = alpha[column] + factor * entry[at] + _PRESENT
    lp.counts[ENTRIES] = count
    lp.counts[STEPS] += 10 + 2 * signed(lp.row_start[row + 1] - lp.row_start[row])


@inner
def exchange(lp: Lp, leaving: int, entering: int) -> None:
    """Pivot, given the leaving variable's row and the entering one's column.

    The nucleus first grows by a column that enters and a row that becomes tight. After a rank-one
    update it loses a column that leaves and a row that becomes slack.
    """
    compact()
    size = len(lp.column_start) - 1
    order = lp.counts[ORDER]
    inverse = lp.inverse
    direction = lp.direction
    pivot = lp.change[leaving]
    width = order + (entering < size)
    height = order + (leaving >= size)
    if entering < size:
        lp.columns[order] = entering
        lp.place[entering] = order
        direction[order] = 1.0
        for at in range(order):
            inverse[at, order] = 0.0
    norm = _eliminate(lp, pivot, width) + (leaving >= size)
    _update_weights(lp, pivot, norm)
    lp.weight[entering] = max(norm / (pivot * pivot), _LEAST_WEIGHT)
    if leaving >= size:
        lp.rows[order] = leaving
        lp.place[leaving] = order
        for at in range(width):
            inverse[order, at] = direction[at] / pivot
    if entering >= size:
        height -= 1
        gap = lp.place[entering]
        lp.rows[gap] = lp.rows[height]
        lp.place[lp.rows[gap]] = gap
        for at in range(width):
            inverse[gap, at] = inverse[height, at]
    if leaving < size:
        gap = lp.place[leaving]
        lp.columns[gap] = lp.columns[height]
        lp.place[lp.columns[gap]] = gap
        for at in range(height):
            inverse[at, gap] = inverse[at, height]
    lp.basic[leaving] = False
    lp.basic[entering] = True
    lp.counts[ORDER] = height
    lp.counts[AGE] += 1
    lp.counts[STALE] += 1
    lp.counts[STEPS] += 200 + 4 * order


@inner
def _eliminate(lp: Lp, pivot: float, width: int) -> float:
    """The rank-one update. It returns the squared norm of `rho`, and writes the inverse times
    `rho` to `tau` wherever the direction is not zero."""
    direction = lp.direction
    places = lp.places
    tau = lp.tau
    count = 0
    for place in range(width):
        tau[place] = 0.0
        places[count] = place
        count += direction[place] != 0
    norm = 0.0
    for at in range(lp.counts[LINES]):
        line = lp.inverse[lp.lines[at]]
        rho = lp.rho[lp.lines[at]]
        norm += rho * rho
        factor = rho / pivot
        if _SPARSE * count < width:
            for nonzero in range(count):
                spot = places[nonzero]
                tau[spot] += rho * line[spot]
                line[spot] -= factor * direction[spot]
        else:
            for place in range(width):
                tau[place] += rho * line[place]
                line[place] -= factor * direction[place]
    lp.counts[STEPS] += lp.counts[LINES] * (5 + min(_SPARSE * count, width) // 3)
    return norm


@inner
def _update_weights(lp: Lp, pivot: float, norm: float) -> None:
    """Dual steepest edge (Forrest and Goldfarb) for the basic columns. The logicals get Devex's
    estimate (Harris), since their exact weights would cost a pass over their rows."""
    compact()
    size = len(lp.column_start) - 1
    for at in range(lp.counts[MOVED]):
        variable = lp.moved[at]
        ratio = lp.change[variable] / pivot
        if lp.basic[variable] and abs(ratio) > _ZERO:
            weight = lp.weight[variable]
            if variable < size:
                weight += ratio * (ratio * norm - 2 * lp.tau[lp.place[variable]])
            else:
                weight = max(weight, ratio * ratio * norm)
            lp.weight[variable] = max(weight, _LEAST_WEIGHT)
