"""Only HiGHS may say that a block has no feasible point."""

import math

import pyomo.environ as pyo
import pytest
from support import as_block, model_t, run_stages, search_for

from pyomo_alm.oracles.base import PROOF, NoOracle
from pyomo_alm.oracles.kernel import KernelOracle
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Budget


def odd_load():
    """Even weights cannot add up to an odd load, which no bound on a row shows."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), domain=pyo.Binary)
    m.row = pyo.Constraint(expr=sum(2 * (j + 1) * m.x[j] for j in m.x) == 13)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return as_block(m)


def test_the_claim_stands_only_if_highs_agrees():
    source, oracle = odd_load()
    costs = source.model.cost
    assert oracle.run(costs, PROOF)[1] == math.inf
    assert oracle.solve(costs, None, PROOF, Budget()).bound == math.inf
    oracle.fallback = NoOracle()  # as when HiGHS has no time
    reply = oracle.solve(costs, None, PROOF, Budget())
    assert reply.bound == -math.inf and not reply.refuted


@pytest.mark.refutes
def test_a_kernel_that_wrongly_finds_no_point_is_distrusted(monkeypatch):
    search = search_for(model_t())
    monkeypatch.setattr(KernelOracle, "run", lambda *_: (None, math.inf))
    run_stages(search, plan.FirstBound)
    assert search.facts.infeasibility is None and not search.facts.by_oracles.trusted
    assert search.facts.bound <= 8
