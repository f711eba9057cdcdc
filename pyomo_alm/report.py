"""What a run reports, in the user's own sense and units."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any, Literal, Protocol

import numpy as np

from .figures import convergence

Status = Literal[
    "optimal",
    "feasible",
    "maxTimeLimit",
    "maxIterations",
    "userInterrupt",
    "noSolution",
    "infeasible",
    "unbounded",
]


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    if objective is None or bound is None:
        return None
    return abs(objective - bound) / max(abs(objective), 1e-10)


@dataclass(frozen=True)
class Progress:
    """The state after one iteration: an entry of the history, and a callback's argument."""

    iteration: int
    time: float
    stage: str
    objective: float | None  # of the incumbent
    bound: float | None
    violation: float | None  # of the scaled linking rows, at descent's latest point
    rho: float | None
    nodes: int = 0  # of the tree, so far
    # The incumbent's values, for a callback. The history does not keep them.
    solution: Any = field(default=None, compare=False, repr=False)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


@dataclass(frozen=True)
class Stop:
    """What a callback of our own returns, so that the message does not blame one of the user's."""

    reason: str


class ByBlock(list[Any]):
    """An entry for each block. Unlike a plain list of arrays, it can be compared."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, list):
            return NotImplemented
        return len(self) == len(other) and all(map(_same, self, other))

    def __ne__(self, other: object) -> bool:
        return not self == other


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return bool(one == other)


@dataclass(repr=False)
class Report:
    """Why a run stopped, what it found and where its time went."""

    status: Status
    message: str
    objective: float | None = None
    bound: float | None = None
    found_by: str | None = None
    solution: Any = None
    multipliers: Any = field(default_factory=dict)
    history: list[Progress] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)  # by stage, summed over workers
    time: float = 0.0
    iterations: int = 0
    block_solves: int = 0
    nodes: int = 0
    # Without a solution: the least violated point, and by how much it misses which rows.
    nearest: Any = None
    violations: dict[str, float] | None = None
    # The next best solutions, each after its objective. An older pickle gets this default.
    alternatives: tuple[tuple[float, Any], ...] = ()
    # Of an infeasible model: the names of a few rows that cannot hold together.
    conflict: tuple[str, ...] = ()

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw incumbent, bound and violation against time, and return the matplotlib figure."""
        return convergence(self.history, self, self.status, path)

    def __eq__(self, other: object) -> bool:
        """Field by field, since the multipliers may be an array."""
        if not isinstance(other, Report):
            return NotImplemented
        return all(
            _same(getattr(self, entry.name), getattr(other, entry.name)) for entry in fields(self)
        )

    def __repr__(self) -> str:
        return (
            f"Report(status={self.status!r}, objective={self.objective}, bound={self.bound}, "
            f"found_by={self.found_by!r})"
        )


class Listener(Protocol):
    """Whatever shows a run to the user."""

    def note(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def progress(self, progress: Progress) -> None: ...
