"""The route oracle. With rising effort it runs local search, heuristic labelling and ng-route
labelling, and falls back on HiGHS for what the graph does not capture."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints, dot
from ...highs.parts import complete
from ...model.linear import LinearModel, reduce_rows
from ...model.tolerances import FEASIBILITY
from ...oracles.base import PROOF, QUICK, Declined, NoOracle, Reply, Trait
from ...oracles.reading.block import Block, Recognised
from ...system.clock import Budget
from . import moves
from .graph import FAR, GAIN, LIMIT, RouteGraph, arrivals
from .labelling import EXACT, GUESS, TABLED, Direction, as_bits, label, label_below
from .moves import improve, within_limits
from .paired_labelling import label_pairs
from .prices import Prices
from .recognise import recognise
from .requests import least_gains
from .resources import pairwise

_NG_SIZES = 5, 8, 11  # how many neighbours a node remembers at each effort; then all
_WORK_PER_SECOND = 2e8  # converts a time limit to the units of work that the kernels count
_LONGEST_LABELLING = 0.8  # seconds; a kernel cannot be interrupted
_LONGEST_SEARCH = 0.4  # seconds, for heuristic labelling
_FEW_LEVELS = 20  # so many non-binary variables are never too many for a route block
_LEVELS_PER_ARC = 0.75  # with more non-binaries per binary, a block must have loads on its arcs
_MOST_ARCS_FOR_HIGHS = 1500  # beyond this it closes no gap that labelling has left
_ROUTES_PER_LABELLING = 20  # the most that one run returns


def _has_room_for_levels(model: LinearModel) -> bool:
    """Levels belong to nodes, and so are few, unless rows balance loads on arcs."""
    if (~model.binary).sum() <= max(_FEW_LEVELS, _LEVELS_PER_ARC * model.binary.sum()):
        return True
    signs = np.sign(model.matrix.data) * ~model.binary[model.matrix.indices]
    into, out = (reduce_rows(np.add, model.matrix, 1 * (signs == sign)) for sign in (1, -1))
    return bool((np.minimum(into, out) >= 3).sum() >= 3)


class RouteOracle(Recognised):
    name, shape = "route", "a route"
    traits = Trait.QUICK_POINTS | Trait.COSTLY_BOUNDS | Trait.WEAK_LP
    exclusive = True
    tiered = True

    @classmethod
    def recognise(cls, block: Block) -> RouteOracle:
        if not _has_room_for_levels(block.model):
            raise Declined("it has too many levels for its arcs")
        graphs, refusals = [], []
        for network in block.networks():
            try:
                graphs.append(graph := recognise(block, network))
            except Declined as refusal:
                refusals.append(refusal)
                continue
            if not graph.unexplained or (graph.subtours is None and graph.nodes > 30):
                break
        if not graphs:
            raise refusals[0]
        return cls(block, min(graphs, key=lambda graph: (bool(graph.subtours), graph.unexplained)))

    def __init__(self, block: Block, graph: RouteGraph) -> None:
        super().__init__(block)
        self.graph, self.unexplained = graph, graph.unexplained
        if graph.trusts_links:  # HiGHS would bring points that no solution has, and beat the bound
            self.fallback = NoOracle()
        self._memories: dict[int, tuple[Ints, Ints]] = {}
        gain, floor, limit = graph.steps[graph.head < graph.nodes - 1, 0].T
        first = graph.tail[graph.head < graph.nodes - 1] == graph.nodes - 2
        self.never_falls = bool(((gain >= 0) | (floor >= limit - FEASIBILITY) | first).all())
        count = len(graph.start)
        self.reason = f"a unit flow with {count} resource{'s' if count > 1 else ''}"
        if graph.paired:
            self.reason += f" and {(graph.partner >= 0).sum() // 2} pairs"
        if graph.first_unexplained is not None:
            self.reason += f"; routes are checked, since {block.explain(graph.first_unexplained)}"

    def kernels(self) -> list[Any]:
        kernels = [label_below, moves, *self.graph.kernels()]
        return [*kernels, label_pairs] if self.graph.paired else kernels

    def _overlooks(self, point: Floats, costs: Floats) -> bool:
        graph = self.graph
        if graph.subtours is not None:
            return False  # it claims no bound
        arcs = graph.route(point)
        same = len(arcs) and np.array_equal(graph.point(arcs)[~graph.free], point[~graph.free])
        if not (same and within_limits(arcs, graph.wide_steps, graph.start)):
            return True
        prices = Prices.of(graph, self.block.model, costs)
        least = replace(prices, charges=prices.lenient(graph.allowance[0])).total(graph, arcs)
        noise = 10 * FEASIBILITY * dot(np.abs(costs), np.abs(point) + graph.free)
        return not graph.keeps_pairs(arcs) or least + prices.constant > dot(costs, point) + noise

    def prices(self, costs: Floats) -> Prices:
        prices = Prices.of(self.graph, self.block.model, costs[self.block.free])
        return replace(prices, constant=prices.constant + dot(costs, self.block.fixed))

    def point(self, arcs: Ints, budget: Budget | None = None) -> Floats | None:
        """The block's variables for a route, if it is feasible. A budget allows an LP's help."""
        model, x = self.block.model, self.graph.point(arcs)
        if not self.graph.plain and not model.admits(x):
            mended = complete(model, x, self.graph.free, budget) if budget else None
            return None if mended is None else self.block.expand(mended)
        return self.block.expand(x)

    def _reply(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        graph, prices = self.graph, self.prices(costs)
        routes: list[Ints] = []
        bound = -math.inf
        if effort >= PROOF and graph.subtours is None:
            routes, bound = self._relax(prices, effort, budget)
            if bound == math.inf:
                return Reply(bound=bound)
            bound += prices.constant
        simple = [arcs for arcs in routes if self._is_route(arcs)]
        walks = [arcs for arcs in routes if not self._is_route(arcs)]
        if not simple:
            simple = self._search(prices, current, effort)
        lp_budget = budget if len(graph.tail) <= _MOST_ARCS_FOR_HIGHS else None
        points = [self.point(arcs, None if rank else lp_budget) for rank, arcs in enumerate(simple)]
        reply = Reply([point for point in points if point is not None], bound)
        reply.relaxed = [self._walk_point(arcs, costs, prices) for arcs in walks]
        if self._needs_highs(reply, costs, current, effort):
            start = reply.points[0] if reply.points else current
            from_highs = self.fallback.solve(costs, start, effort, budget.slice(_LONGEST_LABELLING))
            reply = Reply(
                from_highs.points + reply.points, max(from_highs.bound, bound), reply.relaxed
            )
        reply.points.sort(key=lambda point: dot(costs, point))
        return reply

    def _needs_highs(
        self, reply: Reply, costs: Floats, current: Floats | None, effort: int
    ) -> bool:
        graph = self.graph
        if not reply.points and current is None:
            return True
        if effort < PROOF or (graph.plain and not costs[self.block.free][graph.free].any()):
            return False
        if len(graph.tail) > _MOST_ARCS_FOR_HIGHS and graph.subtours is None:
            return False
        found = min((dot(costs, point) for point in reply.points + reply.relaxed), default=math.inf)
        noise = 2 * graph.allowance.max() * np.abs(costs[self.block.free][graph.free]).sum()
        return not found <= reply.bound + 1e-9 * max(1.0, abs(found)) + noise * (effort == PROOF)

    def _search(self, prices: Prices, current: Floats | None, effort: int) -> list[Ints]:
        graph = self.graph
        given = [] if current is None else [graph.route(current[self.block.free])]
        routes = [arcs for arcs in given if len(arcs)]
        if effort > QUICK or not routes or graph.paired:
            work = _LONGEST_SEARCH * _WORK_PER_SECOND
            found = self._label(prices, len(graph.start), graph.nodes, False, work, graph.paired)
            routes += filter(self._is_route, found[0])
        tables = graph.nodes, graph.tail, graph.head, prices.arcs, graph.steps, graph.start
        improved = [] if graph.paired else [improve(arcs, *tables) for arcs in routes[:2]]
        if graph.plain and not prices.charges.size:  # then an improved route is sure to be better
            routes = routes[len(improved) :]
        routes = improved + routes
        if not graph.plain:  # the cheapest may all fail their check
            routes += list(np.flatnonzero(graph.head - graph.tail == 1)[-1:, None])
        return sorted(filter(self._is_route, routes), key=lambda arcs: prices.total(graph, arcs))

    def _relax(self, prices: Prices, effort: int, budget: Budget) -> tuple[list[Ints], float]:
        """Solve the ng-route relaxation, at first with only the leading resource."""
        graph, step = self.graph, effort - PROOF
        memory = _NG_SIZES[step] if step < len(_NG_SIZES) else graph.nodes
        seconds = _LONGEST_LABELLING if budget.repeatable else budget.left()
        work = _WORK_PER_SECOND * min(seconds, _LONGEST_LABELLING)
        if graph.paired:
            routes, bound = self._label(prices, len(graph.start), memory, True, work / 2, True)
            if bound > -math.inf:
                return routes, bound
            return [], self._label(self._shared_by_pairs(prices), 1, memory, True, work / 4)[1]
        routes, bound = self._label(prices, 1, memory, True, work)
        if routes and bound > -math.inf and not within_limits(routes[0], graph.steps, graph.start):
            tighter = self._label(prices, len(graph.start), memory, True, work / 2)
            if tighter[1] > -math.inf:
                return tighter
        return routes, bound

    def _shared_by_pairs(self, prices: Prices) -> Prices:
        """Prices that even out the cost of a visit between the two nodes of each pair. A route that
        keeps the pairs costs the same, and a relaxation gains less by visiting only one node."""
        graph, visit_cost = self.graph, np.zeros(self.graph.nodes)
        for ends in (graph.tail, graph.head):
            least = np.full(graph.nodes, np.inf)
            np.minimum.at(least, ends, prices.arcs)
            visit_cost += np.where(np.isfinite(least), least, 0)
        shift = np.where(graph.partner >= 0, (visit_cost[graph.partner] - visit_cost) / 2, 0)
        return replace(prices, arcs=prices.arcs + shift[graph.tail])

    def _is_route(self, arcs: Ints) -> bool:
        graph = self.graph
        whole = graph.tail[arcs[0]] == graph.nodes - 2 and len(set(graph.head[arcs])) == len(arcs)
        kept = whole and (not graph.paired or graph.keeps_pairs(arcs))
        return bool(kept and within_limits(arcs, graph.steps, graph.start))

    def _label(
        self,
        prices: Prices,
        resources: int,
        memory: int,
        exact: bool,
        work: float,
        paired: bool = False,
    ) -> tuple[list[Ints], float]:
        graph = self.graph
        room = 2 * len(graph.tail) + (1_000_000 if exact else 100_000)
        bits, neighbours = self._memory(memory)
        steps = graph.wide_steps if exact else graph.steps
        charges = prices.lenient(graph.allowance[0]) if exact else prices.charges
        way = Direction(graph.first_arc, graph.head, steps, graph.start, np.zeros((graph.nodes, 3)))
        limits = work, room, _ROUTES_PER_LABELLING
        if paired:
            found = label_pairs(way, prices.arcs, charges, self._pairs, bits, exact, limits)
        else:
            tabled = exact and resources == 1 and self.never_falls and memory in _NG_SIZES
            neighbours = np.ascontiguousarray(neighbours[:, : memory if tabled else 0])
            mode = TABLED if tabled else EXACT if exact else GUESS
            way = way.leading(resources)
            found = label(way, prices.arcs, charges, bits, neighbours, mode, limits)
        routes, values, proven = found
        return [arcs[arcs >= 0] for arcs in routes], float(values[0]) if proven else -math.inf

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Floats]:
        graph, latest = self.graph, np.full(self.graph.nodes, -FAR)
        np.maximum.at(latest, graph.tail, graph.wide_steps[:, 0, LIMIT])
        least = least_gains(graph.nodes, graph.tail, graph.head, graph.wide_steps[:, 0], Budget())
        deadline = np.full((graph.nodes, graph.nodes), FAR) if least is None else latest - least
        return graph.partner, graph.role, deadline + 1e-9 * (1 + np.abs(latest))

    @cached_property
    def against_pairs(self) -> Flags:
        """The arcs that no route takes if it keeps the pairs."""
        graph = self.graph
        tail, head, role, partner = graph.tail, graph.head, graph.role, graph.partner
        if not graph.paired:
            return np.zeros(len(tail), dtype=bool)
        backwards = (role[tail] < 0) & (partner[tail] == head)
        backwards |= (tail == graph.nodes - 2) & (role[head] < 0)
        backwards |= (head == graph.nodes - 1) & (role[tail] > 0)
        # After the arc, there must be time for the second stop of each pair that is open.
        deadline, level = self._pairs[2], graph.lowest_levels[tail, 0]
        level = arrivals(graph.wide_steps[:, 0], level)
        for end in (tail, head):
            open_ = (role[end] > 0) & (partner[end] != head) & (head != graph.nodes - 1)
            backwards |= open_ & (level > deadline[head, partner[end]])
        return np.asarray(backwards)

    @cached_property
    def lengths(self) -> Floats | None:
        """By arc: its cost, or else its gain in a resource, whichever first is like a distance."""
        graph = self.graph
        for values in (graph.spread @ self.block.model.cost, *graph.steps[:, :, GAIN].T):
            if pairwise(values, graph.tail, graph.head, graph.nodes):
                return np.where(values > -FAR / 2, values, 0.0)
        return None

    @cached_property
    def _distances(self) -> Floats:
        """Between the nodes of which a walk could visit one, the other, and the first again."""
        graph = self.graph
        distance = np.full((graph.nodes, graph.nodes), 1e20)
        gains = np.abs(graph.steps[:, 0, GAIN]).clip(max=1e19)
        distance[graph.tail, graph.head] = gains if self.lengths is None else self.lengths
        distance = np.where(graph.may_cycle, np.minimum(distance, distance.T), np.inf)
        np.fill_diagonal(distance, np.inf)
        return distance

    def neighbourhoods(self, size: int) -> Flags:
        """The ng-sets: by node, the `size` nearest of those that a walk could return to."""
        rank = np.argsort(np.argsort(self._distances, axis=1), axis=1)
        return np.asarray((rank < size) & self.graph.may_cycle)

    def _memory(self, size: int) -> tuple[Ints, Ints]:
        """The ng-sets as bits, and as lists of nodes."""
        if size not in self._memories:
            order = np.argsort(self._distances, axis=1)
            # The sink, which nothing remembers, stands in for a neighbour that is not one.
            real = np.take_along_axis(np.isfinite(self._distances), order, axis=1)
            listed = np.where(real, order, self.graph.nodes - 1)[:, :size]
            self._memories[size] = as_bits(self.neighbourhoods(size)), listed
        return self._memories[size]

    def _walk_point(self, arcs: Ints, costs: Floats, prices: Prices) -> Floats:
        """A walk that may repeat nodes, with each arc counted as often as it is taken. One priced
        variable stands in for all that its levels cost."""
        graph, block_costs = self.graph, costs[self.block.free]
        point = np.bincount(arcs, minlength=len(graph.tail)) @ graph.spread + graph.idle
        dearest = np.abs(block_costs * graph.free).argmax()
        if graph.free[dearest] and block_costs[dearest] and np.isfinite(prices.constant):
            value = prices.total(graph, arcs) + prices.constant - dot(costs, self.block.fixed)
            point[dearest] += (value - dot(block_costs, point)) / block_costs[dearest]
        return self.block.expand(point)
