"""Reductions by bounds: tighten them, and remove fixed variables and redundant rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags, Floats
from ..model.linear import LinearModel, reduce_rows
from ..model.propagation import propagated, stated_bounds
from ..model.tolerances import HUGE
from .postsolve import Definition
from .reduction import LINKING, Contradiction, Reduction


def read_bounds(work: Reduction) -> None:
    """From singleton rows, before any substitution: bounds decide what may be substituted.

    The limit on a total is left for now. Once the total is substituted out, it is the row that the
    user meant, under its own name."""
    single = work.row_lengths == 1
    if single.any():
        defined = (work.occurrences(single) == 1) & (work.occurrences(~single) == 1)
        defined &= ~work.model.binary & (work.model.cost == 0)
        defined &= work.occurrences(~single & work.equations) == 1
        _from_singletons(work, _usable(work) & ~work.rows_with(defined))


def tighten_bounds(work: Reduction) -> None:
    """By singleton and forcing rows, and for integers by any row. The arcs of routes are left to
    their oracle: without the only arc into a node, the rest would be no flow through all nodes."""
    model = work.model
    lower, upper = _bounds_from(model, _usable(work))
    if (model.binary & (lower == upper) & work.kept).any() and work.may_have_flow(model):
        _from_singletons(work, _usable(work))
    else:
        work.set_bounds(lower, upper)


def _usable(work: Reduction) -> Flags:
    """A bound that is marked as a linking row stays one, since it has a multiplier."""
    return ~work.frozen_rows & ((work.row_lengths > 1) | (work.row_owner != LINKING))


def _from_singletons(work: Reduction, rows: Flags) -> None:
    """No binary is raised."""
    model = work.model
    lower, upper = stated_bounds(model.with_rows(np.flatnonzero(rows & (work.row_lengths == 1))))
    work.set_bounds(np.where(model.binary, model.lower, lower), upper)


def _bounds_from(model: LinearModel, rows: Flags) -> tuple[Floats, Floats]:
    least, most = model.activity_range()
    room = np.minimum(model.row_upper - least, most - model.row_lower)
    stating = rows & ((np.diff(model.matrix.indptr) == 1) | (room == 0))
    lower, upper = model.lower, model.upper
    if stating.any():
        lower, upper = stated_bounds(model.with_rows(np.flatnonzero(stating)))
    # A row tightens an integer only if its whole range does not fit into the row's room.
    ranges = np.where(model.integer, model.upper - model.lower, 0.0)[model.matrix.indices]
    widest = reduce_rows(np.maximum, model.matrix, model.sizes.data * ranges)
    tightening = rows & ((widest > room) | np.isinf(widest))
    if tightening.any():
        implied = propagated(model.with_rows(np.flatnonzero(tightening)), lower, upper)
        lower = np.where(model.integer & (implied[0] > -HUGE), implied[0], lower)
        upper = np.where(model.integer & (implied[1] < HUGE), implied[1], upper)
    return lower, upper


def bound_free_variables(work: Reduction) -> None:
    """A kernel needs a bound to start from, and a Lagrangian bound needs one where the cost falls.
    Other bounds that rows imply are left out, since they would only disguise the model."""
    model = work.model
    free = np.isinf(model.lower) & np.isinf(model.upper)
    no_lower = np.isinf(model.lower) & (free | (model.cost > 0))
    no_upper = np.isinf(model.upper) & (free | (model.cost < 0))
    rows = np.flatnonzero(work.rows_with(no_lower | no_upper) & ~work.frozen_rows)
    if len(rows):
        part = model.with_rows(rows).relaxed()
        lower, upper = propagated(part, *work.moderate_bounds, tolerant=False)
        lower = np.where(no_lower & ~model.integer & (np.abs(lower) < HUGE), lower, model.lower)
        upper = np.where(no_upper & ~model.integer & (np.abs(upper) < HUGE), upper, model.upper)
        consistent = lower <= upper  # if not, perhaps only by rounding
        work.set_bounds(
            np.where(consistent, lower, model.lower), np.where(consistent, upper, model.upper)
        )


def remove_fixed_variables(work: Reduction) -> None:
    """Also those that are in no row, at their cheaper bound."""
    model = work.model
    cheaper = np.where(model.cost > 0, model.lower, model.upper)
    value = np.where(model.cost == 0, np.clip(0, model.lower, model.upper), cheaper)
    fixed = (model.lower == model.upper) | ((work.occurrences() == 0) & np.isfinite(value))
    fixed &= work.kept & ~work.frozen
    if fixed.any():
        fixed &= ~work.variables_in(model.sizes @ np.where(fixed, np.abs(value), 0) >= HUGE)
    if len(variables := np.flatnonzero(fixed)):
        no_terms = sparse.csr_array((len(variables), model.size))
        work.substitute(Definition(variables, value[variables], no_terms))


def drop_redundant_rows(work: Reduction) -> None:
    """Also the side of a range that cannot bind."""
    model, open_rows = work.model, work.kept_rows & ~work.frozen_rows
    least, most = model.activity_range()
    margin = model.row_tolerance
    if (open_rows & ((least > model.row_upper + margin) | (most < model.row_lower - margin))).any():
        raise Contradiction
    below, above = model.sides_that_bind()
    ranges = open_rows & ~work.equations & (below != above)
    ranges &= np.isfinite(model.row_lower) & np.isfinite(model.row_upper)
    if ranges.any():
        work.change(
            row_lower=np.where(ranges & ~below, -np.inf, model.row_lower),
            row_upper=np.where(ranges & ~above, np.inf, model.row_upper),
        )
    work.drop_rows(open_rows & ~below & ~above)
