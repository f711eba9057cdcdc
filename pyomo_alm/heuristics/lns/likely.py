"""Which of many continuous variables are worth giving to a small LP or MIP."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Flags, Floats
from ...model.linear import entry_rows, reduce_rows
from ...oracles.reading.cliques import as_less_equal
from ...structure.decomposed import Decomposed
from ...structure.monotony import dispensable

_USED = 1e-3  # a guide uses a variable above this share of its range (of 1, if wider)


def unlikely(
    problem: Decomposed,
    x: Floats,
    free: Flags,
    guides: list[Floats],
    multipliers: Floats,
    breadth: float,
) -> Flags:
    """The continuous variables to leave at their lower bounds: those that the fixed integers of x
    switch off, and those that no guide uses, except the `breadth` cheapest of each linking row."""
    assert problem.whole
    x, free, *guides = map(problem.with_copies, (x, free, *guides))
    model, matrix = problem.whole.model, problem.whole.model.matrix
    rows, moves = entry_rows(matrix), free | ~model.integer
    lower, upper = np.where(moves, model.lower, x), np.where(moves, model.upper, x)
    weights, rhs = as_less_equal(model)
    least = weights * np.where(weights > 0, lower[matrix.indices], upper[matrix.indices])
    forced_down = (reduce_rows(np.add, matrix, least) >= rhs)[rows] & (weights > 0)
    off = np.bincount(matrix.indices, forced_down, model.size) > 0
    idle = ~off & problem.linked & problem.view(dispensable)
    for guide in guides:
        idle &= guide - model.lower <= _USED * np.minimum(model.upper - model.lower, 1)
    link = matrix[problem.whole.link_rows]
    priced = model.cost + (multipliers / problem.scale) @ link
    entries = np.flatnonzero(idle[link.indices])
    link_rows, variables = entry_rows(link)[entries], link.indices[entries]
    order = np.lexsort((priced[variables], link_rows))
    rank = np.arange(len(order)) - np.searchsorted(link_rows[order], link_rows[order])
    idle[variables[order[rank < breadth]]] = False
    return np.asarray(problem.without_copies((off | idle) & ~model.integer))
