"""Unit commitment on generated data: power plants meet demand and reserve, hour by hour."""

import argparse
import math
import random
from typing import Any

import pyomo.environ as pyo

import pyomo_alm as alm


def _add_unit(b: Any, hours: range, size: int, draw: random.Random) -> None:
    least, ramp = round(size * draw.uniform(0.3, 0.5)), round(size * draw.uniform(0.5, 0.7))
    stays = 1 + size // 70  # hours that it must stay on, or off
    b.on = pyo.Var(hours, domain=pyo.Binary)
    b.start = pyo.Var(hours, domain=pyo.Binary)
    b.power = pyo.Var(hours, bounds=(0, size))
    b.rules = pyo.ConstraintList()
    for t in hours:
        recent_starts = sum(b.start[s] for s in hours[max(0, t - stays + 1) : t + 1])
        b.rules.add(b.power[t] <= size * b.on[t])
        b.rules.add(b.power[t] >= least * b.on[t])
        b.rules.add(recent_starts <= b.on[t])
        if t >= stays:
            b.rules.add(recent_starts <= 1 - b.on[t - stays])
        if t:
            b.rules.add(b.start[t] >= b.on[t] - b.on[t - 1])
            b.rules.add(pyo.inequality(-ramp, b.power[t] - b.power[t - 1], ramp))
    fuel = draw.uniform(0.85, 1.15) * (32 - size / 30)
    idling, starting = size * draw.uniform(2, 5), size * draw.uniform(8, 25)
    b.cost = pyo.Expression(
        expr=sum(fuel * b.power[t] + idling * b.on[t] + starting * b.start[t] for t in hours)
    )


def build(units: int, horizon: int, seed: int = 0) -> Any:
    draw, hours = random.Random(seed), range(horizon)
    sizes = [draw.randint(40, 450) for _ in range(units)]
    demand = [sum(sizes) * (0.6 - 0.22 * math.cos(2 * math.pi * (t - 4) / 24)) for t in hours]
    m = pyo.ConcreteModel()
    m.unit = pyo.Block(range(units), rule=lambda b, u: _add_unit(b, hours, sizes[u], draw))

    @m.Constraint(hours)
    def supply(m: Any, t: int) -> Any:
        return sum(b.power[t] for b in m.unit.values()) == round(demand[t])

    @m.Constraint(hours)
    def reserve(m: Any, t: int) -> Any:
        return sum(sizes[u] * b.on[t] for u, b in m.unit.items()) >= round(1.1 * demand[t])

    m.cost = pyo.Objective(expr=sum(b.cost for b in m.unit.values()))
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=40)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--time-limit", type=float, default=10)
    args = parser.parse_args()

    m = build(args.units, args.hours)
    alm.mark_blocks(m.unit)
    results = pyo.SolverFactory("alm").solve(m, timelimit=args.time_limit, tee=True)
    if results.alm.objective is not None:
        running = [round(sum(b.on[t].value for b in m.unit.values())) for t in range(args.hours)]
        print("Units running in each hour:", running)


if __name__ == "__main__":
    main()
