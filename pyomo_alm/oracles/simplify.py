"""Clear away what would hide a block's shape: bounds written as rows, fixed parts, idle rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..compiled import Flags, Floats, Ints
from ..model import LinearModel, entry_rows

_SLACK = 1e-9
_ROUNDS = 30


@dataclass(eq=False)
class Simplified:
    """An equivalent model over the variables `free` and the rows `rows` of the original."""

    model: LinearModel
    free: Ints
    rows: Ints
    fixed: Floats  # the whole point, with zero for the free variables

    def expand(self, values: Floats) -> Floats:
        point = self.fixed.copy()
        point[self.free] = values
        return point


def plain_rows(model: LinearModel) -> Flags:
    """The rows that give `simplify` nothing to do; asked of a whole model, it saves many calls."""
    least, most = model.activity_range()
    margin = _SLACK * model.row_size
    roomy = (least < model.row_upper - margin) & (most > model.row_lower + margin)
    return roomy & _needed(model, least, most)


def _needed(model: LinearModel, least: Floats, most: Floats) -> Flags:
    """The rows that can bind, and are more than a bound on one variable."""
    margin = _SLACK * model.row_size
    binds = (least < model.row_lower - margin) | (most > model.row_upper + margin)
    return np.asarray(binds & (np.diff(model.matrix.indptr) > 1))


def simplify(block: LinearModel, plain: bool = False) -> Simplified | None:
    """None if the block looks infeasible; the proof of that is left to HiGHS."""
    state = Simplified(block, np.arange(block.size), np.arange(block.height), np.zeros(block.size))
    for _ in range(0 if plain else _ROUNDS):
        model = state.model
        least, most = model.activity_range()
        lower, upper = _implied_bounds(model, least, most)
        margin = _SLACK * model.row_size
        beyond = (least > model.row_upper + margin) | (most < model.row_lower - margin)
        if beyond.any() or (lower > upper).any():
            return None
        kept = np.flatnonzero(_needed(model, least, most))
        settled = lower == upper
        if len(kept) == model.height and not settled.any():
            break
        model = replace(model, lower=lower, upper=upper).with_rows(kept)
        state.fixed[state.free[settled]] = lower[settled]
        if settled.any():
            model = model.with_only(np.flatnonzero(~settled), np.where(settled, lower, 0.0))
        state = Simplified(model, state.free[~settled], state.rows[kept], state.fixed)
    return state


def _implied_bounds(model: LinearModel, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Bounds from rows with one variable, and from rows that hold only at one extreme."""
    matrix = model.matrix
    lower, upper = model.lower.copy(), model.upper.copy()
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)
    variables, weights = matrix.indices[matrix.indptr[single]], matrix.data[matrix.indptr[single]]
    ends = model.row_lower[single] / weights, model.row_upper[single] / weights
    np.maximum.at(lower, variables, np.where(weights > 0, *ends))
    np.minimum.at(upper, variables, np.where(weights > 0, *ends[::-1]))
    pull = (most == model.row_lower).astype(int) - (least == model.row_upper)
    if pull.any():
        direction = pull[entry_rows(matrix)] * matrix.data
        up, down = matrix.indices[direction > 0], matrix.indices[direction < 0]
        lower[up] = np.maximum(lower[up], model.upper[up])
        upper[down] = np.minimum(upper[down], model.lower[down])
    return (
        np.where(model.integer, np.ceil(lower - _SLACK), lower) + 0.0,
        np.where(model.integer, np.floor(upper + _SLACK), upper),
    )
