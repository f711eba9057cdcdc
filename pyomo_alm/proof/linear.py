"""Solve a model whose integers are all fixed as an LP, with duals and without decomposition."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..compiling.decorators import Floats
from ..highs.careful import solve_carefully
from ..highs.solver import Outcome, Solver
from ..model.linear import LinearModel
from ..report import Status
from ..system.clock import Budget


@dataclass
class LinearAnswer:
    status: Status
    message: str
    x: Floats | None = None
    duals: tuple[Floats, Floats] | None = None
    gap: float = 0.0  # between an optimal point of a QP and its bound


_INFEASIBLE = LinearAnswer("infeasible", "HiGHS proved that the LP has no feasible point")


def is_linear(model: LinearModel) -> bool:
    """Whether its bounds fix every integer."""
    return not (model.integer & (model.lower < model.upper)).any()


def solve_linear(model: LinearModel, budget: Budget, options: Mapping[str, Any]) -> LinearAnswer:
    if not model.integer.any():
        return _solve_continuous(model, budget, options)
    # As constants, the integers take their big-Ms out of the matrix.
    free, x = np.flatnonzero(~model.integer), np.where(model.integer, model.lower, 0.0)
    answer = _solve_continuous(model.with_only(free, x), budget, options)
    if answer.x is None:
        return answer
    x[free] = answer.x
    if not model.admits(x):
        return _solve_continuous(model.relaxed(), budget, options) if len(free) else _INFEASIBLE
    if answer.duals is None:
        return replace(answer, x=x)
    reduced = model.cost - answer.duals[0] @ model.matrix
    reduced[free] = answer.duals[1]
    return replace(answer, x=x, duals=(answer.duals[0], reduced))


def _solve_continuous(
    model: LinearModel, budget: Budget, options: Mapping[str, Any]
) -> LinearAnswer:
    if not model.size:
        duals = np.zeros(model.row_count), np.zeros(0)
        return LinearAnswer("optimal", "no variable is free", np.zeros(0), duals)
    solver = Solver(model, options, once=True)
    outcome = Outcome("stopped") if solver.scaled.suspect else solver.run(budget)
    if outcome.ending == "optimal" and outcome.x is not None:
        if model.admits(x := model.snap(outcome.x)):
            return LinearAnswer("optimal", f"{solver.title} solved the LP", x, solver.duals())
    elif outcome.ending == "infeasible":
        return LinearAnswer("infeasible", _INFEASIBLE.message.replace("HiGHS", solver.title))
    elif solver.at_iteration_limit:
        point = None if outcome.x is None else model.snap(outcome.x)
        usable = point is not None and model.admits(point)
        return LinearAnswer(
            "maxIterations", "HiGHS reached its iteration limit", point if usable else None
        )
    outcome = solve_carefully(model, options, budget)
    if outcome.ending == "optimal":
        return LinearAnswer("optimal", "HiGHS solved the LP", outcome.x, outcome.duals)
    if outcome.ending == "unbounded":
        outcome = solve_carefully(replace(model, cost=np.zeros(model.size)), options, budget)
        if outcome.x is not None:
            return LinearAnswer("unbounded", "HiGHS proved that the LP is unbounded")
    if outcome.ending == "infeasible":
        return _INFEASIBLE
    if budget.over():
        return LinearAnswer("maxTimeLimit", "the time limit is reached")
    if outcome.x is not None:
        return LinearAnswer("feasible", "HiGHS's duals do not prove its point optimal", outcome.x)
    return LinearAnswer("noSolution", "HiGHS gave no point that satisfies every row")
