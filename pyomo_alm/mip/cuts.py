"""Gomory's mixed-integer cuts, made as mixed-integer roundings of sums of the original rows.

The tableau only suggests the multipliers, so its errors cannot make a cut false (Cook, Dash,
Fukasawa and Goycoolea). A cut has a tolerance as a row has, within which every point that the
checker accepts obeys it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats
from ..model.linear import LinearModel
from ..model.tolerances import HUGE, ROUNDING
from .basis import ORDER, Lp

_MOST_TRIED = 60  # rows of the tableau in one round, the most fractional first
_MOST_TAKEN = 20  # cuts from one round
_LEAST_FRACTION = 0.02  # of a sum's side; the errors grow with its inverse
_LEAST_ENTRY = 1e-4  # beside a cut's largest; smaller ones go into its side
_MOST_TOLERANCE = 2e-5  # of a cut whose largest entry is 1, since bounds lose that much
_LEAST_EFFICACY = 1e-2  # the distance by which a cut must separate the LP's point
_SHORT_CUT = 12  # entries that any cut may have; longer ones slow each pivot down,
_DENSITY = 0.03  # so beyond that only this share of the columns


def gomory_cuts(
    model: LinearModel, lp: Lp, bounds: tuple[Floats, Floats], row_step: Floats
) -> LinearModel:
    """The model with cuts for its rows, which are valid within these bounds of all variables.

    A row's activity is a multiple of its `row_step`, unless that is zero.
    """
    size, order = model.size, lp.counts[ORDER]
    columns, tight = lp.columns[:order], lp.rows[:order].astype(int)
    part = np.abs(lp.value[columns] - np.rint(lp.value[columns])) * model.integer[columns]
    tried = np.argsort(-part, kind="stable")[: min(_MOST_TRIED, (part > _LEAST_FRACTION).sum())]
    multipliers = lp.inverse[:order, tried].T
    multipliers[np.abs(multipliers) < 1e-9] = 0.0
    rows = model.matrix[tight - size]
    # Each line is an equation with a side of zero, over the columns and the tight logicals.
    variables = np.append(np.arange(size), tight)
    step = np.append(model.integer, row_step[tight - size])
    sums = np.hstack([multipliers @ rows, -multipliers])
    terms = np.hstack([np.abs(multipliers) @ abs(rows), np.abs(multipliers)])
    sums[np.abs(sums) <= ROUNDING * terms] = 0.0
    lower, upper, value = bounds[0][variables], bounds[1][variables], lp.value[variables]
    reach = np.maximum(np.abs(lower), np.abs(upper)).clip(None, HUGE)
    error = 4 * ROUNDING * (terms * reach).sum(axis=1)
    error += (np.abs(sums) * lp.tolerance[variables]).sum(axis=1)
    # Measure each variable from its nearer bound.
    sign = np.where(upper - value < value - lower, -1.0, 1.0)
    origin = np.where(sign > 0, lower, upper)
    usable = ~(sums[:, np.abs(origin) > HUGE] != 0).any(axis=1)
    origin[np.abs(origin) > HUGE] = 0.0
    unit = np.where(step > 0, step, 1.0)
    whole = (step > 0) & (origin / unit == np.rint(origin / unit))
    entries, side = sums * (sign * unit), -(sums * origin).sum(axis=1)
    fraction = (side - np.floor(side)).clip(None, 1 - 1e-9)[:, None]
    usable &= np.minimum(fraction, 1 - fraction)[:, 0] > _LEAST_FRACTION
    rounded = np.floor(entries) + (entries - np.floor(entries) - fraction).clip(0) / (1 - fraction)
    rounded = np.where(whole, rounded, entries.clip(None, 0) / (1 - fraction)) * (sign / unit)
    side = np.floor(side) + (rounded * origin).sum(axis=1)
    cuts = rounded[:, :size] + rounded[:, size:] @ rows
    tolerance = 3 * error / (1 - fraction[:, 0])
    return _best(model, lp.value[:size], cuts[usable], side[usable], tolerance[usable])


def _best(
    model: LinearModel, x: Floats, cuts: Floats, side: Floats, tolerance: Floats
) -> LinearModel:
    """Of the rows `cuts @ x <= side`, the deepest that are short and well scaled."""
    largest = np.abs(cuts).max(axis=1, initial=1e-9)
    cuts, side, tolerance = cuts / largest[:, None], side / largest, tolerance / largest
    small = (np.abs(cuts) < _LEAST_ENTRY) & (cuts != 0)
    ends = np.where(small, np.where(cuts > 0, model.lower, model.upper), 0.0)
    side = side - (cuts * ends).sum(axis=1)
    cuts[small] = 0.0
    efficacy = ((cuts * x).sum(axis=1) - side) / np.sqrt((cuts**2).sum(axis=1) + 1e-9)
    short = np.count_nonzero(cuts, axis=1) <= max(_SHORT_CUT, _DENSITY * model.size)
    good = short & (efficacy > _LEAST_EFFICACY) & (tolerance < _MOST_TOLERANCE)
    taken = np.flatnonzero(good)[np.argsort(-efficacy[good], kind="stable")[:_MOST_TAKEN]]
    return replace(
        model,
        matrix=sparse.csr_array(cuts[taken]),
        row_lower=np.full(len(taken), -np.inf),
        row_upper=side[taken],
        inherited_tolerance=tolerance[taken],
    )
