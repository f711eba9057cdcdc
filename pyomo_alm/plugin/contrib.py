"""The solver behind `pyomo.contrib.solver`'s factory, which follows that interface's rules."""

from __future__ import annotations

import datetime
import io
import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader

from ..options import Options
from .legacy import VERSION_NUMBERS
from .solving import Solved, solve_model

_CONDITIONS = {
    "optimal": TerminationCondition.convergenceCriteriaSatisfied,
    "maxTimeLimit": TerminationCondition.maxTimeLimit,
    "maxIterations": TerminationCondition.iterationLimit,
    "userInterrupt": TerminationCondition.interrupted,
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
}
_OPTION_NAMES = [option.name for option in fields(Options)]
_PASSED_AS_THEY_ARE = "callback", "executor", "multipliers"


class _Config(BranchAndBoundConfig):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for name in _OPTION_NAMES:
            if name not in self:
                self.declare(name, ConfigValue(description="See pyomo-alm's docs/options.md."))


class _Loader(SolutionLoader):
    def __init__(self, model: Any, solved: Solved) -> None:
        self._pyomo_model, self._solved = model, solved

    def get_number_of_solutions(self) -> int:
        return int(self._solved.result.x is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._solved.result.x is None:
            raise util.NoSolutionError()
        return _picked(ComponentMap(self._solved.values()), vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        if (duals := self._solved.result.duals) is None:
            raise util.NoDualsError()
        known = dict(zip(self._solved.rows, duals[0].tolist(), strict=True))
        return known if cons_to_load is None else {row: known[row] for row in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if (duals := self._solved.result.duals) is None:
            raise util.NoReducedCostsError()
        known = ComponentMap(zip(self._solved.variables, duals[1].tolist(), strict=True))
        return _picked(known, vars_to_load)

    def load_import_suffixes(self) -> None:
        if self._solved.result.duals is None:
            self._collect_and_clear_import_suffixes()
        else:
            super().load_import_suffixes()


def _picked(known: Any, variables: Sequence[Any] | None) -> Any:
    if variables is None:
        return known
    return ComponentMap((v, v.value if v.fixed else known[v]) for v in variables)


class ContribSolver(SolverBase):
    """Augmented Lagrangian decomposition for block-structured integer programs."""

    CONFIG = _Config()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return VERSION_NUMBERS

    def solve(self, model: Any, **keywords: Any) -> Any:
        started = datetime.datetime.now(datetime.timezone.utc)
        # Ours go past the config, which would copy a callback or a client.
        own = {k: keywords.pop(k) for k in list(keywords) if k in _PASSED_AS_THEY_ARE}
        passed = keywords.pop("solver_options", None) or {}
        Options.merge({name: None for name in keywords if name not in self.config})
        config = self.config(value=keywords, preserve_implicit=True)
        declared = {name: config[name] for name in _OPTION_NAMES}
        options = Options.merge(declared, dict(config.solver_options.items()), passed, own)
        log = io.StringIO()
        solved = solve_model(model, options, [log, *config.tee])
        results = self._results(model, solved)
        results.solver_config, results.solver_log = config, log.getvalue()
        results.timing_info.start_timestamp = started
        if config.raise_exception_on_nonoptimal_result and results.alm.status != "optimal":
            raise util.NoOptimalSolutionError()
        if config.load_solutions:
            if solved.result.x is None:
                raise util.NoFeasibleSolutionError()
            results.solution_loader.load_solution()
        return results

    def _results(self, model: Any, solved: Solved) -> Any:
        report, results = solved.result.report, Results()
        results.declare("alm", ConfigValue(description="The Report of pyomo-alm."))
        results.alm, results.solution_loader = report, _Loader(model, solved)
        results.solver_name, results.solver_version = "alm", VERSION_NUMBERS
        results.timing_info.wall_time = report.time
        condition = _CONDITIONS.get(report.status, TerminationCondition.unknown)
        if report.status == "feasible" and "target" in report.message:
            condition = TerminationCondition.objectiveLimit
        elif "callback" in report.message:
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
