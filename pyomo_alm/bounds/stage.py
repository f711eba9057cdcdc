"""What the stages that look for multipliers have in common."""

from __future__ import annotations

import math
from typing import ClassVar

from ..engine.events import Event
from ..engine.stage import Stage
from ..oracles.base import Trait
from ..structure.links import continuous_links

_MOST_LP_ROWS = 2000  # beyond this the LP over the columns is slower than the volume algorithm
_WHILE_AWAITED = 20.0  # times its share


class BoundStage(Stage):
    name = "bound"
    yields: ClassVar[tuple[Event, ...]] = Event.MULTIPLIERS, Event.DUAL
    calls_oracles = True
    posts = (Event.FRACTIONAL, Event.BETTER_MULTIPLIERS)

    def stage_bound(self) -> float:
        return self.hints.dual_value

    def relevance(self) -> float:
        """Without kernels, the heuristics wait for the LP that this stage is solving."""
        awaited = self.hints.solving_lp and self.hints.rough_lp is None and self.lp_comes_first
        return _WHILE_AWAITED if awaited else 1.0

    @property
    def _has_bound(self) -> bool:
        """Whether there is a bound other than that from the variables' bounds alone."""
        return max(self.facts.by_oracles.bound, self.facts.by_highs.bound) > -math.inf

    @property
    def cheap_pricing(self) -> bool:
        """Whether to use subgradients: most blocks have kernels, and the model is not a small one
        with continuous linking variables."""
        problem = self.problem
        by_lp = problem.view(continuous_links) and problem.whole and problem.whole.small_lp
        return problem.mostly(Trait.COMPILED) and not by_lp

    @property
    def repetitive(self) -> bool:
        """Many copies of few kinds make subgradients swing, but keep the LP over columns tiny."""
        return 2 * len(self.problem.kinds) <= len(self.problem.kind_of)

    @property
    def column_lp_is_small(self) -> bool:
        problem = self.problem
        return problem.row_count + len(problem.kinds) * self.cheap_pricing <= _MOST_LP_ROWS

    @property
    def lp_comes_first(self) -> bool:
        problem = self.problem
        return bool(problem.whole) and not self.cheap_pricing and not problem.often(Trait.WEAK_LP)
