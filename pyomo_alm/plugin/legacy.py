"""The solver behind `pyo.SolverFactory("alm")`.

Pyomo's stock wrapper would refuse our keywords, keep options between calls, and call an open
gap optimal.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict
from pyomo.common.errors import ApplicationError
from pyomo.opt import SolverResults

from ..errors import ModelError
from ..system.clock import collector_paused
from ..version import VERSION
from .config import Config, layers_of
from .legacy_results import describe, load, store
from .loader import Loader
from .persistent import Persistent
from .request import IDLE_KEYWORDS, as_options, flattened, read_request
from .solving import solve_model
from .versions import NoOptimalSolutionError, NoSolutionError, saying

VERSION_NUMBERS = tuple(map(int, VERSION.split(".")))
# The order in which "highs" takes them after the model.
_POSITIONAL = (
    "tee",
    "load_solutions",
    "logfile",
    "solnfile",
    "timelimit",
    "report_timing",
    "solver_io",
    "suffixes",
    "options",
    "keepfiles",
    "symbolic_solver_labels",
)


class _NotOptimal(NoOptimalSolutionError, RuntimeError):
    """Scripts catch the first from "highs", and the second from `assert_optimal_termination`."""


class Results(SolverResults):
    """Pyomo's results with the Report as `alm`. Pickled, they name components instead of
    holding the model."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        symbols = self.__dict__.get("_smap")
        if symbols is not None:
            for solution in (self.solution(at) for at in range(len(self.solution))):
                for part in (solution.variable, solution.constraint, solution.objective):
                    named = {symbols.bySymbol[symbol].name: entry for symbol, entry in part.items()}
                    part.clear()
                    part.update(named)
                solution._cuid = False
            self.__dict__.update(_smap=None, _smap_id=None)
        return super().__reduce_ex__(protocol)


class LegacySolver(Persistent):
    """Augmented Lagrangian decomposition for block-structured integer programs."""

    name = type = "alm"
    _loader: Loader | None = None  # of the last solve

    def __init__(self, options: Any = None, **keywords: Any) -> None:
        self.name = keywords.pop("name", self.name)
        given = flattened(keywords)
        unused = (*IDLE_KEYWORDS, "type", "doc")
        self.options: Any = Bunch(**{n: value for n, value in given.items() if n not in unused})
        self.set_options(options)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "options" and not isinstance(value, dict):
            value = Bunch(**as_options(value))
        if name == "config":  # as with "highs", assigning sets its entries
            self.config.set_value(value)
        else:
            super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_loader"}

    @cached_property
    def config(self) -> Any:
        config = Config()
        config.raise_exception_on_nonoptimal_result = False
        return config

    @cached_property
    def highs_options(self) -> dict[str, Any]:
        """Where scripts for "appsi_highs" put their options."""
        return {}

    @cached_property
    def update_config(self) -> Any:
        from pyomo.contrib.appsi.base import UpdateConfig

        return UpdateConfig()

    def solve(self, model: Any = None, *more: Any, **keywords: Any) -> Results:
        """Solve the model, or the one of `set_instance`. Any option may be a keyword."""
        if len(more) > len(_POSITIONAL) or any(hasattr(argument, "ctype") for argument in more):
            raise ModelError("solve takes one model, and then keywords")
        if model is None and self._told:
            model = self._told.model
        given = flattened({**dict(zip(_POSITIONAL, more, strict=False)), **keywords})
        request = read_request(*self._stored_layers(), given)
        self._loader = None
        changes = self._changes(model, vars(self).get("update_config"))
        solved = solve_model(model, request, changes, self._kept)
        self._loader = Loader(model, solved)
        results, report = Results(), solved.result.report
        describe(results, model, solved)
        if request.demands_optimum and report.status != "optimal":
            raise saying(_NotOptimal(), f"no optimal solution: {report.status}, {report.message}")
        with collector_paused():
            if solved.result.x is not None and request.loads:
                load(model, solved, request.suffixes)
            elif solved.result.x is not None:
                store(results, solved, request.suffixes)
        return results

    def _stored_layers(self) -> list[dict[str, Any]]:
        config = vars(self).get("config")  # few scripts use one, and it is slow to make
        stored = as_options(self.highs_options), as_options(self.options)
        return [*(() if config is None else layers_of(config)), *stored]

    def set_options(self, options: Any) -> None:
        for name, value in as_options(options).items():
            if value is not None or not isinstance(options, ConfigDict):
                self.options[str(name)] = value

    def reset(self) -> None:
        super().reset()
        self._loader = None

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._last().load_vars(vars_to_load)

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._last().get_vars(vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return self._last().get_duals(cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._last().get_reduced_costs(vars_to_load)

    def get_slacks(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return self._last().get_slacks(cons_to_load)

    def load_duals(self, cons_to_load: Sequence[Any] | None = None) -> None:
        self._last().load_suffix("dual", cons_to_load)

    def load_rc(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._last().load_suffix("rc", vars_to_load)

    def load_slacks(self, cons_to_load: Sequence[Any] | None = None) -> None:
        self._last().load_suffix("slack", cons_to_load)

    def _last(self) -> Loader:
        if self._loader is None:
            raise saying(NoSolutionError(), "this solver has solved no model yet")
        return self._loader

    def set_callback(self, name: Any, callback_fn: Any = None) -> None:
        raise ApplicationError("alm has no named callbacks: use the option callback")

    def executable(self) -> str:
        return sys.executable or self.name

    def problem_format(self, *_: Any, **__: Any) -> None:
        """The solver runs in this process, and no file is involved."""

    results_format = set_problem_format = set_results_format = set_executable = problem_format

    def is_persistent(self) -> bool:
        return False

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return VERSION_NUMBERS

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, capability: str) -> bool:
        return capability in ("linear", "integer", "sos1", "sos2", "quadratic_objective")

    def default_variable_value(self) -> None:
        return None

    def config_block(self, init: bool = False) -> Any:
        """The settings of the `pyomo solve` command."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    @classmethod
    def api_version(cls) -> Any:
        from pyomo.common.enums import SolverAPIVersion  # which only Pyomo 6.9.4 and later ask for

        return SolverAPIVersion.V1

    def __enter__(self) -> LegacySolver:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to release."""
