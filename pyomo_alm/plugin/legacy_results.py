"""A solve in the terms of Pyomo's classic `SolverResults` and `model.solutions`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base import SymbolMap
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..report import Report
from .solving import Solved
from .suffixes import SUFFIXES


def describe(results: Any, model: Any, solved: Solved) -> None:
    report = solved.result.report
    results.__dict__.update(alm=report, timing_info={"wall_time": report.time}, _smap_id=None)
    solver, problem = results.solver, results.problem
    solver.name, solver.return_code, solver.error_rc = "alm", 0, 0
    solver.wallclock_time = solver.time = report.time
    solver.user_time = sum(report.seconds.values())
    solver.termination_condition = TerminationCondition(report.status)
    solver.termination_message = solver.message = report.message
    # Any status but ok makes Pyomo warn about a solution on loading it.
    solver.status = SolverStatus.ok if solved.result.x is not None else SolverStatus.warning
    problem.name = model.name
    problem.lower_bound, problem.upper_bound = -float("inf"), float("inf")
    if not solved.extracted:
        return
    source = solved.extracted.source
    arrays, integers = source.model, int(source.model.integer.sum())
    problem.number_of_variables, problem.number_of_constraints = arrays.size, arrays.row_count
    problem.number_of_binary_variables = int(arrays.binary.sum())
    problem.number_of_integer_variables = integers
    problem.number_of_continuous_variables = arrays.size - integers
    problem.number_of_nonzeros = int(arrays.matrix.nnz)
    problem.number_of_objectives = int(solved.extracted.objective is not None)
    problem.sense = pyo.minimize if source.sign > 0 else pyo.maximize
    lower, upper = (report.bound, report.objective)[:: source.sign]
    if lower is not None:
        problem.lower_bound = lower
    if upper is not None:
        problem.upper_bound = upper


def load(model: Any, solved: Solved, asked: Collection[str]) -> None:
    if hasattr(model, "solutions"):
        # `store_to`, and so `pyomo solve`, reports the model's values only if it has a solution,
        # and takes the suffixes from that.
        receipt = SolverResults()
        wanted = {*asked, *solved.importers()}
        if solved.result.report.alternatives:  # for `model.solutions.select`
            store(receipt, solved, asked)
        else:
            solution, symbols = _insert(receipt, solved.result.report), _symbols(receipt)
            if "rc" in wanted:
                _add_values(solution, symbols, solved)
            _add_suffixes(solution, symbols, solved, wanted)
        model.solutions.load_from(receipt)
        StaleFlagManager.mark_all_as_stale()
    solved.load()
    for _, suffix in active_import_suffix_generator(model):
        suffix.clear_all_values()
    solved.load_suffixes()


def store(results: Any, solved: Solved, asked: Collection[str]) -> None:
    """Keep the values in the results, for `model.solutions.load_from`."""
    symbols, wanted = _symbols(results), {"dual", "rc", *asked, *solved.importers()}
    # The best goes last: Pyomo numbers them from 1, and takes number 0 for the one before that.
    for one in (*solved.alternatives(), solved):
        solution = _insert(results, one.result.report)
        _add_values(solution, symbols, one)
        _add_suffixes(solution, symbols, one, wanted)
        if one.extracted and one.extracted.objective is not None:
            symbols.bySymbol["objective"] = one.extracted.objective
            solution.objective["objective"] = {"Value": one.result.report.objective}


def _symbols(results: Any) -> Any:
    """Give the results an empty map for their solutions' symbols."""
    symbols = SymbolMap()
    results.__dict__.update(_smap=symbols, _smap_id=id(symbols))
    return symbols


def _insert(results: Any, report: Report) -> Any:
    """Give the results an empty solution."""
    solution = Solution()
    solution.status = (
        SolutionStatus.optimal if report.status == "optimal" else SolutionStatus.feasible
    )
    if report.objective is not None and report.bound is not None:
        solution.gap = abs(report.objective - report.bound)
    results.solution.insert(solution)
    return solution


def _add_values(solution: Any, symbols: Any, solved: Solved) -> None:
    by_symbol, entries = symbols.bySymbol, solution.variable  # slow to look up
    for at, (variable, value) in enumerate(solved.values()):
        by_symbol[symbol := f"x{at}"] = variable
        entries[symbol] = {"Value": value}


def _add_suffixes(solution: Any, symbols: Any, solved: Solved, wanted: Collection[str]) -> None:
    for name in SUFFIXES:
        components, values = solved.suffix(name) if name in wanted else ((), None)
        if values is None:
            continue
        letter, entries = ("x", solution.variable) if name == "rc" else ("c", solution.constraint)
        by_symbol, key = symbols.bySymbol, name.capitalize()
        for at, (component, value) in enumerate(zip(components, values.tolist(), strict=True)):
            by_symbol[symbol := f"{letter}{at}"] = component
            entries.setdefault(symbol, {})[key] = value
