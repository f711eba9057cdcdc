"""A run without a solution says why, and the log ends with what to change."""

import itertools
import pickle
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, model_t, solve

import pyomo_alm as alm
from pyomo_alm.display.advice import advice
from pyomo_alm.plugin.extract import extract
from pyomo_alm.proof import linear
from pyomo_alm.settings.options import Options
from pyomo_alm.system.clock import Budget


def missed_rows(m, point):
    """By Pyomo's own evaluation."""
    for variable, value in point.items():
        variable.set_value(value, skip_validation=True)
    rows = m.component_data_objects(pyo.Constraint, active=True)
    missed = {row.name: min(row.lslack(), 0) - min(row.uslack(), 0) for row in rows}
    return {name: amount for name, amount in missed.items() if abs(amount) > 1e-6}


def clashing(seed):
    """Random rows over seven binaries, and for each row the points that satisfy it."""
    draw, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(7), domain=pyo.Binary), pyo.ConstraintList()
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    points, holds = np.array(list(itertools.product([0, 1], repeat=7))), {}
    while not holds or np.all(list(holds.values()), axis=0).any():
        weights = draw.choice([-3, -2, 2, 3], 7) * (draw.permutation(7) < 3)
        side = int(draw.choice(points @ weights))
        body = sum(int(weight) * m.x[at] for at, weight in enumerate(weights))
        if draw.random() < 0.3:
            holds[m.rows.add(body == side).name] = points @ weights == side
        else:
            holds[m.rows.add(body <= side).name] = points @ weights <= side
    return m, holds


@pytest.mark.parametrize("seed", range(12))
def test_the_conflict_is_infeasible_and_needs_each_of_its_rows(seed):
    m, holds = clashing(seed)
    report = solve(m, highs_first=True, threads=1).alm
    assert report.status == "infeasible" and m.x[0].value is None
    conflict = report.conflict
    assert not np.all([holds[name] for name in conflict], axis=0).any()
    for dropped in conflict:
        assert np.all([holds[name] for name in conflict if name != dropped], axis=0).any()
    assert report.violations and report.violations == missed_rows(m, report.nearest)
    assert pickle.loads(pickle.dumps(report)).conflict == conflict


@pytest.mark.parametrize("relaxed", [False, True])
def test_three_rows_among_many(relaxed, capsys):
    m = assignment(5, 60)
    m.both = pyo.Constraint(expr=m.x[0, 7] + m.x[1, 8] >= 1.5)
    m.rival = pyo.Constraint(expr=m.x[0, 7] + m.x[2, 8] * -1 <= 0)
    report = solve(m, highs_first=True, tee=True, solve_relaxation=relaxed).alm
    assert set(report.conflict) == {"both", "rival", "link[9]"}
    lines = capsys.readouterr().out.splitlines()
    assert "3 rows cannot hold within the bounds: link[9], both, rival" in lines
    assert lines[-1].startswith("Advice: check the data of link[9], both, rival")


def test_a_bound_that_shrinks_a_big_m_is_part_of_the_conflict():
    m = pyo.ConcreteModel()
    m.x, m.z, m.on = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    m.switch, m.cap = pyo.Constraint(expr=m.x <= 1e7 * m.on), pyo.Constraint(expr=m.x <= 10)
    m.need = pyo.Constraint(expr=m.x + m.z >= 50)
    assert solve(m).alm.conflict == ("cap", "need")


def test_an_impossible_row_and_empty_bounds():
    m = model_t(caps=(-1, 3))
    report = solve(m).alm
    assert report.conflict == ("b[1].cap",) and report.violations == {"b[1].cap": 1}
    m.b[2].x[1].setlb(3)
    report = solve(m).alm
    assert report.conflict == () and report.violations == {"b[2].x[1]": -2}


def test_an_infeasible_qp():
    m = model_t(caps=(1, 1), domain=pyo.UnitInterval)
    m.cost.expr += m.b[1].x[1] ** 2
    report = solve(m).alm
    assert len(report.conflict) == 5 and sum(report.violations.values()) == pytest.approx(-1)


@pytest.mark.parametrize(
    "limits", [{"timelimit": 1e9, "max_iterations": 0}, {"max_iterations": 0, "finish": "off"}]
)
@pytest.mark.parametrize("marked", [True, False])
def test_a_run_that_stops_early_has_violations_and_claims_no_conflict(marked, limits):
    m = model_t(caps=(1, 1), marked=marked)
    report = solve(m, threads=1, **limits).alm
    assert report.status == "maxIterations" and report.conflict == ()
    assert report.violations and report.violations == missed_rows(m, report.nearest)


def test_independent_parts_and_oracles_without_rows():
    m = pyo.ConcreteModel()
    m.good, m.bad = assignment(marked=False), model_t(caps=(1, 1), marked=False)
    m.bad.cost.deactivate()
    report = solve(m, highs_first=True).alm
    assert report.violations and all(
        n.startswith("bad.") for n in [*report.violations, *report.conflict]
    )

    class Idle:
        exact = True

        def price(self, prices):
            return alm.Column(0, [0])

    report = alm.solve(alm.Problem([Idle(), Idle()], upper=[1]), threads=1, max_iterations=20)
    assert report.violations == {"0": 1}


def test_a_false_verdict_does_not_survive_a_feasible_point(monkeypatch):
    monkeypatch.setattr(linear, "_solve_continuous", lambda *_: linear._INFEASIBLE)
    m = model_t(domain=pyo.UnitInterval)
    report = solve(m).alm
    assert (report.status, report.conflict, report.violations) == ("feasible", (), None)
    assert missed_rows(m, report.solution) == {} and report.objective == pyo.value(m.cost)


@pytest.mark.parametrize("callback", [None, lambda _: False])
def test_a_limit_on_solutions_blames_no_callback(callback):
    options = {"mip_max_improving_sols": 1, "callback": callback}
    report = solve(assignment(10, 100), finish="off", threads=1, **options).alm
    assert report.message == "the limit mip_max_improving_sols is reached"


def advised(m):
    """As if the time had run out."""
    report = alm.Report("maxTimeLimit", "", objective=1.0, time=1.0)
    return advice(report, extract(m, Budget()).source, alm.decompose(m)._shown, Options())


def test_advice_names_the_rows_that_cost_a_block_its_kernel():
    m, draw = assignment(3, 40), random.Random(0)
    assert advised(m) == []

    m.level = pyo.Var(range(3), range(4), bounds=(None, 9))

    @m.Constraint(range(3), range(4))
    def blend(m, a, k):
        mixed = sum(draw.uniform(-1, 1) * x for x in m.x[a, :])
        return mixed == m.level[a, k] + m.level[a, k - 1 if k else 3]

    (line,) = advised(m)
    assert (
        "3 of 3 blocks got no kernel; block 0 would get knapsack without blend[*] (4 rows)" in line
    )
    alm.mark_linking(m.blend)
    assert "knapsack" in {block.oracle for block in alm.decompose(m).blocks}


def test_advice_names_a_better_index_and_a_big_m():
    m = assignment(8, 40, marked=False)
    alm.mark_blocks(m.x, by=lambda index: sum(index) % 2)
    m.free = pyo.Var(bounds=(0, None))
    m.switch = pyo.Constraint(expr=m.free <= 1e7 * m.x[0, 0])
    lines = advised(m)
    assert len(lines) <= 3 and "Better are 8 blocks" in lines[0]
    assert "row switch has a big-M of 1e+07" in lines[-1]


def test_a_solved_model_gets_no_advice(capsys):
    solve(model_t(), tee=True)
    assert "Advice" not in capsys.readouterr().out
