"""The path block: one unit of flow through an acyclic network, solved as a shortest path."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats, Floats2D, Int32s, Ints, block_kernel, inner, kernel
from ...model.linear import LinearModel
from ...system.clock import STEPS_AT_ONCE
from ..base import Declined
from ..kernel import FOUND, KernelOracle
from ..reading.allowance import Allowance
from ..reading.block import Block
from ..reading.network import Network


def path_table(model: LinearModel, network: Network, allowance: Allowance) -> Ints:
    """Return the kernel's table, if every path satisfies every row and nothing else does."""
    if not network.carried.all():
        raise Declined("is not an arc", variable=int(network.carried.argmin()))
    rank = topological_ranks(network.nodes, network.tail, network.head)
    if (rank < 0).any():
        raise Declined("the network has a cycle")
    order = np.argsort(rank[network.head], kind="stable")
    tail, head = (rank[ends[order]].astype(np.int32) for ends in (network.tail, network.head))
    spread = sparse.csr_array(network.spread[:, order])
    header = [network.nodes, len(tail), rank[network.source], rank[network.sink]]
    by_arc = spread.tocsc()
    ints = np.concatenate([header, tail, head, by_arc.indptr, by_arc.indices]).astype(np.int32)
    unread = network.unread
    margin = model.row_tolerance[unread] / 2
    sides = model.row_lower[unread] - margin, model.row_upper[unread] + margin
    rows = allowance.product(model.matrix[unread], spread) if len(unread) else None
    if rows is not None and (row := _first_violated_row(ints, rows, *sides, allowance)) is not None:
        raise Declined("rules out some paths", row=unread[row])
    sums = np.flatnonzero(np.diff(spread.indptr) > 1)
    sides = np.full(len(sums), -np.inf), np.ones(len(sums))
    if (
        len(sums)
        and (row := _first_violated_row(ints, spread[sums], *sides, allowance)) is not None
    ):
        raise Declined("rules out some paths by its bound", variable=sums[row])
    return ints


def _first_violated_row(
    ints: Ints, rows: Any, lower: Floats, upper: Floats, allowance: Allowance
) -> int | None:
    """The first row that some path violates, or None."""
    ranges, done = np.empty((2, rows.shape[0])), 0
    start, arcs = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
    most_steps = max(STEPS_AT_ONCE, 3.0 * len(ints))  # each call starts with a pass over the arcs
    while done < rows.shape[0]:
        first = done
        done, steps = _activity_ranges(ints, start, arcs, rows.data, first, most_steps, ranges)
        least, most = ranges[:, first:done]
        violated = (least < lower[first:done]) | (most > upper[first:done])
        if violated.any():
            return first + int(violated.argmax())
        allowance.spend(steps + len(ints))
    return None


def has_cycle(network: Network) -> bool:
    return bool((topological_ranks(network.nodes, network.tail, network.head) < 0).any())


def topological_ranks(nodes: int, tail: Ints, head: Ints) -> Ints:
    """Number the nodes so that every arc ascends; nodes on or after a cycle get -1."""
    order = np.lexsort((head, tail))
    start = np.searchsorted(tail[order], np.arange(nodes + 1))
    return _ranks(start.astype(np.int32), head[order].astype(np.int32))


@kernel
def _ranks(start: Int32s, head: Int32s) -> Ints:
    """Kahn's topological sort."""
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
def _unpack(ints: Int32s) -> tuple[Ints, Ints, Ints, Ints]:
    """Tails and heads by rising head, and for each arc the range of its variables."""
    arcs = ints[1]
    rest = ints[4:]
    return rest[:arcs], rest[arcs : 2 * arcs], rest[2 * arcs : 3 * arcs + 1], rest[3 * arcs + 1 :]


@kernel
def _activity_ranges(
    ints: Int32s,
    start: Ints,
    arcs: Ints,
    weights: Floats,
    first_row: int,
    most_steps: float,
    result: Floats2D,
) -> tuple[int, int]:
    """Fill in the least and greatest activity of some rows over all paths. Return the next row
    and the steps taken. Only the arcs between a row's first and last are visited."""
    tail, head, _, _ = _unpack(ints)
    nodes, sink = ints[0], ints[3]
    reached, last_exit = np.zeros(nodes, np.bool_), np.full(nodes, -1)
    reached[ints[2]], last_exit[sink] = True, len(tail)
    for arc in range(len(tail)):
        reached[head[arc]] |= reached[tail[arc]]
    for arc in range(len(tail) - 1, -1, -1):
        if reached[tail[arc]] and last_exit[head[arc]] >= 0:
            last_exit[tail[arc]] = max(last_exit[tail[arc]], arc)
    exit_before = np.full(nodes + 1, -1)  # the last arc that leaves any earlier node
    for node in range(nodes):
        exit_before[node + 1] = max(exit_before[node], last_exit[node] if reached[node] else -1)
    length, low, high = np.zeros(len(tail)), np.empty(nodes), np.empty(nodes)
    steps = 0
    for row in range(first_row, result.shape[1]):
        if steps > most_steps:
            return row, steps
        first, last = len(tail) - 1, 0
        for at in range(start[row], start[row + 1]):
            length[arcs[at]], first, last = weights[at], min(first, arcs[at]), max(last, arcs[at])
        begin, end = head[min(first, last)], head[last]
        first, last = _first_into(head, begin), _first_into(head, end + 1) - 1
        low[begin : end + 1], high[begin : end + 1] = np.inf, -np.inf
        if begin <= ints[2] <= end:
            low[ints[2]] = high[ints[2]] = 0.0
        for arc in range(first, last + 1):
            if reached[tail[arc]]:
                early = tail[arc] < begin
                low[head[arc]] = min(low[head[arc]], length[arc] + (0 if early else low[tail[arc]]))
                high[head[arc]] = max(
                    high[head[arc]], length[arc] + (0 if early else high[tail[arc]])
                )
            length[arc] = 0.0
        least, most = (
            (0.0, 0.0) if exit_before[begin] > last or ints[2] > end else (np.inf, -np.inf)
        )
        for node in range(begin, end + 1):
            if last_exit[node] > last:
                least, most = min(least, low[node]), max(most, high[node])
        result[0, row], result[1, row] = least, most
        steps += 50 + 3 * (last - first + end - begin)
    return result.shape[1], steps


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
        x[:], notes[FOUND] = 0.0, 1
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
def _best_through(ints: Int32s, costs: Floats) -> Floats:
    """The length of the best path through each variable."""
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
        through = before[tail[arc]] + length[arc] + after[head[arc]]
        for at in range(start[arc], start[arc + 1]):
            result[variables[at]] = min(result[variables[at]], through)
    return result


class PathOracle(KernelOracle):
    name, shape, reason = "path", "a path", "a unit flow in an acyclic network"
    kernel = staticmethod(_solve)
    exclusive = True

    @classmethod
    def recognise(cls, block: Block) -> PathOracle:
        if not block.model.binary.all():
            raise Declined("is not an arc", variable=int(block.model.binary.argmin()))
        refusals = []
        for network in block.networks():
            try:
                ints = path_table(block.model, network, block.budget)
                return cls(block, ints, [], network.nodes + len(network.tail))
            except Declined as refusal:
                refusals.append(refusal)
            if network.has_fixed_ends and network.carried.all() and has_cycle(network):
                break  # any other network for this block would have the cycle too
        raise refusals[0]

    def forced_bounds(self, costs: Floats) -> Floats:
        return self._forced(_best_through(self.ints, costs[self.block.free]), costs)
