"""The L-shaped method alone, against HiGHS on the whole model."""

import families
import pyomo.environ as pyo
import pytest
from support import assignment, example_module, highs_value, run_stages, search_for

import pyomo_alm as alm
from pyomo_alm.running.plan import Benders


def alone(m):
    truth, search = highs_value(m), search_for(m, rel_gap=1e-6, max_iterations=2000)
    assert Benders(search).suits()
    history = run_stages(search, Benders).history
    if truth is not None:
        truth *= int(m.cost.sense)
        assert all(step.bound is None or step.bound <= truth + 1e-5 for step in history)
        assert search.facts.objective >= truth - 1e-5
    assert not search.facts.warnings
    return search.facts, truth


def sites(seed, rule=""):
    m = example_module("", "two_stage").build(4, 6, 3, seed)
    if rule == "no shortage":  # only feasibility cuts say that some sites must open
        for b in m.scenario.values():
            b.unmet.setub(0)
    if rule == "sizes":
        m.open.domain = pyo.NonNegativeReals
    if rule == "two at most":
        m.few = pyo.Constraint(expr=sum(m.open.values()) <= 2)
    if rule == "profit":
        m.cost.expr, m.cost.sense = 9000 - m.cost.expr, pyo.maximize
    alm.mark_blocks(m.scenario)
    return m


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rule", ["", "no shortage", "sizes", "two at most", "profit"])
def test_continuous_recourse_is_solved(rule, seed):
    facts, truth = alone(sites(seed, rule))
    assert facts.closed and facts.objective == pytest.approx(truth)


def test_it_proves_that_no_first_stage_will_do():
    m = sites(0, "no shortage")
    m.few = pyo.Constraint(expr=sum(m.open.values()) <= 1)
    facts, truth = alone(m)
    assert truth is None and "no first stage" in facts.infeasibility


def servers(domain, seed):
    m = families.scenarios(domain, seed=seed)
    alm.mark_blocks(m.x, m.over, by=0)
    return m


@pytest.mark.parametrize("seed", range(4))
def test_integer_recourse_is_proven_behind_binaries(seed):
    facts, truth = alone(servers(pyo.Binary, seed))
    assert facts.closed and facts.objective == pytest.approx(truth)


def test_behind_other_variables_it_proves_only_what_relaxed_recourse_does():
    m = servers(pyo.Reals, 1)
    facts, _ = alone(m)
    m.x.domain = pyo.UnitInterval
    assert facts.columns and facts.bound == pytest.approx(highs_value(m), rel=1e-4)


def test_it_leaves_blocks_alone_whose_variables_all_link():
    assert not Benders(search_for(assignment())).suits()
