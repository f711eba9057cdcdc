"""The compiled solver alone, against SciPy's MILP solver and against enumeration."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from support import block_optimum

from pyomo_alm.mip import SmallMip, Windows, solver
from pyomo_alm.model.linear import LinearModel
from pyomo_alm.system.clock import Budget


def model_of(rows, row_lower, row_upper, lower, upper, integer):
    floats = (np.array(values, dtype=float) for values in (lower, upper, row_lower, row_upper))
    lower, upper, row_lower, row_upper = floats
    matrix = sparse.csr_array(np.array(rows, dtype=float))
    integer = np.array(integer, dtype=bool)
    return LinearModel(np.zeros(len(lower)), lower, upper, integer, matrix, row_lower, row_upper)


def mixed(draw, size=14, count=9, whole=0.6):
    """Rows of every sense around a point, over variables with and without bounds."""
    integer = draw.random(size) < whole
    lower = draw.integers(-2, 1, size) * 1.0
    upper = lower + draw.integers(1, 5, size)
    x = np.where(integer, np.rint(draw.uniform(lower, upper)), draw.uniform(lower, upper))
    rows = draw.integers(-40, 41, (count, size)) / 10 * (draw.random((count, size)) < 0.4)
    below, above = draw.choice([0, 1.5, np.inf], (2, count), p=[0.3, 0.3, 0.4])
    # Some bounds are written as rows.
    hidden = np.flatnonzero(~integer & (draw.random(size) < 0.4))
    sides = np.append(rows @ x - below, lower[hidden]), np.append(rows @ x + above, upper[hidden])
    lower[hidden], upper[hidden] = -np.inf, np.inf
    return model_of(np.vstack([rows, np.eye(size)[hidden]]), *sides, lower, upper, integer)


def lots(draw, products, periods):
    """Lot sizing under a joint capacity, whose LP is weak. Also its costs."""
    count, demand = products * periods, draw.integers(20, 100, (products, periods))
    one, none = np.eye(count), np.zeros((count, count))
    carry = np.kron(np.eye(products), np.eye(periods, k=-1)) - one
    joint = np.tile(np.eye(periods), products)
    rows = np.block([[one, carry, none], [one, none, -400 * one], [joint, 0 * joint, 0 * joint]])
    row_lower = np.append(demand, np.full(count + periods, -np.inf))
    row_upper = np.concatenate([demand.ravel(), np.zeros(count), np.full(periods, 110 * products)])
    integer = np.arange(3 * count) >= 2 * count
    upper = np.where(integer, 1, np.inf)
    model = model_of(rows, row_lower, row_upper, np.zeros(3 * count), upper, integer)
    return model, np.repeat([1.0, 1.0, 250.0], count) * draw.uniform(0.7, 1.3, 3 * count)


def is_optimal(answer, model, costs):
    truth = block_optimum(model, costs)
    if truth == math.inf:
        return answer.x is None and answer.bound == math.inf
    close = pytest.approx(truth, rel=1e-5, abs=1e-3)
    return model.admits(answer.x) and answer.bound <= costs @ answer.x == close == answer.bound


@pytest.mark.parametrize("whole", [0, 0.6, 1])
def test_one_solver_follows_changes_of_costs_and_bounds(whole):
    for seed in range(8):
        draw = np.random.default_rng(seed)
        model = mixed(draw, whole=whole)
        mip = SmallMip(model)
        for turn in range(4):
            costs, fixed = draw.normal(size=model.size), draw.random(model.size) < 0.15 * (turn % 2)
            part = replace(model, lower=np.where(fixed, 0, model.lower))
            part = replace(part, upper=np.where(fixed, 0, model.upper).clip(None, model.upper))
            mip.set_bounds(part.lower, part.upper)
            assert is_optimal(mip.solve(costs, None, Budget()), part, costs), (seed, turn)


def test_a_model_may_have_no_rows_and_no_costs():
    mip = SmallMip(model_of(np.zeros((0, 2)), [], [], [0, -1.5], [3.5, 2], [1, 0]))
    assert mip.solve(np.array([-1.0, 2.0]), None, Budget()).x.tolist() == [3, -1.5]
    assert mip.solve(np.zeros(2), None, Budget()).bound == 0


def test_sides_may_be_given_later():
    model = model_of([[3, 5]], [-np.inf], [np.inf], [0, 0], [9, 9], [1, 1])
    mip = SmallMip(model)
    for side, cost in [(8, 2), (9, 3), (7, math.inf), (10, 2)]:
        mip.set_sides(0, np.array([side - 0.5]), np.array([side + 0.5]))
        assert mip.solve(np.ones(2), None, Budget()).bound == pytest.approx(cost)


def test_a_search_in_short_turns_has_valid_bounds_and_ends_at_the_optimum():
    model, costs = lots(np.random.default_rng(0), 2, 6)
    mip, truth = SmallMip(model), block_optimum(model, costs)
    answers = [mip.solve(costs, None, Budget(), steps=5000)]
    while answers[-1].ending == "stopped":
        before = mip.steps
        answers.append(mip.resume(Budget(), steps=5000))
        assert mip.steps - before < 50_000
    assert len(answers) > 10 and all(answer.bound <= truth + 1e-6 for answer in answers)
    assert is_optimal(answers[-1], model, costs)


def test_cuts_are_kept_and_shorten_later_solves(monkeypatch):
    draw, steps = np.random.default_rng(1), []
    model, costs = lots(draw, 2, 12)
    later = costs * draw.uniform(0.95, 1.05, len(costs))
    for rounds in (5, 0):
        monkeypatch.setattr(solver, "_CUT_ROUNDS", rounds)
        mip = SmallMip(model)
        mip.solve(costs, None, Budget())
        before = mip.steps
        assert is_optimal(mip.solve(later, None, Budget()), model, later)
        steps.append(mip.steps - before)
    assert 2 * steps[0] < steps[1]


def test_no_cut_removes_a_point(monkeypatch):
    monkeypatch.setattr(solver, "_LEAVES_BEFORE_CUTS", 0)
    monkeypatch.setattr(solver, "_MOST_CUTS", 6)
    cuts = 0
    for seed in range(25):
        draw = np.random.default_rng(seed)
        model = mixed(draw, size=6, count=3, whole=1)
        ranges = map(np.arange, model.lower, model.upper + 1)
        points = np.array(list(itertools.product(*ranges)))
        activity = points @ model.matrix.T
        inside = (activity >= model.row_lower - 1e-9) & (activity <= model.row_upper + 1e-9)
        points, mip = points[inside.all(axis=1)], SmallMip(model)
        for costs in draw.normal(size=(4, 6)):
            bound = mip.solve(costs, None, Budget()).bound
            assert (points @ costs).min() - 1e-3 < bound <= (points @ costs).min()
            assert all(map(mip._model.admits, points))
        cuts += mip._model.row_count - model.row_count
    assert cuts > 25


def test_the_bound_covers_a_point_that_only_the_tolerance_admits():
    model = model_of([[1, 1, 0.5]], [-np.inf], [2.4999995], [0, 0, 0], [1, 1, 1], [1, 1, 1])
    assert model.admits(np.ones(3))
    assert SmallMip(model).solve(-np.ones(3), None, Budget()).bound <= -3


def test_an_unbounded_model_has_no_bound_and_an_infeasible_one_no_point():
    ray = model_of([[1, -1]], [-np.inf], [1], [0, 0], [np.inf, np.inf], [1, 0])
    answer = SmallMip(ray).solve(np.array([-1.0, 0.5]), None, Budget())
    assert (answer.bound, answer.ending) == (-math.inf, "failed")
    rows = [[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 1]]
    odd = model_of(rows, [1, 1, 1, -np.inf], [9, 9, 9, 1.4], [0] * 3, [np.inf] * 3, [0] * 3)
    assert SmallMip(odd).solve(np.ones(3), None, Budget()) == (None, math.inf, "finished")


def test_quick_solves_never_lose_ground_and_come_near_the_optimum():
    model, costs = lots(np.random.default_rng(2), 3, 8)
    mip, x, values = SmallMip(model), None, []
    for _ in range(20):
        x, bound, _ = mip.improve(costs, x, 6, Budget())
        assert model.admits(x) and bound == -math.inf
        values.append(costs @ x)
    assert np.diff(values).max() < 1e-6 and values[-1] < 1.05 * block_optimum(model, costs)


def test_windows_improve_a_large_model():
    model, costs = lots(np.random.default_rng(3), 2, 150)
    every_period = SmallMip(model.relaxed()).solve(costs * ~model.integer, None, Budget()).x
    start = np.where(model.integer, 1.0, every_period)
    assert Windows.suits(model) and model.admits(start)
    windows = Windows(model)
    x = windows.improve(costs, start, 6, Budget()).x
    assert model.admits(x) and costs @ x < 0.9 * costs @ start
    assert windows.improve(costs, None, 6, Budget()).ending == "failed"


def test_it_declines_numbers_that_are_too_far_apart():
    assert not SmallMip.suits(model_of([[1, -1e9]], [-np.inf], [0], [0, 0], [np.inf, 1], [0, 1]))
    assert not SmallMip.suits(model_of([[1, 1]], [1e9], [np.inf], [0, 0], [np.inf] * 2, [0, 0]))
