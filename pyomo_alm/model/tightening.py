"""Coefficient tightening of big-Ms, and the removal of rounding residue.

Both improve a model's numerics without changing its solutions.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags, Floats
from ..errors import ModelError
from .linear import LinearModel, Source, entry_rows, reduce_rows, with_entries
from .propagation import implied_bounds
from .tolerances import FEASIBILITY, INFINITE, looks_like_residue, residue

_LEAST_SHRINK_FACTOR = 16  # a smaller one gains nothing, and would only disguise the user's row
_HASTY_ROUNDS = 3  # of propagation, for one of many sub-MIPs


def conditioned(source: Source, trusted_rows: Flags | None = None) -> Source:
    """The model as the solver takes it. Any of the `trusted_rows` may serve as a bound."""
    model = _without_residue(source.model)
    error = np.zeros(model.row_count) if source.side_error is None else source.side_error.copy()
    if model.big_m.any():
        bounds = model.lower, model.upper
        if trusted_rows is not None:
            single = np.flatnonzero(trusted_rows & (np.diff(model.matrix.indptr) == 1))
            bounds = implied_bounds(model.with_rows(single))
        model, shrunk = _with_smaller_big_m(model, *bounds, error)
        switched = reduce_rows(np.maximum, model.matrix, model.big_m) & ~shrunk
        if (lost := switched & (np.abs(error) > model.row_tolerance)).any():
            row = int(lost.argmax())
            raise ModelError(
                f"row {source.rows[row]} has a big-M of {model.row_size[row]:g}, beside which its "
                "constant is lost in rounding: bound its variables, or use a smaller M"
            )
    model = model.with_infinite_sides()
    if (vast := model.row_side >= INFINITE).any():
        row = int(vast.argmax())
        raise ModelError(
            f"row {source.rows[row]} has a big-M of {model.row_size[row]:g}, and a side too large "
            "to tell from infinity: bound its variables, or use a smaller M"
        )
    return replace(source, model=model, side_error=None)


def _without_residue(model: LinearModel) -> LinearModel:
    matrix = model.matrix
    reach = np.maximum(model.reach, 1)
    costless = (model.cost != 0) & looks_like_residue(model.cost * reach)
    if costless.any() and np.abs(model.cost).max() > FEASIBILITY:
        model = replace(model, cost=np.where(costless, 0.0, model.cost))
    if model.row_least.min(initial=1) > FEASIBILITY:
        return model
    noise = residue(matrix.data, reach[matrix.indices], model.row_side[entry_rows(matrix)])
    matrix = with_entries(matrix, np.where(noise, 0.0, matrix.data)).copy()
    matrix.eliminate_zeros()
    return replace(model, matrix=matrix)


def _with_smaller_big_m(
    model: LinearModel, lower: Floats, upper: Floats, side_error: Floats | float = 0.0
) -> tuple[LinearModel, Flags]:
    """Cut each M down to what switches its row off within these bounds. Also say in which rows."""
    matrix, rows, columns = model.matrix, entry_rows(model.matrix), model.matrix.indices
    sign = np.where(np.isfinite(model.row_upper), 1.0, -1.0)
    one_sided = np.isfinite(model.row_upper) != np.isfinite(model.row_lower)
    side = np.where(one_sided, np.where(sign > 0, model.row_upper, -model.row_lower), 0.0)
    weights = matrix.data * sign[rows]
    counts_up = (weights < 0) & (model.lower[columns] == 0)
    switch = model.big_m & one_sided[rows] & (model.binary[columns] | counts_up)
    raising = switch & (weights > 0)

    def summed(terms: Floats) -> Floats:
        return reduce_rows(np.add, matrix, terms)

    # The side when no switch relaxes the row, apart from the other terms, which M would swallow.
    enforced = side - summed(weights * raising) + sign * side_error
    others = np.where(switch, 0.0, weights * np.where(weights > 0, upper[columns], lower[columns]))
    with np.errstate(invalid="ignore"):
        needed = summed(others) - enforced + FEASIBILITY * summed(np.abs(others))
        # A power of two is exact, and does not depend on the order of the terms.
        smaller = np.exp2(np.ceil(np.log2(np.maximum(needed, model.row_least))))
    weakest = reduce_rows(np.minimum, matrix, np.where(switch, np.abs(weights), np.inf), np.inf)
    shrunk = np.isfinite(weakest) & (_LEAST_SHRINK_FACTOR * smaller < weakest)
    if not shrunk.any():
        return model, shrunk
    smaller = np.where(shrunk, smaller, 0.0)
    side = enforced + smaller * summed(raising * 1.0)
    entries = np.where(switch & shrunk[rows], np.copysign(smaller[rows], matrix.data), matrix.data)
    tighter = replace(
        model,
        matrix=with_entries(matrix, entries),
        row_lower=np.where(shrunk & (sign < 0), -side, model.row_lower),
        row_upper=np.where(shrunk & (sign > 0), side, model.row_upper),
    )
    return tighter, shrunk


def tightened(model: LinearModel, cutoff: float = np.inf, hasty: bool = False) -> LinearModel:
    """Shrink the big-Ms by what all rows imply together. Points no dearer than the cutoff stay."""
    if not model.big_m.any():
        return model
    bounded = model if cutoff == np.inf else _with_cutoff(model, cutoff)
    lower, upper = implied_bounds(bounded, _HASTY_ROUNDS) if hasty else implied_bounds(bounded)
    if (lower > upper).any():
        return model  # the proof of that is left to HiGHS
    tighter, shrunk = _with_smaller_big_m(model, lower, upper)
    relied_on = np.zeros(model.size, dtype=bool)
    relied_on[model.matrix.indices[shrunk[entry_rows(model.matrix)] & ~model.big_m]] = True
    lower, upper = np.where(relied_on, lower, model.lower), np.where(relied_on, upper, model.upper)
    return replace(tighter, lower=lower, upper=upper)


def _with_cutoff(model: LinearModel, cutoff: float) -> LinearModel:
    return replace(
        model,
        matrix=sparse.vstack([model.matrix, sparse.csr_array(model.cost[None, :])], format="csr"),
        row_lower=np.append(model.row_lower, -np.inf),
        row_upper=np.append(model.row_upper, cutoff - model.offset + FEASIBILITY * abs(cutoff)),
        inherited_tolerance=None,
    )
