"""Simulated annealing on the order of jobs, for time-indexed scheduling models.

Each block picks one start, and the linking rows are capacities over time. A move takes out the
blocks between one block's start and another that it could have, and puts them back by first fit in
another order.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..compiling.decorators import (
    Floats,
    Int32s,
    Ints,
    inner,
    kernel,
    random_state,
    shuffle,
    uniform,
)
from ..compiling.references import refer
from ..model.linear import reduce_rows
from ..oracles.reading.cliques import at_most_one
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import packing_links
from ..system.clock import Budget, Pace
from ..workers.base import Task
from .annealing import Annealing, Run, Slice, allowed_rise, log_uniform

_MOVES_PER_CALL = 200  # between two looks at the clock, at one temperature
_FIRST_MOVES_PER_BLOCK = 50  # in the first run; each run is twice as long as the last
_MOST_MOVES_PER_BLOCK = 2000  # in a run
_START_TEMPERATURES = 0.02, 1.0  # the range of a log-uniform draw, in typical costs of a move
_COOLING = 0.02  # the temperature's factor over a whole run
_MOST_TAKEN = 40  # blocks in one move, beside the one that is drawn
_WARM_STARTS = 0.5  # the share of the runs that start from the incumbent


class Starts(NamedTuple):
    """The blocks' options, each a start. A block's options are in the order of their first rows,
    which is taken to be the order of time."""

    first: Ints  # by block: its first option
    by_cost: Ints  # the same options, cheapest first, and of equals the earliest
    cost: Floats
    start: Ints  # with `row` and `weight`: the options' entries in the linking rows, as CSC
    row: Int32s
    weight: Floats
    capacity: Floats


class _Plan(NamedTuple):
    chosen: Ints  # by block; -1 while it has no place
    room: Floats  # by row: the capacity that is left
    seen: Ints  # by row: the move that last swept it,
    when: Ints  # and at which step
    taken: Ints  # the blocks of this move,
    before: Ints  # and their options until then
    random: Ints


class Timeline:
    """The problem as `Starts`. Raises ValueError unless each block chooses at most one variable and
    the linking rows are all capacities."""

    def __init__(self, problem: Decomposed) -> None:
        kinds = problem.matrix_kinds
        single_choice = all(
            kind.model.row_count == 1
            and at_most_one(kind.model)[0]
            and kind.model.matrix.nnz == kind.model.size
            for kind in kinds
        )
        if not (
            problem.whole
            and problem.row_count
            and problem.view(packing_links)
            and single_choice
            and problem.complete
        ):
            raise ValueError("the blocks do not choose starts")
        self.variables, costs, links = [], [], []
        for kind in (kinds[number] for number in problem.kind_of):
            link = kind.link(problem.row_count)
            order = np.argsort(reduce_rows(np.minimum, link, link.indices), kind="stable")
            order = order[(kind.model.upper == 1)[order]]
            idle = int(kind.model.admits(np.zeros(kind.model.size)))  # choosing none comes last
            self.variables.append(np.append(order, [-1] * idle).astype(int))
            costs.append(np.append(kind.model.cost[order], [0.0] * idle))
            links += [link[:, order], sparse.csc_array((problem.row_count, idle))]
        first, link = np.cumsum([0, *map(len, costs)]), sparse.hstack(links, format="csc")
        by_cost = [
            at + np.argsort(cost, kind="stable") for at, cost in zip(first, costs, strict=False)
        ]
        self.starts = Starts(
            first=first,
            by_cost=np.concatenate(by_cost),
            cost=np.concatenate(costs),
            start=link.indptr.astype(np.int64),
            row=link.indices.astype(np.int32, copy=False),
            weight=link.data,
            capacity=problem.upper + problem.tolerance / 2,
        )
        # A typical move shifts a block by its own length.
        length = np.diff(link.indptr).mean()
        self.scale = (
            float(np.mean([np.ptp(cost) * min(1, length / len(cost)) for cost in costs])) or 1.0
        )

    def options(self, columns: list[Column]) -> Ints:
        picked = (column.solution[0][0] if len(column.solution[0]) else -1 for column in columns)
        places = [np.argmax(v == at) for v, at in zip(self.variables, picked, strict=True)]
        return np.add(self.starts.first[:-1], places, dtype=np.int64)

    def columns(self, problem: Decomposed, chosen: Ints) -> list[Column]:
        result = []
        for number, variables, at in zip(
            problem.kind_of, self.variables, chosen - self.starts.first[:-1], strict=True
        ):
            kind = problem.matrix_kinds[number]
            result.append(kind.column(1.0 * (np.arange(kind.model.size) == variables[at])))
        return result


@kernel
def _anneal(
    starts: Starts,
    chosen: Ints,
    best: Ints,
    best_cost: float,
    temperature: float,
    moves: int,
    random: Ints,
) -> float:
    """Place the blocks that have no start, then make the moves. Return the cost of `best`, which is
    replaced only by a cheaper schedule."""
    blocks, rows = len(chosen), len(starts.capacity)
    plan = _Plan(
        chosen=chosen,
        room=starts.capacity.copy(),
        seen=np.full(rows, -1),
        when=np.zeros(rows, np.int64),
        taken=np.arange(blocks),
        before=np.empty(blocks, np.int64),
        random=random,
    )
    return _search(starts, plan, best, best_cost, temperature, moves)


@inner
def _search(
    all_starts: Starts,
    whole_plan: _Plan,
    best: Ints,
    best_cost: float,
    temperature: float,
    moves: int,
) -> float:
    starts = refer(all_starts)
    plan = refer(whole_plan)
    chosen = whole_plan.chosen
    total = 0.0
    for block in range(len(chosen)):
        total += _occupy(starts, plan, chosen[block], 1)
    shuffle(plan.taken, plan.random)
    for block in plan.taken:
        if chosen[block] < 0:
            chosen[block] = _first_fit(starts, plan, block, False)
            if chosen[block] < 0:
                return best_cost
            total += _occupy(starts, plan, chosen[block], 1)
    for move in range(moves + 1):
        if total < best_cost - 1e-9 * abs(total):
            best_cost = total
            for block in range(len(chosen)):
                best[block] = chosen[block]
        count = _choose(starts, plan, move) if move < moves else 0
        total += _reorder(starts, plan, count, allowed_rise(temperature, plan.random))
    return best_cost


@inner
def _occupy(starts: Starts, plan: _Plan, option: int, sign: int) -> float:
    if option < 0:
        return 0.0
    for at in range(starts.start[option], starts.start[option + 1]):
        plan.room[np.uint32(starts.row[at])] -= sign * starts.weight[at]
    return sign * starts.cost[option]


@inner
def _first_fit(starts: Starts, plan: _Plan, block: int, cheapest: bool) -> int:
    for rank in range(starts.first[block], starts.first[block + 1]):
        option = starts.by_cost[rank] if cheapest else rank
        at, end = starts.start[option], starts.start[option + 1]
        if at < end and plan.room[starts.row[end - 1]] < starts.weight[end - 1]:
            continue
        while at < end and plan.room[starts.row[at]] >= starts.weight[at]:
            at += 1
        if at == end:
            return option
    return -1


@inner
def _choose(starts: Starts, plan: _Plan, move: int) -> int:
    """List a block, and those that it meets on its way to another start, in the order of time."""
    random, block = plan.random, int(uniform(plan.random) * len(plan.chosen))
    first, last, current = starts.first[block], starts.first[block + 1] - 1, plan.chosen[block]
    if starts.start[current] == starts.start[current + 1]:  # not scheduled, so any start is near
        current = first + int(uniform(random) * (last - first))
    reach = int((last - first + 1) ** (0.4 + 0.6 * uniform(random)))
    later = uniform(random) < 0.5
    for option in range(
        min(current + reach, last) if later else current,
        current - 1 if later else max(current - reach, first) - 1,
        -1,
    ):
        at, end = starts.start[option], starts.start[option + 1]
        for entry in range(at, end, 1 if option == current else max(end - at - 1, 1)):
            plan.seen[starts.row[entry]], plan.when[starts.row[entry]] = move, option
    count = 0
    for other in range(len(plan.chosen)):
        option, when = plan.chosen[other], -1
        at, end = starts.start[option], starts.start[option + 1]
        for entry in range(at, end, max(end - at - 1, 1)):
            if when < 0 and plan.seen[starts.row[entry]] == move:
                when = plan.when[starts.row[entry]]
        if other == block:
            when = first - 1 if later else last + 1
        if other == block or (when >= 0 and count < _MOST_TAKEN):
            place, count = count, count + 1
            while place and plan.before[place - 1] > when:
                plan.taken[place] = plan.taken[place - 1]
                plan.before[place] = plan.before[place - 1]
                place -= 1
            plan.taken[place], plan.before[place] = other, when
    _rearrange(plan.taken[:count], later, random)
    return count


@inner
def _rearrange(order: Ints, later: bool, random: Ints) -> None:
    """Swap the first and last block, or shift a few from the drawn block's end of the list to the
    other; rarely, shuffle."""
    draw, length = uniform(random), 1 + int(uniform(random) ** 3 * min(3, len(order) - 1))
    if draw < 0.4:
        order[0], order[-1] = order[-1], order[0]
    elif draw > 0.97:
        shuffle(order, random)
    else:
        for _ in range(length):
            for at in range(len(order) - 1):
                place = at if later else len(order) - 2 - at
                order[place], order[place + 1] = order[place + 1], order[place]


@inner
def _reorder(starts: Starts, plan: _Plan, count: int, allowed: float) -> float:
    """Put the listed blocks back in their order, and return the change of the cost. Undo the move
    if one does not fit, or the cost rises by more than `allowed`."""
    change, cheapest, placed = 0.0, uniform(plan.random) < 0.5, 0
    for at in range(count):
        plan.before[at] = plan.chosen[plan.taken[at]]
        change += _occupy(starts, plan, plan.before[at], -1)
    while placed < count:
        option = _first_fit(starts, plan, plan.taken[placed], cheapest)
        if option < 0:
            break
        change += _occupy(starts, plan, option, 1)
        plan.chosen[plan.taken[placed]], placed = option, placed + 1
    if placed == count and change <= allowed:
        return change
    for at in range(count):
        _occupy(starts, plan, plan.chosen[plan.taken[at]] if at < placed else -1, -1)
        _occupy(starts, plan, plan.before[at], 1)
        plan.chosen[plan.taken[at]] = plan.before[at]
    return 0.0


@dataclass(eq=False)
class _Run(Run):
    chosen: Ints


def _advance(
    problem: Decomposed, budget: Budget, run: _Run, moves: int, cutoff: float
) -> Slice[_Run]:
    timeline, random = problem.view(Timeline), random_state(run.next_seed)
    best = run.chosen.copy()
    end, best_cost = min(run.done + moves, run.length), cutoff
    while run.done < end and not budget.whole().over():
        best_cost = _anneal(
            timeline.starts, run.chosen, best, best_cost, run.temperature, _MOVES_PER_CALL, random
        )
        run.done += _MOVES_PER_CALL
        if (run.chosen < 0).any():  # this order left a block without room
            run.chosen[:] = -1
    solution = timeline.columns(problem, best) if best_cost < cutoff else None
    return Slice(run, budget.elapsed(), solution)


class Reordering(Annealing[_Run]):
    name = "reordering"

    def suits(self) -> bool:
        if self.search.options.refine != "auto":
            return False
        try:
            self.timeline = self.problem.view(Timeline)
        except ValueError:
            return False
        self.pace, self.moves_per_block = Pace(2e4, self.search.clock), _FIRST_MOVES_PER_BLOCK
        return True

    def kernels(self) -> list[Any]:
        return [_anneal]

    def new_run(self) -> _Run:
        random, blocks = self.search.random, len(self.problem.kind_of)
        start = self.facts.columns if random.random() < _WARM_STARTS else None
        length = self.moves_per_block * blocks
        self.moves_per_block = min(2 * self.moves_per_block, _MOST_MOVES_PER_BLOCK)
        return _Run(
            chosen=self.timeline.options(start) if start else np.full(blocks, -1),
            start_temperature=self.timeline.scale * log_uniform(random, _START_TEMPERATURES),
            cooling=_COOLING,
            length=length,
            seed=self.search.seed(),
        )

    def task(self, run: _Run, work: int) -> Task[Slice[_Run]]:
        return Task(_advance, (run, work, self.facts.cutoff - self.problem.offset))
