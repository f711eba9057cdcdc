"""Why a run has no solution: the least violated point, and the rows that conflict."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..model.linear import Source
from ..proof.conflict import conflicting_rows
from ..proof.nearest import Nearest, nearest_zero
from ..report import Report
from ..settings.options import Options
from ..structure.partition import NONE, Marks, partition
from ..system.clock import Budget, Clock
from .set_up import Prepared

_LEAST_SECONDS = 0.5  # even past the time limit
_USUAL_SECONDS = 2.0  # plus as long as the run has taken, if the limit leaves that much
_CONFLICT_SHARE = 0.5  # of that time


class _Afterwards(Budget):
    """Time after the run's clock has stopped. Ctrl-C still ends it."""

    def __init__(self, clock: Clock) -> None:
        spent = clock.elapsed()
        super().__init__(max(_LEAST_SECONDS, min(clock.seconds - spent, _USUAL_SECONDS + spent)))
        self._clock = clock

    def left(self) -> float:
        return 0.0 if self._clock.interrupted else super().left()


def explain(
    report: Report,
    source: Source,
    marks: Marks,
    searched: Prepared | None,
    options: Options,
    clock: Clock,
) -> Floats:
    """Fill in `violations` and `conflict`, and return the least violated point."""
    model, budget = source.model, _Afterwards(clock)
    x = nearest_zero(model)
    if len(empty := model.broken_variables(x)):
        excesses = np.where(x < model.lower, x - model.lower, x - model.upper)
        report.violations = violations(excesses[empty], [source.variables[at] for at in empty])
        return x
    inside = _inside_blocks(source, marks, searched)
    if report.status == "infeasible":
        share = Budget(_CONFLICT_SHARE * budget.left(), budget)
        if (rows := conflicting_rows(model, share, options.highs_options)) is not None:
            rows = rows[np.argsort(inside[rows], kind="stable")]  # linking rows first
            report.conflict = tuple(dict.fromkeys(str(source.rows[row]) for row in rows))
    known = searched.near_points() if searched else []
    nearest = Nearest(model, inside, known)
    # Only its own oracle can vouch for a block's point.
    if model.size and (rows_say_all(marks) or not known):
        nearest.improve(budget, options.highs_options, as_mip=options.finish != "off")
    x = nearest.x if rows_say_all(marks) or not known else known[0]
    report.violations = violations(model.excesses(x), source.rows)
    return x


def rows_say_all(marks: Marks) -> bool:
    return all(oracle.complete for oracle in marks.oracles.values())


def _inside_blocks(source: Source, marks: Marks, searched: Prepared | None) -> Flags:
    if searched and searched.shown:
        return np.asarray(searched.shown.partition.row_owner != NONE)
    if marks.given:
        return np.asarray(partition(source.model, marks).row_owner != NONE)
    return np.zeros(source.model.row_count, dtype=bool)


def violations(excesses: Floats, rows: Sequence[Any]) -> dict[str, float]:
    """By the row's name, the largest first."""
    order = np.argsort(-np.abs(excesses), kind="stable")[: np.count_nonzero(excesses)]
    found: dict[str, float] = {}
    for at, excess in zip(order.tolist(), excesses[order].tolist(), strict=True):
        found.setdefault(str(rows[at]), excess)  # the rows of one SOS have one name
    return found
