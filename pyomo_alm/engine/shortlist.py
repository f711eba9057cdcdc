"""The best few distinct solutions that a run has met: what other solvers call a solution pool."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..problem import Column


class Found(NamedTuple):
    """A checked solution: in the user's variables, or as columns if the model is implicit."""

    objective: float
    solution: Floats | None
    columns: list[Column] | None


class Shortlist:
    """Two solutions are the same if their integers are, or without a model, their columns."""

    def __init__(self, length: int, integer: Flags | None) -> None:
        self._length, self._integer = length, integer
        self._kept: dict[Hashable, Found] = {}

    def wants(self, objective: float) -> bool:
        """A list of one would only repeat the incumbent."""
        if self._length == 1:
            return False
        kept = self._kept.values()
        return len(kept) < self._length or objective < max(found.objective for found in kept)

    def add(self, found: Found) -> None:
        if not self.wants(found.objective):
            return
        kept, key = self._kept, self._key(found)
        if key not in kept or found.objective < kept[key].objective:
            kept[key] = found
        if len(kept) > self._length:
            del kept[max(kept, key=lambda other: kept[other].objective)]

    def besides(self, incumbent: Found) -> list[Found]:
        """Best first."""
        own = self._key(incumbent) if self._kept else None
        others = [found for key, found in self._kept.items() if key != own]
        return sorted(others, key=lambda found: found.objective)[: self._length - 1]

    def _key(self, found: Found) -> Hashable:
        if found.solution is not None and self._integer is not None:
            whole = np.rint(found.solution[self._integer[: len(found.solution)]])
            return (whole + 0.0).tobytes()  # without the sign of a zero
        return tuple(
            (column.cost, np.asarray(column.rows).tobytes(), np.asarray(column.activity).tobytes())
            for column in found.columns or ()
        )
