"""A compile can be given up, and a run without a solution says why."""

import time

import numba
import numpy as np
import pytest
from support import assignment, model_t, solve

import pyomo_alm as alm
from pyomo_alm.compiling.watch import CompileAbandoned, watching_compiles
from pyomo_alm.engine.stage import Stage
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Clock
from pyomo_alm.workers.base import Task


def test_a_compile_is_given_up_once_the_run_has_ended():
    def twice(x):
        return 2 * x

    twice.__module__ = "pyomo_alm.sample"
    clock, said, compiled = Clock(), [], numba.njit(twice)
    clock.interrupted = True
    with pytest.raises(CompileAbandoned), watching_compiles(clock, lambda: said.append(True)):
        compiled(1)
    assert said and compiled(1) == 2


@pytest.mark.parametrize("finish", ["auto", "off"])
def test_without_a_solution_the_missed_rows_are_named(finish, capsys):
    m = model_t(caps=(1, 1))
    report = solve(m, finish=finish, tee=True, threads=1, max_iterations=30).alm
    ((row, amount),) = report.violations.items()
    assert (
        row.startswith("link[")
        and amount == -1
        and f"{row} is short by 1" in capsys.readouterr().out
    )
    assert report.solution is None and m.b[1].x[1].value is None
    assert all(sum(report.nearest[x] for x in b.x.values()) == 1 for b in m.b.values())


def test_with_a_solution_nothing_is_missed():
    report = solve(model_t()).alm
    assert report.nearest is None and report.violations is None


def test_marks_that_yield_one_block_are_warned_of(caplog):
    m = model_t(marked=False)
    alm.mark_linking(m.link[1])
    assert solve(m).alm.objective == 8 and "only one block" in caplog.text


def test_a_report_from_highs_alone_has_multipliers_that_can_be_given_back():
    m = model_t(marked=False)
    first = solve(m, highs_first=True).alm
    assert solve(m, multipliers=first.multipliers).alm.objective == 8


def test_given_multipliers_are_improved_on():
    m = assignment(4, 30)
    poor = dict.fromkeys(m.link.values(), -1.0)
    report = solve(
        m, multipliers=poor, finish="off", refine="off", threads=1, max_iterations=60
    ).alm
    assert sum(report.multipliers[row] for row in poor) < -20 * len(poor)


def test_a_solution_that_arrives_as_the_run_ends_counts(monkeypatch):
    """The callback stops the run before there is one, while another worker is still at work."""

    class Late(Stage):
        name = "late"

        def steps(self):
            yield [Task(lambda _, budget: [time.sleep(0.01) for _ in iter(budget.over, True)])]
            self.facts.offer_point(np.array([1.0, 0, 1, 0, 1, 0]), "late")

    class Early(Stage):
        name = "early"

        def steps(self):
            yield [Task(lambda *_: None)]

    monkeypatch.setattr(plan, "STAGES", [Late, Early])
    monkeypatch.setitem(plan.SHARES, "late", 1.0)
    monkeypatch.setitem(plan.SHARES, "early", 1.0)
    report = solve(model_t(), threads=2, finish="off", callback=lambda _: True).alm
    assert (report.status, report.objective) == ("feasible", 8)


def test_the_log_credits_a_warm_start(capsys):
    m = model_t()
    solve(m)
    solve(m, warmstart=True, tee=True)
    assert "*warmstart" in capsys.readouterr().out
