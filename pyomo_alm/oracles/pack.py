"""All kernel blocks in flat arrays, for loops that never return to Python between blocks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..compiled import Flags, Floats, Ints, dot, inner, kernel
from ..problem import Column
from .kernels import KernelOracle, scratch, solve_kernel
from .kind import MatrixKind, linear_costs

# The columns of `Tables.kinds`; the first three are where a kind's entries begin.
VARIABLES, INTS, REALS, CODE, COPIES, UNIT, EXCLUSIVE = range(7)


class Tables(NamedTuple):
    kinds: Ints
    ints: Ints
    reals: Floats
    # By variable of a kind:
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    start: Ints
    row: Ints
    weight: Floats
    # By block: its kind, and where its variables begin in a flat point.
    kind: Ints
    place: Ints


def _offsets(sizes: Any) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


class Pack:
    """A flat point lists the variables that the oracles left free, block after block."""

    def __init__(
        self, kinds: Sequence[MatrixKind], oracles: Sequence[KernelOracle], height: int
    ) -> None:
        self.kinds, self.oracles = kinds, oracles
        models = [oracle.block.model for oracle in oracles]
        table = np.zeros((len(kinds) + 1, 7), dtype=np.int64)
        table[:, VARIABLES] = _offsets([model.size for model in models])
        table[:, INTS] = _offsets([len(oracle.ints) for oracle in oracles])
        table[:, REALS] = _offsets([len(oracle.reals) for oracle in oracles])
        kind_of = np.empty(sum(len(kind.members) for kind in kinds), dtype=np.int64)
        for k, (kind, oracle) in enumerate(zip(kinds, oracles, strict=True)):
            table[k, CODE:] = oracle.code, len(kind.members), kind.unit, kind.oracle.exclusive
            kind_of[kind.members] = k
        counts = np.concatenate([np.diff(kind.start) for kind in kinds])
        weights = np.concatenate([kind.weight for kind in kinds])
        rows = np.concatenate([kind.row for kind in kinds])
        link = sparse.csc_array((weights, rows, _offsets(counts)), shape=(height, len(counts)))
        first = _offsets([kind.model.size for kind in kinds])
        free = np.concatenate([o.block.free + first[k] for k, o in enumerate(oracles)])
        fixed = np.concatenate([oracle.block.fixed for oracle in oracles])
        fixed *= np.repeat(table[:-1, COPIES], np.diff(first))
        self.fixed_activity = link @ fixed
        self.fixed_cost = float(np.concatenate([kind.model.cost for kind in kinds]) @ fixed)
        self._link = link = link[:, free]
        self.tables = Tables(
            table,
            np.concatenate([oracle.ints for oracle in oracles]),
            np.concatenate([oracle.reals for oracle in oracles]),
            np.concatenate([model.cost for model in models]),
            np.concatenate([model.lower for model in models]),
            np.concatenate([model.upper for model in models]),
            np.concatenate([model.integer for model in models]),
            link.indptr.astype(np.int64),
            link.indices.astype(np.int32),
            link.data,
            kind_of,
            _offsets(np.diff(table[:, VARIABLES])[kind_of]),
        )
        place = self.tables.place
        self.size = int(place[-1])
        shift = table[kind_of, VARIABLES] - place[:-1]
        self._variable = np.arange(self.size) + np.repeat(shift, np.diff(place))
        self.block_costs = self.by_block(self.tables.cost)
        self._widest = max(oracle.table_size for oracle in oracles)

    def memory(self) -> tuple[Floats, Ints]:
        return scratch(self._widest)

    def point(self, block: int, flat: Floats) -> Floats:
        place = self.tables.place
        own = flat[place[block] : place[block + 1]]
        return self.oracles[self.tables.kind[block]].block.expand(own)

    def columns(self, flat: Floats) -> list[Column]:
        return [self.kinds[k].column(self.point(b, flat)) for b, k in enumerate(self.tables.kind)]

    def flatten(self, columns: Sequence[Column | None]) -> Floats:
        flat, place = np.zeros(self.size), self.tables.place
        for block, (k, column) in enumerate(zip(self.tables.kind, columns, strict=True)):
            if column is not None:
                own = self.kinds[k].point(column)[self.oracles[k].block.free]
                flat[place[block] : place[block + 1]] = own
        return flat

    def activity(self, flat: Floats) -> Floats:
        by_kind = np.bincount(self._variable, flat, minlength=len(self.tables.cost))
        return np.asarray(self.fixed_activity + self._link @ by_kind)

    def price_all(self, prices: Floats) -> tuple[float, Floats, Floats]:
        """The sum of the blocks' bounds, their total activity, and a point for each kind."""
        activity, x = self.fixed_activity.copy(), np.zeros(len(self.tables.cost))
        value = _price_all(self.tables, prices, x, activity, *self.memory())
        return value + self.fixed_cost + dot(prices, self.fixed_activity), activity, x

    def by_block(self, x: Floats) -> Floats:
        """Turn a point for each kind into a flat point."""
        return x[self._variable]


@inner
def solve_kind(
    tables: Tables, kind: int, costs: Floats, cutoff: float, x: Floats, work: Floats, marks: Ints
) -> float:
    kinds = tables.kinds
    ints = tables.ints[kinds[kind, INTS] : kinds[kind + 1, INTS]]
    reals = tables.reals[kinds[kind, REALS] : kinds[kind + 1, REALS]]
    return solve_kernel(kinds[kind, CODE], ints, reals, costs, cutoff, x, work, marks)


@kernel
def _price_all(
    tables: Tables, prices: Floats, x: Floats, activity: Floats, work: Floats, marks: Ints
) -> float:
    costs, total = np.empty(len(x)), 0.0
    linear_costs(tables.cost, tables.start, tables.row, tables.weight, prices, costs)
    for kind in range(len(tables.kinds) - 1):
        first, last = tables.kinds[kind, VARIABLES], tables.kinds[kind + 1, VARIABLES]
        copies = tables.kinds[kind, COPIES]
        own = costs[first:last]
        total += copies * solve_kind(tables, kind, own, np.inf, x[first:last], work, marks)
        for variable in range(first, last):
            if x[variable] != 0:
                for at in range(tables.start[variable], tables.start[variable + 1]):
                    activity[tables.row[at]] += copies * tables.weight[at] * x[variable]
    return total
