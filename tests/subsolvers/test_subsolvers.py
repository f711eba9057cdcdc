"""SCIP and Gurobi in HiGHS's place, against brute force and against HiGHS."""

import math
import pickle
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from families import sites
from scipy import sparse
from support import (
    assignment,
    binary_points,
    highs_value,
    model_t,
    python,
    random_binary_model,
    solve,
    violation,
)

import pyomo_alm as alm
from pyomo_alm.highs import process
from pyomo_alm.highs import solver as highs
from pyomo_alm.highs.process import HighsProcess
from pyomo_alm.highs.scaling import Scaled
from pyomo_alm.highs.solver import Solver
from pyomo_alm.model.linear import LinearModel
from pyomo_alm.oracles.base import PROOF
from pyomo_alm.oracles.solvers.general import HighsOracle
from pyomo_alm.plugin.extract import extract
from pyomo_alm.proof import floor
from pyomo_alm.settings.options import Options
from pyomo_alm.subsolvers import SUBSOLVERS
from pyomo_alm.system.clock import Budget


@pytest.fixture(params=SUBSOLVERS)
def name(request, monkeypatch):
    """HiGHS may solve no MIP in this process meanwhile."""
    pytest.importorskip(SUBSOLVERS[request.param].PACKAGE)
    run = highs.run_highs

    def lps_only(solver, budget, is_mip, watch=True):
        assert not is_mip
        run(solver, budget, is_mip, watch)

    monkeypatch.setattr(highs, "run_highs", lps_only)
    return request.param


def options_of(name, **more):
    return {**Options.merge({"subsolver": name}).highs_options, **more}


def least(model, costs):
    points = binary_points(model.size)
    activity = points @ model.matrix.T
    keeps = ((activity >= model.row_lower) & (activity <= model.row_upper)).all(axis=1)
    keeps &= ((points >= model.lower) & (points <= model.upper)).all(axis=1)
    return (points[keeps] @ costs).min(initial=math.inf)


@pytest.mark.parametrize("seed", range(4))
def test_a_held_model_follows_its_costs_sides_and_bounds(name, seed):
    model, random = random_binary_model(seed), np.random.default_rng(seed)
    solver = Solver(model, options_of(name, mip_rel_gap=0))
    for unit in (1.0, 1e-5, 1e9):
        costs, shift = unit * random.normal(size=model.size), random.integers(-1, 2, 2)
        sides = model.row_lower.copy(), model.row_upper.copy()
        for side in sides:
            side[4:] += shift
        held = random.integers(model.size, size=1)
        model = replace(model, row_lower=sides[0], row_upper=sides[1], upper=model.upper.copy())
        model.upper[held] = 0
        solver.set_costs(costs)
        solver.set_sides(4, sides[0][4:], sides[1][4:])
        solver.set_bounds(held, np.zeros(1), np.zeros(1))
        outcome, best = solver.run(Budget()), least(model, costs)
        assert outcome.ending == ("optimal" if best < math.inf else "infeasible")
        assert outcome.bound == pytest.approx(best)
        assert best == math.inf or costs @ outcome.x == pytest.approx(best)


def test_limits_a_start_and_a_cutoff(name):
    model = extract(assignment(8, 60), Budget()).source.model
    first = Solver(model, options_of(name, mip_max_improving_sols=1)).run(Budget())
    assert first.ending == "stopped" and model.admits(first.x) and not first.out_of_time
    solver = Solver(model, options_of(name))
    solver.limit_nodes(1)
    outcome = solver.run(Budget(), first.x)
    assert solver.at_node_limit and outcome.bound < model.value(outcome.x) <= model.value(first.x)
    small = replace(random_binary_model(1), offset=100.0)
    for margin, ending in (0.5, "optimal"), (-0.5, "infeasible"):
        solver = Solver(small, options_of(name))
        solver.cut_off_at(100 + least(small, small.cost) + margin)
        assert solver.run(Budget()).ending == ending


def test_a_stop_is_heeded(name):
    class Impatient(Budget):
        looks = 0

        def over(self):
            self.looks += 1
            return self.looks > 3

    model = extract(assignment(10, 100), Budget()).source.model
    outcome = Solver(model, options_of(name)).run(Impatient())
    assert outcome.ending == "stopped" and outcome.out_of_time


def test_a_general_block(name):
    model = random_binary_model(2)
    oracle = HighsOracle(model, options_of(name))
    for costs in np.random.default_rng(0).normal(size=(6, model.size)):
        reply = pickle.loads(pickle.dumps(oracle)).solve(costs, None, PROOF, Budget())
        assert reply.bound == pytest.approx(least(model, costs)) == costs @ reply.points[0]


@pytest.mark.parametrize("in_thread", [False, True])
def test_its_process_reports_and_takes_points(name, in_thread, monkeypatch):
    if in_thread:
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr(process.child, "solve", None)
    # A market split: no solver finds the planted point, and any that has it is done.
    random = np.random.default_rng(0)
    matrix, planted = 1.0 * random.integers(1, 100, (8, 50)), 1.0 * random.integers(0, 2, 50)
    sides, ones = matrix @ planted, np.ones(50)
    model = LinearModel(matrix[0], 0 * ones, ones, ones > 0, sparse.csr_array(matrix), sides, sides)
    runner = HighsProcess(Scaled(model), options_of(name), order=random.permutation(50))
    try:
        runner.offer(planted)
        outcome = runner.run(Budget(100), until_end=True)
        assert isinstance(runner._runner, process._Thread) == in_thread
    finally:
        runner.close()
    assert outcome.ending == "optimal" and outcome.x == pytest.approx(planted)
    assert outcome.bound == pytest.approx(sides[0], rel=1e-4)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_whole_model(name, sense, capsys, monkeypatch):
    if sense == pyo.maximize:
        monkeypatch.setattr(floor, "_SMALL", 0)  # so that the process solves it
    m = sites("penalty")
    m.cost.expr, m.cost.sense = m.cost.expr + 17, sense
    report = solve(m, highs_first=True, subsolver=name, rel_gap=0, tee=True).alm
    assert report.status == "optimal" and violation(m) < 1e-6
    assert report.objective == pytest.approx(highs_value(m))
    assert f"{SUBSOLVERS[name].TITLE} is the subsolver" in capsys.readouterr().out


def test_blocks_and_sub_mips_without_the_whole_model(name, monkeypatch):
    module, sizes = SUBSOLVERS[name], []
    real = module.solve
    monkeypatch.setattr(module, "solve", lambda *given: sizes.append(given[0][0]) or real(*given))
    m = assignment(3, 12)
    limits = {"finish": "off", "kernels": False, "threads": 1, "max_iterations": 25}
    report = solve(m, subsolver=name, **limits).alm
    assert report.bound <= highs_value(m) <= report.objective and violation(m) == 0
    assert 12 in sizes and len(set(sizes)) > 1


def test_infeasible_and_unbounded(name):
    m = model_t(marked=False)
    m.odd = pyo.Constraint(expr=2 * sum(m.b[1].x.values()) == 3)
    report = solve(m, highs_first=True, subsolver=name).alm
    assert (report.status, report.conflict) == ("infeasible", ("odd",))
    m.odd.deactivate()
    m.up, m.down = pyo.Var(domain=pyo.Integers), pyo.Var()
    m.ray, m.cost.expr = pyo.Constraint(expr=2 * m.up + m.down <= m.b[1].x[1]), m.cost.expr - m.up
    assert solve(m, highs_first=True, subsolver=name).alm.status == "unbounded"


def test_an_lp_and_its_duals(name):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var(bounds=(0, None))
    m.total = pyo.Constraint(expr=pyo.inequality(1, m.x + m.y, 4))
    m.idle, m.gain = pyo.Constraint(expr=m.y <= 9), pyo.Objective(expr=5 * m.x + 2 * m.y, sense=-1)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    report = solve(m, subsolver=name).alm
    assert report.message == ("Gurobi" if name == "gurobi" else "HiGHS") + " solved the LP"
    assert (report.objective, m.dual[m.total], m.dual[m.idle], m.rc[m.x]) == (17, 2, 0, 3)


def test_a_missing_package_and_an_unknown_name(name, monkeypatch):
    monkeypatch.setitem(sys.modules, package := SUBSOLVERS[name].PACKAGE, None)
    with pytest.raises(alm.OptionError, match=rf"needs the package {package}.*alm\[{name}\]"):
        solve(m := model_t(), subsolver=name)
    assert m.b[1].x[1].value is None
    with pytest.raises(alm.OptionError, match="one of 'highs', 'scip', 'gurobi'"):
        solve(m, subsolver="cplex")


def test_a_licence_that_is_too_small(monkeypatch):
    gurobipy = pytest.importorskip("gurobipy")
    m = assignment(21, 100)
    try:
        SUBSOLVERS["gurobi"].check(2100, 1)
        pytest.skip(f"the licence of gurobipy {gurobipy.gurobi.version()} has no limit")
    except PermissionError:
        pass
    with pytest.raises(alm.OptionError, match=r"licence for 2,100 variables.*too large"):
        solve(m, subsolver="gurobi")
    model = extract(m, Budget()).source.model
    solver = Solver(model, options_of("gurobi", mip_max_improving_sols=1))
    assert model.admits(solver.run(Budget()).x) and solver.title == "HiGHS"


def test_a_bad_licence(tmp_path, monkeypatch):
    pytest.importorskip("gurobipy")
    (tmp_path / "gurobi.lic").write_text("TYPE=PIP\nVERSION=0\nKEY=NONE\n")
    (tmp_path / "m.lp").write_text("min\n x\nst\n x >= 1\ngeneral\n x\nend\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    done = python("-m", "pyomo_alm", "solve", tmp_path / "m.lp", "--option", "subsolver=gurobi")
    assert done.returncode == 2 and "needs a licence; Gurobi says" in done.stderr
