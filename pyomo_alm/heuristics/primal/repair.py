"""Large neighbourhood search with elastic rows: it drives the nearest point to a first solution."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Floats
from ...engine.events import TURN, Event, Wait, until
from ...engine.stage import Steps, perform
from ...highs.parts import SUB_MIP, cleaned
from ...highs.solver import Outcome
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ...workers.base import Task
from . import ball
from .ball import ball_ranks
from .elastic import excesses, least_violated
from .matrix import arrays_of
from .stage import PrimalStage
from .walker import row_scales

_FIRST_SIZE = 300.0  # free variables
_LEAST_SIZE = 30.0
_GROWTH = 1.6  # of the size, after a sub-MIP that was solved to no avail
_SHRINKAGE = 0.7  # after one that was not solved in time
_PRICE_GROWTH = 1.5  # of a row that a sub-MIP has not mended
_SEEDS = 20  # variables of the violated row around which the ball lies, besides those in use


def _mend(
    problem: Decomposed, budget: Budget, x: Floats, row: int, prices: Floats, size: int, seed: int
) -> Outcome:
    model, random = problem.uncopied, np.random.default_rng(seed)
    seeds = random.permutation(model.matrix[[row]].indices).astype(np.int64)
    seeds = np.append(seeds[x[seeds] != 0], seeds[:_SEEDS])
    ranks = ball_ranks(problem.view(arrays_of), x, seeds, seed, sparing=bool(seed % 2))
    free = ranks <= np.sort(ranks)[min(size, model.size - 1)]
    outcome = least_violated(model, x, free, prices, budget, {**SUB_MIP, **problem.highs_options})
    if outcome.x is not None and not excesses(model, outcome.x).any():
        outcome.x = cleaned(model, outcome.x, budget.whole())
    return outcome


class Repair(PrimalStage):
    name = "repair"

    def kernels(self) -> list[Any]:
        return [ball]

    def waits_for(self) -> Wait:
        return until(Event.NEAR, Event.SOLUTION)

    def steps(self) -> Steps[None]:
        model, hints, random = self.problem.uncopied, self.hints, self.search.random
        prices, size, x = row_scales(model), _FIRST_SIZE, hints.near
        while self.facts.columns is None and x is not None and hints.near is not None:
            if hints.violated_rows < np.count_nonzero(excesses(model, x)):
                x = hints.near
            before = np.abs(excesses(model, x))
            if not before.any():  # but the checker has refused it
                return
            row = int(random.choice(np.flatnonzero(before)))
            seconds = min(0.3 + 0.05 * self.search.clock.age(), 5) * (1 + model.size / 1e5)
            arguments = x, row, prices, int(size), self.search.seed()
            outcome = yield from perform(Task(_mend, arguments, seconds))
            after = before if outcome.x is None else np.abs(excesses(model, outcome.x))
            if outcome.x is not None and after @ prices <= before @ prices:
                self.offer(x := outcome.x)
            mended = after[row] == 0
            prices[row] *= 1 if mended else _PRICE_GROWTH
            size *= _SHRINKAGE if outcome.ending == "stopped" else 1.1 if mended else _GROWTH
            size = min(max(size, _LEAST_SIZE), model.size)
            yield TURN
