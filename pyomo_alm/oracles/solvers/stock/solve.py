"""The kernel: for each state, the least cost as a piecewise-linear function of the level.

`ints` holds a head for each mode, the variable of each entry, and the number of modes. A head
has the states before and after, and where three runs of entries begin and end: the asides with
the switches, the flows, and the carried amounts. `reals` holds the entries' numbers, then the
limit that stands for none, and how far the level may stray for the bound.
"""

from __future__ import annotations

import numpy as np

from ....compiling.decorators import Floats, Int32s, block_kernel, inner
from ...kernel import FOUND, MOST_STEPS, SPENT
from .pieces import BASE, FIRST, GROWTH, LAST, PIECE, SLOPE, add_flow, append, lower_envelope

BEFORE, AFTER, ASIDES, FLOWS, CARRIED, END, HEAD = range(7)
# An entry's limits in steps of the level, the steps to one of its variable, and that one's limits.
LEAST, MOST, STEPS, LOWER, UPPER, ENTRY = range(6)
NO_VARIABLE = -1  # an entry that is a constant

_CANCELLED = 1e-11  # a ray that pays less, relative to its costs, is rounding error
_STEPS_TO_WRITE = 3  # what one number of a piece takes


@inner
def _aside(reals: Floats, entry: int, cost: float) -> float:
    """Its best value; where that is infinite, the one nearest zero."""
    lower, upper = reals[ENTRY * entry + LOWER], reals[ENTRY * entry + UPPER]
    best = upper if cost < 0 else lower
    return best if abs(best) < np.inf else min(max(0.0, lower), upper)


@inner
def _at_limit(reals: Floats, slopes: Floats, entry: int, loose: int) -> float:
    """While one amount is between its limits, cheaper ones are at their most, dearer at least."""
    cheaper = slopes[entry] < slopes[loose] or (slopes[entry] == slopes[loose] and entry < loose)
    return float(reals[ENTRY * entry + (MOST if cheaper else LEAST)])


@inner
def _stretch(
    reals: Floats, slopes: Floats, begin: int, end: int, loose: int
) -> tuple[float, float, float]:
    """The totals of some amounts at which this is the loose one, and their cost's line at zero."""
    rest = base = 0.0
    for entry in range(begin, end):
        if entry != loose:
            amount = _at_limit(reals, slopes, entry, loose)
            rest += amount
            base += (slopes[entry] - slopes[loose]) * amount
    return rest + reals[ENTRY * loose + LEAST], rest + reals[ENTRY * loose + MOST], base


@inner
def _open_costs(reals: Floats, slopes: Floats, begin: int, end: int) -> tuple[float, float]:
    """What a step costs among the amounts that can rise without limit, and those that can fall."""
    up = down = np.inf
    for entry in range(begin, end):
        if reals[ENTRY * entry + MOST] == reals[-2]:
            up = min(up, slopes[entry] + _CANCELLED * abs(slopes[entry]))
        if reals[ENTRY * entry + LEAST] == -reals[-2]:
            down = min(down, _CANCELLED * abs(slopes[entry]) - slopes[entry])
    return up, down


@inner
def _ray_pays(heads: Int32s, reals: Floats, slopes: Floats, spare: Floats) -> bool:
    """Keep for each state the cost of any amount more in stock, and of any amount less."""
    for at in range(2 * heads[AFTER - HEAD] + 2):
        spare[at] = np.inf
    for mode in range(0, len(heads), HEAD):
        before, after = 2 * heads[mode + BEFORE], 2 * heads[mode + AFTER]
        for entry in range(heads[mode + ASIDES], heads[mode + FLOWS]):
            if (
                slopes[entry] * reals[ENTRY * entry + (UPPER if slopes[entry] < 0 else LOWER)]
                == -np.inf
            ):
                return True
        more, less = _open_costs(reals, slopes, heads[mode + FLOWS], heads[mode + CARRIED])
        more, less = min(more, spare[before]), min(less, spare[before + 1])
        up, down = _open_costs(reals, slopes, heads[mode + CARRIED], heads[mode + END])
        if more + less < 0 or up + down < 0:
            return True
        spare[after] = min(spare[after], more + up)
        spare[after + 1] = min(spare[after + 1], less + down)
    return False


@inner
def _asides_cost(heads: Int32s, reals: Floats, slopes: Floats, mode: int) -> float:
    cost = 0.0
    for entry in range(heads[mode + ASIDES], heads[mode + FLOWS]):
        cost += slopes[entry] * _aside(reals, entry, slopes[entry])
    return cost


@inner
def _forward(
    heads: Int32s,
    reals: Floats,
    slopes: Floats,
    stray: float,
    store: Floats,
    starts: Int32s,
    notes: Floats,
) -> float:
    """Store each state's function, and return the least cost; -inf if room or time ran out."""
    kept = append(store, 0, 0, 0.0, 0.0, 0.0, 0.0)
    starts[0], starts[1] = 0, kept
    best, top, deadline = kept, kept, notes[SPENT] + MOST_STEPS
    for mode in range(0, len(heads), HEAD):
        before, after, best_end = heads[mode + BEFORE], heads[mode + AFTER], top
        begin, end = starts[before], starts[before + 1]
        shift, paid = 0.0, _asides_cost(heads, reals, slopes, mode)
        for entry in range(heads[mode + FLOWS], heads[mode + CARRIED]):
            least, most = reals[ENTRY * entry + LEAST], reals[ENTRY * entry + MOST]
            if least == most:
                shift, paid = shift + least, paid + slopes[entry] * least
            elif top + GROWTH * (end - begin) > len(store):
                return -np.inf
            else:
                begin, end = add_flow(store, begin, end, least, most, slopes[entry], top)
                top = end
        carried, last_carried = heads[mode + CARRIED], heads[mode + END]
        for loose in range(carried, last_carried):
            if top + GROWTH * (end - begin + best_end - best) > len(store):
                return -np.inf
            least, most, held = _stretch(reals, slopes, carried, last_carried, loose)
            part = top
            for at in range(begin, end, PIECE):
                first = max(store[at + FIRST] + shift, least - stray)
                last = min(store[at + LAST] + shift, most + stray)
                if first <= last:
                    slope = store[at + SLOPE]
                    base = store[at + BASE] - slope * shift + paid + held
                    top = append(store, part, top, first, last, base, slope + slopes[loose])
            best, best_end = top, lower_envelope(store, best, best_end, part, top, top)
            top = best_end
        notes[SPENT] += _STEPS_TO_WRITE * (top - kept + GROWTH)
        if notes[SPENT] > deadline:
            return -np.inf
        for at in range(best_end - best):
            store[kept + at] = store[best + at]
        best, top = kept, kept + best_end - best
        if mode + HEAD == len(heads) or heads[mode + HEAD + AFTER] != after:
            starts[after + 1] = best = kept = top
    value = np.inf
    for at in range(starts[heads[AFTER - HEAD]], kept, PIECE):
        slope = store[at + SLOPE]
        value = min(value, store[at + BASE] + slope * store[at + (LAST if slope < 0 else FIRST)])
    return value


@inner
def _write(
    variables: Int32s,
    reals: Floats,
    slopes: Floats,
    begin: int,
    end: int,
    loose: int,
    total: float,
    x: Floats,
) -> None:
    """Share a total among some amounts."""
    own = total - _stretch(reals, slopes, begin, end, loose)[0] + reals[ENTRY * loose + LEAST]
    for entry in range(begin, end):
        if variables[entry] != NO_VARIABLE:
            at = ENTRY * entry
            amount = own if entry == loose else _at_limit(reals, slopes, entry, loose)
            value = amount / reals[at + STEPS] + 0.0
            x[variables[entry]] = min(max(value, reals[at + LOWER]), reals[at + UPPER])


@inner
def _backward(
    heads: Int32s,
    variables: Int32s,
    reals: Floats,
    slopes: Floats,
    store: Floats,
    starts: Int32s,
    x: Floats,
) -> None:
    """From the last period back, find again the mode and the level before that were best."""
    state, level, mode = heads[AFTER - HEAD], 0.0, len(heads) - HEAD
    while state:
        best, chosen, flowing, holding, source = np.inf, 0, 0, 0, 0.0
        while mode >= 0 and heads[mode + AFTER] >= state:
            flows, carried = heads[mode + FLOWS], heads[mode + CARRIED]
            end, before = heads[mode + END], heads[mode + BEFORE]
            paid, held = np.inf, 0
            for loose in range(carried, end if heads[mode + AFTER] == state else 0):
                least, most, base = _stretch(reals, slopes, carried, end, loose)
                if least <= level <= most:
                    paid, held = base + slopes[loose] * level, loose
            paid += _asides_cost(heads, reals, slopes, mode)
            for loose in range(flows, carried if paid < np.inf else 0):
                least, most, base = _stretch(reals, slopes, flows, carried, loose)
                for at in range(starts[before], starts[before + 1], PIECE):
                    first = max(store[at + FIRST], level - most)
                    last = min(store[at + LAST], level - least)
                    slope = store[at + SLOPE] - slopes[loose]
                    earlier = min(max(0.0 if slope == 0 else -slope * np.inf, first), last)
                    value = paid + base + store[at + BASE] + slopes[loose] * level + slope * earlier
                    if first <= last and value < best:
                        best, chosen, flowing, holding, source = value, mode, loose, held, earlier
            mode -= HEAD
        flows, carried = heads[chosen + FLOWS], heads[chosen + CARRIED]
        for entry in range(heads[chosen + ASIDES], flows):
            x[variables[entry]] = _aside(reals, entry, slopes[entry])
        _write(variables, reals, slopes, flows, carried, flowing, level - source, x)
        _write(variables, reals, slopes, carried, heads[chosen + END], holding, level, x)
        state, level = heads[chosen + BEFORE], source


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
    heads, variables = ints[: HEAD * ints[-1]], ints[HEAD * ints[-1] : -1]
    slopes, store = work[: len(variables)], work[len(variables) :]
    for entry in range(len(variables)):
        cost = 0.0 if variables[entry] == NO_VARIABLE else costs[variables[entry]]
        slopes[entry] = cost / reals[ENTRY * entry + STEPS]
    unbounded = _ray_pays(heads, reals, slopes, store)
    bound = _forward(heads, reals, slopes, 0.0, store, marks, notes)
    if -np.inf < bound < cutoff:
        _backward(heads, variables, reals, slopes, store, marks, x)
        notes[FOUND] = 1
    if reals[-1] and bound > -np.inf:
        bound = _forward(heads, reals, slopes, reals[-1], store, marks, notes)
    return -np.inf if unbounded and bound < np.inf else bound
