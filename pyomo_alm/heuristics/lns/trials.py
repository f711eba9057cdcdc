"""The tasks: sub-MIPs one after another, each around the best point so far."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...compiling.decorators import Floats
from ...highs.solver import Ending
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from .arms import OwnBlock, Ranked, Warm, is_usable
from .bandit import Bandit, Trial
from .centre import Centre, Guide
from .places import Places
from .rens import Rens
from .sub_mip import SubMip, cost_weight
from .warm_search import search_warmly

_RENS_TIME = 3.0  # times that of other sub-MIPs, since it has no solution to start from
_RENS_OPTIONS = {
    "mip_max_nodes": 500,
    "mip_rel_gap": 2e-4,
    "mip_heuristic_run_root_reduced_cost": True,
}
_ELASTIC_GAP = 0.2  # for one that has proved infeasible, and is solved again with elastic rows
_PROXIMAL_GAIN = 0.05  # of the gap, times the share of the integers that are free
_CLOSE_ENOUGH = 0.1  # of the gain of a usual sub-MIP: the gap at which one is stopped
_PRICE_GROWTH = 1.5  # of a row that a sub-MIP has not mended
_SOFT_ODDS = 0.4  # that rows which hold may be broken too: linking rows, and those violated before


@dataclass(eq=False)
class Errand:
    """What a task is given, and hands back."""

    x: Floats | None
    guide: Guide
    bandit: Bandit[Any]
    limit: float  # the seconds for one sub-MIP
    seed: int
    prices: Floats | None = None  # of missing each row, if x is infeasible
    trials: list[Trial] = field(default_factory=list)
    others: list[Floats] = field(default_factory=list)  # points that were no better

    def goes_on(self, budget: Budget) -> bool:
        return not self.trials or not (budget.repeatable or budget.over())

    def note(self, arm: int, ending: Ending, gain: float, spent: Budget) -> None:
        seconds = self.limit / 4 if spent.repeatable else spent.elapsed()
        self.trials.append(Trial(arm, ending, gain, seconds, seconds / self.limit))
        self.bandit.learn(self.trials[-1])


def improve(problem: Decomposed, budget: Budget, state: Errand) -> Errand:
    """Without a solution, only RENS is of use."""
    model, guide, random = problem.uncopied, state.guide, np.random.default_rng(state.seed)
    usable = [at for at, arm in enumerate(state.bandit.arms) if is_usable(arm, guide)]
    while state.goes_on(budget):
        x = guide.fractional if state.x is None else state.x
        assert x is not None
        picked = 0 if state.x is None else state.bandit.pick(usable)
        arm = state.bandit.arms[picked]
        own = budget.whole().slice(state.limit * (_RENS_TIME if isinstance(arm, Rens) else 1))
        found, ending = _solve(Centre(problem, guide, x, random), arm, state.bandit.usual_gain, own)
        gain, noise = 0.0, 1e-7 * abs(model.value(x))
        if found is not None and not model.admits(found):
            ending = "infeasible"
            state.others.append(found)
        elif found is not None and state.x is None:
            state.x, gain = found, max(model.value(found) - model.value(x), 0)
        elif found is not None and model.value(found) <= model.value(x) + noise / 100:
            state.x, gain = found, model.value(x) - model.value(found)
        elif found is not None:
            state.others.append(found)
        state.note(picked, ending, gain if gain > noise else 0.0, own)
    return state


def _solve(
    centre: Centre, arm: Ranked | Rens, usual_gain: float, budget: Budget
) -> tuple[Floats | None, Ending]:
    problem, (x, free) = centre.problem, arm.choose(centre, budget)
    if isinstance(arm, Warm):
        return search_warmly(problem, x, free, centre.random, budget)
    sub_mip, options, warm = SubMip.around(centre.model, x, free), dict[str, Any](), False
    if isinstance(arm, Rens):
        options = _RENS_OPTIONS
    elif arm.proximal:
        gain = _PROXIMAL_GAIN * centre.guide.gap * arm.size / centre.model.integer.sum()
        sub_mip = sub_mip.proximal(max(gain, 0.99 * problem.objective_step, 1e-5))
        options = {"mip_max_improving_sols": 1}
    else:
        options, warm = sub_mip.abs_gap(_CLOSE_ENOUGH * usual_gain), True
    outcome = sub_mip.solve(budget, {**options, **problem.highs_options}, warm)
    if isinstance(arm, Rens) and outcome.ending == "infeasible" and centre.guide.gap == np.inf:
        model = centre.model  # a point that nearly holds is something to repair
        elastic = sub_mip.elastic(1 / model.row_reach, cost_weight(model, x))
        options = {"mip_rel_gap": _ELASTIC_GAP, **problem.highs_options}
        outcome.x = elastic.solve(budget, options, warm=False).x
    return None if outcome.x is None else sub_mip.put_into(x, outcome.x), outcome.ending


def mend(problem: Decomposed, budget: Budget, state: Errand) -> Errand:
    """Each sub-MIP lies around a violated row, whose price grows if it stays so."""
    assert state.x is not None and state.prices is not None
    model, x, prices = problem.uncopied, state.x, state.prices.copy()
    random, missed = np.random.default_rng(state.seed), np.abs(model.excesses(x))
    weight = cost_weight(model, x) * (state.guide.gap < np.inf)  # any first solution will do
    while missed.any() and state.goes_on(budget):
        picked = state.bandit.pick(range(len(state.bandit.arms)))
        row, own = int(random.choice(np.flatnonzero(missed))), budget.whole().slice(state.limit)
        centre, soft = Centre(problem, state.guide, x, random, row), missed > 0
        if random.random() < _SOFT_ODDS or isinstance(state.bandit.arms[picked], OwnBlock):
            soft[problem.view(Places).link_rows] = True
            soft |= prices > 1.01 / model.row_reach
        sub_mip = SubMip.around(model, *state.bandit.arms[picked].choose(centre, own))
        sub_mip = sub_mip.elastic(np.where(soft, prices, np.inf), weight)
        penalty, gain = float(missed @ prices), 0.0
        options = sub_mip.abs_gap(_CLOSE_ENOUGH * penalty / np.count_nonzero(missed))
        outcome = sub_mip.solve(own, {**options, **problem.highs_options})
        if outcome.x is not None:
            found = sub_mip.put_into(x, outcome.x)
            after = np.abs(model.excesses(found))
            if float(after @ prices) <= (1 + 1e-9) * penalty:
                # At grown prices, passing a violation to and fro would look like a gain.
                gain = 1 - (after / model.row_reach).sum() / (missed / model.row_reach).sum()
                x, missed = found, after
        prices[row] *= _PRICE_GROWTH if missed[row] else 1
        state.note(picked, outcome.ending, gain if gain > 1e-4 else 0.0, own)
    state.x, state.prices = x, prices
    return state
