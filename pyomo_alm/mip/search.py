"""Depth-first branch and bound with pseudocosts, propagation and reduced cost fixing.

All its state is in arrays, so a search that has used up its steps goes on in the next call.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiling.decorators import Flags, Floats, Floats2D, Ints, inner, kernel
from ..compiling.references import refer
from ..model.tolerances import ROUNDING
from . import simplex
from .basis import ORDER, STEPS, Indices, Lp, reset, signed
from .compact import compact
from .simplex import CUT_OFF, FAILED, FAR, INFEASIBLE, OPTIMAL, PAUSED, safe_bound

# The entries of `Tree.counts`: the lengths of `path`, `trail` and `pending`; the nodes done, the
# leaves among them, and the leaves that were given up; and the steps when the present node began.
DEPTH, TRAIL, PENDING, NODES, LEAVES, LOST, BEGAN = range(7)
# The entries of `Tree.values`: the incumbent's cost; the least bound of the closed nodes, and of
# all nodes; and what the costs were divided by.
BEST, CLOSED, BOUND, UNIT = range(4)
# A node on the path: its branching column with its value there, whether the child being searched
# is the upper one and whether it is the second, the length of the trail, its LP's value and bound.
_COLUMN, _VALUE, _UP, _SECOND, _TRAIL, _OBJECTIVE, _BOUND = range(7)
NODE_FIELDS = 7

_INTEGRALITY = 1e-7  # a value this near an integer is branched on only if rounding it fails
_GAP = 1e-8  # the relative gain for which a node is still searched
_LEAST_GAIN = 1e-11  # and the absolute one, beside a largest cost of about 1
_MEMORY = 8.0  # a pseudocost is the mean of about so many gains, since costs change between solves
_LEAST_SCORE = 1e-7  # of one child in the product rule, so that the other still counts
_ROUND_UP_FROM = 0.3  # raising a variable decides more than lowering it, so dives lean that way
_STALLED = 2e8  # steps after which one LP is given up


class Tree(NamedTuple):
    integers: Indices
    integer: Flags  # by column
    rounding: Floats  # by column: the sign of a move that no row minds, or 0
    unit: Floats  # by column: one of the LP's units in the model's
    root_lower: Floats  # by variable
    root_upper: Floats
    allowed: Floats  # by row: by how much a point may miss it
    pending: Indices  # the rows to propagate
    queued: Flags  # by row; always set for one without integers
    trail: Floats2D  # the changed bounds: a column, and its bounds before
    path: Floats2D
    gain: Floats2D  # pseudocosts, by direction and column; the last column is for all
    trials: Floats2D
    point: Floats  # scratch
    best: Floats  # the incumbent, in the model's units
    relaxed: Floats  # the root's solution, likewise
    counts: Ints
    values: Floats


@kernel
def search(
    lp: Lp, tree: Tree, costs: Floats, start: Floats, leaves: int, steps: float, safe: bool
) -> bool:
    """Go on until the root and so many leaves are done, or for so many more steps. Return whether
    the search is over.

    Costs begin a new search, from the better of `start` and the last incumbent. Either array may
    be empty. Unless it is `safe`, the bounds are the simplex's own word.
    """
    if len(costs):
        _begin(refer(lp), refer(tree), costs, start)
    return _search(refer(lp), refer(tree), leaves, lp.counts[STEPS] + steps, safe)


@inner
def _begin(lp: Lp, tree: Tree, costs: Floats, start: Floats) -> None:
    compact()
    largest = 0.0
    for column in range(len(costs)):
        largest = max(largest, abs(costs[column] * tree.unit[column]))
    for column in range(len(costs)):
        lp.cost[column] = costs[column] * tree.unit[column] / (largest if largest else 1.0)
    for variable in range(len(lp.lower)):
        lp.lower[variable] = tree.root_lower[variable]
        lp.upper[variable] = tree.root_upper[variable]
    if tree.counts[LOST]:
        reset(lp)
    for count in (DEPTH, TRAIL, NODES, LEAVES, LOST):
        tree.counts[count] = 0
    tree.counts[BEGAN] = lp.counts[STEPS]
    tree.values[BEST] = tree.values[CLOSED] = np.inf
    tree.values[UNIT] = largest
    for row in range(len(tree.queued)):
        _enqueue(tree, row)
    for given in (tree.best, start):
        for column in range(len(given)):
            tree.point[column] = given[column] / tree.unit[column]
        if len(given):
            _offer(lp, tree, tree.point)
    simplex.refresh(lp)


@inner
def _search(lp: Lp, tree: Tree, leaves: int, steps: float, safe: bool) -> bool:
    compact()
    counts = tree.counts
    values = tree.values
    path = tree.path
    while counts[LEAVES] < leaves or not counts[NODES]:
        depth = counts[DEPTH]
        cutoff = _cutoff(tree)
        bound = path[depth - 1, _BOUND] if depth else -np.inf
        column = -1
        if _propagate(lp, tree):
            ending = simplex.solve(lp, cutoff, steps)
            if ending == PAUSED and lp.counts[STEPS] < counts[BEGAN] + _STALLED:
                break
            if ending == INFEASIBLE and (not safe or safe_bound(lp, False) > 0):
                bound = np.inf
            else:
                own = safe_bound(lp, True) if safe else lp.objective[0]
                bound = max(bound, own)
                if depth and ending != FAILED:
                    _learn(tree, path[depth - 1], lp.objective[0])
                if ending == OPTIMAL:
                    column = _branch(lp, tree)
                    if column >= 0:
                        _fix(lp, tree, lp.checked if safe else lp.reduced, cutoff - own, column)
                elif ending != CUT_OFF:
                    counts[LOST] += 1
        else:
            bound = np.inf
        counts[NODES] += 1
        counts[BEGAN] = lp.counts[STEPS]
        if column >= 0:
            node = path[depth]
            node[_COLUMN] = column
            node[_VALUE] = min(max(lp.value[column], lp.lower[column]), lp.upper[column] - 1e-6)
            node[_UP] = node[_VALUE] - np.floor(node[_VALUE]) > _ROUND_UP_FROM
            node[_SECOND] = 0
            node[_TRAIL] = counts[TRAIL]
            node[_OBJECTIVE] = lp.objective[0]
            node[_BOUND] = bound
            depth += 1
        else:
            counts[LEAVES] += 1
            values[CLOSED] = min(values[CLOSED], bound)
            cutoff = _cutoff(tree)
            while depth and (path[depth - 1, _SECOND] or path[depth - 1, _OBJECTIVE] >= cutoff):
                depth -= 1
                if not path[depth, _SECOND]:
                    values[CLOSED] = min(values[CLOSED], path[depth, _BOUND])
            if not depth:
                values[BOUND] = min(values[CLOSED], cutoff)
                return True
            path[depth - 1, _SECOND] = 1
            path[depth - 1, _UP] = 1 - path[depth - 1, _UP]
        counts[DEPTH] = depth
        _descend(lp, tree, path[depth - 1])
    bound = min(values[CLOSED], _cutoff(tree)) if counts[DEPTH] else -np.inf
    for level in range(counts[DEPTH]):
        if not path[level, _SECOND] or level == counts[DEPTH] - 1:
            bound = min(bound, path[level, _BOUND])
    values[BOUND] = bound
    return False


@inner
def _cutoff(tree: Tree) -> float:
    best = tree.values[BEST]
    return best - _GAP * abs(best) - _LEAST_GAIN if best < np.inf else best


@inner
def _descend(lp: Lp, tree: Tree, node: Floats) -> None:
    while tree.counts[TRAIL] > node[_TRAIL]:
        tree.counts[TRAIL] -= 1
        entry = tree.trail[tree.counts[TRAIL]]
        lp.lower[int(entry[0])] = entry[1]
        lp.upper[int(entry[0])] = entry[2]
    column = int(node[_COLUMN])
    if node[_UP]:
        _restrict(lp, tree, column, np.floor(node[_VALUE]) + 1, lp.upper[column])
    else:
        _restrict(lp, tree, column, lp.lower[column], np.floor(node[_VALUE]))


@inner
def _restrict(lp: Lp, tree: Tree, column: int, lower: float, upper: float) -> None:
    compact()
    entry = tree.trail[tree.counts[TRAIL]]
    entry[0] = column
    entry[1] = lp.lower[column]
    entry[2] = lp.upper[column]
    tree.counts[TRAIL] += 1
    lp.lower[column] = lower
    lp.upper[column] = upper
    for at in range(lp.column_start[column], lp.column_start[column + 1]):
        _enqueue(tree, lp.column_row[at] - len(tree.integer))


@inner
def _enqueue(tree: Tree, row: int) -> None:
    if not tree.queued[row]:
        tree.queued[row] = True
        tree.pending[tree.counts[PENDING]] = row
        tree.counts[PENDING] += 1


@inner
def _may_deduce(tree: Tree) -> bool:
    """Deductions are optional; the trail's last entries are kept for branching."""
    return tree.counts[TRAIL] + len(tree.path) + 1 < len(tree.trail)


@inner
def _propagate(lp: Lp, tree: Tree) -> bool:
    """Tighten the integers' bounds by the pending rows. False if some row cannot hold."""
    compact()
    lower = lp.lower
    upper = lp.upper
    columns = lp.row_column
    entries = lp.row_entry
    holds = True
    while tree.counts[PENDING]:
        tree.counts[PENDING] -= 1
        row = tree.pending[tree.counts[PENDING]]
        tree.queued[row] = False
        if not holds:
            continue
        logical = len(tree.integer) + row
        # How far the activity may rise above its least, and fall below its most.
        rise = upper[logical] + lp.tolerance[logical]
        fall = lp.tolerance[logical] - lower[logical]
        widest = 0.0
        for at in range(lp.row_start[row], lp.row_start[row + 1]):
            one = entries[at] * lower[columns[at]]
            other = entries[at] * upper[columns[at]]
            least = one if one < other else other
            most = other if one < other else one
            rise -= least - ROUNDING * abs(least)
            fall += most + ROUNDING * abs(most)
            widest = most - least if most - least > widest else widest
        lp.counts[STEPS] += 15 + 2 * signed(lp.row_start[row + 1] - lp.row_start[row])
        holds = not (rise < 0 or fall < 0)
        if holds and min(rise, fall) < widest:
            for at in range(lp.row_start[row], lp.row_start[row + 1]):
                column = signed(columns[at])
                low = lower[column]
                high = upper[column]
                entry = abs(entries[at])
                if min(rise, fall) < entry * (high - low) and tree.integer[column]:
                    up = np.floor((rise if entries[at] > 0 else fall) / entry + 1e-9)
                    down = np.floor((fall if entries[at] > 0 else rise) / entry + 1e-9)
                    holds &= up + down >= high - low
                    if holds and min(up, down) < high - low < FAR and _may_deduce(tree):
                        _restrict(lp, tree, column, max(low, high - down), min(high, low + up))
    return holds


@inner
def _learn(tree: Tree, node: Floats, objective: float) -> None:
    compact()
    up = int(node[_UP])
    distance = abs(np.floor(node[_VALUE]) + up - node[_VALUE])
    gain = max(objective - node[_OBJECTIVE], 0.0) / max(distance, 1e-3)
    for column in (int(node[_COLUMN]), len(tree.integer)):
        tree.trials[up, column] += 1
        memory = _MEMORY if column < len(tree.integer) else _MEMORY**2
        share = 1 / min(tree.trials[up, column], memory)
        tree.gain[up, column] += share * (gain - tree.gain[up, column])


@inner
def _branch(lp: Lp, tree: Tree) -> int:
    """The column to branch on, by the product rule. -1 if the node is done with."""
    compact()
    size = len(tree.integer)
    for column in range(0 if tree.counts[DEPTH] else size):
        tree.relaxed[column] = lp.value[column] * tree.unit[column]
    chosen = -1
    nearly = -1
    most = 0.0
    rounded = lp.objective[0]  # the cost after simple rounding
    for at in range(lp.counts[ORDER]):
        column = lp.columns[at]
        if column < size and tree.integer[column] and lp.lower[column] < lp.upper[column]:
            part = lp.value[column] - np.floor(lp.value[column])
            if min(part, 1 - part) > _INTEGRALITY:
                down = tree.gain[0, column if tree.trials[0, column] else size]
                up = tree.gain[1, column if tree.trials[1, column] else size]
                score = (down + _LEAST_SCORE) * part * (up + _LEAST_SCORE) * (1 - part)
                way = tree.rounding[column]
                rounded += lp.cost[column] * ((way > 0) - part) if way else np.inf
                if score > most:
                    chosen = column
                    most = score
            elif part != 0:
                nearly = column
    if chosen < 0 or rounded < _cutoff(tree):
        feasible = _offer(lp, tree, lp.value)
        if feasible and chosen < 0:
            return -1
    if chosen < 0:
        chosen = nearly
    if chosen < 0 or tree.counts[DEPTH] == len(tree.path):
        tree.counts[LOST] += 1
        return -1
    return chosen


@inner
def _fix(lp: Lp, tree: Tree, reduced: Floats, gap: float, branching_column: int) -> None:
    """Reduced cost fixing."""
    for at in range(len(tree.integers)):
        column = signed(tree.integers[at])
        lower = lp.lower[column]
        upper = lp.upper[column]
        cost = reduced[column]
        costly = abs(cost) * (upper - lower) > gap > 0
        if costly and column != branching_column and upper - lower < FAR and _may_deduce(tree):
            reach = np.floor(gap / abs(cost) + 1e-9)
            if cost > 0:
                _restrict(lp, tree, column, lower, lower + reach)
            else:
                _restrict(lp, tree, column, upper - reach, upper)


@inner
def _offer(lp: Lp, tree: Tree, values: Floats) -> bool:
    """Whether the point is feasible once it is rounded. If it is also the best, it is kept."""
    compact()
    size = len(tree.integer)
    point = tree.point
    cost = 0.0
    for column in range(size):
        value = values[column]
        if tree.integer[column]:
            value = np.rint(value + (0.5 - 2 * _INTEGRALITY) * tree.rounding[column])
        if abs(value) > FAR / 2:  # the LP is unbounded, or the point is beyond our precision
            return False
        point[column] = min(max(value, tree.root_lower[column]), tree.root_upper[column])
        cost += lp.cost[column] * point[column]
    lp.counts[STEPS] += 3 * size + 2 * len(lp.row_entry)
    for row in range(len(tree.allowed)):
        total = simplex.activity(lp, row, point)
        excess = max(tree.root_lower[size + row] - total, total - tree.root_upper[size + row])
        if not excess <= tree.allowed[row]:
            return False
    if cost < tree.values[BEST]:
        tree.values[BEST] = cost
        for column in range(size):
            tree.best[column] = point[column] * tree.unit[column] + 0.0
    return True
