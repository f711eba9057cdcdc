"""Evaluate routes in full, with what the graph leaves out: their blocks' other rows, the costs of
their variables, and the side constraints."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from ...compiling.decorators import Floats, Floats2D, Ints, inner
from ..oracle.completion import REST, Rules, Scratch, changed, new_scratch, settle
from .fleet import Fleet, Tables
from .plan import Plan
from .sides import INTEGER, LIMIT, MINIMAX, MOST, PRICE, RATE, SLACK, SideConstraints

COST, VIOLATION, _CORRECTION = range(3)  # the last axis of `Evaluator.scores`
_MOST_EVALUATED = 8  # candidate positions for one insertion


class Evaluator(NamedTuple):
    rules: Rules
    scratch: Scratch
    sides: SideConstraints
    arcs: Annotated[Ints, 3, np.int32]  # by kind and two stops: its number in the rules, or -1
    scores: Floats2D  # by vehicle
    activity: Floats2D  # by vehicle and side row; then that of a trial, and the total
    slack_values: Floats  # by slack
    route: Ints  # a trial's arcs
    candidates: Floats2D  # a vehicle, two places, the graph's cost, and a bonus


def new_evaluator(fleet: Fleet) -> Evaluator:
    vehicles, customers = len(fleet.vehicles), len(fleet.tables.skip)
    return Evaluator(
        rules=fleet.rules,
        scratch=new_scratch(fleet.rules),
        sides=fleet.sides,
        arcs=fleet.numbered_arcs,
        scores=np.zeros((vehicles, 3)),
        activity=np.zeros((vehicles + 2, len(fleet.sides.rows))),
        slack_values=np.zeros(len(fleet.sides.slacks)),
        route=np.empty(customers + 2, np.int64),
        candidates=np.empty((customers + vehicles, 5)),
    )


@inner
def _trial(
    evaluator: Evaluator,
    tables: Tables,
    plan: Plan,
    vehicle: int,
    added: tuple[int, int, int],
    big_m: float,
) -> tuple[float, float]:
    """The cost and violation of a route with a customer added after one place and its partner after
    another. Its activity is left in the trial's row."""
    customer, first, second = added
    kind = tables.kind[vehicle]
    route = evaluator.route
    sides = evaluator.sides
    count = 0
    partner = tables.partner[customer] if len(tables.partner) and customer >= 0 else -1
    tail, route_cost, activity = len(tables.skip), 0.0, evaluator.activity[-2]
    for place in range(plan.size[vehicle] + 1):
        if place == first:
            route[count], tail, count = evaluator.arcs[kind, tail, customer], customer, count + 1
        if place == second and partner >= 0:
            route[count], tail, count = evaluator.arcs[kind, tail, partner], partner, count + 1
        head = plan.stops[vehicle, place + 1]
        route[count], tail, count = evaluator.arcs[kind, tail, head], head, count + 1
    activity[:] = 0.0
    if route[0] < 0:  # it must leave the depot
        return big_m, 1.0
    for arc in route[:count]:
        route_cost += sides.arc_cost[arc]
        for at in range(sides.arc_start[arc], sides.arc_start[arc + 1]):
            activity[sides.arc_row[at]] += sides.arc_weight[at]
    violation = settle(evaluator.rules, evaluator.scratch, kind, route[:count])
    for variable in evaluator.scratch.touched[: changed(evaluator.scratch)]:
        rise = evaluator.scratch.value[variable] - evaluator.rules.variables[variable, REST]
        route_cost += sides.variable_cost[variable] * rise
        for at in range(sides.variable_start[variable], sides.variable_start[variable + 1]):
            activity[sides.variable_row[at]] += sides.variable_weight[at] * rise
    return route_cost + big_m * (1 + violation) * (violation > 0), violation


@inner
def reevaluate(
    evaluator: Evaluator, tables: Tables, plan: Plan, vehicle: int, big_m: float
) -> None:
    """Update the scores and the activities for a route that has changed."""
    route_cost, violation = _trial(evaluator, tables, plan, vehicle, (-1, -1, -1), big_m)
    evaluator.scores[vehicle, COST], evaluator.scores[vehicle, VIOLATION] = route_cost, violation
    activity = evaluator.activity
    for row in range(activity.shape[1]):
        activity[-1, row] += activity[-2, row] - activity[vehicle, row]
        activity[vehicle, row] = activity[-2, row]


@inner
def side_cost(
    rows: Floats, slacks: Floats, activity: Floats, slack_values: Floats, vehicle: int, big_m: float
) -> tuple[float, bool]:
    """What the side rows cost with the trial in this vehicle's place, or as they are if it is
    negative; and whether they hold."""
    cost, holds = 0.0, True
    slack_values[:] = 0.0
    for row in range(len(rows)):
        value = activity[-1, row]
        if rows[row, MINIMAX]:
            value = 0.0
            for other in range(len(activity) - 2):
                value = max(value, activity[-2 if other == vehicle else other, row])
        elif vehicle >= 0:
            value += activity[-2, row] - activity[vehicle, row]
        over, slack = value - rows[row, LIMIT], int(rows[row, SLACK])
        if over > 0 and slack >= 0:
            slack_values[slack] = max(slack_values[slack], over * rows[row, RATE])
        elif over > 0:
            cost, holds = cost + big_m * (1 + over), False
    for slack in range(len(slack_values)):
        amount = np.ceil(slack_values[slack]) if slacks[slack, INTEGER] else slack_values[slack]
        cost += slacks[slack, PRICE] * amount
        if amount > slacks[slack, MOST]:
            cost, holds = cost + big_m * (2 - slacks[slack, MOST] / amount), False
    return cost, holds


@inner
def add_candidate(
    evaluator: Evaluator,
    count: int,
    vehicle: int,
    first: int,
    second: int,
    change: float,
    bonus: float,
) -> int:
    candidates = evaluator.candidates
    candidates[count, 0], candidates[count, 1], candidates[count, 2] = vehicle, first, second
    candidates[count, 3], candidates[count, 4] = change, bonus
    return count + 1


@inner
def best_candidate(
    evaluator: Evaluator, tables: Tables, plan: Plan, customer: int, count: int, big_m: float
) -> tuple[float, int, int, int]:
    """Evaluate the positions with the best estimates, and return the best: its change of cost,
    vehicle and two places. Each result corrects the estimates for that vehicle's other
    positions."""
    candidates, scores = evaluator.candidates, evaluator.scores
    sides = evaluator.sides.rows, evaluator.sides.slacks, evaluator.activity, evaluator.slack_values
    before, holds = side_cost(*sides, -1, big_m)
    for vehicle in range(len(scores)):
        # A new stop can also repair a violated row, or use up waiting time.
        may_repair = scores[vehicle, VIOLATION] > 0 or not (holds or plan.size[vehicle])
        unseen = max(scores[vehicle, COST] - plan.cost[vehicle], 0.0) / (1 + plan.size[vehicle])
        scores[vehicle, _CORRECTION] = -big_m if may_repair else -unseen
    best, chosen = np.inf, 0
    for _ in range(_MOST_EVALUATED):
        least_estimate, candidate = best, -1
        for at in range(count):
            estimate = candidates[at, 3] + scores[int(candidates[at, 0]), _CORRECTION]
            if estimate < least_estimate:
                least_estimate, candidate = estimate, at
        if candidate < 0:
            break
        vehicle = int(candidates[candidate, 0])
        added = (customer, int(candidates[candidate, 1]), int(candidates[candidate, 2]))
        change = _trial(evaluator, tables, plan, vehicle, added, big_m)[0] - scores[vehicle, COST]
        change += side_cost(*sides, vehicle, big_m)[0] - before - candidates[candidate, 4]
        scores[vehicle, _CORRECTION] += min(change - least_estimate, best - least_estimate) / 2
        candidates[candidate, 3] = np.inf
        if change < best:
            best, chosen = change, candidate
    if best == np.inf:
        return best, -1, 0, 0
    return best, int(candidates[chosen, 0]), int(candidates[chosen, 1]), int(candidates[chosen, 2])
