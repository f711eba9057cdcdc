"""Depth-first branch and bound, with bound propagation and reduced cost fixing.

All rows are propagated. Bounds come from an LP over the long rows and from cliques of conflicts.
A search that is cut short serves as a diving heuristic.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiling.decorators import Floats, Ints, inner
from ....compiling.references import refer
from . import simplex
from .conflicts import Conflicts, clique_cover_loss, mask_neighbours, masked, violated_column
from .simplex import Lp

_INTEGRALITY = 1e-7  # a value this near an integer is not branched on


class Tree(NamedTuple):
    integer: Ints
    least: Floats  # by row: the activities that the bounds allow
    most: Floats
    trail: Floats  # the changed bounds: a column, and its bounds before
    stack: Floats  # by depth, with the fields below
    best: Floats  # the best point
    counts: Ints  # the length of the trail, and the steps taken


# A node: its branching column, the last value of the down branch, the length of the trail, its
# bound, and whether its second child has been entered.
_COLUMN, _SPLIT, _TRAIL, _BOUND, _SECOND = range(5)


@inner
def search(
    lp: Lp, graph: Conflicts, tree: Tree, cutoff: float, gap: float, steps: float, most_steps: float
) -> tuple[float, float]:
    """Return the value of `tree.best`, or the cutoff; and a bound.

    It stops after `steps`, or after `most_steps` while it has neither a point nor a cutoff.
    """
    return _search(refer(lp), refer(graph), refer(tree), cutoff, gap, steps, most_steps)


@inner
def _search(
    lp: Lp, graph: Conflicts, tree: Tree, cutoff: float, gap: float, steps: float, most_steps: float
) -> tuple[float, float]:
    best = cutoff
    proven = np.inf
    depth = 0
    stack = tree.stack
    size, row_count = len(lp.cost), len(lp.basis)
    while True:
        bound = np.inf
        column = -1
        split = 0.0
        pivots = lp.pivots[1]
        if _propagate(lp, graph, tree):
            relaxed, solved = simplex.solve(lp)
            bound = _with_cliques(lp, graph, tree, relaxed, best - gap)
            if bound < best - gap:
                column, split = _branch(lp, graph, tree, solved)
            if column >= 0:
                _fix_by_reduced_cost(lp, tree, best - gap - relaxed, column)
            elif bound < best - gap and solved and _feasible(lp, graph, tree):
                best = _update_incumbent(lp, tree, best)
        pivots = lp.pivots[1] - pivots
        tree.counts[1] += (
            50 + 6 * lp.start[size] + (1 + pivots) * (size + row_count) * (8 + row_count // 3)
        )
        if column >= 0 and depth < len(stack):
            stack[depth, _COLUMN], stack[depth, _SPLIT] = column, split
            stack[depth, _TRAIL] = tree.counts[0]
            stack[depth, _BOUND] = bound
            stack[depth, _SECOND] = 0
            depth += 1
        else:
            proven = min(proven, bound)
            while depth and (stack[depth - 1, _SECOND] or stack[depth - 1, _BOUND] >= best - gap):
                depth -= 1
            if not depth:
                return best, min(proven, best - gap)
            stack[depth - 1, _SECOND] = 1
        if tree.counts[1] > (steps if best < np.inf else most_steps):
            for level in range(depth):
                if not stack[level, _SECOND] or level == depth - 1:
                    proven = min(proven, stack[level, _BOUND])
            return best, min(proven, best - gap)
        _descend(lp, tree, stack[depth - 1])


@inner
def _descend(lp: Lp, tree: Tree, node: Floats) -> None:
    """Go to a child of the node: first up, since that fills the block soonest."""
    while tree.counts[0] > node[_TRAIL]:
        tree.counts[0] -= 1
        entry = tree.trail[tree.counts[0]]
        lp.lower[int(entry[0])], lp.upper[int(entry[0])] = entry[1], entry[2]
    column = int(node[_COLUMN])
    if node[_SECOND]:
        _restrict(lp, tree, column, lp.lower[column], node[_SPLIT])
    else:
        _restrict(lp, tree, column, node[_SPLIT] + 1, lp.upper[column])


@inner
def _restrict(lp: Lp, tree: Tree, column: int, lower: float, upper: float) -> None:
    entry = tree.trail[tree.counts[0]]
    entry[0], entry[1], entry[2] = column, lp.lower[column], lp.upper[column]
    tree.counts[0] += 1
    lp.lower[column], lp.upper[column] = lower, upper


@inner
def _trail_has_room(tree: Tree) -> bool:
    """Deductions are optional; the trail's last entries are kept for branching."""
    return tree.counts[0] + len(tree.stack) + 1 < len(tree.trail)


@inner
def _propagate(lp: Lp, graph: Conflicts, tree: Tree) -> bool:
    """Tighten bounds by the conflicts and the rows. False if no point is left."""
    size = len(lp.cost)
    row_count = len(lp.basis)
    lower = lp.lower
    upper = lp.upper
    for _ in range(3):
        if len(graph.mask):
            mask_neighbours(graph, lower)
            for column in range(size):
                if upper[column] > 0 and masked(graph, column):
                    if lower[column] > 0:
                        return False
                    if _trail_has_room(tree):
                        _restrict(lp, tree, column, 0.0, 0.0)
        _activities(lp, tree, lower, upper)
        for row in range(len(tree.least)):
            # From here on: how far the activity may rise above its least, and fall below its most.
            tree.least[row] = upper[size + row] + lp.tolerance[row] - tree.least[row]
            tree.most[row] -= lower[size + row] - lp.tolerance[row]
            if min(tree.least[row], tree.most[row]) < 0:
                return False
        again = False
        for column in range(size):
            span = upper[column] - lower[column]
            rise = fall = span
            for at in range(lp.start[column], lp.start[column + 1] if span else 0):
                row, weight = lp.row[at], abs(lp.weight[at])
                if tree.integer[column] or row >= row_count:
                    slack = 0.0 if tree.integer[column] else lp.tolerance[row]
                    above, below = max(tree.least[row] - slack, 0), max(tree.most[row] - slack, 0)
                    if lp.weight[at] < 0:
                        above, below = below, above
                    rise = min(rise, above / weight) if above < weight * rise else rise
                    fall = min(fall, below / weight) if below < weight * fall else fall
            if min(rise, fall) < 0.999 * span and _trail_has_room(tree):
                if tree.integer[column]:
                    rise, fall = np.floor(rise), np.floor(fall)
                    if rise + fall < span:
                        return False
                low = min(upper[column] - fall, lower[column] + rise)
                _restrict(lp, tree, column, low, lower[column] + rise)
                again |= fall < span
        if not again:
            break
    return True


@inner
def _activities(lp: Lp, tree: Tree, lower: Floats, upper: Floats) -> None:
    tree.least[:], tree.most[:] = 0.0, 0.0
    for column in range(len(lp.cost)):
        for at in range(lp.start[column], lp.start[column + 1] if upper[column] else 0):
            low, high = lp.weight[at] * lower[column], lp.weight[at] * upper[column]
            tree.least[lp.row[at]] += min(low, high)
            tree.most[lp.row[at]] += max(low, high)


@inner
def _with_cliques(lp: Lp, graph: Conflicts, tree: Tree, relaxed: float, cutoff: float) -> float:
    """Conflicts can strengthen the LP's Lagrangian, and also the bound that ignores all rows."""
    if not len(graph.mask) or relaxed >= cutoff:
        return relaxed
    lost, steps = clique_cover_loss(graph, lp.reduced, lp.lower, lp.upper)
    tree.counts[1] += 2 * steps
    bound = relaxed + lost * (1 - 1e-13)
    if bound < cutoff and len(lp.basis):
        plain = clique_cover_loss(graph, lp.cost, lp.lower, lp.upper)[0] * (1 - 1e-13)
        for column in range(len(lp.cost)):
            plain += lp.cost[column] * (lp.lower if lp.cost[column] > 0 else lp.upper)[column]
        bound = max(bound, plain)
    return bound


@inner
def _fix_by_reduced_cost(lp: Lp, tree: Tree, gap: float, branching_column: int) -> None:
    for column in range(len(lp.cost)):
        lower, upper, reduced = lp.lower[column], lp.upper[column], lp.reduced[column]
        costly = tree.integer[column] and abs(reduced) * (upper - lower) > gap
        if costly and column != branching_column and _trail_has_room(tree):
            reach = np.floor(gap / abs(reduced))
            if reduced > 0:
                _restrict(lp, tree, column, lower, lower + reach)
            else:
                _restrict(lp, tree, column, upper - reach, upper)


@inner
def _branch(lp: Lp, graph: Conflicts, tree: Tree, solved: bool) -> tuple[int, float]:
    """A column and the last value of its lower branch; -1 if there is none to branch on."""
    size, value = len(lp.cost), lp.value
    conflicting = violated_column(graph, value, lp.lower) if solved and len(graph.mask) else -1
    if conflicting >= 0:
        return conflicting, 0.0
    chosen, most = -1, 0.0
    for row in range(len(lp.basis) if solved else 0):
        column = lp.basis[row]
        if column < size and tree.integer[column]:
            part = value[column] - np.floor(value[column])
            score = min(part, 1 - part)
            if score > _INTEGRALITY and score * (abs(lp.cost[column]) + 1e-9) > most:
                chosen, most = column, score * (abs(lp.cost[column]) + 1e-9)
    if chosen >= 0:
        return chosen, np.floor(value[chosen])
    # The LP's point is integral, so only a row outside the LP, or rounding, can cut it off.
    violated = _violated_row(lp, tree) if solved else -1
    for column in range(size if violated >= 0 or not solved else 0):
        if tree.integer[column] and lp.lower[column] < lp.upper[column]:
            involved = not solved
            for at in range(lp.start[column], lp.start[column + 1]):
                involved |= lp.row[at] == violated
            if involved and (chosen < 0 or lp.cost[column] > lp.cost[chosen]):
                chosen = column
    if chosen < 0:
        return -1, 0.0
    return chosen, min(max(np.floor(value[chosen]), lp.lower[chosen]), lp.upper[chosen] - 1)


@inner
def _violated_row(lp: Lp, tree: Tree) -> int:
    """Round the LP's point in place, and return a row that it violates, or -1."""
    size, value = len(lp.cost), lp.value
    for column in range(size):
        rounded = np.rint(value[column]) if tree.integer[column] else value[column]
        value[column] = min(max(rounded, lp.lower[column]), lp.upper[column])
    _activities(lp, tree, value, value)
    for row in range(len(tree.least)):
        excess = max(tree.least[row] - lp.upper[size + row], lp.lower[size + row] - tree.least[row])
        if excess > lp.tolerance[row]:
            return row
    return -1


@inner
def _feasible(lp: Lp, graph: Conflicts, tree: Tree) -> bool:
    if _violated_row(lp, tree) >= 0:
        return False
    mask_neighbours(graph, lp.value)
    conflict = False
    for column in range(len(lp.cost) if len(graph.mask) else 0):
        conflict |= lp.value[column] > 0 and masked(graph, column)
    return not conflict


@inner
def _update_incumbent(lp: Lp, tree: Tree, best: float) -> float:
    total = 0.0
    for column in range(len(lp.cost)):
        total += lp.cost[column] * lp.value[column]
    for column in range(len(lp.cost) if total < best else 0):
        tree.best[column] = lp.value[column]
    return min(total, best)
