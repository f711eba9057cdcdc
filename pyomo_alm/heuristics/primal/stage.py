"""What the stages for any model have in common."""

from __future__ import annotations

from ...compiling.decorators import Floats
from ...engine.stage import Stage
from ...oracles.base import Trait
from .elastic import excesses

CLOSE = 0.01  # a relative gap within which these coarse heuristics have nothing to add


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
        return not self.facts.within(CLOSE)

    def plain(self, x: Floats | None) -> Floats | None:
        return None if x is None else self.problem.without_copies(x)

    def offer(self, x: Floats) -> None:
        """As a solution, or else as a point to be repaired."""
        violated = (excesses(self.problem.uncopied, x) != 0).sum()
        if violated:
            self.hints.suggest_near(x, int(violated))
        else:
            self.facts.offer_point(self.problem.with_copies(x), self.name)
