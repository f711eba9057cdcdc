"""Price a group of routes by labelling, on the arcs that its bounds leave.

The relaxation is ng-routes (Baldacci, Mingozzi and Roberti). A backward pass gives completion
bounds, which prune the forward pass.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints
from ...proof.tree.node import Columns, Group, Node
from ...proof.tree.pricers import EXACT, GUESS, Priced, Pricer, PricingResult, values_of
from ...system.clock import Budget
from ..oracle import labelling
from ..oracle.graph import FAR, GAIN, LIMIT, RouteGraph, arrivals
from ..oracle.labelling import (
    DENSITY,
    OTHER,
    OWN,
    Cuts,
    Direction,
    as_bits,
    label_below,
)
from .routes import Routes

FIRST_MEMORY = 6  # the size of an ng-neighbourhood, until cycles in the LP make it grow
_BUCKETS = 128  # for each node, over the range of the first resource
_ROUTES_PER_PASS = 40  # that pricing returns, at most
MOST_WORK = 2e8  # of one labelling: under a second, since a kernel cannot be interrupted
_MOST_LABELS = 1_500_000  # in one pass of pricing
_MOST_LISTED = 100_000  # routes in an enumeration
_LISTING_LABELS = 600_000  # labels in an enumeration
_MIDDLE_DRIFT = 0.015  # as a share of the range, when one pass takes e times the other's work
_NO_NEIGHBOURS = np.zeros((0, 0), dtype=np.int64)  # the ng-sets grow, and do not fit a table


@dataclass(eq=False)
class _Pass:
    paths: Ints
    values: Floats
    work: float  # negative if it ran out
    behind: Floats
    through: Floats


class RoutePricer(Pricer):
    efforts = GUESS, EXACT

    def __init__(self, routes: Routes, group: Group, node: Node) -> None:
        super().__init__(routes.space, group)
        self.routes, self.node, self.oracle = routes, node, routes.oracles[group.kind]
        graph = self.graph = self.oracle.graph
        closed = graph.spread @ (group.upper[self.oracle.block.free] == 0) > 0
        open_ = np.flatnonzero(~closed & ~self.oracle.against_pairs)
        self.swap = np.append(np.arange(graph.nodes - 2), [graph.nodes - 1, graph.nodes - 2])
        self.arcs = open_, open_[np.argsort(self.swap[graph.head[open_]], kind="stable")]
        self.whole = _directions(graph, self.arcs, self.swap)
        self.resources = len(graph.start) if node.all_resources else 1
        self.directions = [direction.leading(self.resources) for direction in self.whole]
        first = self.oracle.neighbourhoods(FIRST_MEMORY)
        self.memory = as_bits(node.memories.get(group.kind, first))
        self.required = np.flatnonzero(group.lower > self.space.bounds[group.kind][0])
        self.unknown = np.full((graph.nodes, _BUCKETS), -np.inf)
        self.unknown[-1] = 0
        self.no_cuts = Cuts.none(graph.nodes)
        self._listable: tuple[Priced, Floats] | None = None

    def _set_prices(self, priced: Priced) -> None:
        """A variable whose lower bound the group has raised gets a big-M reward, so that no best
        route goes without it. The constant takes back the reward up to that bound."""
        costs, graph = priced.costs[self.variables].copy(), self.graph
        reward = 2 * graph.nodes * np.abs(costs).max(initial=0) + self.space.unit
        costs[self.required] -= reward
        self.prices = prices = self.oracle.prices(costs)
        self.constant = prices.constant + reward * self.group.lower[self.required].sum()
        self.charges = prices.lenient(graph.allowance[0]), np.zeros((graph.nodes, 0, 2))
        stop, cuts = self.routes.stops[self.group.kind], priced.cuts
        self.cuts = (
            Cuts(cuts.counts[stop], cuts.keeps[stop], cuts.penalties) if cuts else self.no_cuts
        )

    def _label(
        self, backward: bool, ahead: Floats, below: float, mode: int, halt: float = math.inf
    ) -> _Pass:
        arcs = self.arcs[backward]
        behind, through = np.full(ahead.shape, np.inf), np.full(len(arcs), np.inf)
        paths, values, work = label_below(
            self.directions[backward],
            self.prices.arcs[arcs],
            self.charges[backward],
            self.cuts,
            self.memory,
            _NO_NEIGHBOURS,
            (ahead, behind, through),
            labelling.NO_IDENTITY,
            below - self.constant,
            halt,
            mode,
            (MOST_WORK / 2, _MOST_LABELS, _ROUTES_PER_PASS),
        )
        behind[-1] = 0  # for the other direction, this is its sink
        paths = np.where(paths >= 0, arcs[paths], -1)
        return _Pass(paths, values[: len(paths)] + self.constant, work, behind, through)

    def _meet(self, below: float) -> _Pass:
        """Label backwards to the middle, and then forwards, pruned beyond the middle by the first
        pass. The middle then moves towards where the two take equal work."""
        node, halt = self.node, math.inf
        scale = self.directions[0].scale[:-2]
        if self.oracle.never_falls and (ranged := scale[:, DENSITY] > 0).any():
            low, high = scale[ranged, OWN].min(), -scale[ranged, OTHER].min()
            halt = -(low + node.middle * (high - low))
        back = self._label(True, self.unknown, math.inf, labelling.EXACT, halt)
        forth = back if back.work < 0 else self._label(False, back.behind, below, labelling.EXACT)
        works = [MOST_WORK if half.work < 0 else half.work + 1e4 for half in (back, forth)]
        lead = 3.0 if back.work < 0 else math.log(works[0] / works[1])
        node.middle = float(np.clip(node.middle + _MIDDLE_DRIFT * np.clip(lead, -3, 3), 0, 1))
        self.work = sum(works)
        return forth

    def price(self, priced: Priced, below: float, effort: int, budget: Budget) -> PricingResult:
        if budget.over():
            return PricingResult(-math.inf)
        self._set_prices(priced)
        bound = -math.inf
        if effort == GUESS or not np.isfinite(self.constant):
            found = self._label(False, self.unknown, below, labelling.GUESS)
        elif (found := self._meet(below)).work < 0:
            return PricingResult(bound)
        else:
            bound = min(below, found.values.min(initial=math.inf))
        return PricingResult(bound, self._columns(found.paths, found.values, priced))

    def _columns(self, paths: Ints, values: Floats, priced: Priced) -> Columns:
        columns = self.routes.columns(self.group.kind, paths)
        if not priced.with_objective:
            return columns[np.zeros(0, dtype=int)]
        columns.cost = values - values_of(self.space, self.routes, columns, priced)
        return columns[self.space.fitting(columns, self.group)] if len(self.required) else columns

    def useless(self, priced: Priced, limit: float) -> Flags | None:
        """Arc elimination by reduced cost: one pass each way, each pruned by the one before, finds
        the arcs of all routes priced below the limit."""
        self._set_prices(priced)
        forth = self._meet(limit)
        if forth.work < 0:
            return None
        used = np.zeros(len(self.graph.tail), dtype=bool)
        used[self.arcs[0]] = forth.through < np.inf
        again = self._label(True, forth.behind, limit, labelling.EXACT)
        if again.work >= 0:
            used[self.arcs[1]] &= again.through < np.inf
            self._listable = priced, again.behind
        block, result = self.oracle.block, np.zeros(self.oracle.block.fixed.size, dtype=bool)
        result[block.free] = ~self.graph.free & (used @ self.graph.spread == 0)
        return result

    def listing(self, priced: Priced, limit: float, codes: Ints) -> Columns | None:
        if self._listable is None or self._listable[0] is not priced or len(self.required):
            return None
        graph, arcs, ahead = self.graph, self.arcs[0], self._listable[1]
        cost = self.space.cost[self.variables]
        true_costs = self.oracle.prices(cost).arcs[arcs]
        spread = self.routes.spread[arcs + self.routes.first[self.group.kind]]
        codes = spread.astype(np.int64) @ codes
        if graph.unexplained or graph.paired or cost[self.oracle.block.free[graph.free]].any():
            # The cheapest order of some stops may break a row, or pay more than the graph knows.
            codes = np.random.default_rng(0).integers(1 << 62, size=len(arcs))
        bounds = ahead, np.full(ahead.shape, np.inf), np.full(len(arcs), np.inf)
        paths, values, work = label_below(
            self.whole[0],
            self.prices.arcs[arcs],
            self.charges[0],
            self.cuts,
            np.full((graph.nodes, self.memory.shape[1]), -1),
            _NO_NEIGHBOURS,
            bounds,
            (true_costs, codes),
            limit - self.constant,
            math.inf,
            labelling.LIST,
            (MOST_WORK, _LISTING_LABELS, _MOST_LISTED),
        )
        if work < 0:
            return None
        paths, values = np.where(paths >= 0, arcs[paths], -1), values[: len(paths)]
        if graph.paired:
            kept = np.array([graph.keeps_pairs(path[path >= 0]) for path in paths], dtype=bool)
            paths, values = paths[kept], values[kept]
        return self._columns(paths, values + self.constant, priced)


def _directions(graph: RouteGraph, arcs: tuple[Ints, Ints], swap: Ints) -> list[Direction]:
    """Backwards, a level is minus the highest from which the sink can still be reached."""
    steps, nodes = graph.wide_steps, graph.nodes
    lowest = graph.lowest_levels
    arrival = arrivals(steps, lowest[graph.tail])
    back = np.stack([steps[:, :, GAIN], -steps[:, :, LIMIT], -arrival], axis=2)
    back[:, :, LIMIT] += 1e-11 * np.abs(arrival)
    low, high = lowest[:, 0].copy(), np.full(nodes, -FAR)
    np.maximum.at(high, graph.tail, steps[:, 0, LIMIT])
    ranged = (high > low) & (high - low < FAR / 4)
    low, high = np.where(ranged, low, 0), np.where(ranged, high, 0)
    density = np.where(ranged, (_BUCKETS - 0.5) / np.where(ranged, high - low, 1), 0)
    forward = Direction(
        first_arc=np.searchsorted(graph.tail[arcs[0]], np.arange(nodes + 1)),
        head=graph.head[arcs[0]],
        steps=steps[arcs[0]],
        start=graph.start,
        scale=np.column_stack((low, -high, density)),
    )
    backward = Direction(
        first_arc=np.searchsorted(swap[graph.head][arcs[1]], np.arange(nodes + 1)),
        head=swap[graph.tail][arcs[1]],
        steps=back[arcs[1]],
        start=0 * graph.start - FAR,
        scale=np.column_stack((-high, low, density)),
    )
    return [forward, backward]
