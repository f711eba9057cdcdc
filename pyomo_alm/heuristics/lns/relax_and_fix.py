"""Relax and fix (Pochet and Wolsey), along the timeline: the past is fixed, a window is integer,
and the next is relaxed. Each window costs its own size, so the time is linear in the horizon."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...compiling.decorators import Floats, Ints
from ...engine.events import Event, Wait, until
from ...engine.stage import Steps, perform
from ...structure.decomposed import Decomposed
from ...structure.partition import NONE
from ...system.clock import Budget
from ...workers.base import Task
from ..primal.stage import PrimalStage
from ..primal.starts import with_best_continuous
from .sub_mip import SubMip, cost_weight
from .timeline import timeline

_WINDOW = 500  # variables, and as many are relaxed after them
_LEAST_STEPS = 100  # a shorter horizon is left to the other heuristics,
_LEAST_WINDOWS = 8  # and so is a smaller model
_WINDOW_SECONDS = 0.5
_TASK_SECONDS = 0.3
_OPTIONS = {"mip_rel_gap": 2e-3}
_WAITING_PART = 0.2  # of the time left, for a relaxation
_LONGEST_WAIT = 30.0  # seconds


@dataclass(eq=False)
class Sweep:
    step: Ints
    order: Ints  # the variables that have a step, by step
    cuts: Ints  # where in `order` each window begins, and the last ends
    x: Floats  # final in the windows that are done, and after them the relaxation, if any
    guided: bool  # by a relaxation
    lower: Floats  # the model's bounds, but x in the windows that are done
    upper: Floats
    done: int = 0  # windows

    @property
    def windows(self) -> int:
        return len(self.cuts) - 1


def new_sweep(problem: Decomposed, budget: Budget, relaxed: Floats | None) -> Sweep | None:
    model, step = problem.uncopied, problem.view(timeline)
    if step is None or step.max() < _LEAST_STEPS:
        return None
    order = np.argsort(step, kind="stable")[np.count_nonzero(step == NONE) :]
    cuts = np.unique(np.searchsorted(step[order], step[order[::_WINDOW]]))
    if len(cuts) < _LEAST_WINDOWS:
        return None
    x = model.snap(np.zeros(model.size)) if relaxed is None else relaxed.copy()
    cuts, bounds = np.append(cuts, len(order)), (model.lower.copy(), model.upper.copy())
    return Sweep(step, order, cuts, x, relaxed is not None, *bounds)


def go_on(problem: Decomposed, budget: Budget, sweep: Sweep) -> bool:
    """Solve windows until the budget is over. Return whether there are more."""
    timeless = np.flatnonzero(sweep.step == NONE)
    while sweep.done < sweep.windows and not budget.over():
        # The relaxation tells what the future needs. If that cannot be met, it is left out; and
        # then the window before is opened again. In the end, rows may be missed.
        attempts = [(0, False, False), (1, False, False), (0, False, True)]
        for back, held, elastic in [(0, True, False)] * sweep.guided + attempts:
            if _solve_window(problem, budget, sweep, timeless, back, held, elastic):
                break
        solved = sweep.order[sweep.cuts[max(sweep.done - 1, 0)] : sweep.cuts[sweep.done + 1]]
        sweep.lower[solved] = sweep.upper[solved] = sweep.x[solved]
        sweep.done += 1
    return sweep.done < sweep.windows and not budget.whole().over()


def _solve_window(
    problem: Decomposed,
    budget: Budget,
    sweep: Sweep,
    timeless: Ints,
    back: int,
    held: bool,
    elastic: bool,
) -> bool:
    """Variables without a step, such as capacities, are free in every window."""
    model, cuts, done = problem.uncopied, sweep.cuts, sweep.done
    first, end = cuts[max(done - back, 0)], cuts[min(done + 2, sweep.windows)]
    variables = np.sort(np.append(sweep.order[first:end], timeless))
    limits = (sweep.x, sweep.x) if held else (sweep.lower, sweep.upper)
    window = SubMip.within(model, variables, *limits)
    whole = sweep.step[variables] <= sweep.step[sweep.order[cuts[done + 1] - 1]]
    part = replace(window.model, integer=window.model.integer & whole)
    window = replace(window, model=part, start=part.snap(sweep.x[variables]))
    if elastic:
        window = window.elastic(1 / model.row_reach, cost_weight(model))
    options = {**_OPTIONS, **problem.highs_options}
    values = window.solve(budget.whole().slice(_WINDOW_SECONDS), options, warm=elastic).x
    if values is not None:
        sweep.x[variables] = values
    return values is not None


class RelaxAndFix(PrimalStage):
    name = "relax and fix"

    def suits(self) -> bool:
        return super().suits() and self.problem.uncopied.size >= _WINDOW * _LEAST_WINDOWS

    def waits_for(self) -> Wait:
        seconds = min(_WAITING_PART * self.search.clock.horizon(), _LONGEST_WAIT)
        return until(Event.FRACTIONAL, Event.IDLE, seconds=seconds)

    def steps(self) -> Steps[None]:
        yield from self.wait_for_kernels()
        if not self.needed:
            return
        self.problem.slicings.found(self.search.clock)
        relaxed = self.plain(self.hints.fractional)
        if (sweep := (yield from perform(Task(new_sweep, (relaxed,), local=True)))) is None:
            return
        while (yield from perform(Task(go_on, (sweep,), _TASK_SECONDS, local=True))):
            if not self.needed:
                return
        self.offer(x := self.problem.uncopied.snap(sweep.x))
        self.offer((yield from perform(Task(with_best_continuous, (x,), self.lp_seconds))))
