"""Move fixed variables into the sides of their rows, so that a solution stays one once it is fixed.

The checker lets a row be missed by the rounding error of all its terms. What is left of the row
without the fixed ones would be judged more strictly, by the checker and by HiGHS.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..compiling.decorators import Flags, Floats
from .linear import LinearModel, Source, reduce_rows
from .tolerances import EPSILON, FEASIBILITY

_NEGLIGIBLE = 1e-4  # of a row's tolerance: not even HiGHS's strictest setting notices so little
_LEEWAY = 1.125  # times the checker's tolerance; the excess covers the rounding of our own sums


def without_fixed(
    model: LinearModel, fixed: Flags, x: Floats, errors: Floats
) -> tuple[LinearModel, Floats, Floats]:
    """The model over the other variables, for which x has their present values or NaN.

    `errors` has what rounding took from the lower sides and from the upper ones. It is returned
    for the new sides, and then what the checker allows each of the given rows.
    """
    free, held = np.flatnonzero(~fixed), np.where(fixed, x, 0.0)
    sides, errors = _reduced_sides(model, held, errors)
    rest = replace(
        model.with_only(free, held),
        row_lower=sides[0],
        row_upper=sides[1],
        inherited_tolerance=None,
    )
    allowed = _allowance(model, fixed, x)
    has_fixed = reduce_rows(np.maximum, model.matrix, fixed[model.matrix.indices])
    return _within_reach(rest, x[free], _LEEWAY * allowed * has_fixed), errors, allowed


def _reduced_sides(model: LinearModel, held: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Summed exactly where it matters: a fixed big-M would swallow the row's constant."""
    matrix, errors = model.matrix, errors.copy()
    given = np.array([model.row_lower, model.row_upper])
    sides, size = given - matrix @ held, model.sizes @ np.abs(held)
    delicate = np.isfinite(size) & (EPSILON * size > _NEGLIGIBLE * model.row_tolerance)
    for end, row in zip(*np.nonzero(delicate & np.isfinite(sides)), strict=True):
        entries = slice(*matrix.indptr[row : row + 2])
        terms = (-matrix.data[entries] * held[matrix.indices[entries]]).tolist()
        terms += [given[end, row], errors[end, row]]
        sides[end, row] = math.fsum(terms)
        errors[end, row] = math.fsum([*terms, -sides[end, row]])
    return sides, errors


def _allowance(model: LinearModel, fixed: Flags, x: Floats) -> Floats:
    """What the checker allows each row at x, with zero for the values that are not known."""
    # A switch that is on is exact, even if it was relaxed before it was fixed.
    on = fixed & (x == 1)
    switches = np.zeros(model.size, dtype=bool)
    switches[model.matrix.indices[replace(model, integer=model.integer | on).big_m]] = True
    model = replace(model, integer=model.integer | (on & switches))
    return model.tolerance_at(np.where(np.isfinite(x), x, 0.0), np.arange(model.row_count))


def _within_reach(model: LinearModel, x: Floats, allowed: Floats) -> LinearModel:
    """Move each side that is missed by no more than is allowed: to the activity of x, or else to
    the nearest that the bounds permit. An equation stays one."""
    lower, upper = model.row_lower, model.row_upper
    least, most = model.activity_range()
    nearest = np.clip(np.clip(0.0, lower, upper), least, most)
    for activity in (model.matrix @ model.snap(x), nearest):
        short, over = lower - activity, activity - upper
        miss = np.maximum(short, over)
        moves = (miss > _NEGLIGIBLE * model.row_tolerance) & (miss <= allowed)
        equal = lower == upper
        lower = np.where(moves & (equal | (short > 0)), activity, lower)
        upper = np.where(moves & (equal | (over > 0)), activity, upper)
    return replace(model, row_lower=lower, row_upper=upper)


def has_fixed(source: Source) -> bool:
    return source.allowance is not None or bool((source.model.lower == source.model.upper).any())


def has_huge_rows(source: Source) -> bool:
    """Whether rounding has enlarged some row's tolerance."""
    allowed = source.model.row_tolerance if source.allowance is None else source.allowance
    return bool(allowed.max(initial=0) > FEASIBILITY)


def second_try(source: Source, x: Floats) -> tuple[Source | None, Floats | None]:
    """The model with half of each row's tolerance added to its sides, and x if the checker
    accepts it. The model is None if x is refused and rounding has enlarged no tolerance."""
    model = source.model
    fixed = model.lower == model.upper
    x = model.snap(np.where(fixed, model.lower, x))
    allowed = _allowance(model, fixed, x)
    if source.allowance is not None:
        allowed = np.maximum(allowed, source.allowance)
    accepted = replace(model, inherited_tolerance=allowed).admits(x)
    if not accepted and allowed.max(initial=0) <= FEASIBILITY:
        return None, None
    wider = replace(
        model,
        row_lower=model.row_lower - allowed / 2,
        row_upper=model.row_upper + allowed / 2,
        inherited_tolerance=allowed / 2,
    )
    return replace(source, model=wider), x if accepted else None
