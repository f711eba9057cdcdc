"""The neighbourhood search and relax and fix, part by part."""

import itertools
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from support import (
    assignment,
    example_module,
    highs_value,
    random_binary_model,
    run_stages,
    search_for,
)

from pyomo_alm.engine.events import Event
from pyomo_alm.engine.near import NearPoint, NearPool
from pyomo_alm.heuristics.lns import relax_and_fix
from pyomo_alm.heuristics.lns.arms import improving_arms
from pyomo_alm.heuristics.lns.ball import ball_ranks
from pyomo_alm.heuristics.lns.bandit import Arm, Bandit, Trial
from pyomo_alm.heuristics.lns.sub_mip import SubMip
from pyomo_alm.heuristics.lns.timeline import timeline
from pyomo_alm.heuristics.lns.warm_search import search_warmly
from pyomo_alm.heuristics.primal.matrix import matrix_of
from pyomo_alm.heuristics.primal.starts import with_best_continuous
from pyomo_alm.highs.solver import Solver
from pyomo_alm.model.linear import LinearModel
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Budget

FREE = np.arange(11) < 7


def neighbours(x):
    return [np.array([*head, *x[7:]]) for head in itertools.product([0.0, 1.0], repeat=7)]


def solved(sub_mip, x, warm=True):
    values = sub_mip.solve(Budget(), {}, warm).x
    return None if values is None else sub_mip.put_into(x, values)


def dearest_point(model):
    return model.snap(Solver(replace(model, cost=-model.cost), {}).run(Budget()).x)


@pytest.mark.parametrize("seed", range(6))
def test_a_sub_mip_finds_the_best_of_its_neighbourhood(seed):
    x = dearest_point(model := random_binary_model(seed))
    least = min(model.value(point) for point in neighbours(x) if model.admits(point))
    found = solved(SubMip.around(model, x, FREE), x)
    assert model.admits(found) and model.value(found) == least


@pytest.mark.parametrize("seed", range(6))
def test_proximity_finds_the_nearest_point_that_gains_enough(seed):
    x = dearest_point(model := random_binary_model(seed))
    better = [p for p in neighbours(x) if model.admits(p) and model.value(p) <= model.value(x) - 2]
    found = solved(SubMip.around(model, x, FREE).proximal(2), x, warm=False)
    if not better:
        assert found is None
        return
    assert model.value(found) <= model.value(x) - 2
    assert abs(found - x).sum() == min(abs(point - x).sum() for point in better)


@pytest.mark.parametrize("seed", range(5))
def test_elastic_rows_are_missed_by_the_least_that_keeps_the_others(seed):
    model, x, prices = random_binary_model(seed), np.ones(11), np.arange(1.0, 7)
    soft = model.excesses(x) != 0
    missed = [abs(model.excesses(point)) for point in neighbours(x)]
    least = min(amounts @ prices for amounts in missed if not amounts[~soft].any())
    found = solved(SubMip.around(model, x, FREE).elastic(np.where(soft, prices, np.inf), 0), x)
    assert abs(model.excesses(found)) @ prices == least


def test_a_ball_follows_a_chain_of_tight_rows():
    size, ones = 300, np.ones(299)
    matrix = sparse.diags_array([ones, ones], offsets=[0, 1], shape=(size - 1, size), format="csr")
    x, zeros = 1.0 * (np.arange(size) % 2), np.zeros(size)
    model = LinearModel(zeros, zeros, zeros + 1, zeros == 0, matrix, ones, ones)
    ranks = ball_ranks(matrix_of(model), x, np.array([150]), 0, sparing=False)
    nearest = np.flatnonzero(ranks < 20)
    assert sorted(ranks) == [*range(size)] and 150 in nearest and np.ptp(nearest) == 19


def test_the_bandit_favours_the_arm_that_gains_and_sizes_each_by_what_is_solved():
    bandit, pulls = Bandit([Arm("slow"), Arm("idle"), Arm("good")], 500), [0, 0, 0]
    for _ in range(100):
        pulls[arm := bandit.pick(range(3))] += 1
        bandit.learn(Trial(arm, "optimal" if arm else "stopped", 1.0 * (arm == 2), 1.0, 0.9))
    slow, idle, good = (arm.size for arm in bandit.arms)
    assert pulls[2] > 70 and min(pulls) > 2 and slow < good < idle <= 500


def test_the_pool_keeps_the_points_that_are_nearer_or_cheaper():
    pool, points = (
        NearPool(),
        [NearPoint(np.zeros(1), *p) for p in [(9, 3), (5, 4), (6, 5), (8, 1)]],
    )
    assert [pool.add(point) for point in points] == [True, True, False, True]
    assert pool.nearest() is points[3] and pool.nearest(cheaper_than=8) is points[1]
    assert pool.nearest(besides=points[1::2]) is None


def lots():
    return example_module("", "lot_sizing").build(5, 6)


@cache
def optimum_of_lots():
    return highs_value(lots())


def with_poor_solutions(search):
    model, random = search.problem.uncopied, np.random.default_rng(0)
    for _ in range(3):
        costs = random.random(model.size) - model.integer
        point = Solver(replace(model, cost=costs), {"mip_rel_gap": 0.2}).run(Budget()).x
        search.facts.offer_point(point, "test")
    assert search.facts.found_by == "test"


ARMS = "RENS", "RINS", "blocks", "window", "ball", "crossover", "core", "mutation", "proximity"


@pytest.mark.parametrize("name", [*ARMS, "sparing ball", "warm ball", "warm RINS"])
def test_each_neighbourhood_alone_improves_a_solution(name, monkeypatch):
    monkeypatch.setattr("pyomo_alm.heuristics.lns.arms._LEAST_CONTINUOUS", 1)

    class Alone(plan.Neighbourhoods):
        def arms(self):
            return [arm for arm in improving_arms(self.problem) if arm.name == name]

    search = search_for(lots(), max_iterations=2)
    with_poor_solutions(search)
    relaxation = Solver(search.problem.uncopied.relaxed(), {})
    search.hints.suggest_fractional(relaxation.run(Budget()).x)
    search.hints.reduced_costs, first = relaxation.duals()[1], search.facts.objective
    run_stages(search, Alone)
    assert optimum_of_lots() - 1e-6 <= search.facts.objective < first - 1


@pytest.mark.parametrize("seed", range(4))
def test_a_warm_search_that_ends_has_the_best_of_its_neighbourhood(seed):
    search, random = search_for(lots()), np.random.default_rng(seed)
    with_poor_solutions(search)
    model, x = search.problem.uncopied, search.facts.x
    for _ in range(2):  # the second finds the LP as the first has left it
        free = np.isin(range(model.size), random.choice(np.flatnonzero(model.integer), 4))
        found, ending = search_warmly(search.problem, x, free, random, Budget())
        best = solved(SubMip.around(model, x, free | ~model.integer), x)
        assert ending == "optimal" and (found is None or model.admits(found))
        assert model.value(x if found is None else found) == pytest.approx(
            model.value(best), rel=1e-5
        )


def test_integers_that_allow_no_solution_get_the_amounts_that_miss_least():
    """With the generator off, the store lacks each hour's demand, and nothing else is amiss."""
    problem = search_for(storage(6), kernels=False).problem
    model = problem.uncopied
    x = with_best_continuous(problem, Budget(), np.where(model.integer, 0, model.upper))
    assert not x[model.integer].any() and len(model.broken_rows(x)) == 6


def test_one_sub_mip_mends_a_whole_block():
    class Alone(plan.Repair):
        def arms(self):
            return super().arms()[:1]

    search = search_for(m := lots(), max_iterations=len(m.item))
    model = search.problem.uncopied
    search.hints.suggest_near(NearPoint.of(model, np.zeros(model.size)))
    run_stages(search, Alone)
    x = search.hints.near.nearest().x if search.facts.x is None else search.facts.x
    assert {*model.broken_rows(x)} <= {*search.problem.whole.link_rows}


def test_repair_alone_drives_a_point_to_a_solution():
    search = search_for(assignment(4, 20, seed=1), max_iterations=100)
    model = search.problem.uncopied
    search.hints.suggest_near(NearPoint.of(model, np.zeros(model.size)))
    run_stages(search, plan.Repair)
    assert search.facts.found_by == "repair"


def test_repair_takes_up_the_points_of_descent():
    search = search_for(assignment(4, 20, seed=1), max_iterations=1, rho=1e-6, rho_growth=1.0001)
    run_stages(search, plan.DescentStage)
    assert search.facts.columns is None and search.hints.near.nearest().distance > 0


def storage(hours, order=None):
    """A store, and a generator with a least output. With `order`, no index tells the time."""
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    key = list(range(hours)) if order is None else order
    m.on, m.made = pyo.Var(range(hours), domain=pyo.Binary), pyo.Var(range(hours), bounds=(0, 9))
    m.level, m.rows = pyo.Var(range(hours), bounds=(0, 12)), pyo.ConstraintList()
    for hour, demand in enumerate(random.integers(1, 6, hours).tolist()):
        at, before = key[hour], 0.98 * m.level[key[hour - 1]] if hour else 0
        m.rows.add(m.level[at] == before + m.made[at] - demand)
        m.rows.add(m.made[at] <= 9 * m.on[at])
        m.rows.add(m.made[at] >= 5 * m.on[at])
    prices = random.uniform(1, 3, hours).tolist()
    m.cost = pyo.Objective(
        expr=sum(price * m.made[at] + 4 * m.on[at] for price, at in zip(prices, key, strict=True))
    )
    return m


def test_the_timeline_is_found_where_no_index_tells_it():
    order = np.random.default_rng(1).permutation(120).tolist()
    problem = search_for(storage(120, order), kernels=False).problem
    steps = timeline(problem)[problem.uncopied.integer]
    assert len({*steps}) >= 118 and abs(np.corrcoef(steps, np.argsort(order))[0, 1]) > 0.99
    assert timeline(search_for(assignment(4, 20, seed=1)).problem) is None


@pytest.mark.parametrize("guided", [False, True])
def test_relax_and_fix_alone_comes_close_with_windows_of_one_size(guided, monkeypatch):
    monkeypatch.setattr(relax_and_fix, "_WINDOW", 36)
    sizes, solve = [], SubMip.solve
    monkeypatch.setattr(
        SubMip, "solve", lambda self, *a, **k: sizes.append(self.model.size) or solve(self, *a, **k)
    )
    search = search_for(storage(120), max_iterations=50, kernels=False)
    if guided:
        relaxed = Solver(search.problem.model.relaxed(), {}).run(Budget()).x
        search.hints.suggest_fractional(relaxed)
    run_stages(search, plan.RelaxAndFix)
    truth = highs_value(storage(120))
    assert truth * (1 - 1e-4) <= search.facts.objective <= 1.02 * truth
    assert search.facts.found_by == "relax and fix" and max(sizes) <= 3 * 36 + 6


def test_a_task_works_on_a_problem_that_has_travelled():
    search = search_for(lots(), max_iterations=40)
    with_poor_solutions(search)
    search.events.reach(Event.DUAL)
    steps = plan.Neighbourhoods(search).steps()
    (task,) = next(request for request in itertools.islice(steps, 9) if isinstance(request, list))
    problem, (errand,) = pickle.loads(pickle.dumps((search.problem, task.arguments)))
    for _ in range(14):
        errand.trials.clear()
        errand = task.function(problem, search.clock, errand)
    assert problem.uncopied.value(errand.x) < search.facts.objective
    assert all(arm.begun for arm in errand.bandit.arms if arm.name.startswith("slices"))
