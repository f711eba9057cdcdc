"""From descent's point to a feasible one: re-solve blocks against what the others leave."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..compiling.decorators import Floats
from ..engine.scale import price_scale, sample
from ..highs.parts import complete
from ..oracles.base import QUICK
from ..oracles.kind import Kind
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from .descent import Descent
from .rules import Rules

_SWEEPS = 2


def reinsert(descent: Descent, budget: Budget) -> Descent:
    """Descend on a copy, with a penalty that no cost can outweigh.

    With packing rows one sweep ends every conflict: each block takes the best of what is free,
    or stays home. The multipliers steer it away from scarce rows. A last sweep without them
    brings back the blocks that they had priced out.
    """
    penalty = descent.penalty
    cost = descent.cost()
    stakes = abs(cost) if np.isfinite(cost) else 0.0
    stakes += penalty.rho + np.abs(penalty.multipliers).sum() + price_scale(descent.problem)
    mended = descent.copy(1e3 * stakes, Rules(sweeps=_SWEEPS))
    mended.descend(budget)
    if descent.problem.packing:
        mended.penalty.multipliers[:] = 0
        mended.penalty.reprice(mended.penalty.rho)
        mended.sweep(budget)
    return mended


def complete_continuous(
    problem: Decomposed, columns: Sequence[Column], budget: Budget
) -> Floats | None:
    """Keep the integers, and let an LP choose all continuous variables together."""
    assert problem.whole
    model = problem.whole.model
    return complete(model, problem.join(columns), ~model.integer & problem.movable, budget)


def idle_column(problem: Decomposed, kind: Kind, budget: Budget) -> Column | None:
    """With packing rows, a block's column that uses none of them, if it has one."""
    dear = np.full(problem.row_count, 1e7 * price_scale(problem))
    columns = kind.price(dear, None, QUICK, budget).columns
    return columns[0] if columns and not len(columns[0].rows) else None


def worth_of_running(problem: Decomposed, budget: Budget) -> float | None:
    """What a typical block gains over staying home; None unless the blocks may stay home."""
    gains = []
    for kind in sample(problem):
        idle = idle_column(problem, kind, budget)
        best = kind.price(np.zeros(problem.row_count), None, QUICK, budget).columns
        if idle is None or not best:
            return None
        gains.append(idle.cost - best[0].cost)
    return float(np.mean(gains)) or None
