"""What the stages for any model have in common."""

from __future__ import annotations

from ...compiling.decorators import Floats
from ...engine.events import Event, Wait, until
from ...engine.near import NearPoint
from ...engine.stage import Stage, Steps
from ...oracles.base import Trait

CLOSE = 0.01  # a relative gap within which these coarse heuristics have nothing to add,
_CLOSE_WITH_KERNELS = 0.2  # or within which the stages that use kernels are better at it
_KERNELS_PART = 0.4  # of the time left, that they have to show that,
_LONGEST_WAIT = 30.0  # but at most so many seconds
_LARGE = 50_000  # variables
_BESIDE_KERNELS = 0.2  # of its share, for one that goes on all the same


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
        return not (self.facts.within(CLOSE) or self.kernels_have_it)

    @property
    def has_kernels(self) -> bool:
        return bool(self.problem.row_count and self.problem.mostly(Trait.QUICK_POINTS))

    @property
    def kernels_have_it(self) -> bool:
        return self.has_kernels and self.facts.within(_CLOSE_WITH_KERNELS)

    def let_kernels_go_first(self) -> Steps[None]:
        """On a large model one task of ours takes seconds, in which they would have a solution."""
        if self.has_kernels and self.problem.uncopied.size >= _LARGE:
            yield self._at_most_a_while(Event.SOLUTION)

    def wait_for_kernels(self) -> Steps[None]:
        """Until they have good multipliers, a wide gap may be only the bound's."""
        yield from self.let_kernels_go_first()
        if self.has_kernels and self.facts.columns and self.needed:
            yield self._at_most_a_while(Event.MULTIPLIERS)

    def _at_most_a_while(self, event: Event) -> Wait:
        seconds = min(_KERNELS_PART * self.search.clock.horizon(), _LONGEST_WAIT)
        return until(event, Event.IDLE, seconds=seconds)

    def relevance(self) -> float:
        return _BESIDE_KERNELS if self.kernels_have_it else 1.0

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
