"""One unit of flow in a network with cycles, where the rows neither force nor forbid a cycle.

A few side constraints may limit sums along the path, such as its hops or its delay.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ....compiling.decorators import Floats, Floats2D, Int32s, Ints, block_kernel, inner, kernel
from ....compiling.references import refer
from ....model.linear import reduce_rows
from ...base import QUICK, Declined
from ...kernel import FOUND, SPENT, KernelOracle
from ...reading.block import Block
from ...reading.network import Network
from ..path import has_cycle
from .side_rows import SideRows, side_rows
from .solve import (
    Graph,
    Labels,
    Limits,
    Tree,
    dijkstra,
    price_limits,
    set_labels,
    trace,
    violates,
)

_BELLMAN_FORD_PASSES = 30  # if potentials have not settled by then, a cycle may be negative
_QUICK_LABELS_PER_ARC = 4  # about the work of the Lagrangian relaxation that takes over from them
_MORE_LABELS = 100_000  # for a bound; about as many as MOST_STEPS allow
_NODES, _ARCS, _LIMITS, _LABELS, _HEADER = range(5)


@block_kernel
def _solve(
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
    """Dijkstra; labelling if its path violates a limit; Lagrangian relaxation if labels run out."""
    nodes = ints[_NODES]
    arcs = ints[_ARCS]
    count = ints[_LIMITS]
    most = ints[_LABELS]
    most = min(most, _QUICK_LABELS_PER_ARC * arcs) if effort == QUICK else most
    first_in = _HEADER + nodes + 1 + 2 * arcs
    start = ints[first_in + nodes + 1 + arcs :]
    variables, queue = start[arcs + 1 :], arcs + 1 + most
    graph = Graph(
        ints[_HEADER:],
        ints[first_in - 2 * arcs :],
        ints[first_in - arcs : first_in],
        ints[first_in:],
        ints[first_in + nodes + 1 :],
    )
    limits = Limits(reals[:count], reals[count:], reals[2 * count :], reals[(2 + arcs) * count :])
    length, spare = work[:arcs], work[arcs + nodes + queue :]
    path, spare_marks = marks[nodes:], marks[2 * nodes + queue :]
    tree = Tree(work[arcs : arcs + nodes], marks[:nodes], marks[2 * nodes :], work[arcs + nodes :])
    graph, limits, tree = refer(graph), refer(limits), refer(tree)
    for arc in range(arcs):
        length[arc] = 0.0
        for at in range(start[arc], start[arc + 1]):
            length[arc] += costs[variables[at]]
    offset = _make_positive(graph, length, tree.distance, notes)
    dijkstra(graph, length, nodes - 1, tree, notes)
    bound = tree.distance[nodes - 1]
    if bound == np.inf:
        return np.inf
    size, violated = trace(graph, tree.via, path), False
    for limit in range(count):
        violated |= violates(limits, limit, path[:size])
    if violated:
        labels = Labels(
            spare,
            spare[most:],
            spare_marks[:most],
            spare_marks[most:],
            spare_marks[2 * most :],
            spare_marks[3 * most : 3 * most + nodes],
        )
        cutoff -= offset
        dijkstra(graph, length, -1, tree, notes)
        bound, size = set_labels(graph, limits, length, cutoff, tree, refer(labels), path, notes)
    if size < 0:
        priced, size = price_limits(
            graph, limits, length, cutoff, tree, spare, spare_marks, path, notes
        )
        bound = max(bound, priced)
    if size:
        x[:], notes[FOUND] = 0.0, 1
    for arc in path[:size]:
        for at in range(start[arc], start[arc + 1]):
            x[variables[at]] = 1.0
    return bound + offset


@inner
def _make_positive(graph: Graph, length: Floats, potential: Floats, notes: Floats) -> float:
    """Reweight by potentials, as in Johnson's algorithm, and raise what stays negative to zero.

    Return an offset such that any point, cycles included, costs at least its path's new length plus
    the offset.
    """
    if not _bellman_ford(graph.first_out, graph.head, length, potential, notes):
        potential[:] = 0.0
    offset = potential[len(potential) - 1] - potential[len(potential) - 2]
    for arc in range(len(length)):
        shifted = length[arc] + potential[graph.tail[arc]] - potential[graph.head[arc]]
        length[arc], offset = max(shifted, 0.0), offset + min(shifted, 0.0)
    return offset


@inner
def _bellman_ford(
    first_arc: Ints, head: Ints, length: Floats, potential: Floats, notes: Floats
) -> bool:
    potential[:] = 0.0
    for _ in range(_BELLMAN_FORD_PASSES):
        changed = False
        for node in range(len(potential)):
            for arc in range(first_arc[node], first_arc[node + 1]):
                if potential[node] + length[arc] < potential[head[arc]]:
                    potential[head[arc]], changed = potential[node] + length[arc], True
        notes[SPENT] += 2 * len(length)
        if not changed:
            return True
    return False


@kernel
def _least_uses(first_out: Int32s, head: Int32s, use: Floats2D, result: Floats2D) -> None:
    """For each limit and node, the least that a path from the source uses."""
    via, heap = np.empty(len(first_out), np.int32), np.empty(len(head) + 1, np.int32)
    keys, notes = np.empty(len(heap)), np.empty(2)
    graph = Graph(first_out, head, head, first_out, head)  # only the ways out are read
    for limit in range(len(use)):
        dijkstra(graph, use[limit], -1, Tree(result[limit], via, heap, keys), notes)


class ShortestPathOracle(KernelOracle):
    name, shape, reason = "shortest_path", "", "a unit flow in a network with cycles"
    kernel = staticmethod(_solve)
    exclusive = True

    @classmethod
    def recognise(cls, block: Block) -> ShortestPathOracle:
        model = block.model
        # With many negative costs the block seeks a tour, and negative cycles would be common.
        if not model.binary.all() or (model.cost < 0).mean() > 0.05:
            raise Declined("is not a network of lengths")
        for network in block.networks():
            if not network.carried.all():
                continue
            try:
                rows = side_rows(model, network, block.budget)
            except Declined:
                continue
            if len(rows.use) and _suits_route(block, network):
                break
            return cls(block, network, rows)
        raise Declined("its rows rule out some paths")

    def __init__(self, block: Block, network: Network, rows: SideRows) -> None:
        order = np.argsort(network.tail, kind="stable")
        tail, head = (ends[order].astype(np.int32) for ends in (network.tail, network.head))
        rows = SideRows(*(part[rows.use.any(axis=1)] for part in rows))  # the rest always hold
        nodes, arcs, count = network.nodes, len(order), len(rows.use)
        arc_in, by_arc = np.argsort(head, kind="stable"), network.spread.tocsc()[:, order]
        first_out, first_in = (
            np.searchsorted(ends, np.arange(nodes + 1)).astype(np.int32)
            for ends in (tail, head[arc_in])
        )
        use, least_use = np.ascontiguousarray(rows.use[:, order]), np.empty((count, nodes))
        labels = _QUICK_LABELS_PER_ARC * arcs + _MORE_LABELS if count else 0
        if count:
            _least_uses(first_out, head, use, least_use)
            self.reason += f", and {count} side row{'s' if count > 1 else ''}"
        header, graph = [nodes, arcs, count, labels], [first_out, tail, head, first_in, arc_in]
        super().__init__(
            block,
            np.concatenate([header, *graph, by_arc.indptr, by_arc.indices]),
            np.concatenate([rows.strict, rows.lenient, use.T.ravel(), least_use.T.ravel()]),
            3 * (arcs + nodes) + (4 + count) * labels,
        )

    def kernels(self) -> list[Any]:
        return [self.kernel, _least_uses] if self.ints[_LIMITS] else [self.kernel]


def _suits_route(block: Block, network: Network) -> bool:
    """`route` is exact where there is no cycle, and finds better paths where visits earn prices."""
    if not has_cycle(network):
        return True
    inner_nodes, tail, head = network.nodes - 3, network.tail, network.head
    round_trips = np.intersect1d(head[tail == network.source], tail[head == network.sink])
    return 2 * len(round_trips) > inner_nodes or 2 * _customers(block, network) > inner_nodes


def _customers(block: Block, network: Network) -> int:
    """How many nodes the linking rows allow only one block to visit."""
    gates = block.gates() if block.gates else None
    if gates is None or not gates.nnz:
        return 0
    rows = block.budget.product(gates[:, block.simple.free], network.spread)
    found = []
    for ends in (network.tail, network.head):
        node = reduce_rows(np.minimum, rows, ends[rows.indices])
        whole = np.diff(rows.indptr) == np.bincount(ends, minlength=network.nodes)[node]
        found.append(node[whole & (node == reduce_rows(np.maximum, rows, ends[rows.indices]))])
    return len(np.union1d(*found))
