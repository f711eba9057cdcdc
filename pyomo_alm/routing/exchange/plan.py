"""A fleet's routes, with the earliest and latest resource levels that make an insertion quick to
check."""

from __future__ import annotations

from typing import Annotated, NamedTuple

import numpy as np

from ...compiling.decorators import Floats, Floats2D, Floats3D, Int32s, Int32s2D, Ints, inner
from ..oracle.charges import charge
from ..oracle.graph import FAR, FLOOR, GAIN, LIMIT
from .fleet import Tables


class Plan(NamedTuple):
    stops: Annotated[Ints, 2, np.uint32]  # by vehicle: the depot, its customers, the depot
    size: Ints
    cost: Floats
    edge: Floats2D  # by vehicle and place: the cost of the arc that leaves it
    earliest: Floats3D  # by vehicle, place and resource
    latest: Floats3D
    vehicle: Ints  # by customer; -1 while left out
    place: Ints
    saved: Int32s2D  # the touched routes as they were: the size, then the customers
    touched: Int32s


def new_plan(tables: Tables, routes: Ints) -> Plan:
    """An empty plan, whose first `undo` loads these routes."""
    vehicles, customers = len(tables.kind), len(tables.skip)
    shape = vehicles, customers + 2, tables.start.shape[1]
    return Plan(
        stops=np.full(shape[:2], customers, np.uint32),
        size=np.zeros(vehicles, np.int64),
        cost=np.zeros(vehicles),
        edge=np.zeros(shape[:2]),
        earliest=np.zeros(shape),
        latest=np.zeros(shape),
        vehicle=np.full(customers + 1, -1),
        place=np.zeros(customers + 1, np.int64),
        saved=routes.copy(),
        touched=np.ones(vehicles, np.int32),
    )


@inner
def export(stops: Ints, size: int, vehicle: int, routes: Ints, slot: int) -> None:
    routes[slot, 0] = size
    for place in range(1, size + 1):
        routes[slot, place] = stops[vehicle, place]


@inner
def touch(plan: Plan, vehicle: int) -> None:
    if not plan.touched[vehicle]:
        plan.touched[vehicle] = 1
        export(plan.stops, plan.size[vehicle], vehicle, plan.saved, vehicle)


@inner
def undo(tables: Tables, plan: Plan, big_m: float) -> None:
    """Restore the touched routes, which stay marked as touched."""
    for vehicle in range(len(plan.size)):
        for place in range(1, plan.touched[vehicle] * plan.size[vehicle] + 1):
            plan.vehicle[plan.stops[vehicle, place]] = -1
    for vehicle in range(len(plan.size)):
        if plan.touched[vehicle]:
            plan.size[vehicle] = plan.saved[vehicle, 0]
            for place in range(1, plan.size[vehicle] + 1):
                plan.stops[vehicle, place] = plan.saved[vehicle, place]
            repair(tables, plan, vehicle, big_m)


@inner
def repair(tables: Tables, plan: Plan, vehicle: int, big_m: float) -> None:
    """Bring a route's tables up to date, and remove the customers whose partners have gone. Where
    arcs are missing, a shortened route can be infeasible: it then loses customers until it is
    feasible."""
    while True:
        if len(tables.partner):
            _drop_orphans(tables.partner, tables.role, plan, vehicle)
        failure = _refresh(tables, plan, vehicle)
        if not failure or not plan.size[vehicle]:
            break
        remove(plan, vehicle, min(failure, plan.size[vehicle]), 1, 0, 0)
    if failure:  # it must leave the depot, and has nobody to visit yet
        plan.cost[vehicle] = plan.edge[vehicle, 0] = big_m


@inner
def _drop_orphans(partner: Ints, role: Ints, plan: Plan, vehicle: int) -> None:
    stops, size = plan.stops, plan.size[vehicle]
    for place in range(1, size + 1):
        plan.vehicle[stops[vehicle, place]], plan.place[stops[vehicle, place]] = vehicle, place
    for place in range(1, size + 1):
        stop = stops[vehicle, place]
        if partner[stop] >= 0:
            other = plan.place[partner[stop]]
            here = other <= size and stops[vehicle, other] == partner[stop]
            if not here or role[stop] * (other - place) < 0:
                plan.vehicle[stop] = -1
    plan.size[vehicle] = 0
    for place in range(1, size + 1):
        if plan.vehicle[stops[vehicle, place]] >= 0:
            plan.size[vehicle] += 1
            stops[vehicle, plan.size[vehicle]] = stops[vehicle, place]


@inner
def _refresh(tables: Tables, plan: Plan, vehicle: int) -> int:
    """Return the first place that cannot be reached, or zero."""
    kind, size, stops = tables.kind[vehicle], plan.size[vehicle], plan.stops
    steps, depot = tables.steps, len(tables.skip)
    stops[vehicle, size + 1] = depot
    total, failure = 0.0, size + 2
    for place in range(size + 1):
        stop = stops[vehicle, place]
        plan.vehicle[stop], plan.place[stop] = vehicle, place
        plan.edge[vehicle, place] = tables.cost[kind, stop, stops[vehicle, place + 1]]
        total += plan.edge[vehicle, place]
        if total == np.inf:
            failure = min(failure, place + 1)
    plan.cost[vehicle] = total
    for resource in range(steps.shape[3]):
        level = tables.start[kind, resource]
        for place in range(size + 1):
            plan.earliest[vehicle, place, resource] = level
            tail, head = np.uint32(stops[vehicle, place]), np.uint32(stops[vehicle, place + 1])
            if level > steps[kind, tail, head, resource, LIMIT]:
                failure = min(failure, place + 1)
            gain = steps[kind, tail, head, resource, GAIN]
            level = max(level + gain, steps[kind, tail, head, resource, FLOOR])
        plan.earliest[vehicle, size + 1, resource], level = level, FAR
        for place in range(size, -1, -1):
            plan.latest[vehicle, place + 1, resource] = level
            tail, head = np.uint32(stops[vehicle, place]), np.uint32(stops[vehicle, place + 1])
            gain = steps[kind, tail, head, resource, GAIN]
            level = min(level - gain, steps[kind, tail, head, resource, LIMIT])
    for place in range(1, size + 2 if tables.charges.shape[2] else 0):
        level = plan.earliest[vehicle, place, 0]
        plan.cost[vehicle] += charge(tables.charges[kind], stops[vehicle, place], level)
    return failure if failure <= size + 1 else 0


@inner
def remove(plan: Plan, vehicle: int, first: int, length: int, spared: int, count: int) -> None:
    """Take out `length` places from `first` on, except `count` of them from `spared` on."""
    kept = first
    for place in range(first, plan.size[vehicle] + 1):
        stop = plan.stops[vehicle, place]
        if place < first + length and not spared <= place < spared + count:
            plan.vehicle[stop] = -1
        else:
            plan.stops[vehicle, kept] = stop
            kept += 1
    plan.size[vehicle] = kept - 1
