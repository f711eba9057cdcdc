"""The oracles whose whole solve is one compiled call, so that a sweep can be compiled too."""

from __future__ import annotations

import threading

import numpy as np

from ..clock import Budget
from ..compiled import Floats, Ints, dot, inner, kernel
from . import knapsack, lot_sizing, path
from .base import PROOF, Oracle, Reply
from .simplify import Simplified

KNAPSACK, PATH, LOT_SIZING, LOOSE = range(4)
NAMES = "knapsack", "path", "lot_sizing", "loose"
_scratch = threading.local()


@kernel
def solve_kernel(
    code: int,
    ints: Ints,
    reals: Floats,
    costs: Floats,
    cutoff: float,
    x: Floats,
    work: Floats,
    marks: Ints,
) -> float:
    """Write the best point found to x and return a bound; inf if there is no point.

    If nothing beats the cutoff, a kernel may leave x alone and return the cutoff.
    """
    if code == KNAPSACK:
        return knapsack.solve(ints, reals, costs, cutoff, x, work, marks)
    if code == PATH:
        return path.solve(ints, costs, x, work)
    if code == LOT_SIZING:
        return lot_sizing.solve(ints, reals, costs, x, work, marks)
    return _solve_loose(reals, costs, x)


@inner
def _solve_loose(bounds: Floats, costs: Floats, x: Floats) -> float:
    """Variables with no rows of their own. One that could run off stays near zero."""
    bound = 0.0
    for variable in range(len(costs)):
        lower, upper = bounds[variable], bounds[len(costs) + variable]
        x[variable] = min(max(0.0, lower), upper)
        if costs[variable] != 0:
            end = lower if costs[variable] > 0 else upper
            bound += costs[variable] * end
            if np.isfinite(end):
                x[variable] = end
    return bound


def scratch(table_size: int) -> tuple[Floats, Ints]:
    """This thread's working memory for kernels whose tables have at most this many entries."""
    if getattr(_scratch, "size", -1) < table_size:
        room = 3 * table_size + 4 * knapsack.STATES
        _scratch.arrays = np.empty(room), np.empty(room + knapsack.TRAIL, dtype=np.int32)
        _scratch.size = table_size
    return _scratch.arrays


class KernelOracle(Oracle):
    def __init__(
        self, code: int, block: Simplified, tables: tuple[Ints, Floats], fallback: Oracle
    ) -> None:
        self.code, self.block, self.fallback = code, block, fallback
        self.ints, self.reals = tables
        self.table_size = len(self.ints) + (int(self.ints[0]) if code == PATH else 0)
        self.name = NAMES[code]
        self.exclusive = code == PATH

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        free_costs = costs[self.block.free]
        x, bound = self._run(free_costs)
        if bound == np.inf:
            return Reply(bound=bound)
        short = bound < dot(free_costs, x) - 1e-9 * dot(np.abs(free_costs), np.abs(x))
        reply = Reply([self.block.expand(x)], bound + dot(costs, self.block.fixed))
        if short and effort >= PROOF and self.code != LOOSE:
            exact = self.fallback.solve(costs, reply.points[0], effort, budget)
            return Reply(exact.points + reply.points, max(exact.bound, reply.bound))
        return reply

    def forcing_costs(self, costs: Floats) -> Floats | None:
        free_costs, result = costs[self.block.free], np.zeros(len(costs))
        if self.code == KNAPSACK:
            optimum = self._run(free_costs)[1]
            rise = knapsack.forcing_costs(self.ints, self.reals, free_costs, optimum)
        elif self.code == PATH:
            rise = path.forcing_costs(self.ints, free_costs)
        else:
            return None
        result[self.block.free] = rise
        return result

    def _run(self, costs: Floats) -> tuple[Floats, float]:
        x = np.zeros(len(costs))
        memory = scratch(self.table_size)
        return x, solve_kernel(self.code, self.ints, self.reals, costs, np.inf, x, *memory)
