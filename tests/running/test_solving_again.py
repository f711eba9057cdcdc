"""A solver object uses what still holds from its last solve, and nothing that does not."""

import copy
import pickle
import random
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, highs_value, model_t, violation

import pyomo_alm as alm
from pyomo_alm.oracles import choose as oracles
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.read_marks import read_marks
from pyomo_alm.plugin.terms import Terms
from pyomo_alm.plugin.versions import SolverFactory
from pyomo_alm.running import decomposing, recall
from pyomo_alm.settings.options import Options
from pyomo_alm.structure import choose
from pyomo_alm.structure import presolved as presolving
from pyomo_alm.system.clock import Budget

SITES, JOBS = range(3), range(6)


@pytest.fixture(autouse=True)
def search_goes_first(monkeypatch):
    """Or HiGHS would solve these models before anything was found that could go stale."""
    monkeypatch.setattr(decomposing, "highs_goes_first", lambda *_: False)


def workshop(draw, marked):
    """With Params, a named Expression, a range, a product, and variables for presolve to remove."""
    m = pyo.ConcreteModel()
    m.price = pyo.Param(SITES, JOBS, mutable=True, initialize=lambda *_: draw.randint(1, 30))
    m.hours = pyo.Param(SITES, JOBS, mutable=True, initialize=lambda *_: draw.randint(2, 9))
    m.room, m.fine = (pyo.Param(SITES, mutable=True, initialize=value) for value in (14, 5))
    m.x = pyo.Var(SITES, JOBS, domain=pyo.Binary)
    m.extra, m.spent = pyo.Var(SITES, bounds=(0, 4)), pyo.Var(SITES, bounds=(-999, 999))
    m.rate = pyo.Var(initialize=1)
    m.rate.fix()
    m.busy = pyo.Expression(SITES, rule=lambda m, s: sum(m.hours[s, j] * m.x[s, j] for j in JOBS))
    m.fits = pyo.Constraint(SITES, rule=lambda m, s: m.busy[s] <= m.room[s] + m.extra[s])
    m.bill = pyo.Constraint(SITES, rule=lambda m, s: m.spent[s] >= 2 * m.x[s, 0] + m.x[s, 1] / 4)
    m.once = pyo.Constraint(JOBS, rule=lambda m, j: sum(m.x[:, j]) == 1)
    m.first = pyo.Constraint(expr=pyo.inequality(0, m.x[0, 2] + m.x[1, 3], m.room[0] / 14))
    m.paced = pyo.Constraint(expr=m.rate * m.x[2, 4] + m.x[2, 5] <= 2)
    m.rules = pyo.ConstraintList()
    later = sum(m.fine[s] * (m.extra[s] + m.spent[s]) for s in SITES)
    m.cost = pyo.Objective(expr=sum(m.price[pair] * m.x[pair] for pair in m.x) + later)
    if marked:
        alm.mark_blocks(m.x, m.extra, m.spent, by=0)
    return m


def edit(m, draw):
    s, j, other = draw.choice(SITES), draw.choice(JOBS), draw.choice(JOBS)
    x, kind = m.x[s, j], draw.randrange(16)
    if kind < 3:
        for price in m.price.values():
            price.value = max(1, price.value + draw.randint(-8, 8))
    elif kind == 3:
        m.fine[s] = draw.choice([-2, 0, 3, 7])
    elif kind == 4:
        m.room[s] = draw.choice([1, 8, 14, 30])
    elif kind == 5:
        m.hours[s, j] = draw.choice([0, 3, 20])
    elif kind == 6:
        x.unfix() if x.fixed else x.fix(draw.randint(0, 1))
    elif kind == 7:
        m.extra[s].setub(draw.choice([0, 2, 9]))
    elif kind == 8:
        m.rules.add(x + m.x[draw.choice(SITES), other] <= 1)
    elif kind == 9:
        row = draw.choice([*m.rules.values(), m.once[j], m.fits[s]])
        row.deactivate() if row.active else row.activate()
    elif kind == 10:
        m.once[j].set_value(sum(m.x[:, j]) == draw.choice([1, 1, 2, 4]))
    elif kind == 11:
        m.busy[s].expr = m.busy[s].expr + draw.choice([-3, 3]) * x
    elif kind == 12:
        m.rate.fix(draw.choice([0, 1, 3]))
    elif kind == 13:
        m.cost.sense = -m.cost.sense
    elif kind == 14:
        m.extra[s].domain = draw.choice([pyo.Integers, pyo.Reals])
    else:
        m.del_component("spare")
        m.spare = pyo.Block()
        m.spare.y = pyo.Var(domain=pyo.Binary)
        m.spare.row = pyo.Constraint(expr=x <= m.spare.y / draw.choice([1, 2]))


def numbers(model):
    sides = model.row_lower, model.row_upper
    return model.cost, model.lower, model.upper, model.integer, *sides, model.matrix.toarray()


def assert_same(one, other):
    assert one.offset == other.offset
    for these, those in zip(numbers(one), numbers(other), strict=True):
        assert np.array_equal(these, those)


@pytest.mark.parametrize("seed", range(4))
def test_what_is_read_and_presolved_again_is_what_a_fresh_solver_gets(seed):
    draw, rows, earlier, replays = random.Random(seed), None, None, 0
    m = workshop(draw, marked=seed % 2)
    for _ in range(40):
        edit(m, draw)
        again, fresh = extract(m, Budget(), None, rows), extract(m, Budget())
        assert_same(again.source.model, fresh.source.model)
        assert [*map(id, again.source.variables)] == [*map(id, fresh.source.variables)]
        given = again.source, read_marks(again), Options(), Budget()
        replayed, anew = presolving.presolved(*given, earlier), presolving.presolved(*given)
        assert_same(replayed.source.model, anew.source.model)
        if anew.postsolve:
            prices = np.arange(anew.source.model.row_count) - 3.0
            restored = (one.postsolve.restored_multipliers(prices) for one in (replayed, anew))
            assert np.array_equal(*restored)
            replays += earlier is not None and replayed.record is earlier.record
        rows, earlier = again.read, replayed
    assert replays


@pytest.mark.parametrize("seed", range(1, 6))
def test_nothing_stale_enters_a_claim(seed):
    """With finish="off", the claims are those of the oracles and the tree."""
    draw, solver = random.Random(seed), pyo.SolverFactory("alm")
    m, finish = workshop(draw, marked=seed % 2), "auto" if seed < 2 else "off"
    for _ in range(12):
        report = solver.solve(m, finish=finish, threads=1 + seed // 5, rel_gap=0, timelimit=30).alm
        if (best := highs_value(m)) is None:
            assert report.objective is None and report.violations
            assert report.status == "infeasible" or finish == "off"
            m = workshop(draw, marked=seed % 2)  # a new model of the same pattern
            continue
        assert violation(m) < 1e-6 and report.objective == pytest.approx(pyo.value(m.cost))
        bounds = [entry.bound for entry in (*report.history, report) if entry.bound is not None]
        assert all(int(m.cost.sense) * (bound - best) <= 1e-5 for bound in bounds)
        assert report.status == "optimal" or (finish, report.status) == ("off", "feasible")
        assert report.status != "optimal" or report.objective == pytest.approx(best, abs=1e-5)
        edit(m, draw)


@pytest.fixture
def work(monkeypatch):
    """The names of the set-up's steps, as they are called."""
    called = []
    for owner, name in (
        (Terms, "add_row"),
        (presolving, "presolve"),
        (choose, "detect"),
        (oracles, "_read"),
    ):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, f=real, n=name: called.append(n) or f(*a))
    return called


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_only_what_has_changed_is_worked_out_again(factory, work):
    m, solver = assignment(3, 9, weight_unit=0.5, marked=False), factory("alm")

    def steps(**options):
        work.clear()
        assert solver.solve(m, threads=1, **options).alm.objective == highs_value(m)
        return list(work)

    everything = steps()
    assert set(everything) == {"add_row", "presolve", "detect", "_read"}
    m.cost.expr += 50 * m.x[0, 0]
    assert steps() == []
    m.capacity[2].set_value(m.capacity[2].body <= m.capacity[2].ub + 5)
    assert steps() == ["add_row", "presolve", "_read"]
    next(x for x in m.x[1, :] if x.value).fix()
    assert not {"add_row", "detect"} & set(steps())
    assert "detect" in steps(reuse=False) and "detect" in steps()
    solver.reset()
    assert steps().count("add_row") == everything.count("add_row")


@pytest.mark.parametrize("built_anew", [False, True])
def test_the_solution_multipliers_and_columns_are_carried_over(built_anew, monkeypatch):
    m, solver, seen, columns = assignment(4, 16), pyo.SolverFactory("alm"), [], []
    first = solver.solve(m, finish="off", threads=1).alm
    m = assignment(4, 16) if built_anew else m
    m.cost.expr += 7
    real, prepare = recall._columns, decomposing.Decomposing._go_on_with

    def noting(run, prepared):
        seen.append(prepared.shown.user_multipliers(prepared.search.hints.multipliers))
        prepare(run, prepared)

    monkeypatch.setattr(decomposing.Decomposing, "_go_on_with", noting)
    monkeypatch.setattr(recall, "_columns", lambda *a: columns.extend(real(*a)) or columns)
    again = solver.solve(m, finish="off", threads=1).alm
    assert (again.objective, again.found_by) == (first.objective + 7, "warmstart")
    assert seen[0] == pytest.approx(list(first.multipliers.values())) and len(columns) > 4


def test_continuous_values_follow_a_new_side():
    m, solver = model_t(), pyo.SolverFactory("alm")
    m.b[1].y = pyo.Var(bounds=(0, 9))
    m.b[1].need = pyo.Constraint(expr=m.b[1].y + m.b[1].x[2] / 9 >= m.limit[2])
    m.cost.expr += m.b[1].y
    assert solver.solve(m, threads=1).alm.objective == 10
    m.limit[2] = 3
    report = solver.solve(m, threads=1).alm
    assert (report.objective, report.found_by) == (11, "warmstart")


def test_a_users_oracle_that_has_changed_its_rules():
    m, solver, banned = model_t(), pyo.SolverFactory("alm"), set()

    def oracle(query):
        gains = [at for at in np.argsort(query.costs) if query.costs[at] < 0 and at not in banned]
        return np.isin(range(3), gains[:2]) * 1.0

    alm.set_oracle(m.b[1], oracle, exact=True, complete=False)
    assert solver.solve(m, threads=1).alm.objective == 8
    banned.add(2)
    assert solver.solve(m, threads=1).alm.objective == 10 and m.b[1].x[3].value == 0


def test_a_repeatable_run_does_not_depend_on_the_last():
    m, solver = assignment(4, 16), pyo.SolverFactory("alm")
    runs = [solver.solve(m, threads=1, max_iterations=6, finish="off").alm for _ in range(2)]
    first, again = ([replace(entry, time=0) for entry in run.history] for run in runs)
    assert first == again


def test_a_solver_is_copied_without_it_and_survives_an_error():
    m, solver = model_t(), pyo.SolverFactory("alm")
    solver.solve(m)
    for twin in copy.deepcopy(solver), pickle.loads(pickle.dumps(solver)):
        assert twin.solve(m).alm.found_by != "warmstart"
    m.bad = pyo.Constraint(expr=m.b[1].x[1] ** 2 <= 1)
    with pytest.raises(alm.ModelError, match="cannot use bad"):
        solver.solve(m)
    m.bad.set_value(m.b[1].x[1] <= 0)
    assert solver.solve(m).alm.objective == highs_value(m) == 10
