"""Min-max variables, such as a makespan: they have a cost, and one row of each block bounds them.

Such a variable would join all blocks into one, or have to be copied into each. Its rows become
linking rows instead.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags
from ..model.linear import LinearModel, entry_rows, reduce_rows
from .partition import NONE, Partition

_MOST_MINIMAX = 3  # more are the first stage of a model with scenarios, and better shared


def split_around_minimax(
    model: LinearModel, split_of: Callable[[LinearModel], Partition | None]
) -> Partition | None:
    """The partition that `split_of` finds without the min-max variables, with their rows linking.
    None unless there are a few such variables, and they join several blocks."""
    minimax = _minimax_variables(model)
    if not 0 < minimax.sum() <= _MOST_MINIMAX:
        return None
    matrix = sparse.csr_array(model.matrix @ sparse.diags_array(1.0 * ~minimax))
    matrix.eliminate_zeros()
    split = split_of(replace(model, matrix=matrix.sorted_indices()))
    if split is None:
        return None
    pushing = reduce_rows(np.maximum, model.matrix, minimax[model.matrix.indices])
    owners = split.row_owner[pushing & (split.row_owner != NONE)]
    if len(owners) < 2 or np.bincount(owners).max() > minimax.sum():
        return None
    split.row_owner[pushing] = NONE
    return split


def _minimax_variables(model: LinearModel) -> Flags:
    matrix, rows = model.matrix, entry_rows(model.matrix)
    cheaper_if_less = matrix.data * model.cost[matrix.indices] > 0  # of the row's activity
    opposed = np.isinf(np.where(cheaper_if_less, model.row_upper[rows], model.row_lower[rows]))
    shared = np.diff(matrix.indptr)[rows] > 1
    pushes, others = (
        np.bincount(matrix.indices, shared & entries, model.size) for entries in (opposed, ~opposed)
    )
    return np.asarray((model.cost != 0) & ~model.binary & (pushes > 1) & (others == 0))
