"""For a run without a solution: the point that violates the linking rows least."""

from __future__ import annotations

import numpy as np

from ..engine.search import Search
from ..heuristics.lns.sub_mip import SubMip
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget

_MIP_SECONDS = 0.5  # time limit of the MIP that minimises the violation
_MOST_ENTRIES = 20_000  # a larger model does not get that MIP


def nearest(search: Search) -> list[Column] | None:
    """Descent's least violated point, or on a small model HiGHS's if that is better. Each block
    satisfies its own rows."""
    problem, found = search.problem, [search.hints.nearest]
    if problem.whole and problem.complete and problem.row_count and search.options.finish != "off":
        small = problem.whole.model.matrix.nnz <= _MOST_ENTRIES
        if small and not search.clock.interrupted:
            found.append(_by_highs(problem))
    points = [columns for columns in found if columns]
    return min(points, key=problem.violation, default=None)


def _by_highs(problem: Decomposed) -> list[Column] | None:
    assert problem.whole
    model, prices = problem.whole.model, np.full(problem.whole.model.row_count, np.inf)
    prices[problem.whole.link_rows] = 1 / problem.scale
    everything = SubMip.around(model, model.snap(np.zeros(model.size)), np.ones(model.size, bool))
    x = everything.elastic(prices, cost_weight=0).solve(Budget(_MIP_SECONDS), {}, warm=False).x
    return None if x is None else problem.split(x)
