"""The blocks' bounds as cuts for HiGHS."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import replace_expressions
from support import assignment, block_optimum, highs_value, run_stages, search_for

import pyomo_alm as alm
from pyomo_alm.engine.events import Event
from pyomo_alm.engine.search import Search
from pyomo_alm.model.linear import Source
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.read_marks import read_marks
from pyomo_alm.proof.block_cuts import block_cuts
from pyomo_alm.proof.finish import Finish
from pyomo_alm.proof.floor import Floor
from pyomo_alm.running.plan import ColumnGeneration
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.choose import find_structure, prepared
from pyomo_alm.structure.presolved import presolved
from pyomo_alm.system.clock import Budget, Clock


def with_multipliers(search):
    search.events.reach(Event.ASCENT)
    run_stages(search, ColumnGeneration)
    return search


def restated():
    """Presolve complements the binaries, and takes a total out."""
    plain, m = assignment(3, 10, seed=2), pyo.ConcreteModel()
    m.off, m.total = pyo.Var(list(plain.x), domain=pyo.Binary), pyo.Var()
    m.rows, swap = pyo.ConstraintList(), {id(x): 1 - m.off[at] for at, x in plain.x.items()}
    for row in plain.component_data_objects(pyo.Constraint):
        m.rows.add(replace_expressions(row.expr, swap))
    m.rows.add(m.total == replace_expressions(plain.cost.expr, swap))
    m.cost = pyo.Objective(expr=m.total + 7)
    alm.mark_blocks(m.off, by=0)
    return m


def test_the_user_s_lp_gains_the_lagrangian_bound_and_keeps_its_optimum():
    extracted, options = extract(m := restated(), Budget()), Options.merge({"threads": 1})
    marks = read_marks(extracted)
    reduced = presolved(source := prepared(extracted.source, marks), marks, options, Budget())
    problem = find_structure(reduced.source, reduced.marks, options, Budget()).problem
    assert (reduced.postsolve.sign < 0).any() and problem.size < source.model.size
    facts = with_multipliers(
        Search(problem, options, Clock(repeatable=True), reduced.postsolve)
    ).facts
    model = source.model
    cut = model.with_rows_of(block_cuts(problem, facts.block_bounds, reduced.postsolve))
    weak, strong = (
        block_optimum(replace(one, integer=np.zeros(model.size)), model.cost) + model.offset
        for one in (model, cut)
    )
    assert weak + 1 < strong == pytest.approx(facts.block_bounds.value, rel=1e-4)
    assert block_optimum(cut, model.cost) + model.offset == pytest.approx(highs_value(m))


def test_highs_gets_them_once_and_its_bound_then_rests_on_the_oracles(monkeypatch):
    monkeypatch.setattr(Finish, "search_is_ahead", lambda _: True)
    search = with_multipliers(search_for(assignment(3, 10, seed=2)))
    facts = search.facts
    floor = Floor(Source(search.problem.model, (), ()), search.options, search.clock)
    stage, facts.objective = Finish(search, floor), facts.block_bounds.value + 10
    floor.bound = facts.block_bounds.value - 1
    assert not stage._takes_block_bounds()
    floor.bound -= 10
    assert stage._takes_block_bounds() and not stage._takes_block_bounds()
    assert stage._ask().model.row_count == floor.model.row_count + 3
    assert stage._claims is facts.by_oracles
    facts.by_oracles.trusted = False
    assert stage._discredited() and stage._ask().model is floor.model
