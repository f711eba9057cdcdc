"""The LP relaxation: a bound, multipliers, and proofs of infeasibility or unboundedness."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

from ..engine.events import TURN
from ..engine.search import Search
from ..engine.stage import Steps, perform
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
    """Solve the LP relaxation, in turns that grow; HiGHS carries on where it stopped."""
    problem, facts = search.problem, search.facts
    whole, exact = problem.whole, problem.model
    assert exact
    model = exact.relaxed()
    lp = cache(
        lambda: Solver(without_far_limits(tightened(exact)).relaxed(), problem.highs_options)
    )

    def run(_: Decomposed, budget: Budget) -> Outcome:
        outcome = lp().run(budget)
        if outcome.ending in ("optimal", "infeasible") or outcome.out_of_time:
            return outcome
        return replace(solve_carefully(model, problem.highs_options, budget), x=None)

    seconds, again = _FIRST_TURN_SECONDS, True
    search.hints.solving_lp = True
    while again:
        yield TURN
        outcome = yield from perform(Task(run, seconds=seconds, local=True))
        seconds, again = 2 * seconds, outcome.out_of_time
    search.hints.solving_lp = False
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
