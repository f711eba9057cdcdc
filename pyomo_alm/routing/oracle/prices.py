"""From costs on a block's variables to costs on its graph."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...compiling.decorators import Floats, Ints
from ...model.linear import LinearModel
from .charges import DUE, RATE
from .graph import FAR, GAIN, RouteGraph, arrivals


@dataclass(eq=False)
class Prices:
    """A point costs at least the sum of its route's arcs, its charges and the constant."""

    arcs: Floats
    charges: Floats
    constant: float

    @classmethod
    def of(cls, graph: RouteGraph, model: LinearModel, costs: Floats) -> Prices:
        arcs, costs = np.asarray(graph.spread @ costs), costs * graph.free
        if not costs.any():
            return cls(arcs, np.zeros((graph.nodes, 0, 2)), 0.0)
        constant = 0.0
        for resource in range(len(graph.start)):
            if span := _span(graph, model, costs, resource):
                rate, gain = span
                arcs, constant = arcs + rate * gain, constant - rate * graph.allowance[resource]
                ends = graph.holder[-2:, resource]
                costs[ends] += rate * graph.sign[ends] * [1, -1]
        priced = costs != 0
        constant += float(costs[priced] @ np.where(costs > 0, model.lower, model.upper)[priced])
        return cls(arcs, graph.charges.table(graph.nodes, costs), constant)

    def lenient(self, allowance: float) -> Floats:
        """The charges with each due level raised by `allowance`, so that bounds hold for points
        that use the tolerances."""
        charges = self.charges.copy()
        charges[:, :, DUE] += allowance
        return charges

    def total(self, graph: RouteGraph, arcs: Ints) -> float:
        total, level = float(self.arcs[arcs].sum()), graph.start[0]
        if not self.charges.size:
            return total
        for arc in arcs:
            level = arrivals(graph.steps[arc, 0], level)
            at_node = self.charges[graph.head[arc]]
            total += at_node[:, RATE] @ np.maximum(level - at_node[:, DUE], 0)
        return total


def _span(
    graph: RouteGraph, model: LinearModel, costs: Floats, resource: int
) -> tuple[float, Floats] | None:
    """The cost per unit of the sink's level minus the source's, as of a route's duration, and the
    least that each arc adds to that difference. None if there is no such cost or no such bound."""
    ends = graph.holder[-2:, resource]
    if ends.min() < 0 or (rate := (costs[ends] * graph.sign[ends] * [-1, 1]).min()) <= 0:
        return None
    # Where a row is missing, the levels' bounds still limit their difference.
    held = graph.holder[:, resource]
    bounds = graph.sign[held] * np.array([model.lower[held], model.upper[held]])
    low, high = (
        np.where(held >= 0, end, far)
        for end, far in zip(np.sort(bounds, 0), (-FAR, FAR), strict=True)
    )
    gain = np.maximum(graph.steps[:, resource, GAIN], low[graph.head] - high[graph.tail])
    return (float(rate), gain) if (gain > -FAR / 2).all() else None
