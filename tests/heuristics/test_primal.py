"""The heuristics for any model, each alone."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from support import (
    assignment,
    binary_points,
    example_module,
    highs_value,
    run_stages,
    search_for,
    solve,
)

from pyomo_alm.engine.events import Event
from pyomo_alm.heuristics.primal import propagation, walk
from pyomo_alm.heuristics.primal.ball import ball_ranks
from pyomo_alm.heuristics.primal.elastic import excesses, least_violated
from pyomo_alm.heuristics.primal.matrix import matrix_of
from pyomo_alm.heuristics.primal.walker import new_walk
from pyomo_alm.model.linear import LinearModel
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Budget


def random_binary_model(seed, size=11):
    """With equations, and a point that keeps all rows."""
    random = np.random.default_rng(seed)
    matrix = random.integers(-3, 5, (6, size)) * (random.random((6, size)) < 0.45)
    activity = 1.0 * matrix @ random.integers(0, 2, size)
    return LinearModel(
        cost=1.0 * random.integers(-9, 10, size),
        lower=np.zeros(size),
        upper=np.ones(size),
        integer=np.ones(size, dtype=bool),
        matrix=sparse.csr_array(1.0 * matrix),
        row_lower=activity - [0, 0, 2, np.inf, np.inf, 1],
        row_upper=activity + np.array([0, 0, np.inf, 1, 0, 1]),
    )


def feasible_points(model):
    points = binary_points(model.size)
    activity = points @ model.matrix.T
    return points[((activity >= model.row_lower) & (activity <= model.row_upper)).all(axis=1)]


@pytest.mark.parametrize("seed", range(12))
def test_a_walk_reaches_the_optimum_and_keeps_its_books(seed):
    model = random_binary_model(seed)
    state = new_walk(model, arrays := matrix_of(model), np.zeros(model.size), seed)
    for _ in range(3):
        walk.advance(arrays, state, 1_000_000)
        assert state.rows[:, walk.ACTIVITY] == pytest.approx(model.matrix @ state.x)
        assert {*state.violated[: state.counts[walk.VIOLATED]]} == {*model.broken_rows(state.x)}
    assert model.admits(state.best)
    least = (feasible_points(model) @ model.cost).min()
    assert model.value(state.best) == state.reals[walk.BEST_VALUE] == least


@pytest.mark.parametrize("seed", range(12))
def test_propagation_keeps_every_point_that_agrees_with_the_fixings(seed):
    model = random_binary_model(seed)
    points, domain = feasible_points(model), propagation.new_domain(arrays := matrix_of(model))
    order, wanted = np.arange(4), points[seed % len(points)]
    propagation.fix_all(arrays, domain, order, wanted, insist=False, budget=Budget())
    agreeing = points[(points[:, order] == wanted[order]).all(axis=1)]
    assert np.array_equal(domain.lower[order], wanted[order])
    assert ((domain.lower <= agreeing) & (agreeing <= domain.upper)).all()
    propagation.retreat(arrays, domain, 0)
    assert np.array_equal(domain.ranges, propagation.new_domain(arrays).ranges)


def test_fix_and_propagate_fills_a_latin_square():
    cells = np.arange(4**3).reshape(4, 4, 4)
    rows = np.concatenate([np.moveaxis(cells, axis, -1).reshape(-1, 4) for axis in range(3)])
    matrix = sparse.csr_array((np.ones(rows.size), rows.ravel(), 4 * np.arange(len(rows) + 1)))
    ones, sides = np.ones(cells.size), np.ones(len(rows))
    model = LinearModel(0 * ones, 0 * ones, ones, ones > 0, matrix, sides, sides)
    domain = propagation.new_domain(arrays := matrix_of(model))
    assert model.admits(propagation.rounded(arrays, domain, ones, 0.5, Budget()))


def test_a_ball_follows_a_chain_of_tight_rows():
    size, ones = 300, np.ones(299)
    matrix = sparse.diags_array([ones, ones], offsets=[0, 1], shape=(size - 1, size), format="csr")
    x, zeros = 1.0 * (np.arange(size) % 2), np.zeros(size)
    model = LinearModel(zeros, zeros, zeros + 1, zeros == 0, matrix, ones, ones)
    ranks = ball_ranks(matrix_of(model), x, np.array([150]), 0, sparing=False)
    nearest = np.flatnonzero(ranks < 20)
    assert sorted(ranks) == [*range(size)] and 150 in nearest and np.ptp(nearest) == 19


@pytest.mark.parametrize("seed", range(5))
def test_elastic_rows_are_missed_by_the_least_that_keeps_the_others(seed):
    model, x = random_binary_model(seed), np.ones(11)
    free, prices, broken = np.arange(11) < 7, np.arange(1.0, 7), excesses(model, x)
    points = [np.array([*head, 1, 1, 1, 1.0]) for head in itertools.product([0, 1], repeat=7)]
    missed = [excesses(model, point) for point in points]
    least = min(abs(m) @ prices for m in missed if ((m == 0) | (m * broken > 0)).all())
    found = least_violated(model, x, free, prices, Budget(), {}).x
    assert abs(excesses(model, found)) @ prices == least


MODELS = {
    "jobs": lambda: assignment(4, 20, seed=1),
    "lots": lambda: example_module("", "lot_sizing").build(5, 8),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("stage", [plan.LocalSearch, plan.LpDiving])
def test_a_stage_alone_finds_a_fair_solution(stage, name):
    truth, search = highs_value(MODELS[name]()), search_for(MODELS[name](), max_iterations=30)
    search.events.reach(Event.DUAL)
    run_stages(search, stage, plan.Repair)
    assert (
        search.facts.bound <= truth + 1e-6 and truth - 1e-6 <= search.facts.objective < 1.6 * truth
    )


def test_the_bound_of_a_dive_is_that_of_the_lp():
    m = MODELS["jobs"]()
    search = search_for(m, max_iterations=3)
    search.events.reach(Event.DUAL)
    run_stages(search, plan.LpDiving)
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    assert search.facts.by_highs.bound == np.ceil(highs_value(m))


def test_repair_alone_drives_a_point_to_a_solution():
    search = search_for(MODELS["jobs"](), max_iterations=100)
    search.hints.suggest_near(np.zeros(search.problem.uncopied.size), 20)
    run_stages(search, plan.Repair)
    assert search.facts.found_by == "repair"


def test_a_model_without_blocks_gets_them_too():
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(30), domain=pyo.Binary), pyo.ConstraintList()
    for weights in random.integers(1, 99, (130, 30)).tolist():
        m.rows.add(sum(w * x for w, x in zip(weights, m.x.values(), strict=True)) <= 700)
    m.cost = pyo.Objective(expr=sum((k % 7 - 40) * x for k, x in m.x.items()))
    report = solve(m, threads=1, max_iterations=12).alm
    assert "local search" in report.seconds and "descent" not in report.seconds
