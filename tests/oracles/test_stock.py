"""The stock kernel alone, against HiGHS, on longer chains than the near misses can list."""

import random
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from support import as_block

from pyomo_alm.model.linear import Source
from pyomo_alm.oracles.base import PROOF
from pyomo_alm.oracles.choose import choose_oracle
from pyomo_alm.system.clock import Budget

RULES = ["least", "limit", "safety", "buy", "dispose", "trucks", "start", "carry_over", "decay"]


def item(draw, rules, periods=7, digits=0):
    """Demand may always be late, so there is always a plan."""

    def some(least, most):
        return round(draw.uniform(least, most), digits)

    m, times = pyo.ConcreteModel(), range(periods)
    m.make, m.late, m.start = (pyo.Var(times, bounds=(0, None)) for _ in range(3))
    m.stock = pyo.Var(times, bounds=(5 * ("safety" in rules), 90 if "limit" in rules else None))
    m.buy, m.dispose = (pyo.Var(times, bounds=(0, draw.choice([15, None]))) for _ in range(2))
    m.on = pyo.Var(times, domain=pyo.Integers, bounds=(0, 3 if "trucks" in rules else 1))
    m.kept, m.rows = pyo.Var(times, domain=pyo.Binary), pyo.ConstraintList()
    before, size, least = some(0, 30), some(50, 120), some(10, 50)
    for t in times:
        kept = m.kept[t] if "carry_over" in rules and t else 0
        m.rows.add(m.make[t] <= size * (m.on[t] + kept))
        if "carry_over" in rules and t:
            m.rows.add(kept <= m.on[t - 1])
        if "least" in rules:
            m.rows.add(m.make[t] >= least * m.on[t])
        if "start" in rules:
            m.rows.add(m.start[t] >= m.on[t] - (m.on[t - 1] if t else 0))
        traded = (m.buy[t] if "buy" in rules else 0) - (m.dispose[t] if "dispose" in rules else 0)
        level = m.stock[t] - m.late[t]
        m.rows.add(before + m.make[t] + traded == draw.choice([0, 1, 1]) * some(10, 60) + level)
        before = (0.95 if "decay" in rules else 1) * level
    m.cost = pyo.Objective(expr=sum(m.on.values()))
    return m


def optimum(model, costs):
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    given = {"constraints": rows, "bounds": Bounds(model.lower, model.upper)}
    if milp(costs, **given).status:
        return -np.inf
    return milp(costs, integrality=model.integer, options={"mip_rel_gap": 0}, **given).fun


@pytest.mark.parametrize("seed", range(24))
def test_the_kernel_alone_is_exact(seed):
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    rules = draw.sample(RULES, draw.randint(0, 4))
    oracle = as_block(item(draw, rules, digits=draw.choice([0, 2, 12])))[1]
    assert oracle.name == "stock", oracle.reason
    model = oracle.block.model
    for least in (-4, -1):
        costs = numbers.uniform(np.where(np.isinf(model.upper), least / 4, least), 6)
        costs = np.round(costs * np.where(model.integer, 30, 1), draw.choice([0, 9]))
        (x, bound), truth = oracle.run(costs, PROOF), optimum(model, costs)
        assert model.admits(x)
        assert bound <= truth + 1e-3 and bound == pytest.approx(truth, abs=0.05)
        assert truth == -np.inf or costs @ x == pytest.approx(truth, abs=1e-3)


def test_order_and_scale_of_rows_do_not_matter():
    model = as_block(item(random.Random(0), ["least", "limit", "start", "carry_over"]))[0].model
    numbers = np.random.default_rng(0)
    costs = numbers.uniform(0, 9, model.size)
    for _ in range(4):
        rows, order = numbers.permutation(model.row_count), numbers.permutation(model.size)
        scale = numbers.choice([-3, 0.1, 1], model.row_count)
        sides = np.sort([model.row_lower[rows] * scale, model.row_upper[rows] * scale], axis=0)
        mixed = replace(
            model,
            matrix=model.matrix[rows][:, order].multiply(scale[:, None]).tocsr(),
            row_lower=sides[0],
            row_upper=sides[1],
            inherited_tolerance=None,
            **{name: getattr(model, name)[order] for name in ("cost", "lower", "upper", "integer")},
        )
        oracle = choose_oracle(Source(mixed, order, rows), Budget())
        assert oracle.name == "stock"
        bound = oracle.solve(costs[order], None, PROOF, Budget()).bound
        assert bound == pytest.approx(optimum(model, costs))


def test_the_bound_allows_what_the_checker_accepts():
    """A demand within the tolerance needs no setup."""
    m = pyo.ConcreteModel()
    m.make, m.stock = (pyo.Var(range(3), bounds=(0, 5)) for _ in range(2))
    m.on, m.rows = pyo.Var(range(3), domain=pyo.Binary), pyo.ConstraintList()
    for t in range(3):
        m.rows.add(m.make[t] <= 4 * m.on[t])
        m.rows.add((m.stock[t - 1] if t else 0) + m.make[t] == 8e-7 + m.stock[t])
    m.cost = pyo.Objective(expr=sum(m.on.values()))
    oracle = as_block(m)[1]
    model = oracle.block.model
    x, bound = oracle.run(model.cost, PROOF)
    assert oracle.name == "stock" and model.admits(x) and model.admits(0 * x) and bound <= 0


@pytest.mark.parametrize(
    ("row", "why"),
    [
        (lambda m: m.make[1] - m.make[2] <= 9, "more than two other balances"),
        (lambda m: m.stock[1] == m.make[4], "is in more than two balances"),
        (lambda m: m.make[0] == m.make[6], "is in a circle of balances"),
    ],
)
def test_refusals_name_their_cause(row, why):
    m = item(random.Random(0), [])
    m.rows.add(row(m))
    oracle = as_block(m)[1]
    assert oracle.name == "highs" and why in oracle.reason
