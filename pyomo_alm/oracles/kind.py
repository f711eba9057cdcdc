"""A kind of block, as the engine sees it: prices go in and columns come out."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, Int32s, Ints, small_kernel
from ..errors import OracleError
from ..model.linear import LinearModel, Source
from ..model.tolerances import INFINITE
from ..problem import Column
from ..system.clock import Budget
from .base import QUICK, Oracle, Trait
from .choose import choose_oracle
from .custom import CustomOracle, Turn
from .reading.block import Recognised
from .solvers.any_block import AnyBlockOracle
from .solvers.general import HighsOracle

_MOST_COLUMNS_AT_ONCE = 12  # rounds of pricing, a column each, in one call of `price_several`


class RelaxedColumn(Column):
    """A point of a block's relaxation. It serves the bound, and may not enter a solution."""


class ForeignColumn(Column):
    """A point that did not come from its block's oracle, and so can test that oracle's bounds."""


def priced_cost(column: Column, prices: Floats) -> float:
    return column.cost + float(prices[column.rows] @ column.activity)


@dataclass
class Offer:
    """Columns at given prices, and a bound on the least priced cost of the block."""

    columns: list[Column] = field(default_factory=list)
    bound: float = -math.inf
    refuted: bool = False  # as for a Reply


class Kind:
    """One or more identical blocks, which share an oracle, a pool and a bound."""

    members: list[int]
    label: str  # names its first block in messages
    complete = False
    user_supplied = True
    traits = Trait.NONE

    def price(self, prices: Floats, current: Column | None, effort: int, budget: Budget) -> Offer:
        raise NotImplementedError

    def price_several(self, prices: Floats, effort: int, blocks: int, budget: Budget) -> Offer:
        """Price for so many identical blocks. Each further column earns nothing in the rows of the
        earlier ones, so that the master LP gets complementary columns."""
        offer = self.price(prices, None, effort, budget)
        if Trait.COMPILED not in self.traits:
            return offer
        prices, columns = prices.copy(), offer.columns[:1]
        for _ in range(min(blocks, _MOST_COLUMNS_AT_ONCE) - 1):
            if not columns or not (prices[columns[0].rows] < 0).any():
                break
            prices[columns[0].rows] = np.maximum(prices[columns[0].rows], 0)
            columns = self.price(prices, None, QUICK, budget).columns[:1]
            offer.columns += columns
        return offer


class MatrixKind(Kind):
    """Blocks given by their matrix. A column's solution is its (indices, values)."""

    def __init__(
        self, model: LinearModel, link: Any, oracle: Oracle, members: list[int], label: str
    ) -> None:
        self.model = model
        self.oracle = oracle
        self.members = members
        self.label = label
        self.complete, self.user_supplied = oracle.complete, isinstance(oracle, CustomOracle)
        self.traits = oracle.traits
        # By variable: its entries in the scaled linking rows.
        self.start, self.row = link.indptr.astype(np.int64), link.indices.astype(np.int32)
        self.weight = link.data

    @cached_property
    def unit(self) -> bool:
        """Whether its activity in a row is, as a rule, 0 or 1."""
        linked = self.start[1:] > self.start[:-1]
        if not (self.weight == 1).all() or not self.model.binary[linked].all():
            return False
        return self.oracle.exclusive or len(set(self.row.tolist())) == len(self.row)

    def within(self, lower: Floats, upper: Floats, budget: Budget) -> MatrixKind:
        """The same blocks with tighter bounds. May raise OutOfTime."""
        model = replace(
            self.model, lower=lower, upper=upper, inherited_tolerance=self.model.row_tolerance
        )
        tighter, source = copy.copy(self), Source(model, range(model.size), range(model.row_count))
        if isinstance(self.oracle, AnyBlockOracle):
            oracle: Oracle = self.oracle.within(model)
        else:
            general = self.oracle.fallback if isinstance(self.oracle, Recognised) else self.oracle
            options = general.options if isinstance(general, HighsOracle) else None
            oracle = choose_oracle(source, budget, Trait.QUICK_POINTS in self.traits, options)
        custom = self.oracle if isinstance(self.oracle, CustomOracle) else None
        tighter.model, tighter.oracle = model, custom.within(model, oracle) if custom else oracle
        return tighter

    @property
    def takes_bounds(self) -> bool:
        return not isinstance(self.oracle, CustomOracle) or self.oracle.user.honours_bounds

    def link(self, row_count: int) -> Any:
        return sparse.csc_array((self.weight, self.row, self.start), (row_count, self.model.size))

    def tight_bounds(self) -> tuple[Floats, Floats]:
        """The variables' bounds, with those that are written as rows."""
        if not isinstance(self.oracle, Recognised):
            return self.model.lower, self.model.upper
        block = self.oracle.block
        return block.expand(block.model.lower), block.expand(block.model.upper)

    def costs(self, prices: Floats) -> Floats:
        costs = np.empty(self.model.size)
        linear_costs(self.model.cost, self.start, self.row, self.weight, prices, costs)
        return costs

    def column(self, point: Floats, make: type[Column] = Column) -> Column:
        index, values, cost, rows, activity = _compress(
            point, self.model.cost, self.start, self.row, self.weight
        )
        return make(cost, rows, activity, (index, values))

    def point(self, column: Column) -> Floats:
        point = np.zeros(self.model.size)
        point[column.solution[0]] = column.solution[1]
        return point

    def price(self, prices: Floats, current: Column | None, effort: int, budget: Budget) -> Offer:
        start = None if current is None else self.point(current)
        reply = self.oracle.solve(self.costs(prices), start, effort, budget)
        relaxed = [self.column(point, RelaxedColumn) for point in reply.relaxed]
        columns = [self.column(point) for point in reply.points]
        return Offer(columns + relaxed, reply.bound, reply.refuted)


@small_kernel
def linear_costs(
    cost: Floats, start: Ints, row: Int32s, weight: Floats, prices: Floats, result: Floats
) -> None:
    for variable in range(len(cost)):
        value = size = cost[variable]
        for at in range(start[variable], start[variable + 1]):
            term = weight[at] * prices[row[at]]
            value += term
            size = max(abs(size), abs(term))
        # What is left of terms that cancel must not make a free variable look unbounded.
        result[variable] = value if abs(value) > 1e-11 * abs(size) else 0.0


@small_kernel
def _compress(
    point: Floats, cost: Floats, start: Ints, row: Int32s, weight: Floats
) -> tuple[Ints, Floats, float, Ints, Floats]:
    count = entries = 0
    for variable in range(len(point)):
        if point[variable] != 0:
            count += 1
            entries += start[variable + 1] - start[variable]
    index, values = np.empty(count, np.int32), np.empty(count)
    rows, activity = np.empty(entries, np.int32), np.empty(entries)
    count, entries, total = 0, 0, 0.0
    for variable in range(len(point)):
        if point[variable] != 0:
            index[count], values[count] = variable, point[variable]
            count += 1
            total += cost[variable] * point[variable]
            for at in range(start[variable], start[variable + 1]):
                rows[entries], activity[entries] = row[at], weight[at] * point[variable]
                entries += 1
    used = _merge_rows(rows, activity)
    return index, values, total, rows[:used], activity[:used]


@small_kernel
def _merge_rows(rows: Int32s, activity: Floats) -> int:
    """Shell-sort by row and add up repeats, in place. Return how many entries remain."""
    gap = 1
    while gap < len(rows) // 6:
        gap = 3 * gap + 1
    while gap:
        for at in range(gap, len(rows)):
            row, value, place = rows[at], activity[at], at
            while place >= gap and rows[place - gap] > row:
                rows[place], activity[place] = rows[place - gap], activity[place - gap]
                place -= gap
            rows[place], activity[place] = row, value
        gap //= 3
    used = 0
    for at in range(len(rows)):
        if used and rows[used - 1] == rows[at]:
            activity[used - 1] += activity[at]
        else:
            rows[used], activity[used] = rows[at], activity[at]
            used += 1
    return used


class ImplicitKind(Kind):
    """Blocks known only through the user's `price` method."""

    def __init__(
        self, block: Any, members: list[int], label: str, sign: int, row_count: int, turn: Turn
    ) -> None:
        self.block, self.members, self.label = block, members, label
        self.sign, self.row_count, self.turn = sign, row_count, turn

    def price(self, prices: Floats, current: Column | None, effort: int, budget: Budget) -> Offer:
        shown = prices.view()
        shown.flags.writeable = False
        with self.turn.calling(self.label, getattr(self.block, "thread_safe", False)):
            answer = self.block.price(shown)
        column = self._checked(answer)
        exact = getattr(self.block, "exact", False)
        return Offer([column], priced_cost(column, prices) if exact else -math.inf)

    def _checked(self, answer: Any) -> Column:
        if not isinstance(answer, Column):
            raise self._error(f"a {type(answer).__name__}, not an alm.Column")
        try:
            cost, rows = float(answer.cost), np.asarray(answer.rows)
            activity = np.empty(len(rows))
            activity[:] = 1 if answer.activity is None else answer.activity
        except (TypeError, ValueError) as error:
            raise self._error("a column whose cost, rows or activity is unusable") from error
        if len(rows) and (rows.ndim != 1 or rows.dtype.kind not in "iu"):
            raise self._error("rows that are not a list of whole numbers")
        if len(rows) and not 0 <= rows.min() <= rows.max() < self.row_count:
            raise self._error(f"a row outside 0..{self.row_count - 1}")
        if not (math.isfinite(cost) and (np.abs(activity) < INFINITE).all()):
            raise self._error("NaN or infinity")
        rows = rows.astype(np.int32)
        used = _merge_rows(rows, activity)
        return Column(self.sign * cost, rows[:used], activity[:used], answer.solution)

    def _error(self, what: str) -> OracleError:
        return OracleError(f"the oracle of {self.label} returned {what}")
