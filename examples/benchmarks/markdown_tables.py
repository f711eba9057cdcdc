"""The results as Markdown: a row per solver and case, or a row per case."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from statistics import mean

from scores import Run, Scored, solvers

_NAMES = {
    "alm": "pyomo-alm",
    "highs": "HiGHS",
    "scip": "SCIP",
    "gcg": "GCG",
    "cpsat": "CP-SAT",
    "pyvrp": "PyVRP",
}
HEADER = (
    "| case | solver | solved | gap % | bound % | first s | to 1 % s | proven | s | MB before "
    "| peak MB | note |\n" + "|---" * 12 + "|"
)


def title(solver: str) -> str:
    kind = solver.replace(":", " ").split()[0]
    return _NAMES.get(kind, kind) + solver.removeprefix(kind)


def long_rows(scored: Scored) -> list[str]:
    return [_long_row(scored, solver) for solver in solvers([scored])]


def _long_row(scored: Scored, solver: str) -> str:
    runs = [run for run in scored.runs if run.solver == solver]
    solved = [run for run in runs if run.objective is not None]
    near = [min((t for t, v in run.trace if scored.gap(v) <= 1), default=None) for run in solved]
    notes = {run.note for run in runs} | {"false bound" for run in runs if scored.refuted(run)}
    cells = [
        *(scored.case, solver, f"{len(solved)}/{len(runs)}"),
        _mean([scored.gap(run.objective) for run in runs if run.objective is not None], ".3f"),
        _mean(_bounds(scored, runs), ".2f"),
        _mean([min((t for t, _ in run.trace), default=None) for run in solved], ".1f"),
        _mean(near, ".1f"),
        f"{sum(run.proven and not scored.refuted(run) for run in runs)}/{len(runs)}",
        _mean([run.seconds for run in runs], ".1f"),
        _mean([run.megabytes_before for run in runs], ".0f"),
        _mean([run.megabytes for run in runs], ".0f"),
        "; ".join(sorted(notes - {""})).replace("|", "/"),
    ]
    return _row(cells)


def wide(results: list[Scored]) -> str:
    names = solvers(results)
    ours = [name for name in names if name.startswith("alm")][:1]
    header = ["Case", *map(title, names), *["Our bound %"] * len(ours)]
    lines = [_row(header), "|---" * len(header) + "|"]
    for scored in results:
        cells = [f"`{scored.case}`" + " †" * (scored.listed is None)]
        cells += [_cell(scored, name) for name in names]
        cells += [_mean(_bounds(scored, scored.of(name)), ".2f") for name in ours]
        lines.append(_row(cells))
    bounds = [
        [bound for scored in results for bound in _bounds(scored, scored.of(name))] for name in ours
    ]
    totals = ["**Solved, proven; mean and worst gap %**", *(_total(results, n) for n in names)]
    lines.append(_row(totals + [_mean(some, ".2f") for some in bounds]))
    lines += ["", f"Gaps in %, with a limit of {limits(results)}. Means leave out unsolved cases."]
    if any(scored.listed is None for scored in results):
        lines.append("† The gap is to the best solution in this row.")
    return "\n".join(lines)


def limits(results: list[Scored]) -> str:
    seconds = sorted({run.limit for scored in results for run in scored.runs})
    return " or ".join(f"{limit:g}" for limit in seconds) + " s"


def _cell(scored: Scored, solver: str) -> str:
    if not (runs := scored.of(solver)):
        return "n/a"
    if scored.proven(solver):
        return f"proven, {_mean([run.seconds for run in runs], '.1f')} s"
    if not (gaps := [scored.gap(run.objective) for run in runs if run.objective is not None]):
        if all(run.note.startswith("failed") for run in runs):
            return "failed"
        return "none" + " (stopped)" * all(run.note.startswith("stopped") for run in runs)
    cell = _mean(gaps, ".3f")
    if len(gaps) < len(runs):
        cell += f" ({len(gaps)} of {len(runs)} runs)"
    if late := [run.seconds for run in runs if run.seconds and run.seconds > 1.1 * run.limit + 1]:
        cell += f" (took {max(late):.0f} s)"
    return cell


def _total(results: list[Scored], solver: str) -> str:
    if not (tried := [scored for scored in results if scored.of(solver)]):
        return "n/a"
    gaps = [gap for scored in tried if (gap := scored.final_gap(solver)) is not None]
    counts = f"{len(gaps)} of {len(tried)}, {sum(scored.proven(solver) for scored in tried)}"
    return f"{counts}; {_mean(gaps, '.3f')}, {_mean([max(gaps, default=None)], '.3f')}"


def _bounds(scored: Scored, runs: list[Run]) -> list[float | None]:
    return [None if run.bound is None else -scored.gap(run.bound) for run in runs]


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def _mean(values: Sequence[float | None], form: str) -> str:
    """A dash unless every run has the figure."""
    known = [value for value in values if value is not None and not math.isnan(value)]
    if not known or len(known) < len(values):
        return "-"
    return format(float(format(mean(known), form)) + 0.0, form)  # never -0.00
