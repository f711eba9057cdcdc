"""What the stages for any model have in common."""

from __future__ import annotations

from ...compiling.decorators import Floats
from ...engine.near import NearPoint
from ...engine.stage import Stage
from ...oracles.base import Trait

CLOSE = 0.01  # a relative gap within which these coarse heuristics have nothing to add,
_CLOSE_WITH_KERNELS = 0.2  # or within which the stages that use kernels are better at it


class PrimalStage(Stage):
    """Its points are those of the model without copies."""

    needs_blocks = False

    def suits(self) -> bool:
        """Rows that stand in for routes tell too little."""
        problem = self.problem
        written = problem.whole is not None and problem.complete
        if not (written and self.search.options.refine == "auto" and problem.uncopied.row_count):
            return False
        return bool(problem.uncopied.integer.any()) and not problem.often(Trait.WEAK_LP)

    @property
    def needed(self) -> bool:
        has_kernels = self.problem.row_count and self.problem.mostly(Trait.QUICK_POINTS)
        return not self.facts.within(_CLOSE_WITH_KERNELS if has_kernels else CLOSE)

    @property
    def lp_seconds(self) -> float:
        """For the LP that sets the continuous variables."""
        return 0.3 + self.problem.uncopied.size / 5e4

    def plain(self, x: Floats | None) -> Floats | None:
        return None if x is None else self.problem.without_copies(x)

    def offer(self, x: Floats) -> NearPoint:
        """As a solution, or else as a point to be repaired."""
        point = NearPoint.of(self.problem.uncopied, x)
        if point.distance:
            self.hints.suggest_near(point)
        else:
            self.facts.offer_point(self.problem.with_copies(x), self.name)
        return point
