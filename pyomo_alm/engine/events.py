"""What stages wait for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto


class Event(Enum):
    # Milestones. One is also reached when all stages that list it in `yields` have ended.
    QUICK_TRY = auto()  # HiGHS has had a short first run, enough for an easy model
    FIRST_PASS = auto()  # descent has ended its first pass
    FIRST_BOUND = auto()  # all blocks have been priced, or the LP solved, once
    ASCENT = auto()  # subgradient ascent has ended
    MULTIPLIERS = auto()  # the multipliers are good enough to start descent from
    DUAL = auto()  # the multipliers will not improve any more
    # News, which comes again and again.
    SOLUTION = auto()
    COLUMNS = auto()
    FRACTIONAL = auto()
    BETTER_MULTIPLIERS = auto()
    NEAR = auto()  # an infeasible point that is nearer or cheaper than those before
    NODES = auto()
    # No stage has anything to do, so what they wait for will never come.
    IDLE = auto()


@dataclass(frozen=True)
class Wait:
    """Sleep until one of the events, or for so many seconds; with none, until the next turn."""

    events: tuple[Event, ...] = ()
    seconds: float = math.inf
    fresh: bool = False  # whether only a new occurrence counts


def until(*events: Event, seconds: float = math.inf) -> Wait:
    """Returns at once if one has happened already."""
    return Wait(events, seconds)


def until_next(*events: Event, seconds: float = math.inf) -> Wait:
    return Wait(events, seconds, fresh=True)


# Yield this before preparing a task, so that its arguments are up to date when it starts.
TURN = Wait()


class Events:
    def __init__(self) -> None:
        self._happened: set[Event] = set()
        self._news: set[Event] = set()

    def __contains__(self, event: Event) -> bool:
        return event in self._happened

    def post(self, event: Event) -> None:
        self._happened.add(event)
        self._news.add(event)

    def reach(self, milestone: Event) -> None:
        if milestone not in self._happened:
            self.post(milestone)

    def take_news(self) -> set[Event]:
        news, self._news = self._news, set()
        return news
