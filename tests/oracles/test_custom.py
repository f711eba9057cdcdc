import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import binary_points, condition, model_t, solve, violation

import pyomo_alm as alm

POINTS = np.array([point for point in binary_points(3) if point.sum() <= 2])


def best(query, points=POINTS):
    return points[np.argmin(points @ query.costs)]


def test_an_exact_oracle_proves_the_optimum():
    m, queries = model_t(), []
    alm.set_oracle(m.b, lambda query: queries.append(query) or best(query), exact=True)
    results = solve(m, finish="off", timelimit=20)
    assert (condition(results), results.alm.objective) == ("optimal", 8)
    assert {query.key for query in queries} == {1, 2}
    for query in queries:
        assert [v.name for v in query.variables] == [v.name for v in m.b[query.key].x.values()]
        assert 0 <= query.time_left <= 20 and (query.current is None or len(query.current) == 3)


def test_costs_are_minimised_when_the_model_maximises():
    m = model_t()
    m.cost.sense = pyo.maximize
    alm.set_oracle(m.b, best, exact=True)
    assert solve(m).alm.objective == 14


@pytest.mark.parametrize("finish", ["auto", "off"])
@pytest.mark.parametrize("first_bound", [False, True])
def test_poor_answers_never_raise_the_bound(first_bound, finish):
    m, calls = model_t(), []

    def poor(query):
        calls.append(query)
        point = [0, 1, 0] if query.key == 1 else [1, 0, 1]
        first = first_bound and len(calls) <= 2
        return alm.Answer(point, bound=(POINTS @ query.costs).min() if first else None)

    alm.set_oracle(m.b, poor)
    report = solve(m, finish=finish).alm
    assert (report.status, report.objective) == ("feasible", 14)
    assert all(entry.bound is None or entry.bound <= 8 for entry in [*report.history, report])


@pytest.mark.parametrize(("complete", "value"), [(False, 10), (True, 8)])
def test_only_its_own_points_count_unless_complete(complete, value):
    m = model_t()
    apart = np.array([point for point in POINTS if point[0] + point[2] <= 1])
    alm.set_oracle(m.b[1], lambda query: best(query, apart), complete=complete)
    for k, job in ((1, 1), (1, 3), (2, 2)):
        m.b[k].x[job].value = 1
    assert solve(m, finish="prove", warmstart=True).alm.objective == value


def test_none_leaves_the_call_to_the_built_in_oracle():
    m = model_t()
    alm.set_oracle(m.b, lambda query: None)
    assert solve(m, finish="off").alm.objective == 8


def test_other_points_join_the_pool():
    m = model_t()
    alm.set_oracle(m.b, lambda query: alm.Answer([0, 0, 0], others=list(POINTS)))
    assert solve(m, finish="off").alm.objective == 8


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ([1, 1, 1], r"breaks row b\[2\].cap"),
        ([1, 0], "wrong length"),
        ([0, math.nan, 0], r"NaN for b\[2\].x\[2\]"),
        ([0.5, 0, 0], r"0.5 for b\[2\].x\[1\]"),
        ("best", "not an array"),
        (alm.Answer([0, 0, 0], bound=5), "the bound 5"),
        (alm.Answer([0, 0, 0], others=[[1, 1, 1]]), "breaks row"),
    ],
)
def test_wrong_answers_name_the_block_and_the_cause(answer, cause):
    m = model_t()
    alm.set_oracle(m.b[2], lambda query: answer)
    with pytest.raises(alm.OracleError, match=f"block 2 .*{cause}"):
        solve(m)
    assert m.b[1].x[1].value is None


@pytest.mark.parametrize("threads", [1, 2])
def test_an_oracle_that_raises_loses_nothing(threads):
    m, seen = model_t(), []

    def failing(query):
        if any(progress.objective for progress in seen):
            raise KeyError("gone")
        return [0, 1, 0] if query.key == 1 else [1, 0, 1]

    alm.set_oracle(m.b, failing)
    with pytest.raises(alm.OracleError, match=r"block \d raised KeyError") as caught:
        solve(m, callback=seen.append, threads=threads)
    assert isinstance(caught.value.__cause__, KeyError) and m.b[1].x[1].value is None
    for variable, value in caught.value.report.solution.items():
        variable.value = value
    assert violation(m) == 0 and pyo.value(m.cost) == caught.value.report.objective == 14


def test_a_refuted_claim_of_exactness_is_an_error():
    m = model_t()
    alm.set_oracle(m.b[1], lambda query: [0, 1, 1], exact=True, complete=True)
    for k, job in ((1, 1), (2, 2), (2, 3)):
        m.b[k].x[job].value = 1
    with pytest.raises(alm.OracleError, match="block 1 is not exact"):
        solve(m, warmstart=True, method="lagrangian", refine="off")
