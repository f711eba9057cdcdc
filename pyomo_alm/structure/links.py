"""What sort of linking rows a problem has. Ask through `problem.view`, which keeps the answer."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..compiling.decorators import Flags, Ints
from ..model.linear import reduce_rows
from .decomposed import Decomposed

_CROWDED_ROWS = 2000  # an LP over the columns takes longer than a pass of descent from here on


def continuous_links(problem: Decomposed) -> bool:
    """Whether they have a continuous variable that an LP may set."""
    whole = problem.whole
    return bool(whole and (problem.linked & problem.movable & ~whole.model.integer).any())


def continuous_blocks(problem: Decomposed) -> bool:
    """Whether, beyond that, a block with rows has a continuous variable in them."""
    with_rows = (kind for kind in problem.matrix_kinds if not kind.oracle.separable)
    return problem.view(continuous_links) and any(
        (np.diff(kind.start) > 0)[~kind.model.integer].any() for kind in with_rows
    )


def ties(problem: Decomposed) -> Flags:
    """By linking row: whether it only makes two variables equal."""
    assert problem.whole
    link = problem.whole.model.with_rows(problem.whole.link_rows)
    equal = (np.diff(link.matrix.indptr) == 2) & (link.row_lower == 0) & (link.row_upper == 0)
    return np.asarray(equal & (reduce_rows(np.add, link.matrix, link.matrix.data) == 0))


def tied_groups(problem: Decomposed) -> Ints:
    """By variable: a number that it shares with those that it is tied to; -1 if it is in no
    linking row."""
    assert problem.whole
    model = problem.whole.model
    ends = model.matrix[problem.whole.link_rows[problem.view(ties)]].indices.reshape(-1, 2).T
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), (model.size, model.size))
    labels, group = connected_components(graph, directed=False)[1], np.full(model.size, -1)
    group[problem.linked] = np.unique(labels[problem.linked], return_inverse=True)[1]
    return group


def packing_links(problem: Decomposed) -> bool:
    """Whether all are packing constraints: A x <= b with A >= 0 and b >= 0."""
    rations = np.isinf(problem.lower).all() and (problem.upper >= 0).all()
    return bool(rations and all((kind.weight >= 0).all() for kind in problem.matrix_kinds))


def many_packing_links(problem: Decomposed) -> bool:
    """Whether there are so many packing constraints that LPs over the columns are of little use."""
    return problem.view(packing_links) and problem.row_count > _CROWDED_ROWS
