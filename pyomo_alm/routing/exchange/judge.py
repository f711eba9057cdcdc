"""Judge routes by all that the graph leaves out: their blocks' other rows, what their variables
cost, and the linking rows beside the visits."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from ...compiling.decorators import Floats, Floats2D, Ints, inner
from ..oracle.completion import REST, Rules, Scratch, changed, new_scratch, settle
from .fleet import Fleet, Tables
from .plan import Plan
from .sides import ABSORBER, LIMIT, MOST, PEAK, PRICE, RATE, WHOLE, Sides

WORTH, FAULT, _HANDICAP = range(3)  # the last axis of `Judge.verdicts`
_TRIALS = 8  # the places that are judged for one insertion


class Judge(NamedTuple):
    rules: Rules
    scratch: Scratch
    sides: Sides
    arcs: Annotated[Ints, 3, np.int32]  # by kind and two stops: its number in the rules, or -1
    verdicts: Floats2D  # by vehicle
    activity: Floats2D  # by vehicle and side row; then that of a trial, and the total
    need: Floats  # by absorber
    route: Ints  # a trial's arcs
    offers: Floats2D  # a vehicle, two places, the graph's cost, and a bonus


def new_judge(fleet: Fleet) -> Judge:
    vehicles, customers = len(fleet.vehicles), len(fleet.tables.skip)
    return Judge(
        rules=fleet.rules,
        scratch=new_scratch(fleet.rules),
        sides=fleet.sides,
        arcs=fleet.numbered_arcs,
        verdicts=np.zeros((vehicles, 3)),
        activity=np.zeros((vehicles + 2, len(fleet.sides.rows))),
        need=np.zeros(len(fleet.sides.absorbers)),
        route=np.empty(customers + 2, np.int64),
        offers=np.empty((customers + vehicles, 5)),
    )


@inner
def _trial(
    judge: Judge, tables: Tables, plan: Plan, vehicle: int, added: tuple[int, int, int], big: float
) -> tuple[float, float]:
    """The worth and fault of a route with a customer added after one place and its partner after
    another. Its activity is left in the trial's row."""
    customer, first, second = added
    kind, route, sides, count = tables.kind[vehicle], judge.route, judge.sides, 0
    partner = tables.partner[customer] if len(tables.partner) and customer >= 0 else -1
    tail, worth, activity = len(tables.skip), 0.0, judge.activity[-2]
    for place in range(plan.size[vehicle] + 1):
        if place == first:
            route[count], tail, count = judge.arcs[kind, tail, customer], customer, count + 1
        if place == second and partner >= 0:
            route[count], tail, count = judge.arcs[kind, tail, partner], partner, count + 1
        head = plan.stops[vehicle, place + 1]
        route[count], tail, count = judge.arcs[kind, tail, head], head, count + 1
    activity[:] = 0.0
    if route[0] < 0:  # it must leave the depot
        return big, 1.0
    for arc in route[:count]:
        worth += sides.arc_cost[arc]
        for at in range(sides.arc_start[arc], sides.arc_start[arc + 1]):
            activity[sides.arc_row[at]] += sides.arc_weight[at]
    fault = settle(judge.rules, judge.scratch, kind, route[:count])
    for variable in judge.scratch.touched[: changed(judge.scratch)]:
        rise = judge.scratch.value[variable] - judge.rules.variables[variable, REST]
        worth += sides.variable_cost[variable] * rise
        for at in range(sides.variable_start[variable], sides.variable_start[variable + 1]):
            activity[sides.variable_row[at]] += sides.variable_weight[at] * rise
    return worth + big * (1 + fault) * (fault > 0), fault


@inner
def review(judge: Judge, tables: Tables, plan: Plan, vehicle: int, big: float) -> None:
    """Take note of a route that has changed."""
    worth, fault = _trial(judge, tables, plan, vehicle, (-1, -1, -1), big)
    judge.verdicts[vehicle, WORTH], judge.verdicts[vehicle, FAULT] = worth, fault
    activity = judge.activity
    for row in range(activity.shape[1]):
        activity[-1, row] += activity[-2, row] - activity[vehicle, row]
        activity[vehicle, row] = activity[-2, row]


@inner
def side_cost(
    rows: Floats, absorbers: Floats, activity: Floats, need: Floats, vehicle: int, big: float
) -> tuple[float, bool]:
    """What the side rows cost with the trial in this vehicle's place, or as they are if it is
    negative; and whether they hold."""
    cost, holds = 0.0, True
    need[:] = 0.0
    for row in range(len(rows)):
        value = activity[-1, row]
        if rows[row, PEAK]:
            value = 0.0
            for other in range(len(activity) - 2):
                value = max(value, activity[-2 if other == vehicle else other, row])
        elif vehicle >= 0:
            value += activity[-2, row] - activity[vehicle, row]
        over, absorber = value - rows[row, LIMIT], int(rows[row, ABSORBER])
        if over > 0 and absorber >= 0:
            need[absorber] = max(need[absorber], over * rows[row, RATE])
        elif over > 0:
            cost, holds = cost + big * (1 + over), False
    for absorber in range(len(need)):
        amount = np.ceil(need[absorber]) if absorbers[absorber, WHOLE] else need[absorber]
        cost += absorbers[absorber, PRICE] * amount
        if amount > absorbers[absorber, MOST]:
            cost, holds = cost + big * (2 - absorbers[absorber, MOST] / amount), False
    return cost, holds


@inner
def note_offer(
    judge: Judge, count: int, vehicle: int, first: int, second: int, change: float, bonus: float
) -> int:
    offers = judge.offers
    offers[count, 0], offers[count, 1], offers[count, 2] = vehicle, first, second
    offers[count, 3], offers[count, 4] = change, bonus
    return count + 1


@inner
def best_offer(
    judge: Judge, tables: Tables, plan: Plan, customer: int, count: int, big: float
) -> tuple[float, int, int, int]:
    """Judge the most promising places. A vehicle that disappoints has its others put back."""
    offers, verdicts = judge.offers, judge.verdicts
    sides = judge.sides.rows, judge.sides.absorbers, judge.activity, judge.need
    before, holds = side_cost(*sides, -1, big)
    for vehicle in range(len(verdicts)):
        # A stop can also mend a row, or fill a wait.
        eager = verdicts[vehicle, FAULT] > 0 or not (holds or plan.size[vehicle])
        unseen = max(verdicts[vehicle, WORTH] - plan.cost[vehicle], 0.0) / (1 + plan.size[vehicle])
        verdicts[vehicle, _HANDICAP] = -big if eager else -unseen
    best, chosen = np.inf, 0
    for _ in range(_TRIALS):
        promise, next_up = best, -1
        for at in range(count):
            hope = offers[at, 3] + verdicts[int(offers[at, 0]), _HANDICAP]
            if hope < promise:
                promise, next_up = hope, at
        if next_up < 0:
            break
        vehicle, added = (
            int(offers[next_up, 0]),
            (customer, int(offers[next_up, 1]), int(offers[next_up, 2])),
        )
        change = _trial(judge, tables, plan, vehicle, added, big)[0] - verdicts[vehicle, WORTH]
        change += side_cost(*sides, vehicle, big)[0] - before - offers[next_up, 4]
        verdicts[vehicle, _HANDICAP] += min(change - promise, best - promise) / 2
        offers[next_up, 3] = np.inf
        if change < best:
            best, chosen = change, next_up
    if best == np.inf:
        return best, -1, 0, 0
    return best, int(offers[chosen, 0]), int(offers[chosen, 1]), int(offers[chosen, 2])
