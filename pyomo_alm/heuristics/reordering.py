"""Where each block picks one start and the linking rows ration time: take out the blocks between
one's start and another that it could have, and put them back in another order."""

from __future__ import annotations

import math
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
from ..engine.events import TURN
from ..engine.stage import Stage, Steps, perform
from ..model.linear import reduce_rows
from ..oracles.reading.cliques import at_most_one
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget, Pace
from ..workers.base import Task

_SLICE, _MOVES_PER_CALL = 0.2, 200
_FIRST_MOVES_PER_BLOCK, _MOST_MOVES_PER_BLOCK = 50, 2000  # in a run
_HEAT, _COOLING = (0.02, 1.0), 0.02  # in typical costs of a move; and over a run
_MOST_TAKEN = 40

_WARM_STARTS = 0.5  # the share of the runs that start from the incumbent


class Starts(NamedTuple):
    """A block's options are in the order of their rows, which is taken for that of time."""

    first: Ints  # by block
    by_cost: Ints  # the same options, cheapest first, and of equals the earliest
    cost: Floats
    start: Ints
    row: Int32s
    weight: Floats
    capacity: Floats


class _Plan(NamedTuple):
    chosen: Ints  # by block; -1 while it has no place
    room: Floats
    seen: Ints  # by row: the move that last swept it,
    when: Ints  # and at which step
    taken: Ints  # the blocks of this move,
    before: Ints  # and their options until then
    random: Ints


class Timeline:
    """ValueError unless all blocks choose one variable, or none, and the rows only ration."""

    def __init__(self, problem: Decomposed) -> None:
        kinds = problem.matrix_kinds
        ones = all(
            own.model.row_count == 1
            and at_most_one(own.model)[0]
            and own.model.matrix.nnz == own.model.size
            for own in kinds
        )
        if not (
            problem.whole and problem.row_count and problem.packing and ones and problem.complete
        ):
            raise ValueError("the blocks do not choose starts")
        self.variables, costs, links = [], [], []
        for kind in (kinds[number] for number in problem.kind_of):
            link = kind.link(problem.row_count)
            order = np.argsort(reduce_rows(np.minimum, link, link.indices), kind="stable")
            order = order[(kind.model.upper == 1)[order]]
            idle = int(kind.model.admits(np.zeros(kind.model.size)))  # it comes last
            self.variables.append(np.append(order, [-1] * idle).astype(int))
            costs.append(np.append(kind.model.cost[order], [0.0] * idle))
            links += [link[:, order], sparse.csc_array((problem.row_count, idle))]
        first, link = np.cumsum([0, *map(len, costs)]), sparse.hstack(links, format="csc")
        by_cost = [
            at + np.argsort(own, kind="stable") for at, own in zip(first, costs, strict=False)
        ]
        entries = link.indptr.astype(np.int64), link.indices.astype(np.int32, copy=False), link.data
        self.starts = Starts(
            first,
            np.concatenate(by_cost),
            np.concatenate(costs),
            *entries,
            problem.upper + problem.tolerance / 2,
        )
        # A typical move shifts a block by its own length.
        length = np.diff(link.indptr).mean()
        self.scale = (
            float(np.mean([np.ptp(own) * min(1, length / len(own)) for own in costs])) or 1.0
        )

    def options(self, columns: list[Column]) -> Ints:
        own = (column.solution[0][0] if len(column.solution[0]) else -1 for column in columns)
        places = [np.argmax(v == at) for v, at in zip(self.variables, own, strict=True)]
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
    starts: Starts, chosen: Ints, best: Ints, record: float, heat: float, moves: int, random: Ints
) -> float:
    """Blocks without a place get one first. Return the cost of `best`, which only improves."""
    blocks, rows = len(chosen), len(starts.capacity)
    plan = _Plan(
        *(chosen, starts.capacity.copy(), np.full(rows, -1), np.zeros(rows, np.int64)),
        *(np.arange(blocks), np.empty(blocks, np.int64), random),
    )
    return _search(starts, plan, best, record, heat, moves)


@inner
def _search(given: Starts, own: _Plan, best: Ints, record: float, heat: float, moves: int) -> float:
    starts, plan, chosen, total = refer(given), refer(own), own.chosen, 0.0
    for block in range(len(chosen)):
        total += _occupy(starts, plan, chosen[block], 1)
    shuffle(plan.taken, plan.random)
    for block in plan.taken:
        if chosen[block] < 0:
            chosen[block] = _first_fit(starts, plan, block, False)
            if chosen[block] < 0:
                return record
            total += _occupy(starts, plan, chosen[block], 1)
    for move in range(moves + 1):
        if total < record - 1e-9 * abs(total):
            record = total
            for block in range(len(chosen)):
                best[block] = chosen[block]
        count = _choose(starts, plan, move) if move < moves else 0
        total += _reorder(starts, plan, count, -heat * np.log(uniform(plan.random) + 1e-300))
    return record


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
    first, last, own = starts.first[block], starts.first[block + 1] - 1, plan.chosen[block]
    if starts.start[own] == starts.start[own + 1]:  # it stays home, so any start is near
        own = first + int(uniform(random) * (last - first))
    reach = int((last - first + 1) ** (0.4 + 0.6 * uniform(random)))
    later = uniform(random) < 0.5
    for option in range(
        min(own + reach, last) if later else own,
        own - 1 if later else max(own - reach, first) - 1,
        -1,
    ):
        at, end = starts.start[option], starts.start[option + 1]
        for entry in range(at, end, 1 if option == own else max(end - at - 1, 1)):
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
                plan.taken[place], plan.before[place] = (
                    plan.taken[place - 1],
                    plan.before[place - 1],
                )
                place -= 1
            plan.taken[place], plan.before[place] = other, when
    _rearrange(plan.taken[:count], later, random)
    return count


@inner
def _rearrange(order: Ints, later: bool, random: Ints) -> None:
    """Swap the ends, or take a run from the block's end to the other."""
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
    """Return the change of the cost; none if it would rise by more than is allowed."""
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
class _Run:
    chosen: Ints
    heat: float
    length: int
    seed: int
    done: int = 0


def _advance(
    problem: Decomposed, budget: Budget, run: _Run, moves: int, cutoff: float
) -> tuple[_Run, list[Column] | None, float]:
    timeline, random, best = (
        problem.view(Timeline),
        random_state(run.seed + run.done),
        run.chosen.copy(),
    )
    end, record = min(run.done + moves, run.length), cutoff
    while run.done < end and not budget.whole().over():
        heat = timeline.scale * run.heat * _COOLING ** (run.done / run.length)
        record = _anneal(timeline.starts, run.chosen, best, record, heat, _MOVES_PER_CALL, random)
        run.done += _MOVES_PER_CALL
        if (run.chosen < 0).any():  # this order left a block without room
            run.chosen[:] = -1
    return run, timeline.columns(problem, best) if record < cutoff else None, budget.elapsed()


class Reordering(Stage):
    name, parallel = "reordering", True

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

    def steps(self) -> Steps[None]:
        search, facts, blocks = self.search, self.facts, len(self.problem.kind_of)
        while True:
            yield TURN
            start = facts.columns if search.random.random() < _WARM_STARTS else None
            chosen = self.timeline.options(start) if start else np.full(blocks, -1)
            heat = math.exp(search.random.uniform(*np.log(_HEAT)))
            run = _Run(chosen, heat, self.moves_per_block * blocks, search.seed())
            self.moves_per_block = min(2 * self.moves_per_block, _MOST_MOVES_PER_BLOCK)
            while run.done < run.length:
                done, cutoff = run.done, facts.cutoff - self.problem.offset
                run, columns, seconds = yield from perform(
                    Task(_advance, (run, self.pace.units(_SLICE), cutoff))
                )
                self.pace.record(run.done - done, seconds)
                facts.offer(columns, self.name)
                yield TURN
