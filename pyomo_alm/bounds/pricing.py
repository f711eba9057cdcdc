"""Price every kind of block at the same multipliers, spread over the workers."""

from __future__ import annotations

import math

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..engine.facts import Facts
from ..engine.scale import price_scale
from ..engine.search import Search
from ..engine.stage import Steps, perform_all
from ..errors import OracleError
from ..model.tolerances import BOUND_NOISE, FEASIBILITY
from ..oracles.base import PROOF
from ..oracles.kind import Kind, Offer, RelaxedColumn, priced_cost
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..system.clock import Budget, Pace
from ..workers.base import Task

_TASK_SECONDS = 0.3  # the kinds are split into tasks of about this length
_USERS_NOISE = 1e-3  # an "exact" oracle is often a MIP solver with its default gap
_LEAST_BLOCK_SECONDS = 0.4  # for pricing one kind, which keeps all other stages from its worker;
_BLOCK_PART = 0.08  # plus this part of the run so far,
_MOST_BLOCK_SECONDS = 10.0  # up to so many seconds, which a user's oracle always has


def price_kinds(
    problem: Decomposed, budget: Budget, kinds: Ints, prices: Floats, effort: int, seconds: float
) -> tuple[list[Offer], float]:
    """The first of these kinds, and as many more as the budget allows."""
    offers, run = list[Offer](), budget.whole()
    for kind in (problem.kinds[number] for number in kinds):
        if offers and budget.over() and not run.over():
            break
        own = run.slice(_MOST_BLOCK_SECONDS if kind.user_supplied else seconds)
        count = len(kind.members)
        offers.append(Offer() if run.over() else kind.price_several(prices, effort, count, own))
    return offers, budget.elapsed()


def _check_claim(facts: Facts, kind: Kind, bound: float, known: Column, prices: Floats) -> None:
    """Check an oracle's bound against a known point. A built-in oracle that fails is distrusted; a
    user's has a wider tolerance, and raises an error."""
    value = priced_cost(known, prices)
    size = abs(known.cost) + float(np.abs(prices[known.rows]) @ np.abs(known.activity))
    if not kind.user_supplied:
        if bound > value + BOUND_NOISE * (size + price_scale(facts.problem)):
            facts.distrust(facts.by_oracles, f"a point of {kind.label} beats its oracle's bound")
    elif bound > value + _USERS_NOISE * (size + abs(bound)) + FEASIBILITY:
        raise OracleError(
            f"the oracle of {kind.label} is not exact: it claims that nothing costs less than "
            f"{bound:.9g}, but a known point costs {value:.9g}"
        )


class Pricing:
    def __init__(self, search: Search) -> None:
        self.search = search
        self._pace = Pace(1e4 if search.problem.all_compiled else 50, search.clock)
        self._least_seconds = _LEAST_BLOCK_SECONDS

    def wait_longer(self) -> bool:
        """Give each kind twice the time from now on. Return whether that is any more."""
        before, self._least_seconds = self._least_seconds, 2 * self._least_seconds
        return before < _MOST_BLOCK_SECONDS and not self.search.clock.repeatable

    def at(self, prices: Floats, effort: int = PROOF) -> Steps[list[Offer]]:
        """Return an offer for each kind. The search gets the columns, and the bound if proven."""
        search, offers = self.search, (yield from self._offers(prices, effort))
        search.block_solves += len(offers)
        facts = search.facts
        for number, (kind, offer) in enumerate(zip(search.problem.kinds, offers, strict=True)):
            if offer.refuted:
                why = f"the oracle of {kind.label} finds no point where HiGHS finds one"
                facts.distrust(facts.by_oracles, why)
            if offer.bound == math.inf:
                facts.prove_infeasible(f"{kind.label} has no feasible point", facts.by_oracles)
            known = [facts.columns[kind.members[0]]] if facts.columns else []
            for column in known + offer.columns[:1]:
                if not isinstance(column, RelaxedColumn):
                    _check_claim(facts, kind, offer.bound, column, prices)
            for column in offer.columns:
                search.pool.add(number, column)
        bounds = np.array([offer.bound for offer in offers])
        facts.raise_bound(facts.note_block_bounds(prices, bounds), facts.by_oracles)
        return offers

    def _offers(self, prices: Floats, effort: int) -> Steps[list[Offer]]:
        search, offers = self.search, dict[int, Offer]()
        left = np.arange(len(search.problem.kinds))
        while len(left):
            seconds = len(left) / self._pace.per_second
            parts = max(
                seconds / _TASK_SECONDS, min(search.workers, seconds / search.shortest_task)
            )
            chunks = np.array_split(left, int(min(len(left), max(1, parts))))
            each = min(self._least_seconds + _BLOCK_PART * search.clock.age(), _MOST_BLOCK_SECONDS)
            local, limit = seconds < search.shortest_task, min(0.1 + seconds, 2 * _TASK_SECONDS)
            results = yield from perform_all(
                [Task(price_kinds, (chunk, prices, effort, each), limit, local) for chunk in chunks]
            )
            done = sum(len(batch) for batch, _ in results)
            self._pace.record(done, sum(spent for _, spent in results))
            for chunk, (batch, _) in zip(chunks, results, strict=True):
                offers.update(zip(chunk.tolist(), batch, strict=False))
            left = np.setdiff1d(left, list(offers))
        return [offers[number] for number in range(len(offers))]
