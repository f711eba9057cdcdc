"""For a run without a solution: the point that violates the rows least."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..engine.search import Search
from ..heuristics.lns.sub_mip import SubMip
from ..model.linear import LinearModel
from ..problem import Column
from ..system.clock import Budget

# For each second that is left. On a larger model HiGHS would overrun its time.
_MIP_ENTRIES = 50_000
_LP_ENTRIES = 400_000
_LP_SHARE = 0.7  # of the time; where the LP needs that much, the MIP would find nothing


class Nearest:
    """It prefers the points that keep the blocks' own rows, which are flagged `inside`."""

    def __init__(self, model: LinearModel, inside: Flags, known: Sequence[Floats]) -> None:
        self._model, self._inside = model, inside
        self.x = min([*known, nearest_zero(model)], key=self._distance)

    def improve(self, budget: Budget, options: Mapping[str, Any], as_mip: bool) -> None:
        """By elastic programming (Brown and Graves): the rounded LP, and then the MIP."""
        model = self._model
        if model.matrix.nnz <= _LP_ENTRIES * budget.left():
            x = self._elastic(model.relaxed(), Budget(_LP_SHARE * budget.left(), budget), options)
            if x is not None and model.integer.any() and not model.integer.all():
                self._elastic(model, Budget(budget.left() / 2, budget), options, model.snap(x))
        if as_mip and model.integer.any() and model.matrix.nnz <= _MIP_ENTRIES * budget.left():
            self._elastic(model, budget, options)

    def _elastic(
        self,
        model: LinearModel,
        budget: Budget,
        options: Mapping[str, Any],
        integers_at: Floats | None = None,
    ) -> Floats | None:
        """The blocks' rows give way only if they have to."""
        start = self.x if integers_at is None else integers_at
        free = np.ones(model.size, dtype=bool) if integers_at is None else ~model.integer
        part, prices = SubMip.around(model, start, free), 1 / self._model.row_reach
        for hard in (self._inside, False) if self._inside.any() else (False,):
            elastic = part.elastic(np.where(hard, np.inf, prices), cost_weight=0)
            if (values := elastic.solve(budget, options).x) is not None:
                x = part.put_into(start, values)
                self.x = min(self.x, self._model.snap(x), key=self._distance)
                return x
        return None

    def _distance(self, x: Floats) -> tuple[bool, float]:
        missed = np.abs(self._model.excesses(x)) / self._model.row_reach
        return bool(missed[self._inside].any()), float(missed.sum())


def nearest_columns(search: Search) -> list[Column] | None:
    """Descent's least violated point, or else each block's best column, if all have one."""
    if search.hints.nearest:
        return search.hints.nearest
    pool, kind_of = search.pool.candidates(), search.problem.kind_of
    pool = pool.take(np.argsort(-pool.reduced_costs(search.hints.multipliers), kind="stable"))
    best = dict(zip(pool.kinds.tolist(), pool.columns, strict=True))
    return [best[kind] for kind in kind_of] if best.keys() >= set(kind_of) else None


def nearest_zero(model: LinearModel) -> Floats:
    """Finite even if a variable's bounds leave it no value."""
    return np.nan_to_num(model.snap(np.zeros(model.size)), posinf=0.0, neginf=0.0)
