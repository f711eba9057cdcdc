"""The loose block: variables with bounds only."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, Int32s, block_kernel
from ..base import Declined
from ..kernel import FOUND, KernelOracle
from ..reading.block import Block


@block_kernel
def _solve(
    ints: Int32s,
    bounds: Floats,
    costs: Floats,
    cutoff: float,
    effort: int,
    x: Floats,
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> float:
    """Put each variable at its cheaper bound; or, if that is huge, as near zero as it can be."""
    bound = 0.0
    for variable in range(len(costs)):
        lower, upper = bounds[variable], bounds[len(costs) + variable]
        x[variable] = min(max(0.0, lower), upper)
        if costs[variable] != 0:
            end = lower if costs[variable] > 0 else upper
            bound += costs[variable] * end
            if abs(end) < 1e12:
                x[variable] = end
    notes[FOUND] = 1
    return bound


class LooseOracle(KernelOracle):
    name, shape, reason = "loose", "", "no row binds its variables"
    kernel = staticmethod(_solve)
    separable = True

    @classmethod
    def recognise(cls, block: Block) -> LooseOracle:
        model = block.model
        if model.row_count:
            raise Declined("binds", row=0)
        return cls(block, [], np.append(model.lower, model.upper), 0)

    def _wants_highs(self, effort: int) -> bool:
        return False
