"""What the stages of one run share. Only the loop's thread touches it."""

from __future__ import annotations

import numpy as np

from ..presolve.postsolve import Postsolve
from ..settings.options import Options
from ..structure.decomposed import Decomposed
from ..system.clock import Clock
from ..workers.base import Workers
from .events import Event, Events
from .facts import Facts
from .hints import Hints
from .pool import Pool

_INTERPRETED_SECONDS = 3e-4  # a user's oracle that is quicker cannot be releasing the GIL for long


class Search:
    def __init__(
        self,
        problem: Decomposed,
        options: Options,
        clock: Clock,
        postsolve: Postsolve | None = None,
    ) -> None:
        self.problem, self.options, self.clock = problem, options, clock
        self.random = np.random.default_rng(options.seed)
        self.events = events = Events()
        self.pool = Pool(problem.kind_of, problem.row_count, lambda: events.post(Event.COLUMNS))
        self.hints = hints = Hints(problem.row_count, events)
        self.facts = Facts(
            problem, options, clock, events, self.pool, lambda: hints.multipliers, postsolve
        )
        self.workers, self.shortest_task = Workers.count, Workers.shortest_task
        self.superseded = False  # whether the set-up has a better problem to go on with
        self.block_solves = self.nodes = 0
        self._mostly_users = 2 * sum(k.user_supplied for k in problem.kinds) > len(problem.kinds)

    def take_over(self, earlier: Search) -> None:
        """Take the findings and counts of a search on another decomposition of the model."""
        self.facts.take_over(earlier.facts)
        self.block_solves, self.nodes = earlier.block_solves, earlier.nodes

    def seed(self) -> int:
        return int(self.random.integers(1 << 31))

    def interpreted(self) -> bool:
        """Whether block solves are mostly Python, so that threads would only fight for the GIL."""
        users = self.options.executor is None and self._mostly_users
        return users and self.hints.solve_seconds < _INTERPRETED_SECONDS
