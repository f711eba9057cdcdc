"""What the stages that look for multipliers have in common."""

from __future__ import annotations

import math
from typing import ClassVar

from ..engine.events import Event
from ..engine.stage import Stage
from ..oracles.base import Trait

_MOST_LP_ROWS = 2000  # beyond this the LP over the columns is slower than the volume algorithm


class BoundStage(Stage):
    name = "bound"
    yields: ClassVar[tuple[Event, ...]] = Event.MULTIPLIERS, Event.DUAL
    calls_oracles = True
    posts = (Event.FRACTIONAL, Event.BETTER_MULTIPLIERS)

    def stage_bound(self) -> float:
        return self.hints.dual_value

    @property
    def _has_bound(self) -> bool:
        """Whether there is a bound other than that from the variables' bounds alone."""
        return max(self.facts.by_oracles.bound, self.facts.by_highs.bound) > -math.inf

    @property
    def cheap_pricing(self) -> bool:
        """Whether to use subgradients: most blocks have kernels, and the model is not a small one
        with continuous linking variables."""
        problem = self.problem
        return problem.mostly(Trait.COMPILED) and not (
            problem.continuous_links and problem.small_lp
        )

    @property
    def column_lp_is_small(self) -> bool:
        problem = self.problem
        return problem.row_count + len(problem.kinds) * self.cheap_pricing <= _MOST_LP_ROWS

    @property
    def lp_comes_first(self) -> bool:
        problem = self.problem
        return bool(problem.whole) and not self.cheap_pricing and not problem.often(Trait.WEAK_LP)
