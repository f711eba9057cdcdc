"""Blocks too large to enumerate, against a MILP solver."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from support import as_block, block_optimum, example_module

from pyomo_alm.oracles.base import PROOF, QUICK
from pyomo_alm.oracles.choose import choose_oracle
from pyomo_alm.oracles.solvers.packing import PackingOracle, knapsack_first
from pyomo_alm.oracles.solvers.states import layers
from pyomo_alm.system.clock import Budget


def shuffled(source, seed):
    """The same block with its variables and rows in another order."""
    model, random_ = source.model, np.random.default_rng(seed)
    order = random_.permutation(model.size)
    model = model.with_only(order, np.zeros(model.size)).with_rows(
        random_.permutation(model.row_count)
    )
    return type(source)(model, range(model.size), range(model.row_count))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("counts_in_graph", [True, False])
def test_a_nurse_in_any_order(counts_in_graph, seed, monkeypatch):
    if not counts_in_graph:
        monkeypatch.setattr(layers, "_MOST_ARCS_WITH_COUNTS", 0)
    m = pyo.ConcreteModel()
    example_module("", "rostering")._add_nurse(m, 3, random.Random(0))
    m.cost = pyo.Objective(expr=m.dislike)
    source = shuffled(as_block(m)[0], seed)
    oracle, costs = (
        choose_oracle(source, Budget()),
        np.random.default_rng(seed).normal(-1, 3, source.model.size),
    )
    assert oracle.name == "states" and ("searched under" in oracle.reason) != counts_in_graph
    truth = block_optimum(source.model, costs)
    for effort in (QUICK, PROOF):
        x, bound = oracle.run(costs[oracle.block.free], effort)
        assert source.model.admits(oracle.block.expand(x)) and bound <= truth + 1e-6
    assert bound == pytest.approx(truth) == costs @ oracle.block.expand(x)


@pytest.mark.parametrize("seed", range(4))
def test_a_generator_is_exact_but_for_the_rows_that_it_leaves_to_prices(seed):
    m = pyo.ConcreteModel()
    example_module("", "unit_commitment")._add_unit(
        m, range(16), 60 + 90 * seed, random.Random(seed)
    )
    m.all = pyo.Objective(expr=m.cost)
    source = shuffled(as_block(m)[0], seed)
    oracle, model = choose_oracle(source, Budget(), shared={}), source.model
    costs = model.cost + np.random.default_rng(seed).uniform(-70, 0, model.size) * ~model.integer
    relaxed = model.with_rows(np.setdiff1d(np.arange(model.row_count), oracle.priced))
    reply = oracle.solve(costs, None, PROOF, Budget())
    assert oracle.name == "states" and relaxed.admits(reply.points[0])
    assert reply.bound == pytest.approx(block_optimum(relaxed, costs)) == costs @ reply.points[0]
    assert not len(oracle.priced) or choose_oracle(source, Budget()).name != "states"


@pytest.mark.parametrize("seed", range(9))
def test_a_machine_whose_gains_follow_its_hours_and_that_has_one_more_rule(seed, monkeypatch):
    monkeypatch.setattr("pyomo_alm.oracles.choose.ORACLES", [PackingOracle])
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(45), domain=pyo.Binary), pyo.ConstraintList()
    jobs, hours = list(m.x.values()), [draw.randint(1, 100) for _ in m.x]
    m.rows.add(sum(own * x for own, x in zip(hours, jobs, strict=True)) <= 400)
    if seed % 3 == 0:
        m.rows.add(sum(jobs) <= 8 + seed)
    elif seed % 3 == 1:
        m.rows.add(sum(draw.randint(1, 20) * x for x in jobs) <= 90 + 10 * seed)
    for _ in range(150 * (seed % 3 == 2)):
        m.rows.add(sum(draw.sample(jobs, 2)) <= 1)
    gains = [own + draw.uniform(-5, 5) for own in hours]
    m.cost = pyo.Objective(expr=-sum(own * x for own, x in zip(gains, jobs, strict=True)))
    model = (source := shuffled(as_block(m)[0], seed)).model
    oracle, truth = choose_oracle(source, Budget()), block_optimum(model, model.cost)
    assert oracle.kernel is knapsack_first.solve
    for effort in (QUICK, PROOF):
        x, bound = oracle.run(model.cost[oracle.block.free], effort)
        assert model.admits(x := oracle.block.expand(x)) and bound <= truth + 1e-6
    assert bound == pytest.approx(truth) == model.value(x)


@pytest.mark.parametrize("seed", range(12))
def test_a_bin_with_several_capacities_conflicts_and_overtime(seed):
    draw, m = random.Random(seed), pyo.ConcreteModel()
    m.x, m.open = pyo.Var(range(30), domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    m.extra, m.rows = pyo.Var(bounds=(0, None)), pyo.ConstraintList()
    for row in range(2 + seed % 3):
        load = sum(draw.randint(1, 30) * x for x in m.x.values())
        m.rows.add(load <= 120 * m.open + int(row == 1) * m.extra)
    for _ in range(40 * (1 + seed % 3)):
        m.rows.add(sum(draw.sample(list(m.x.values()), 2)) <= m.open)
    m.cost = pyo.Objective(
        expr=9 * m.open + m.extra - sum(draw.uniform(-2, 12) * x for x in m.x.values())
    )
    source, oracle = as_block(m)
    costs = source.model.cost
    x, bound = oracle.run(costs[oracle.block.free], PROOF)
    assert oracle.name == "packing" and source.model.admits(point := oracle.block.expand(x))
    assert (
        costs @ point
        == pytest.approx(block_optimum(source.model, costs))
        == pytest.approx(bound, abs=1e-4)
    )
