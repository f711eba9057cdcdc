"""Runs as a table, and as gap against time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

from referee import Run

HEADER = (
    "| case | solver | solved | gap % | bound % | first s | to 1 % s | peak MB | note |\n"
    "|---|---|---|---|---|---|---|---|---|"
)
_LEAST_GAP = 1e-3  # where a gap of zero is drawn


@dataclass
class Scored:
    """The runs on one case. Gaps are to its best known value, or else the best found here."""

    runs: list[Run]
    best: float | None
    sign: int

    def __post_init__(self) -> None:
        found = [self.sign * run.objective for run in self.runs if run.objective is not None]
        if self.best is None and found:
            self.best = self.sign * min(found)

    def gap(self, value: float) -> float:
        if self.best is None:
            return math.nan
        return 100 * self.sign * (value - self.best) / max(abs(self.best), 1e-10)

    def rows(self) -> list[str]:
        return [self._row(solver) for solver in dict.fromkeys(run.solver for run in self.runs)]

    def _row(self, solver: str) -> str:
        runs = [run for run in self.runs if run.solver == solver]
        solved = [run for run in runs if run.objective is not None]
        near = [min((t for t, v in run.trace if self.gap(v) <= 1), default=None) for run in solved]
        cells = [
            *(runs[0].case, solver, f"{len(solved)}/{len(runs)}"),
            _mean([self.gap(run.objective) for run in runs if run.objective is not None], ".3f"),
            _mean([None if run.bound is None else -self.gap(run.bound) for run in runs], ".2f"),
            _mean([min(run.trace)[0] for run in solved], ".1f"),
            _mean(near, ".1f"),
            _mean([run.megabytes for run in runs], ".0f"),
            "; ".join({run.note for run in runs} - {""}),
        ]
        return "| " + " | ".join(cells) + " |"


def _mean(values: list[float | None], form: str) -> str:
    """A dash unless every run has the figure."""
    known = [value for value in values if value is not None and not math.isnan(value)]
    return format(round(mean(known), 6) + 0.0, form) if known and len(known) == len(values) else "-"


def draw(cases: list[Scored], seconds: float, path: Path) -> None:
    from matplotlib.figure import Figure

    columns = min(3, len(cases))
    rows = math.ceil(len(cases) / columns)
    figure = Figure(figsize=(3.6 * columns, 2.9 * rows + 0.4), layout="constrained")
    solvers = list(dict.fromkeys(run.solver for scored in cases for run in scored.runs))
    handles = {}
    for number, scored in enumerate(cases, 1):
        axes = figure.add_subplot(rows, columns, number)
        for run in (run for run in scored.runs if run.trace):
            times, gaps = [], [math.inf]
            for moment, value in sorted(run.trace):
                times.append(moment)
                gaps.append(min(gaps[-1], max(scored.gap(value), _LEAST_GAP)))
            colour = f"C{solvers.index(run.solver)}"
            (handles[run.solver],) = axes.step(times, gaps[1:], where="post", color=colour)
        found = {run.solver for run in scored.runs if run.trace}
        empty = dict.fromkeys(run.solver for run in scored.runs if run.solver not in found)
        axes.set(
            yscale="log", ylim=(_LEAST_GAP / 1.5, 300), xlim=(0, seconds), title=scored.runs[0].case
        )
        axes.set(xlabel="seconds", ylabel=f"gap % (0 is drawn at {_LEAST_GAP})")
        if empty:
            axes.text(
                0.98,
                0.97,
                "no solution: " + ", ".join(empty),
                transform=axes.transAxes,
                ha="right",
                va="top",
                size=8,
            )
    figure.legend(
        list(handles.values()), list(handles), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(path, dpi=90)
