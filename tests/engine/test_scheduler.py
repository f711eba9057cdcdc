"""The scheduler, on stages made up for the purpose."""

import pytest
from support import model_t, run_stages, search_for

from pyomo_alm.engine.events import TURN, Event, until, until_next
from pyomo_alm.engine.stage import Share, Stage, perform
from pyomo_alm.workers.base import Task


def stage(name, body, **declared):
    return type(name, (Stage,), {"name": name, "steps": body, **declared})


def work(times):
    def steps(self):
        for _ in range(times):
            yield from perform(Task(lambda problem, budget: None))

    return steps


def order(*stages, iterations=1000):
    loop = run_stages(search_for(model_t(), max_iterations=iterations), *stages)
    return "".join(entry.stage for entry in loop.history)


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


def test_a_wait_for_what_never_comes_ends_the_run():
    assert order(stage("b", work(1), waits_for=lambda self: until(Event.SOLUTION))) == ""


def test_time_follows_the_shares():
    stages = [
        stage(name, work(999), shares=Share(weight, 1)) for name, weight in (("a", 3), ("b", 1))
    ]
    assert order(*stages, iterations=40).count("a") == 30


def test_a_stage_with_long_tasks_does_not_run_ahead_of_its_share():
    def slow(self):
        while True:
            yield from perform(Task(lambda problem, budget: None, seconds=1.0))

    turns = order(stage("a", slow, shares=Share(1, 1)), stage("b", work(99), shares=Share(1, 1)))
    assert 14 <= turns.index("a", 1) <= 16  # ten of b's make up for a's, and five for half the next
