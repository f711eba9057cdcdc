"""Solve for some variables of a model, with the others fixed: a sub-MIP or an LP."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..model.linear import LinearModel, reduce_rows
from ..model.tightening import tightened
from ..system.clock import Budget
from .scaling import STRICT, without_far_limits
from .solver import LIGHT, Outcome, Solver

_LARGE_PART = 5000  # free variables from which on `_with_forced` fixes more of them


def complete(model: LinearModel, x: Floats, free: Flags, budget: Budget) -> Floats | None:
    """The best point that differs from x only in the variables flagged `free`, if there is one."""
    for options in (LIGHT, {**LIGHT, **STRICT}):
        point = solve_part(model, x, free, budget, options).x
        if point is None or model.admits(point):
            return point
    return None


def cleaned(model: LinearModel, x: Floats, budget: Budget) -> Floats | None:
    """A solver's point made exact. Rounding can break a big-M row; an LP then repairs it."""
    x = model.snap(x)
    return x if model.admits(x) else complete(model, x, ~model.integer, budget)


def solve_part(
    model: LinearModel,
    x: Floats,
    free: Flags,
    budget: Budget,
    options: Mapping[str, Any],
    warm: bool = False,
) -> Outcome:
    """Optimise the flagged variables with the others held at x. The point is not yet checked."""
    x, free = _with_forced(model, x, free)
    chosen = np.flatnonzero(free)
    if not len(chosen):
        return Outcome("optimal", x)
    part = replace(model.with_only(chosen, x).without_redundant_rows(), offset=0.0)
    solver = Solver(without_far_limits(tightened(part, hasty=True)), options)
    outcome = solver.ask(budget, x[chosen] if warm else None)
    if outcome.x is None:
        return Outcome(outcome.ending)
    whole = x.copy()
    whole[chosen] = part.snap(outcome.x)
    return Outcome(outcome.ending, whole)


def _with_forced(model: LinearModel, x: Floats, free: Flags) -> tuple[Floats, Flags]:
    """Also fix the variables that a row forces to zero, as x <= M * y does at y = 0. That is often
    most of a large model, which HiGHS would copy several times before its presolve found out."""
    if free.sum() < _LARGE_PART:
        return x, free
    matrix, from_zero = model.matrix, free & (model.lower == 0)
    held, moving = matrix @ np.where(free, 0.0, x), free[matrix.indices]
    forced = np.zeros(model.size, dtype=bool)
    for sign, full in ((1, held == model.row_upper), (-1, held == model.row_lower)):
        fills = (sign * matrix.data > 0) & from_zero[matrix.indices]
        full &= reduce_rows(np.minimum, matrix, fills | ~moving, True)
        forced[matrix.indices[fills & np.repeat(full, np.diff(matrix.indptr))]] = True
    if forced.sum() == free.sum():  # nothing would be left to say whether the other rows hold
        return x, free
    return np.where(forced, 0.0, x), free & ~forced
