"""The options of a run, validated on creation."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from typing import Any

from ..errors import OptionError
from ..highs.solver import is_option, option_names
from ..report import Progress
from ..subsolvers import CHOICE, SUBSOLVERS
from ..system.cores import available_cores
from .highs_names import adopt, harmless
from .scalars import native
from .spellings import close_to, standard

CHOICES = {
    "method": ("alm", "paper", "admm", "lagrangian"),
    "update": ("auto", "classical", "proximal"),
    "refine": ("auto", "sweep", "packing", "master", "off"),
    "finish": ("auto", "prove", "off"),
    "subsolver": ("highs", *SUBSOLVERS),
}
_LEAST_WHOLE = {"max_iterations": 0, "max_sweeps": 1, "threads": 0, "seed": 0, "solutions": 1}
_LEAST_REAL = {"time_limit": 0, "rel_gap": 0, "abs_gap": 0, "target": -math.inf, "rho_growth": 1}
_POSITIVE = ("rho", "tau")


@dataclass(frozen=True)
class Options:
    """See docs/options.md. None means: chosen from the data, or no limit."""

    method: str = "alm"
    update: str = "auto"
    refine: str = "auto"
    finish: str = "auto"
    time_limit: float | None = None
    max_iterations: int | None = None
    max_sweeps: int | None = None
    rel_gap: float = 1e-4
    abs_gap: float | None = None
    target: float | None = None
    rho: float | None = None
    rho_growth: float | None = None
    tau: float | None = None
    multipliers: Any = None
    threads: int | None = None
    executor: Any = None
    seed: int = 0
    warmstart: bool = False
    kernels: bool = True
    callback: Callable[[Progress], object] | None = None
    highs_options: Mapping[str, Any] = field(default_factory=dict)
    solutions: int = 1
    subsolver: str = "highs"
    reuse: bool = True

    @classmethod
    def merge(cls, *layers: Mapping[str, Any]) -> Options:
        """Combine mappings of options, later ones winning. Text stands for its number, and None
        for an option that was not given."""
        values, for_highs = {}, {}
        for layer in layers:
            for given, value in layer.items():
                check_name(name := standard(given))
                value = native(value)
                if value is not None and name in NAMES:
                    values[name] = _checked(name, value)
                elif value is not None:
                    for_highs[name] = value
        for name, value in for_highs.items():
            adopt(name, value, values)
        values["highs_options"] = harmless(values.get("highs_options", {}))
        if values.get("subsolver") in SUBSOLVERS:
            values["highs_options"][CHOICE] = values["subsolver"]
        if values.get("time_limit") == math.inf:
            del values["time_limit"]
        return cls(**values)

    @cached_property
    def worker_count(self) -> int:
        return self.threads or available_cores()

    @property
    def repeatable(self) -> bool:
        return self.max_iterations is not None and self.worker_count == 1 and not self.executor


NAMES = tuple(option.name for option in fields(Options))


def check_for_solution_file(options: Options) -> None:
    if options.solutions > 1:
        raise OptionError("option solutions needs Python: a solution file holds one")


def check_name(name: str, others: Collection[str] = ()) -> None:
    """Refuse a name that is not ours, nor HiGHS's, nor among the caller's `others`."""
    if name in NAMES or name in others or is_option(name):
        return
    meant = close_to(name, [*option_names(), *others, *NAMES])
    hint = f"did you mean {meant!r}?" if meant else "neither pyomo-alm nor HiGHS has it"
    raise OptionError(f"unknown option {name!r}; {hint}")


def _checked(name: str, value: Any) -> Any:
    def refuse(wanted: str) -> OptionError:
        return OptionError(f"option {name} must be {wanted}, not {value!r}")

    if name in CHOICES:
        if not isinstance(value, str) or value not in CHOICES[name]:
            raise refuse("one of " + ", ".join(map(repr, CHOICES[name])))
    elif name in _LEAST_WHOLE:
        number = _number(value)
        if not (number >= _LEAST_WHOLE[name] and number.is_integer()):
            raise refuse(f"a whole number of at least {_LEAST_WHOLE[name]}")
        return int(number)
    elif name in _LEAST_REAL:
        if not _number(value) >= _LEAST_REAL[name]:
            raise refuse(f"a number of at least {_LEAST_REAL[name]}")
        return _number(value)
    elif name in _POSITIVE:
        if not 0 < _number(value) < math.inf:
            raise refuse("a positive number")
        return _number(value)
    elif name in ("warmstart", "kernels", "reuse"):
        if str(value).lower() not in ("true", "false", "1", "0"):
            raise refuse("True or False")
        return str(value).lower() in ("true", "1")
    elif name == "callback" and not callable(value):
        raise refuse("callable")
    elif name == "highs_options" and not isinstance(value, Mapping):
        raise refuse("a dict")
    elif name == "executor" and not hasattr(value, "scatter"):
        raise refuse("a dask.distributed Client")
    return value


def _number(value: Any) -> float:
    """The value as a float, or NaN, which fails every comparison."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return math.nan
    try:
        return float(value)
    except ValueError:
        return math.nan
