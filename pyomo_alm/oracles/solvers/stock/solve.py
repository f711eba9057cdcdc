"""The kernel: for each state, the least cost as a piecewise-linear function of the level.

`ints` holds a head for each mode, the variable of each entry, and the number of modes. A head
has the states before and after, and where three runs of entries begin and end: the switches with
the amounts in no balance, the flows, and the carried amounts. `reals` holds the entries' numbers,
then the limit that stands for none, and how far the level may drift for the bound.

As in a simplex basis, at most one amount of a run is between its limits: the *basic* one.
"""

from __future__ import annotations

import numpy as np

from ....compiling.decorators import Floats, Int32s, block_kernel, inner
from ...kernel import FOUND, MOST_STEPS, SPENT
from .pieces import BASE, FIRST, GROWTH, LAST, PIECE, SLOPE, add_flow, append, lower_envelope

BEFORE, AFTER, OFF_BALANCE, FLOWS, CARRIED, END, HEAD = range(7)
# An entry: its limits in grid steps, the steps per unit of its variable, and the variable's limits.
LEAST, MOST, STEPS, LOWER, UPPER, ENTRY = range(6)
NO_VARIABLE = -1  # an entry that is a constant

_CANCELLED = 1e-11  # a ray that pays less, relative to its costs, is rounding error
_STEPS_TO_WRITE = 3  # to write one number of a piece


@inner
def _best_value(reals: Floats, entry: int, cost: float) -> float:
    """The cheaper limit of a variable in no balance; if that is infinite, the value nearest 0."""
    lower, upper = reals[ENTRY * entry + LOWER], reals[ENTRY * entry + UPPER]
    best = upper if cost < 0 else lower
    return best if abs(best) < np.inf else min(max(0.0, lower), upper)


@inner
def _at_limit(reals: Floats, slopes: Floats, entry: int, basic: int) -> float:
    """Amounts cheaper than the basic one are at their upper limit, dearer ones at their lower."""
    cheaper = slopes[entry] < slopes[basic] or (slopes[entry] == slopes[basic] and entry < basic)
    return float(reals[ENTRY * entry + (MOST if cheaper else LEAST)])


@inner
def _basic_range(
    reals: Floats, slopes: Floats, begin: int, end: int, basic: int
) -> tuple[float, float, float]:
    """The least and greatest total of a run with this basic amount, and its cost's intercept."""
    rest = base = 0.0
    for entry in range(begin, end):
        if entry != basic:
            amount = _at_limit(reals, slopes, entry, basic)
            rest += amount
            base += (slopes[entry] - slopes[basic]) * amount
    return rest + reals[ENTRY * basic + LEAST], rest + reals[ENTRY * basic + MOST], base


@inner
def _ray_costs(reals: Floats, slopes: Floats, begin: int, end: int) -> tuple[float, float]:
    """What a step costs among the amounts that can rise without limit, and those that can fall."""
    up = down = np.inf
    for entry in range(begin, end):
        if reals[ENTRY * entry + MOST] == reals[-2]:
            up = min(up, slopes[entry] + _CANCELLED * abs(slopes[entry]))
        if reals[ENTRY * entry + LEAST] == -reals[-2]:
            down = min(down, _CANCELLED * abs(slopes[entry]) - slopes[entry])
    return up, down


@inner
def _has_improving_ray(heads: Int32s, reals: Floats, slopes: Floats, spare: Floats) -> bool:
    """Whether some ray lowers the cost. `spare` gets, by state, the unit cost of raising the level
    without limit, and that of lowering it."""
    for at in range(2 * heads[AFTER - HEAD] + 2):
        spare[at] = np.inf
    for mode in range(0, len(heads), HEAD):
        before, after = 2 * heads[mode + BEFORE], 2 * heads[mode + AFTER]
        for entry in range(heads[mode + OFF_BALANCE], heads[mode + FLOWS]):
            if (
                slopes[entry] * reals[ENTRY * entry + (UPPER if slopes[entry] < 0 else LOWER)]
                == -np.inf
            ):
                return True
        more, less = _ray_costs(reals, slopes, heads[mode + FLOWS], heads[mode + CARRIED])
        more, less = min(more, spare[before]), min(less, spare[before + 1])
        up, down = _ray_costs(reals, slopes, heads[mode + CARRIED], heads[mode + END])
        if more + less < 0 or up + down < 0:
            return True
        spare[after] = min(spare[after], more + up)
        spare[after + 1] = min(spare[after + 1], less + down)
    return False


@inner
def _off_balance_cost(heads: Int32s, reals: Floats, slopes: Floats, mode: int) -> float:
    cost = 0.0
    for entry in range(heads[mode + OFF_BALANCE], heads[mode + FLOWS]):
        cost += slopes[entry] * _best_value(reals, entry, slopes[entry])
    return cost


@inner
def _forward(
    heads: Int32s,
    reals: Floats,
    slopes: Floats,
    drift: float,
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
        shift, paid = 0.0, _off_balance_cost(heads, reals, slopes, mode)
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
        for basic in range(carried, last_carried):
            if top + GROWTH * (end - begin + best_end - best) > len(store):
                return -np.inf
            least, most, held = _basic_range(reals, slopes, carried, last_carried, basic)
            part = top
            for at in range(begin, end, PIECE):
                first = max(store[at + FIRST] + shift, least - drift)
                last = min(store[at + LAST] + shift, most + drift)
                if first <= last:
                    slope = store[at + SLOPE]
                    base = store[at + BASE] - slope * shift + paid + held
                    top = append(store, part, top, first, last, base, slope + slopes[basic])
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
    basic: int,
    total: float,
    x: Floats,
) -> None:
    """Share a total among some amounts."""
    basic_amount = (
        total - _basic_range(reals, slopes, begin, end, basic)[0] + reals[ENTRY * basic + LEAST]
    )
    for entry in range(begin, end):
        if variables[entry] != NO_VARIABLE:
            at = ENTRY * entry
            amount = basic_amount if entry == basic else _at_limit(reals, slopes, entry, basic)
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
        best = np.inf
        chosen = 0
        flowing = 0
        holding = 0
        source = 0.0
        while mode >= 0 and heads[mode + AFTER] >= state:
            flows, carried = heads[mode + FLOWS], heads[mode + CARRIED]
            end, before = heads[mode + END], heads[mode + BEFORE]
            paid, held = np.inf, 0
            for basic in range(carried, end if heads[mode + AFTER] == state else 0):
                least, most, base = _basic_range(reals, slopes, carried, end, basic)
                if least <= level <= most:
                    paid, held = base + slopes[basic] * level, basic
            paid += _off_balance_cost(heads, reals, slopes, mode)
            for basic in range(flows, carried if paid < np.inf else 0):
                least, most, base = _basic_range(reals, slopes, flows, carried, basic)
                for at in range(starts[before], starts[before + 1], PIECE):
                    first = max(store[at + FIRST], level - most)
                    last = min(store[at + LAST], level - least)
                    slope = store[at + SLOPE] - slopes[basic]
                    earlier = min(max(0.0 if slope == 0 else -slope * np.inf, first), last)
                    value = paid + base + store[at + BASE] + slopes[basic] * level + slope * earlier
                    if first <= last and value < best:
                        best = value
                        chosen = mode
                        flowing = basic
                        holding = held
                        source = earlier
            mode -= HEAD
        flows, carried = heads[chosen + FLOWS], heads[chosen + CARRIED]
        for entry in range(heads[chosen + OFF_BALANCE], flows):
            x[variables[entry]] = _best_value(reals, entry, slopes[entry])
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
    unbounded = _has_improving_ray(heads, reals, slopes, store)
    bound = _forward(heads, reals, slopes, 0.0, store, marks, notes)
    if -np.inf < bound < cutoff:
        _backward(heads, variables, reals, slopes, store, marks, x)
        notes[FOUND] = 1
    if reals[-1] and bound > -np.inf:
        bound = _forward(heads, reals, slopes, reals[-1], store, marks, notes)
    return -np.inf if unbounded and bound < np.inf else bound
