"""What sort of linking rows a problem has. Ask through `problem.view`, which keeps the answer."""

from __future__ import annotations

import numpy as np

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


def packing_links(problem: Decomposed) -> bool:
    """Whether all are packing constraints: A x <= b with A >= 0 and b >= 0."""
    rations = np.isinf(problem.lower).all() and (problem.upper >= 0).all()
    return bool(rations and all((kind.weight >= 0).all() for kind in problem.matrix_kinds))


def many_packing_links(problem: Decomposed) -> bool:
    """Whether there are so many packing constraints that LPs over the columns are of little use."""
    return problem.view(packing_links) and problem.row_count > _CROWDED_ROWS
