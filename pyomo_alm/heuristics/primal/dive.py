"""LP diving: fix some fractional integers, propagate, solve the LP again, and so on."""

from __future__ import annotations

import math

import numpy as np

from ...compiling.decorators import Floats, Ints
from ...highs.solver import Solver
from ...model.linear import LinearModel
from ...system.clock import Budget
from .matrix import Matrix
from .propagation import TRAIL, fix_all, new_domain, retreat, rounded
from .rough_lp import RoughLp

_WHOLE = 1e-6
_MOST_AT_ONCE = 0.3  # of the fractional integers
_USUAL_SOLVES = 30  # of the LP in a dive, until their pace is known
_MOST_SOLVES = 300  # that a dive plans for
_HASTE = 1.5  # since new fractions appear, and some steps are taken back


class Dive:
    """It goes on where it stopped, so it stays in one process."""

    def __init__(self, model: LinearModel, arrays: Matrix, lp: Solver | RoughLp) -> None:
        self.model, self.arrays, self.lp = model, arrays, lp
        self.domain = new_domain(arrays)
        self._integers = np.flatnonzero(model.integer)
        self._given = model.lower[self._integers], model.upper[self._integers]

    def run(
        self, budget: Budget, root: Floats, threshold: float, random: np.random.Generator
    ) -> Floats:
        """The last LP solution, with all integers rounded and propagated. Fractions above the
        threshold are rounded up. The steps are as small as lets it end within the budget."""
        domain, x, solves, caution = self.domain, root, 0, 1.0
        retreat(self.arrays, domain, -1)
        while len(order := self._by_certainty(x, threshold, random)) and not budget.over():
            solves_left = _USUAL_SOLVES - solves
            if solves and not budget.repeatable:
                solves_left = int(min(budget.left() / budget.elapsed() * solves, _MOST_SOLVES))
            share = min(_HASTE * math.log(1 + len(order)) / max(solves_left, 1), _MOST_AT_ONCE)
            chosen, mark = order[: math.ceil(caution * share * len(order))], domain.counts[TRAIL]
            wanted = np.floor(x + 1 - threshold)
            following = self._step(chosen, wanted, budget)
            solves += 1
            if following is None:
                retreat(self.arrays, domain, mark)
            if following is None and len(chosen) == 1:
                wanted[chosen] += np.sign(x - wanted)[chosen]
                if (following := self._step(chosen, wanted, budget)) is None:
                    retreat(self.arrays, domain, mark)
                    break
            caution = caution / 4 if following is None else min(2 * caution, 1.0)
            x = x if following is None else following
        return self.model.snap(rounded(self.arrays, domain, x, threshold, budget.whole()))

    def _by_certainty(self, x: Floats, threshold: float, random: np.random.Generator) -> Ints:
        """The fractional integers; first those that are furthest above the threshold."""
        fraction = (x - np.floor(x))[self._integers]
        fractional = (fraction > _WHOLE) & (fraction < 1 - _WHOLE)
        fraction = fraction[fractional]
        certainty = np.maximum((fraction - threshold) / (1 - threshold), 1 - fraction / threshold)
        noise = random.uniform(0.9, 1, len(fraction))
        return self._integers[fractional][np.argsort(-certainty * noise)]

    def _step(self, chosen: Ints, wanted: Floats, budget: Budget) -> Floats | None:
        domain, integers, mark = self.domain, self._integers, self.domain.counts[TRAIL]
        fix_all(self.arrays, domain, chosen, wanted, insist=False, budget=budget)
        if domain.counts[TRAIL] == mark:
            return None
        bounds = domain.lower[integers], domain.upper[integers]
        changed = (bounds[0] != self._given[0]) | (bounds[1] != self._given[1])
        self.lp.set_bounds(integers[changed], bounds[0][changed], bounds[1][changed])
        self._given = bounds
        outcome = self.lp.ask(budget)
        return outcome.x if outcome.ending == "optimal" else None
