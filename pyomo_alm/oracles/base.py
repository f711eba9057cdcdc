"""What every block solver looks like to the engine."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from ..clock import Budget
from ..compiled import Floats

# Efforts. From PROOF on a bound is wanted, and each further step asks for a tighter relaxation.
QUICK, THOROUGH, PROOF = 0, 1, 2


@dataclass
class Reply:
    """Feasible points of a block, best first. A bound of +inf proves the block infeasible."""

    points: list[Floats] = field(default_factory=list)
    bound: float = -math.inf
    relaxed: list[Floats] = field(default_factory=list)  # good for the bound's LP only


class Oracle:
    """Minimises a linear cost over one block. Safe to call from several threads."""

    name = ""
    reason = ""
    exclusive = False  # a point seldom has two variables in one linking row
    complete = True  # the block's rows say all that the oracle enforces
    tiered = False  # effort changes the answer

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        raise NotImplementedError

    def forcing_costs(self, costs: Floats) -> Floats | None:
        """For each variable, at least what the optimum rises if it must leave its lower bound."""
        return None


class Declined(Exception):
    """A recogniser's refusal, with the row or variable that caused it where there is one."""

    def __init__(self, why: str, row: int | None = None, variable: int | None = None) -> None:
        super().__init__(why, row, variable)
        self.why, self.row, self.variable = why, row, variable
