"""The point around which neighbourhoods lie, and what else they go by."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel
from ...structure.decomposed import Decomposed

_SEEDS = 20  # variables of a violated row, besides those in use


@dataclass(eq=False)
class Guide:
    """What the run knows. Its points are those of the model without copies."""

    fractional: Floats | None
    multipliers: Floats
    reduced_costs: Floats | None
    others: list[Floats]  # other good solutions
    fixable: Flags | None
    gap: float  # infinite without a solution


@dataclass(eq=False)
class Centre:
    problem: Decomposed
    guide: Guide
    x: Floats
    random: np.random.Generator
    violated_row: int | None = None  # the one to be mended

    @property
    def model(self) -> LinearModel:
        return self.problem.uncopied

    @property
    def relaxed(self) -> Floats:
        return self.x if self.guide.fractional is None else self.guide.fractional

    def noise(self) -> Floats:
        return self.random.random(self.model.size)

    @cached_property
    def doubt(self) -> Floats:
        """How far each integer is from the relaxation, up to one."""
        return np.asarray(np.minimum(np.abs(self.relaxed - self.x), 1) * self.model.integer)

    @cached_property
    def seeds(self) -> Ints:
        """Where a local neighbourhood begins: in the violated row, or else at a variable that is
        drawn by what it adds to the cost, by its doubt, or by chance."""
        model, x, random = self.model, self.x, self.random
        if self.violated_row is not None:
            first, end = model.matrix.indptr[self.violated_row : self.violated_row + 2]
            members = random.permutation(model.matrix.indices[first:end]).astype(np.int64)
            return np.append(members[x[members] != 0], members[:_SEEDS])
        odds, draw = np.zeros(model.size), random.random()
        if draw < 0.45:
            cheapest = np.where(model.cost > 0, model.lower, model.upper)
            odds = np.abs(model.cost * np.where(np.isfinite(cheapest), x - cheapest, x))
        elif draw < 0.8:
            odds = self.doubt**2
        total = np.cumsum(odds if odds.any() else 1.0 + 9 * (x != 0))
        return np.searchsorted(total, random.random(1) * total[-1], "right")
