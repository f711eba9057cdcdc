"""The stage that solves the LP relaxation, and dives from it."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Floats
from ...engine.events import TURN, Event, Wait, until, until_next
from ...engine.stage import Steps, perform
from ...highs.solver import Outcome, Solver
from ...oracles.base import Trait
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ...workers.base import Task
from . import propagation
from .dive import Dive
from .matrix import arrays_of
from .stage import PrimalStage
from .starts import with_best_continuous

_TURN = 0.5  # seconds for the LP at a time
_DIVE_PART = 0.1  # of the time left, for one dive,
_LONGEST_DIVE = 10.0  # but at most so many seconds
_WAITING_PART = 0.15  # of the time left, in which the blocks may find something first
_LONGEST_WAIT = 10.0  # seconds
_THRESHOLDS = 0.001, 0.5, 0.1, 0.25  # of the dives in turn; fractions above it are rounded up


class LpDiving(PrimalStage):
    name, posts = "LP diving", (Event.FRACTIONAL,)
    _dive: Dive | None = None

    def kernels(self) -> list[Any]:
        return [propagation]

    def waits_for(self) -> Wait:
        seconds = min(_WAITING_PART * self.search.clock.horizon(), _LONGEST_WAIT)
        promising = self.problem.row_count and self.problem.mostly(Trait.QUICK_POINTS)
        return until(Event.DUAL, Event.IDLE, seconds=seconds) if promising else TURN

    def steps(self) -> Steps[None]:
        root = Outcome("stopped", out_of_time=True)
        while root.out_of_time and self.needed:
            while self.hints.solving_lp:
                yield until_next(Event.FRACTIONAL, seconds=_TURN)
            task = Task(self._solve_root, (self.hints.lp_basis,), _TURN, local=True)
            root = yield from perform(task)
            yield TURN
        if root.ending != "optimal" or root.x is None or self._dive is None:
            return
        self.facts.raise_bound(root.bound, self.facts.by_highs)
        self.hints.reduced_costs = self._dive.lp.duals()[1]
        if self.hints.fractional is None:
            self.hints.suggest_fractional(self.problem.with_copies(root.x))
        for threshold in _THRESHOLDS:
            yield TURN
            if self.needed:
                seconds = min(_DIVE_PART * self.search.clock.horizon(), _LONGEST_DIVE)
                arguments = root.x, threshold, self.search.seed()
                self.offer((yield from perform(Task(self._run, arguments, seconds, local=True))))

    def _solve_root(self, problem: Decomposed, budget: Budget, basis: Any) -> Outcome:
        """Without its own presolve, HiGHS goes on where it stopped."""
        if self._dive is None:
            model = problem.uncopied
            lp = Solver(model.relaxed(), {**problem.highs_options, "presolve": "off"})
            self._dive = Dive(model, problem.view(arrays_of), lp)
        if basis is not None:
            self._dive.lp.basis = basis
        return self._dive.lp.run(budget)

    def _run(
        self, problem: Decomposed, budget: Budget, root: Floats, threshold: float, seed: int
    ) -> Floats:
        assert self._dive
        x = self._dive.run(budget, root, threshold, np.random.default_rng(seed))
        return with_best_continuous(problem, budget.whole().slice(budget.seconds), x)
