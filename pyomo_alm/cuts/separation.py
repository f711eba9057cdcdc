"""One round of cuts of all kinds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, Ints
from ..model.linear import LinearModel
from ..model.tolerances import FEASIBILITY
from ..system.clock import Budget
from .cliques import Conflicts
from .covers import cover_cut
from .inequality import Inequality
from .rounding import Rounding

_MOST_ROWS = 300  # that are tried in one round, the tightest first
_MOST_CUTS = 50  # from one round
_LEAST_EFFICACY = 0.01
_WIDEST_RANGE = 1e5  # of a cut's weights


class Separator:
    def __init__(self, model: LinearModel, rows: Ints) -> None:
        """Covers and roundings are made of these rows. Cliques use all."""
        self._model, self._conflicts, self._rounding = model, Conflicts(model), Rounding(model)
        plain = (model.row_size == model.row_least) & (model.sizes @ ~model.integer == 0)
        plain &= model.row_side / model.row_size % 1 == 0  # these have nothing to round
        rows, self._matrix, side = model.one_sided(rows[~plain[rows]])
        self._side, self._unit = side + 2 * model.widest_tolerance[rows], model.row_size[rows]

    def cuts(self, x: Floats, budget: Budget) -> tuple[Any, Floats] | None:
        """Rows that x violates, and their upper sides."""
        found = [(cut.efficacy(x), cut) for cut in self._candidates(x, budget) if cut]
        found.sort(key=lambda pair: -pair[0])
        cuts = [_scaled(cut) for efficacy, cut in found if efficacy > _LEAST_EFFICACY]
        cuts = [cut for cut in cuts if _WIDEST_RANGE * np.abs(cut.weights).min() >= 1][:_MOST_CUTS]
        if not cuts:
            return None
        variables, weights, sides = zip(*cuts, strict=True)
        start = np.cumsum([0, *map(len, variables)])
        arrays = np.concatenate(weights), np.concatenate(variables), start
        return sparse.csr_array(arrays, (len(cuts), self._model.size)), np.array(sides)

    def _candidates(self, x: Floats, budget: Budget) -> Iterator[Inequality | None]:
        yield from self._conflicts.cuts(x)
        matrix, slack = self._matrix, (self._side - self._matrix @ x) / self._unit
        for at in np.argsort(slack, kind="stable")[:_MOST_ROWS].tolist():
            if slack[at] >= 1 or budget.over():
                return
            entries = slice(*matrix.indptr[at : at + 2])
            row = Inequality(matrix.indices[entries], matrix.data[entries], self._side[at])
            yield cover_cut(self._model, row, x)
            yield self._rounding.cut(row, x)


def _scaled(cut: Inequality) -> Inequality:
    """Its largest weight becomes one, and its side gets room for the tolerance of bounds."""
    used, largest = cut.weights != 0, np.abs(cut.weights).max(initial=0) or 1.0
    weights = cut.weights[used] / largest if used.any() else np.zeros(1)
    whole = (weights == np.rint(weights)).all() and cut.side % largest == 0
    return Inequality(cut.variables[used], weights, cut.side / largest + FEASIBILITY * (not whole))
