"""A sub-MIP, cut out of its model so that it costs only its own size."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints, dot
from ...highs.parts import cleaned, solve_part
from ...highs.scaling import cost_unit
from ...highs.solver import LIGHT, Outcome
from ...model.linear import LinearModel, reduce_rows
from ...system.clock import Budget

OPTIONS: dict[str, Any] = {
    **LIGHT,
    "mip_max_nodes": 200,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_rel_gap": 1e-5,
}
_COST_WEIGHT = 0.02  # of a typical cost, against a row that is missed by what one variable can do


def cost_weight(model: LinearModel, x: Floats | None = None) -> float:
    """For `elastic`. A point tells how large the variables without bounds are."""
    spent = 0.0 if x is None else dot(np.abs(model.cost), np.abs(x))
    costly = int(np.count_nonzero(model.cost)) or 1
    return _COST_WEIGHT / max(model.typical_cost, spent / costly)


@dataclass(eq=False)
class SubMip:
    """Its model may have further variables and rows after those of the whole."""

    model: LinearModel
    start: Floats
    variables: Ints
    rows: Ints

    @classmethod
    def around(cls, model: LinearModel, x: Floats, free: Flags) -> SubMip:
        return cls.within(model, np.flatnonzero(free), x, x)

    @classmethod
    def within(cls, model: LinearModel, variables: Ints, lower: Floats, upper: Floats) -> SubMip:
        """Each row counts on the other variables to take the values within these limits that suit
        it. Rows without one of the `variables`, which are sorted, are left out."""
        columns = model.by_column[:, variables]
        rows, place = np.unique(columns.indices, return_inverse=True)
        entries, whole_rows = (columns.data, place, columns.indptr), model.matrix[rows]
        is_free = np.zeros(model.size, dtype=bool)
        is_free[variables] = True
        others = whole_rows.indices
        ends = [
            np.where(is_free[others], 0, end[others]) * whole_rows.data for end in (lower, upper)
        ]
        part = LinearModel(
            cost=model.cost[variables],
            lower=model.lower[variables],
            upper=model.upper[variables],
            integer=model.integer[variables],
            matrix=sparse.csc_array(entries, (len(rows), len(variables))).tocsr(),
            row_lower=model.row_lower[rows] - reduce_rows(np.add, whole_rows, np.maximum(*ends)),
            row_upper=model.row_upper[rows] - reduce_rows(np.add, whole_rows, np.minimum(*ends)),
            inherited_tolerance=model.row_tolerance[rows],
        )
        return cls(part, lower[variables], variables, rows)

    def elastic(self, prices: Floats, cost_weight: float) -> SubMip:
        """Rows with a finite price may be missed at that price (Brown and Graves)."""
        model, prices = self.model, prices[self.rows]
        over = np.flatnonzero(np.isfinite(prices) & np.isfinite(model.row_upper))
        under = np.flatnonzero(np.isfinite(prices) & np.isfinite(model.row_lower))
        rows, activity = np.append(over, under), model.matrix @ self.start
        count, signs = len(rows), np.append(np.full(len(over), -1.0), np.ones(len(under)))
        slacks = sparse.csr_array((signs, (rows, np.arange(count))), (model.row_count, count))
        widened = replace(
            model,
            cost=np.append(cost_weight * model.cost, prices[rows]),
            lower=np.append(model.lower, np.zeros(count)),
            upper=np.append(model.upper, np.full(count, np.inf)),
            integer=np.append(model.integer, np.zeros(count, dtype=bool)),
            matrix=sparse.hstack([model.matrix, slacks], format="csr"),
        )
        missed = np.append((activity - model.row_upper)[over], (model.row_lower - activity)[under])
        return replace(self, model=widened, start=np.append(self.start, np.maximum(missed, 0)))

    def proximal(self, gain: float) -> SubMip:
        """Proximity search (Fischetti and Monaci): gain so much, with the fewest changes."""
        model, start = self.model, self.start
        away = 1.0 * (start == model.lower) - (start == model.upper)
        nearest = replace(
            model,
            cost=away * model.integer,
            matrix=sparse.vstack([model.matrix, sparse.csr_array(model.cost[None])], format="csr"),
            row_lower=np.append(model.row_lower, -np.inf),
            row_upper=np.append(model.row_upper, model.value(start) - gain),
            inherited_tolerance=np.append(model.row_tolerance, gain / 2),
        )
        return replace(self, model=nearest)

    def abs_gap(self, gap: float) -> dict[str, Any]:
        """The options that make HiGHS stop at this gap."""
        return {"mip_abs_gap": max(gap / cost_unit(self.model.cost), 1e-6)}

    def solve(self, budget: Budget, options: Mapping[str, Any], warm: bool = True) -> Outcome:
        """With the values of its `variables`, if they pass the check of its rows."""
        model, everything = self.model, np.ones(self.model.size, dtype=bool)
        outcome = solve_part(model, self.start, everything, budget, {**OPTIONS, **options}, warm)
        if outcome.x is None or (values := cleaned(model, outcome.x, budget.whole())) is None:
            return Outcome(outcome.ending)
        return Outcome(outcome.ending, values[: len(self.variables)])

    def put_into(self, x: Floats, values: Floats) -> Floats:
        x = x.copy()
        x[self.variables] = values
        return x
