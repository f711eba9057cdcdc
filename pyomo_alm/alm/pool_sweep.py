"""Compiled descent over the columns seen so far, which spares most calls of slow oracles."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..compiling.decorators import Floats, Floats2D, Int32s, Ints, kernel, shuffle
from ..engine.pool import Candidates, signature
from ..problem import Column
from ..structure.decomposed import Decomposed
from .penalty import TOTAL, UNIT_PRICE, Penalty, secant, shift_column

MOST_ENTRIES = 400_000  # in all blocks' columns together: about a millisecond a sweep
_MOST_COLUMNS = 300  # for each block


class Shortlist:
    """Some columns for each kind. When it is full, those that were used longest ago go."""

    def __init__(self, problem: Decomposed, known: Iterable[tuple[int, Column]] = ()) -> None:
        self._by_kind: list[dict[tuple[int, int], Column]] = [{} for _ in problem.kinds]
        for kind, column in known:
            self.add(kind, column)

    def add(self, kind: int, column: Column) -> None:
        columns, key = self._by_kind[kind], signature(kind, column)
        known = columns.pop(key, column)
        columns[key] = known if known.cost < column.cost else column

    def candidates(self, problem: Decomposed, blocks: Sequence[int]) -> Candidates:
        pairs = []
        for kind in sorted({problem.kind_of[block] for block in blocks}):
            kept = list(self._by_kind[kind].items())
            entries = 1 + sum(len(column.rows) for _, column in kept[-5:]) / 5
            room = min(MOST_ENTRIES / len(blocks) / entries, _MOST_COLUMNS)
            kept = kept[-int(room + len(problem.kinds[kind].members)) :]
            self._by_kind[kind] = dict(kept)
            pairs += [(kind, column) for _, column in kept]
        return Candidates.of(pairs, problem.row_count)


class PoolSweep:
    """A snapshot of the shortlist as arrays, with each block's current column among them."""

    def __init__(
        self, problem: Decomposed, shortlist: Shortlist, current: Mapping[int, Column]
    ) -> None:
        self.blocks, self._shortlist = list(current), shortlist
        self._kinds = np.array([problem.kind_of[block] for block in current])
        listed = shortlist.candidates(problem, self.blocks)
        pairs = [*zip(listed.kinds.tolist(), listed.columns, strict=True)]
        pairs += zip(self._kinds.tolist(), current.values(), strict=True)
        known = Candidates.of(pairs, problem.row_count)
        self._columns, matrix = known.columns, known.matrix
        first = np.searchsorted(listed.kinds, self._kinds)
        last = np.searchsorted(listed.kinds, self._kinds, side="right")
        start, rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
        self._tables = first, last, known.costs, start, rows, matrix.data
        self._chosen = len(listed.columns) + np.arange(len(current))
        self._order = np.arange(len(current))
        self.entries = int((start[last] - start[first] + 3 * (last - first)).sum())

    def sweep(self, penalty: Penalty, random: Ints) -> bool:
        return _sweep(
            penalty.rows, float(penalty.rho), *self._tables, self._chosen, self._order, random
        )

    def columns(self) -> dict[int, Column]:
        """The blocks' columns now. They count as just used."""
        chosen = [self._columns[at] for at in self._chosen]
        for kind, column in zip(self._kinds.tolist(), chosen, strict=True):
            self._shortlist.add(kind, column)
        return dict(zip(self.blocks, chosen, strict=True))


@kernel
def _sweep(
    rows: Floats2D,
    rho: float,
    first: Ints,
    last: Ints,
    cost: Floats,
    start: Ints,
    row: Int32s,
    activity: Floats,
    chosen: Ints,
    order: Ints,
    random: Ints,
) -> bool:
    moved = False
    shuffle(order, random)
    for block in order:
        best = old = chosen[block]
        entries = slice(start[old], start[old + 1])
        least = cost[old] - shift_column(rows, rho, row[entries], activity[entries], -1.0)
        least -= 1e-11 * abs(least)
        for column in range(first[block], last[block]):
            value = cost[column]
            for at in range(start[column], start[column + 1]):
                if activity[at] == 1:
                    value += rows[UNIT_PRICE, row[at]]
                else:
                    value += secant(rows, rho, row[at], rows[TOTAL, row[at]], activity[at])
            if value < least:
                best, least = column, value
        entries = slice(start[best], start[best + 1])
        shift_column(rows, rho, row[entries], activity[entries], 1.0)
        chosen[block], moved = best, moved or best != old
    return moved
