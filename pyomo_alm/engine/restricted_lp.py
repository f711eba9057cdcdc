"""The restricted master LP of all column generation. It sees only costs and entries: what its
columns stand for is up to a subclass.

Rows and columns may come at any time, and each solve starts from the last basis. Slacks with costs
keep it feasible, and its duals in a box.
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
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from .scale import price_scale

_UNWATCHED_ROWS = 500  # a smaller LP is solved before anyone could want to stop it


@dataclass(eq=False)
class Optimum:
    value: float
    prices: Floats  # by row
    convexity_duals: Floats  # by group: a column improves the LP if it is priced below this
    loose: Floats  # the loose variables' values
    weights: Floats  # by column
    reduced_costs: Floats  # by column
    slack: float  # by how much the rows are missed, in all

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
        self._least_price = self._most_price = np.zeros(0)
        self.add_rows(0, frame.matrix, frame.row_lower, frame.row_upper)

    @property
    def row_count(self) -> int:
        """With the convexity rows."""
        return self._lp.row_count

    def add_rows(self, at: int, entries: Any, lower: Floats, upper: Floats) -> None:
        """Insert rows before row `at`. `entries` is CSR, over the loose variables and then the
        columns."""
        lp, count = self._lp, len(lower)
        places = np.append(np.arange(len(self.lower)), self._columns)[entries.indices]
        entries = sparse.csr_array((entries.data, places, entries.indptr), (count, lp.size))
        new = lp.add_rows(lower, upper, entries)
        self._rows = np.insert(self._rows, at, new)
        self._least_price = np.insert(self._least_price, at, np.where(lower > -np.inf, -np.inf, 0))
        self._most_price = np.insert(self._most_price, at, np.where(upper < np.inf, np.inf, 0))
        finite = np.isfinite(np.append(upper, lower))  # each such side gets a slack
        rows, signs = np.tile(new, 2)[finite], np.repeat([-1.0, 1.0], count)[finite]
        slacks = sparse.csr_array((signs, rows, range(len(rows) + 1)), (len(rows), lp.row_count))
        self._slacks = np.append(self._slacks, lp.add_columns(np.zeros(len(rows)), slacks))
        self._slack_row = np.append(self._slack_row, rows)
        self._slack_sign = np.append(self._slack_sign, signs)

    def add_columns(self, costs: Floats, groups: Ints, entries: Any) -> None:
        """`entries` is compressed by new column, and over the rows."""
        ends, start = entries.indptr[1:], entries.indptr + np.arange(len(costs) + 1)
        rows = np.insert(self._rows[entries.indices], ends, groups)
        shape = len(costs), self.row_count
        entries = sparse.csr_array((np.insert(entries.data, ends, 1.0), rows, start), shape)
        self._columns = np.append(self._columns, self._lp.add_columns(costs, entries))
        self.group = np.append(self.group, groups)

    def delete_columns(self, unwanted: Flags) -> None:
        gone, kept = self._columns[unwanted], self._columns[~unwanted]
        self._lp.delete_columns(gone)
        self._columns, self.group = kept - np.searchsorted(gone, kept), self.group[~unwanted]
        self._slacks = self._slacks - np.searchsorted(gone, self._slacks)

    def bound_columns(self, chosen: Flags | slice, lower: Any, upper: Any) -> None:
        self._lp.set_bounds(self._columns[chosen], lower, upper)

    def bound_loose(self, variable: int, lower: float, upper: float) -> None:
        self._lp.set_bounds(np.array([variable]), lower, upper)

    def solve(self, budget: Budget, centre: Floats, width: float) -> Optimum | None:
        """No price of a side gets more than `width` beyond the centre's."""
        prices = np.zeros(self.row_count)
        prices[self._rows] = centre
        self._lp.set_costs(self._slacks, width - self._slack_sign * prices[self._slack_row])
        if not math.isfinite(value := self.value(budget)):
            self._lp.forget_basis()
            return None
        values, duals, reduced_costs = self._lp.solution()
        return Optimum(
            value=value,
            prices=np.clip(-duals[self._rows], self._least_price, self._most_price),
            convexity_duals=duals[: len(self.counts)],
            loose=values[: len(self.lower)],
            weights=values[self._columns],
            reduced_costs=reduced_costs[self._columns],
            slack=float(values[self._slacks].sum()),
        )

    def value(self, budget: Budget) -> float:
        """In the last box; NaN if HiGHS fails."""
        watch = len(self._rows) > _UNWATCHED_ROWS
        return self._lp.solve(budget, self._lp.stays_feasible, watch) + self.problem.offset

    def branch_values(self, terms: Floats, below: float, budget: Budget) -> tuple[float, float]:
        """The values with this sum over the columns at most `below`, and at least one more."""
        used = np.flatnonzero(terms)
        down, up = self._lp.branch_values(self._columns[used], terms[used], below, budget)
        return down + self.problem.offset, up + self.problem.offset
