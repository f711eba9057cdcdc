"""For an infeasible model: a few rows that cannot hold together within the variables' bounds.

If the LP is infeasible, its Farkas certificate names a subsystem that is so too. A deletion
filter (Chinneck and Dravnieks) then drops rows, by halves. A row goes only on a proof that the rest
is infeasible, so the result is a conflict whenever the time ends.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiling.decorators import Ints
from ..highs.careful import solve_carefully
from ..highs.solver import LIGHT, Solver
from ..model.linear import LinearModel
from ..system.clock import Budget

_ENTRIES_PER_SECOND = 400_000  # of the time left; on a larger model HiGHS would overrun it
_MOST_GROUPS = 100  # a conflict that needs more than half as many rows will not become short
_TEST_SHARE = 0.2  # of the time left, for one test: finding a feasible point can be hard


def conflicting_rows(model: LinearModel, budget: Budget, options: Mapping[str, Any]) -> Ints | None:
    """The model must be known to be infeasible. None if there is no time to narrow that down."""
    if (impossible := model.impossible_rows()).any():
        return np.flatnonzero(impossible)[:1]
    if model.matrix.nnz > _ENTRIES_PER_SECOND * budget.left():
        return None
    lp = Solver(_without_costs(model.relaxed()), {"presolve": "off"})
    rows = lp.farkas_rows() if lp.ask(budget).ending == "infeasible" else None
    rows = _filtered(model, np.arange(model.row_count) if rows is None else rows, budget, options)
    return None if len(rows) == model.row_count and budget.over() else rows


def _without_costs(model: LinearModel) -> LinearModel:
    return replace(model, cost=np.zeros(model.size), offset=0.0)


def _filtered(model: LinearModel, rows: Ints, budget: Budget, options: Mapping[str, Any]) -> Ints:
    """Large groups are tried first, so that the models shrink soon."""
    groups = np.array_split(rows, 2) if len(rows) > 1 else []
    while 0 < len(groups) <= _MOST_GROUPS and not budget.over():
        needed = []
        for group in groups:
            others = np.setdiff1d(rows, group, assume_unique=True)
            if _is_infeasible(model, others, Budget(_TEST_SHARE * budget.left(), budget), options):
                rows = others
            elif len(group) > 1:
                needed += np.array_split(group, 2)
        groups = needed
    return rows


def _is_infeasible(
    model: LinearModel, rows: Ints, budget: Budget, options: Mapping[str, Any]
) -> bool:
    """Whether that is proven for these rows."""
    if not len(rows) or budget.over():
        return False
    part = model.with_rows(rows)
    part = part.with_only(np.unique(part.matrix.indices), np.zeros(model.size))
    part, options = _without_costs(part), {**LIGHT, **options}
    solver = Solver(part, options)
    outcome = (
        solve_carefully(part, options, budget) if solver.scaled.suspect else solver.run(budget)
    )
    return outcome.ending == "infeasible"
