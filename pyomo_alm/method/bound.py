"""The bound stage. It also supplies the multipliers that descent starts from.

A bound comes from the LP relaxation, or from every block priced at the same multipliers.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from ..clock import Pace
from ..workers.base import Task
from .column_generation import generate_columns
from .descent import Rules
from .fixing import forced_bounds
from .passes import Pass, run_pass, sweep_pace
from .pricing import Pricing
from .relaxation import relaxation, sampled_duals
from .repair import price_scale
from .search import Search, Stage
from .volume import Volume, ascend

_MOST_LP_ROWS = 2000  # beyond this the LP over the columns is slower than the volume algorithm
_MANY_KINDS = 300  # to price them one by one from Python takes too long
_SLICE = 0.25
_PATIENCE = 0.15  # the share of the time limit that descent waits for good multipliers


def bound_stage(search: Search) -> Stage:
    """Whatever the ways below achieve, descent starts once they end or take too long."""
    ways, results = _ways(search), None
    clock, began = search.clock, search.clock.elapsed()
    limit = min(_PATIENCE * clock.horizon(), 5.0) if not clock.repeatable else math.inf
    try:
        for turn in range(1 << 62):
            results = yield ways.send(results)
            late = turn > 60 if clock.repeatable else clock.elapsed() - began > limit
            search.multipliers_settled |= late
    except StopIteration:
        search.multipliers_settled = search.starved = True  # nothing more will come


def _ways(search: Search) -> Stage:
    problem, pricing = search.problem, Pricing(search)
    routed = any(kind.oracle.tiered for kind in problem.matrix_kinds)
    simple = problem.pack is not None and not problem.continuous_links
    lp_first = problem.whole is not None and not simple and not routed
    if lp_first and (yield from sampled_duals(search)):
        lp_first = False
    elif problem.pack and len(problem.kinds) > _MANY_KINDS:
        (first,) = yield [Task(ascend, (Volume(search.multipliers, 1.0), 1), local=True)]
        search.raise_bound(first.proven)
    elif not lp_first or problem.pack:
        yield from pricing.at(search.multipliers)
    if lp_first or (simple and search.bound == -math.inf):
        yield from relaxation(search)
    if search.relaxation_unbounded:
        return
    small = problem.height + (len(problem.kinds) if simple else 0) <= _MOST_LP_ROWS
    # Many copies of few kinds make subgradients swing, but keep the LP over the columns tiny.
    if (simple and not problem.repetitive) or not small:
        yield from _volume(search)
        search.multipliers_settled = True
        yield from _fix(search)
    while routed and not (search.columns or search.feasible_rho or problem.continuous_links):
        yield []  # the first routes make a far better start than none
    if small:
        yield from generate_columns(search, pricing)
        search.multipliers_settled = True
        yield from _fix(search)
    if problem.whole and not lp_first and (search.columns is None or search.bound == -math.inf):
        yield from relaxation(search)


def _cooled(search: Search) -> Generator[list[Task], Any, Volume]:
    """Descent with a falling penalty nears the best multipliers far sooner than subgradients."""
    problem = search.problem
    while search.feasible_rho is None:
        yield []
    if search.options.multipliers is not None:
        return Volume(search.multipliers, 0.01 * price_scale(problem) * math.sqrt(problem.height))
    rho, steps, sway = search.feasible_rho / 4, 110, 0.3
    if problem.packing:  # feasible at any rho, so the first pass told nothing about the scale
        rho, steps, sway = 30 * price_scale(problem), 180, 0.0
    rules = Rules(search.options.update == "proximal", step=1.0, sway=sway)
    state = Pass(search.multipliers, rho, 1e-3 ** (1 / steps), steps, rules, search.seed())
    state.persists = True
    state = yield from run_pass(search, sweep_pace(search), state)
    return Volume(state.multipliers, state.rho * math.sqrt(np.count_nonzero(state.multipliers) + 1))


def _volume(search: Search) -> Stage:
    problem = search.problem
    state = yield from _cooled(search)
    pace = Pace(2e7 / (problem.size + 1e5), search.clock)
    while not state.converged:
        yield []
        steps, began = state.steps, search.clock.elapsed()
        (state,) = yield [Task(ascend, (state, min(pace.units(_SLICE), 200)), 2 * _SLICE)]
        if state.steps == steps:
            return
        pace.record(state.steps - steps, search.clock.elapsed() - began)
        search.block_solves += (state.steps - steps) * len(problem.kinds)
        search.raise_bound(state.proven)
        search.suggest_multipliers(state.centre, state.value)
        if problem.pack and problem.whole and state.average is not None:
            search.fractional = np.zeros(problem.whole.model.size)
            flat = problem.pack.by_block(state.average)
            for block, variables in enumerate(problem.whole.variables):
                search.fractional[variables] = problem.pack.point(block, flat)
        if state.steps >= 100 and state.steps.bit_length() > steps.bit_length():
            yield from _fix(search)
            search.multipliers_settled |= state.steps >= 200


def _fix(search: Search) -> Stage:
    if search.problem.pack:
        (bounds,) = yield [Task(forced_bounds, (search.multipliers,))]
        if bounds is not None:
            search.forced_bounds = bounds
