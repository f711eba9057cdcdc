"""Ruin and recreate on whole blocks, under simulated annealing.

For linking rows that are capacities over time, or covering rows with priced slacks. A move takes a
few blocks out of a solution, and their kernels put them back one by one against what is left. The
first may get a bonus on the rows that the second used in some interval, so that the two swap.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..alm.descent import Descent
from ..alm.kernel_sweep import State, move, new_buffers, update
from ..alm.penalty import MULTIPLIER, TOTAL, UNIT_PRICE, secant, step_multipliers
from ..alm.rules import Rules
from ..compiling.decorators import (
    Flags,
    Floats,
    Floats2D,
    Int32s,
    Ints,
    inner,
    kernel,
    shuffle,
    uniform,
)
from ..compiling.references import refer
from ..engine.events import Event, Wait, until
from ..engine.scale import price_scale
from ..oracles.batch import SEPARABLE, VARIABLES, Tables
from ..oracles.kernel import SPENT
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_blocks, many_packing_links
from ..system.clock import STEPS_AT_ONCE, Budget, Pace
from ..workers.base import Task
from .annealing import Annealing, Run, Slice, allowed_rise, log_uniform

_SLICE = 0.25  # seconds of one task
_CALLS_PER_SLICE = 25  # at most,
_VARIABLES_PER_CALL = 40  # and one for so many variables, so that a tiny model gets fewer
_FIRST_RUN = 3  # slices; each run is one longer than the last
_LONGEST_RUN = 12  # slices
_START_TEMPERATURES = 0.03, 1.0  # the range of a log-uniform draw, in typical prices
_COOLING = 0.1  # the temperature's factor over a whole run
_MOST_TAKEN = 5  # blocks in one move
_RHO = 1e6  # in typical prices: so large that rows hold, or are paid for at their slack's price


class _Scratch(NamedTuple):
    taken: Ints
    saved: Floats  # their points before the move, one to a line
    wanted: Floats  # by row: 1 if it has a bonus in a swap
    buffers: tuple[Floats, Floats, Floats, Flags]


@kernel
def _anneal(
    tables: Tables,
    rows: Floats2D,
    state: State,
    guide: Floats,
    best: Floats,
    settings: tuple[float, float, float, float],
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> tuple[float, float]:
    """Return by how much the point costs more than `best`, and by how much `best` has improved.

    `guide` holds the Lagrangian multipliers, which stand in for the blocks that are still out.
    """
    tables, state = refer(tables), refer(state)
    rho, temperature, noise, above_best = settings
    buffers, blocks, random = new_buffers(tables), len(tables.kind), state.random
    scratch = _Scratch(
        np.empty(_MOST_TAKEN, np.int64),
        np.empty((_MOST_TAKEN, len(buffers[0]))),
        np.zeros(rows.shape[1]),
        buffers,
    )
    notes[SPENT], gain = 0, 0.0
    while notes[SPENT] < STEPS_AT_ONCE:
        count = _choose(
            tables, state, scratch, min(blocks, 2 + int(uniform(random) ** 2 * (_MOST_TAKEN - 1)))
        )
        taken, change = scratch.taken[:count], 0.0
        for at in range(count):
            point = state.x[tables.place[taken[at]] : tables.place[taken[at] + 1]]
            for variable in range(len(point)):
                scratch.saved[at, variable] = point[variable]
            change += _shift(tables, rows, rho, taken[at], point, buffers[2][: len(point)])
        # All but the last block see the multipliers and noise; the last sees only what is left.
        swap, guide_share = uniform(random) < 0.3, uniform(random)
        for at in range(count):
            block = taken[at]
            point, zeros = state.x[tables.place[block] : tables.place[block + 1]], buffers[2]
            point[:], state.placed[block] = 0.0, False
            state.asked[tables.place[block] : tables.place[block + 1]] = np.nan
            _set_prices(
                rows,
                rho,
                guide,
                scratch.wanted,
                guide_share * (at < count - 1),
                noise * (at < count - 1),
                swap and at == 0,
                random,
            )
            update(tables, rows, state, block, True, False, 0.0, rho, buffers, work, marks, notes)
            _shift(tables, rows, rho, block, point, zeros[: len(point)])
            rows[MULTIPLIER] = 0.0
            step_multipliers(rows, 0.0, rho)
            change += (
                _shift(tables, rows, rho, block, zeros[: len(point)], point)
                if state.placed[block]
                else np.inf
            )
        if change <= allowed_rise(temperature, random):
            above_best += change
        else:
            for at in range(count):
                point = state.x[tables.place[taken[at]] : tables.place[taken[at] + 1]]
                _shift(tables, rows, rho, taken[at], point, scratch.saved[at, : len(point)])
                for variable in range(len(point)):
                    point[variable] = scratch.saved[at, variable]
                state.placed[taken[at]] = True
        if above_best < -1e-9 * temperature:
            gain, above_best = gain - above_best, 0.0
            for at in range(len(best)):
                best[at] = state.x[at]
        notes[SPENT] += 20 * count * rows.shape[1] + 100
    return above_best, gain


@inner
def _shift(tables: Tables, rows: Floats, rho: float, block: int, old: Floats, new: Floats) -> float:
    """Change a block's point in the rows, and return the change of the penalised cost."""
    first = tables.kinds[tables.kind[block], VARIABLES]
    last = tables.kinds[tables.kind[block] + 1, VARIABLES]
    start = tables.start[first : last + 1]
    return move(rows, rho, tables.cost[first:last], start, tables.row, tables.weight, old, new)[0]


@inner
def _set_prices(
    rows: Floats,
    rho: float,
    guide: Floats,
    wanted: Floats,
    guide_share: float,
    noise: float,
    swap: bool,
    random: Ints,
) -> None:
    """Write the prices for one block's solve into the rows' multipliers and unit prices."""
    for row in range(rows.shape[1]):
        bias = noise * (uniform(random) - 0.5) - (5 * noise * wanted[row] if swap else 0.0)
        rows[MULTIPLIER, row] = guide_share * guide[row] + bias
        rows[UNIT_PRICE, row] = secant(rows, rho, row, rows[TOTAL, row], 1.0)


@inner
def _choose(tables: Tables, state: State, scratch: _Scratch, count: int) -> int:
    """Draw blocks and return their number. Mark in `wanted` the rows that the second uses within a
    random interval."""
    shuffle(state.order, state.random)
    found = 0
    for block in state.order:
        if found < count and not tables.kinds[tables.kind[block], SEPARABLE]:
            scratch.taken[found], found = block, found + 1
    scratch.wanted[:], row_count = 0.0, len(scratch.wanted)
    begin = (1.2 * uniform(state.random) - 0.2) * row_count
    end = begin + (0.05 + 0.4 * uniform(state.random)) * row_count
    block = scratch.taken[min(1, found - 1)]
    first = tables.kinds[tables.kind[block], VARIABLES] - tables.place[block]
    for place in range(tables.place[block], tables.place[block + 1] if found else 0):
        for at in range(
            tables.start[first + place], tables.start[first + place + 1] if state.x[place] else 0
        ):
            scratch.wanted[tables.row[at]] = begin <= tables.row[at] <= end
    return found


@dataclass(eq=False)
class _Run(Run):
    """Its unit of work is the slice."""

    columns: list[Column]


def _advance(problem: Decomposed, budget: Budget, run: _Run, guide: Floats) -> Slice[_Run]:
    """The solution is the best on its way, if that improves on the slice's start."""
    scale, batch = price_scale(problem), problem.batch
    descent = Descent(problem, 0 * guide, _RHO * scale, Rules(), run.next_seed, batch)
    descent.load(run.columns)
    assert descent.kernels and batch
    state, above_best, gain = descent.kernels.state, 0.0, 0.0
    best = state.x.copy()
    for _ in range(min(_CALLS_PER_SLICE, 1 + batch.size // _VARIABLES_PER_CALL)):
        settings = (
            descent.penalty.rho,
            run.temperature * scale,
            scale * min(1.0, 3 * run.temperature),
            above_best,
        )
        above_best, more = _anneal(
            batch.tables, descent.penalty.rows, state, guide, best, settings, *batch.memory()
        )
        gain += more
        if budget.over():
            break
    run.columns, run.done = descent.columns() or run.columns, run.done + 1
    found = problem.slacks.completed(batch.columns(best), batch.activity(best)) if gain else None
    return Slice(run, budget.elapsed(), found)


class Reinsertion(Annealing[_Run]):
    name = "reinsertion"

    def suits(self) -> bool:
        """Every row must allow blocks to be removed, or the same columns would only come back."""
        problem = self.problem
        self.pace, self.length = Pace(1 / _SLICE, self.search.clock), _FIRST_RUN
        allows_removal = ((problem.lower <= 0) & (problem.lower < problem.upper)) | np.isfinite(
            problem.slacks.prices[0]
        )
        compiled = problem.whole and problem.all_compiled and not problem.view(continuous_blocks)
        blocks = len(problem.kind_of) - sum(len(kind.members) for kind in problem.loose.values())
        return bool(
            self.search.options.refine == "auto"
            and compiled
            and blocks > 1
            and problem.row_count
            and allows_removal.all()
            and not many_packing_links(problem)
        )

    def waits_for(self) -> Wait:
        return until(Event.SOLUTION)

    def kernels(self) -> list[Any]:
        return [_anneal]

    def new_run(self) -> _Run | None:
        if not self.facts.columns:
            return None
        length, self.length = self.length, min(self.length + 1, _LONGEST_RUN)
        return _Run(
            columns=self.facts.columns,
            start_temperature=log_uniform(self.search.random, _START_TEMPERATURES),
            cooling=_COOLING,
            length=length,
            seed=self.search.seed(),
        )

    def task(self, run: _Run, work: int) -> Task[Slice[_Run]]:
        return Task(_advance, (run, self.hints.multipliers), _SLICE)
