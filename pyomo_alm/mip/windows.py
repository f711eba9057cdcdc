"""Fix and optimise (Helber and Sahling), for a model that is too large to be solved whole."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..compiling.decorators import Floats, Ints, dot
from ..model.linear import LinearModel, entry_rows, with_entries
from ..system.clock import Budget
from .scaling import well_scaled
from .solver import Answer, SmallMip

_MOST_VARIABLES = 10_000  # beyond this, a pass over the windows is no longer quick
_LEAST_GAIN = 1e-9  # relative to the start's cost; less is rounding
# A window has the variables nearest to its centre, and those that are in one of its rows only.
_BALL = 300  # of any, so that windows overlap
_CORE = 150  # of those in no earlier window's core, so that there are few windows


class _Window(NamedTuple):
    columns: Ints
    rows: Ints
    matrix: Any
    solver: SmallMip


class Windows:
    """Overlapping balls in the constraint graph. Each has a solver of its own, whose rows get
    the sides that the other variables leave. Use it from one thread at a time."""

    def __init__(self, model: LinearModel) -> None:
        """The model must be one that it `suits`."""
        self._model = model
        self._lower, self._upper = model.row_lower.copy(), model.row_upper.copy()
        self._windows: list[_Window] = []
        self._next = 0
        counts = np.diff(model.by_column.indptr)
        self._singletons, self._uncovered = counts == 1, counts > 1
        # A long row says little about which variables belong together.
        length = model.sizes.sign() @ (counts > 1) + 1.0
        lengths = with_entries(model.matrix, length[entry_rows(model.matrix)])
        self._graph = sparse.block_array([[None, lengths.T], [lengths, None]], format="csr")

    @staticmethod
    def suits(model: LinearModel) -> bool:
        shared = (np.bincount(model.matrix.indices, minlength=model.size) > 1).sum()
        return bool(_BALL < shared <= _MOST_VARIABLES) and well_scaled(model)

    @property
    def steps(self) -> int:
        return sum(window.solver.steps for window in self._windows)

    def set_sides(self, first: int, lower: Floats, upper: Floats) -> None:
        self._lower[first : first + len(lower)] = lower
        self._upper[first : first + len(upper)] = upper

    def improve(
        self,
        costs: Floats,
        start: Floats | None,
        leaves: int,
        budget: Budget,
        steps: float = math.inf,
    ) -> Answer:
        """Re-solve each window once, from where the last call stopped. The start must be feasible.
        It has failed if no window improves on that."""
        if start is None:
            return Answer(None, -math.inf, "failed")
        while self._uncovered.any() and not budget.over():
            self._add_window()
        x, activity = start.copy(), self._model.matrix @ start
        noise = _LEAST_GAIN * dot(np.abs(costs), np.abs(start))
        for _ in self._windows:
            if steps <= 0 or budget.over():
                break
            columns, rows, matrix, solver = self._windows[self._next]
            self._next = (self._next + 1) % len(self._windows)
            held, before = activity[rows] - matrix @ x[columns], solver.steps
            solver.set_sides(0, self._lower[rows] - held, self._upper[rows] - held)
            found = solver.improve(costs[columns], x[columns], leaves, budget, steps).x
            steps -= solver.steps - before
            if found is not None and dot(costs[columns], found - x[columns]) < -noise:
                x[columns], activity[rows] = found, held + matrix @ found
        return Answer(x, -math.inf, "failed" if np.array_equal(x, start) else "stopped")

    def _add_window(self) -> None:
        model = self._model
        distance = dijkstra(self._graph, indices=int(self._uncovered.argmax()))[: model.size]
        near = np.argsort(distance, kind="stable")
        core = near[self._uncovered[near]][:_CORE]
        self._uncovered[core] = False
        near = np.union1d(core, near[~self._singletons[near]][:_BALL])
        rows = np.unique(model.by_column[:, near].indices)
        part = model.with_rows(rows)
        slacks = part.matrix.indices[self._singletons[part.matrix.indices]]
        columns = np.union1d(near, slacks)
        free = np.full(len(rows), np.inf)
        part = replace(
            part.with_only(columns, np.zeros(model.size)), row_lower=-free, row_upper=free
        )
        self._windows.append(_Window(columns, rows, part.matrix, SmallMip(part)))
