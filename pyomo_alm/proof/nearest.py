"""Without a solution: the point that comes nearest, and the linking rows that it misses."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..engine.search import Search
from ..highs.parts import cleaned
from ..highs.solver import LIGHT, Solver
from ..model.linear import LinearModel
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget

_SECONDS, _NODES, _MOST_ENTRIES = 0.5, 200, 20_000


def nearest(search: Search) -> list[Column] | None:
    """Each block keeps its own rows. It is descent's best, or on a small model perhaps HiGHS's."""
    problem, found = search.problem, [search.hints.nearest]
    if problem.whole and problem.complete and problem.row_count and search.options.finish != "off":
        small = problem.whole.model.matrix.nnz <= _MOST_ENTRIES
        found += [_by_highs(problem)] if small and not search.clock.interrupted else []
    points = [columns for columns in found if columns]
    return min(points, key=problem.violation, default=None)


def _by_highs(problem: Decomposed) -> list[Column] | None:
    assert problem.whole
    model, rows, count = problem.whole.model, problem.whole.link_rows, 2 * problem.row_count
    entries = np.append(problem.scale, -problem.scale), (np.tile(rows, 2), np.arange(count))
    elastic = LinearModel(
        np.append(np.zeros(model.size), np.ones(count)),
        *(np.append(model.lower, np.zeros(count)), np.append(model.upper, np.full(count, np.inf))),
        np.append(model.integer, np.zeros(count, dtype=bool)),
        sparse.hstack(
            [model.matrix, sparse.csr_array(entries, (model.row_count, count))], format="csr"
        ),
        *(model.row_lower, model.row_upper),
    )
    budget = Budget(_SECONDS)
    x = Solver(elastic, {**LIGHT, "mip_max_nodes": _NODES}).ask(budget).x
    x = None if x is None else cleaned(elastic, x, budget)
    return None if x is None else problem.split(x[: model.size])
