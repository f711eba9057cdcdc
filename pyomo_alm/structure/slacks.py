"""Slack variables with a cost, which make a linking row soft, such as under- and over-cover.

They put a ceiling on the row's multiplier and on the slope of its penalty, so descent can leave
them out until the end.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..compiling.decorators import Floats
from ..model.tolerances import FEASIBILITY, HUGE
from ..oracles.kind import MatrixKind
from ..problem import Column


class Slacks:
    def __init__(self, loose: Iterable[MatrixKind], lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        # By side, lower first, and by row: the price of a unit, and the variable that charges it.
        self.prices = np.full((2, len(lower)), np.inf)
        self._owner, self._variable = np.full((2, 2, len(lower)), -1)
        self._kinds = list(loose)
        for number, kind in enumerate(self._kinds):
            least, most = kind.tight_bounds()
            candidates = np.flatnonzero(
                (np.diff(kind.start) == 1) & (least == 0) & (kind.model.cost > 0)
            )
            row, weight = kind.row[kind.start[candidates]], kind.weight[kind.start[candidates]]
            # One that can make up for all that a row asks is as good as unlimited.
            ample = (most[candidates] > HUGE) | (
                (weight > 0) & (most[candidates] * weight >= lower[row]) & (lower[row] > 0)
            )
            price = np.where(ample, kind.model.cost[candidates] / np.abs(weight), np.inf)
            for at in np.flatnonzero(ample):
                place = int(weight[at] < 0), row[at]
                if price[at] < self.prices[place]:
                    self.prices[place] = price[at]
                    self._owner[place], self._variable[place] = number, candidates[at]
        self.present = bool(np.isfinite(self.prices).any())

    def cost(self, activity: Floats) -> float:
        """The cost of the slacks at this activity; inf if a row without a slack is missed."""
        missed = np.array([self.lower - activity, activity - self.upper])
        return float(missed[missed > FEASIBILITY] @ self.prices[missed > FEASIBILITY])

    def emptied(self, columns: Sequence[Column | None]) -> list[Column | None]:
        result = list(columns)
        for number, kind in enumerate(self._kinds):
            for block in kind.members:
                if column := result[block]:
                    x = kind.point(column)
                    x[self._variable[self._owner == number]] = 0
                    result[block] = kind.column(x)
        return result

    def completed(self, columns: list[Column], activity: Floats) -> list[Column]:
        missed, columns = np.array([self.lower - activity, activity - self.upper]), list(columns)
        for number, kind in enumerate(self._kinds):
            needed = (self._owner == number) & (missed > FEASIBILITY)
            x, variables = kind.point(columns[kind.members[0]]), self._variable[needed]
            more = missed[needed] / np.abs(kind.weight[kind.start[variables]])
            x[variables] += np.where(
                kind.model.integer[variables], np.ceil(more - FEASIBILITY), more
            )
            columns[kind.members[0]] = kind.column(x)
        return columns
