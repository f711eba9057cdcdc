"""What is known for certain: the incumbent and the bound. Both change only through checks."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..model.tolerances import BOUND_NOISE
from ..oracles.kind import ForeignColumn, MatrixKind
from ..presolve.postsolve import Postsolve
from ..problem import Column
from ..settings.options import Options
from ..structure.decomposed import Decomposed, total_cost
from ..system.clock import Budget, Clock
from .events import Event, Events
from .pool import Pool
from .shortlist import Found, Shortlist
from .target import Target, box_bound

_RUNNERS_UP = 6  # recent points that are kept beside the incumbent
_AUDIT_GRACE_SECONDS = 0.1  # past the time limit, to audit a point that arrives as the run ends


class Claims:
    """The bounds from one source, which stand or fall together."""

    def __init__(self, source: str) -> None:
        self.source, self.trusted = source, True
        self.bound = -math.inf
        self.infeasibility: str | None = None


class BlockBounds(NamedTuple):
    value: float  # of the Lagrangian
    prices: Floats
    bounds: Floats  # by kind, on its priced cost


class Facts:
    def __init__(
        self,
        problem: Decomposed,
        options: Options,
        clock: Clock,
        events: Events,
        pool: Pool,
        multipliers: Callable[[], Floats],
        postsolve: Postsolve | None = None,
    ) -> None:
        self.postsolve = postsolve
        self.problem, self.options, self.clock = problem, options, clock
        self._events, self._pool, self._multipliers = events, pool, multipliers
        self.objective = math.inf
        self.columns: list[Column] | None = None
        self.x: Floats | None = None
        self.solution: Floats | None = None  # the same point in the user's variables
        self.found_by: str | None = None
        self.found_at = math.inf  # by the run's clock
        self.runners_up: deque[Floats] = deque(maxlen=_RUNNERS_UP)
        written = postsolve.original if postsolve else problem.model
        self.shortlist = Shortlist(options.solutions, written.integer if written else None)
        # Whatever rests on the oracles' bounds, and what HiGHS proves without them.
        self.by_oracles, self.by_highs = Claims("the oracles"), Claims("HiGHS")
        self.warnings: list[str] = []
        self.relaxation_unbounded = False
        self._forced_bounds: Floats | None = None
        self.block_bounds: BlockBounds | None = None  # those behind the best Lagrangian bound
        self.target = replace(
            Target.of(problem.model, options),
            offset=problem.offset,
            step=problem.objective_step,
            ceiling=problem.ceiling,
        )
        self.box_bound = box_bound(problem.model) if problem.model else -math.inf

    @property
    def bound(self) -> float:
        """The best dual bound, capped at the objective. A source whose bound passes the objective
        by more than rounding is distrusted."""
        return min(max(self.by_oracles.bound, self.by_highs.bound, self.box_bound), self.objective)

    @property
    def incumbent(self) -> Found | None:
        return None if self.columns is None else Found(self.objective, self.solution, self.columns)

    @property
    def infeasibility(self) -> str | None:
        return self.by_oracles.infeasibility or self.by_highs.infeasibility

    @property
    def cutoff(self) -> float:
        """An objective value above this is no improvement."""
        if self.columns is None:
            return math.inf
        noise = 1e-9 * abs(self.objective - self.problem.offset) + 1e-3 * self.target.abs_gap
        return self.objective - max(self.problem.objective_step * (1 - 1e-3), noise)

    @property
    def allowed_gap(self) -> float:
        return self.target.allowed_gap(self.objective)

    @property
    def closed(self) -> bool:
        return self.columns is not None and self.objective - self.bound <= self.allowed_gap

    def within(self, part: float) -> bool:
        """Whether there is a solution, with a gap of at most this part of its cost."""
        gap = self.objective - self.bound
        return self.columns is not None and gap <= part * abs(self.objective)

    @property
    def unbounded(self) -> bool:
        # With rational data, a feasible program is unbounded if its relaxation is.
        return self.relaxation_unbounded and self.columns is not None and self.problem.complete

    def offer(self, columns: Sequence[Column] | None, stage: str) -> None:
        if columns is None:
            return
        problem = self.problem
        self._pool.add_point(columns)
        if problem.model:
            self._consider(problem.join(columns), list(columns), stage)
        elif total_cost(columns) < self.cutoff and problem.admits(columns):
            self._accept(total_cost(columns), list(columns), None, None, stage)
        elif self.shortlist.wants(total_cost(columns)) and problem.admits(columns):
            self.shortlist.add(Found(total_cost(columns), None, list(columns)))

    def offer_point(self, x: Floats | None, stage: str) -> None:
        if x is not None:
            self._consider(x, None, stage)

    def offer_solution(self, solution: Floats, stage: str) -> None:
        """A point in the user's variables. The tolerances of the presolved rows may differ a
        little, so it is the user's rows that decide."""
        problem, postsolve = self.problem, self.postsolve
        x = problem.with_copies(postsolve.reduced(solution) if postsolve else solution)
        self._consider(x, None, stage)
        value = postsolve.original.value(solution) if postsolve else math.inf
        if postsolve and value < self.cutoff and postsolve.original.admits(solution):
            self._pool.add_point(columns := problem.split(x))
            self._accept(value, columns, x, solution, stage)

    def as_written(self, x: Floats) -> Floats:
        """A point of the problem's model in the user's variables."""
        x = self.problem.without_copies(x)
        return self.postsolve.restored(x) if self.postsolve else x

    def take_over(self, earlier: Facts) -> None:
        """Take the bounds and the incumbent of a search on another decomposition of the model."""
        self.by_oracles, self.by_highs = earlier.by_oracles, earlier.by_highs
        self.warnings, self.relaxation_unbounded = earlier.warnings, earlier.relaxation_unbounded
        self.shortlist = earlier.shortlist
        if earlier.solution is not None and earlier.found_by:
            self.offer_solution(earlier.solution, earlier.found_by)

    def _consider(self, x: Floats, columns: list[Column] | None, stage: str) -> None:
        whole, model = self.problem.whole, self.problem.model
        assert model
        given, x = x, model.snap(x)
        copies = np.arange(len(x) - (len(whole.copied) if whole else 0), len(x))
        if whole:
            free = self.problem.movable[copies]  # only its own oracle may change any other copy
            x[copies[free]] = x[whole.copied[free]]
        objective, foreign = model.value(x), columns is None
        better = objective < self.cutoff
        if (better or foreign) and model.admits(x):
            if columns is None or not np.array_equal(x[copies], given[copies]):
                self._pool.add_point(columns := self.problem.split(x))
            self._audit(columns)
            if better:
                self._accept_if_restored(objective, columns, x, stage)
        if not better and self.x is not None and not np.array_equal(x, self.x):
            self.runners_up.append(x)
        if not better and self.shortlist.wants(objective) and model.admits(x):
            written = self.postsolve.original if self.postsolve else None
            solution = self.as_written(x)
            if written is None or written.admits(solution):
                value = written.value(solution) if written else objective
                self.shortlist.add(Found(value, solution, None))

    def _accept_if_restored(
        self, value: float, columns: list[Column], x: Floats, stage: str
    ) -> None:
        solution = self.as_written(x)
        if self.postsolve:
            value = self.postsolve.original.value(solution)
            if not (value < self.objective and self.postsolve.original.admits(solution)):
                return
        self._accept(value, columns, x, solution, stage)

    def _accept(
        self,
        value: float,
        columns: list[Column],
        x: Floats | None,
        solution: Floats | None,
        stage: str,
    ) -> None:
        if self.x is not None:
            self.runners_up.append(self.x)
        self.objective, self.columns, self.x, self.found_by = value, columns, x, stage
        self.solution, self.found_at = solution, self.clock.elapsed()
        self.shortlist.add(Found(value, solution, columns))
        for claims in (self.by_oracles, self.by_highs):
            self._check(claims)
        self._events.post(Event.SOLUTION)

    def _audit(self, columns: list[Column]) -> None:
        """Distrust the oracles if one overlooks its part of a feasible point found elsewhere."""
        problem, grace, last = self.problem, Budget(_AUDIT_GRACE_SECONDS), None
        for block, (number, column) in enumerate(zip(problem.kind_of, columns, strict=True)):
            kind, repeated, last = problem.kinds[number], column is last, column
            if (
                repeated
                or not isinstance(column, ForeignColumn)
                or not isinstance(kind, MatrixKind)
            ):
                continue
            point = kind.point(column)
            if self.columns and np.array_equal(point, kind.point(self.columns[block])):
                continue
            if not self.by_oracles.trusted or (self.clock.over() and grace.over()):
                return
            if kind.oracle.overlooks(point, kind.costs(self._multipliers())):
                why = f"the {kind.oracle.name} oracle of {kind.label} overlooks a feasible point"
                self.distrust(self.by_oracles, why)

    def raise_bound(self, bound: float, claims: Claims) -> None:
        problem = self.problem
        if not claims.trusted or not claims.bound < bound < math.inf:
            return
        claims.bound = bound = float(self.target.rounded(bound))
        if bound > problem.ceiling + 1e-3 * (1 + abs(problem.ceiling)):
            self.prove_infeasible("the bound exceeds the cost of every point", claims)
        self._check(claims)

    def prove_infeasible(self, why: str, claims: Claims) -> None:
        if claims.trusted:
            claims.infeasibility = claims.infeasibility or why
            self._check(claims)

    def _check(self, claims: Claims) -> None:
        if self.columns is None:
            return
        size = abs(self.objective - self.problem.offset) + self.target.largest_cost
        if claims.infeasibility:
            self.distrust(claims, f"a solution refutes that {claims.infeasibility}")
        elif claims.bound > self.objective + BOUND_NOISE * size:
            self.distrust(
                claims, f"a solution beats a bound by {claims.bound - self.objective:.6g}"
            )

    def distrust(self, claims: Claims, why: str) -> None:
        """Withdraw all that this source has claimed, and take no more from it."""
        if claims.trusted:
            claims.trusted, claims.bound, claims.infeasibility = False, -math.inf, None
            self.warnings.append(f"bounds from {claims.source} are not used, since {why}")

    @property
    def forced_bounds(self) -> Floats | None:
        """For each variable, a bound on any solution in which it is above its lower bound."""
        return self._forced_bounds if self.by_oracles.trusted else None

    def note_block_bounds(self, prices: Floats, bounds: Floats) -> float:
        """Return the Lagrangian bound that they give."""
        counts = [len(kind.members) for kind in self.problem.kinds]
        total = sum(count * bound for count, bound in zip(counts, bounds.tolist(), strict=True))
        value = self.problem.lagrangian(prices, total)
        if math.isfinite(value) and (self.block_bounds is None or value > self.block_bounds.value):
            self.block_bounds = BlockBounds(value, prices, bounds)
        return value

    def set_forced_bounds(self, bounds: Floats) -> None:
        self._forced_bounds = bounds

    def fixable(self) -> Flags | None:
        """The variables that stay at their lower bound in the incumbent and any better solution."""
        whole, bounds = self.problem.whole, self.forced_bounds
        if whole is None or bounds is None or self.x is None:
            return None
        ruled_out = bounds > self.cutoff + 1e-7 * abs(self.objective)
        return np.asarray(ruled_out & whole.model.integer & (self.x == whole.model.lower))

    def fixable_as_written(self) -> Flags | None:
        """The same for the user's variables."""
        if (fixable := self.fixable()) is None:
            return None
        fixable = self.problem.without_copies(fixable)
        return self.postsolve.at_lower_bounds(fixable) if self.postsolve else fixable
