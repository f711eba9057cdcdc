"""RENS (Berthold): round the relaxation, and free the integers that it left most in doubt, with the
continuous variables that are likely to be used. It needs no solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...compiling.decorators import Flags, Floats
from ...oracles.base import QUICK, Trait
from ...structure.monotony import can_do_with_less
from ...structure.partition import sole_owner
from ...system.clock import Budget
from ..primal.matrix import arrays_of
from ..primal.propagation import fix_all, new_domain
from .bandit import Arm, Trial
from .centre import Centre
from .likely import unlikely
from .places import Places

_SMALL_SIZE = 10.0  # free integers: the least after a success, and added after infeasibility
_USUAL_BREADTH = 2.0  # up to which successes raise the `breadth` of `unlikely`
_MOST_BREADTH = 64.0  # up to which infeasible sub-MIPs raise it
_MOST_FREE = 12_000  # variables, for each unit of breadth
_NEARLY_INTEGRAL = 0.02  # an integer within this of its average counts as decided
_NEIGHBOUR_WEIGHT = 0.02  # the most that sharing a row with undecided integers adds to a rank


@dataclass(eq=False)
class Rens(Arm):
    sized_alike = False
    breadth: float = 1.0  # see `unlikely`
    threshold: float = 0.3  # a switch whose average is above this is rounded up

    def resize(self, trial: Trial) -> None:
        if trial.ending == "infeasible":
            self.breadth = min(1.5 * self.breadth, _MOST_BREADTH)
            self.threshold = max(self.threshold / 2, _NEARLY_INTEGRAL / 2)
            if self.size or self.threshold <= _NEARLY_INTEGRAL:
                self.size = 1.5 * self.size + _SMALL_SIZE
        elif trial.ending == "optimal":
            self.size = max(1.3 * self.size, _SMALL_SIZE)
            self.threshold = min(1.5 * self.threshold, 0.5)
            self.breadth = min(1.4 * self.breadth, max(self.breadth, _USUAL_BREADTH))
        else:
            self.size *= 0.7

    def choose(self, centre: Centre, budget: Budget) -> tuple[Floats, Flags]:
        """The centre is the incumbent, or else the relaxation."""
        problem, model, guide = centre.problem, centre.model, centre.guide
        places, average = problem.view(Places), centre.relaxed
        threshold = self.threshold * centre.random.uniform(0.7, 1.4, places.block_count)
        x = _rounded(centre, threshold, budget)
        free = _undecided(centre, x, int(self.size))
        x, free = _propagated(centre, x, free, budget)
        out = unlikely(problem, x, free, [average, centre.x], guide.multipliers, self.breadth)
        x, free = np.where(out, model.lower, x), (free | ~model.integer) & ~out
        most = _MOST_FREE * self.breadth
        if free.sum() > most and problem.all_compiled and not problem.view(can_do_with_less):
            x, free = _with_fixed_blocks(centre, x, free, most, budget)
        return x, free


def _rounded(centre: Centre, thresholds: Floats, budget: Budget) -> Floats:
    """Where plain rounding could break a block's own rows, its kernel finds the nearest point."""
    problem = centre.problem
    assert problem.whole
    model, average = problem.whole.model, problem.with_copies(centre.relaxed)
    threshold = thresholds[problem.block_of]
    x = model.snap(np.where(model.loosening, average > threshold, average))
    fractional = model.integer & ~model.loosening & (np.abs(average - x) > _NEARLY_INTEGRAL)
    for block in np.unique(problem.block_of[fractional]):
        kind = problem.matrix_kinds[problem.kind_of[block]]
        variables = problem.whole.variables[block]
        if Trait.COMPILED in kind.traits and not kind.oracle.separable:
            costs = (threshold[variables] - average[variables]) * kind.model.binary
            points = kind.oracle.solve(costs, x[variables], QUICK, budget).points
            x[variables] = points[0] if points else x[variables]
    return np.asarray(problem.without_copies(x))


def _undecided(centre: Centre, x: Floats, size: int) -> Flags:
    """The integers to leave free: those furthest from the average, block by block since rows tie a
    block's integers together; and then those that share a row with them."""
    model, places, random = centre.model, centre.problem.view(Places), centre.random
    difference = np.abs(centre.relaxed - x) + 0.2 * (np.abs(centre.x - x) >= 1)
    difference *= model.integer & (difference > _NEARLY_INTEGRAL)
    worst = np.zeros(places.block_count)
    np.maximum.at(worst, places.block, difference)
    by_block = (worst * random.uniform(0.4, 1, len(worst)))[places.block]
    rank = (by_block + 0.01 * difference * random.uniform(0.4, 1, model.size)) * (difference > 0)
    if np.count_nonzero(rank) < size:
        pattern = model.sizes.sign()
        near = pattern.T @ (pattern @ difference / np.maximum(np.diff(pattern.indptr), 1) ** 2)
        rank += _NEIGHBOUR_WEIGHT * near / (near.max() or 1) * random.uniform(0.3, 1, model.size)
    candidates = np.flatnonzero(model.integer & (rank > 0))
    free = np.zeros(model.size, dtype=bool)
    free[candidates[np.argsort(-rank[candidates], kind="stable")[:size]]] = True
    return free


def _propagated(centre: Centre, x: Floats, free: Flags, budget: Budget) -> tuple[Floats, Flags]:
    """Fix the other integers, the surest first. Those for which no value holds stay free too."""
    model, arrays = centre.model, centre.problem.view(arrays_of)
    domain, others = new_domain(arrays), np.flatnonzero(model.integer & ~free)
    doubt = np.abs(centre.relaxed - x)[others]
    order = others[np.argsort(np.where(doubt > _NEARLY_INTEGRAL, 2 - x[others], -x[others]))]
    fix_all(arrays, domain, order, x, insist=False, budget=budget.whole())
    within = np.where(model.integer, np.clip(x, domain.lower, domain.upper), x)
    return within, model.integer & (domain.lower < domain.upper)


def _with_fixed_blocks(
    centre: Centre, x: Floats, free: Flags, most: float, budget: Budget
) -> tuple[Floats, Flags]:
    """Fix whole blocks at their solution of the pricing problem, first those closest to the
    average, until few variables are free."""
    problem, guide = centre.problem, centre.guide
    assert problem.whole and problem.batch
    whole, batch, block = problem.whole, problem.batch, problem.block_of
    if len(whole.copied) or (priced := batch.price_all(guide.multipliers, budget)) is None:
        return x, free
    answer, flat = np.zeros(len(x)), batch.by_block(priced[3])
    for number, variables in enumerate(whole.variables):
        answer[variables] = batch.point(number, flat)
    broken = whole.model.broken_rows(answer)
    broken = broken[~sole_owner(whole.model, block)[1][broken]]  # rows that are only priced
    weight = (1 / problem.scale) @ whole.model.sizes[whole.link_rows]
    apart = np.bincount(block, weight * np.abs(answer - centre.relaxed))
    distance = apart * centre.random.uniform(0.5, 1, len(apart))
    distance[block[whole.model.matrix[broken].indices]] = np.inf
    distance[block[whole.model.integer & free]] = np.inf
    distance[np.isin(problem.kind_of, list(problem.loose))] = np.inf
    order = np.argsort(-distance)
    late = np.cumsum(np.bincount(block, free)[order]) > most
    fixed = np.isin(block, order[late & (distance[order] < np.inf)])
    return np.where(fixed, answer, x), free & ~fixed
