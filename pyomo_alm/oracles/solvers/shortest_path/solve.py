"""Shortest paths under nonnegative lengths, alone or within a few resource limits.

The methods are Dijkstra's algorithm, A* label setting, and Lagrangian relaxation of the limits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiling.decorators import Floats, Int32s, Ints, inner, rise, sink
from ....model.tolerances import ROUNDING
from ...kernel import MOST_STEPS, SPENT

_ARC_STEPS = 20  # for one arc in Dijkstra's algorithm
_LABEL_STEPS = 60  # for one label in the heap
_PRICING_ROUNDS = 24  # enough for a price on a limit to rise a millionfold and then home in
_PRICE_FACTOR = 4.0  # the first factor by which a violated limit's price rises
_FACTOR_DECAY = 0.8  # the factor is raised to this power after each path that fits


class Graph(NamedTuple):
    """Arcs go by rising tail. The last two nodes are the source and the sink."""

    first_out: Ints
    tail: Ints
    head: Ints
    first_in: Ints
    arc_in: Ints  # the arcs by rising head


class Limits(NamedTuple):
    strict: Floats  # for points
    lenient: Floats  # for bounds
    use: Floats  # by arc and limit
    least_use: Floats  # by node and limit: on the way from the source


class Tree(NamedTuple):
    distance: Floats
    via: Ints  # by node: the arc that leads to it
    heap: Ints
    keys: Floats


class Labels(NamedTuple):
    """Paths from some node to the sink."""

    length: Floats
    used: Floats  # by label and limit
    arc: Ints  # its first
    rest: Ints  # the label that it extends
    earlier: Ints  # the label that was settled before it at its node
    latest: Ints  # by node: the last that was settled


@inner
def dijkstra(graph: Graph, length: Floats, goal: int, tree: Tree, notes: Floats) -> None:
    """Grow the tree from the source until it reaches `goal`, or every node if that is -1."""
    distance = tree.distance
    via = tree.via
    heap = tree.heap
    keys = tree.keys
    first_out, head = graph.first_out, graph.head
    source, waiting = len(distance) - 2, 1
    distance[:] = np.inf
    distance[source], heap[0], keys[0] = 0.0, source, 0.0
    notes[SPENT] += _ARC_STEPS * len(head)
    while waiting and heap[0] != goal:
        node, reached, waiting = heap[0], keys[0], waiting - 1
        heap[0], keys[0] = heap[waiting], keys[waiting]
        sink(heap, keys, 0, waiting)
        for arc in range(first_out[node], first_out[node + 1] if reached == distance[node] else 0):
            value = reached + length[arc]
            if value < distance[head[arc]]:
                distance[head[arc]], via[head[arc]] = value, arc
                rise(heap, keys, waiting, head[arc], value)
                waiting += 1


@inner
def trace(graph: Graph, via: Int32s, path: Int32s) -> int:
    """Write the tree's arcs between source and sink to `path`, and return their number."""
    node, size = len(via) - 1, 0
    while node != len(via) - 2:
        path[size], node, size = via[node], graph.tail[via[node]], size + 1
    return size


@inner
def violates(limits: Limits, limit: int, path: Int32s) -> bool:
    used = 0.0
    for arc in path:
        used += limits.use[arc * len(limits.strict) + limit]
    return used > limits.strict[limit]


@inner
def set_labels(
    graph: Graph,
    limits: Limits,
    length: Floats,
    cutoff: float,
    tree: Tree,
    labels: Labels,
    path: Int32s,
    notes: Floats,
) -> tuple[float, int]:
    """Search back from the sink, best first, with the tree's distances as bounds on the rest.

    Return a bound, and the size of the best path within the limits: 0 if there is none below the
    cutoff, and -1 if labels or steps ran out. A label that returns to a node is dominated by its
    own beginning, so paths are simple.
    """
    distance, heap, keys = tree.distance, tree.heap, tree.keys
    count, source, used = len(limits.strict), len(distance) - 2, labels.used
    labels.latest[:], used[:count] = -1, 0.0
    labels.length[0], heap[0], keys[0] = 0.0, 0, distance[source + 1]
    made = 1
    waiting = 1
    bound = np.inf
    last_step = notes[SPENT] + MOST_STEPS
    while waiting:
        label, key, waiting = heap[0], keys[0], waiting - 1
        if key >= cutoff:
            return min(bound, key), 0
        heap[0], keys[0] = heap[waiting], keys[waiting]
        sink(heap, keys, 0, waiting)
        node = graph.tail[labels.arc[label]] if label else source + 1
        if _dominated(labels, count, label, node, notes):
            continue
        labels.earlier[label], labels.latest[node] = labels.latest[node], label
        if node == source:
            bound, size, fits = min(bound, key), 0, True
            for limit in range(count):
                fits &= used[label * count + limit] <= limits.strict[limit]
            while fits and label:
                path[size], label, size = labels.arc[label], labels.rest[label], size + 1
            if fits:
                return bound, size
        first, last = graph.first_in[node], graph.first_in[node + 1]
        if made + last - first > len(labels.arc) or notes[SPENT] > last_step:
            return min(bound, key), -1
        notes[SPENT] += _LABEL_STEPS * (last - first)
        for at in range(first, last):
            arc = graph.arc_in[at]
            tail = graph.tail[arc]
            fits = distance[tail] < np.inf
            for limit in range(count):
                use = used[label * count + limit] + limits.use[arc * count + limit]
                used[made * count + limit] = use
                fits &= use + limits.least_use[tail * count + limit] <= limits.lenient[limit]
            if fits and not _dominated(labels, count, made, tail, notes):
                labels.length[made] = labels.length[label] + length[arc]
                labels.arc[made], labels.rest[made] = arc, label
                rise(heap, keys, waiting, made, labels.length[made] + distance[tail])
                made, waiting = made + 1, waiting + 1
    return bound, 0


@inner
def _dominated(labels: Labels, count: int, label: int, node: int, notes: Floats) -> bool:
    """Those that were settled at the node are no longer than this one, so only uses matter."""
    other = labels.latest[node]
    while other >= 0:
        notes[SPENT] += 2 + count
        no_worse = True
        for limit in range(count):
            no_worse &= labels.used[other * count + limit] <= labels.used[label * count + limit]
        if no_worse or count == 1:  # with one limit, the latest label uses least
            return no_worse
        other = labels.earlier[other]
    return False


@inner
def price_limits(
    graph: Graph,
    limits: Limits,
    length: Floats,
    cutoff: float,
    tree: Tree,
    work: Floats,
    trial: Int32s,
    path: Int32s,
    notes: Floats,
) -> tuple[float, int]:
    """Lagrangian relaxation of the limits, keeping the best path that fits.

    Return the Lagrangian bound, and the size of that path, or 0 if none is below the cutoff.
    """
    count, goal = len(limits.strict), len(tree.distance) - 1
    prices, charged = work[:count], work[count:]
    scale = tree.distance[goal] if tree.distance[goal] > 0 else 1.0
    for limit in range(count):
        prices[limit] = scale / limits.lenient[limit] / _PRICE_FACTOR
    bound = -np.inf
    size = 0
    factor = _PRICE_FACTOR
    last_step = notes[SPENT] + MOST_STEPS
    for _ in range(_PRICING_ROUNDS):
        for arc in range(len(length)):
            charged[arc] = length[arc]
            for limit in range(count):
                charged[arc] += prices[limit] * limits.use[arc * count + limit]
        dijkstra(graph, charged, goal, tree, notes)
        candidate, value, fits = trial[: trace(graph, tree.via, trial)], tree.distance[goal], True
        for limit in range(count):
            value -= prices[limit] * limits.lenient[limit]
            if violates(limits, limit, candidate):
                prices[limit], fits = prices[limit] * factor, False
        bound = max(bound, value - ROUNDING * len(candidate) * tree.distance[goal])
        if fits:
            factor, total = factor**_FACTOR_DECAY, 0.0
            for limit in range(count):
                prices[limit] /= factor
            for arc in candidate:
                total += length[arc]
            if total < cutoff:
                cutoff, size = total, len(candidate)
                for at in range(size):
                    path[at] = candidate[at]
        if notes[SPENT] > last_step:
            break
    return bound, size
