"""Price a group of routes by labelling, on the arcs that its bounds leave."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints
from ...proof.tree.node import Columns, Group, Node
from ...proof.tree.pricers import EXACT, GUESS, Priced, Pricer, Quote, values_of
from ...system.clock import Budget
from ..oracle import bounded_labelling as labelling
from ..oracle.bounded_labelling import (
    DENSITY,
    OTHER,
    OWN,
    Cuts,
    Direction,
    as_bits,
    label_below,
)
from ..oracle.graph import FAR, FLOOR, GAIN, LIMIT, RouteGraph
from .routes import Routes

FIRST_MEMORY = 6  # neighbours that a node remembers, until walks with cycles teach it more
_BUCKETS, _ROUTES = 128, 40
MOST_WORK, _MOST_LABELS = 2e8, 1_500_000  # under a second; a kernel cannot be interrupted
_MOST_LISTED, _LISTING_LABELS = 100_000, 600_000
_DRIFT = 0.015  # of the middle, as a share of the range, when one pass takes e times the other
_NO_IDENTITY = np.zeros(0), np.zeros(0, dtype=np.int64)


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
        open_ = np.flatnonzero(graph.spread @ (group.upper[self.oracle.block.free] == 0) == 0)
        self.swap = np.append(np.arange(graph.nodes - 2), [graph.nodes - 1, graph.nodes - 2])
        self.arcs = open_, open_[np.argsort(self.swap[graph.head[open_]], kind="stable")]
        self.whole = _directions(graph, self.arcs, self.swap)
        self.resources = len(graph.start) if node.all_resources else 1
        self.directions = [_leading(direction, self.resources) for direction in self.whole]
        first = self.oracle.neighbourhoods(FIRST_MEMORY)
        self.memory = as_bits(node.memories.get(group.kind, first))
        self.push = np.flatnonzero(group.lower > self.space.bounds[group.kind][0])
        self.unknown = np.full((graph.nodes, _BUCKETS), -np.inf)
        self.unknown[-1] = 0
        none = np.zeros((graph.nodes, 0), np.int64)
        self.no_cuts = Cuts(none, none, np.zeros(0))
        self._listable: tuple[Priced, Floats] | None = None

    def _take(self, priced: Priced) -> None:
        """An arc that the group must use pays so well that no route goes without. Any other
        variable with a raised lower bound is paid for what it has above that."""
        costs, graph = priced.costs[self.own].copy(), self.graph
        reward = 2 * graph.nodes * np.abs(costs).max(initial=0) + self.space.unit
        costs[self.push] -= reward
        self.prices = prices = self.oracle.prices(costs)
        self.constant = prices.constant + reward * self.group.lower[self.push].sum()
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
            (ahead, behind, through),
            _NO_IDENTITY,
            below - self.constant,
            halt,
            mode,
            (MOST_WORK / 2, _MOST_LABELS, _ROUTES),
        )
        behind[-1] = 0  # for the other direction, this is its sink
        paths = np.where(paths >= 0, arcs[paths], -1)
        return _Pass(paths, values[: len(paths)] + self.constant, work, behind, through)

    def _meet(self, below: float) -> _Pass:
        """Backwards to the middle, and then forwards, where the first pass prunes the second half.
        The middle moves to where the two take as long."""
        node, halt = self.node, math.inf
        scale = self.directions[0].scale[:-2]
        if self.oracle.never_falls and (ranged := scale[:, DENSITY] > 0).any():
            low, high = scale[ranged, OWN].min(), -scale[ranged, OTHER].min()
            halt = -(low + node.middle * (high - low))
        back = self._label(True, self.unknown, math.inf, labelling.EXACT, halt)
        forth = back if back.work < 0 else self._label(False, back.behind, below, labelling.EXACT)
        works = [MOST_WORK if own.work < 0 else own.work + 1e4 for own in (back, forth)]
        lead = 3.0 if back.work < 0 else math.log(works[0] / works[1])
        node.middle = float(np.clip(node.middle + _DRIFT * np.clip(lead, -3, 3), 0, 1))
        self.work = sum(works)
        return forth

    def price(self, priced: Priced, below: float, effort: int, budget: Budget) -> Quote:
        if budget.over():
            return Quote(-math.inf)
        self._take(priced)
        bound = -math.inf
        if effort == GUESS or not np.isfinite(self.constant):
            found = self._label(False, self.unknown, below, labelling.GUESS)
        elif (found := self._meet(below)).work < 0:
            return Quote(bound)
        else:
            bound = min(below, found.values.min(initial=math.inf))
        return Quote(bound, self._columns(found.paths, found.values, priced))

    def _columns(self, paths: Ints, values: Floats, priced: Priced) -> Columns:
        columns = self.routes.columns(self.group.kind, paths)
        if not priced.own:
            return columns[np.zeros(0, dtype=int)]
        columns.cost = values - values_of(self.space, self.routes, columns, priced)
        return columns[self.space.fitting(columns, self.group)] if len(self.push) else columns

    def useless(self, priced: Priced, limit: float) -> Flags | None:
        """One pass each way, each pruned by the last, finds the arcs of all such routes."""
        self._take(priced)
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
        if self._listable is None or self._listable[0] is not priced or len(self.push):
            return None
        graph, arcs, ahead = self.graph, self.arcs[0], self._listable[1]
        truth = self.oracle.prices(self.space.cost[self.own]).arcs[arcs]
        spread = self.routes.spread[arcs + self.routes.first[self.group.kind]]
        codes = spread.astype(np.int64) @ codes
        if graph.unexplained or self.space.cost[self.own][self.oracle.block.free[graph.free]].any():
            # The cheapest order of some stops may break a row, or pay more than the graph knows.
            codes = np.random.default_rng(0).integers(1 << 62, size=len(arcs))
        bounds = ahead, np.full(ahead.shape, np.inf), np.full(len(arcs), np.inf)
        paths, values, work = label_below(
            self.whole[0],
            self.prices.arcs[arcs],
            self.charges[0],
            self.cuts,
            np.full((graph.nodes, self.memory.shape[1]), -1),
            bounds,
            (truth, codes),
            limit - self.constant,
            math.inf,
            labelling.LIST,
            (MOST_WORK, _LISTING_LABELS, _MOST_LISTED),
        )
        if work < 0:
            return None
        paths = np.where(paths >= 0, arcs[paths], -1)
        return self._columns(paths, values[: len(paths)] + self.constant, priced)


def _leading(direction: Direction, resources: int) -> Direction:
    steps = np.ascontiguousarray(direction.steps[:, :resources])
    return direction._replace(steps=steps, start=direction.start[:resources].copy())


def _directions(graph: RouteGraph, arcs: tuple[Ints, Ints], swap: Ints) -> list[Direction]:
    """Backwards, a level is minus the highest from which the sink can still be reached."""
    steps, nodes = graph.wide_steps, graph.nodes
    lowest = graph.lowest_levels
    arrival = np.maximum(lowest[graph.tail] + steps[:, :, GAIN], steps[:, :, FLOOR])
    back = np.stack([steps[:, :, GAIN], -steps[:, :, LIMIT], -arrival], axis=2)
    back[:, :, LIMIT] += 1e-11 * np.abs(arrival)
    low, high = lowest[:, 0].copy(), np.full(nodes, -FAR)
    np.maximum.at(high, graph.tail, steps[:, 0, LIMIT])
    ranged = (high > low) & (high - low < FAR / 4)
    low, high = np.where(ranged, low, 0), np.where(ranged, high, 0)
    density = np.where(ranged, (_BUCKETS - 0.5) / np.where(ranged, high - low, 1), 0)
    result = []
    for own, table, start, scale, ends in (
        (arcs[0], steps, graph.start, (low, -high, density), (graph.tail, graph.head)),
        (
            arcs[1],
            back,
            0 * graph.start - FAR,
            (-high, low, density),
            (swap[graph.head], swap[graph.tail]),
        ),
    ):
        first = np.searchsorted(ends[0][own], np.arange(nodes + 1))
        result.append(Direction(first, ends[1][own], table[own], start, np.column_stack(scale)))
    return result
