"""Where arcs cost nothing that tells near from far, lend them a cost that does.

With prizes, or with only a makespan to pay for, every place for a stop would look alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats
from ..oracle import RouteOracle
from ..oracle.resources import pairwise
from .sides import ABSORBER, PRICE, RATE, Sides

_LEAN = 0.3  # what a short arc's length counts for, as a share of what a stop is worth
_STAKES = 0.3  # and the share of that by which annealing must be able to climb


@dataclass(eq=False)
class Guide:
    lean: list[Floats]  # by kind and arc: the cost that is lent
    lengths: list[Floats]  # the same: the part of the whole cost that is like a distance
    stakes: float  # what a poor choice of stops costs, apart from the lengths


def guide(oracles: list[RouteOracle], sides: Sides) -> Guide:
    result, first = Guide([], [], 0.0), 0
    through_rows = _through_absorbers(sides)
    rates = np.append(sides.variable_cost, sides.absorbers[:, PRICE])
    for oracle in oracles:
        graph, ends = oracle.graph, (oracle.graph.tail, oracle.graph.head, oracle.graph.nodes)
        cost = oracle.prices(oracle.block.expand(oracle.block.model.cost) - oracle.block.fixed).arcs
        lean, first = through_rows[first : first + len(cost)], first + len(cost)
        lengths = cost + lean
        if not pairwise(lengths, *ends) and oracle.lengths is not None:
            inner = np.maximum(graph.tail, graph.head) < graph.nodes - 2
            worth = np.abs(cost[inner]).mean()
            short = np.quantile(np.abs(oracle.lengths[inner]), min(3 / graph.nodes, 1)) or 1.0
            mean_rate = np.abs(rates[rates != 0]).sum() / max(np.count_nonzero(rates), 1)
            rate = worth / short or mean_rate
            rate = rate or (np.abs(cost).max() / graph.nodes or 1.0) / short
            lengths = lean = _LEAN * rate * oracle.lengths
            result.stakes = max(result.stakes, _STAKES * worth)
        result.lean.append(lean)
        result.lengths.append(lengths)
    return result


def _through_absorbers(sides: Sides) -> Floats:
    """By arc: its share in the price of an absorber that pays for the worst of several rows."""
    absorber = sides.rows[:, ABSORBER].astype(int)
    count = np.bincount(absorber + 1)[absorber + 1]
    price = np.append(sides.absorbers[:, PRICE], 0)[absorber] * sides.rows[:, RATE] / count
    shape = len(sides.arc_cost), len(sides.rows)
    entries = sparse.csr_array((sides.arc_weight, sides.arc_row, sides.arc_start), shape)
    return np.asarray(_LEAN * entries @ np.where(count > 1, price, 0))
