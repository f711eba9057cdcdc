"""Small routing models, in the many ways in which people write them."""

import math
import random

import pyomo.environ as pyo

STYLES = [
    "plain",
    "sink copy",
    "pruned",
    "tight M",
    "window rows",
    "windows if visited",
    "load by node",
    "falling load",
    "must leave",
    "no windows",
    "visit variables",
    "split visits",
    "used equals",
    "used at least",
    "self loops",
    "duration",
]
DOUBTFUL = ["small M", "subtours", "lifted", "precedence", "timed cost"]


def places(customers, seed):
    draw = random.Random(seed)
    points = [(10, 10)] + [(draw.randint(0, 20), draw.randint(0, 20)) for _ in range(customers)]
    early = [0] + [draw.randint(0, 50) for _ in range(customers)]
    late = [140] + [max(start + draw.randint(10, 60), 16) for start in early[1:]]
    return points, [0] + [draw.randint(1, 5) for _ in range(customers)], early, late


def add_vehicle(b, style, data, capacity=10, seed=0):
    """Give the Block a vehicle's variables and rows, shuffled, with `visit[i]` and `cost`."""
    points, demand, early, late = data
    draw, n = random.Random(seed), len(points)
    customers, end = range(1, n), n if style == "sink copy" else 0

    def travel(s, t):
        return round(math.dist(points[s % n], points[t % n]), 1) + 3 * bool(s)

    arcs = [
        (s, t)
        for s in range(n)
        for t in [*customers, end]
        if s != t or (style == "self loops" and s)
    ]
    if style in ("pruned", "tight M"):
        arcs = [(s, t) for s, t in arcs if early[s] + travel(s, t) <= late[t % n]]
    draw.shuffle(arcs)
    x = b.x = pyo.Var(arcs, domain=pyo.Binary)
    out = [sum(x[a] for a in arcs if a[0] == s) for s in range(n)]
    into = [sum(x[a] for a in arcs if a[1] == t) for t in range(n + 1)]
    visit, b.cost = out, pyo.Expression(expr=sum(travel(*a) * x[a] for a in arcs))
    rows = [out[s] == into[s] for s in (customers if end else range(n))]
    if style in ("visit variables", "split visits"):
        visit = b.y = pyo.Var(range(n), domain=pyo.Binary)
        rows = [b.y[s] == into[s] for s in range(n)] if style == "split visits" else rows
        rows += [b.y[s] == out[s] for s in range(n)]
    elif style.startswith("used"):
        b.used = pyo.Var(domain=pyo.Binary)
        b.cost.expr += 15 * b.used
        capacity = capacity * b.used
        rows.append(out[0] == b.used if style == "used equals" else out[0] <= b.used)
    elif style in ("must leave", "sink copy"):
        rows += [out[0] == 1, into[end] == 1]
    else:
        rows.append(out[0] <= 1)
    inner = [(s, t) for s, t in arcs if s and t != end]
    if style in ("load by node", "no windows", "lifted", "falling load"):
        u = b.u = pyo.Var(customers, bounds=lambda b, s: (demand[s], capacity))
        for s, t in inner:
            lift = (capacity - demand[s] - demand[t]) * x[t, s] if style == "lifted" else 0
            if style == "falling load":
                rows.append(u[t] <= u[s] - demand[s] + capacity * (1 - x[s, t]))
            else:
                rows.append(u[t] >= u[s] + demand[t] - capacity * (1 - x[s, t]) + lift)
    else:
        rows.append(sum(demand[s] * visit[s] for s in customers) <= capacity)
    if style not in ("no windows", "lifted", "subtours"):
        rows += _timing(b, style, arcs, travel, data, out, end)
    if style == "duration":
        rows.append(b.cost <= 45)
    draw.shuffle(rows)
    b.rows = pyo.ConstraintList()
    for row in rows:
        b.rows.add(row)
    b.visit = pyo.Expression(customers, rule=lambda b, s: visit[s])


def _timing(b, style, arcs, travel, data, out, end):
    n, early, late = len(data[0]), [*data[2], 0], [*data[3], data[3][0]]
    nodes, rows = range(n + bool(end)), []
    as_rows = style in ("window rows", "windows if visited")
    w = b.w = pyo.Var(nodes, bounds=lambda b, s: (0, None) if as_rows else (early[s], late[s]))
    for s in nodes if as_rows else ():
        share = out[s] if style == "windows if visited" and s else 1
        rows += [w[s] >= early[s] * share, w[s] <= late[s] * share]
    for s, t in arcs:
        big = {"tight M": late[s] + travel(s, t) - early[t], "small M": 70}.get(style, 1000)
        if big > 0:
            later = w[t] if t else late[0]
            rows.append(w[s] + travel(s, t) - (1000 if not t else big) * (1 - b.x[s, t]) <= later)
    if style == "precedence":
        rows.append(w[1] + 20 <= w[2] + 200 * (2 - out[1] - out[2]))
    if style == "timed cost":
        b.cost.expr += 0.1 * sum(w.values())
    return rows


def fleet(style, customers=5, capacities=(10, 10, 10), seed=0, link="once"):
    m, data = pyo.ConcreteModel(), places(customers, seed)
    m.vehicle = pyo.Block(range(len(capacities)))
    for k, b in m.vehicle.items():
        add_vehicle(b, style, data, capacities[k], seed + k)
    visits = {s: sum(b.visit[s] for b in m.vehicle.values()) for s in range(1, customers + 1)}
    cost = sum(b.cost for b in m.vehicle.values())
    m.link = pyo.ConstraintList()
    if link == "slack":
        m.missed = pyo.Var(list(visits), domain=pyo.Binary)
        visits = {s: visits[s] + m.missed[s] for s in visits}
        cost += 14 * sum(m.missed.values())
    for served in visits.values():
        m.link.add(
            served <= 1 if link == "prizes" else served >= 1 if link == "cover" else served == 1
        )
    if link == "ordered":
        departures = [sum(b.x[a] for a in b.x if not a[0]) for b in m.vehicle.values()]
        for k in range(1, len(departures)):
            m.link.add(departures[k] <= departures[k - 1])
    m.cost = pyo.Objective(expr=cost - 15 * sum(visits.values()) if link == "prizes" else cost)
    return m
