"""Sweeps over the blocks whose oracles are called from Python."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, Ints, random_state, shuffle
from ..oracles.base import QUICK, THOROUGH
from ..oracles.kind import MatrixKind
from ..oracles.solvers.general import HighsOracle
from ..oracles.solvers.penalised import PenalisedOracle
from ..problem import Column
from ..structure.decomposed import Decomposed, total_cost
from ..system.clock import Budget
from .penalty import Penalty, add_proximal, gather_unit_prices, linearise, settle
from .pool_sweep import PoolSweep, Shortlist
from .rules import BACKTRACKS, LEAST_PROXIMAL, Rules, backtracked, next_start

_BLOCK_PART = 0.04  # of the time limit, for one block
_BLOCK_SECONDS = 5.0  # time limit for one update of a block that is written out
_THOROUGH_EVERY = 3  # one shuffled sweep in so many asks the oracles for more effort
_POINTS_TRIED = 3  # of those that an oracle returns
_MOST_POOL_SWEEPS = 30  # between two that ask the oracles
_POOL_ENTRIES_PER_SECOND = 4e8  # the assumed speed of a sweep over pooled columns
_POOL_CALL_SECONDS = 5e-5  # its assumed overhead
_NOMINAL_SOLVE_SECONDS = 2e-3  # what a block solve counts for in a repeatable run
Saved = tuple[dict[int, Column | None], Ints, int, float]


class OracleSweep:
    def __init__(
        self, problem: Decomposed, blocks: Sequence[int], penalty: Penalty, rules: Rules, seed: int
    ) -> None:
        self.shortlist: Shortlist | None = None  # with one, most sweeps do not ask the oracles
        self.seen: list[tuple[int, Column]] = []  # the columns that the oracles have added to it
        self._credit = 0.0  # seconds left for pool sweeps before the oracles are asked again
        self.problem, self.blocks = problem, blocks
        self.penalty, self.rules = penalty, rules
        self.random, self.order = random_state(seed), np.array(blocks)
        self.proximal_weight = dict.fromkeys(blocks, LEAST_PROXIMAL)
        self.solves, self._sweeps, self._cursor = 0, seed, 0
        self.load([None] * len(blocks))

    def save(self) -> Saved:
        self._leave_pool()
        return dict(self._current), self.order.copy(), self._cursor, self._credit

    def restore(self, saved: Saved) -> None:
        columns, self.order[:], self._cursor, self._credit = saved
        self.load(list(columns.values()))

    def load(self, columns: Sequence[Column | None]) -> None:
        self._pooled: PoolSweep | None = None
        self._current = dict(zip(self.blocks, columns, strict=True))
        self._settled_at: dict[int, Floats | None] = dict.fromkeys(self.blocks)

    def rewind(self) -> None:
        self._cursor, self._credit = 0, 0.0

    @property
    def placed(self) -> bool:
        return None not in self._current.values()

    @property
    def part_done(self) -> float:
        return self._cursor / len(self.order)

    def columns(self) -> list[Column]:
        if self._pooled:
            self._current.update(self._pooled.columns())
        return [column for column in self._current.values() if column is not None]

    def activity(self) -> Floats:
        return self.problem.activity(self.columns())

    def cost(self) -> float:
        return total_cost(self.columns())

    def sweep(self, budget: Budget) -> bool:
        if self._credit > 0 and not self._cursor and self.shortlist and self.placed:
            return self._sweep_pool(self.shortlist)
        self._leave_pool()
        began, solves, moved = budget.elapsed(), self.solves, self._sweep_oracles(budget)
        nominal = (self.solves - solves) * _NOMINAL_SOLVE_SECONDS
        self._credit = max(self._credit, 0) + (
            nominal if budget.repeatable else budget.elapsed() - began
        )
        return moved

    def _sweep_pool(self, shortlist: Shortlist) -> bool:
        """Sweep over pooled columns only. Such sweeps may take as long as the oracles did."""
        if self._pooled is None:
            current = dict(zip(self.blocks, self.columns(), strict=True))
            self._pooled = PoolSweep(self.problem, shortlist, current)
            self._credit = min(self._credit, _MOST_POOL_SWEEPS * self._pool_seconds(self._pooled))
        self._credit -= self._pool_seconds(self._pooled)
        return self._pooled.sweep(self.penalty, self.random)

    @staticmethod
    def _pool_seconds(pooled: PoolSweep) -> float:
        return _POOL_CALL_SECONDS + pooled.entries / _POOL_ENTRIES_PER_SECOND

    def _leave_pool(self) -> None:
        if self._pooled:
            self.load(self.columns())

    def _sweep_oracles(self, budget: Budget) -> bool:
        if self.rules.shuffled and not self._cursor:
            shuffle(self.order, self.random)
        effort = QUICK if self.rules.shuffled and self._sweeps % _THOROUGH_EVERY else THOROUGH
        everyone, moved = self._sweeps % self.rules.focus == 0, False
        self._sweeps += 1
        for block in self.order[self._cursor :].tolist():
            if everyone or not self.penalty.conflict_free(self._current[block]):
                moved |= self.update(block, effort, budget.whole())
            self._cursor = (self._cursor + 1) % len(self.order)
            if budget.over():
                break
        return moved

    def update(self, block: int, effort: int, budget: Budget) -> bool:
        number, old = self.problem.kind_of[block], self._current[block]
        kind, penalty = self.problem.kinds[number], self.penalty
        if not isinstance(kind, MatrixKind):
            propose = self._implicit(block, old, effort, budget)
        elif number in self.problem.loose and old is not None:
            return self._settle(block, kind, old)
        else:
            seconds = min(_BLOCK_PART * (budget.elapsed() + budget.left()), _BLOCK_SECONDS)
            propose = self._explicit(block, kind, old, effort, budget.slice(seconds))
        # The block is out of the total from here on.
        staying = math.inf if old is None else -penalty.shift(old, -1.0)
        margin = 0.0 if old is None else 1e-11 * abs(staying)
        best, least, proximal_weight = old, staying - margin, 0.0
        if self.rules.proximal and old is not None:
            proximal_weight = self.proximal_weight[block] * penalty.rho
            proximal_weight = 0.5 / self.rules.tau if self.rules.tau else proximal_weight
        for _ in range(BACKTRACKS):
            values = []
            for column in propose(proximal_weight):
                if self.shortlist:
                    self.shortlist.add(number, column)
                    self.seen.append((number, column))
                values.append(penalty.shift(column, 1.0))
                penalty.shift(column, -1.0)
                if values[-1] < least:
                    best, least = column, values[-1]
            overshot = best is old and min(values, default=staying) > staying + margin
            if not overshot or self.rules.tau or not penalty.rho:
                break
            proximal_weight = backtracked(proximal_weight, float(penalty.rho))
        if self.rules.proximal and penalty.rho:
            self.proximal_weight[block] = next_start(proximal_weight, float(penalty.rho))
        if best is not None:
            penalty.shift(best, 1.0)
        self._current[block] = best
        return best is not old

    def _implicit(
        self, block: int, old: Column | None, effort: int, budget: Budget
    ) -> Callable[[float], list[Column]]:
        kind, penalty = self.problem.kinds[self.problem.kind_of[block]], self.penalty
        held = np.zeros(0, dtype=int) if old is None else old.rows
        gradient = None
        if self.rules.proximal:
            gradient = penalty.multipliers + penalty.rho * penalty.excess()

        def propose(proximal_weight: float) -> list[Column]:
            # Such a block shows only its activity, so the proximal term acts on that: first on
            # the rows where the penalty curves, and beyond rho / 2 on all the rows that it holds.
            prices, pull = penalty.unit_prices, proximal_weight
            if gradient is not None and proximal_weight < penalty.rho / 2:
                prices = gradient + 2 * proximal_weight / penalty.rho * (prices - gradient)
            if gradient is not None:
                pull = max(0.0, proximal_weight - penalty.rho / 2)
            saved = prices[held]
            prices[held] = saved - 2 * pull
            self.solves += 1
            columns = kind.price(prices, old, effort, budget).columns
            prices[held] = saved
            return columns

        return propose

    def _explicit(
        self, block: int, kind: MatrixKind, old: Column | None, effort: int, budget: Budget
    ) -> Callable[[float], list[Column]]:
        model, oracle, penalty = kind.model, kind.oracle, self.penalty
        current = None if old is None else kind.point(old)
        x = np.zeros(model.size) if current is None else current
        costs = np.empty(model.size)
        tables = model.cost, kind.start, kind.row, kind.weight
        proximal = self.rules.proximal and old is not None
        secants = not proximal and (kind.unit or oracle.exclusive)
        if not secants:
            if not proximal and (respond := self._penalised(block, kind, current, budget)):
                return respond
            linearise(penalty.rows, penalty.rho, *tables, model.integer & (not proximal), x, costs)

        def propose(proximal_weight: float) -> list[Column]:
            if secants and kind.unit:
                gather_unit_prices(penalty.rows, *tables[:3], costs)
            elif secants:
                linearise(penalty.rows, penalty.rho, *tables, model.integer, 0 * x, costs)
            asked = costs.copy()
            add_proximal(asked, x, model.lower, model.upper, proximal_weight)
            before = self._settled_at[block]
            if before is not None and not oracle.tiered and np.array_equal(asked, before):
                return []
            self._settled_at[block] = asked
            self.solves += 1
            points = oracle.solve(asked, current, effort, budget).points
            return [kind.column(point) for point in points[:_POINTS_TRIED]]

        return propose

    def _penalised(
        self, block: int, kind: MatrixKind, current: Floats | None, budget: Budget
    ) -> Callable[[float], list[Column]] | None:
        """A general block takes the penalty itself where no linear price would be exact."""
        problem, penalty, model = self.problem, self.penalty, kind.model
        if not isinstance(kind.oracle, HighsOracle) or not penalty.rho:
            return None
        key = f"penalised {problem.kind_of[block]}"
        if key not in problem.derived:
            problem.derived[key] = None
            rows, local, counts = np.unique(kind.row, return_inverse=True, return_counts=True)
            if (counts > 1).any() or not model.binary[np.diff(kind.start) > 0].all():
                link = sparse.csc_array((kind.weight, local, kind.start), (len(rows), model.size))
                sides = np.isfinite(problem.lower[rows]), np.isfinite(problem.upper[rows])
                problem.derived[key] = rows, PenalisedOracle(kind.oracle, link.tocsr(), *sides)
        if problem.derived[key] is None:
            return None
        rows, oracle = problem.derived[key]

        def propose(proximal_weight: float) -> list[Column]:
            if proximal_weight:
                return []
            room = (
                problem.lower[rows] - penalty.total[rows],
                problem.upper[rows] - penalty.total[rows],
            )
            costs = kind.costs(penalty.multipliers)
            self.solves += 1
            points = oracle.respond(costs, penalty.rho, room, current, budget)
            if not points and current is None:
                points = kind.oracle.solve(costs, None, QUICK, budget).points
            return [kind.column(point) for point in points]

        return propose

    def _settle(self, block: int, kind: MatrixKind, old: Column) -> bool:
        x, penalty = kind.point(old), self.penalty
        lower, upper = kind.tight_bounds()
        tables = kind.model.cost, kind.start, kind.row, kind.weight
        moved = settle(penalty.rows, penalty.rho, *tables, lower, upper, kind.model.integer, x)
        self._current[block] = kind.column(x)
        return moved
