"""A sub-MIP with elastic rows (Brown and Graves), which brings a point nearer to feasible."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats
from ...highs.solver import Outcome, Solver
from ...model.linear import LinearModel
from ...system.clock import Budget


def excesses(model: LinearModel, x: Floats) -> Floats:
    """By row: how far x is above its upper side, or negative, below its lower."""
    activity = model.matrix @ x
    excess = activity - np.clip(activity, model.row_lower, model.row_upper)
    return np.where(np.abs(excess) > model.row_tolerance, excess, 0.0)


def least_violated(
    model: LinearModel,
    x: Floats,
    free: Flags,
    prices: Floats,
    budget: Budget,
    options: Mapping[str, Any],
) -> Outcome:
    """Change the flagged variables, to miss the violated rows by as little as possible at these
    prices. The other rows must still hold."""
    chosen, excess = np.flatnonzero(free), excesses(model, x)
    if not len(chosen):
        return Outcome("optimal", x)
    part = model.with_only(chosen, x)
    rows = np.flatnonzero(
        np.logical_or(*part.sides_that_bind()) & (np.diff(part.matrix.indptr) > 0)
    )
    part, prices, excess = part.with_rows(rows), prices[rows], excess[rows]
    elastic = np.flatnonzero(excess)
    signs = -np.sign(excess[elastic])
    count = len(elastic)
    slacks = sparse.csr_array((signs, (elastic, np.arange(count))), (part.row_count, count))
    widened = LinearModel(
        cost=np.append(np.zeros(part.size), prices[elastic]),
        lower=np.append(part.lower, np.zeros(count)),
        upper=np.append(part.upper, np.full(count, np.inf)),
        integer=np.append(part.integer, np.zeros(count, dtype=bool)),
        matrix=sparse.hstack([part.matrix, slacks], format="csr"),
        row_lower=part.row_lower,
        row_upper=part.row_upper,
    )
    start = np.append(x[chosen], np.abs(excess[elastic]))
    outcome = Solver(widened, options).ask(budget, start)
    if outcome.x is None:
        return Outcome(outcome.ending)
    point = x.copy()
    point[chosen] = part.snap(outcome.x[: len(chosen)])
    return Outcome(outcome.ending, point)
