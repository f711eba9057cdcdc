"""The paper's two ways from the pool to a feasible point: its Algorithms 2 and 3, which the option
`refine` calls "sweep" and "packing"."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats
from ..engine.events import TURN, Event, Wait, until, until_next
from ..engine.pool import Candidates
from ..engine.search import Search
from ..engine.stage import Stage, Steps, perform
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from ..workers.base import Task
from .packing import independent_set
from .sweeping import fill_skipped, sweep

_COLUMNS_PER_BLOCK = 6  # how many of the pool's latest columns are candidates


def _select(
    problem: Decomposed, budget: Budget, way: str, pool: Candidates, prices: Floats, seed: int
) -> list[Column] | None:
    random = np.random.default_rng(seed)
    if way == "sweep":
        chosen = sweep(problem, pool, random.permutation(len(problem.kind_of)).tolist())
    else:
        chosen = independent_set(problem, pool, random)
    return fill_skipped(problem, budget, chosen, prices)


def refine(search: Search, way: str) -> Steps[None]:
    latest = search.pool.candidates(50 + _COLUMNS_PER_BLOCK * len(search.problem.kind_of))
    task = Task(_select, (way, latest, search.hints.multipliers, search.seed()))
    search.facts.offer((yield from perform(task)), way)


class RefineStage(Stage):
    def suits(self) -> bool:
        self.name = self.search.options.refine
        return self.name in ("sweep", "packing")

    def waits_for(self) -> Wait:
        return until(Event.COLUMNS)

    def steps(self) -> Steps[None]:
        pool = self.search.pool
        while True:
            seen = pool.additions
            yield from refine(self.search, self.name)
            yield TURN if pool.additions > seen else until_next(Event.COLUMNS)
