"""The solver behind `pyomo.contrib.solver`'s factory, which follows that interface's rules."""

from __future__ import annotations

import datetime
import io
import math
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.timing import HierarchicalTimer

from ..errors import OptionError
from ..settings.spellings import standard
from .config import Config, layers_of
from .legacy import VERSION_NUMBERS
from .loader import Loader
from .persistent import Persistent
from .request import check_keyword, flattened, read_request
from .solving import Solved, solve_model
from .versions import (
    Availability,
    NoFeasibleSolutionError,
    NoOptimalSolutionError,
    Results,
    SolutionStatus,
    SolverBase,
    TerminationCondition,
)

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "maxTimeLimit": TerminationCondition.maxTimeLimit,
    "maxIterations": TerminationCondition.iterationLimit,
    "userInterrupt": TerminationCondition.interrupted,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
}
_LIVE_OBJECTS = "callback", "executor", "multipliers"  # which the results should not hold


class ContribSolver(Persistent, SolverBase):
    """Augmented Lagrangian decomposition for block-structured integer programs."""

    CONFIG = Config()

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**({"name": keywords.pop("name")} if "name" in keywords else {}))
        _record(keywords, self.config)

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION_NUMBERS

    def solve(self, model: Any, **keywords: Any) -> Any:
        started = datetime.datetime.now(datetime.timezone.utc)
        request = read_request(*layers_of(self.config), flattened(keywords))
        request.streams.append(log := io.StringIO())
        if request.timer is None:
            request.timer = HierarchicalTimer()
        config = self.config(preserve_implicit=True)
        _record({name: keywords[name] for name in keywords if name not in _LIVE_OBJECTS}, config)
        config.timer = request.timer
        solved = solve_model(model, request, self._changes(model, config.auto_updates), self._kept)
        results = self._results(model, solved)
        # Pyomo 6.9.1 has the longer name.
        results["solver_config" if "solver_config" in results else "solver_configuration"] = config
        results.solver_log = log.getvalue()
        results.timing_info.start_timestamp, results.timing_info.timer = started, request.timer
        if request.demands_optimum and results.alm.status != "optimal":
            raise NoOptimalSolutionError()
        if request.loads:
            if solved.result.x is None:
                raise NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results

    def _results(self, model: Any, solved: Solved) -> Any:
        report, results = solved.result.report, Results()
        results.declare("alm", ConfigValue(description="The Report of pyomo-alm."))
        results.alm, results.solution_loader = report, Loader(model, solved)
        results.solver_name, results.solver_version = "alm", VERSION_NUMBERS
        results.timing_info.wall_time = report.time
        condition = _CONDITIONS.get(report.status, TerminationCondition.unknown)
        reason = "" if report.status in _CONDITIONS else report.message.partition(";")[0]
        if "target" in reason:
            condition = TerminationCondition.objectiveLimit
        elif "callback" in reason or "improving_sols" in reason:
            condition = TerminationCondition.interrupted
        results.termination_condition = condition
        if solved.result.x is not None:
            optimal = report.status == "optimal"
            results.solution_status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
        if solved.extracted and solved.extracted.objective is not None:
            unknown = -solved.extracted.source.sign * math.inf
            results.incumbent_objective = report.objective
            results.objective_bound = unknown if report.bound is None else report.bound
        return results


def _record(keywords: dict[str, Any], config: Any) -> None:
    """Put each keyword in the config's entry for it, or else among its `solver_options`."""
    for name, value in flattened(keywords).items():
        check_keyword(name)
        if name in keywords and standard(name) in config:
            try:
                config[standard(name)] = value
            except ValueError as error:
                raise OptionError(f"option {name} cannot be {value!r}") from error
        else:
            config.solver_options[name] = value
