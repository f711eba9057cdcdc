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
        solution, symbols = _insert(receipt, solved.result.report)
        wanted = {*asked, *solved.importers()}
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
    solution, symbols = _insert(results, solved.result.report)
    _add_values(solution, symbols, solved)
    _add_suffixes(solution, symbols, solved, {"dual", "rc", *asked, *solved.importers()})
    if solved.extracted and solved.extracted.objective is not None:
        symbols.bySymbol["objective"] = solved.extracted.objective
        solution.objective["objective"] = {"Value": solved.result.report.objective}


def _insert(results: Any, report: Report) -> tuple[Any, Any]:
    """Give the results an empty solution. Return it, and the map for its symbols."""
    solution, symbols = Solution(), SymbolMap()
    solution.status = (
        SolutionStatus.optimal if report.status == "optimal" else SolutionStatus.feasible
    )
    if report.objective is not None and report.bound is not None:
        solution.gap = abs(report.objective - report.bound)
    results.solution.insert(solution)
    results.__dict__.update(_smap=symbols, _smap_id=id(symbols))
    return solution, symbols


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
