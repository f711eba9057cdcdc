"""Work out which node each time or load variable belongs to, and which resource it is part of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import first_largest, reduce_rows
from ...oracles.base import Declined
from ...oracles.reading.allowance import NUMPY_CALL
from ...oracles.reading.network import Network
from .rows import SideRows

_MOST_RESOURCES = 64  # each has tables by arc, and a place in every label


@dataclass(eq=False)
class Levels:
    """By variable: node and resource (-1 for none), and the sign that makes it rise on a route."""

    node: Ints
    resource: Ints
    sign: Floats
    holder: Ints  # by node and resource: the variable that holds the level, or -1

    def fit(self, rows: SideRows, network: Network) -> Flags:
        """Which propagation rows carry one resource from their arc's tail to its head."""
        rule = rows.propagation
        held = (self.resource[rule.earlier] >= 0) & (self.resource[rule.later] >= 0)
        return _fit(rows, network, self.node, self.sign) & held


def assign_levels(size: int, rows: SideRows, network: Network) -> Levels:
    rule = rows.propagation
    joined = sparse.csr_array((np.ones(len(rule.arc)), (rule.earlier, rule.later)), (size, size))
    count, group = connected_components(joined, directed=False)
    # Along the arcs or against them? Each group of variables takes the reading that fits more rows.
    ends = network.tail[rule.arc], network.head[rule.arc]
    variables = np.concatenate([rule.earlier, rule.later])
    hints = _window_hints(rows, network)
    votes, nodes = [], []
    for sign, places in ((1, ends), (-1, ends[::-1])):
        rows.budget.spend(len(variables))
        nodes.append(_most_voted(size, network.nodes, variables, np.concatenate(places), hints))
        fits = _fit(rows, network, nodes[-1], np.full(size, sign))
        agreed = np.bincount(group[hints[0]], nodes[-1][hints[0]] == hints[1], minlength=count)
        votes.append(np.bincount(group[rule.earlier], fits, minlength=count) + agreed / 2)
    along = (votes[0] >= votes[1])[group]
    node = np.where(along, *nodes)
    # Groups on different nodes can share a resource, since removing arcs splits one into many.
    resource = np.full(size, -1)
    holders: list[Ints] = []
    placed, uses = np.flatnonzero(node >= 0), np.bincount(variables, minlength=size)
    placed = placed[np.argsort(group[placed], kind="stable")]
    labels, first = np.unique(group[placed], return_index=True)
    end = np.append(first[1:], len(placed))
    for at in np.argsort(-(votes[0] + votes[1])[labels], kind="stable"):
        rows.budget.spend((8 + 3 * len(holders)) * NUMPY_CALL)
        members = placed[first[at] : end[at]]
        # Of several at one node, the level is the one in most rows; the others only follow it.
        members = members[np.argsort(-uses[members], kind="stable")]
        members = members[np.unique(node[members], return_index=True)[1]]
        room = [k for k, holder in enumerate(holders) if (holder[node[members]] < 0).all()]
        if not room:
            if len(holders) == _MOST_RESOURCES:
                raise Declined("is one level too many at its node", variable=members[0])
            room = [len(holders)]
            holders.append(np.full(network.nodes, -1))
        holders[room[0]][node[members]], resource[members] = members, room[0]
    holder = np.array(holders, dtype=np.int64).reshape(-1, network.nodes).T
    return Levels(node, resource, np.where(along | (resource < 0), 1.0, -1.0), holder)


def _fit(rows: SideRows, network: Network, node: Ints, sign: Floats) -> Flags:
    rule = rows.propagation
    along = sign[rule.earlier] > 0
    before = np.where(along, rule.earlier, rule.later)
    after = np.where(along, rule.later, rule.earlier)
    return np.asarray(
        (node[before] == network.tail[rule.arc]) & (node[after] == network.head[rule.arc])
    )


def _window_hints(rows: SideRows, network: Network) -> tuple[Ints, Ints]:
    """(variables, nodes): a row on one variable points to the node that all its arcs share."""
    arcs = rows.arcs[rows.windows]
    shared = np.full((len(rows.windows), 2), -1)
    for end, ends in enumerate((network.tail, network.head)):
        least = reduce_rows(np.minimum, arcs, ends[arcs.indices], -1)
        alike = least == reduce_rows(np.maximum, arcs, ends[arcs.indices], -1)
        shared[alike, end] = least[alike]
    inner: Flags = (shared >= 0) & (shared < network.source)
    row, side = np.nonzero(np.where(inner.any(axis=1, keepdims=True), inner, shared >= 0))
    return rows.levels.indices[rows.levels.indptr[rows.windows[row]]], shared[row, side]


def _most_voted(
    size: int, nodes: int, variables: Ints, places: Ints, hints: tuple[Ints, Ints]
) -> Ints:
    weights = np.append(np.ones(len(variables)), np.full(len(hints[0]), 1e-3))
    voters, at = np.unique(np.append(variables, hints[0]), return_inverse=True)
    tally = sparse.csr_array((weights, (at, np.append(places, hints[1]))), (len(voters), nodes))
    result = np.full(size, -1)
    result[voters] = first_largest(tally)
    return result
