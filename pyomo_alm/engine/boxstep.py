"""How column generation is stabilised, at the root, in the tree and in a dive.

The duals stay in a box around the best prices so far (boxstep: Marsten, Hogan and Blankenship), and
are smoothed towards those before pricing (Wentges).
"""

from __future__ import annotations

import math

from ..compiling.decorators import Floats
from ..system.clock import Budget
from .restricted_lp import Optimum, RestrictedLp
from .scale import typical

_SMOOTHING = 0.6  # the share of the best prices in those that blocks are priced at
_FIRST_WIDTH = 0.1  # the box's half width, in typical prices
_LEAST_WIDTH = 0.03  # it shrinks no further
_MOST_WIDTH = 1e9  # beyond this no prices are feasible, or the LP is too ill-conditioned
_SHRINK = 0.92  # factor on the width after a round without a better Lagrangian value
_GROW = 1.2  # after a round with a better one, if the box binds
_WIDENING = 4.0  # when no column improves the LP, but the box still binds


class Boxstep:
    """A round is `solve`, pricing at `prices`, `record` and `goes_on`."""

    def __init__(self, lp: RestrictedLp, centre: Floats) -> None:
        self.lp, self.centre = lp, centre
        self.scale = typical(centre) or lp.unit
        self.width = _FIRST_WIDTH * self.scale
        self.value = -math.inf  # the Lagrangian's at the centre, as far as pricing can tell
        self.smoothing = _SMOOTHING

    @property
    def too_wide(self) -> bool:
        return self.width > _MOST_WIDTH * max(self.scale, self.lp.unit)

    def solve(self, budget: Budget) -> Optimum | None:
        """A box that holds no feasible prices leaves the LP unbounded, and is widened."""
        optimum = self.lp.solve(budget, self.centre, self.width)
        if optimum is None:
            self.width *= _WIDENING
        return optimum

    def prices(self, optimum: Optimum) -> Floats:
        return self.smoothing * self.centre + (1 - self.smoothing) * optimum.prices

    def record(self, optimum: Optimum, prices: Floats, value: float) -> bool:
        """Take the Lagrangian's value at these prices, and return whether the box moves there."""
        # The LP's value caps an estimate that heuristic pricing has left too high.
        self.value = min(self.value, optimum.value - 1e-9 * abs(optimum.value))
        if better := value > self.value:
            self.centre, self.value = prices, value
            self.width *= _GROW if optimum.boxed else 1.0
        else:
            least = _LEAST_WIDTH * (typical(self.centre) or self.scale)
            self.width = max(_SHRINK * self.width, min(self.width, least))
        return better

    def goes_on(self, added: bool) -> bool:
        """Whether another round may gain in this box. Smoothed prices can miss a column that
        improves the LP, so its own duals have the last word."""
        smoothed, self.smoothing = self.smoothing > 0, _SMOOTHING if added else 0.0
        return added or smoothed

    def widen(self, centre: Floats) -> None:
        self.centre, self.width = centre, _WIDENING * self.width
