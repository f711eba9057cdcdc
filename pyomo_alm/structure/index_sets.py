"""A model's index sets: which positions of which families run over the same things.

The elements alone do not tell, since buses and trips may both be 1..20, or sites a subset of the
nodes. The rows do: one that is about a single bus has that bus in the indices of its variables.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np

from ..compiling.decorators import Flags, Floats, Ints
from ..model.linear import LinearModel, Source, reduce_rows
from ..system.clock import Budget
from .indices import NONE, IndexReader, Indices
from .names import read_names

_MOST_SETS = 12  # those of the largest families
_LEAST_INDEXED = 0.02  # the share of the variables that a set must index
_ROWS_PER_SORT = 40  # in the sample, of the rows that have the same families
_ENTRIES_PER_ROW = 30  # in the sample
_MOST_SAMPLED = 20_000  # entries
_LEAST_AGREEMENT = 0.3  # beyond chance; a balance over t - 1 and t agrees in half its entries
_MOST_ROUNDS = 8  # in which a set spreads from family to family
_MOST_NAMED = 3  # families in the name of a set
_NUMBER = re.compile(r"\d{1,18}")


@dataclass(eq=False)
class IndexSet:
    name: str
    label: Ints  # by variable: a number into `elements`, or NONE if the set does not index it
    elements: list[Hashable]
    positions: dict[int, int] = field(default_factory=dict)  # by family, the first one first
    sub_models: bool = True  # its elements are the model's own Blocks


class ModelIndices:
    """A model's indices and their sets, read when they are first needed."""

    def __init__(self, source: Source, read: IndexReader | None) -> None:
        self.model, self._variables, self._read = source.model, source.variables, read
        self._table: Indices | None = None
        self._sets: list[IndexSet] | None = None

    def table(self, budget: Budget) -> Indices | None:
        self.sets(budget)
        return self._table

    def sets(self, budget: Budget) -> list[IndexSet]:
        if self._sets is None:
            variables = self._variables
            if self._read and len(variables):
                self._table = self._read(variables, budget)
            elif len(variables) and isinstance(variables[0], str):
                self._table = read_names(variables[:], budget)
            self._sets = _index_sets(self.model, self._table, budget) if self._table else []
        return self._sets


def row_sorts(model: LinearModel, indices: Indices) -> Ints:
    """Rows are of one sort if they have variables of the same families."""
    bits = np.uint64(1) << (indices.family % 64).astype(np.uint64)
    present = reduce_rows(np.bitwise_or, model.matrix, bits[model.matrix.indices])
    return np.unique(present, return_inverse=True)[1]


def _index_sets(model: LinearModel, indices: Indices, budget: Budget) -> list[IndexSet]:
    """Each position of a large family starts a set, unless it is in one already."""
    finder, taken = _Finder(model, indices), set[tuple[int, int]]()
    found = [IndexSet(*grouping) for grouping in indices.groupings]
    for seed in finder.seeds():
        if seed in taken:
            continue
        budget.check()
        positions = finder.grown_from(*seed)
        taken.update(positions.items())
        candidate = finder.index_set(positions)
        indexed = np.count_nonzero(candidate.label != NONE)
        if indexed > len(candidate.elements) and indexed >= _LEAST_INDEXED * model.size:
            found.append(candidate)
        if len(found) == _MOST_SETS:
            break
    return found


class _Finder:
    def __init__(self, model: LinearModel, indices: Indices) -> None:
        self.model, self.indices = model, indices
        self.sizes = np.bincount(indices.family, minlength=len(indices.families))
        groups = np.split(np.argsort(indices.family, kind="stable"), np.cumsum(self.sizes)[:-1])
        # By family and position, its distinct elements.
        self.sets = [[np.unique(column) for column in indices.codes[group].T] for group in groups]
        self.counts = np.array([[len(codes) for codes in family] for family in self.sets])

    def seeds(self) -> list[tuple[int, int]]:
        """Small families only join the sets of the large ones."""
        largest = np.argsort(-self.sizes, kind="stable")[: 2 * _MOST_SETS].tolist()
        return [(f, int(p)) for f in largest for p in np.flatnonzero(self.counts[f] > 1)]

    @cached_property
    def _sample(self) -> tuple[Ints, Ints]:
        """The row and the variable of some entries, from rows of every sort."""
        matrix, lengths = self.model.matrix, np.diff(self.model.matrix.indptr)
        rows = np.flatnonzero(lengths > 1)
        rows = np.random.default_rng(0).permutation(rows)
        sorts = row_sorts(self.model, self.indices)[rows]
        order = np.argsort(sorts, kind="stable")
        rank = np.arange(len(rows)) - np.searchsorted(sorts[order], sorts[order])
        early = rank < _ROWS_PER_SORT
        rows = rows[order][early][np.argsort(rank[early], kind="stable")]
        taken = np.minimum(lengths[rows], _ENTRIES_PER_ROW)
        taken = taken[np.cumsum(taken) <= _MOST_SAMPLED]
        row = np.repeat(np.arange(len(taken)), taken)
        # Evenly spaced, with the first and the last, where a lone variable of another family is.
        step = np.arange(len(row)) - (np.cumsum(taken) - taken)[row]
        place = step * (lengths[rows[row]] - 1) // (taken[row] - 1)
        return row, matrix.indices[matrix.indptr[rows[row]] + place]

    def grown_from(self, seed: int, position: int) -> dict[int, int]:
        """The position of this set in each family that has it."""
        positions, refused = {seed: position}, np.zeros(len(self.sizes), dtype=bool)
        for _ in range(_MOST_ROUNDS):
            agreement, heard = self._agreement(positions)
            joining = np.flatnonzero(agreement.max(axis=1) >= _LEAST_AGREEMENT)
            refused |= heard
            new = {int(f): int(agreement[f].argmax()) for f in joining}
            if not (new := new or self._with_the_same_elements(positions, refused)):
                break
            positions |= new
        return positions

    def _agreement(self, positions: dict[int, int]) -> tuple[Floats, Flags]:
        """Take the rows that are about one element. By other family and position: how often its
        variables there have that element, beyond chance. Also, which families are in such rows."""
        row, variable = self._sample
        count, family, codes = len(self.sizes), self.indices.family[variable], self.indices.codes
        label = self._labels(positions, variable)
        known = label != NONE
        element = np.full(row.max(initial=0) + 1, NONE)
        element[row[known]] = label[known]
        element[row[known & (label != element[row])]] = NONE
        asked = ~known & (element[row] != NONE)
        row, variable, family = row[asked], variable[asked], family[asked]
        entries = np.bincount(family, minlength=count)
        same = codes[variable] == element[row, None]
        hits = np.column_stack([np.bincount(family, column, count) for column in same.T])
        chance = 1 / np.maximum(self.counts, 2)
        beyond = (hits / np.maximum(entries, 1)[:, None] - chance) / (1 - chance)
        return np.where(self.counts > 1, beyond, 0.0), entries > 0

    def _with_the_same_elements(self, positions: dict[int, int], refused: Flags) -> dict[int, int]:
        """Where the rows say nothing, the one position that has the same elements."""
        seed, position = next(iter(positions.items()))
        elements, found = self.sets[seed][position], {}
        for family in np.flatnonzero(
            (self.counts == len(elements)).any(axis=1) & ~refused
        ).tolist():
            same = [np.array_equal(elements, codes) for codes in self.sets[family]]
            if family not in positions and sum(same) == 1:
                found[family] = same.index(True)
        return found

    def _labels(self, positions: dict[int, int], variables: Ints) -> Ints:
        by_family = np.full(len(self.sizes), NONE)
        by_family[list(positions)] = list(positions.values())
        position = by_family[self.indices.family[variables]]
        return np.where(position == NONE, NONE, self.indices.codes[variables, position])

    def index_set(self, positions: dict[int, int]) -> IndexSet:
        indices = self.indices
        codes = self._labels(positions, np.arange(self.model.size))
        used = np.unique(np.concatenate([self.sets[f][p] for f, p in positions.items()]))
        used = used[_in_order([indices.elements[code] for code in used])]
        numbers = np.full(len(indices.elements) + 1, NONE)
        numbers[used] = np.arange(len(used))
        places = list(dict.fromkeys(indices.families[f].describe(p) for f, p in positions.items()))
        name = ", ".join([*places[:_MOST_NAMED], *["..."] * (len(places) > _MOST_NAMED)])
        seed, position = next(iter(positions.items()))
        elements = [indices.elements[code] for code in used]
        return IndexSet(
            name, numbers[codes], elements, positions, position < indices.families[seed].outer
        )


def _in_order(elements: list[Hashable]) -> Ints:
    """Numbers are sorted, and names that differ only in their numbers. Others keep their order."""
    if all(isinstance(element, Real) for element in elements):
        return np.argsort(np.array(elements, dtype=float), kind="stable")
    names = [str(element) for element in elements]
    if len({_NUMBER.sub("", name) for name in names}) > 1:
        return np.arange(len(names))
    numbers = [list(map(int, _NUMBER.findall(name))) for name in names]
    return np.array(sorted(range(len(names)), key=numbers.__getitem__))
