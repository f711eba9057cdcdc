"""A node's restricted master LP. Slacks with costs keep it feasible, and its duals in a box."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...highs.growing import GrowingLp
from ...model.linear import LinearModel
from ...routing.tree.routes import Routes
from ...system.clock import Budget
from .node import Columns, Node, Subsets
from .space import Space


@dataclass(eq=False)
class Solved:
    value: float
    prices: Floats  # of the node's rows, then of its subsets
    convexity_duals: Floats  # by group: a column improves the LP if it is priced below this
    weights: Floats  # by column
    loose: Floats
    slack: float


class Master:
    """Rows and columns are only added, so each keeps its place in HiGHS."""

    def __init__(self, space: Space, routes: Routes | None, node: Node) -> None:
        self.space, self.routes, self.node = space, routes, node
        self.lp = GrowingLp(space.unit)
        self.priced = [at for at, g in enumerate(node.groups) if g.kind not in space.problem.loose]
        self.loose = [group for group in node.groups if group.kind in space.problem.loose]
        self.counts = np.array([g.count * (at in self.priced) for at, g in enumerate(node.groups)])
        sides = self.counts.astype(float)
        self.lp.add_rows(sides, sides)
        none, spans = np.zeros(0, dtype=np.int32), [space.part(g.kind) for g in self.loose]
        self.variables = np.concatenate([none, *(np.arange(s.start, s.stop) for s in spans)])
        self.lower = np.concatenate([[], *(group.lower for group in self.loose)])
        self.upper = np.concatenate([[], *(group.upper for group in self.loose)])
        empty = sparse.csr_array((len(self.variables), 0))
        self.lp.add_columns(space.cost[self.variables], empty, self.lower, self.upper)
        self.columns, self.group, self.place = Columns.none(space.size), none, none
        self.row_place = self.subset_place = self.slack_place = self.slack_row = none
        self.slack_sign, self.barred = np.zeros(0), np.zeros(0, dtype=bool)
        self.catch_up()
        fitting = [space.fitting(node.columns, node.groups[at]) for at in self.priced]
        groups = np.repeat(self.priced, list(map(len, fitting))).astype(int)
        self.add(node.columns[np.concatenate([none, *fitting])], groups)
        self._primal = False  # which simplex suits the last change

    def _add_rows(self, by_column: Any, by_variable: Any, lower: Floats, upper: Floats) -> Ints:
        places = np.append(np.arange(len(self.variables)), self.place)
        entries = sparse.hstack([by_variable, by_column], format="csr")
        entries = sparse.csr_array(
            (entries.data, places[entries.indices], entries.indptr), (len(lower), self.lp.size)
        )
        new = self.lp.add_rows(lower, upper, entries)
        rows = np.append(new[np.isfinite(upper)], new[np.isfinite(lower)])
        signs = np.repeat([-1.0, 1.0], [np.isfinite(upper).sum(), np.isfinite(lower).sum()])
        slacks = sparse.csr_array(
            (signs, rows, np.arange(len(rows) + 1)), (len(rows), self.lp.row_count)
        )
        self.slack_place = np.append(self.slack_place, self.lp.add_columns(0 * signs, slacks))
        self.slack_row = np.append(self.slack_row, rows)
        self.slack_sign = np.append(self.slack_sign, signs)
        return new

    def catch_up(self) -> None:
        """Add the rows and subsets that the node has gained."""
        rows, subsets = self.node.rows, self.node.subsets
        if (first := len(self.row_place)) < len(rows.lower):
            matrix, sides = rows.matrix[first:], (rows.lower[first:], rows.upper[first:])
            new = self._add_rows(matrix @ self.columns.points.T, matrix[:, self.variables], *sides)
            self.row_place = np.append(self.row_place, new)
        if count := len(subsets.prices) - len(self.subset_place):
            entries = self._counts(self.columns, subsets[np.arange(-count, 0)]).T
            none = sparse.csr_array((count, len(self.variables)))
            new = self._add_rows(entries, none, np.full(count, -np.inf), np.ones(count))
            self.subset_place = np.append(self.subset_place, new)
        self.by_variable, self._primal = sparse.csr_array(rows.matrix.T), False

    def _counts(self, columns: Columns, subsets: Subsets) -> Any:
        if self.routes is None:
            return sparse.csr_array((len(columns), 0))
        return sparse.csr_array(self.routes.subset_counts(columns, subsets))

    def entries(self, columns: Columns, groups: Ints) -> Any:
        """By column: its entries in the convexity rows, the node's rows, and the subset-row
        cuts."""
        shape = len(columns), len(self.counts)
        convexity = sparse.csr_array(
            (np.ones(len(columns)), groups, np.arange(len(columns) + 1)), shape
        )
        parts = [
            convexity,
            columns.points @ self.by_variable,
            self._counts(columns, self.node.subsets),
        ]
        return sparse.hstack(parts, format="csr")

    def add(self, columns: Columns, groups: Ints) -> None:
        places = np.concatenate([np.arange(len(self.counts)), self.row_place, self.subset_place])
        entries = self.entries(columns, groups)
        entries.indices = places[entries.indices]
        self.place = np.append(self.place, self.lp.add_columns(columns.cost, entries))
        self.columns = Columns.joined([self.columns, columns])
        self.group = np.append(self.group, groups)
        self.barred = np.append(self.barred, np.zeros(len(columns), bool))
        self._primal = True

    def least_by_group(self, values: Floats) -> Floats:
        least = np.full(len(self.counts), np.inf)
        np.minimum.at(least, self.group[~self.barred], values[~self.barred])
        return least

    def bar(self, unwanted: Flags) -> None:
        self.barred |= unwanted
        self._set_upper(self.place[unwanted], 0.0)

    def _set_upper(self, places: Ints, upper: float) -> None:
        self.lp.set_bounds(places, 0.0, upper)
        self._primal = False

    def set_box(self, centre: Floats, width: float) -> None:
        prices = np.zeros(self.lp.row_count)
        prices[np.append(self.row_place, self.subset_place)] = centre
        self.lp.set_costs(self.slack_place, width - self.slack_sign * prices[self.slack_row])

    def _run(self, budget: Budget) -> float:
        """The LP's value; NaN if HiGHS fails."""
        return self.lp.solve(budget, self._primal) + self.space.problem.offset

    def solve(self, budget: Budget) -> Solved | None:
        if not np.isfinite(value := self._run(budget)):
            self.lp.forget_basis()
            return None
        values, duals, _ = self.lp.solution()
        rows = self.node.rows
        prices = -duals[self.row_place]
        prices[((prices < 0) & np.isinf(rows.lower)) | ((prices > 0) & np.isinf(rows.upper))] = 0
        return Solved(
            value=value,
            prices=np.append(prices, (-duals[self.subset_place]).clip(min=0)),
            convexity_duals=duals[: len(self.counts)],
            weights=values[self.place],
            loose=values[: len(self.variables)],
            slack=float(values[self.slack_place].sum()),
        )

    def value_without(self, unwanted: Flags, budget: Budget) -> float:
        """The LP's value without these columns. Like the next two methods, it serves strong
        branching, and leaves the LP as it was."""
        places = self.place[unwanted & ~self.barred]
        self._set_upper(places, 0.0)
        value = self._run(budget)
        self._set_upper(places, np.inf)
        return value

    def value_within(self, variable: int, lower: float, upper: float, budget: Budget) -> float:
        place, self._primal = np.array([variable]), False
        self.lp.set_bounds(place, lower, upper)
        value = self._run(budget)
        self.lp.set_bounds(place, self.lower[variable], self.upper[variable])
        return value

    def values_with(self, row: Any, below: float, budget: Budget) -> tuple[float, float]:
        """The LP's values with the row at most `below`, and with it at least `below + 1`."""
        weights, self._primal = (self.columns.points @ row.T).toarray().ravel(), False
        used, offset = np.flatnonzero(weights), self.space.problem.offset
        down, up = self.lp.branch_values(self.place[used], weights[used], below, budget)
        return down + offset, up + offset

    def integer_model(self, columns: Columns, groups: Ints) -> LinearModel:
        """The node's problem over the loose variables, and then these columns. No offset."""
        rows, subsets, space = self.node.rows, len(self.subset_place), self.space
        above = sparse.csr_array((len(self.counts), len(self.variables)))
        below = sparse.csr_array((subsets, len(self.variables)))
        loose = sparse.vstack([above, rows.matrix[:, self.variables], below])
        matrix = sparse.hstack([loose, self.entries(columns, groups).T], format="csr")
        matrix.eliminate_zeros()
        return LinearModel(
            cost=np.append(space.cost[self.variables], columns.cost),
            lower=np.append(self.lower, 0 * groups),
            upper=np.append(self.upper, self.counts[groups]),
            integer=np.append(space.integer[self.variables], np.ones(len(groups), bool)),
            matrix=matrix,
            row_lower=np.concatenate([self.counts, rows.lower, np.full(subsets, -np.inf)]),
            row_upper=np.concatenate([self.counts, rows.upper, np.ones(subsets)]),
        )
