"""The general oracle: its compiled solver, HiGHS behind it, and the choice between them."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from support import block_optimum

from pyomo_alm.model.linear import LinearModel
from pyomo_alm.oracles.base import PROOF, QUICK, Reply
from pyomo_alm.oracles.solvers import race
from pyomo_alm.oracles.solvers.any_block import AnyBlockOracle, general_oracle
from pyomo_alm.oracles.solvers.general import HighsOracle
from pyomo_alm.oracles.solvers.penalised import PenalisedOracle
from pyomo_alm.system.clock import Budget, Clock

COSTS = np.array([-3.0, -2.0, -4.0, 1.0, -1.0])
MODEL = LinearModel(
    cost=COSTS,
    lower=np.zeros(5),
    upper=np.array([1, 1, 1, 3, 4.0]),
    integer=np.arange(5) < 4,
    matrix=sparse.csr_array([[2, 3, 4, -1.5, 1], [1, -1, 2, 0, -1.0]]),
    row_lower=np.array([-np.inf, 0.5]),
    row_upper=np.array([4.2, 2.0]),
)


def without_highs(monkeypatch):
    monkeypatch.setattr(HighsOracle, "ask", lambda *arguments: pytest.fail("HiGHS was asked"))


def test_it_prices_within_tighter_bounds_and_then_without_them(monkeypatch):
    without_highs(monkeypatch)
    oracle = general_oracle(MODEL, {})
    for upper in ([0, 1, 1, 3, 4.0], [0, 1, 0, 3, 4.0], MODEL.upper):
        part = replace(MODEL, upper=np.array(upper))
        reply = oracle.within(part).solve(COSTS, None, PROOF, Budget())
        assert reply.bound == pytest.approx(block_optimum(part, COSTS), abs=1e-4)
        assert all(map(part.admits, reply.points))
    again = pickle.loads(pickle.dumps(oracle)).solve(COSTS, None, QUICK, Budget())
    assert COSTS @ again.points[0] == pytest.approx(block_optimum(MODEL, COSTS))


def test_highs_finishes_what_the_compiled_solver_leaves(monkeypatch):
    monkeypatch.setattr(race, "_LEAST_STEPS", 0)
    monkeypatch.setattr(race, "_PATIENCE", 0)
    reply = general_oracle(MODEL, {}).solve(COSTS, None, PROOF, Budget())
    assert reply.bound == pytest.approx(block_optimum(MODEL, COSTS)) == COSTS @ reply.points[0]


def test_a_whole_block_is_infeasible_only_once_highs_agrees(monkeypatch):
    oracle = general_oracle(replace(MODEL, upper=np.array([0, 1, 0, 3, 4.0])), {})
    assert isinstance(oracle, AnyBlockOracle)
    assert oracle.solve(COSTS, None, PROOF, Budget()).bound == math.inf
    monkeypatch.setattr(HighsOracle, "solve", lambda *arguments: Reply())
    assert oracle.solve(COSTS, None, PROOF, Budget()).bound == -math.inf


@pytest.mark.parametrize("finishes", [True, False])
def test_the_way_that_has_been_quicker_gets_most_solves(finishes):
    contest, tries = race.Race(race.Solvers.of(MODEL)), []

    def compiled(solver, steps):
        tries.append(steps)
        return Reply(), finishes

    for _ in range(200):
        contest.run(compiled, lambda known: known, Clock(repeatable=True))
    assert len(tries) == 200 if finishes else 1 < len(tries) < 20


@pytest.mark.parametrize("make", [general_oracle, HighsOracle])
def test_the_penalty_is_exact_at_whole_excesses(make):
    """Against enumeration, with a row of one binary and a row of several integers."""
    model = replace(MODEL, integer=np.ones(5, dtype=bool))
    link = sparse.csr_array([[0, 0, 2.0, 0, 0], [1, 1, 0, 1, 0]])
    oracle = PenalisedOracle(make(model, {}), link, np.array([False, True]), np.ones(2, dtype=bool))
    points = [x for x in map(np.array, np.ndindex(2, 2, 2, 4, 5)) if model.admits(x)]
    current = None
    for rho, top, level in [(0.1, 0, 2), (5, 0.5, 2), (3, 2, 3), (9, 1, 2)]:
        room = np.array([-np.inf, level]), np.array([top, level], dtype=float)

        def value(x, rho=rho, room=room):
            return COSTS @ x + rho / 2 * ((link @ x - (link @ x).clip(*room)) ** 2).sum()

        (current,) = oracle.respond(COSTS, rho, room, current, Budget())
        assert value(current) == pytest.approx(min(map(value, points)))
