"""The exchange stage: runs of SISR (see `annealing`) over the whole fleet, which also fill the pool
with routes.

Block coordinate descent moves one vehicle at a time, and so must pass through an infeasible point
to hand a customer over.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compiling.ahead import variants
from ...compiling.decorators import Floats, Ints, random_state
from ...heuristics.annealing import Annealing, Run, Slice
from ...highs.parts import complete
from ...problem import Column
from ...structure.decomposed import Decomposed
from ...system.clock import Budget, Pace
from ...workers.base import Task
from ..oracle.charges import RATE
from ..oracle.graph import FAR, GAIN
from .annealing import anneal
from .evaluator import new_evaluator
from .fleet import Fleet
from .plan import new_plan
from .sides import PRICE

_LONGEST_SLICE = 1.0  # seconds, should the pace be misjudged; and as many to hand over routes
_LONGEST_COMPLETION = 5.0  # seconds for the LPs that complete a plan
_FLEET_RUNS = 0.6  # the share of runs that first minimise the fleet, where routes are costly
_FLEET_PART = 0.5  # the share of such a run's iterations for that
_FLEET_STRIDE = 200  # iterations between two attempts to drop a route
_STRIDE = 1000  # iterations between two looks at the clock
_EVALUATED_STRIDE = 100  # the same with an evaluator
_PACE = 3e4  # iterations a second, until it has been measured
_EVALUATED_PACE = 5e3  # the same with an evaluator
_START_TEMPERATURE = 1.5  # of a run from nothing, in typical detours
_WARM_START_TEMPERATURE = 0.7  # of a run from the incumbent
_END_TEMPERATURE = 0.08  # of every run
_ITERATIONS_PER_CUSTOMER = 1500  # of a run at most; more runs give the master more to combine
_FIRST_ITERATIONS_PER_CUSTOMER = 20  # each run is three times as long as the last
_WARM_STARTS = 0.4  # the share of runs that start from the incumbent
_COLLECTED_SLOTS = 1024  # routes that one run can give to the pool
_COLLECTED_MARGIN = 0.02  # how far their plans may be above the best, in detours for each customer


@dataclass(eq=False)
class _Run(Run):
    """Its unit of work is the iteration."""

    routes: Ints
    absence: Floats
    evaluated: bool  # whether it uses an Evaluator
    big_m: float
    most_routes: int
    fleet_left: int = 0  # iterations that are left for fleet minimisation
    last_complete: Ints | None = None  # meanwhile, the last routes that served everyone
    best: float = math.inf
    table: Ints | None = None  # the routes collected for the pool,
    values: Floats | None = None  # and the costs of their plans
    refuted: bool = False  # whether a route has broken a row that the tables do not know


def _big_m(fleet: Fleet) -> float:
    """More than any one insertion costs."""
    cost, charges = fleet.tables.cost, fleet.tables.charges
    most = float(np.abs(cost[np.isfinite(cost)]).max(initial=0))
    rates = charges[..., RATE].sum(axis=(1, 2)).max() + fleet.sides.slacks[:, PRICE].sum()
    rates += np.abs(fleet.sides.variable_cost).max(initial=0)
    gains = np.abs(fleet.tables.steps[..., 0, GAIN]) if rates else np.zeros(1)
    return 3 * (most + rates * max(gains[gains < FAR / 2].max(initial=0), 1)) + fleet.detour


def _advance(
    problem: Decomposed, budget: Budget, run: _Run, iterations: int, reference: float
) -> Slice[_Run]:
    """`reference` is the best plan's cost so far, in the kernel's own terms."""
    fleet = problem.view(Fleet)
    if run.table is None or run.values is None:
        run.table = np.zeros((_COLLECTED_SLOTS, len(run.absence) + 2), dtype=np.int16)
        run.values = np.full(_COLLECTED_SLOTS, np.inf)
    best_routes, before, random = run.routes.copy(), run.best, random_state(run.next_seed)
    margin, began = _COLLECTED_MARGIN * fleet.detour * len(run.absence), budget.elapsed()
    plan = new_plan(fleet.tables, run.routes)
    evaluator = new_evaluator(fleet) if run.evaluated else None
    while iterations and not budget.over():
        count = min(iterations, _EVALUATED_STRIDE if run.evaluated else _STRIDE)
        if run.fleet_left:
            count = min(count, run.fleet_left, _FLEET_STRIDE)
        run.best = anneal(
            fleet.tables,
            plan,
            evaluator,
            (run.routes, best_routes),
            run.absence,
            (run.temperature, run.cooling ** (1 / run.length)),
            count,
            run.most_routes,
            run.big_m,
            run.best,
            (run.best + margin, run.table, run.values),
            random,
        )
        run.done, iterations = run.done + count, iterations - count
        if run.fleet_left:
            _minimise_fleet(fleet, run, count)
        plan.saved[:], plan.touched[:] = run.routes, 1
    result = Slice(run, budget.elapsed() - began)
    if run.best < before and (run.best < reference or not run.left):
        routes = zip(fleet.tables.kind, best_routes, strict=True)
        columns = [fleet.column(k, route[1 : route[0] + 1]) for k, route in routes]
        run.refuted |= not all(columns)
        result.solution = _solution(
            fleet, best_routes, columns, budget.whole().slice(_LONGEST_COMPLETION)
        )
    handover = budget.whole().slice(_LONGEST_SLICE)
    if run.left:
        return result
    for slot in np.flatnonzero(np.isfinite(run.values)):
        size, k = run.table[slot, 0], run.table[slot, -1]
        if handover.over():
            break
        if column := fleet.column(k, run.table[slot, 1 : size + 1]):
            result.columns.append((fleet.numbers[k], column))
    return result


def _minimise_fleet(fleet: Fleet, run: _Run, iterations: int) -> None:
    """Whenever all customers are served, drop the shortest route. In the end go back to the last
    such plan. Annealing alone would not do this: a route's fixed cost is far above any temperature
    that suits the other moves."""
    sizes, skip = run.routes[:, 0], fleet.tables.skip
    served = np.concatenate([route[1 : route[0] + 1] for route in run.routes])
    run.fleet_left -= iterations
    if np.isinf(skip[served]).sum() == np.isinf(skip).sum() and sizes.any():
        run.last_complete, run.most_routes = run.routes.copy(), int(np.count_nonzero(sizes)) - 1
        sizes[np.where(sizes > 0, sizes, len(skip) + 1).argmin()] = 0
        run.absence[np.isinf(skip)] = run.big_m
    if not run.fleet_left:
        run.most_routes = len(sizes)
        run.routes = run.routes if run.last_complete is None else run.last_complete


def _solution(
    fleet: Fleet, routes: Ints, found: list[Column | None], budget: Budget
) -> list[Column] | None:
    """The plan as columns. LPs complete the routes that have no column yet, and set the variables
    that routes share or pay for."""
    problem, chosen = fleet.problem, {}
    for block, k, route, column in zip(
        fleet.vehicles, fleet.tables.kind, routes, found, strict=True
    ):
        if (column := column or fleet.column(k, route[1 : route[0] + 1], budget)) is None:
            return None
        chosen[block] = column
    for kind in problem.loose.values():
        resting = kind.column(np.clip(0.0, *kind.tight_bounds()))
        chosen.update(dict.fromkeys(kind.members, resting))
    columns, model = [chosen[block] for block in range(len(chosen))], problem.model
    assert model
    x, free = problem.join(columns), ~model.integer
    if problem.whole:
        for block in set(chosen) - set(fleet.vehicles):
            free[problem.whole.variables[block]] = True
    elif problem.summed:
        free = ~problem.summed.arcs
    if not model.cost[free].any() and model.admits(x):
        return columns
    completed = complete(model, x, free, budget)
    return None if completed is None else problem.split(completed)


class Exchange(Annealing[_Run]):
    name = "exchange"
    slice_seconds = 0.25

    def suits(self) -> bool:
        if self.search.options.refine != "auto" or not self.problem.model:
            return False
        try:
            self.fleet = self.problem.view(Fleet)
        except ValueError:
            return False
        self.pace = Pace(
            _EVALUATED_PACE if self.fleet.needs_evaluator else _PACE, self.search.clock
        )
        self.length = _FIRST_ITERATIONS_PER_CUSTOMER * len(self.fleet.tables.skip)
        self.reference = math.inf
        self.evaluated = self.fleet.needs_evaluator
        self.big_m = _big_m(self.fleet)
        return True

    def kernels(self) -> list[Any]:
        with_evaluator, without = variants(anneal)
        return [with_evaluator if self.evaluated else without]

    def task(self, run: _Run, work: int) -> Task[Slice[_Run]]:
        return Task(_advance, (run, int(min(run.left, work)), self.reference), _LONGEST_SLICE)

    def learn(self, result: Slice[_Run]) -> None:
        run = result.run
        if run.refuted and not self.evaluated:
            self.evaluated, self.reference, self.length = True, math.inf, self.length // 9
            self.pace = Pace(_EVALUATED_PACE, self.search.clock)
        if run.evaluated != self.evaluated:
            run.length = run.done
        elif result.solution:
            self.reference = min(self.reference, run.best)

    def new_run(self) -> _Run:
        """Start from nothing, or at a lower temperature from the incumbent."""
        search, fleet = self.search, self.fleet
        skip = fleet.tables.skip
        routes: Ints = np.zeros((len(fleet.vehicles), len(skip) + 1), dtype=np.int32)
        temperature = _START_TEMPERATURE
        if search.facts.columns and search.random.random() < _WARM_STARTS:
            routes, temperature = fleet.routes(search.facts.columns), _WARM_START_TEMPERATURE
        affordable = self.pace.units(search.clock.horizon() / 3)
        length = max(200, min(self.length, affordable))
        self.length = min(3 * self.length, _ITERATIONS_PER_CUSTOMER * len(skip))
        absence = np.where(np.isfinite(skip), skip, self.big_m)
        run = _Run(
            routes=routes,
            absence=absence,
            start_temperature=temperature * fleet.detour,
            cooling=_END_TEMPERATURE / temperature,
            length=length,
            seed=search.seed(),
            evaluated=self.evaluated,
            big_m=self.big_m,
            most_routes=len(routes),
        )
        if fleet.costly_routes and search.random.random() < _FLEET_RUNS:
            run.fleet_left = int(_FLEET_PART * length)
        return run
