"""The routes of a split flow must cost what the model does, in any units."""

import functools
import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from fleets import DOUBTFUL, STYLES, fleet
from near_misses.judge import written_twice
from near_misses.routes import paid_routes, rich_route
from routing_rules import LOADS, OTHERS, OWN, TIMES, in_units, three_index, two_index
from support import as_block, highs_value, run_stages, search_for, solve

from pyomo_alm.oracles.base import PROOF, NoOracle
from pyomo_alm.running.plan import Exchange, Tree
from pyomo_alm.structure.decomposed import total_cost
from pyomo_alm.system.clock import Budget


def generated(generator, seed):
    """A model, its costs, and its best point for each choice of the integers, found on paper."""
    m, draw = pyo.ConcreteModel(), random.Random(-seed)
    unit, money = (Fraction(10) ** draw.choice([0, draw.randint(-3, 9)]) for _ in range(2))
    paper, variables = written_twice(functools.partial(generator, unit=unit), seed, m)
    may_gain, costs = draw.random() < 0.4, []
    for (_, upper), whole in zip(paper.bounds, paper.choices, strict=True):
        least = -9 if whole or (may_gain and upper < 1000 * unit) else 1
        costs.append(draw.randint(least, 9) * money / (1 if whole else unit) or money)
    m.cost = pyo.Objective(expr=sum(float(c) * x for c, x in zip(costs, variables, strict=True)))
    return m, [np.array(point, dtype=float) for point in paper.points(costs)]


def size_of(costs, x):
    return np.abs(costs) @ np.abs(x) + 1e-6 * np.abs(costs).sum()


def judge_accounts(seed):
    """Return whether the flow was split."""
    m, points = generated(paid_routes, seed)
    problem = search_for(m).problem if points else None
    if not problem or not problem.summed:
        return False
    model, draw = problem.model, np.random.default_rng(seed)
    points = [x for x in points if model.admits(x)]
    for x in points:
        columns = problem.split(x)
        noise = 1e-9 * (size_of(model.cost, x) + abs(problem.offset))
        assert total_cost(columns) + problem.offset == pytest.approx(model.value(x), abs=noise)
        assert problem.violation(columns) < 1e-6
        assert np.allclose(problem.join(columns), x)
        for number, column in zip(problem.kind_of, columns, strict=True):
            kind = problem.kinds[number]
            assert not kind.oracle.overlooks(kind.point(column), kind.model.cost)
    truth = min((model.value(x) + 1e-7 * size_of(model.cost, x) for x in points), default=math.inf)
    for scale in (0, 0.3, 3):
        prices = (
            scale * np.abs(model.cost[model.binary]).max() * draw.normal(size=problem.row_count)
        )
        prices = problem.project(prices)
        bounds = [kind.price(prices, None, PROOF + 3, Budget()).bound for kind in problem.kinds]
        assert problem.lagrangian(prices, sum(bounds[k] for k in problem.kind_of)) <= truth
    return True


def judge_one_route(seed):
    """Return whether it was read as a route."""
    m, points = generated(rich_route, seed)
    source, oracle = as_block(m)
    if oracle.name != "route":
        return False
    model, oracle.fallback = source.model, NoOracle()
    points = [x for x in points if model.admits(x)]
    truth = min((model.cost @ x + 1e-7 * size_of(model.cost, x) for x in points), default=math.inf)
    reply = oracle.solve(model.cost, None, PROOF + 3, Budget())
    assert reply.bound <= truth and all(map(model.admits, reply.points))
    assert not any(oracle.overlooks(x, model.cost) for x in points)
    return True


def judge_fleet(seed):
    """The exchange and the tree in odd units, against HiGHS in ordinary ones."""
    draw = random.Random(seed)
    if seed % 3 == 0:
        m = fleet(draw.choice(STYLES + DOUBTFUL), 4, (10, 10), seed)
    elif seed % 3 == 1:
        m = two_index(f"{draw.choice(LOADS + TIMES)} {draw.choice(OTHERS)}", 5, seed=seed)
    else:
        m = three_index(f"{draw.choice(LOADS + TIMES)} {draw.choice(OWN)}", 4, 2, seed)
    unit, money = (10.0 ** draw.randint(-3, 9) for _ in range(2))
    truth = highs_value(m)
    truth = math.inf if truth is None else truth
    search = search_for(in_units(m, unit, money), finish="off", max_iterations=2)
    run_stages(search, Exchange)
    search.options = replace(search.options, max_iterations=12)
    run_stages(search, Tree)
    facts, noise = search.facts, 0.02 + 1e-4 * min(abs(truth), 1e9)
    assert facts.by_oracles.bound / money <= truth + noise and not facts.warnings
    assert facts.objective / money >= truth - noise
    assert not facts.infeasibility or truth == math.inf
    return facts.closed


def test_fleets_claim_nothing_false_in_any_units():
    assert sum(map(judge_fleet, range(12))) >= 4


def test_the_routes_add_up_to_the_model():
    assert sum(map(judge_accounts, range(40))) >= 10


def test_one_route_claims_nothing_false_in_any_units():
    assert sum(map(judge_one_route, range(30))) >= 15


def with_overtime():
    """Whoever ends a tour at stop 1 is back at 52 at the earliest, and the shift ends at 50."""
    m, stops = pyo.ConcreteModel(), range(1, 6)
    drive = {(s, t): 2 + abs(s - t) for s, t in itertools.permutations(range(6), 2)}
    m.x, m.rows = pyo.Var(list(drive), domain=pyo.Binary), pyo.ConstraintList()
    opens = {v: 49 if v == 1 else 5 * v for v in stops}
    m.start = pyo.Var(stops, bounds=lambda _, v: (opens[v], opens[v] + 6))
    m.home = pyo.Var(stops, bounds=lambda _, v: (opens[v] + drive[v, 0], 90))
    m.extra = pyo.Var(stops, domain=pyo.NonNegativeReals)
    for v in stops:
        m.rows.add(sum(m.x[:, v]) == 1)
        m.rows.add(sum(m.x[v, :]) == 1)
        m.rows.add(m.home[v] <= 50 + m.extra[v])
    for s, t in (arc for arc in drive if arc[0]):
        m.rows.add(
            m.start[s] + drive[s, t] - 99 * (1 - m.x[s, t]) <= (m.start[t] if t else m.home[s])
        )
    m.cost = pyo.Objective(expr=sum(drive[a] * m.x[a] for a in drive) + 4 * sum(m.extra.values()))
    return m


def test_one_customer_s_overtime_is_not_charged_to_every_route():
    m = with_overtime()
    truth = highs_value(m)
    assert search_for(m).problem.summed
    report = solve(m, finish="off", refine="off", threads=1, max_iterations=30).alm
    assert report.bound <= truth + 1e-4 and "not used" not in report.message
