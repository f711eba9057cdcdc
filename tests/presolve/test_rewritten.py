"""A model that is written another way keeps its optimum, its blocks and its oracles."""

import random
from collections import Counter

import numpy as np
import pyomo.environ as pyo
import pytest
from fleets import fleet
from presolve.rewritings import WAYS, halves, ledger, meters, opposites, rewritten, units
from support import (
    assignment,
    block_optimum,
    example_module,
    highs_value,
    model_t,
    solve,
    violation,
)

import pyomo_alm as alm
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.read_marks import read_marks
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.user_structure import user_structure
from pyomo_alm.system.clock import Budget

MODELS = {
    "assignment": lambda: assignment(6, 14, seed=1, marked=False),
    "lot sizing": lambda: example_module("", "lot_sizing").build(5, 8),
    "rosters": lambda: example_module("", "rostering").build(3, 1),
    "routing": lambda: fleet("plain", 4, capacities=(10, 10)),
}


def shown(m):
    extracted = extract(m, Budget())
    return user_structure(extracted.source, read_marks(extracted), Options())


def shape(structure):
    kinds = (structure.problem.kinds[number] for number in structure.kind_of)
    return Counter(kind.oracle.name for kind in kinds), len(structure.link_rows)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", MODELS)
def test_rewriting_at_random_changes_nothing(name, seed):
    plain, draw = MODELS[name](), random.Random(seed)
    ways = draw.sample(WAYS, 3)
    found = shown(rewritten(MODELS[name](), ways, draw))
    assert shape(found.structure) == shape(shown(plain).structure), [way.__name__ for way in ways]
    model = found.presolved.source.model
    assert model.offset + block_optimum(model, model.cost) == pytest.approx(highs_value(plain))


def test_opposites_are_turned_back():
    plain = shown(MODELS["assignment"]()).presolved.source.model
    turned = shown(rewritten(MODELS["assignment"](), [opposites], None)).presolved.source.model
    assert (plain.matrix != turned.matrix).nnz == 0 and np.array_equal(plain.cost, turned.cost)
    assert np.array_equal(plain.row_upper, turned.row_upper)


def test_a_site_that_is_closed_becomes_one_that_is_open():
    m = pyo.ConcreteModel()
    m.closed, m.share = (
        pyo.Var(range(3), domain=pyo.Binary),
        pyo.Var(range(3), range(4), bounds=(0, 1)),
    )
    m.shut = pyo.Constraint(
        m.share.index_set(), rule=lambda m, i, j: m.share[i, j] + m.closed[i] <= 1
    )
    m.served = pyo.Constraint(range(4), rule=lambda m, j: sum(m.share[:, j]) == 1)
    m.cost = pyo.Objective(
        expr=sum((i + j) % 3 * x for (i, j), x in m.share.items()) - 3 * sum(m.closed[:])
    )
    assert shown(m).presolved.source.model.loosening.sum() == 3


@pytest.mark.parametrize("marked", [False, True])
def test_a_solve_speaks_of_the_users_variables_and_rows(marked):
    truth = highs_value(assignment())
    m = rewritten(assignment(marked=marked), [halves, meters, ledger, units], random.Random(0))
    report = solve(m, finish="off", threads=1, max_iterations=200).alm
    assert report.objective == pytest.approx(truth) == pyo.value(m.cost) and violation(m) <= 1e-6
    found = alm.decompose(m)
    assert [block.oracle for block in found.blocks[:3]] == ["knapsack"] * 3
    assert {row.name for row in report.multipliers} == {row.name for row in found.linking}
    rows = [row.name for block in found.blocks for row in block.rows] + [
        r.name for r in found.linking
    ]
    assert sorted(rows) == sorted(row.name for row in m.component_data_objects(pyo.Constraint))
    variables = {x.name for block in found.blocks for x in block.variables}
    assert variables == {x.name for x in m.component_data_objects(pyo.Var)}


def test_multipliers_are_in_the_units_of_the_users_rows():
    """And a row that only defines a total gets the price that makes the total free of cost."""
    settings = {"finish": "off", "threads": 1, "max_iterations": 30}
    plain, m = assignment(), assignment()
    m.total = pyo.Var()
    m.defines = pyo.Constraint(expr=m.total == m.link[1].body)
    m.link[1].set_value(m.total == 1)
    m.link[2].set_value(-4 * m.link[2].body == -4)
    expected, found = solve(plain, **settings).alm, solve(m, **settings).alm
    prices = [expected.multipliers[plain.link[at]] for at in (1, 2)]
    assert 0 not in prices
    assert [found.multipliers[m.link[at]] for at in (1, 2)] == pytest.approx(
        [prices[0], -prices[1] / 4]
    )
    assert found.multipliers[m.defines] == pytest.approx(-prices[0])
    again = solve(m, finish="off", max_iterations=0, threads=1, multipliers=found.multipliers).alm
    assert [*again.multipliers.values()] == pytest.approx([*found.multipliers.values()])


def test_a_custom_oracle_sees_its_block_as_it_is_written():
    m, seen = model_t(), []
    for b in m.b.values():
        b.spare = pyo.Var(domain=pyo.NonNegativeReals)
        b.cap.set_value(b.cap.body + b.spare == 2)

    def oracle(query):
        seen.append([variable.local_name for variable in query.variables])

    alm.set_oracle(m.b[1], oracle, complete=True)
    assert solve(m, threads=1, max_iterations=20).alm.objective == 8
    assert seen and seen[0] == ["x[1]", "x[2]", "x[3]", "spare"]
    assert [block.oracle for block in alm.decompose(m).blocks] == ["custom", "knapsack"]


def test_presolve_can_be_switched_off():
    m = rewritten(assignment(), [ledger], random.Random(0))
    assert "after presolve" in str(alm.decompose(m))
    assert "after presolve" not in str(alm.decompose(m, presolve="off"))


def test_a_battery_that_only_charges_keeps_its_levels():
    """Each level's bounds follow from its neighbours', and the last level is a slack."""
    m, hours = pyo.ConcreteModel(), range(14)
    m.level, m.power = pyo.Var(hours, bounds=(2, 90)), pyo.Var(hours, bounds=(0, 10))
    m.plugged, m.rows = pyo.Var(hours, domain=pyo.Binary), pyo.ConstraintList()
    for t in hours:
        m.rows.add(m.level[t] == (m.level[t - 1] if t else 5) + m.power[t])
        m.rows.add(m.power[t] <= 10 * m.plugged[t])
    m.level[13].setlb(40)
    m.cost = pyo.Objective(expr=sum((1 + t % 3) * m.power[t] + 4 * m.plugged[t] for t in hours))
    alm.mark_blocks(m)
    assert alm.decompose(m).blocks[0].oracle == "stock"
    assert solve(m, finish="off", threads=1).alm.objective == pytest.approx(highs_value(m))
