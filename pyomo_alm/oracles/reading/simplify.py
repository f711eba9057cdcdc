"""Presolve a block to show its shape: remove singleton, forcing and redundant rows, and fixed
variables."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints, dot
from ...model.linear import LinearModel
from ...model.propagation import stated_bounds
from ...system.clock import Budget

_MOST_ROUNDS = 30  # of presolve, on one block


@dataclass(eq=False)
class Simplified:
    """An equivalent model over the variables `free` and the rows `rows` of the original."""

    model: LinearModel
    free: Ints
    rows: Ints
    fixed: Floats  # the whole point, with zero for the free variables
    raised: Flags | bool = False  # by free variable: whether its lower bound has risen

    def expand(self, values: Floats) -> Floats:
        point = self.fixed.copy()
        point[self.free] = values
        return point

    def with_costs_of(self, block: LinearModel) -> Simplified:
        """The same for a block that differs from the original in its costs only."""
        offset = block.offset + dot(block.cost, self.fixed)
        return replace(self, model=replace(self.model, cost=block.cost[self.free], offset=offset))


def plain_rows(model: LinearModel) -> Flags:
    """The rows that give `simplify` nothing to do; asked of a whole model, it saves many calls."""
    least, most = model.activity_range()
    margin = model.row_tolerance
    return (least < model.row_upper - margin) & (most > model.row_lower + margin) & _needed(model)


def _needed(model: LinearModel) -> Flags:
    """The rows that can bind, and are more than a bound on one variable."""
    return np.asarray(np.logical_or(*model.sides_that_bind()) & (np.diff(model.matrix.indptr) > 1))


def simplify(
    block: LinearModel, plain: bool = False, budget: Budget | None = None
) -> Simplified | None:
    """None if the block looks infeasible; the proof of that is left to HiGHS."""
    state = Simplified(
        block, np.arange(block.size), np.arange(block.row_count), np.zeros(block.size)
    )
    if plain:
        return state
    for _ in range(_MOST_ROUNDS):
        if budget:
            budget.check()
        model = state.model
        least, most = model.activity_range()
        lower, upper = stated_bounds(model)
        margin = model.row_tolerance
        beyond = (least > model.row_upper + margin) | (most < model.row_lower - margin)
        if beyond.any() or (lower > upper).any():
            return None
        kept = np.flatnonzero(_needed(model))
        settled = lower == upper
        if len(kept) == model.row_count and not settled.any():
            break
        model = replace(model.with_rows(kept), lower=lower, upper=upper)
        state.fixed[state.free[settled]] = lower[settled]
        if settled.any():
            model = model.with_only(np.flatnonzero(~settled), np.where(settled, lower, 0.0))
        state = Simplified(model, state.free[~settled], state.rows[kept], state.fixed)
    state.raised = state.model.lower > block.lower[state.free]
    return state
