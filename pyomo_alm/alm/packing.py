"""Algorithm 3 of the paper, `refine="packing"`: a maximal independent set in the conflict graph of
the columns."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats
from ..engine.pool import Candidates
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import packing_links
from .sweeping import fits

_GREEDY_STARTS = 4  # the best column, and random ones


def conflict_graph(problem: Decomposed, candidates: Candidates) -> Any:
    """Columns conflict if each takes more than half of one row, or if they are for one block."""
    heavy = candidates.matrix.copy()
    room = (problem.upper + problem.tolerance)[heavy.indices]
    heavy.data = ((2 * heavy.data > room) & (heavy.data > 0)).astype(np.float32)
    count = len(candidates.columns)
    single = np.array([len(kind.members) == 1 for kind in problem.kinds], dtype=np.float32)
    entries = single[candidates.kinds], candidates.kinds, range(count + 1)
    uses = sparse.vstack([heavy, sparse.csc_array(entries, (len(single), count))], format="csc")
    uses.eliminate_zeros()
    return sparse.csr_array(uses.T @ uses)


def independent_set(
    problem: Decomposed, candidates: Candidates, random: np.random.Generator
) -> list[Column | None]:
    """Grow a set greedily from each of a few starting columns, and return the most valuable."""
    candidates = candidates.take(np.flatnonzero(np.diff(candidates.matrix.indptr)))
    if not candidates.columns:
        return [None] * len(problem.kind_of)
    graph = conflict_graph(problem, candidates)
    # If the rows only ration resources, the profit is minus the cost; otherwise, the activity.
    profit = (
        -candidates.costs if problem.view(packing_links) else np.abs(candidates.matrix).sum(axis=0)
    )
    score = profit / np.sqrt(np.diff(graph.indptr) + 1)
    order = np.lexsort((candidates.costs, -score))
    starts = [order[0], *random.choice(order, _GREEDY_STARTS - 1)]
    sets = [_grow(problem, candidates, graph, profit, [start, *order]) for start in starts]
    return max(sets, key=lambda grown: grown[0])[1]


def _grow(
    problem: Decomposed, candidates: Candidates, graph: Any, profit: Floats, order: list[int]
) -> tuple[float, list[Column | None]]:
    waiting = [list(kind.members) for kind in problem.kinds]
    blocked, total = np.zeros(len(profit), dtype=bool), np.zeros(problem.row_count)
    chosen: list[Column | None] = [None] * len(problem.kind_of)
    value = 0.0
    for at in order:
        column, blocks = candidates.columns[at], waiting[candidates.kinds[at]]
        # The graph has only pairwise conflicts, so a row with more capacity can still overflow.
        while not blocked[at] and blocks and fits(problem, total, column):
            chosen[blocks.pop()], value = column, value + profit[at]
            total[column.rows] += column.activity
            blocked[graph.indices[graph.indptr[at] : graph.indptr[at + 1]]] = True
    return value, chosen
