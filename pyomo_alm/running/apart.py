"""Solve the independent parts of a model apart: each gets a whole run, and the runs take turns.

Each part then has the stages that suit it, and the search trees add up instead of multiplying.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ..compiling.decorators import Floats
from ..display.log import Log
from ..engine.events import TURN
from ..engine.facts import Facts
from ..engine.near import NearPoint
from ..engine.search import Search
from ..engine.stage import Stage, Steps, perform
from ..proof.nearest import nearest_zero
from ..report import Report
from ..structure.components import Part
from ..structure.decomposed import Decomposed
from ..structure.user_structure import UserStructure
from ..system.clock import Budget, Clock
from ..workers.base import Task
from ..workers.resumable import Resumable
from .searching import Searcher
from .set_up import Prepared

_TURN = 0.25  # seconds


class Solve(Protocol):
    """The run on one part."""

    current: Prepared

    def solve(self, start: Floats | None) -> tuple[Report, Floats | None]: ...


class _PartClock(Clock):
    """It counts the part's own turns, and runs out with the whole run."""

    def __init__(self, whole: Clock) -> None:
        self._whole = whole
        self.waited = 0.0
        super().__init__(whole.left())

    def now(self) -> float:
        return self._whole.now() - self.waited

    def left(self) -> float:
        return 0.0 if self.stopped else self._whole.left()


class _PartRun:
    """It waits for its next turn in its callback, where none of its tasks is under way."""

    def __init__(
        self, part: Part, count: int, whole: Searcher, new_solve: Callable[[Searcher, Part], Solve]
    ) -> None:
        self.part, self.busy, self.seconds = part, False, 0.0
        options, self._whole = whole.options, whole.clock
        self._clock = _PartClock(whole.clock)
        settings = replace(
            options,
            threads=1,
            target=None,
            solutions=1,
            abs_gap=options.abs_gap and options.abs_gap / count,
            callback=self._wait_for_turn,
        )
        self.solve = new_solve(Searcher(settings, self._clock, Log([], None), whole.watch), part)
        self.work = Resumable(self._run, whole.clock)
        # As of its last turn.
        self.solution: Floats | None = None
        self.objective, self.bound = math.inf, -math.inf

    @property
    def facts(self) -> Facts:
        return self.solve.current.search.facts

    def take_turn(self, _: Decomposed, budget: Budget) -> None:
        self.work.run(budget)
        self.seconds += budget.elapsed()

    def _run(self, turns: Budget) -> None:
        self._turns = turns
        self._clock.waited = self._clock.elapsed()
        self.solve.solve(None)

    def _wait_for_turn(self, _: Any) -> bool:
        """Return whether to stop."""
        before = self._whole.now()
        over = self._turns.over()
        self._clock.waited += self._whole.now() - before
        return over


class Apart(Stage):
    name, parallel, outlasts_stall = "components", True, True

    def __init__(
        self,
        search: Search,
        shown: UserStructure,
        parts: list[Part],
        whole: Searcher,
        new_solve: Callable[[Searcher, Part], Solve],
    ) -> None:
        super().__init__(search)
        self._shown = shown
        self._runs = [_PartRun(part, len(parts), whole, new_solve) for part in parts]

    def steps(self) -> Steps[None]:
        while waiting := [run for run in self._runs if not (run.busy or run.work.done)]:
            run = min(waiting, key=lambda run: run.seconds * (1 if run.solution is None else 3))
            run.busy = True
            yield from perform(Task(run.take_turn, seconds=_TURN, local=True))
            run.busy = False
            self._take(run)
            yield TURN

    def conclude(self) -> None:
        self.close()
        multipliers = np.zeros(self._shown.structure.source.model.row_count)
        for run in self._runs:
            self._take(run)
            multipliers[run.part.rows] = run.solve.current.row_multipliers()
        self.hints.multipliers = self.problem.project(self._shown.from_presolved_rows(multipliers))
        if self.facts.columns is None:
            self._suggest_near()

    def _suggest_near(self) -> None:
        """Each part's solution, or else its least violated point."""
        model = self._shown.structure.source.model
        x = nearest_zero(model)
        for run in self._runs:
            points = run.solve.current.near_points() if run.solution is None else [run.solution]
            if points:
                x[run.part.variables] = points[0]
        self.hints.suggest_near(NearPoint.of(model, x))

    def close(self) -> None:
        for run in self._runs:
            run.work.close()

    def _take(self, run: _PartRun) -> None:
        facts, found = self.facts, run.facts
        if not (found.by_oracles.trusted and found.by_highs.trusted):
            facts.by_oracles.trusted, facts.by_oracles.bound = False, -math.inf
        if found.infeasibility:
            facts.prove_infeasible(found.infeasibility, facts.by_oracles)
        improved = found.objective < run.objective
        run.solution, run.objective, run.bound = found.solution, found.objective, found.bound
        bounds = (other.bound for other in self._runs)
        facts.raise_bound(self.problem.offset + math.fsum(bounds), facts.by_oracles)
        if improved:
            self._combine()

    def _combine(self) -> None:
        """For each part the better of its own solution and the incumbent's."""
        problem, incumbent = self.problem, self.facts.x
        if incumbent is None and any(run.solution is None for run in self._runs):
            return
        size = self._shown.structure.source.model.size
        x = np.zeros(size) if incumbent is None else problem.without_copies(incumbent).copy()
        for run in self._runs:
            variables = run.part.variables
            if incumbent is None or run.objective < run.part.source.model.value(x[variables]):
                x[variables] = run.solution
        self.facts.offer_point(problem.with_copies(x), self.name)
