"""The generators. Each writes one block, once in fractions and once in Pyomo with floats."""

import itertools
from fractions import Fraction

from .numbers import Numbers, magnitude, weighted
from .paths import limited_path, waiting_chain
from .routes import rich_route


def knapsack(m, draw):
    twist = draw.choice(
        [
            "plain",
            "open",
            "big_open",
            "gates",
            "big_gates",
            "cover",
            "counts",
            "overtime",
            "real_overtime",
            "signs",
            "residue",
            "equation",
            "off_switch",
            "tiny_units",
        ]
    )
    data, size, n = Numbers(draw), draw.randint(2, 5), m.number
    most = {"cover": data.huge, "counts": draw.choice([3, data.huge])}.get(twist, 1)
    size = size if most == 1 else min(size, 3)
    x = [m.variable(0, most) for _ in range(size)]
    weights = data.some(size)
    room = data.tight(weights)
    if twist == "signs":
        weights = [weight * draw.choice([1, -1]) for weight in weights]
    if twist == "tiny_units":
        weights, room = [weight / Fraction(10**7) for weight in weights], room / Fraction(10**7)
    load = weighted(m, weights, x)
    if twist in ("open", "big_open", "gates", "big_gates", "off_switch"):
        y = m.variable()
        rows = {
            "open": [load <= n(room) * y],
            "big_open": [load <= n(room) + n(data.big_m) * y],
            "off_switch": [load <= n(room) + n(data.big_m) * (1 - y)],
            "gates": [load <= n(room) * y] + [item <= y for item in x[1:]],
            "big_gates": [load <= n(room)] + [item <= n(data.big_m) * y for item in x],
        }[twist]
    elif twist.endswith("overtime"):
        rows = [load <= n(room) + m.variable(0, data.huge, twist == "overtime")]
    elif twist == "residue":
        rows = [load <= n(room), n("0.1") * x[0] + n("0.2") * x[0] <= n("0.3") * x[0]]
    else:
        rows = [{"cover": load >= n(room), "equation": load == n(room)}.get(twist, load <= n(room))]
    for row in rows:
        m.add(row)


def _flow(m, draw, arcs, inner, twist):
    """Node 0 is the source and -1 the sink. Return the arcs' variables and the visits."""
    x = {arc: m.variable() for arc in arcs}
    out, into = (
        {v: sum(x[a] for a in arcs if a[end] == v) for v in [0, *inner, -1]} for end in (0, 1)
    )
    visit = into
    if twist in ("visits", "courier", "loops", "pair_sum"):
        visit = {v: m.variable() for v in inner}
        for v in inner:
            m.add(visit[v] == into[v] + (m.variable() if twist == "courier" and v < 3 else 0))
    if twist == "pair_sum":
        m.add(m.variable() == sum(x[a] for a in draw.sample(arcs, 2)))
    for v in inner:
        m.add(into[v] == out[v])
    if twist == "switch":
        m.add(out[0] <= m.number(draw.choice([1, 10**6])) * m.variable())
    m.add(out[0] == 1 if twist == "must" else out[0] <= 1)
    return x, visit


def path(m, draw):
    twist = draw.choice(
        ["plain", "must", "visits", "courier", "loops", "pair_sum", "switch", "sum", "back", "free"]
    )
    data, inner = Numbers(draw), range(1, draw.randint(2, 4) + 1)
    pairs = itertools.combinations([0, *inner, -1], 2)
    arcs = [(s, t) for s, t in pairs if t == s + 1 or s == inner[-1] or draw.random() < 0.6]
    arcs += {"loops": [(1, 1)], "back": [(inner[-1], 1)]}.get(twist, [])
    x, _ = _flow(m, draw, arcs, inner, twist)
    if twist in ("sum", "free"):
        weights = data.some(len(arcs))
        spare = m.number(data.big_m) * m.variable() if twist == "free" else 0
        m.add(weighted(m, weights, x.values()) <= m.number(data.tight(weights[:3])) + spare)


def route(m, draw):
    twist = draw.choice(
        [
            "plain",
            "plain",
            "must",
            "visits",
            "courier",
            "loops",
            "pair_sum",
            "switch",
            "capacity",
            "whole",
            "window_rows",
            "visited_windows",
            "open_ended",
            "zero_gain",
            "falling",
            "scaled",
        ]
    )
    data, inner, n = Numbers(draw), range(1, 4), m.number
    arcs = [(s, t) for s in [0, *inner] for t in [*inner, -1] if s != t and (s, t) != (0, -1)]
    x, visit = _flow(m, draw, arcs + [(2, 2)] * (twist == "loops"), inner, twist)
    if twist == "whole":
        data.grain = 1
    gain = dict(zip(inner, data.some(3, 0 if twist == "zero_gain" else 1, 3), strict=True))
    limit = max(data.tight(list(gain.values())), *gain.values())
    as_rows = twist in ("window_rows", "visited_windows", "open_ended")
    level = {}
    for v in inner:
        lower, upper = (0, data.huge) if as_rows else (gain[v], limit)
        level[v] = m.variable(lower, int(upper) if twist == "whole" else upper, twist == "whole")
        if as_rows:
            share = visit[v] if twist == "visited_windows" else 1
            m.add(level[v] >= n(gain[v]) * share)
            if twist != "open_ended":
                m.add(level[v] <= n(limit) * share)
    scale = n(draw.choice(["0.001", "1000"]) if twist == "scaled" else 1)
    for s, t in itertools.permutations(inner, 2):
        off = n(data.big_m) * (1 - x[s, t])
        if twist == "falling":
            m.add(level[t] <= level[s] - n(gain[s]) + off)
        else:
            m.add(scale * level[t] >= scale * (level[s] + n(gain[t]) - off))
    if twist in ("capacity", "open_ended"):
        weights = data.some(3)
        m.add(weighted(m, weights, [visit[v] for v in inner]) <= n(data.tight(weights)))


def lot_sizing(m, draw):
    twist = draw.choice(
        ["plain", "big_m", "big_m", "tight", "stock_cap", "start", "yield", "backlog", "far"]
    )
    data, periods, n = Numbers(draw), draw.randint(2, 3), m.number
    demand, before = [*data.some(periods - 1, 0), data.grain], 0
    for t in range(periods):
        most = {"stock_cap": data.tight(demand) + data.grain, "far": data.huge}.get(twist)
        make, stock, setup = m.variable(0, None, False), m.variable(0, most, False), m.variable()
        size = {"big_m": data.big_m * 2, "tight": data.tight(demand)}.get(twist, sum(demand[t:]))
        m.add(make <= n(size) * setup)
        extra = n(data.grain) if twist == "start" and not t else 0
        if twist == "backlog" and not t:
            extra = m.variable(0, data.grain, False)
        m.add(before + n("0.9" if twist == "yield" else 1) * make + extra == n(demand[t]) + stock)
        before = stock


def stock(m, draw):
    """Lot sizing with two to four house rules."""
    data, periods, n = Numbers(draw), draw.randint(2, 3), m.number
    rules = ["backlog", "least", "limit", "safety", "buy", "dispose", "batches", "start", "decay"]
    rules += ["carry_over", "big_m", "whole", "thirds", "faint", "empty", "shared", "rent"]
    rules = draw.sample(rules, draw.randint(2, 4))
    whole = "whole" in rules and periods == 2
    data.grain = 1 if whole else data.grain * Fraction(1, 3 if "thirds" in rules else 1)
    demand, before, was_on = [*data.some(periods - 1, 0), data.grain], 0, 0
    for t in range(periods):
        most = data.tight(demand) + data.grain if "limit" in rules else data.huge
        level = m.variable(data.grain * ("safety" in rules), most, False)
        if "rent" in rules:
            m.add(level <= n(data.grain) + n(data.big_m) * m.variable())
        if "backlog" in rules:
            level = level - m.variable(0, draw.choice([data.huge, data.grain]), False)
        if "empty" in rules and t == periods - 1:
            m.add(level == n(data.grain * ("safety" in rules)))
        make, on = m.variable(0, None, whole), m.variable(0, 2 if "batches" in rules else 1)
        size = data.big_m if "big_m" in rules and not whole else data.tight(demand) + data.grain
        size = min(size, 6) if whole else size
        kept = m.variable() if "carry_over" in rules and t else 0
        if "carry_over" in rules and t:
            m.add(kept <= was_on)
        exact = "batches" in rules and "big_m" not in rules and draw.random() < 0.5
        m.add(make == n(size) * on if exact else make <= n(size) * (on + kept))
        if "least" in rules:
            m.add(make >= n(data.tight(demand[-2:])) * on)
        if "start" in rules:
            m.add(m.variable(0, 2, draw.random() < 0.5) >= on - was_on)
        bought = m.variable(0, draw.choice([None, data.grain]), False) if "buy" in rules else 0
        if "shared" in rules and "buy" in rules:
            m.add(make + bought <= n(sum(demand)))
        lost = m.variable(0, data.huge, False) if "dispose" in rules else 0
        need = demand[t] + Fraction("faint" in rules, 10**4)
        rate = n("0.9" if "decay" in rules else 1)
        m.add(rate * before + make + bought - lost == n(need) + level)
        before, was_on = level, on


def packing(m, draw):
    """A bin with two to four house rules."""
    data, size, n = Numbers(draw), draw.randint(3, 5), m.number
    kinds = [draw.choice(["binary"] * 5 + ["count", "share"]) for _ in range(size)]
    x = [m.variable(0, 2 if kind == "count" else 1, kind != "share") for kind in kinds]
    on = m.variable() if draw.random() < 0.6 else 1
    rules = [
        "capacity",
        "conflicts",
        "count",
        "overtime",
        "least",
        "gates",
        "setup",
        "equal",
        "needs",
        "clique",
    ]
    for rule in ["capacity", *draw.choices(rules, k=draw.randint(1, 3))]:
        weights = data.some(size)
        load, room = weighted(m, weights, x), n(data.tight(weights))
        one, other, third = draw.sample(x, 3)
        if rule == "overtime":
            m.add(load <= room * on + m.variable(0, data.huge, draw.random() < 0.3))
        elif rule == "setup":
            setup = m.variable()
            m.add(one + other <= n(draw.choice([4, data.big_m])) * setup)
            m.add(load + n(data.grain) * setup <= room + n(data.grain))
        else:
            rows = {
                "capacity": [load <= room * on],
                "conflicts": [one + other <= on, other + third <= 1],
                "count": [sum(x) <= draw.randint(1, 3)],
                "least": [load >= n(min(weights)) * on],
                "gates": [item <= n(draw.choice([1, data.big_m])) * on for item in x],
                "equal": [one == other, sum(x) == 2 * on][: draw.randint(1, 2)],
                "needs": [one <= other],
                "clique": [one + other + third <= 1],
            }
            for row in rows[rule]:
                m.add(row)


def budget(m, draw):
    """Projects and amounts under a few limits, which paid slacks may stretch."""
    data, n = Numbers(draw), m.number
    x = [m.variable() for _ in range(draw.randint(1, 3))]
    if draw.random() < 0.7:  # beyond this, few are read by a kernel
        data.grain, data.mixed = 10 ** draw.randint(2, 6), False
    limits = [draw.choice([data.grain, 10**6, 10**7, magnitude(draw)]) for _ in range(2)]
    amounts = [m.variable(0, 2 * limit, False) for limit in limits[: draw.randint(1, 2)]]
    rows = draw.randint(1, 3)
    slacks = [m.variable(0, draw.choice([None, data.huge]), False) for _ in range(min(rows, 2))]
    for row in range(rows):
        weights, rates = data.some(len(x)), [draw.choice([1, 1, 1, -1, "0.5"]) for _ in amounts]
        load, side = weighted(m, weights, x) + weighted(m, rates, amounts), n(data.tight(weights))
        slack, other = slacks[row % 2], slacks[1 - row % 2] if rows > 1 else 0
        forms = [
            load <= side + slack,
            load <= side + slack,
            load + slack >= side,
            load + other == side + slack,
            load + other <= side + slack,
            load <= side + slack + other,
        ]
        m.add(draw.choice(forms))
    if draw.random() < 0.3:
        m.add(amounts[0] >= n(limits[0]) * draw.choice([1, x[0]]))


def capacities(m, draw):
    """Binaries that only take room, so that one row's knapsack can go first."""
    data, size, n = Numbers(draw), draw.randint(4, 8), m.number
    x = [m.variable() for _ in range(size)]
    for _ in range(draw.randint(1, 3)):
        weights = data.some(size)
        m.add(weighted(m, weights, x) <= n(data.tight(weights)))
    m.add(sum(x) <= draw.randint(1, size - 1))
    for _ in range(draw.choice([0, 2, 6])):
        m.add(sum(draw.sample(x, draw.choice([2, 2, 3]))) <= 1)


def roster(m, draw):
    """Rows over windows, and counts over all days."""
    data, days, n = Numbers(draw), range(draw.randint(5, 6)), m.number
    shifts = range(2 if len(days) == 5 else 1)
    x = {
        key: m.variable()
        for key in draw.sample([*itertools.product(days, shifts)], len(days) * len(shifts))
    }
    works = [sum(x[d, s] for s in shifts) for d in days]
    for d in days:
        m.add(works[d] <= 1)
        if d:
            m.add(x[d - 1, shifts[-1]] + x[d, 0] <= 1 if len(shifts) > 1 else works[d] <= 1)
        if d > 1:
            m.add(sum(works[d - 2 : d + 1]) <= 2)
    for rule in draw.sample(["rest", "hours", "ends", "overtime", "bonus"], draw.randint(1, 3)):
        weights = data.some(len(x))
        hours = weighted(m, weights, x.values())
        if rule == "rest":
            for d in days[2:]:
                m.add(works[d - 2] - works[d - 1] + works[d] <= 1)
        elif rule == "hours":
            m.add(hours <= n(data.tight(weights[:4])))
            m.add(hours >= n(min(weights)))
        elif rule == "ends":
            m.add(works[0] + works[-1] <= n(draw.choice([1, data.big_m])) * m.variable())
        else:
            m.add(hours <= n(data.tight(weights[:3])) + m.variable(0, 3, rule == "bonus"))


def machine(m, draw):
    """On or off, with a level. Its ramps never bind, since a block alone cannot price them."""
    data, n, before, last = Numbers(draw), m.number, 0, 0
    twist = draw.choice(["plain", "big_m", "pieces", "fuel", "reserve", "ramp"])
    least, span = data.some(2)
    for _ in range(3):
        on, start, level = (
            m.variable(),
            m.variable(),
            m.variable(0, draw.choice([None, least + span]), False),
        )
        m.add(start >= on - before)
        m.add(start <= on)
        m.add(level >= n(least) * on)
        reserve = m.variable(0, None, False) if twist == "reserve" else 0
        m.add(level + reserve <= n(least + span) * on - n(draw.choice([0, span])) * start)
        if twist == "big_m":
            m.add(level <= n(data.big_m) * on)
        elif twist == "pieces":
            m.add(level == n(least) * on + m.variable(0, span / Fraction(2), False))
        elif twist == "fuel":
            m.add(m.variable(0, data.huge, False) >= n("1.5") * level - n(least) * on)
        elif twist == "ramp":
            m.add(level - last <= n(draw.choice([least + span, least])))
        before, last = on, level


def chain(m, draw):
    """Operations in order, by one row for each pair or one for each time."""
    data, times, n = Numbers(draw), range(5), m.number
    twist = draw.choice(["sums", "sums", "steps", "gap", "deadline", "optional"])
    x = [[m.variable() for _ in times] for _ in range(draw.randint(2, 3))]
    starts = [weighted(m, [data.grain * t for t in times], own) for own in x]
    for at, own in enumerate(x):
        m.add(sum(own) <= 1 if twist == "optional" and at else sum(own) == 1)
        length = draw.randint(0, 2)
        for t in times if at and twist == "steps" else ():
            m.add(sum(own[: t + 1]) <= sum(x[at - 1][: max(t + 1 - length, 0)]))
        if at and twist != "steps":
            m.add(starts[at] >= starts[at - 1] + n(data.grain * length))
    if twist in ("gap", "deadline"):
        m.add(starts[1] - (starts[0] if twist == "gap" else 0) <= n(3 * data.grain))


def network(m, draw):
    """A path where the rows allow cycles."""
    twist, inner = draw.choice(["must", "must", "plain", "visits", "once", "sum"]), range(1, 4)
    arcs = [
        (s, t)
        for s in [0, *inner]
        for t in [*inner, -1]
        if s != t and (abs(s - t) == 1 or t < 0 or draw.random() < 0.5)
    ]
    x, visit = _flow(m, draw, arcs, inner, twist)
    for v in inner if twist == "once" else ():
        m.add(visit[v] <= 1)
    if twist == "sum":
        m.add(sum(x.values()) <= 3)


GENERATORS = [
    knapsack,
    path,
    route,
    lot_sizing,
    stock,
    packing,
    roster,
    machine,
    chain,
    network,
    rich_route,
    limited_path,
    waiting_chain,
]
WIDE_GENERATORS = [*GENERATORS, budget, capacities]
