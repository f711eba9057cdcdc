"""Stabilised column generation at the root, for the multipliers and the Lagrangian bound."""

from __future__ import annotations

import math

import numpy as np

from ..compiling.decorators import Floats
from ..engine.boxstep import Boxstep
from ..engine.events import TURN, Event, Wait, until
from ..engine.pool_lp import PoolLp, known_columns
from ..engine.restricted_lp import Optimum
from ..engine.search import Search
from ..engine.stage import Steps, perform
from ..oracles.base import PROOF, THOROUGH, Trait
from ..oracles.kind import Offer, RelaxedColumn, priced_cost
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_links
from ..workers.base import Task
from .pricing import Pricing
from .stage import BoundStage

_NEARLY_FEASIBLE = 0.3  # slack for each row or block, at which the LP's point is a fair guide
_HIGHEST_EFFORT = PROOF + 3  # each effort above PROOF asks the oracles for a tighter relaxation
_MOST_FAILURES = 6  # rounds in which such a relaxation is too hard to give a bound


class ColumnGeneration(BoundStage):
    def suits(self) -> bool:
        return self.column_lp_is_small

    def waits_for(self) -> Wait:
        return until(Event.ASCENT)

    def steps(self) -> Steps[None]:
        if self.facts.relaxation_unbounded:
            return
        if self.problem.often(Trait.COSTLY_BOUNDS) and not self.problem.view(continuous_links):
            yield until(Event.SOLUTION, Event.FIRST_PASS)  # a far better start than none
        yield from generate_columns(self.search, Pricing(self.search))
        self.search.events.post(Event.BETTER_MULTIPLIERS)


def generate_columns(search: Search, pricing: Pricing) -> Steps[None]:
    """Run until the multipliers are optimal for the strongest relaxation that pricing can solve."""
    problem = search.problem
    # Kernels first price by heuristic, which gives a weaker bound much sooner.
    centre, effort = search.hints.multipliers, THOROUGH if problem.all_compiled else PROOF
    offers = yield from pricing.at(centre, effort)
    while not all(offer.columns for offer in offers):
        if not pricing.wait_longer():
            return
        offers = yield from pricing.at(centre, effort)
    lp = PoolLp(problem, known_columns(search))
    lp.add([(kind, column) for kind, offer in enumerate(offers) for column in offer.columns])
    box, failures = Boxstep(lp, centre), 0
    box.value = _estimate(problem, centre, offers)
    while failures < _MOST_FAILURES and not box.too_wide and not _is_overtaken(search):
        yield TURN
        optimum = yield from perform(Task(lambda _, budget: box.solve(budget), local=True))
        if optimum is None:
            continue
        used = lp.in_use(optimum)
        if optimum.slack <= _NEARLY_FEASIBLE * min(problem.row_count, len(problem.kind_of)):
            _suggest_fractional(search, optimum.loose, used)
        lp.trim(optimum)
        prices = box.prices(optimum)
        offers = yield from pricing.at(prices, effort)
        if box.record(optimum, prices, _estimate(problem, prices, offers)):
            search.hints.suggest_multipliers(prices, box.value)
        added = lp.add_improving(offers, optimum)
        failures += effort > PROOF and any(offer.bound == -math.inf for offer in offers)
        noise = 1e-6 * abs(optimum.value) + 1e-7 * lp.unit
        if not optimum.boxed and optimum.value - box.value <= 1e3 * noise:
            search.events.reach(Event.MULTIPLIERS)
        # Nothing is left to gain once the LP is down to the multipliers' value, or to the bound.
        reached = box.value if optimum.boxed else max(box.value, search.facts.bound)
        if optimum.value > reached + noise and box.goes_on(bool(added)):
            continue
        if optimum.boxed:
            box.widen(optimum.prices)
        elif effort < _HIGHEST_EFFORT and _could_tighten(search, optimum, used, effort):
            search.events.reach(Event.MULTIPLIERS)
            effort += 1
            box.value, box.smoothing = -math.inf, 1.0  # the centre itself is priced again first
            lp.delete_columns(np.array([isinstance(c, RelaxedColumn) for _, c in lp.held], bool))
        else:
            return


def _is_overtaken(search: Search) -> bool:
    """Whether the tree has begun meanwhile, and its own pricing has proved more."""
    facts = search.facts
    if not (search.problem.often(Trait.COSTLY_BOUNDS) and Event.NODES in search.events):
        return False
    own = facts.target.rounded(facts.block_bounds.value) if facts.block_bounds else -math.inf
    return facts.by_oracles.bound > max(own, facts.by_highs.bound)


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
    search: Search, loose: Floats, used: list[tuple[int, Column, float]]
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
        points[kind] = loose[first : first + len(points[kind])]
        first += len(points[kind])
    fractional = np.zeros(problem.whole.model.size)
    for variables, kind in zip(problem.whole.variables, problem.kind_of, strict=True):
        fractional[variables] = points[kind] / len(problem.kinds[kind].members)
    search.hints.suggest_fractional(fractional)
