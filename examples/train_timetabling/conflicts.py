"""The linking rows: sets of runs of which at most one may happen, and each train's room in time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations

from line import Headways, Leg, Line, Train

Run = tuple[int, bool, bool]  # a way through a section: minutes, starts, stops


def _run(leg: Leg) -> Run:
    return leg.minutes, leg.starts, leg.stops


def _cliques(minutes: Headways) -> Iterator[tuple[range, range]]:
    """For events of two sorts, yield spans of minutes within which any two conflict.

    Shifted along the day, they cover every pair that `minutes[leader][follower]` forbids.
    """
    (first_apart, first_leads), (second_leads, second_apart) = minutes
    second = min(second_apart, first_leads + second_leads - 1)
    first = min(first_apart, first_leads + second_leads - second)
    for shift in range(second - first_leads, second_leads - first + 1):
        yield range(shift, shift + first), range(second)
    if first < first_apart:
        yield range(first_apart), range(0)
    if second < second_apart:
        yield range(0), range(second_apart)


class Conflicts:
    """Each clique makes a row for each minute. A run that leaves at minute t is in the rows
    `first + t + k` for k below `width`, for each (first, width) of its spans."""

    def __init__(self, line: Line, horizon: int) -> None:
        self.horizon, self.count, self.overtaking_rows = horizon, 0, 0
        self._spans: dict[tuple[int, Run], list[tuple[int, int]]] = defaultdict(list)
        runs = defaultdict(set)
        for train in line.trains:
            for leg in train.legs:
                runs[leg.section].add(_run(leg))
        for section in sorted(runs):
            own = sorted(runs[section])
            leaving, arriving = line.stations[section].departure, line.stations[section + 1].arrival
            for spans in _cliques(leaving):
                self._add(section, {run: spans[run[1]] for run in own})
            for spans in _cliques(arriving):
                self._add(section, {run: _shifted(spans[run[2]], -run[0]) for run in own})
            before = self.count
            for slow, fast in permutations(own, 2):
                self._forbid_overtaking(section, slow, fast, leaving, arriving)
            self.overtaking_rows += self.count - before

    def spans(self, leg: Leg) -> list[tuple[int, int]]:
        return self._spans[leg.section, _run(leg)]

    def rows(self, leg: Leg, departure: int) -> list[int]:
        return [first + departure + k for first, width in self.spans(leg) for k in range(width)]

    def _forbid_overtaking(
        self, section: int, slow: Run, fast: Run, leaving: Headways, arriving: Headways
    ) -> None:
        """Needed only where the fast run could pass the slow one and keep both headways."""
        lead = slow[0] - fast[0]
        if lead < leaving[slow[1]][fast[1]] + arriving[fast[2]][slow[2]]:
            return
        apart = [max(leaving[r[1]][r[1]], arriving[r[2]][r[2]]) for r in (slow, fast)]
        minutes = (
            (apart[0], lead + arriving[slow[2]][fast[2]]),
            (leaving[fast[1]][slow[1]], apart[1]),
        )
        for slow_span, fast_span in _cliques(minutes):
            if slow_span and fast_span:
                self._add(section, {slow: slow_span, fast: fast_span})

    def _add(self, section: int, departures: dict[Run, range]) -> None:
        departures = {run: span for run, span in departures.items() if span}
        if departures:
            earliest = min(span[0] for span in departures.values())
            latest = max(span[-1] for span in departures.values())
            for run, span in departures.items():
                self._spans[section, run].append((self.count + latest - span[-1], len(span)))
            self.count += self.horizon + latest - earliest


def _shifted(span: range, by: int) -> range:
    return range(span.start + by, span.stop + by)


@dataclass(frozen=True)
class Room:
    """A train leaves on leg k at `earliest[k] + delay`. The delay only grows, up to `slack` - 1."""

    earliest: list[int]
    slack: int
    first_delays: range

    @classmethod
    def of(cls, train: Train, horizon: int, window: int | None = None, opens: int = 0) -> Room:
        """`window` is how far from its preferred time it may leave; minute 0 is `opens` o'clock."""
        earliest = [0]
        for leg in train.legs[:-1]:
            earliest.append(earliest[-1] + leg.minutes + leg.dwell[0])
        slack = max(0, horizon - earliest[-1] - train.legs[-1].minutes)
        if window is None or train.preferred_departure is None:
            return cls(earliest, slack, range(slack))
        wish = train.preferred_departure - 60 * opens
        return cls(earliest, slack, range(max(0, wish - window), min(slack, wish + window + 1)))
