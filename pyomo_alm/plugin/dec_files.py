"""Marks from a .dec file and to one, for a Pyomo model."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np
from pyomo.core.base.label import LPFileLabeler

from ..files import dec
from ..settings.options import Options
from ..structure.user_structure import user_structure
from ..system.clock import Budget
from .extract import extract
from .marks import mark_linking, place_rows
from .read_marks import read_marks


def _lp_names(row: Any, label: Any) -> list[str]:
    """What Pyomo's LP writer calls a row under symbolic labels; it splits a range in two."""
    if row.lb is None and row.ub is None:
        return []
    if row.lb == row.ub:
        prefixes = ["c_e_"]
    elif row.lb is not None and row.ub is not None:
        prefixes = ["r_l_", "r_u_"]
    else:
        prefixes = ["c_u_" if row.lb is None else "c_l_"]
    return [f"{prefix}{label(row)}_" for prefix in prefixes]


def read_dec(model: Any, path: str | PathLike[str]) -> None:
    """Mark the model as a .dec file says. Names are Pyomo's own, or those of its LP writer."""
    source, label = extract(model, Budget()).source, LPFileLabeler()
    rows = [(row.name, *_lp_names(row, label)) for row in source.rows]
    variables = [(variable.name, label(variable)) for variable in source.variables]
    marks = dec.read_dec(path, source.model, rows, variables)
    assert marks.row_owner is not None
    mark_linking([source.rows[at] for at in np.flatnonzero(marks.linking).tolist()])
    placed = np.flatnonzero(~marks.linking).tolist()
    place_rows(model, [(source.rows[at], marks.keys[marks.row_owner[at]]) for at in placed])


def write_dec(model: Any, path: str | PathLike[str]) -> None:
    """Write the model's decomposition, to go with the LP file that Pyomo writes with
    `symbolic_solver_labels=True`."""
    extracted, label = extract(model, Budget()), LPFileLabeler()
    marks = read_marks(extracted)
    shown = user_structure(extracted.source, marks, Options())
    dec.write_dec(
        path, shown.as_written()[1], [_lp_names(row, label) for row in extracted.source.rows]
    )
