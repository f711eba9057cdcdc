"""The path block: one unit of flow through an acyclic network."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..compiled import Floats, Ints, inner, kernel
from ..model import LinearModel
from .base import Declined
from .network import Network


def recognise(model: LinearModel, network: Network) -> tuple[Ints, Floats]:
    """Return the kernel's tables, if every path satisfies every row and nothing else does."""
    for variable in np.flatnonzero(~network.carried)[:1]:
        raise Declined("is not an arc", variable=variable)
    rank = topological_ranks(network.nodes, network.tail, network.head)
    if (rank < 0).any():
        raise Declined("the network has a cycle")
    order = np.argsort(rank[network.head], kind="stable")
    tail, head = (rank[ends[order]].astype(np.int32) for ends in (network.tail, network.head))
    spread = sparse.csr_array(network.spread[:, order])
    header = [network.nodes, len(tail), rank[network.source], rank[network.sink]]
    by_arc = spread.tocsc()
    ints = np.concatenate([header, tail, head, by_arc.indptr, by_arc.indices]).astype(np.int32)
    rows = sparse.csr_array(model.matrix[network.unread] @ spread)
    least, most = _extremes(ints, rows.indptr, rows.indices, rows.data)
    margin = 1e-3 * model.row_tolerance[network.unread]
    cuts = (least < model.row_lower[network.unread] - margin) | (
        most > model.row_upper[network.unread] + margin
    )
    for row in network.unread[cuts][:1]:
        raise Declined("rules out some paths", row=row)
    sums = np.flatnonzero(np.diff(spread.indptr) > 1)
    rows = spread[sums]
    for variable in sums[_extremes(ints, rows.indptr, rows.indices, rows.data)[1] > 1][:1]:
        raise Declined("rules out some paths by its bound", variable=variable)
    return ints, np.zeros(0)


def topological_ranks(nodes: int, tail: Ints, head: Ints) -> Ints:
    """Number the nodes so that every arc ascends; nodes on or after a cycle get -1."""
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    return _ranks(graph.indptr.astype(np.int32), graph.indices.astype(np.int32))


@kernel
def _ranks(start: Ints, head: Ints) -> Ints:
    nodes = len(start) - 1
    waiting, queue = np.zeros(nodes, np.int64), np.empty(nodes, np.int64)
    rank = np.full(nodes, -1, np.int64)
    for node in head:
        waiting[node] += 1
    done = queued = 0
    for node in range(nodes):
        if not waiting[node]:
            queue[queued] = node
            queued += 1
    while done < queued:
        node = queue[done]
        rank[node] = done
        done += 1
        for after in head[start[node] : start[node + 1]]:
            waiting[after] -= 1
            if not waiting[after]:
                queue[queued] = after
                queued += 1
    return rank


@kernel
def _unpack(ints: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Tails and heads by rising head, and for each arc the range of its variables."""
    arcs = ints[1]
    rest = ints[4:]
    return rest[:arcs], rest[arcs : 2 * arcs], rest[2 * arcs : 3 * arcs + 1], rest[3 * arcs + 1 :]


@kernel
def _extremes(ints: Ints, start: Ints, arcs: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """The least and greatest activity of each row over all paths."""
    tail, head, _, _ = _unpack(ints)
    least, most = np.empty(len(start) - 1), np.empty(len(start) - 1)
    length, low, high = np.zeros(len(tail)), np.empty(ints[0]), np.empty(ints[0])
    for row in range(len(least)):
        for at in range(start[row], start[row + 1]):
            length[arcs[at]] = weights[at]
        low[:], high[:] = np.inf, -np.inf
        low[ints[2]] = high[ints[2]] = 0.0
        for arc in range(len(tail)):
            low[head[arc]] = min(low[head[arc]], low[tail[arc]] + length[arc])
            high[head[arc]] = max(high[head[arc]], high[tail[arc]] + length[arc])
        least[row], most[row] = low[ints[3]], high[ints[3]]
        length[:] = 0.0
    return least, most


@inner
def solve(ints: Ints, costs: Floats, x: Floats, work: Floats) -> float:
    """Write the shortest path to x and return its length, or inf if there is none."""
    arcs, source, sink = ints[1], ints[2], ints[3]
    tail, head = ints[4 : 4 + arcs], ints[4 + arcs : 4 + 2 * arcs]
    start, variables = ints[4 + 2 * arcs :], ints[5 + 3 * arcs :]
    distance, reach = work[: ints[0]], work[ints[0] :]
    distance[:] = np.inf
    distance[source] = 0.0
    # Unsigned indices spare numba its test for negative ones.
    best, previous = np.inf, -1
    for arc in range(len(tail)):
        length, first = 0.0, np.uint32(start[arc])
        if start[arc + 1] == first + 1:
            length = costs[np.uint32(variables[first])]
        else:
            for at in range(start[arc], start[arc + 1]):
                length += costs[variables[at]]
        reach[arc] = length = length + distance[np.uint32(tail[arc])]
        best = length if head[arc] != previous or length < best else best
        previous = head[arc]
        distance[np.uint32(previous)] = best
    if distance[sink] < np.inf:
        x[:] = 0.0
        node = sink
        while node != source:
            arc = _first_into(head, node)
            while reach[arc] != distance[node]:
                arc += 1
            for at in range(start[arc], start[arc + 1]):
                x[variables[at]] = 1.0
            node = tail[arc]
    return distance[sink]


@inner
def _first_into(head: Ints, node: int) -> int:
    low, high = 0, len(head)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if head[middle] < node else (low, middle)
    return low


@kernel
def forcing_costs(ints: Ints, costs: Floats) -> Floats:
    """Exact: the best path through a variable, less the best path."""
    tail, head, start, variables = _unpack(ints)
    length = np.zeros(len(tail))
    before, after = np.full(ints[0], np.inf), np.full(ints[0], np.inf)
    before[ints[2]] = after[ints[3]] = 0.0
    for arc in range(len(tail)):
        for at in range(start[arc], start[arc + 1]):
            length[arc] += costs[variables[at]]
        before[head[arc]] = min(before[head[arc]], before[tail[arc]] + length[arc])
    result = np.full(len(costs), np.inf)
    for arc in range(len(tail) - 1, -1, -1):
        after[tail[arc]] = min(after[tail[arc]], after[head[arc]] + length[arc])
        rise = before[tail[arc]] + length[arc] + after[head[arc]] - before[ints[3]]
        for at in range(start[arc], start[arc + 1]):
            result[variables[at]] = min(result[variables[at]], rise)
    return result
