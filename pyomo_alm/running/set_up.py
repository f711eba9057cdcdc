"""Finding a model's structure, as a stage: it works in turns, and need not finish.

Once it is overdue, the search begins on the blocks as far as they have been read, unless they are
getting kernels. Reading goes on beside that, and the search starts again, with its incumbent, if
more kernels come of it.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

from ..compiling.decorators import Floats
from ..engine.events import TURN, Event, Wait, until
from ..engine.search import Search
from ..engine.stage import Stage, Steps, perform
from ..model.linear import Source
from ..proof.nearest import nearest_columns
from ..settings.options import Options
from ..structure.build import Draft
from ..structure.choose import find_structure
from ..structure.decomposed import Decomposed
from ..structure.partition import Marks
from ..structure.presolved import Presolved, presolved
from ..structure.remembered import Remembered
from ..structure.user_structure import UserStructure
from ..system.clock import Budget, Clock, OutOfTime
from ..workers.base import Task
from ..workers.resumable import Resumable

_PART = 0.2  # of the time limit, with the reading of the model,
_LEAST_PART = 0.1  # but this much after that
_SECONDS = 10.0  # without a limit,
_SECONDS_PER_ENTRY = 5e-6  # plus this
_LAST_PART = 0.5  # of the limit; kernels that come later are of little use
_SOON = 0.15  # of the limit; reading that is overdue by no more than this goes before the search
_LEAST_NEWS = 0.05  # the share of the distinct blocks whose new kernels are worth a new search
_OVERDUE_PART = 0.8  # of a worker, for such reading
_TURN = 0.1  # seconds
_AHEAD = 0.25  # seconds; about as long as it would otherwise wait for HiGHS's quick try


@dataclass(eq=False)
class Prepared:
    """A search that is ready to run."""

    search: Search
    stages: list[Stage]
    shown: UserStructure | None = None  # None for the undivided model

    def row_multipliers(self) -> Floats | float:
        return self.shown.row_multipliers(self.search.hints.multipliers) if self.shown else 0.0

    def near_points(self) -> list[Floats]:
        """The least violated of the blocks and of the other heuristics, in the user's variables."""
        problem, hints = self.search.problem, self.search.hints
        points = [problem.join(columns)] if (columns := nearest_columns(self.search)) else []
        if near := hints.near.nearest():
            points.append(problem.with_copies(near.x))
        return [self.search.facts.as_written(x) for x in points]


class SetUp:
    def __init__(
        self,
        source: Source,
        marks: Marks,
        options: Options,
        clock: Clock,
        prepare: Callable[[UserStructure], Prepared],
        remembered: Remembered,
    ) -> None:
        self.clock, self._prepare = clock, prepare
        self._presolved: Presolved | None = None
        self._draft: Draft | None = None
        self._drafted_at = 0.0  # in its own seconds
        self._seconds = 0.0
        self._kernels_in_use: int | None = None  # of the draft, when a search took it
        self._due = max(_PART * clock.seconds, clock.elapsed() + _LEAST_PART * clock.seconds)
        if clock.repeatable:
            self._due = math.inf
        elif clock.seconds == math.inf:
            self._due = _SECONDS + _SECONDS_PER_ENTRY * source.model.matrix.nnz

        def work(budget: Budget) -> Prepared | None:
            reduced = presolved(source, marks, options, budget, remembered.presolved)
            self._presolved = remembered.presolved = reduced
            structure = find_structure(
                reduced.source,
                reduced.marks,
                options,
                budget,
                self._note,
                overrule=True,
                remembered=remembered,
            )
            return prepare(UserStructure(reduced, structure)) if self._is_worth_a_search() else None

        self._work = Resumable(work, clock)

    @property
    def done(self) -> bool:
        return self._work.done

    @property
    def overdue(self) -> bool:
        return self.clock.elapsed() + _TURN >= self._due

    @property
    def has_news(self) -> bool:
        """Whether there is a better search than the one that runs."""
        if self.done:
            return self._work.result is not None
        unused = self._draft is not None and self._kernels_in_use is None
        return self.overdue and unused and not self.comes_first

    def take_news(self) -> Prepared:
        if self.done:
            prepared, self._work.result = self._work.result, None
            assert prepared
            return prepared
        assert self._draft and self._presolved
        self._kernels_in_use = self._draft.kernels_found
        return self._prepare(UserStructure(self._presolved, self._draft.structure()))

    def advance(self, _: Decomposed, budget: Budget) -> None:
        if self._draft and self.overdue and self._ends_too_late(self._draft):
            self._draft.cut_short = True
        with contextlib.suppress(OutOfTime):
            self._work.run(budget)
        self._seconds += budget.elapsed()

    def go_ahead(self, problem: Decomposed) -> None:
        """A turn before any search, which is all that it needs if much is remembered."""
        self.advance(problem, self.clock.slice(min(_AHEAD, self._due - self.clock.elapsed())))

    def close(self) -> None:
        self._work.close()

    def _note(self, draft: Draft) -> None:
        self._draft, self._drafted_at = draft, self._seconds

    @property
    def comes_first(self) -> bool:
        """Whether it finds kernels, or will have read all blocks shortly after it was due."""
        if self.clock.seconds == math.inf:
            return False
        if self._draft is None or self._draft.finds_kernels:
            return True
        end = self.clock.elapsed() + self._time_needed(self._draft)
        return end < self._due + _SOON * self.clock.seconds

    def _is_worth_a_search(self) -> bool:
        if self._draft is None or self._kernels_in_use is None:
            return True
        more = self._draft.kernels_found - self._kernels_in_use
        return more > _LEAST_NEWS * len(self._draft.groups)

    def _time_needed(self, draft: Draft) -> float:
        """To read the other blocks, at the pace so far."""
        pace = (self._seconds - self._drafted_at) / draft.entries_read if draft.entries_read else 0
        return pace * draft.entries_unread

    def _ends_too_late(self, draft: Draft) -> bool:
        """The pace of the first blocks misleads, since later ones reuse their work. So reading that
        finds kernels goes on until it is late indeed."""
        late, needed = _LAST_PART * self.clock.seconds, self._time_needed(draft)
        if draft.finds_kernels:
            return self.clock.elapsed() > late and needed > _SOON * self.clock.seconds
        return self.clock.elapsed() + needed > late


class SetUpStage(Stage):
    name, outlasts_stall, iterates = "setup", True, False

    def __init__(self, search: Search, set_up: SetUp) -> None:
        super().__init__(search)
        self._set_up = set_up

    def reserved(self) -> float:
        """The heuristics beside it get their first go, and the spare cores."""
        return 1.0

    def waits_for(self) -> Wait:
        return until(Event.QUICK_TRY, Event.IDLE)

    def steps(self) -> Steps[None]:
        set_up = self._set_up
        while not (set_up.done or self._has_to_hand_over()):
            yield from perform(Task(set_up.advance, seconds=_TURN, local=True))
        self.search.superseded = self._has_to_hand_over()

    def _has_to_hand_over(self) -> bool:
        return self._set_up.has_news or self._set_up.overdue


class Recognition(SetUpStage):
    """What is left of the set-up when it is overdue."""

    name = "recognition"

    def reserved(self) -> float:
        return _OVERDUE_PART if self._set_up.comes_first else 0.0

    def waits_for(self) -> Wait:
        return TURN

    def _has_to_hand_over(self) -> bool:
        return self._set_up.has_news
