"""Whether a bound looks like closing the gap."""

from support import assignment, run_stages, search_for

from pyomo_alm.engine.events import Event
from pyomo_alm.proof.tree.closing import Closing
from pyomo_alm.running import plan


def with_solution():
    search = search_for(assignment(4, 20, seed=1), max_iterations=3)
    search.events.reach(Event.MULTIPLIERS)
    run_stages(search, plan.DescentStage)
    return search


def hopeful(search, gaps):
    closing = Closing(search)
    for gap in gaps:
        closing.record(1.0, search.facts.objective - gap)
    return closing.hopeful


def test_only_the_later_half_of_the_rise_counts():
    search = with_solution()
    assert hopeful(search, [40, 35, 30, 25])
    assert not hopeful(search, [4000, 30, 30, 30])
    assert not hopeful(search, [40, 39.99, 39.98, 39.97])
    assert not hopeful(search, [float("inf")] * 4)
