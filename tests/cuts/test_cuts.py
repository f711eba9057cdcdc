"""Each kind of cut against all points of small models."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse
from support import binary_points, block_optimum

from pyomo_alm.cuts import Separator, with_implied_bounds
from pyomo_alm.cuts.cliques import Conflicts
from pyomo_alm.cuts.covers import cover_cut
from pyomo_alm.cuts.inequality import Inequality
from pyomo_alm.cuts.rounding import Rounding
from pyomo_alm.model.linear import LinearModel
from pyomo_alm.system.clock import Budget


def model_of(matrix, side, upper, integer, lower=0.0):
    size, sides = len(upper), np.array(side, dtype=float)
    return LinearModel(
        cost=np.zeros(size),
        lower=np.zeros(size) + lower,
        upper=np.array(upper, dtype=float),
        integer=np.array(integer, dtype=bool),
        matrix=sparse.csr_array(np.array(matrix, dtype=float)),
        row_lower=np.full(len(sides), -np.inf),
        row_upper=sides,
    )


def first_row(model):
    row = model.matrix[[0]]
    return Inequality(row.indices, row.data, model.row_upper[0])


def as_dict(cut):
    return dict(zip(cut.variables.tolist(), cut.weights.tolist(), strict=True)), cut.side


def test_a_cover_is_made_minimal_and_extended():
    model = model_of([[5, 5, 1, 6, 2]], [9], [1] * 5, [1] * 5)
    cut = cover_cut(model, first_row(model), np.array([0.8, 0.8, 1, 0, 0]))
    assert as_dict(cut) == ({0: 1, 1: 1, 3: 1}, 1)


def test_a_triangle_of_conflicts_is_lifted():
    pairs = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3), (0, 4)]
    model = model_of([np.isin(range(5), pair) for pair in pairs], [1] * 7, [1] * 5, [1] * 5)
    (cut,) = Conflicts(model).cuts(np.array([0.5, 0.5, 0.5, 0, 0]))
    assert as_dict(cut) == (dict.fromkeys(range(4), 1), 1)


def test_rounding_goes_through_variable_upper_bounds():
    """Two lots of at most 10 must bring 12, so a second setup is needed."""
    rows = [[-1, -1, 0, 0], [1, 0, -10, 0], [0, 1, 0, -10]]
    model = model_of(rows, [-12, 0, 0], [99, 99, 1, 1], [0, 0, 1, 1])
    cut = Rounding(model).cut(first_row(model), np.array([6, 6, 0.6, 0.6]))
    assert as_dict(cut)[0] == pytest.approx({0: 0, 1: 0, 2: -1, 3: -1})
    assert cut.side == pytest.approx(-2)


def mixed_model(seed):
    """Binaries, general integers, and amounts of which some have a switch."""
    random = np.random.default_rng(seed)
    matrix = random.integers(-4, 10, (5, 10)) * (random.random((5, 10)) < 0.6) / 2
    gates = np.zeros((2, 10))
    gates[[0, 1], [7, 8]], gates[[0, 1], [0, 5]] = 1, -random.integers(2, 6, 2)
    side = np.append(random.integers(2, 14, 5) / 2, [0, 0])
    upper, lower = [1] * 5 + [3, 2, 6, 9, 2], np.array([0] * 6 + [-1, 0, 0, -2])
    return model_of(np.vstack([matrix, gates]), side, upper, [1] * 7 + [0] * 3, lower)


def test_no_cut_takes_a_point_away():
    count = 0
    for seed in range(40):
        model, costs = mixed_model(seed), np.random.default_rng(seed).normal(-1, size=10)
        bounds = np.column_stack([model.lower, model.upper])
        x = optimize.linprog(costs, model.matrix, model.row_upper, bounds=bounds).x
        cuts = None if x is None else Separator(model, np.arange(5)).cuts(x, Budget())
        for row, side in zip(cuts[0].toarray(), cuts[1], strict=True) if cuts else ():
            assert row @ x > side >= -block_optimum(model, -row) - 1e-6
            count += 1
    assert count > 40


@pytest.mark.parametrize("side", [-1, 0, 2])
def test_implied_bounds_keep_all_points_and_tighten_the_lp(side):
    model = model_of([[3, 4, 5, -1, -40]], [side], [1, 1, 1, 20, 1], [1] * 5)
    strong = with_implied_bounds(model, np.arange(5) == 4)
    for point in binary_points(5):
        for slack in range(13):
            point[3] = slack
            assert strong.admits(point) == model.admits(point)
    costs = np.array([-9, 0, 0, 99, 8])
    relaxed = [block_optimum(replace(one, integer=0 * costs), costs) for one in (model, strong)]
    assert relaxed[0] < relaxed[1] <= block_optimum(model, costs) + 1e-6
