"""The stages: one improves the incumbent, and one drives nearly feasible points to solutions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any
from weakref import WeakSet

import numpy as np

from ...compiling.decorators import Floats
from ...engine.events import TURN, Event, Wait, until, until_next
from ...engine.near import NearPoint
from ...engine.payoff import gain
from ...engine.stage import Steps, perform
from ...oracles.base import Trait
from ...structure.links import continuous_blocks, continuous_links
from ...workers.base import Task
from ..primal import propagation
from ..primal.stage import PrimalStage
from ..primal.starts import with_best_continuous
from . import ball
from .arms import improving_arms, mending_arms
from .bandit import Arm, Bandit
from .centre import Guide
from .trials import Errand, improve, mend

_TASK_SECONDS = 0.15  # after which a task begins no further sub-MIP
_LEAST_LIMIT = 0.2  # seconds for one sub-MIP; as much again for
_LARGE = 5e4  # so many variables,
_LIMIT_PART = 0.02  # plus this part of the run so far,
_STUCK_PART = 0.15  # and this part of the stage's time since its last gain,
_LONGEST_LIMIT = 10.0  # up to so many seconds
_LONGEST_WAIT = 30.0  # seconds, for a relaxation
_MOST_FREE = 0.9  # of the integers; with all, a sub-MIP would only do what HiGHS does beside it
_MOST_FREE_WITHOUT_FINISH = 0.45  # the user has asked that HiGHS does not get the whole model
_PROMISING = 0.5  # of the gap, by which an infeasible point must be cheaper than the incumbent


class Neighbourhoods(PrimalStage):
    name, parallel = "neighbourhood", True

    def suits(self) -> bool:
        problem = self.problem
        if self.search.options.refine != "auto" or not problem.whole:
            return False
        if not problem.without_copies(problem.movable)[problem.uncopied.integer].any():
            return False
        beyond_highs = problem.often(Trait.WEAK_LP) and not problem.view(continuous_links)
        return not beyond_highs or any(kind.oracle.unexplained for kind in problem.matrix_kinds)

    def kernels(self) -> list[Any]:
        return [ball, propagation]

    def waits_for(self) -> Wait:
        """Without a relaxation to go by, the choice of blocks is mostly blind."""
        if not self.problem.mostly(Trait.QUICK_POINTS):
            return until(Event.FRACTIONAL, Event.SOLUTION, Event.DUAL, Event.IDLE)
        seconds = min(self.search.clock.horizon() / 2, _LONGEST_WAIT)
        return until(Event.FRACTIONAL, Event.DUAL, Event.IDLE, seconds=seconds)

    def relevance(self) -> float:
        """Where blocks link by continuous amounts, little else turns prices into solutions."""
        return 1.0 if self.problem.view(continuous_blocks) else super().relevance()

    def arms(self) -> Sequence[Arm]:
        return improving_arms(self.problem)

    @cached_property
    def bandit(self) -> Bandit[Any]:
        """All copies of the stage share it."""
        self.problem.slicings.found(self.search.clock)
        share = _MOST_FREE_WITHOUT_FINISH if self.search.options.finish == "off" else _MOST_FREE
        return Bandit(self.arms(), max(int(share * self.problem.uncopied.integer.sum()), 1))

    def steps(self) -> Steps[None]:
        facts = self.facts
        while True:
            yield TURN
            while facts.x is None and (self.hints.fractional is None or not self.problem.complete):
                yield until_next(Event.SOLUTION, Event.FRACTIONAL)
            base = self.plain(facts.x)
            state = yield from self._run(improve, base)
            for other in state.others:
                self.offer(other)
            if state.x is not None and state.x is not base:
                self.offer(state.x if base is None else self._merged(state.x, base))

    def _merged(self, x: Floats, base: Floats) -> Floats:
        """Meanwhile, another stage or copy may have improved another part of the incumbent."""
        model, now = self.problem.uncopied, self.plain(self.facts.x)
        if now is None or np.array_equal(now, base):
            return x
        both = now + (x - base)
        return both if model.value(both) < model.value(x) and model.admits(both) else x

    def _run(
        self, task: Callable[..., Errand], x: Floats | None, prices: Floats | None = None
    ) -> Steps[Errand]:
        search = self.search
        limit = _LEAST_LIMIT * (1 + self.problem.size / _LARGE) + _LIMIT_PART * search.clock.age()
        limit = min(limit + _STUCK_PART * self.bandit.seconds_stuck, _LONGEST_LIMIT)
        state = Errand(x, self._guide(), deepcopy(self.bandit), limit, search.seed(), prices)
        state = yield from perform(Task(task, (state,), _TASK_SECONDS))
        for trial in state.trials:
            self.bandit.learn(trial)
        return state

    def _guide(self) -> Guide:
        facts, hints, fixable = self.facts, self.hints, self.facts.fixable()
        gap = facts.objective - facts.bound
        return Guide(
            fractional=self.plain(hints.fractional),
            multipliers=hints.multipliers,
            reduced_costs=hints.reduced_costs,
            others=[self.problem.without_copies(x) for x in facts.runners_up],
            fixable=None if fixable is None else self.problem.without_copies(fixable),
            gap=gap if gap < math.inf else abs(facts.objective),
        )


class Repair(Neighbourhoods):
    """It also runs beside a poor incumbent, on points that cost much less."""

    name, parallel = "repair", False

    def suits(self) -> bool:
        return super().suits() and PrimalStage.suits(self)

    def kernels(self) -> list[Any]:
        return [ball]

    def waits_for(self) -> Wait:
        return until(Event.NEAR)

    def arms(self) -> Sequence[Arm]:
        return mending_arms(self.problem)

    def steps(self) -> Steps[None]:
        model, known = self.problem.uncopied, WeakSet[NearPoint]()
        own, prices = None, None
        while True:
            yield TURN
            if own and not (own.distance and own.value < self._ceiling):
                own = None
            new = self.hints.near.nearest(self._ceiling, besides=known)
            if new and (own is None or new.distance < own.distance):
                own, prices = new, 1 / model.row_reach
                known.add(new)
            if own is None:
                yield until_next(Event.NEAR)
                continue
            state = yield from self._run(mend, own.x, prices)
            assert state.x is not None
            before, own, prices = own.distance, self.offer(state.x), state.prices
            if self.facts.columns:  # without a solution, the loop counts the violation itself
                bound = self.facts.bound
                prospect = gain(self.facts.objective - bound, own.value - bound)
                self.unseen_gain = prospect * gain(before + 1, own.distance + 1)
            known.add(own)
            if not own.distance:
                task = Task(with_best_continuous, (own.x,), self.lp_seconds)
                self.offer((yield from perform(task)))

    @property
    def _ceiling(self) -> float:
        facts = self.facts
        if facts.columns is None:
            return math.inf
        gap = min(facts.objective - facts.bound, abs(facts.objective))
        return facts.objective - _PROMISING * gap if self.needed else -math.inf
