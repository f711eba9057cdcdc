"""Small neighbourhoods with all continuous variables free, searched depth first on one LP that
keeps its basis. HiGHS's MIP solver would solve that LP afresh, and cut it, before any branch."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...compiling.decorators import Flags, Floats
from ...highs.solver import Ending, Solver
from ...structure.decomposed import Decomposed
from ...system.clock import Budget

_WHOLE = 1e-6
_MOST_NODES = 60


class WarmLps:
    """One for each thread that is searching. Ask through `problem.view`."""

    def __init__(self, problem: Decomposed) -> None:
        self._model = replace(problem.uncopied.relaxed(), offset=0.0)
        self._options, self._idle = {**problem.highs_options, "presolve": "off"}, list[Solver]()

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_idle": []}

    @contextmanager
    def lent(self) -> Iterator[Solver]:
        try:
            lp = self._idle.pop()
        except IndexError:
            lp = Solver(self._model, self._options)
        yield lp
        self._idle.append(lp)


def search_warmly(
    problem: Decomposed, x: Floats, free: Flags, random: np.random.Generator, budget: Budget
) -> tuple[Floats | None, Ending]:
    """A better point in which only the flagged integers differ from x, if one is found."""
    model, best = problem.uncopied, None
    integers, chosen = np.flatnonzero(model.integer), np.flatnonzero(model.integer & free)
    value, stack = model.value(x) - model.offset, [(model.lower[chosen], model.upper[chosen])]
    with problem.view(WarmLps).lent() as lp:
        lp.set_bounds(integers, x[integers], x[integers])
        for _ in range(_MOST_NODES):
            if not stack or budget.over():
                break
            lower, upper = stack.pop()
            cutoff = value - max(1e-6 * abs(value), 0.99 * problem.objective_step)
            lp.set_bounds(chosen, lower, upper)
            lp.cut_off_at(cutoff)
            outcome = lp.ask(budget, watch=False)
            if outcome.ending != "optimal" or outcome.x is None or outcome.bound >= cutoff:
                continue
            values = outcome.x[chosen]
            distance = np.abs(values - np.rint(values))
            if distance.max(initial=0) <= _WHOLE:
                best, value = model.snap(outcome.x), outcome.bound
                continue
            score = (distance > _WHOLE) * (values % 1) * random.uniform(0.5, 1, len(chosen))
            at = int(score.argmax())
            down, up = upper.copy(), lower.copy()
            down[at], up[at] = math.floor(values[at]), math.ceil(values[at])
            children = [(lower, down), (up, upper)]
            stack += children if values[at] % 1 > 0.3 else children[::-1]
    return best, "stopped" if stack or budget.over() else "optimal"
