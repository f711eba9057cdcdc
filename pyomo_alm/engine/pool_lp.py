"""The restricted master LP over columns like the pool's, of which only the activity is known."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..oracles.kind import Offer, priced_cost
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from .master_model import block_counts, loose_model
from .pool import Candidates, signature
from .restricted_lp import Optimum, RestrictedLp
from .search import Search

_FIRST_COLUMNS = 1500  # that the LP takes from the pool at its start


def known_columns(search: Search, most: int = _FIRST_COLUMNS) -> list[tuple[int, Column]]:
    """The most promising of the pool, and then the incumbent's, each with its kind."""
    known = search.pool.candidates()
    known = known.take(
        np.argsort(known.reduced_costs(search.hints.multipliers), kind="stable")[:most]
    )
    return [
        *zip(known.kinds.tolist(), known.columns, strict=True),
        *zip(search.problem.kind_of, search.facts.columns or [], strict=False),
    ]


class PoolLp(RestrictedLp):
    """Its rows are the linking rows, and its groups the kinds."""

    def __init__(self, problem: Decomposed, known: list[tuple[int, Column]]) -> None:
        super().__init__(problem, problem.view(loose_model), block_counts(problem))
        self.held: list[tuple[int, Column]] = []
        self._costs: dict[Any, float] = {}
        self.add(known)

    def add(self, pairs: list[tuple[int, Column]]) -> list[tuple[int, Column]]:
        """Return those that are new."""
        fresh = []
        for kind, column in pairs:
            key = signature(kind, column)
            if kind not in self.problem.loose and column.cost < self._costs.get(key, math.inf):
                self._costs[key] = column.cost
                fresh.append((kind, column))
        if fresh:
            new = Candidates.of(fresh, self.problem.row_count)
            self.add_columns(new.costs, new.kinds, new.matrix)
            self.held += fresh
        return fresh

    def add_improving(self, offers: list[Offer], optimum: Optimum) -> list[tuple[int, Column]]:
        noise = 1e-7 * self.unit + 1e-9 * abs(optimum.value)
        return self.add(
            [
                (kind, column)
                for kind, offer in enumerate(offers)
                for column in offer.columns
                if priced_cost(column, optimum.prices) < optimum.convexity_duals[kind] - noise
            ]
        )

    def delete_columns(self, unwanted: Flags) -> None:
        super().delete_columns(unwanted)
        self.held = [pair for pair, out in zip(self.held, unwanted, strict=True) if not out]
        self._costs = {signature(*pair): pair[1].cost for pair in self.held}

    def solve(self, budget: Budget, centre: Floats, width: float) -> Optimum | None:
        optimum = super().solve(budget, centre, width)
        return optimum and replace(optimum, prices=self.problem.project(optimum.prices))

    def trim(self, optimum: Optimum) -> None:
        """Drop the columns of highest reduced cost once there are many for each row."""
        keep, reduced_costs = 300 + 3 * self.row_count, optimum.reduced_costs
        if len(reduced_costs) > 2 * keep:
            costly = reduced_costs > max(np.sort(reduced_costs)[keep], 1e-7 * self.unit)
            self.delete_columns(costly & (optimum.weights < 1e-9))

    def in_use(self, optimum: Optimum) -> list[tuple[int, Column, float]]:
        weights = optimum.weights
        return [(*self.held[at], weights[at]) for at in np.flatnonzero(weights > 1e-7)]
