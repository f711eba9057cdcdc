"""Extended cover cuts (Balas; Crowder, Johnson and Padberg)."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats, dot
from ..model.linear import LinearModel
from .inequality import Inequality


def cover_cut(model: LinearModel, row: Inequality, x: Floats) -> Inequality | None:
    """Of binaries that overfill the row together, at least one stays out; and one that is as heavy
    as any of them is no help. A binary with a negative weight counts when it is off."""
    binary = model.binary[row.variables] & (model.upper > model.lower)[row.variables]
    lightest = np.where(row.weights > 0, model.lower[row.variables], model.upper[row.variables])
    room = row.side - dot(row.weights, lightest)
    variables, signs = row.variables[binary], np.sign(row.weights[binary])
    weights, taken = (
        np.abs(row.weights[binary]),
        np.where(signs > 0, x[variables], 1 - x[variables]),
    )
    if not 0 <= room < weights.sum():
        return None
    order = np.argsort((1 - taken) / weights, kind="stable")
    cover = order[: np.searchsorted(np.cumsum(weights[order]), room, "right") + 1]
    member, excess = np.zeros(len(weights), dtype=bool), weights[cover].sum() - room
    if not excess > 1e-9 * room:
        return None
    for at in cover[np.argsort(taken[cover], kind="stable")].tolist():
        member[at] = weights[at] >= excess - 1e-9 * room  # or the others are a cover without it
        excess -= 0 if member[at] else weights[at]
    if not member.any():
        return None
    count, member = member.sum(), member | (weights >= weights[member].max())
    return Inequality(variables[member], signs[member], count - 1.0 - (signs[member] < 0).sum())
