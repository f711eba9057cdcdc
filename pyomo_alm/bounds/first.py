"""The first bound and multipliers, by the cheapest way; and the LP relaxation as a last resort."""

from __future__ import annotations

import math
from typing import Any

from ..engine.events import Event, Wait, until
from ..engine.stage import Steps, perform
from ..oracles import batch, kind
from ..oracles.base import Trait
from ..workers.base import Task
from .pricing import Pricing
from .relaxation import solve_relaxation
from .stage import BoundStage
from .volume import Volume, ascend

_POOR_GAP = 0.3  # a relative gap that even a weak LP may beat
_FEW_ROWS = 2500  # in the whole model, for which the LP counts as quick
_MANY_KINDS = 300  # to price them one by one from Python takes too long


class FirstBound(BoundStage):
    yields = (*BoundStage.yields, Event.FIRST_BOUND, Event.ASCENT)

    def kernels(self) -> list[Any]:
        return [kind, batch] if self.problem.batch else [kind]

    def steps(self) -> Steps[None]:
        search, batch, multipliers = self.search, self.problem.batch, self.hints.multipliers
        if batch and len(batch.kinds) > _MANY_KINDS:
            first = yield from perform(Task(ascend, (Volume(multipliers, 1.0), 1), local=True))
            self.facts.raise_bound(first.proven, self.facts.by_oracles)
        elif not self.lp_comes_first or self.problem.all_compiled:
            yield from Pricing(search).at(multipliers)
        if self.lp_comes_first or (self.cheap_pricing and not self._has_bound):
            yield from solve_relaxation(search)
        elif self._lp_beats_ascent:
            yield from solve_relaxation(search)
            search.events.post(Event.BETTER_MULTIPLIERS)
            search.events.reach(Event.MULTIPLIERS)

    @property
    def _lp_beats_ascent(self) -> bool:
        """Whether the LP gives multipliers sooner than subgradient ascent. It does if it is small,
        and the kernels are slow because they branch."""
        problem = self.problem
        branches = any(Trait.BRANCHES in one.traits for one in problem.kinds)
        if not (problem.whole and branches and self.cheap_pricing) or self.repetitive:
            return False
        return problem.whole.small_lp or problem.whole.model.row_count <= _FEW_ROWS


class LastResort(BoundStage):
    """The LP can show why there is no solution, or give a bound where the oracles' is no use."""

    yields = ()

    def suits(self) -> bool:
        return self.problem.model is not None

    def waits_for(self) -> Wait:
        slow = self.problem.often(Trait.COSTLY_BOUNDS)
        return until(Event.DUAL, seconds=self.search.clock.horizon() / 3 if slow else math.inf)

    def steps(self) -> Steps[None]:
        facts = self.facts
        solved = facts.by_highs.bound > -math.inf or facts.relaxation_unbounded
        wide = facts.objective - facts.bound > _POOR_GAP * abs(facts.objective)
        poor = wide and self.problem.often(Trait.WEAK_LP) and not facts.relaxation_unbounded
        if poor or (not solved and (facts.columns is None or not self._has_bound)):
            yield from solve_relaxation(self.search)
