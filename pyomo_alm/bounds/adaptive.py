"""Subgradient ascent from a cold start, with a step length for each row: Adam (Kingma and Ba).

Each multiplier moves by a falling share of its size, however large its row's subgradients are, so
rows of very different scales converge together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..alm.penalty import subgradient
from ..compiling.decorators import Floats
from ..engine.scale import price_scale, typical
from ..structure.decomposed import Decomposed

STEPS = 900  # in all
# Step numbers, and the log of the share by which multipliers move there: fast, then precise.
_STEP_SHARES = (0, 200, STEPS), np.log([0.25, 0.01, 0.0005])
_MOMENTUM = 0.8  # Adam's beta 1: the decay of the mean subgradient
_SQUARE_DECAY = 0.95  # Adam's beta 2: the decay of its mean square
_DAMPING = 0.03  # a row whose subgradients are below this share of the mean moves less


@dataclass(eq=False)
class AdaptiveSteps:
    multipliers: Floats
    mean: Floats | float = 0.0
    square: Floats | float = 0.0
    done: int = 0

    def step(self, problem: Decomposed, activity: Floats) -> None:
        multipliers = self.multipliers
        slope = subgradient(multipliers, activity, problem.lower, problem.upper)
        self.done += 1
        self.mean = _MOMENTUM * self.mean + (1 - _MOMENTUM) * slope
        self.square = _SQUARE_DECAY * self.square + (1 - _SQUARE_DECAY) * slope * slope
        swing = np.sqrt(self.square / (1 - _SQUARE_DECAY**self.done))
        direction = (
            self.mean / (1 - _MOMENTUM**self.done) / (swing + _DAMPING * swing.mean() + 1e-300)
        )
        share = np.exp(np.interp(self.done, *_STEP_SHARES))
        usual = max(typical(multipliers), price_scale(problem) / (3 + self.done))
        size = (np.abs(multipliers) + usual) / 2
        self.multipliers = problem.project(multipliers + share * size * direction)
