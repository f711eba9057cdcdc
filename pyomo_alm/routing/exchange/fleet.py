"""Recognise route blocks as a fleet. Its customers are the linking rows that count the visits to
one node."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats, Floats2D, Floats3D, Ints, Ints2D
from ...model.linear import reduce_rows
from ...problem import Column
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ..oracle import RouteOracle
from ..oracle.completion import Rules, rules_for
from ..oracle.graph import FAR, FLOOR, GAIN, LIMIT
from .guide import Guide, guide
from .sides import PRICE, read_side_constraints, slack_costs

_MOST_TABLE_ENTRIES = 6e7  # numbers in the tables by kind and two stops
_COSTLY_ROUTE = 8  # in typical detours: a fixed cost above this calls for fleet minimisation
_LEAST_COVER = 0.6  # the share of a block's nodes that must be customers


class Tables(NamedTuple):
    """Stops are the customers, then the depot. Arcs are by kind, from stop and to stop."""

    kind: Ints  # by vehicle
    cost: Floats3D  # inf where there is no arc
    cost_into: Floats3D  # the same, transposed
    guide_cost: Floats3D  # the part of the cost that only guides; empty if there is none
    steps: Annotated[Floats, 5]  # by arc and resource: its gain, floor and limit
    start: Floats2D  # by kind and resource
    charges: Annotated[Floats, 4]  # by kind and stop
    partner: Ints  # by customer, as in the graphs; empty if there are no pairs
    role: Ints
    skip: Floats  # by customer: the cost of leaving it out, or inf
    near: Ints2D  # by customer: all customers, nearest first
    sizes: Floats  # by customer: its gain in the last resource
    reversible: bool  # whether a stretch of a route tends to be as good backwards


class Fleet:
    """Raises ValueError if the problem is not a fleet."""

    def __init__(self, problem: Decomposed) -> None:
        self.problem = problem
        self.numbers = [k for k in range(len(problem.matrix_kinds)) if k not in problem.loose]
        self.kinds = [problem.matrix_kinds[number] for number in self.numbers]
        self.oracles = [k.oracle for k in self.kinds if isinstance(k.oracle, RouteOracle)]
        if not self.kinds or len(self.oracles) < len(self.kinds):
            raise ValueError("not all blocks are routes")
        self.vehicles = [block for kind in self.kinds for block in kind.members]
        links, fixed = self._links_by_arc()
        lower, upper = problem.lower - fixed, problem.upper - fixed
        rows, skip, self.nodes = self._customers(links, lower, upper)
        partner, role, skip = self._pair_up(skip)
        for nodes, oracle in zip(self.nodes, self.oracles, strict=True):
            inner = np.intersect1d(oracle.graph.tail, oracle.graph.head)
            if not len(rows) or np.isin(inner, nodes).sum() < _LEAST_COVER * len(inner):
                raise ValueError("the linking rows do not count visits")
        self.rows = rows
        members = list(zip(self.kinds, self.oracles, strict=True))
        other_rows = ~np.isin(np.arange(problem.row_count), rows)
        self.sides = read_side_constraints(problem, members, other_rows)
        self.guide: Guide = guide(self.oracles, self.sides)
        self.sides.arc_cost[:] += np.concatenate(self.guide.costs)
        self.tables = self._tables(partner, role, skip)

    def _tables(self, partner: Ints, role: Ints, skip: Floats) -> Tables:
        count, size = len(self.kinds), len(skip) + 1
        resources = max(1, *((~oracle.graph.soft).sum() for oracle in self.oracles))
        if count * size * size * (resources + 1) * 3 > _MOST_TABLE_ENTRIES:
            raise ValueError("too many different vehicles")
        prices = [o.prices(k.model.cost) for k, o in zip(self.kinds, self.oracles, strict=True)]
        self.arcs = np.full((count, size, size), -1, dtype=np.int32)
        cost, lengths = np.full((2, *self.arcs.shape), np.inf)
        guide_cost, steps = np.zeros(cost.shape), np.empty((*cost.shape, resources, 3))
        steps[..., GAIN], steps[..., FLOOR], steps[..., LIMIT] = 0, -FAR, FAR
        start = np.zeros((count, resources))
        charges = np.zeros((count, size, max(priced.charges.shape[1] for priced in prices), 2))
        for k, oracle in enumerate(self.oracles):
            graph = oracle.graph
            stop = self.stops(k)
            price = prices[k].arcs + self.guide.costs[k]
            arcs = np.flatnonzero((stop[graph.tail] >= 0) & (stop[graph.head] >= 0))
            arcs = arcs[np.argsort(-price[arcs], kind="stable")]  # the cheapest is written last
            place, hard = (k, stop[graph.tail[arcs]], stop[graph.head[arcs]]), ~graph.soft
            self.arcs[place] = arcs
            cost[place] = price[arcs]
            guide_cost[place] = self.guide.costs[k][arcs]
            lengths[place] = self.guide.lengths[k][arcs]
            steps[(*place, slice(hard.sum()))] = graph.steps[arcs][:, hard]
            start[k, : hard.sum()] = graph.start[hard]
            served = np.flatnonzero(stop >= 0)  # the sink comes after the source, and so stays
            charges[k, stop[served], : prices[k].charges.shape[1]] = prices[k].charges[served]
        shortest = lengths.min(axis=0)[:-1, :-1]
        distance = np.minimum(shortest, shortest.T)
        self.detour = _typical_detour(shortest) + self.guide.stop_scale
        reversible = not len(partner) and not charges.size and np.allclose(shortest, distance)
        floors = steps[:, :-1, :-1, :, FLOOR] - np.maximum(steps[:, :-1, :-1, :, GAIN], 0)
        reversible = reversible and floors.max(initial=0) <= self.detour
        np.fill_diagonal(distance, -np.inf)
        gains = np.where(np.isfinite(cost), steps[..., -1, GAIN], -FAR).max(axis=(0, 2))[:-1]
        return Tables(
            kind=np.repeat(np.arange(count), [len(kind.members) for kind in self.kinds]),
            cost=cost,
            cost_into=np.ascontiguousarray(cost.transpose(0, 2, 1)),
            guide_cost=guide_cost if guide_cost.any() else guide_cost[:0],
            steps=steps,
            start=start,
            charges=charges,
            partner=partner,
            role=role,
            skip=skip,
            near=np.argsort(distance, axis=1, kind="stable"),
            sizes=np.maximum(gains, 0),
            reversible=bool(reversible),
        )

    @cached_property
    def costly_routes(self) -> bool:
        """Whether even the cheapest route costs far more than a poor choice of neighbour."""
        cost = self.tables.cost
        with np.errstate(invalid="ignore"):  # a vehicle may lack both a route and an empty one
            least = cost[:, -1, :-1].min(axis=1) + cost[:, :-1, -1].min(axis=1) - cost[:, -1, -1]
        counted = self.sides.slacks[:, PRICE].max(initial=0)
        return bool(max(np.nan_to_num(least).min(), counted) > _COSTLY_ROUTE * self.detour)

    @cached_property
    def rules(self) -> Rules:
        remainders = [oracle.graph.remainder for oracle in self.oracles]
        priced = self.sides.variable_cost.any() or len(self.sides.variable_row)
        unread = any((np.diff(part.levels.indptr) > 0)[part.unread].any() for part in remainders)
        limited = any((oracle.graph.charges.row >= 0).any() for oracle in self.oracles)
        return rules_for(remainders, with_levels=bool(priced or unread or limited))

    @cached_property
    def numbered_arcs(self) -> Ints:
        """`arcs`, numbered through all kinds."""
        first = np.cumsum([0] + [len(oracle.graph.tail) for oracle in self.oracles[:-1]])
        return np.where(self.arcs >= 0, self.arcs + first[:, None, None], -1).astype(np.int32)

    @cached_property
    def needs_evaluator(self) -> bool:
        """Whether the tables are sure to miss something. Unread rows may yet turn out harmless."""
        for oracle in self.oracles:
            graph, costs = oracle.graph, oracle.block.model.cost.copy()
            charged = graph.charges.variable[
                costs[graph.charges.variable] * graph.charges.factor > 0
            ]
            costs[charged[~oracle.block.model.integer[charged]]] = 0
            if graph.soft.any() or costs[graph.free].any():
                return True
        return len(self.sides.rows) > 0

    def _pair_up(self, skip: Floats) -> tuple[Ints, Ints, Floats]:
        """Add as customers the partners (as of a pickup and its delivery) that no row counts. The
        cost of leaving a pair out is put on its first stop."""
        graphs = [oracle.graph for oracle in self.oracles]
        if not any(graph.paired for graph in graphs):
            return np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), skip
        pairs = list(zip(graphs, self.nodes, strict=True))
        others = np.array([np.where(nodes >= 0, g.partner[nodes], -1) for g, nodes in pairs])
        counted = np.array(
            [np.isin(row, nodes) for row, nodes in zip(others, self.nodes, strict=True)]
        )
        added = ((others >= 0) & ~counted).any(axis=0)
        self.nodes = np.hstack([self.nodes, np.where(counted, -1, others)[:, added]])
        skip = np.append(skip, np.zeros(added.sum()))
        partner, role = np.full(len(skip), -1), np.zeros(len(skip), dtype=np.int64)
        for k, (graph, nodes) in enumerate(zip(graphs, self.nodes, strict=True)):
            paired = (nodes >= 0) & (graph.partner[nodes] >= 0)
            partner[paired] = self.stops(k)[graph.partner[nodes[paired]]]
            role[paired] = graph.role[nodes[paired]]
        paired = np.flatnonzero(partner >= 0)
        if (partner[partner[paired]] != paired).any():
            raise ValueError("the vehicles have different pairs")
        skip[paired] = np.where(role[paired] < 0, 0.0, skip[paired] + skip[partner[paired]])
        skip[paired[role[paired] == 0]] /= 2
        return partner, role, skip

    def _links_by_arc(self) -> tuple[list[Any], Floats]:
        """For each kind, the linking rows over its arcs; and the activity of fixed variables."""
        links, fixed = [], np.zeros(self.problem.row_count)
        for kind, oracle in zip(self.kinds, self.oracles, strict=True):
            link = kind.link(self.problem.row_count)
            fixed += len(kind.members) * (link @ oracle.block.fixed)
            links.append(sparse.csr_array(link[:, oracle.block.free] @ oracle.graph.spread.T))
            links[-1].eliminate_zeros()
        return links, fixed

    def _customers(
        self, links: list[Any], lower: Floats, upper: Floats
    ) -> tuple[Ints, Floats, Ints]:
        """The rows that allow one visit, the cost of leaving each out, and their nodes by kind."""
        nodes, weights = [], []
        for link, oracle in zip(links, self.oracles, strict=True):
            graph, count = oracle.graph, np.diff(link.indptr)
            weight = reduce_rows(np.maximum, link, link.data, np.nan)
            node = np.where(count == 0, -1, -2)
            for ends in (graph.tail, graph.head):
                end = reduce_rows(np.maximum, link, ends[link.indices])
                shared = end == reduce_rows(np.minimum, link, ends[link.indices], -1)
                all_arcs = count == np.bincount(ends, minlength=graph.nodes)[end]
                node = np.where(shared & all_arcs & (end < graph.nodes - 2), end, node)
            uniform = weight == reduce_rows(np.minimum, link, link.data)
            nodes.append(np.where(uniform | (count == 0), node, -2))
            weights.append(weight)
        node, weight = np.array(nodes), np.fmax.reduce(weights)
        usable = (node > -2).all(axis=0) & (weight == np.fmin.reduce(weights))
        served, missed = (
            slack_costs(self.problem, lower - visit, upper - visit) for visit in (weight, 0)
        )
        usable &= np.isfinite(served)
        for of_kind in node:  # a second row on a node is a side row
            rows = np.flatnonzero(usable & (of_kind >= 0))
            usable[np.delete(rows, np.unique(of_kind[rows], return_index=True)[1])] = False
        return np.flatnonzero(usable), missed[usable] - served[usable], node[:, usable]

    def stops(self, k: int) -> Ints:
        """The stop for each node of a kind's graph, or -1."""
        stop, served = np.full(self.oracles[k].graph.nodes, -1), np.flatnonzero(self.nodes[k] >= 0)
        stop[self.nodes[k, served]], stop[-2:] = served, self.nodes.shape[1]
        return stop

    def column(self, k: int, stops: Ints, budget: Budget | None = None) -> Column | None:
        """The column of a kind that visits these customers, if its block allows it."""
        path = np.concatenate([[self.nodes.shape[1]], stops, [self.nodes.shape[1]]])
        arcs = self.arcs[k, path[:-1], path[1:]].astype(np.int64)
        point = None if arcs.min() < 0 else self.oracles[k].point(arcs, budget)
        return None if point is None else self.kinds[k].column(point)

    def routes(self, columns: list[Column]) -> Ints:
        """By vehicle: its number of customers, then the customers."""
        result = np.zeros((len(self.vehicles), self.nodes.shape[1] + 1), dtype=np.int32)
        seen = np.zeros(self.nodes.shape[1] + 1, dtype=bool)
        for vehicle, (block, k) in enumerate(zip(self.vehicles, self.tables.kind, strict=True)):
            oracle = self.oracles[k]
            arcs = oracle.graph.route(self.kinds[k].point(columns[block])[oracle.block.free])
            stops = self.stops(k)[oracle.graph.head[arcs[:-1]]]
            stops = stops[(stops >= 0) & ~seen[stops]]
            result[vehicle, : len(stops) + 1], seen[stops] = [len(stops), *stops], True
        return result


def _typical_detour(cost: Floats) -> float:
    """What a customer's tenth best neighbour costs over its best: the scale of a poor choice."""
    ordered = np.sort(cost, axis=1)[:, :10]
    usable = np.isfinite(ordered[:, 0])
    tenth = np.where(np.isfinite(ordered), ordered, -np.inf).max(axis=1)
    spread = tenth[usable] - ordered[usable, 0]
    finite = np.abs(cost[np.isfinite(cost)])
    return float(spread.sum() / max(len(spread), 1) or finite.max(initial=0) or 1.0)
