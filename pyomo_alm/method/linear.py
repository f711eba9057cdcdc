"""A model without integer variables needs no decomposition, and has duals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..clock import Budget
from ..compiled import Floats
from ..highs import Solver
from ..model import LinearModel
from ..report import Status

_STRICT = {"presolve": "off", "primal_feasibility_tolerance": 1e-9}


@dataclass
class LinearAnswer:
    status: Status
    message: str
    x: Floats | None = None
    duals: tuple[Floats, Floats] | None = None


def solve_linear(model: LinearModel, budget: Budget, options: Mapping[str, Any]) -> LinearAnswer:
    if not model.size:
        duals = np.zeros(model.height), np.zeros(0)
        return LinearAnswer("optimal", "no variable is free", np.zeros(0), duals)
    # The second try settles what presolve leaves open, and a point that fails our check.
    for extra in ({}, _STRICT):
        solver = Solver(model, {**options, **extra})
        outcome = solver.run(budget)
        if outcome.ending == "optimal" and outcome.x is not None:
            if model.admits(x := model.snap(outcome.x)):
                return LinearAnswer("optimal", "HiGHS solved the LP", x, solver.duals())
        elif outcome.ending != "stopped":
            bare = Solver(replace(model, cost=np.zeros(model.size)), options).run(budget)
            if bare.ending == "infeasible":
                return LinearAnswer("infeasible", "HiGHS proved that the LP has no feasible point")
            if bare.ending == "optimal" and outcome.ending == "unbounded":
                return LinearAnswer("unbounded", "HiGHS proved that the LP is unbounded")
        if budget.over():
            return LinearAnswer("maxTimeLimit", "the time limit is reached")
    return LinearAnswer("noSolution", "HiGHS gave no point that satisfies every row")
