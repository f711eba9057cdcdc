"""Stabilised column generation at the root, for the multipliers and the Lagrangian bound.

The duals stay in a box around the best ones so far (boxstep: Marsten, Hogan and Blankenship), and
are smoothed towards those before pricing (Wentges).
"""

from __future__ import annotations

import math

import numpy as np

from ..compiling.decorators import Floats
from ..engine.events import TURN, Event, Wait, until
from ..engine.restricted_lp import Optimum, RestrictedLp
from ..engine.scale import price_scale, typical
from ..engine.search import Search
from ..engine.stage import Steps, perform
from ..oracles.base import PROOF, THOROUGH, Trait
from ..oracles.kind import Offer, RelaxedColumn, priced_cost
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..workers.base import Task
from .pricing import Pricing
from .stage import BoundStage

_SMOOTHING = 0.7  # the share of the best multipliers in those that blocks are priced at
_LEAST_WIDTH = 0.04  # the box's half width, as a share of a typical multiplier
_NEARLY_FEASIBLE = 0.3  # slack for each row or block, at which the LP's point is a fair guide
_HIGHEST_EFFORT = PROOF + 3  # each effort above PROOF asks the oracles for a tighter relaxation


class ColumnGeneration(BoundStage):
    def suits(self) -> bool:
        return self.column_lp_is_small

    def waits_for(self) -> Wait:
        return until(Event.ASCENT)

    def steps(self) -> Steps[None]:
        if self.facts.relaxation_unbounded:
            return
        if self.problem.often(Trait.COSTLY_BOUNDS) and not self.problem.continuous_links:
            yield until(Event.SOLUTION, Event.FIRST_PASS)  # a far better start than none
        yield from generate_columns(self.search, Pricing(self.search))
        self.search.events.post(Event.BETTER_MULTIPLIERS)


def generate_columns(search: Search, pricing: Pricing) -> Steps[None]:
    """Run until the multipliers are optimal for the strongest relaxation that pricing can solve."""
    problem = search.problem
    lp = RestrictedLp(problem)
    # Kernels first price by heuristic, which gives a weaker bound much sooner.
    centre, effort = search.hints.multipliers, THOROUGH if problem.all_compiled else PROOF
    offers = yield from pricing.at(centre, effort)
    if not all(offer.columns for offer in offers):
        return
    lp.add_known(search)
    lp.add([(kind, column) for kind, offer in enumerate(offers) for column in offer.columns])
    best = _estimate(problem, centre, offers)
    width = 0.1 * typical(centre) or price_scale(problem)
    smoothing, failures = _SMOOTHING, 0
    while failures < 6 and width < 1e10 * price_scale(problem):
        yield TURN
        optimum = yield from perform(Task(lp.solve, (centre, width), local=True))
        if optimum is None:  # a box that holds no feasible multipliers leaves it unbounded
            width, failures = 10 * width, failures + 1
            continue
        used = lp.in_use()
        if optimum.slack <= _NEARLY_FEASIBLE * min(problem.row_count, len(problem.kind_of)):
            _suggest_fractional(search, lp, used)
        lp.trim()
        best = min(best, optimum.value)  # a heuristic's estimate can be too high
        prices = smoothing * centre + (1 - smoothing) * optimum.prices
        offers = yield from pricing.at(prices, effort)
        value = _estimate(problem, prices, offers)
        if value > best:
            centre, best = prices, value
            search.hints.suggest_multipliers(centre, value)
            width *= 1.2 if optimum.boxed else 1.0
        else:
            width = max(0.93 * width, min(width, _LEAST_WIDTH * typical(centre)))
        added = lp.add_improving(offers, optimum)
        if effort > PROOF and any(offer.bound == -math.inf for offer in offers):
            failures += 1  # this relaxation is too hard
        # Nothing is left to gain once the LP is down to the multipliers' value, or to the bound.
        noise = 1e-6 * abs(optimum.value) + 1e-7 * lp.unit
        close = optimum.value <= noise + (best if optimum.boxed else max(best, search.facts.bound))
        if not optimum.boxed and optimum.value - best <= 1e3 * noise:
            search.events.reach(Event.MULTIPLIERS)
        if (added or smoothing == 1) and not close:
            smoothing = _SMOOTHING
        elif smoothing and not close:
            smoothing = 0.0
        elif optimum.boxed:
            centre, width = optimum.prices, 2 * width
        elif effort < _HIGHEST_EFFORT and _could_tighten(search, optimum, used, effort):
            search.events.reach(Event.MULTIPLIERS)
            effort, smoothing = effort + 1, 1.0
            lp.drop([isinstance(column, RelaxedColumn) for _, column in lp.held])
        else:
            return


def _could_tighten(
    search: Search, optimum: Optimum, used: list[tuple[int, Column, float]], effort: int
) -> bool:
    """Whether the LP rests on a relaxation, or on heuristic pricing that proves less than it."""
    unproven = optimum.value - search.facts.bound > 1e-5 * abs(optimum.value)
    heuristic = search.problem.mostly(Trait.COMPILED) and effort <= PROOF
    return (unproven and heuristic) or any(isinstance(c, RelaxedColumn) for _, c, _ in used)


def _estimate(problem: Decomposed, prices: Floats, offers: list[Offer]) -> float:
    """The Lagrangian's value, with each block's best column standing in for its optimum."""
    total = 0.0
    for number, (kind, offer) in enumerate(zip(problem.kinds, offers, strict=True)):
        least = offer.bound
        if offer.columns and number not in problem.loose:
            least = min(priced_cost(column, prices) for column in offer.columns)
        total += len(kind.members) * least
    return problem.lagrangian(prices, total)


def _suggest_fractional(
    search: Search, lp: RestrictedLp, used: list[tuple[int, Column, float]]
) -> None:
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
    fractional = np.zeros(problem.whole.model.size)
    for variables, kind in zip(problem.whole.variables, problem.kind_of, strict=True):
        fractional[variables] = points[kind] / len(problem.kinds[kind].members)
    search.hints.suggest_fractional(fractional)
