"""Whether a rising bound looks like closing the gap in time."""

from __future__ import annotations

import math

from ...engine.search import Search

_OPTIMISM = 4.0  # closing the gap may be forecast to take this multiple of the time left
_LEAST_HORIZON_SECONDS = 30.0  # the forecast looks this far ahead, or as far as the time spent
_LONGEST_TRACE = 500  # entries, beyond which every second one is dropped


class Closing:
    """Traces one stage's bound against the time that the stage has spent."""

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
        """Whether the gap closes in time if the bound rises as in the later half of the trace."""
        search, bound = self._search, self._trace[-1][1]
        then, before = min(self._trace, key=lambda entry: abs(entry[0] - self.spent / 2))
        rise = bound - before if math.isfinite(bound - before) else 0.0
        gap = search.facts.target.enough(search.facts.objective) - bound
        left = min(search.clock.horizon(), max(_LEAST_HORIZON_SECONDS, self.spent)) * search.workers
        return gap * (self.spent - then) < _OPTIMISM * left * rise
