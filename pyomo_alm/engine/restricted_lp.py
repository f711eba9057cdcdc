"""The restricted master LP of all column generation. It sees only costs and entries: what its
columns stand for is up to a subclass.

Rows and columns may come at any time, and each solve starts from the last basis. Slacks with costs
keep it feasible, and its duals in a box. Of many linking rows, HiGHS gets only those that have a
price or have been violated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags, Floats, Ints
from ..highs.growing import GrowingLp
from ..model.linear import LinearModel
from ..model.tolerances import FEASIBILITY
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from .scale import price_scale, typical

_UNWATCHED_ROWS = 500  # a smaller LP is solved before anyone could want to stop it
_FEW_ROWS = 400  # linking rows, up to which all are held from the start
_LEAST_PRICE = 0.05  # of a typical one; a row with less is held only once it is violated
_ROWS_PER_ROUND = 200  # violated ones that are added before the LP is solved again
_ABSENT = -1  # the place of a row that is not held


@dataclass(eq=False)
class Basis:
    columns: Flags  # the basic ones
    loose: Flags  # likewise
    tight: Flags  # by row: whether it is held at a side


@dataclass(eq=False)
class Optimum:
    value: float
    prices: Floats  # by row
    convexity_duals: Floats  # by group: a column improves the LP if it is priced below this
    loose: Floats  # the loose variables' values
    weights: Floats  # by column
    reduced_costs: Floats  # by column
    slack: float  # by how much the rows are missed, in all
    basis: Basis

    @property
    def boxed(self) -> bool:
        return self.slack > 1e-7


class RestrictedLp:
    def __init__(self, problem: Decomposed, frame: LinearModel, counts: Ints) -> None:
        """`frame` has the loose variables under the first rows. The columns of each group add up
        to its count, in a convexity row."""
        self.problem, self.counts, self.unit = problem, counts, price_scale(problem)
        self.lower, self.upper = frame.lower, frame.upper
        self._lp = GrowingLp(self.unit)
        self._lp.add_rows(counts.astype(float), counts.astype(float))
        self._lp.add_columns(frame.cost, sparse.csr_array((frame.size, 0)), self.lower, self.upper)
        none = np.zeros(0, dtype=np.int32)
        self.group: Ints = none  # by column
        # Where HiGHS has the rows, the columns and the slacks.
        self._rows: Ints = none
        self._columns: Ints = none
        self._slacks: Ints = none
        self._slack_row, self._slack_sign = none, np.zeros(0)
        self._sides = np.array([frame.row_lower, frame.row_upper])
        self._rows = np.full(frame.row_count, _ABSENT, dtype=np.int32)
        lazy = problem.row_count * (problem.row_count > _FEW_ROWS)
        wanted = (np.arange(frame.row_count) >= lazy) | (frame.row_lower == frame.row_upper)
        self._hold(np.flatnonzero(wanted), frame.matrix[np.flatnonzero(wanted)])
        # The rows that were left out, and their entries by loose variable and then by column.
        self._lazy = np.flatnonzero(~wanted)
        self._lazy_entries = [sparse.csr_array(frame.matrix[self._lazy].T)]

    @property
    def row_count(self) -> int:
        """Of those that are held, with the convexity rows."""
        return self._lp.row_count

    def add_rows(self, at: int, entries: Any, lower: Floats, upper: Floats) -> None:
        """Insert rows before row `at`, which is after the linking rows. `entries` is CSR, over the
        loose variables and then the columns."""
        self._rows = np.insert(self._rows, at, np.full(len(lower), _ABSENT))
        self._sides = np.hstack([self._sides[:, :at], [lower, upper], self._sides[:, at:]])
        self._hold(np.arange(at, at + len(lower)), entries)

    def _hold(self, chosen: Ints, entries: Any) -> None:
        lp, count, (lower, upper) = self._lp, len(chosen), self._sides[:, chosen]
        places = np.append(np.arange(len(self.lower)), self._columns)[entries.indices]
        entries = sparse.csr_array((entries.data, places, entries.indptr), (count, lp.size))
        self._rows[chosen] = new = lp.add_rows(lower, upper, entries)
        finite = np.isfinite(np.append(upper, lower))  # each such side gets a slack
        rows, signs = np.tile(new, 2)[finite], np.repeat([-1.0, 1.0], count)[finite]
        slacks = sparse.csr_array((signs, rows, range(len(rows) + 1)), (len(rows), lp.row_count))
        self._slacks = np.append(self._slacks, lp.add_columns(np.zeros(len(rows)), slacks))
        self._slack_row = np.append(self._slack_row, rows)
        self._slack_sign = np.append(self._slack_sign, signs)

    def _joined_lazy_entries(self) -> Any:
        if len(self._lazy_entries) > 1:
            self._lazy_entries = [sparse.vstack(self._lazy_entries, format="csr")]
        return self._lazy_entries[0]

    def _hold_lazy(self, chosen: Ints) -> None:
        """Those at these places among the lazy rows, unless they are held already."""
        if len(chosen := chosen[self._rows[self._lazy[chosen]] == _ABSENT]):
            entries = sparse.csr_array(self._joined_lazy_entries()[:, chosen].T)
            self._hold(self._lazy[chosen], entries)

    def _most_violated(self, values: Floats) -> Ints:
        """Places among the lazy rows, at these values of the LP's variables."""
        if not len(self._lazy):
            return self._lazy
        point = np.append(values[: len(self.lower)], values[self._columns])
        activity, (lower, upper) = point @ self._joined_lazy_entries(), self._sides[:, self._lazy]
        excess = np.maximum(lower - activity, activity - upper)
        excess[self._rows[self._lazy] != _ABSENT] = 0
        worst = np.argsort(-excess, kind="stable")[:_ROWS_PER_ROUND]
        return worst[excess[worst] > FEASIBILITY / 10]

    def add_columns(self, costs: Floats, groups: Ints, entries: Any) -> None:
        """`entries` is compressed by new column, and over the rows."""
        start, rows, data = entries.indptr, self._rows[entries.indices], entries.data
        if len(self._lazy):
            shape = len(costs), len(self._rows)
            by_column = sparse.csr_array((data, entries.indices, start), shape)
            self._lazy_entries.append(by_column[:, self._lazy])
            held = rows != _ABSENT
            start, rows, data = np.append(0, np.cumsum(held))[start], rows[held], data[held]
        ends, start = start[1:], start + np.arange(len(costs) + 1)
        arrays = np.insert(data, ends, 1.0), np.insert(rows, ends, groups), start
        entries = sparse.csr_array(arrays, (len(costs), self.row_count))
        self._columns = np.append(self._columns, self._lp.add_columns(costs, entries))
        self.group = np.append(self.group, groups)

    def delete_columns(self, unwanted: Flags) -> None:
        gone, kept = self._columns[unwanted], self._columns[~unwanted]
        self._lp.delete_columns(gone)
        self._columns, self.group = kept - np.searchsorted(gone, kept), self.group[~unwanted]
        self._slacks = self._slacks - np.searchsorted(gone, self._slacks)
        if len(self._lazy):
            staying = np.append(np.ones(len(self.lower), dtype=bool), ~unwanted)
            self._lazy_entries = [self._joined_lazy_entries()[np.flatnonzero(staying)]]

    def _basis(self) -> Basis:
        columns, rows = self._lp.basic()
        rows[self._slack_row[columns[self._slacks]]] = True  # a basic slack stands for the logical
        tight = (self._rows != _ABSENT) & ~rows[self._rows]
        return Basis(columns[self._columns], columns[: len(self.lower)], tight)

    def start_from(self, basis: Basis) -> None:
        self._hold_lazy(np.flatnonzero(basis.tight[self._lazy]))
        columns, rows = np.zeros(self._lp.size, dtype=bool), np.ones(self.row_count, dtype=bool)
        columns[: len(self.lower)], columns[self._columns] = basis.loose, basis.columns
        rows[self._rows[basis.tight]] = rows[np.flatnonzero(self.counts)] = False
        self._lp.start_from(columns, rows)

    def bound_columns(self, chosen: Flags | slice, lower: Any, upper: Any) -> None:
        self._lp.set_bounds(self._columns[chosen], lower, upper)

    def bound_loose(self, variable: int, lower: float, upper: float) -> None:
        self._lp.set_bounds(np.array([variable]), lower, upper)

    def solve(self, budget: Budget, centre: Floats, width: float) -> Optimum | None:
        """No price of a side gets more than `width` beyond the centre's."""
        wanted: Ints = np.flatnonzero(np.abs(centre[self._lazy]) > _LEAST_PRICE * typical(centre))
        while True:
            self._hold_lazy(wanted)
            held, prices = self._rows != _ABSENT, np.zeros(self.row_count)
            prices[self._rows[held]] = centre[held]
            self._lp.set_costs(self._slacks, width - self._slack_sign * prices[self._slack_row])
            if not math.isfinite(value := self.value(budget)):
                self._lp.forget_basis()
                if not budget.over():  # it may be unbounded for lack of a row
                    self._hold_lazy(np.arange(len(self._lazy)))
                return None
            values, duals, reduced_costs = self._lp.solution()
            if not len(wanted := self._most_violated(values)):
                break
        limits = np.where(np.isfinite(self._sides), [[-np.inf], [np.inf]], 0.0)
        return Optimum(
            value=value,
            prices=np.clip(-duals[self._rows] * held, *limits),
            convexity_duals=duals[: len(self.counts)],
            loose=values[: len(self.lower)],
            weights=values[self._columns],
            reduced_costs=reduced_costs[self._columns],
            slack=float(values[self._slacks].sum()),
            basis=self._basis(),
        )

    def value(self, budget: Budget) -> float:
        """In the last box; NaN if HiGHS fails."""
        watch = self.row_count > _UNWATCHED_ROWS
        return self._lp.solve(budget, self._lp.stays_feasible, watch) + self.problem.offset

    def probe(self, budget: Budget) -> float:
        """An estimate of the same from below, after a change of bounds."""
        return self._lp.probe(budget) + self.problem.offset

    def branch_values(self, terms: Floats, below: float, budget: Budget) -> tuple[float, float]:
        """The values with this sum over the columns at most `below`, and at least one more."""
        used = np.flatnonzero(terms)
        down, up = self._lp.branch_values(self._columns[used], terms[used], below, budget)
        return down + self.problem.offset, up + self.problem.offset
