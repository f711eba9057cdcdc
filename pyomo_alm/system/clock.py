"""Time: the limit of a run, the slices that tasks get, and how much work fits in one."""

from __future__ import annotations

import gc
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

STEPS_AT_ONCE = 1e7  # of compiled code between two looks at the clock: some tens of milliseconds


@contextmanager
def collector_paused() -> Iterator[None]:
    """While many objects are made, the collector would walk the user's model again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class OutOfTime(Exception):
    """The limit passed, or Ctrl-C came, during work that is useless unless finished."""


class Budget:
    """The time that a piece of work has left; it ends early when its parent does."""

    def __init__(self, seconds: float = math.inf, parent: Budget | None = None) -> None:
        self.seconds = seconds
        self.parent = parent
        self.started = self.now()

    def now(self) -> float:
        return self.parent.now() if self.parent else time.monotonic()

    @property
    def repeatable(self) -> bool:
        """Whether the clock must not steer the search, so that a rerun gives the same answer."""
        return self.parent is not None and self.parent.repeatable

    def elapsed(self) -> float:
        return self.now() - self.started

    def left(self) -> float:
        remaining = max(0.0, self.seconds - self.elapsed())
        return min(remaining, self.parent.left()) if self.parent else remaining

    def over(self) -> bool:
        return self.left() <= 0

    def check(self) -> None:
        if self.over():
            raise OutOfTime

    def whole(self) -> Budget:
        """The run's own budget, for work that is useless unless it is finished."""
        return self.parent.whole() if self.parent else self

    def slice(self, seconds: float) -> Budget:
        """A share for one step. In a repeatable run only counts may end a step."""
        return Budget(math.inf if self.repeatable else seconds, self)


class Clock(Budget):
    """The budget of a whole run. It can be stopped, and it stands still during a compile."""

    def __init__(self, seconds: float = math.inf, repeatable: bool = False) -> None:
        self.stopped = False
        self.interrupted = False
        self.paused_seconds = 0.0
        self._paused_at: float | None = None
        self._repeatable = repeatable
        super().__init__(seconds)

    def now(self) -> float:
        return (self._paused_at or time.monotonic()) - self.paused_seconds

    @property
    def repeatable(self) -> bool:
        return self._repeatable

    def left(self) -> float:
        return 0.0 if self.stopped or self.interrupted else super().left()

    def horizon(self) -> float:
        """The time that plans may count on."""
        return math.inf if self.repeatable else self.left()

    def age(self) -> float:
        """The time so far, for plans that grow with it."""
        return 2.0 if self.repeatable else self.elapsed()

    def pause(self) -> None:
        self._paused_at = time.monotonic()

    def resume(self) -> None:
        if self._paused_at is not None:
            self.paused_seconds += time.monotonic() - self._paused_at
        self._paused_at = None


class Pace:
    """Units of work a second: a guess at first, then measured unless the run is repeatable."""

    def __init__(self, guess: float, budget: Budget) -> None:
        self.per_second = guess
        self._fixed = budget.repeatable

    def record(self, units: float, seconds: float) -> None:
        if units and seconds > 0 and not self._fixed:
            self.per_second = units / seconds

    def units(self, seconds: float) -> int:
        return max(1, int(min(seconds * self.per_second, 1e12)))
