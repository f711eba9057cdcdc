"""The kernel blocks in flat arrays, for loops that never return to Python between blocks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags, Floats, Int32s, Ints, Ints2D, dot, inner, kernel
from ..problem import Column
from ..system.clock import Budget
from .base import PROOF
from .kernel import FOUND, MOST_STEPS, SPENT, KernelOracle, Memory, address_of, call_at, scratch
from .kind import MatrixKind, linear_costs

# The columns of `Tables.kinds`; the first three are where a kind's entries begin.
VARIABLES, INTS, REALS, ADDRESS, COPIES, UNIT, EXCLUSIVE, SEPARABLE = range(8)


class Tables(NamedTuple):
    kinds: Ints2D
    ints: Int32s
    reals: Floats
    # By variable of a kind:
    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    start: Ints
    row: Int32s
    weight: Floats
    # By block: its kind, and where its variables begin in a flat point.
    kind: Ints
    place: Ints


def _offsets(sizes: Any) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


class Batch:
    """A flat point lists the variables that the oracles left free, block after block.

    Here kinds and blocks count from zero; `numbers` and `blocks` give the problem's numbers.
    """

    def __init__(
        self, members: Mapping[int, tuple[MatrixKind, KernelOracle]], row_count: int
    ) -> None:
        self.numbers = list(members)
        self.kinds = kinds = [kind for kind, _ in members.values()]
        self.oracles = oracles = [oracle for _, oracle in members.values()]
        models = [oracle.block.model for oracle in oracles]
        table = np.zeros((len(kinds) + 1, 8), dtype=np.int64)
        table[:, VARIABLES] = _offsets([model.size for model in models])
        table[:, INTS] = _offsets([len(oracle.ints) for oracle in oracles])
        table[:, REALS] = _offsets([len(oracle.reals) for oracle in oracles])
        table[:-1, COPIES:] = [
            (len(kind.members), kind.unit, kind.oracle.exclusive, oracle.separable)
            for kind, oracle in members.values()
        ]
        blocks = np.concatenate([kind.members for kind in kinds])
        self.blocks: list[int] = np.sort(blocks).tolist()
        kind_of = np.repeat(np.arange(len(kinds)), table[:-1, COPIES])[np.argsort(blocks)]
        counts = np.concatenate([np.diff(kind.start) for kind in kinds])
        weights = np.concatenate([kind.weight for kind in kinds])
        rows = np.concatenate([kind.row for kind in kinds])
        start = _offsets(counts).astype(np.int32)  # or SciPy would widen the rows too
        link = sparse.csc_array((weights, rows, start), shape=(row_count, len(counts)))
        first = _offsets([kind.model.size for kind in kinds])
        free = np.concatenate([o.block.free + first[k] for k, o in enumerate(oracles)])
        fixed = np.concatenate([oracle.block.fixed for oracle in oracles])
        fixed *= np.repeat(table[:-1, COPIES], np.diff(first))
        self.fixed_activity = link @ fixed
        self.fixed_cost = float(np.concatenate([kind.model.cost for kind in kinds]) @ fixed)
        self._link = link = link[:, free]
        self._tables = Tables(
            kinds=table,
            ints=np.concatenate([oracle.ints for oracle in oracles]),
            reals=np.concatenate([oracle.reals for oracle in oracles]),
            cost=np.concatenate([model.cost for model in models]),
            lower=np.concatenate([model.lower for model in models]),
            upper=np.concatenate([model.upper for model in models]),
            integer=np.concatenate([model.integer for model in models]),
            start=link.indptr.astype(np.int64),
            row=link.indices.astype(np.int32, copy=False),
            weight=link.data,
            kind=kind_of,
            place=_offsets(np.diff(table[:, VARIABLES])[kind_of]),
        )
        place = self._tables.place
        self.size = int(place[-1])
        shift = table[kind_of, VARIABLES] - place[:-1]
        self._variable = np.arange(self.size) + np.repeat(shift, np.diff(place))
        self.block_costs = self.by_block(self._tables.cost)
        self._room = max(oracle.room for oracle in oracles)
        self._addressed = False

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_addressed": False}  # addresses hold in one process only

    @property
    def tables(self) -> Tables:
        if not self._addressed:
            self._tables.kinds[:-1, ADDRESS] = [address_of(o.kernel) for o in self.oracles]
            self._addressed = True
        return self._tables

    def memory(self) -> Memory:
        return scratch(self._room)

    def point(self, block: int, flat: Floats) -> Floats:
        place = self._tables.place
        values = flat[place[block] : place[block + 1]]
        return self.oracles[self._tables.kind[block]].block.expand(values)

    def columns(self, flat: Floats) -> list[Column]:
        return [self.kinds[k].column(self.point(b, flat)) for b, k in enumerate(self._tables.kind)]

    def flatten(self, columns: Sequence[Column | None]) -> Floats:
        flat, place = np.zeros(self.size), self._tables.place
        for block, (k, column) in enumerate(zip(self._tables.kind, columns, strict=True)):
            if column is not None:
                values = self.kinds[k].point(column)[self.oracles[k].block.free]
                flat[place[block] : place[block + 1]] = values
        return flat

    def activity(self, flat: Floats) -> Floats:
        by_kind = np.bincount(self._variable, flat, minlength=len(self._tables.cost))
        return np.asarray(self.fixed_activity + self._link @ by_kind)

    def price_all(
        self, prices: Floats, budget: Budget, effort: int = PROOF
    ) -> tuple[float, float, Floats, Floats] | None:
        """The blocks' total priced cost, a bound on it, their total activity, and a point for
        each kind. None if the time ends first."""
        activity, x = self.fixed_activity.copy(), np.zeros(len(self._tables.cost))
        sums, done = np.full(2, self.fixed_cost + dot(prices, self.fixed_activity)), 0
        while done < len(self.kinds):
            if done and budget.over():
                return None
            done = _price(self.tables, prices, effort, done, x, activity, sums, *self.memory())
        return float(sums[0]), float(sums[1]), activity, x

    def by_block(self, x: Floats) -> Floats:
        """Turn a point for each kind into a flat point."""
        return x[self._variable]


@inner
def solve_kind(
    tables: Tables,
    kind: int,
    costs: Floats,
    cutoff: float,
    effort: int,
    x: Floats,
    work: Floats,
    marks: Ints,
    notes: Floats,
) -> float:
    kinds = tables.kinds
    ints = tables.ints[kinds[kind, INTS] : kinds[kind + 1, INTS]]
    reals = tables.reals[kinds[kind, REALS] : kinds[kind + 1, REALS]]
    notes[FOUND] = 0
    notes[SPENT] += 50 + len(ints)
    return call_at(kinds[kind, ADDRESS], ints, reals, costs, cutoff, effort, x, work, marks, notes)


@kernel
def _price(
    tables: Tables,
    prices: Floats,
    effort: int,
    begin: int,
    x: Floats,
    activity: Floats,
    sums: Floats,
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> int:
    """Price some kinds from `begin` on, and return the next."""
    all_costs, notes[SPENT] = np.empty(len(x)), 0
    for kind in range(begin, len(tables.kinds) - 1):
        if notes[SPENT] > MOST_STEPS:
            return kind
        first, last = tables.kinds[kind, VARIABLES], tables.kinds[kind + 1, VARIABLES]
        costs, start = all_costs[first:last], tables.start[first : last + 1]
        linear_costs(tables.cost[first:last], start, tables.row, tables.weight, prices, costs)
        copies, point, value = tables.kinds[kind, COPIES], x[first:last], 0.0
        bound = solve_kind(tables, kind, costs, np.inf, effort, point, work, marks, notes)
        for variable in range(len(point)):
            if point[variable] != 0:
                value += costs[variable] * point[variable]
                for at in range(start[variable], start[variable + 1]):
                    activity[tables.row[at]] += copies * tables.weight[at] * point[variable]
        exact = not notes[FOUND] or tables.kinds[kind, SEPARABLE]
        sums[0] += copies * (bound if exact else value)
        sums[1] += copies * bound
    return len(tables.kinds) - 1
