"""For a run without a solution: the point that violates the linking rows least."""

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

_MIP_SECONDS = 0.5  # time limit of the MIP that minimises the violation
_MIP_NODES = 200  # its node limit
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
    model, rows, count = problem.whole.model, problem.whole.link_rows, 2 * problem.row_count
    entries = np.append(problem.scale, -problem.scale), (np.tile(rows, 2), np.arange(count))
    elastic = LinearModel(
        cost=np.append(np.zeros(model.size), np.ones(count)),
        lower=np.append(model.lower, np.zeros(count)),
        upper=np.append(model.upper, np.full(count, np.inf)),
        integer=np.append(model.integer, np.zeros(count, dtype=bool)),
        matrix=sparse.hstack(
            [model.matrix, sparse.csr_array(entries, (model.row_count, count))], format="csr"
        ),
        row_lower=model.row_lower,
        row_upper=model.row_upper,
    )
    budget = Budget(_MIP_SECONDS)
    x = Solver(elastic, {**LIGHT, "mip_max_nodes": _MIP_NODES}).ask(budget).x
    x = None if x is None else cleaned(elastic, x, budget)
    return None if x is None else problem.split(x[: model.size])
