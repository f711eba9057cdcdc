"""The stage that brings the last solve's solution, multipliers and columns into this one."""

from __future__ import annotations

import math

import numpy as np

from ..bounds.volume import Volume, ascend
from ..compiling.decorators import Flags, Floats
from ..engine.near import NearPoint
from ..engine.scale import price_scale
from ..engine.search import Search
from ..engine.stage import Stage, Steps, perform
from ..heuristics.lns.sub_mip import SubMip, cost_weight
from ..highs.parts import complete
from ..oracles.kind import ForeignColumn
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.partition import NONE
from ..structure.user_structure import UserStructure
from ..system.clock import Budget
from ..workers.base import Task
from .memory import BlockPoints, Recalled, users_variables

_SHARE = 0.1  # of the time left, for each step,
_MOST_SECONDS = 2.0  # but no more than this
_ASCENT = 5, 15, 30  # steps, between which the run may end
_ASCENT_SECONDS = 0.05  # for each of those
_FIRST_STEP = 0.001  # of the usual size of a multiplier; the last ones are nearly right


class Recall(Stage):
    name, needs_blocks = "warmstart", False

    def __init__(self, search: Search, shown: UserStructure, recalled: Recalled) -> None:
        super().__init__(search)
        self._shown, self._recalled = shown, recalled

    def suits(self) -> bool:
        """Only its own oracle can vouch for a block's point, and that may have changed."""
        return self.problem.whole is not None and self.problem.complete

    def reserved(self) -> float:
        return 1.0

    def steps(self) -> Steps[None]:
        seconds = min(_SHARE * self.search.clock.left(), _MOST_SECONDS)
        if (start := self._recalled.start) is not None:
            yield from self._solution(start, seconds)
        if self.problem.all_compiled and self.search.options.multipliers is not None:
            yield from self._bound()
        arguments = self._shown, self._recalled.columns()
        for kind, column in (yield from perform(Task(_columns, arguments, seconds, local=True))):
            self.search.pool.add(kind, column)

    def _bound(self) -> Steps[None]:
        """A short ascent from the last multipliers is often all that the gap needs."""
        problem = self.problem
        length = _FIRST_STEP * price_scale(problem) * math.sqrt(problem.row_count)
        state = Volume(self.hints.multipliers, length)
        for steps in _ASCENT:
            before = state.steps
            state = yield from perform(Task(ascend, (state, steps), _ASCENT_SECONDS, local=True))
            self.search.block_solves += (state.steps - before) * len(problem.kinds)
            self.facts.raise_bound(state.proven, self.facts.by_oracles)
            self.hints.suggest_multipliers(state.centre, state.proven)

    def _solution(self, start: Floats, seconds: float) -> Steps[None]:
        model, postsolve = self.problem.uncopied, self._shown.presolved.postsolve
        unknown, x = np.isnan(start), np.nan_to_num(start)
        if postsolve:
            unknown, x = unknown[postsolve.variables], postsolve.reduced(x)
        x = yield from perform(Task(_adapted, (model.snap(x), unknown), seconds, local=True))
        if model.admits(x):
            self.facts.offer_point(self.problem.with_copies(x), self.name)
        else:
            self.hints.suggest_near(NearPoint.of(model, x))


def _adapted(problem: Decomposed, budget: Budget, x: Floats, unknown: Flags) -> Floats:
    """With the best values for the continuous and the new variables, or else the least violated."""
    model = problem.uncopied
    free = unknown | ~model.integer
    if not free.any():
        return x
    if (found := complete(model, x, free, budget)) is not None:
        return found
    part = SubMip.around(model, x, free).elastic(1 / model.row_reach, cost_weight(model))
    values = part.solve(budget, problem.highs_options).x
    return x if values is None else part.put_into(x, values)


def _columns(
    problem: Decomposed, budget: Budget, shown: UserStructure, blocks: list[BlockPoints]
) -> list[tuple[int, Column]]:
    """The points that their blocks still admit, at the present costs."""
    assert problem.whole
    variables, shift, sign = users_variables(shown)
    size, owned = shown.source.model.size, problem.uncopied.size
    # One more place takes the variables that are gone.
    block_of, values = np.full(size + 1, NONE), np.zeros(size + 1)
    block_of[variables[:owned]] = problem.block_of[:owned]
    found: list[tuple[int, Column]] = []
    for earlier in blocks:
        owners = block_of[earlier.variables]
        if (owners == NONE).all():
            continue
        block = int(np.bincount(owners[owners != NONE]).argmax())
        inside, number = problem.whole.variables[block], problem.kind_of[block]
        kind = problem.matrix_kinds[number]
        for used, amounts in earlier.points:
            if budget.over():
                return found
            values[earlier.variables] = earlier.shift
            values[earlier.variables[used]] += earlier.sign[used] * amounts
            point = kind.model.snap((values[variables[inside]] - shift[inside]) * sign[inside])
            if kind.model.admits(point):
                found.append((number, kind.column(point, ForeignColumn)))
    return found
