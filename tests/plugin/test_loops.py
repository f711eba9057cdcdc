"""What scripts do between two solves: fix the solution, compare it, and keep the logs."""

import pickle
import random

import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap
from support import model_t, solve

import pyomo_alm as alm


def dispatch(seed, size, weight):
    """Four plants meet three demands, and `total` sums their costs."""
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.made = pyo.Var(range(4), range(3), bounds=lambda *_: (0, size * draw.uniform(0.4, 0.6)))
    m.total, m.rows = pyo.Var(), pyo.ConstraintList()
    for t in range(3):
        delivered = sum(weight * draw.uniform(0.9, 1) * made for made in m.made[:, t])
        m.rows.add(delivered == weight * size * draw.uniform(0.9, 1.3))
    m.rows.add(m.total == sum(draw.uniform(0.2, 0.6) * made for made in m.made.values()))
    m.cost = pyo.Objective(expr=m.total)
    return m


@pytest.mark.parametrize("by_bounds", [False, True])
@pytest.mark.parametrize("share", [1, 0.7])
@pytest.mark.parametrize(("size", "weight"), [(1e4, 1e7), (1e11, 1), (1e14, 1)])
def test_a_fixed_solution_stays_one(size, weight, share, by_bounds):
    for seed in range(5):
        m, draw = dispatch(seed, size, weight), random.Random(seed)
        value = solve(m).alm.objective
        for variable in m.component_data_objects(pyo.Var):
            if draw.random() < share:
                if by_bounds:
                    variable.bounds = variable.value, variable.value
                else:
                    variable.fix()
        assert solve(m).alm.objective == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(("miss", "status"), [(2e-4, "optimal"), (0.1, "infeasible")])
def test_a_partly_fixed_row_allows_what_the_whole_one_did(miss, status):
    m = pyo.ConcreteModel()
    m.held, m.rest = pyo.Var(), pyo.Var(bounds=(0, 9))
    m.row, m.cost = pyo.Constraint(expr=m.held + m.rest == 1e11), pyo.Objective(expr=m.rest)
    m.held.fix(1e11 + miss)
    assert solve(m).alm.status == status
    m.held.fix(1e11 - 5)
    assert solve(m).alm.objective == 5


def test_solutions_compare():
    m = model_t()
    first, same = solve(m).alm.solution, solve(m).alm.solution
    assert first == same == pickle.loads(pickle.dumps(first)) == solve(model_t()).alm.solution
    assert first == ComponentMap(first.items()) and first == {v.name: first[v] for v in first}
    m.limit[1] = 1
    assert first != solve(m).alm.solution and first != {} and first != 8

    def arrays(least):
        return alm.solve(alm.Problem([alm.ArrayBlock([1, 2], [[1, 1], [1, 0]])], lower=[least, 0]))

    one, two = arrays(1), arrays(2)
    assert one.solution == arrays(1).solution == [[1, 0]] and one.solution != two.solution
    assert one == pickle.loads(pickle.dumps(one)) and one != two


@pytest.mark.parametrize("form", [str, lambda path: path])
@pytest.mark.parametrize("name", ["tee", "log_file"])
def test_a_log_file_keeps_every_solve(name, form, tmp_path, capsys):
    path = tmp_path / "run.log"
    solve(model_t(), **{name: form(path)})
    alm.solve(alm.Problem([alm.ArrayBlock([1], [[1]])], lower=[1]), **{name: form(path)})
    assert path.read_text().count("optimal:") == 2 and not capsys.readouterr().out


def test_pyomos_logfile_is_written_afresh(tmp_path):
    for _ in range(2):
        solve(model_t(), logfile=tmp_path / "run.log")
    assert (tmp_path / "run.log").read_text().count("optimal:") == 1


def test_a_file_named_twice_gets_the_log_once(tmp_path):
    path = tmp_path / "run.log"
    solve(model_t(), tee=[path, bytes(path)], logfile=str(path))
    assert path.read_text().count("optimal:") == 1
