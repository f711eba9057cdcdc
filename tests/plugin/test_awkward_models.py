"""Inputs that trip up decomposition solvers, with values worked by hand."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from support import JOBS, condition, model_t, solve, violation

import pyomo_alm as alm

both = pytest.mark.parametrize("finish", ["auto", "off"])


def check(m, value, finish="auto"):
    results = solve(m, finish=finish)
    assert results.alm.objective == pytest.approx(value)
    assert pyo.value(next(m.component_data_objects(pyo.Objective, active=True))) == pytest.approx(
        value
    )
    assert violation(m) <= 1e-6
    assert condition(results) in ("optimal", "feasible" if finish == "off" else "optimal")
    return results


def untouched(m):
    return all(v.value is None for v in m.component_data_objects(pyo.Var) if not v.fixed)


@both
@pytest.mark.parametrize("marks", ["blocks", "linking", "none", "every row"])
def test_any_marks_give_the_optimum(marks, finish):
    m = model_t(marked=marks == "blocks")
    if marks in ("linking", "every row"):
        alm.mark_linking(m.link)
    if marks == "every row":
        alm.mark_linking(b.cap for b in m.b.values())
    check(m, 8, finish)


@both
def test_model_level_row_joins_its_block(finish):
    m = model_t()
    m.extra = pyo.Constraint(expr=m.b[1].x[1] + m.b[1].x[3] <= 1)
    check(m, 10, finish)
    assert len(alm.decompose(m).linking) == 3


@both
def test_objective_only_and_unused_variables(finish):
    m = model_t()
    m.z, m.unused = pyo.Var(bounds=(0, 4)), pyo.Var(initialize=3)
    m.cost.expr -= m.z
    check(m, 4, finish)
    assert (m.unused.value, m.unused.stale, m.z.stale) == (3, True, False)


@both
def test_shared_variable(finish):
    m = model_t()
    m.y = pyo.Var(domain=pyo.Binary)
    m.cost.expr += 10 * m.y
    for b in m.b.values():
        b.needs = pyo.Constraint(expr=b.x[1] <= m.y)
    check(m, 18, finish)


@both
def test_min_max_with_a_free_variable(finish):
    m = model_t()
    m.t = pyo.Var()
    m.cost.expr = m.t
    m.load_ = pyo.Constraint(
        [1, 2], rule=lambda m, k: sum((j + 2) * m.b[k].x[j] for j in JOBS) <= m.t
    )
    alm.mark_linking(m.load_)
    assert check(m, 7, finish).alm.bound <= 7 + 1e-6


@both
def test_infeasible_links(finish):
    m = model_t(caps=(1, 1))
    results = solve(m, finish=finish)
    assert condition(results) == "infeasible" and untouched(m)
    assert (results.alm.objective, len(results.solution)) == (None, 0)


@both
@pytest.mark.parametrize("least", [3, 4])
def test_infeasible_block_is_named(least, finish):
    m = model_t()
    m.b[1].greedy = pyo.Constraint(expr=sum(m.b[1].x.values()) >= least)
    results = solve(m, finish=finish)
    assert condition(results) == "infeasible"
    assert "block 1" in results.solver.termination_message


@both
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers])
def test_unbounded(domain, finish):
    m = model_t()
    m.b[1].z = pyo.Var(domain=domain)
    m.b[1].rises = pyo.Constraint(expr=m.b[1].z >= m.b[1].x[1])
    m.cost.expr -= m.b[1].z
    assert condition(solve(m, finish=finish)) == "unbounded" and untouched(m)


@both
def test_block_that_only_a_linking_row_bounds(finish):
    m = model_t()
    for b in m.b.values():
        b.z = pyo.Var(domain=pyo.NonNegativeIntegers)
        b.rises = pyo.Constraint(expr=b.z >= b.x[1])
    m.total = pyo.Constraint(expr=m.b[1].z + m.b[2].z <= 5)
    m.cost.expr -= m.b[1].z + 2 * m.b[2].z
    check(m, -1, finish)


def test_continuous():
    check(model_t(caps=(1.5, 1.5), domain=pyo.UnitInterval), 9)


@both
def test_maximise_with_a_constant(finish):
    m = model_t()
    m.cost.deactivate()
    m.profit = pyo.Objective(expr=100 - m.cost.expr, sense=pyo.maximize)
    results = check(m, 92, finish)
    assert results.problem.lower_bound == 92 <= results.problem.upper_bound


def test_one_solver_follows_fixing_params_and_deactivation():
    m, solver, values = model_t(), pyo.SolverFactory("alm"), []
    changes = [
        lambda: None,
        lambda: m.b[2].x[1].fix(1),
        m.b[2].x[1].unfix,
        lambda: m.limit[1].set_value(1),
        m.b[1].cap.deactivate,
        m.link[3].deactivate,
    ]
    for change in changes:
        change()
        values.append(solver.solve(m).alm.objective)
    assert values == [8, 10, 8, 10, 8, 3]


@both
def test_identical_bins_get_their_own_values(finish):
    sizes, m = [6, 6, 4, 4], pyo.ConcreteModel()
    m.bin = pyo.Block(range(3))
    for b in m.bin.values():
        b.x, b.used = pyo.Var(range(4), domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
        b.fits = pyo.Constraint(expr=sum(sizes[i] * b.x[i] for i in b.x) <= 10 * b.used)
    m.packed = pyo.Constraint(range(4), rule=lambda m, i: sum(b.x[i] for b in m.bin.values()) == 1)
    m.count = pyo.Objective(expr=sum(b.used for b in m.bin.values()))
    alm.mark_blocks(m.bin)
    check(m, 2, finish)
    assert "knapsack: 3 blocks (0, 1, 2), 1 distinct" in str(alm.decompose(m))


@both
def test_general_integers_in_an_equation(finish):
    m = pyo.ConcreteModel()
    m.n = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 5))
    m.sum = pyo.Constraint(expr=2 * m.n[0] + 3 * m.n[1] == 7)
    m.cost = pyo.Objective(expr=m.n[0] + m.n[1])
    alm.mark_blocks(m.n, by=0)
    check(m, 3, finish)


def test_nothing_left_to_decide():
    m = pyo.ConcreteModel()
    m.cost = pyo.Objective(expr=7)
    check(m, 7)
    m = model_t()
    solve(m)
    for b in m.b.values():
        b.x.fix()
    check(m, 8)
    for b in m.b.values():
        b.x.fix(0)
    assert condition(solve(m)) == "infeasible"


def test_expressions_of_every_linear_form():
    m = model_t()
    x, y = m.b[1].x, m.b[2].x
    m.one = pyo.Var(initialize=1)
    m.one.fix()
    m.named = pyo.Expression(expr=x[1] / 2 + m.one * x[3] * 0.5)
    m.range = pyo.Constraint(
        expr=pyo.inequality(-m.limit[1], 2 * (m.named - 1) ** 1 + 0 * y[1], -1)
    )
    m.idle = pyo.Constraint(expr=(None, x[2] - x[2] + y[2], math.inf))
    check(m, 10)


@pytest.mark.parametrize("fault", ["square", "either", "nan", "second", "gappy", "logic"])
def test_what_is_not_linear_is_refused_by_name(fault):
    m = model_t()
    x = m.b[1].x
    m.flag = pyo.BooleanVar()
    parts = {
        "square": lambda: pyo.Constraint(expr=x[1] * x[2] <= 1),
        "either": lambda: Disjunction(expr=[[x[1] == 0], [x[3] == 0]]),
        "nan": lambda: pyo.Constraint(expr=math.nan * x[1] + x[2] <= 1),
        "second": lambda: pyo.Objective(expr=x[1]),
        "gappy": lambda: pyo.Var(domain=pyo.Set(initialize=[0, 2, 7])),
        "logic": lambda: pyo.LogicalConstraint(expr=m.flag.equivalent_to(True)),
    }
    m.add_component(fault, parts[fault]())
    if fault == "gappy":
        m.cost.expr += m.gappy
    with pytest.raises(alm.ModelError, match=fault):
        solve(m)
    assert untouched(m)


def test_transformed_disjunction():
    m = model_t()
    m.either = Disjunction(expr=[[m.b[1].x[1] == 0], [m.b[1].x[3] == 0]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    check(m, 10)
