"""The options of a run, validated on creation."""

from __future__ import annotations

import difflib
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from .errors import OptionError
from .report import Progress

ALIASES = {
    "mip_rel_gap": "rel_gap",
    "mip_abs_gap": "abs_gap",
    "random_seed": "seed",
    "timelimit": "time_limit",
}
CHOICES = {
    "method": ("alm", "paper", "admm", "lagrangian"),
    "update": ("auto", "classical", "proximal"),
    "refine": ("auto", "sweep", "packing", "master", "off"),
    "finish": ("auto", "prove", "off"),
}
_LEAST_WHOLE = {"max_iterations": 0, "max_sweeps": 1, "threads": 0, "seed": 0}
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

    @classmethod
    def merge(cls, *layers: Mapping[str, Any]) -> Options:
        """Combine mappings of options, later ones winning. Text stands for its number."""
        known = [option.name for option in fields(cls)]
        values = {}
        for layer in layers:
            for given, value in layer.items():
                name = ALIASES.get(given, given)
                if name not in known:
                    raise OptionError(_unknown(str(given), known + list(ALIASES)))
                if value is not None:
                    values[name] = _checked(name, value)
        if values.get("time_limit") == math.inf:
            del values["time_limit"]
        return cls(**values)

    @property
    def worker_count(self) -> int:
        if self.threads:
            return self.threads
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1

    @property
    def repeatable(self) -> bool:
        return self.max_iterations is not None and self.worker_count == 1 and not self.executor


def _unknown(name: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
    return (
        f"unknown option {name!r}; did you mean {nearest!r}? "
        "Options for HiGHS itself go in highs_options."
    )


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
    elif name in ("warmstart", "kernels"):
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
