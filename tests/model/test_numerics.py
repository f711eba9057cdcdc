"""Big-Ms, residue, and huge or tiny numbers, with values worked by hand or on a tame twin."""

import itertools
import random
import sys
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from support import highs_value, model_t, solve, violation

import pyomo_alm as alm
from pyomo_alm.cli import main
from pyomo_alm.model.linear import LinearModel

big_ms = pytest.mark.parametrize("big", [1e5, 1e7, 1e10, 1e13, 1e15, sys.maxsize])
both = pytest.mark.parametrize("finish", ["auto", "off"])


def proves(m, value, finish="auto"):
    report = solve(m, finish=finish, timelimit=30, threads=1).alm
    assert report.status == "optimal" or (finish == "off" and report.status == "feasible")
    assert report.objective == pytest.approx(value, rel=1e-4, abs=1e-6)
    sign = int(next(m.component_data_objects(pyo.Objective)).sense)
    assert report.bound is None or sign * (report.bound - value) <= 1e-6 * (1 + abs(value))


def vans(count, big, courier=None):
    """Nine parcels of 0.1, three to a van. The depot is 7 away, and neighbours 1."""
    m, stops = pyo.ConcreteModel(), range(1, 10)
    arcs = list(itertools.permutations(range(10), 2))
    m.van, m.once = pyo.Block(range(count)), pyo.ConstraintList()
    for b in m.van.values():
        b.x, b.held = pyo.Var(arcs, domain=pyo.Binary), pyo.Var(stops, bounds=(0.1, 0.3))
        b.served, b.sent = (pyo.Var(stops, domain=pyo.Binary) for _ in range(2))
        b.rows = pyo.ConstraintList()
        b.rows.add(sum(b.x[0, :]) <= 1)
        for s in stops:
            b.rows.add(sum(b.x[s, :]) == sum(b.x[:, s]))
            b.rows.add(b.served[s] == sum(b.x[:, s]) + (b.sent[s] if courier else 0))
        for s, t in itertools.permutations(stops, 2):
            b.rows.add(b.held[t] >= b.held[s] + 0.1 - big * (1 - b.x[s, t]))
        driven = sum((7 if 0 in arc else 1) * b.x[arc] for arc in arcs)
        b.cost = pyo.Expression(expr=driven + (courier or 0) * sum(b.sent.values()))
    for s in stops:
        m.once.add(sum(b.served[s] for b in m.van.values()) == 1)
    m.cost = pyo.Objective(expr=sum(b.cost for b in m.van.values()))
    alm.mark_blocks(m.van)
    return m


@big_ms
def test_vans_that_are_exactly_full(big):
    proves(vans(3, big), 48)


def test_a_courier_beside_the_arcs_is_not_lost():
    proves(vans(3, 1, courier=2), 18)


@both
@big_ms
@pytest.mark.parametrize("most", [6, None])
def test_a_switch_lets_nothing_through(most, big, finish):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, most))
    m.y = pyo.Var([0, 1], domain=pyo.Binary)
    m.on = pyo.Constraint([0, 1], rule=lambda m, k: m.x[k] <= big * m.y[k])
    m.need = pyo.Constraint(expr=m.x[0] + m.x[1] >= 5)
    m.cost = pyo.Objective(expr=m.x[0] + 2 * m.x[1] + 4 * m.y[0] + m.y[1])
    alm.mark_blocks(m.x, m.y, by=0)
    proves(m, 9, finish)
    assert violation(m) == 0


@pytest.mark.parametrize("big", [1e7, 1e10, 1e13])
def test_either_or_on_a_variable_without_bounds(big):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(domain=pyo.Binary)
    m.one = pyo.Constraint(expr=m.x <= 3 + big * m.y)
    m.other = pyo.Constraint(expr=m.x <= 8 + big * (1 - m.y))
    m.gain = pyo.Objective(expr=m.x - 2 * m.y, sense=pyo.maximize)
    proves(m, 6)


def one_machine(big, number=float):
    """Shortest first: the starts are 0, 1.25, 3.75 and 6.75."""
    m, length = pyo.ConcreteModel(), [number(hours) for hours in (3, 1.25, 4.1, 2.5)]
    m.start = pyo.Var(range(4), bounds=(0, None))
    m.first = pyo.Var(list(itertools.combinations(range(4), 2)), domain=pyo.Binary)
    m.apart = pyo.ConstraintList()
    for i, j in m.first:
        m.apart.add(m.start[i] + length[i] <= m.start[j] + big * (1 - m.first[i, j]))
        m.apart.add(m.start[j] + length[j] <= m.start[i] + big * m.first[i, j])
    m.cost = pyo.Objective(expr=sum(m.start.values()))
    return m


@pytest.mark.parametrize("number", [float, np.float32])
@pytest.mark.parametrize("big", [1e5, 1e7, 1e9])
def test_disjunctions_whose_m_only_a_solution_can_shrink(big, number):
    proves(one_machine(big, number), 11.75)


def test_a_constant_that_m_swallows_is_refused_unless_bounds_mend_it():
    m = one_machine(1e17)
    with pytest.raises(alm.ModelError, match=r"row apart\[1\] has a big-M"):
        solve(m)
    m.start.setub(50)
    proves(m, 11.75)


@both
@pytest.mark.parametrize("form", ["terms", "data", "scaled", "cost"])
def test_rounding_residue_is_no_coefficient(form, finish):
    m = model_t()
    x, m.free = m.b[1].x[1], pyo.Var()
    if form == "cost":
        m.cost.expr += 0.7 * m.free - 0.4 * m.free - 0.3 * m.free
    else:
        residue = {"terms": 0.7 * x - 0.4 * x - 0.3 * x, "data": (0.7 - 0.4 - 0.3) * x}
        m.always = pyo.Constraint(expr=residue.get(form, (0.7 - 0.4 - 0.3) * 1.7 * x) >= 0)
    proves(m, 8, finish)


def test_a_row_in_tiny_units_is_no_residue():
    m = model_t()
    m.apart = pyo.Constraint(expr=2e-15 * m.b[1].x[1] + 3e-15 * m.b[1].x[3] <= 4e-15)
    proves(m, 10)


@both
@pytest.mark.parametrize("huge", [1e9, 1e12, 1e20, sys.maxsize])
def test_huge_bounds_and_sides_that_stand_for_none(huge, finish):
    m = pyo.ConcreteModel()
    m.n = pyo.Var([0, 1], [0, 1], domain=pyo.Integers, bounds=(0, huge))
    m.need = pyo.Constraint([0, 1], rule=lambda m, k: (31, 7 * m.n[k, 0] + 10 * m.n[k, 1], huge))
    m.link = pyo.Constraint(expr=m.n[0, 1] + m.n[1, 1] <= 1)
    m.cost = pyo.Objective(expr=sum(8 * m.n[k, 0] + 9 * m.n[k, 1] for k in (0, 1)))
    alm.mark_blocks(m.n, by=0)
    proves(m, 73, finish)


def test_a_huge_bound_that_binds():
    m = model_t()
    m.z = pyo.Var(bounds=(0, 1e12))
    m.tied = pyo.Constraint(expr=m.z >= m.b[1].x[1])
    m.cost.expr -= m.z
    proves(m, 8 - 1e12)


def savings(start, whole):
    draw, m = random.Random(3), pyo.ConcreteModel()
    m.cash, m.lent = (pyo.Var(range(25), bounds=(0, None)) for _ in range(2))
    m.rows = pyo.ConstraintList()
    for t in range(25):
        back = draw.uniform(1.02, 1.08) * m.lent[t - 2] if t > 1 else 0
        m.rows.add(m.cash[t] + m.lent[t] == (1.007 * m.cash[t - 1] if t else start) + back)
        m.rows.add(m.lent[t] <= draw.uniform(0.1, 0.6) * m.cash[t])
    m.extra = pyo.Var(domain=pyo.Binary if whole else pyo.UnitInterval)
    m.end = pyo.Objective(expr=m.cash[24] - m.extra, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("start", [4.7e8, 9.1e10, 3.3e13])
def test_large_values(start, whole):
    proves(savings(start, whole), start * highs_value(savings(1, whole)))


@pytest.mark.parametrize(
    ("weight", "most", "value"), [(1e-10, 1e10, 0), (1e-13, 5e12, 0.5), (4e12, 1e-13, 0.6)]
)
def test_entries_of_very_different_sizes_all_count(weight, most, value):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, most))
    m.row, m.cost = pyo.Constraint(expr=m.x + weight * m.y >= 1), pyo.Objective(expr=m.x)
    proves(m, value)


@pytest.mark.parametrize(
    ("row", "side", "x", "accepted"),
    [
        ([1, 1e15], 1e15, [5, 1], False),
        ([1, 1e18], 1e18, [1, 1], False),
        ([1e-8, -1], 0, [5, 0], False),
        ([1, -1e9], 0, [5, 5e-9], False),
        ([1, 0.5], 1e11, [1e11 + 1e-4, 0], True),
        ([1, 0.5], 1, [1 + 5e-7, 0], True),
    ],
)
def test_the_checker(row, side, x, accepted):
    """The first variable is continuous, and the second binary."""
    ends = np.zeros(2), np.array([np.inf, 1]), np.array([False, True])
    model = LinearModel(
        np.zeros(2),
        *ends,
        sparse.csr_array([row], dtype=float),
        np.array([-np.inf]),
        np.array([side], dtype=float),
    )
    assert model.admits(np.array(x, dtype=float)) == accepted


def switched_off(big, most, sign=1):
    """Switched on, each earns 4 but takes only 2: the optimum is 12."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, most), initialize=5)
    m.y = pyo.Var([0, 1], domain=pyo.Binary)
    m.off = pyo.ConstraintList()
    for k in (0, 1):
        spare = big * (1 - m.y[k]) - m.x[k]
        m.off.add(spare >= -2 if sign > 0 else (None, -spare, 2))
    m.gain = pyo.Objective(expr=sum(m.x[k] + 4 * m.y[k] for k in (0, 1)), sense=pyo.maximize)
    return m


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("big", [1e19, 1e20, 1e30, 1e300])
def test_an_m_as_large_as_infinity_keeps_its_row(big, sign):
    proves(switched_off(big, 5, sign), 12)
    m = switched_off(big, None, sign)
    with pytest.raises(alm.ModelError, match=r"row off\[1\] has a big-M"):
        solve(m)
    m.y.fix(1)
    proves(m, 12)
    m.y.domain = pyo.UnitInterval
    m.x.set_values({0: 5, 1: 5})
    proves(m, 12)


@pytest.mark.parametrize("big", [1e20, 1e30])
def test_such_an_m_beside_a_side_that_means_none(big):
    m = switched_off(big, 5)
    for k in (0, 1):
        m.off[k + 1].set_value((-big, m.x[k] - 2 + big * m.y[k], big))
    proves(m, 12)


@pytest.mark.parametrize("sign", [1, -1])
def test_such_an_m_in_arrays_and_files(sign, tmp_path):
    """x <= M * (2 - y - z), where x earns 1 up to 5, and y and z 3 each."""
    row, side = [[sign, sign * 6e19, sign * 6e19]], [sign * 1.2e20]
    name = "upper" if sign > 0 else "lower"
    own = alm.ArrayBlock([1, 3, 3], [[0, 0, 0]], upper=[5, 1, 1], rows=row, **{f"row_{name}": side})
    linked = alm.ArrayBlock([1, 3, 3], row, upper=[5, 1, 1])
    assert alm.solve(alm.Problem([own], maximize=True)).objective == 8
    assert alm.solve(alm.Problem([linked], maximize=True, **{name: side})).objective == 8
    pricing = SimpleNamespace(price=lambda prices: alm.Column(0))
    with pytest.raises(alm.ModelError, match="linking row 0 has a big-M"):
        alm.solve(alm.Problem([linked, pricing], **{name: side}))
    text = "x + 6e19 y + 6e19 z <= 1.2e20" if sign > 0 else "- x - 6e19 y - 6e19 z >= -1.2e20"
    model, solution = tmp_path / "m.lp", tmp_path / "m.sol"
    model.write_text(f"Max\n x + 3 y + 3 z\nst\n {text}\nBounds\n x <= 5\nBinary\n y z\nEnd")
    assert main(["solve", str(model), "--output", str(solution)]) == 0
    assert solution.read_text().startswith("=obj= 8\n")
