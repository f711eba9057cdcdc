"""Rounding by a sub-MIP, like RENS (Berthold), for models in which continuous variables link.

Round the averaged point, fix the integers that were nearly integral, and give HiGHS the rest with
the continuous variables that are likely to be used.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..engine.events import TURN, Event, Wait, until
from ..engine.stage import Stage, Steps, perform
from ..highs.parts import cleaned, solve_part
from ..highs.solver import LIGHT, Ending
from ..oracles.base import QUICK, Trait
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_blocks
from ..structure.monotony import can_do_with_less
from ..structure.partition import sole_owner
from ..system.clock import Budget
from ..workers.base import Task
from .likely import unlikely

_OPTIONS = {**LIGHT, "mip_max_nodes": 500, "mip_pscost_minreliable": 0, "mip_rel_gap": 2e-4}
_SMALL_SIZE = 10.0  # free integers: the least after a success, and added after infeasibility
_FIRST_SIZE = 150.0  # free integers at first, unless all integers are switches
_USUAL_BREADTH = 2.0  # up to which successes raise the `breadth` of `unlikely`
_MOST_BREADTH = 64.0  # up to which infeasible sub-MIPs raise it
_MOST_FREE = 12_000  # variables, for each unit of breadth
_NEARLY_INTEGRAL = 0.02  # an integer within this of its average counts as decided
_NEIGHBOUR_WEIGHT = 0.02  # the most that sharing a row with undecided integers adds to a rank


@dataclass(eq=False)
class _Attempt:
    average: Floats
    incumbent: Floats | None
    multipliers: Floats
    size: int  # of the integers, so many stay free
    breadth: float  # see `unlikely`
    threshold: float  # a switch whose average is above this is rounded up
    seed: int


def _solve(problem: Decomposed, budget: Budget, attempt: _Attempt) -> tuple[Floats | None, Ending]:
    assert problem.whole
    model, random = problem.whole.model, np.random.default_rng(attempt.seed)
    x = _rounded(problem, budget, attempt, random)
    free = _undecided(problem, attempt, x, random)
    guides = [point for point in (attempt.average, attempt.incumbent) if point is not None]
    out = unlikely(problem, x, free, guides, attempt.multipliers, attempt.breadth)
    x, free = np.where(out, model.lower, x), (free | ~model.integer) & ~out
    if (
        free.sum() > _MOST_FREE * attempt.breadth
        and problem.all_compiled
        and not problem.view(can_do_with_less)
    ):
        _fix_blocks(problem, budget, attempt, x, free, random)
    options = {**_OPTIONS, **problem.highs_options}
    outcome = solve_part(model, x, free, budget, options)
    return None if outcome.x is None else cleaned(model, outcome.x, budget.whole()), outcome.ending


def _rounded(
    problem: Decomposed, budget: Budget, attempt: _Attempt, random: np.random.Generator
) -> Floats:
    """Where plain rounding could break a block's own rows, its kernel finds the nearest point."""
    assert problem.whole
    model, average = problem.whole.model, attempt.average
    threshold = attempt.threshold * random.uniform(0.7, 1.4, len(problem.kind_of))[problem.block_of]
    x = model.snap(np.where(model.loosening, average > threshold, average))
    fractional = model.integer & ~model.loosening & (np.abs(average - x) > _NEARLY_INTEGRAL)
    for block in np.unique(problem.block_of[fractional]):
        kind = problem.matrix_kinds[problem.kind_of[block]]
        variables = problem.whole.variables[block]
        if Trait.COMPILED in kind.traits and not kind.oracle.separable:
            costs = (threshold[variables] - average[variables]) * kind.model.binary
            x[variables] = next(
                iter(kind.oracle.solve(costs, x[variables], QUICK, budget).points), x[variables]
            )
    return x


def _undecided(
    problem: Decomposed, attempt: _Attempt, x: Floats, random: np.random.Generator
) -> Flags:
    """The integers to leave free: those furthest from the average, block by block since rows tie a
    block's integers together; and then those that share a row with them."""
    assert problem.whole
    model, block = problem.whole.model, problem.block_of
    difference = np.abs(attempt.average - x)
    if attempt.incumbent is not None:
        difference += 0.2 * (attempt.incumbent != x)
    difference *= model.integer & (difference > _NEARLY_INTEGRAL)
    worst = np.zeros(len(problem.kind_of))
    np.maximum.at(worst, block, difference)
    rank = (worst * random.uniform(0.4, 1, len(worst)))[block] * (difference > 0)
    if np.count_nonzero(rank) < attempt.size:
        pattern = model.sizes.sign()
        near = pattern.T @ (pattern @ difference / np.maximum(np.diff(pattern.indptr), 1) ** 2)
        rank += _NEIGHBOUR_WEIGHT * near / (near.max() or 1) * random.uniform(0.3, 1, model.size)
    candidates = np.flatnonzero(model.integer & (rank > 0))
    free, size = np.zeros(model.size, dtype=bool), min(attempt.size, (model.integer.sum() - 1) // 2)
    free[candidates[np.argsort(-rank[candidates], kind="stable")[:size]]] = True
    return free


def _fix_blocks(
    problem: Decomposed,
    budget: Budget,
    attempt: _Attempt,
    x: Floats,
    free: Flags,
    random: np.random.Generator,
) -> None:
    """Fix whole blocks at their solution of the pricing problem, first those closest to the
    average, until few variables are free."""
    assert problem.whole and problem.batch
    whole, batch, block = problem.whole, problem.batch, problem.block_of
    if (priced := batch.price_all(attempt.multipliers, budget)) is None:
        return
    answer, flat = np.zeros(len(x)), batch.by_block(priced[3])
    for number, variables in enumerate(whole.variables):
        answer[variables] = batch.point(number, flat)
    broken = whole.model.broken_rows(answer)
    broken = broken[~sole_owner(whole.model, block)[1][broken]]  # rows that are only priced
    weight = (1 / problem.scale) @ whole.model.sizes[whole.link_rows]
    apart = np.bincount(block, weight * np.abs(answer - attempt.average))
    distance = apart * random.uniform(0.5, 1, len(apart))
    distance[block[whole.model.matrix[broken].indices]] = np.inf
    distance[block[whole.model.integer & free]] = np.inf
    distance[np.isin(problem.kind_of, list(problem.loose))] = np.inf
    order = np.argsort(-distance)
    late = np.cumsum(np.bincount(block, free)[order]) > _MOST_FREE * attempt.breadth
    fixed = np.isin(block, order[late & (distance[order] < np.inf)])
    x[fixed], free[fixed] = answer[fixed], False


class Rounding(Stage):
    name, parallel = "rounding", True

    def suits(self) -> bool:
        problem = self.problem
        return (
            self.search.options.refine == "auto"
            and problem.view(continuous_blocks)
            and problem.complete
        )

    def waits_for(self) -> Wait:
        return until(Event.FRACTIONAL)

    def steps(self) -> Steps[None]:
        """If all integers are switches, which can always be rounded up, the first attempt is an LP.
        Other integers may be needed at either value, so some must stay free."""
        assert self.problem.whole
        search, facts, model = self.search, self.facts, self.problem.whole.model
        size = 0.0 if model.loosening[model.integer].all() else _FIRST_SIZE
        breadth, threshold = 1.0, 0.3
        while True:
            average = self.hints.fractional
            assert average is not None
            attempt = _Attempt(
                average=average,
                incumbent=facts.x,
                multipliers=self.hints.multipliers,
                size=int(size),
                breadth=breadth,
                threshold=threshold,
                seed=search.seed(),
            )
            seconds = min(1 + 0.15 * search.clock.age(), 10)
            point, ending = yield from perform(Task(_solve, (attempt,), seconds))
            facts.offer_point(point, self.name)
            if ending == "infeasible":
                breadth = min(1.5 * breadth, _MOST_BREADTH)
                threshold = max(threshold / 2, _NEARLY_INTEGRAL / 2)
                size = (
                    size if threshold > _NEARLY_INTEGRAL and not size else 1.5 * size + _SMALL_SIZE
                )
            elif ending == "optimal":
                size, threshold = max(1.3 * size, _SMALL_SIZE), min(1.5 * threshold, 0.5)
                breadth = min(1.4 * breadth, max(breadth, _USUAL_BREADTH))
            else:
                size *= 0.75
            size = min(size, model.size)
            yield TURN
