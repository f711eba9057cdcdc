"""Models that fall into independent parts."""

import threading

import pyomo.environ as pyo
import pytest
from support import assignment, example_module, highs_value, solve, violation


def side_by_side(*parts):
    m = pyo.ConcreteModel()
    for number, part in enumerate(parts):
        part.cost.deactivate()
        m.add_component(f"part{number}", part)
    m.cost = pyo.Objective(expr=7 + sum(part.cost.expr for part in parts))
    return m


def parts():
    lots = example_module("", "lot_sizing").build(3, 5)
    return [assignment(3, 12, marked=False), assignment(4, 10, seed=1, marked=False), lots]


@pytest.mark.parametrize("threads", [1, 2])
def test_each_part_is_proven_by_a_run_of_its_own(threads):
    truth, m = 7 + sum(map(highs_value, parts())), side_by_side(*parts())
    running = threading.active_count()
    report = solve(m, highs_first=True, finish="off", threads=threads, timelimit=60).alm
    assert report.found_by == "components" and violation(m) <= 1e-6
    assert report.objective == pytest.approx(truth, rel=2e-4)
    assert all(entry.bound is None or entry.bound <= truth + 1e-6 for entry in report.history)
    assert report.bound > 0.9 * truth and any(report.multipliers.values())
    assert threading.active_count() == running


def test_one_infeasible_part_makes_the_model_infeasible():
    first, second, _ = parts()
    second.few = pyo.Constraint(expr=sum(second.x.values()) <= 9)
    m = side_by_side(first, second)
    assert solve(m, highs_first=True, finish="off", timelimit=60).alm.status == "infeasible"


def test_a_callback_stops_all_parts():
    m, running = side_by_side(*parts()), threading.active_count()
    report = solve(m, highs_first=True, finish="off", callback=lambda _: True).alm
    assert report.iterations == 1 and threading.active_count() == running
