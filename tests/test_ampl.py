"""The command `alm`, between Pyomo's own .nl writer and .sol reader."""

import subprocess
from types import SimpleNamespace

import pyomo.environ as pyo
import pytest
from pyomo.solvers.plugins.solvers.ASL import ASL
from support import assignment, condition, highs_value, model_t, python, violation

from pyomo_alm import ampl

BY_NAME = """
import sys
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x = pyo.Var(range(3), domain=pyo.Binary)
m.room = pyo.Constraint(expr=2 * m.x[0] + 3 * m.x[1] + 4 * m.x[2] <= 6)
m.worth = pyo.Objective(expr=3 * m.x[0] + 4 * m.x[1] + 5 * m.x[2], sense=pyo.maximize)
solver = pyo.SolverFactory("alm")
results = solver.solve(m, options={"mip tolerances mipgap": 0.01, "TimeLimit": 60})
print(solver.available(), results.solver.termination_condition, m.worth())
assert "pyomo_alm" not in sys.modules
"""


class InProcess(ASL):
    """Pyomo's interface to any AMPL solver, without the second that a process takes to start."""

    def __init__(self):
        super().__init__(executable="alm", validate=False, options={"solver": "alm"})

    def available(self, exception_flag=True):
        return True

    def _execute_command(self, command):
        self._last_solve_time = 0
        return ampl.main(command.cmd[1:]), ""


def by_files(model, options=(), **keywords):
    return InProcess().solve(model, options=dict(options), **keywords)


def test_a_program_that_knows_only_the_name(alm_on_path):
    done = python("-c", BY_NAME)
    assert done.stdout.split() == ["True", "optimal", "8.0"], done.stderr


def test_the_version_needs_no_heavy_import(alm_on_path, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    done = subprocess.run(["alm", "-v"], capture_output=True, text=True)
    assert done.stdout.startswith("pyomo-alm 0.") and "numpy" not in done.stderr


@pytest.mark.parametrize("labels", [False, True])
def test_a_solution_and_its_bound(labels):
    m = assignment(marked=False)
    m.bestbound = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = by_files(m, {"mipgap": 0}, symbolic_solver_labels=labels)
    assert condition(results) == "optimal" and violation(m) < 1e-6
    assert m.cost() == highs_value(m) == pytest.approx(m.bestbound[m.cost])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("relaxed", [False, True])
def test_duals_are_those_of_highs(sense, relaxed):
    found = []
    for ours in (True, False):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(3), bounds=(0, 9), domain=pyo.Integers if ours * relaxed else pyo.Reals)
        m.low = pyo.Constraint(expr=2 * m.x[0] + m.x[1] + m.x[2] + 1 >= 4)
        m.range = pyo.Constraint(expr=(-5, m.x[0] - m.x[1], 0.5))
        m.cost = pyo.Objective(expr=int(sense) * (m.x[0] + 2 * m.x[1] + 5 * m.x[2]), sense=sense)
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        by_files(m, {"solve_relaxation": relaxed}) if ours else pyo.SolverFactory("highs").solve(m)
        found.append([m.dual[m.low], m.dual[m.range], m.rc[m.x[2]], m.cost()])
    assert found[0] == pytest.approx(found[1]) and all(found[0])


@pytest.mark.parametrize(
    ("model", "options", "code", "ending"),
    [
        (model_t(caps=(1, 1)), {}, 200, "infeasible"),
        (model_t(), {"time_limit": 0}, 472, "maxIterations"),
        (model_t(), {"max_iterations": 0, "finish": "off"}, 473, "maxIterations"),
    ],
)
def test_without_a_solution_nothing_is_loaded(model, options, code, ending):
    results = by_files(model, options)
    assert (results.solver.id, condition(results)) == (code, ending)
    assert all(v.value is None for v in model.component_data_objects(pyo.Var))


def test_pyomo_renames_the_subsolver_in_the_environment(alm_on_path):
    pytest.importorskip("pyscipopt")
    solver = ASL(solver="alm", options={"solver": "alm", "subsolver": "scip"})
    assert condition(solver.solve(m := model_t(marked=False))) == "optimal"
    assert pyo.value(m.cost) == 8 and "SCIP is the subsolver" in solver._log


def test_unbounded():
    m = model_t()
    m.y = pyo.Var()
    m.cost.expr += m.y
    assert condition(by_files(m)) == "unbounded"


def test_a_start_that_ends_the_run_is_not_called_optimal():
    m = model_t()
    for (k, j), value in {(1, 1): 0, (1, 2): 1, (1, 3): 0, (2, 1): 1, (2, 2): 0, (2, 3): 1}.items():
        m.b[k].x[j].value = value
    results = by_files(m, {"target": 20})
    assert (results.solver.id, m.cost()) == (400, 14) and "target" in results.solver.message
    assert by_files(m, {"warmstart": False}).solver.id == 0 and m.cost() == 8


@pytest.mark.parametrize("on", ["variables", "rows"])
def test_the_suffix_block(on, capsys):
    m = model_t(marked=False)
    m.block = pyo.Suffix(direction=pyo.Suffix.EXPORT, datatype=pyo.Suffix.INT)
    for k, b in m.b.items():
        m.block[b.x if on == "variables" else b.cap] = 10 * k
    by_files(m, {"max_iterations": 50})
    assert "2 blocks, 3 linking rows (marked)" in capsys.readouterr().out and m.cost() == 8


@pytest.fixture
def stub(tmp_path):
    model_t().write(str(tmp_path / "m.nl"))
    return SimpleNamespace(name=str(tmp_path / "m"), answer=tmp_path / "m.sol")


def test_arguments_win_over_the_environment(stub, monkeypatch, capsys):
    log = stub.answer.with_name("a log.txt")
    monkeypatch.setenv("alm_options", f"timelim 0 logfile = '{log}' output_flag=0")
    for arguments, code in ([], 472), (["seconds=60"], 0), (["time_limit=None"], 0):
        assert ampl.main([stub.name, "-AMPL", *arguments]) == 0
        assert f"objno 0 {code}\n" in stub.answer.read_text()
    assert len(capsys.readouterr().out.splitlines()) == 3 and "optimal" in log.read_text()


def test_ampl_gets_its_options_back(stub):
    path = stub.answer.with_suffix(".nl")
    path.write_text(path.read_text().replace("g3 1 1 0", "g3 0 3 0 1e-7"))
    ampl.main([stub.name])
    lines = stub.answer.read_text().splitlines()
    assert lines[1:12] == ["", "Options", *"50305066", "1e-07"]


@pytest.mark.parametrize(
    ("ending", "arguments", "cause"),
    [
        ("", ["time_limt=3"], "did you mean 'time_limit'"),
        ("", ["seed"], "options are written name=value, not 'seed'"),
        ("issing", [], "missing.nl: No such file"),
    ],
)
def test_bad_input(stub, ending, arguments, cause, capsys):
    assert ampl.main([stub.name + ending, "-AMPL", *arguments]) == 2
    assert cause in capsys.readouterr().err and not stub.answer.exists()


def test_a_failed_run_leaves_no_old_answer(stub):
    ampl.main([stub.name])
    stub.answer.with_suffix(".nl").write_text("g3 1 1 0\n")
    assert ampl.main([stub.name]) == 2 and not stub.answer.exists()
