"""Which neighbourhood goes next, and how large it is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from ...highs.solver import Ending

_FIRST_SIZE = 100.0  # free integers
_LEAST_SIZE = 8.0
_SHRINKAGE = 0.55  # of the size, after a sub-MIP that was not solved and gained nothing
_GROWTH = 1.3  # after one that was solved and gained nothing
_USUAL_EFFORT = 0.3  # after a quicker one the size grows too,
_MOST_GROWTH = 2.0  # by up to this factor
_FIRST_SCORE = 0.7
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
    trials: int = 0
    sized_alike: ClassVar[bool] = True

    @property
    def weight(self) -> float:
        return self.prior * (_LEAST_WEIGHT + self.score**2)

    def resize(self, trial: Trial) -> None:
        if trial.ending == "stopped":
            self.size *= _SHRINKAGE if not trial.gain else 0.8
        else:
            haste = (_USUAL_EFFORT / max(trial.effort, 0.01)) ** 0.4
            self.size *= min(max(haste, 1.0), _MOST_GROWTH) * (1.0 if trial.gain else _GROWTH)
        self.size = max(self.size, _LEAST_SIZE)


SomeArm = TypeVar("SomeArm", bound=Arm)


class Bandit(Generic[SomeArm]):
    """An arm's score is how its gain for the time has lately compared with that of all."""

    def __init__(self, arms: Sequence[SomeArm], largest: int) -> None:
        self.arms, self._largest = arms, largest
        self._gain = self._seconds = self._now = 0.0
        self.seconds_stuck = 0.0

    @property
    def usual_gain(self) -> float:
        """Of one of the last trials."""
        return (1 - _MEMORY) * self._gain

    def pick(self, usable: Sequence[int]) -> int:
        picked = min(usable, key=lambda number: self.arms[number].virtual_time)
        if not self.arms[picked].trials:
            self.arms[picked].size = self._first_size(self.arms[picked])
        return picked

    def _first_size(self, arm: Arm) -> float:
        """Half way to what the arms that have been tried can finish."""
        sizes = [other.size for other in self.arms if other.trials and other.size == other.size]
        return float(np.sqrt(arm.size * np.median(sizes))) if sizes and arm.sized_alike else arm.size

    def learn(self, trial: Trial) -> None:
        arm, kept = self.arms[trial.arm], 0.4 ** min(max(trial.effort, 0.1), 1)
        reward = 0.0
        if trial.gain:
            usual = self._gain / self._seconds * trial.seconds if self._seconds else trial.gain
            reward, kept = trial.gain / (trial.gain + usual), min(kept, 0.6)
        arm.score = kept * arm.score + (1 - kept) * reward
        if not arm.trials:
            arm.size = self._first_size(arm) if arm.size == _FIRST_SIZE else arm.size
        self._now = max(self._now, arm.virtual_time)
        arm.virtual_time = self._now + trial.seconds / arm.weight  # idle time is not saved up
        arm.trials += 1
        self.seconds_stuck = 0.0 if trial.gain else self.seconds_stuck + trial.seconds
        arm.resize(trial)
        arm.size = min(arm.size, self._largest)
        self._gain = _MEMORY * self._gain + trial.gain
        self._seconds = _MEMORY * self._seconds + trial.seconds
