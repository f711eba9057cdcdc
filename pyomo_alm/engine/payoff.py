"""The one rule by which stages share the time: what each has lately done for the gap."""

from __future__ import annotations

import math
from collections import deque

LEAST_FACTOR = 0.1  # of a stage's starting share, so that each goes on being tried
GREATEST_FACTOR = 5.0  # so that one lucky step does not shut the others out
NEW_INCUMBENT = 0.1  # the least gain that one counts for, since a weak bound hides its worth
GREATEST_GAIN = 1.0  # of one step, such as the first solution
_TRIAL_SECONDS = 0.3  # a stage that gains nothing has lost half of its share after so long,
_TRIAL_PART = 0.05  # plus this part of the run so far


def gain(gap_before: float, gap_after: float) -> float:
    """On a logarithmic scale, so that each halving of the gap counts alike."""
    if not gap_after < gap_before:
        return 0.0
    return min(math.log(gap_before / gap_after), GREATEST_GAIN) if gap_after > 0 else GREATEST_GAIN


class Payoff:
    """A stage's gains, against its own seconds."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._gains: deque[tuple[float, float]] = deque()  # when, and how much
        self._recent = 0.0
        self._last_success = 0.0  # its seconds at the last gain that was more than creeping

    def spend(self, seconds: float) -> None:
        self.seconds += seconds
        while self._gains and self._gains[0][0] < self.seconds / 2:
            self._recent -= self._gains.popleft()[1]

    def credit(self, gained: float) -> None:
        if gained > 0:
            self._gains.append((self.seconds, gained))
            self._recent += gained
        if gained >= NEW_INCUMBENT:
            self._last_success = self.seconds

    def promise(self, seconds_left: float) -> float:
        """What it would gain in so much time, at the rate of the later half of its own."""
        if not self._gains:
            return 0.0
        return self._recent / max(self.seconds / 2, _TRIAL_SECONDS / 2) * seconds_left

    def factor(self, seconds_left: float, elapsed: float, best_promise: float = 0.0) -> float:
        """What its starting share is multiplied by. Where several stages promise much, the best of
        them sets the scale."""
        trial = _TRIAL_SECONDS + _TRIAL_PART * elapsed
        benefit_of_doubt = (trial + self._last_success) / (trial + self.seconds)
        factor = benefit_of_doubt + self.promise(seconds_left) / max(
            best_promise / GREATEST_FACTOR, 1
        )
        return min(max(factor, LEAST_FACTOR), GREATEST_FACTOR)
