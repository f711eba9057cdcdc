"""What a call of `solve` asks for, out of all the keywords and forms that Pyomo's solvers take."""

from __future__ import annotations

import ast
import logging
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyomo.common.config import ConfigDict
from pyomo.common.log import LogStream

from ..display.streams import targets_of, truth
from ..errors import OptionError
from ..settings.options import Options, check_name
from ..settings.scalars import native
from ..settings.spellings import overlaid, standard
from .suffixes import SUFFIXES

# They steer files, executables or another solver's search, and never the answer.
IDLE_KEYWORDS = (
    "symbolic_solver_labels",
    "solver_io",
    "solnfile",
    "file_determinism",
    "working_dir",
    "keepfiles",
    "writer_config",
    "io_options",
    "labeler",
    "row_order",
    "column_order",
    "skip_trivial_constraints",
    "output_fixed_variable_bounds",
    "include_all_variable_bounds",
    "force_objective_constant",
    "show_section_timing",
    "export_nonlinear_variables",
    "allow_quadratic_objective",
    "allow_quadratic_constraint",
    "priorities",
    "priorities_file",
    "executable",
    "validate",
    "available",
    "use_signal_handling",
    "save_results",
    "manage_env",
    "treat_fixed_vars_as_params",
    "only_child_vars",
    "auto_updates",
)
_KEYWORDS = (
    "tee",
    "solver_output_logger",
    "log_level",
    "load_solutions",
    "report_timing",
    "timer",
    "raise_exception_on_nonoptimal_result",
    "suffixes",
    "select",
    "warmstart_discrete_vars",
    "warmstart_file",
)
_SYNONYMS = {
    "stream_solver": "tee",
    "load_solution": "load_solutions",
    "relax_integrality": "solve_relaxation",
}
# In this order, later ones winning.
_BUNDLES = "options_string", "solver_options", "options"
# Their default in Pyomo is None, which wrappers pass on. There it does not unset a stored option.
_NONE_BY_DEFAULT = "timelimit", "logfile"


@dataclass
class Request:
    options: Options
    streams: list[Any]  # and paths
    logfile: Any
    empties_log: bool  # Pyomo's `logfile` starts afresh, whereas HiGHS's `log_file` appends
    loads: bool
    demands_optimum: bool
    relaxes: bool
    reports_timing: bool
    suffixes: set[str]
    timer: Any


def as_options(given: Any) -> dict[str, Any]:
    """From a mapping, pairs, a ConfigDict, or text such as "seed=1 method='paper'"."""
    if isinstance(given := native(given), str):
        return _parsed(given)
    if isinstance(given, ConfigDict):
        return {name: _plain(value) for name, value in given.items()}
    try:
        return dict(() if given is None else given.items() if hasattr(given, "items") else given)
    except (TypeError, ValueError):
        raise OptionError(f"options must be a dict or text, not {given!r}") from None


def _plain(value: Any) -> Any:
    return value.value() if isinstance(value, ConfigDict) else value


def _parsed(text: str) -> dict[str, Any]:
    try:
        words = shlex.split(text)
        if len(words) == 1 and text.lstrip()[0] in "'\"":
            words = shlex.split(words[0])
    except ValueError as error:
        raise OptionError(f"cannot read the options {text!r}: {error}") from None
    pairs = [word.partition("=") for word in words]
    for name, equals, _ in pairs:
        if not equals:
            raise OptionError(f"options in a string are written name=value, not {name!r}")
    return {name: _literal(value) for name, _, value in pairs}


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def flattened(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords, laid over the bundles of options among them."""
    layers = [as_options(keywords.get(bundle)) for bundle in _BUNDLES]
    layers.append(
        {
            name: value
            for name, value in keywords.items()
            if name not in _BUNDLES and (value is not None or name not in _NONE_BY_DEFAULT)
        }
    )
    values: dict[str, Any] = {}
    for layer in layers:
        for name, value in layer.items():
            values.pop(name, None)  # so that it comes after its other spellings
            values[name] = native(value)
    return values


def check_keyword(name: str) -> None:
    check_name(standard(name), (*IDLE_KEYWORDS, *_KEYWORDS, *_SYNONYMS, *_BUNDLES))


def read_request(*layers: Mapping[str, Any]) -> Request:
    """Later layers win. Any name may be in any of them."""
    for layer in layers:
        for name in layer:
            check_keyword(name)
    given = overlaid(*({_SYNONYMS.get(n, n): v for n, v in layer.items()} for layer in layers))
    for name in IDLE_KEYWORDS:
        given.pop(name, None)
    if given.pop("select", 0) != 0:
        raise OptionError(
            "option select must be 0: solve loads one solution, the best; use load_from"
        )
    if given.pop("warmstart_file", None):
        logging.getLogger("pyomo_alm").warning(
            "option warmstart_file is ignored: a warm start is read from the variables"
        )
    if _flag(given, "warmstart_discrete_vars", False):
        given["warmstart"] = True
    has_output, to_console = _flag(given, "output_flag", True), _flag(given, "log_to_console", True)
    streams, logfile = _streams(given), given.pop("log_file", None)
    request = Request(
        streams=streams if has_output and to_console else [],
        logfile=logfile or None,
        empties_log=any(layer.get("logfile") is logfile for layer in layers),
        loads=_flag(given, "load_solutions", True),
        demands_optimum=_flag(given, "raise_exception_on_nonoptimal_result", False),
        relaxes=_flag(given, "solve_relaxation", False),
        reports_timing=_flag(given, "report_timing", False),
        suffixes=_suffixes(given.pop("suffixes", ())),
        timer=given.pop("timer", None),
        options=Options.merge(given),  # last, when only ours and HiGHS's are left
    )
    if request.relaxes:
        request.options = replace(request.options, method="alm")
    return request


def _flag(given: dict[str, Any], name: str, default: bool) -> bool:
    return truth(given.pop(name, default))


def _streams(given: dict[str, Any]) -> list[Any]:
    tee, level = given.pop("tee", False), given.pop("log_level", logging.INFO)
    targets = [*tee] if isinstance(tee, list | tuple) else [tee]
    targets.append(given.pop("solver_output_logger", None))
    return targets_of(
        [
            LogStream(level, target) if isinstance(target, logging.Logger) else target
            for target in targets
        ]
    )


def _suffixes(patterns: Any) -> set[str]:
    """Pyomo takes these for regular expressions."""
    wanted: set[str] = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        try:
            matched = {name for name in SUFFIXES if re.fullmatch(pattern, name)}
        except (re.error, TypeError):
            matched = set()
        if not matched:
            raise OptionError(f"suffixes: only dual, rc and slack are available, not {pattern!r}")
        wanted |= matched
    return wanted
