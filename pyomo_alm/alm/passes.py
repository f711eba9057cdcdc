"""One pass of the augmented Lagrangian: rho grows from small until the linking rows hold."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, dot
from ..engine.events import TURN
from ..engine.near import NearPoint
from ..engine.search import Search
from ..engine.stage import Steps, perform
from ..oracles.base import Trait
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_links, packing_links
from ..system.clock import Budget, Pace
from ..workers.base import Task
from .core import core_batch
from .descent import Descent
from .pool_sweep import MOST_ENTRIES, Shortlist
from .repair import complete_continuous, reinsert
from .rules import Rules

_SLICE_SECONDS = 0.25  # the planned length of one task
_QUICK_SOLVE_SECONDS = 1e-4  # a quicker oracle is about as quick as a look through its columns
_HARVEST_BLOCKS = 300  # with more, turning a flat point into columns costs more than a sweep


@dataclass(eq=False)
class Pass:
    """The state between the slices of a pass."""

    multipliers: Floats
    rho: float
    growth: float
    steps: int
    rules: Rules
    seed: int
    repairs: int = 0  # steps between two repairs; zero for none
    persists: bool = False  # whether it goes on after a feasible point
    core: bytes | None = None  # the variables to leave out, as bits
    shortlist: Shortlist | None = None  # for the blocks with slow oracles
    point: list[Any] | None = None
    ends_at_solution: bool = False  # whether a repaired point ends it too
    feasible: bool = False
    best: float = math.inf
    best_rho: float | None = None
    done: int = 0

    @property
    def over(self) -> bool:
        found = self.best < math.inf if self.ends_at_solution else self.feasible
        return (found and not self.persists) or self.done >= self.steps


@dataclass(eq=False)
class Slice:
    state: Pass
    seconds: float = 0.0
    steps: float = 0.0
    solves: int = 0
    violation: float = 0.0
    solution: list[Column] | None = None
    seen: list[list[Column]] = field(default_factory=list)  # for the pool; the last is the latest
    columns: list[tuple[int, Column]] = field(default_factory=list)  # more, with their kinds


def run_pass(search: Search, pace: Pace, state: Pass) -> Steps[Pass]:
    """Run a pass slice by slice, and give the search what it finds."""
    while not state.over:
        # With no incumbent, any solution ends the slice, so that it is reported at once.
        goal = search.facts.bound if search.facts.columns else sys.float_info.max
        arguments = state, pace.units(_SLICE_SECONDS), search.facts.cutoff, goal
        result = yield from perform(Task(run_slice, arguments, 2 * _SLICE_SECONDS))
        state = result.state
        pace.record(result.steps, result.seconds)
        search.block_solves += result.solves
        if result.solves:
            search.hints.solve_seconds = min(
                search.hints.solve_seconds, result.seconds / result.solves
            )
        search.hints.violation, search.hints.rho = result.violation, state.rho
        for kind, column in result.columns:
            search.pool.add(kind, column)
        for columns in result.seen:
            search.pool.add_point(columns)
            violated = math.inf if search.facts.columns else search.problem.violation(columns)
            search.hints.suggest_point(columns, violated)
        if result.seen and search.problem.whole and search.problem.complete:
            _share_point(search, result.seen[-1])
        search.facts.offer(result.solution, "descent")
        yield TURN
    return state


def _share_point(search: Search, columns: list[Column]) -> None:
    """Until there is a solution, the heuristics on the rows may repair it."""
    problem = search.problem
    if search.facts.columns is None:
        point = NearPoint.of(problem.uncopied, problem.without_copies(problem.join(columns)))
        if point.distance:
            search.hints.suggest_near(point)


def shortlist_for(search: Search) -> Shortlist | None:
    """The pool's most promising columns, if some oracles are slow enough to gain from them."""
    problem = search.problem
    slow = np.array([Trait.QUICK_POINTS not in kind.traits for kind in problem.kinds])
    if not slow.any() or (search.hints.solve_seconds < _QUICK_SOLVE_SECONDS and not problem.batch):
        return None
    known = search.pool.candidates()
    order = np.argsort(known.reduced_costs(search.hints.multipliers), kind="stable")
    order = order[slow[known.kinds[order]]]
    order = order[np.cumsum(np.diff(known.matrix.indptr)[order]) <= MOST_ENTRIES][::-1]
    return Shortlist(problem, ((known.kinds[at], known.columns[at]) for at in order))


def sweep_pace(search: Search) -> Pace:
    problem = search.problem
    guess = 2e7 / (problem.size + 1e4) if problem.all_compiled else 100 / len(problem.kind_of)
    return Pace(guess, search.clock)


def run_slice(
    problem: Decomposed, budget: Budget, state: Pass, steps: int, cutoff: float, goal: float
) -> Slice:
    """Take up to `steps` more steps, or until a solution is as good as the goal.

    Solutions that cost more than the cutoff may be left out.
    """
    batch = core_batch(problem, state.core, budget.whole())
    descent = Descent(problem, state.multipliers, state.rho, state.rules, state.seed, batch)
    if descent.oracles:
        descent.oracles.shortlist = state.shortlist
    if state.point is not None:
        descent.restore(state.point)
    result, began = Slice(state), budget.elapsed()
    harvest = len(problem.kind_of) <= _HARVEST_BLOCKS or not problem.all_compiled
    last, began_at = min(state.done + steps, state.steps), state.done + descent.part_done
    while state.done < last and not state.over and not budget.over():
        stride = state.repairs or (steps if problem.all_compiled or state.shortlist else 1)
        stride = 1 if problem.slacks.present else stride  # every step then has a solution
        taken, state.feasible = descent.run(
            min(stride - state.done % stride, last - state.done), state.growth, budget
        )
        state.done += taken
        if not taken:
            break
        each = stride == 1 and not (
            problem.all_compiled or problem.view(packing_links) or state.shortlist
        )
        if each and (columns := descent.columns()):
            result.seen.append(columns)
        if state.feasible:
            _keep(descent.cost(), descent, state, result, math.inf if harvest else cutoff)
        elif problem.slacks.present:
            _keep(descent.cost_with_slacks(), descent, state, result, cutoff)
        if state.repairs and (state.over or state.done % state.repairs == 0):
            _repair(descent, state, result, cutoff, budget)
        if state.feasible and state.persists:
            rho = descent.penalty.rho
            descent.penalty.step(state.rules.step * rho, rho * state.growth)
        if state.best + problem.offset <= goal:
            break
    if harvest and not result.seen and not descent.part_done and (columns := descent.columns()):
        result.seen.append(columns)
    penalty = descent.penalty
    state.multipliers, state.rho = penalty.multipliers.copy(), penalty.rho
    state.point, state.seed = descent.save(), state.seed + 1
    result.solves += descent.solves
    result.columns = descent.oracles.seen if descent.oracles else []
    result.steps = state.done + descent.part_done - began_at
    result.violation, result.seconds = penalty.violation(), budget.elapsed() - began
    return result


def _repair(descent: Descent, state: Pass, result: Slice, cutoff: float, budget: Budget) -> None:
    problem = descent.problem
    if problem.view(continuous_links):
        columns = descent.columns()
        x = columns and complete_continuous(problem, columns, budget.whole())
        if isinstance(x, np.ndarray) and problem.whole:
            cost = dot(problem.whole.model.cost, x)
            if cost < state.best:
                state.best, state.best_rho = cost, descent.penalty.rho
                result.solution = problem.split(x)
    elif problem.view(packing_links):
        repaired = reinsert(descent, budget.whole())
        result.solves += repaired.solves
        if repaired.penalty.violation() == 0:
            _keep(repaired.cost(), repaired, state, result, cutoff, descent.penalty.rho)


def _keep(
    cost: float, descent: Descent, state: Pass, result: Slice, cutoff: float, rho: float = 0.0
) -> None:
    if cost < state.best:
        state.best, state.best_rho = cost, rho or descent.penalty.rho
        if cost + descent.problem.offset < cutoff:
            result.solution = descent.columns()
