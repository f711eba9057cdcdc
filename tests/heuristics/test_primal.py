"""The heuristics for any model, each alone."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from support import (
    assignment,
    binary_points,
    example_module,
    highs_value,
    random_binary_model,
    run_stages,
    search_for,
    solve,
)

import pyomo_alm as alm
from pyomo_alm.engine.events import Event
from pyomo_alm.heuristics.primal import propagation, starts, walk
from pyomo_alm.heuristics.primal.block_moves import move_blocks
from pyomo_alm.heuristics.primal.matrix import matrix_of
from pyomo_alm.heuristics.primal.walker import new_walk
from pyomo_alm.model.linear import LinearModel
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Budget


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


def test_a_long_row_is_still_propagated_once_it_is_full():
    ones = np.ones(400)
    model = LinearModel(
        ones, 0 * ones, ones, ones > 0, sparse.csr_array([ones]), ones[:1], ones[:1] * 30
    )
    domain = propagation.new_domain(arrays := matrix_of(model))
    assert propagation.rounded(arrays, domain, ones, 0.5, Budget()).sum() == 30


@pytest.mark.parametrize("guide", [starts.choices, starts.scarce_choices, starts.all_on])
def test_a_start_makes_every_choice(guide):
    """From zero, the last machine would be left with all jobs."""
    problem = search_for(assignment(4, 8, seed=1)).problem
    model = problem.uncopied
    x = starts.fixed_and_propagated(problem, Budget(), guide(model), 0)
    assert x.sum() == 8 and not model.excesses(x)[model.row_lower == 1].any()


def test_kernels_mend_their_blocks_in_a_walk_and_keep_its_books():
    m = example_module("", "lot_sizing").build(4, 10)
    alm.mark_blocks(m.item)
    problem = search_for(m).problem
    model, arrays = problem.uncopied, matrix_of(problem.uncopied)
    state = new_walk(model, arrays, np.zeros(model.size), 0)
    walk.advance(arrays, state, 0)
    assert move_blocks(problem, Budget(), state, 8) >= 4
    assert state.rows[:, walk.ACTIVITY] == pytest.approx(model.matrix @ state.x)
    assert {*model.broken_rows(state.x)} <= {*problem.whole.link_rows}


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


def test_a_model_without_blocks_gets_them_too():
    random, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(30), domain=pyo.Binary), pyo.ConstraintList()
    for weights in random.integers(1, 99, (130, 30)).tolist():
        m.rows.add(sum(w * x for w, x in zip(weights, m.x.values(), strict=True)) <= 700)
    m.cost = pyo.Objective(expr=sum((k % 7 - 40) * x for k, x in m.x.items()))
    report = solve(m, threads=1, max_iterations=12).alm
    assert "local search" in report.seconds and "descent" not in report.seconds
