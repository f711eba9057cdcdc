"""The costs in the course of presolve.

Reductions see only their signs. So a presolve holds for any other costs that have the same signs
after each substitution, and can be replayed for those.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..compiling.decorators import Floats, Ints, dot
from ..model.linear import LinearModel
from ..model.tolerances import cancelled
from .postsolve import Definition, Pivots


class Costs:
    def __init__(self, model: LinearModel) -> None:
        self.values, self.offset = model.cost, model.offset
        self.pivots: list[Pivots] = []
        self._steps: list[Definition | tuple[Pivots, Ints, Floats]] = []
        self._signs = [self.signs.astype(np.int8)]

    @property
    def signs(self) -> Floats:
        return np.sign(self.values)

    def substitute(self, definition: Definition) -> None:
        terms, leaving = definition.terms, self.values[definition.variables]
        values = self.values.copy()
        values[definition.variables] = 0
        if terms.nnz and leaving.any():
            sums, sizes = values + leaving @ terms, np.abs(values) + np.abs(leaving) @ abs(terms)
            values = np.where(cancelled(sums, sizes), 0.0, sums)
        self.values, self.offset = values, self.offset + dot(leaving, definition.constant)
        self._steps.append(definition)
        self._signs.append(self.signs.astype(np.int8))

    def note(self, pivots: Pivots, variables: Ints, scale: Floats) -> None:
        """Their constant becomes the variables' present costs, times the scale."""
        self.pivots.append(replace(pivots, constant=self.values[variables] * scale))
        self._steps.append((pivots, variables, scale))

    def replayed(self, model: LinearModel) -> Costs | None:
        """The same steps from this model's costs, unless some reduction would see other signs."""
        costs = Costs(model)
        for step in self._steps:
            if isinstance(step, Definition):
                costs.substitute(step)
            else:
                costs.note(*step)
        return costs if all(map(np.array_equal, costs._signs, self._signs)) else None
