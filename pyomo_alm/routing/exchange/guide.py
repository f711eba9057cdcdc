"""Guide costs: where the arcs' costs do not tell near from far, add a cost that does.

With only prizes or a makespan in the objective, every position for a stop would look alike. Guide
costs steer the search, and are no part of a solution's cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats
from ..oracle import RouteOracle
from ..oracle.resources import pairwise
from .sides import PRICE, RATE, SLACK, SideConstraints

_GUIDE_SHARE = 0.3  # a short arc's guide cost, as a share of a stop's prize or cost
_STOP_SHARE = 0.3  # the share of that prize or cost that is added to the temperatures' unit


@dataclass(eq=False)
class Guide:
    costs: list[Floats]  # by kind and arc
    lengths: list[Floats]  # the same: the part of the whole cost that is like a distance
    stop_scale: float  # what a poor choice of stops costs, apart from the lengths


def guide(oracles: list[RouteOracle], sides: SideConstraints) -> Guide:
    result, first = Guide([], [], 0.0), 0
    through_rows = _through_slacks(sides)
    rates = np.append(sides.variable_cost, sides.slacks[:, PRICE])
    for oracle in oracles:
        graph, ends = oracle.graph, (oracle.graph.tail, oracle.graph.head, oracle.graph.nodes)
        cost = oracle.prices(oracle.block.expand(oracle.block.model.cost) - oracle.block.fixed).arcs
        guide_cost, first = through_rows[first : first + len(cost)], first + len(cost)
        lengths = cost + guide_cost
        if not pairwise(lengths, *ends) and oracle.lengths is not None:
            inner = np.maximum(graph.tail, graph.head) < graph.nodes - 2
            stop_value = np.abs(cost[inner]).mean()
            short = np.quantile(np.abs(oracle.lengths[inner]), min(3 / graph.nodes, 1)) or 1.0
            mean_rate = np.abs(rates[rates != 0]).sum() / max(np.count_nonzero(rates), 1)
            rate = stop_value / short or mean_rate
            rate = rate or (np.abs(cost).max() / graph.nodes or 1.0) / short
            lengths = guide_cost = _GUIDE_SHARE * rate * oracle.lengths
            result.stop_scale = max(result.stop_scale, _STOP_SHARE * stop_value)
        result.costs.append(guide_cost)
        result.lengths.append(lengths)
    return result


def _through_slacks(sides: SideConstraints) -> Floats:
    """By arc: its share in the price of a slack that pays for the worst of several rows."""
    slack = sides.rows[:, SLACK].astype(int)
    count = np.bincount(slack + 1)[slack + 1]
    price = np.append(sides.slacks[:, PRICE], 0)[slack] * sides.rows[:, RATE] / count
    shape = len(sides.arc_cost), len(sides.rows)
    entries = sparse.csr_array((sides.arc_weight, sides.arc_row, sides.arc_start), shape)
    return np.asarray(_GUIDE_SHARE * entries @ np.where(count > 1, price, 0))
