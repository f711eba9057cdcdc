"""Complemented mixed-integer rounding cuts (Marchand and Wolsey), on single rows."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats, dot
from ..model.linear import LinearModel
from ..model.tolerances import HUGE
from .inequality import Inequality

_MOST_DIVISORS = 6  # weights of integers that are between their bounds; their halves are tried too
_LEAST_FRACTION = 0.03  # of the divided side; errors grow with its inverse


class Rounding:
    def __init__(self, model: LinearModel) -> None:
        """Note the variable upper bounds: the rows that say x <= capacity * y of an integer y."""
        self._model = model
        rows, matrix, side = model.one_sided(np.flatnonzero(np.diff(model.matrix.indptr) == 2))
        variables, weights = matrix.indices.reshape(-1, 2), matrix.data.reshape(-1, 2)
        order = np.argsort(-weights, axis=1)
        (amount, switch), (up, down) = (
            np.take_along_axis(both, order, axis=1).T for both in (variables, weights)
        )
        fits = (side == 0) & (up > 0) & (down < 0) & ~model.integer[amount] & model.integer[switch]
        self._switch, self._capacity = np.full(model.size, -1), np.zeros(model.size)
        self._switch[amount[fits]], self._capacity[amount[fits]] = switch[fits], -(down / up)[fits]
        self._leak = np.zeros(model.size)  # what the checker lets x exceed that by
        self._leak[amount[fits]] = (model.widest_tolerance[rows] / up)[fits]

    def cut(self, row: Inequality, x: Floats) -> Inequality | None:
        """The row is divided by one of its weights and rounded. For that, each variable is measured
        from its nearest bound, which may be a variable one."""
        model, (variables, weights, side) = self._model, row
        switch, capacity = self._switch[variables], self._capacity[variables]
        plain = np.minimum(
            x[variables] - model.lower[variables], model.upper[variables] - x[variables]
        )
        gated = (switch >= 0) & (capacity * x[switch] - x[variables] <= plain)
        # A gated x is capacity * y + leak - spare, with a spare that is not negative.
        amounts, switch, capacity, spare = (
            a[gated] for a in (variables, switch, capacity, -weights)
        )
        side += dot(spare, self._leak[amounts])
        variables, place = np.unique(np.append(variables[~gated], switch), return_inverse=True)
        weights = np.bincount(place, np.append(weights[~gated], -spare * capacity))
        lower, upper, values = model.lower[variables], model.upper[variables], x[variables]
        sign = np.where(upper - values < values - lower, -1.0, 1.0)
        origin, whole = np.where(sign > 0, lower, upper), model.integer[variables]
        if not np.abs(origin).max(initial=0) < HUGE:
            return None
        side, weights, distance = (
            side - dot(weights, origin),
            sign * weights,
            sign * (values - origin),
        )
        divisors = np.unique(np.abs(weights[whole & (distance > 1e-4) & (weights != 0)]))
        divisors = divisors[::-1][:_MOST_DIVISORS]
        cuts = []
        for divisor in np.append(divisors, divisors / 2).tolist():
            if not _LEAST_FRACTION < (fraction := side / divisor % 1) < 1 - _LEAST_FRACTION:
                continue
            scaled, stretch = weights / divisor, 1 / (1 - fraction)
            rounded = np.floor(scaled) + stretch * np.maximum(scaled % 1 - fraction, 0)
            rounded = sign * np.where(whole, rounded, stretch * np.minimum(scaled, 0))
            on_spare = stretch * np.minimum(spare / divisor, 0)
            limit = side // divisor + dot(rounded, origin) - dot(on_spare, self._leak[amounts])
            rounded += np.bincount(place[(~gated).sum() :], on_spare * capacity, len(variables))
            cuts.append(
                Inequality(np.append(variables, amounts), np.append(rounded, -on_spare), limit)
            )
        return max(cuts, key=lambda cut: cut.efficacy(x), default=None)
