"""A model in the course of presolve, and the changes that reductions may make to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags, Floats, Ints
from ..model.linear import LinearModel, entry_rows, reduce_rows, with_entries
from ..model.tolerances import HUGE, cancelled
from .costs import Costs
from .postsolve import Definition, Pivots, Postsolve

UNMARKED = -1  # as the block of a variable or a row
LINKING = -2  # as that of a row


class Contradiction(Exception):
    """The model looks infeasible. The proof is left to those who see it as it was written."""


@dataclass(eq=False)
class Blocks:
    """What the user's marks ask presolve to keep."""

    owner: Ints  # by variable
    row_owner: Ints
    frozen: Flags  # the variables that stay as they are written, with their rows in their blocks

    @classmethod
    def none(cls, model: LinearModel) -> Blocks:
        owner, row_owner = np.full(model.size, UNMARKED), np.full(model.row_count, UNMARKED)
        return cls(owner, row_owner, np.zeros(model.size, dtype=bool))


class Reduction:
    """Variables and rows keep their numbers to the end. One that is removed has no entries.

    In place of the costs, `model` has their signs.
    """

    def __init__(
        self, model: LinearModel, blocks: Blocks, may_have_flow: Callable[[LinearModel], bool]
    ) -> None:
        self.may_have_flow = may_have_flow
        self.original, self.costs = model, Costs(model)
        self.model = replace(model, cost=self.costs.signs)
        self.owner, self.row_owner = blocks.owner, blocks.row_owner.copy()
        # Among huge numbers, a change that is exact on paper may not be so in floating point.
        self.frozen_rows = (model.row_size >= HUGE) | (model.row_side >= HUGE)
        self.frozen = blocks.frozen | self.variables_in(self.frozen_rows)
        self.frozen_rows |= self.rows_with(blocks.frozen) & (self.row_owner != LINKING)
        self.kept = np.ones(model.size, dtype=bool)
        self.kept_rows = np.ones(model.row_count, dtype=bool)
        self.changes = 0
        self.meagre_passes = 0  # of substitutions, that removed few variables
        self._shift, self._sign = np.zeros(model.size), np.ones(model.size)
        self._origin = np.tile(np.arange(model.row_count), (2, 1))
        self._factor = np.ones((2, model.row_count))
        self._definitions: list[Definition] = []

    def variables_in(self, rows: Flags) -> Flags:
        result = np.zeros(self.model.size, dtype=bool)
        if rows.any():
            result[self.model.matrix.indices[np.repeat(rows, self.row_lengths)]] = True
        return result

    def rows_with(self, variables: Flags) -> Flags:
        if not variables.any():
            return np.zeros(self.model.row_count, dtype=bool)
        return np.asarray(self.model.sizes @ variables > 0)

    def occurrences(self, rows: Flags | None = None) -> Ints:
        """By variable: in how many rows it is, or in how many of the flagged ones."""
        variables = self.model.matrix.indices
        if rows is not None:
            variables = variables[np.repeat(rows, self.row_lengths)]
        return np.bincount(variables, minlength=self.model.size)

    @property
    def row_lengths(self) -> Ints:
        return np.diff(self.model.matrix.indptr)

    @property
    def equations(self) -> Flags:
        return np.asarray(self.model.row_lower == self.model.row_upper)

    @property
    def moderate_bounds(self) -> tuple[Floats, Floats]:
        """The bounds without the huge ones, which would swallow the other terms of a sum."""
        lower, upper = self.model.lower, self.model.upper
        return np.where(abs(lower) < HUGE, lower, -np.inf), np.where(
            abs(upper) < HUGE, upper, np.inf
        )

    def change(self, **fields: Any) -> None:
        """Rows keep the tolerance that the user's checker gives them."""
        self.model = replace(
            self.model, **{"inherited_tolerance": self.model.row_tolerance, **fields}
        )
        self.changes += 1

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        model = self.model
        lower = np.where(self.frozen, model.lower, lower)
        upper = np.where(self.frozen, model.upper, upper)
        if (lower > upper).any():
            raise Contradiction
        if (lower != model.lower).any() or (upper != model.upper).any():
            self.change(lower=lower, upper=upper)

    def drop_rows(self, rows: Flags) -> None:
        rows = rows & self.kept_rows
        if rows.any():
            model = self.model
            self.kept_rows &= ~rows
            self.change(
                matrix=_keeping(model.matrix, np.repeat(~rows, self.row_lengths)),
                row_lower=np.where(rows, -np.inf, model.row_lower),
                row_upper=np.where(rows, np.inf, model.row_upper),
            )

    def scale_rows(self, factor: Floats, entries: Floats) -> None:
        """`entries` are the matrix's times their row's factor, without the error of rounding."""
        model, negated = self.model, factor < 0
        ends = model.row_lower * factor, model.row_upper * factor
        self._origin = np.where(negated, self._origin[::-1], self._origin)
        self._factor = factor * np.where(negated, self._factor[::-1], self._factor)
        self.change(
            matrix=with_entries(model.matrix, entries),
            row_lower=np.where(negated, *ends[::-1]) + 0.0,
            row_upper=np.where(negated, *ends) + 0.0,
            inherited_tolerance=model.row_tolerance * np.abs(factor),
        )

    def take_side(self, side: int, rows: Ints, others: Ints, ratio: Floats) -> None:
        """Note that the rows have this side from the others, which times `ratio` equal them."""
        theirs = np.where(ratio < 0, 1 - side, side), others
        self._origin[side, rows] = self._origin[theirs]
        self._factor[side, rows] = self._factor[theirs] * ratio

    def note_pivots(self, rows: Ints, variables: Ints, pivots: Floats) -> None:
        """Call it before these equations' variables are substituted out."""
        model = self.model
        columns = sparse.coo_array(model.matrix[:, variables].T)
        other = columns.col != rows[columns.row]
        scale = -self._factor[1, rows] / pivots
        weights = (columns.data / self._factor[1, columns.col] * scale[columns.row])[other]
        places = columns.row[other], self._origin[1, columns.col[other]]
        terms = sparse.csr_array((weights, places), columns.shape)
        self.costs.note(Pivots(self._origin[1, rows], np.zeros(0), terms), variables, scale)

    def substitute(self, definition: Definition) -> None:
        """Replace its variables everywhere, and remove them. No term may hold one of them."""
        self._replace(definition)
        self.kept[definition.variables] = False

    def transform(self, variables: Ints, shift: Floats, sign: Floats) -> None:
        """Replace each x of these by shift + sign * x."""
        model, count = self.model, len(variables)
        terms = sparse.csr_array((sign, variables, np.arange(count + 1)), (count, model.size))
        self._replace(Definition(variables, shift, terms))
        ends = (model.lower[variables] - shift) * sign, (model.upper[variables] - shift) * sign
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[variables], upper[variables] = np.minimum(*ends) + 0.0, np.maximum(*ends) + 0.0
        self.change(lower=lower, upper=upper)
        self._shift[variables] += self._sign[variables] * shift
        self._sign[variables] *= sign

    def _replace(self, definition: Definition) -> None:
        model, variables, terms = self.model, definition.variables, definition.terms
        leaving = np.zeros(model.size, dtype=bool)
        leaving[variables] = True
        matrix = _keeping(model.matrix, ~leaving[model.matrix.indices])
        columns = model.matrix[:, variables]
        if terms.nnz and columns.nnz:
            sizes = abs(matrix) + abs(columns) @ abs(terms)
            matrix = _without_noise(matrix + columns @ terms, sizes)
        self.costs.substitute(definition)
        moved, size = columns @ definition.constant, abs(columns) @ np.abs(definition.constant)
        self._definitions.append(definition)
        self.change(
            matrix=matrix,
            cost=self.costs.signs,
            row_lower=_cleared(model.row_lower - moved, size),
            row_upper=_cleared(model.row_upper - moved, size),
        )

    def postsolve(self) -> Postsolve:
        model, variables = self.model, np.flatnonzero(self.kept)
        rows = np.flatnonzero(self.kept_rows)
        matrix = model.matrix[rows]
        numbers = (np.cumsum(self.kept) - 1).astype(matrix.indices.dtype)[matrix.indices]
        reduced = LinearModel(
            cost=self.costs.values[variables],
            lower=model.lower[variables],
            upper=model.upper[variables],
            integer=model.integer[variables],
            matrix=sparse.csr_array(
                (matrix.data, numbers, matrix.indptr), (len(rows), len(variables))
            ),
            row_lower=model.row_lower[rows],
            row_upper=model.row_upper[rows],
            offset=self.costs.offset,
        )
        return Postsolve(
            original=self.original,
            model=reduced,
            variables=variables,
            rows=rows,
            shift=self._shift[variables],
            sign=self._sign[variables],
            definitions=self._definitions,
            pivots=self.costs.pivots,
            origin=self._origin[:, rows],
            factor=self._factor[:, rows],
        )


def _cleared(sums: Floats, sizes: Floats) -> Floats:
    return np.where(cancelled(sums, sizes), 0.0, sums)


def _keeping(matrix: Any, kept: Flags) -> Any:
    starts = np.zeros_like(matrix.indptr)
    np.cumsum(reduce_rows(np.add, matrix, kept.astype(starts.dtype)), out=starts[1:])
    return sparse.csr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def _without_noise(sums: Any, sizes: Any) -> Any:
    """Drop the entries that are zero but for rounding; `sizes` has their terms' summed size."""
    sums.sort_indices()
    if not sums.nnz:
        return sums
    sizes.sort_indices()
    summed = sizes.data if sizes.nnz == sums.nnz else sizes[entry_rows(sums), sums.indices]
    return _keeping(sums, ~cancelled(sums.data, summed))
