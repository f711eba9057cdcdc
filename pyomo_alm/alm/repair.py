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
from ..structure.links import packing_links
from ..system.clock import Budget
from .descent import Descent
from .rules import Rules

_SWEEPS = 2  # of a repair, at most


def reinsert(descent: Descent, budget: Budget) -> Descent:
    """Descend on a copy, with a penalty that no cost can outweigh.

    If the rows only ration resources, one sweep ends every conflict: each block takes the best of
    what is free, or stays idle. The multipliers steer it away from scarce rows. A last sweep
    without them brings back the blocks that they had priced out.
    """
    penalty = descent.penalty
    cost = descent.cost()
    magnitude = abs(cost) if np.isfinite(cost) else 0.0
    magnitude += penalty.rho + np.abs(penalty.multipliers).sum() + price_scale(descent.problem)
    repaired = descent.copy(1e3 * magnitude, Rules(sweeps=_SWEEPS))
    repaired.descend(budget)
    if descent.problem.view(packing_links):
        repaired.penalty.multipliers[:] = 0
        repaired.penalty.reprice(repaired.penalty.rho)
        repaired.sweep(budget)
    return repaired


def complete_continuous(
    problem: Decomposed, columns: Sequence[Column], budget: Budget
) -> Floats | None:
    """Keep the integers, and let an LP choose all continuous variables together."""
    assert problem.whole
    model = problem.whole.model
    return complete(model, problem.join(columns), ~model.integer & problem.movable, budget)


def idle_column(problem: Decomposed, kind: Kind, budget: Budget) -> Column | None:
    """A column that uses no linking row, if the block has one. The rows must only ration."""
    prohibitive = np.full(problem.row_count, 1e7 * price_scale(problem))
    columns = kind.price(prohibitive, None, QUICK, budget).columns
    return columns[0] if columns and not len(columns[0].rows) else None


def typical_profit(problem: Decomposed, budget: Budget) -> float | None:
    """What a typical block gains over staying idle; None unless the blocks may stay idle."""
    gains = []
    for kind in sample(problem):
        idle = idle_column(problem, kind, budget)
        best = kind.price(np.zeros(problem.row_count), None, QUICK, budget).columns
        if idle is None or not best:
            return None
        gains.append(idle.cost - best[0].cost)
    return float(np.mean(gains)) or None
