"""Multipliers from nothing, by subgradient steps with a length of their own for each row.

After Kingma and Ba. Each multiplier moves by a falling share of its size, however large its row's
swings are, so rows of very different scales converge together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiling.decorators import Floats
from ..engine.scale import price_scale, typical
from ..structure.decomposed import Decomposed

STEPS = 900
_SHARES = (0, 200, STEPS), np.log([0.25, 0.01, 0.0005])  # by step: quickly usable, then precise
_MOMENTUM, _MEMORY = 0.8, 0.95  # of the subgradient, and of its square
_QUIET = 0.03  # a row that swings by less than this share of the mean moves less


@dataclass(eq=False)
class AdaptiveSteps:
    multipliers: Floats
    mean: Floats | float = 0.0
    square: Floats | float = 0.0
    done: int = 0

    def step(self, problem: Decomposed, activity: Floats) -> None:
        own, lower, upper = self.multipliers, problem.lower, problem.upper
        slope = activity - np.where(
            own > 0, upper, np.where(own < 0, lower, activity.clip(lower, upper))
        )
        self.done += 1
        self.mean = _MOMENTUM * self.mean + (1 - _MOMENTUM) * slope
        self.square = _MEMORY * self.square + (1 - _MEMORY) * slope * slope
        swing = np.sqrt(self.square / (1 - _MEMORY**self.done))
        direction = (
            self.mean / (1 - _MOMENTUM**self.done) / (swing + _QUIET * swing.mean() + 1e-300)
        )
        share = np.exp(np.interp(self.done, *_SHARES))
        size = (np.abs(own) + max(typical(own), price_scale(problem) / (3 + self.done))) / 2
        self.multipliers = problem.project(own + share * size * direction)
