"""Generators for what else a route can have, and for several routes written as one flow."""

import itertools
from fractions import Fraction

from .numbers import Numbers, weighted

STOPS = range(1, 4)


class Flow:
    """Arcs from node 0 through the stops to node -1."""

    def __init__(self, m, draw, open_ended=False, pruned=False, unit=1):
        self.m, self.draw, self.data = m, draw, Numbers(draw)
        self.data.grain *= unit
        self.data.big_m *= unit
        pairs = itertools.product([0, *STOPS], [*STOPS, *[-1] * (not open_ended)])
        arcs = [(s, t) for s, t in pairs if s != t and (s, t) != (0, -1)]
        self.arcs = [arc for arc in arcs if not pruned or min(arc) < 1 or draw.random() < 0.7]
        self.inner = [arc for arc in self.arcs if min(arc) > 0]
        self.x = {arc: m.variable() for arc in self.arcs}
        self.out, self.into = (
            {v: sum(self.x[a] for a in self.arcs if a[end] == v) for v in [0, *STOPS, -1]}
            for end in (0, 1)
        )
        self.gain = dict(zip(STOPS, self.data.some(3, draw.choice([0, 1, 1, 1]), 3), strict=True))
        self.limit = max(self.data.tight(list(self.gain.values())), *self.gain.values())

    def levels(self, twist):
        m, n, x, gain = self.m, self.m.number, self.x, self.gain
        soft = twist in ("late", "capped", "shared_late", "flag", "day", "span", "stay", "pause")
        most = 4 * self.limit + 12 * self.data.grain if soft else self.limit
        level = leave = {v: m.variable(gain[v], most, False) for v in STOPS}
        if twist == "stay":
            leave = {v: m.variable(0, 2 * most, False) for v in STOPS}
            for v in STOPS:
                m.add(leave[v] >= level[v] + n(self.data.grain))
        pause = {v: m.variable(0, self.data.huge, False) if twist == "pause" else 0 for v in STOPS}
        for s, t in self.inner:
            if twist == "lifted":
                back = n(most - gain[s] - gain[t]) * x[t, s] if (t, s) in x else 0
                m.add(level[s] - level[t] + n(most) * x[s, t] + back <= n(most - gain[t]))
            else:
                off = n(self.data.big_m) * (1 - x[s, t])
                m.add(level[t] >= leave[s] + pause[t] + n(gain[t]) - off)
        self._late(twist, level)
        if twist in ("day", "span"):
            start, end = m.variable(0, most, False), m.variable(0, 2 * most, False)
            for v in STOPS:
                m.add(level[v] >= start + n(gain[v]) - n(self.data.big_m) * (1 - x[0, v]))
                m.add(end >= level[v] + n(self.data.grain) - n(self.data.big_m) * (1 - x[v, -1]))
            m.add(end - start <= n(self.limit) if twist == "day" else end >= start)
        return level

    def _late(self, twist, level):
        m, n = self.m, self.m.number
        most = self.data.grain if twist == "capped" else self.data.huge
        shared = m.variable(0, most, False) if twist == "shared_late" else None
        for v in STOPS if twist in ("late", "capped", "shared_late", "flag") else ():
            if twist == "flag":
                late = n(self.data.big_m) * m.variable()
            else:
                late = m.variable(0, most, False) if shared is None else shared
            m.add(
                n(self.draw.choice([1, 1, 2])) * level[v] - late <= n(self.data.tight([self.limit]))
            )

    def loads(self, twist, visit):
        m, n, x, gain = self.m, self.m.number, self.x, self.gain
        laden = [a for a in self.arcs if twist != "empty_return" or a[1] > 0]
        f = {a: m.variable(0, self.draw.choice([None, self.data.huge]), False) for a in laden}
        for (s, t), load in f.items():
            room = self.limit - gain.get(s, 0) * (twist == "tight_loads")
            m.add(load <= n(self.data.big_m if twist == "big_loads" else room) * x[s, t])
            if twist == "tight_loads" and t > 0:
                m.add(load >= n(gain[t]) * x[s, t])
        for v in STOPS:
            terms = [a for a in laden if twist != "leaky" or a != (2, 1)]
            drop = sum(f[a] for a in terms if a[1] == v) - sum(f[a] for a in terms if a[0] == v)
            taken = n(gain[v] * (-1 if twist == "pickups" else 1)) * visit[v]
            m.add(drop >= taken if twist == "at_least" else drop == taken)


LEVELS = [
    "plain",
    "lifted",
    "late",
    "capped",
    "shared_late",
    "flag",
    "day",
    "span",
    "stay",
    "pause",
]
LOADS = ["deliveries", "pickups", "at_least", "empty_return", "tight_loads", "big_loads", "leaky"]
PAIRS = ["pair", "pair_gap", "pair_if_visited", "unordered", "implies", "ride"]


def rich_route(m, draw, unit=1):
    twist = draw.choice(LEVELS + LOADS + PAIRS + ["open"])
    flow, n = Flow(m, draw, twist == "open", unit=unit), m.number
    for v in STOPS:
        m.add(flow.out[v] <= flow.into[v] if twist == "open" else flow.out[v] == flow.into[v])
    m.add(flow.out[0] <= 1)
    if twist in LOADS:
        for v in STOPS[: draw.choice([3, 3, 3, 2])]:
            m.add(draw.choice([flow.out, flow.into])[v] <= 1)
        flow.loads(twist, flow.into)
        return
    level = flow.levels(twist)
    if twist in PAIRS:
        one, other = (draw.choice([flow.out, flow.into])[v] for v in (1, 2))
        m.add(one <= other if twist == "implies" else one == other)
        gap = flow.gain[2] + flow.data.grain * Fraction(draw.randint(-2, 2), 2) * (
            twist == "pair_gap"
        )
        off = n(flow.data.big_m) * (1 - one) if twist == "pair_if_visited" else 0
        if twist != "unordered":
            m.add(level[1] + n(gap) <= level[2] + off)
        if twist == "ride":
            m.add(level[2] - level[1] <= n(gap))


def many_routes(m, draw, unit=1):
    """A whole model, without a vehicle index. Return its flow, and its levels by stop if any."""
    twist = draw.choice(["plain"] * 3 + LEVELS + LOADS + ["both"] * 3)
    shape = draw.choice(
        ["degrees", "degrees", "balances", "visits", "skips", "open", "open", "loops"]
    )
    shape = "degrees" if shape == "open" and twist in ("day", "span") else shape
    pruned = draw.random() < 0.3 and shape != "open"
    flow = Flow(m, draw, shape == "open", pruned, unit)
    visit, loose = dict.fromkeys(STOPS, 1), shape in ("open", "balances") and draw.random() < 0.5
    if shape in ("visits", "skips", "loops"):
        visit = {v: m.variable() if shape == "visits" else 1 - m.variable() for v in STOPS}
    for v in STOPS:
        if loose:
            m.add(draw.choice([flow.into[v] >= 1, flow.into[v] <= 1]))
            m.add(flow.out[v] <= 1)
        else:
            m.add(flow.into[v] == visit[v])
        other = flow.into[v] if shape in ("balances", "skips") or loose else visit[v]
        m.add(flow.out[v] <= other if shape == "open" else flow.out[v] == other)
    fleet = draw.choice(["free", "most", "most", "exact", "counted"])
    count = m.variable(0, 3) if fleet == "counted" else draw.randint(1, 2)
    if fleet != "free":
        m.add(flow.out[0] <= count if fleet == "most" else flow.out[0] == count)
    if twist == "both":
        flow.loads(draw.choice(LOADS), visit)
    level = flow.loads(twist, visit) if twist in LOADS else flow.levels(twist)
    rule = draw.choice(["none"] * 3 + ["arcs", "local", "total", "across", "follows"])
    arcs = list(flow.x.values())
    if rule == "arcs":
        weights = flow.data.some(len(arcs))
        m.add(weighted(m, weights, arcs) <= m.number(flow.data.tight(weights)))
    elif rule == "local":
        m.add(flow.x[0, 1] + flow.x[flow.arcs[-1]] <= 1)
    elif rule == "follows":
        m.add(flow.x[0, 2] >= flow.x[0, 1])
    elif rule == "total" and level:
        m.add(sum(level.values()) <= m.number(sum(flow.gain.values()) + flow.data.grain))
    elif rule == "across" and level:
        m.add(level[1] + m.number(flow.data.grain) <= level[3])
    return flow, level


def paid_routes(m, draw, unit=1):
    """The same, with more variables of single stops or of none, which may not rest at zero."""
    flow, level = many_routes(m, draw, unit)
    n, grain, most = m.number, flow.data.grain, 8 * flow.limit + 40 * flow.data.grain
    twist = draw.choice(["overtime", "overtime", "fee", "credit", "last"])
    last, paid = m.variable(draw.randint(-2, 6) * grain, most, False), []
    for v in STOPS if level else ():
        paid.append(m.variable(draw.choice([0, 0, -2, 1]) * grain, most, False))
        if twist == "overtime" and (v, -1) in flow.x:
            back = m.variable(draw.randint(0, 6) * grain, most, False)
            m.add(back >= level[v] + n(grain) - n(2 * most) * (1 - flow.x[v, -1]))
            m.add(paid[-1] >= back - n(3 * grain))
        elif twist == "credit":
            m.add(paid[-1] + level[v] <= n(most + draw.randint(0, 3) * grain))
        else:
            m.add(paid[-1] >= level[v] - n(draw.randint(0, 4) * grain))
        if twist == "last":
            m.add(last >= level[v])
    if paid and draw.random() < 0.3:
        m.add(sum(paid) <= n(draw.randint(2, 12) * grain))
