"""The knapsack kernel: dynamic programming over an expanding core, as in Pisinger's minknap.

Here items enter the core by reduced cost. Where few states are dominated and the weights are
integers, Bellman's table over the capacity takes over.
"""

from __future__ import annotations

import numpy as np

from ....compiling.decorators import Floats, Int32s, Ints, block_kernel, inner, sink
from ...base import QUICK
from ...kernel import FOUND, MOST_STEPS, SPENT

MOST_STATES = 8192  # undominated (weight, profit) states in one list
TRAIL_SIZE = 1 << 19  # entries that record the states' flipped items, two for each flip
_BITS_PER_WORD = 31  # decisions in one int32 of Bellman's table
QUICK_STEPS = 3e5  # of a quick solve; descent gains more from another sweep than from a proof


@block_kernel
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
    count, switch = ints[0], ints[1]
    variable_of, gated = ints[2 : 2 + count], ints[2 + count :]
    weights, multiple, base = reals[2:], reals[2 + count :], reals[2 + 2 * count :]
    profit, weight, taken = work[:count], work[count : 2 * count], marks[:count]
    source = marks[count : 2 * count]
    constant = 0.0
    for variable in range(len(costs)):
        if base[variable] != 0:
            constant += costs[variable] * base[variable]
    best = bound = cutoff
    most_steps = QUICK_STEPS if effort == QUICK else MOST_STEPS
    for is_open in range(2 if switch >= 0 else 1):
        capacity = reals[is_open]
        if capacity < 0:
            continue
        size = 0
        for item in range(count):
            gain = -costs[np.uint32(variable_of[item])] * multiple[item]
            profit[size], weight[size], source[size] = gain, weights[item], item
            size += (gain > 0) & (weights[item] <= capacity) & (is_open >= gated[item])
        start = constant + (costs[switch] if is_open else 0.0)
        found, most = best_items(
            *(profit[:size], weight[:size], capacity, start - best),
            *(taken, work[2 * count :], marks[2 * count :]),
            *(notes, most_steps),
        )
        bound = min(bound, start - most)
        if start - found < best:
            best, notes[FOUND] = start - found, 1
            for variable in range(len(costs)):
                x[variable] = base[variable]
            if is_open:
                x[switch] = 1
            for k in range(size):
                if taken[k]:
                    x[variable_of[source[k]]] += multiple[source[k]]
    return bound


@inner
def best_items(
    profit: Floats,
    weight: Floats,
    capacity: float,
    to_beat: float,
    taken: Ints,
    work: Floats,
    marks: Ints,
    notes: Floats,
    most_steps: float,
) -> tuple[float, float]:
    """Return the profit of `taken`, and a bound on any profit above `to_beat`.

    Start from the greedy solution. Flipping an item loses its reduced cost from the LP bound,
    so items join a dynamic program over undominated (weight, profit) states in order of that
    loss, until it exceeds the gap. Most items are never looked at twice.
    """
    size = len(profit)
    notes[SPENT] += 10 * size
    key, order = work[:size], marks[:size]
    for item in range(size):
        key[item] = profit[item] / weight[item]
        order[item], taken[item] = item, 0
    split, load = _break_item(order, key, weight, capacity)
    found = 0.0
    for at in range(split):
        found += profit[order[at]]
        taken[order[at]] = 1
    if split == size:
        return found, found
    critical = key[order[split]]
    relaxed = found + (capacity - load) * critical
    margin = 1e-13 * relaxed  # so that rounding does not keep tied states alive
    best = max(found, to_beat) + margin
    waiting = 0
    for item in range(size):
        order[waiting], key[waiting] = item, abs(profit[item] - critical * weight[item])
        waiting += key[waiting] < relaxed - best
    for at in range(waiting // 2 - 1, -1, -1):
        sink(order, key, at, waiting)
    # Where profits correlate with weights, few states are dominated, and a table is quicker.
    table_steps = _table_steps(weight, capacity)
    last_step = notes[SPENT] + min(most_steps, table_steps / 2)
    # Two lists of states, used in turn. A state's trail lists the items that it has flipped.
    loads, gains = work[size : size + 2 * MOST_STATES], work[size + 2 * MOST_STATES :]
    trails, flipped = marks[size : size + 2 * MOST_STATES], marks[size + 2 * MOST_STATES :]
    loads[0], gains[0], trails[0] = load, found, -1
    old = 0
    states = 1
    used = 0
    best_trail = -1
    exact = True
    while states and waiting:
        notes[SPENT] += 25 * states
        if notes[SPENT] > last_step:
            exact = False
            break
        item, waiting = order[0], waiting - 1
        order[0], key[0] = order[waiting], key[waiting]
        sink(order, key, 0, waiting)
        next_loss = key[0] if waiting else np.inf
        more_load = -weight[item] if taken[item] else weight[item]
        more_profit = -profit[item] if taken[item] else profit[item]
        new, kept, top = MOST_STATES - old, 0, -np.inf
        stay, move, end = old, old, old + states
        while stay < end or move < end:
            moves = stay == end or (move < end and loads[move] + more_load < loads[stay])
            if moves:
                load, gain, trail = loads[move] + more_load, gains[move] + more_profit, trails[move]
                move += 1
            else:
                load, gain, trail = loads[stay], gains[stay], trails[stay]
                stay += 1
            if gain <= top:
                continue
            top = gain
            improves = load <= capacity and gain > best
            if gain + (capacity - load) * critical - next_loss <= best and not improves:
                continue
            if used == TRAIL_SIZE or kept == MOST_STATES:
                exact = False
                break
            if moves:
                flipped[used], flipped[used + 1] = item, trail
                trail = used
                used += 2
            if improves:
                found, best, best_trail = gain, gain + margin, trail
            if kept and loads[new + kept - 1] == load:
                kept -= 1
            loads[new + kept], gains[new + kept], trails[new + kept] = load, gain, trail
            kept += 1
        old, states = new, kept
    if not exact and table_steps <= most_steps:
        notes[SPENT] += table_steps
        found = _by_table(profit, weight, int(capacity), taken, work, marks)
        return found, found + margin
    while best_trail >= 0:
        taken[flipped[best_trail]] ^= 1
        best_trail = flipped[best_trail + 1]
    return found, (found + margin if exact else relaxed)


@inner
def _table_steps(weight: Floats, capacity: float) -> float:
    usable = (capacity + 1) * (2 + len(weight) // _BITS_PER_WORD) < TRAIL_SIZE
    for item_weight in weight:
        usable &= item_weight == np.floor(item_weight)
    return len(weight) * (100 + capacity / 2) if usable else np.inf


@inner
def _by_table(
    profit: Floats, weight: Floats, capacity: int, taken: Ints, work: Floats, marks: Ints
) -> float:
    """Bellman's recursion over integer weights, with each item's decisions as one bit."""
    width = capacity + 1
    old, new = work[:width], work[width : 2 * width]
    old[:], marks[: width * (1 + len(profit) // _BITS_PER_WORD)] = 0.0, 0
    for item in range(len(profit)):
        size, gain, bit = int(weight[item]), profit[item], np.int32(1 << item % _BITS_PER_WORD)
        bits = marks[item // _BITS_PER_WORD * width + size : (item // _BITS_PER_WORD + 1) * width]
        _add_item(old[: width - size], old[size:], new[size:], bits, gain, bit)
        for load in range(size):
            new[load] = old[load]
        old, new = new, old
    for item in range(len(profit) - 1, -1, -1):
        taken[item] = marks[item // _BITS_PER_WORD * width + capacity] >> item % _BITS_PER_WORD & 1
        capacity -= int(weight[item]) * taken[item]
    return old[width - 1]


@inner
def _add_item(
    lighter: Floats, without: Floats, result: Floats, bits: Ints, gain: float, bit: np.int32
) -> None:
    """In two plain loops, which the compiler can vectorise."""
    for load in range(len(result)):
        value = lighter[load] + gain
        result[load] = value if value > without[load] else without[load]
    for load in range(len(result)):
        bits[load] |= bit * (result[load] != without[load])


@inner
def _break_item(order: Ints, ratio: Floats, weight: Floats, capacity: float) -> tuple[int, float]:
    """Quickselect: put first the items that greedy takes. Return their number and weight."""
    low, high, load = 0, len(order), 0.0
    while low < high:
        middle = (low + high) // 2
        order[middle], order[high - 1] = order[high - 1], order[middle]
        pivot, better, heavier = ratio[order[high - 1]], low, load
        for at in range(low, high - 1):
            item = order[at]
            # Ties go to either side in turn, or equal ratios would take quadratic time.
            ahead = (ratio[item] > pivot) | ((ratio[item] == pivot) & (at & 1 == 1))
            order[at], order[better] = order[better], item
            heavier += weight[item] * ahead
            better += ahead
        order[better], order[high - 1] = order[high - 1], order[better]
        if heavier > capacity:
            high = better
        elif heavier + weight[order[better]] > capacity:
            return better, heavier
        else:
            low, load = better + 1, heavier + weight[order[better]]
    return low, load
