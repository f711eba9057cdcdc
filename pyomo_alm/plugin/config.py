"""`solver.config`, with the entries that it has for "highs" and "appsi_highs", and our options."""

from __future__ import annotations

from typing import Any

from pyomo.common.config import ConfigValue

from ..settings.options import NAMES
from .request import as_options
from .versions import PersistentBranchAndBoundConfig

# The entries of Pyomo's interfaces to HiGHS. They are None until set, so that a synonym does not
# override what it stands for.
_HIGHS_ENTRIES = (
    "warmstart_discrete_vars",
    "mip_gap",
    "relax_integrality",
    "stream_solver",
    "load_solution",
    "logfile",
    "report_timing",
    "solver_output_logger",
    "log_level",
)


class Config(PersistentBranchAndBoundConfig):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for name in (*NAMES, *_HIGHS_ENTRIES):
            if name not in self:
                self.declare(name, ConfigValue(description="See pyomo-alm's docs/options.md."))


def layers_of(config: Config) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its entries that are set, and its `solver_options`."""
    entries = {name: value for name, value in config.items() if value is not None}
    return entries, as_options(entries.pop("solver_options"))
