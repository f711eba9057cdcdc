"""The textbook three-index model of routing with time windows, and the routes in its solution."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo
from solomon import Instance


def build(instance: Instance, vehicles: int) -> Any:
    nodes, places = instance.nodes, range(len(instance.nodes))
    distance = {(s, t): instance.distance(s, t) for s in places for t in places if s != t}
    m = pyo.ConcreteModel()

    @m.Block(range(vehicles))
    def vehicle(b: Any, _: int) -> None:
        b.drive = pyo.Var(list(distance), domain=pyo.Binary)
        b.begin = pyo.Var(places, bounds=lambda b, s: (nodes[s].early, nodes[s].late))
        b.leaves = pyo.Expression(
            places, rule=lambda b, s: sum(b.drive[s, t] for t in places if t != s)
        )
        b.one_trip = pyo.Constraint(expr=b.leaves[0] <= 1)
        b.cargo = pyo.Constraint(
            expr=sum(nodes[s].demand * b.drive[s, t] for s, t in distance) <= instance.capacity
        )
        b.flow = pyo.Constraint(
            places, rule=lambda b, s: b.leaves[s] == sum(b.drive[t, s] for t in places if t != s)
        )

        @b.Constraint(list(distance))
        def timing(b: Any, s: int, t: int) -> Any:
            needed = nodes[s].service + distance[s, t]
            big_m = nodes[s].late + needed - min(0, nodes[t].early)
            # The depot's variable is the time of leaving, so a return meets the closing time.
            return b.begin[s] + needed - big_m * (1 - b.drive[s, t]) <= (
                b.begin[t] if t else nodes[0].late
            )

    m.serve_once = pyo.Constraint(
        places[1:], rule=lambda m, s: sum(b.leaves[s] for b in m.vehicle.values()) == 1
    )
    m.distance = pyo.Objective(
        expr=sum(distance[arc] * b.drive[arc] for b in m.vehicle.values() for arc in distance)
    )
    return m


def routes(model: Any) -> list[list[int]]:
    """For each vehicle that leaves: the depot, its customers, and the depot again."""
    result = []
    for vehicle in model.vehicle.values():
        following = {s: t for (s, t), drive in vehicle.drive.items() if drive.value > 0.5}
        route = [0]
        while route[-1] in following:
            route.append(following.pop(route[-1]))
        if len(route) > 1:
            result.append(route)
    return result
