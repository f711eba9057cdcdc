"""The columns seen so far, by kind of block."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, Ints
from ..oracles.kind import RelaxedColumn
from ..problem import Column

MOST_COLUMNS = 30_000  # the pool is full with more columns
MOST_ENTRIES = 3_000_000  # or with more nonzeros in their activities and solutions


def signature(kind: int, column: Column) -> tuple[int, int]:
    """Columns of one kind with the same activity differ only in cost, so one is enough."""
    return kind, hash((column.rows.tobytes(), column.activity.tobytes()))


def _entries(column: Column) -> int:
    listed = isinstance(column.solution, tuple) and column.solution
    return len(column.rows) + (np.size(column.solution[0]) if listed else 0)


@dataclass(eq=False)
class Candidates:
    """Some columns with their kinds, and the same as arrays."""

    kinds: Ints
    columns: list[Column]
    row_count: int

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, Column]], row_count: int) -> Candidates:
        listed = list(pairs)
        kinds = np.array([kind for kind, _ in listed], dtype=np.int64)
        return cls(kinds, [column for _, column in listed], row_count)

    @cached_property
    def costs(self) -> Floats:
        return np.array([column.cost for column in self.columns])

    @cached_property
    def matrix(self) -> Any:
        """Their activities, as CSC."""
        rows = np.concatenate([np.zeros(0, np.int32), *(column.rows for column in self.columns)])
        values = np.concatenate([[], *(column.activity for column in self.columns)])
        start = np.cumsum([0, *(len(column.rows) for column in self.columns)])
        return sparse.csc_array((values, rows, start), shape=(self.row_count, len(self.columns)))

    def reduced_costs(self, multipliers: Floats) -> Floats:
        """Reduced costs: each column's priced cost, less that of the cheapest of its kind."""
        priced = self.costs + multipliers @ self.matrix
        cheapest = np.full(self.kinds.max(initial=0) + 1, np.inf)
        np.minimum.at(cheapest, self.kinds, priced)
        return np.asarray(priced - cheapest[self.kinds])

    def take(self, chosen: Ints) -> Candidates:
        return Candidates(self.kinds[chosen], [self.columns[at] for at in chosen], self.row_count)


class Pool:
    """When it is full, the half that was offered longest ago goes."""

    def __init__(
        self, kind_of: Sequence[int], row_count: int, on_growth: Callable[[], None]
    ) -> None:
        self._kind_of, self._row_count, self._on_growth = kind_of, row_count, on_growth
        self._columns: dict[tuple[int, int], Column] = {}
        self._entries = 0
        self.additions = 0

    def __len__(self) -> int:
        return len(self._columns)

    def add(self, kind: int, column: Column) -> None:
        if isinstance(column, RelaxedColumn):
            return
        key = signature(kind, column)
        known = self._columns.pop(key, None)
        self._columns[key] = known if known and known.cost <= column.cost else column
        if self._columns[key] is not known:
            self.additions += 1
            self._on_growth()
            self._entries += _entries(column) - (_entries(known) if known else 0)
        if len(self._columns) > MOST_COLUMNS or self._entries > MOST_ENTRIES:
            self._columns = dict(list(self._columns.items())[len(self._columns) // 2 :])
            self._entries = sum(map(_entries, self._columns.values()))

    def add_point(self, columns: Sequence[Column]) -> None:
        for kind, column in zip(self._kind_of, columns, strict=True):
            self.add(kind, column)

    def candidates(self, most: int = MOST_COLUMNS) -> Candidates:
        """The latest columns, oldest first."""
        latest = list(self._columns.items())[-most:]
        return Candidates.of(((key[0], column) for key, column in latest), self._row_count)
