"""The knapsack block: one inequality over integers, perhaps behind an "open" binary."""

from __future__ import annotations

import numpy as np

from ..compiled import Flags, Floats, Ints, inner
from ..model import LinearModel
from .base import Declined

STATES = 8192
TRAIL = 1 << 19


def recognise(model: LinearModel) -> tuple[Ints, Floats]:
    """Return the kernel's tables for a simplified block."""
    if not model.integer.all():
        raise Declined("is continuous", variable=int(model.integer.argmin()))
    row, switch, gated = _capacity_and_switch(model)
    weights, capacity = np.zeros(model.size), 0.0
    if row is not None:
        if np.isfinite(model.row_lower[row]) and np.isfinite(model.row_upper[row]):
            least, most = model.activity_range()
            if least[row] < model.row_lower[row] and most[row] > model.row_upper[row]:
                raise Declined("has two sides", row=row)
            sign = 1 if most[row] > model.row_upper[row] else -1
        else:
            sign = 1 if np.isfinite(model.row_upper[row]) else -1
        entries = slice(*model.matrix.indptr[row : row + 2])
        weights[model.matrix.indices[entries]] = sign * model.matrix.data[entries]
        capacity = model.row_upper[row] if sign > 0 else -model.row_lower[row]
        capacity += 1e-9 * min(1, np.abs(weights).max()) + 1e-14 * abs(capacity)  # decimal weights
    negative = (weights < 0).nonzero()[0]
    if switch < 0 and not len(negative) and (model.upper - model.lower == 1).all():
        ints = np.concatenate([[model.size, -1], np.arange(model.size), gated])  # the common case
        room = [capacity - weights @ model.lower] * 2
        return ints.astype(np.int32), np.concatenate(
            [room, weights, np.ones(model.size), model.lower]
        )
    if switch < 0 and len(negative) == 1 and model.binary[negative[0]]:
        switch = negative[0]
    for variable in np.flatnonzero(gated & (weights < 0))[:1]:
        raise Declined("is switched off but adds capacity", variable=variable)
    return _tables(model, weights, capacity, switch, gated)


def _capacity_and_switch(model: LinearModel) -> tuple[int | None, int, Flags]:
    """Find the one capacity row; all others must read x <= ub * open, for one binary `open`."""
    matrix, gated = model.matrix, np.zeros(model.size, dtype=bool)
    if model.height <= 1:
        return (0 if model.height else None), -1, gated
    switch = int(np.argmax(np.bincount(matrix.indices, minlength=model.size) * model.loosening))
    capacity_row = None
    for row in range(model.height):
        entries = slice(*matrix.indptr[row : row + 2])
        terms = dict(zip(matrix.indices[entries], matrix.data[entries], strict=True))
        opening = terms.pop(switch, 0.0)
        if len(terms) == 1 and opening and model.binary[switch]:
            ((item, weight),) = terms.items()
            sides = model.row_lower[row], model.row_upper[row]
            floor, ceiling = sorted(side / weight for side in sides)
            switches = ceiling == 0 and -opening / weight >= model.upper[item]
            if switches and floor == -np.inf and model.lower[item] == 0:
                gated[item] = True
                continue
        if capacity_row is not None:
            raise Declined("is a second capacity", row=row)
        capacity_row = row
    return capacity_row, switch, gated


def _tables(
    model: LinearModel, weights: Floats, capacity: float, switch: int, gated: Flags
) -> tuple[Ints, Floats]:
    """Start every variable at its lighter end, and split its range into 0/1 items."""
    opening = weights[switch] if switch >= 0 else 0.0
    base = np.where(weights < 0, model.upper, model.lower)
    span = model.upper - model.lower
    if switch >= 0:
        base[switch] = span[switch] = 0
    for variable in np.flatnonzero(~np.isfinite(base) | (np.isinf(span) & (weights == 0)))[:1]:
        raise Declined("is unbounded", variable=variable)
    closed = capacity - weights @ base
    room = max(closed, closed - opening, 0.0)
    heavy = weights != 0
    span[heavy] = np.minimum(span[heavy], np.floor(room / np.abs(weights[heavy])))
    variables, multiples, size = [np.zeros(0, dtype=int)], [np.zeros(0)], 1.0
    while span.any():
        left = np.flatnonzero(span)
        variables.append(left)
        multiples.append(np.minimum(span[left], size))
        span[left] -= multiples[-1]
        size *= 2
    item = np.concatenate(variables)
    multiple = np.concatenate(multiples) * np.where(weights[item] < 0, -1, 1)
    return (
        np.concatenate([[len(item), switch], item, gated[item]]).astype(np.int32),
        np.concatenate([[closed, closed - opening], weights[item] * multiple, multiple, base]),
    )


@inner
def solve(
    ints: Ints, reals: Floats, costs: Floats, cutoff: float, x: Floats, work: Floats, marks: Ints
) -> float:
    """Write the best point to x if it beats the cutoff. Return a bound, which is the lesser of
    the optimum and the cutoff unless memory ran out."""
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
        found, most = _pack(
            *(profit[:size], weight[:size], capacity, start - best),
            *(taken, work[2 * count :], marks[2 * count :]),
        )
        bound = min(bound, start - most)
        if start - found < best:
            best = start - found
            for variable in range(len(costs)):
                x[variable] = base[variable]
            if is_open:
                x[switch] = 1
            for k in range(size):
                if taken[k]:
                    x[variable_of[source[k]]] += multiple[source[k]]
    return bound


@inner
def _pack(
    profit: Floats,
    weight: Floats,
    capacity: float,
    to_beat: float,
    taken: Ints,
    work: Floats,
    marks: Ints,
) -> tuple[float, float]:
    """Return the profit of `taken`, and a bound on any profit above `to_beat`.

    Start from the greedy solution. Flipping an item loses its reduced cost from the LP bound,
    so items join a dynamic program over undominated (weight, profit) states in order of that
    loss, until it exceeds the gap. Most items are never looked at twice.
    """
    size = len(profit)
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
    best = max(found, to_beat) + 1e-12 * relaxed
    waiting = 0
    for item in range(size):
        order[waiting], key[waiting] = item, abs(profit[item] - critical * weight[item])
        waiting += key[waiting] < relaxed - best
    for at in range(waiting // 2 - 1, -1, -1):
        _sink(order, key, at, waiting)
    # Two lists of states, used in turn. A state's trail lists the items that it has flipped.
    loads, gains = work[size : size + 2 * STATES], work[size + 2 * STATES :]
    trails, flipped = marks[size : size + 2 * STATES], marks[size + 2 * STATES :]
    loads[0], gains[0], trails[0] = load, found, -1
    old, states, used, best_trail, exact = 0, 1, 0, -1, True
    while states and waiting:
        item, waiting = order[0], waiting - 1
        order[0], key[0] = order[waiting], key[waiting]
        _sink(order, key, 0, waiting)
        next_loss = key[0] if waiting else np.inf
        more_load = -weight[item] if taken[item] else weight[item]
        more_gain = -profit[item] if taken[item] else profit[item]
        new, kept, top = STATES - old, 0, -np.inf
        stay, move, end = old, old, old + states
        while stay < end or move < end:
            moves = stay == end or (move < end and loads[move] + more_load < loads[stay])
            if moves:
                load, gain, trail = loads[move] + more_load, gains[move] + more_gain, trails[move]
                move += 1
            else:
                load, gain, trail = loads[stay], gains[stay], trails[stay]
                stay += 1
            if gain <= top:
                continue
            top = gain
            record = load <= capacity and gain > best
            if gain + (capacity - load) * critical - next_loss <= best and not record:
                continue
            if used == TRAIL or kept == STATES:
                exact = False
                break
            if moves:
                flipped[used], flipped[used + 1] = item, trail
                trail = used
                used += 2
            if record:
                found, best, best_trail = gain, gain + 1e-12 * relaxed, trail
            if kept and loads[new + kept - 1] == load:
                kept -= 1
            loads[new + kept], gains[new + kept], trails[new + kept] = load, gain, trail
            kept += 1
        old, states = new, kept
    while best_trail >= 0:
        taken[flipped[best_trail]] ^= 1
        best_trail = flipped[best_trail + 1]
    return found, (found if exact else relaxed)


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


@inner
def _sink(items: Ints, keys: Floats, at: int, size: int) -> None:
    """Restore a heap with the least key on top."""
    item, key = items[at], keys[at]
    while 2 * at + 1 < size:
        below = 2 * at + 1
        below += below + 1 < size and keys[below + 1] < keys[below]
        if keys[below] >= key:
            break
        items[at], keys[at] = items[below], keys[below]
        at = below
    items[at], keys[at] = item, key


def forcing_costs(ints: Ints, reals: Floats, costs: Floats, optimum: float) -> Floats:
    """From the LP relaxation of the open knapsack, where each item has a reduced cost."""
    count, switch = ints[:2]
    item = ints[2 : 2 + count]
    weight, multiple, base = np.split(reals[2:], [count, 2 * count])
    gain = -costs[item] * multiple
    capacity = reals[:2].max()
    useful = np.flatnonzero((gain > 0) & (weight > 0))
    useful = useful[np.argsort(-gain[useful] / weight[useful])]
    split = np.searchsorted(np.cumsum(weight[useful]), capacity, side="right")
    critical = gain[useful[split]] / weight[useful[split]] if split < len(useful) else 0.0
    reduced = critical * weight - gain
    relaxed = costs @ base + np.minimum(reduced, 0).sum() - critical * capacity
    if switch >= 0:
        # With nothing packed while closed, any item pays for the opening.
        needs_opening = count and reals[0] < weight.min()
        relaxed += costs[switch] if needs_opening else min(costs[switch], 0)
    result = np.full(len(costs), np.inf)
    rise = np.where(multiple > 0, relaxed + np.maximum(reduced, 0) - optimum, 0)
    np.minimum.at(result, item, np.maximum(rise, 0))
    return np.where(np.isfinite(result), result, 0.0)
