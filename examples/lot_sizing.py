"""Lot sizing with setup times on generated data: items share one machine's hours."""

import argparse
import random
from typing import Any

import pyomo.environ as pyo

import pyomo_alm  # noqa: F401  (registers "alm"; nothing is marked, so the blocks are detected)


def build(items: int, periods: int, seed: int = 0) -> Any:
    draw, weeks = random.Random(seed), range(periods)
    m = pyo.ConcreteModel()

    @m.Block(range(items))
    def item(b: Any, _: int) -> None:
        demand = [draw.randint(20, 180) * (t > 1 or draw.random() < 0.7) for t in weeks]
        b.make = pyo.Var(weeks, domain=pyo.NonNegativeReals)
        b.stock = pyo.Var(weeks, domain=pyo.NonNegativeReals)
        b.setup = pyo.Var(weeks, domain=pyo.Binary)
        b.balance = pyo.Constraint(
            weeks,
            rule=lambda b, t: (b.stock[t - 1] if t else 0) + b.make[t] == demand[t] + b.stock[t],
        )
        b.ready = pyo.Constraint(weeks, rule=lambda b, t: b.make[t] <= sum(demand[t:]) * b.setup[t])
        setup_hours, setup_cost, holding = (
            draw.randint(10, 50),
            draw.randint(200, 1000),
            draw.randint(1, 5),
        )
        b.hours = pyo.Expression(weeks, rule=lambda b, t: b.make[t] + setup_hours * b.setup[t])
        b.cost = pyo.Expression(
            expr=sum(holding * b.stock[t] + setup_cost * b.setup[t] for t in weeks)
        )

    @m.Constraint(weeks)
    def machine(m: Any, t: int) -> Any:
        return sum(b.hours[t] for b in m.item.values()) <= 125 * items

    m.cost = pyo.Objective(expr=sum(b.cost for b in m.item.values()))
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, default=24)
    parser.add_argument("--periods", type=int, default=20)
    parser.add_argument("--time-limit", type=float, default=5)
    args = parser.parse_args()

    m = build(args.items, args.periods)
    results = pyo.SolverFactory("alm").solve(m, timelimit=args.time_limit, tee=True)
    if results.alm.objective is not None:
        print("Lots of item 0:", [round(lot.value) for lot in m.item[0].make.values()])


if __name__ == "__main__":
    main()
