"""Activity-based bound propagation (Savelsbergh): what rows imply for their variables' bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiling.decorators import Floats
from .linear import LinearModel, entry_rows, reduce_rows
from .tolerances import EPSILON, FEASIBILITY, HUGE

_PROPAGATION_WORK = 2e7  # matrix entries that all rounds together may visit
_LEAST_ROUNDS = 3  # but there are so many in any case,
_MOST_ROUNDS = 200  # and no more than so many
_SETTLED = 0.05  # the relative change of the bounds below which no further round is made


def entry_bounds(
    model: LinearModel, lower: Floats, upper: Floats, tolerant: bool
) -> tuple[Floats, Floats]:
    """For each entry: the bounds on its variable that its row implies, given these bounds on the
    others. `tolerant` ones hold for every point that the checker accepts."""
    matrix, rows = model.matrix, entry_rows(model.matrix)
    weights, rising = matrix.data, matrix.data > 0
    ends = weights * lower[matrix.indices], weights * upper[matrix.indices]
    limits = []
    for side, terms, sign in (
        (model.row_lower, np.maximum(*ends), -1),
        (model.row_upper, np.minimum(*ends), 1),
    ):
        infinite = ~np.isfinite(terms)
        terms[infinite] = 0
        room = side - reduce_rows(np.add, matrix, terms)
        if tolerant:
            error = 4 * EPSILON * (reduce_rows(np.add, matrix, np.abs(terms)) + np.abs(side))
            room += sign * (2 * model.row_tolerance + error)
        room = room[rows] + terms
        if infinite.any():
            room[reduce_rows(np.add, matrix, 1 * infinite)[rows] > infinite] = sign * np.inf
        limits.append(room / weights)
    return np.where(rising, *limits), np.where(rising, *limits[::-1])


def propagated(
    model: LinearModel, lower: Floats, upper: Floats, tolerant: bool = True
) -> tuple[Floats, Floats]:
    """One round, over all rows at once."""
    least, most = entry_bounds(model, lower, upper, tolerant)
    return _tightest(model, model.matrix.indices, (lower, upper), (least, most))


def implied_bounds(model: LinearModel, most_rounds: int = _MOST_ROUNDS) -> tuple[Floats, Floats]:
    """Rounds until little changes. Every point that the checker accepts obeys the result."""
    lower, upper = model.lower, model.upper
    rounds = np.clip(_PROPAGATION_WORK / (model.matrix.nnz + 1), _LEAST_ROUNDS, _MOST_ROUNDS)
    for _ in range(min(int(rounds), most_rounds)):
        before = lower, upper
        lower, upper = propagated(model, lower, upper)
        settled = all(map(np.allclose, (lower, upper), before, (_SETTLED, _SETTLED)))
        if settled or (lower > upper).any():
            break
    return lower, upper


def stated_bounds(model: LinearModel) -> tuple[Floats, Floats]:
    """Bounds from singleton rows, and from forcing rows, which hold only at one extreme. Unlike
    propagated ones, they are the model's own numbers."""
    matrix, (least, most) = model.matrix, model.activity_range()
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)
    variables, weights = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    whole = model.integer[variables]
    slack = model.widest_tolerance[single] * whole if whole.any() else 0.0
    ends = (model.row_lower[single] - slack) / weights, (model.row_upper[single] + slack) / weights
    limits = np.where(weights > 0, *ends), np.where(weights > 0, *ends[::-1])
    lower, upper = _tightest(model, variables, (model.lower, model.upper), limits)
    pull = (most == model.row_lower).astype(int) - (least == model.row_upper)
    if pull.any():
        # Within the row's tolerance, or the rounding of huge terms, a variable could still move.
        firm = (model.row_least > model.row_tolerance) & (model.row_side < HUGE * model.row_least)
        direction = (pull * firm)[entry_rows(matrix)] * matrix.data
        up, down = matrix.indices[direction > 0], matrix.indices[direction < 0]
        lower[up] = np.maximum(lower[up], model.upper[up])
        upper[down] = np.minimum(upper[down], model.lower[down])
    crossed = ~model.integer & (lower > upper) & (lower <= upper + FEASIBILITY / 1e3)  # by rounding
    lower[crossed] = upper[crossed] = np.clip(upper, model.lower, model.upper)[crossed]
    return lower, upper


def _tightest(
    model: LinearModel, variables: Any, bounds: tuple[Floats, Floats], limits: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The bounds, with a pair of limits for each of the `variables`, which may repeat."""
    lower, upper = bounds[0].copy(), bounds[1].copy()
    np.maximum.at(lower, variables, limits[0])
    np.minimum.at(upper, variables, limits[1])
    return (
        np.where(model.integer, np.ceil(lower), lower) + 0.0,
        np.where(model.integer, np.floor(upper), upper),
    )
