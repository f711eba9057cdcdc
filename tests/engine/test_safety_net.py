"""A kernel that lies must be caught, and then cost only its bounds."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, highs_value, model_t, solve

import pyomo_alm as alm
from pyomo_alm.oracles.batch import Batch
from pyomo_alm.oracles.solvers.knapsack import oracle as knapsack


@pytest.mark.refutes
@pytest.mark.parametrize("warm", [False, True])
def test_a_kernel_that_loses_points_is_distrusted(warm, monkeypatch, caplog):
    """It thinks that block 1 has room for one job only, which would make the optimum 10."""
    read = knapsack._read

    def misread(model):
        ints, reals = read(model)
        reals[:2] -= model.cost[0] == 1
        return ints, reals

    monkeypatch.setattr(knapsack, "_read", misread)
    m = model_t()
    for k, job in ((1, 1), (1, 3), (2, 2)):
        m.b[k].x[job].value = 1
    # Without a warm start the point comes from HiGHS, if a solution can arrive in time.
    report = solve(m, warmstart=warm, threads=1, rel_gap=0).alm
    assert (report.status, report.objective, report.bound) == ("optimal", 8, 8)
    assert "knapsack oracle of block" in report.message and "overlooks" in caplog.text
    assert all(entry.bound is None or entry.bound <= 8 for entry in report.history)


@pytest.mark.refutes
def test_a_bound_above_a_solution_is_withdrawn_and_not_clamped(monkeypatch):
    price_all = Batch.price_all

    def inflated(*arguments):
        estimate, bound, *rest = price_all(*arguments)
        return estimate, bound + 500, *rest

    monkeypatch.setattr(Batch, "price_all", inflated)
    m = assignment(4, 25, seed=2)
    truth = highs_value(m)
    report = solve(m, finish="off", threads=1, max_iterations=60).alm
    assert "bounds from the oracles are not used" in report.message
    assert report.bound is None or report.bound <= truth


@pytest.mark.parametrize("method", ["alm", "paper", "admm", "lagrangian"])
def test_a_shared_variable_never_overwrites_an_oracles_answer(method):
    """Only the oracles know that a line needs the plant."""
    m = pyo.ConcreteModel()
    m.plant, m.line = pyo.Var(domain=pyo.Binary), pyo.Var([0, 1], domain=pyo.Binary)
    m.room = pyo.Constraint([0, 1], rule=lambda m, k: m.line[k] - m.plant >= -1)
    m.cost = pyo.Objective(expr=3 * m.plant - 4 * m.line[0] - 4 * m.line[1])
    alm.mark_blocks(m.line, by=0)

    def oracle(query):
        plant = np.array([variable is m.plant for variable in query.variables]) * 1.0
        return min([0 * plant, plant, np.ones(2)], key=lambda point: query.costs @ point)

    alm.set_oracle([0, 1], oracle, exact=True, model=m)
    report = solve(m, method=method, max_iterations=200).alm
    assert report.objective is None or report.objective >= -5
    assert method != "alm" or report.objective == -5


class Shift:
    """Works early for 2, or late for 3."""

    exact = True

    def price(self, prices):
        row = int(np.argmin(prices + np.array([2, 3])))
        return alm.Column(2 + row, [row])


def test_slack_variables_beside_blocks_that_only_price():
    overtime = alm.ArrayBlock([4, 9], -np.eye(2))
    report = alm.solve(alm.Problem([Shift(), Shift(), Shift(), overtime], upper=np.ones(2)))
    assert report.objective == 11 and list(report.solution[3]) == [1, 0]


def test_an_array_block_beside_them_is_held_to_its_rows():
    impossible = alm.ArrayBlock([1, 1], np.eye(2), rows=[[1, 1]], row_lower=3)
    report = alm.solve(alm.Problem([Shift(), impossible], upper=np.ones(2)))
    assert report.status == "infeasible" and "row 0 of block 1" in report.message
