"""The oracle of a block that no kernel reads: the compiled solver of `mip/`, then HiGHS."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...compiling.decorators import Floats, dot
from ...mip import Answer, SmallMip
from ...model.linear import LinearModel
from ...model.tolerances import BOUND_NOISE
from ...system.clock import Budget
from ..base import PROOF, QUICK, Reply
from .general import HighsOracle
from .race import Race, Solvers

QUICK_LEAVES = 6  # for descent: a dive and a little backtracking
_THOROUGH_LEAVES = 30  # for any other effort short of a proof
_EXACT_GAP = BOUND_NOISE / 10  # a relative gap this small is due to the rows' tolerances


def general_oracle(model: LinearModel, options: Mapping[str, Any]) -> HighsOracle:
    solvers = Solvers.of(model)
    return AnyBlockOracle(solvers, options) if solvers else HighsOracle(model, options)


class AnyBlockOracle(HighsOracle):
    """It keeps the name `highs`, which was released for such blocks."""

    tiered = True

    def __init__(self, solvers: Solvers, options: Mapping[str, Any]) -> None:
        super().__init__(solvers.model, options)
        self._for_points, self._for_bounds = Race(solvers), Race(solvers)
        self._small = solvers.make is SmallMip  # otherwise it only improves a point
        self._whole = solvers.model

    def kernels(self) -> list[Any]:
        return list(SmallMip.kernels)

    def within(self, model: LinearModel) -> AnyBlockOracle:
        """The same for the block with tighter bounds. It shares the compiled solvers."""
        tighter = copy.copy(self)
        tighter.model, tighter._idle = model, []
        return tighter

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        restricted = self.model is not self._whole
        if not self._small and (effort >= PROOF or current is None or restricted):
            return super().solve(costs, current, effort, budget)

        def compiled(solver: SmallMip, steps: float) -> tuple[Reply, bool]:
            if restricted:
                solver.set_bounds(self.model.lower, self.model.upper)
            if effort >= PROOF:
                answer = solver.solve(costs, current, budget, steps)
            else:
                leaves = QUICK_LEAVES if effort == QUICK else _THOROUGH_LEAVES
                answer = solver.improve(costs, current, leaves, budget, steps)
            if restricted:
                solver.set_bounds(self._whole.lower, self._whole.upper)
            if answer.x is not None:
                return Reply([answer.x], answer.bound), _will_do(answer, costs, effort)
            if answer.bound < math.inf:
                return Reply(bound=answer.bound), False
            # HiGHS must confirm that the whole block is infeasible, since that can end a run.
            return Reply(bound=math.inf if restricted else -math.inf), restricted

        def highs(known: Reply) -> Reply:
            start = known.points[0] if known.points else current
            reply = HighsOracle.solve(self, costs, start, effort, budget)
            points = sorted(reply.points + known.points, key=lambda point: dot(costs, point))
            if known.points and reply.bound > dot(costs, points[0]) + _noise(costs, points[0]):
                return Reply(points, known.bound)  # our point refutes HiGHS's bound
            return Reply(points, max(reply.bound, known.bound))

        race = self._for_bounds if effort >= PROOF else self._for_points
        return race.run(compiled, highs, budget)


def _noise(costs: Floats, x: Floats) -> float:
    return _EXACT_GAP * dot(np.abs(costs), np.abs(x) + 1)


def _will_do(answer: Answer, costs: Floats, effort: int) -> bool:
    assert answer.x is not None
    if effort < PROOF:
        return answer.ending != "failed"
    return dot(costs, answer.x) - answer.bound <= _noise(costs, answer.x)
