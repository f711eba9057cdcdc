"""Price every kind of block at the same multipliers, spread over the workers."""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from ..clock import Budget, Pace
from ..compiled import Floats, Ints
from ..errors import OracleError
from ..oracles.base import PROOF
from ..oracles.kind import Kind, Offer, priced_cost
from ..problem import Column
from ..workers.base import Task
from .partitioned import Partitioned
from .search import Search

_TASK_SECONDS = 0.3
_LONGEST_BLOCK_SOLVE = 10.0


def price_kinds(
    problem: Partitioned, budget: Budget, kinds: Ints, prices: Floats, effort: int
) -> tuple[list[Offer], float]:
    offers = [
        Offer()
        if budget.over()
        else problem.kinds[kind].price(prices, None, effort, budget.slice(_LONGEST_BLOCK_SOLVE))
        for kind in kinds
    ]
    return offers, budget.elapsed()


def _check_claim(kind: Kind, bound: float, known: Column, prices: Floats) -> None:
    """A user's bound is taken on trust, unless the incumbent refutes it."""
    value = priced_cost(known, prices)
    size = abs(known.cost) + float(np.abs(prices[known.rows]) @ np.abs(known.activity))
    if bound > value + 1e-3 * (size + abs(bound)) + 1e-6:
        raise OracleError(
            f"the oracle of {kind.label} is not exact: it claims that nothing costs less than "
            f"{bound:.9g}, but a known point costs {value:.9g}"
        )


class Pricing:
    def __init__(self, search: Search) -> None:
        self.search = search
        self._pace = Pace(1e4 if search.problem.pack else 50, search.clock)

    def at(self, prices: Floats, effort: int = PROOF) -> Generator[list[Task], Any, list[Offer]]:
        """Return an offer for each kind. The search gets the columns, and the bound if proven."""
        search, count = self.search, len(self.search.problem.kinds)
        seconds = count / self._pace.per_second
        parts = max(seconds / _TASK_SECONDS, min(search.workers, seconds / search.shortest_task))
        chunks = np.array_split(np.arange(count), int(min(count, max(1, parts))))
        local = seconds < search.shortest_task
        results = yield [Task(price_kinds, (own, prices, effort), local=local) for own in chunks]
        self._pace.record(count, sum(spent for _, spent in results))
        search.block_solves += count
        offers = [offer for own, _ in results for offer in own]
        total = 0.0
        for number, (kind, offer) in enumerate(zip(search.problem.kinds, offers, strict=True)):
            if offer.bound == math.inf:
                search.prove_infeasible(f"{kind.label} has no feasible point")
            if kind.user_supplied and search.columns:
                _check_claim(kind, offer.bound, search.columns[kind.members[0]], prices)
            total += len(kind.members) * offer.bound
            for column in offer.columns:
                search.pool.add(number, column)
        search.raise_bound(search.problem.lagrangian(prices, total))
        return offers
