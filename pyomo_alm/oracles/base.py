"""The interface of an oracle: the solver of one block's pricing problem."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..system.clock import Budget

# Efforts. From PROOF on a bound is wanted, and each further step asks for a tighter relaxation.
QUICK, THOROUGH, PROOF = 0, 1, 2


class Trait(Flag):
    """What an oracle can do. Stages ask for these, and never for its class."""

    NONE = 0
    QUICK_POINTS = auto()  # it finds a good point in well under a millisecond
    COMPILED = auto()  # the whole solve is one kernel, which a compiled sweep can call
    BRANCHES = auto()  # it is an LP-based branch and bound, which may not finish a hard block
    COSTLY_BOUNDS = auto()  # a bound takes far longer than a point, and is poor at poor prices
    WEAK_LP = auto()  # the block's LP bound is very weak, so HiGHS is of little use on it


@dataclass
class Reply:
    """Feasible points of a block, best first. A bound of +inf proves the block infeasible."""

    points: list[Floats] = field(default_factory=list)
    bound: float = -math.inf
    relaxed: list[Floats] = field(default_factory=list)  # points of a relaxation, for the master LP
    refuted: bool = False  # a kernel found no point, but HiGHS did


class Oracle:
    """Minimises a linear cost over one block. Safe to call from several threads."""

    name = ""
    reason = ""
    traits = Trait.NONE
    exclusive = False  # a point seldom has two variables in one linking row
    complete = True  # the block's rows say all that the oracle enforces
    tiered = False  # effort changes the answer
    separable = False  # its variables have bounds only
    unexplained = 0  # how many rows it can only check; one with fewer is preferred
    # The block's rows that it leaves out, which the problem must then treat as linking rows.
    priced: Ints = np.zeros(0, dtype=np.int64)

    def kernels(self) -> list[Any]:
        """As for a stage: the kernels that it will call, or modules of them."""
        return []

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        raise NotImplementedError

    def estimate(self, costs: Floats, budget: Budget) -> float:
        """A cheap estimate of the least cost, which should err on the low side."""
        reply = self.solve(costs, None, QUICK, budget)
        return float(costs @ reply.points[0]) if reply.points else math.inf

    def forced_bounds(self, costs: Floats) -> Floats | None:
        """For each variable, a bound on the points in which it is above its lower bound."""
        return None

    def overlooks(self, point: Floats, costs: Floats) -> bool:
        """Whether a feasible point lies outside what the bounds cover, or beats the bound."""
        return False


class NoOracle(Oracle):
    """Finds no point and no bound. It stands in where there is no solver to fall back on."""

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        return Reply()


class Declined(Exception):
    """A recogniser's refusal, with the row or variable that caused it where there is one."""

    def __init__(self, why: str, row: int | None = None, variable: int | None = None) -> None:
        super().__init__(why, row, variable)
        self.why, self.row, self.variable = why, row, variable

    def bare(self) -> Declined:
        """A copy to keep: a traceback would hold on to all that the recogniser had made."""
        return Declined(self.why, self.row, self.variable)
