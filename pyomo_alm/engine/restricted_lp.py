"""The restricted master LP, with its duals held in a box (boxstep: Marsten, Hogan and
Blankenship)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats
from ..highs.growing import GrowingLp
from ..model.linear import reduce_rows
from ..oracles.kind import Offer, priced_cost
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from .master_model import master_model
from .pool import Candidates, signature
from .scale import price_scale
from .search import Search

_FIRST_COLUMNS = 1500  # that the LP takes from the pool at its start
_UNWATCHED_SLACKS = 1000  # a smaller LP is solved before anyone could want to stop it


@dataclass
class Optimum:
    value: float
    prices: Floats
    convexity_duals: Floats  # by kind: a column improves the LP if it is priced below this
    slack: float  # by how much the linking rows are missed, in all

    @property
    def boxed(self) -> bool:
        return self.slack > 1e-7


def known_columns(search: Search, most: int) -> list[tuple[int, Column]]:
    """The most promising of the pool, and then the incumbent's, each with its kind."""
    known = search.pool.candidates()
    known = known.take(
        np.argsort(known.reduced_costs(search.hints.multipliers), kind="stable")[:most]
    )
    return [
        *zip(known.kinds.tolist(), known.columns, strict=True),
        *zip(search.problem.kind_of, search.facts.columns or [], strict=False),
    ]


class RestrictedLp:
    """Its columns are the loose variables, a slack on each side of each row, and the rest."""

    def __init__(self, problem: Decomposed) -> None:
        self.problem, self.unit = problem, price_scale(problem)
        empty = master_model(problem, Candidates.of([], problem.row_count))
        self._lp = lp = GrowingLp(self.unit)
        lp.add_rows(empty.row_lower, empty.row_upper)
        lp.add_columns(empty.cost, empty.by_column, empty.lower, empty.upper)
        links = sparse.eye_array(empty.row_count, problem.row_count)
        slacks = sparse.hstack([-links, links], format="csc")
        self.slacks = lp.add_columns(np.zeros(2 * problem.row_count), slacks)
        self.first = lp.size
        self._has_new_bounds = False
        self.held: list[tuple[int, Column]] = []
        self.values = self.reduced_costs = np.zeros(0)
        self._costs: dict[Any, float] = {}

    def add(self, pairs: list[tuple[int, Column]]) -> int:
        fresh = []
        for kind, column in pairs:
            key = signature(kind, column)
            if kind not in self.problem.loose and column.cost < self._costs.get(key, math.inf):
                self._costs[key] = column.cost
                fresh.append((kind, column))
        if fresh:
            row_count = self.problem.row_count
            rows = [part for k, c in fresh for part in (c.rows, [row_count + k])]
            entries = [part for _, c in fresh for part in (c.activity, [1.0])]
            start = np.cumsum([0] + [len(column.rows) + 1 for _, column in fresh])
            costs = np.array([column.cost for _, column in fresh])
            arrays = np.concatenate(entries), np.concatenate(rows), start
            self._lp.add_columns(costs, sparse.csc_array(arrays, (self._lp.row_count, len(fresh))))
            self.held += fresh
        return len(fresh)

    def add_known(self, search: Search) -> None:
        self.add(known_columns(search, _FIRST_COLUMNS))

    def add_improving(self, offers: list[Offer], optimum: Optimum) -> int:
        noise = 1e-7 * self.unit + 1e-9 * abs(optimum.value)
        return self.add(
            [
                (kind, column)
                for kind, offer in enumerate(offers)
                for column in offer.columns
                if priced_cost(column, optimum.prices) < optimum.convexity_duals[kind] - noise
            ]
        )

    def drop(self, unwanted: Any) -> None:
        self._lp.delete_columns(self.first + np.flatnonzero(unwanted))
        self.held = [pair for pair, out in zip(self.held, unwanted, strict=True) if not out]
        self._costs = {signature(*pair): pair[1].cost for pair in self.held}

    def fix(self, copies: Mapping[int, int], room: Floats) -> None:
        """Take at least so many copies of the columns with these ids, and no more of any column
        that would put more into a row than there is room for."""
        count, held = len(self.held), Candidates.of(self.held, self.problem.row_count).matrix
        lower = np.array([copies.get(id(column), 0) for _, column in self.held], dtype=float)
        excessive = reduce_rows(np.maximum, held, held.data > room[held.indices] + 1e-6)
        places = np.arange(self.first, self.first + count)
        self._lp.set_bounds(places, lower, np.where(excessive, lower, np.inf))
        self._has_new_bounds = True

    def solve(self, _: Any, budget: Budget, centre: Floats, width: float) -> Optimum | None:
        lp, row_count = self._lp, self.problem.row_count
        lp.set_costs(self.slacks, np.append(centre + width, width - centre))
        watch = len(self.slacks) > _UNWATCHED_SLACKS
        value = lp.solve(budget, primal=not self._has_new_bounds, watch=watch)
        self._has_new_bounds = False
        if not math.isfinite(value):
            lp.forget_basis()
            return None
        self.values, duals, reduced_costs = lp.solution()
        self.reduced_costs = reduced_costs[self.first :] / self.unit
        return Optimum(
            value=value + self.problem.offset,
            prices=self.problem.project(-duals[:row_count]),
            convexity_duals=duals[row_count:],
            slack=float(self.values[self.slacks].sum()),
        )

    def trim(self) -> None:
        """Drop the columns of highest reduced cost once there are many for each row."""
        keep = 300 + 3 * (self.problem.row_count + len(self.problem.kinds))
        if len(self.reduced_costs) > 2 * keep:
            costly = self.reduced_costs > max(np.sort(self.reduced_costs)[keep], 1e-7)
            self.drop(costly & (self.values[self.first :] < 1e-9))

    def in_use(self) -> list[tuple[int, Column, float]]:
        weights = self.values[self.first :]
        return [(*self.held[at], weights[at]) for at in np.flatnonzero(weights > 1e-7)]
