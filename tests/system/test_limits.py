"""A stop is heeded in set-up and inside compiled code. These count work, not seconds."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, search_for, solve

import pyomo_alm as alm
from pyomo_alm.alm.descent import Descent
from pyomo_alm.alm.rules import Rules
from pyomo_alm.structure import build
from pyomo_alm.system.clock import Budget


@pytest.mark.parametrize("marked", [True, False])
def test_set_up_ends_with_the_clock(marked, monkeypatch):
    chosen, choose = [], build.choose_oracle

    def slow(source, budget, *more):
        oracle = choose(source, budget, *more)
        chosen.append(oracle)
        if len(chosen) == 3:
            budget.parent.seconds = 0
        return oracle

    monkeypatch.setattr(build, "choose_oracle", slow)
    assert (
        solve(assignment(20, 30, marked=marked)).alm.status == "maxTimeLimit" and len(chosen) == 3
    )


def test_detection_ends_with_the_clock(monkeypatch):
    looks, check = [], Budget.check

    def counting(budget):
        looks.append(budget)
        if len(looks) > 1:  # the first look is while the model is read
            looks[0].interrupted = True
        check(budget)

    monkeypatch.setattr(Budget, "check", counting)
    assert solve(assignment(marked=False)).alm.status == "userInterrupt" and len(looks) == 2


def test_a_compiled_sweep_stops_between_blocks_and_goes_on_from_there():
    """Gains that follow the weights make every knapsack as slow as it can be."""
    weights, m = np.random.default_rng(0).uniform(100, 999, 60), pyo.ConcreteModel()
    m.x = pyo.Var(range(300), range(60), domain=pyo.Binary)
    load = [sum(w * m.x[k, i] for i, w in enumerate(weights)) for k in range(300)]
    m.cap = pyo.Constraint(range(300), rule=lambda m, k: load[k] <= 9000)
    m.link, m.cost = pyo.Constraint(expr=sum(m.x[:, 0]) <= 299), pyo.Objective(expr=-sum(load))
    alm.mark_blocks(m.x, by=0)
    problem = search_for(m).problem
    descent = Descent(problem, np.zeros(1), 0.0, Rules(), 0, problem.batch)
    assert descent.run(1, 1.0, Budget(0)) == (0, False) and 0 < descent.part_done < 1
    assert descent.run(1, 1.0, Budget())[0] == 1 and descent.solves == 300
