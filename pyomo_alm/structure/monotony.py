"""What the signs of the coefficients say about lowering a variable: its locks."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Flags
from ..model.linear import entry_rows, reduce_rows
from .decomposed import Decomposed


def dispensable(problem: Decomposed) -> Flags:
    """The variables that are in their block's rows, but have no down-locks there."""
    assert problem.whole
    model = problem.whole.model
    blocks = model.with_rows(np.delete(np.arange(model.row_count), problem.whole.link_rows))
    rows, variables = entry_rows(blocks.matrix), blocks.matrix.indices
    pushed_side = np.where(blocks.matrix.data > 0, blocks.row_lower[rows], blocks.row_upper[rows])
    present = np.bincount(variables, minlength=model.size) > 0
    needed = np.bincount(variables, np.isfinite(pushed_side), model.size) > 0
    return np.asarray(present & ~needed & np.isfinite(model.lower))


def can_do_with_less(problem: Decomposed) -> bool:
    """Whether a block can always put less into the linking rows, at no more cost."""
    if not problem.whole:
        return False
    return bool((problem.view(dispensable) & (problem.whole.model.cost >= 0))[problem.linked].all())


def tight_covers(problem: Decomposed) -> Flags:
    """The covering rows over binaries that every optimum meets exactly: a surplus could be dropped
    from its block, and that would save its cost."""
    covers = (
        np.isinf(problem.upper) & (problem.lower > 0) & (problem.lower == problem.lower.round())
    )
    if not problem.whole or not covers.any():
        return np.zeros(problem.row_count, dtype=bool)
    model = problem.whole.model
    link = model.matrix[problem.whole.link_rows]
    droppable = problem.view(dispensable) & problem.movable & model.binary & (model.cost > 0)
    droppable &= (model.lower == 0) & (np.bincount(link.indices, minlength=model.size) == 1)
    counts_one = link.data == problem.scale[entry_rows(link)]
    return np.asarray(covers & reduce_rows(np.minimum, link, droppable[link.indices] & counts_one))


def only_filled(problem: Decomposed) -> Flags:
    """The linking rows to which no block that is written out can add a negative amount."""
    result = np.ones(problem.row_count, dtype=bool)
    for kind in problem.matrix_kinds:
        below_zero = np.repeat(kind.model.lower < 0, np.diff(kind.start))
        result[kind.row[(kind.weight < 0) | below_zero]] = False
    return result
