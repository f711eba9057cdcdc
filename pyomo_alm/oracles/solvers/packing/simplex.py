"""A dense dual simplex with the bound flipping ratio test, for a few rows over boxed variables.

Any basis is dual feasible once each variable sits at the right bound, so a search never has to
restore one. Bounds are worked out from the duals and the original rows, and so hold whatever
rounding has done to the tableau.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiling.decorators import Floats, Ints, inner, sink

_LEAST_PIVOT = 1e-9  # smaller entries of the tableau count as zero
_BOUND_TOLERANCE = 1e-9  # by how much a column may violate its bounds
_PIVOTS_BEFORE_RESET = 300  # a reset to the slack basis wipes the tableau's rounding errors


class Lp(NamedTuple):
    """The variables are the columns, then the activities of the rows, of which the first
    `len(basis)` are in the tableau."""

    cost: Floats
    start: Ints  # the columns, as CSC
    row: Ints
    weight: Floats
    lower: Floats
    upper: Floats
    tolerance: Floats  # by row
    tableau: Floats  # with the reduced costs as its last line
    basis: Ints
    basic: Ints  # by variable: 1 if it is in the basis
    value: Floats
    reduced: Floats  # by column, as of the last `dual_bound`
    queue: Ints
    keys: Floats
    pivots: Ints  # since the last reset, and in all


@inner
def reset(lp: Lp) -> None:
    size, row_count = len(lp.cost), len(lp.basis)
    lp.tableau[:], lp.basic[:], lp.pivots[0] = 0.0, 0, 0
    for column in range(size):
        lp.tableau[row_count, column] = lp.cost[column]
        for at in range(lp.start[column], lp.start[column + 1]):
            if lp.row[at] < row_count:
                lp.tableau[lp.row[at], column] = -lp.weight[at]
    for row in range(row_count):
        lp.tableau[row, size + row], lp.basis[row], lp.basic[size + row] = 1.0, size + row, 1


@inner
def solve(lp: Lp) -> tuple[float, bool]:
    """Return a bound, and whether `value` is the LP's solution."""
    if lp.pivots[0] > _PIVOTS_BEFORE_RESET:
        reset(lp)
    table = lp.tableau
    value = lp.value
    size = len(lp.cost)
    row_count = len(lp.basis)
    width = size + row_count
    for at in range(width):
        end = lp.upper[at] if table[row_count, at] < 0 else lp.lower[at]
        value[at] = 0.0 if lp.basic[at] else end
    for row in range(row_count):
        total = 0.0
        for at in range(width):
            total -= table[row, at] * value[at]
        lp.keys[row] = total
    for row in range(row_count):
        value[lp.basis[row]] = lp.keys[row]
    for _ in range(20 + 10 * row_count):
        leaving, worst = -1, 0.0
        for row in range(row_count):
            at = lp.basis[row]
            excess = value[at] - min(max(value[at], lp.lower[at]), lp.upper[at])
            if abs(excess) > max(
                abs(worst), _BOUND_TOLERANCE if at < size else lp.tolerance[at - size] / 2
            ):
                leaving, worst = row, excess
        if leaving < 0:
            return dual_bound(lp, row_count, 1.0, 1.0), True
        if not _step(lp, leaving, worst):
            if dual_bound(lp, leaving, -np.sign(worst), 0.0) > 0:
                return np.inf, False
            break
    bound = dual_bound(lp, row_count, 1.0, 1.0)
    reset(lp)
    return bound, False


@inner
def dual_bound(lp: Lp, line: int, sign: float, costs: float) -> float:
    """The Lagrangian at the duals in a line of the tableau. With `costs` 0, a Farkas test."""
    size = len(lp.cost)
    row_count = len(lp.basis)
    total = 0.0
    terms = 0.0
    for row in range(row_count):
        dual = sign * lp.tableau[line, size + row]
        term = dual * (lp.lower[size + row] if dual > 0 else lp.upper[size + row])
        total, terms = total + term - abs(dual) * lp.tolerance[row], terms + abs(term)
    for column in range(size):
        if lp.upper[column] != 0:
            reduced = costs * lp.cost[column]
            for at in range(lp.start[column], lp.start[column + 1]):
                if lp.row[at] < row_count:
                    reduced -= sign * lp.tableau[line, size + lp.row[at]] * lp.weight[at]
            lp.reduced[column] = reduced
            term = reduced * (lp.lower[column] if reduced > 0 else lp.upper[column])
            total, terms = total + term, terms + abs(term)
    return total - 1e-14 * terms


@inner
def _step(lp: Lp, leaving: int, excess: float) -> bool:
    """Flip variables to their other bound while that is cheapest, then pivot on the next."""
    table = lp.tableau
    value = lp.value
    row_count = len(lp.basis)
    sign = np.sign(excess)
    width, waiting, left = table.shape[1], 0, abs(excess)
    for at in range(width):
        slope = sign * table[leaving, at]
        if abs(slope) > _LEAST_PIVOT and lp.lower[at] < lp.upper[at] and not lp.basic[at]:
            # Among equal ratios, a large pivot comes first.
            lp.queue[waiting] = at
            lp.keys[waiting] = (abs(table[row_count, at]) + 1e-12) / abs(slope)
            waiting += (slope > 0) == (value[at] == lp.lower[at])
    for at in range(waiting // 2 - 1, -1, -1):
        sink(lp.queue, lp.keys, at, waiting)
    while waiting:
        entering, waiting = lp.queue[0], waiting - 1
        lp.queue[0], lp.keys[0] = lp.queue[waiting], lp.keys[waiting]
        sink(lp.queue, lp.keys, 0, waiting)
        slope, span = sign * table[leaving, entering], lp.upper[entering] - lp.lower[entering]
        flips = abs(slope) * span < left - _BOUND_TOLERANCE
        move = np.sign(slope) * span if flips else left / slope
        for row in range(row_count):
            value[lp.basis[row]] -= table[row, entering] * move
        if not flips:
            value[entering] += move
            gone = lp.basis[leaving]
            value[gone] = lp.upper[gone] if sign > 0 else lp.lower[gone]
            _pivot(lp, leaving, entering)
            return True
        value[entering] = lp.upper[entering] if slope > 0 else lp.lower[entering]
        left -= abs(slope) * span
    return False


@inner
def _pivot(lp: Lp, leaving: int, entering: int) -> None:
    table = lp.tableau
    line, unit = table[leaving], 1 / table[leaving, entering]
    for at in range(len(line)):
        line[at] *= unit
    for row in range(len(table)):
        factor, other = table[row, entering], table[row]
        if row != leaving and factor != 0:
            for at in range(len(line)):
                other[at] -= factor * line[at]
            other[entering] = 0.0
    lp.basic[lp.basis[leaving]], lp.basic[entering], lp.basis[leaving] = 0, 1, entering
    lp.pivots[0] += 1
    lp.pivots[1] += 1
