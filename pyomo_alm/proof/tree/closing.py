"""Whether a rising bound looks like closing the gap in time."""

from __future__ import annotations

import math

from ...engine.search import Search

_HOPE = 4.0  # it may take so many times the time that is left
_LEAST_HORIZON = 30.0  # seconds
_LONGEST_TRACE = 500


class Closing:
    """One stage's own bound, against its own seconds. Others' solutions are not to its credit."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._trace: list[tuple[float, float]] = []
        self.spent = 0.0

    def record(self, seconds: float, bound: float) -> None:
        self.spent += seconds
        if len(self._trace) > _LONGEST_TRACE:
            self._trace = self._trace[::2]
        self._trace.append((self.spent, bound))

    @property
    def hopeful(self) -> bool:
        """At the rate of the later half of its time."""
        search, bound = self._search, self._trace[-1][1]
        then, before = min(self._trace, key=lambda entry: abs(entry[0] - self.spent / 2))
        rise = bound - before if math.isfinite(bound - before) else 0.0
        gap = search.facts.target.enough(search.facts.objective) - bound
        left = min(search.clock.horizon(), max(_LEAST_HORIZON, self.spent)) * search.workers
        return gap * (self.spent - then) < _HOPE * left * rise
