"""What an option of HiGHS means when it is given for the whole solve.

Here HiGHS solves many scaled parts of the model, so not every option can simply be handed on.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import OptionError
from ..highs.solver import as_taken, default_of
from ..model.tolerances import FEASIBILITY
from ..report import Progress, Stop
from .scalars import native

_REFUSED = {
    "objective_bound": "state it as a constraint, or use target to stop early",
    "solve_relaxation": "it needs a Pyomo model",
}
# The log is ours, and HiGHS's would repeat for every block.
_DISPLAY = (
    "output_flag",
    "log_to_console",
    "log_dev_level",
    "log_githash",
    "timeless_log",
    "mip_report_level",
    "mip_min_logging_interval",
    "highs_analysis_level",
)
# Each part is scaled here. A second scaling gives false bounds, and a cut-off hits other values.
_SCALES = "user_objective_scale", "user_bound_scale"
_CUTOFFS = (
    "infinite_bound",
    "infinite_cost",
    "small_matrix_value",
    "large_matrix_value",
    "objective_bound",
)
# Beyond FEASIBILITY, these make HiGHS call a dearer point optimal, and its value a bound.
_OPTIMALITY_TOLERANCES = (
    "dual_feasibility_tolerance",
    "dual_residual_tolerance",
    "kkt_tolerance",
    "optimality_tolerance",
    "ipm_optimality_tolerance",
    "pdlp_optimality_tolerance",
)
_NODE_LIMITS = "mip_max_nodes", "mip_max_leaves", "mip_max_stall_nodes"
_TOLERANCES = "mip_feasibility_tolerance", "primal_feasibility_tolerance"
_NO_LIMIT = 2**31 - 1  # the largest value of HiGHS's integer options
_logger = logging.getLogger("pyomo_alm")


def adopt(name: str, given: Any, values: dict[str, Any]) -> None:
    """Change our options' `values` to what this option of HiGHS asks for."""
    if name in _DISPLAY or name in _SCALES:
        return
    default, value = _default_and_value(name, given)
    if value == default:
        return
    if name in _REFUSED:
        raise OptionError(f"option {name} of HiGHS is not supported: {_REFUSED[name]}")
    if name == "objective_target":
        values["target"] = value
    elif name == "mip_max_improving_sols":
        values["callback"] = _stopping_after(value, values.get("callback"))
    elif name.endswith("_file") or name.startswith("write_"):
        _logger.warning(f"option {name} is ignored: HiGHS reads and writes no files here")
    else:
        values["highs_options"] = {**values.get("highs_options", {}), name: value}
    if name in _NODE_LIMITS:
        _logger.warning(
            f"option {name} limits each call of HiGHS; time_limit and max_iterations end the search"
        )
    if name in _TOLERANCES and value > FEASIBILITY:
        _logger.warning(f"option {name} holds within HiGHS; solutions must meet {FEASIBILITY:g}")


def harmless(highs_options: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options under which HiGHS's answers would not hold for the model."""
    kept = {}
    for name, given in highs_options.items():
        if name in _CUTOFFS:
            default, value = _default_and_value(name, given)
            if value != default:
                _logger.warning(
                    f"option {name} is ignored: HiGHS sees only scaled copies of the model"
                )
        elif name in _OPTIMALITY_TOLERANCES and _default_and_value(name, given)[1] > FEASIBILITY:
            _logger.warning(f"option {name} is ignored: above {FEASIBILITY:g} bounds can be false")
        elif name not in _SCALES:
            kept[str(name)] = native(given)
    return kept


def _default_and_value(name: str, given: Any) -> tuple[Any, Any]:
    """In the option's own type, about which HiGHS is stricter than scripts are."""
    default = default_of(name)
    value: Any = str(given)
    if isinstance(default, str):
        value = {"True": "on", "False": "off"}.get(value, value)
        if name.endswith("_file"):  # HiGHS would create a log file at once
            return default, value
    elif not isinstance(default, bool):
        try:
            number = float(value)
        except ValueError:
            raise OptionError(f"option {name} must be a number, not {given!r}") from None
        if isinstance(default, int) and number >= _NO_LIMIT:
            number = float(_NO_LIMIT)
        value = int(number) if isinstance(default, int) and number.is_integer() else number
    if value != value or (taken := as_taken(name, value)) is None:
        raise OptionError(f"HiGHS refuses {given!r} for option {name}")
    return default, taken


def _stopping_after(
    count: int, callback: Callable[[Progress], object] | None
) -> Callable[[Progress], object]:
    objectives: set[float | None] = {None}

    def watch(progress: Progress) -> object:
        objectives.add(progress.objective)
        reached = len(objectives) > count and Stop("the limit mip_max_improving_sols is reached")
        return (callback and callback(progress)) or reached

    return watch
