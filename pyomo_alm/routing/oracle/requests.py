"""Read pairs of nodes that one vehicle must visit, such as a pickup and then its delivery."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...compiling.decorators import Floats, Ints
from ...model.linear import reduce_rows
from ...oracles.reading.allowance import NUMPY_CALL
from ...oracles.reading.network import Network
from ...system.clock import STEPS_AT_ONCE, Budget
from .graph import FLOOR, GAIN, LIMIT
from .levels import Levels
from .rows import Ledger, SideRows, common


@dataclass(eq=False)
class Precedence:
    """If both are visited, the level `later` is at least `earlier` plus `gap`."""

    row: int
    earlier: int
    later: int
    gap: float
    idle_gap: float  # the gap if neither is visited


def read_partners(rows: SideRows, network: Network, ledger: Ledger) -> Ints:
    """By node: the one that is visited if and only if it is, or -1."""
    needs = {}
    takes = reduce_rows(np.minimum, rows.arcs, rows.arcs.data) < 0
    for row in rows.sums[(takes & (rows.side == 0))[rows.sums]]:
        rows.budget.spend(20 * NUMPY_CALL)
        if pair := _one_needs_other(rows, network, row):
            needs[pair] = row
    partner = np.full(network.nodes, -1)
    for (one, other), row in needs.items():
        if (other, one) in needs and partner[one] == partner[other] == -1:
            partner[[one, other]] = other, one
            ledger.explained[[row, needs[other, one]]] = True
    return partner


def _one_needs_other(rows: SideRows, network: Network, row: Any) -> tuple[int, int] | None:
    arcs, weights = rows.arc_terms(row)
    if not len(arcs) or np.ptp(np.abs(weights)) or weights.max() <= rows.tolerance[row]:
        return None
    ones, others = (
        [(stars, common(stars.ends[arcs[signed]])) for stars in rows.stars]
        for signed in (weights > 0, weights < 0)
    )
    for (stars, one), (other_stars, other) in product(ones, others):
        if one != other and min(one, other) >= 0 and max(one, other) < network.source:
            rows.budget.spend(10 * (len(stars[one]) + len(other_stars[other])))
            pattern = 1 * (stars.ends[arcs] == one) - (other_stars.ends[arcs] == other)
            either = np.setxor1d(stars[one], other_stars[other], assume_unique=True)
            if len(either) == len(arcs) and (pattern * weights > 0).all():
                return one, other
    return None


def read_precedences(rows: SideRows, levels: Levels, partner: Ints) -> list[Precedence]:
    """The rows that keep a level at one node of a pair above that at the other."""
    if (partner < 0).all():
        return []
    first = rows.levels.indptr[rows.differences]
    one, other = rows.levels.indices[first], rows.levels.indices[first + 1]
    paired = (levels.resource[one] >= 0) & (levels.resource[one] == levels.resource[other])
    paired &= (partner[levels.node[one]] == levels.node[other]) & (
        levels.sign[one] == levels.sign[other]
    )
    found = []
    for row in rows.differences[paired]:
        rows.budget.spend(10 * NUMPY_CALL)
        earlier, later, unit = rows.difference(row)
        if levels.sign[earlier] < 0:
            earlier, later = later, earlier
        amounts = rows.per_visit(row, [levels.node[earlier], levels.node[later]])
        if unit and amounts is not None:
            gap, idle_gap = (sum(amounts) - rows.side[row]) / unit, -rows.side[row] / unit
            if gap >= 0:
                found.append(Precedence(row, earlier, later, gap, idle_gap))
    return found


def least_gains(nodes: int, tail: Ints, head: Ints, steps: Floats, budget: Budget) -> Floats | None:
    """All-pairs shortest paths in one resource's gains; None if it can fall between two stops."""
    gain = np.maximum(steps[:, GAIN], steps[:, FLOOR] - steps[:, LIMIT])
    inner = (tail < nodes - 2) & (head < nodes - 2)
    if (gain[inner] < 0).any():
        return None
    table = np.full((nodes, nodes), np.inf)
    np.minimum.at(table, (tail[inner], head[inner]), gain[inner])
    ends = np.nonzero(np.isfinite(table))
    indices = tuple(end.astype(np.int32) for end in ends)
    graph = sparse.csr_array((table[ends], indices), table.shape)
    stride = max(1, int(STEPS_AT_ONCE / (graph.nnz + nodes)))
    for first in range(0, nodes, stride):
        budget.check()
        origins = np.arange(first, min(first + stride, nodes))
        table[origins] = dijkstra(graph, indices=origins)
    return table
