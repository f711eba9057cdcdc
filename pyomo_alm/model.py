"""A linear model as arrays, and the check that every solution must pass."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .compiled import Flags, Floats, Ints, dot

TOLERANCE = 1e-6


def reduce_rows(operation: np.ufunc, matrix: Any, values: Any, empty: float = 0) -> Any:
    """Reduce `values`, one for each stored entry, along the major axis of a sparse matrix."""
    result = np.full(len(matrix.indptr) - 1, empty, dtype=values.dtype)
    filled = np.flatnonzero(np.diff(matrix.indptr))
    if len(filled):
        result[filled] = operation.reduceat(values, matrix.indptr[filled])
    return result


def entry_rows(matrix: Any) -> Ints:
    """The position along the major axis of each stored entry."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))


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

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def height(self) -> int:
        return len(self.row_lower)

    @cached_property
    def binary(self) -> Flags:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @cached_property
    def by_column(self) -> Any:
        return self.matrix.tocsc()

    @cached_property
    def row_size(self) -> Floats:
        """The largest coefficient of each row."""
        return reduce_rows(np.maximum, self.matrix, np.abs(self.matrix.data), 1.0)

    @cached_property
    def row_tolerance(self) -> Floats:
        """Tighter for rows in tiny units, and never below rounding error in huge ones."""
        side = np.maximum(finite_size(self.row_lower), finite_size(self.row_upper))
        return np.maximum(TOLERANCE * np.minimum(self.row_size, 1), 1e-14 * side)

    @cached_property
    def loosening(self) -> Flags:
        """The binaries that are in some row, and can always be raised: switches such as "open"."""
        matrix, rows = self.matrix, entry_rows(self.matrix)
        tightens = np.isfinite(
            np.where(matrix.data > 0, self.row_upper[rows], self.row_lower[rows])
        )
        present, held = (np.bincount(matrix.indices, w, self.size) > 0 for w in (None, tightens))
        return self.binary & present & ~held

    def with_whole_bounds(self) -> LinearModel:
        lower = np.where(self.integer, np.ceil(self.lower - TOLERANCE), self.lower) + 0.0
        upper = np.where(self.integer, np.floor(self.upper + TOLERANCE), self.upper)
        return replace(self, lower=lower, upper=upper)

    def broken_rows(self, x: Floats) -> Ints:
        activity = self.matrix @ x
        excess = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return np.flatnonzero(~(excess <= self.row_tolerance))

    def broken_variables(self, x: Floats) -> Ints:
        inside = (x >= self.lower - TOLERANCE) & (x <= self.upper + TOLERANCE) & np.isfinite(x)
        return np.flatnonzero(~inside | (self.integer & (np.abs(x - np.rint(x)) > TOLERANCE)))

    def admits(self, x: Floats) -> bool:
        return not len(self.broken_variables(x)) and not len(self.broken_rows(x))

    def snap(self, x: Floats) -> Floats:
        """Remove a solver's noise: whole integers, and values within their bounds."""
        return np.clip(np.where(self.integer, np.rint(x), x), self.lower, self.upper) + 0.0

    def activity_range(self) -> tuple[Floats, Floats]:
        """The least and greatest activity of each row that the bounds allow."""
        data, columns = self.matrix.data, self.matrix.indices
        ends = data * self.lower[columns], data * self.upper[columns]
        return (
            reduce_rows(np.add, self.matrix, np.minimum(*ends)),
            reduce_rows(np.add, self.matrix, np.maximum(*ends)),
        )

    def with_rows(self, rows: Ints) -> LinearModel:
        return replace(
            self,
            matrix=self.matrix[rows],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
        )

    def without_idle_rows(self) -> LinearModel:
        """Drop the rows that the bounds alone satisfy."""
        least, most = self.activity_range()
        return self.with_rows(np.flatnonzero((least < self.row_lower) | (most > self.row_upper)))

    def with_only(self, free: Ints, x: Floats) -> LinearModel:
        """The model over the `free` variables, with all others fixed at their values in x."""
        fixed = x.copy()
        fixed[free] = 0
        taken = self.matrix @ fixed
        return LinearModel(
            self.cost[free],
            self.lower[free],
            self.upper[free],
            self.integer[free],
            sparse.csr_array(self.by_column[:, free]),
            self.row_lower - taken,
            self.row_upper - taken,
            self.offset + dot(self.cost, fixed),
        )

    def relaxed(self) -> LinearModel:
        return replace(self, integer=np.zeros(self.size, dtype=bool))


@dataclass(eq=False)
class Source:
    """A model with the user's objects for its variables and rows; str() of one is its name."""

    model: LinearModel
    variables: Sequence[Any]
    rows: Sequence[Any]
    sign: int = 1  # -1 if the user maximises; the arrays always minimise
    objective_step: float | None = None  # if the user vouches for one
    parent: Any = None  # what the variables refer to only weakly, and need after pickling

    def unusable_number(self, objective: str = "the objective") -> str | None:
        """Describe the first NaN, or infinity where none may be."""
        model = self.model
        for at in np.flatnonzero(~np.isfinite(model.matrix.data))[:1]:
            row, variable = entry_rows(model.matrix)[at], model.matrix.indices[at]
            return (
                f"row {self.rows[row]} has the coefficient {model.matrix.data[at]} "
                f"on {self.variables[variable]}"
            )
        for at in np.flatnonzero(~np.isfinite(model.cost))[:1]:
            cost = self.sign * model.cost[at]
            return f"{objective} has the coefficient {cost} on {self.variables[at]}"
        for at in np.flatnonzero(np.isnan(model.row_lower) | np.isnan(model.row_upper))[:1]:
            return f"row {self.rows[at]} has a side or a constant that is not a number"
        for at in np.flatnonzero(np.isnan(model.lower) | np.isnan(model.upper))[:1]:
            return f"variable {self.variables[at]} has a bound that is not a number"
        return None

    def contradiction(self, block_of: Callable[[int], Hashable | None]) -> str | None:
        """Describe a variable or row that bounds alone prove infeasible."""
        model = self.model
        empty = (model.lower > model.upper) | (model.lower == np.inf) | (model.upper == -np.inf)
        for at in np.flatnonzero(empty)[:1]:
            return f"the bounds of {self.variables[at]} leave it no value"
        least, most = model.activity_range()
        floor, ceiling = np.maximum(least, model.row_lower), np.minimum(most, model.row_upper)
        slack = model.row_tolerance + 1e-12 * finite_size(floor)
        impossible = (floor > ceiling + slack) | (floor == np.inf) | (ceiling == -np.inf)
        for at in np.flatnonzero(impossible)[:1]:
            where = "" if (key := block_of(at)) is None else f" of block {key}"
            return f"row {self.rows[at]}{where} cannot hold within the bounds of its variables"
        return None
