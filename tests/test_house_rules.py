"""Textbook models with further rules, against HiGHS on the whole of each.

They are no test of unseen models: `stock`, side rows on paths, greatest waits in chains and the
linking of a makespan's rows were written for them.
"""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import as_block, example_module, highs_value, run_stages, search_for, solve, violation

import pyomo_alm as alm
from pyomo_alm.highs import parts
from pyomo_alm.oracles.base import PROOF
from pyomo_alm.oracles.choose import choose_oracle
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Budget

house_rules = example_module("benchmarks", "house_rules")


def makespan(marks, jobs=9):
    m = house_rules.makespan(jobs, 3).model
    if marks == "blocks":
        alm.mark_blocks([m.run, m.set_up], by=0)
    elif marks == "rows":
        alm.mark_linking(m.once)
    return m


@pytest.mark.parametrize("marks", ["blocks", "rows", "none"])
def test_the_rows_of_a_makespan_link(marks):
    m = makespan(marks, 30)
    found = alm.decompose(m)
    assert {row.parent_component() for row in found.linking} == {m.once, m.busy}
    assert len(found.blocks) == 4 and "shared" not in str(found)


def test_a_min_max_variable_stays_in_the_one_block_that_pushes_it():
    m = makespan("blocks")
    m.busy.deactivate()
    m.first = pyo.Constraint(range(2), rule=lambda m, j: 5 * m.run[0, j] <= m.end)
    assert {row.parent_component() for row in alm.decompose(m).linking} == {m.once}


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_moves_alone_lower_a_makespan(sense):
    m = makespan("rows")
    m.cost.expr, m.cost.sense = int(sense) * m.end, sense
    search = search_for(m, max_iterations=25)
    run_stages(search, plan.ItemMoves)
    assert search.facts.objective == pytest.approx(abs(highs_value(m)))


def test_a_flow_is_cut_into_its_paths_not_its_arcs():
    m = house_rules.cables(10, 12).model
    assert set(alm.decompose(m).linking) == set(m.room.values())


@pytest.mark.parametrize(
    ("family", "size"),
    {
        **{"batches": (3, 5), "cables": (7, 5), "theatres": (8, 1)},
        **{"quotas": (12, 3), "jobshop": (6, 2)},
    }.items(),
)
def test_a_solution_and_a_bound(family, size):
    case = getattr(house_rules, family)(*size)
    alm.mark_linking(case.linking)
    best = highs_value(case.model)
    report = solve(case.model, finish="off", threads=1, max_iterations=80).alm
    assert report.bound - 1e-6 <= best <= report.objective + 1e-6 <= 1.05 * best
    assert violation(case.model) < 1e-6


def test_no_point_beats_the_bound_where_highs_keeps_rows_that_the_kernel_prices():
    """Selling pays without end until the row over all hours, which the kernel leaves out, binds."""
    m, hours = pyo.ConcreteModel(), range(8)
    m.on, m.power = pyo.Var(hours, domain=pyo.Binary), pyo.Var(hours, bounds=(0, 9))
    m.sold, m.rows = pyo.Var(hours, domain=pyo.NonNegativeReals), pyo.ConstraintList()
    for hour in hours:
        m.rows.add(m.power[hour] <= 9 * m.on[hour])
        m.rows.add(m.power[hour] >= 4 * m.on[hour])
    for hour in hours[1:]:
        m.rows.add(m.on[hour] + m.on[hour - 1] <= 1)
    m.rows.add(sum(m.power.values()) + sum(m.sold.values()) <= 10)
    m.cost = pyo.Objective(expr=-3 * sum(m.power.values()) - sum(m.sold.values()))
    source = as_block(m)[0]
    oracle = choose_oracle(source, Budget(), shared={})
    reply = oracle.solve(source.model.cost, None, PROOF, Budget())
    assert len(oracle.priced) and reply.bound == pytest.approx(-30)
    assert min(source.model.cost @ point for point in reply.points) == pytest.approx(-30)


@pytest.mark.parametrize("seed", range(5))
def test_leaving_out_what_closed_switches_force_changes_no_optimum(seed, monkeypatch):
    model = as_block(example_module("", "facility_location").build(6, 12, False))[0].model
    x = model.integer * (np.random.default_rng(seed).random(model.size) < 0.7) * 1.0
    plain = parts.complete(model, x, ~model.integer, Budget())
    monkeypatch.setattr(parts, "_LARGE_PART", 0)
    lean = parts.complete(model, x, ~model.integer, Budget())
    assert (plain is None) == (lean is None)
    assert plain is None or model.value(lean) == pytest.approx(model.value(plain))
