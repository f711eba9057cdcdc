"""The .sol file of AMPL's protocol, as text (Gay, "Hooking Your Solver to AMPL")."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..compiling.decorators import Floats
from ..errors import FileError
from ..report import Report
from ..version import VERSION
from .nl_header import Header

# AMPL's solve_result_num, with a solution and without one. Pyomo calls all below 200 optimal and
# raises from 500 on, so whatever ends without a proof is among the limits, from 400 to 499.
_CODES = {
    "optimal": (0, 0),
    "infeasible": (200, 200),
    "unbounded": (300, 300),
    "feasible": (400, 470),
    "noSolution": (400, 470),
    "userInterrupt": (401, 471),
    "maxTimeLimit": (402, 472),
    "maxIterations": (403, 473),
}
# The kinds of a suffix with real values.
_ON_VARIABLES = 4
_ON_OBJECTIVES = 6


def summary(report: Report) -> str:
    """One line, since a blank one would end the message."""
    parts = [f"pyomo-alm {VERSION}: {report.status}", " ".join(report.message.split())]
    for name, value in (("objective", report.objective), ("bound", report.bound)):
        if value is not None:
            parts.append(f"{name} {value:.12g}")
    return "; ".join(parts)


def write_sol(
    path: Path,
    header: Header,
    report: Report,
    x: Floats | None,
    duals: tuple[Floats, Floats] | None,
) -> None:
    values = [] if x is None else x.tolist()
    row_duals = [] if duals is None else duals[0].tolist()
    tolerance = [] if header.bound_tolerance is None else [header.bound_tolerance]
    lines = [summary(report), "", "Options", len(header.options) + 2 * len(tolerance)]
    lines += [*header.options, header.rows, len(row_duals), header.variables, len(values)]
    lines += [*tolerance, *row_duals, *values]
    lines.append(f"objno 0 {_CODES[report.status][x is None]}")
    if header.objectives and report.bound is not None:
        lines += _suffix("bestbound", _ON_OBJECTIVES, np.array([report.bound]))
    if duals is not None and not header.binary:  # AMPL, which writes those, has its own .rc
        lines += _suffix("rc", _ON_VARIABLES, duals[1])
    try:
        path.write_text("".join(f"{line}\n" for line in lines), "ascii", "backslashreplace", "\n")
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None


def _suffix(name: str, kind: int, values: Floats) -> list[str]:
    heading = f"suffix {kind} {len(values)} {len(name) + 1} 0 0"
    return [heading, name, *(f"{at} {value}" for at, value in enumerate(values.tolist()))]
