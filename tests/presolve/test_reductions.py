"""Each reduction alone, and all together, on small random models that are solved in fractions."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from near_misses.exact import Linear, Paper
from scipy import sparse

from pyomo_alm.model.linear import LinearModel
from pyomo_alm.presolve import bounds, definitions, integers, polarity, rows
from pyomo_alm.presolve.reduction import Blocks, Contradiction, Reduction
from pyomo_alm.presolve.rounds import presolve
from pyomo_alm.system.clock import Budget

INF = math.inf
FAR = 4096  # stands for no bound on paper; no optimum comes near it
STEPS = [
    bounds.read_bounds,
    bounds.tighten_bounds,
    bounds.bound_free_variables,
    bounds.remove_fixed_variables,
    bounds.drop_redundant_rows,
    rows.scale_rows,
    rows.orient_rows,
    rows.join_parallel_rows,
    definitions.substitute_definitions,
    integers.find_implied_integers,
    integers.shift_to_binaries,
    polarity.complement_binaries,
]


class Draft:
    """Rows are drawn around a known point, so most models are feasible."""

    def __init__(self, seed):
        self.draw = random.Random(seed)
        self.columns, self.point, self.rows = [], [], []

    def variable(self, value, lower, upper, integer=False, cost=None):
        cost = self.draw.choice([0, 0, 1, 3, -2]) if cost is None else cost
        self.columns.append((cost, lower, upper, integer))
        self.point.append(value)
        return len(self.point) - 1

    def terms(self, count, weights=(1, 1, 1, 2, -1, -1, 3, 0.5)):
        chosen = self.draw.sample(range(len(self.point)), min(count, len(self.point)))
        return {at: self.draw.choice(weights) for at in chosen}

    def activity(self, terms):
        return sum(weight * self.point[at] for at, weight in terms.items())

    def row(self, terms, below, above, unit=1):
        activity = self.activity(terms)
        scaled = {at: unit * weight for at, weight in terms.items()}
        self.rows.append((scaled, *sorted([unit * (activity - below), unit * (activity + above)])))

    def model(self):
        cost, lower, upper, integer = np.array(self.columns, dtype=float).T
        matrix = np.zeros((len(self.rows), len(cost)))
        for at, (terms, _, _) in enumerate(self.rows):
            matrix[at, list(terms)] = list(terms.values())
        sides = np.array([row[1:] for row in self.rows], dtype=float).T
        return LinearModel(cost, lower, upper, integer > 0, sparse.csr_array(matrix), *sides)


def random_model(seed):
    draft = Draft(seed)
    draw = draft.draw
    if draw.random() < 0.2:  # all but one are chosen
        chosen = [draft.variable(1 * (at > 0), 0, 1, integer=True) for at in range(5)]
        draft.row(dict.fromkeys(chosen, 1), 0, draw.choice([0, INF]))
    while len(draft.point) < 4:
        lower, upper = draw.choice([(0, 1), (0, 1), (0, 1), (0, 3), (-1, 0), (2, 3), (1, 1)])
        draft.variable(draw.randint(lower, upper), lower, upper, integer=draw.random() < 0.75)
    for _ in range(draw.randint(2, 6)):
        shape = draw.choice(["plain", "plain", "bound", "parallel", *["defining"] * 4])
        room = draw.choice([(0, 0), (INF, 0), (INF, 1.5), (0, INF), (1, INF), (1, 2), (INF, 40)])
        unit = draw.choice([1, 1, 1, -1, 0.25, 60])
        if shape == "parallel" and draft.rows:
            draft.row(draw.choice(draft.rows)[0], *room, unit=draw.choice([-1, 1, 0.5]))
        elif shape == "defining":
            terms = draft.terms(draw.randint(1, 3))
            value = draft.activity(terms) + draw.choice([0, 0, 0, 1])
            lower = draw.choice([-INF, -INF, min(0, value), value - 1])
            upper = draw.choice([INF, INF, max(1, value), value + 2])
            whole = value == round(value) and upper - lower < 9 and draw.random() < 0.4
            equation = draw.random() < 0.75
            cost = None if equation else draw.choice([0, 2])
            terms[draft.variable(value, lower, upper, whole, cost)] = -1
            draft.row(terms, 0 if equation else INF, 0, unit)
        else:
            draft.row(draft.terms(1 if shape == "bound" else draw.randint(2, 4)), *room, unit=unit)
    return draft.model()


def fraction(value):
    return Fraction(value).limit_denominator(10**6)


def on_paper(model):
    paper = Paper()
    for lower, upper, integer in zip(model.lower, model.upper, model.integer, strict=True):
        lower, upper = fraction(max(lower, -FAR)), fraction(min(upper, FAR))
        paper.variable(lower, upper, integer and upper - lower <= 12)
    for at, row in enumerate(model.matrix.toarray()):
        activity = Linear({k: fraction(weight) for k, weight in enumerate(row) if weight})
        if model.row_upper[at] < INF:
            paper.add(activity <= fraction(model.row_upper[at]))
        if model.row_lower[at] > -INF:
            paper.add(activity >= fraction(model.row_lower[at]))
    return paper


def best_points(model):
    """The paper, the best point for each setting of the integers, and the least cost."""
    paper, costs = on_paper(model), [fraction(cost) for cost in model.cost]
    points = paper.points(costs)
    values = (sum(c * x for c, x in zip(costs, point, strict=True)) for point in points)
    least = min(values, default=None)
    if least is not None:
        least += fraction(model.offset)
    return paper, [np.array(point, dtype=float) for point in points], least


def judge(model, work):
    """Whether there was anything to judge."""
    paper, points, least = best_points(model)
    if any(abs(point).max() > FAR / 4 for point in points):
        return False
    postsolve = work.postsolve()
    small, small_points, small_least = best_points(postsolve.model)
    assert small_least == least
    for x in points:
        point = postsolve.reduced(x)
        assert not len(point) or small.violation(point) < 1e-9
        assert postsolve.model.value(point) <= model.value(x) + 1e-9
    for point in small_points:
        if postsolve.model.admits(point):  # an integer of many values is continuous on paper
            x = postsolve.restored(point)
            assert paper.violation(x) < 1e-9
            assert model.value(x) == pytest.approx(postsolve.model.value(point), abs=1e-9)
    return True


def check(reduce, seeds, wanted):
    judged = 0
    for seed in seeds:
        model = random_model(seed)
        work = reduce(model)
        if work and work.changes and judge(model, work):
            judged += 1
            if judged == wanted:
                return
    pytest.fail(f"only {judged} models were reduced")


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.__name__)
def test_a_reduction_alone_keeps_the_optimum_and_carries_points_both_ways(step):
    def reduce(model):
        work = Reduction(model, Blocks.none(model), lambda _: False)
        step(work)
        return work

    check(reduce, range(1000), wanted=12)


def test_so_do_all_together():
    def reduce(model):
        return presolve(model, Blocks.none(model), lambda _: False, Budget())

    check(reduce, range(1000, 2000), wanted=80)


def test_a_model_that_looks_infeasible_is_left_as_it_is():
    draft = Draft(0)
    x, y = (draft.variable(0.25, 0, 1, integer=True) for _ in range(2))
    draft.row({x: 2, y: 2}, 0, 0)
    model = draft.model()
    with pytest.raises(Contradiction):
        rows.scale_rows(Reduction(model, Blocks.none(model), lambda _: False))
    assert presolve(model, Blocks.none(model), lambda _: False, Budget()) is None


def test_a_side_is_rounded_with_the_checkers_tolerance():
    draft = Draft(0)
    chosen = [draft.variable(1, 0, 1, integer=True, cost=-1) for _ in range(3)]
    draft.row(dict.fromkeys(chosen, 0.1), INF, -0.1 - 5e-8)
    model = draft.model()
    assert model.admits(np.array([1.0, 1.0, 0.0]))
    reduced = presolve(model, Blocks.none(model), lambda _: False, Budget()).postsolve().model
    assert reduced.matrix.data.tolist() == [1, 1, 1] and reduced.row_upper.tolist() == [2]


def test_a_long_running_sum_becomes_one_row_in_few_rounds():
    count = 5000
    items, sums = np.arange(count), count + np.arange(count)
    places = np.concatenate([items, items, items[1:]]), np.concatenate([items, sums, sums[:-1]])
    weights = np.concatenate([1 + items % 7, -np.ones(count), np.ones(count - 1)])
    is_item, zeros = np.arange(2 * count) < count, np.zeros(count)
    model = LinearModel(
        cost=-1.0 * is_item,
        lower=np.zeros(2 * count),
        upper=np.where(is_item, 1.0, 900.0),
        integer=is_item,
        matrix=sparse.csr_array((weights, places)),
        row_lower=zeros,
        row_upper=zeros,
    )
    postsolve = presolve(model, Blocks.none(model), lambda _: False, Budget()).postsolve()
    assert postsolve.model.matrix.toarray().tolist() == [(1 + items % 7).tolist()]
    assert postsolve.model.row_upper.tolist() == [900] and len(postsolve.definitions) < 40
    assert postsolve.restored(1.0 * (items < 7))[-1] == 28
