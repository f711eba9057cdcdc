import random

import numpy as np
import pyomo.environ as pyo
import pytest
from fleets import DOUBTFUL, STYLES, add_vehicle, fleet, places
from support import as_block, block_optimum, highs_value, solve, violation

import pyomo_alm as alm
from pyomo_alm.oracles import choose
from pyomo_alm.oracles.base import PROOF, QUICK, THOROUGH
from pyomo_alm.routing.oracle import RouteOracle
from pyomo_alm.system.clock import Budget


def one_vehicle(style, seed, customers=5):
    """The block, its oracle, and its costs less a prize for each visit."""
    draw, m = random.Random(seed), pyo.ConcreteModel()
    add_vehicle(m, style, places(customers, seed), seed=seed)
    m.priced = pyo.Objective(expr=m.cost - sum(draw.uniform(0, 35) * v for v in m.visit.values()))
    source, oracle = as_block(m)
    return source.model, oracle, source.model.cost


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("style", STYLES + DOUBTFUL)
def test_every_tier_against_a_milp_solver(style, seed):
    block, oracle, costs = one_vehicle(style, seed)
    truth = block_optimum(block, costs)
    assert oracle.name == "route", oracle.reason
    if style in STYLES:
        assert "checked" not in oracle.reason
    current = None
    for effort in (QUICK, QUICK, THOROUGH, PROOF):
        reply = oracle.solve(costs, current, effort, Budget())
        assert all(block.admits(point) for point in reply.points)
        assert reply.bound <= truth + 1e-3
        current = reply.points[0]
    assert costs @ current == pytest.approx(truth, abs=1e-3) == reply.bound


@pytest.mark.parametrize(
    ("style", "reason"),
    [
        ("small M", r"rows["),
        ("small M", "not switched off"),
        ("subtours", "subtours"),
        ("precedence", "rows["),
    ],
)
def test_the_reason_names_what_stopped_it(style, reason):
    assert reason in one_vehicle(style, 0)[1].reason


def test_twin_customers_without_service_time_could_form_a_subtour():
    m = pyo.ConcreteModel()
    add_vehicle(m, "no windows", ([(0, 0), (50, 0), (50, 0), (1, 1)], [0, 0, 0, 2], [], []))
    m.priced = pyo.Objective(expr=m.cost - 20 * sum(m.visit.values()))
    source, oracle = as_block(m)
    bound = oracle.solve(source.model.cost, None, PROOF, Budget()).bound
    assert "subtours" in oracle.reason
    assert bound == pytest.approx(block_optimum(source.model, source.model.cost))


@pytest.mark.parametrize("style", ["plain", "no windows"])
def test_the_relaxation_tightens_to_the_optimum(style):
    block, oracle, costs = one_vehicle(style, 1, customers=9)
    bounds = [oracle.solve(costs, None, PROOF + step, Budget()).bound for step in range(4)]
    assert (np.diff(bounds) >= -1e-9).all()
    assert bounds[-1] == pytest.approx(block_optimum(block, costs), abs=1e-3)


@pytest.mark.parametrize(
    ("style", "link", "capacities"),
    [(style, "once", (10, 10)) for style in STYLES + DOUBTFUL if style != "duration"]
    + [("plain", link, (10, 10)) for link in ("cover", "prizes", "slack", "ordered")]
    + [("plain", "once", (5, 12)), ("duration", "slack", (10, 10))],
)
def test_whole_fleets_reach_the_optimum(style, link, capacities):
    m = fleet(style, 5, capacities, seed=3, link=link)
    truth = highs_value(m)
    alm.mark_linking(m.link)
    report = solve(m, finish="off", timelimit=20, target=truth + 1e-3).alm
    assert report.objective == pytest.approx(truth, abs=1e-3) and violation(m) <= 1e-6
    assert report.bound is None or report.bound <= truth + 1e-3


def test_vehicles_written_in_different_orders_are_identical():
    m = fleet("plain", capacities=(10, 10, 7))
    alm.mark_blocks(m.vehicle)
    assert "3 blocks (0, 1, 2), 2 distinct" in str(alm.decompose(m))


@pytest.mark.parametrize(
    "options",
    [{"update": "classical"}, {"update": "proximal"}, {"kernels": False}],
    ids=str,
)
def test_descent_alone_routes_identical_vehicles(options):
    m = fleet("plain", 6, seed=3)
    alm.mark_blocks(m.vehicle)
    report = solve(m, finish="off", refine="off", target=1e6, timelimit=60, **options).alm
    assert report.found_by == "descent" and violation(m) <= 1e-6


def test_a_window_that_a_second_visit_widens_rules_out_no_cycle(monkeypatch):
    """Arcs 1, 2 and 4 are a path, and 5 and 6 add a cycle. Read as a level, 8 seems to bar 5."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(1, 9), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for row in (
        x[1] + x[8] == 1,
        x[2] + x[6] == x[1] + x[5],
        x[3] + x[5] + x[7] == x[2],
        x[4] == x[3] + x[6],
        x[4] + x[7] + x[8] == 1,
        x[5] + x[8] <= 1,
        sum(w * v for w, v in zip([1, 2, 1, 3, 3, 6, 4, 2], x.values(), strict=True)) <= 17,
    ):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=-x[2] - 5 * x[5])
    monkeypatch.setattr(choose, "ORACLES", [RouteOracle])
    source, oracle = as_block(m)
    assert oracle.name == "route"
    assert oracle.solve(source.model.cost, None, PROOF, Budget()).bound <= highs_value(m) == -6
