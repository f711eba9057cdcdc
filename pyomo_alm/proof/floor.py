"""HiGHS on the whole model, so that a run never gives less than HiGHS alone would.

A run can have several searches: during the set-up, and after it. This is what lasts through them
all; the stage in `finish.py` looks after it in each.
"""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from ..compiling.decorators import Flags, Floats
from ..engine.payoff import Payoff
from ..engine.target import Target
from ..highs.parts import cleaned
from ..highs.process import HighsProcess
from ..highs.scaling import Scaled, cost_unit, without_far_limits
from ..highs.solver import Outcome
from ..model.linear import LinearModel, Source
from ..model.tightening import tightened
from ..settings.options import Options
from ..subsolvers import title
from ..system.clock import Budget, Clock
from ..system.memory import available_bytes

_SMALL = 15_000  # entries; on a larger model HiGHS would overrun a quick try in this process
_BYTES_PER_ENTRY = 400  # about what HiGHS needs up to its first nodes
_WITHIN_GAP = 0.9999  # of the gap asked for, so that rounding does not spoil HiGHS's proof
_EASY = 4.0  # seconds in which a model may show that it is not worth a compile
_LAST_WORD = 0.3  # seconds past the limit in which HiGHS may hand in its last point
_CLEANING = 0.2  # and so many more for the LP that mends it


@dataclass(eq=False)
class Question:
    """A model that keeps the incumbent and all better points, so its bound holds for the whole."""

    model: LinearModel
    scaled: Scaled  # of a relaxation with numbers that suit HiGHS
    fixed: int = 0  # how many variables are fixed on the oracles' word
    has_cuts: bool = False  # likewise on their word

    @property
    def rests_on_oracles(self) -> bool:
        return self.fixed > 0 or self.has_cuts


class Floor:
    def __init__(
        self, source: Source, options: Options, clock: Clock, spare_cores: int = 0
    ) -> None:
        """One for spare cores is a second HiGHS, which takes other ways than the first."""
        self.model, self.options, self.clock = source.model, options, clock
        self._order = source.highs_order
        self.spare_cores = spare_cores
        self.process: HighsProcess | None = None
        self.question: Question | None = None  # the one that HiGHS has, or had last
        self.verdict: Outcome | None = None  # how it has ended, until a search has judged that
        self.wants_quick_try = self.model.matrix.nnz <= _SMALL and not spare_cores
        self.done = False
        self.cuts: LinearModel | None = None  # from the blocks' bounds, once it has been given any
        self.guaranteed = True  # whether it has time reserved, as it need not on a part of a model
        # What HiGHS has reached by itself.
        self.objective, self.bound = math.inf, -math.inf
        self.payoff = Payoff()
        self.offered = math.inf  # the best value that the process has been told of
        self._born = time.monotonic()  # the run's clock stands still during a compile
        self._deadline = math.inf

    @property
    def title(self) -> str:
        """Whose verdict counts. On doubtful numbers that is HiGHS's, whatever the subsolver."""
        doubtful = self.question is not None and self.question.scaled.suspect
        return "HiGHS" if doubtful else title(self.options.highs_options)

    def settings(self, scaled: Scaled | None = None) -> dict[str, Any]:
        options, target = self.options, Target.of(self.model, self.options)
        unit = scaled.cost_unit if scaled else cost_unit(self.model.cost)
        return {
            "mip_rel_gap": _WITHIN_GAP * options.rel_gap,
            "mip_abs_gap": 0.5 * target.abs_gap / unit,
            "random_seed": (options.seed + bool(self.spare_cores)) % (1 << 31),
            **options.highs_options,
        }

    def ask(
        self, cutoff: float = math.inf, fixable: Flags | None = None, any_point: bool = False
    ) -> Question:
        """HiGHS gets the model as it is, unless its numbers call for more."""
        model, fixed = self.model, 0
        if any_point:
            model, cutoff = replace(model, cost=0 * model.cost), math.inf
        elif fixable is not None:
            upper = model.upper.copy()
            upper[fixable] = model.lower[fixable]
            model, fixed = replace(model, upper=upper), int(fixable.sum())
        has_cuts = False
        if self.cuts and not any_point:
            model, has_cuts = model.with_rows_of(self.cuts), True
        scaled = Scaled(model)
        if scaled.suspect:
            scaled = Scaled(without_far_limits(tightened(model, cutoff)))
        self.question = Question(model, scaled.unless_moderate(), fixed, has_cuts)
        return self.question

    @property
    def fits_in_memory(self) -> bool:
        model = self.model
        return _BYTES_PER_ENTRY * (model.matrix.nnz + model.size) < available_bytes()

    def start(self, question: Question, delay: float = 0.0) -> None:
        """In a process, which is given up for nothing if it is stopped within the delay."""
        settings = {"threads": max(self.spare_cores, 1), **self.settings(question.scaled)}
        if self.spare_cores > 1:
            settings.setdefault("parallel", "on")
        self._deadline = time.monotonic() + self.clock.left()
        self.process = HighsProcess(question.scaled, settings, self._deadline, delay, self._order)
        self.question, self.offered = question, math.inf

    @property
    def past_deadline(self) -> bool:
        """Whether the process has had all the time that was left when it started."""
        return time.monotonic() >= self._deadline

    def offer(self, x: Floats, value: float) -> None:
        if self.process and value < min(self.offered, self.objective):
            self.offered = value
            self.process.offer(x)

    def work(self, budget: Budget, pause: bool) -> Outcome:
        """Let the process work, and return what is new. May be called from a worker."""
        assert self.process
        return self.checked(self.process.run(budget, pause), budget)

    def last_news(self, wait: bool) -> Outcome:
        """Only at its own time limit does HiGHS part with what its sub-MIPs have found."""
        assert self.process
        waiting = Budget(_LAST_WORD if wait and self.past_deadline else 0.0)
        return self.checked(self.process.run(waiting, until_end=True), self.clock)

    def checked(self, outcome: Outcome, budget: Budget) -> Outcome:
        """With a point that passes the check, or none."""
        if (given := outcome.x) is not None:
            outcome.x = cleaned(self.model, given, budget.whole())
            if outcome.x is None and budget.whole().over():
                outcome.x = cleaned(self.model, given, Budget(_CLEANING))
        return outcome

    @contextmanager
    def beside_compiles(self) -> Iterator[None]:
        """While the clock stands still, HiGHS lends one of two cores if the model is not easy."""
        process = self.process
        if process is None or self.options.worker_count > 2:
            yield
            return
        timer = threading.Timer(max(0.0, self._born + _EASY - time.monotonic()), process.hold)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            process.release()

    def stop(self) -> None:
        if self.process:
            self.process.close()
        self.process = None
