"""A fleet as the tree sees it: its arcs numbered through all kinds, and their customers."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import reduce_rows
from ...problem import Column
from ...proof.tree.node import Columns, Subsets
from ...proof.tree.space import Space
from ...structure.decomposed import Decomposed
from ..exchange.fleet import Fleet
from ..oracle.graph import FAR, FLOOR, GAIN, LIMIT, RouteGraph
from ..oracle.labelling import Cuts, as_bits, penalised


class Routes:
    """Raises ValueError unless labelling prices every block that is not loose."""

    def __init__(self, problem: Decomposed) -> None:
        self.space, fleet = problem.view(Space), problem.view(Fleet)
        space = self.space
        self.oracles = dict(zip(fleet.numbers, fleet.oracles, strict=True))
        self.rows, self.customers = fleet.rows, fleet.nodes.shape[1]  # the first have a row each
        self.first: dict[int, int] = {}
        self.stops = {}
        spreads, tails, heads = [], list[Ints](), []
        for k, (number, oracle) in enumerate(self.oracles.items()):
            graph, block = oracle.graph, oracle.block
            linked = np.diff(space.kinds[number].start)[block.free[graph.free]].any()
            if graph.subtours or linked:
                raise ValueError("labelling cannot price these routes exactly")
            stop = fleet.stops(k)
            self.stops[number] = stop = np.where(stop < 0, self.customers + 1, stop)
            self.first[number] = sum(len(earlier) for earlier in tails)
            tails.append(stop[graph.tail])
            heads.append(stop[graph.head])
            spreads.append(self._spread(number))
        # Stop number `customers` is the depot, and `customers + 1` stands for any other node.
        self.tail, self.head = np.concatenate(tails), np.concatenate(heads)
        self.spread = sparse.vstack(spreads, format="csr")
        self.marks = self._marks()
        self.partner, self.role = self._pairs(fleet)
        self.visit, once, needed = self._visit_limits(fleet.rows)
        counted = np.append(np.arange(len(once)), self.partner[len(once) :])
        self.once, self.needed = once[counted], needed[counted]
        self.demands = self._demands()

    def _spread(self, number: int) -> Any:
        """By arc, the variables that it sets. The first arc also brings the fixed ones."""
        oracle, first = self.oracles[number], self.space.first[number]
        graph, block = oracle.graph, oracle.block
        entries = graph.spread.data, first + block.free[graph.spread.indices], graph.spread.indptr
        fixed = np.zeros((1, self.space.size))
        fixed[0, self.space.part(number)] = block.fixed
        leaves = sparse.csr_array(1.0 * (graph.tail == graph.nodes - 2)[:, None])
        shape = len(graph.tail), fixed.size
        return sparse.csr_array(entries, shape) + leaves @ sparse.csr_array(fixed)

    def _marks(self) -> Any:
        """By arc, a variable that it alone sets, if it has one."""
        spread = self.spread
        alone = (np.bincount(spread.indices)[spread.indices] == 1) & (spread.data == 1)
        mark = reduce_rows(np.maximum, spread, np.where(alone, spread.indices, -1), -1)
        arcs = np.flatnonzero(mark >= 0)
        return sparse.csr_array((np.ones(len(arcs)), (arcs, mark[arcs])), spread.shape)

    def _pairs(self, fleet: Fleet) -> tuple[Ints, Ints]:
        """By customer, as in the graphs. Every kind must have both stops of a pair, or neither."""
        partner, role = fleet.tables.partner, fleet.tables.role
        if not len(partner):
            return np.full(self.customers, -1), np.zeros(self.customers, dtype=int)
        paired = np.flatnonzero(partner >= 0)
        for oracle, nodes in zip(fleet.oracles, fleet.nodes, strict=True):
            own, graph = nodes[paired], oracle.graph
            alike = (graph.partner[own] == nodes[partner[paired]]) & (graph.partner[own] >= 0)
            if not (alike & (graph.role[own] == role[paired]))[own >= 0].all():
                raise ValueError("the vehicles have different pairs")
        return partner, role

    def _visit_limits(self, rows: Ints) -> tuple[Floats, Flags, Flags]:
        """What a visit adds to each customer's row; which customers no solution visits twice, and
        which every solution visits."""
        space, problem = self.space, self.space.problem
        link, low, high = space.link[rows], np.zeros(space.size), np.zeros(space.size)
        for group in space.groups():
            oracle, part = self.oracles.get(group.kind), space.part(group.kind)
            low[part] = group.count * oracle.block.fixed if oracle else group.lower
            high[part] = low[part] if oracle else group.upper
        ends = link.data * low[link.indices], link.data * high[link.indices]
        least, most = (reduce_rows(np.add, link, end(*ends)) for end in (np.minimum, np.maximum))
        by_arc = sparse.csr_array(link @ self.spread.multiply((low == 0)[None, :]).T)
        visit, margin = reduce_rows(np.maximum, by_arc, by_arc.data), 2 * problem.tolerance[rows]
        once = (visit > 0) & (least + 2 * visit > problem.upper[rows] + margin)
        return visit, once, (visit > 0) & (most < problem.lower[rows] - margin)

    def _demands(self) -> Floats:
        """By customer, the share of a route that it takes at least, in the tightest resource."""
        best, graphs = np.zeros(self.customers), [oracle.graph for oracle in self.oracles.values()]
        for resource in range(min(len(graph.start) for graph in graphs)):
            for on_entry in (True, False):
                shares = np.full(self.customers + 2, np.inf)
                for graph, stop in zip(graphs, self.stops.values(), strict=True):
                    np.minimum.at(shares, stop, _shares(graph, resource, on_entry))
                shares = np.where(self.needed & np.isfinite(shares[:-2]), shares[:-2], 0)
                best = shares if shares.sum() > best.sum() else best
        return best

    @cached_property
    def leading_steps(self) -> tuple[Floats, Floats]:
        """For each pair of stops, the most lenient step of the first resource over all kinds' arcs;
        and the lowest level at each stop."""
        size = self.customers + 2
        steps, lowest = np.full((size, size, 3), np.inf), np.full(size, np.inf)
        for oracle, stop in zip(self.oracles.values(), self.stops.values(), strict=True):
            graph, turn = oracle.graph, np.where(np.arange(3) == LIMIT, -1, 1)
            np.minimum.at(
                steps, (stop[graph.tail], stop[graph.head]), graph.wide_steps[:, 0] * turn
            )
            np.minimum.at(lowest, stop, graph.lowest_levels[:, 0])
        steps[:, :, LIMIT] *= -1
        return steps, lowest

    def sum_over(self, arcs: Any) -> Any:
        """Rows over the variables for rows over the arcs, or None if an arc has no variable."""
        rows = sparse.csr_array(arcs, dtype=float)
        return rows @ self.marks if np.diff(self.marks.indptr)[rows.indices].all() else None

    def taken(self, columns: Columns) -> Any:
        """How often each column takes each arc, as CSR."""
        paths, real = columns.paths, columns.paths >= 0
        start = np.append(0, np.cumsum(real.sum(axis=1)))
        return sparse.csr_array(
            (np.ones(start[-1]), paths[real], start), (len(paths), len(self.tail))
        )

    def columns(self, kind: int, paths: Ints) -> Columns:
        """For arcs in the kind's own numbers. The costs are the caller's to set."""
        paths = np.where(paths >= 0, paths + self.first[kind], -1).astype(np.int32)
        columns = Columns(np.full(len(paths), kind), np.zeros(len(paths)), None, paths)
        columns.points = self.taken(columns) @ self.spread
        return columns

    def from_pool(self, pairs: list[tuple[int, Column]]) -> Columns:
        parts = [Columns.none(self.space.size)]
        for number, oracle in self.oracles.items():
            kind, graph = self.space.kinds[number], oracle.graph
            points = (kind.point(column)[oracle.block.free] for k, column in pairs if k == number)
            routes = [arcs for point in points if len(arcs := graph.route(point))]
            paths = np.full((len(routes), max(map(len, routes), default=0)), -1)
            for path, arcs in zip(paths, routes, strict=True):
                path[: len(arcs)] = arcs
            parts.append(self.columns(number, paths))
            prices = oracle.prices(kind.model.cost)
            parts[-1].cost[:] = [prices.total(graph, arcs) + prices.constant for arcs in routes]
        return Columns.joined(parts)

    def arcs(self, columns: Columns, at: int) -> Ints:
        path = columns.paths[at]
        return np.asarray(path[path >= 0] - self.first[columns.kind[at]], dtype=np.int64)

    def cuts(self, subsets: Subsets, prices: Floats) -> Cuts:
        """The subset-row cuts as labelling takes them: bit sets by stop."""
        return Cuts(
            as_bits(subsets.members.T), as_bits(subsets.memory.T), np.ascontiguousarray(prices)
        )

    def subset_counts(self, columns: Columns, subsets: Subsets) -> Floats:
        counts = np.zeros((len(columns), len(subsets.prices)))
        if counts.size:
            penalised(columns.paths, self.head, self.cuts(subsets, subsets.prices), counts)
        return counts

    def penalties(self, columns: Columns, cuts: Cuts) -> Floats:
        return penalised(columns.paths, self.head, cuts, np.zeros((0, 0)))


def _shares(graph: RouteGraph, resource: int, on_entry: bool) -> Floats:
    """By node, its demand as a share of the capacity: the least that it adds to the resource on
    entry or on leaving, over the resource's range."""
    gain, floor, limit = (graph.wide_steps[:, resource, part] for part in (GAIN, FLOOR, LIMIT))
    first, last = graph.tail == graph.nodes - 2, graph.head == graph.nodes - 1
    between, demand = ~first & ~last, np.full(graph.nodes, np.inf)
    if not between.any() or gain[between].min() < 0:
        return np.zeros(graph.nodes)
    np.minimum.at(demand, (graph.head if on_entry else graph.tail)[between], gain[between])
    demand[np.isinf(demand)] = 0
    opening = np.maximum(graph.start[resource] + gain, floor) - demand[graph.head] * on_entry
    closing = limit + demand[graph.tail] * (not on_entry)
    span = closing[last & ~first].max(initial=-FAR) - opening[first & ~last].min(initial=FAR)
    return demand / span if 0 < span < FAR / 2 else 0 * demand
