"""Slack induction by string removals (SISR, Christiaens and Vanden Berghe): ruin and recreate under
simulated annealing. Some iterations start with a 2-opt* or 2-opt move."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from ...compiling.decorators import Floats, Int32s2D, Ints, inner, kernel, uniform
from ...compiling.references import refer
from ...heuristics.annealing import allowed_rise
from .evaluator import COST, VIOLATION, Evaluator, reevaluate, side_cost
from .fleet import Tables
from .insertion import insert
from .plan import Plan, export, undo
from .ruin import list_unassigned, ruin, swap_tails, two_opt

_TAIL_SWAP_CHANCE = 0.15  # that an iteration starts with a 2-opt* move
_TWO_OPT_CHANCE = 0.1  # that it starts with a 2-opt move, even one that costs
_NEW_ROUTE_CHANCE = 0.02  # that its first insertion favours an empty vehicle
_POLISHED = 3  # of the customers just inserted, so many try an improving 2-opt move


@kernel
def anneal(
    tables: Tables,
    plan: Plan,
    evaluator: Evaluator | None,
    routes: tuple[Int32s2D, Int32s2D],
    absence: Floats,
    schedule: tuple[float, float],
    iterations: int,
    most_routes: int,
    big_m: float,
    best: float,
    collected: tuple[float, Annotated[Ints, 2, np.int16], Floats],
    random: Ints,
) -> float:
    """Improve the plan, and leave it in the first of `routes`. Return the best complete plan's
    cost, and keep that plan in the second.

    `absence` is what leaving each customer out costs. Where that is not allowed it grows, like a
    multiplier. `collected` is a cost limit, a hash table for the routes of plans below that limit,
    and those plans' costs.
    """
    tables, plan = refer(tables), refer(plan)
    customers, (temperature, cooling) = len(absence), schedule
    waiting, keys = np.empty(customers, np.int64), np.empty(customers)
    undo(tables, plan, big_m)
    _reevaluate(tables, plan, evaluator, big_m)
    value, _, complete = _evaluate(tables, plan, evaluator, absence, big_m)
    for _ in range(iterations):
        plan.touched[:] = 0
        seed, draw = int(uniform(random) * customers), uniform(random)
        if draw < _TAIL_SWAP_CHANCE:
            swap_tails(tables, plan, seed, big_m, random)
        elif draw < _TAIL_SWAP_CHANCE + _TWO_OPT_CHANCE and tables.reversible:
            two_opt(tables, plan, seed, np.inf, big_m)
        ruin(tables, plan, seed, big_m, random)
        _reevaluate(tables, plan, evaluator, big_m)
        count = list_unassigned(tables, plan, seed, waiting, keys, random)
        opening = uniform(random) < _NEW_ROUTE_CHANCE
        for at in range(count):
            customer = waiting[at]
            if plan.vehicle[customer] < 0:
                first = opening and at == 0
                insert(
                    tables,
                    plan,
                    evaluator,
                    customer,
                    absence[customer],
                    first,
                    most_routes,
                    big_m,
                    random,
                )
        for at in range(min(count, _POLISHED) if tables.reversible and evaluator is None else 0):
            two_opt(tables, plan, waiting[at], -1e-9 * big_m, big_m)
        trial, cost, trial_complete = _evaluate(tables, plan, evaluator, absence, big_m)
        if trial_complete and cost < collected[0]:
            _collect_routes(tables, plan, cost, collected[1], collected[2])
        if trial_complete and cost < best - 1e-12 * big_m:
            best = cost
            _export(plan, routes[1])
        if trial < value + allowed_rise(temperature, random):
            value, complete = trial, trial_complete
        else:
            undo(tables, plan, big_m)
            _reevaluate(tables, plan, evaluator, big_m)
        for customer in range(0 if complete else customers):
            if plan.vehicle[customer] < 0 and tables.skip[customer] == np.inf:
                absence[customer] += big_m / 100
                value += big_m / 100
        temperature *= cooling
    plan.touched[:] = 0
    _export(plan, routes[0])
    return best


@inner
def _export(plan: Plan, routes: Ints) -> None:
    for vehicle in range(len(routes)):
        export(plan.stops, plan.size[vehicle], vehicle, routes, vehicle)


@inner
def _reevaluate(tables: Tables, plan: Plan, evaluator: Evaluator | None, big_m: float) -> None:
    if evaluator is not None:
        for vehicle in range(len(plan.size)):
            if plan.touched[vehicle]:
                reevaluate(evaluator, tables, plan, vehicle, big_m)


@inner
def _evaluate(
    tables: Tables, plan: Plan, evaluator: Evaluator | None, absence: Floats, big_m: float
) -> tuple[float, float, bool]:
    """The plan's cost with penalties and guide costs, the same without guide costs, and whether it
    is feasible."""
    value = 0.0
    guide_cost = 0.0
    complete = True
    depot = len(absence)
    for customer in range(depot):
        if plan.vehicle[customer] < 0:
            value += absence[customer]
            complete &= tables.skip[customer] < np.inf
    for vehicle in range(len(plan.size)):
        kind, stops = tables.kind[vehicle], plan.stops
        complete &= plan.size[vehicle] > 0 or tables.cost[kind, depot, depot] < np.inf
        if evaluator is not None:
            value += evaluator.scores[vehicle, COST]
            complete &= not evaluator.scores[vehicle, VIOLATION]
        else:
            value += plan.cost[vehicle]
        for place in range(plan.size[vehicle] + 1 if len(tables.guide_cost) else 0):
            guide_cost += tables.guide_cost[kind, stops[vehicle, place], stops[vehicle, place + 1]]
    if evaluator is not None:
        sides = evaluator.sides
        cost, holds = side_cost(
            sides.rows, sides.slacks, evaluator.activity, evaluator.slack_values, -1, big_m
        )
        value, complete = value + cost, complete and holds
    return value, value - guide_cost, complete


@inner
def _collect_routes(tables: Tables, plan: Plan, value: float, table: Ints, values: Floats) -> None:
    """A slot holds a route and, last, its kind. The route from the better plan keeps a slot."""
    for vehicle in range(len(plan.size)):
        if plan.touched[vehicle]:
            code = tables.kind[vehicle]
            for place in range(1, plan.size[vehicle] + 1):
                mixed = (plan.stops[vehicle, place] + 1) * 6364136223846793005
                code += (mixed ^ (mixed >> 29)) * 2685821657736338717
            slot = (code >> 20) % len(values)
            if value < values[slot]:
                values[slot], table[slot, -1] = value, tables.kind[vehicle]
                export(plan.stops, plan.size[vehicle], vehicle, table, slot)
