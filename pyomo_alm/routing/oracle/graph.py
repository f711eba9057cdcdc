"""A route block as a graph with resources, and the way from a route back to the variables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Floats, Floats3D, Ints, Ints2D, inner, small_kernel
from ...oracles.base import Declined
from .charges import Charges
from .completion import Remainder, Rules, complete_route, new_scratch, rules_for

# The last axis of `steps`. An arc can be taken with a level of at most LIMIT,
# and leaves the level at max(level + GAIN, FLOOR).
GAIN, FLOOR, LIMIT = range(3)
FAR = 1e30  # stands for infinity where a sum must not give NaN


@inner
def carried(steps: Floats, arc: int, resource: int, level: float) -> float:
    """The level after an arc."""
    return max(level + steps[arc, resource, GAIN], steps[arc, resource, FLOOR])


def arrivals(steps: Floats, levels: Floats | float) -> Floats:
    """The same for whole arrays, outside kernels."""
    return np.asarray(np.maximum(levels + steps[..., GAIN], steps[..., FLOOR]))


def widened(steps: Floats, allowance: Floats) -> Floats:
    """The steps with each limit raised by its resource's allowance for tolerances."""
    result = steps.copy()
    result[:, :, LIMIT] += allowance
    return result


@dataclass(eq=False)
class RouteGraph:
    """Arcs are sorted by tail; the source is the last node but one, and the sink the last.

    If `subtours` is None, every point of the block is a route within `wide_steps` that keeps the
    pairs. If it is `plain`, every such route within `steps` is a point of the block.
    """

    nodes: int
    tail: Ints
    head: Ints
    spread: Any  # arcs by variables: the binaries that each arc sets
    steps: Floats  # by arc and resource
    allowance: Floats  # by resource: how far the checker's tolerances can add up along a route
    start: Floats  # by resource
    soft: Flags  # by resource: whether it can fall, so that adding stops may repair a violation
    holder: Ints  # by node and resource: the variable that holds the level, or -1
    charges: Charges  # on the first resource
    partner: Ints  # by node: the one that the same route must visit, or -1
    role: Ints  # by node: 1 if it comes before its partner, -1 if after, else 0
    free: Flags  # by variable: whether it is not set by arcs
    sign: Floats  # by variable: level = sign * value
    idle: Floats  # by variable: its value where the route does not come
    may_cycle: Flags  # by pair of nodes: whether a walk could visit one, the other, and return
    remainder: Remainder
    needs_completion: bool  # whether the levels are more than the least that the steps give
    trusts_links: bool  # whether only the linking rows keep a point from returning to a node
    subtours: Declined | None  # why the block may have subtours; None if they are ruled out
    unexplained: int  # the number of rows and other conditions that the graph does not capture
    first_unexplained: Declined | None

    def __post_init__(self) -> None:
        self.wide_steps = widened(self.steps, self.allowance)
        self.first_arc = np.searchsorted(self.tail, np.arange(self.nodes + 1))
        self.plain = not (self.unexplained or self.needs_completion)
        self.paired = bool((self.partner >= 0).any())
        self._set_start = self.spread.indptr.astype(np.int64)
        self._set_variables = self.spread.indices.astype(np.int64)

    @cached_property
    def _rules(self) -> Rules:
        return rules_for([self.remainder], with_levels=True)

    @cached_property
    def lowest_levels(self) -> Floats:
        """By node and resource, a level that no walk falls below there."""
        steps, lowest = self.wide_steps, np.full((self.nodes, len(self.start)), -FAR)
        for _ in range(3):
            lowest[-2] = self.start
            arrival = arrivals(steps, lowest[self.tail])
            lowest[:] = FAR
            np.minimum.at(lowest, self.head, arrival)
        lowest[-2] = self.start
        rising = (steps[self.tail != self.nodes - 2, :, GAIN] >= 0).all(axis=0)
        first = arrivals(steps, self.start)
        least = first[self.tail == self.nodes - 2].min(axis=0, initial=FAR)
        lowest[:-2] = np.maximum(lowest[:-2], np.where(rising, least, -FAR))
        return lowest

    def kernels(self) -> list[Any]:
        return [_fill, _trace, complete_route] if self.needs_completion else [_fill, _trace]

    def point(self, arcs: Ints) -> Floats:
        """The variables for a route. Unless the graph is plain, they may break a row."""
        point = self.idle.copy()
        tables = self.head, self.steps, self.start, self.holder, self.sign
        _fill(arcs, self._set_start, self._set_variables, *tables, point)
        if self.needs_completion:
            scratch = new_scratch(self._rules)
            complete_route(self._rules, scratch, arcs.astype(np.int64))
            np.copyto(point, self.sign * scratch.value + 0.0, where=self.free)
        return point

    def route(self, point: Floats) -> Ints:
        """The arcs of the route in a point; empty if it stays home or is not of this graph."""
        return _trace(point, self._set_start, self._set_variables, self.first_arc, self.head)

    def keeps_pairs(self, arcs: Ints) -> bool:
        stops, place = self.head[arcs], np.full(self.nodes, -1)
        place[stops] = np.arange(len(stops))
        stops = stops[self.partner[stops] >= 0]
        other = place[self.partner[stops]]
        return bool(((other >= 0) & (self.role[stops] * (other - place[stops]) >= 0)).all())


@small_kernel
def _fill(
    arcs: Ints,
    set_start: Ints,
    set_variables: Ints,
    head: Ints,
    steps: Floats3D,
    start: Floats,
    holder: Ints2D,
    sign: Floats,
    point: Floats,
) -> None:
    for arc in arcs:
        for at in range(set_start[arc], set_start[arc + 1]):
            point[set_variables[at]] = 1.0
    for resource in range(len(start)):
        level, variable = start[resource], holder[-2, resource]
        if variable >= 0:
            point[variable] = sign[variable] * level
        for arc in arcs:
            level = carried(steps, arc, resource, level)
            variable = holder[head[arc], resource]
            if variable >= 0:
                point[variable] = sign[variable] * level


@small_kernel
def _trace(point: Floats, set_start: Ints, set_variables: Ints, first: Ints, head: Ints) -> Ints:
    nodes = len(first) - 1
    arcs, node = np.empty(nodes, np.int64), nodes - 2
    for length in range(nodes):
        taken, most = -1, -1
        for arc in range(first[node], first[node + 1]):
            count = set_start[arc + 1] - set_start[arc]
            for at in range(set_start[arc], set_start[arc + 1]):
                if point[set_variables[at]] < 0.5:
                    count = -1
            if count > most:
                taken, most = arc, count
        if taken < 0:
            break
        arcs[length], node = taken, head[taken]
        if node == nodes - 1:
            return arcs[: length + 1]
    return arcs[:0]
