"""The paper's theory, by brute force on tiny problems."""

import itertools

import numpy as np
import pytest
from support import binary_points

import pyomo_alm as alm
from pyomo_alm.alm.descent import Descent
from pyomo_alm.alm.paper import subgradient_step
from pyomo_alm.alm.penalty import Penalty, linearise
from pyomo_alm.alm.rules import Rules
from pyomo_alm.oracles.batch import Batch
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.arrays import stacked
from pyomo_alm.structure.choose import find_structure
from pyomo_alm.system.clock import Budget

SIZE, BLOCKS = 4, 3
seeds = pytest.mark.parametrize("seed", range(12))
engines = pytest.mark.parametrize("engine", ["compiled", "python", "mixed", "highs"])


class Tiny:
    """Knapsack blocks whose variable i is in linking row i, with a weight of 1 or less."""

    def __init__(self, seed, kernels=True, paper=False):
        random = self.random = np.random.default_rng(seed)
        self.costs = random.integers(-9, 4, (BLOCKS, SIZE)).astype(float)
        self.weights = random.choice([1.0] if paper else [1.0, 0.5, -1.0], (BLOCKS, SIZE))
        self.weights[0] = 1  # so that the rows need no scaling
        self.upper = np.ones(SIZE) if paper else random.choice([1, 1.5, 2], SIZE)
        self.lower = np.where(random.random(SIZE) < (0 if paper else 0.5), 1, -np.inf)
        sizes = random.integers(2, 6, (BLOCKS, SIZE))
        self.points = [[x for x in binary_points(SIZE) if own @ x <= 7] for own in sizes]
        blocks = [
            alm.ArrayBlock(cost, np.diag(weight), rows=[own], row_upper=7)
            for cost, weight, own in zip(self.costs, self.weights, sizes, strict=True)
        ]
        described = alm.Problem(blocks, lower=self.lower, upper=self.upper)
        self.problem = find_structure(
            *stacked(described), Options(kernels=kernels), Budget()
        ).problem
        self.multipliers = self.problem.project(random.uniform(-3, 3, SIZE))
        self.rho = random.uniform(0.5, 6)

    def excess(self, x):
        activity = (self.weights * x).sum(axis=0)
        return activity - np.clip(activity, self.lower, self.upper)

    def value(self, x, multipliers=None, rho=None):
        multipliers = self.multipliers if multipliers is None else multipliers
        sides = np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, 0))
        residual = (self.weights * x).sum(axis=0) - sides
        penalty = (self.rho if rho is None else rho) / 2 * (self.excess(x) ** 2).sum()
        return (self.costs * x).sum() + multipliers @ residual + penalty

    def everything(self):
        return np.array(list(itertools.product(*self.points)))

    def descent(self, engine, rules):
        first = self.problem.kinds[0]
        batch = self.problem.batch if engine == "compiled" else None
        if engine == "mixed":
            batch = Batch({0: (first, first.oracle)}, SIZE)
        descent = Descent(self.problem, self.multipliers, self.rho, rules, 0, batch)
        start = [own[self.random.integers(len(own))] for own in self.points]
        descent.load(self.problem.split(np.ravel(start)))
        return descent

    def point(self, descent):
        return self.problem.join(descent.columns()).reshape(BLOCKS, SIZE)


def replaced(x, block, own):
    return np.array([own if k == block else row for k, row in enumerate(x)])


@seeds
def test_the_classical_update_is_exactly_linear(seed):
    tiny = Tiny(seed)
    descent = tiny.descent("python", Rules())
    x, kind, costs = tiny.point(descent), tiny.problem.kinds[1], np.empty(SIZE)
    tables = kind.model.cost, kind.start, kind.row, kind.weight
    linearise(descent.penalty.rows, tiny.rho, *tables, kind.model.integer, x[1], costs)
    for own in binary_points(SIZE):
        change = tiny.value(replaced(x, 1, own)) - tiny.value(x)
        assert costs @ (own - x[1]) == pytest.approx(change)


@seeds
def test_unit_prices_are_the_papers(seed):
    tiny = Tiny(seed, paper=True)
    descent = tiny.descent("python", Rules())
    others = tiny.point(descent)[1:].sum(axis=0)
    descent.penalty.shift(descent.columns()[0], -1.0)
    expected = tiny.multipliers + tiny.rho * np.maximum(others - 0.5, 0)
    assert descent.penalty.unit_prices == pytest.approx(expected)


@seeds
@engines
def test_descent_never_rises_and_ends_blockwise_optimal(engine, seed):
    tiny = Tiny(seed, kernels=engine != "highs")
    descent = tiny.descent(engine, Rules())
    values = [tiny.value(tiny.point(descent))]
    while descent.sweep(Budget()):
        values.append(tiny.value(tiny.point(descent)))
        assert values[-1] < values[-2]
    x = tiny.point(descent)
    assert descent.penalty.total == pytest.approx((tiny.weights * x).sum(axis=0))
    for block, points in enumerate(tiny.points):
        assert min(tiny.value(replaced(x, block, own)) for own in points) >= values[-1] - 1e-9


@seeds
@engines
def test_the_proximal_step_decreases_sufficiently(engine, seed):
    tiny = Tiny(seed, kernels=engine != "highs")
    tiny.rho = 0.3
    kappa = tiny.rho * np.linalg.norm(np.hstack([np.diag(w) for w in tiny.weights]), 2) ** 2
    tau = 0.9 / kappa
    descent = tiny.descent(engine, Rules(proximal=True, tau=tau))
    before, moves = tiny.point(descent), 0
    while descent.sweep(Budget()):
        after, moves = tiny.point(descent), moves + 1
        promised = (1 / (2 * tau) - kappa / 2) * ((after - before) ** 2).sum()
        assert tiny.value(before) - tiny.value(after) >= promised - 1e-9 > 0
        before = after
    assert moves
    # It ends tau-stationary: no block gains from the linearised function with its proximal term.
    gradient = tiny.costs + tiny.weights * (tiny.multipliers + tiny.rho * tiny.excess(before))
    for own, slope, points in zip(before, gradient, tiny.points, strict=True):
        assert min(slope @ (p - own) + ((p - own) ** 2).sum() / (2 * tau) for p in points) >= -1e-9


@seeds
def test_strong_duality_at_a_finite_rho(seed):
    tiny = Tiny(seed, paper=True)
    everything, zero = tiny.everything(), np.zeros(SIZE)
    optimum = min((tiny.costs * x).sum() for x in everything if not tiny.excess(x).any())
    relaxed = min((tiny.costs * x).sum() for x in everything)
    assert min(tiny.value(x) for x in everything) <= optimum + 1e-9
    assert min(tiny.value(x, zero, 2 * (0 - relaxed)) for x in everything) == optimum
    bound = tiny.problem.lagrangian(
        tiny.multipliers, tiny.problem.batch.price_all(tiny.multipliers, Budget())[1]
    )
    assert bound == pytest.approx(min(tiny.value(x, rho=0) for x in everything))


def test_the_subgradient_step_by_hand():
    penalty = Penalty(Tiny(0, paper=True).problem, np.array([0, 1, 1, 0.0]), 2.0)
    penalty.total[:] = 3, 0, 1, 0
    # The projected subgradient is (2, -1, 0, 0) for the multipliers and 2 for rho: its norm is 3.
    assert subgradient_step(penalty, 6.0)
    assert (penalty.multipliers.tolist(), penalty.rho) == ([4, 0, 1, 0], 6)
