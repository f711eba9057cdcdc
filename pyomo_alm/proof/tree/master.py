"""A node's restricted master LP, whose columns are points, so that it can take rows over the
blocks' variables."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...engine.master_model import with_columns
from ...engine.restricted_lp import Basis, RestrictedLp
from ...model.linear import LinearModel
from ...routing.tree.routes import Routes
from ...system.clock import Budget
from .node import Columns, Node, Subsets
from .space import Space


class Master(RestrictedLp):
    """Its rows are the node's, and then its subset-row cuts."""

    def __init__(self, space: Space, routes: Routes | None, node: Node) -> None:
        self.space, self.routes, self.node = space, routes, node
        self.priced = [at for at, g in enumerate(node.groups) if g.kind not in space.problem.loose]
        self.loose = [group for group in node.groups if group.kind in space.problem.loose]
        none, spans = np.zeros(0, dtype=np.int32), [space.part(g.kind) for g in self.loose]
        self.variables = np.concatenate([none, *(np.arange(s.start, s.stop) for s in spans)])
        counts = np.array([g.count * (at in self.priced) for at, g in enumerate(node.groups)])
        super().__init__(space.problem, self._frame(), counts)
        self._note_rows()
        self.columns, self.barred = Columns.none(space.size), np.zeros(0, dtype=bool)
        fitting = [space.fitting(node.columns, node.groups[at]) for at in self.priced]
        groups = np.repeat(self.priced, list(map(len, fitting))).astype(int)
        self.add(node.columns[np.concatenate([none, *fitting])], groups)
        if node.basic:
            columns = np.isin(space.codes(self.columns), node.basic[0])
            tight = np.append(node.rows.tight, node.subsets.prices != 0)
            self.start_from(Basis(columns, np.isin(self.variables, node.basic[1]), tight))

    def _frame(self) -> LinearModel:
        """The loose variables under the node's rows and cuts."""
        rows, cuts = self.node.rows, len(self.node.subsets.prices)
        below = sparse.csr_array((cuts, len(self.variables)))
        return LinearModel(
            cost=self.space.cost[self.variables],
            lower=np.concatenate([[], *(group.lower for group in self.loose)]),
            upper=np.concatenate([[], *(group.upper for group in self.loose)]),
            integer=self.space.integer[self.variables],
            matrix=sparse.vstack([rows.matrix[:, self.variables], below], format="csr"),
            row_lower=np.append(rows.lower, np.full(cuts, -np.inf)),
            row_upper=np.append(rows.upper, np.ones(cuts)),
        )

    def _note_rows(self) -> None:
        self.by_variable = sparse.csr_array(self.node.rows.matrix.T)
        self._subset_count = len(self.node.subsets.prices)

    def catch_up(self) -> None:
        """Add the rows and subsets that the node has gained."""
        rows, subsets = self.node.rows, self.node.subsets
        if (first := self.by_variable.shape[1]) < len(rows.lower):
            matrix = rows.matrix[first:]
            parts = [matrix[:, self.variables], matrix @ self.columns.points.T]
            entries = sparse.hstack(parts, format="csr")
            self.add_rows(first, entries, rows.lower[first:], rows.upper[first:])
        if count := len(subsets.prices) - self._subset_count:
            visits = self._visits(self.columns, subsets[np.arange(-count, 0)]).T
            parts = [sparse.csr_array((count, len(self.variables))), visits]
            at, entries = len(rows.lower) + self._subset_count, sparse.hstack(parts, format="csr")
            self.add_rows(at, entries, np.full(count, -np.inf), np.ones(count))
        self._note_rows()

    def _visits(self, columns: Columns, subsets: Subsets) -> Any:
        if self.routes is None:
            return sparse.csr_array((len(columns), 0))
        return sparse.csr_array(self.routes.subset_counts(columns, subsets))

    def _entries(self, columns: Columns) -> Any:
        parts = [columns.points @ self.by_variable, self._visits(columns, self.node.subsets)]
        return sparse.hstack(parts, format="csr")

    def add(self, columns: Columns, groups: Ints) -> None:
        self.add_columns(columns.cost, groups, self._entries(columns))
        self.columns = Columns.joined([self.columns, columns])
        self.barred = np.append(self.barred, np.zeros(len(columns), bool))

    def least_by_group(self, values: Floats) -> Floats:
        least = np.full(len(self.counts), np.inf)
        np.minimum.at(least, self.group[~self.barred], values[~self.barred])
        return least

    def bar(self, unwanted: Flags) -> None:
        self.barred |= unwanted
        self.bound_columns(unwanted, 0.0, 0.0)

    def value_without(self, unwanted: Flags, budget: Budget) -> float:
        """The LP's value without these columns. Like the next method, it serves strong branching,
        and leaves the LP as it was."""
        self.bound_columns(unwanted & ~self.barred, 0.0, 0.0)
        value = self.value(budget)
        self.bound_columns(unwanted & ~self.barred, 0.0, np.inf)
        return value

    def value_within(self, variable: int, lower: float, upper: float, budget: Budget) -> float:
        self.bound_loose(variable, lower, upper)
        value = self.value(budget)
        self.bound_loose(variable, self.lower[variable], self.upper[variable])
        return value

    def integer_model(self, columns: Columns, groups: Ints) -> LinearModel:
        """The node's problem over the loose variables, and then these columns. No offset."""
        entries = self._entries(columns).T
        return with_columns(self._frame(), self.counts, columns.cost, groups, entries)
