"""The stage that solves the LP relaxation, and dives from it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Floats
from ...engine.events import TURN, Event, Wait, until, until_next
from ...engine.stage import Steps, perform
from ...highs.solver import Outcome, Solver
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ...workers.base import Task
from . import propagation
from .dive import Dive
from .matrix import arrays_of
from .rough_lp import SIMPLEX_TRIAL, RoughLp, rough_kernels, solve_roughly
from .stage import PrimalStage
from .starts import with_best_continuous

_DIVE_PART = 0.1  # of the time left, for one dive,
_LONGEST_DIVE = 10.0  # but at most so many seconds
_WAITING_PART = 0.15  # of the time left, in which the blocks may find something first
_LONGEST_WAIT = 10.0  # seconds
_BEFORE_FIRST_DIVE = 6.0  # times its share
_THRESHOLDS = 0.001, 0.5, 0.1, 0.25  # of the dives in turn; fractions above it are rounded up


class LpDiving(PrimalStage):
    name, posts = "LP diving", (Event.FRACTIONAL,)
    _lp: Solver | None = None
    _dives = 0

    def kernels(self) -> list[Any]:
        return [propagation, *rough_kernels(self.problem)]

    def relevance(self) -> float:
        """All other heuristics do better once there is a relaxation, and a point near it."""
        return super().relevance() * (_BEFORE_FIRST_DIVE if self._dives == 0 else 1.0)

    def waits_for(self) -> Wait:
        seconds = min(_WAITING_PART * self.search.clock.horizon(), _LONGEST_WAIT)
        return until(Event.DUAL, Event.IDLE, seconds=seconds) if self.has_kernels else TURN

    def steps(self) -> Steps[None]:
        yield from self.wait_for_kernels()
        if (root := (yield from self._root())) is None:
            return
        for threshold in _THRESHOLDS:
            yield TURN
            if self.needed:
                seconds = min(_DIVE_PART * self.search.clock.horizon(), _LONGEST_DIVE)
                arguments = root, threshold, self.search.seed()
                self.offer((yield from perform(Task(self._run, arguments, seconds, local=True))))
                self._dives += 1

    def _root(self) -> Steps[Floats | None]:
        """It takes what the bound's stage has made of the same LP."""
        problem, hints, root = self.problem, self.hints, Outcome("stopped", out_of_time=True)
        while root.out_of_time and self.needed:
            while hints.solving_lp and not hints.has_rough_solution:
                yield until_next(Event.FRACTIONAL, seconds=SIMPLEX_TRIAL)
            if hints.has_rough_solution:
                self._dive = Dive(problem.uncopied, problem.view(arrays_of), hints.rough_lp)
                return np.asarray(hints.rough_lp.x)
            hints.solving_lp = True
            task = Task(self._solve_root, (hints.lp_basis,), SIMPLEX_TRIAL, local=True)
            root, hints.solving_lp = (yield from perform(task)), False
            hints.lp_basis = None
            if root.out_of_time:
                yield from solve_roughly(self.search)
            yield TURN
        if root.ending != "optimal" or root.x is None:
            return None
        assert self._lp
        self.facts.raise_bound(root.bound, self.facts.by_highs)
        hints.reduced_costs = self._lp.duals()[1]
        if hints.fractional is None:
            hints.suggest_fractional(problem.with_copies(root.x))
        self._dive = Dive(problem.uncopied, problem.view(arrays_of), self._lp)
        return root.x

    def _solve_root(self, problem: Decomposed, budget: Budget, basis: Any) -> Outcome:
        """Without its own presolve, HiGHS goes on where it stopped."""
        options = {**problem.highs_options, "presolve": "off"}
        self._lp = self._lp or Solver(problem.uncopied.relaxed(), options)
        if basis is not None:
            self._lp.basis = basis
        return self._lp.run(budget, watch=budget.repeatable)

    def _run(
        self, problem: Decomposed, budget: Budget, root: Floats, threshold: float, seed: int
    ) -> Floats:
        if isinstance(self._dive.lp, RoughLp):
            self._dive.lp.return_to_root()
        x = self._dive.run(budget, root, threshold, np.random.default_rng(seed))
        return with_best_continuous(problem, budget.whole().slice(budget.seconds), x)
