"""Ruin and recreate over a fleet, under simulated annealing."""

from __future__ import annotations

from typing import Annotated

import numpy as np

from ...compiling.decorators import Floats, Int32s2D, Ints, inner, kernel, uniform
from ...compiling.references import refer
from .fleet import Tables
from .insertion import insert
from .judge import FAULT, WORTH, Judge, review, side_cost
from .plan import Plan, export, undo
from .ruin import line_up, ruin, swap_tails, turn

_TAIL_SWAP, _TURN, _NEW_ROUTE = 0.15, 0.1, 0.02  # the chances of these moves
_POLISHED = 3  # of the customers just inserted, so many try a reversal


@kernel
def anneal(
    tables: Tables,
    plan: Plan,
    judge: Judge | None,
    routes: tuple[Int32s2D, Int32s2D],
    absence: Floats,
    heat: tuple[float, float],
    iterations: int,
    most_routes: int,
    big: float,
    best: float,
    harvest: tuple[float, Annotated[Ints, 2, np.int16], Floats],
    random: Ints,
) -> float:
    """Improve the plan, and leave it in the first of `routes`. Return the best complete plan's
    cost, and keep that in the second.

    `absence` is what leaving each customer out costs. Where that is not allowed it grows, like
    a multiplier. Routes of plans below the harvest's limit go into its table, by hash.
    """
    tables, plan = refer(tables), refer(plan)
    customers, (temperature, cooling) = len(absence), heat
    waiting, keys = np.empty(customers, np.int64), np.empty(customers)
    undo(tables, plan, big)
    _review(tables, plan, judge, big)
    value, _, complete = _evaluate(tables, plan, judge, absence, big)
    for _ in range(iterations):
        plan.touched[:] = 0
        seed, draw = int(uniform(random) * customers), uniform(random)
        if draw < _TAIL_SWAP:
            swap_tails(tables, plan, seed, big, random)
        elif draw < _TAIL_SWAP + _TURN and tables.reversible:
            turn(tables, plan, seed, np.inf, big)
        ruin(tables, plan, seed, big, random)
        _review(tables, plan, judge, big)
        count = line_up(tables, plan, seed, waiting, keys, random)
        opening = uniform(random) < _NEW_ROUTE
        for at in range(count):
            customer = waiting[at]
            if plan.vehicle[customer] < 0:
                first = opening and at == 0
                insert(
                    tables,
                    plan,
                    judge,
                    customer,
                    absence[customer],
                    first,
                    most_routes,
                    big,
                    random,
                )
        for at in range(min(count, _POLISHED) if tables.reversible and judge is None else 0):
            turn(tables, plan, waiting[at], -1e-9 * big, big)
        trial, cost, trial_complete = _evaluate(tables, plan, judge, absence, big)
        if trial_complete and cost < harvest[0]:
            _harvest(tables, plan, cost, harvest[1], harvest[2])
        if trial_complete and cost < best - 1e-12 * big:
            best = cost
            _export(plan, routes[1])
        if trial < value - temperature * np.log(uniform(random) + 1e-300):
            value, complete = trial, trial_complete
        else:
            undo(tables, plan, big)
            _review(tables, plan, judge, big)
        for customer in range(0 if complete else customers):
            if plan.vehicle[customer] < 0 and tables.skip[customer] == np.inf:
                absence[customer] += big / 100
                value += big / 100
        temperature *= cooling
    plan.touched[:] = 0
    _export(plan, routes[0])
    return best


@inner
def _export(plan: Plan, routes: Ints) -> None:
    for vehicle in range(len(routes)):
        export(plan.stops, plan.size[vehicle], vehicle, routes, vehicle)


@inner
def _review(tables: Tables, plan: Plan, judge: Judge | None, big: float) -> None:
    if judge is not None:
        for vehicle in range(len(plan.size)):
            if plan.touched[vehicle]:
                review(judge, tables, plan, vehicle, big)


@inner
def _evaluate(
    tables: Tables, plan: Plan, judge: Judge | None, absence: Floats, big: float
) -> tuple[float, float, bool]:
    """The plan's cost with penalties and the lean, its cost without the lean, and whether it
    needs no penalty."""
    value, lean, complete, depot = 0.0, 0.0, True, len(absence)
    for customer in range(depot):
        if plan.vehicle[customer] < 0:
            value += absence[customer]
            complete &= tables.skip[customer] < np.inf
    for vehicle in range(len(plan.size)):
        kind, stops = tables.kind[vehicle], plan.stops
        complete &= plan.size[vehicle] > 0 or tables.cost[kind, depot, depot] < np.inf
        if judge is not None:
            value += judge.verdicts[vehicle, WORTH]
            complete &= not judge.verdicts[vehicle, FAULT]
        else:
            value += plan.cost[vehicle]
        for place in range(plan.size[vehicle] + 1 if len(tables.lean) else 0):
            lean += tables.lean[kind, stops[vehicle, place], stops[vehicle, place + 1]]
    if judge is not None:
        sides = judge.sides
        cost, holds = side_cost(sides.rows, sides.absorbers, judge.activity, judge.need, -1, big)
        value, complete = value + cost, complete and holds
    return value, value - lean, complete


@inner
def _harvest(tables: Tables, plan: Plan, value: float, table: Ints, values: Floats) -> None:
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
