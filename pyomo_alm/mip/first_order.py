"""A rough solution of a large LP, by the primal-dual hybrid gradient method with restarts, as in
PDLP (Applegate et al.), and with reflected Halpern steps (Lu and Yang).

A step costs two passes over the matrix, so a guide for rounding is there long before the simplex
has finished. Only the bound, which is worked out from the duals, is a claim.
"""

from __future__ import annotations

import math
from typing import Annotated, NamedTuple

import numpy as np

from ..compiling.decorators import Floats, Floats2D, Ints, dot, kernel
from ..model.duality import dual_terms
from ..model.linear import LinearModel, entry_rows, with_entries
from ..system.clock import Budget

NOW, ANCHOR, NEXT, LOWER, UPPER = range(5)  # the first axis of the tables for x and y
Indices = Annotated[Ints, 1, np.uint32]

_RUIZ_ROUNDS = 5  # of equilibration, before Pock and Chambolle's, which keeps the norm within one
_STEP = 0.998
_STEPS_AT_ONCE = 32  # between two tests for a restart
_SUFFICIENT_DECAY = 0.2  # of the step's length, for a restart;
_NECESSARY_DECAY = 0.8  # or this, once it has begun to grow again;
_LONGEST_RUN = 0.36  # or after this share of all steps


class Table(NamedTuple):
    """A compressed matrix."""

    start: Indices
    other: Indices  # the column of an entry, or its row
    entry: Floats


@kernel
def halpern_steps(
    by_row: Table,
    by_column: Table,
    cost: Floats,
    x: Floats2D,
    y: Floats2D,
    reflected: Floats,
    weight: float,
    done: int,
    count: int,
) -> float:
    """Return the length of the last plain step. `done` counts from the anchor on."""
    primal_step, dual_step, length = _STEP / weight, _STEP * weight, 0.0
    now, duals = x[NOW], y[NOW]
    for step in range(done, done + count):
        kept, moved, dual_moved = (step + 1) / (step + 2), 0.0, 0.0
        for column in range(len(cost)):
            reduced = cost[column]
            for at in range(by_column.start[column], by_column.start[column + 1]):
                reduced -= by_column.entry[at] * duals[by_column.other[at]]
            new = min(max(now[column] - primal_step * reduced, x[LOWER, column]), x[UPPER, column])
            moved += (new - now[column]) ** 2
            x[NEXT, column], reflected[column] = new, 2 * new - now[column]
            now[column] = kept * reflected[column] + (1 - kept) * x[ANCHOR, column]
        for row in range(len(duals)):
            activity = 0.0
            for at in range(by_row.start[row], by_row.start[row + 1]):
                activity += by_row.entry[at] * reflected[by_row.other[at]]
            new = max(duals[row] + dual_step * (y[LOWER, row] - activity), 0.0)
            new += min(duals[row] + dual_step * (y[UPPER, row] - activity), 0.0)
            dual_moved += (new - duals[row]) ** 2
            y[NEXT, row], duals[row] = (
                new,
                kept * (2 * new - duals[row]) + (1 - kept) * y[ANCHOR, row],
            )
        length = math.sqrt(weight * moved + dual_moved / weight)
    return length


class FirstOrderLp:
    """It goes on where it stopped, also after a change of bounds."""

    def __init__(self, model: LinearModel) -> None:
        self.model, self.steps = model, 0
        self._row_scale, self._scale = _equilibrated(model)
        factors = self._row_scale[entry_rows(model.matrix)] * self._scale[model.matrix.indices]
        self._matrix = matrix = with_entries(model.matrix, model.matrix.data * factors)
        self._by_row, self._by_column = (
            Table(one.indptr.astype(np.uint32), one.indices.astype(np.uint32), one.data)
            for one in (matrix, matrix.tocsc())
        )
        self._cost, self._reflected = model.cost * self._scale, np.zeros(model.size)
        self._x, self._y = np.zeros((5, model.size)), np.zeros((5, model.row_count))
        self._x[[LOWER, UPPER]] = model.lower / self._scale, model.upper / self._scale
        self._y[[LOWER, UPPER]] = model.row_lower, model.row_upper
        self._y[[LOWER, UPPER]] *= self._row_scale
        sides = np.linalg.norm(model.row_side * self._row_scale)
        self._weight = float((np.linalg.norm(self._cost) or 1) / (sides or 1))  # dual to primal
        self._run = 0  # steps since the anchor,
        self._first = self._last = math.inf  # and the lengths of the first and the last of them
        self._anchor()

    @property
    def x(self) -> Floats:
        return np.asarray(self._x[NEXT] * self._scale)

    @property
    def duals(self) -> Floats:
        return np.asarray(self._y[NEXT] * self._row_scale)

    def proof(self) -> tuple[float, Floats]:
        """A bound within the model's own limits, and the reduced costs."""
        return dual_terms(self.model, self.model.cost, self.duals)

    def error(self) -> float:
        """The larger of the rows' relative violation and the relative gap."""
        (x, lower, upper), (y, low, high) = self._x[NEXT:], self._y[NEXT:]
        activity, reduced = self._matrix @ x, self._cost - y @ self._matrix
        missed = np.linalg.norm(activity - np.clip(activity, low, high))
        sides = np.where(y > 0, low, np.where(y < 0, high, 0))
        ends = np.where(reduced > 0, lower, upper)
        value, bound = (
            dot(self._cost, x),
            dot(y, sides) + dot(reduced, np.where(np.isinf(ends), 0, ends)),
        )
        gap = abs(value - bound) / (abs(value) + abs(bound) + self.model.typical_cost)
        return max(float(missed / (1 + np.linalg.norm(activity))), gap)

    def set_bounds(self, variables: Ints, lower: Floats, upper: Floats) -> None:
        self._x[LOWER, variables] = lower / self._scale[variables]
        self._x[UPPER, variables] = upper / self._scale[variables]
        self._anchor()

    def save(self) -> tuple[Floats, Floats, float]:
        return self._x[NEXT].copy(), self._y[NEXT].copy(), self._weight

    def restore(self, saved: tuple[Floats, Floats, float]) -> None:
        self._x[NEXT], self._y[NEXT], self._weight = saved
        self._anchor()

    def run(self, budget: Budget, steps: float) -> None:
        end = self.steps + steps
        while self.steps < end and not budget.over():
            arrays = self._by_row, self._by_column, self._cost, self._x, self._y, self._reflected
            count = _STEPS_AT_ONCE if self._run else 1
            length = halpern_steps(*arrays, self._weight, self._run, count)
            self.steps, self._run = self.steps + count, self._run + count
            if count == 1:
                self._first = length
            elif self._is_due(length):
                self._restart()
            self._last = length

    def _is_due(self, length: float) -> bool:
        stalled = self._last < length <= _NECESSARY_DECAY * self._first
        long = self._run >= _LONGEST_RUN * self.steps
        return length <= _SUFFICIENT_DECAY * self._first or stalled or long

    def _restart(self) -> None:
        """The weight moves half way to the ratio of the two distances covered."""
        moved, dual_moved = (np.linalg.norm(z[NEXT] - z[ANCHOR]) for z in (self._x, self._y))
        if min(moved, dual_moved) > 1e-12 and max(moved, dual_moved) < 1e30:
            self._weight = math.sqrt(self._weight * dual_moved / moved)
        self._anchor()

    def _anchor(self) -> None:
        for table in (self._x, self._y):
            table[NOW] = table[ANCHOR] = table[NEXT]
        self._run, self._first, self._last = 0, math.inf, math.inf


def _equilibrated(model: LinearModel) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns."""
    ends = entry_rows(model.matrix), model.matrix.indices
    scales = np.ones(model.row_count), np.ones(model.size)
    for combine in [np.maximum] * _RUIZ_ROUNDS + [np.add]:
        sizes = model.sizes.data * scales[0][ends[0]] * scales[1][ends[1]]
        for scale, end in zip(scales, ends, strict=True):
            norms = np.zeros(len(scale))
            combine.at(norms, end, sizes)
            scale /= np.sqrt(np.where(norms > 0, norms, 1))
    return scales
