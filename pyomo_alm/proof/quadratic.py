"""Solve a continuous convex QP with HiGHS, and check what it claims."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, dot
from ..errors import ModelError
from ..highs.solver import Solver, has_ray
from ..model.convexity import concave_variable
from ..model.linear import LinearModel, Source
from ..model.tolerances import FEASIBILITY, ROUNDING
from ..settings.options import Options
from ..system.clock import Budget
from .linear import LinearAnswer, solve_linear

# HiGHS adds so much to the diagonal. Its default, the second, is sturdier but moves the optimum.
_REGULARISATIONS = 1e-12, 1e-7, 0.0
_LEAST_ITERATIONS = 10_000  # of its active-set method, which can cycle,
_ITERATIONS_EACH = 100  # and so many more for each variable and row
_STATIONARY = FEASIBILITY / 10  # the relative size of a reduced cost that counts as zero


def check_quadratic(source: Source) -> None:
    """Refuse what HiGHS cannot solve."""
    model, refusal = source.model, "the objective is quadratic"
    if (free := model.integer & (model.lower < model.upper)).any():
        variable = source.variables[int(free.argmax())]
        raise ModelError(f"{refusal}, so no variable may be an integer, but {variable} is one")
    if source.conditions:
        raise ModelError(f"{refusal}, so the model may have no SOS constraint")
    if not np.isfinite(source.hessian.data).all():
        raise ModelError(f"{refusal}, with a coefficient that is not finite")
    if (at := concave_variable(source.hessian)) is not None:
        shape = "convex" if source.sign > 0 else "concave"
        raise ModelError(f"{refusal} and not {shape}: see its terms in {source.variables[at]}")


def solve_quadratic(source: Source, budget: Budget, options: Options) -> LinearAnswer:
    model = source.model.relaxed()
    # First, since a regularised objective has an optimum even along a ray.
    falls = has_ray(_without_curvature(model, source.hessian), budget)
    answer = None if falls else _optimised(source, model, budget, options)
    if answer is None:
        answer = solve_linear(
            replace(model, cost=np.zeros(model.size)), budget, options.highs_options
        )
        if answer.status == "infeasible":
            return LinearAnswer("infeasible", "HiGHS proved that the QP has no feasible point")
        if answer.x is not None and falls:
            return LinearAnswer("unbounded", "HiGHS proved that the QP is unbounded")
        if answer.x is not None:
            answer = LinearAnswer("feasible", "HiGHS did not solve the QP", answer.x)
    if answer.status != "optimal" and budget.over():
        return LinearAnswer("maxTimeLimit", "the time limit is reached", answer.x)
    return answer


def _optimised(
    source: Source, model: LinearModel, budget: Budget, options: Options
) -> LinearAnswer | None:
    """None if HiGHS gives no feasible point."""
    iterations = _LEAST_ITERATIONS + _ITERATIONS_EACH * (model.size + model.row_count)
    points = []
    for regularisation in _REGULARISATIONS:
        settings = {"qp_regularization_value": regularisation, "qp_iteration_limit": iterations}
        solver = Solver(model, {**settings, **options.highs_options})
        solver.set_hessian(source.hessian)
        outcome = solver.ask(budget)
        if outcome.x is None or not model.admits(x := model.snap(outcome.x)):
            continue
        points.append(x)
        if outcome.ending == "optimal":
            gap, duals = _duality_gap(model, source.hessian, x, solver)
            least = FEASIBILITY * min(solver.scaled.cost_unit, 1)
            allowed = least if options.abs_gap is None else options.abs_gap
            relative = max(options.rel_gap, _STATIONARY) * abs(source.value(x))
            if gap <= max(allowed, relative, _STATIONARY * least):
                return LinearAnswer("optimal", "HiGHS solved the QP", x, duals, gap)
    if not points:
        return None
    best = min(points, key=source.value)
    return LinearAnswer("feasible", "HiGHS's duals do not prove its point optimal", best)


def _duality_gap(
    model: LinearModel, hessian: Any, x: Floats, solver: Solver
) -> tuple[float, tuple[Floats, Floats]]:
    """A convex objective lies above its tangent at x, and the duals bound that as in an LP."""
    duals, scaled = solver.duals()[0], solver.scaled
    sides = np.where(duals > 0, model.row_lower, model.row_upper)
    duals[~np.isfinite(sides)] = 0
    slope = hessian @ x
    reduced = model.cost + slope - duals @ model.matrix
    terms = np.abs(model.cost) + np.abs(slope) + np.abs(duals) @ model.sizes
    noise = _STATIONARY * np.maximum(terms, scaled.cost_unit / scaled.column_units)
    priced = np.abs(reduced) > noise + ROUNDING * (abs(hessian) @ np.abs(x))
    ends = np.where(reduced > 0, model.lower, model.upper)
    used = duals != 0
    gap = dot(duals[used], (model.matrix @ x - sides)[used]) + dot(
        reduced[priced], (x - ends)[priced]
    )
    return (max(gap, 0.0) if math.isfinite(gap) else math.inf), (duals, reduced * priced)


def _without_curvature(model: LinearModel, hessian: Any) -> LinearModel:
    """Its rays are those of the model along which the objective is linear."""
    zeros = np.zeros(model.size)
    return replace(
        model,
        matrix=sparse.vstack([model.matrix, hessian], format="csr"),
        row_lower=np.append(model.row_lower, zeros),
        row_upper=np.append(model.row_upper, zeros),
        inherited_tolerance=None,
    )
