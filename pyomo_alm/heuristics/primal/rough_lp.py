"""The LP relaxation by a first-order method, where the simplex is too slow."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Floats, Ints
from ...engine.events import TURN
from ...engine.search import Search
from ...engine.stage import Steps, perform
from ...highs.solver import Outcome
from ...mip.first_order import FirstOrderLp, halpern_steps
from ...model.tightening import tightened
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ...workers.base import Task

SIMPLEX_TRIAL = 0.6  # seconds that the simplex has first
_LEAST_ENTRIES = 40_000  # a smaller LP is left to the simplex
_TURN = 0.3  # seconds
_TURN_ENTRIES = 3e8  # that the steps of one turn may visit, which also ends it in a repeatable run
_TIME_PART = 0.15  # of the time left,
_MOST_TURNS = 60  # but at most so many turns
_GOOD = 1e-3  # the error at which it ends
_USABLE = 0.02  # the error within which its solution guides the search
_DIVE_STEPS = 160  # after each change of bounds
_WHOLE = 2e-3  # an integer this near to a whole number counts as one


def is_large(problem: Decomposed) -> bool:
    return problem.whole is not None and problem.whole.model.matrix.nnz >= _LEAST_ENTRIES


def rough_kernels(problem: Decomposed) -> list[Any]:
    return [halpern_steps] if is_large(problem) else []


class RoughLp:
    """To a dive it answers as a `Solver` does, in the variables of the model without copies."""

    def __init__(self, problem: Decomposed, _: Budget) -> None:
        assert problem.whole
        self.problem, self.lp = problem, FirstOrderLp(tightened(problem.whole.model))
        self._root = self.lp.save()
        self.is_usable = False

    def advance(self, _: Decomposed, budget: Budget) -> tuple[float, float, Floats]:
        """Return the error, a bound and the reduced costs."""
        self.lp.run(budget, _TURN_ENTRIES / self.lp.model.matrix.nnz)
        self._root = self.lp.save()
        return self.lp.error(), *self.lp.proof()

    @property
    def x(self) -> Floats:
        x = self.lp.x
        whole = self.lp.model.integer & (np.abs(x - np.rint(x)) < _WHOLE)
        return np.asarray(self.problem.without_copies(np.where(whole, np.rint(x), x)))

    def return_to_root(self) -> None:
        self.lp.restore(self._root)

    def set_bounds(self, variables: Ints, lower: Floats, upper: Floats) -> None:
        self.lp.set_bounds(variables, lower, upper)

    def ask(self, budget: Budget, watch: bool) -> Outcome:
        self.lp.run(budget.whole(), _DIVE_STEPS)
        return Outcome("optimal", self.x)


def solve_roughly(search: Search) -> Steps[bool]:
    """Once in a search. Return whether that has come near enough to do without the simplex."""
    problem, facts, hints = search.problem, search.facts, search.hints
    if hints.rough_lp or not (problem.whole and is_large(problem)):
        return hints.has_rough_solution
    hints.solving_lp = True
    rough = yield from perform(Task(RoughLp, local=True))
    for _ in range(int(np.clip(_TIME_PART * search.clock.horizon() / _TURN, 1, _MOST_TURNS))):
        yield TURN
        error, bound, reduced = yield from perform(Task(rough.advance, seconds=_TURN, local=True))
        facts.raise_bound(bound, facts.by_highs)
        rough.is_usable = error <= _USABLE
        if rough.is_usable:
            hints.suggest_fractional(problem.with_copies(rough.x))
            hints.reduced_costs = problem.without_copies(reduced)
            duals = rough.lp.duals[problem.whole.link_rows] * problem.scale
            hints.suggest_multipliers(problem.project(-duals), bound)
        if error <= _GOOD:
            break
    hints.rough_lp, hints.solving_lp = rough, False
    return rough.is_usable
