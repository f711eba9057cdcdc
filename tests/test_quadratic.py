"""Continuous convex QPs, against values by hand and SciPy's least squares."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize, sparse
from support import condition, model_t, solve

import pyomo_alm as alm
from pyomo_alm import ampl
from pyomo_alm.model.convexity import concave_variable


def nearest(sense=pyo.minimize):
    """The point nearest to (3, 2) with x + y <= 3 is (2, 1). The named difference is 1 there."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.aim = pyo.Var(), pyo.Var(bounds=(0, 9)), pyo.Var(initialize=3)
    m.z = pyo.Var(bounds=(1, 5))
    m.aim.fix()
    m.apart = pyo.Expression(expr=m.x - m.y)
    m.row = pyo.Constraint(expr=m.x + m.y <= 3)
    squares = (m.x - m.aim) ** 2 + (m.y - 2) * (m.y - 2) + (m.apart - 1) ** 2 + 2 * m.z**2
    m.cost = pyo.Objective(expr=int(sense) * (squares + 1), sense=sense)
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_values_and_duals(sense):
    m, sign = nearest(sense), int(sense)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    report = solve(m).alm
    assert report.status == "optimal" and [m.x(), m.y(), m.z()] == pytest.approx([2, 1, 1])
    assert [report.objective, report.bound] == pytest.approx([5 * sign] * 2)
    assert [m.dual[m.row], m.rc[m.z], m.rc[m.x]] == pytest.approx([-2 * sign, 4 * sign, 0])


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_through_a_file(sense, tmp_path):
    nearest(sense).write(str(tmp_path / "m.nl"))
    assert ampl.main([str(tmp_path / "m")]) == 0
    lines = (tmp_path / "m.sol").read_text().splitlines()
    dual, *values = map(float, lines[11:15])
    assert [dual, *values] == pytest.approx([-2 * int(sense), 2, 1, 1]) and lines[15] == "objno 0 0"


@pytest.mark.parametrize("seed", range(12))
def test_least_squares_in_any_unit(seed):
    random, unit = np.random.default_rng(seed), [1, 1e-6, 1e6][seed % 3]
    matrix, aim = random.normal(size=([3, 9][seed % 2], 6)), 10 * random.normal(size=9)
    aim, m = aim[: len(matrix)], pyo.ConcreteModel()
    m.x = pyo.Var(range(6), bounds=(-1, 2))
    misses = (row @ [*m.x.values()] - value for row, value in zip(matrix, aim, strict=True))
    m.cost = pyo.Objective(expr=unit * sum(miss**2 for miss in misses))
    best = 2 * optimize.lsq_linear(matrix, aim, (-1, 2), "bvls").cost
    report = solve(m).alm
    assert report.status == "optimal" and report.bound / unit <= best + 1e-6
    assert [report.objective / unit, m.cost() / unit] == pytest.approx([best] * 2, abs=1e-6)


def test_infeasible_and_unbounded():
    m = nearest()
    m.w = pyo.Var()
    m.cost.expr = (m.x + m.w) ** 2 + m.x
    assert condition(solve(m)) == "unbounded"
    m.other = pyo.Constraint(expr=m.x + m.y >= 4)
    assert condition(solve(m)) == "infeasible"
    m.cost.expr = m.x**2
    assert condition(solve(m)) == "infeasible" and m.x.value is None


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        (lambda m: 9 * m.x * m.y, "quadratic and not convex: see its terms in [xy]"),
        (lambda m: -3 * m.z**2, "quadratic and not convex: see its terms in z"),
        (lambda m: m.whole, "no variable may be an integer, but whole is one"),
        (lambda m: m.x**3, "cannot use cost: it is not linear"),
        (lambda m: float("inf") * m.x**2, "not finite"),
    ],
)
def test_what_highs_cannot_solve_is_refused(term, cause):
    m = nearest()
    m.whole = pyo.Var(domain=pyo.Binary)
    m.cost.expr += term(m)
    with pytest.raises(alm.ModelError, match=cause):
        solve(m)
    assert m.x.value is None


def test_a_relaxation_is_solved_but_not_decomposed():
    m = model_t()
    m.cost.expr = sum(x**2 for x in m.component_data_objects(pyo.Var))
    assert solve(m, solve_relaxation=True).alm.objective == pytest.approx(1.5)
    with pytest.raises(alm.ModelError, match="quadratic"):
        alm.decompose(m)


def test_convexity_agrees_with_the_eigenvalues():
    random = np.random.default_rng(0)
    for _ in range(200):
        rows = random.integers(-2, 3, (random.integers(1, 9), 6)) * 10.0 ** random.integers(
            -1, 2, 6
        )
        signs = np.where(random.random(len(rows)) < 0.15, -0.25, 1)
        hessian = rows.T * signs @ rows
        least = np.linalg.eigvalsh(hessian).min()
        assert (concave_variable(sparse.csr_array(hessian)) is None) == (least > -1e-10)
