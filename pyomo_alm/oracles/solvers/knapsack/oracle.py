"""Recognise a knapsack, and turn its variables into 0/1 items."""

from __future__ import annotations

import numpy as np

from ....compiling.decorators import Flags, Floats, Ints
from ....model.linear import LinearModel, entry_rows
from ....model.tolerances import HUGE, ROUNDING
from ...base import Declined
from ...kernel import KernelOracle
from ...reading.block import Block
from .solve import MOST_STATES, TRAIL_SIZE, solve


class KnapsackOracle(KernelOracle):
    name, shape, reason = "knapsack", "a knapsack", "one capacity row over integers"
    kernel = staticmethod(solve)

    @classmethod
    def recognise(cls, block: Block) -> KnapsackOracle:
        ints, reals = _read(block.model)
        return cls(block, ints, reals, 3 * len(ints) + 4 * MOST_STATES + TRAIL_SIZE)

    def forced_bounds(self, costs: Floats) -> Floats:
        """Dantzig's LP bound for the open knapsack, plus each item's reduced cost."""
        ints, reals, free_costs = self.ints, self.reals, costs[self.block.free]
        count, switch = ints[:2]
        item = ints[2 : 2 + count]
        weight, multiple, base = np.split(reals[2:], [count, 2 * count])
        profit = -free_costs[item] * multiple
        capacity = reals[:2].max()
        useful = np.flatnonzero((profit > 0) & (weight > 0))
        useful = useful[np.argsort(-profit[useful] / weight[useful])]
        split = np.searchsorted(np.cumsum(weight[useful]), capacity, side="right")
        critical = profit[useful[split]] / weight[useful[split]] if split < len(useful) else 0.0
        reduced = critical * weight - profit
        terms = np.array([free_costs @ base, np.minimum(reduced, 0).sum(), -critical * capacity])
        relaxed = terms.sum() - ROUNDING * np.abs(terms).sum()
        if switch >= 0:
            # If no item fits while the knapsack is closed, any item incurs the opening cost.
            needs_opening = count and reals[0] < weight.min()
            relaxed += free_costs[switch] if needs_opening else min(free_costs[switch], 0)
        result = np.full(len(free_costs), np.inf)
        np.minimum.at(result, item, np.where(multiple > 0, relaxed + reduced.clip(0), -np.inf))
        return self._forced(np.where(result < np.inf, result, -np.inf), costs)


def _read(model: LinearModel) -> tuple[Ints, Floats]:
    if not model.integer.all():
        raise Declined("is continuous", variable=int(model.integer.argmin()))
    row, switch, gated = _capacity_and_switch(model)
    weights, capacity = np.zeros(model.size), 0.0
    if row is not None:
        sign = 1 if np.isfinite(model.row_upper[row]) else -1
        if np.isfinite(model.row_lower[row]) and sign > 0:
            below, above = model.sides_that_bind()
            if below[row] and above[row]:
                raise Declined("has two sides", row=row)
            sign = 1 if above[row] else -1
        entries = slice(*model.matrix.indptr[row : row + 2])
        weights[model.matrix.indices[entries]] = sign * model.matrix.data[entries]
        capacity = model.row_upper[row] if sign > 0 else -model.row_lower[row]
        if model.row_count == 1 and (weights == capacity).all() and model.binary.all():
            raise Declined("is a choice of one, which as a path is priced exactly", row=row)
        if abs(capacity) > HUGE * model.row_tolerance[row] * 1e6:
            raise Declined("has a side too large to add up to exactly", row=row)
        capacity += model.row_tolerance[row]
    negative = (weights < 0).nonzero()[0]
    if switch < 0 and not len(negative) and model.binary.all():
        ints = np.concatenate([[model.size, -1], np.arange(model.size), gated])  # the common case
        return ints, np.concatenate([[capacity] * 2, weights, np.ones(model.size), model.lower])
    if switch < 0 and len(negative) == 1 and model.binary[negative[0]]:
        switch = negative[0]
    gated_negative = gated & (weights < 0)
    if gated_negative.any():
        raise Declined("is switched off but adds capacity", variable=int(gated_negative.argmax()))
    return _items(model, weights, capacity, switch, gated)


def _capacity_and_switch(model: LinearModel) -> tuple[int | None, int, Flags]:
    """Find the one capacity row; all others must read x <= ub * open, for one binary `open`."""
    matrix, gated = model.matrix, np.zeros(model.size, dtype=bool)
    if model.row_count <= 1:
        return (0 if model.row_count else None), -1, gated
    switch = int(np.argmax(np.bincount(matrix.indices, minlength=model.size) * model.loosening))
    rows, opening = entry_rows(matrix), np.zeros(model.row_count)
    opening[rows[matrix.indices == switch]] = matrix.data[matrix.indices == switch]
    pairs = (np.diff(matrix.indptr) == 2) & (opening != 0) & model.binary[switch]
    entries = np.flatnonzero(pairs[rows] & (matrix.indices != switch))
    row, item, weight = rows[entries], matrix.indices[entries], matrix.data[entries]
    sides = model.row_lower[row] / weight, model.row_upper[row] / weight
    gates = (np.minimum(*sides) == -np.inf) & (np.maximum(*sides) == 0) & (model.lower[item] == 0)
    gates &= -opening[row] / weight >= model.upper[item]
    gates &= np.abs(weight) > model.row_tolerance[row]
    gated[item[gates]] = True
    others = np.setdiff1d(np.arange(model.row_count), row[gates])
    if len(others) > 1:
        raise Declined("is a second capacity", row=int(others[1]))
    return (int(others[0]) if len(others) else None), switch, gated


def _items(
    model: LinearModel, weights: Floats, capacity: float, switch: int, gated: Flags
) -> tuple[Ints, Floats]:
    """Start each variable at its lighter bound, and split its range by binary expansion."""
    opening = weights[switch] if switch >= 0 else 0.0
    base = np.where(weights < 0, model.upper, model.lower)
    span = model.upper - model.lower
    if switch >= 0:
        base[switch] = span[switch] = 0
    far = np.abs(base) * np.maximum(np.abs(weights), 1) > HUGE
    huge = far | ((span > HUGE) & (weights == 0))
    if huge.any():
        raise Declined("has no bound, or a huge one", variable=int(huge.argmax()))
    if abs(opening) > HUGE * max(np.abs(weights[weights != 0]).min(initial=1), 1):
        raise Declined("has a huge coefficient", variable=switch)
    closed = capacity - weights @ base
    room = max(closed, closed - opening, 0.0)
    heavy = weights != 0
    span[heavy] = np.minimum(span[heavy], np.floor(room / np.abs(weights[heavy])))
    variables, multiples, size = [np.zeros(0, dtype=int)], [np.zeros(0)], 1.0
    while span.any():
        left = np.flatnonzero(span)
        variables.append(left)
        multiples.append(np.minimum(span[left], size))
        span[left] -= multiples[-1]
        size *= 2
    item = np.concatenate(variables)
    multiple = np.concatenate(multiples) * np.where(weights[item] < 0, -1, 1)
    return (
        np.concatenate([[len(item), switch], item, gated[item]]),
        np.concatenate([[closed, closed - opening], weights[item] * multiple, multiple, base]),
    )
