"""An exact decision diagram: a layered graph whose paths are the choices that satisfy some rows.

It is compiled top-down. A state holds the activity so far of each row that is still open, unless
that row can no longer be violated. A bottom-up reduction then merges states with the same future.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....compiling.decorators import Flags, Floats, Floats2D, Ints, helper, kernel
from ....model.linear import entry_rows, reduce_rows
from ....system.clock import STEPS_AT_ONCE
from ...reading.allowance import NUMPY_CALL, Allowance

_SAFE = np.inf  # the state of a row that cannot fail, or is not open
_MOST_STATE_ENTRIES = 4_000_000  # states times their length, in one layer
_ARC_STEPS = 30  # to make one arc, beside the steps for the entries of its state
# A visit is a row's part in one layer. `_product` unpacks these two tuples.
_Visits = tuple[Ints, Ints, Flags, Floats2D]
_Rows = tuple[Ints, Ints, Floats, Floats, Floats]


class Graph(NamedTuple):
    """Arcs go from a layer to the next. The root is the first node and the sink the last."""

    first_node: Ints  # by layer
    first_arc: Ints  # by node
    head: Ints
    choice: Ints


def unrestricted(first_choice: Ints, possible: Any) -> Graph:
    choice = np.flatnonzero(possible)
    first_arc = np.searchsorted(choice, np.append(first_choice, first_choice[-1]))
    head = np.searchsorted(first_choice, choice, side="right")
    return Graph(np.arange(len(first_choice) + 1), first_arc, head, choice)


def refined(
    graph: Graph,
    first_choice: Ints,
    uses: Any,
    lower: Floats,
    upper: Floats,
    most_arcs: int,
    allowance: Allowance,
) -> Graph | None:
    """Keep the paths with lower <= their uses <= upper; `uses` is by choice and row.

    None if that takes too many arcs.
    """
    allowance.spend(100 * NUMPY_CALL + 200 * uses.nnz + 10 * len(first_choice))
    # One entry for each layer that a row is in, by layer.
    entries, layers = sparse.coo_array(uses), len(first_choice) - 1
    layer = np.searchsorted(first_choice, entries.row, side="right") - 1
    codes, visit, counts = np.unique(
        entries.col.astype(np.int64) * layers + layer, return_inverse=True, return_counts=True
    )
    row, layer = codes // layers, codes % layers
    sometimes_zero = np.where(counts < np.diff(first_choice)[layer], 0.0, np.nan)
    least, most = sometimes_zero.copy(), sometimes_zero.copy()
    np.fmin.at(least, visit, entries.data)
    np.fmax.at(most, visit, entries.data)
    by_row = sparse.csr_array(
        (least, layer, np.searchsorted(row, np.arange(len(lower) + 1))), (len(lower), layers)
    )
    idle = np.diff(by_row.indptr) == 0
    if (idle & ((lower > 0) | (upper < 0))).any():
        first_node, first_arc, head, choice = np.zeros((4, 1), np.int64)
        return Graph(first_node, first_arc, head, choice)
    opens = reduce_rows(np.minimum, by_row, layer)[entry_rows(by_row)] == layer
    order = np.argsort(layer, kind="stable")
    later = _later(by_row.indptr.astype(np.int64), least, most)
    first_visit = np.searchsorted(layer[order], np.arange(layers + 1))
    visits = first_visit, row[order], opens[order], np.ascontiguousarray(later[order])
    table = uses.indptr.astype(np.int64), uses.indices.astype(np.int64), uses.data
    finer = _product(graph, visits, (*table, lower, upper), 4 * most_arcs, allowance)
    if finer is None:
        return None
    # To compare their futures, the nodes of a layer each get room for the most arcs of any.
    nodes = np.diff(finer.first_node)
    widest = np.maximum.reduceat(np.append(np.diff(finer.first_arc), 0), finer.first_node[:-1])
    if (2 * nodes * widest).max() > _MOST_STATE_ENTRIES:
        return None
    allowance.spend(4 * (nodes @ widest) + _ARC_STEPS * len(finer.head))
    smaller = Graph(*_reduce(finer))
    return smaller if len(smaller.head) <= most_arcs else None


def _product(
    graph: Graph, visits: _Visits, rows: _Rows, most_arcs: int, allowance: Allowance
) -> Graph | None:
    """A state's first entry is its node in the given graph; each open row has a slot after it."""
    first_visit, visited, opens, later = visits
    start, row, weight, lower, upper = rows
    layers = len(first_visit) - 1
    slot, width = _slots(first_visit, visited, opens, later, len(upper))
    first_node, first_arc = np.zeros(layers + 2, np.int64), np.empty(most_arcs + 3, np.int64)
    head, choice = np.empty(most_arcs, np.int64), np.empty(most_arcs, np.int64)
    finer = Graph(first_node, first_arc, head, choice)
    states, layer = np.full((1, width), _SAFE), 0
    states[0, 0], first_node[1], first_arc[0] = 0.0, 1, 0
    while layer < layers:
        layer, states, steps = _refine(
            graph,
            first_visit,
            visited,
            opens,
            later,
            start,
            row,
            weight,
            lower,
            upper,
            slot,
            finer,
            layer,
            states,
        )
        allowance.spend(steps + len(slot))
        if layer < 0:
            return None
    nodes, arcs = first_node[-1], first_arc[first_node[layers]]
    first_arc[first_node[layers] + 1 : nodes + 1] = arcs
    return Graph(first_node, first_arc[: nodes + 1], head[:arcs], choice[:arcs])


@kernel
def _later(start: Ints, least: Floats, most: Floats) -> Floats:
    """For each visit of a row, the least and the most that its later visits can add, and
    whether it is the last."""
    result = np.zeros((len(least), 3))
    for row in range(len(start) - 1):
        result[max(start[row], start[row + 1] - 1) : start[row + 1], 2] = 1
        for at in range(start[row + 1] - 2, start[row] - 1, -1):
            result[at, 0] = result[at + 1, 0] + least[at + 1]
            result[at, 1] = result[at + 1, 1] + most[at + 1]
    return result


@helper
def _find_or_add(states: Floats, count: int, table: Ints) -> int:
    """The number of the first state that equals `states[count]`; `count` if it is new."""
    code, bits = 0, states[count].view(np.int64)
    for word in bits:
        code = (code ^ word ^ word >> 32) * -7046029254386353131
    slot = (code >> 20) % len(table)
    while table[slot] >= 0:
        same = True
        for at in range(states.shape[1]):
            same &= states[table[slot], at] == states[count, at]
        if same:
            return table[slot]
        slot = (slot + 1) % len(table)
    table[slot] = count
    return count


@kernel
def _slots(
    first_visit: Ints, visited: Ints, opens: Flags, later: Floats2D, rows: int
) -> tuple[Ints, int]:
    """Each row's place in a state, which a later row takes over; and the length of a state."""
    slot, width = np.zeros(rows, np.int64), 1
    free, spare = np.empty(rows, np.int64), 0
    for layer in range(len(first_visit) - 1):
        for at in range(first_visit[layer], first_visit[layer + 1]):
            if opens[at]:
                slot[visited[at]] = free[spare - 1] if spare else width
                spare, width = max(spare - 1, 0), width + (spare == 0)
        for at in range(first_visit[layer], first_visit[layer + 1]):
            if later[at, 2]:
                free[spare], spare = slot[visited[at]], spare + 1
    return slot, width


@kernel
def _refine(
    graph: Graph,
    first_visit: Ints,
    visited: Ints,
    opens: Flags,
    later: Floats2D,
    start: Ints,
    row: Ints,
    weight: Floats,
    lower: Floats,
    upper: Floats,
    slot: Ints,
    finer: Graph,
    first_layer: int,
    states: Floats2D,
) -> tuple[int, Floats2D, int]:
    """Add some layers to the finer graph. Return the next layer, or -1 if there is no room; that
    layer's states; and the steps taken."""
    first_node, first_arc, head, choice = finer
    layers, width, use = len(first_visit) - 1, states.shape[1], np.zeros(len(lower))
    arcs, steps = first_arc[first_node[first_layer]], 0
    for layer in range(first_layer, layers):
        if steps > STEPS_AT_ONCE:
            return layer, states, steps
        room = 1
        for state in states:
            room += graph.first_arc[int(state[0]) + 1] - graph.first_arc[int(state[0])]
        if arcs + room > len(head) or room * width > _MOST_STATE_ENTRIES:
            return -1, states, steps
        visits = first_visit[layer + 1] - first_visit[layer]
        steps += room * (_ARC_STEPS + 3 * width + 3 * visits)
        new, table, count = np.empty((room, width)), np.full(2 * room, -1), 0
        for number in range(len(states)):
            for arc in range(
                graph.first_arc[int(states[number, 0])], graph.first_arc[int(states[number, 0]) + 1]
            ):
                chosen, fits = graph.choice[arc], True
                for at in range(width):
                    new[count, at] = states[number, at]
                new[count, 0] = graph.head[arc]
                for at in range(start[chosen], start[chosen + 1]):
                    use[row[at]] = weight[at]
                for at in range(first_visit[layer], first_visit[layer + 1]):
                    which = visited[at]
                    activity = (0.0 if opens[at] else new[count, slot[which]]) + use[which]
                    use[which] = 0.0
                    if activity != _SAFE:
                        least, most = activity + later[at, 0], activity + later[at, 1]
                        fits &= least <= upper[which] and most >= lower[which]
                        safe = least >= lower[which] and most <= upper[which]
                        new[count, slot[which]] = _SAFE if safe else activity + 0.0
                if fits:
                    place = _find_or_add(new, count, table)
                    head[arcs], choice[arcs] = first_node[layer + 1] + place, chosen
                    arcs, count = arcs + 1, max(count, place + 1)
            first_arc[first_node[layer] + number + 1] = arcs
        states, first_node[layer + 2] = new[:count], first_node[layer + 1] + count
    return layers, states, steps


@kernel
def _reduce(graph: Graph) -> tuple[Ints, Ints, Ints, Ints]:
    """From the last layer back: drop dead ends, and merge nodes whose arcs are the same."""
    layers, nodes = len(graph.first_node) - 2, graph.first_node[-1]
    merged = np.full(nodes, -1)  # by node: its number within its layer after merging
    counts = np.zeros(layers + 1, np.int64)
    is_kept = np.zeros(nodes, np.bool_)
    if graph.first_node[layers] < nodes:
        merged[nodes - 1], counts[layers], is_kept[nodes - 1] = 0, 1, True
    for layer in range(layers - 1, -1, -1):
        first, last, widest = graph.first_node[layer], graph.first_node[layer + 1], 0
        for node in range(first, last):
            widest = max(widest, graph.first_arc[node + 1] - graph.first_arc[node])
        futures, table = np.empty((last - first + 1, 2 * widest)), np.full(2 * (last - first), -1)
        for node in range(first, last):
            count, used = counts[layer], 0
            futures[count] = -1.0
            for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
                if merged[graph.head[arc]] >= 0:
                    futures[count, used] = graph.choice[arc]
                    futures[count, used + 1] = merged[graph.head[arc]]
                    used += 2
            if used:
                merged[node] = _find_or_add(futures, count, table)
                is_kept[node], counts[layer] = merged[node] == count, max(count, merged[node] + 1)
    first_node = np.zeros(layers + 2, np.int64)
    for layer in range(layers + 1):
        first_node[layer + 1] = first_node[layer] + counts[layer]
    first_arc = np.zeros(first_node[-1] + 1, np.int64)
    head, choice, arcs = np.empty(len(graph.head), np.int64), np.empty(len(graph.head), np.int64), 0
    for layer in range(layers + 1):
        for node in range(graph.first_node[layer], graph.first_node[layer + 1]):
            if is_kept[node]:
                for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
                    if merged[graph.head[arc]] >= 0:
                        head[arcs] = first_node[layer + 1] + merged[graph.head[arc]]
                        choice[arcs] = graph.choice[arc]
                        arcs += 1
                first_arc[first_node[layer] + merged[node] + 1] = arcs
    return first_node, first_arc, head[:arcs], choice[:arcs]


@kernel
def completions(graph: Graph, uses: Floats2D) -> Floats:
    """By node and resource: the least and the most that a path from there to the sink uses."""
    nodes = len(graph.first_arc) - 1
    result = np.zeros((nodes, uses.shape[1], 2))
    for node in range(nodes - 2, -1, -1):
        for resource in range(uses.shape[1]):
            least, most = np.inf, -np.inf
            for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
                use = uses[graph.choice[arc], resource]
                least = min(least, use + result[graph.head[arc], resource, 0])
                most = max(most, use + result[graph.head[arc], resource, 1])
            result[node, resource, 0], result[node, resource, 1] = least, most
    return result
