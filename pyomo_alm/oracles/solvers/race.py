"""Who answers for a general block: the compiled solver with HiGHS behind it, or HiGHS alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...mip import SmallMip, Windows
from ...model.linear import LinearModel
from ...system.clock import Budget
from ..base import Reply

_STEP_SECONDS = 1e-9  # what a step of the compiled solver counts for
_CALL_SECONDS = 3e-5  # and a call of it
_NOMINAL_SECONDS = 0.05  # a solve by HiGHS, until one is timed and in a repeatable run
_PATIENCE = 3.0  # the compiled solver may take so many times HiGHS's time before it hands over
_LEAST_STEPS = 1e8  # and in any case so many steps, which a first LP may need
_TRIAL_SHARE = 0.05  # of the time, for the way that has been slower
_MEMORY = 0.2  # the weight of the latest solve in a mean time
Solver = SmallMip | Windows


class Solvers:
    """The compiled solvers of one model, so that each thread that is solving it has its own."""

    def __init__(self, model: LinearModel, make: type[Solver]) -> None:
        self.model, self.make = model, make
        self._idle: list[Solver] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": []}

    @classmethod
    def of(cls, model: LinearModel) -> Solvers | None:
        """None if the model is too large or too badly scaled."""
        if SmallMip.suits(model):
            return cls(model, SmallMip)
        return cls(model, Windows) if Windows.suits(model) else None

    def borrow(self) -> Solver:
        try:
            return self._idle.pop()
        except IndexError:
            return self.make(self.model)

    def give_back(self, solver: Solver) -> None:
        self._idle.append(solver)


class Race:
    """Takes the way whose mean time is lower, and tries the other now and then. When HiGHS has to
    finish for the compiled solver, its time counts against the compiled solver."""

    def __init__(self, solvers: Solvers) -> None:
        self.solvers = solvers
        self._mean: dict[bool, float] = {}  # seconds, by whether the compiled solver went first
        self._total = {True: 0.0, False: 0.0}

    def run(
        self,
        compiled: Callable[[Any, float], tuple[Reply, bool]],
        highs: Callable[[Reply], Reply],
        budget: Budget,
    ) -> Reply:
        """`compiled` gets a solver and a limit of steps, and returns its reply and whether that
        will do. `highs` gets that reply to start from."""
        if budget.over():
            return Reply()
        first, reply, enough, seconds = self._compiled_first(), Reply(), False, 0.0
        if first:
            solver = self.solvers.borrow()
            before = solver.steps
            patience = _PATIENCE * self._mean.get(False, _NOMINAL_SECONDS) / _STEP_SECONDS
            reply, enough = compiled(solver, max(patience, _LEAST_STEPS))
            seconds = _CALL_SECONDS + (solver.steps - before) * _STEP_SECONDS
            self.solvers.give_back(solver)
        if not enough:
            began = budget.elapsed()
            reply = highs(reply)
            if budget.over():
                return reply  # a solve that was cut short says nothing about its time
            taken = _NOMINAL_SECONDS if budget.repeatable else budget.elapsed() - began
            self._mean.setdefault(False, taken)
            seconds += taken
        mean = self._mean.get(first, seconds)
        self._mean[first] = mean + _MEMORY * (seconds - mean)
        self._total[first] += seconds
        return reply

    def _compiled_first(self) -> bool:
        own, highs = self._mean.get(True, 0.0), self._mean.get(False, _NOMINAL_SECONDS)
        quicker = own <= highs or False not in self._mean
        trial = self._total[not quicker] + max(own, highs) < _TRIAL_SHARE * self._total[quicker]
        return quicker != trial
