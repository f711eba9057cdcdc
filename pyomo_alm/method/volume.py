"""The volume algorithm: subgradient ascent along a running average of the block solutions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..clock import Budget
from ..compiled import Floats, brief, inner
from ..oracles.base import PROOF
from ..oracles.kind import priced_cost
from .partitioned import Partitioned
from .penalty import stepped

_PATIENCE = 10  # failed steps before the step shrinks
_SHRINK, _GROW = 0.75, 1.1
_END = 1e-4  # of the longest step


@dataclass(eq=False)
class Volume:
    """The state between slices. `average` is a fractional point of the pack, if there is one."""

    centre: Floats
    length: float
    value: float = -math.inf
    proven: float = -math.inf  # equal to `value` if all oracles are exact
    activity: Floats | None = None
    average: Floats | None = None
    longest: float = 0.0
    failures: int = 0
    steps: int = 0

    @property
    def converged(self) -> bool:
        return self.length <= _END * self.longest


def ascend(problem: Partitioned, budget: Budget, state: Volume, steps: int) -> Volume:
    trial = state.centre.copy()
    for _ in range(steps):
        if state.converged or budget.over():
            break
        if state.activity is not None:
            sides = problem.lower, problem.upper
            if not _trial(state.centre, state.activity, *sides, state.length, trial):
                state.longest = math.inf  # the average satisfies the optimality conditions
                break
        priced = _price_all(problem, trial, budget)
        if priced is None:
            break
        estimate, bound, activity, x = priced
        value = problem.lagrangian(trial, estimate)
        state.steps += 1
        state.proven = max(state.proven, value if bound == estimate else -math.inf)
        if state.activity is None:
            state.activity, state.average, state.value = activity, x, value
            continue
        agrees, weight = _blend(trial, state.activity, activity, problem.lower, problem.upper)
        weight *= max(0.02, min(0.3, 30 / state.steps))
        state.activity += weight * (activity - state.activity)
        if state.average is not None and x is not None:
            state.average += weight * (x - state.average)
        if value > state.value:
            state.centre, state.value, state.failures = trial.copy(), value, 0
            state.length *= (2.0 if not state.longest else _GROW) if agrees else 1.0
        else:
            state.longest = max(state.longest, state.length)
            state.failures += 1
            if state.failures == _PATIENCE:
                state.length, state.failures = state.length * _SHRINK, 0
    return state


def _price_all(
    problem: Partitioned, prices: Floats, budget: Budget
) -> tuple[float, float, Floats, Floats | None] | None:
    """The blocks' total priced cost, a bound on it, the total activity, and the pack's point."""
    if problem.pack:
        value, activity, x = problem.pack.price_all(prices)
        return value, value, activity, x
    estimate, bound, activity = 0.0, 0.0, np.zeros(problem.height)
    for kind in problem.kinds:
        offer = kind.price(prices, None, PROOF, budget)
        if not offer.columns or budget.over():
            return None
        best, copies = offer.columns[0], len(kind.members)
        own = offer.bound if offer.bound > -math.inf else priced_cost(best, prices)
        estimate, bound = estimate + copies * own, bound + copies * offer.bound
        activity[best.rows] += copies * best.activity
    return estimate, bound, activity, None


@inner
def _residual(multiplier: float, activity: float, lower: float, upper: float) -> float:
    if multiplier == 0:
        return activity - min(max(activity, lower), upper)
    return activity - (upper if multiplier > 0 else lower)


@brief
def _trial(
    centre: Floats, activity: Floats, lower: Floats, upper: Floats, length: float, trial: Floats
) -> bool:
    squares = 0.0
    for row in range(len(centre)):
        squares += _residual(centre[row], activity[row], lower[row], upper[row]) ** 2
    if squares < 1e-20:
        return False
    rate = length / np.sqrt(squares)
    for row in range(len(centre)):
        trial[row] = stepped(centre[row], rate, activity[row], lower[row], upper[row])
    return True


@brief
def _blend(
    trial: Floats, average: Floats, activity: Floats, lower: Floats, upper: Floats
) -> tuple[bool, float]:
    """Whether the new subgradient agrees with the average, and its share of the allowed weight."""
    old = new = both = 0.0
    for row in range(len(trial)):
        before = _residual(trial[row], average[row], lower[row], upper[row])
        after = _residual(trial[row], activity[row], lower[row], upper[row])
        old, new, both = old + before * before, new + after * after, both + before * after
    shortest = (old - both) / max(old + new - 2 * both, 1e-300)
    return both >= 0, min(max(10 * shortest, 0.3), 1.0) if shortest > 0 else 1.0
