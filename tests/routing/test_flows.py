"""Routing as people write it, against HiGHS on the whole model."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from routing_rules import LOADS, OTHERS, TIMES, three_index, two_index
from support import assignment, highs_value, run_stages, search_for, solve, violation

import pyomo_alm as alm
from pyomo_alm.bounds.sifting import Sifting

WITHOUT_INDEX = [
    *((rules, {}) for rules in LOADS + TIMES),
    *((f"mtz {rule}", {}) for rule in OTHERS),
    *((rules, {}) for rules in ("arcs_down prizes", "arcs_down energy", "mtz late")),
    *((rules, {"balances": True}) for rules in ("mtz", "mtz open", "windows prizes")),
    *((f"{rule} exact", {"vehicles": 1, "per_route": 20}) for rule in ("mtz", "arcs_down")),
    ("windows", {"vehicles": 0}),
]
WITH_INDEX = [
    *("kara", "arcs_down", "arcs_up", "arcs_lifted", "late", "late_capped", "late_flag", "waiting"),
    *("pause", "stay", "makespan", "duration", "longest_day", "overtime", "windows depots"),
    *("pairs", "pairs ride_time", "mtz pairs_unordered", "mtz open", "mtz prizes", "mtz min_max"),
    *("mtz conflicts", "mtz least_load", "mtz skills", "mtz fixed"),
]


def exchange_finds_the_optimum(m):
    truth = highs_value(m)
    report = solve(m, finish="off", threads=1, max_iterations=60, target=truth + 1e-4).alm
    assert report.objective == pytest.approx(truth, abs=1e-3) and violation(m) <= 1e-6
    assert "exchange" in report.seconds and alm.decompose(m).blocks[0].oracle == "route"


@pytest.mark.parametrize(("rules", "settings"), WITHOUT_INDEX, ids=str)
def test_a_fleet_without_its_index(rules, settings):
    m = two_index(rules, **settings)
    assert "split into its routes" in str(alm.decompose(m))
    exchange_finds_the_optimum(m)


@pytest.mark.parametrize("rules", WITH_INDEX)
def test_a_fleet_with_its_index(rules):
    exchange_finds_the_optimum(three_index(rules, customers=5))


def test_vehicles_that_share_their_times_are_identical():
    m = three_index("windows", customers=5, shared=True)
    assert "1 distinct, up to 3 routes" in str(alm.decompose(m))
    exchange_finds_the_optimum(m)


@pytest.mark.parametrize("rules", ["arcs_down", "arcs_lifted", "late", "duration", "pairs"])
def test_these_are_read_in_full(rules):
    assert "checked" not in alm.decompose(three_index(rules)).blocks[0].reason


def test_marks_on_the_degree_rows_do_no_harm():
    m = two_index("mtz")
    alm.mark_linking(m.degree)
    first = solve(m, finish="off", threads=1, max_iterations=30).alm
    again = solve(m, multipliers=first.multipliers, warmstart=True).alm
    assert len(first.multipliers) == len(m.degree) and again.objective == highs_value(m)


def test_kernels_can_be_switched_off():
    report = solve(two_index("mtz", customers=4), kernels=False).alm
    assert report.status == "optimal" and "exchange" not in report.seconds


def depots(trips, seed=0):
    """Two depots' buses serve timed trips, one after another."""
    draw, m, stops = random.Random(seed), pyo.ConcreteModel(), range(1, trips + 1)
    time = [0, *sorted(draw.randint(0, 600) for _ in stops)]
    arcs = [
        (s, t) for s in [0, *stops] for t in [0, *stops] if 0 in (s, t) or time[t] > time[s] + 90
    ]
    m.x = pyo.Var([0, 1], arcs[1:], domain=pyo.Binary)
    out, into = ({(d, v): 0 for d in (0, 1) for v in [0, *stops]} for _ in "ab")
    for d, s, t in m.x:
        out[d, s], into[d, t] = out[d, s] + m.x[d, s, t], into[d, t] + m.x[d, s, t]
    m.flow = pyo.Constraint([0, 1], stops, rule=lambda m, d, v: out[d, v] == into[d, v])
    m.fleet = pyo.Constraint([0, 1], rule=lambda m, d: out[d, 0] <= trips // 5 + 2)
    m.cover = pyo.Constraint(stops, rule=lambda m, v: out[0, v] + out[1, v] == 1)
    cost = {(s, t): draw.randint(1, 99) for s, t in arcs}
    price = {a: cost[a[1:]] if all(a[1:]) else draw.randint(500, 700) for a in m.x}
    m.cost = pyo.Objective(expr=sum(price[a] * m.x[a] for a in m.x))
    return m


def test_each_depot_is_a_flow_of_buses():
    m = depots(12)
    alm.mark_linking(m.cover)
    assert "2 blocks" in str(alm.decompose(m))
    exchange_finds_the_optimum(m)


@pytest.mark.parametrize("interior", [False, True])
def test_sifting_alone_comes_close_on_a_wide_model(interior, monkeypatch):
    if interior:
        monkeypatch.setattr("pyomo_alm.bounds.sifting._INTERIOR_ROWS", 0)
    m = depots(80)
    truth, search = highs_value(m), search_for(m, rel_gap=0)
    loop = run_stages(search, Sifting)
    assert 0.999 * truth <= search.facts.bound <= truth <= search.facts.objective <= 1.001 * truth
    assert all(entry.bound is None or entry.bound <= truth for entry in loop.history)


def test_the_reduced_costs_of_sifting_bound_the_solutions_that_use_each_variable(monkeypatch):
    monkeypatch.setattr(Sifting, "suits", lambda _: True)
    search = search_for(m := assignment(4, 20, seed=1), kernels=False)
    run_stages(search, Sifting)
    bounds = search.facts.forced_bounds
    assert bounds.max() > search.facts.bound + 10 and search.hints.reduced_costs is not None
    for x, bound in list(zip(m.x.values(), bounds, strict=True))[::7]:
        x.fix(1)
        assert bound <= (highs_value(m) or np.inf) + 1e-6
        x.unfix()
