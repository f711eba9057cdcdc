"""How the work grows with size, and what more workers give: `python scaling.py [PART ...]`.

The parts are setup, oracles, threads, dask and memory. Each figure is a ratio within one run.
"""

from __future__ import annotations

import random
import sys
import time
from typing import Any

import cases
import pyomo.environ as pyo
from footprint import megabytes
from pyomo.contrib.solver.solvers.highs import Highs

import pyomo_alm as alm

SECONDS, ROUNDS = 5, 3


def knapsacks(blocks: int, size: int) -> Any:
    """Each variable is in one linking row, and each row has a hundred of them."""
    draw, m = random.Random(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(blocks), range(size), domain=pyo.Binary)
    m.room = pyo.Constraint(
        range(blocks),
        rule=lambda m, b: sum(draw.randint(5, 30) * m.x[b, i] for i in range(size)) <= 6 * size,
    )
    shuffled = draw.sample(list(m.x.values()), len(m.x))
    m.link = pyo.Constraint(
        range(0, len(m.x), 100), rule=lambda m, r: sum(shuffled[r : r + 100]) <= 25
    )
    m.gain = pyo.Objective(expr=sum(draw.randint(10, 99) * x for x in shuffled), sense=pyo.maximize)
    alm.mark_linking(m.link)
    return m


def marked(name: str) -> Any:
    case = cases.load(name, None)
    alm.mark_linking(case.linking)
    return case.model


def solve(model: Any, **options: Any) -> alm.Report:
    report: alm.Report = pyo.SolverFactory("alm").solve(model, finish="off", **options).alm
    return report


def setup() -> None:
    print("| model | variables | set-up s | to first sweep s | a sweep ms | Pyomo to HiGHS s |")
    sizes = (1000, 10), (10000, 10), (20, 500), (20, 5000)
    models = {f"{blocks} knapsacks of {size}": knapsacks(blocks, size) for blocks, size in sizes}
    models.update({name: marked(name) for name in ("routing:100", "timetable:30-10-400")})
    for name, model in models.items():
        options = {"method": "admm", "refine": "off", "threads": 1, "max_iterations": 4}
        solve(model, **options, load_solutions=False)  # loads the kernels
        report = solve(model, **options, load_solutions=False)
        first, before, after, _ = (entry.time for entry in report.history)  # sweep, bound, sweep
        start = time.perf_counter()
        Highs().set_instance(model)
        print(
            f"| {name} | {model.nvariables():,} | {report.seconds['setup']:.2f} | {first:.2f} "
            f"| {1e3 * (after - before):.0f} | {time.perf_counter() - start:.2f} |"
        )


def _sweep_times(model: Any) -> tuple[float, float]:
    """The set-up, and one sweep: the best of three, the first of which loads the kernels."""
    options = {"method": "lagrangian", "refine": "off", "threads": 1, "max_iterations": 4}
    reports = [solve(model, **options, rel_gap=0, load_solutions=False) for _ in range(3)]
    sweeps = [report.history[2].time - report.history[1].time for report in reports]
    return min(report.seconds["setup"] for report in reports), min(sweeps)


def oracles() -> None:
    """Each family at a size, with ten times the blocks, and with blocks ten times as large."""
    print("| oracle | model | set-up s | a sweep ms | 10 x blocks: ratios | 10 x size: ratios |")
    families = {
        "packing": ("theatres", "60x2", "60x20", "600x2"),
        "states": ("unit_commitment", "10x24", "100x24", "10x240"),
        "stock": ("batches", "10x36", "100x36", "10x360"),
        "shortest_path": ("cables", "15x20", "15x200", "150x20"),
    }
    for oracle, (family, *sizes) in families.items():
        (first, sweep), *larger = (_sweep_times(marked(f"{family}:{size}")) for size in sizes)
        ratios = " | ".join(f"{setup / first:.1f}, {own / sweep:.1f}" for setup, own in larger)
        print(f"| {oracle} | {family}:{sizes[0]} | {first:.2f} | {1e3 * sweep:.1f} | {ratios} |")


def compare(name: str, variants: dict[str, dict[str, Any]], **options: Any) -> None:
    """One worker, and then two for half of the time: solves get harder as a run goes on."""
    model = marked(name)
    solve(model, time_limit=1, **options)
    rates = dict.fromkeys(variants, 0.0)
    for seed in range(ROUNDS):  # in turns, so that the machine's moods hit all alike
        for workers, (label, own) in enumerate(variants.items(), 1):
            # Without refinement all work is block solves, whatever the number of workers.
            limit = SECONDS / workers
            report = solve(model, time_limit=limit, refine="off", seed=seed, **options, **own)
            rates[label] += report.block_solves / report.time / ROUNDS
    for label, rate in rates.items():
        print(f"| {name} | {label} | {rate:,.0f} | {rate / next(iter(rates.values())):.2f} |")


def threads() -> None:
    print("| model | workers | block solves a second | ratio |")
    variants = {"1 thread": {"threads": 1}, "2 threads": {"threads": 2}}
    compare("assignment:20x400", variants)
    compare("assignment:20x100", variants, kernels=False)


def dask() -> None:
    from distributed import Client

    print("| model | workers | block solves a second | ratio |")
    layout = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    with Client(n_workers=1, **layout) as one, Client(n_workers=2, **layout) as two:
        for client in (one, two):
            solve(marked("assignment:20x100"), time_limit=3, kernels=False, executor=client)
        variants = {"1 Dask worker": {"executor": one}, "2 Dask workers": {"executor": two}}
        compare("assignment:20x100", variants, kernels=False)
        solve(marked("assignment:20x100"), time_limit=3, kernels=False, executor=two, tee=True)


def memory() -> None:
    """On Linux only."""
    marks: dict[int, int] = {}

    def watch(progress: Any) -> None:
        if int(progress.time / 60) not in marks:
            marks[int(progress.time / 60)] = int(megabytes() or 0)

    solve(marked("routing:100"), time_limit=601, rel_gap=0, threads=1, callback=watch)
    print("resident MB at each minute:", *marks.values())


if __name__ == "__main__":
    parts = {"setup": setup, "oracles": oracles, "threads": threads, "dask": dask, "memory": memory}
    for part in sys.argv[1:] or ("setup", "oracles", "threads", "dask"):
        parts[part]()
