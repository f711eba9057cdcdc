"""Read what a level costs: its own price, and variables such as lateness that it pushes up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints, inner
from ...model.linear import LinearModel
from ...oracles.reading.allowance import NUMPY_CALL, PYTHON_STEP
from ...oracles.reading.network import Network
from .levels import Levels
from .rows import Ledger, SideRows

DUE, RATE = range(2)  # the last axis of a table of charges
_MOST_AT_A_NODE = 3


@dataclass(eq=False)
class Charges:
    """A visit to `node` keeps `variable` at least `factor * (level - due)` from the bound at
    which it rests. The factor is negative if that is its upper bound."""

    row: Ints  # -1 if the variable is the level itself
    node: Ints
    resource: Ints
    variable: Ints
    factor: Floats
    due: Floats

    def only(self, own: Flags) -> Charges:
        return Charges(**{name: values[own] for name, values in vars(self).items()})

    def table(self, nodes: int, costs: Floats) -> Floats:
        """By node and charge, for those that cost something."""
        rate = costs[self.variable] * self.factor
        own = np.flatnonzero(rate > 0)
        own = own[np.argsort(self.node[own], kind="stable")]
        place = np.arange(len(own)) - np.searchsorted(self.node[own], self.node[own])
        table = np.zeros((nodes, place.max(initial=-1) + 1, 2))
        table[self.node[own], place] = np.column_stack([self.due[own], rate[own]])
        return table


@inner
def charge(table: Floats, node: int, level: float) -> float:
    total = 0.0
    for at in range(table.shape[1]):
        total += table[node, at, RATE] * max(level - table[node, at, DUE], 0.0)
    return total


def read_charges(
    model: LinearModel, network: Network, rows: SideRows, levels: Levels, ledger: Ledger
) -> Charges:
    rest = np.where(levels.sign > 0, model.lower, -model.upper)
    held = np.flatnonzero((levels.resource >= 0) & np.isfinite(rest))
    held = held[levels.node[held] != network.source]
    rows.budget.spend(PYTHON_STEP * len(held))
    found = [(-1, v, v, levels.sign[v], rest[v]) for v in held]
    first = rows.levels.indptr[rows.differences]
    ends = rows.levels.indices[first], rows.levels.indices[first + 1]
    mixed = (levels.resource[ends[0]] >= 0) != (levels.resource[ends[1]] >= 0)
    pushed = np.where(levels.resource[ends[0]] >= 0, ends[1], ends[0])
    alone = np.bincount(pushed[mixed], minlength=model.size)[pushed] == 1
    count = np.zeros(network.nodes, dtype=int)
    for row in rows.differences[mixed & alone]:
        rows.budget.spend(10 * NUMPY_CALL)
        variables, weights = rows.level_terms(row)
        order = np.argsort(levels.resource[variables])
        (late, level), (relief, push) = variables[order], weights[order] * [-1, 1]
        node, push, least = levels.node[level], push * levels.sign[level], model.lower[late]
        amounts = rows.per_visit(row, [node])
        if amounts is None or min(push, relief) <= 0 or not np.isfinite(least):
            continue
        if node == network.source or count[node] == _MOST_AT_A_NODE:
            continue
        count[node] += 1
        due = (rows.side[row] - amounts[0] + relief * least) / push
        found.append((row, level, late, push / relief, due))
        ledger.settled[row] = not model.integer[late]
    row, level, variable, factor, due = np.array(found).reshape(-1, 5).T
    level = level.astype(int)
    return Charges(
        row.astype(int),
        levels.node[level],
        levels.resource[level],
        variable.astype(int),
        factor,
        due,
    )
