"""HiGHS as the oracle of any block. Between solves only costs and sides change."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...compiling.decorators import Floats, dot
from ...highs.careful import solve_carefully
from ...highs.parts import cleaned
from ...highs.scaling import without_far_limits
from ...highs.solver import LIGHT, MOST_NODES, Outcome, Solver
from ...model.linear import LinearModel, finite_size
from ...model.tightening import tightened
from ...model.tolerances import BOUND_NOISE, HUGE
from ...system.clock import Budget
from ..base import PROOF, QUICK, Oracle, Reply

_NO_SUB_MIPS = {"mip_heuristic_run_root_reduced_cost": False}
_OPTIONS = {**LIGHT, **_NO_SUB_MIPS, "mip_rel_gap": 1e-7, "mip_abs_gap": 1e-9}
_QUICK_NODES = 50  # the node limit of a quick solve that has a MIP start
_UNWATCHED_SECONDS = 0.5  # the limit of a small block's first try, without interrupt callbacks


class _Instance:
    """A block in HiGHS. Its LP relaxation is tried first while that is often integral."""

    def __init__(self, model: LinearModel, options: Mapping[str, Any]) -> None:
        self.model, self.options = without_far_limits(tightened(model)), options
        self.lp = Solver(self.model.relaxed(), options)
        self.mip: Solver | None = None
        self.lp_tries = 3
        self.slow = model.matrix.nnz > 2000

    def run(
        self, costs: Floats, sides: Any, start: Floats | None, effort: int, budget: Budget
    ) -> Outcome:
        integer = self.model.integer
        if self.lp_tries > 0 or not integer.any():
            outcome = self._run(self.lp, costs, sides, None, budget)
            x = outcome.x if outcome.ending == "optimal" else None
            integral = x is not None and np.abs(x - np.rint(x))[integer].max(initial=0) < 1e-9
            self.lp_tries = min(self.lp_tries + 10, 30) if integral else self.lp_tries - 1
            if integral or not integer.any():
                return outcome
        self.mip = self.mip or Solver(self.model, self.options)
        self.mip.limit_nodes(_QUICK_NODES if effort == QUICK and start is not None else MOST_NODES)
        return self._run(self.mip, costs, sides, start, budget)

    def _run(
        self, solver: Solver, costs: Floats, sides: Any, start: Floats | None, budget: Budget
    ) -> Outcome:
        solver.set_costs(costs)
        if sides is not None:
            solver.set_sides(*sides)
        if not self.slow:
            attempt = budget.slice(_UNWATCHED_SECONDS)
            outcome = solver.run(attempt, start, watch=budget.repeatable)
            if not outcome.out_of_time or budget.over():
                return outcome
            self.slow = True
        return solver.run(budget, start)


class HighsOracle(Oracle):
    name = "highs"

    def __init__(self, model: LinearModel, options: Mapping[str, Any]) -> None:
        self.model = model
        self.options = {**_OPTIONS, **options}
        self._idle: list[_Instance] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": []}

    @contextmanager
    def _instance(self) -> Iterator[_Instance]:
        """Lend an instance, so that each thread that is solving this block has its own."""
        try:
            instance = self._idle.pop()
        except IndexError:
            instance = _Instance(self.model, self.options)
        yield instance
        self._idle.append(instance)

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        outcome = self.ask(costs, None, current, effort, budget)
        point = None if outcome.x is None else cleaned(self.model, outcome.x, budget)
        if self._in_doubt(outcome, point, costs, effort) and not budget.over():
            priced, start = replace(self.model, cost=costs), current if point is None else point
            outcome = solve_carefully(priced, self.options, budget, start)
            point = outcome.x
            far = self._far_point(costs, None, budget) if outcome.ending == "unbounded" else None
            if far is not None:
                point = cleaned(self.model, far, budget)
        return Reply([] if point is None else [point], outcome.bound)

    def _in_doubt(self, outcome: Outcome, point: Floats | None, costs: Floats, effort: int) -> bool:
        """Whether HiGHS finished without a point or, for a proof, with a bound far from it."""
        if outcome.out_of_time or outcome.ending == "infeasible":
            return False
        if point is None or effort < PROOF:
            return point is None
        size = dot(np.abs(costs), np.abs(point) + 1)
        return not abs(dot(costs, point) - outcome.bound) <= BOUND_NOISE * size

    def ask(
        self, costs: Floats, sides: Any, start: Floats | None, effort: int, budget: Budget
    ) -> Outcome:
        """HiGHS's own answer. `sides` are as for `Solver.set_sides`, or None."""
        with self._instance() as instance:
            outcome = instance.run(costs, sides, start, effort, budget)
        if outcome.ending == "unbounded":
            return Outcome("stopped", self._far_point(costs, sides, budget))
        return outcome

    def _far_point(self, costs: Floats, sides: Any, budget: Budget) -> Floats | None:
        """The optimum within a wide box, which stands in for a ray of an unbounded block."""
        model = self.model
        numbers = np.concatenate([model.lower, model.upper, model.row_lower, model.row_upper])
        reach = 1000 * np.ceil(finite_size(numbers)[np.abs(numbers) < HUGE].max(initial=1))
        boxed = replace(
            model,
            lower=np.clip(-reach, model.lower, model.upper),
            upper=np.clip(reach, model.lower, model.upper),
        )
        return _Instance(boxed, self.options).run(costs, sides, None, PROOF, budget).x
