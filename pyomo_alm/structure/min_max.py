"""Min-max variables, such as a makespan or a peak load: they have a cost, and rows only push them
the costly way.

One that several blocks push belongs to none of them. It would join them all into one, or cost the
block that it went to its kernel. So it is loose, and its rows link.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags
from ..model.linear import LinearModel, entry_rows, reduce_rows
from .partition import LOOSE, NONE, Partition

_FEW = 3  # more that each block pushes are the first stage of a model with scenarios


class MinMax:
    def __init__(self, model: LinearModel, unmarked: Flags) -> None:
        self.model = model
        self.variables = min_max_variables(model) & unmarked
        self.few = 0 < self.variables.sum() <= _FEW

    def without(self) -> LinearModel:
        """The model in which to look for blocks: without these variables, if they are few."""
        if not self.few:
            return self.model
        matrix = sparse.csr_array(self.model.matrix @ sparse.diags_array(1.0 * ~self.variables))
        matrix.eliminate_zeros()
        return replace(self.model, matrix=matrix.sorted_indices())

    def place(self, split: Partition) -> bool:
        """Put the variables into a partition of `without()`. False if some are left to be shared,
        since blocks push them with many rows each, and a copy then links less."""
        if not self.variables.any():
            return True
        matrix, size = self.model.matrix, self.model.size
        entries = self.variables[matrix.indices]
        row, variable = entry_rows(matrix)[entries], matrix.indices[entries]
        with_others = np.diff(matrix.indptr)[row] > 1
        row, variable = row[with_others], variable[with_others]
        inside = split.row_owner[row] != NONE
        block = split.row_owner[row[inside]]
        rows_inside = np.bincount(variable[inside], minlength=size)
        apart = self.variables & (2 * rows_inside <= np.bincount(variable, minlength=size))
        if self.few:
            for one in np.flatnonzero(self.variables & ~apart):
                counts = np.bincount(block[variable[inside] == one])
                if np.count_nonzero(counts) == 1:
                    split.owner[one] = counts.argmax()
                else:
                    apart[one] = counts.max() <= self.variables.sum()
        self._set_apart(split, apart)
        return not (split.owner[variable[inside]] != block)[~apart[variable[inside]]].any()

    def _set_apart(self, split: Partition, apart: Flags) -> None:
        matrix = self.model.matrix
        split.row_owner[reduce_rows(np.maximum, matrix, apart[matrix.indices])] = NONE
        if apart.any() and split.keys[-1] != LOOSE:
            split.keys.append(LOOSE)
        split.owner[apart] = len(split.keys) - 1
        split.drop_empty_blocks()


def min_max_variables(model: LinearModel) -> Flags:
    """Several rows push each of them, none holds it back, and it is not binary."""
    candidates = (model.cost != 0) & ~model.binary
    if not candidates.any():
        return candidates
    lengths = np.diff(model.matrix.indptr)
    with_others = np.repeat(lengths > 1, lengths)
    pushes, holds = (
        np.bincount(model.matrix.indices[pushing(model, sign) & with_others], minlength=model.size)
        for sign in (1, -1)
    )
    return np.asarray(candidates & (pushes > 1) & (holds == 0))


def pushing(model: LinearModel, sign: int = 1) -> Flags:
    """By entry: whether its row can force the variable the costly way, or with -1 the cheap way."""
    matrix, lengths = model.matrix, np.diff(model.matrix.indptr)
    slope = matrix.data * (sign * model.cost)[matrix.indices]
    has_lower, has_upper = (
        np.repeat(np.isfinite(side), lengths) for side in (model.row_lower, model.row_upper)
    )
    return np.asarray((has_lower & (slope > 0)) | (has_upper & (slope < 0)))
