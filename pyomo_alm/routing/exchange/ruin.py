"""The ruin step of SISR (Christiaens and Vanden Berghe), which removes strings of customers from
neighbouring routes; and the moves 2-opt* and 2-opt."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, Ints, inner, shuffle, uniform
from .fleet import Tables
from .plan import Plan, remove, repair, touch

_MEAN_REMOVED = 10.0  # customers in one ruin
_LONGEST_STRING = 10.0  # customers removed from one route
_NEARBY = 20  # nearest neighbours for 2-opt*; 2-opt looks at half as many


@inner
def ruin(tables: Tables, plan: Plan, seed: int, big_m: float, random: Ints) -> None:
    used = served = 0
    for size in plan.size:
        used, served = used + (size > 0), served + size
    longest = min(_LONGEST_STRING, served / max(used, 1))
    strings = int(uniform(random) * (4 * _MEAN_REMOVED / (1 + longest) - 1) + 1)
    for customer in tables.near[seed]:
        vehicle = plan.vehicle[customer]
        if strings == 0:
            break
        if vehicle < 0 or plan.touched[vehicle] == 2:
            continue
        touch(plan, vehicle)
        plan.touched[vehicle], size, strings = 2, plan.size[vehicle], strings - 1
        length, spare = int(uniform(random) * min(size, longest)) + 1, 0
        if 1 < length < size and uniform(random) < 0.5:
            spare = 1
            while length + spare < size and uniform(random) > 0.1:
                spare += 1
        span = length + spare
        low = max(1, plan.place[customer] - span + 1)
        first = low + int(uniform(random) * (min(plan.place[customer], size - span + 1) - low + 1))
        remove(plan, vehicle, first, span, first + 1 + int(uniform(random) * (length - 1)), spare)
        repair(tables, plan, vehicle, big_m)
    for vehicle in range(len(plan.size)):
        plan.touched[vehicle] = min(plan.touched[vehicle], 1)


@inner
def swap_tails(tables: Tables, plan: Plan, seed: int, big_m: float, random: Ints) -> None:
    """2-opt*: let the seed's route go on with the end of a neighbour's, which no string is long
    enough to do. The neighbour's route may be an empty one."""
    one, near = plan.vehicle[seed], tables.near[seed]
    neighbour = near[int(uniform(random) * min(_NEARBY, len(near)))]
    other, cut, other_cut = plan.vehicle[neighbour], plan.place[seed], plan.place[neighbour] - 1
    if other == one:
        other, other_cut = int(uniform(random) * len(plan.size)), 0
    if one < 0 or other < 0 or other == one:
        return
    touch(plan, one)
    touch(plan, other)
    _graft(plan, one, cut, other, other_cut)
    _graft(plan, other, other_cut, one, cut)
    repair(tables, plan, one, big_m)
    repair(tables, plan, other, big_m)


@inner
def _graft(plan: Plan, vehicle: int, kept: int, donor: int, skipped: int) -> None:
    plan.size[vehicle] = kept + plan.saved[donor, 0] - skipped
    for place in range(kept + 1, plan.size[vehicle] + 1):
        plan.stops[vehicle, place] = plan.saved[donor, place - kept + skipped]


@inner
def list_unassigned(
    tables: Tables, plan: Plan, seed: int, waiting: Ints, keys: Floats, random: Ints
) -> int:
    """List the customers to insert: at random, or the large, far or near ones first."""
    count, depot = 0, len(waiting)
    for rank, customer in enumerate(tables.near[seed]):
        leads = not len(tables.partner) or tables.role[customer] >= 0
        due = rank < 3 * _NEARBY or tables.skip[customer] == np.inf
        if plan.vehicle[customer] < 0 and leads and due:
            waiting[count] = customer
            count += 1
    shuffle(waiting[:count], random)
    draw = uniform(random) * 11
    for at in range(count if draw > 4 else 0):
        customer, place = waiting[at], at
        key = -tables.sizes[customer] if draw < 8 else tables.cost[0, customer, depot]
        key = -key if 8 <= draw < 10 else key
        while place and keys[place - 1] > key:
            waiting[place], keys[place] = waiting[place - 1], keys[place - 1]
            place -= 1
        waiting[place], keys[place] = customer, key
    return count


@inner
def two_opt(tables: Tables, plan: Plan, customer: int, most: float, big_m: float) -> None:
    """Reverse the stretch that joins a customer to a neighbour best, if that costs under `most`."""
    vehicle, stops, cost = plan.vehicle[customer], plan.stops, tables.cost
    kind, first, last = tables.kind[vehicle], 0, 0
    for neighbour in tables.near[customer, 1 : _NEARBY // 2 if vehicle >= 0 else 0]:
        for back in range(2 if plan.vehicle[neighbour] == vehicle else 0):
            low = min(plan.place[customer], plan.place[neighbour]) - back
            high = max(plan.place[customer], plan.place[neighbour]) - back
            change = cost[kind, stops[vehicle, low], stops[vehicle, high]]
            change += cost[kind, stops[vehicle, low + 1], stops[vehicle, high + 1]]
            change -= plan.edge[vehicle, low] + plan.edge[vehicle, high]
            if change < most and high > low + 1:
                most, first, last = change, low + 1, high
    if last:
        touch(plan, vehicle)
        for at in range((last - first + 1) // 2):
            one, other = stops[vehicle, first + at], stops[vehicle, last - at]
            stops[vehicle, first + at], stops[vehicle, last - at] = other, one
        repair(tables, plan, vehicle, big_m)
