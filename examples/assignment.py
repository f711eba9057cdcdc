"""Generalized assignment on generated data: give each job to one machine, at the least cost."""

import argparse
import random
from typing import Any

import pyomo.environ as pyo

import pyomo_alm as alm


def build(machines: int, jobs: int, seed: int = 0) -> Any:
    """A job is cheap where it takes long, which makes the choice hard."""
    draw = random.Random(seed)
    m = pyo.ConcreteModel()
    m.machines, m.jobs = pyo.RangeSet(machines), pyo.RangeSet(jobs)
    hours = {(i, j): draw.randint(1, 100) for i in m.machines for j in m.jobs}
    cost = {pair: 111 - hours[pair] + draw.randint(-10, 10) for pair in hours}
    m.x = pyo.Var(m.machines, m.jobs, domain=pyo.Binary)

    @m.Constraint(m.machines)
    def capacity(m: Any, i: int) -> Any:
        available = int(0.8 * sum(hours[i, j] for j in m.jobs) / machines)
        return sum(hours[i, j] * m.x[i, j] for j in m.jobs) <= available

    m.once = pyo.Constraint(m.jobs, rule=lambda m, j: sum(m.x[i, j] for i in m.machines) == 1)
    m.cost = pyo.Objective(expr=sum(cost[pair] * m.x[pair] for pair in cost))
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--machines", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--time-limit", type=float, default=5)
    parser.add_argument("--plot", metavar="FILE", help="draw the convergence")
    args = parser.parse_args()

    m = build(args.machines, args.jobs)
    alm.mark_blocks(m.x, by=0)  # one block for each machine
    results = pyo.SolverFactory("alm").solve(m, timelimit=args.time_limit, tee=True)

    if results.alm.objective is not None:
        print("Machine 1 takes jobs", [j for j in m.jobs if m.x[1, j].value])
    if args.plot:
        results.alm.plot(args.plot)


if __name__ == "__main__":
    main()
