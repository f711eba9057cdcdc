"""What guides the search. A wrong hint can cost time, but cannot make a result wrong."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..compiling.decorators import Floats
from ..problem import Column
from .events import Event, Events
from .near import NearPoint, NearPool


class Hints:
    def __init__(self, row_count: int, events: Events) -> None:
        self._events = events
        # From whichever bound has the best value, which is an estimate if oracles are inexact.
        self.multipliers = np.zeros(row_count)
        self.dual_value = -math.inf
        self.fractional: Floats | None = None  # a solution of a relaxation
        self.reduced_costs: Floats | None = None  # of the LP, in the model without copies
        self.lp_basis: Any = None  # likewise
        self.rough_lp: Any = None  # once a first-order method has had its go at it
        self.solving_lp = False  # whether a stage is at it
        self.near = NearPool()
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

    @property
    def has_rough_solution(self) -> bool:
        return self.rough_lp is not None and bool(self.rough_lp.is_usable)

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

    def suggest_near(self, point: NearPoint) -> None:
        if self.near.add(point):
            self._events.post(Event.NEAR)

    def suggest_fractional(self, x: Floats) -> None:
        self.fractional = x
        self._events.post(Event.FRACTIONAL)
