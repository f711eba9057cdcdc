"""The LP relaxation: a bound, multipliers, and proofs of infeasibility or unboundedness."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

from ..engine.events import TURN, Event, until_next
from ..engine.search import Search
from ..engine.stage import Steps, perform
from ..heuristics.primal.rough_lp import SIMPLEX_TRIAL, is_large, solve_roughly
from ..highs.careful import solve_carefully
from ..highs.scaling import without_far_limits
from ..highs.solver import Outcome, Solver
from ..model.tightening import tightened
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from ..workers.base import Task
from .pricing import Pricing

_FIRST_TURN_SECONDS = 2.0  # each later turn is twice as long


def solve_relaxation(search: Search) -> Steps[None]:
    """Solve the LP relaxation, in turns that grow; HiGHS carries on where it stopped. A rough
    solution will do for a large one."""
    problem, facts = search.problem, search.facts
    whole, exact = problem.whole, problem.model
    assert exact
    model = exact.relaxed()
    lp = cache(
        lambda: Solver(without_far_limits(tightened(exact)).relaxed(), problem.highs_options)
    )

    def turn(seconds: float) -> Steps[Outcome]:
        search.hints.solving_lp = True
        yield TURN
        outcome = yield from perform(Task(run, seconds=seconds, local=True))
        search.hints.solving_lp = False
        return outcome

    def run(_: Decomposed, budget: Budget) -> Outcome:
        outcome = lp().run(budget)
        if outcome.ending in ("optimal", "infeasible") or outcome.out_of_time:
            return outcome
        return replace(solve_carefully(model, problem.highs_options, budget), x=None)

    while search.hints.solving_lp:
        yield until_next(Event.FRACTIONAL, seconds=SIMPLEX_TRIAL)
    seconds, outcome = _FIRST_TURN_SECONDS, Outcome("stopped", out_of_time=True)
    if is_large(problem):
        if not search.hints.rough_lp:
            outcome = yield from turn(SIMPLEX_TRIAL)
        will_do = outcome.out_of_time and (yield from solve_roughly(search))
        if will_do and (facts.by_highs.bound > -math.inf or search.options.finish != "off"):
            return
    while outcome.out_of_time:
        outcome, seconds = (yield from turn(seconds)), 2 * seconds
    if outcome.ending == "optimal":
        facts.raise_bound(outcome.bound, facts.by_highs)
        if outcome.x is not None and whole:
            search.hints.suggest_fractional(outcome.x)
            if not len(whole.copied):
                search.hints.reduced_costs, search.hints.lp_basis = lp().duals()[1], lp().basis
            duals = lp().duals()[0][whole.link_rows] * problem.scale
            search.hints.suggest_multipliers(problem.project(-duals), outcome.bound)
    elif outcome.ending == "infeasible":
        yield from Pricing(search).at(search.hints.multipliers)  # names a block, if one is to blame
        facts.prove_infeasible("the LP relaxation has no feasible point", facts.by_highs)
    elif outcome.ending == "unbounded":
        facts.relaxation_unbounded = True
