"""Make "alm" known to both of Pyomo's solver factories."""

import pyomo.environ as pyo

from .contrib import ContribSolver
from .legacy import LegacySolver
from .versions import SolverFactory


def register() -> None:
    summary = "Augmented Lagrangian decomposition for block-structured integer programs"
    # By Pyomo's convention, name_v2 is a contrib solver behind the old interface.
    SolverFactory.register("alm", legacy_name="alm_v2", doc=summary)(ContribSolver)
    for name in ("alm", "alm_v2"):
        pyo.SolverFactory.register(name, doc=summary)(LegacySolver)
