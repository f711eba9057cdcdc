"""A linear model as arrays, and the check that every solution must pass."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags, Floats, Ints, dot
from . import tolerances
from .conditions import Condition
from .tolerances import BIG_M, EPSILON, FEASIBILITY, HUGE, INFINITE, ROUNDING


def reduce_rows(operation: np.ufunc, matrix: Any, values: Any, empty: float = 0) -> Any:
    """Reduce `values`, one for each stored entry, along the major axis of a sparse matrix."""
    start, filled = matrix.indptr[:-1], matrix.indptr[:-1] < matrix.indptr[1:]
    if len(start) and filled.all():
        return operation.reduceat(values, start, dtype=values.dtype)
    result = np.full(len(start), empty, dtype=values.dtype)
    if filled.any():
        result[filled] = operation.reduceat(values, start[filled])
    return result


def entry_rows(matrix: Any) -> Ints:
    """The position along the major axis of each stored entry."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))


def with_entries(matrix: Any, entries: Floats) -> Any:
    """A CSR matrix of the same pattern, which it shares."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def hessian_of(products: Sequence[tuple[int, int, float]], size: int) -> Any:
    """Of a sum of terms that are two variables and a weight each, or None if that is zero."""
    first, second, weights = np.array(products, dtype=float).reshape(-1, 3).T
    half = sparse.csr_array(
        (weights, (first.astype(np.int32), second.astype(np.int32))), (size,) * 2
    )
    hessian = sparse.csr_array(half + half.T)
    hessian.eliminate_zeros()
    return hessian if hessian.nnz else None


def first_largest(matrix: Any) -> Ints:
    """By row of a CSR matrix without negative entries: the column of its largest, or 0."""
    largest = matrix.data == reduce_rows(np.maximum, matrix, matrix.data)[entry_rows(matrix)]
    columns = np.where(largest, matrix.indices, matrix.shape[1])
    return np.asarray(reduce_rows(np.minimum, matrix, columns))


def finite_size(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


@dataclass(eq=False)
class LinearModel:
    """Minimise cost @ x + offset with row_lower <= matrix @ x <= row_upper; matrix is CSR."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    matrix: Any
    row_lower: Floats
    row_upper: Floats
    offset: float = 0.0
    inherited_tolerance: Floats | None = None  # a part of a model judges its rows as the whole does

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    @cached_property
    def binary(self) -> Flags:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @cached_property
    def by_column(self) -> Any:
        return self.matrix.tocsc()

    @cached_property
    def sizes(self) -> Any:
        """The matrix without its signs. Unlike abs(), this never reorders the original."""
        return with_entries(self.matrix, np.abs(self.matrix.data))

    @cached_property
    def reach(self) -> Floats:
        """The size of each variable's larger finite bound."""
        return np.maximum(finite_size(self.lower), finite_size(self.upper))

    @cached_property
    def row_side(self) -> Floats:
        """The size of each row's larger finite side."""
        return np.maximum(finite_size(self.row_lower), finite_size(self.row_upper))

    @cached_property
    def row_size(self) -> Floats:
        """The largest coefficient of each row."""
        return reduce_rows(np.maximum, self.matrix, self.sizes.data, 1.0)

    @cached_property
    def row_least(self) -> Floats:
        """The smallest coefficient of each row."""
        return reduce_rows(np.minimum, self.matrix, self.sizes.data, 1.0)

    @cached_property
    def big_m(self) -> Flags:
        """By entry: the coefficients of integers that dwarf the rest of their row."""
        matrix, uneven = self.matrix, self.row_size > BIG_M * self.row_least
        if not uneven.any():
            return np.zeros(matrix.nnz, dtype=bool)
        counts = np.diff(matrix.indptr)
        large = BIG_M * self.sizes.data >= np.repeat(self.row_size, counts)
        uneven &= reduce_rows(np.minimum, matrix, ~large | self.integer[matrix.indices], True)
        return np.asarray(large & np.repeat(uneven, counts))

    @cached_property
    def row_unit(self) -> Floats:
        """The largest coefficient of each row, big-Ms aside."""
        if not self.big_m.any():
            return self.row_size
        return reduce_rows(np.maximum, self.matrix, self.sizes.data * ~self.big_m, 1.0)

    @cached_property
    def typical_step(self) -> Floats:
        """By variable: its range if it is continuous and has one, and otherwise one."""
        span = self.upper - self.lower
        return np.where(self.integer | (span > HUGE) | (span == 0), 1.0, span)

    @cached_property
    def row_reach(self) -> Floats:
        """What one variable can do to each row: the unit in which heuristics measure a miss."""
        steps = self.sizes.data * self.typical_step[self.matrix.indices]
        endless = self.sizes @ ((self.upper - self.lower > HUGE) & ~self.integer) > 0
        return np.maximum(reduce_rows(np.maximum, self.matrix, steps, 1.0), endless * self.row_side)

    @cached_property
    def typical_cost(self) -> float:
        """Of such a step, among the variables that have a cost."""
        costs = np.abs(self.cost * self.typical_step)[self.cost != 0]
        return float(costs.mean()) if len(costs) else 1.0

    @cached_property
    def row_tolerance(self) -> Floats:
        """What the checker allows each row at any point."""
        if self.inherited_tolerance is not None:
            return self.inherited_tolerance
        magnitude = self.row_side + self.row_size
        return tolerances.row_tolerance(self.row_unit, self.row_least, magnitude)

    @cached_property
    def widest_tolerance(self) -> Floats:
        """The most that the checker allows each row, at points whose values are not huge."""
        reach = np.minimum(np.maximum(np.abs(self.lower), np.abs(self.upper)), HUGE / 2)
        return tolerances.point_tolerance(self.row_tolerance, self.sizes @ (reach * ~self.binary))

    @cached_property
    def loosening(self) -> Flags:
        """The binaries that are in some row and have no up-locks: switches such as "open"."""
        matrix, rows = self.matrix, entry_rows(self.matrix)
        tightens = np.isfinite(
            np.where(matrix.data > 0, self.row_upper[rows], self.row_lower[rows])
        )
        present, held = (np.bincount(matrix.indices, w, self.size) > 0 for w in (None, tightens))
        return self.binary & present & ~held

    def with_whole_bounds(self) -> LinearModel:
        lower = np.where(self.integer, np.ceil(self.lower - FEASIBILITY), self.lower) + 0.0
        upper = np.where(self.integer, np.floor(self.upper + FEASIBILITY), self.upper)
        return replace(self, lower=lower, upper=upper)

    def with_infinite_sides(self) -> LinearModel:
        """A side of 1e20 stands for none, unless the row's coefficients are large enough to reach
        it at ordinary values, as in x <= 1e20 * (1 - y)."""
        if self.row_side.max(initial=0) < INFINITE:
            return self
        ends = np.array([self.lower, self.upper])
        ends = np.where(self.lower == self.upper, ends, np.clip(ends, -HUGE, HUGE))
        with np.errstate(invalid="ignore", over="ignore"):  # such numbers are refused afterwards
            terms = self.matrix.data * ends[:, self.matrix.indices]
            down = reduce_rows(np.add, self.matrix, terms.min(axis=0, initial=0))
            up = reduce_rows(np.add, self.matrix, terms.max(axis=0, initial=0))
        lower, upper = (
            np.where((side / 2 < down) | (side / 2 > up), tolerances.with_infinities(side), side)
            for side in (self.row_lower, self.row_upper)
        )
        return replace(self, row_lower=lower, row_upper=upper)

    def tolerance_at(self, x: Floats, rows: Ints) -> Floats:
        """What the checker allows these rows at x."""
        part = self.matrix[rows]
        whole = self.integer[part.indices] & (part.data == np.rint(part.data))
        inexact = np.abs(part.data * x[part.indices]) * ~(whole | self.binary[part.indices])
        rounded = reduce_rows(np.add, part, inexact)
        return tolerances.point_tolerance(self.row_tolerance[rows], rounded)

    def excesses(self, x: Floats) -> Floats:
        """By row: how far x is above its upper side, or negative, below its lower."""
        activity = self.matrix @ x
        excess = activity - np.clip(activity, self.row_lower, self.row_upper)
        return np.where(np.abs(excess) > self.row_tolerance, excess, 0.0)

    def broken_rows(self, x: Floats) -> Ints:
        """The rows that x misses by more than their tolerance there."""
        activity = self.matrix @ x
        excess = np.maximum(self.row_lower - activity, activity - self.row_upper)
        error = self._sum_error * np.abs(x).max(initial=0)
        rows = np.flatnonzero(~(excess + error <= self.row_tolerance))
        if not len(rows):
            return rows
        part = self.matrix[rows]
        terms = part.data * x[part.indices]
        allowed, excess = self.tolerance_at(x, rows), excess[rows]
        error = EPSILON * np.diff(part.indptr) * reduce_rows(np.add, part, np.abs(terms))
        # A big-M can swallow the other terms of a plain sum.
        for at in np.flatnonzero(np.abs(excess - allowed) < error):
            row_terms, row = terms[slice(*part.indptr[at : at + 2])].tolist(), rows[at]
            over = math.fsum([*row_terms, -self.row_upper[row]])
            excess[at] = max(over, -math.fsum([*row_terms, -self.row_lower[row]]))
        return rows[~(excess <= allowed)]

    @cached_property
    def _sum_error(self) -> Floats:
        return np.asarray(EPSILON * np.diff(self.matrix.indptr) ** 2.0 * self.row_size)

    def broken_variables(self, x: Floats) -> Ints:
        inside = (x >= self.lower - FEASIBILITY) & (x <= self.upper + FEASIBILITY) & np.isfinite(x)
        return np.flatnonzero(~inside | (self.integer & (np.abs(x - np.rint(x)) > FEASIBILITY)))

    def admits(self, x: Floats) -> bool:
        """Whether x is feasible. Integers are rounded first, so that no big-M can leak."""
        if len(self.broken_variables(x)):
            return False
        return not len(self.broken_rows(np.where(self.integer, np.rint(x), x)))

    def value(self, x: Floats) -> float:
        return self.offset + dot(self.cost, x)

    def snap(self, x: Floats) -> Floats:
        """Remove a solver's noise: whole integers, and values within their bounds."""
        return np.clip(np.where(self.integer, np.rint(x), x), self.lower, self.upper) + 0.0

    def activity_range(self) -> tuple[Floats, Floats]:
        """The least and greatest activity of each row that the bounds allow."""
        return self._activity_range

    @cached_property
    def _activity_range(self) -> tuple[Floats, Floats]:
        data, columns = self.matrix.data, self.matrix.indices
        ends = data * self.lower.take(columns), data * self.upper.take(columns)
        return (
            reduce_rows(np.add, self.matrix, np.minimum(*ends)),
            reduce_rows(np.add, self.matrix, np.maximum(*ends)),
        )

    def sides_that_bind(self) -> tuple[Flags, Flags]:
        """Whether some point within the bounds breaks each row's lower side, and its upper."""
        least, most = self.activity_range()
        margin = self.row_tolerance / 2 - self._range_error
        return least < self.row_lower - margin, most > self.row_upper + margin

    def impossible_rows(self) -> Flags:
        """The rows that no point within the bounds satisfies."""
        least, most = self.activity_range()
        floor, ceiling = np.maximum(least, self.row_lower), np.minimum(most, self.row_upper)
        margin = 2 * self.widest_tolerance + 1e-12 * finite_size(floor)
        missed = floor > ceiling + margin
        if missed.any():  # but large terms that cancel leave an error that the checker allows
            rows = np.flatnonzero(missed)
            part, over = self.matrix[rows], (least > self.row_upper)[rows]
            at_lower = (part.data > 0) == np.repeat(over, np.diff(part.indptr))
            corner = np.where(at_lower, self.lower[part.indices], self.upper[part.indices])
            terms = finite_size(part.data * corner) * ~self.binary[part.indices]
            margin = margin[rows] + 2 * ROUNDING * reduce_rows(np.add, part, terms)
            missed[rows] = floor[rows] > ceiling[rows] + margin
        return np.asarray(missed | (floor == np.inf) | (ceiling == -np.inf))

    @cached_property
    def _range_error(self) -> Floats:
        return np.asarray(EPSILON * (self.sizes @ self.reach))

    def with_rows(self, rows: Ints) -> LinearModel:
        return replace(
            self,
            matrix=self.matrix[rows],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            inherited_tolerance=self.row_tolerance[rows],
        )

    def with_rows_of(self, other: LinearModel) -> LinearModel:
        """With the rows of another model of the same variables after its own."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, other.matrix], format="csr"),
            row_lower=np.append(self.row_lower, other.row_lower),
            row_upper=np.append(self.row_upper, other.row_upper),
            inherited_tolerance=np.append(self.row_tolerance, other.row_tolerance),
        )

    def one_sided(self, rows: Ints) -> tuple[Ints, Any, Floats]:
        """These rows as `matrix @ x <= side`, each side with the row that it comes from."""
        has_upper = rows[np.isfinite(self.row_upper[rows])]
        has_lower = rows[np.isfinite(self.row_lower[rows])]
        matrix = sparse.vstack([self.matrix[has_upper], -self.matrix[has_lower]], format="csr")
        side = np.concatenate([self.row_upper[has_upper], -self.row_lower[has_lower]])
        return np.concatenate([has_upper, has_lower]), matrix, side

    def without_redundant_rows(self) -> LinearModel:
        """Drop the redundant rows: those that the bounds alone satisfy."""
        return self.with_rows(np.flatnonzero(np.logical_or(*self.sides_that_bind())))

    def with_only(self, free: Ints, x: Floats) -> LinearModel:
        """The model over the `free` variables, with all others fixed at their values in x."""
        fixed = x.copy()
        fixed[free] = 0
        taken = self.matrix @ fixed
        return LinearModel(
            cost=self.cost[free],
            lower=self.lower[free],
            upper=self.upper[free],
            integer=self.integer[free],
            matrix=sparse.csr_array(self.by_column[:, free]),
            row_lower=self.row_lower - taken,
            row_upper=self.row_upper - taken,
            offset=self.offset + dot(self.cost, fixed),
            inherited_tolerance=self.row_tolerance,
        )

    def relaxed(self) -> LinearModel:
        reals = np.zeros(self.size, dtype=bool)
        return replace(self, integer=reals, inherited_tolerance=self.row_tolerance)


class Picked(Sequence[Any]):
    """Some items of a list, without a copy."""

    def __init__(self, items: Sequence[Any], positions: Ints) -> None:
        self._items, self._positions = items, positions

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self._items[position] for position in self._positions[at]]
        return self._items[self._positions[at]]


@dataclass(eq=False)
class Source:
    """A model with the user's objects for its variables and rows; str() of one is its name."""

    model: LinearModel
    variables: Sequence[Any]
    rows: Sequence[Any]
    sign: int = 1  # -1 if the user maximises; the arrays always minimise
    objective_step: float | None = None  # if the user vouches for one
    parent: Any = None  # what the variables refer to only weakly, and need after pickling
    side_error: Floats | None = None  # by row: what rounding took from its side, where known
    # By row: what the checker allowed it with the fixed variables that are now in its sides.
    allowance: Floats | None = None
    # The variables in the order in which Pyomo's own interface would give them to HiGHS.
    highs_order: Ints | None = None
    conditions: Sequence[Condition] = ()  # until they are reformulated
    written: Source | None = None  # the user's model, if this is its reformulation
    hessian: Any = None  # of a QP, which adds x @ hessian @ x / 2 to the model's value

    def value(self, x: Floats) -> float:
        """As minimised."""
        curved = 0.0 if self.hessian is None else dot(x, self.hessian @ x) / 2
        return self.model.value(x) + curved

    def unusable_number(self, objective: str = "the objective") -> str | None:
        """Describe the first NaN, or infinity where none may be."""
        model = self.model
        if (bad := ~np.isfinite(model.matrix.data)).any():
            at = int(bad.argmax())
            row, variable = entry_rows(model.matrix)[at], model.matrix.indices[at]
            return (
                f"row {self.rows[row]} has the coefficient {model.matrix.data[at]} "
                f"on {self.variables[variable]}"
            )
        if (bad := ~np.isfinite(model.cost)).any():
            at = int(bad.argmax())
            cost = self.sign * model.cost[at]
            return f"{objective} has the coefficient {cost} on {self.variables[at]}"
        if (bad := np.isnan(model.row_lower) | np.isnan(model.row_upper)).any():
            at = int(bad.argmax())
            return f"row {self.rows[at]} has a side or a constant that is not a number"
        if (bad := np.isnan(model.lower) | np.isnan(model.upper)).any():
            at = int(bad.argmax())
            return f"variable {self.variables[at]} has a bound that is not a number"
        return None

    def contradiction(self, block_of: Callable[[int], Hashable | None]) -> str | None:
        """Describe a variable or row that bounds alone prove infeasible."""
        model = self.model
        empty = (model.lower > model.upper) | (model.lower == np.inf) | (model.upper == -np.inf)
        if empty.any():
            at = int(empty.argmax())
            return f"the bounds of {self.variables[at]} leave it no value"
        if (impossible := model.impossible_rows()).any():
            at = int(impossible.argmax())
            where = "" if (key := block_of(at)) is None else f" of block {key}"
            return f"row {self.rows[at]}{where} cannot hold within the bounds of its variables"
        return None
