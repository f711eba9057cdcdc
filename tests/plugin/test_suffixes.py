import pickle

import pyomo.environ as pyo
import pytest
from support import condition, solve

from pyomo_alm.plugin.versions import SolverFactory as Contrib

both = pytest.mark.parametrize("factory", [pyo.SolverFactory, Contrib], ids=["classic", "contrib"])


def imported():
    return pyo.Suffix(direction=pyo.Suffix.IMPORT)


def plants():
    """Plant 1 makes its 4 at a cost of 1, and plant 2 the other 2 at a cost of 3."""
    m = pyo.ConcreteModel()
    m.plant = pyo.Block([1, 2])
    for plant in m.plant.values():
        plant.made = pyo.Var(bounds=(0, None))
        plant.most = pyo.Constraint(expr=plant.made <= 4)
    m.bought = pyo.Var(bounds=(0, None))
    m.need = pyo.Constraint(expr=m.plant[1].made + m.plant[2].made + m.bought >= 6)
    m.cost = pyo.Objective(expr=m.plant[1].made + 3 * m.plant[2].made + 10 * m.bought)
    return m


def named(suffix):
    return {component.name: value for component, value in suffix.items()}


DUALS = {"need": 3, "plant[1].most": -2, "plant[2].most": 0}


@both
def test_each_block_gets_its_own(factory):
    m = plants()
    m.dual, m.rc, m.slack = imported(), imported(), imported()
    m.plant[1].dual, m.plant[2].rc = imported(), imported()
    m.plant[2].dual = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    factory("alm").solve(m)
    assert named(m.dual) == DUALS and named(m.plant[1].dual) == {"plant[1].most": -2}
    assert m.rc[m.bought] == 7 and named(m.plant[2].rc) == {"plant[2].made": 0}
    assert named(m.slack) == {"need": 0, "plant[1].most": 0, "plant[2].most": 2}
    assert not m.plant[2].dual


@both
def test_a_lone_suffix_in_a_block_gets_all(factory):
    m = plants()
    m.plant[2].dual = imported()
    factory("alm").solve(m)
    assert named(m.plant[2].dual) == DUALS


@both
def test_a_suffix_above_the_solved_block_keeps_the_rest(factory):
    m = plants()
    m.dual = imported()
    factory("alm").solve(m)
    m.plant[2].gain = pyo.Objective(expr=5 * m.plant[2].made, sense=pyo.maximize)
    factory("alm").solve(m.plant[2])
    assert named(m.dual) == {**DUALS, "plant[2].most": 5}


@pytest.mark.parametrize("declared", [True, False])
def test_stored_results_hold_them(declared):
    m = plants()
    if declared:
        m.dual, m.rc = imported(), imported()
    results = solve(m, suffixes=None if declared else ["dual", "rc"])
    assert not m.bought.stale
    m.solutions.store_to(results)
    stored = pickle.loads(pickle.dumps(results)).solution(0)
    assert stored.constraint == {name: {"Dual": dual} for name, dual in DUALS.items()}
    assert stored.variable["bought"] == {"Value": 0, "Rc": 7}


def test_they_wait_for_load_from():
    m = plants()
    m.dual, m.slack = imported(), imported()
    m.span = pyo.Constraint(expr=(-5, m.plant[2].made, 3))
    results = solve(m, load_solutions=False)
    assert not m.dual and [*results.solution(0).objective.values()] == [{"Value": 10}]
    m.solutions.load_from(results)
    assert named(m.dual) == {**DUALS, "span": 0} and m.slack[m.span] == -7


@both
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("big", [10, 1e9])
def test_integers_fixed_by_their_bounds(factory, sense, big):
    m = plants()
    m.dual, m.rc = imported(), imported()
    m.open = pyo.Var([1, 2], domain=pyo.Binary, bounds={1: (0, 0), 2: (1, 1)})
    m.on = pyo.Constraint([1, 2], rule=lambda m, k: m.plant[k].made <= big * m.open[k])
    m.cost.set_value(int(sense) * (m.cost.expr + 2 * sum(m.open.values())))
    m.cost.sense = sense
    assert factory("alm").solve(m).alm.objective == 34 * sense
    assert (m.dual[m.need], m.dual[m.plant[2].most]) == (10 * sense, -7 * sense)
    assert m.dual[m.on[1]] * sense <= -9 and m.rc[m.open[2]] == 2 * sense
    assert m.rc[m.open[1]] == 2 * sense + big * m.dual[m.on[1]]
    m.open[1].setub(1)
    factory("alm").solve(m)
    assert not m.dual and not m.rc


def test_fixed_integers_can_be_infeasible_or_leave_nothing():
    m = pyo.ConcreteModel()
    m.n, m.x = pyo.Var(domain=pyo.Integers, bounds=(1.5, 2.5)), pyo.Var()
    m.cost = pyo.Objective(expr=3 * m.n)
    assert solve(m).alm.objective == 6 and m.n.value == 2
    m.above, m.below = pyo.Constraint(expr=m.x >= m.n), pyo.Constraint(expr=m.x <= 1)
    assert condition(solve(m)) == "infeasible"


def test_the_solver_loads_them_later_into_any_block():
    m, solver = plants(), pyo.SolverFactory("alm")
    solver.solve(m, load_solutions=False)
    m.plant[1].dual = imported()
    solver.load_duals()
    solver.load_slacks([m.plant[2].most])
    assert named(m.plant[1].dual) == DUALS and named(m.slack) == {"plant[2].most": 2}
