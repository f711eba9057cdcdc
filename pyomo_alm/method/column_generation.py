"""Multipliers from the LP over the columns so far, kept near the best ones by a box."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..clock import Budget
from ..compiled import Floats
from ..highs import new_highs, run_highs
from ..oracles.base import PROOF
from ..oracles.kind import Offer, RelaxedColumn, priced_cost
from ..problem import Column
from ..workers.base import Task
from .master import master_model
from .partitioned import Partitioned
from .pool import Candidates, signature
from .pricing import Pricing
from .repair import price_scale
from .search import Search, Stage

_SMOOTHING = 0.7  # the share of the best multipliers in those that blocks are priced at
_NARROWEST = 0.04  # the box's half width, as a share of a typical multiplier
_NEARLY_FEASIBLE = 0.3  # slack for each row or block, at which the LP's point is a fair guide
_FIRST_COLUMNS = 1500
_HIGHEST_EFFORT = PROOF + 3


@dataclass
class _Optimum:
    value: float
    prices: Floats
    kind_values: Floats  # a column improves the LP if its priced cost is below its kind's
    slack: float  # by how much the linking rows are missed, in all

    @property
    def boxed(self) -> bool:
        return self.slack > 1e-7


class _RestrictedLp:
    """Its columns are the loose variables, a slack on each side of each row, and the rest."""

    def __init__(self, problem: Partitioned) -> None:
        self.problem, self.unit = problem, price_scale(problem)
        empty = master_model(problem, Candidates.of([], problem.height))
        self.highs = new_highs({"presolve": "off", "simplex_strategy": 4})
        self.highs.addRows(empty.height, empty.row_lower, empty.row_upper, 0, [], [], [])
        self._add(empty.cost, empty.by_column, empty.lower, empty.upper)
        slack = sparse.eye_array(empty.height, problem.height)
        self._add(np.zeros(2 * problem.height), sparse.hstack([-slack, slack], format="csc"))
        self.slacks = np.arange(empty.size, empty.size + 2 * problem.height, dtype=np.int32)
        self.first = empty.size + len(self.slacks)
        self.held: list[tuple[int, Column]] = []
        self.values = np.zeros(0)
        self._costs: dict[Any, float] = {}

    def _add(self, costs: Floats, matrix: Any, lower: Any = 0.0, upper: Any = np.inf) -> None:
        bounds = np.broadcast_to(lower, len(costs)), np.broadcast_to(upper, len(costs))
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self.highs.addCols(len(costs), costs / self.unit, *bounds, *entries)

    def add(self, pairs: list[tuple[int, Column]]) -> int:
        fresh = []
        for kind, column in pairs:
            key = signature(kind, column)
            if kind not in self.problem.loose and column.cost < self._costs.get(key, math.inf):
                self._costs[key] = column.cost
                fresh.append((kind, column))
        if fresh:
            new = Candidates.of(fresh, self.problem.height)
            shape = len(self.problem.kinds), len(fresh)
            ones = sparse.csc_array((np.ones(len(fresh)), new.kinds, range(len(fresh) + 1)), shape)
            self._add(new.costs, sparse.vstack([new.matrix, ones], format="csc"))
            self.held += fresh
        return len(fresh)

    def drop(self, unwanted: Any) -> None:
        places = np.flatnonzero(unwanted)
        self.highs.deleteCols(len(places), (places + self.first).astype(np.int32))
        self.held = [pair for pair, out in zip(self.held, unwanted, strict=True) if not out]
        self._costs = {signature(*pair): pair[1].cost for pair in self.held}

    def solve(self, _: Any, budget: Budget, centre: Floats, width: float) -> _Optimum | None:
        costs = np.append(centre + width, width - centre) / self.unit
        self.highs.changeColsCost(len(costs), self.slacks, costs)
        run_highs(self.highs, budget, is_mip=False)
        if self.highs.getModelStatus().name != "kOptimal":
            self.highs.clearSolver()
            return None
        solution, height = self.highs.getSolution(), self.problem.height
        self.values, duals = np.array(solution.col_value), np.array(solution.row_dual) * self.unit
        self.reduced_costs = np.array(solution.col_dual)[self.first :]
        return _Optimum(
            self.highs.getObjectiveValue() * self.unit + self.problem.offset,
            self.problem.project(-duals[:height]),
            duals[height:],
            float(self.values[self.slacks].sum()),
        )

    def trim(self) -> None:
        """Drop the dearest columns once there are many for each row."""
        keep = 300 + 3 * (self.problem.height + len(self.problem.kinds))
        if len(self.reduced_costs) > 2 * keep:
            self.drop(self.reduced_costs > max(np.sort(self.reduced_costs)[keep], 1e-7))

    def in_use(self) -> list[tuple[int, Column, float]]:
        weights = self.values[self.first :]
        return [(*self.held[at], weights[at]) for at in np.flatnonzero(weights > 1e-7)]


def generate_columns(search: Search, pricing: Pricing) -> Stage:
    """Run until the multipliers are optimal for the strongest relaxation that pricing can solve."""
    problem = search.problem
    lp = _RestrictedLp(problem)
    centre, effort = search.multipliers, PROOF
    offers = yield from pricing.at(centre, effort)
    if not all(offer.columns for offer in offers):
        return
    known = search.pool.candidates()
    known = known.take(np.argsort(known.regrets(centre), kind="stable")[:_FIRST_COLUMNS])
    lp.add([*zip(known.kinds.tolist(), known.columns, strict=True), *_pairs(offers)])
    if search.columns:
        lp.add(list(zip(problem.kind_of, search.columns, strict=True)))
    best = _estimate(problem, centre, offers)
    width = 0.1 * _typical(centre) or price_scale(problem)
    smoothing, failures = _SMOOTHING, 0
    while failures < 6 and width < 1e10 * price_scale(problem):
        yield []
        optimum: _Optimum | None
        (optimum,) = yield [Task(lp.solve, (centre, width), local=True)]
        if optimum is None:  # a box that holds no feasible multipliers leaves it unbounded
            width, failures = 10 * width, failures + 1
            continue
        used = lp.in_use()
        if optimum.slack <= _NEARLY_FEASIBLE * min(problem.height, len(problem.kind_of)):
            _share(search, lp, used)
        lp.trim()
        best = min(best, optimum.value)  # a heuristic's estimate can be too high
        prices = smoothing * centre + (1 - smoothing) * optimum.prices
        offers = yield from pricing.at(prices, effort)
        value = _estimate(problem, prices, offers)
        if value > best:
            centre, best = prices, value
            search.suggest_multipliers(centre, value)
            width *= 1.2 if optimum.boxed else 1.0
        else:
            width = max(0.93 * width, min(width, _NARROWEST * _typical(centre)))
        noise = 1e-7 * lp.unit + 1e-9 * abs(optimum.value)
        added = lp.add(
            [
                (kind, column)
                for kind, column in _pairs(offers)
                if priced_cost(column, optimum.prices) < optimum.kind_values[kind] - noise
            ]
        )
        if effort > PROOF and any(offer.bound == -math.inf for offer in offers):
            failures += 1  # this relaxation is too hard
        # Nothing is left to gain once the LP is down to the multipliers' value, or to the bound.
        slack = 1e-6 * abs(optimum.value) + noise
        close = optimum.value <= slack + (best if optimum.boxed else max(best, search.bound))
        search.multipliers_settled |= not optimum.boxed and optimum.value - best <= 1e3 * slack
        if (added or smoothing == 1) and not close:
            smoothing = _SMOOTHING
        elif smoothing and not close:
            smoothing = 0.0
        elif optimum.boxed:
            centre, width = optimum.prices, 2 * width
        elif effort < _HIGHEST_EFFORT and any(isinstance(c, RelaxedColumn) for _, c, _ in used):
            effort, smoothing = effort + 1, 1.0
            lp.drop([isinstance(column, RelaxedColumn) for _, column in lp.held])
        else:
            return


def _typical(multipliers: Floats) -> float:
    return float(np.abs(multipliers).sum()) / max(int(np.count_nonzero(multipliers)), 1)


def _pairs(offers: list[Offer]) -> list[tuple[int, Column]]:
    return [(kind, column) for kind, offer in enumerate(offers) for column in offer.columns]


def _estimate(problem: Partitioned, prices: Floats, offers: list[Offer]) -> float:
    """The Lagrangian's value, with a block's best column standing in for a missing bound."""
    total = 0.0
    for number, (kind, offer) in enumerate(zip(problem.kinds, offers, strict=True)):
        least = offer.bound
        if least == -math.inf and offer.columns and number not in problem.loose:
            least = min(priced_cost(column, prices) for column in offer.columns)
        total += len(kind.members) * least
    return problem.lagrangian(prices, total)


def _share(search: Search, lp: _RestrictedLp, used: list[tuple[int, Column, float]]) -> None:
    """Give the search the LP's solution in the model's variables."""
    problem = search.problem
    if not problem.whole:
        return
    points = [np.zeros(kind.model.size) for kind in problem.matrix_kinds]
    for kind, column, weight in used:
        points[kind][column.solution[0]] += weight * column.solution[1]
    first = 0
    for kind in problem.loose:
        points[kind] = lp.values[first : first + len(points[kind])]
        first += len(points[kind])
    search.fractional = np.zeros(problem.whole.model.size)
    for variables, kind in zip(problem.whole.variables, problem.kind_of, strict=True):
        search.fractional[variables] = points[kind] / len(problem.kinds[kind].members)
