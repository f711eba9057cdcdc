"""The paper's three ways from the pool to a feasible point, behind one call."""

from __future__ import annotations

import numpy as np

from ..clock import Budget
from ..compiled import Floats
from ..problem import Column
from ..workers.base import Task
from .master import master_task
from .packing import pack
from .partitioned import Partitioned
from .pool import Candidates
from .search import Search, Stage
from .sweeping import fill_skipped, sweep

_COLUMNS_PER_BLOCK = 6


def _select(
    problem: Partitioned, budget: Budget, way: str, pool: Candidates, prices: Floats, seed: int
) -> list[Column] | None:
    random = np.random.default_rng(seed)
    if way == "sweep":
        chosen = sweep(problem, pool, random.permutation(len(problem.kind_of)).tolist())
    else:
        chosen = pack(problem, pool, random)
    return fill_skipped(problem, budget, chosen, prices)


def refine(search: Search, way: str) -> Stage:
    if way == "master":
        ((columns, _),) = yield [master_task(search, 1000, 1.0)]
    else:
        latest = search.pool.candidates(50 + _COLUMNS_PER_BLOCK * len(search.problem.kind_of))
        (columns,) = yield [Task(_select, (way, latest, search.multipliers, search.seed()))]
    search.offer(columns, way)


def refine_stage(search: Search, way: str) -> Stage:
    seen = 0
    while True:
        yield []
        if search.pool.additions > seen:
            seen = search.pool.additions
            yield from refine(search, way)
