"""The descent stage: one fast pass for an incumbent, then slow ones from good multipliers."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from ..compiling.decorators import Floats
from ..engine.events import Event, until
from ..engine.scale import price_scale
from ..engine.search import Search
from ..engine.stage import Stage, Steps, perform
from ..oracles.base import Trait
from ..structure.links import continuous_links, packing_links
from ..workers.base import Task
from .descent import sweep_kernels
from .passes import Pass, run_pass, shortlist_for, sweep_pace
from .repair import typical_profit
from .rules import Rules

_WAIT_SHARE = 0.15  # of the time limit, for which descent waits for good multipliers
_MOST_WAIT_SECONDS = 5.0  # and no longer than this
_FAST_RANGE = 1e6  # by how much rho may grow in the first pass
_FAST_GROWTH = {True: 1.3, False: 1.8}  # at each step of it, by whether sweeps are compiled
_FIRST_STEPS = 120.0  # of the first slow pass; later ones double
_NEGOTIATION_SHARE = 0.8  # of the passes, where blocks may stay idle; see `_negotiation`
_SLOW_RANGE = 20.0  # by how much rho grows over a slow pass
_MOST_STEPS = 2000  # beyond this, more passes pay better than slower ones
_FIRST_RHO_SHARES = 1e-3, 1e-4, 1e-2  # of the fast pass's rho, at which the first slow ones start
_REMEMBERED_PASSES = 16  # the latest, from which the next starting rho is chosen
_LEVEL_STEPS = 0.0, 0.3, 0.6, 1.0  # as shares of the step; which one helps depends on the problem
_FOCUS = 4  # see Rules.focus
_CORE_WIDTHS = 4, 5, 7  # variables kept in a core for each one that the incumbent uses


class DescentStage(Stage):
    """It runs once for each worker, and all share what they learn about the best starting rho."""

    name = "descent"
    yields = (Event.FIRST_PASS,)
    parallel = True
    calls_oracles = True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self.pace = sweep_pace(search)
        # The best cost and the first rho of each recent slow pass.
        self.outcomes: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_PASSES)
        self.slow_passes = 0
        self.block_profit: float | None = None
        self.first_pass_begun = self.negotiated = False
        self.length = _FIRST_STEPS
        self._cores: dict[int, tuple[Floats | None, bytes | None]] = {}

    def kernels(self) -> list[Any]:
        return sweep_kernels(self.problem)

    def steps(self) -> Steps[None]:
        search = self.search
        patience = min(_WAIT_SHARE * search.clock.horizon(), _MOST_WAIT_SECONDS)
        if not self.first_pass_begun:
            self.first_pass_begun = True
            yield from self._first_pass(patience)
        yield until(Event.FIRST_PASS)
        if not self.block_profit:
            yield until(Event.MULTIPLIERS, seconds=patience)
        while True:
            settled = Event.MULTIPLIERS in search.events or search.clock.age() > patience
            if self.block_profit and (not settled or search.random.random() < _NEGOTIATION_SHARE):
                yield from run_pass(search, self.pace, self._negotiation(self.block_profit))
            else:
                first = self._slow_pass()
                rho = first.rho
                self.outcomes.append(((yield from run_pass(search, self.pace, first)).best, rho))

    def rules(self, step: float, focus: int = 1, level_step: float = 0.0) -> Rules:
        options = self.search.options
        return Rules(
            proximal=options.update == "proximal",
            tau=options.tau or 0.0,
            sweeps=options.max_sweeps or 1,
            focus=focus,
            step=step,
            level_step=level_step,
        )

    def _first_pass(self, patience: float) -> Steps[None]:
        search = self.search
        options, problem = search.options, search.problem
        if problem.view(continuous_links):  # the duals are worth waiting for
            yield until(Event.FRACTIONAL, Event.MULTIPLIERS, seconds=patience)
        growth = options.rho_growth or _FAST_GROWTH[problem.all_compiled]
        steps = math.ceil(math.log(_FAST_RANGE) / math.log(max(growth, 1.01)))
        rho = options.rho or 0.1 * price_scale(problem)
        state = Pass(search.hints.multipliers, rho, growth, steps, self.rules(1.0), search.seed())
        state.repairs, state.ends_at_solution = int(self._repairs), not problem.slacks.present
        state = yield from run_pass(search, self.pace, state)
        if problem.view(packing_links) and not problem.view(continuous_links):
            self.block_profit = yield from perform(Task(typical_profit, local=True))
        search.hints.feasible_rho = state.best_rho or rho * 100
        search.events.reach(Event.FIRST_PASS)

    @property
    def _repairs(self) -> bool:
        problem, refine = self.search.problem, self.search.options.refine
        small = problem.whole is not None and problem.whole.small_lp
        lp_is_quick = small or not problem.mostly(Trait.COMPILED)
        return refine == "auto" and (
            problem.view(packing_links) or (problem.view(continuous_links) and lp_is_quick)
        )

    def _next_length(self, longest: int) -> int:
        affordable = self.pace.units(min(self.search.clock.horizon() / 5, 30))
        steps = max(12, min(self.length * self.search.random.uniform(0.5, 1), affordable))
        self.length = min(2 * self.length, longest)
        return int(steps)

    def _negotiation(self, profit: float) -> Pass:
        """A pass for rows that only ration, where idle blocks make any point easy to repair.

        Long steps raise the multipliers of contested rows until the blocks have made room for each
        other, and re-insertion turns every few steps into a solution.
        """
        search = self.search
        options, random = search.options, search.random
        steps = 200 + self._next_length(_MOST_STEPS // 2)
        # A low rho drops no block, and suits a problem that seems to have room for all.
        earned = abs(search.facts.objective - search.problem.offset)
        near = search.facts.objective - search.facts.bound < 0.15 * earned
        roomy = (near and not self.negotiated) or random.random() < (0.8 if near else 0.1)
        self.negotiated = True
        rho = options.rho or profit / (80 if roomy else 11) * math.exp(random.uniform(-0.3, 0.3))
        start = search.hints.multipliers * (
            options.multipliers is not None or random.random() < 0.5
        )
        growth = options.rho_growth or 3.5 ** (1 / steps)
        rules = self.rules(0.4 if roomy else random.uniform(0.1, 0.3), _FOCUS)
        repairs = 20 if self._repairs else 0
        return Pass(start, rho, growth, steps, rules, search.seed(), repairs=repairs, persists=True)

    def _slow_pass(self) -> Pass:
        search = self.search
        options, random = search.options, search.random
        steps = self._next_length(_MOST_STEPS)
        rho = self._first_rho()
        # The longer the pass, the less each step may disturb the multipliers.
        step = min(0.7, max(0.02, 30 / steps) * math.exp(random.uniform(-0.5, 1)))
        growth = options.rho_growth or _SLOW_RANGE ** (1 / steps)
        if options.rho_growth:
            steps = math.ceil(math.log(_SLOW_RANGE) / math.log(max(growth, 1.001)))
        rules = self.rules(step, level_step=min(step, 0.1) * random.choice(_LEVEL_STEPS))
        return Pass(
            multipliers=search.hints.multipliers,
            rho=options.rho or rho,
            growth=growth,
            steps=3 * steps // 2,
            rules=rules,
            seed=search.seed(),
            core=self._core(),
            shortlist=shortlist_for(search),
            repairs=max(3, steps // 15) if self._repairs else 0,
        )

    def _first_rho(self) -> float:
        """Near where the best recent pass started, and now and then well away from it.

        Where a pass ends is no guide: one that starts too high is frozen, and ends higher still.
        """
        search, random = self.search, self.search.random
        assert search.hints.feasible_rho
        self.slow_passes += 1
        if self.slow_passes <= len(_FIRST_RHO_SHARES) or not self.outcomes:
            self.length = min(self.length, _FIRST_STEPS)
            share = _FIRST_RHO_SHARES[(self.slow_passes - 1) % len(_FIRST_RHO_SHARES)]
            return search.hints.feasible_rho * share
        cost, rho = min(reversed(self.outcomes), key=lambda outcome: outcome[0])
        if cost == math.inf:
            return min(3 * max(rho for _, rho in self.outcomes), 100 * search.hints.feasible_rho)
        # A pass that starts too high still ends feasible, so luck alone would settle too high.
        reach = (-2.8, 1.0) if random.random() < 0.35 else (-0.6, 0.4)
        return max(rho * math.exp(random.uniform(*reach)), 1e-8 * search.hints.feasible_rho)

    def _core(self) -> bytes | None:
        """Leave out the variables with the worst forced bounds, if that saves much of a sweep."""
        search = self.search
        bounds, x, whole = search.facts.forced_bounds, search.facts.x, search.problem.whole
        if bounds is None or x is None or whole is None or not search.problem.batch:
            return None
        if len(x) < 40 * len(search.problem.kind_of):
            return None
        width = int(search.random.choice(_CORE_WIDTHS))
        if self._cores.get(width, (None,))[0] is not bounds:
            used = x != whole.model.lower
            kept = used | (bounds <= np.sort(bounds)[min(width * used.sum(), len(x) - 1)])
            if search.hints.fractional is not None:
                kept |= search.hints.fractional > whole.model.lower + 0.01
            self._cores[width] = bounds, np.packbits(~kept).tobytes() if kept.mean() < 0.6 else None
        return self._cores[width][1]
