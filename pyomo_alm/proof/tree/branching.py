"""Choose how to divide a node whose LP solution is not one of the problem's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...system.clock import Budget
from .master import Master, Solved
from .node import Group, Node

_WHOLE = 1e-5
_TRIED = 10  # candidates whose two LPs are solved


class Branch:
    merit: float

    def values(self, master: Master, budget: Budget) -> tuple[float, float]:
        """Of the children's LPs, without new columns."""
        raise NotImplementedError

    def children(self, node: Node) -> list[Node]:
        raise NotImplementedError


@dataclass(eq=False)
class OnSum(Branch):
    """A sum over all blocks is at most `below`, or more. Pricing sees only a price."""

    merit: float
    row: Any
    below: float

    def values(self, master: Master, budget: Budget) -> tuple[float, float]:
        return master.values_with(self.row, self.below, budget)

    def children(self, node: Node) -> list[Node]:
        sides = (-np.inf, self.below), (self.below + 1, np.inf)
        return [node.child(rows=node.rows.extended(self.row, *own, False)) for own in sides]


@dataclass(eq=False)
class OnBound(Branch):
    """At most `below` of a group's blocks have a variable at `least` or above, or more do.

    Either way some blocks are set apart with a bound, and it does not matter which. For one block
    this is the usual branch. After a block is set apart with one item, the next branch in it is
    Ryan and Foster's on a pair.
    """

    merit: float
    group: int
    variable: int
    least: float
    below: int = 0

    def values(self, master: Master, budget: Budget) -> tuple[float, float]:
        group = master.node.groups[self.group]
        variable = master.space.first[group.kind] + self.variable
        if self.group not in master.priced:
            place = int(np.flatnonzero(master.variables == variable)[0])
            low = master.value_within(place, master.lower[place], self.least - 1, budget)
            return low, master.value_within(place, self.least, master.upper[place], budget)
        if group.count > 1:
            return -math.inf, -math.inf
        high = master.columns.points[:, [variable]].toarray().ravel() >= self.least - _WHOLE
        own = master.group == self.group
        return master.value_without(own & high, budget), master.value_without(own & ~high, budget)

    def children(self, node: Node) -> list[Node]:
        others = list(node.groups)
        group = others.pop(self.group)
        lower, upper = group.lower.copy(), group.upper.copy()
        lower[self.variable], upper[self.variable] = self.least, self.least - 1
        low = replace(group, count=group.count - self.below, upper=upper)
        high = replace(group, count=self.below + 1, lower=lower)
        return [node.child(groups=others + _with_rest(group, apart)) for apart in (low, high)]


def _with_rest(group: Group, apart: Group) -> list[Group]:
    rest = group.count - apart.count
    return [apart, replace(group, count=rest)] if rest > 0 else [apart]


def choose(master: Master, solved: Solved, cutoff: float, budget: Budget) -> Branch | None:
    """None if every integer variable that the solution uses is fixed already."""
    found = [*_on_sums(master, solved), *_on_loose(master, solved)]
    if not found or master.routes is None:
        found += _on_blocks(master, solved)
    found = sorted(found or _on_whole_values(master, solved), key=lambda branch: -branch.merit)
    best, most, room = None, -1.0, cutoff - solved.value
    for branch in found[:_TRIED]:
        values = branch.values(master, budget) if len(found) > 1 else (0.0, 0.0)
        rises = np.clip(
            np.nan_to_num(values) - solved.value, 1e-6 * master.space.unit, min(room, 1e30)
        )
        if rises.prod() > most:
            best, most = branch, rises.prod()
        if budget.over():
            break
    return best


def _part(values: Any) -> Any:
    """The distance to the nearest whole number."""
    return np.minimum(values % 1, -values % 1)


def on_count(master: Master, solved: Solved) -> Branch | None:
    """On the number of blocks in use, if that is not whole."""
    routes, used = master.routes, sparse.csr_array(1.0 * master.space.switches[None, :])
    if routes:
        leaves = (routes.tail == routes.customers) & (routes.head != routes.customers)
        used = routes.sum_over(leaves[None, :])
    count = 0.0 if used is None else (used @ (solved.weights @ master.columns.points))[0]
    return OnSum(math.inf, used, math.floor(count)) if _part(count) > 1e-3 else None


def _on_sums(master: Master, solved: Solved) -> Iterator[Branch]:
    """That, and for routes how often two stops follow one another."""
    routes = master.routes
    if branch := on_count(master, solved):
        yield branch
    if routes is None:
        return
    flow = solved.weights @ routes.taken(master.columns)
    low, high = np.minimum(routes.tail, routes.head), np.maximum(routes.tail, routes.head)
    edge = low * (routes.customers + 2) + high
    for key in (edge, 2 * edge + (routes.tail < routes.head)):
        totals = np.bincount(key, flow)
        order = np.argsort(-_part(totals), kind="stable")[:_TRIED]
        for own in order[_part(totals[order]) > _WHOLE]:
            if (row := routes.sum_over((key == own)[None, :])) is not None:
                yield OnSum(_part(totals[own]), row, math.floor(totals[own]))
        if _part(totals).max() > _WHOLE:
            return


def _on_loose(master: Master, solved: Solved) -> Iterator[Branch]:
    space, groups = master.space, master.node.groups
    part = _part(solved.loose) * space.integer[master.variables]
    merit = part * (1 + np.abs(space.cost[master.variables]) / space.unit)
    for place in np.argsort(-merit * (part > _WHOLE))[: min(_TRIED // 2, (part > _WHOLE).sum())]:
        kind = int(np.searchsorted(space.first, master.variables[place], "right") - 1)
        group = next(at for at, own in enumerate(groups) if own.kind == kind)
        variable = master.variables[place] - space.first[kind]
        yield OnBound(merit[place], group, variable, math.ceil(solved.loose[place]))


def _supports(master: Master, solved: Solved) -> Iterator[tuple[int, Any, Any, Any]]:
    """By group: its free integer variables, their values in its columns in use, and the weights."""
    space, used = master.space, np.flatnonzero(solved.weights > 1e-11)
    points = master.columns.points[used]
    for at in master.priced:
        group, own = master.node.groups[at], master.group[used] == at
        free = np.flatnonzero(space.integer[space.part(group.kind)] & (group.lower < group.upper))
        values = points[np.flatnonzero(own)][:, free + space.first[group.kind]].toarray()
        whole = np.floor(np.minimum(values, group.upper[free]) + _WHOLE)  # a walk's may not be
        yield at, free, whole, solved.weights[used][own]


def _on_blocks(master: Master, solved: Solved) -> Iterator[Branch]:
    space, prices = master.space, np.abs(solved.prices[: len(master.row_place)])
    stake = (np.abs(space.cost) + abs(master.by_variable) @ prices) / space.unit + 1e-3
    for at, free, values, weights in _supports(master, solved):
        group, mean = master.node.groups[at], weights @ values / (weights.sum() or 1)
        least = np.ceil(mean - _WHOLE).clip(min=values.min(axis=0, initial=np.inf) + 1)
        count = weights @ (values >= least - _WHOLE)
        differs = (count > _WHOLE) & (count < group.count - _WHOLE)
        if group.count == 1:
            differs &= (_part(mean) > _WHOLE) | (not space.kinds[group.kind].complete)
        elif _part(weights).max(initial=0) <= _WHOLE:
            continue
        own = space.first[group.kind] + free
        merit = (_part(count) + 1e-3) * (np.log1p(stake[own]) + 10 * space.switches[own]) * differs
        for best in np.argsort(-merit)[: min(2, differs.sum())]:
            below = math.ceil(count[best] - _WHOLE) - 1
            yield OnBound(merit[best], at, free[best], least[best], below)


def _on_whole_values(master: Master, solved: Solved) -> list[Branch]:
    """The LP's solution is whole, but rests on a relaxation. Fixing more makes that exact."""
    for at, free, values, weights in _supports(master, solved):
        group = master.node.groups[at]
        used = np.flatnonzero((values > group.lower[free]).any(axis=0))
        for best in used[np.argsort((group.upper - group.lower)[free[used]], kind="stable")][:1]:
            least = values[:, best].max()
            count = weights @ (values[:, best] >= least)
            return [OnBound(0.0, at, free[best], least, max(math.ceil(count - _WHOLE) - 1, 0))]
    return []
