"""Block coordinate descent on the augmented Lagrangian, over any mix of oracles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from ..compiling.decorators import Floats
from ..oracles.batch import Batch
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from . import kernel_sweep
from .kernel_sweep import KernelSweep
from .oracle_sweep import OracleSweep
from .penalty import Penalty, linearise, shift_column, step_level, step_multipliers
from .rules import Rules


def sweep_kernels(problem: Decomposed) -> list[Any]:
    """What sweeps call. The compiled sweep brings the penalty's kernels with it."""
    return [kernel_sweep] if problem.batch else [shift_column, step_multipliers, linearise]


class Descent:
    """A current point for each block. A move is kept only if the true function falls.

    The blocks of the batch are swept in compiled code, and then the others one by one.
    """

    def __init__(
        self,
        problem: Decomposed,
        multipliers: Floats,
        rho: float,
        rules: Rules,
        seed: int,
        batch: Batch | None,
    ) -> None:
        self.problem, self.batch = problem, batch
        self.rules, self.seed = rules, seed
        self.penalty = penalty = Penalty(problem, multipliers, rho)
        self.kernels = batch and KernelSweep(batch, penalty, rules, seed)
        count = len(problem.kind_of)
        rest = sorted({*range(count)} - {*batch.blocks}) if batch else range(count)
        self.oracles = OracleSweep(problem, rest, penalty, rules, seed) if rest else None
        self._parts: list[KernelSweep | OracleSweep] = [
            part for part in (self.kernels, self.oracles) if part
        ]
        self._recount()

    @property
    def solves(self) -> int:
        return sum(part.solves for part in self._parts)

    @property
    def part_done(self) -> float:
        """The share of a sweep that is under way."""
        return max(part.part_done for part in self._parts)

    def save(self) -> list[Any]:
        """The current point, in a form that is cheap to send."""
        return [part.save() for part in self._parts]

    def restore(self, saved: list[Any]) -> None:
        for part, point in zip(self._parts, saved, strict=True):
            part.restore(point)
        self._recount()

    def load(self, columns: Sequence[Column | None]) -> None:
        """Start from these columns. A block without one takes the first that it is offered."""
        if self.problem.slacks.present:
            columns = self.problem.slacks.emptied(columns)
        for part in self._parts:
            part.load([columns[block] for block in part.blocks])
        self._recount()

    def _recount(self) -> None:
        self.penalty.total[:] = sum(part.activity() for part in self._parts)
        self.penalty.reprice(self.penalty.rho)

    def copy(self, rho: float, rules: Rules) -> Descent:
        self.seed += 1
        twin = Descent(self.problem, self.penalty.multipliers, rho, rules, self.seed, self.batch)
        twin.restore(self.save())
        for part in twin._parts:
            part.rewind()
        return twin

    @property
    def placed(self) -> bool:
        """Whether every block has had a solve."""
        return all(part.placed for part in self._parts)

    def columns(self) -> list[Column] | None:
        if not self.placed:
            return None
        pairs = (zip(part.blocks, part.columns(), strict=True) for part in self._parts)
        by_block = {block: column for part_pairs in pairs for block, column in part_pairs}
        columns, slacks = [by_block[block] for block in range(len(by_block))], self.problem.slacks
        return slacks.completed(columns, self.penalty.total) if slacks.present else columns

    def cost(self) -> float:
        return sum(part.cost() for part in self._parts) if self.placed else math.inf

    def cost_with_slacks(self) -> float:
        """The cost once slack variables cover all violations; inf if they cannot."""
        return self.cost() + self.problem.slacks.cost(self.penalty.total)

    def run(self, steps: int, growth: float, budget: Budget) -> tuple[int, bool]:
        """Alternate descent and multiplier steps. Stop early, and say so, at a feasible point."""
        if self.kernels and not self.oracles:
            return self.kernels.run(steps, growth, budget)
        penalty = self.penalty
        for done in range(1, steps + 1):
            self.descend(budget)
            if self.part_done:
                return done - 1, False
            if penalty.violation() == 0 and self.placed:
                return done, True
            if self.rules.level_step:
                step_level(penalty.rows, self.rules.level_step * penalty.rho)
            penalty.step(self.rules.step * penalty.rho, penalty.rho * growth)
            if budget.over():
                return done, False
        return steps, False

    def descend(self, budget: Budget) -> None:
        for _ in range(self.rules.sweeps):
            if not self.sweep(budget) or budget.over():
                break

    def sweep(self, budget: Budget) -> bool:
        """Update each block once, and return whether any moved.

        If the budget ends first, the next call carries on from there.
        """
        moved = False
        for part in self._parts[-1:] if self._parts[-1].part_done else self._parts:
            moved |= part.sweep(budget)
            if part.part_done:
                break
        return moved
