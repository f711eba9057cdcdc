"""Generated models of kinds that the public sets lack, each with rules that no textbook has."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from source import Case, Source

_FAMILIES, _SPECIALITIES, _DAYS, _MOST_HOPS, _LONGEST_WAIT = 15, 6, 5, 6, 3


def sized(build: Callable[[int, int], Case]) -> Callable[[Source], Case]:
    return lambda source: build(*map(int, source.instance.split("x")))


def makespan(jobs: int, machines: int) -> Case:
    """Unrelated machines, each of which sets up once for every family of jobs that it runs."""
    draw, m = random.Random(4), pyo.ConcreteModel()
    families = min(_FAMILIES, 1 + jobs // 4)
    m.jobs, m.machines, m.families = (pyo.RangeSet(0, n - 1) for n in (jobs, machines, families))
    family = [draw.randrange(families) for _ in m.jobs]
    work = [draw.randint(10, 90) for _ in m.jobs]
    m.run = pyo.Var(m.machines, m.jobs, domain=pyo.Binary)
    m.set_up = pyo.Var(m.machines, m.families, domain=pyo.Binary)
    m.end = pyo.Var(domain=pyo.NonNegativeReals)

    @m.Constraint(m.machines, m.jobs)
    def ready(m: Any, i: int, j: int) -> Any:
        return m.run[i, j] <= m.set_up[i, family[j]]

    @m.Constraint(m.machines)
    def busy(m: Any, i: int) -> Any:
        running = sum((work[j] + draw.randint(0, 25)) * m.run[i, j] for j in m.jobs)
        return running + sum(draw.randint(10, 40) * m.set_up[i, f] for f in m.families) <= m.end

    m.once = pyo.Constraint(m.jobs, rule=lambda m, j: sum(m.run[i, j] for i in m.machines) == 1)
    m.cost = pyo.Objective(expr=m.end)
    return Case(m, [m.once], grid=1)


def _assignment(jobs: int, machines: int, needs: int) -> Any:
    """A job costs less, the more it takes of a machine's resources."""
    draw, m = random.Random(1), pyo.ConcreteModel()
    m.jobs, m.machines, m.needs = (pyo.RangeSet(0, n - 1) for n in (jobs, machines, needs))
    m.run = pyo.Var(m.machines, m.jobs, domain=pyo.Binary)
    use = {key: [draw.randint(1, 100) for _ in m.needs] for key in m.run}

    @m.Constraint(m.machines, m.needs)
    def limit(m: Any, i: int, need: int) -> Any:
        fair = sum(use[i, j][need] for j in m.jobs) / machines
        return sum(use[i, j][need] * m.run[i, j] for j in m.jobs) <= int(0.8 * fair)

    m.once = pyo.Constraint(m.jobs, rule=lambda m, j: sum(m.run[i, j] for i in m.machines) == 1)
    price = {key: 111 - sum(own) // needs + draw.randint(-10, 10) for key, own in use.items()}
    m.cost = pyo.Objective(expr=sum(price[key] * run for key, run in m.run.items()))
    return m


def resources(jobs: int, machines: int) -> Case:
    """Assignment under two tight capacities."""
    m = _assignment(jobs, machines, 2)
    return Case(m, [m.once])


def quotas(jobs: int, machines: int) -> Case:
    """Assignment in which no machine takes over a tenth more jobs than the average."""
    m, most = _assignment(jobs, machines, 1), -(-11 * jobs // (10 * machines))
    m.quota = pyo.Constraint(m.machines, rule=lambda m, i: sum(m.run[i, :]) <= most)
    return Case(m, [m.once])


def jobshop(jobs: int, machines: int) -> Case:
    """Weighted tardiness by start times. A job may not wait long after its first operation."""
    draw, m = random.Random(3), pyo.ConcreteModel()
    times, steps = range(7 * jobs + 5 * machines), range(machines)
    route = [draw.sample(steps, machines) for _ in range(jobs)]
    length = [[draw.randint(1, 8) for _ in steps] for _ in range(jobs)]
    m.job, m.late = pyo.Block(range(jobs)), pyo.Expression(range(jobs))
    for j, b in m.job.items():
        b.start = pyo.Var(steps, times, domain=pyo.Binary)
        b.once = pyo.Constraint(steps, rule=lambda b, k: sum(b.start[k, :]) == 1)
        begins = [sum(t * b.start[k, t] for t in times) for k in steps]
        b.order = pyo.ConstraintList()
        for k in steps[1:]:
            b.order.add(begins[k] >= begins[k - 1] + length[j][k - 1])
        b.order.add(begins[1] <= begins[0] + length[j][0] + _LONGEST_WAIT)
        due = int(1.3 * sum(length[j])) + draw.randint(0, 3 * jobs) - length[j][-1]
        m.late[j] = sum((t - due) * b.start[machines - 1, t] for t in times[due:])

    @m.Constraint(steps, times)
    def machine(m: Any, i: int, t: int) -> Any:
        own = ((j, route[j].index(i)) for j in m.job)
        busy = ((j, k, s) for j, k in own for s in times[max(0, t + 1 - length[j][k]) : t + 1])
        return sum(m.job[j].start[k, s] for j, k, s in busy) <= 1

    m.cost = pyo.Objective(expr=sum(draw.randint(1, 4) * late for late in m.late.values()))
    return Case(m, [m.machine])


def batches(items: int, periods: int) -> Case:
    """Lot sizing with backlog, least and greatest batches, a full warehouse and overtime."""
    draw, m = random.Random(6), pyo.ConcreteModel()
    weeks = range(periods)

    @m.Block(range(items))
    def item(b: Any, _: int) -> None:
        demand = [draw.randint(20, 120) * (draw.random() < 2 / 3) for _ in weeks]
        b.make = pyo.Var(weeks, domain=pyo.NonNegativeReals)
        b.late = pyo.Var(weeks, domain=pyo.NonNegativeReals)
        b.stock, b.setup = pyo.Var(weeks, bounds=(0, 350)), pyo.Var(weeks, domain=pyo.Binary)
        net = [0, *(b.stock[t] - b.late[t] for t in weeks)]
        b.rows = pyo.ConstraintList()
        for t in weeks:
            b.rows.add(net[t] + b.make[t] == demand[t] + net[t + 1])
            b.rows.add(b.make[t] <= 400 * b.setup[t])
            b.rows.add(b.make[t] >= 100 * b.setup[t])
        minutes, fee, holding = draw.randint(10, 50), draw.randint(200, 900), draw.randint(1, 4)
        b.used = pyo.Expression(weeks, rule=lambda b, t: b.make[t] + minutes * b.setup[t])
        waiting = sum(b.stock[t] + 4 * b.late[t] for t in weeks) + 36 * b.late[periods - 1]
        b.cost = pyo.Expression(expr=fee * sum(b.setup.values()) + holding * waiting)

    m.overtime = pyo.Var(weeks, bounds=(0, 5 * items))

    @m.Constraint(weeks)
    def machine(m: Any, t: int) -> Any:
        return sum(b.used[t] for b in m.item.values()) <= 56 * items + m.overtime[t]

    m.cost = pyo.Objective(expr=sum(b.cost for b in m.item.values()) + 6 * sum(m.overtime.values()))
    return Case(m, [m.machine], grid=1)


def cables(nodes: int, demands: int) -> Case:
    """Each demand takes one path of few hops, and a link's capacity comes in whole cables."""
    draw, m = random.Random(2), pyo.ConcreteModel()
    places = [(draw.random(), draw.random()) for _ in range(nodes)]

    def length(arc: tuple[int, int]) -> int:
        return int(10 + 100 * math.dist(places[arc[0]], places[arc[1]]))

    pairs = {(i, i + 1) for i in range(0, nodes - 1, 3)}
    for i in range(nodes):
        near = sorted(range(nodes), key=lambda j: math.dist(places[i], places[j]))
        pairs |= {(min(i, j), max(i, j)) for j in near[1:5]}
    links = sorted(pairs)
    arcs = links + [(j, i) for i, j in links]
    leaving = [[arc for arc in arcs if arc[0] == i] for i in range(nodes)]
    ends = [_within_reach(leaving, draw) for _ in range(demands)]
    size, traffic = [draw.randint(3, 25) for _ in ends], range(demands)
    m.use = pyo.Var(traffic, arcs, domain=pyo.Binary)
    m.laid = pyo.Var(links, domain=pyo.NonNegativeIntegers, bounds=(0, 4))

    @m.Constraint(traffic, range(nodes))
    def flow(m: Any, d: int, i: int) -> Any:
        net = sum(m.use[d, arc] - m.use[d, arc[::-1]] for arc in leaving[i])
        return net == (i == ends[d][0]) - (i == ends[d][1])

    @m.Constraint(links)
    def room(m: Any, i: int, j: int) -> Any:
        load = sum(size[d] * (m.use[d, i, j] + m.use[d, j, i]) for d in traffic)
        return load <= 100 * m.laid[i, j]

    m.hops = pyo.Constraint(traffic, rule=lambda m, d: sum(m.use[d, a] for a in arcs) <= _MOST_HOPS)
    carrying = sum(size[d] * length(a) / 50 * m.use[d, a] for d in traffic for a in arcs)
    m.cost = pyo.Objective(expr=carrying + sum(8 * length(link) * m.laid[link] for link in links))
    return Case(m, [m.room])


def _within_reach(leaving: list[list[tuple[int, int]]], draw: random.Random) -> tuple[int, int]:
    """Two nodes that a path of the allowed length joins."""
    origin = draw.randrange(len(leaving))
    reached = {origin}
    for _ in range(_MOST_HOPS):
        reached |= {head for node in reached for _, head in leaving[node]}
    return origin, draw.choice(sorted(reached - {origin}))


def theatres(patients: int, rooms: int) -> Case:
    """A week of surgery. A session has kit for two specialities at most and may run over; the
    surgeons' hours and the beds in intensive care are limited; a patient may have to wait."""
    draw, m = random.Random(1), pyo.ConcreteModel()
    m.patients, m.kinds = pyo.RangeSet(0, patients - 1), pyo.RangeSet(0, _SPECIALITIES - 1)
    m.rooms, m.days = pyo.RangeSet(0, rooms - 1), pyo.RangeSet(0, _DAYS - 1)
    minutes = [draw.randint(35, 200) for _ in m.patients]
    surgeon = [draw.randrange(3 * _SPECIALITIES) for _ in m.patients]
    urgency = [draw.randint(1, 9) for _ in m.patients]
    frail = [0, *(p for p in range(1, patients) if draw.random() < 0.2)]

    @m.Block(m.rooms, m.days)
    def session(b: Any, room: int, day: int) -> None:
        b.take, b.kit = pyo.Var(m.patients, domain=pyo.Binary), pyo.Var(m.kinds, domain=pyo.Binary)
        b.open, b.over = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 120))
        busy = sum(minutes[p] * b.take[p] for p in m.patients) + 30 * sum(b.kit.values())
        b.time = pyo.Constraint(expr=busy <= (480 + 30 * room) * b.open + b.over)
        b.needs = pyo.Constraint(m.patients, rule=lambda b, p: b.take[p] <= b.kit[surgeon[p] // 3])
        b.two = pyo.Constraint(expr=sum(b.kit.values()) <= 2 * b.open)
        delay = 3 * day * sum(urgency[p] * b.take[p] for p in m.patients)
        b.cost = pyo.Expression(expr=(300 + 20 * room) * b.open + 2.5 * b.over + delay)

    def on_day(p: int, day: int) -> Any:
        return sum(m.session[room, day].take[p] for room in m.rooms)

    @m.Constraint(sorted(set(surgeon)), m.days)
    def hours(m: Any, who: int, day: int) -> Any:
        return sum(minutes[p] * on_day(p, day) for p in m.patients if surgeon[p] == who) <= 400

    m.waits = pyo.Var(m.patients, domain=pyo.Binary)
    m.once = pyo.Constraint(
        m.patients, rule=lambda m, p: sum(on_day(p, day) for day in m.days) + m.waits[p] == 1
    )
    m.beds = pyo.Constraint(m.days, rule=lambda m, day: sum(on_day(p, day) for p in frail) <= rooms)
    waiting = sum((2 * minutes[p] + 25 * urgency[p]) * m.waits[p] for p in m.patients)
    m.cost = pyo.Objective(expr=waiting + sum(b.cost for b in m.session.values()))
    return Case(m, [m.once, m.hours, m.beds], grid=1)
