"""What guides the search. A wrong hint can cost time, but cannot make a result wrong."""

from __future__ import annotations

import math

import numpy as np

from ..compiling.decorators import Floats
from ..problem import Column
from .events import Event, Events


class Hints:
    def __init__(self, row_count: int, events: Events) -> None:
        self._events = events
        # From whichever bound has the best value, which is an estimate if oracles are inexact.
        self.multipliers = np.zeros(row_count)
        self.dual_value = -math.inf
        self.fractional: Floats | None = None  # a solution of a relaxation
        # Of the infeasible points from heuristics on the rows, the one that breaks fewest.
        self.near: Floats | None = None
        self.violated_rows = math.inf
        # From descent.
        self.latest: list[Column] | None = None  # its point, feasible or not
        self.nearest: list[Column] | None = None  # of those, the least violated
        self._least_violation = math.inf
        self.feasible_rho: float | None = (
            None  # the rho at which its first pass found its best point
        )
        self.violation: float | None = None
        self.rho: float | None = None
        self.solve_seconds = math.inf  # of one block, at its quickest

    def suggest_multipliers(self, multipliers: Floats, value: float) -> None:
        if value >= self.dual_value:
            self.multipliers, self.dual_value = multipliers, value

    def start_from(self, multipliers: Floats) -> None:
        """The user's multipliers, which no stage need wait for and the bound may improve."""
        self.multipliers = multipliers
        self._events.reach(Event.MULTIPLIERS)

    def suggest_point(self, columns: list[Column], violation: float) -> None:
        self.latest = columns
        if violation < self._least_violation:
            self.nearest, self._least_violation = columns, violation

    def suggest_near(self, x: Floats, violated_rows: int) -> None:
        if violated_rows < self.violated_rows:
            self.near, self.violated_rows = x, violated_rows
            self._events.post(Event.NEAR)

    def suggest_fractional(self, x: Floats) -> None:
        self.fractional = x
        self._events.post(Event.FRACTIONAL)
