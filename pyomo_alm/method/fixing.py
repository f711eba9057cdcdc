"""Reduced-cost fixing: the variables that no better solution uses, and a core of likely ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..clock import Budget
from ..compiled import Flags, Floats
from ..model import Source
from ..oracles.base import PROOF
from ..oracles.choose import choose_oracle
from ..oracles.kernels import KernelOracle
from ..oracles.pack import Pack
from .partitioned import Partitioned


def forced_bounds(problem: Partitioned, budget: Budget, multipliers: Floats) -> Floats | None:
    """For each variable, a bound on any solution in which it is above its lower bound."""
    assert problem.whole
    rise, total = np.zeros(problem.whole.model.size), 0.0
    for kind in problem.matrix_kinds:
        costs = kind.costs(multipliers)
        total += len(kind.members) * kind.oracle.solve(costs, None, PROOF, budget).bound
        own = kind.oracle.forcing_costs(costs)
        if budget.over() or not np.isfinite(total):
            return None
        for block in kind.members if own is not None else ():
            rise[problem.whole.variables[block]] = own
    return problem.lagrangian(multipliers, total) + rise * (1 - 1e-9)


def core_pack(problem: Partitioned, excluded: Flags) -> Pack | None:
    """The pack with the excluded variables held at their lower bounds; None if it will not do."""
    assert problem.whole
    oracles = []
    for kind in problem.matrix_kinds:
        held = np.all([excluded[problem.whole.variables[block]] for block in kind.members], axis=0)
        oracle = kind.oracle
        if held.any():
            model = replace(kind.model, upper=np.where(held, kind.model.lower, kind.model.upper))
            oracle = choose_oracle(Source(model, range(model.size), range(model.height)), True, {})
        if not isinstance(oracle, KernelOracle):
            return None
        oracles.append(oracle)
    return Pack(problem.matrix_kinds, oracles, problem.height)
