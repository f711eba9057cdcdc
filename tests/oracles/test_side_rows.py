"""Shortest paths with side rows and chains with greatest waits, with no HiGHS behind them."""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from support import as_block

import pyomo_alm as alm
from pyomo_alm.oracles.base import PROOF, QUICK
from pyomo_alm.oracles.solvers.shortest_path import oracle as shortest_path
from pyomo_alm.system.clock import Budget


def grid(side):
    nodes = set(itertools.product(range(side), repeat=2))
    steps = (0, 1), (1, 0), (0, -1), (-1, 0)
    pairs = (((i, j), (i + a, j + b)) for i, j in sorted(nodes) for a, b in steps)
    return [(s[0] * side + s[1], t[0] * side + t[1]) for s, t in pairs if t in nodes]


def add_flow(block, arcs, last):
    block.x, block.rows = pyo.Var(arcs, domain=pyo.Binary), pyo.ConstraintList()
    for v in range(last + 1):
        out, into = (sum(block.x[arc] for arc in arcs if arc[end] == v) for end in (0, 1))
        block.rows.add(out - into == (v == 0) - (v == last))


def across_grid(side, count, draw):
    """The block, its oracle, its arcs and the uses of its side rows, which one path just keeps."""
    m, arcs = pyo.ConcreteModel(), grid(side)
    add_flow(m, arcs, side**2 - 1)
    rim = [*range(side), *range(2 * side - 1, side**2, side)]
    uses = draw.integers(0, 30, (count, len(arcs))) / 10
    for use in uses:
        limit = sum(use[arcs.index(arc)] for arc in itertools.pairwise(rim))
        m.rows.add(sum(own * m.x[arc] for own, arc in zip(use, arcs, strict=True)) <= limit)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    source, oracle = as_block(m)
    assert oracle.name == "shortest_path" and len(oracle.block.free) == len(arcs)
    return source.model, oracle, np.array(arcs), uses


def least_cost(oracle, costs):
    return costs @ oracle.fallback.solve(costs, None, PROOF, Budget()).points[0]


@pytest.mark.parametrize("seed", range(8))
def test_side_rows_are_exact_unless_a_cycle_pays(seed):
    draw = np.random.default_rng(seed)
    model, oracle, arcs, uses = across_grid(4, 1 + seed % 4, draw)
    lengths, row_count = 3.1 - uses[0] + draw.random(len(arcs)), draw.normal(0, 9, 16)
    sloping = lengths + row_count[arcs[:, 0]] - row_count[arcs[:, 1]]
    for costs, exact in ((lengths, True), (sloping, True), (lengths - 2, False)):
        (x, bound), truth = oracle.run(costs, PROOF), least_cost(oracle, costs)
        assert model.admits(x) and bound <= truth + 1e-9
        if exact:
            assert costs @ x == pytest.approx(truth) == bound
            assert oracle.run(costs, PROOF, cutoff=truth + 1e-6)[0] is not None
        assert oracle.run(costs, PROOF, cutoff=truth - 0.5)[1] <= truth + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_without_room_for_labels_prices_give_a_path_and_a_true_bound(seed):
    draw = np.random.default_rng(seed)
    model, oracle, arcs, uses = across_grid(7, 1, draw)
    costs = 3.1 - uses[0] + draw.random(len(arcs))
    best, truth = oracle.run(costs, PROOF)
    oracle.ints[shortest_path._LABELS] = 3
    x, bound = oracle.run(costs, QUICK)
    assert model.admits(x) and costs @ best == pytest.approx(truth)
    assert 0.9 * truth <= bound <= truth + 1e-9 and costs @ x <= 1.3 * truth


@pytest.mark.parametrize(("excess", "allowed"), [(4e-7, True), (9e-7, True), (2e-6, False)])
def test_the_bound_allows_what_the_checker_does(excess, allowed):
    m, arcs = pyo.ConcreteModel(), grid(2)
    add_flow(m, arcs, 3)
    m.rows.add(m.x[0, 1] + m.x[1, 3] + 0.5 * (m.x[0, 2] + m.x[2, 3]) <= 2 - excess)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    source, oracle = as_block(m)
    x, bound = oracle.run(np.array([1.0 if 1 in arc else 5.0 for arc in arcs]), PROOF)
    assert source.model.admits(x) and bound == (2 if allowed else 10)


@pytest.mark.parametrize(("back", "on"), [(True, False), (False, True), (False, False)])
def test_arcs_back_to_the_source_or_on_from_the_sink_may_be_left_out(back, on):
    m = pyo.ConcreteModel()
    arcs = [(s, t) for s, t in grid(3) if (back or t != 0) and (on or s != 8)]
    add_flow(m, arcs, 8)
    m.rows.add(sum(m.x.values()) <= 6)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    _, oracle = as_block(m)
    assert oracle.name == "shortest_path" and oracle.run(np.ones(len(arcs)), QUICK)[1] == 4


@pytest.mark.parametrize(("shared", "name"), [("arcs", "shortest_path"), ("visits", "route")])
def test_blocks_that_share_out_customers_stay_with_route(shared, name):
    m, arcs = pyo.ConcreteModel(), grid(3)
    m.b, m.link = pyo.Block([0, 1]), pyo.ConstraintList()
    for block in m.b.values():
        add_flow(block, arcs, 8)
        block.rows.add(sum(block.x.values()) <= 6)
    visits = [[arc for arc in arcs if arc[1] == v] for v in range(1, 8)]
    for group in visits if shared == "visits" else [[arc] for arc in arcs]:
        m.link.add(sum(m.b[k].x[arc] for k in m.b for arc in group) <= 1)
    m.cost = pyo.Objective(expr=sum(m.b[k].x[arc] for k in m.b for arc in arcs))
    alm.mark_blocks(m.b)
    assert f"{name}: 2 blocks" in str(alm.decompose(m))


@pytest.mark.parametrize("seed", range(6))
def test_a_chain_with_greatest_waits_is_exact(seed):
    draw, m, times = random.Random(seed), pyo.ConcreteModel(), range(8)
    keys = draw.sample([*itertools.product(range(4), times)], 32)
    m.x, m.rows = pyo.Var(keys, domain=pyo.Binary), pyo.ConstraintList()
    start = [sum(t * m.x[o, t] for t in times) for o in range(4)]
    waits = [(draw.randint(0, 2), most) for most in draw.sample([2, 3, 9], 3)]
    for o in range(4):
        m.rows.add(sum(m.x[o, t] for t in times) == 1)
    for o, (least, most) in enumerate(waits):
        m.rows.add((least, start[o + 1] - start[o], most))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    source, oracle = as_block(m)
    cost = {key: draw.uniform(-5, 5) for key in keys}
    costs = np.array([cost[variable.index()] for variable in source.variables])
    truth = min(
        sum(cost[key] for key in enumerate(own))
        for own in itertools.combinations_with_replacement(times, 4)
        if all(low <= own[o + 1] - own[o] <= high for o, (low, high) in enumerate(waits))
    )
    x, bound = oracle.run(costs[oracle.block.free], PROOF)
    assert oracle.name == "chain" and source.model.admits(oracle.block.expand(x))
    assert costs @ oracle.block.expand(x) == pytest.approx(truth) == bound
