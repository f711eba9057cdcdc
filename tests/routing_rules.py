"""Routing models with the rules that people add, with a vehicle index or without."""

import math
import random

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

LOADS = ["mtz", "lifted", "kara", "arcs_down", "arcs_up", "arcs_at_least", "arcs_lifted"]
TIMES = ["windows", "late", "late_capped", "late_flag", "arrivals", "waiting", "pause", "stay"]
OTHERS = ["makespan", "prizes", "skip", "open", "count", "exact", "fixed", "forbid", "long_arcs"]
# Rules that need a vehicle's own variables.
OWN = ["duration", "longest_day", "overtime", "min_max", "conflicts", "least_load", "skills"]
OWN += ["depots", "pairs", "pairs_unordered", "ride_time", "energy"]


class Data:
    """Node 0 is the depot where routes start, and node n + 1 where they end."""

    def __init__(self, customers, seed, per_route):
        self.draw = draw = random.Random(seed)
        self.stops, self.end = range(1, customers + 1), customers + 1
        self.at = [(50, 50), *((draw.randint(0, 99), draw.randint(0, 99)) for _ in self.stops)]
        self.demand = [0, *(draw.randint(1, 9) for _ in self.stops), 0]
        self.capacity, self.day = 5 * per_route, 200 + 30 * per_route
        self.early = [0, *(draw.randint(0, self.day - 130) for _ in self.stops), 0]
        self.due = [self.day, *(max(e + 25, 75) for e in self.early[1:-1]), self.day]

    def length(self, s, t):
        return round(math.dist(self.at[s % self.end], self.at[t % self.end]))

    def travel(self, s, t):
        return self.length(s, t) + 5 * (s > 0)


class Writer:
    """The rows of one flow, which is one vehicle's or the whole fleet's."""

    def __init__(self, b, data, rules, own, shared=None):
        self.b, self.data, self.rules, self.own, self.shared = b, data, rules, own, shared
        d, ends = data, [] if "open" in rules else [data.end]
        self.arcs = [(s, t) for s in [0, *d.stops] for t in [*d.stops, *ends] if s != t]
        self.arcs = [arc for arc in self.arcs if own or arc != (0, d.end)]
        self.inner = [(s, t) for s, t in self.arcs if s and t != d.end]
        x = self.x = b.x = pyo.Var(self.arcs, domain=pyo.Binary)
        self.leaving, self.entering = ({v: [] for v in range(d.end + 1)} for _ in "ab")
        for s, t in self.arcs:
            self.leaving[s].append((s, t))
            self.entering[t].append((s, t))
        self.out = {v: sum(x[a] for a in arcs) for v, arcs in self.leaving.items()}
        self.into = {v: sum(x[a] for a in arcs) for v, arcs in self.entering.items()}
        self.visit = self.into if own or rules & {"prizes", "skip"} else dict.fromkeys(d.stops, 1)
        b.rows = pyo.ConstraintList()
        self.add, self.cost = b.rows.add, sum(d.length(*a) * x[a] for a in self.arcs)

    def write(self):
        rules = self.rules
        if rules & {"mtz", "lifted", "kara"}:
            self.node_loads()
        if any(rule.startswith("arcs") for rule in rules):
            self.arc_loads()
        if rules & {*TIMES, "makespan", "duration", "longest_day", "overtime", "pairs"}:
            self.times()
        if rules & {"pairs", "pairs_unordered"}:
            self.pairs()
        return self

    def node_loads(self):
        d, x, q, full = self.data, self.x, self.data.demand, self.data.capacity
        u = self.b.u = pyo.Var(d.stops, bounds=lambda b, s: (q[s], full))
        for s, t in self.inner:
            lift = (full - q[s] - q[t]) * x[t, s] if "mtz" not in self.rules else 0
            self.add(u[s] - u[t] + full * x[s, t] + lift <= full - q[t])
        for s in d.stops if "kara" in self.rules else ():
            self.add(u[s] >= q[s] + sum(q[a[0]] * x[a] for a in self.entering[s]))
            ahead = sum(q[a[1]] * x[a] for a in self.leaving[s])
            first = max(full - max(q) - q[s], 0) * x[0, s]
            self.add(u[s] <= full - first - ahead)

    def arc_loads(self):
        d, x, q, full = self.data, self.x, self.data.demand, self.data.capacity
        rising, lifted = "arcs_up" in self.rules, "arcs_lifted" in self.rules
        laden = [a for a in self.arcs if not lifted or a[1] != d.end]
        f = self.b.f = pyo.Var(laden, domain=pyo.NonNegativeReals)
        for s, t in laden:
            self.add(f[s, t] <= (full - q[s] * lifted) * x[s, t])
            if lifted:
                self.add(f[s, t] >= q[t] * x[s, t])
        for v in d.stops:
            drop = sum(f[a] for a in self.entering[v]) - sum(
                f[a] for a in self.leaving[v] if a in f
            )
            taken = q[v] * self.visit[v] * (-1 if rising else 1)
            self.add(drop >= taken if "arcs_at_least" in self.rules else drop == taken)
        if "energy" in self.rules:
            self.cost += sum(d.length(*a) * f[a] for a in laden) / full

    def times(self):
        b, d, x, rules = self.b, self.data, self.x, self.rules
        soft, big = rules & {"late", "late_capped", "late_flag"}, 2 * d.day + 150
        nodes = range(d.end + 1) if self.own and not self.shared else d.stops
        hard = rules & {"windows", "waiting", "pause", "stay", "duration", "longest_day"}

        def window(_, v):
            return d.early[v] * bool(hard or soft), d.due[v] if hard else 2 * d.day

        if self.shared is None:
            b.t = pyo.Var(nodes, bounds=window)
        elif not hasattr(self.shared, "t"):
            self.shared.t = pyo.Var(nodes, bounds=window)
        w = leave = (self.shared or b).t
        if rules & {"waiting", "pause"}:
            b.wait = pyo.Var(d.stops, domain=pyo.NonNegativeReals)
            self.cost += 0.5 * sum(b.wait.values())
        if "stay" in rules:
            leave = b.leave = pyo.Var(nodes, bounds=(0, 2 * d.day))
            for v in nodes:
                self.add(leave[v] >= w[v] + 3)
        for s, t in self.arcs:
            arrival = (leave[s] if s in nodes else 0) + d.travel(s, t)
            off, wait = big * (1 - x[s, t]), t in d.stops and rules & {"waiting", "pause"}
            paused = b.wait[t] if wait and "pause" in rules else 0
            self.add(arrival + paused - off <= (w[t] if t in nodes else 2 * d.day))
            if wait and s:
                self.add(w[t] - arrival - off <= b.wait[t])
        if soft:
            flag, most = "late_flag" in rules, 90 if "late_capped" in rules else None
            b.late = pyo.Var(d.stops, domain=pyo.Binary if flag else pyo.Reals, bounds=(0, most))
            for v in d.stops:
                self.add(w[v] - d.due[v] <= (big if flag else 1) * b.late[v])
            self.cost += (25 if flag else 1.5) * sum(b.late.values())
        if "arrivals" in rules:
            self.cost += 0.3 * sum(w[v] for v in d.stops)
        if "duration" in rules:
            self.cost += w[d.end] - w[0]
        if "longest_day" in rules:
            self.add(w[d.end] - w[0] <= 0.7 * d.day)
        if "overtime" in rules:
            b.over = pyo.Var(domain=pyo.NonNegativeReals)
            self.add(w[d.end] - w[0] <= 0.4 * d.day + b.over)
            self.cost += 2 * b.over
        self.time = w

    def pairs(self):
        d = self.data
        for p in d.stops[:-1:2]:
            self.add(self.out[p] == self.out[p + 1])
            if "pairs" in self.rules:
                self.add(self.time[p] + d.length(p, p + 1) <= self.time[p + 1])
            if "ride_time" in self.rules:
                self.add(self.time[p + 1] - self.time[p] <= d.length(p, p + 1) + 60)


def two_index(rules, customers=6, vehicles=3, seed=0, per_route=3, balances=False):
    """One flow for all vehicles, with a row for entering and one for leaving each customer."""
    m, rules, d = pyo.ConcreteModel(), set(rules.split()), Data(customers, seed, per_route)
    flow = Writer(m, d, rules, own=False).write()
    m.degree, cost, served = pyo.ConstraintList(), flow.cost, dict.fromkeys(d.stops, 1)
    if rules & {"prizes", "skip"}:
        m.y = pyo.Var(d.stops, domain=pyo.Binary)
        served = {v: m.y[v] if "prizes" in rules else 1 - m.y[v] for v in d.stops}
        cost -= sum(12 * d.demand[v] * served[v] for v in d.stops)
    for v in d.stops:
        m.degree.add(flow.into[v] == served[v])
    for v in d.stops:
        limit = flow.into[v] if balances else served[v]
        m.degree.add(flow.out[v] <= limit if "open" in rules else flow.out[v] == limit)
    if "count" in rules:
        m.used = pyo.Var(domain=pyo.Integers, bounds=(0, vehicles))
        m.degree.add(flow.out[0] == m.used)
        cost += 150 * m.used
    elif "exact" in rules:
        m.degree.add(flow.out[0] == vehicles)
        m.degree.add(flow.into[d.end] == vehicles)
    elif vehicles:
        m.degree.add(flow.out[0] <= vehicles)
    m.cost = pyo.Objective(expr=_house_rules(m, d, rules, [flow], cost))
    return m


def three_index(rules, customers=6, vehicles=3, seed=0, per_route=3, shared=False):
    """With `shared`, the times have no vehicle index."""
    m, rules, d = pyo.ConcreteModel(), set(rules.split()), Data(customers, seed, per_route)
    m.vehicle, m.link, flows = pyo.Block(range(vehicles)), pyo.ConstraintList(), []
    for k, b in m.vehicle.items():
        if "depots" in rules:
            d.at[0] = 20 + 60 * (k % 2), 20 + 60 * (k // 2 % 2)
        flow = Writer(b, d, rules, own=True, shared=m if shared else None).write()
        flows.append(flow)
        flow.add(flow.out[0] <= 1 if "open" in rules else flow.out[0] == 1)
        for v in d.stops:
            flow.add(
                flow.out[v] <= flow.into[v] if "open" in rules else flow.out[v] == flow.into[v]
            )
        load = sum(d.demand[v] * flow.into[v] for v in d.stops)
        flow.add(load <= d.capacity + 4)
        if "least_load" in rules:
            flow.add(load >= 0.7 * sum(d.demand) / vehicles)
        for v in d.stops[k::vehicles][::2] if "skills" in rules else ():
            flow.add(flow.into[v] <= 0)
        for v in d.stops[:-1] if "conflicts" in rules else ():
            flow.add(flow.into[v] + flow.into[v + 1] <= 1)
    cost, served = sum(flow.cost for flow in flows), dict.fromkeys(d.stops, 1)
    if "prizes" in rules:
        served = m.y = pyo.Var(d.stops, domain=pyo.Binary)
    for v in d.stops:
        visits = sum(flow.into[v] for flow in flows)
        m.link.add(visits == served[v])
        cost -= 12 * d.demand[v] * served[v] if "prizes" in rules else 0
    if "min_max" in rules:
        m.longest = cost = pyo.Var()
        for flow in flows:
            m.link.add(flow.cost <= m.longest)
    m.cost = pyo.Objective(expr=_house_rules(m, d, rules, flows, cost))
    return m


def _house_rules(m, d, rules, flows, cost):
    m.house = pyo.ConstraintList()
    if "makespan" in rules:
        m.span = pyo.Var(domain=pyo.NonNegativeReals)
        for flow in flows:
            for v in [d.end] if flow.own and not flow.shared else d.stops:
                m.house.add(flow.time[v] + d.length(v, 0) <= m.span)
        cost = m.span + cost / 100
    if "fixed" in rules:
        cost += 1000 * sum(flow.x[0, v] for flow in flows for v in d.stops)
    for s, t in flows[0].inner[::5] if "forbid" in rules else ():
        m.house.add(sum(flow.x[s, t] for flow in flows) == 0)
    if "long_arcs" in rules:
        long = [flow.x[a] for flow in flows for a in flow.inner if d.length(*a) > 30]
        m.house.add(sum(long) <= 1 + len(d.stops) // 6)
    return cost


def in_units(m, unit, money):
    """Multiply all times and loads by `unit`, and all costs, so also the optimum, by `money`."""

    def restated(expression, factor):
        """None for a factor leaves the rows that only count as they are."""
        form = generate_standard_repn(expression)
        terms = list(zip(form.linear_coefs, form.linear_vars, strict=True))
        counts = all(abs(weight) == 1 and x.is_integer() for weight, x in terms)
        factor = factor or (1 if counts else unit)
        parts = (weight * (factor if x.is_integer() else factor / unit) * x for weight, x in terms)
        return sum(parts) + factor * form.constant, factor

    for row in m.component_data_objects(pyo.Constraint):
        body, factor = restated(row.body, None)
        lower, upper = (None if side is None else factor * side for side in (row.lb, row.ub))
        row.set_value(body == upper if row.equality else (lower, body, upper))
    m.cost.set_value(restated(m.cost.expr, money)[0])
    for x in m.component_data_objects(pyo.Var):
        if not x.is_integer():
            x.bounds = [None if bound is None else unit * bound for bound in x.bounds]
    return m
