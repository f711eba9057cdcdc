"""References, deep Expressions, and terms that a zero switches off."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, model_t, solve

import pyomo_alm as alm
from pyomo_alm.plugin.extract import extract
from pyomo_alm.system.clock import Budget


def test_references_repeat_no_row():
    m = pyo.ConcreteModel()
    m.first = pyo.Block()
    m.inner = assignment(marked=False)
    plain = extract(m, Budget())
    m.first.view = pyo.Reference(m.inner.capacity[:])
    m.twice = pyo.Reference([m.inner.link[1], m.inner.link[1]])
    m.blocks, m.goal = pyo.Reference(m.inner), pyo.Reference(m.inner.cost)
    viewed = extract(m, Budget())
    assert viewed.source.rows == plain.source.rows
    assert viewed.families.tolist() == plain.families.tolist()


def test_a_reference_brings_in_rows_from_outside():
    m = model_t()
    m.b[1].one = pyo.Reference([m.link[1], m.link[2]])
    m.b[1].again = pyo.Reference(m.link[2])
    assert extract(m.b[1], Budget()).source.rows == [m.b[1].cap, m.link[1], m.link[2]]


def test_references_on_no_model_can_be_marked():
    m = model_t(marked=False)
    alm.mark_blocks(pyo.Reference(m.b[:]))
    alm.mark_linking(pyo.Reference(m.b[:].cap))
    assert len(alm.decompose(m).linking) == 5


def test_a_deactivated_block_is_named():
    m = model_t()
    m.b[1].deactivate()
    with pytest.raises(alm.ModelError, match=r"b\[1\] is deactivated"):
        solve(m.b[1])


STEPS = {
    "sum": lambda m, last: last,
    "quotient": lambda m, last: (2 * last) / 2,
    "fixed factor": lambda m, last: last * m.one,
    "named factor": lambda m, last: m.unit * last,
    "shared": lambda m, last: 3 * last - 2 * last,
    "choice": lambda m, last: pyo.Expr_if(m.one >= 1, last**m.unit, last**2),
}


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("step", STEPS)
def test_long_chains(step, named):
    m, size, last = pyo.ConcreteModel(), 1200, 0
    m.x, m.level = pyo.Var(range(size), bounds=(0, 1)), pyo.Expression(range(size))
    m.one, m.unit = pyo.Var(initialize=1), pyo.Expression(expr=1)
    m.one.fix()
    for t in range(size):
        m.level[t] = STEPS[step](m, last) + m.x[t] + 1 if t else m.x[0] + 1
        last = m.level[t] if named else m.level[t].expr
    m.full = pyo.Constraint(expr=m.level[size - 1] >= size + 3)
    m.cost = pyo.Objective(expr=m.level[size - 1])
    model = extract(m, Budget()).source.model
    assert model.matrix.toarray().tolist() == [model.cost.tolist()] == [[1] * size]
    assert (model.row_lower[0], model.offset) == (3, size)


@pytest.mark.parametrize("seed", range(10))
def test_random_expressions_have_pyomo_s_values(seed):
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(5), initialize=lambda m, i: draw.uniform(1, 2))
    m.p = pyo.Param(range(3), initialize={0: 0, 1: 1, 2: -0.5}, mutable=True)
    m.x[0].fix()
    m.named, m.rows = pyo.Expression(pyo.Any), pyo.ConstraintList()
    m.rate = pyo.Expression(expr=m.x[0] - m.p[2])
    parts, numbers = list(m.x.values()), [m.p[1], m.p[2], m.x[0], m.rate, 0.7]
    for at in range(40):
        a, b, c = draw.choice(parts[-4:]), draw.choice(parts[:9]), draw.choice(numbers)
        forms = [a + b, b - a, -a + c, a * c, c * a, a / c, a ** m.p[1], a + m.p[0] * b * b]
        m.named[at] = draw.choice(forms)
        parts.append(draw.choice([m.named[at], m.named[at].expr]))
        m.rows.add(m.named[at] <= 0)
    source = extract(m, Budget()).source
    x = np.array([variable.value for variable in source.variables])
    bodies = [pyo.value(row.body) for row in source.rows]
    assert source.model.matrix @ x - source.model.row_upper == pytest.approx(bodies)


TERMS = {
    "param": lambda m: m.zero * (m.u - 0.5) ** 2,
    "param last": lambda m: m.u * m.v * m.zero,
    "param within": lambda m: (m.zero * m.u + m.zero * m.v) * m.v + (m.zero * m.u) ** 2,
    "fixed": lambda m: m.off * m.u + m.v * m.off,
    "fixed times a product": lambda m: m.off * (m.u * m.v),
    "one minus a fixed": lambda m: (1 - m.on) * pyo.exp(m.u),
    "named": lambda m: m.nothing * abs(m.u),
    "numerator": lambda m: m.zero / m.u,
    "exponent": lambda m: (m.u * m.v) ** m.zero - 1,
    "branch": lambda m: pyo.Expr_if(m.zero >= 1, m.u * m.v, 0),
    "cancelled": lambda m: (m.u - m.u) * m.v,
}


def switched(term):
    m = pyo.ConcreteModel()
    m.x, m.u = pyo.Var(bounds=(2, 9)), pyo.Var(bounds=(1, 4))
    m.v = pyo.Var(domain=pyo.Integers, bounds=(-9, -2.5))
    m.zero = pyo.Param(initialize=0, mutable=True)
    m.off, m.on = pyo.Var(initialize=0), pyo.Var(initialize=1)
    m.off.fix()
    m.on.fix()
    m.nothing = pyo.Expression(expr=2 * m.zero)
    m.row = pyo.Constraint(expr=m.x + TERMS[term](m) >= 3)
    m.cost = pyo.Objective(expr=m.x + TERMS[term](m))
    return m


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("term", TERMS)
def test_switched_off_terms(term, load):
    m = switched(term)
    results = solve(m, load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    assert results.alm.objective == pyo.value(m.cost) == 3
    assert 1 <= m.u.value <= 4 and m.v.value in (None, *range(-9, -2))


def test_a_switched_off_variable_keeps_its_value():
    m = switched("param")
    m.u.value = 2.5
    solve(m)
    assert m.u.value == 2.5


@pytest.mark.parametrize("term", ["param", "param last", "param within", "named", "numerator"])
def test_switched_on_they_are_refused(term):
    m = switched(term)
    m.zero = 1
    with pytest.raises(alm.ModelError, match="row: it is not linear"):
        solve(m)
    assert m.x.value is m.u.value is None


@pytest.mark.parametrize("cause", ["refers to itself", "is empty", "fixed at None", "zero"])
def test_expressions_without_a_value(cause):
    m = switched("param")
    m.inner = pyo.Expression()
    m.bad = pyo.Constraint(expr=m.x * m.inner <= 1)
    if cause == "refers to itself":
        m.inner.set_value(m.inner + 1)
    elif cause != "is empty":
        m.inner.set_value(m.on / m.off)
        m.off.value = None if cause == "fixed at None" else 0
    with pytest.raises(alm.ModelError, match=f"cannot use bad: .*{cause}"):
        solve(m)
