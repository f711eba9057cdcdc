"""Every in-process use of HiGHS goes through here, which keeps its traps in one place."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .clock import Budget
from .compiled import Floats
from .errors import OptionError
from .model import LinearModel

# Start-up costs that a small or often repeated model does not earn back.
LIGHT: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
}
Ending = Literal["optimal", "infeasible", "unbounded", "stopped"]
# "unbounded" covers HiGHS's "unbounded or infeasible": it says only that no optimum exists.
ENDINGS: dict[str, Ending] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
}


@dataclass
class Outcome:
    ending: Ending
    x: Floats | None = None
    bound: float = -math.inf  # with the model's offset
    out_of_time: bool = False  # by HiGHS's own clock, which runs on during a compile


def new_highs(options: Mapping[str, Any]) -> Any:
    import highspy  # late, since it can clash with ortools in one process

    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise OptionError(f"HiGHS refuses highs_options[{name!r}] = {value!r}")
    return highs


def cost_unit(cost: Floats) -> float:
    """A power of two that brings costs to where HiGHS's absolute tolerances make sense."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    largest, least = sizes.max(), sizes.min()
    if largest < 1:
        return 2.0 ** math.floor(math.log2(largest))
    if largest > 1e6 and least > 1:
        return 2.0 ** math.floor(math.log2(min(largest / 1e6, least)))
    return 1.0


def row_units(model: LinearModel) -> Floats:
    """Likewise for rows whose coefficients are all tiny or all huge."""
    size = model.row_size
    extreme = (size < 0.5) | (size > 1e12)
    return np.where(extreme, np.exp2(np.floor(np.log2(size))), 1.0)


def model_arguments(model: LinearModel, unit: float) -> tuple[Any, ...]:
    """The arguments of Highs.passModel, with costs divided by `unit`."""
    matrix, units = model.matrix, row_units(model)
    rowwise, minimise = 2, 1
    return (
        *(model.size, model.height, matrix.nnz, rowwise, minimise, model.offset / unit),
        *(model.cost / unit, model.lower, model.upper),
        *(model.row_lower / units, model.row_upper / units),
        *(matrix.indptr, matrix.indices, matrix.data / np.repeat(units, np.diff(matrix.indptr))),
        model.integer.astype(np.int32),
    )


class Solver:
    """One model held in HiGHS. Use it from one thread at a time."""

    def __init__(self, model: LinearModel, options: Mapping[str, Any]) -> None:
        self.model = model
        self.highs = new_highs(options)
        self._unit = cost_unit(model.cost)
        self._row_units = row_units(model)
        self._is_mip = bool(model.integer.any())
        self._columns = np.arange(model.size, dtype=np.int32)
        self._loaded = self.highs.passModel(*model_arguments(model, self._unit)).name != "kError"

    def set_costs(self, costs: Floats) -> None:
        """Replace the costs of a model that has no offset."""
        self._unit = cost_unit(costs)
        self.highs.changeColsCost(len(costs), self._columns, costs / self._unit)

    def set_sides(self, first: int, lower: Floats, upper: Floats) -> None:
        """Replace the sides of the rows from `first` on."""
        rows = np.arange(first, first + len(lower), dtype=np.int32)
        units = self._row_units[rows]
        self.highs.changeRowsBounds(len(rows), rows, lower / units, upper / units)

    def run(self, budget: Budget, start: Floats | None = None, watch: bool = True) -> Outcome:
        """Solve. Watching lets a stop or Ctrl-C in, but takes the GIL again and again."""
        highs = self.highs
        if not self._loaded or budget.over():
            return Outcome("stopped", out_of_time=self._loaded)
        if start is not None and self._is_mip:
            highs.setSolution(len(start), self._columns[: len(start)], start)
        try:
            run_highs(highs, budget, self._is_mip, watch)
        except (RuntimeError, ValueError):  # a C++ exception costs this solve only
            return Outcome("stopped")
        status = highs.getModelStatus().name
        ending = ENDINGS.get(status, "stopped")
        if ending == "infeasible":
            return Outcome(ending, bound=math.inf)
        info = highs.getInfo()
        found = info.primal_solution_status == 2
        x = np.array(highs.getSolution().col_value) if found else None
        bound = -math.inf
        if self._is_mip and ending != "unbounded" and info.valid and info.mip_node_count >= 0:
            bound = info.mip_dual_bound if info.mip_dual_bound < math.inf else -math.inf
        elif ending == "optimal":
            bound = info.objective_function_value
        return Outcome(ending, x, bound * self._unit, status in ("kTimeLimit", "kInterrupt"))

    def duals(self) -> tuple[Floats, Floats]:
        """Row duals and reduced costs of a solved LP."""
        solution = self.highs.getSolution()
        return (
            np.array(solution.row_dual) * self._unit / self._row_units,
            np.array(solution.col_dual) * self._unit,
        )


def run_highs(highs: Any, budget: Budget, is_mip: bool, watch: bool = True) -> None:
    def interrupt(event: Any) -> None:
        event.interrupt(budget.over())

    # The limit of an LP counts all runs of this object, that of a MIP only the next.
    highs.setOptionValue("time_limit", budget.left() + (0 if is_mip else highs.getRunTime()))
    hooks = [highs.cbMipInterrupt] if is_mip else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
    # A thread's scheduler has a fixed size: adopt the user's, or remove ours afterwards.
    ours = highs.getThreadSchedulerNumThreads() <= 0
    highs.setOptionValue("threads", 1 if ours else 0)
    for hook in hooks if watch else []:
        hook.subscribe(interrupt)
    try:
        highs.run()
    finally:
        for hook in hooks if watch else []:
            hook.unsubscribe(interrupt)
        if ours:
            highs.resetThreadScheduler(True)


def complete(model: LinearModel, x: Floats, free: Any, budget: Budget) -> Floats | None:
    """The best point that differs from x only in the variables flagged `free`, if there is one."""
    outcome = solve_part(model, x, free, budget, LIGHT)
    return outcome.x if outcome.x is not None and model.admits(outcome.x) else None


def cleaned(model: LinearModel, x: Floats, budget: Budget) -> Floats | None:
    """A solver's point made exact. Rounding can break a big-M row; an LP then mends it."""
    x = model.snap(x)
    return x if model.admits(x) else complete(model, x, ~model.integer, budget)


def solve_part(
    model: LinearModel,
    x: Floats,
    free: Any,
    budget: Budget,
    options: Mapping[str, Any],
    warm: bool = False,
) -> Outcome:
    """Optimise the flagged variables with the others held at x. The point is not yet checked."""
    chosen = np.flatnonzero(free)
    if not len(chosen):
        return Outcome("optimal", x)
    part = replace(model.with_only(chosen, x).without_idle_rows(), offset=0.0)
    outcome = Solver(part, options).run(budget, x[chosen] if warm else None)
    if outcome.x is None:
        return Outcome(outcome.ending)
    whole = x.copy()
    whole[chosen] = part.snap(outcome.x)
    return Outcome(outcome.ending, whole)
