"""Algorithm 4 of the paper as printed, and its two baselines, ADMM and plain Lagrangian relaxation,
which differ from it in one step each."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..compiling.decorators import Floats
from ..engine.events import Event
from ..engine.scale import price_scale
from ..engine.stage import Stage, Steps, perform
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_links, packing_links
from ..system.clock import Budget
from ..workers.base import Task
from .descent import Descent, sweep_kernels
from .penalty import LOWER, UPPER, Penalty, subgradient
from .refine import refine
from .repair import complete_continuous
from .rules import Rules
from .waves import plan_waves, sweep_in_waves

_MOST_ITERATIONS = 1000  # multiplier steps
_MOST_SWEEPS = 20  # for each multiplier step, unless `max_sweeps` is set
_ADMM_GROWTH = 1.1  # factor on rho at each step, unless `rho_growth` is set
_FIRST_RHO = 0.01  # times the price scale
_MASTER_EVERY = 10  # iterations between two solves of the master problem
_LARGEST_RHO = 1e8  # times the price scale; beyond it, costs vanish in rounding


class Algorithm4(Stage):
    name, methods, yields = "descent", ("paper", "admm", "lagrangian"), (Event.FIRST_PASS,)

    def bound_at(self, multipliers: Floats) -> Steps[object]:
        raise NotImplementedError

    def bound_by_lp(self) -> Steps[None]:
        raise NotImplementedError

    def solve_master(self) -> Steps[object]:
        raise NotImplementedError

    def kernels(self) -> list[Any]:
        return sweep_kernels(self.problem)

    def steps(self) -> Steps[None]:
        search, problem, options, hints = self.search, self.problem, self.search.options, self.hints
        method, scale = options.method, price_scale(problem)
        sweeps = (options.max_sweeps or _MOST_SWEEPS) if method == "paper" else 1
        rules = Rules(options.update == "proximal", options.tau or 0.0, sweeps, shuffled=False)
        rho = 0.0 if method == "lagrangian" else options.rho or _FIRST_RHO * scale
        growth = options.rho_growth or (_ADMM_GROWTH if method == "admm" else None)
        way = options.refine
        if way == "auto":
            way = "sweep" if problem.view(packing_links) else "master"
        descent = Descent(problem, hints.multipliers, rho, rules, options.seed, problem.batch)
        penalty, waves = descent.penalty, plan_waves(search)

        def descend(_: Decomposed, budget: Budget) -> tuple[list[Column] | None, Floats | None]:
            if not waves:
                descent.descend(budget)
            columns = descent.columns()
            if columns and problem.view(continuous_links) and way != "off":
                return columns, complete_continuous(problem, columns, budget)
            return columns, None

        for k in range(1, _MOST_ITERATIONS + 1):
            solves = descent.solves
            for _ in range(sweeps):
                if not waves or not (yield from sweep_in_waves(search, descent, waves)):
                    break
            columns, completed = yield from perform(Task(descend, local=True))
            search.block_solves += descent.solves - solves
            hints.violation, hints.rho = penalty.violation(), penalty.rho
            hints.suggest_multipliers(penalty.multipliers.copy(), math.inf)  # the method's own
            self.facts.offer(columns, "descent")
            if columns and self.facts.columns is None:
                hints.suggest_point(columns, self.problem.violation(columns))
            self.facts.offer_point(completed, "descent")
            # Descent's value is only blockwise optimal, so a bound takes a solve of its own.
            if k & (k - 1) == 0 or method == "lagrangian":
                yield from self.bound_at(hints.multipliers)
            if columns is None or (hints.violation == 0 and method != "lagrangian"):
                break
            if way in ("sweep", "packing"):
                yield from refine(search, way)
            elif way == "master" and k % _MASTER_EVERY == 0:
                yield from self.solve_master()
            if growth and method != "lagrangian":
                penalty.step(penalty.rho, min(penalty.rho * growth, _LARGEST_RHO * scale))
            elif not subgradient_step(penalty, scale * math.sqrt(problem.row_count / k) / 4):
                break
        if way == "master":
            yield from self.solve_master()
        yield from self.bound_at(hints.multipliers)
        if problem.whole:
            yield from self.bound_by_lp()


def subgradient_step(penalty: Penalty, length: float) -> bool:
    """Move the multipliers and rho this far along the subgradient; False if that is zero."""
    excess, rows = penalty.excess(), penalty.rows
    residual = subgradient(penalty.multipliers, penalty.total, rows[LOWER], rows[UPPER])
    rho_slope = float(excess @ excess) / 2 if penalty.rho else 0.0
    norm = math.hypot(float(np.linalg.norm(residual)), rho_slope)
    if norm > 0:
        penalty.step(length / norm, penalty.rho + length / norm * rho_slope)
    return norm > 0
