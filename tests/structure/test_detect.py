import random

import pyomo.environ as pyo
import pytest
from fleets import fleet
from support import assignment, example_module, highs_value, solve

import pyomo_alm as alm


def flattened(model):
    """The same rows in one shuffled list over one Var, so that only the matrix tells anything."""
    flat = pyo.ConcreteModel()
    variables = list(model.component_data_objects(pyo.Var))
    flat.v = pyo.Var(range(len(variables)))
    for old, new in zip(variables, flat.v.values(), strict=True):
        new.domain, new.bounds = old.domain, old.bounds
    swap = {id(old): new for old, new in zip(variables, flat.v.values(), strict=True)}
    rows = list(model.component_data_objects(pyo.Constraint))
    random.Random(0).shuffle(rows)
    flat.rows = pyo.ConstraintList()
    names = {flat.rows.add(pyo.expr.replace_expressions(row.expr, swap)): row.name for row in rows}
    flat.cost = pyo.Objective(expr=pyo.expr.replace_expressions(model.cost.expr, swap))
    return flat, names


FAMILIES = {
    "assignment": (lambda: assignment(4, 20, marked=False), "link", "knapsack", 4),
    "routing": (lambda: fleet("plain", 6), "link", "route", 3),
    "lot sizing": (
        lambda: example_module("", "lot_sizing").build(5, 8),
        "machine",
        "lot_sizing",
        5,
    ),
}


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_natural_split_is_found(family, flat):
    build, link, oracle, count = FAMILIES[family]
    m = build()
    expected = {row.name for row in m.component(link).values()}
    m, names = flattened(m) if flat else (m, {})
    found = alm.decompose(m)
    assert {names.get(row, row.name) for row in found.linking} == expected
    assert [block.oracle for block in found.blocks] == [oracle] * count


def test_scenarios_share_their_first_stage():
    m = example_module("", "two_stage").build(4, 6, 3)
    assert "4 variables shared by blocks" in str(alm.decompose(m))
    report = solve(m, finish="off", threads=1, max_iterations=150).alm
    assert report.bound - 1e-6 <= highs_value(m) == pytest.approx(report.objective, rel=1e-3)


def test_without_structure_it_says_so_and_uses_highs(capsys):
    draw, m = random.Random(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(12), domain=pyo.Binary)
    m.rows = pyo.Constraint(
        range(4), rule=lambda m, r: sum(draw.randint(1, 20) * x for x in m.x.values()) <= 50
    )
    m.gain = pyo.Objective(
        expr=sum(draw.randint(1, 20) * x for x in m.x.values()), sense=pyo.maximize
    )
    report = solve(m, tee=True).alm
    assert (report.status, report.objective, report.found_by) == (
        "optimal",
        highs_value(m),
        "highs",
    )
    assert "no useful structure found" in capsys.readouterr().out
    priced = solve(m, finish="off").alm
    assert priced.found_by != "highs" and priced.objective <= report.objective <= priced.bound
