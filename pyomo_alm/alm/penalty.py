"""The augmented Lagrangian's terms for the linking rows, and the step on the multipliers.

Row i adds `multiplier * activity + rho / 2 * excess ** 2`, where the excess is the distance to
the row's range. If the row has a slack variable, the term's slope is capped at the slack's cost.
The total activity is kept, and updated by difference.
"""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import (
    Flags,
    Floats,
    Floats2D,
    Int32s,
    Ints,
    inner,
    kernel,
    small_kernel,
)
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.monotony import tight_covers

# The first axis of `Penalty.rows`. UNIT_PRICE is the change of the term for one more unit.
# FLOOR and CEILING limit the multiplier and the term's slope.
LOWER, UPPER, TOLERANCE, MULTIPLIER, TOTAL, UNIT_PRICE, FLOOR, CEILING = range(8)


class Penalty:
    def __init__(self, problem: Decomposed, multipliers: Floats, rho: float) -> None:
        zeros, (below, above) = np.zeros(problem.row_count), problem.slacks.prices
        # A row's multiplier would reward a surplus without end, and passes would end with one.
        tight = problem.view(tight_covers)
        upper, above = np.where(tight, problem.lower, problem.upper), np.where(tight, 0.0, above)
        sides = problem.lower, upper, problem.tolerance
        self.rows = np.array([*sides, multipliers, zeros, zeros, -below, above])
        self.reprice(rho)

    @property
    def multipliers(self) -> Floats:
        return self.rows[MULTIPLIER]

    @property
    def total(self) -> Floats:
        return self.rows[TOTAL]

    @property
    def unit_prices(self) -> Floats:
        return self.rows[UNIT_PRICE]

    def reprice(self, rho: float) -> None:
        """Call this after changing the multipliers or the total from outside."""
        self.rho = rho
        step_multipliers(self.rows, 0.0, rho)

    def step(self, length: float, rho: float) -> None:
        self.rho = rho
        step_multipliers(self.rows, length, rho)

    def shift(self, column: Column, sign: float) -> float:
        """Add or remove a column, and return the change of the function."""
        change = shift_column(self.rows, self.rho, column.rows, column.activity, sign)
        return change + sign * column.cost

    def conflict_free(self, column: Column | None) -> bool:
        """Whether the column uses some rows, and none that is violated."""
        return column is not None and len(column.rows) > 0 and all_hold(self.rows, column.rows)

    def violation(self) -> float:
        return violation(self.rows)

    def excess(self) -> Floats:
        return self.total - np.clip(self.total, self.rows[LOWER], self.rows[UPPER])


@inner
def excess(rows: Floats, row: int, activity: float) -> float:
    return activity - min(max(activity, rows[LOWER, row]), rows[UPPER, row])


@inner
def secant(rows: Floats, rho: float, row: int, activity: float, more: float) -> float:
    """The exact change of a row's term when its activity grows by `more`."""
    before, after = excess(rows, row, activity), excess(rows, row, activity + more)
    return (
        rows[MULTIPLIER, row] * more + _term(rows, rho, row, after) - _term(rows, rho, row, before)
    )


@inner
def _slope(rows: Floats, rho: float, row: int, over: float) -> float:
    """The slope that the penalty adds to the multiplier."""
    multiplier = rows[MULTIPLIER, row]
    return min(max(rho * over, rows[FLOOR, row] - multiplier), rows[CEILING, row] - multiplier)


@inner
def _term(rows: Floats, rho: float, row: int, over: float) -> float:
    slope = _slope(rows, rho, row, over)
    return 0.5 * slope * over if slope == rho * over else slope * (over - 0.5 * slope / rho)


@inner
def shift_row(rows: Floats, rho: float, row: int, more: float) -> float:
    change = secant(rows, rho, row, rows[TOTAL, row], more)
    rows[TOTAL, row] += more
    rows[UNIT_PRICE, row] = secant(rows, rho, row, rows[TOTAL, row], 1.0)
    return change


@small_kernel
def shift_column(rows: Floats2D, rho: float, used: Int32s, activity: Floats, sign: float) -> float:
    change = 0.0
    for at in range(len(used)):
        change += shift_row(rows, rho, used[at], sign * activity[at])
    return change


@small_kernel
def all_hold(rows: Floats2D, used: Int32s) -> bool:
    broken = False
    for row in used:
        broken |= abs(excess(rows, row, rows[TOTAL, row])) > rows[TOLERANCE, row]
    return not broken


@small_kernel
def violation(rows: Floats2D) -> float:
    """The norm of the excesses; exactly zero if all are within tolerance."""
    squares = 0.0
    for row in range(rows.shape[1]):
        over = excess(rows, row, rows[TOTAL, row])
        if abs(over) > rows[TOLERANCE, row]:
            squares += over * over
    return np.sqrt(squares)


@inner
def priced_side(multiplier: float, activity: float, lower: float, upper: float) -> float:
    """The side that a multiplier prices; at zero, the row's value nearest to the activity. The
    activity less this is the row's entry in a subgradient."""
    if multiplier == 0:
        return min(max(activity, lower), upper)
    return upper if multiplier > 0 else lower


@small_kernel
def subgradient(multipliers: Floats, activity: Floats, lower: Floats, upper: Floats) -> Floats:
    result = np.empty(len(activity))
    for row, value in enumerate(activity):
        result[row] = value - priced_side(multipliers[row], value, lower[row], upper[row])
    return result


@inner
def stepped(multiplier: float, length: float, activity: float, lower: float, upper: float) -> float:
    """A projected subgradient step: positive prices the upper side, negative the lower."""
    return max(multiplier + length * (activity - upper), 0.0) + min(
        multiplier + length * (activity - lower), 0.0
    )


@kernel
def step_multipliers(rows: Floats2D, length: float, rho: float) -> None:
    for row in range(rows.shape[1]):
        total = rows[TOTAL, row]
        if length > 0:
            moved = stepped(
                rows[MULTIPLIER, row], length, total, rows[LOWER, row], rows[UPPER, row]
            )
            rows[MULTIPLIER, row] = min(max(moved, rows[FLOOR, row]), rows[CEILING, row])
        rows[UNIT_PRICE, row] = secant(rows, rho, row, total, 1.0)


@small_kernel
def step_level(rows: Floats2D, length: float) -> None:
    """An extra step that scales all multipliers together.

    If the blocks hold one job too many between them, they pass the surplus from row to row, and
    the ordinary step never meets it twice. Only a change in the general price level removes it.
    """
    size, count, slope = 0.0, 0, 0.0
    for row in range(rows.shape[1]):
        multiplier = rows[MULTIPLIER, row]
        if multiplier != 0:
            side = rows[UPPER, row] if multiplier > 0 else rows[LOWER, row]
            slope += multiplier * (rows[TOTAL, row] - side)
            size, count = size + abs(multiplier), count + 1
    if count:
        typical = size / count
        change = length * min(max(slope / typical, -4.0), 4.0) / typical
        for row in range(rows.shape[1]):
            rows[MULTIPLIER, row] *= 1 + min(max(change, -0.02), 0.02)


@small_kernel
def gather_unit_prices(
    rows: Floats2D, cost: Floats, start: Ints, row: Int32s, result: Floats
) -> None:
    """The classical update's costs for a block that is out of the total and adds 0 or 1 to a row.

    For a row `<= 1` this is the paper's `multiplier + rho * (others - 1/2)+`.
    """
    prices = rows[UNIT_PRICE]
    for variable in range(len(cost)):
        value = cost[variable]
        for at in range(np.uint64(start[variable]), np.uint64(start[variable + 1])):
            value += prices[np.uint32(row[at])]
        result[variable] = value


@small_kernel
def linearise(
    rows: Floats2D,
    rho: float,
    cost: Floats,
    start: Ints,
    row: Int32s,
    weight: Floats,
    flips: Flags,
    x: Floats,
    result: Floats,
) -> None:
    """Linear costs around x, which the total includes.

    A variable flagged in `flips` is priced by the exact effect of moving it alone by one unit,
    up from zero or else down. The others are priced by the gradient.
    """
    for variable in range(len(cost)):
        value = cost[variable]
        for at in range(start[variable], start[variable + 1]):
            index, total = row[at], rows[TOTAL, row[at]]
            if not flips[variable]:
                value += weight[at] * (
                    rows[MULTIPLIER, index] + _slope(rows, rho, index, excess(rows, index, total))
                )
            elif x[variable] == 0:
                value += secant(rows, rho, index, total, weight[at])
            else:
                value -= secant(rows, rho, index, total, -weight[at])
        result[variable] = value


@small_kernel
def add_proximal(costs: Floats, x: Floats, lower: Floats, upper: Floats, weight: float) -> None:
    """Add `weight * |x' - x| ** 2`, which is linear for binaries; others go without."""
    for variable in range(len(costs)):
        if lower[variable] == 0 and upper[variable] == 1:
            costs[variable] += weight * (1 - 2 * x[variable])


@small_kernel
def settle(
    rows: Floats2D,
    rho: float,
    cost: Floats,
    start: Ints,
    row: Int32s,
    weight: Floats,
    lower: Floats,
    upper: Floats,
    integer: Flags,
    x: Floats,
) -> bool:
    """Move each variable of a block without rows to its exact minimum. Return whether any moved."""
    moved = False
    for variable in range(len(cost)):
        used, weights = row[start[variable] : start[variable + 1]], weight[start[variable] :]
        here = x[variable]
        move = _line_minimum(
            rows, rho, cost[variable], used, weights, lower[variable] - here, upper[variable] - here
        )
        if integer[variable]:
            down = np.floor(move)
            rise = cost[variable]
            for at in range(len(used)):
                total = rows[TOTAL, used[at]] + down * weights[at]
                rise += secant(rows, rho, used[at], total, weights[at])
            move = down + 1 if move > down and (rise < 0 or (rise == 0 and down < 0)) else down
        if abs(move) > 1e-9 * (1 + abs(here)):
            x[variable], moved = min(max(here + move, lower[variable]), upper[variable]), True
            shift_column(rows, rho, used, weights, x[variable] - here)
    return moved


@inner
def _line_minimum(
    rows: Floats, rho: float, cost: float, used: Ints, weights: Floats, least: float, most: float
) -> float:
    """Walk downhill along the convex, piecewise quadratic function of one variable."""
    move, direction = 0.0, 0.0
    for _ in range(2 * len(used) + 2):
        slope = cost
        for at in range(len(used)):
            over = excess(rows, used[at], rows[TOTAL, used[at]] + move * weights[at])
            slope += weights[at] * (rows[MULTIPLIER, used[at]] + _slope(rows, rho, used[at], over))
        if abs(slope) <= 1e-12 * abs(cost) or slope * direction > 0:
            break
        direction = -np.sign(slope)
        room = most - move if direction > 0 else move - least
        curvature, kink = 0.0, np.inf
        for at in range(len(used)):
            rate = direction * weights[at]
            total = rows[TOTAL, used[at]] + move * weights[at] + 1e-11 * np.sign(rate)
            if excess(rows, used[at], total) != 0:
                curvature += rho * rate * rate
            for side in (LOWER, UPPER):
                if (rows[side, used[at]] - total) / rate > 0:
                    kink = min(kink, (rows[side, used[at]] - total) / rate + 1e-11 / abs(rate))
        length = min(abs(slope) / curvature if curvature > 0 else np.inf, room)
        if min(length, kink) == np.inf:
            break  # it falls for ever: the multipliers must change first
        move += direction * min(length, kink)
        if length <= kink:
            break
    return move
