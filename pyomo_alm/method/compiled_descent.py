"""The same descent with whole sweeps compiled, for problems whose blocks all have kernels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..clock import Budget
from ..compiled import Floats, Ints, dot, inner, kernel, shuffle
from ..oracles.kernels import LOOSE
from ..oracles.pack import CODE, EXCLUSIVE, UNIT, VARIABLES, Pack, Tables, solve_kind
from ..problem import Column
from .descent import BACKTRACKS, LEAST_STIFFNESS, MOST_STIFFNESS, Descent, Rules
from .partitioned import Partitioned
from .penalty import (
    Penalty,
    add_proximal,
    all_hold,
    gather_unit_prices,
    linearise,
    settle,
    shift_row,
    step_multipliers,
    sway,
    violation,
)

_VARIABLES_PER_CALL = 1_000_000  # some milliseconds, after which the clock is read


class CompiledDescent(Descent):
    def __init__(
        self, problem: Partitioned, penalty: Penalty, rules: Rules, seed: int, pack: Pack
    ) -> None:
        super().__init__(problem, penalty, rules, seed)
        self.pack = pack
        self.x = np.zeros(pack.size)
        self._asked = np.full(pack.size, np.nan)
        self._placed = np.zeros(len(self.order), dtype=bool)
        penalty.total[:] = pack.fixed_activity
        penalty.reprice(penalty.rho)

    def save(self) -> Any:
        used = np.flatnonzero(self.x)
        return used, self.x[used], self._placed.copy(), self.penalty.total.copy()

    def restore(self, saved: Any) -> None:
        used, values, self._placed[:], self.penalty.total[:] = saved
        self.x[:], self._asked[:] = 0.0, np.nan
        self.x[used] = values
        self.penalty.reprice(self.penalty.rho)

    def load(self, columns: Sequence[Column | None]) -> None:
        self.x, self._asked[:] = self.pack.flatten(columns), np.nan
        self._placed[:] = [column is not None for column in columns]
        self.penalty.total[:] = self.pack.activity(self.x)
        self.penalty.reprice(self.penalty.rho)

    def _twin(self, penalty: Penalty, rules: Rules) -> Descent:
        return CompiledDescent(self.problem, penalty, rules, abs(int(self.random[0])), self.pack)

    def columns(self) -> list[Column] | None:
        return self.pack.columns(self.x) if self._placed.all() else None

    def cost(self) -> float:
        if not self._placed.all():
            return math.inf
        return self.pack.fixed_cost + dot(self.pack.block_costs, self.x)

    def run(self, steps: int, growth: float, budget: Budget) -> tuple[int, bool]:
        done, feasible = 0, False
        while done < steps and not feasible and not budget.over():
            chunk = min(steps - done, 1 + _VARIABLES_PER_CALL // (self.pack.size + 1000))
            taken, feasible, _ = self._call(chunk, self.rules.sweeps, self.rules.step, growth)
            done += taken
        return done, feasible

    def sweep(self, budget: Budget) -> bool:
        return self._call(1, 1, 0.0, 1.0)[2]

    def _call(self, steps: int, sweeps: int, step: float, growth: float) -> tuple[int, bool, bool]:
        rules, penalty = self.rules, self.penalty
        done, feasible, moved, penalty.rho, solves = _run(
            self.pack.tables,
            penalty.rows,
            (self.x, self._asked, self._placed, self.stiffness, self.order, self.random),
            (rules.proximal, rules.tau, rules.shuffled, rules.focus, self._sweeps, rules.sway),
            *(float(penalty.rho), steps, sweeps, step, float(growth)),
            *self.pack.memory(),
        )
        self.solves, self._sweeps = self.solves + solves, self._sweeps + done
        return done, feasible, moved


@kernel
def _run(
    tables: Tables,
    rows: Floats,
    state: tuple[Floats, Floats, Ints, Floats, Ints, Ints],
    rules: tuple[bool, float, bool, int, int, float],
    rho: float,
    steps: int,
    sweeps: int,
    step: float,
    growth: float,
    work: Floats,
    marks: Ints,
) -> tuple[int, bool, bool, float, int]:
    x, asked, placed, stiffnesses, order, random = state
    proximal, tau, shuffled, focus, sweeps_before, swaying = rules
    widest = np.diff(tables.place).max()
    all_costs, all_trial, zeros = np.empty(widest), np.empty(widest), np.zeros(widest)
    no_flips = np.zeros(widest, np.bool_)
    row, weight = tables.row, tables.weight
    solves, moved = 0, False
    for done in range(1, steps + 1):
        for _ in range(sweeps):
            moved = False
            if shuffled:
                shuffle(order, random)
            for block in order:
                kind = tables.kind[block]
                first, last = tables.kinds[kind, VARIABLES], tables.kinds[kind + 1, VARIABLES]
                own = x[tables.place[block] : tables.place[block + 1]]
                before = asked[tables.place[block] : tables.place[block + 1]]
                cost, start = tables.cost[first:last], tables.start[first : last + 1]
                lower, upper = tables.lower[first:last], tables.upper[first:last]
                integer = tables.integer[first:last]
                costs, trial = all_costs[: len(own)], all_trial[: len(own)]
                new = not placed[block]
                if tables.kinds[kind, CODE] == LOOSE and not new:
                    moved |= settle(rows, rho, cost, start, row, weight, lower, upper, integer, own)
                    continue
                if (sweeps_before + done - 1) % focus and _content(rows, start, row, own):
                    continue
                gradient, stiffness = proximal and not new, 0.0
                if gradient:
                    stiffness = 0.5 / tau if tau else stiffnesses[block] * rho
                if gradient or not (tables.kinds[kind, UNIT] or tables.kinds[kind, EXCLUSIVE]):
                    flips = no_flips[: len(own)] if gradient else integer
                    linearise(rows, rho, cost, start, row, weight, flips, own, costs)
                else:
                    _move(rows, rho, cost, start, row, weight, own, zeros)
                    if tables.kinds[kind, UNIT]:
                        gather_unit_prices(rows, cost, start, row, costs)
                    else:
                        linearise(rows, rho, cost, start, row, weight, integer, zeros, costs)
                    _move(rows, rho, cost, start, row, weight, zeros[: len(own)], own)
                added = 0.0
                for _ in range(BACKTRACKS):
                    if stiffness > added:
                        add_proximal(costs, own, lower, upper, stiffness - added)
                    added = stiffness
                    if _still_best(costs, before, own, lower, upper):
                        break
                    solves += 1
                    cutoff = np.inf if new else 0.0
                    for variable in range(len(own)):
                        trial[variable] = own[variable]
                        cutoff += costs[variable] * own[variable]
                    if solve_kind(tables, kind, costs, cutoff, trial, work, marks) == np.inf:
                        break
                    change, size = _move(rows, rho, cost, start, row, weight, own, trial)
                    if new or change < -1e-11 * size:
                        moved = placed[block] = True
                        for variable in range(len(own)):
                            own[variable], before[variable] = trial[variable], costs[variable]
                        break
                    if size:
                        _move(rows, rho, cost, start, row, weight, trial, own)
                    if change <= 1e-11 * size:
                        for variable in range(len(own)):
                            before[variable] = costs[variable]
                        break
                    if tau or not rho:
                        break
                    stiffness = max(3 * stiffness, rho / 2)
                if gradient and rho:
                    relaxed = min(stiffness / rho / 2, MOST_STIFFNESS)
                    stiffnesses[block] = max(relaxed, LEAST_STIFFNESS)
            if not moved:
                break
        if violation(rows) == 0 and placed.all():
            return done, True, moved, rho, solves
        if swaying and step:
            sway(rows, swaying * rho)
        step_multipliers(rows, step * rho, rho * growth)
        rho *= growth
    return steps, False, moved, rho, solves


@inner
def _move(
    rows: Floats,
    rho: float,
    cost: Floats,
    start: Ints,
    row: Ints,
    weight: Floats,
    old: Floats,
    new: Floats,
) -> tuple[float, float]:
    """Update the total from one point to another. Return the function's change, and its scale."""
    change = size = 0.0
    for variable in range(len(old)):
        more = new[variable] - old[variable]
        if more != 0:
            own = cost[variable] * more
            size += abs(own) + 1e-300
            for at in range(start[variable], start[variable + 1]):
                term = shift_row(rows, rho, row[at], weight[at] * more)
                own += term
                size += abs(term)
            change += own
    return change, size


@inner
def _content(rows: Floats, start: Ints, row: Ints, x: Floats) -> bool:
    busy = False
    for variable in range(len(x)):
        if x[variable] != 0 and start[variable] < start[variable + 1]:
            if not all_hold(rows, row[start[variable] : start[variable + 1]]):
                return False
            busy = True
    return busy


@inner
def _still_best(costs: Floats, before: Floats, x: Floats, lower: Floats, upper: Floats) -> bool:
    """x was best at the costs `before`; it still is if each change only confirms its value."""
    for variable in range(len(x)):
        rise = costs[variable] - before[variable]
        at_lower, at_upper = x[variable] == lower[variable], x[variable] == upper[variable]
        if not (rise == 0 or (rise > 0 and at_lower) or (rise < 0 and at_upper)):
            return False
    return True


def new_descent(
    problem: Partitioned,
    multipliers: Floats,
    rho: float,
    rules: Rules,
    seed: int,
    pack: Pack | None = None,
) -> Descent:
    penalty, pack = Penalty(problem, multipliers, rho), pack or problem.pack
    if pack is None:
        return Descent(problem, penalty, rules, seed)
    return CompiledDescent(problem, penalty, rules, seed, pack)
