"""The master problem: the first stage, and an estimate of the recourse for each cluster of
blocks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats
from ...highs.solver import LIGHT, Outcome, Solver
from ...model.linear import LinearModel
from ...system.clock import Budget
from .recourse import Cut

_MOST_CLUSTERS = 10  # more estimates take fewer rounds, but each round adds a row for each
_LEAST_VIOLATION = 1e-6  # of a cut that is added, relative to its value
_LEAST_ENTRY = 1e-5  # beside a cut's largest; smaller ones go into its side, to keep HiGHS exact
_OPTIONS = {
    **LIGHT,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    "mip_rel_gap": 1e-5,
}


class Master:
    def __init__(self, first: LinearModel, least: Floats, options: Mapping[str, Any]) -> None:
        """`least` bounds each block's recourse."""
        self.first, self._options = first, {**_OPTIONS, **options}
        count = min(len(least), _MOST_CLUSTERS)
        self._cluster = np.arange(len(least)) % count
        self._least = np.bincount(self._cluster, least)
        self._unit = first.typical_cost  # of the estimates, so that cuts have moderate entries
        self._rows: list[Floats] = []  # over the first stage and the estimates
        self._sides: list[float] = []  # lower ones

    def solve(self, budget: Budget, integer: bool) -> Outcome:
        """Its point has the estimates after the first stage."""
        first, count = self.first, len(self._least)
        cuts = sparse.csr_array(np.reshape(self._rows, (-1, first.size + count)))
        own = sparse.hstack([first.matrix, sparse.csr_array((first.row_count, count))])
        model = LinearModel(
            cost=np.append(first.cost, np.full(count, self._unit)),
            lower=np.append(first.lower, self._least / self._unit),
            upper=np.append(first.upper, np.full(count, np.inf)),
            integer=np.append(first.integer & integer, np.zeros(count, dtype=bool)),
            matrix=sparse.vstack([own, cuts], format="csr"),
            row_lower=np.append(first.row_lower, self._sides),
            row_upper=np.append(first.row_upper, np.full(len(self._sides), np.inf)),
            offset=first.offset,
        )
        return Solver(model, self._options).run(budget)

    def add(self, cuts: list[Cut], solution: Floats) -> bool:
        """Of a cut for each block, add what cuts this solution off. Return whether any does."""
        size, before = self.first.size, len(self._rows)
        for cluster in range(len(self._least)):
            own = [cuts[block] for block in np.flatnonzero(self._cluster == cluster)]
            row = np.zeros(len(solution))
            if infeasible := [cut for cut in own if cut.point is None]:
                own = [max(infeasible, key=lambda cut: cut.at(solution[:size]))]
            else:
                row[size + cluster] = self._unit
            row[:size] -= sum(cut.slope for cut in own)
            side = sum(cut.constant for cut in own)
            if side - row @ solution > _LEAST_VIOLATION * (np.abs(row) @ np.abs(solution) + 1):
                self._add_row(row, side)
        return len(self._rows) > before

    def exclude(self, x: Floats) -> None:
        """A no-good cut, on a first stage of binaries."""
        self._add_row(np.append(1 - 2 * x, 0 * self._least), 1 - x.sum())

    def drop_slack_cuts(self, solution: Floats) -> None:
        rows, sides = np.reshape(self._rows, (-1, len(solution))), np.array(self._sides)
        tight = rows @ solution - sides <= 1e-4 * (np.abs(rows) @ np.abs(solution))
        self._rows, self._sides = list(rows[tight]), sides[tight].tolist()

    def _add_row(self, row: Floats, side: float) -> None:
        first, largest = self.first, np.abs(row).max() or 1.0
        slope = row[: first.size]
        ends = np.where(slope > 0, first.upper, first.lower)
        small = np.flatnonzero((np.abs(slope) < _LEAST_ENTRY * largest) & np.isfinite(ends))
        side -= float(slope[small] @ ends[small])
        row[small] = 0
        self._rows.append(row / largest)
        self._sides.append(side / largest)
