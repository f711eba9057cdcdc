"""The line as a Pyomo model with a variable for each arc. It suits small cases."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from conflicts import Conflicts, Room
from line import Line, Timetable, Train

import pyomo_alm as alm


def _add_journey(block: Any, train: Train, room: Room) -> None:
    """leave[k, d]: it starts leg k with delay d. hold[k, d, e]: the delay then grows to e."""
    last = len(train.legs) - 1
    delays = [room.first_delays, *[range(room.first_delays.start, room.slack)] * last]
    block.leave = pyo.Var([(k, d) for k in range(last + 1) for d in delays[k]], domain=pyo.Binary)
    holds = [
        (k, d, e)
        for k, leg in enumerate(train.legs[:-1])
        for d in delays[k]
        for e in range(d, min(room.slack, d + leg.dwell[1] - leg.dwell[0] + 1))
    ]
    block.hold = pyo.Var(holds, domain=pyo.Binary)
    after, before = defaultdict(list), defaultdict(list)
    for k, d, e in holds:
        after[k, d].append(block.hold[k, d, e])
        before[k + 1, e].append(block.hold[k, d, e])
    block.flow = pyo.ConstraintList()
    for k, d in block.leave:
        if k < last:
            block.flow.add(sum(after[k, d]) == block.leave[k, d])
        if k > 0:
            block.flow.add(sum(before[k, d]) == block.leave[k, d])
    block.runs = pyo.Expression(expr=sum(block.leave[0, d] for d in delays[0]))
    block.once = pyo.Constraint(expr=block.runs <= 1)


def build(line: Line, rooms: list[Room], worths: list[float], conflicts: Conflicts) -> Any:
    possible = [at for at, room in enumerate(rooms) if room.first_delays]
    model = pyo.ConcreteModel()
    model.train = pyo.Block(possible)
    users = defaultdict(list)
    for at in possible:
        _add_journey(model.train[at], line.trains[at], rooms[at])
        for (k, d), variable in model.train[at].leave.items():
            for row in conflicts.rows(line.trains[at].legs[k], rooms[at].earliest[k] + d):
                users[row].append(variable)
    model.headway = pyo.Constraint(sorted(users), rule=lambda _, row: sum(users[row]) <= 1)
    worth = sum(worths[at] * model.train[at].runs for at in possible)
    model.worth = pyo.Objective(expr=worth, sense=pyo.maximize)
    return model


def solve(
    line: Line, rooms: list[Room], worths: list[float], conflicts: Conflicts, **options: Any
) -> tuple[alm.Report, Timetable]:
    model = build(line, rooms, worths, conflicts)
    alm.mark_blocks(model.train)
    alm.mark_linking(model.headway)
    report = pyo.SolverFactory("alm").solve(model, **options).alm
    timetable: Timetable = {}
    for at, block in model.train.items():
        times = [rooms[at].earliest[k] + d for (k, d), taken in block.leave.items() if taken.value]
        if times:
            timetable[line.trains[at].number] = times
    return report, timetable
