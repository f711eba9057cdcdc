"""Each kernel against a MILP solver on the same block."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import as_block, block_optimum

from pyomo_alm.oracles import choose
from pyomo_alm.oracles.base import PROOF
from pyomo_alm.oracles.solvers.knapsack import KnapsackOracle
from pyomo_alm.system.clock import Budget

seeds = st.integers(0, 10**6)


def agrees(model, draw, names, costs=None):
    model.all = pyo.Objective(expr=sum(model.component_data_objects(pyo.Var)))
    source, oracle = as_block(model)
    block = source.model
    if costs is None:
        costs = np.array([round(draw.uniform(-10, 5), 2) for _ in range(block.size)])
    truth, reply = block_optimum(block, costs), oracle.solve(costs, None, PROOF, Budget())
    if truth == np.inf:
        assert not reply.points
        return
    assert oracle.name in names, oracle.reason
    assert block.admits(reply.points[0])
    assert costs @ reply.points[0] == pytest.approx(truth, abs=1e-5)
    assert truth - 1e-4 <= reply.bound <= truth + 1e-5  # it allows for the rows' tolerances
    forced = oracle.forced_bounds(costs)
    at = draw.randrange(block.size)
    if forced is not None and block.lower[at] < block.upper[at]:
        block.lower = block.lower + (np.arange(block.size) == at)
        assert forced[at] <= block_optimum(block, costs) + 1e-5


@given(seeds)
@settings(max_examples=150)
def test_knapsack(seed):
    draw, m = random.Random(seed), pyo.ConcreteModel()
    size, style = draw.randint(2, 25), draw.choice(["plain", "signs", "integers", "open", "gated"])
    bounds = [
        (draw.randint(-2, 0), draw.randint(1, 6)) if style == "integers" else (0, 1)
        for _ in range(size)
    ]
    m.x = pyo.Var(range(size), domain=pyo.Integers, bounds=lambda m, i: bounds[i])
    m.open = pyo.Var(domain=pyo.Binary)
    digits = draw.randint(0, 3)
    weights = [round(draw.uniform(-5 if style == "signs" else 0.6, 9), digits) or 1 for _ in m.x]
    load, room = (
        sum(w * m.x[i] for i, w in enumerate(weights)),
        round(draw.uniform(1, 3 * size), digits),
    )
    slack = room * m.open - load if style in ("open", "gated") else room - load
    m.rows = pyo.ConstraintList()
    m.rows.add(slack >= 0 if draw.random() < 0.5 else -slack <= 0)
    for i in m.x if style == "gated" else ():
        if draw.random() < 0.7:
            m.rows.add(m.x[i] <= m.open)
    agrees(m, draw, {"knapsack", "loose", "path"})


@pytest.mark.parametrize("digits", [0, 6])
def test_knapsack_with_equal_ratios(digits):
    draw, m = random.Random(0), pyo.ConcreteModel()
    weights = np.array([round(draw.uniform(10, 99), digits) for _ in range(16)])
    m.x = pyo.Var(range(16), domain=pyo.Binary)
    m.cap = pyo.Constraint(expr=sum(w * m.x[i] for i, w in enumerate(weights)) <= 400.5)
    agrees(m, draw, {"knapsack"}, -weights)


def test_decimal_weights_that_fill_the_capacity_exactly():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.cap = pyo.Constraint(expr=0.1 * m.x[0] + 0.2 * m.x[1] + 0.25 * m.x[2] <= 0.3)
    assert as_block(m)[1].solve(-np.ones(3), None, PROOF, Budget()).bound == pytest.approx(-2)


@pytest.mark.parametrize("extra", ["second row", "equation", "continuous"])
def test_knapsack_declines_and_says_why(extra, monkeypatch):
    monkeypatch.setattr(choose, "ORACLES", [KnapsackOracle])
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.Binary)
    load = sum((i + 2) * m.x[i] for i in m.x)
    m.cap = pyo.Constraint(expr=load == 7 if extra == "equation" else load <= 7)
    if extra == "second row":
        m.other = pyo.Constraint(expr=5 * m.x[0] + 3 * m.x[1] + m.x[2] <= 6)
    m.x[3].domain = pyo.UnitInterval if extra == "continuous" else pyo.Binary
    oracle = as_block(m)[1]
    culprit = {"second row": "row other", "equation": "row cap", "continuous": "x[3]"}[extra]
    assert oracle.name == "highs" and f"not a knapsack: {culprit}" in oracle.reason


def network(draw, style):
    """A random acyclic network, with its rows shuffled, scaled and of either sign."""
    size, m = draw.randint(4, 9), pyo.ConcreteModel()
    arcs = [
        (s, t) for s in range(size) for t in range(s + 1, size) if t == s + 1 or draw.random() < 0.5
    ]
    draw.shuffle(arcs)
    m.x = pyo.Var(arcs, domain=pyo.Binary)
    out, into = ([sum(m.x[a] for a in arcs if a[end] == n) for n in range(size)] for end in (0, 1))
    inner = range(1, size - 1)
    equations = [into[n] - out[n] for n in inner]
    if style in ("split nodes", "visits"):
        m.y = pyo.Var(inner, domain=pyo.Binary)
        equations = [m.y[n] - out[n] for n in inner] if style == "split nodes" else equations
        equations += [m.y[n] - into[n] for n in inner]
    rows = [draw.choice([1, -1, 2.5]) * equation == 0 for equation in equations]
    if style == "switch":
        m.used = pyo.Var(domain=pyo.Binary)
    gates = {"must": [out[0] == 1, -into[-1] == -1], "both ends": [out[0] <= 1, into[-1] <= 1]}
    gates["at the sink"] = [into[-1] <= 1]
    rows += [out[0] <= m.used] if style == "switch" else gates.get(style, [out[0] <= 1])
    rows += [into[n] <= 1 for n in inner if draw.random() < 0.3]
    draw.shuffle(rows)
    m.rows = pyo.ConstraintList()
    for row in rows:
        m.rows.add(row)
    return m


@pytest.mark.parametrize(
    "style", ["may", "must", "both ends", "at the sink", "split nodes", "visits", "switch"]
)
@given(seeds)
@settings(max_examples=25)
def test_path(style, seed):
    draw = random.Random(seed)
    m = network(draw, style)
    lone = sum(arc[0] == 0 for arc in m.x) == 1 or sum(t == max(m.x)[1] for _, t in m.x) == 1
    agrees(
        m, draw, {"path", "highs", "knapsack", "packing", "states", "loose"} if lone else {"path"}
    )


@given(seeds)
@settings(max_examples=60)
def test_a_side_row_is_never_dropped_from_a_path(seed):
    draw = random.Random(seed)
    m = network(draw, draw.choice(["may", "must", "visits"]))
    side = sum(draw.randint(-2, 4) * x for x in m.x.values()) + next(iter(m.x.values())) / 2
    m.side = pyo.Constraint(expr=side <= 4 if draw.random() < 0.7 else side >= 2)
    agrees(m, draw, {oracle.name for oracle in choose.ORACLES} | {"highs"})


@given(seeds)
@settings(max_examples=60)
def test_lot_sizing(seed):
    draw, m = random.Random(seed), pyo.ConcreteModel()
    periods, tight = range(draw.randint(2, 8)), draw.random() < 0.2
    demand = [draw.choice([0, 5, 12.5, 30]) for _ in periods[1:]] + [7]
    m.make, m.stock = (pyo.Var(periods, domain=pyo.NonNegativeReals) for _ in "ab")
    m.setup, m.rows = pyo.Var(periods, domain=pyo.Binary), pyo.ConstraintList()
    for t in periods:
        m.rows.add((m.stock[t - 1] if t else 0) + m.make[t] - m.stock[t] == demand[t])
        m.rows.add(m.make[t] <= (30 if tight else sum(demand[t:])) * m.setup[t])
    ranges = (-1, 3), (0, 2), (-5, 60)
    costs = np.array([draw.uniform(*ends) for ends in ranges for _ in periods])
    agrees(m, draw, {"lot_sizing", "stock", "packing", "highs"} if tight else {"lot_sizing"}, costs)


def test_rounding_at_a_point_of_zeros_is_no_overlooked_point():
    """The knapsack starts with the items of negative weight taken, and takes them out again."""
    draw, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, weights = pyo.Var(range(12), domain=pyo.Binary), [*range(-11, -5), *range(70, 76)]
    m.room = pyo.Constraint(expr=sum(w * m.x[j] for j, w in enumerate(weights)) <= 0)
    m.all = pyo.Objective(expr=sum(m.x.values()))
    oracle = as_block(m)[1]
    assert oracle.name == "knapsack"
    assert not any(oracle.overlooks(np.zeros(12), draw.uniform(1e5, 3e6, 12)) for _ in range(50))
