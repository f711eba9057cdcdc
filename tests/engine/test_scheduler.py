"""The scheduler, on stages made up for the purpose."""

import numpy as np
import pytest
from support import model_t, run_stages, search_for

from pyomo_alm.engine.events import TURN, Event, until, until_next
from pyomo_alm.engine.stage import Stage, perform
from pyomo_alm.running import plan
from pyomo_alm.workers.base import Task


def stage(name, body, **declared):
    return type(name, (Stage,), {"name": name, "steps": body, **declared})


def work(times):
    def steps(self):
        for _ in range(times):
            yield from perform(Task(lambda problem, budget: None))

    return steps


def order(*stages, iterations=1000, **shares):
    search = search_for(model_t(), max_iterations=iterations)
    journal = run_stages(search, *stages, shares=shares)
    return "".join(entry.stage for entry in journal.history)


def test_a_milestone_is_reached_when_all_who_yield_it_have_ended():
    late = stage("c", work(1), waits_for=lambda self: until(Event.DUAL))
    early = [stage(name, work(count), yields=(Event.DUAL,)) for name, count in (("a", 1), ("b", 3))]
    assert order(late, *early) == "abbbc"


def test_news_wakes_a_stage_each_time():
    def teller(self):
        for _ in range(2):
            yield from work(3)(self)
            self.search.events.post(Event.FRACTIONAL)
            yield TURN

    def listener(self):
        while True:
            yield until_next(Event.FRACTIONAL)
            yield from work(1)(self)

    assert order(stage("b", listener), stage("a", teller)) == "aaabaaab"


@pytest.mark.parametrize(
    "wait", [until(Event.SOLUTION, Event.IDLE), until(Event.SOLUTION, seconds=99)]
)
def test_a_stage_can_go_ahead_when_nothing_more_will_come(wait):
    assert order(stage("b", work(1), waits_for=lambda self: wait), stage("a", work(2))) == "aab"


def test_a_stage_that_is_held_starts_once_it_is_let_go():
    def held(search):
        made = stage("b", work(1))(search)
        made.is_held = lambda: Event.DUAL not in search.events
        return made

    assert order(held, stage("a", work(3), yields=(Event.DUAL,))) == "aaab"


def test_a_wait_for_what_never_comes_ends_the_run():
    assert order(stage("b", work(1), waits_for=lambda self: until(Event.SOLUTION))) == ""


def test_time_follows_the_starting_shares_while_nothing_is_gained():
    turns = order(stage("a", work(999)), stage("b", work(999)), iterations=400, a=3, b=1)
    # Less than three quarters, since the stage that has run longer has shown more that it is idle.
    assert 250 <= turns.count("a") <= 300


def test_a_stage_with_long_tasks_does_not_run_ahead_of_its_share():
    def slow(self):
        while True:
            yield from perform(Task(lambda problem, budget: None, seconds=1.0))

    turns = order(stage("a", slow), stage("b", work(999)), iterations=330)
    assert 28 <= turns.count("a") <= 32


def raising_the_bound(self):
    """Each step closes a hundredth of the gap."""
    facts = self.facts
    while True:
        yield from work(1)(self)
        facts.by_highs.bound = facts.bound + 0.01 * (8 - facts.bound)


def offering_the_optimum(self):
    self.facts.offer_point(np.array([1.0, 0, 1, 0, 1, 0]), "test")
    yield TURN


def test_time_goes_to_the_stage_that_narrows_the_gap_but_the_other_is_still_tried():
    stages = stage("s", offering_the_optimum), stage("a", raising_the_bound), stage("b", work(999))
    later = order(*stages, iterations=300)[100:]
    assert 1 <= later.count("b") <= len(later) / 5


def test_of_two_stages_that_find_solutions_that_with_the_larger_steps_gets_the_time():
    def finding(step):
        def steps(self):
            while True:
                yield from work(1)(self)
                self.facts.objective = min(self.facts.objective, 1e9) - step

        return steps

    later = order(stage("a", finding(1000)), stage("b", finding(1)), iterations=200)[50:]
    assert 1 <= later.count("b") <= len(later) / 5


def test_a_rising_bound_earns_nothing_while_there_is_no_solution():
    turns = order(stage("a", raising_the_bound), stage("b", work(999)), iterations=200)
    assert abs(turns.count("a") - turns.count("b")) <= 2


def test_a_reserved_part_holds_whatever_the_shares():
    stages = stage("a", work(999), reserved=lambda self: 0.5), stage("b", work(999))
    assert 48 <= order(*stages, iterations=100, a=1, b=50).count("a") <= 52


def test_a_stage_that_waits_lends_its_share_to_whom_it_waits_for():
    waiting = stage("w", work(1), waits_for=lambda self: until(Event.DUAL))
    stages = waiting, stage("a", work(999), yields=(Event.DUAL,)), stage("b", work(999))
    assert order(*stages, iterations=50, w=9).count("a") >= 45


def test_every_stage_has_a_starting_share():
    assert {kind.name for kind in plan.STAGES if hasattr(kind, "name")} <= set(plan.SHARES)
