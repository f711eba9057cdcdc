"""Several solutions, and the incumbent in a callback."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from support import ROOT, assignment, model_t, recent_pyomo, solve, violation

import pyomo_alm as alm
from pyomo_alm.cli import main
from pyomo_alm.engine.shortlist import Found, Shortlist
from pyomo_alm.plugin.versions import SolverFactory

REPEATABLE = {"threads": 1, "max_iterations": 60, "finish": "off"}


def with_a_total(sense=pyo.minimize):
    """Presolve takes the total out, so each solution has to be restored."""
    m = assignment(4, 16)
    m.total = pyo.Var()
    m.summed = pyo.Constraint(expr=m.total == m.cost.expr)
    m.cost.expr, m.cost.sense = int(sense) * m.total, sense
    return m


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("loads", [False, True])
def test_each_is_feasible_distinct_and_in_order(sense, loads):
    m = with_a_total(sense)
    results = solve(m, solutions=3, load_solutions=loads, **REPEATABLE)
    report, points = results.alm, set()
    found = [(report.objective, report.solution), *report.alternatives]
    assert len(found) == 3 and sorted(found, key=lambda pair: int(sense) * pair[0]) == found
    if loads:
        assert m.cost() == report.objective
    else:
        m.solutions.load_from(results, select=2)
        assert m.cost() == found[2][0]
    for at, (objective, values) in enumerate(found):
        m.solutions.select(at)
        assert violation(m) < 1e-6 and m.cost() == objective == int(sense) * values[m.total]
        points.add(tuple(x.value for x in m.x.values()))
    assert len(points) == 3 and pickle.loads(pickle.dumps(results)).alm == report


def test_keeping_them_does_not_change_the_search():
    one, many = (solve(with_a_total(), solutions=k, **REPEATABLE).alm for k in (1, 9))
    assert [p.objective for p in one.history] == [p.objective for p in many.history]
    assert one.alternatives == () and many.alternatives


@recent_pyomo
def test_the_newer_interface():
    m, solver = with_a_total(), SolverFactory("alm")
    results = solver.solve(m, solutions=2, raise_exception_on_nonoptimal_result=False, **REPEATABLE)
    loader = results.solution_loader
    assert loader.get_solution_ids() == [None, 1] and loader.get_number_of_solutions() == 2
    loader.solution(1).load_solution()
    assert m.cost() == results.alm.alternatives[0][0]
    assert loader.get_vars()[m.total] == results.alm.objective


def test_a_start_that_is_beaten_is_the_second_best():
    m = model_t()
    for k, j in itertools.product([1, 2], [1, 2, 3]):
        m.b[k].x[j].value = int((k == 1) == (j == 2))
    report = solve(m, highs_first=True, warmstart=True, solutions=9).alm
    assert (report.objective, report.alternatives[-1][0]) == (8, 14)


def test_the_shortlist_keeps_the_best_of_each_setting_of_the_integers():
    shortlist = Shortlist(3, np.array([True, False]))
    points = [(5, [1, 0.5]), (9, [2, 0]), (4, [1, 0.2]), (7, [-0.0, 0]), (8, [0, 1]), (3, [3, 0])]
    for objective, x in points:
        shortlist.add(last := Found(objective, np.array(x, dtype=float), None))
    assert [found.objective for found in shortlist.besides(last)] == [4, 7]


@pytest.mark.parametrize("highs_first", [False, True])
def test_a_callback_reads_the_incumbent(highs_first):
    m, seen = with_a_total(), []
    report = solve(m, highs_first, callback=seen.append, rel_gap=0.01).alm
    assert seen[-1].solution == report.solution and seen == report.history
    for progress in seen:
        total = None if progress.solution is None else progress.solution[m.total]
        assert total == progress.objective
    assert all(progress.solution is None for progress in report.history)


class Machine:
    """It takes at most three of the jobs."""

    def __init__(self, costs):
        self.costs = costs

    def price(self, prices):
        reduced = self.costs + prices
        jobs = sorted(job for job in np.argsort(reduced)[:3].tolist() if reduced[job] < 0)
        return alm.Column(self.costs[jobs].sum(), jobs, solution=jobs)


def test_without_a_model():
    costs, seen = np.random.default_rng(1).uniform(1, 9, (6, 16)), []
    problem = alm.Problem([Machine(row) for row in costs], lower=np.ones(16), upper=np.ones(16))
    report = alm.solve(problem, solutions=4, callback=seen.append, rel_gap=0, **REPEATABLE)
    assert report.alternatives and seen[-1].solution == report.solution
    for objective, jobs in report.alternatives:
        assert sorted(itertools.chain(*jobs)) == list(range(16)) and jobs != report.solution
        assert objective == pytest.approx(sum(map(lambda row, own: row[own].sum(), costs, jobs)))


def test_an_older_report_has_none():
    report = pickle.loads((ROOT / "tests" / "stored" / "v1" / "report.pickle").read_bytes())
    assert report.alternatives == () and report.history[-1].solution is None and report == report


def test_the_command_refuses_the_option(capsys):
    assert main(["solve", "m.lp", "--option", "solutions=2"]) == 2
    assert "a solution file holds one" in capsys.readouterr().err
