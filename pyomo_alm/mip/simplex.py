"""The bounded dual simplex, with steepest edge and the bound flipping ratio test.

Any basis is dual feasible once each nonbasic variable sits at the bound that its reduced cost asks
for, so one method serves after a change of costs, bounds or sides. `FAR` stands in for a missing
bound. Nothing here is taken for proof: `safe_bound` works from the duals and the original rows.
"""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats, inner, sink
from ..model.tolerances import EPSILON, HUGE, ROUNDING
from .basis import (
    AGE,
    ENTRIES,
    MOVED,
    ORDER,
    STALE,
    STEPS,
    SUSPECTS,
    Lp,
    apply,
    exchange,
    follow,
    push,
    reset,
    signed,
    suspect,
    tableau_row,
)
from .compact import compact

OPTIMAL, CUT_OFF, INFEASIBLE, PAUSED, FAILED = range(5)
FAR = HUGE
_DUAL_TOLERANCE = 1e-11  # the largest cost is about 1
_LEAST_PIVOT = 1e-8  # smaller entries of the tableau do not enter the ratio test
_NEARLY_FEASIBLE = 1e-7  # a smaller excess that no pivot mends is rounding, and proves nothing
_PIVOT_ERROR = 1e-7  # if a pivot's row and column differ by more, the inverse is spoilt
_LONG_MOVE = 1e5  # a longer one leaves rounding errors that call for a refresh
_PIVOTS_PER_REFRESH = 200  # values and duals drift a little with each pivot
_PIVOTS_PER_RESET = 20_000  # and so, more slowly, does the inverse
_CANCELLED = 1e-11  # a reduced cost this small beside its terms is zero but for rounding
_NOISE = 1e-14  # and so is one this small beside the largest cost


@inner
def solve(lp: Lp, cutoff: float, steps: float) -> int:
    """Pivot until one of the endings above. It pauses once `counts[STEPS]` passes `steps`."""
    compact()
    counts = lp.counts
    resets = 0
    if counts[STALE] >= _PIVOTS_PER_REFRESH:
        refresh(lp)
    else:
        _place_all(lp)
    while counts[STEPS] < steps:
        leaving = _most_infeasible(lp)
        ending = OPTIMAL
        if lp.objective[0] >= cutoff:
            ending = CUT_OFF
        elif leaving >= 0:
            ending = _iterate(lp, leaving)
        if ending == FAILED:
            if resets:
                return FAILED
            resets += 1
            reset(lp)
            refresh(lp)
        elif ending != PAUSED:
            if counts[STALE] < _PIVOTS_PER_REFRESH:
                return ending
            refresh(lp)
    return PAUSED


@inner
def refresh(lp: Lp) -> None:
    """A step of iterative refinement on the duals and the values. It also takes in new costs."""
    compact()
    size = len(lp.column_start) - 1
    if lp.counts[AGE] > _PIVOTS_PER_RESET:
        reset(lp)
    order = lp.counts[ORDER]
    reduced = lp.reduced
    value = lp.value
    inverse = lp.inverse
    _price(lp)
    count = 0
    for at in range(order):
        lp.queue[count] = at
        lp.keys[count] = reduced[lp.columns[at]]
        count += abs(lp.keys[count]) > EPSILON
    for line in range(order):
        dual = reduced[lp.rows[line]]
        for at in range(count):
            dual += inverse[line, lp.queue[at]] * lp.keys[at]
        reduced[lp.rows[line]] = dual if abs(dual) > _NOISE else 0.0
    _price(lp)
    for at in range(order):
        reduced[lp.columns[at]] = 0.0
    lp.counts[STALE] = 0
    for logical in range(size, len(value)):
        total = activity(lp, logical - size, value)
        if lp.basic[logical]:
            value[logical] = total
        elif total != value[logical]:
            push(lp, logical, value[logical] - total)
    _place_all(lp)
    lp.counts[STEPS] += order * count + 4 * len(lp.row_entry) + 10 * len(value)


@inner
def activity(lp: Lp, row: int, x: Floats) -> float:
    total = 0.0
    for at in range(lp.row_start[row], lp.row_start[row + 1]):
        total += lp.row_entry[at] * x[lp.row_column[at]]
    return total


@inner
def _price(lp: Lp) -> None:
    """The columns' reduced costs, from the duals."""
    compact()
    size = len(lp.column_start) - 1
    reduced = lp.reduced
    for column in range(size):
        reduced[column] = lp.cost[column]
    for line in range(lp.counts[ORDER]):
        dual = reduced[lp.rows[line]]
        row = lp.rows[line] - size
        if dual != 0:
            for at in range(lp.row_start[row], lp.row_start[row + 1]):
                reduced[lp.row_column[at]] -= dual * lp.row_entry[at]


@inner
def _place_all(lp: Lp) -> None:
    """Make the basis dual feasible within the present bounds."""
    compact()
    value = lp.value
    lower = lp.lower
    upper = lp.upper
    reduced = lp.reduced
    basic = lp.basic
    objective = 0.0
    for variable in range(len(value)):
        if basic[variable]:
            suspect(lp, variable)
        else:
            cost = reduced[variable]
            now = value[variable]
            at_lower = (now == lower[variable]) & (cost >= -_DUAL_TOLERANCE)
            if not at_lower | ((now == upper[variable]) & (cost <= _DUAL_TOLERANCE)):
                _place(lp, variable)
            objective += cost * value[variable]
    lp.objective[0] = objective
    lp.counts[STEPS] += 3 * len(value)
    if lp.counts[MOVED]:
        follow(lp)
        apply(lp, 1.0)


@inner
def _place(lp: Lp, variable: int) -> None:
    """Put a nonbasic variable where its reduced cost wants it, or else nearest to zero."""
    compact()
    cost = lp.reduced[variable]
    target = 0.0
    if abs(cost) > _DUAL_TOLERANCE:
        target = -FAR if cost > 0 else FAR
    move = min(max(target, lp.lower[variable]), lp.upper[variable])
    amount = move - lp.value[variable]
    lp.value[variable] = move
    if amount != 0:
        lp.objective[0] += cost * amount
        lp.counts[STALE] += _PIVOTS_PER_REFRESH * (abs(amount) > _LONG_MOVE)
        push(lp, variable, amount)


@inner
def _most_infeasible(lp: Lp) -> int:
    chosen = -1
    most = 0.0
    kept = 0
    for at in range(lp.counts[SUSPECTS]):
        variable = signed(lp.suspects[at])
        value = lp.value[variable]
        excess = max(lp.lower[variable] - value, value - lp.upper[variable])
        if excess > lp.precision[variable] and lp.basic[variable]:
            lp.suspects[kept] = variable
            kept += 1
            if excess * excess > most * lp.weight[variable]:
                chosen = variable
                most = excess * excess / lp.weight[variable]
        else:
            lp.suspected[variable] = False
    lp.counts[SUSPECTS] = kept
    lp.counts[STEPS] += 3 * kept
    return chosen


@inner
def _iterate(lp: Lp, leaving: int) -> int:
    """One pivot, after which it returns PAUSED. If it is INFEASIBLE, `checked` holds the ray."""
    compact()
    value = lp.value
    alpha = lp.alpha
    reduced = lp.reduced
    target = min(max(value[leaving], lp.lower[leaving]), lp.upper[leaving])
    sign = 1.0 if target > value[leaving] else -1.0
    tableau_row(lp, leaving)
    entering = _ratio_test(lp, sign, abs(target - value[leaving]) - lp.precision[leaving])
    if entering < 0 and abs(target - value[leaving]) < _NEARLY_FEASIBLE:
        value[leaving] = target
        return PAUSED
    if entering < 0:
        for logical in range(len(lp.column_start) - 1, len(value)):
            lp.checked[logical] = -sign * alpha[logical]
        lp.checked[leaving] = sign
        return INFEASIBLE
    if lp.counts[ORDER] + 1 >= len(lp.inverse):
        return FAILED
    step = reduced[entering] / alpha[entering]
    for at in range(lp.counts[ENTRIES] if step != 0 else 0):
        variable = lp.entries[at]
        if not lp.basic[variable]:
            cost = reduced[variable] - step * alpha[variable]
            reduced[variable] = cost
            end = lp.lower[variable] if cost > 0 else lp.upper[variable]
            if value[variable] != end and abs(cost) > _DUAL_TOLERANCE and variable != entering:
                _place(lp, signed(variable))
    reduced[entering] = 0.0
    reduced[leaving] = step
    lp.objective[0] += step * (target - value[leaving])
    if lp.counts[MOVED]:
        follow(lp)
        apply(lp, 1.0)
    push(lp, entering, 1.0)
    follow(lp)
    pivot = lp.change[leaving]
    if not abs(pivot - alpha[entering]) <= _PIVOT_ERROR * abs(pivot):
        apply(lp, 0.0)
        return FAILED
    length = (target - value[leaving]) / pivot
    exchange(lp, leaving, entering)
    lp.change[entering] = 0.0
    apply(lp, length)
    value[leaving] = target
    value[entering] += length
    suspect(lp, entering)
    lp.counts[STALE] += _PIVOTS_PER_REFRESH * (abs(length) > _LONG_MOVE)
    return PAUSED


@inner
def _ratio_test(lp: Lp, sign: float, excess: float) -> int:
    """Pass the breakpoints whose variables, if flipped, leave some of the excess. Of those that
    tie with the next one, take the largest pivot (Harris). -1 if all can be passed."""
    compact()
    alpha = lp.alpha
    value = lp.value
    queue = lp.queue
    keys = lp.keys
    count = 0
    for at in range(lp.counts[ENTRIES]):
        variable = lp.entries[at]
        slope = sign * alpha[variable]
        end = lp.upper[variable] if slope > 0 else lp.lower[variable]
        room = min(max(end, -FAR), FAR) - value[variable]
        queue[count] = variable
        count += (abs(slope) > _LEAST_PIVOT) & (room * slope > 0) & (not lp.basic[variable])
    for at in range(count):
        keys[at] = (abs(lp.reduced[queue[at]]) + _DUAL_TOLERANCE) / abs(alpha[queue[at]])
    for at in range(count // 2 - 1, -1, -1):
        sink(queue, keys, at, count)
    lp.counts[STEPS] += 6 * lp.counts[ENTRIES] + 8 * count
    while count:
        variable = queue[0]
        slope = sign * alpha[variable]
        excess -= slope * ((lp.upper if slope > 0 else lp.lower)[variable] - value[variable])
        if excess <= 0:
            chosen = variable
            for at in range(1, count):
                pivot = abs(alpha[queue[at]])
                if pivot > abs(alpha[chosen]) and abs(lp.reduced[queue[at]]) <= keys[0] * pivot:
                    chosen = queue[at]
            return chosen
        count -= 1
        queue[0] = queue[count]
        keys[0] = keys[count]
        sink(queue, keys, 0, count)
    return -1


@inner
def safe_bound(lp: Lp, with_costs: bool) -> float:
    """The Lagrangian at the duals (Neumaier and Shcherbina), over every point that the checker
    accepts. Without costs it is taken at the ray, and is Farkas's proof if it is positive."""
    compact()
    size = len(lp.column_start) - 1
    checked = lp.checked
    terms = lp.keys
    total = 0.0
    error = 0.0
    for column in range(size):
        checked[column] = lp.cost[column] if with_costs else 0.0
        terms[column] = abs(checked[column])
    for logical in range(size, len(checked)):
        dual = lp.reduced[logical] if with_costs else checked[logical]
        side = lp.lower[logical] if dual > 0 else lp.upper[logical]
        if abs(dual) > _NOISE and abs(side) < np.inf:
            total += dual * side - abs(dual) * lp.tolerance[logical]
            error += abs(dual * side)
            for at in range(lp.row_start[logical - size], lp.row_start[logical - size + 1]):
                term = dual * lp.row_entry[at]
                checked[lp.row_column[at]] -= term
                terms[lp.row_column[at]] += abs(term)
    for column in range(size):
        cost = checked[column]
        end = lp.lower[column] if cost > 0 else lp.upper[column]
        if abs(end) == np.inf and abs(cost) <= _CANCELLED * terms[column]:
            end = lp.value[column]
        total += cost * end
        error += terms[column] * abs(end)
    lp.counts[STEPS] += 4 * len(checked) + len(lp.row_entry)
    total -= ROUNDING * error
    return total if total < np.inf else -np.inf
