"""From marks to a partition: which variables and rows make each block, and which rows link."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..compiling.decorators import Flags, Ints
from ..model.linear import LinearModel, entry_rows, reduce_rows
from ..oracles.custom import UserOracle
from .indices import NONE as NONE
from .indices import IndexReader

LOOSE = "loose"  # the key of the block of the variables that are in no block's rows
UNSTRUCTURED = "no useful structure found"  # as the origin of a partition


@dataclass(eq=False)
class Marks:
    """What the user said, as arrays, and the hints that the model's own layout gives."""

    owner: Ints  # by variable: its marked block, or NONE
    linking: Flags  # by row
    keys: list[Hashable] = field(default_factory=list)  # by marked block
    oracles: dict[Hashable, UserOracle] = field(default_factory=dict)  # by key
    row_owner: Ints | None = None  # a .dec file places rows, not variables
    families: Ints | None = None  # by row: which of the model's constraints it is a member of
    read_indices: IndexReader | None = None  # without it, the indices are in the names

    @classmethod
    def none(cls, model: LinearModel) -> Marks:
        return cls(np.full(model.size, NONE), np.zeros(model.row_count, dtype=bool))

    @property
    def given(self) -> bool:
        return bool(self.keys) or bool(self.linking.any())

    def restricted(self, variables: Ints, rows: Ints) -> Marks:
        """The marks on some of the variables and rows."""
        return replace(
            self,
            owner=self.owner[variables],
            linking=self.linking[rows],
            row_owner=None if self.row_owner is None else self.row_owner[rows],
            families=None if self.families is None else self.families[rows],
        )

    def block_of(self, model: LinearModel, row: int) -> Hashable | None:
        """The key of the marked block that a row belongs to, if there is one."""
        row_owner = sole_owner(model, self.owner)[0] if self.row_owner is None else self.row_owner
        owner = row_owner[row]
        return None if owner == NONE or self.linking[row] else self.keys[owner]


@dataclass(eq=False)
class Partition:
    """Blocks are numbered from zero. A row may use variables of other blocks, which are shared."""

    owner: Ints  # by variable
    row_owner: Ints  # by row; NONE for a linking row
    keys: list[Hashable]
    origin: str = "marked"
    poor_marks: str = ""  # what would be better than the user's marks, if anything is
    instead_of: Partition | None = None  # the marked one, if that has given way
    constant_rows: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    @property
    def link_rows(self) -> Ints:
        """A row whose variables are all fixed is in no block, but links nothing."""
        linking = self.row_owner == NONE
        linking[self.constant_rows] = False
        return np.flatnonzero(linking)

    def drop_empty_blocks(self) -> None:
        inside = self.row_owner[self.row_owner != NONE]
        used = np.flatnonzero(np.bincount(np.append(self.owner, inside)))
        renumber = np.full(len(self.keys) + 1, NONE)
        renumber[used] = np.arange(len(used))
        self.owner, self.row_owner = renumber[self.owner], renumber[self.row_owner]
        self.keys = [self.keys[block] for block in used]


def components(model: LinearModel, rows: Flags, variables: Flags | None = None) -> Ints:
    """Label the variables that the flagged rows connect, passing only through flagged variables."""
    matrix, size = model.matrix, model.size
    lengths = np.diff(matrix.indptr)
    kept = np.repeat(rows, lengths)
    if variables is not None:
        kept &= variables[matrix.indices]
        lengths = reduce_rows(np.add, matrix, kept.astype(np.int32))
    # The nodes are the variables and then the rows, so that the matrix lists the edges as it is.
    start = np.append(np.zeros(size + 1), np.cumsum(lengths[rows])).astype(np.int32)
    edges, nodes = matrix.indices[kept].astype(np.int32, copy=False), len(start) - 1
    graph = sparse.csr_array((np.ones(len(edges)), edges, start), (nodes, nodes))
    return np.asarray(connected_components(graph, directed=False)[1][:size], dtype=np.int64)


def sole_owner(model: LinearModel, owner: Ints) -> tuple[Ints, Flags]:
    """For each row, the owner of its owned variables or NONE, and whether it has several."""
    owners = owner[model.matrix.indices]
    highest = reduce_rows(np.maximum, model.matrix, owners, NONE)
    unowned_last = np.where(owners == NONE, np.iinfo(np.int32).max, owners)
    spans = reduce_rows(np.minimum, model.matrix, unowned_last, NONE) < highest
    return np.where(spans, NONE, highest), spans


def constant_rows(model: LinearModel, marks: Marks) -> Ints:
    """Those without a variable, unless the marks place every row."""
    return np.flatnonzero((np.diff(model.matrix.indptr) == 0) & (marks.row_owner is None))


def borrowings(model: LinearModel, split: Partition) -> tuple[Flags, Ints]:
    """The entries at which a block's row uses another's variable, and for each of those
    `block * model.size + variable`."""
    variables, user = model.matrix.indices, split.row_owner[entry_rows(model.matrix)]
    borrowed = (user != NONE) & (user != split.owner[variables])
    return borrowed, user[borrowed] * model.size + variables[borrowed]


def partition(model: LinearModel, marks: Marks) -> Partition:
    owner, keys = marks.owner.astype(np.int64), list(marks.keys)
    row_owner, spans = sole_owner(model, owner)
    linking = marks.linking | spans
    if marks.row_owner is not None:
        row_owner, linking = marks.row_owner.astype(np.int64), marks.linking.copy()
    row_owner[linking] = NONE
    unowned = owner == NONE
    if unowned.any():
        unplaced_rows = ~linking & (row_owner == NONE)
        _place_unowned(model, owner, row_owner, unplaced_rows, keys)
        row_owner[unplaced_rows] = sole_owner(model, owner)[0][unplaced_rows]
    split = Partition(owner, row_owner, keys)
    split.drop_empty_blocks()  # marked ones whose variables are all fixed or unused
    return split


def _place_unowned(
    model: LinearModel, owner: Ints, row_owner: Ints, unplaced_rows: Flags, keys: list[Hashable]
) -> None:
    """A connected group of unmarked variables joins the one block that uses it, or stands alone."""
    unowned = owner == NONE
    group = components(model, unplaced_rows, unowned)
    rows, variables = entry_rows(model.matrix), model.matrix.indices
    used = unowned[variables] & (row_owner[rows] != NONE)
    lowest, highest = np.full(model.size, len(keys)), np.full(model.size, NONE)
    np.minimum.at(lowest, group[variables[used]], row_owner[rows[used]])
    np.maximum.at(highest, group[variables[used]], row_owner[rows[used]])
    joins = unowned & (lowest == highest)[group]
    owner[joins] = highest[group[joins]]
    has_rows = np.zeros(model.size, dtype=bool)
    has_rows[group[variables[unplaced_rows[rows]]]] = True
    alone = unowned & ~joins & has_rows[group]
    labels, numbers = np.unique(group[alone], return_inverse=True)
    owner[alone] = len(keys) + numbers
    keys += [f"unmarked {k}" for k in range(len(labels))] if keys else range(len(labels))
    if (owner == NONE).any():
        owner[owner == NONE] = len(keys)
        keys.append(LOOSE)
