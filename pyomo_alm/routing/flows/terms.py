"""A model's rows, one side at a time, with the terms of the arcs apart from the others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats, Ints
from ...model.linear import LinearModel
from ..oracle.rows import load_arcs


@dataclass(eq=False)
class Terms:
    """`arcs @ x[the arcs] + levels @ x <= side`."""

    row: Ints
    arcs: Any
    levels: Any
    side: Floats
    load_arc: Ints  # by variable: the arc that carries it, or -1

    @classmethod
    def of(cls, model: LinearModel, variables: Ints, rows: Ints) -> Terms:
        row, matrix, side = model.one_sided(rows)
        arcs, is_arc = sparse.csr_array(matrix[:, variables]), np.zeros(model.size, dtype=bool)
        is_arc[variables] = True
        matrix.data[is_arc[matrix.indices]] = 0
        matrix.eliminate_zeros()
        return cls(row, arcs, matrix, side, load_arcs(arcs, matrix, side, model.lower))
