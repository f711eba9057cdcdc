"""Small models, and ways to learn the truth about them that use nothing of the package."""

import importlib
import itertools
import math
import random
import subprocess
import sys
from collections import defaultdict
from contextvars import ContextVar
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.version import version_info
from scipy import optimize, sparse

import pyomo_alm as alm
from pyomo_alm.display.log import Log
from pyomo_alm.engine.journal import Journal
from pyomo_alm.engine.loop import Loop
from pyomo_alm.engine.search import Search
from pyomo_alm.model.linear import LinearModel, Source
from pyomo_alm.model.tightening import conditioned
from pyomo_alm.oracles.choose import choose_oracle
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.read_marks import read_marks
from pyomo_alm.proof.finish import Finish
from pyomo_alm.proof.floor import Floor
from pyomo_alm.running import decomposing, plan
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.choose import find_structure, prepared
from pyomo_alm.system.clock import Budget, Clock
from pyomo_alm.workers.base import Workers

ROOT = Path(__file__).resolve().parent.parent
COSTS = {1: (1, 4, 5), 2: (3, 2, 7)}
JOBS = 1, 2, 3
if "highs" not in pyo.SolverFactory:  # Pyomo 6.9.1 has only its older interface
    pyo.SolverFactory.register("highs")(pyo.SolverFactory.get_class("appsi_highs"))
recent_pyomo = pytest.mark.skipif(version_info < (6, 11), reason="it uses parts of Pyomo 6.11")


def model_t(caps=(2, 2), domain=pyo.Binary, marked=True):
    """Two blocks take three jobs. The optimum is 8: block 1 takes jobs 1 and 3."""
    m = pyo.ConcreteModel()
    m.limit = pyo.Param([1, 2], initialize=dict(enumerate(caps, 1)), mutable=True)
    m.b = pyo.Block([1, 2])
    for k, b in m.b.items():
        b.x = pyo.Var(JOBS, domain=domain)
        b.cap = pyo.Constraint(expr=sum(b.x.values()) <= m.limit[k])
    m.link = pyo.Constraint(JOBS, rule=_taken_once)
    m.cost = pyo.Objective(expr=sum(COSTS[k][j - 1] * m.b[k].x[j] for k in m.b for j in JOBS))
    if marked:
        alm.mark_blocks(m.b)
    return m


def _taken_once(m, j):
    return m.b[1].x[j] + m.b[2].x[j] == 1


def assignment(agents=3, jobs=12, seed=0, unit=1.0, weight_unit=1.0, marked=True):
    draw = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(agents), range(jobs), domain=pyo.Binary)
    use = {pair: draw.randint(1, 100) for pair in m.x}
    m.capacity = pyo.ConstraintList()
    for a in range(agents):
        room = int(0.8 * sum(use[a, j] for j in range(jobs)) / agents)
        load = sum(weight_unit * use[a, j] * m.x[a, j] for j in range(jobs))
        m.capacity.add(load <= weight_unit * room)
    m.link = pyo.ConstraintList()
    for j in range(jobs):
        m.link.add(weight_unit * sum(m.x[a, j] for a in range(agents)) == weight_unit)
    cost = sum(unit * (111 - use[pair] + draw.randint(-10, 10)) * m.x[pair] for pair in m.x)
    m.cost = pyo.Objective(expr=cost)
    if marked:
        alm.mark_blocks(m.x, by=0)
    return m


_SEARCH_FIRST = ContextVar("search_first", default=False)
_goes_first = decomposing.highs_goes_first
decomposing.highs_goes_first = lambda *given: not _SEARCH_FIRST.get() and _goes_first(*given)


def solve(model, highs_first=False, **keywords):
    """Not the default path, unless `highs_first`: there HiGHS would solve a small model before
    the search under test had begun."""
    token = _SEARCH_FIRST.set(not highs_first)
    try:
        return pyo.SolverFactory("alm").solve(model, **keywords)
    finally:
        _SEARCH_FIRST.reset(token)


def condition(results):
    return str(results.solver.termination_condition)


def highs_value(model):
    """The optimum by Pyomo's own interface to HiGHS, or None if there is none."""
    results = pyo.SolverFactory("highs").solve(
        model, load_solutions=False, options={"mip_rel_gap": 0}
    )
    if not pyo.check_optimal_termination(results):
        return None
    minimises = next(model.component_data_objects(pyo.Objective, active=True)).is_minimizing()
    return round(results.problem.upper_bound if minimises else results.problem.lower_bound, 7)


def violation(model):
    worst = 0.0
    for row in model.component_data_objects(pyo.Constraint, active=True):
        worst = max(worst, -row.lslack(), -row.uslack())
    for v in model.component_data_objects(pyo.Var):
        if v.value is not None:
            lower, upper = -math.inf if v.lb is None else v.lb, math.inf if v.ub is None else v.ub
            worst = max(worst, lower - v.value, v.value - upper)
            worst = max(worst, abs(v.value - round(v.value)) * v.is_integer())
    return worst


def block_optimum(block, costs):
    """The least cost over a block's arrays by SciPy's MILP solver; inf if it has no point."""
    rows = optimize.LinearConstraint(block.matrix, block.row_lower, block.row_upper)
    result = optimize.milp(
        costs,
        constraints=[rows] * bool(block.row_count),
        integrality=block.integer,
        bounds=optimize.Bounds(block.lower, block.upper),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return result.fun if result.success else math.inf


def as_block(model):
    """A Pyomo model as one block: its arrays with their names, and its oracle."""
    source = extract(model, Budget()).source
    source = conditioned(source, np.ones(source.model.row_count, dtype=bool))
    return source, choose_oracle(source, Budget())


def search_for(model, **options):
    """A repeatable search on the model, before any stage has run."""
    extracted, settings = extract(model, Budget()), Options.merge({"threads": 1}, options)
    marks = read_marks(extracted)
    structure = find_structure(prepared(extracted.source, marks), marks, settings, Budget())
    return Search(structure.problem, settings, Clock(repeatable=True))


def run_stages(search, *kinds, shares=None):
    """Return the journal."""
    stages = [stage for stage in (kind(search) for kind in kinds) if stage.suits()]
    shares = defaultdict(lambda: 1.0, shares or plan.SHARES)
    journal = Journal(Log([], None), search.options.callback)
    Loop(search, stages, Workers(search.problem, search.clock), journal, shares).run()
    search.clock.stopped = False  # so that another stage can follow
    return journal


def finish(search):
    """The stage, on a model without shared variables."""
    return Finish(search, Floor(Source(search.problem.model, (), ()), search.options, search.clock))


def random_binary_model(seed, size=11):
    """With equations, and a point that keeps all rows."""
    random = np.random.default_rng(seed)
    matrix = random.integers(-3, 5, (6, size)) * (random.random((6, size)) < 0.45)
    activity = 1.0 * matrix @ random.integers(0, 2, size)
    return LinearModel(
        cost=1.0 * random.integers(-9, 10, size),
        lower=np.zeros(size),
        upper=np.ones(size),
        integer=np.ones(size, dtype=bool),
        matrix=sparse.csr_array(1.0 * matrix),
        row_lower=activity - [0, 0, 2, np.inf, np.inf, 1],
        row_upper=activity + np.array([0, 0, np.inf, 1, 0, 1]),
    )


def binary_points(size):
    return np.array(list(itertools.product([0.0, 1.0], repeat=size)))


def python(*arguments, cwd=ROOT):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=400)


def example_module(folder, name):
    """Import a module of an example, whose files import each other by their plain names."""
    path = str(ROOT / "examples" / folder)
    if path not in sys.path:
        sys.path.append(path)
    return importlib.import_module(name)
