"""When a gap counts as closed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..compiling.decorators import dot
from ..model.linear import LinearModel
from ..model.tolerances import BOUND_NOISE, FEASIBILITY
from ..settings.options import Options


def box_bound(model: LinearModel) -> float:
    """The least cost within the variables' bounds, whatever the rows say."""
    costly = model.cost != 0
    ends = np.where(model.cost > 0, model.lower, model.upper)
    return model.offset + dot(model.cost[costly], ends[costly])


@dataclass(frozen=True)
class Target:
    """How bounds are rounded, and how near to an objective value they must come."""

    offset: float
    step: float  # objective values differ by multiples of this; zero if they need not
    largest_cost: float
    abs_gap: float
    rel_gap: float
    ceiling: float  # no point costs more

    @classmethod
    def of(cls, model: LinearModel | None, options: Options) -> Target:
        """Without a step or a ceiling."""
        largest = (float(np.abs(model.cost).max(initial=0)) if model else 1.0) or 1.0
        usual_gap = FEASIBILITY * min(1.0, largest)
        abs_gap = usual_gap if options.abs_gap is None else options.abs_gap
        return cls(
            offset=0.0,
            step=0.0,
            largest_cost=largest,
            abs_gap=abs_gap,
            rel_gap=options.rel_gap,
            ceiling=math.inf,
        )

    def _noise(self, steps: float) -> float:
        return BOUND_NOISE + 1e-10 * abs(steps) + FEASIBILITY * self.largest_cost / self.step

    def rounded(self, bound: float) -> float:
        if not self.step:
            return bound
        steps = (bound - self.offset) / self.step
        return max(bound, self.offset + self.step * math.ceil(steps - self._noise(steps)))

    def allowed_gap(self, objective: float) -> float:
        return max(self.abs_gap, max(self.rel_gap, 1e-9) * abs(objective))

    def enough(self, objective: float) -> float:
        """The least bound that closes the gap; without a solution, that proves infeasibility."""
        if objective == math.inf:
            return self.ceiling + 2e-3 * (1 + abs(self.ceiling))
        wanted = objective - 0.99 * self.allowed_gap(objective)
        if not self.step:
            return wanted
        steps = math.ceil((wanted - self.offset) / self.step - 1e-9)
        return min(wanted, self.offset + self.step * (steps - 1 + 1.5 * self._noise(steps)))
