"""Algorithm 4 as printed, and the paper's two baselines, which differ from it in one step each."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..clock import Budget
from ..problem import Column
from ..workers.base import Task
from .compiled_descent import new_descent
from .descent import Rules
from .penalty import LOWER, UPPER, Penalty
from .pricing import Pricing
from .refine import refine
from .relaxation import relaxation
from .repair import complete_continuous, price_scale
from .search import Search, Stage
from .waves import plan_waves, sweep_in_waves

_MOST_ITERATIONS = 1000
_SWEEPS = 20
_ADMM_GROWTH = 1.1
_LARGEST_RHO = 1e8  # times the price scale; beyond it, costs vanish in rounding


def paper_stage(search: Search) -> Stage:
    problem, options = search.problem, search.options
    method, scale = options.method, price_scale(problem)
    sweeps = (options.max_sweeps or _SWEEPS) if method == "paper" else 1
    rules = Rules(options.update == "proximal", options.tau or 0.0, sweeps, shuffled=False)
    rho = 0.0 if method == "lagrangian" else options.rho or 0.01 * scale
    growth = options.rho_growth or (_ADMM_GROWTH if method == "admm" else None)
    way = options.refine
    if way == "auto":
        way = "sweep" if problem.packing else "master"
    descent = new_descent(problem, search.multipliers, rho, rules, options.seed)
    penalty, pricing, waves = descent.penalty, Pricing(search), plan_waves(search)

    def descend(_: Any, budget: Budget) -> tuple[list[Column] | None, Any]:
        if not waves:
            descent.descend(budget)
        columns = descent.columns()
        if columns and problem.continuous_links and way != "off":
            return columns, complete_continuous(problem, columns, budget)
        return columns, None

    for k in range(1, _MOST_ITERATIONS + 1):
        solves = descent.solves
        for _ in range(sweeps):
            if not waves or not (yield from sweep_in_waves(search, descent, waves)):
                break
        ((columns, completed),) = yield [Task(descend, local=True)]
        search.block_solves += descent.solves - solves
        search.violation, search.rho = penalty.violation(), penalty.rho
        search.multipliers = penalty.multipliers.copy()
        search.offer(columns, "descent")
        search.offer_point(completed, "descent")
        # Descent's value is only blockwise optimal, so a bound takes a solve of its own.
        if k & (k - 1) == 0 or method == "lagrangian":
            yield from pricing.at(search.multipliers)
        if columns is None or (search.violation == 0 and method != "lagrangian"):
            break
        if way != "off" and (way != "master" or k % 10 == 0):
            yield from refine(search, way)
        if growth and method != "lagrangian":
            penalty.step(penalty.rho, min(penalty.rho * growth, _LARGEST_RHO * scale))
        elif not subgradient_step(penalty, scale * math.sqrt(problem.height / k) / 4):
            break
    if way == "master":
        yield from refine(search, way)
    yield from pricing.at(search.multipliers)
    if problem.whole:
        reached = search.multipliers
        yield from relaxation(search)
        search.multipliers = reached


def subgradient_step(penalty: Penalty, length: float) -> bool:
    """Move the multipliers and rho this far along the subgradient; False if that is zero."""
    multipliers, excess = penalty.multipliers, penalty.excess()
    sides = np.where(multipliers > 0, penalty.rows[UPPER], penalty.rows[LOWER])
    residual = np.where(multipliers == 0, excess, penalty.total - sides)
    rho_slope = float(excess @ excess) / 2 if penalty.rho else 0.0
    norm = math.hypot(float(np.linalg.norm(residual)), rho_slope)
    if norm > 0:
        penalty.step(length / norm, penalty.rho + length / norm * rho_slope)
    return norm > 0
