"""The pace of the heuristics for any model, on one core: `python heuristics.py`."""

from __future__ import annotations

import random
import time
from typing import Any

import cases
import pyomo.environ as pyo

from pyomo_alm.heuristics.lns import relax_and_fix, trials
from pyomo_alm.heuristics.lns.arms import local_arms
from pyomo_alm.heuristics.lns.bandit import Bandit
from pyomo_alm.heuristics.lns.centre import Guide
from pyomo_alm.heuristics.primal import starts, walk
from pyomo_alm.heuristics.primal.matrix import arrays_of
from pyomo_alm.heuristics.primal.walker import new_walk
from pyomo_alm.highs.solver import Solver
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.read_marks import read_marks
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.choose import find_structure, prepared
from pyomo_alm.structure.decomposed import Decomposed
from pyomo_alm.system.clock import Budget

CASES = "assignment:20x400", "lot_sizing:200x60", "unit_commitment:50x48", "theatres:150x5"
SUB_MIP_LIMITS = 0.02, 0.3  # seconds


def problem_of(model: Any) -> Decomposed:
    marks = read_marks(extracted := extract(model, Budget()))
    return find_structure(prepared(extracted.source, marks), marks, Options(), Budget()).problem


def paces(name: str) -> None:
    problem = problem_of(cases.load(name, None).model)
    model, arrays = problem.uncopied, problem.view(arrays_of)
    state = new_walk(
        model, arrays, starts.fixed_and_propagated(problem, Budget(), starts.choices(model), 0), 0
    )
    walk.advance(arrays, state, 0)
    second, entries = Budget(1), 0
    while not second.over():
        walk.advance(arrays, state, 5_000_000)
        entries += state.counts[walk.WORK]
    cells = [state.counts[walk.MOVES] / second.elapsed(), entries / second.elapsed() / 1e6]
    x, guide = model.snap(state.best), Guide(None, 0 * problem.scale, None, [], None, 1.0)
    for limit in SUB_MIP_LIMITS:
        errand = trials.Errand(x, guide, Bandit(local_arms(problem), model.size), limit, 0)
        errand.prices, spent = 1 / model.row_reach, Budget(2)
        task = trials.improve if model.admits(x) else trials.mend
        cells.append(len(task(problem, spent, errand).trials) / spent.elapsed())
    print(f"| `{name}` | {model.size:,} |", " | ".join(f"{cell:,.0f}" for cell in cells), "|")


def storage(hours: int) -> Any:
    """A store, and a generator with a least output."""
    draw, m = random.Random(0), pyo.ConcreteModel()
    m.on, m.made = pyo.Var(range(hours), domain=pyo.Binary), pyo.Var(range(hours), bounds=(0, 9))
    m.level, m.rows = pyo.Var(range(hours), bounds=(0, 12)), pyo.ConstraintList()
    for hour in range(hours):
        before = 0.98 * m.level[hour - 1] if hour else 0
        m.rows.add(m.level[hour] == before + m.made[hour] - draw.randint(1, 5))
        m.rows.add(m.made[hour] <= 9 * m.on[hour])
        m.rows.add(m.made[hour] >= 5 * m.on[hour])
    m.cost = pyo.Objective(expr=sum(draw.uniform(1, 3) * m.made[t] + m.on[t] for t in range(hours)))
    return m


def windows(hours: int) -> None:
    problem = problem_of(storage(hours))
    model = problem.uncopied
    relaxed, began = Solver(model.relaxed(), {}).run(Budget()), time.perf_counter()
    sweep = relax_and_fix.new_sweep(problem, Budget(), relaxed.x)
    assert sweep
    relax_and_fix.go_on(problem, Budget(), sweep)
    seconds, x = time.perf_counter() - began, model.snap(sweep.x)
    above = f"{100 * (model.value(x) / relaxed.bound - 1):.1f}" if model.admits(x) else "none"
    print(f"| {hours:,} | {sweep.windows} | {seconds:.1f} | {above} |")


if __name__ == "__main__":
    print("| Case | Variables | Moves a second | Million entries a second | Sub-MIPs a second |")
    for case in CASES:
        paces(case)
    print("| Hours | Windows | Seconds | Above the LP, % |")
    for horizon in (1460, 8760):
        windows(horizon)
