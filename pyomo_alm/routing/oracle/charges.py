"""Read the costs that depend on a level: its own, and those of soft time windows and the like."""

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
_MOST_CHARGES_PER_NODE = 3  # further rows of this form at a node are not read as charges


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

    def only(self, chosen: Flags) -> Charges:
        return Charges(**{name: values[chosen] for name, values in vars(self).items()})

    def table(self, nodes: int, costs: Floats) -> Floats:
        """DUE and RATE by node and charge, for the charges that cost something."""
        rate = costs[self.variable] * self.factor
        priced = np.flatnonzero(rate > 0)
        priced = priced[np.argsort(self.node[priced], kind="stable")]
        place = np.arange(len(priced)) - np.searchsorted(self.node[priced], self.node[priced])
        table = np.zeros((nodes, place.max(initial=-1) + 1, 2))
        table[self.node[priced], place] = np.column_stack([self.due[priced], rate[priced]])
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
        (late, level), (late_weight, level_weight) = variables[order], weights[order] * [-1, 1]
        node = levels.node[level]
        level_weight = level_weight * levels.sign[level]
        least = model.lower[late]
        amounts = rows.per_visit(row, [node])
        if amounts is None or min(level_weight, late_weight) <= 0 or not np.isfinite(least):
            continue
        if node == network.source or count[node] == _MOST_CHARGES_PER_NODE:
            continue
        count[node] += 1
        due = (rows.side[row] - amounts[0] + late_weight * least) / level_weight
        found.append((row, level, late, level_weight / late_weight, due))
        ledger.explained[row] = not model.integer[late]
    row, level, variable, factor, due = np.array(found).reshape(-1, 5).T
    level = level.astype(int)
    return Charges(
        row=row.astype(int),
        node=levels.node[level],
        resource=levels.resource[level],
        variable=variable.astype(int),
        factor=factor,
        due=due,
    )
