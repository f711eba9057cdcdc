"""Which neighbourhood goes next, and how large it is."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from ...highs.solver import Ending

_FIRST_SIZE = 100.0  # free integers
_LEAST_SIZE = 8.0
_SHRINKAGE = 0.55  # of the size, after a sub-MIP that was not solved and gained nothing,
_MILD_SHRINKAGE = 0.8  # or gained something
_GROWTH = 1.3  # after one that was solved and gained nothing
_USUAL_EFFORT = 0.3  # of the time limit; after a quicker one the size grows too,
_MOST_GROWTH = 2.0  # by up to this factor
_LARGE = 2000.0  # from this size on, where HiGHS can overrun its limit by far,
_LARGE_GROWTH = 1.5  # by no more than this
_OVERRUN = 4.0  # times its limit; after a sub-MIP that takes longer, all stay below half its size
_FIRST_SCORE = 0.7
_KEPT_SCORE = 0.4  # after a trial that took all its time
_LEAST_WEIGHT = 0.03  # so that each arm goes on being tried
_MEMORY = 0.8  # of the gains of all arms, from one trial to the next


@dataclass(frozen=True)
class Trial:
    arm: int
    ending: Ending
    gain: float
    seconds: float
    effort: float  # the part of its time limit that it took


@dataclass(eq=False)
class Arm:
    name: str
    prior: float = 1.0  # its share of the time, among arms that gain alike
    size: float = _FIRST_SIZE
    score: float = _FIRST_SCORE
    virtual_time: float = 0.0  # its seconds, divided by its weight
    begun: bool = False
    sized_alike: ClassVar[bool] = True  # whether its size tells the others anything

    @property
    def weight(self) -> float:
        return self.prior * (_LEAST_WEIGHT + self.score**2)

    def resize(self, trial: Trial) -> None:
        if trial.ending == "stopped":
            self.size *= _MILD_SHRINKAGE if trial.gain else _SHRINKAGE
        else:
            haste = (_USUAL_EFFORT / max(trial.effort, 0.01)) ** 0.4
            self.size *= min(max(haste, 1.0), _MOST_GROWTH) * (1.0 if trial.gain else _GROWTH)
        self.size = max(self.size, _LEAST_SIZE)


SomeArm = TypeVar("SomeArm", bound=Arm)


class Bandit(Generic[SomeArm]):
    """An arm's score is how its gain for the time has lately compared with that of all."""

    def __init__(self, arms: Sequence[SomeArm], largest: int) -> None:
        self.arms, self._largest = arms, largest
        for arm in arms:
            arm.size = min(arm.size, largest)
        self._gain = self._seconds = self._now = 0.0
        self.seconds_stuck = 0.0

    @property
    def usual_gain(self) -> float:
        """Of one of the last trials."""
        return (1 - _MEMORY) * self._gain

    def pick(self, usable: Sequence[int]) -> int:
        picked = min(usable, key=lambda number: self.arms[number].virtual_time)
        self._begin(self.arms[picked])
        return picked

    def _begin(self, arm: Arm) -> None:
        """An arm's first size is half way to what those before it have come to."""
        if not arm.begun and arm.sized_alike:
            sizes = [other.size for other in self.arms if other.begun and other.sized_alike]
            arm.size = math.sqrt(arm.size * statistics.median(sizes or [arm.size]))
        arm.begun = True

    def learn(self, trial: Trial) -> None:
        """Also from a trial that a copy has picked."""
        arm = self.arms[trial.arm]
        self._begin(arm)
        kept = _KEPT_SCORE ** min(max(trial.effort, 0.5 if trial.gain else 0.1), 1)
        reward = 0.0
        if trial.gain:
            usual = self._gain / self._seconds * trial.seconds if self._seconds else trial.gain
            reward = trial.gain / (trial.gain + usual)
        arm.score = kept * arm.score + (1 - kept) * reward
        self._now = max(self._now, arm.virtual_time)
        arm.virtual_time = self._now + trial.seconds / arm.weight  # idle time is not saved up
        self.seconds_stuck = 0.0 if trial.gain else self.seconds_stuck + trial.seconds
        before = arm.size
        if trial.effort > _OVERRUN and arm.sized_alike:
            self._largest = min(self._largest, int(before / 2) + 1)
        arm.resize(trial)
        arm.size = min(arm.size, self._largest, max(_LARGE, _LARGE_GROWTH * before))
        self._gain = _MEMORY * self._gain + trial.gain
        self._seconds = _MEMORY * self._seconds + trial.seconds
