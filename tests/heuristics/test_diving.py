"""A dive recognises a block again only when it must, and within its slice."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import run_stages, search_for

import pyomo_alm as alm
from pyomo_alm.heuristics import diving
from pyomo_alm.oracles.kind import MatrixKind
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Budget, Clock

CREWS, DAYS = range(5), range(6)


def crews():
    """Each crew does up to three jobs a day, and at most seven in three days."""
    m, wage = pyo.ConcreteModel(), np.random.default_rng(0).integers(1, 50, (5, 6))
    m.jobs, m.rows = pyo.Var(CREWS, DAYS, bounds=(0, 3), domain=pyo.Integers), pyo.ConstraintList()
    for day in DAYS:
        m.rows.add(sum(m.jobs[:, day]) == 8 + day % 3)
        for crew in CREWS if day >= 2 else ():
            m.rows.add(sum(m.jobs[crew, day - back] for back in range(3)) <= 7)
    m.cost = pyo.Objective(expr=sum(int(wage[at]) * m.jobs[at] for at in m.jobs))
    alm.mark_blocks(m.jobs, by=0)
    return m


@pytest.fixture
def dive():
    search = search_for(crews())
    run_stages(search, plan.FirstBound)
    lp = diving.PoolLp(search.problem, diving.known_columns(search))
    return diving.Dive(search.problem, lp, search.hints.multipliers, 0)


@pytest.fixture
def readings(monkeypatch):
    """The budget of each."""
    seen, within = [], MatrixKind.within

    def noted(kind, lower, upper, budget):
        seen.append(budget)
        return within(kind, lower, upper, budget)

    monkeypatch.setattr(MatrixKind, "within", noted)
    return seen


def test_a_slice_without_time_reads_and_prices_at_most_one_block(dive, readings):
    clock, solution = Clock(), None
    for _ in range(5000):
        before = len(readings), dive.solves
        solution = dive.advance(dive.problem, Budget(0, clock), math.inf)
        assert len(readings) <= before[0] + 1 and dive.solves <= before[1] + 1
        if solution:
            break
    assert solution and dive.problem.admits(solution)


def test_a_block_is_read_again_only_for_new_bounds_and_under_the_run_s_clock(dive, readings):
    clock, prices = Clock(), np.zeros(len(DAYS))
    dive._offer(0, prices, clock)
    assert not readings
    for room, count in ((2, 1), (2, 1), (1, 2)):
        dive._room[0] = room * dive.problem.kinds[0].weight[0]
        offer = dive._offer(0, prices - 1e3, clock)
        assert len(readings) == count and readings[-1] is clock
        assert dive.problem.kinds[0].point(offer.columns[0])[0] <= room


def test_a_dive_stops_with_the_run(dive, readings):
    clock = Clock()
    clock.stopped = True
    assert dive.advance(dive.problem, clock.slice(1), math.inf) is None
    assert not readings and not dive.solves
