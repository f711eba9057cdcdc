"""The pool of nearly feasible points, which descent and the heuristics on the rows share."""

from __future__ import annotations

import math
from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from ..compiling.decorators import Floats
from ..model.linear import LinearModel

_MOST_POINTS = 6


@dataclass(frozen=True, eq=False)
class NearPoint:
    x: Floats  # in the model without copies
    value: float
    distance: float  # from feasible: a violated row counts one, and then by how far it is missed

    @classmethod
    def of(cls, model: LinearModel, x: Floats) -> NearPoint:
        missed = np.abs(model.excesses(x)) / model.row_reach
        return cls(x, model.value(x), np.count_nonzero(missed) + float(missed.sum()))


class NearPool:
    """It keeps the points than which no other is both nearer and cheaper."""

    def __init__(self) -> None:
        self._points: list[NearPoint] = []  # the nearest first

    @property
    def least_distance(self) -> float:
        return self._points[0].distance if self._points else math.inf

    def add(self, point: NearPoint) -> bool:
        """Return whether it is kept."""
        if any(p.distance <= point.distance and p.value <= point.value for p in self._points):
            return False
        kept = [p for p in self._points if p.distance < point.distance or p.value < point.value]
        self._points = sorted([*kept, point], key=lambda p: p.distance)
        if len(self._points) > _MOST_POINTS:
            del self._points[_MOST_POINTS // 2]
        return point in self._points

    def nearest(
        self, cheaper_than: float = math.inf, besides: Container[NearPoint] = ()
    ) -> NearPoint | None:
        wanted = (p for p in self._points if p.value < cheaper_than and p not in besides)
        return next(wanted, None)
