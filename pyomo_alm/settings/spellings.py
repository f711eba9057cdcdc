"""What scripts for other solvers call the options that every solver has."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from .scalars import native

# Those of HiGHS, Gurobi, CPLEX, CBC, GLPK, SCIP, Xpress, MOSEK, GAMS, PuLP and OR-Tools.
_SPELLINGS = {
    "time_limit": "tmlim tilim timelim sec seconds max_seconds max_time max_time_in_seconds reslim"
    " limits/time max_wall_time optimizer_max_time timeout",
    "rel_gap": "mip_rel_gap mip_gap gap ratio ratio_gap gap_rel mip_tolerances_mipgap epgap optcr"
    " limits/gap miprelstop mio_tol_rel_gap relative_gap relative_gap_limit",
    "abs_gap": "mip_abs_gap mip_gap_abs allow allowable_gap gap_abs mip_tolerances_absmipgap optca"
    " absmipgap epagap limits/absgap mipabsstop mio_tol_abs_gap absolute_gap absolute_gap_limit",
    "threads": "num_threads n_threads num_workers parallel/maxnthreads lp/threads",
    "seed": "random_seed random_cbc_seed randomization/randomseedshift",
    "target": "best_obj_stop",
    "log_file": "",
    "log_to_console": "",
    "output_flag": "",
}
_LEAST_SIMILARITY = 0.8  # by difflib's ratio, for a name to be suggested


def _letters(name: str) -> str:
    return re.sub(r"[\s_./-]", "", name).lower()


_STANDARD = {
    _letters(spelling): name
    for name, others in _SPELLINGS.items()
    for spelling in (name, *others.split())
}


def standard(name: object) -> str:
    """Our name for the option, whatever its case and separators; any other name as it is."""
    return _STANDARD.get(_letters(str(name)), str(name))


def overlaid(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """One mapping by standard name. Later layers win, and their None restores the default."""
    values = {standard(name): native(value) for layer in layers for name, value in layer.items()}
    return {name: value for name, value in values.items() if value is not None}


def close_to(name: str, known: Iterable[str]) -> str | None:
    """The name that was most likely meant, unless none is close."""
    names = {**{_letters(option): option for option in known}, **_STANDARD}
    close = difflib.get_close_matches(_letters(name), names, n=1, cutoff=_LEAST_SIMILARITY)
    return names[close[0]] if close else None
