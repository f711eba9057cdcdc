"""One model held in HiGHS, and what may be believed of its answers."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, Ints, dot
from ..errors import OptionError
from ..model.duality import dual_terms
from ..model.linear import LinearModel
from ..model.tolerances import FEASIBILITY, ROUNDING
from ..subsolvers import CHOICE, chosen
from ..system.clock import Budget
from .child import reset_scheduler
from .scaling import Scaled, cost_unit

# Start-up costs that a small or often repeated model does not earn back.
LIGHT: dict[str, Any] = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_find_analytic_centre": False,
    # In HiGHS 1.16 these crash the process if the time limit falls just as they begin.
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
}
_FROM_1_16 = {"mip_find_analytic_centre"}  # options that an older HiGHS does without
MOST_NODES = 2**31 - 1  # HiGHS counts in 32 bits
Ending = Literal["optimal", "infeasible", "unbounded", "stopped"]
# "unbounded" covers HiGHS's "unbounded or infeasible": it says only that no optimum exists.
ENDINGS: dict[str, Ending] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
}
_LATE = "kTimeLimit", "kInterrupt"


@dataclass
class Outcome:
    ending: Ending
    x: Floats | None = None
    bound: float = -math.inf  # with the model's offset
    out_of_time: bool = False  # by HiGHS's own clock, which runs on during a compile
    duals: tuple[Floats, Floats] | None = None


def new_highs(options: Mapping[str, Any]) -> Any:
    import highspy  # late, since it can clash with ortools in one process

    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        if name == CHOICE or (name in _FROM_1_16 and highs.getOptionType(name)[0].name != "kOk"):
            continue
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise OptionError(f"HiGHS refuses highs_options[{name!r}] = {value!r}")
    return highs


def is_option(name: str) -> bool:
    return name.isidentifier() and new_highs({}).getOptionType(name)[0].name == "kOk"


def default_of(name: str) -> Any:
    return new_highs({}).getOptionValue(name)[1]


def as_taken(name: str, value: Any) -> Any:
    """The value in HiGHS's own type, or None if it refuses it."""
    highs = new_highs({})
    refused = highs.setOptionValue(name, value).name == "kError"
    return None if refused else highs.getOptionValue(name)[1]


def option_names() -> list[str]:
    """Most of them: HiGHS lists no others."""
    return [name for name in dir(new_highs({}).getOptions()) if not name.startswith("_")]


class Solver:
    """Use it from one thread at a time.

    If the options name a subsolver, that solves a MIP, and HiGHS only holds it. An LP is handed
    over only if it is solved `once`: others need HiGHS's bases.
    """

    def __init__(
        self,
        model: LinearModel,
        options: Mapping[str, Any],
        value_unit: float = 1.0,
        once: bool = False,
    ) -> None:
        self.model, self.scaled = model, Scaled(model, value_unit)
        self._options = {**self.scaled.options(), **options}
        self._highs = new_highs(self._options)
        self._is_mip = bool(model.integer.any())
        other = chosen(options)
        self._other = other if other and (self._is_mip or (once and other.SOLVES_LPS)) else None
        self._status = ""  # of the last solve
        self._others_duals: tuple[Floats, Floats] | None = None
        self._columns = np.arange(model.size, dtype=np.int32)
        self._loaded = (
            self.scaled.loadable
            and self._highs.passModel(*self.scaled.arguments()).name != "kError"
        )
        self._costs = model.cost

    @property
    def title(self) -> str:
        return str(self._other.TITLE) if self._other else "HiGHS"

    def set_costs(self, costs: Floats) -> None:
        """Replace the costs of a model that has no offset."""
        self._costs, scaled = costs, costs * self.scaled.column_units
        self.scaled.cost_unit = cost_unit(scaled)
        self._highs.changeColsCost(len(costs), self._columns, scaled / self.scaled.cost_unit)

    def set_hessian(self, hessian: Any) -> None:
        """Add x @ hessian @ x / 2 to the objective. The outcome's bound then means nothing."""
        units = self.scaled.column_units
        half = sparse.csc_array(sparse.tril(hessian * units * units[:, None]))
        costs = self._costs * units
        self.scaled.cost_unit = unit = cost_unit(np.append(costs, half.diagonal()))
        self._highs.changeColsCost(len(costs), self._columns, costs / unit)
        triangular = 1
        arrays = half.indptr, half.indices, half.data / unit
        status = self._highs.passHessian(len(costs), half.nnz, triangular, *arrays)
        self._loaded &= status.name != "kError"

    def set_sides(self, first: int, lower: Floats, upper: Floats) -> None:
        """Replace the sides of the rows from `first` on."""
        rows = np.arange(first, first + len(lower), dtype=np.int32)
        units = self.scaled.row_units[rows]
        self._highs.changeRowsBounds(len(rows), rows, lower / units, upper / units)

    def set_bounds(self, variables: Ints, lower: Floats, upper: Floats) -> None:
        units = self.scaled.column_units[variables]
        self._highs.changeColsBounds(
            len(variables), self._columns[variables], lower / units, upper / units
        )

    @property
    def basis(self) -> Any:
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: Any) -> None:
        self._highs.setBasis(basis)

    def limit_nodes(self, nodes: int) -> None:
        self._set_option("mip_max_nodes", nodes)

    def cut_off_at(self, value: float) -> None:
        """Points that cost more are of no interest."""
        self._set_option("objective_bound", value / self.scaled.cost_unit)

    def _set_option(self, name: str, value: float) -> None:
        self._options[name] = value
        self._highs.setOptionValue(name, value)

    def run(self, budget: Budget, start: Floats | None = None, watch: bool = True) -> Outcome:
        """Solve, and keep only the claims that can be trusted. The point is not yet checked."""
        outcome = self.ask(budget, start, watch)
        if not self.scaled.suspect:
            return outcome
        if outcome.ending == "optimal" and not self._is_mip:
            return replace(outcome, bound=self.dual_bound(outcome.bound))
        return vetted(outcome, self.scaled)

    def ask(self, budget: Budget, start: Floats | None = None, watch: bool = True) -> Outcome:
        """HiGHS's own word. Watching lets a stop or Ctrl-C in, but takes the GIL often."""
        highs, units = self._highs, self.scaled.column_units
        if not self._loaded or budget.over():
            return Outcome("stopped", out_of_time=self._loaded)
        if self._other:
            try:
                return self._ask_other(budget, start, watch)
            except PermissionError:  # the licence does not cover this model, or one more thread
                self._other = None
            except RuntimeError:
                return Outcome("stopped")
        if start is not None and self._is_mip:
            highs.setSolution(len(start), self._columns[: len(start)], start / units[: len(start)])
        try:
            run_highs(highs, budget, self._is_mip, watch)
        except (RuntimeError, ValueError):  # a C++ exception costs this solve only
            return Outcome("stopped")
        self._status = status = highs.getModelStatus().name
        ending = ENDINGS.get(status, "stopped")
        if ending == "infeasible":
            return Outcome(ending, bound=math.inf)
        info = highs.getInfo()
        found = info.primal_solution_status == 2 or ending == "optimal"
        x = np.array(highs.getSolution().col_value) * units if found else None
        bound = -math.inf
        if self._is_mip and ending != "unbounded" and info.valid and info.mip_node_count >= 0:
            bound = info.mip_dual_bound if info.mip_dual_bound < math.inf else -math.inf
        elif ending == "optimal":
            bound = info.objective_function_value
        return Outcome(ending, x, bound * self.scaled.cost_unit, status in _LATE)

    def _ask_other(self, budget: Budget, start: Floats | None, watch: bool) -> Outcome:
        assert self._other
        held, units = self._highs.getLp(), self.scaled.column_units
        changeable = (
            held.col_cost_,
            held.col_lower_,
            held.col_upper_,
            held.row_lower_,
            held.row_upper_,
        )
        model = list(self.scaled.arguments())
        model[6:11] = map(np.array, changeable)
        self._status, x, bound, self._others_duals = self._other.solve(
            model,
            self._options,
            time.monotonic() + budget.left(),
            start / units[: len(start)] if start is not None and self._is_mip else None,
            None,
            None,
            (lambda: not budget.over()) if watch else None,
        )
        ending = ENDINGS.get(self._status, "stopped")
        if ending == "infeasible":
            return Outcome(ending, bound=math.inf)
        bound = -math.inf if ending == "unbounded" else bound * self.scaled.cost_unit
        return Outcome(ending, None if x is None else x * units, bound, self._status in _LATE)

    @property
    def at_node_limit(self) -> bool:
        return self._status == "kSolutionLimit"

    @property
    def at_iteration_limit(self) -> bool:
        return self._status == "kIterationLimit"

    def duals(self) -> tuple[Floats, Floats]:
        """Row duals and reduced costs of a solved LP."""
        solution, scaled = self._highs.getSolution(), self.scaled
        rows, columns = self._others_duals or (solution.row_dual, solution.col_dual)
        return (
            np.array(rows) * scaled.cost_unit / scaled.row_units,
            np.array(columns) * scaled.cost_unit / scaled.column_units,
        )

    def dual_bound(self, claimed: float) -> float:
        """What the duals of a solved LP prove in the model's own numbers."""
        return min(claimed, dual_terms(self.model, self._costs, self.duals()[0])[0])

    def farkas_rows(self) -> Ints | None:
        """Of an LP that was found infeasible: the rows of HiGHS's proof, if that holds in the
        model's own numbers and beyond their tolerances."""
        model, (_, found, ray) = self.model, self._highs.getDualRay()
        if not found:
            return None
        weights = np.array(ray) / self.scaled.row_units
        sides = np.where(weights > 0, model.row_lower, model.row_upper)
        weights[~np.isfinite(sides)] = 0
        summed, used = weights @ model.matrix, weights != 0
        counts = np.abs(summed) > 1e4 * ROUNDING * (np.abs(weights) @ model.sizes)
        ends = np.where(summed > 0, model.upper, model.lower)
        miss = dot(weights[used], sides[used]) - dot(summed[counts], ends[counts])
        return np.flatnonzero(used) if miss > dot(np.abs(weights), model.widest_tolerance) else None


def vetted(outcome: Outcome, scaled: Scaled) -> Outcome:
    """Without the claims that HiGHS gets wrong on such numbers. `careful.py` can settle them."""
    if scaled.wild or (scaled.suspect and outcome.ending in ("infeasible", "unbounded")):
        return Outcome("stopped", outcome.x, out_of_time=outcome.out_of_time)
    return outcome


def has_ray(model: LinearModel, budget: Budget) -> bool:
    """Whether the cost falls for ever in some direction. No big-M of a binary enters this LP."""
    endless = np.flatnonzero(np.isinf(model.lower) | np.isinf(model.upper))
    part = model.relaxed().with_only(endless, np.zeros(model.size))
    if not part.cost.any():
        return False
    cone = LinearModel(
        cost=part.cost,
        lower=-1.0 * np.isinf(part.lower),
        upper=1.0 * np.isinf(part.upper),
        integer=part.integer,
        matrix=part.matrix,
        row_lower=np.where(np.isinf(part.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(part.row_upper), np.inf, 0.0),
    )
    ray = Solver(cone, {}).ask(budget).x
    if ray is None:
        return False
    ray = cone.snap(ray)
    activity = cone.matrix @ ray
    excess = np.maximum(cone.row_lower - activity, activity - cone.row_upper)
    falls = dot(cone.cost, ray) < -FEASIBILITY * dot(np.abs(cone.cost), np.abs(ray))
    return falls and bool((excess <= 1e4 * ROUNDING * (cone.sizes @ np.abs(ray))).all())


def run_highs(highs: Any, budget: Budget, is_mip: bool, watch: bool = True) -> None:
    def interrupt(event: Any) -> None:
        event.interrupt(budget.over())

    # The limit of an LP counts all runs of this object, that of a MIP only the next.
    highs.setOptionValue("time_limit", budget.left() + (0 if is_mip else highs.getRunTime()))
    hooks = [highs.cbMipInterrupt] if is_mip else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
    # A thread's scheduler has a fixed size, so ours is there for this run only. One left by the
    # user is not waited for: after a fork, its threads no longer exist.
    reset_scheduler(highs, blocking=False)
    highs.setOptionValue("threads", 1)
    for hook in hooks if watch else []:
        hook.subscribe(interrupt)
    try:
        highs.run()
    finally:
        for hook in hooks if watch else []:
            hook.unsubscribe(interrupt)
        reset_scheduler(highs, blocking=True)
