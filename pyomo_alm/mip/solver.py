"""The solver's interface."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ..compiling.decorators import Flags, Floats
from ..model.linear import LinearModel
from ..model.tolerances import FEASIBILITY
from ..system.clock import STEPS_AT_ONCE, Budget
from .basis import ORDER, STEPS, restore, save
from .cuts import gomory_cuts
from .scaling import bounded, in_units, units, well_scaled, whole_rows
from .search import BEST, LEAVES, LOST, NODES, search
from .tables import MOST_ORDER, new_lp, new_tree, variable_bounds

_NONE = np.zeros(0)
_ALL_LEAVES = 2**62
_MOST_VARIABLES = 20_000  # each node looks at all columns and rows
_LEAVES_BEFORE_CUTS = 150  # a search that ends sooner takes less time than separating would
_CUT_ROUNDS = 5  # in one solve
_MOST_CUTS = 100  # that are kept; beyond this the slack ones go, the oldest first
_LEAST_CLOSED = 0.03  # the share of the root's gap that a round must close, or be taken back
_ROUND_STEPS = 1_000_000  # what the work of a round in numpy counts for
_AGREEMENT = 0.01  # an integer that is nearer to the LP's value is the last to enter a window
_FIRST_WINDOW = 30.0  # integers that a window frees at first
_LEAST_WINDOW = 8.0  # and at least
_WINDOW_GROWTH = 1.3  # after a search that finished; it shrinks as much after one that did not


class Answer(NamedTuple):
    x: Floats | None  # the best point known, which may be the start
    bound: float  # without the model's offset; inf proves that there is no point
    # A search has failed if it gave up a node, for lack of precision or as its LP is unbounded.
    ending: Literal["finished", "stopped", "failed"]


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
        self._empty = False  # whether the bounds contradict each other
        self._over = True  # whether the latest search is
        self._proven = -math.inf  # by this solve's searches
        self._window_size, self._leaves_before_cuts = _FIRST_WINDOW, _LEAVES_BEFORE_CUTS
        self._random = np.random.default_rng(0)

    @staticmethod
    def suits(model: LinearModel) -> bool:
        """Whether the model is small enough, and its numbers are near enough to each other."""
        small = 0 < model.size <= _MOST_VARIABLES - model.row_count
        small &= min(model.size, model.row_count) <= 2 * MOST_ORDER  # about half enter the nucleus
        return small and well_scaled(model)

    @property
    def steps(self) -> int:
        """Of all its solves so far."""
        return int(self._lp.counts[STEPS])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Keep later solves to these bounds, as well as to the model's own."""
        model, tree = self._model, self._tree
        lower = np.where(model.integer, np.ceil(lower - FEASIBILITY), lower / self._unit)
        upper = np.where(model.integer, np.floor(upper + FEASIBILITY), upper / self._unit)
        lower, upper = np.maximum(lower, model.lower), np.minimum(upper, model.upper)
        self._empty = bool(((lower - upper) * self._unit > 2 * FEASIBILITY).any())
        tree.root_lower[: model.size] = np.minimum(lower, upper)
        tree.root_upper[: model.size] = upper

    def set_sides(self, first: int, lower: Floats, upper: Floats) -> None:
        """Give sides to the rows from `first` on, which must have none in the model."""
        unit = self._row_unit[first : first + len(lower)]
        logicals = slice(self._model.size + first, self._model.size + first + len(lower))
        np.divide(lower, unit, out=self._tree.root_lower[logicals])
        np.divide(upper, unit, out=self._tree.root_upper[logicals])

    def improve(
        self,
        costs: Floats,
        start: Floats | None,
        leaves: int,
        budget: Budget,
        steps: float = math.inf,
    ) -> Answer:
        """A good point, and no bound. A search dives, and backtracks until it has seen so many
        leaves and has a point. If it is not over by then, another re-solves a window."""
        limit = self.steps + steps
        if self._run(costs, start, 0, False, budget, limit) or not self._tree.counts[NODES]:
            answer = self._answer(False)
            return answer if self._over else answer._replace(ending="failed")
        root, tree = save(self._lp), self._tree
        while not self._run(_NONE, None, leaves, False, budget, limit):
            if not self._may_go_on(budget, limit):
                break
            if tree.values[BEST] < math.inf:
                restore(self._lp, root)
                self._solve_window(costs, leaves, budget, limit)
                break
            leaves *= 2
        restore(self._lp, root)
        return self._answer(False)

    def solve(
        self, costs: Floats, start: Floats | None, budget: Budget, steps: float = math.inf
    ) -> Answer:
        """Search for the optimum. The bound holds for every point that the checker accepts."""
        limit = self.steps + steps
        self._proven = -math.inf
        self._run(costs, start, self._leaves_before_cuts, True, budget, limit)
        if self._over or not self._may_go_on(budget, limit):
            return self._answer(True)
        self._proven = self._answer(True).bound
        self._separate(costs, budget, limit)
        self._solve_window(costs, _LEAVES_BEFORE_CUTS, budget, limit)
        self._run(costs, None, _ALL_LEAVES, True, budget, limit)
        return self._answer(True)

    def resume(self, budget: Budget, steps: float = math.inf) -> Answer:
        """Go on with an unfinished `solve`, which must be the last call."""
        if not self._over:
            self._run(_NONE, None, _ALL_LEAVES, True, budget, self.steps + steps)
        return self._answer(True)

    def _may_go_on(self, budget: Budget, limit: float) -> bool:
        return self.steps < limit and not budget.over()

    def _run(
        self,
        costs: Floats,
        start: Floats | None,
        leaves: int,
        safe: bool,
        budget: Budget,
        limit: float,
    ) -> bool:
        """Whether the search is over."""
        lp, tree, start = self._lp, self._tree, _NONE if start is None else start
        if self._empty:
            self._over = True
            return True
        while True:
            steps = float(min(limit - self.steps, STEPS_AT_ONCE))
            self._over = search(lp, tree, costs, start, leaves, steps, safe)
            enough = tree.counts[NODES] and tree.counts[LEAVES] >= leaves
            if self._over or enough or not self._may_go_on(budget, limit):
                return self._over
            costs = _NONE

    def _answer(self, safe: bool) -> Answer:
        if self._empty:
            return Answer(None, math.inf, "finished")
        tree = self._tree
        best, _, bound, unit = tree.values.tolist()
        x = tree.best.copy() if best < math.inf else None
        bound = bound * unit if math.isfinite(bound) else bound
        bound = max(bound, self._proven) if safe else -math.inf
        if self._over:
            return Answer(x, bound, "failed" if tree.counts[LOST] else "finished")
        return Answer(x, bound, "stopped")

    def _solve_window(self, costs: Floats, leaves: int, budget: Budget, limit: float) -> None:
        """Its size follows what such a search finishes."""
        tree = self._tree
        if tree.values[BEST] == math.inf:
            return
        free = self._window()
        held = tree.integers[~free]
        saved = tree.root_lower[held], tree.root_upper[held]
        tree.root_lower[held] = tree.root_upper[held] = tree.best[held]
        over = self._run(costs, None, leaves, False, budget, limit)
        tree.root_lower[held], tree.root_upper[held] = saved
        size = self._window_size * (_WINDOW_GROWTH if over else 1 / _WINDOW_GROWTH)
        self._window_size = min(max(size, _LEAST_WINDOW), len(free))
        self._over = False

    def _window(self) -> Flags:
        """By integer: those in which the root's LP and the incumbent differ, as in RINS (Danna,
        Rothberg and Le Pape), and then the others, each by their distance in the constraint graph
        from one that differs."""
        tree = self._tree
        distance = np.abs(tree.relaxed - tree.best)[tree.integers]
        agree = distance < _AGREEMENT
        centre = tree.integers[np.argmin(agree + self._random.random(len(agree)))]
        near = breadth_first_order(self._graph, centre, return_predecessors=False)
        rank = np.full(self._graph.shape[0], len(near))
        rank[near] = np.arange(len(near))
        rank = rank[tree.integers] + agree * len(rank)
        last = min(int(self._window_size), len(rank)) - 1
        return np.asarray(rank <= np.partition(rank, last)[last])

    @cached_property
    def _graph(self) -> Any:
        rows = self._model.sizes[: len(self._row_unit)]
        return sparse.block_array([[None, rows.T], [rows, None]], format="csr")

    def _separate(self, costs: Floats, budget: Budget, limit: float) -> None:
        """Rounds of cuts at the root. Where they do not pay, later solves wait longer for them."""
        before = self._root_value(costs, budget, limit)
        for done in range(_CUT_ROUNDS):
            model, lp, tree = self._model, self._lp, self._tree
            if before is None:
                return
            row_step = np.append(self._row_step, np.zeros(model.row_count - len(self._row_step)))
            cuts = gomory_cuts(model, lp, variable_bounds(model), row_step)
            lp.counts[STEPS] += _ROUND_STEPS
            after: float | None = before
            if cuts.row_count:
                self._add_cuts(cuts)
                after = self._root_value(costs, budget, limit)
            gap = min(tree.values[BEST] - before, abs(before) + 1)
            if after is not None and after - before <= _LEAST_CLOSED * gap:
                lp.counts[STEPS] = self.steps
                self._model, self._lp, self._tree = model, lp, tree
                self._leaves_before_cuts *= 1 if done else 2
                return
            before, self._leaves_before_cuts = after, _LEAVES_BEFORE_CUTS

    def _root_value(self, costs: Floats, budget: Budget, limit: float) -> float | None:
        """In the LP's units. None if there is no fractional solution to cut off."""
        over = self._run(costs, None, 0, False, budget, limit)
        return None if over or not self._tree.counts[NODES] else float(self._lp.objective[0])

    def _add_cuts(self, cuts: LinearModel) -> None:
        """New tables with the same basis. The new logicals are basic, as are those that go."""
        old, tree, size, own = self._lp, self._tree, self._model.size, len(self._row_unit)
        slack = own + np.flatnonzero(old.basic[size + own :])
        surplus = max(self._model.row_count + cuts.row_count - own - _MOST_CUTS, 0)
        rows = np.delete(np.arange(self._model.row_count), slack[:surplus])
        self._model = model = self._model.with_rows(rows).with_rows_of(cuts)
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
            gain=tree.gain,
            trials=tree.trials,
            best=tree.best,
            relaxed=tree.relaxed,
            values=tree.values,
        )
        self._tree.root_lower[: size + own] = tree.root_lower[: size + own]
        self._tree.root_upper[: size + own] = tree.root_upper[: size + own]
