"""A node while it is worked on, with its LP and its pricers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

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
_MOST_SLACK_CUTS = 60  # with more whose dual is zero, the LP is built anew without them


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

    @contextmanager
    def adding_cuts(self) -> Iterator[None]:
        """The caller gives them to the node. If many cuts have no price, the LP is built anew."""
        node = self.node
        prices = np.append(node.subsets.prices, node.rows.prices[node.rows.is_cut])
        if anew := np.count_nonzero(prices == 0) > _MOST_SLACK_CUTS:
            self.packed(keep_cuts=False)
        yield
        if anew:
            self.rebuild()
        else:
            self.master.catch_up()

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
            basis = solved.basis
            basic = np.flatnonzero(basis.columns)
            reduced[basic] = -1
            node.basic = self.space.codes(master.columns[basic]), master.variables[basis.loose]
            tight = basis.tight[: self.generation.solved_rows]
            tight = np.pad(tight, (0, len(node.rows.lower) - len(tight)))
            node.rows = replace(node.rows, tight=tight)
        order = np.argsort(reduced, kind="stable")
        columns = master.columns[order[~master.barred[order]][: self.kept_columns]]
        # A column that several groups have comes once.
        node.columns = columns[np.unique(self.space.codes(columns), return_index=True)[1]]
        if not keep_cuts:
            node.drop_slack_cuts()
        return node
