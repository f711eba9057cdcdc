"""What the stages share: the incumbent, the bound, the multipliers and the pool.

Only the loop's thread touches it. Nothing becomes the incumbent without being checked here.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from ..clock import Clock
from ..compiled import Flags, Floats, dot
from ..options import Options
from ..problem import Column
from ..workers.base import Task
from .partitioned import Partitioned, total_cost
from .pool import Pool

# A stage yields tasks and is sent their results. By yielding none it waits for its next turn.
Stage = Generator[list[Task], Any, None]
_INTERPRETED_SECONDS = 3e-4


class Search:
    def __init__(self, problem: Partitioned, options: Options, clock: Clock) -> None:
        self.problem, self.options, self.clock = problem, options, clock
        self.random = np.random.default_rng(options.seed)
        self.pool = Pool(problem.kind_of, problem.height)
        self.workers, self.shortest_task = 1, 0.0
        self.block_solves = 0
        self.solve_seconds = math.inf  # of one block in descent, at its quickest
        self.starved = False  # what stages wait for may never come, so they should go ahead
        # The incumbent.
        self.objective = math.inf
        self.columns: list[Column] | None = None
        self.x: Floats | None = None
        self.found_by: str | None = None
        self.runners_up: deque[Floats] = deque(maxlen=6)
        # What is proven.
        self.bound = -math.inf
        self.infeasibility: str | None = None
        self.relaxation_unbounded = False
        # What guides the search.
        self.multipliers = np.zeros(problem.height)
        self.dual_value = -math.inf  # of the multipliers; an estimate if oracles are inexact
        self.multipliers_settled = False
        self.fractional: Floats | None = None  # a solution of a relaxation
        self.forced_bounds: Floats | None = None
        self.latest: list[Column] | None = None  # descent's point, feasible or not
        self.feasible_rho: float | None = None  # where the first pass ended
        self.violation: float | None = None
        self.rho: float | None = None
        costs = problem.whole.model.cost if problem.whole else np.ones(1)
        self._largest_cost = float(np.abs(costs).max(initial=0)) or 1.0
        usual_gap = 1e-6 * min(1.0, self._largest_cost)
        self.abs_gap = usual_gap if options.abs_gap is None else options.abs_gap

    def seed(self) -> int:
        return int(self.random.integers(1 << 31))

    def interpreted(self) -> bool:
        """Whether block solves are mostly Python, so that threads would only fight for the GIL."""
        users = self.options.executor is None and self.problem.user_supplied
        return users and self.solve_seconds < _INTERPRETED_SECONDS

    @property
    def cutoff(self) -> float:
        """An objective value above this is no improvement."""
        if self.columns is None:
            return math.inf
        noise = 1e-9 * abs(self.objective - self.problem.offset) + 1e-3 * self.abs_gap
        return self.objective - max(self.problem.objective_step * (1 - 1e-3), noise)

    @property
    def closed(self) -> bool:
        if self.columns is None:
            return False
        allowed = max(self.abs_gap, max(self.options.rel_gap, 1e-9) * abs(self.objective))
        return self.objective - self.bound <= allowed

    @property
    def unbounded(self) -> bool:
        # With rational data, a feasible program is unbounded if its relaxation is.
        return self.relaxation_unbounded and self.columns is not None and self.problem.complete

    def offer(self, columns: Sequence[Column] | None, stage: str) -> None:
        if columns is None:
            return
        problem = self.problem
        self.pool.add_point(columns)
        if problem.whole:
            self._consider(problem.join(columns), list(columns), stage)
        elif total_cost(columns) < self.cutoff and problem.satisfied(problem.activity(columns)):
            self.objective, self.columns, self.found_by = total_cost(columns), list(columns), stage

    def offer_point(self, x: Floats | None, stage: str) -> None:
        if x is not None:
            self._consider(x.copy(), None, stage)

    def _consider(self, x: Floats, columns: list[Column] | None, stage: str) -> None:
        whole = self.problem.whole
        assert whole
        x[len(x) - len(whole.copied) :] = x[whole.copied]
        objective = whole.model.offset + dot(whole.model.cost, x)
        if objective >= self.cutoff:
            if self.x is not None and not np.array_equal(x, self.x):
                self.runners_up.append(x)
        elif whole.model.admits(x):
            if self.x is not None:
                self.runners_up.append(self.x)
            self.objective, self.x, self.found_by = objective, x, stage
            self.columns = columns or self.problem.split(x)
            if columns is None:
                self.pool.add_point(self.columns)

    def raise_bound(self, bound: float) -> None:
        problem = self.problem
        if not self.bound < bound < math.inf:
            return
        if step := problem.objective_step:
            steps = (bound - problem.offset) / step
            noise = 1e-5 + 1e-10 * abs(steps) + 1e-6 * self._largest_cost / step
            bound = max(bound, problem.offset + step * math.ceil(steps - noise))
        self.bound = float(bound)
        if bound > problem.ceiling + 1e-3 * (1 + abs(problem.ceiling)):
            self.prove_infeasible("the bound exceeds the cost of every point")

    def prove_infeasible(self, why: str) -> None:
        if self.columns is None:  # a checked point outranks a solver's tolerances
            self.infeasibility = self.infeasibility or why

    def suggest_multipliers(self, multipliers: Floats, value: float) -> None:
        if value >= self.dual_value and self.options.multipliers is None:
            self.multipliers, self.dual_value = multipliers, value

    def hopeless(self) -> Flags | None:
        """The variables that stay at their lower bound in the incumbent and any better solution."""
        whole = self.problem.whole
        if whole is None or self.forced_bounds is None or self.x is None:
            return None
        ruled_out = self.forced_bounds > self.cutoff + 1e-7 * abs(self.objective)
        return np.asarray(ruled_out & whole.model.integer & (self.x == whole.model.lower))
