"""Complement binaries, so that one stands for what is rare: an assignment, an arc, an open site.

Kernels and heuristics count on that. A model that is written so is left as it is.
"""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..model.linear import LinearModel, entry_rows, reduce_rows
from .reduction import Reduction

_LEAST_ODDS = 2.0  # of zeros to ones in a row, from which on it has a say,
_LEAST_ODDS_IF_LOOSE = 8.0  # or these, if it only asks that not all be zero
_CONVINCING_ODDS = 4.0  # of all rows together, at which a variable is complemented


def complement_binaries(work: Reduction) -> None:
    for wanted in (_mostly_ones, _closing_switches):
        model = work.model
        variables = np.flatnonzero(wanted(model) & model.binary & work.kept & ~work.frozen)
        if len(variables):
            work.transform(variables, np.ones(len(variables)), -np.ones(len(variables)))


def _mostly_ones(model: LinearModel) -> Flags:
    """A row whose side is near one end of its range wants most variables at that end. Each row
    votes with the logarithm of those odds."""
    matrix, sizes, (least, most) = model.matrix, model.sizes.data, model.activity_range()
    lower, upper = model.row_lower, model.row_upper
    with np.errstate(all="ignore"):
        side = np.where(
            np.isinf(lower), upper, np.where(np.isinf(upper), lower, (lower + upper) / 2)
        )
        low = side - least < most - side
        room = np.where(low, side - least, most - side)
        odds = (most - least - room) / room
    loose = np.isinf(np.where(low, upper, lower))
    votes = np.isfinite(odds) & (odds >= np.where(loose, _LEAST_ODDS_IF_LOOSE, _LEAST_ODDS))
    votes &= model.sizes @ ~model.binary == 0
    # A side that is no further from zero than from that end is as it should be.
    strained = votes & (np.abs(side) > room * (1 - 1e-9)) & (np.where(low, least, most) != 0)
    if not strained.any():
        return np.zeros(model.size, dtype=bool)
    rows = entry_rows(matrix)
    # A coefficient that alone makes up the room is a switch's, which is best at a side of zero.
    largest = sizes == model.row_size[rows]
    switch = largest & (reduce_rows(np.add, matrix, 1 * largest) == 1)[rows] & (sizes == room[rows])
    at_one = (matrix.data > 0) != low[rows]
    wish = np.where(strained[rows] & (at_one != switch), 1.0, -1.0)
    weight: Floats = np.log(np.where(votes, odds, 1.0))
    tally = np.bincount(matrix.indices, wish * weight[rows], model.size)
    return np.asarray(tally >= np.log(_CONVINCING_ODDS))


def _closing_switches(model: LinearModel) -> Flags:
    """The binaries that switch off all their rows, as `closed` does in x + closed <= 1. Their
    complements switch them on, at a side of zero. Rows that only count them do not matter."""
    matrix, lengths = model.matrix, np.diff(model.matrix.indptr)
    one_sided = np.isinf(model.row_lower) != np.isinf(model.row_upper)
    side = np.where(np.isinf(model.row_upper), model.row_lower, model.row_upper)
    towards = np.repeat(np.where(np.isinf(model.row_upper), -1, 1) * one_sided, lengths)
    closes = (matrix.data == np.repeat(side, lengths)) & (towards * matrix.data > 0)
    closing = np.bincount(matrix.indices[closes], minlength=model.size)
    switches = model.binary & (closing > 0) & (model.cost <= 0)
    # The binaries that they switch are in the same rows, but in equations or covers too.
    held = np.bincount(matrix.indices[~closes], minlength=model.size)
    switches &= held <= closing // 2 + (closing == 1) * (model.cost < 0)
    if not switches.any():
        return switches
    mixed = reduce_rows(np.minimum, matrix, matrix.data) < 0
    mixed &= reduce_rows(np.maximum, matrix, matrix.data) > 0
    switches[matrix.indices[np.repeat(mixed & ~one_sided, lengths)]] = False  # arcs of a flow
    alone = reduce_rows(np.add, matrix, 1 * (closes & switches[matrix.indices])) == 1
    mine = np.bincount(matrix.indices[closes & np.repeat(alone, lengths)], minlength=model.size)
    return np.asarray(switches & (mine == closing))
