"""Labelling for the ng-route relaxation (Baldacci, Mingozzi and Roberti), which gives bounds, and
heuristic labelling, which finds routes fast."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import (
    Floats,
    Floats3D,
    Int32s,
    Ints,
    Ints2D,
    inner,
    kernel,
    rise,
    sink,
)
from .charges import charge
from .graph import FLOOR, GAIN, LIMIT

_MOST_SETTLED_PER_NODE = 4096  # labels; exact labelling gives up its proof beyond this


@kernel
def label(
    first_arc: Ints,
    head: Ints,
    costs: Floats,
    charges: Floats3D,
    steps: Floats3D,
    start: Floats,
    resources: int,
    remembers: Ints2D,
    neighbours: Ints2D,
    exact: bool,
    work_limit: float,
    most_labels: int,
    wanted: int,
) -> tuple[Ints, Floats, bool]:
    """Return up to `wanted` cheap routes (arcs, padded with -1), their costs, and whether the
    first is proven cheapest.

    A walk may return to a node once it has passed one that does not remember it; `remembers`
    holds each node's ng-set as bits. Only the first `resources` are enforced. The heuristic
    drops a label whenever an earlier one at its node is cheaper.

    With one resource that never falls, labels settle in its order, and dominance is a lookup
    by the set of remembered nodes. Pass each node's `neighbours` for that, or no columns.
    """
    nodes, words = remembers.shape
    cost, level = np.empty(most_labels), np.empty((most_labels, resources))
    memory = np.empty((most_labels, words), np.int64)
    parent, via = np.empty(most_labels, np.int32), np.empty(most_labels, np.int32)
    heap, keys = np.empty(most_labels, np.int32), np.empty(most_labels)
    # The labels settled at each node, cheapest first.
    settled = np.empty(
        (nodes, _MOST_SETTLED_PER_NODE if exact and not neighbours.size else 1), np.int32
    )
    count, cheapest = np.zeros(nodes, np.int64), np.full(nodes, np.inf)
    tabled = neighbours.shape[1] > 0
    table = np.full((nodes, 1 << neighbours.shape[1]), np.inf)
    waiting_best = np.full((nodes, table.shape[1], 2), np.inf)  # a waiting label's cost and level
    best, best_end = np.full(wanted, np.inf), np.zeros((wanted, 2), np.int64)
    cost[0], parent[0], via[0] = 0.0, -1, -1
    heap[0], keys[0] = 0, 0.0
    memory[0] = 0
    for resource in range(resources):
        level[0, resource] = start[resource]
    labels, waiting = 1, 1
    work, proven = 0.0, exact
    while waiting:
        if work > work_limit or labels + first_arc[-1] > most_labels:
            proven = False
            break
        old, waiting = heap[0], waiting - 1
        heap[0], keys[0] = heap[waiting], keys[waiting]
        sink(heap, keys, 0, waiting)
        node = head[via[old]] if old else nodes - 2
        if tabled:
            subset = superset = _local_set(memory, old, neighbours, node)
            if cost[old] >= table[node, subset]:
                continue
            while superset < table.shape[1]:
                table[node, superset] = min(table[node, superset], cost[old])
                superset, work = (superset + 1) | subset, work + 0.3
        elif exact:
            place = _undominated_place(old, settled[node, : count[node]], cost, level, memory)
            work += count[node] * 0.5
            if place < 0:
                continue
            if count[node] == _MOST_SETTLED_PER_NODE:
                proven = False
                break
            for at in range(count[node], place, -1):
                settled[node, at] = settled[node, at - 1]
            settled[node, place] = old
            count[node] += 1
        elif cost[old] >= cheapest[node]:
            continue
        cheapest[node] = min(cheapest[node], cost[old])
        work += 3 * (first_arc[node + 1] - first_arc[node])
        for arc in range(first_arc[node], first_arc[node + 1]):
            after, value = head[arc], cost[old] + costs[arc]
            if memory[old, after >> 6] >> (after & 63) & 1:
                continue
            if value >= (table[after, 0] if exact else cheapest[after]):
                continue
            if not extend(level, old, labels, steps, arc, 0, resources):
                continue
            if charges.shape[1]:
                value += charge(charges, after, level[labels, 0])
            if after == nodes - 1:
                rank(value, old, arc, best, best_end)
                continue
            cost[labels], parent[labels], via[labels] = value, old, arc
            for word in range(words):
                memory[labels, word] = memory[old, word] & remembers[after, word]
            memory[labels, after >> 6] |= 1 << (after & 63)
            if tabled:
                subset = _local_set(memory, labels, neighbours, after)
                late = level[labels, 0] >= waiting_best[after, subset, 1]
                if value >= table[after, subset] or (
                    late and value >= waiting_best[after, subset, 0]
                ):
                    continue
                if value < waiting_best[after, subset, 0]:
                    waiting_best[after, subset, 0] = value
                    waiting_best[after, subset, 1] = level[labels, 0]
            elif exact and value >= cheapest[after]:
                rivals = settled[after, : count[after]]
                place = _undominated_place(labels, rivals, cost, level, memory)
                work += abs(place)
                if place < 0:
                    continue
            rise(heap, keys, waiting, labels, level[labels, 0])
            labels += 1
            waiting += 1
            work += 30
    return traced(best, best_end, parent, via), best, proven


@inner
def extend(
    level: Floats, old: int, new: int, steps: Floats, arc: int, first: int, end: int
) -> bool:
    """Carry a range of a label's resources along an arc. Return whether they keep their limits."""
    fits = True
    for resource in range(first, end):
        before = level[old, resource]
        fits &= before <= steps[arc, resource, LIMIT]
        level[new, resource] = max(before + steps[arc, resource, GAIN], steps[arc, resource, FLOOR])
    return fits


@inner
def _local_set(memory: Ints, label: int, neighbours: Ints, node: int) -> int:
    """Which of the node's neighbours the label remembers, as a small number."""
    result = 0
    for bit in range(neighbours.shape[1]):
        other = neighbours[node, bit]
        result |= (memory[label, other >> 6] >> (other & 63) & 1) << bit
    return result


@inner
def _undominated_place(new: int, rivals: Ints, cost: Floats, level: Floats, memory: Ints) -> int:
    """The label's place among `rivals`, by cost; if one dominates it, minus the number tested."""
    for place in range(len(rivals)):
        rival = rivals[place]
        if cost[rival] > cost[new]:
            return place
        dominates = True
        for word in range(memory.shape[1]):
            dominates &= memory[rival, word] & ~memory[new, word] == 0
        for resource in range(level.shape[1]):
            dominates &= level[rival, resource] <= level[new, resource]
        if dominates:
            return -1 - place
    return len(rivals)


@inner
def rank(value: float, last_label: int, arc: int, best: Floats, best_end: Ints) -> None:
    """Keep the cheapest routes, but only one for each last arc, so that they differ."""
    place = len(best) - 1
    if value >= best[place]:
        return
    for other in range(len(best)):
        if best[other] < np.inf and best_end[other, 1] == arc:
            if best[other] <= value:
                return
            place = other
    while place and best[place - 1] > value:
        best[place] = best[place - 1]
        best_end[place, 0], best_end[place, 1] = best_end[place - 1, 0], best_end[place - 1, 1]
        place -= 1
    best[place], best_end[place, 0], best_end[place, 1] = value, last_label, arc


@kernel
def traced(best: Floats, best_end: Ints2D, parent: Int32s, via: Int32s) -> Ints:
    """The arcs of the ranked routes, padded with -1, found by following the labels' parents."""
    lengths, found, longest = np.zeros(len(best), np.int64), 0, 0
    while found < len(best) and best[found] < np.inf:
        at = best_end[found, 0]
        while at >= 0:
            lengths[found] += 1
            at = parent[at]
        longest = max(longest, lengths[found])
        found += 1
    routes = np.full((found, longest), -1, np.int64)
    for route in range(found):
        at, arc = best_end[route, 0], best_end[route, 1]
        for place in range(lengths[route] - 1, -1, -1):
            routes[route, place] = arc
            arc, at = via[at], parent[at]
    return routes
