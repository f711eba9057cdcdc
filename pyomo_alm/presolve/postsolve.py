"""Carry points and multipliers between the user's model and the presolved one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Floats, Floats2D, Ints, Ints2D
from ..model.linear import LinearModel


@dataclass(eq=False)
class Definition:
    """Each of the `variables` is `constant + terms @ x`, or as near to that as its bounds allow."""

    variables: Ints
    constant: Floats
    terms: Any
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf


@dataclass(eq=False)
class Pivots:
    """Equations that were used up. The multipliers that leave their variables without a reduced
    cost are `constant + terms @ multipliers`, in the user's rows."""

    rows: Ints
    constant: Floats
    terms: Any


@dataclass(eq=False)
class Postsolve:
    """The presolved model has some of the user's variables and rows."""

    original: LinearModel
    model: LinearModel
    variables: Ints
    rows: Ints
    shift: Floats  # by kept variable: the user's is this, plus `sign` times the presolved one
    sign: Floats
    definitions: list[Definition]
    pivots: list[Pivots]
    # By side, lower first, and by kept row: the user's row that the side is from, and the factor
    # by which that row was multiplied.
    origin: Ints2D
    factor: Floats2D

    def restored(self, point: Floats) -> Floats:
        """The user's point for a presolved one. It is still to be checked."""
        x = np.zeros(self.original.size)
        x[self.variables] = point
        for step in reversed(self.definitions):
            x[step.variables] = np.clip(step.constant + step.terms @ x, step.lower, step.upper)
        return self.original.snap(x)

    def reduced(self, x: Floats) -> Floats:
        """The presolved point for one of the user's. It is feasible if x is, and no dearer."""
        model, point = self.model, (x[self.variables] - self.shift) * self.sign
        # An implied integer may have any value between two that are feasible.
        between = model.integer & (np.abs(point - np.rint(point)) > 1e-6)
        cheaper = np.where(model.cost < 0, np.ceil(point), np.floor(point))
        return model.snap(np.where(between, cheaper, point))

    def at_lower_bounds(self, flags: Flags) -> Flags:
        """The user's variables that are at their lower bound if the flagged ones are at theirs."""
        value = self.shift + self.sign * self.model.lower
        result = np.zeros(self.original.size, dtype=bool)
        result[self.variables] = flags & (value == self.original.lower[self.variables])
        return result & self.original.integer

    def restored_multipliers(self, multipliers: Floats) -> Floats:
        """By the user's row, from those by presolved row."""
        side, rows = 1 * (multipliers > 0), np.arange(len(multipliers))
        result = np.zeros(self.original.row_count)
        result[self.origin[side, rows]] = multipliers * self.factor[side, rows]
        for step in reversed(self.pivots):
            result[step.rows] = step.constant + step.terms @ result
        return result

    def reduced_multipliers(self, multipliers: Floats) -> Floats:
        below, above = multipliers[self.origin] / self.factor
        return np.asarray(np.minimum(below, 0) + np.maximum(above, 0))
