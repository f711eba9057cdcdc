"""`alm.solve`: the engine without Pyomo."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .clock import OutOfTime
from .compiling.watch import CompileAbandoned
from .display.decomposition import counted
from .errors import OptionError
from .options import Options
from .oracles.kind import MatrixKind
from .problem import ArrayBlock, Column, Problem
from .report import Report
from .run import Run, running
from .spellings import overlaid
from .structure.arrays import Contradiction, implicit, link_sides, stacked


def solve(
    problem: Problem,
    options: Mapping[str, Any] | None = None,
    *,
    tee: bool = False,
    **keywords: Any,
) -> Report:
    """Solve a Problem, with the same options as the Pyomo solver.

    `Report.solution` has an entry for each block: the values of an ArrayBlock, or else the
    `solution` of the chosen Column.
    """
    settings = Options.merge(overlaid(options or {}, keywords))
    if settings.warmstart:
        raise OptionError("option warmstart needs a Pyomo model, whose variables hold the start")
    link_sides(problem)
    with running(settings, [sys.stdout] if tee else []) as run:
        if all(isinstance(block, ArrayBlock) for block in problem.blocks):
            return _solve_arrays(problem, run)
        try:
            return _solve_implicit(problem, run)
        except (OutOfTime, CompileAbandoned):
            return run.out_of_time()


def _solve_arrays(problem: Problem, run: Run) -> Report:
    source, marks = stacked(problem)
    ends = np.cumsum([np.size(block.cost) for block in problem.blocks])[:-1]

    def present(items: Any, values: Any) -> Any:
        return np.split(values, ends) if items is source.variables else values

    return run.solve_model(source, marks, present).report


def _solve_implicit(problem: Problem, run: Run) -> Report:
    try:
        parts = implicit(problem, run.options, run.clock)
    except Contradiction as found_out:
        return run.ended("infeasible", str(found_out))
    for row in np.flatnonzero(parts.lower > parts.upper)[:1]:
        return run.ended("infeasible", f"linking row {row} has its lower side above its upper")
    run.log.note(f"{counted(len(parts.kind_of), 'block')}, {counted(parts.height, 'linking row')}")
    search = run.new_search(parts, range(parts.height))

    def shown(columns: list[Column]) -> list[Any]:
        pairs = zip((parts.kinds[number] for number in parts.kind_of), columns, strict=True)
        return [k.point(own) if isinstance(k, MatrixKind) else own.solution for k, own in pairs]

    def found(report: Report) -> None:
        report.multipliers = search.hints.multipliers
        if search.facts.columns is not None and report.objective is not None:
            report.solution = shown(search.facts.columns)
        elif columns := run.explain(search, report, range(parts.height)):
            report.nearest = shown(columns)

    sign = -1 if problem.maximize else 1
    report = run.search(search, run.prepared_stages(search), sign, found)
    assert report  # only a set-up supersedes a search
    run.sum_up(report)
    return report
