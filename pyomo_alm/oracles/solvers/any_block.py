"""The oracle of a block that no kernel reads: the compiled solver of `mip/`, and HiGHS behind it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...compiling.decorators import Floats, dot
from ...mip import Answer, SmallMip
from ...model.linear import LinearModel
from ...model.tolerances import BOUND_NOISE
from ...system.clock import Budget
from ..base import PROOF, QUICK, Reply
from .general import HighsOracle

QUICK_LEAVES = 6  # for descent: a dive and a little backtracking
_THOROUGH_LEAVES = 30  # for any other effort short of a proof
_STEP_SECONDS = 1e-9  # what a step of the compiled solver counts for
_CALL_SECONDS = 3e-5  # and a call of it
_NOMINAL_SECONDS = 0.05  # what a solve by HiGHS counts for until one is timed
_PATIENCE = 3.0  # the compiled solver may take so many times HiGHS's time before it hands over
_LEAST_STEPS = 1e8  # and in any case so many steps, which a first LP may need
_TRIAL_SHARE = 0.05  # of the time, for the way that has been slower
_MEMORY = 0.2  # the weight of the latest solve in a mean time


class Race:
    """Decides by measured work whether the compiled solver goes first, or HiGHS answers alone.

    Going first is charged with HiGHS's time too when that has to finish the job.
    """

    def __init__(self) -> None:
        self._mean: dict[bool, float] = {}  # seconds, by whether the compiled solver went first
        self._total = {True: 0.0, False: 0.0}

    def run(
        self,
        compiled: Callable[[float], tuple[Reply, bool, int]],
        highs: Callable[[Reply], Reply],
        budget: Budget,
    ) -> Reply:
        """`compiled` is given a limit of steps. It returns its reply, whether that will do, and
        its steps. `highs` is given that reply to start from."""
        first, reply, enough, seconds = self._compiled_first(), Reply(), False, 0.0
        if first:
            patience = _PATIENCE * self._mean.get(False, _NOMINAL_SECONDS) / _STEP_SECONDS
            reply, enough, steps = compiled(max(patience, _LEAST_STEPS))
            seconds = _CALL_SECONDS + steps * _STEP_SECONDS
        if not enough and not budget.over():
            began = budget.elapsed()
            reply = highs(reply)
            taken = _NOMINAL_SECONDS if budget.repeatable else budget.elapsed() - began
            seconds += taken
            if first:
                self._mean.setdefault(False, taken)
        mean = self._mean.get(first, seconds)
        self._mean[first] = mean + _MEMORY * (seconds - mean)
        self._total[first] += seconds
        return reply

    def _compiled_first(self) -> bool:
        own, highs = self._mean.get(True, 0.0), self._mean.get(False, _NOMINAL_SECONDS)
        quicker = own <= highs or False not in self._mean
        trial = self._total[not quicker] + max(own, highs) < _TRIAL_SHARE * self._total[quicker]
        return quicker != trial


class Solvers:
    """Compiled solvers of one model. Each thread that is solving it borrows its own."""

    def __init__(self, model: LinearModel) -> None:
        self.model = model
        self._idle: list[SmallMip] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": []}

    @contextmanager
    def borrowed(self) -> Iterator[SmallMip]:
        try:
            solver = self._idle.pop()
        except IndexError:
            solver = SmallMip(self.model)
        yield solver
        self._idle.append(solver)


class AnyBlockOracle(HighsOracle):
    """It keeps the name `highs`, which was released for such blocks."""

    tiered = True

    def __init__(self, model: LinearModel, options: Mapping[str, Any]) -> None:
        super().__init__(model, options)
        self._solvers = Solvers(model)
        self._for_points, self._for_bounds = Race(), Race()

    def kernels(self) -> list[Any]:
        return list(SmallMip.kernels)

    def within(self, model: LinearModel) -> AnyBlockOracle:
        """The same for the block with tighter bounds. It shares the compiled solvers."""
        tighter = copy.copy(self)
        tighter.model, tighter._idle = model, []
        return tighter

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        def compiled(steps: float) -> tuple[Reply, bool, int]:
            with self._solvers.borrowed() as solver:
                before = solver.steps
                answer = self._answer(solver, costs, current, effort, budget, steps)
                taken = solver.steps - before
            reply = Reply([] if answer.x is None else [answer.x], answer.bound)
            return reply, self._will_do(answer, costs, effort), taken

        def highs(known: Reply) -> Reply:
            start = known.points[0] if known.points else current
            reply = HighsOracle.solve(self, costs, start, effort, budget)
            points = sorted(reply.points + known.points, key=lambda point: dot(costs, point))
            bound = max(reply.bound, known.bound)
            if points and bound > dot(costs, points[0]):
                bound = min(reply.bound, dot(costs, points[0])) if reply.points else known.bound
            return Reply(points, bound)

        if budget.over():
            return Reply()
        race = self._for_points if effort < PROOF else self._for_bounds
        return race.run(compiled, highs, budget)

    def _answer(
        self,
        solver: SmallMip,
        costs: Floats,
        current: Floats | None,
        effort: int,
        budget: Budget,
        steps: float,
    ) -> Answer:
        whole = self._solvers.model
        if self.model is not whole:
            solver.set_bounds(self.model.lower, self.model.upper)
        if effort < PROOF:
            leaves = QUICK_LEAVES if effort == QUICK else _THOROUGH_LEAVES
            answer = solver.improve(costs, current, leaves, budget, steps)
        else:
            answer = solver.solve(costs, current, budget, steps)
        if self.model is not whole:
            solver.set_bounds(whole.lower, whole.upper)
        return answer

    def _will_do(self, answer: Answer, costs: Floats, effort: int) -> bool:
        """HiGHS must confirm that a whole block is infeasible, since that claim can end a run."""
        if answer.x is None:
            return answer.bound == math.inf and self.model is not self._solvers.model
        if effort < PROOF:
            return answer.ending != "failed"
        size = dot(np.abs(costs), np.abs(answer.x) + 1)
        return dot(costs, answer.x) - answer.bound <= BOUND_NOISE / 10 * size


def general_oracle(model: LinearModel, options: Mapping[str, Any]) -> HighsOracle:
    return (AnyBlockOracle if SmallMip.suits(model) else HighsOracle)(model, options)
