"""The solver's interface."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..compiling.decorators import Flags, Floats, Ints
from ..model.linear import LinearModel
from ..system.clock import STEPS_AT_ONCE, Budget
from .basis import ORDER, STEPS
from .cuts import gomory_cuts
from .scaling import bounded, in_units, units, well_scaled, whole_rows
from .search import BEST, BOUND, LOST, NODES, UNIT, search
from .tables import MOST_ORDER, new_lp, new_tree, variable_bounds

_NONE = np.zeros(0)
_ALL_NODES = 2**62
_MOST_VARIABLES = 20_000  # each node looks at all columns and rows
_WINDOW = 60  # integers that a window frees: few enough for a short search to settle
_NODES_BEFORE_CUTS = 300  # a search that ends sooner takes less time than separating would
_CUT_ROUNDS = 5  # in one solve
_MOST_CUTS = 100  # that are kept; beyond this the slack ones go, the oldest first
import os
_WINDOW=int(os.environ.get('WIN',60)); _NODES_BEFORE_CUTS=int(os.environ.get('NBC',300)); _CUT_ROUNDS=int(os.environ.get('CR',5)); _MOST_CUTS=int(os.environ.get('MC',100))


class Answer(NamedTuple):
    x: Floats | None  # the best point known, which may be the start
    bound: float  # without the model's offset; inf proves that there is no point
    finished: bool  # whether the search has ended, and has given up no node


class SmallMip:
    """A model that is solved for one cost vector after another, each time from the last basis,
    cuts, pseudocosts and incumbent. Use it from one thread at a time.

    A step takes about a nanosecond. The budget is looked at every `STEPS_AT_ONCE` steps.
    """

    kernels = (search,)

    def __init__(self, model: LinearModel) -> None:
        """The model must be one that it `suits`."""
        boxed = bounded(model)
        self._unit, self._row_unit = units(boxed)
        self._model = in_units(boxed, self._unit, self._row_unit)  # cuts follow its own rows
        self._row_step = (boxed.row_tolerance == 0) * whole_rows(boxed) / self._row_unit
        self._allowed = model.row_tolerance / self._row_unit / 2
        self._lp = new_lp(self._model, self._allowed)
        self._tree = new_tree(self._model, self._allowed, self._unit)
        self._random = np.random.default_rng(0)

    @staticmethod
    def suits(model: LinearModel) -> bool:
        """Whether the model is small enough, and its numbers are near enough to each other."""
        small = 0 < model.size <= _MOST_VARIABLES - model.row_count
        small &= min(model.size, model.row_count) <= 2 * MOST_ORDER  # about half are in a nucleus
        return small and well_scaled(model)

    @property
    def steps(self) -> int:
        """Of all its solves so far."""
        return int(self._lp.counts[STEPS])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Keep later solves to these bounds, as well as to the model's own."""
        model, tree = self._model, self._tree
        lower = np.where(model.integer, np.ceil(lower), lower / self._unit)
        upper = np.where(model.integer, np.floor(upper), upper / self._unit)
        tree.root_lower[: model.size] = np.maximum(lower, model.lower)
        tree.root_upper[: model.size] = np.minimum(upper, model.upper)

    def set_sides(self, first: int, lower: Floats, upper: Floats) -> None:
        """Give sides to the rows from `first` on, which must have none in the model."""
        unit = self._row_unit[first : first + len(lower)]
        logicals = slice(self._model.size + first, self._model.size + first + len(lower))
        np.divide(lower, unit, out=self._tree.root_lower[logicals])
        np.divide(upper, unit, out=self._tree.root_upper[logicals])

    def improve(
        self, costs: Floats, start: Floats | None, nodes: int, budget: Budget, steps: float = math.inf
    ) -> Answer:
        """A good point, and no bound. A search of so many nodes dives; if it does not finish, a
        second one re-solves a window around the best point. Without a point it goes on until it
        has one, or for so many steps."""
        limit = self.steps + steps
        over = self._run(costs, start, nodes, False, budget, limit)
        while not over and self._tree.values[BEST] == math.inf and self._may_go_on(budget, limit):
            over = self._run(_NONE, None, 2 * self._tree.counts[NODES], False, budget, limit)
        finished = over and not self._tree.counts[LOST]
        if not over and self._may_go_on(budget, limit):
            self._solve_window(costs, nodes, budget, limit)
        return Answer(self._point(), -math.inf, finished)

    def solve(
        self, costs: Floats, start: Floats | None, budget: Budget, steps: float = math.inf
    ) -> Answer:
        """Search for the optimum, with a bound that holds for every point that the checker accepts."""
        limit = self.steps + steps
        over = self._run(costs, start, _NODES_BEFORE_CUTS, True, budget, limit)
        if over or not self._may_go_on(budget, limit):
            return self._answer(over)
        self._separate(costs, budget, limit)
        self._solve_window(costs, _NODES_BEFORE_CUTS, budget, limit)
        return self._answer(self._run(costs, None, _ALL_NODES, True, budget, limit))

    def resume(self, budget: Budget, steps: float = math.inf) -> Answer:
        """Go on with an unfinished `solve`, which must be the last call."""
        return self._answer(self._run(_NONE, None, _ALL_NODES, True, budget, self.steps + steps))

    def _may_go_on(self, budget: Budget, limit: float) -> bool:
        return self.steps < limit and not budget.over()

    def _run(
        self, costs: Floats, start: Floats | None, nodes: int, safe: bool, budget: Budget, limit: float
    ) -> bool:
        """Whether the search is over."""
        lp, tree, start = self._lp, self._tree, _NONE if start is None else start
        while True:
            steps = float(min(limit - self.steps, STEPS_AT_ONCE))
            if search(lp, tree, costs, start, nodes, steps, safe):
                return True
            if tree.counts[NODES] >= nodes or not self._may_go_on(budget, limit):
                return False
            costs = _NONE

    def _point(self) -> Floats | None:
        return self._tree.best.copy() if self._tree.values[BEST] < math.inf else None

    def _answer(self, over: bool) -> Answer:
        tree = self._tree
        bound = float(tree.values[BOUND] * tree.values[UNIT])
        return Answer(self._point(), bound, over and not tree.counts[LOST])

    def _solve_window(self, costs: Floats, nodes: int, budget: Budget, limit: float) -> None:
        tree = self._tree
        if tree.values[BEST] == math.inf:
            return
        held = tree.integers[~self._window()]
        saved = tree.root_lower[held], tree.root_upper[held]
        tree.root_lower[held] = tree.root_upper[held] = tree.best[held]
        self._run(costs, None, nodes, False, budget, limit)
        tree.root_lower[held], tree.root_upper[held] = saved

    def _window(self) -> Flags:
        """By integer: those in which the root's LP and the incumbent differ, as in RINS (Danna,
        Rothberg and Le Pape). If they are many, a ball in the constraint graph around one of them."""
        tree = self._tree
        free = np.abs(tree.relaxed - tree.best)[tree.integers] > 0.01
        differing = np.flatnonzero(free)
        if len(differing) > _WINDOW:
            centre = tree.integers[differing[self._random.integers(len(differing))]]
            near = breadth_first_order(self._graph, centre, return_predecessors=False)
            flags = np.zeros(self._graph.shape[0], dtype=bool)
            flags[tree.integers[differing]] = True
            flags[near[flags[near]][:_WINDOW]] = False
            free &= ~flags[tree.integers]
        return free

    @cached_property
    def _graph(self) -> Any:
        rows = self._model.sizes[: len(self._row_unit)]
        return sparse.block_array([[None, rows.T], [rows, None]], format="csr")

    def _separate(self, costs: Floats, budget: Budget, limit: float) -> None:
        """Rounds of cuts at the root."""
        for _ in range(_CUT_ROUNDS):
            lp, model = self._lp, self._model
            if self._run(costs, None, 1, False, budget, limit) or not self._may_go_on(budget, limit):
                return
            row_step = np.append(self._row_step, np.zeros(model.row_count - len(self._row_step)))
            cuts = gomory_cuts(model, lp, variable_bounds(model), row_step)
            lp.counts[STEPS] += 1_000_000
            if not cuts.row_count:
                return
            self._add_cuts(cuts)

    def _add_cuts(self, cuts: LinearModel) -> None:
        """New tables with the same basis. The new logicals are basic, as are those that go."""
        old, tree, size, own = self._lp, self._tree, self._model.size, len(self._row_unit)
        slack = own + np.flatnonzero(old.basic[size + own :])
        surplus = max(self._model.row_count + cuts.row_count - own - _MOST_CUTS, 0)
        rows = np.delete(np.arange(self._model.row_count), slack[:surplus])
        self._model = model = _stacked(self._model.with_rows(rows), cuts)
        allowed = np.append(self._allowed, np.full(model.row_count - own, np.inf))
        self._lp = lp = new_lp(model, allowed)
        kept, order = np.append(np.arange(size), size + rows), old.counts[ORDER]
        for name in ("value", "reduced", "weight", "basic", "place"):
            getattr(lp, name)[: len(kept)] = getattr(old, name)[kept]
        lp.columns[:order] = old.columns[:order]
        lp.rows[:order] = np.searchsorted(kept, old.rows[:order])
        lp.inverse[:order, :order] = old.inverse[:order, :order]
        lp.counts[[ORDER, STEPS]] = old.counts[[ORDER, STEPS]]
        self._tree = new_tree(model, allowed, self._unit)._replace(
            gain=tree.gain, trials=tree.trials, best=tree.best, relaxed=tree.relaxed, values=tree.values
        )
        self._tree.root_lower[: size + own] = tree.root_lower[: size + own]
        self._tree.root_upper[: size + own] = tree.root_upper[: size + own]


def _stacked(top: LinearModel, bottom: LinearModel) -> LinearModel:
    return replace(
        top,
        matrix=sparse.vstack([top.matrix, bottom.matrix], format="csr"),
        row_lower=np.append(top.row_lower, bottom.row_lower),
        row_upper=np.append(top.row_upper, bottom.row_upper),
        inherited_tolerance=np.append(top.row_tolerance, bottom.row_tolerance),
    )
