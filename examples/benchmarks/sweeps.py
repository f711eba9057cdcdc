"""Sweeps: one solver object for all steps against a new one for each, to the same gap."""

from __future__ import annotations

import argparse
import random
import statistics
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import pyomo.environ as pyo
import source  # noqa: F401  (puts the examples on the path)
from pyomo.repn import generate_standard_repn

import pyomo_alm  # noqa: F401

Step = Callable[[int], None]


def costs(m: Any) -> Step:
    """Each drifts its own way, by up to 0.5 % a step."""
    form, draw = generate_standard_repn(m.cost.expr), random.Random(0)
    drift = [draw.uniform(-0.005, 0.005) for _ in form.linear_vars]
    m.price = pyo.Param(range(len(drift)), mutable=True, default=0)
    m.cost.expr = sum(m.price[at] * variable for at, variable in enumerate(form.linear_vars))

    def step(number: int) -> None:
        for at, price in enumerate(form.linear_coefs):
            m.price[at] = price * (1 + drift[at] * (number + 0.5))

    return step


def sides(name: str, change: float, m: Any) -> Step:
    rows = [(row, row.body, row.ub, row.equality) for row in m.component(name).values()]

    def step(number: int) -> None:
        for row, body, side, is_equation in rows:
            moved = side * (1 + change * number)
            row.set_value(body == moved if is_equation else body <= moved)

    return step


def derating(m: Any) -> Step:
    def step(number: int) -> None:
        for power in m.unit[number].power.values():
            power.setub(0.9 * power.ub)

    return step


def fixed_past(m: Any) -> Step:
    def step(number: int) -> None:
        for unit in m.unit.values() if number else ():
            unit.on[number - 1].fix(round(unit.on[number - 1].value))

    return step


# The example with its size, the change, and the gap.
SWEEPS: dict[str, tuple[str, tuple[Any, ...], Callable[[Any], Step], float]] = {
    "assignment:costs": ("assignment", (20, 200), costs, 0.006),
    "assignment:sides": ("assignment", (20, 200), partial(sides, "capacity", -0.003), 0.006),
    "lots:costs": ("lot_sizing", (60, 20), costs, 0.003),
    "lots:sides": ("lot_sizing", (60, 20), partial(sides, "machine", -0.003), 0.003),
    "units:costs": ("unit_commitment", (40, 24), costs, 0.003),
    "units:sides": ("unit_commitment", (40, 24), partial(sides, "supply", 0.003), 0.003),
    "units:bounds": ("unit_commitment", (40, 24), derating, 0.003),
    "units:fixed": ("unit_commitment", (40, 24), fixed_past, 0.003),
}


def sweep(name: str, steps: int) -> str:
    """A row of the table."""
    example, size, change, gap = SWEEPS[name]
    m = import_module(example).build(*size)
    step, kept = change(m), pyo.SolverFactory("alm")
    seconds, set_ups, missed = [0.0, 0.0], [], 0
    for number in range(steps):
        step(number)
        if not number:
            pyo.SolverFactory("alm").solve(m, rel_gap=gap, timelimit=10)  # loads the kernels
        for at, solver in enumerate([pyo.SolverFactory("alm"), kept]):
            began = time.monotonic()
            report = solver.solve(m, rel_gap=gap, timelimit=10).alm
            seconds[at] += time.monotonic() - began
            missed += report.status != "optimal"
        set_ups.append(report.seconds["setup"])
    first, later = set_ups[0], statistics.median(set_ups[1:])
    figures = first, later, later / first, *seconds, seconds[1] / seconds[0]
    cells = [name, f"{gap:.1%}", *(f"{figure:.2f}" for figure in figures)]
    return f"| {' | '.join(cells)} |" + (f" {missed} solves missed the gap" if missed else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="|".join(SWEEPS))
    parser.add_argument("--steps", type=int, default=20)
    args = parser.parse_args()
    print("| Sweep | Gap | First set-up | Later ones | Ratio | Fresh | Kept | Ratio |")
    for name in args.names or SWEEPS:
        print(sweep(name, args.steps), flush=True)


if __name__ == "__main__":
    main()
