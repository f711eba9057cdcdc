"""For binaries with positive weights: solve the knapsack relaxation of the tightest row first.

Where profits correlate with weights, that is far quicker than branching. Its bound always holds,
and its point is optimal whenever it satisfies the other rows.
"""

from __future__ import annotations

import numpy as np

from ....compiling.decorators import Floats, Int32s, Ints, allocating_block_kernel, inner
from ...base import QUICK
from ...kernel import FOUND, MOST_STEPS, SPENT
from ..knapsack.solve import QUICK_STEPS, best_items
from . import solve as branching
from .conflicts import has_bit
from .solve import FORCING, HEADER, ROW_COUNT, SIZE, WORDS

_MOST_BANS = 5  # items that are left out one by one, to repair the other rows


@allocating_block_kernel
def solve(
    ints: Int32s,
    reals: Floats,
    costs: Floats,
    cutoff: float,
    effort: int,
    x: Floats,
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> float:
    """The tables are those of one case. The reals end with the row's weights and its capacity."""
    bound, settled = -np.inf, False
    if effort != FORCING:
        cutoff, bound, settled = _by_knapsack(
            ints, reals, costs, cutoff, effort, x, work, marks, notes
        )
    if settled:
        return bound
    return max(bound, branching.solve(ints, reals, costs, cutoff, effort, x, work, marks, notes))


@inner
def _by_knapsack(
    ints: Ints,
    reals: Floats,
    costs: Floats,
    cutoff: float,
    effort: int,
    x: Floats,
    work: Floats,
    marks: Ints,
    notes: Floats,
) -> tuple[float, float, bool]:
    """Return the best value known, a bound, and whether this effort asks for no more."""
    count, place, base = ints[SIZE], ints[HEADER:], reals[: len(costs)]
    weights, capacity = reals[-count - 1 : -1], reals[-1]
    profit = work[:count]
    weight = work[count:]
    taken = marks[:count]
    source = marks[count:]
    constant, size, bound = 0.0, 0, -np.inf
    for variable in range(len(costs)):
        constant += costs[variable] * base[variable]
    for item in range(count):
        profit[size], weight[size], source[size] = -costs[place[item]], weights[item], item
        size += (profit[size] > 0) & (weights[item] <= capacity)
    for bans in range(_MOST_BANS + 1):
        steps = QUICK_STEPS if bans or effort == QUICK else MOST_STEPS
        found, most = best_items(
            *(profit[:size], weight[:size], capacity, constant - cutoff),
            *(taken, work[2 * count :], marks[2 * count :]),
            *(notes, steps),
        )
        if not bans:
            bound = min(cutoff, constant - most)
        if constant - found >= cutoff:
            return cutoff, bound, effort == QUICK or not bans
        culprit = _culprit(ints, reals[len(costs) + count :], size, work, marks, notes)
        if culprit < 0:
            for variable in range(len(costs)):
                x[variable] = base[variable]
            for at in range(size):
                x[place[source[at]]] += taken[at]
            notes[FOUND] = 1
            return constant - found, bound, effort == QUICK or not bans
        size -= 1
        profit[culprit], weight[culprit], source[culprit] = profit[size], weight[size], source[size]
    return cutoff, bound, False


@inner
def _culprit(ints: Ints, sides: Floats, size: int, work: Floats, marks: Ints, notes: Floats) -> int:
    """The index of a taken item that violates another row, or -1 if all hold. Of two in conflict it
    is the less profitable, and in an overfull row the one with the least profit per weight."""
    count, row_count, words = ints[SIZE], ints[ROW_COUNT], ints[WORDS]
    start, weights = ints[HEADER + 2 * count :], sides[3 * row_count :]
    rows, profit, source = start[count + 1 :], work[:count], marks[count:]
    conflicts, chosen, load = rows[start[count] :], marks[2 * count :], work[2 * count :]
    load[:row_count], members = 0.0, 0
    for at in range(size):
        chosen[members] = at
        members += marks[at]
    notes[SPENT] += 10 * size + members * members * (words > 0)
    for one in chosen[:members]:
        item = source[one]
        for other in chosen[: members if words else 0]:
            if has_bit(conflicts[item * words :], source[other]):
                return one if profit[one] < profit[other] else other
        for entry in range(start[item], start[item + 1]):
            load[rows[entry]] += weights[entry]
    culprit, worst = -1, -1.0
    for one in chosen[:members]:
        for entry in range(start[source[one]], start[source[one] + 1]):
            row = rows[entry]
            full = load[row] > sides[row_count + row] + sides[2 * row_count + row]
            if full and weights[entry] / profit[one] > worst:
                culprit, worst = one, weights[entry] / profit[one]
    return culprit
