"""An LP that gains columns and rows between solves, each of which starts from the last basis."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiling.decorators import Flags, Floats, Ints
from ..system.clock import Budget
from .solver import MOST_NODES, new_highs, run_highs

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4  # values of simplex_strategy
_PROBE_PIVOTS = 50  # enough to rank a branch, and a small part of what a large master would take


class LpSolution(NamedTuple):
    values: Floats
    duals: Floats
    reduced_costs: Floats


class GrowingLp:
    def __init__(self, cost_unit: float) -> None:
        """HiGHS sees costs divided by the unit; the caller never does."""
        self._cost_unit = cost_unit
        self._highs = new_highs({"presolve": "off"})
        self.out_of_time = False  # at the last solve
        self.stays_feasible = False  # no row or bound has changed since
        self._refused = False  # whether HiGHS has left something out, as it does huge entries

    @property
    def size(self) -> int:
        return int(self._highs.getNumCol())

    @property
    def row_count(self) -> int:
        return int(self._highs.getNumRow())

    def add_rows(self, lower: Floats, upper: Floats, entries: Any = None) -> Ints:
        """`entries` is a CSR matrix. Return the places of the new rows."""
        first, count = self.row_count, len(lower)
        arrays = (0, [], [], []) if entries is None else _arrays(entries)
        self._refused |= self._highs.addRows(count, lower, upper, *arrays).name == "kError"
        self.stays_feasible = False
        return np.arange(first, first + count, dtype=np.int32)

    def add_columns(self, costs: Floats, entries: Any, lower: Any = 0, upper: Any = np.inf) -> Ints:
        """`entries` is compressed by new column. Return the places of those."""
        first, count = self.size, len(costs)
        bounds = _for_each(count, lower), _for_each(count, upper)
        status = self._highs.addCols(count, costs / self._cost_unit, *bounds, *_arrays(entries))
        self._refused |= status.name == "kError"
        return np.arange(first, first + count, dtype=np.int32)

    def delete_columns(self, places: Ints) -> None:
        """Later columns move up."""
        self._highs.deleteCols(len(places), places.astype(np.int32))

    def set_costs(self, places: Ints, costs: Floats) -> None:
        self._highs.changeColsCost(len(places), places.astype(np.int32), costs / self._cost_unit)

    def set_bounds(self, places: Ints, lower: Any, upper: Any) -> None:
        count = len(places)
        bounds = _for_each(count, lower), _for_each(count, upper)
        self._highs.changeColsBounds(count, places.astype(np.int32), *bounds)
        self.stays_feasible = False

    def solve(self, budget: Budget, primal: bool = False, watch: bool = False) -> float:
        """The optimal value: inf if there is no point, and NaN if HiGHS has not found out.

        The primal simplex suits new columns and costs, and the dual new rows and bounds.
        """
        if self._refused:
            self.out_of_time = False
            return math.nan
        highs = self._highs
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX if primal else _DUAL_SIMPLEX)
        run_highs(highs, budget, is_mip=False, watch=watch)
        status = highs.getModelStatus().name
        self.out_of_time = status == "kTimeLimit"
        self.stays_feasible = True
        if status == "kOptimal":
            return float(highs.getObjectiveValue() * self._cost_unit)
        return math.inf if status == "kInfeasible" else math.nan

    def solve_afresh(self, budget: Budget) -> float:
        """Like `solve`, by the interior point method, which ignores the basis but leaves one."""
        self._highs.setOptionValue("solver", "ipm")
        try:
            return self.solve(budget, watch=True)
        finally:
            self._highs.setOptionValue("solver", "simplex")

    def solution(self) -> LpSolution:
        solution, unit = self._highs.getSolution(), self._cost_unit
        return LpSolution(
            values=np.array(solution.col_value),
            duals=np.array(solution.row_dual) * unit,
            reduced_costs=np.array(solution.col_dual) * unit,
        )

    def basic(self) -> tuple[Flags, Flags]:
        """The basic columns, and the rows whose logicals are. Ask only after a solve."""
        listed = self._highs.getBasicVariables()[1]
        columns, rows = np.zeros(self.size, dtype=bool), np.zeros(self.row_count, dtype=bool)
        columns[listed[listed >= 0]] = rows[-1 - listed[listed < 0]] = True
        return columns, rows

    def start_from(self, columns: Flags, rows: Flags) -> None:
        """As `basic` gives them. HiGHS mends a basis that is singular, or of the wrong size."""
        import highspy

        basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
        statuses = np.array([status.kNonbasic, status.kBasic], dtype=object)
        basis.col_status, basis.row_status = (statuses[1 * f].tolist() for f in (columns, rows))
        basis.alien = True
        self._highs.setBasis(basis)
        self.stays_feasible = False

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def probe(self, budget: Budget) -> float:
        """For strong branching: the value that some pivots of the dual simplex reach. The basis
        stays as it was."""
        highs, basis = self._highs, self._highs.getBasis()
        highs.setOptionValue("simplex_iteration_limit", _PROBE_PIVOTS)
        value = self.solve(budget)
        if highs.getModelStatus().name == "kIterationLimit":
            value = float(highs.getObjectiveValue() * self._cost_unit)
        highs.setOptionValue("simplex_iteration_limit", MOST_NODES)
        highs.setBasis(basis)
        return value

    def branch_values(
        self, places: Ints, weights: Floats, below: float, budget: Budget
    ) -> tuple[float, float]:
        """The values with this sum at most `below`, and at least one more. The LP stays as is."""
        highs, row, basis = self._highs, self.row_count, self._highs.getBasis()
        highs.addRow(-np.inf, below, len(places), places, weights)
        down = self.probe(budget)
        highs.changeRowBounds(row, below + 1, np.inf)
        up = self.probe(budget)
        highs.deleteRows(1, np.array([row], dtype=np.int32))
        highs.setBasis(basis)
        return down, up


def _for_each(count: int, bound: Any) -> Floats:
    return np.full(count, bound, dtype=float)


def _arrays(entries: Any) -> tuple[int, Ints, Ints, Floats]:
    start, index = entries.indptr[:-1].astype(np.int32), entries.indices.astype(np.int32)
    return entries.nnz, start, index, entries.data.astype(float)
