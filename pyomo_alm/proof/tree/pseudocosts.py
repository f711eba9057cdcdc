"""What each branch has gained for a unit of distance (Bénichou et al.). Ask through
`problem.view`, so that all nodes of a process learn together."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from ...compiling.decorators import Floats
from ...structure.decomposed import Decomposed

_RELIABLE = 2  # trials, after which a branch is judged by its record
_MEMORY = 0.6  # the weight of the record beside a new trial, since gains change down the tree


class Pseudocosts:
    def __init__(self, _: Decomposed) -> None:
        self._records: dict[Hashable, tuple[int, Floats]] = {}  # trials; gains down and up

    def estimate(self, key: Hashable, fraction: float) -> Floats | None:
        """The gains of the two children, if the record is reliable."""
        trials, rates = self._records.get(key, (0, np.zeros(2)))
        return rates * _distances(fraction) if trials >= _RELIABLE else None

    def learn(self, key: Hashable, fraction: float, gains: Floats) -> None:
        rates = gains / _distances(fraction)
        trials, before = self._records.get(key, (0, rates))
        self._records[key] = trials + 1, _MEMORY * before + (1 - _MEMORY) * rates


def _distances(fraction: float) -> Floats:
    return np.clip([fraction, 1 - fraction], 0.01, 1)
