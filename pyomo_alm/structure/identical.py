"""Find blocks that are identical up to the order of their variables and rows, so that they can be
aggregated. Colour refinement (Weisfeiler and Leman) sorts each block before they are compared."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..compiling.decorators import Ints
from ..model.linear import LinearModel, reduce_rows
from ..system.clock import Budget

_REFINEMENTS = 2  # rounds of colour refinement


def fingerprint(model: LinearModel, link: Any) -> tuple[Any, ...]:
    """The arrays that identical blocks have in common; `link` is CSC."""
    vectors = model.cost, model.lower, model.upper, model.integer
    entries = [part for m in (model.matrix, link) for part in (m.indptr, m.indices, m.data)]
    return (*vectors, model.row_lower, model.row_upper, *entries)


@dataclass(eq=False)
class Piece:
    """One block cut from the whole model; `link` is CSC."""

    model: LinearModel
    link: Any
    variables: Ints
    rows: Ints

    def fingerprint(self) -> tuple[Any, ...]:
        return fingerprint(self.model, self.link)

    def same_as(self, other: Piece) -> bool:
        return all(map(np.array_equal, self.fingerprint(), other.fingerprint()))

    def canonical(self) -> Piece:
        """Sorted by colours that depend on the numbers alone, so that identical blocks agree."""
        model, matrix = self.model, self.model.matrix
        colour = _variable_colours(model, self.link)
        for _ in range(_REFINEMENTS):
            terms = _mix(colour[matrix.indices], matrix.data)
            rows = _mix(reduce_rows(np.add, matrix, terms), model.row_lower, model.row_upper)
            terms = _mix(rows[model.by_column.indices], model.by_column.data)
            colour = _mix(colour, reduce_rows(np.add, model.by_column, terms))
        order, row_order = np.argsort(colour, kind="stable"), np.argsort(rows, kind="stable")
        ordered = model.with_only(order, np.zeros(model.size)).with_rows(row_order)
        ordered.matrix.sort_indices()
        return Piece(ordered, self.link[:, order], self.variables[order], self.rows[row_order])


def _mix(*arrays: Any) -> Any:
    result = np.zeros(len(arrays[0]), dtype=np.uint64)
    for array in arrays:
        bits = array if array.dtype == np.uint64 else (array + 0.0).view(np.uint64)
        result = (result ^ bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
        result ^= result >> np.uint64(29)
    return result


def _variable_colours(model: LinearModel, link: Any) -> Any:
    linked = reduce_rows(np.add, link, _mix(link.indices, link.data))
    return _mix(model.cost, model.lower, model.upper, linked)


def group_identical(
    pieces: list[Piece], whole: LinearModel, link: Any, unique: set[int], budget: Budget
) -> list[list[int]]:
    """Group the blocks, and reorder each one's variables to match the first of its group."""
    colours = _variable_colours(whole, link)
    alike = defaultdict(list)
    for block, piece in enumerate(pieces):
        signature = (
            int(colours[piece.variables].sum()),
            piece.model.row_count,
            piece.model.matrix.nnz,
        )
        alike[block if block in unique else signature].append(block)
    groups = []
    for blocks in alike.values():
        budget.check()
        if all(pieces[block].same_as(pieces[blocks[0]]) for block in blocks[1:]):
            groups.append(blocks)
            continue
        twins = defaultdict(list)
        for block in blocks:
            budget.check()
            pieces[block] = pieces[block].canonical()
            arrays = pieces[block].fingerprint()
            twins[tuple((array + 0.0).tobytes() for array in arrays)].append(block)
        groups += twins.values()
    return sorted(groups)
