"""A model as one block: the problem that a run has until the set-up has found a better one."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, dot
from ..model.linear import Source
from ..oracles.base import NoOracle
from ..oracles.kind import MatrixKind
from ..problem import Column
from ..settings.options import Options
from .build import objective_step
from .decomposed import Decomposed, Whole
from .partition import Marks


class _Everything(MatrixKind):
    """It calls no kernel, so that an easy model never waits for one to load."""

    def costs(self, prices: Floats) -> Floats:
        return self.model.cost

    def column(self, point: Floats, make: type[Column] = Column) -> Column:
        used, no_rows = np.flatnonzero(point), np.zeros(0, dtype=np.int32)
        return make(dot(self.model.cost, point), no_rows, np.zeros(0), (used, point[used]))


def undivided(source: Source, marks: Marks, options: Options) -> Decomposed:
    model, none, no_rows = source.model, np.zeros(0), np.zeros(0, dtype=np.int64)
    kind = _Everything(model, sparse.csc_array((0, model.size)), NoOracle(), [0], "the model")
    kind.complete = all(oracle.complete for oracle in marks.oracles.values())
    return Decomposed(
        [kind],
        lower=none,
        upper=none,
        tolerance=none,
        scale=none,
        whole=Whole(
            model, [np.arange(model.size)], link_rows=no_rows, copied=no_rows, uncopied=model
        ),
        offset=model.offset,
        objective_step=source.objective_step or objective_step(model),
        highs_options=options.highs_options,
    )
