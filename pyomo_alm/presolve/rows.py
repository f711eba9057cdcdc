"""Give each row one form, whatever its unit and sign, and join those that are parallel."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Floats, Ints
from ..model.linear import LinearModel, entry_rows, reduce_rows
from .reduction import LINKING, Contradiction, Reduction

_LARGEST_WHOLE = 1e6  # no row is scaled to larger whole numbers
_NEARLY_WHOLE = 1e-12  # the relative error that a coefficient may have from its unit
_REMAINDER = 1e-8  # of a row's largest coefficient: Euclid's algorithm takes less for zero
_DIGITS = 13  # that are kept of a scaled number, so that equal rows come out equal


def scale_rows(work: Reduction) -> None:
    """To coprime whole numbers; but continuous variables get a coefficient of one if they can."""
    model, lengths = work.model, work.row_lengths
    open_rows = (lengths > 0) & ~work.frozen_rows
    unit, whole = _units(model, open_rows)
    rescaled = bool((unit != 1).any())
    if rescaled:
        quotients = model.matrix.data / np.repeat(unit, lengths)
        entries = np.where(np.repeat(whole, lengths), np.rint(quotients), quotients)
        inexact = np.repeat(open_rows & ~whole, lengths)
        entries[inexact] = _short(entries[inexact])
        work.scale_rows(1 / unit, entries)
    _round_sides(work, open_rows & rescaled, open_rows & whole & ~work.rows_with(~model.integer))


def orient_rows(work: Reduction) -> None:
    """Most coefficients become positive. Where that does not decide, the row gets an upper side."""
    model, lengths = work.model, work.row_lengths
    matrix = model.matrix
    balance = reduce_rows(np.add, matrix, np.sign(matrix.data))
    sides = 1 * np.isfinite(model.row_upper) - np.isfinite(model.row_lower)
    sign = np.where(np.where(balance != 0, balance, sides) < 0, -1.0, 1.0)
    sign[work.frozen_rows] = 1
    if (sign < 0).any():
        work.scale_rows(sign, matrix.data * np.repeat(sign, lengths))


def _units(model: LinearModel, rows: Flags) -> tuple[Floats, Flags]:
    """What to divide each row by, and whether that makes it whole."""
    matrix, sizes = model.matrix, model.sizes.data
    unit = np.ones(model.row_count)
    whole = reduce_rows(np.minimum, matrix, sizes == np.rint(sizes), True)
    undecided = rows & ~(whole & (model.row_least == 1))
    continuous = ~model.integer[matrix.indices]
    if continuous.any():
        most = reduce_rows(np.maximum, matrix, sizes * continuous)
        least = reduce_rows(np.minimum, matrix, np.where(continuous, sizes, np.inf))
        alike, has_one = (
            rows & (least == most),
            reduce_rows(np.maximum, matrix, continuous & (sizes == 1)),
        )
        unit[alike] = most[alike]
        whole &= unit == 1
        undecided &= ~alike & ~has_one
    if len(chosen := np.flatnonzero(undecided)):
        divisors = _common_divisors(model.sizes[chosen])
        unit[chosen], whole[chosen] = np.where(divisors > 0, divisors, 1.0), divisors > 0
    return unit, whole


def _common_divisors(sizes: Any) -> Floats:
    """Euclid's algorithm on each row's real numbers. Zero where it finds no divisor."""
    largest = reduce_rows(np.maximum, sizes, sizes.data)
    divisor = reduce_rows(np.minimum, sizes, sizes.data)
    rows = np.arange(len(divisor))
    while len(rows := rows[largest[rows] <= _LARGEST_WHOLE * divisor[rows]]):
        part = sizes[rows]
        at = rows[entry_rows(part)]
        left = np.abs(part.data - divisor[at] * np.rint(part.data / divisor[at]))
        left[left < _REMAINDER * largest[at]] = np.inf
        least = reduce_rows(np.minimum, part, left)
        rows = rows[np.isfinite(least)]
        divisor[rows] = least[np.isfinite(least)]
    divisor = _short(largest / np.rint(largest / divisor))
    multiples = sizes.data / divisor[entry_rows(sizes)]
    exact = np.abs(multiples - np.rint(multiples)) <= _NEARLY_WHOLE * multiples
    found = reduce_rows(np.minimum, sizes, exact) & (largest <= _LARGEST_WHOLE * divisor)
    return np.where(found, divisor, 0.0)


def _short(values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.abs(values))))
        short = np.rint(values * scale) / scale
    return np.where(np.isfinite(short), short, values)


def _round_sides(work: Reduction, scaled: Flags, whole: Flags) -> None:
    model = work.model
    lower, upper = model.row_lower.copy(), model.row_upper.copy()
    lower[scaled], upper[scaled] = _short(lower[scaled]), _short(upper[scaled])
    allowed = model.row_tolerance[whole]
    lower[whole] = np.ceil(lower[whole] - allowed) + 0.0
    upper[whole] = np.floor(upper[whole] + allowed)
    if (lower > upper)[whole].any():
        raise Contradiction
    if (lower != model.row_lower).any() or (upper != model.row_upper).any():
        work.change(row_lower=lower, row_upper=upper)


def join_parallel_rows(work: Reduction) -> None:
    """The first of them takes the tightest sides, and links if any of them does."""
    rows, leaders, ratio = _parallel_rows(work)
    if not len(rows):
        return
    model = work.model
    sides = np.array([model.row_lower, model.row_upper])
    theirs = np.where(ratio < 0, sides[::-1, rows], sides[:, rows]) * ratio + 0.0
    for side, tightest in enumerate((np.maximum, np.minimum)):
        before = sides[side, leaders]
        tightest.at(sides[side], leaders, theirs[side])
        gives = (theirs[side] == sides[side, leaders]) & (theirs[side] != before)
        work.take_side(side, leaders[gives], rows[gives], ratio[gives])
    lower, upper = sides
    if (lower > upper + model.row_tolerance).any():
        raise Contradiction
    meet = (upper - lower <= _NEARLY_WHOLE * np.abs(upper)) & np.isfinite(upper)
    work.change(row_lower=np.where(meet, upper, lower), row_upper=upper)
    work.row_owner[leaders[work.row_owner[rows] == LINKING]] = LINKING
    work.drop_rows(np.bincount(rows, minlength=model.row_count) > 0)


def _parallel_rows(work: Reduction) -> tuple[Ints, Ints, Floats]:
    """Rows, the first row that is parallel to each, and the ratio of that one to it."""
    model, lengths = work.model, work.row_lengths
    matrix = model.matrix
    candidates = np.flatnonzero((lengths > 1) & ~work.frozen_rows)
    first = np.append(matrix.data, 1.0)[matrix.indptr[:-1]]
    weights = np.random.default_rng(0).uniform(1, 2, model.size)
    keys = (matrix @ weights / first)[candidates]
    order = np.argsort(keys)
    keys, candidates = keys[order], candidates[order]
    starts = np.append(True, np.diff(keys) > _NEARLY_WHOLE * np.abs(keys[1:]))[: len(keys)]
    if starts.all():
        return candidates[:0], candidates[:0], keys[:0]
    leaders = np.minimum.reduceat(candidates, np.flatnonzero(starts))[np.cumsum(starts) - 1]
    alike = (leaders != candidates) & (lengths[leaders] == lengths[candidates])
    rows, leaders = candidates[alike], leaders[alike]
    ratio, ours, theirs = first[leaders] / first[rows], matrix[rows], matrix[leaders]
    error = np.abs(ours.data * ratio[entry_rows(ours)] - theirs.data)
    same = (ours.indices == theirs.indices) & (error <= _NEARLY_WHOLE * np.abs(theirs.data))
    parallel = reduce_rows(np.minimum, ours, same)
    return rows[parallel], leaders[parallel], ratio[parallel]
