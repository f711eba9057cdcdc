"""The first-order method, against the simplex."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import (
    assignment,
    block_optimum,
    highs_value,
    random_binary_model,
    run_stages,
    search_for,
)

from pyomo_alm.engine.events import Event
from pyomo_alm.heuristics.primal import rough_lp
from pyomo_alm.highs.solver import Outcome
from pyomo_alm.mip.first_order import FirstOrderLp
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Budget


@pytest.mark.parametrize("seed", range(8))
def test_its_bound_always_holds_and_meets_the_optimum(seed):
    model = random_binary_model(seed).relaxed()
    model = replace(model, cost=model.cost * 10.0 ** (seed - 3))
    lp, truth = FirstOrderLp(model), block_optimum(model, model.cost)
    for _ in range(60):
        lp.run(Budget(), 30)
        assert lp.proof()[0] <= truth + 1e-9 * abs(truth)
    assert lp.error() < 1e-5 and lp.proof()[0] == pytest.approx(truth, rel=1e-4)


def test_it_follows_a_change_of_bounds():
    model = search_for(assignment()).problem.model.relaxed()
    (lp := FirstOrderLp(model)).run(Budget(), 1000)
    points = lp.x.argmax(keepdims=True)
    lp.set_bounds(points, np.zeros(1), np.full(1, 0.1))
    lp.run(Budget(), 2000)
    upper = np.where(np.arange(model.size) == points, 0.1, model.upper)
    truth = block_optimum(replace(model, upper=upper), model.cost)
    assert model.value(lp.x) == pytest.approx(truth, rel=1e-4)


def test_it_gives_a_bound_multipliers_and_dives_where_the_simplex_is_slow(monkeypatch):
    monkeypatch.setattr(rough_lp, "_LEAST_ENTRIES", 0)
    monkeypatch.setattr(rough_lp, "_TURN_ENTRIES", 1e5)
    monkeypatch.setattr(
        plan.LpDiving, "_solve_root", lambda *_: Outcome("stopped", out_of_time=True)
    )
    m = assignment(4, 20, seed=1)
    truth, search = highs_value(m), search_for(m, max_iterations=200)
    search.events.reach(Event.DUAL)
    run_stages(search, plan.LpDiving, plan.Repair)
    assert truth - 1e-6 <= search.facts.objective < 1.6 * truth
    assert search.hints.rough_lp.is_usable and search.hints.multipliers.all()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(m)
    assert 0.99 * highs_value(m) < search.facts.bound <= np.ceil(highs_value(m))
