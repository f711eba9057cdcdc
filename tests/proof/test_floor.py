"""HiGHS has the whole model from the first moment, and the set-up never costs what it finds."""

import threading
from contextlib import closing

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, highs_value, model_t, recent_pyomo, search_for, solve, violation

from pyomo_alm.engine.payoff import Payoff
from pyomo_alm.highs.scaling import Scaled
from pyomo_alm.model.linear import Source
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.versions import SolverFactory
from pyomo_alm.proof import finish, floor
from pyomo_alm.running import decomposing, set_up
from pyomo_alm.structure import build
from pyomo_alm.system.clock import Budget


def never(*_):
    raise AssertionError("the structure was looked for")


def endless(source, marks, options, budget, on_draft, **__):
    while True:
        budget.check()
        threading.Event().wait(0.005)


@pytest.fixture
def endless_set_up(monkeypatch):
    """On a model that counts as too large for a quick try."""
    monkeypatch.setattr(floor, "_SMALL", 0)
    monkeypatch.setattr(set_up, "find_structure", endless)


def hard():
    return assignment(10, 100, seed=3)


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_an_easy_model_needs_no_decomposition(marked, sense, monkeypatch):
    monkeypatch.setattr(finish, "_QUICK_TRY", 60)
    monkeypatch.setattr(set_up, "find_structure", never)
    m = model_t(marked=marked)
    m.cost.sense = sense
    report = solve(m, highs_first=True).alm
    assert (report.status, report.found_by) == ("optimal", "highs") and violation(m) == 0
    assert report.objective == report.bound == report.history[-1].objective == highs_value(m)
    assert report.multipliers[m.link[1]] == 0


@pytest.mark.parametrize("threads", [1, 2])
def test_its_optimum_ends_a_set_up_that_drags_on(threads, endless_set_up):
    m = assignment()
    report = solve(m, highs_first=True, threads=threads, timelimit=100).alm
    assert report.status == "optimal" and report.objective == highs_value(m)


def test_a_callback_sees_its_solutions_during_the_set_up_and_can_stop(endless_set_up):
    m, seen = hard(), []

    def stop_at_a_solution(progress):
        seen.append(progress)
        return progress.objective is not None

    report = solve(m, highs_first=True, threads=2, callback=stop_at_a_solution).alm
    assert seen[-1].stage == report.found_by == "highs" and violation(m) == 0
    assert report.objective <= seen[-1].objective


def test_a_target_is_met_during_the_set_up(endless_set_up):
    report = solve(m := hard(), highs_first=True, threads=2, target=1e9).alm
    assert report.status in ("feasible", "optimal") and violation(m) == 0


def test_the_heuristics_do_not_wait_for_a_set_up_that_drags_on(endless_set_up, monkeypatch):
    monkeypatch.setattr(decomposing, "_HEAD_START", 0)
    monkeypatch.setattr(decomposing, "not_compiled", lambda _: [])
    report = solve(m := hard(), highs_first=True, finish="off", threads=2, target=1e9).alm
    assert report.found_by == "local search" and violation(m) == 0


def test_a_warm_start_leaves_it_on(endless_set_up):
    m = assignment()
    m.cost.sense = pyo.maximize
    pyo.SolverFactory("highs").solve(m)
    m.cost.sense = pyo.minimize
    poor = pyo.value(m.cost)
    report = solve(m, highs_first=True, threads=2, warmstart=True).alm
    assert report.objective == highs_value(m) < poor and report.found_by == "highs"


def test_one_process_serves_the_set_up_and_the_search(monkeypatch):
    started, start = [], floor.HighsProcess
    monkeypatch.setattr(floor, "_SMALL", 0)
    monkeypatch.setattr(floor, "HighsProcess", lambda *given: started.append(1) or start(*given))
    monkeypatch.setattr(finish.Finish, "search_is_ahead", lambda _: False)
    m = assignment(4, 20, seed=1)
    report = solve(m, threads=2, refine="off", rel_gap=0).alm
    assert report.status == "optimal" and report.objective == highs_value(m)
    assert len(started) == 1


@recent_pyomo
def test_it_sees_the_variables_in_the_order_of_pyomos_interface():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.Integers, bounds=lambda _, at: (0, at + 1))
    m.x[1].fix(1)
    m.first = pyo.Constraint(expr=m.x[3] + m.x[1] + 2 * m.x[0] <= 6)
    m.second = pyo.Constraint(expr=m.x[0] + m.x[2] <= 3)
    m.cost = pyo.Objective(expr=-m.x[0] - 2 * m.x[2] - 3 * m.x[3])
    source, theirs = extract(m, Budget()).source, SolverFactory("highs")
    theirs.set_instance(m)
    order = [theirs._pyomo_var_to_solver_var_map[id(x)] for x in source.variables]
    assert source.highs_order.tolist() == np.argsort(order).tolist() == [2, 0, 1]
    with closing(floor.HighsProcess(Scaled(source.model), {}, order=source.highs_order)) as highs:
        assert highs.run(Budget(), until_end=True).x.tolist() == [0, 3, 4]


def test_without_memory_for_it_the_search_goes_on_alone(monkeypatch):
    monkeypatch.setattr(floor, "_SMALL", 0)
    monkeypatch.setattr(floor, "available_bytes", lambda: 0)
    monkeypatch.setattr(floor, "HighsProcess", never)
    assert solve(model_t(), highs_first=True, threads=2).alm.objective == 8


def test_without_blocks_half_of_the_other_cores_go_to_a_second_highs(monkeypatch):
    seeds, start = [], floor.HighsProcess

    def noting(scaled, settings, *rest):
        seeds.append(settings["random_seed"])
        return start(scaled, settings, *rest)

    monkeypatch.setattr(floor, "_SMALL", 0)
    monkeypatch.setattr(floor, "HighsProcess", noting)
    monkeypatch.setattr(build.Structure, "unstructured", True)
    solve(hard(), threads=3, rel_gap=0, timelimit=30, callback=lambda _: len(seeds) > 1)
    assert len(set(seeds)) == len(seeds) == 2


class TestWhenItGivesWay:
    @pytest.fixture
    def stage(self):
        """After its trial, with a solution of the search's, and with the same bound."""
        search = search_for(assignment(4, 20, seed=1))
        solved = solve(m := assignment(4, 20, seed=1)).alm
        point = [solved.solution[x] for x in m.component_data_objects(pyo.Var)]
        search.facts.offer_point(search.problem.model.cost * 0 + point, "descent")
        search.workers = 2
        stage = finish.Finish(
            search, floor.Floor(Source(search.problem.model, (), ()), search.options, search.clock)
        )
        stage.floor.payoff.spend(100)
        stage.floor.bound = solved.objective - 10
        search.facts.raise_bound(solved.objective - 10, search.facts.by_highs)
        return stage

    @staticmethod
    def raise_the_bound(stage):
        stage.facts.raise_bound(stage.facts.objective - 1, stage.facts.by_oracles)

    def test_only_once_the_search_is_ahead_in_the_bound_too(self, stage):
        assert stage.reserved() == 1
        self.raise_the_bound(stage)
        assert stage.reserved() == 0

    def test_by_half_while_the_oracles_only_match_its_bound(self, stage):
        stage.facts.raise_bound(stage.floor.bound, stage.facts.by_oracles)
        assert stage.reserved() == 1  # its first solution may be the optimum
        stage.floor.objective = stage.facts.objective + 1
        assert stage.reserved() == 0.5

    def test_not_while_the_gap_is_wide_and_a_block_has_no_kernel(self, stage):
        stage.problem.all_compiled = False
        stage.floor.bound = stage.facts.by_highs.bound = 1.0
        stage.facts.raise_bound(stage.facts.objective / 2, stage.facts.by_oracles)
        assert stage.reserved() == 1

    def test_until_then_it_gets_only_an_incumbent_that_has_lasted(self, stage):
        stage.floor.objective, stage.facts.found_at = stage.facts.objective + 1, 1e3
        assert not stage._worth_offering()
        stage.facts.found_at = 0.0
        assert stage._worth_offering()

    def test_not_while_the_solution_is_its_own(self, stage):
        self.raise_the_bound(stage)
        stage.facts.found_by = "highs"
        assert stage.reserved() == 1

    def test_not_before_its_trial_is_over(self, stage):
        self.raise_the_bound(stage)
        stage.floor.payoff = Payoff()
        assert stage.reserved() == 1

    def test_not_while_it_is_catching_up(self, stage):
        self.raise_the_bound(stage)
        stage.floor.payoff.credit(1.0)
        assert stage.reserved() == 1

    def test_of_one_core_it_has_half(self, stage):
        stage.search.workers = 1
        assert stage.reserved() == 0.5


@pytest.mark.parametrize("sense, bound", [(pyo.minimize, -4), (pyo.maximize, 13)])
def test_the_variables_bounds_give_a_bound_before_anything_is_solved(sense, bound, monkeypatch):
    monkeypatch.setattr(set_up, "find_structure", endless)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(domain=pyo.Integers, bounds=(0, 4)), pyo.Var(domain=pyo.Binary)
    m.row = pyo.Constraint(expr=2 * m.x + 3 * m.y <= 9)
    m.cost = pyo.Objective(expr=3 * m.x - 5 * m.y + 1, sense=sense)
    report = solve(m, finish="off", timelimit=0.3).alm
    assert (report.status, report.bound) == ("maxTimeLimit", bound) and violation(m) == 0


class TestAnOverdueSetUp:
    @pytest.fixture
    def reading(self, monkeypatch):
        """No block is read until this is set, and the set-up is overdue from the start."""
        allowed, choose = threading.Event(), build.choose_oracle

        def held_up(block, budget, *rest):
            while not allowed.wait(0.005):
                budget.check()
            return choose(block, budget, *rest)

        monkeypatch.setattr(build, "choose_oracle", held_up)
        monkeypatch.setattr(set_up.SetUp, "overdue", True)
        return allowed

    def test_blocks_that_are_not_read_yet_are_general_ones(self, reading, capsys):
        report = solve(m := assignment(), finish="off", target=1e9, tee=True).alm
        assert report.objective >= highs_value(m) and violation(m) == 0
        assert "there was no time to read it" in capsys.readouterr().out

    def test_the_search_goes_on_with_kernels_and_its_incumbent(self, reading, monkeypatch):
        handed_over, go_on = [], decomposing.Decomposing._go_on_with

        def noting(self, prepared):
            before = self.current.search.facts.objective
            go_on(self, prepared)
            problem, facts = prepared.search.problem, prepared.search.facts
            handed_over.append((problem.all_compiled, facts.objective == before))

        def let_it_read(progress):
            if progress.objective is not None:
                reading.set()
            return len(handed_over) == 2

        monkeypatch.setattr(decomposing.Decomposing, "_go_on_with", noting)
        solve(assignment(5, 40), finish="off", rel_gap=0, callback=let_it_read)
        assert handed_over == [(False, True), (True, True)]
