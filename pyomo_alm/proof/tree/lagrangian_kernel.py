"""The compiled part of `lagrangian.py`.

A block's kernel takes no bounds, so a variable is fixed by a big-M cost. The bound is valid for any
size of that cost.
"""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from ...alm.penalty import priced_side
from ...compiling.decorators import Flags, Floats, Floats2D, Int32s, Ints, inner, kernel
from ...compiling.references import refer
from ...oracles.base import PROOF
from ...oracles.batch import ADDRESS, INTS, REALS, VARIABLES, Tables
from ...oracles.kernel import FOUND, MOST_STEPS, SPENT, call_at

FREE = -1
# The entries of `goal`: the bound that prunes a node, the best solution's cost, the least bound of
# the pruned nodes, the count of nodes, and whether a sweep ran out of steps.
CUTOFF, BEST, FLOOR, NODES, TOO_SLOW = range(5)
_LOWER, _UPPER, _TOLERANCE = range(3)
_SUBGRADIENT_STEPS = 60  # in one round
_PATIENCE = 6  # steps without a better bound before the step length shrinks
_FIRST_LENGTH = 1.0  # as a multiple of Polyak's step
_SHRINK = 0.6  # factor on the step length
_DEFLECTION = 0.7  # the weight of the previous direction in the next
_ROUNDS = 4  # of steps and probing at a node, while that fixes variables against the mean point
_AVERAGING = 0.1  # the least weight of a new point in the mean
_SWITCH_PRIORITY = 30.0  # factor on the branching score of a binary that opens a block
_PROBING_GAP = 2.0  # in mean priced costs of the variables in use; beyond it, probe only switches


class Links(NamedTuple):
    start: Ints  # the linking rows, as CSR
    variable: Int32s
    weight: Floats
    sides: Floats2D
    kind: Int32s  # by variable
    dispensable: Flags
    switch: Flags
    constant: float


class Stack(NamedTuple):
    state: Annotated[Ints, 2, np.int8]
    prices: Floats2D
    bound: Floats


class Memory(NamedTuple):
    live: Int32s  # the variables that are not fixed to zero, by kind
    first: Int32s
    costs: Floats  # by variable
    x: Floats
    mean: Floats
    rise: Floats  # of the bound, if the variable takes its other value
    other: Floats
    big_m: Floats  # by kind: the cost that fixes a variable, and the kernel's bound with it
    least: Floats
    trial: Floats  # by row
    activity: Floats
    direction: Floats


def new_node_memory(size: int, row_count: int, kinds: int) -> Memory:
    return Memory(
        live=np.empty(size, np.int32),
        first=np.empty(kinds + 1, np.int32),
        costs=np.zeros(size),
        x=np.zeros(size),
        mean=np.zeros(size),
        rise=np.zeros(size),
        other=np.zeros(size),
        big_m=np.zeros(kinds),
        least=np.zeros(kinds),
        trial=np.zeros(row_count),
        activity=np.zeros(row_count),
        direction=np.zeros(row_count),
    )


@kernel
def search_down(
    tables: Tables,
    links: Links,
    stack: Stack,
    top: int,
    goal: Floats,
    point: Floats,
    memory: Memory,
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> int:
    """Search for a limited number of steps, or until `point` is a better solution. Return the
    number of nodes on the stack."""
    tables, links, memory = refer(tables), refer(links), refer(memory)
    notes[SPENT], best, scratch = 0, goal[BEST], (work, marks, notes)
    while 0 < top < len(stack.bound) - 1 and notes[SPENT] < MOST_STEPS / 2:
        state, prices, bound = stack.state[top - 1], stack.prices[top - 1], stack.bound[top - 1]
        notes[SPENT] += 3 * len(state)
        for _ in range(_ROUNDS):
            if bound >= goal[CUTOFF]:
                break
            if not _propagate(links, state):
                bound = np.inf
                break
            _prepare(tables, state, prices, goal[CUTOFF] - bound, memory)
            value = _ascend(tables, links, state, prices, goal, point, memory, scratch)
            bound = stack.bound[top - 1] = max(bound, value)
            if goal[BEST] < best or goal[TOO_SLOW]:
                return top
            if bound < goal[CUTOFF]:
                gap = goal[CUTOFF] - value
                _probe(tables, links, state, gap, memory, scratch)
                rise, lost = _fix(links, state, gap, memory)
                bound = max(bound, value + min(rise, gap))
                goal[FLOOR] = min(goal[FLOOR], goal[CUTOFF])
                bound = bound if rise < gap else max(bound, goal[CUTOFF])
                if lost < 1 or notes[SPENT] > 2 * MOST_STEPS:
                    break
        goal[NODES] += 1
        variable = _choose(tables, links, state, prices, memory) if bound < goal[CUTOFF] else -1
        if variable >= 0:
            for at in range(len(state)):
                stack.state[top, at] = state[at]
            for row in range(len(prices)):
                stack.prices[top, row] = prices[row]
            first = 1 if memory.mean[variable] >= 0.5 else 0
            stack.state[top, variable], state[variable] = first, 1 - first
            stack.bound[top] = stack.bound[top - 1] = bound
            top += 1
        elif bound < goal[CUTOFF] and not _prepared_for(memory):
            stack.bound[top - 1] = bound  # the last variables have only just been fixed
        else:
            goal[FLOOR], top = min(goal[FLOOR], bound), top - 1
    return top


@inner
def _prepared_for(memory: Memory) -> bool:
    """Whether the last sweeps were for these fixings, all variables being fixed."""
    probed = 0
    for variable in memory.live[: memory.first[-1]]:
        probed += memory.rise[variable] >= 0
    return not probed


@inner
def _propagate(links: Links, state: Ints) -> bool:
    """Fix what single linking rows force. False if one cannot hold."""
    changed = True
    while changed:
        changed = False
        for row in range(len(links.sides)):
            under = links.sides[row, _UPPER] + 2 * links.sides[row, _TOLERANCE]
            over = 2 * links.sides[row, _TOLERANCE] - links.sides[row, _LOWER]
            largest = 0.0
            for at in range(links.start[row], links.start[row + 1]):
                value, weight = state[links.variable[at]], links.weight[at]
                if value == 1:
                    under, over = under - weight, over + weight
                elif value == FREE:
                    under, over = under - min(weight, 0), over + max(weight, 0)
                    largest = max(largest, abs(weight))
            if min(under, over) < 0:
                return False
            for at in range(links.start[row], links.start[row + 1] * (largest > min(under, over))):
                variable, weight = links.variable[at], links.weight[at]
                if state[variable] == FREE and abs(weight) > min(under, over):
                    state[variable], changed = (weight > 0) != (abs(weight) > under), True
    return True


@inner
def _prepare(tables: Tables, state: Ints, prices: Floats, gap: float, memory: Memory) -> None:
    count = 0
    for kind in range(len(memory.big_m)):
        first, last, size = tables.kinds[kind, VARIABLES], tables.kinds[kind + 1, VARIABLES], 0.0
        memory.first[kind] = count
        for variable in range(first, last):
            memory.x[variable], memory.rise[variable] = 0.0, -1.0
            if state[variable]:
                memory.live[count], count = variable, count + 1
                size += abs(tables.cost[variable])
                for at in range(tables.start[variable], tables.start[variable + 1]):
                    size += abs(tables.weight[at] * prices[tables.row[at]])
        memory.big_m[kind] = 4 * size + 2 * min(gap, 1e3 * size + 1) + 1e-3
        memory.costs[first:last], memory.least[kind] = memory.big_m[kind], np.nan
    memory.first[-1] = count


@inner
def _solve(
    tables: Tables,
    kind: int,
    costs: Floats,
    cutoff: float,
    x: Floats,
    scratch: tuple[Floats, Ints, Floats],
) -> float:
    (work, marks, notes), kinds = scratch, tables.kinds
    first, last = kinds[kind, VARIABLES], kinds[kind + 1, VARIABLES]
    ints = tables.ints[kinds[kind, INTS] : kinds[kind + 1, INTS]]
    reals = tables.reals[kinds[kind, REALS] : kinds[kind + 1, REALS]]
    notes[FOUND], notes[SPENT] = 0, notes[SPENT] + 100 + len(ints)
    priced, point = costs[first:last], x[first:last]
    return call_at(
        kinds[kind, ADDRESS], ints, reals, priced, cutoff, PROOF, point, work, marks, notes
    )


@inner
def _sweep(
    tables: Tables,
    state: Ints,
    prices: Floats,
    memory: Memory,
    scratch: tuple[Floats, Ints, Floats],
) -> tuple[float, float]:
    """The blocks' bound at these prices, and the cost of their points: inf if one has none."""
    costs, x = memory.costs, memory.x
    activity, notes = memory.activity, scratch[2]
    total, cost, activity[:] = 0.0, 0.0, 0.0
    for kind in range(len(memory.big_m)):
        live, ones, worst = memory.live[memory.first[kind] : memory.first[kind + 1]], 0, 0.0
        for variable in live:
            value = tables.cost[variable]
            for at in range(
                np.uint32(tables.start[variable]), np.uint32(tables.start[variable + 1])
            ):
                value += tables.weight[at] * prices[np.uint32(tables.row[at])]
            ones, worst = ones + (state[variable] == 1), worst + abs(value)
            costs[variable] = value - memory.big_m[kind] * (state[variable] == 1)
        if len(live) or memory.least[kind] != memory.least[kind]:
            memory.least[kind] = _solve(tables, kind, costs, np.inf, x, scratch)
            cost += 0.0 if notes[FOUND] else np.inf
        block_bound = memory.least[kind] + ones * memory.big_m[kind]
        if block_bound > worst + memory.big_m[kind] / 4:  # so no point keeps the fixings
            return np.inf, np.inf
        if notes[SPENT] > 6 * MOST_STEPS:
            return -np.inf, np.inf
        total += block_bound - 1e-14 * ones * memory.big_m[kind]
        for variable in live:
            if x[variable]:
                cost += tables.cost[variable]
                for at in range(tables.start[variable], tables.start[variable + 1]):
                    activity[tables.row[at]] += tables.weight[at]
    return total, cost


@inner
def _ascend(
    tables: Tables,
    links: Links,
    state: Ints,
    prices: Floats,
    goal: Floats,
    point: Floats,
    memory: Memory,
    scratch: tuple[Floats, Ints, Floats],
) -> float:
    """Deflected subgradient steps. Leave the best prices, and the blocks' points for those."""
    trial, direction, sides = memory.trial, memory.direction, links.sides
    best, length = -np.inf, _FIRST_LENGTH
    failures, last = 0, False
    direction[:] = 0.0
    for step in range(_SUBGRADIENT_STEPS + 1):
        last = last or step == _SUBGRADIENT_STEPS or scratch[2][SPENT] > 2 * MOST_STEPS
        for row in range(len(prices) if last or not step else 0):
            trial[row] = prices[row]
        value, cost = _sweep(tables, state, trial, memory, scratch)
        goal[TOO_SLOW] = value == -np.inf
        value = value + links.constant
        squares, feasible = 0.0, True
        for row in range(len(prices)):
            activity, lower, upper = memory.activity[row], sides[row, _LOWER], sides[row, _UPPER]
            side = priced_side(trial[row], activity, lower, upper)
            feasible &= max(lower - activity, activity - upper) <= sides[row, _TOLERANCE]
            value -= trial[row] * side + 1e-13 * abs(trial[row] * side)
            direction[row] = activity - side + _DEFLECTION * direction[row]
            squares += direction[row] ** 2
        if feasible and cost + links.constant < goal[BEST] - 1e-9 * abs(cost):
            goal[BEST], last = cost + links.constant, True
            for variable in range(len(point)):
                point[variable] = memory.x[variable]
        failures = 0 if value > best else failures + 1
        for row in range(len(prices) if value > best else 0):
            prices[row] = trial[row]
        best = max(best, value)
        if last or best >= goal[CUTOFF] or goal[TOO_SLOW]:
            return best if best >= goal[CUTOFF] else value
        for variable in memory.live[: memory.first[-1]]:
            weight = max(_AVERAGING, 1 / (1 + step))
            memory.mean[variable] += weight * (memory.x[variable] - memory.mean[variable])
        if failures == _PATIENCE:
            length, failures = length * _SHRINK, 0
        wanted = min(1.2 * (goal[CUTOFF] - best), 0.05 * abs(best) + 1e-3 * memory.big_m[0])
        aim = wanted + best - value
        rate, last = length * aim / max(squares, 1e-12), squares == 0
        for row in range(len(prices)):
            trial[row] += rate * direction[row]
            if sides[row, _UPPER if trial[row] > 0 else _LOWER] * np.sign(trial[row]) == np.inf:
                trial[row] = direction[row] = 0.0
    return best


@inner
def _probe(
    tables: Tables,
    links: Links,
    state: Ints,
    gap: float,
    memory: Memory,
    scratch: tuple[Floats, Ints, Floats],
) -> None:
    """For each free variable, by how much its block's bound rises with the other value."""
    costs, x, notes = memory.costs, memory.x, scratch[2]
    gains, taken = 0.0, 0
    for variable in memory.live[: memory.first[-1]]:
        if x[variable] and state[variable] == FREE and not links.switch[variable]:
            gains, taken = gains + abs(costs[variable]), taken + 1
    worthwhile = gap * taken <= _PROBING_GAP * gains
    for variable in memory.live[: memory.first[-1]]:
        if state[variable] != FREE:
            continue
        kind, cost = links.kind[variable], costs[variable]
        if links.dispensable[variable] and not x[variable] and cost > gap:
            memory.rise[variable] = cost
        elif notes[SPENT] > 4 * MOST_STEPS or not (worthwhile or links.switch[variable]):
            memory.rise[variable] = 0.0
        else:
            big_m, least = memory.big_m[kind], memory.least[kind]
            costs[variable], added = (cost + big_m, 0.0) if x[variable] else (cost - big_m, -big_m)
            cutoff = least + added + 1.5 * gap
            bound = _solve(tables, kind, costs, cutoff, memory.other, scratch)
            costs[variable] = cost
            memory.rise[variable] = max(bound - added - least - 1e-13 * big_m, 0.0)


@inner
def _fix(links: Links, state: Ints, gap: float, memory: Memory) -> tuple[float, float]:
    """Reduced-cost fixing. Return a rise of the bound that holds for every solution, and how much
    of the blocks' mean point the new fixings forbid."""
    x, rise = memory.x, memory.rise
    least_rise, lost = 0.0, 0.0
    for row in range(len(links.sides)):
        # In a choose-one row over distinct blocks, setting one variable clears all the others.
        first, last, upper = links.start[row], links.start[row + 1], links.sides[row, _UPPER]
        held, choice, previous = 0.0, 1 - 1e-9 <= upper < 1.5, -1
        for at in range(first, last):
            variable = links.variable[at]
            if state[variable]:
                choice &= (
                    state[variable] == FREE
                    and links.weight[at] == 1
                    and links.kind[variable] != previous
                )
                held, previous = held + rise[variable] * x[variable], links.kind[variable]
        least = np.inf if links.sides[row, _LOWER] > 0.5 else held
        for at in range(first, last * choice):
            variable = links.variable[at]
            if state[variable]:
                rise_if_one = held - rise[variable] if x[variable] else held + rise[variable]
                least = min(least, rise_if_one)
                if rise_if_one >= gap:
                    state[variable], lost = 0, lost + memory.mean[variable]
        least_rise = max(least_rise, least if choice else 0.0)
    for variable in memory.live[: memory.first[-1]]:
        if rise[variable] >= gap:
            if state[variable] == 0 and x[variable]:
                return np.inf, lost
            state[variable], lost = x[variable], lost + abs(memory.mean[variable] - x[variable])
    return least_rise, lost


@inner
def _choose(tables: Tables, links: Links, state: Ints, prices: Floats, memory: Memory) -> int:
    """The branching variable: the most fractional in the mean point, weighted by its costs."""
    chosen, most = -1, -1.0
    for variable in memory.live[: memory.first[-1]]:
        if state[variable] == FREE:
            impact = abs(tables.cost[variable]) + 1e-6 * memory.big_m[links.kind[variable]]
            for at in range(tables.start[variable], tables.start[variable + 1]):
                impact += abs(tables.weight[at] * prices[tables.row[at]])
            fractionality = min(memory.mean[variable], 1 - memory.mean[variable])
            score = (
                (fractionality + 1e-4)
                * impact
                * (_SWITCH_PRIORITY if links.switch[variable] and fractionality > 0.05 else 1.0)
            )
            if score > most:
                chosen, most = variable, score
    return chosen
