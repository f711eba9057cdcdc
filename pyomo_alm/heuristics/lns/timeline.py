"""An order of the variables in which rows join only neighbours, if there is one: mostly time."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...compiling.decorators import Ints
from ...model.linear import LinearModel, reduce_rows
from ...structure.decomposed import Decomposed
from ...structure.partition import NONE

_LEAST_STEPS = 20
_LEAST_PLACED = 0.9  # of the variables
_WIDEST_ROW = 0.1  # of the steps, that most rows may span,
_MOST_ROWS = 0.9  # which is this share of them
_MOST_ENTRIES = 2_000_000  # for which the graph is searched, since that cannot be interrupted
_LONG = 100  # entries; a longer row or column is about all times


def timeline(problem: Decomposed) -> Ints | None:
    """By variable: its step, or NONE for one such as a capacity. For `problem.view`."""
    model = problem.uncopied
    for slicing in problem.slicings.known:
        if slicing.ordered and _is_thin(model, slicing.position):
            return slicing.position
    if not 0 < model.matrix.nnz <= _MOST_ENTRIES:
        return None
    levels = _levels(model)
    return levels if _is_thin(model, levels) else None


def _is_thin(model: LinearModel, step: Ints) -> bool:
    count, at = step.max() + 1, step[model.matrix.indices]
    if count < _LEAST_STEPS or (step != NONE).mean() < _LEAST_PLACED:
        return False
    last = reduce_rows(np.maximum, model.matrix, at, NONE)
    first = reduce_rows(np.minimum, model.matrix, np.where(at == NONE, count, at))
    return bool((last - first <= _WIDEST_ROW * count).mean() >= _MOST_ROWS)


def _levels(model: LinearModel) -> Ints:
    """The distance in the constraint graph from one of its ends, as in Cuthill and McKee's
    ordering. Of the two ends, that with the earlier variable is taken for the beginning."""
    short_rows = np.diff(model.matrix.indptr) <= _LONG
    pattern = model.sizes[np.flatnonzero(short_rows)].sign()
    short = np.bincount(pattern.indices, minlength=model.size) <= _LONG
    pattern = pattern @ sparse.diags_array(1.0 * short)
    graph = sparse.block_array([[None, pattern.T], [pattern, None]], format="csr")
    graph.eliminate_zeros()
    label = csgraph.connected_components(graph, directed=False)[1][: model.size]
    ends = [int(np.argmax(label == np.bincount(label).argmax()))]
    for _ in range(2):
        ends.append(int(csgraph.breadth_first_order(graph, ends[-1], True, False)[-1]))
    distance = csgraph.dijkstra(graph, indices=ends[-1], unweighted=True)[: model.size] / 2
    placed = np.flatnonzero(np.isfinite(distance))
    if placed[distance[placed].argmax()] < placed[distance[placed].argmin()]:
        distance = distance[placed].max() - distance
    return np.where(np.isfinite(distance), distance, NONE).astype(np.int64)
