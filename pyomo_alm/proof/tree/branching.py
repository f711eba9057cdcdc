"""Reliability branching (Achterberg, Koch and Martin) for branch and price.

The candidate with the greatest product of its children's gains wins. Those come from pseudocosts,
or else from the children's LPs without new columns.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...engine.restricted_lp import Optimum
from ...system.clock import Budget
from .master import Master
from .node import Group, Node
from .pseudocosts import Pseudocosts

_INTEGRALITY = 1e-5  # a value this near to an integer counts as one
_CANDIDATES = 10  # branches whose two LPs may be solved at a node
_DEEP = 4  # from this depth on, only half as many are
_MOST_RANKED = 60  # candidates, with those that have reliable pseudocosts


class Branch:
    score: float  # ranks it before any LP is solved
    fraction: float  # by how much the LP's solution is above what the first child allows

    def key(self, node: Node) -> Hashable:
        """The same for the same branch at any node."""
        raise NotImplementedError

    def values(self, master: Master, budget: Budget) -> tuple[float, float]:
        """The values of the children's LPs, without new columns."""
        raise NotImplementedError

    def children(self, node: Node) -> list[Node]:
        raise NotImplementedError


@dataclass(eq=False)
class OnSum(Branch):
    """A sum over all blocks is at most `below`, or more. It is a row of the master, so pricing sees
    only its dual."""

    score: float
    row: Any
    below: float
    fraction: float

    def key(self, node: Node) -> Hashable:
        return self.row.indices.tobytes()

    def values(self, master: Master, budget: Budget) -> tuple[float, float]:
        terms = (master.columns.points @ self.row.T).toarray().ravel()
        return master.branch_values(terms, self.below, budget)

    def children(self, node: Node) -> list[Node]:
        sides = (-np.inf, self.below), (self.below + 1, np.inf)
        return [node.child(rows=node.rows.extended(self.row, *side, False)) for side in sides]


@dataclass(eq=False)
class OnBound(Branch):
    """At most `below` of a group's blocks have a variable at `least` or above, or more do.

    Either way some blocks are set apart with a bound, and it does not matter which. For one block
    this is the usual branch. After a block is set apart with one item, the next branch in it is
    Ryan and Foster's on a pair.
    """

    score: float
    group: int
    variable: int
    least: float
    below: int = 0
    fraction: float = 0.5

    def key(self, node: Node) -> Hashable:
        return node.groups[self.group].kind, self.variable

    def values(self, master: Master, budget: Budget) -> tuple[float, float]:
        group = master.node.groups[self.group]
        variable = master.space.first[group.kind] + self.variable
        if self.group not in master.priced:
            place = int(np.flatnonzero(master.variables == variable)[0])
            low = master.value_within(place, master.lower[place], self.least - 1, budget)
            return low, master.value_within(place, self.least, master.upper[place], budget)
        if group.count > 1:
            return -math.inf, -math.inf
        high = master.columns.points[:, [variable]].toarray().ravel() >= self.least - _INTEGRALITY
        in_group = master.group == self.group
        down = master.value_without(in_group & high, budget)
        return down, master.value_without(in_group & ~high, budget)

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


def choose(master: Master, solved: Optimum, cutoff: float, budget: Budget) -> Branch | None:
    """None if every integer variable that the solution uses is fixed already."""
    found = [*_on_sums(master, solved), *_on_loose(master, solved)]
    if not found or master.routes is None:
        found += _on_blocks(master, solved)
    found = sorted(found or _on_whole_values(master, solved), key=lambda branch: -branch.score)
    if len(found) <= 1:
        return next(iter(found), None)
    node, pseudocosts = master.node, master.space.problem.view(Pseudocosts)
    limits = 1e-6 * master.space.unit, min(cutoff - solved.value, 1e30)

    def tried(branch: Branch) -> float:
        gains = np.clip(np.nan_to_num(branch.values(master, budget)) - solved.value, *limits)
        pseudocosts.learn(branch.key(node), branch.fraction, gains)
        return float(gains.prod())

    known, unknown = [], []
    for branch in found[:_MOST_RANKED]:
        if (gains := pseudocosts.estimate(branch.key(node), branch.fraction)) is None:
            unknown.append(branch)
        else:
            known.append((float(np.clip(gains, *limits).prod()), branch))
    # The best by their records are tried too, which keeps those records fresh.
    trials = _CANDIDATES if node.depth < _DEEP else _CANDIDATES // 2
    known.sort(key=lambda pair: -pair[0])
    chosen = [branch for _, branch in known[: max(trials // 2, trials - len(unknown))]]
    chosen = sorted(chosen + unknown[: trials - len(chosen)], key=lambda branch: -branch.score)
    return max(chosen, key=lambda branch: -1.0 if budget.over() else tried(branch))


def _fractionality(values: Any) -> Any:
    """The distance to the nearest whole number."""
    return np.minimum(values % 1, -values % 1)


def on_count(master: Master, solved: Optimum) -> Branch | None:
    """Branch on the number of blocks in use, if that is fractional."""
    routes, used = master.routes, sparse.csr_array(1.0 * master.space.switches[None, :])
    if routes:
        leaves = (routes.tail == routes.customers) & (routes.head != routes.customers)
        used = routes.sum_over(leaves[None, :])
    count = 0.0 if used is None else (used @ (solved.weights @ master.columns.points))[0]
    return OnSum(math.inf, used, *divmod(count, 1)) if _fractionality(count) > 1e-3 else None


def _on_sums(master: Master, solved: Optimum) -> Iterator[Branch]:
    """On the number of blocks in use, and for routes on the flow over an edge, or else an arc."""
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
        order = np.argsort(-_fractionality(totals), kind="stable")[: 2 * _CANDIDATES]
        for link in order[_fractionality(totals[order]) > _INTEGRALITY]:
            if (row := routes.sum_over((key == link)[None, :])) is not None:
                yield OnSum(_fractionality(totals[link]), row, *divmod(totals[link], 1))
        if _fractionality(totals).max() > _INTEGRALITY:
            return


def _on_loose(master: Master, solved: Optimum) -> Iterator[Branch]:
    space, groups = master.space, master.node.groups
    fraction = _fractionality(solved.loose) * space.integer[master.variables]
    score = fraction * (1 + np.abs(space.cost[master.variables]) / space.unit)
    fractional = fraction > _INTEGRALITY
    for place in np.argsort(-score * fractional)[: min(_CANDIDATES // 2, fractional.sum())]:
        kind = int(np.searchsorted(space.first, master.variables[place], "right") - 1)
        group = next(at for at, other in enumerate(groups) if other.kind == kind)
        variable = master.variables[place] - space.first[kind]
        value = solved.loose[place]
        yield OnBound(score[place], group, variable, math.ceil(value), fraction=value % 1)


def _supports(master: Master, solved: Optimum) -> Iterator[tuple[int, Any, Any, Any]]:
    """By group: its free integer variables, their values in its columns in use, and the weights."""
    space, used = master.space, np.flatnonzero(solved.weights > 1e-11)
    points = master.columns.points[used]
    for at in master.priced:
        group, in_group = master.node.groups[at], master.group[used] == at
        free = np.flatnonzero(space.integer[space.part(group.kind)] & (group.lower < group.upper))
        values = points[np.flatnonzero(in_group)][:, free + space.first[group.kind]].toarray()
        # A relaxed column, such as a walk with cycles, may be fractional or above the bounds.
        whole = np.floor(np.minimum(values, group.upper[free]) + _INTEGRALITY)
        yield at, free, whole, solved.weights[used][in_group]


def _on_blocks(master: Master, solved: Optimum) -> Iterator[Branch]:
    space, prices = master.space, np.abs(solved.prices[: len(master.node.rows.lower)])
    impact = (np.abs(space.cost) + abs(master.by_variable) @ prices) / space.unit + 1e-3
    for at, free, values, weights in _supports(master, solved):
        group, mean = master.node.groups[at], weights @ values / (weights.sum() or 1)
        least = np.ceil(mean - _INTEGRALITY).clip(min=values.min(axis=0, initial=np.inf) + 1)
        count = weights @ (values >= least - _INTEGRALITY)
        differs = (count > _INTEGRALITY) & (count < group.count - _INTEGRALITY)
        if group.count == 1:
            incomplete = not space.kinds[group.kind].complete
            differs &= (_fractionality(mean) > _INTEGRALITY) | incomplete
        elif _fractionality(weights).max(initial=0) <= _INTEGRALITY:
            continue
        variables = space.first[group.kind] + free
        priority = np.log1p(impact[variables]) + 10 * space.switches[variables]
        score = (_fractionality(count) + 1e-3) * priority * differs
        for best in np.argsort(-score)[: min(2, differs.sum())]:
            below = math.ceil(count[best] - _INTEGRALITY) - 1
            yield OnBound(score[best], at, free[best], least[best], below, count[best] - below)


def _on_whole_values(master: Master, solved: Optimum) -> list[Branch]:
    """For an integral LP solution that uses relaxed columns: fix more, until they are exact."""
    for at, free, values, weights in _supports(master, solved):
        group = master.node.groups[at]
        used = np.flatnonzero((values > group.lower[free]).any(axis=0))
        if len(used):
            best = used[np.argsort((group.upper - group.lower)[free[used]], kind="stable")[0]]
            least = values[:, best].max()
            count = weights @ (values[:, best] >= least)
            below = max(math.ceil(count - _INTEGRALITY) - 1, 0)
            return [OnBound(0.0, at, free[best], least, below)]
    return []
