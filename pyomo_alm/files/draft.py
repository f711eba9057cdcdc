"""A model while it is being read."""

from __future__ import annotations

import math
from array import array
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..model.conditions import Condition, Indicator, SemiContinuous, SpecialOrderedSet
from ..model.linear import LinearModel, Source
from ..model.tolerances import with_infinities


class DraftSet(NamedTuple):
    name: str
    level: int
    members: list[tuple[int, float]]  # columns with their weights


class Draft:
    """The objective is one of the rows until the end. Repeated entries add up."""

    def __init__(self) -> None:
        self.sign = 1
        self.offset = 0.0
        self.columns: dict[str, int] = {}
        self.lower, self.upper = array("d"), array("d")
        self.integer: set[int] = set()
        self.binary: set[int] = set()
        self.semi_continuous: set[int] = set()
        self.sets: list[DraftSet] = []
        self.indicators: dict[int, Indicator] = {}  # by row
        self.rows: list[str] = []
        self.row_lower, self.row_upper = array("d"), array("d")
        self.entry_rows, self.entry_columns, self.entry_values = array("i"), array("i"), array("d")

    def add_column(self, name: str) -> int:
        at = self.columns[name] = len(self.columns)
        self.lower.append(0.0)
        self.upper.append(math.inf)
        return at

    def add_row(self, name: str, lower: float, upper: float) -> None:
        self.rows.append(name)
        self.row_lower.append(lower)
        self.row_upper.append(upper)

    def add_set(self, name: str, level: int) -> None:
        self.sets.append(DraftSet(name or f"SOS{len(self.sets)}", level, []))

    def unused_columns(self) -> list[int]:
        counts = np.bincount(np.asarray(self.entry_columns), minlength=len(self.columns))
        counts[[indicator.binary for indicator in self.indicators.values()]] = 1
        return np.flatnonzero(counts == 0).tolist()

    def columns_in_sums(self, objective: int) -> set[int]:
        """Those in the objective, or in a row with another term."""
        rows = np.asarray(self.entry_rows)
        in_sum = (np.bincount(rows)[rows] > 1) | (rows == objective)
        return set(np.unique(np.asarray(self.entry_columns)[in_sum]).tolist())

    def source(self, objective: int | None, free_rows: list[int]) -> Source:
        """The free rows, of which the objective is one, are left out of the matrix."""
        size, row_count = len(self.columns), len(self.rows)
        places = np.asarray(self.entry_rows), np.asarray(self.entry_columns)
        matrix = sparse.csr_array((np.asarray(self.entry_values), places), (row_count, size))
        matrix.eliminate_zeros()
        cost = np.zeros(size) if objective is None else matrix[[objective]].toarray()[0]
        kept = np.delete(np.arange(row_count), free_rows)
        lower, upper = (with_infinities(np.asarray(bounds)) for bounds in (self.lower, self.upper))
        row_lower, row_upper = np.asarray(self.row_lower), np.asarray(self.row_upper)
        integer, binary = np.zeros(size, dtype=bool), list(self.binary)
        integer[[*self.integer, *binary]] = True
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        model = LinearModel(
            cost=self.sign * cost,
            lower=lower,
            upper=upper,
            integer=integer,
            matrix=matrix[kept],
            row_lower=row_lower[kept],
            row_upper=row_upper[kept],
            offset=self.sign * self.offset,
        )
        rows = [self.rows[at] for at in kept.tolist()]
        model = model.with_whole_bounds().with_infinite_sides()
        conditions: list[Condition] = [SpecialOrderedSet.by_weight(*given) for given in self.sets]
        conditions += map(SemiContinuous, sorted(self.semi_continuous))
        for row, indicator in self.indicators.items():
            conditions.append(replace(indicator, row=int(np.searchsorted(kept, row))))
        return Source(model, list(self.columns), rows, self.sign, conditions=conditions)
