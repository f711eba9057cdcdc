"""Complemented mixed-integer rounding cuts (Marchand and Wolsey), on single rows."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Flags, Floats, Ints, dot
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
        model, gated = self._model, self._is_gated(row.variables, x)
        # A gated x is capacity * y + leak - spare, with a spare that is not negative.
        amounts, spare = row.variables[gated], -row.weights[gated]
        capacity, leak = self._capacity[amounts], self._leak[amounts]
        listed = np.append(self._switch[amounts], row.variables[~gated])
        variables, place = np.unique(listed, return_inverse=True)
        weights = np.zeros(len(variables))
        np.add.at(weights, place, np.append(-spare * capacity, row.weights[~gated]))

        lower, upper, values = model.lower[variables], model.upper[variables], x[variables]
        sign = np.where(upper - values < values - lower, -1.0, 1.0)
        origin, whole = np.where(sign > 0, lower, upper), model.integer[variables]
        if not np.abs(origin).max(initial=0) < HUGE:
            return None
        side = row.side + dot(spare, leak) - dot(weights, origin)
        between = whole & (np.abs(values - origin) > 1e-4) & (weights != 0)
        divisors = np.unique(np.abs(weights[between]))[::-1][:_MOST_DIVISORS]

        cuts = []
        for divisor in np.append(divisors, divisors / 2).tolist():
            steps, fraction = divmod(side / divisor, 1)
            if not _LEAST_FRACTION < fraction < 1 - _LEAST_FRACTION:
                continue
            rounded = sign * _rounded(sign * weights / divisor, whole, fraction)
            on_spare = _rounded(spare / divisor, False, fraction)
            limit = steps + dot(rounded, origin) - dot(on_spare, leak)
            np.add.at(rounded, place[: len(amounts)], on_spare * capacity)
            terms = np.append(variables, amounts), np.append(rounded, -on_spare)
            cuts.append(Inequality(*terms, limit))
        return max(cuts, key=lambda cut: cut.efficacy(x), default=None)

    def _is_gated(self, variables: Ints, x: Floats) -> Flags:
        """Whether a variable upper bound is nearer than the plain bounds."""
        model, switch, values = self._model, self._switch[variables], x[variables]
        plain = np.minimum(values - model.lower[variables], model.upper[variables] - values)
        return np.asarray((switch >= 0) & (self._capacity[variables] * x[switch] - values <= plain))


def _rounded(weights: Floats, whole: Flags | bool, fraction: float) -> Floats:
    """Of variables that are not negative, in a row whose side has this fractional part."""
    down, rest = np.divmod(weights, 1)
    of_integers = down + np.maximum(rest - fraction, 0) / (1 - fraction)
    return np.where(whole, of_integers, np.minimum(weights, 0) / (1 - fraction))
