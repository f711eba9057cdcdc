"""The recreate step of SISR (Christiaens and Vanden Berghe): greedy insertion with blinks, of a
customer or a pair."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, Ints, inner, uniform
from ..oracle.charges import charge
from ..oracle.graph import FLOOR, GAIN, LIMIT
from .evaluator import Evaluator, add_candidate, best_candidate, reevaluate
from .fleet import Tables
from .plan import Plan, repair, touch

_BLINK_RATE = 0.01  # the chance of overlooking the best place
# The chance of inserting an optional customer even at a loss: some pay off only together.
_LOSS_CHANCE = 0.3


@inner
def insert(
    tables: Tables,
    plan: Plan,
    evaluator: Evaluator | None,
    customer: int,
    absence: float,
    opening: bool,
    most_routes: int,
    big_m: float,
    random: Ints,
) -> None:
    """Insert at the cheapest feasible place, unless leaving the customer out is cheaper. With an
    evaluator, the graph's costs only rank the places, and the best few are evaluated in full."""
    steps, stops = tables.steps, plan.stops
    partner = tables.partner[customer] if len(tables.partner) else -1
    if uniform(random) < _LOSS_CHANCE or opening:
        absence = np.inf
    best = np.inf if len(tables.guide_cost) or evaluator is not None else absence
    chosen = -1
    first = 0
    second = 0
    empty_kind = -1
    listed = 0
    if most_routes < len(plan.size):
        for size in plan.size:
            most_routes -= size > 0
    for vehicle in range(len(plan.size)):
        kind, size = tables.kind[vehicle], plan.size[vehicle]
        if size == 0 and (kind == empty_kind or most_routes <= 0):
            continue
        bonus = 0.0
        if size == 0:
            empty_kind, bonus = kind, big_m * uniform(random) * opening
        for place in range(size + 1):
            tail, head = stops[vehicle, place], stops[vehicle, place + 1]
            change = tables.cost_into[kind, customer, tail] - plan.edge[vehicle, place] - bonus
            later = place
            if partner >= 0:
                level = plan.earliest[vehicle, place, 0]
                if change == np.inf or level > steps[kind, tail, customer, 0, LIMIT]:
                    continue
                change, later = _with_partner(tables, plan, vehicle, place, customer, change, best)
            else:
                change += tables.cost[kind, customer, head]
                if change >= best:
                    continue
                for resource in range(steps.shape[3]):
                    level = plan.earliest[vehicle, place, resource]
                    level = _after(steps, kind, tail, customer, resource, level)
                    level = _after(steps, kind, customer, head, resource, level)
                    if level > plan.latest[vehicle, place + 1, resource]:
                        change = np.inf
                        break
                if tables.charges.shape[2] and change < best:
                    level = plan.earliest[vehicle, place, 0]
                    level = _after(steps, kind, tail, customer, 0, level)
                    change = _charged(tables, plan, vehicle, place, customer, level, change, best)
            if change < best and uniform(random) > _BLINK_RATE:
                if evaluator is not None:
                    listed = add_candidate(evaluator, listed, vehicle, place, later, change, bonus)
                else:
                    best = change
                    chosen = vehicle
                    first = place
                    second = later
    if evaluator is not None:
        best, chosen, first, second = best_candidate(
            evaluator, tables, plan, customer, listed, big_m
        )
    if chosen < 0:
        return
    if len(tables.guide_cost):
        kind, tail, head = tables.kind[chosen], stops[chosen, first], stops[chosen, first + 1]
        best -= tables.guide_cost[kind, tail, customer] + tables.guide_cost[kind, customer, head]
        best += tables.guide_cost[kind, tail, head]
    if best < absence:
        touch(plan, chosen)
        if partner >= 0:
            _insert_after(plan, chosen, second, partner)
        _insert_after(plan, chosen, first, customer)
        repair(tables, plan, chosen, big_m)
        if evaluator is not None:
            reevaluate(evaluator, tables, plan, chosen, big_m)


@inner
def _insert_after(plan: Plan, vehicle: int, after: int, customer: int) -> None:
    plan.size[vehicle] += 1
    for place in range(plan.size[vehicle], after + 1, -1):
        plan.stops[vehicle, place] = plan.stops[vehicle, place - 1]
    plan.stops[vehicle, after + 1] = customer


@inner
def _after(steps: Floats, kind: int, tail: int, head: int, resource: int, level: float) -> float:
    """The level after an arc; inf if it cannot be taken."""
    k, i, j = np.uint32(kind), np.uint32(tail), np.uint32(head)
    if level > steps[k, i, j, resource, LIMIT]:
        return np.inf
    return max(level + steps[k, i, j, resource, GAIN], steps[k, i, j, resource, FLOOR])


@inner
def _charged(
    tables: Tables,
    plan: Plan,
    vehicle: int,
    place: int,
    stop: int,
    level: float,
    change: float,
    most: float,
) -> float:
    """Add the charges at a new stop after `place`, and what it does to those that follow."""
    kind = tables.kind[vehicle]
    change += charge(tables.charges[kind], stop, level)
    for later in range(place + 1, plan.size[vehicle] + 2):
        head, before = plan.stops[vehicle, later], plan.earliest[vehicle, later, 0]
        level, stop = _after(tables.steps, kind, stop, head, 0, level), head
        if level == before or change >= most:
            break
        change += charge(tables.charges[kind], stop, level)
        change -= charge(tables.charges[kind], stop, before)
    return change


@inner
def _with_partner(
    tables: Tables, plan: Plan, vehicle: int, place: int, customer: int, change: float, best: float
) -> tuple[float, int]:
    """With the customer after `place`, the best place for its partner, and the cost of both."""
    steps, cost, kind = tables.steps, tables.cost, tables.kind[vehicle]
    partner, charged = tables.partner[customer], tables.charges.shape[2] > 0
    levels = plan.latest[vehicle, 0]  # of no other use, so it holds the levels on the way
    tail, chosen = plan.stops[vehicle, place], -1
    for resource in range(len(levels)):
        level = plan.earliest[vehicle, place, resource]
        levels[resource] = _after(steps, kind, tail, customer, resource, level)
        if levels[resource] == np.inf:
            return np.inf, -1
    tail = customer
    if charged:
        change += charge(tables.charges[kind], customer, levels[0])
    for later in range(place, plan.size[vehicle] + 1):
        head = plan.stops[vehicle, later + 1]
        total = change + tables.cost_into[kind, partner, tail] + cost[kind, partner, head]
        for resource in range(len(levels) if total < best else 0):
            level = _after(steps, kind, tail, partner, resource, levels[resource])
            level = _after(steps, kind, partner, head, resource, level)
            if level > plan.latest[vehicle, later + 1, resource]:
                total = np.inf
                break
        if charged and total < best:
            level = _after(steps, kind, tail, partner, 0, levels[0])
            total = _charged(tables, plan, vehicle, later, partner, level, total, best)
        if total < best:
            best, chosen = total, later
        change += cost[kind, tail, head]
        if later == plan.size[vehicle] or change >= best:
            break
        for resource in range(len(levels)):
            levels[resource] = _after(steps, kind, tail, head, resource, levels[resource])
            change = change if levels[resource] < np.inf else np.inf
        if change == np.inf:
            break
        if charged:
            change += charge(tables.charges[kind], head, levels[0])
            change -= charge(tables.charges[kind], head, plan.earliest[vehicle, later + 1, 0])
        change, tail = change - plan.edge[vehicle, later + 1], head
    return best if chosen >= 0 else np.inf, chosen
