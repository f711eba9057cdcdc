"""How a sweep updates a block, and how the multipliers follow."""

from __future__ import annotations

from dataclasses import dataclass

from ..compiling.decorators import small_kernel

BACKTRACKS = 4  # solves in one update of a block, each with a larger proximal weight
LEAST_PROXIMAL = 1 / 16  # the least weight 1 / (2 tau) that an update starts with, over rho
_MOST_PROXIMAL = 64.0  # and the most


@small_kernel
def backtracked(weight: float, rho: float) -> float:
    """The proximal weight after a step that made the augmented Lagrangian worse."""
    return max(3 * weight, rho / 2)


@small_kernel
def next_start(weight: float, rho: float) -> float:
    """The weight, over rho, at which a block starts after an update that ended with this one."""
    return max(min(weight / rho / 2, _MOST_PROXIMAL), LEAST_PROXIMAL)


@dataclass(frozen=True)
class Rules:
    proximal: bool = False
    tau: float = 0.0  # zero: start large and backtrack
    sweeps: int = 1  # at most, for each multiplier step
    shuffled: bool = True
    focus: int = 1  # only one sweep in so many visits the blocks that use rows, but no violated one
    step: float = 0.5  # of the multipliers, as a multiple of rho
    level_step: float = 0.0  # likewise, of the step that scales them all together
