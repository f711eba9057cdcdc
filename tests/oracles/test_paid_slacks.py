"""A slack may be capped only where no amount, however large, could need more of it."""

import pyomo.environ as pyo
import pytest
from support import as_block, block_optimum, condition, solve

import pyomo_alm as alm
from pyomo_alm.oracles.base import PROOF
from pyomo_alm.system.clock import Budget

FARMS, MACHINES = range(2), range(3)


def farms(most, least=0):
    """Grain earns 5 a tonne, and a rented store costs 3 a tonne beyond the 900 that a farm has.
    A machine earns 10 but takes the room of 200 tonnes or more, so none is bought."""
    m = pyo.ConcreteModel()
    m.buy = pyo.Var(FARMS, MACHINES, domain=pyo.Binary)
    m.grain, m.rent = pyo.Var(FARMS, bounds=(0, most)), pyo.Var(FARMS, bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for k in FARMS:
        taken = sum(100 * (2 + j + k) * m.buy[k, j] for j in MACHINES)
        m.rows.add(taken + m.grain[k] <= 900 + m.rent[k])
        if least:
            m.rows.add(m.grain[k] + 100 * m.buy[k, 0] >= least)
    m.once = pyo.Constraint(MACHINES, rule=lambda m, j: sum(m.buy[:, j]) <= 1)
    m.cost = pyo.Objective(expr=3 * sum(m.rent[:]) - 5 * sum(m.grain[:]) - 10 * sum(m.buy[:, :]))
    alm.mark_blocks(m.buy, m.grain, m.rent, by=0)
    return m


@pytest.mark.parametrize("most", [5e3, 1e6, 3e6, 4e7])
@pytest.mark.parametrize("share", [0, 0.9])
def test_the_kernel_rents_all_that_the_amount_needs(most, share):
    source, oracle = as_block(farms(most, share * most))
    costs, optimum = source.model.cost, 2 * (3 * (most - 900) - 5 * most)
    x, bound = oracle.run(costs[oracle.block.free], PROOF)
    assert oracle.name == "packing" and source.model.admits(oracle.block.expand(x))
    assert bound <= optimum + 1e-9 * abs(optimum)
    best = oracle.solve(costs, None, PROOF, Budget()).points[0]
    assert block_optimum(source.model, costs) == pytest.approx(optimum) == costs @ best


@pytest.mark.parametrize("least", [0, 2.5e6])
def test_a_whole_solve_rents_it_too(least):
    m = farms(3e6, least)
    results = solve(m, options={"finish": "off", "threads": 1})
    assert condition(results) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(2 * (3 * (3e6 - 900) - 5 * 3e6), rel=1e-4)
