"""Sweeps over the blocks that have kernels, compiled whole and run without the GIL."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiling.decorators import (
    Flags,
    Floats,
    Floats2D,
    Int32s,
    Ints,
    dot,
    helper,
    inner,
    kernel,
    random_state,
    shuffle,
)
from ..compiling.references import refer
from ..oracles.base import QUICK
from ..oracles.batch import EXCLUSIVE, SEPARABLE, UNIT, VARIABLES, Batch, Tables, solve_kind
from ..oracles.kernel import FOUND, SPENT
from ..problem import Column
from ..system.clock import STEPS_AT_ONCE, Budget
from .penalty import (
    Penalty,
    add_proximal,
    all_hold,
    gather_unit_prices,
    linearise,
    settle,
    shift_row,
    step_level,
    step_multipliers,
    violation,
)
from .rules import BACKTRACKS, LEAST_PROXIMAL, Rules, backtracked, next_start

# The entries of `State.progress`: where a call left off, and the totals so far.
_CURSOR, _SWEEP, _MOVED, _STEPS, _SOLVES = range(5)
Saved = tuple[Ints, Floats, Flags, Ints, Ints]


class State(NamedTuple):
    x: Floats
    asked: Floats  # the costs at which each block's point was last known to be best
    placed: Flags
    proximal_weight: Floats  # by block, over rho
    order: Ints
    random: Ints
    progress: Ints


class KernelSweep:
    def __init__(self, batch: Batch, penalty: Penalty, rules: Rules, seed: int) -> None:
        self.batch, self.blocks = batch, batch.blocks
        self.penalty, self.rules = penalty, rules
        count = len(batch.blocks)
        self.state = State(
            x=np.zeros(batch.size),
            asked=np.full(batch.size, np.nan),
            placed=np.zeros(count, dtype=bool),
            proximal_weight=np.full(count, LEAST_PROXIMAL),
            order=np.arange(count),
            random=random_state(seed),
            progress=np.array([0, 0, 0, seed, 0]),
        )

    def save(self) -> Saved:
        state, used = self.state, np.flatnonzero(self.state.x)
        position = state.progress[:_STEPS].copy()
        return used, state.x[used], state.placed.copy(), state.order.copy(), position

    def restore(self, saved: Saved) -> None:
        state = self.state
        used, values, state.placed[:], state.order[:], state.progress[:_STEPS] = saved
        state.x[:], state.asked[:] = 0.0, np.nan
        state.x[used] = values

    def load(self, columns: Sequence[Column | None]) -> None:
        self.state.x[:], self.state.asked[:] = self.batch.flatten(columns), np.nan
        self.state.placed[:] = [column is not None for column in columns]

    def rewind(self) -> None:
        self.state.progress[:_STEPS] = 0

    @property
    def solves(self) -> int:
        return int(self.state.progress[_SOLVES])

    @property
    def placed(self) -> bool:
        return bool(self.state.placed.all())

    @property
    def part_done(self) -> float:
        return float(self.state.progress[_CURSOR] / len(self.blocks))

    def columns(self) -> list[Column]:
        return self.batch.columns(self.state.x)

    def activity(self) -> Floats:
        return self.batch.activity(self.state.x)

    def cost(self) -> float:
        return self.batch.fixed_cost + dot(self.batch.block_costs, self.state.x)

    def run(self, steps: int, growth: float, budget: Budget) -> tuple[int, bool]:
        """Descent with its multiplier steps, where there are no other blocks."""
        return self._call(steps, self.rules.sweeps, self.rules.step, growth, budget)

    def sweep(self, budget: Budget) -> bool:
        self._call(1, 1, 0.0, 1.0, budget)
        return bool(self.state.progress[_MOVED])

    def _call(
        self, steps: int, sweeps: int, step: float, growth: float, budget: Budget
    ) -> tuple[int, bool]:
        rules, penalty, done = self.rules, self.penalty, 0
        tau, level_step = float(rules.tau), float(rules.level_step)
        settings = rules.proximal, tau, rules.shuffled, rules.focus, level_step
        while True:
            schedule = float(penalty.rho), steps - done, sweeps, float(step), float(growth)
            taken, feasible, penalty.rho = run_sweeps(
                self.batch.tables,
                penalty.rows,
                self.state,
                settings,
                schedule,
                *self.batch.memory(),
            )
            done += taken
            if done == steps or feasible or budget.over():
                return done, feasible


@kernel
def run_sweeps(
    tables: Tables,
    rows: Floats2D,
    state: State,
    rules: tuple[bool, float, bool, int, float],
    schedule: tuple[float, int, int, float, float],
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> tuple[int, bool, float]:
    """Take some steps, or part of one. Return how many, whether the rows hold, and rho."""
    tables, state = refer(tables), refer(state)
    proximal, tau, shuffled, focus, level_step = rules
    rho, steps, sweeps, step, growth = schedule
    progress, order = state.progress, state.order
    buffers = new_buffers(tables)
    notes[SPENT] = 0
    for done in range(steps):
        while progress[_SWEEP] < sweeps:
            if not progress[_CURSOR]:
                progress[_MOVED] = 0
                if shuffled:
                    shuffle(order, state.random)
            everyone = progress[_STEPS] % focus == 0
            for at in range(progress[_CURSOR], len(order)):
                if at and notes[SPENT] > STEPS_AT_ONCE:
                    progress[_CURSOR] = at
                    return done, False, rho
                progress[_MOVED] |= update(
                    *(tables, rows, state, order[at], everyone, proximal, tau, rho),
                    *(buffers, work, marks, notes),
                )
            progress[_CURSOR] = 0
            progress[_SWEEP] += 1 if progress[_MOVED] else sweeps
        progress[_SWEEP] = 0
        progress[_STEPS] += 1
        if violation(rows) == 0 and state.placed.all():
            return done + 1, True, rho
        if level_step and step:
            step_level(rows, level_step * rho)
        step_multipliers(rows, step * rho, rho * growth)
        rho *= growth
        notes[SPENT] += 10 * rows.shape[1]
        if notes[SPENT] > STEPS_AT_ONCE:
            return done + 1, False, rho
    return steps, False, rho


@helper
def new_buffers(tables: Tables) -> tuple[Floats, Floats, Floats, Flags]:
    """Scratch arrays for `update`."""
    widest = 0
    for block in range(len(tables.kind)):
        widest = max(widest, tables.place[block + 1] - tables.place[block])
    return np.empty(widest), np.empty(widest), np.zeros(widest), np.zeros(widest, np.bool_)


@inner
def update(
    tables: Tables,
    rows: Floats,
    state: State,
    block: int,
    everyone: bool,
    proximal: bool,
    tau: float,
    rho: float,
    buffers: tuple[Floats, Floats, Floats, Flags],
    work: Floats,
    marks: Ints,
    notes: Floats,
) -> bool:
    """Solve one block against the others, and return whether it moved."""
    kind, row, weight = tables.kind[block], tables.row, tables.weight
    first, last = tables.kinds[kind, VARIABLES], tables.kinds[kind + 1, VARIABLES]
    x = state.x[tables.place[block] : tables.place[block + 1]]
    before = state.asked[tables.place[block] : tables.place[block + 1]]
    cost, start = tables.cost[first:last], tables.start[first : last + 1]
    lower, upper = tables.lower[first:last], tables.upper[first:last]
    integer = tables.integer[first:last]
    costs, trial, zeros = buffers[0][: len(x)], buffers[1][: len(x)], buffers[2][: len(x)]
    new = not state.placed[block]
    notes[SPENT] += 20 + 5 * len(x) + 2 * (start[-1] - start[0])
    if tables.kinds[kind, SEPARABLE] and not new:
        return settle(rows, rho, cost, start, row, weight, lower, upper, integer, x)
    if not (everyone or new) and _conflict_free(rows, start, row, x):
        return False
    gradient, proximal_weight = proximal and not new, 0.0
    if gradient:
        proximal_weight = 0.5 / tau if tau else state.proximal_weight[block] * rho
    if gradient or not (tables.kinds[kind, UNIT] or tables.kinds[kind, EXCLUSIVE]):
        flips = buffers[3][: len(x)] if gradient else integer
        linearise(rows, rho, cost, start, row, weight, flips, x, costs)
    else:
        move(rows, rho, cost, start, row, weight, x, zeros)
        if tables.kinds[kind, UNIT]:
            gather_unit_prices(rows, cost, start, row, costs)
        else:
            linearise(rows, rho, cost, start, row, weight, integer, zeros, costs)
        move(rows, rho, cost, start, row, weight, zeros, x)
    added, moved = 0.0, False
    for _ in range(BACKTRACKS):
        if proximal_weight > added:
            add_proximal(costs, x, lower, upper, proximal_weight - added)
        added = proximal_weight
        if _still_best(costs, before, x, lower, upper):
            break
        state.progress[_SOLVES] += 1
        cutoff = np.inf if new else 0.0
        for variable in range(len(x)):
            trial[variable] = x[variable]
            cutoff += costs[variable] * x[variable]
        solve_kind(tables, kind, costs, cutoff, QUICK, trial, work, marks, notes)
        change = size = 0.0
        if notes[FOUND]:
            change, size = move(rows, rho, cost, start, row, weight, x, trial)
        if notes[FOUND] and (new or change < -1e-11 * size):
            moved = state.placed[block] = True
            for variable in range(len(x)):
                x[variable], before[variable] = trial[variable], costs[variable]
            break
        if size:
            move(rows, rho, cost, start, row, weight, trial, x)
        if change <= 1e-11 * size:
            for variable in range(0 if new else len(x)):
                before[variable] = costs[variable]
            break
        if tau or not rho:
            break
        proximal_weight = backtracked(proximal_weight, rho)
    if gradient and rho:
        state.proximal_weight[block] = next_start(proximal_weight, rho)
    return moved


@inner
def move(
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
            delta = cost[variable] * more
            size += abs(delta) + 1e-300
            for at in range(start[variable], start[variable + 1]):
                term = shift_row(rows, rho, row[at], weight[at] * more)
                delta += term
                size += abs(term)
            change += delta
    return change, size


@inner
def _conflict_free(rows: Floats, start: Ints, row: Ints, x: Floats) -> bool:
    """Whether the point uses some rows, and none that is violated."""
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
