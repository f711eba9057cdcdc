"""A node while it is worked on, with its LP and its pricers."""

from __future__ import annotations

import numpy as np

from ...engine.restricted_lp import Optimum
from ...routing.tree.routes import Routes
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from .generation import Generation
from .master import Master
from .node import Findings, Node
from .pricers import values_of
from .space import Space

_KEPT_PER_ROW = 2  # columns that a stored node keeps for each row of its LP
_SPARE_COLUMNS = 200  # and so many more


def routes_of(problem: Decomposed) -> Routes | None:
    try:
        return Routes(problem)
    except ValueError:
        return None


class Workbench:
    def __init__(
        self, problem: Decomposed, node: Node, findings: Findings, budget: Budget, limit: Budget
    ) -> None:
        """Work pauses at the next good moment after `budget`, and is cut short by `limit`."""
        self.space, self.routes = problem.view(Space), problem.view(routes_of)
        self.node, self.findings = node, findings
        self.budget, self.limit = budget, limit
        self.rebuild()

    def rebuild(self) -> None:
        """A new LP, from the node's own columns."""
        self.generation = Generation(self.space, self.routes, self.node)

    @property
    def master(self) -> Master:
        return self.generation.master

    @property
    def solved(self) -> Optimum:
        assert self.generation.solved
        return self.generation.solved

    @property
    def kept_columns(self) -> int:
        return int(_KEPT_PER_ROW * self.master.row_count + _SPARE_COLUMNS)

    def packed(self, keep_cuts: bool) -> Node:
        """The node, ready to be stored, with the LP's columns of least reduced cost."""
        node, master = self.node, self.master
        priced = self.generation.priced_at(np.append(node.rows.prices, node.subsets.prices))[0]
        reduced = values_of(self.space, self.routes, master.columns, priced)
        reduced -= master.least_by_group(reduced)[master.group]
        if solved := self.generation.solved:
            reduced[: len(solved.weights)][solved.weights > 1e-9] = -1
        order = np.argsort(reduced, kind="stable")
        columns = master.columns[order[~master.barred[order]][: self.kept_columns]]
        # A column that several groups have comes once.
        code = columns.points @ np.random.default_rng(0).random(self.space.size) + columns.kind
        node.columns = columns[np.unique(code + 1e-3 * columns.cost, return_index=True)[1]]
        if not keep_cuts:
            node.drop_slack_cuts()
        return node
