"""Reduced-cost fixing: bounds on the solutions that use each variable."""

from __future__ import annotations

import numpy as np

from ..bounds.stage import BoundStage
from ..compiling.decorators import Floats
from ..engine.events import Event, Wait, until, until_next
from ..engine.stage import Steps, perform
from ..oracles.base import PROOF, THOROUGH, Trait
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from ..workers.base import Task


def forced_bounds(problem: Decomposed, budget: Budget, multipliers: Floats) -> Floats | None:
    """For each variable, a bound on any solution in which it is above its lower bound."""
    assert problem.whole
    rise, total = np.zeros(problem.whole.model.size), 0.0
    for kind in problem.matrix_kinds:
        costs = kind.costs(multipliers)
        effort = THOROUGH if Trait.BRANCHES in kind.traits else PROOF
        least = kind.oracle.solve(costs, None, effort, budget).bound
        total += len(kind.members) * least
        if budget.over() or not np.isfinite(total):
            return None
        # Measure from the same block bound that went into the total, or the sum is no bound.
        forced = kind.oracle.forced_bounds(costs)
        if forced is not None:
            for block in kind.members:
                rise[problem.whole.variables[block]] = np.maximum(forced - least, 0)
    return problem.lagrangian(multipliers, total) + rise * (1 - 1e-9)


class Fixing(BoundStage):
    yields = ()

    def suits(self) -> bool:
        return self.problem.whole is not None and self.problem.batch is not None

    def waits_for(self) -> Wait:
        return until(Event.BETTER_MULTIPLIERS)

    def steps(self) -> Steps[None]:
        while True:
            used = self.hints.multipliers
            bounds = yield from perform(Task(forced_bounds, (used,)))
            if bounds is not None:
                self.facts.set_forced_bounds(bounds)
            if used is self.hints.multipliers or Event.DUAL not in self.search.events:
                yield until_next(Event.BETTER_MULTIPLIERS)
