"""Which covering rows every optimum meets exactly."""

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, highs_value, search_for, solve

from pyomo_alm.alm.penalty import Penalty
from pyomo_alm.structure.monotony import tight_covers


def covering(change=lambda _: None):
    m = assignment(3, 6)
    for row in m.link.values():
        row.set_value(row.body >= 1)
    change(m)
    return m


def first_row(m):
    return next(iter(m.link.values()))


CHANGES = {
    "a surplus earns": lambda m: m.cost.set_value(m.cost.expr - 1000 * m.x[0, 0]),
    "a block needs it": lambda m: m.add_component(
        "need", pyo.Constraint(expr=m.x[0, 0] >= m.x[0, 1])
    ),
    "it counts twice": lambda m: first_row(m).set_value(first_row(m).body + m.x[0, 0] >= 2),
    "its side is a fraction": lambda m: first_row(m).set_value(first_row(m).body >= 0.5),
    "another row needs it": lambda m: m.link.add(m.x[0, 0] + m.x[1, 0] >= 2),
}


@pytest.mark.parametrize("why", CHANGES)
def test_a_row_whose_surplus_may_be_needed_stays_an_inequality(why):
    tight = tight_covers(search_for(covering(CHANGES[why])).problem)
    assert not tight[0] and tight[1:6].all()


def test_descent_counts_a_surplus_as_a_violation_and_does_not_reward_it():
    penalty = Penalty(search_for(covering()).problem, np.full(6, -5.0), rho=100.0)
    penalty.total[:] = 2, 1, 1, 1, 1, 1
    penalty.reprice(100.0)
    assert penalty.violation() == 1 and penalty.unit_prices[0] == 0


def test_the_optimum_is_kept():
    assert solve(m := covering(), finish="off").alm.objective == highs_value(m)
