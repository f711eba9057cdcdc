"""`alm.solve`: the engine without Pyomo."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from .compiling.decorators import Floats, dot
from .compiling.watch import CompileAbandoned
from .display.decomposition import counted
from .display.streams import opened, targets_of
from .engine.search import Search
from .errors import AlmError, OptionError
from .model.conditions import is_users
from .model.linear import Source
from .model.substitution import has_fixed, has_huge_rows, second_try
from .model.tolerances import BOUND_NOISE
from .oracles.kind import MatrixKind
from .problem import ArrayBlock, Column, Problem
from .proof.nearest import nearest_columns
from .report import ByBlock, Report
from .running.explaining import violations
from .running.run import Present, Result, Run, running
from .settings.options import Options
from .settings.spellings import overlaid
from .structure.arrays import Contradiction, implicit, link_sides, stacked
from .structure.choose import prepared
from .structure.partition import Marks
from .structure.reformulation import Reformulation
from .system.clock import OutOfTime


def solve(
    problem: Problem,
    options: Mapping[str, Any] | None = None,
    *,
    tee: Any = False,
    **keywords: Any,
) -> Report:
    """Solve a Problem, with the same options as the Pyomo solver.

    `Report.solution` has an entry for each block: the values of an ArrayBlock, or else the
    `solution` of the chosen Column.
    """
    given = overlaid(options or {}, keywords)
    log_file, settings = given.pop("log_file", None), Options.merge(given)
    if settings.warmstart:
        raise OptionError("option warmstart needs a Pyomo model, whose variables hold the start")
    link_sides(problem)
    with opened(targets_of(tee), log_file) as streams, running(settings, streams) as run:
        if all(isinstance(block, ArrayBlock) for block in problem.blocks):
            return _solve_arrays(problem, run)
        try:
            report = _solve_implicit(problem, run)
        except (OutOfTime, CompileAbandoned):
            report = run.out_of_time()
        return run.sum_up(report)


def solve_source(
    run: Run,
    source: Source,
    marks: Marks,
    present: Present,
    start: Floats | None = None,
    values: Callable[[], Floats] | None = None,
) -> Result:
    """`values` gives the variables' present ones."""
    if source.conditions and source.hessian is None:
        return _solve_reformulated(run, source, marks, present, start, values)
    try:
        if source.hessian is not None:
            result = run.solve_quadratic(source, present)
        else:
            result = _solve_with_care(run, source, marks, present, start, values)
    except AlmError as error:
        if error.report:
            error.report = run.conclude(Result(error.report), source, marks, present).report
        raise
    return run.conclude(result, source, marks, present)


def _solve_with_care(
    run: Run,
    source: Source,
    marks: Marks,
    present: Present,
    start: Floats | None,
    values: Callable[[], Floats] | None,
) -> Result:
    """Solve, and solve again with wider rows if rounding in fixed values may have misled HiGHS.

    Fixed values can leave a row no room for rounding, and HiGHS allows less than the checker. So
    "infeasible" is doubted then, as is a bound that the variables' present `values` beat.
    """
    result = run.solve_model(source, marks, present, start)
    status = result.report.status
    doubtful = status == "infeasible" or (status == "optimal" and has_huge_rows(source))
    if not (doubtful and has_fixed(source)):
        return result
    known = values() if values else np.full(source.model.size, np.nan)
    wider, x = second_try(prepared(source, marks), known)
    if wider is None or not (status == "infeasible" or _refutes(x, source, result.report)):
        return result
    run.log.note(f"\nRounding in fixed values may have made it seem {status}: trying wider rows.")
    run.clock.stopped = False
    result = run.solve_model(wider, marks, present, start)
    if x is None or not _refutes(x, source, result.report):
        return result
    report = run.ended(
        "feasible",
        "the variables' own values satisfy every row, and no better point was found",
        objective=source.sign * source.model.value(x) + 0.0,
        found_by="warmstart",
        solution=present(source.variables, x),
    )
    return Result(report, x)


def _solve_reformulated(
    run: Run,
    source: Source,
    marks: Marks,
    present: Present,
    start: Floats | None,
    values: Callable[[], Floats] | None,
) -> Result:
    try:
        linear = Reformulation(source, marks, run.clock)
    except OutOfTime:
        return Result(run.sum_up(run.out_of_time()))

    def users_only(items: Sequence[Any], numbers: Floats) -> Any:
        kept = np.fromiter(map(is_users, items), bool, len(items))
        return present(list(compress(items, kept)), numbers[kept])

    first = None if start is None else linear.extended(start)
    known = (lambda: linear.extended(values())) if values else None
    result = solve_source(run, linear.source, linear.marks, users_only, first, known)
    distinct: list[tuple[float, Any]] = []
    for objective, other in result.report.alternatives:  # some differ only in the added binaries
        if other != result.report.solution and all(other != kept for _, kept in distinct):
            distinct.append((objective, other))
    result.report.alternatives = tuple(distinct)
    size, row_count = source.model.size, source.model.row_count
    duals = result.duals and (result.duals[0][:row_count], result.duals[1][:size])
    return Result(result.report, None if result.x is None else result.x[:size], duals)


def _refutes(x: Floats | None, source: Source, report: Report) -> bool:
    """Whether this feasible point is better than the Report's bound, or the only one."""
    if x is None or report.status == "unbounded":
        return False
    if report.objective is None:
        return True
    noise = BOUND_NOISE * (1 + dot(np.abs(source.model.cost), np.abs(x)))
    return report.bound is not None and source.model.value(x) + noise < source.sign * report.bound


def _solve_arrays(problem: Problem, run: Run) -> Report:
    source, marks = stacked(problem)
    ends = np.cumsum([np.size(block.cost) for block in problem.blocks])[:-1]

    def present(items: Any, values: Any) -> Any:
        return ByBlock(np.split(values, ends)) if items is source.variables else values

    return solve_source(run, source, marks, present).report


def _solve_implicit(problem: Problem, run: Run) -> Report:
    try:
        parts = implicit(problem, run.options, run.clock)
    except Contradiction as found_out:
        return run.ended("infeasible", str(found_out))
    if (crossed := parts.lower > parts.upper).any():
        row = int(crossed.argmax())
        return run.ended("infeasible", f"linking row {row} has its lower side above its upper")
    run.log.note(
        f"{counted(len(parts.kind_of), 'block')}, {counted(parts.row_count, 'linking row')}"
    )
    search, rows = Search(parts, run.options, run.clock), range(parts.row_count)
    if (given := run.given_multipliers(rows)) is not None:
        search.hints.start_from(parts.project(given * parts.scale))

    def shown(columns: list[Column]) -> list[Any]:
        pairs = zip((parts.kinds[number] for number in parts.kind_of), columns, strict=True)
        return ByBlock(
            k.point(column) if isinstance(k, MatrixKind) else column.solution for k, column in pairs
        )

    def found(report: Report) -> None:
        report.multipliers = search.hints.multipliers
        if search.facts.columns is not None and report.objective is not None:
            report.solution = shown(search.facts.columns)
        elif report.status != "unbounded" and (columns := nearest_columns(search)):
            report.violations = violations(parts.excesses(columns) * parts.scale, rows)
            report.nearest = shown(columns)

    sign = -1 if problem.maximize else 1
    stages = run.prepared_stages(search)
    report = run.search(search, stages, sign, found, lambda kept: shown(kept.columns or []))
    assert report  # only a set-up supersedes a search
    return report
