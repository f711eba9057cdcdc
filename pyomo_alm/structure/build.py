"""Cut a partitioned model into blocks, give each an oracle, and scale the linking rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, Ints
from ..errors import MarkError
from ..model.linear import LinearModel, Picked, Source, entry_rows, finite_size, reduce_rows
from ..oracles.base import Oracle, Trait
from ..oracles.choose import choose_oracle
from ..oracles.custom import CustomOracle, Turn, UserOracle
from ..oracles.kind import Kind, MatrixKind
from ..oracles.reading.simplify import plain_rows
from ..oracles.solvers.any_block import general_oracle
from ..oracles.solvers.general import HighsOracle
from ..settings.options import Options
from ..system.clock import Budget
from .decomposed import Decomposed, Whole
from .identical import Piece, group_identical
from .partition import NONE, UNSTRUCTURED, Partition, borrowings
from .slices import Slicings

UNREAD = "there was no time to read it"  # as the reason for a block's oracle


@dataclass(eq=False)
class Structure:
    """A problem for the method, with the way back to the user's names."""

    source: Source
    partition: Partition
    problem: Decomposed
    blocks: list[Source]
    kind_of: list[int]  # by block of the partition, which may stand for several of the problem's

    @property
    def link_rows(self) -> Ints:
        """The user's linking rows. Those that tie copies, and those that oracles price, follow."""
        return self.partition.link_rows

    @property
    def unstructured(self) -> bool:
        """Whether the search could do no more than hand HiGHS the whole model again and again."""
        problem = self.problem
        if problem.row_count:
            return problem.single and not problem.mostly(Trait.QUICK_POINTS)
        return self.partition.origin == UNSTRUCTURED or (
            problem.single and not problem.all_compiled
        )


def block_label(key: Hashable) -> str:
    return f"block {key}"


class Draft:
    """A model cut into blocks, which get their oracles one after another. A block that has not
    been read yet is a general one, so there is a structure to search at any time."""

    def __init__(
        self,
        source: Source,
        partition: Partition,
        oracles: dict[Hashable, UserOracle],
        options: Options,
        budget: Budget,
        readings: dict[Hashable, Any] | None = None,
    ) -> None:
        self.source, self.partition, self.options = source, partition, options
        self.model, self.owner, row_owner, self.copied = _with_copies(source.model, partition)
        model, owner, keys = self.model, self.owner, partition.keys
        ties = np.arange(source.model.row_count, model.row_count)
        self.link_rows = np.append(partition.link_rows, ties)
        self.link, self.scale = scaled_links(model, self.link_rows, owner)
        self.pieces = _cut(model, self.link, owner, row_owner, len(keys), budget)
        self.users = {block: oracles[key] for block, key in enumerate(keys) if key in oracles}
        self.groups = group_identical(self.pieces, model, self.link, set(self.users), budget)
        original = np.append(np.arange(source.model.size), self.copied)
        self.blocks = [
            Source(
                piece.model,
                Picked(source.variables, original[piece.variables]),
                Picked(source.rows, piece.rows),
            )
            for piece in self.pieces
        ]
        fixed = model.lower == model.upper
        self._to_simplify = {*row_owner[~plain_rows(model)].tolist(), *owner[fixed].tolist()}
        self._turn, self._shared = Turn(), {} if readings is None else readings
        self._oracles: dict[int, Oracle] = {}  # by the first block of each group that is read
        self._entries = {group[0]: self.pieces[group[0]].model.matrix.nnz for group in self.groups}
        self.entries_unread, self.entries_read = sum(self._entries.values()), 0
        self.kernels_found = self._entries_with_kernels = 0
        self.slicings = Slicings()
        self.cut_short = False  # set it, and no further block is read
        for first, entries in self._entries.items():
            if not entries:  # loose variables are no block for HiGHS
                self._read(first, budget)

    @property
    def finds_kernels(self) -> bool:
        """Whether most of what has been read is in blocks that have one."""
        return 2 * self._entries_with_kernels >= self.entries_read

    def read_blocks(self, budget: Budget) -> None:
        for first in self._entries:
            if first not in self._oracles and not self.cut_short:
                self._read(first, budget)

    def _read(self, first: int, budget: Budget) -> None:
        block, options = self.blocks[first], self.options
        settings = options.kernels, options.highs_options, first not in self._to_simplify
        if first in self.users:
            oracle = choose_oracle(block, budget, *settings)
        else:
            gates = partial(self._gates, first)
            oracle = choose_oracle(block, budget, *settings, self._shared, gates)
        self._oracles[first] = oracle
        if Trait.QUICK_POINTS in oracle.traits:
            self.kernels_found += 1
            self._entries_with_kernels += self._entries[first]
        self.entries_read += self._entries[first]
        self.entries_unread -= self._entries[first]

    @cached_property
    def _gate_rows(self) -> Ints:
        return _at_most_one(self.model.with_rows(self.link_rows))

    def _gates(self, block: int) -> Any:
        return 1.0 * (self.pieces[block].link[self._gate_rows] > 0)

    def _oracle(self, first: int) -> Oracle:
        block, oracle = self.blocks[first], self._oracles.get(first)
        if oracle is None:
            make = general_oracle if self.options.kernels else HighsOracle
            oracle = make(block.model, self.options.highs_options)
            oracle.reason = UNREAD
        if first not in self.users:
            return oracle
        key, parent = self.partition.keys[first], self.source.parent
        listed = Source(block.model, list(block.variables), list(block.rows), parent=parent)
        return CustomOracle(self.users[first], key, block_label(key), listed, oracle, self._turn)

    def structure(self) -> Structure:
        """With the oracles so far."""
        source, model, pieces = self.source, self.model, self.pieces
        chosen = []
        for members in self.groups:
            oracle = self._oracle(members[0])
            # Identical blocks differ once each has linking rows of its own.
            apart = [[one] for one in members] if len(oracle.priced) else [members]
            chosen += [(group, oracle) for group in apart]
        priced = [pieces[members[0]].rows[oracle.priced] for members, oracle in chosen]
        link_rows, link, scale = np.concatenate([self.link_rows, *priced]), None, self.scale
        if len(link_rows) > len(scale):
            link, scale = scaled_links(model, link_rows, self.owner)
        kinds: list[Kind] = []
        for members, oracle in chosen:
            piece, label = pieces[members[0]], block_label(self.partition.keys[members[0]])
            block_link = piece.link if link is None else link[:, piece.variables]
            kinds.append(MatrixKind(piece.model, block_link, oracle, members, label))
        problem = Decomposed(
            kinds,
            lower=model.row_lower[link_rows] / scale,
            upper=model.row_upper[link_rows] / scale,
            tolerance=model.row_tolerance[link_rows] / scale,
            scale=scale,
            whole=Whole(
                model, [piece.variables for piece in pieces], link_rows, self.copied, source.model
            ),
            offset=model.offset,
            objective_step=source.objective_step or objective_step(source.model),
            highs_options=self.options.highs_options,
            slicings=self.slicings,
        )
        return Structure(source, self.partition, problem, self.blocks, problem.kind_of)


def _at_most_one(links: LinearModel) -> Ints:
    """The rows that allow at most one of the binaries that add to them."""
    matrix = links.matrix
    room = links.row_upper + links.widest_tolerance - links.activity_range()[0]
    least = reduce_rows(np.minimum, matrix, np.where(matrix.data > 0, matrix.data, np.inf), np.inf)
    from_zero = reduce_rows(np.minimum, matrix, links.lower[matrix.indices] == 0)
    return np.flatnonzero(from_zero & (room < 2 * least))


def check_oracle_keys(oracles: dict[Hashable, UserOracle], keys: list[Hashable]) -> None:
    known = set(keys)
    for key in oracles:
        if key not in known:
            some = ", ".join(map(repr, keys[:5]))
            raise MarkError(f"set_oracle names the block {key!r}, but the keys begin {some}")


def _with_copies(model: LinearModel, partition: Partition) -> tuple[LinearModel, Ints, Ints, Ints]:
    """Lagrangian decomposition (Guignard and Kim): a block gets a copy of each variable of another
    block that its rows use, tied to the original by a linking row."""
    matrix, owner, row_owner = model.matrix, partition.owner, partition.row_owner
    borrowed, codes = borrowings(model, partition)
    pairs, copy = np.unique(codes, return_inverse=True)
    copied, count = pairs % model.size, len(pairs)
    if not count:
        return model, owner, row_owner, copied
    indices = matrix.indices.copy()
    indices[borrowed] = model.size + copy
    rewired = sparse.csr_array(
        (matrix.data, indices, matrix.indptr), (model.row_count, model.size + count)
    )
    ends = np.column_stack([copied, model.size + np.arange(count)]).ravel()
    ties = sparse.csr_array((np.tile([-1.0, 1.0], count), ends, 2 * np.arange(count + 1)))
    # Sharing the cost lets each block weigh the variable before any multiplier does.
    share = model.cost / (1 + np.bincount(copied, minlength=model.size))
    bounded = np.isfinite(model.lower) & np.isfinite(model.upper)
    cost = np.append(np.where(bounded, share, model.cost), np.where(bounded, share, 0)[copied])
    every = np.append(np.arange(model.size), copied)
    extended = LinearModel(
        cost=cost,
        lower=model.lower[every],
        upper=model.upper[every],
        integer=model.integer[every],
        matrix=sparse.vstack([rewired, ties], format="csr").sorted_indices(),
        row_lower=np.append(model.row_lower, np.zeros(count)),
        row_upper=np.append(model.row_upper, np.zeros(count)),
        offset=model.offset,
    )
    owner = np.append(owner, pairs // model.size)
    return extended, owner, np.append(row_owner, np.full(count, NONE)), copied


def scaled_links(model: LinearModel, rows: Ints, owner: Ints) -> tuple[Any, Floats]:
    link = model.matrix[rows]
    scale = _row_scales(model, link, rows, owner)
    link.data = link.data / scale[entry_rows(link)]
    return link.tocsc(), scale


def _row_scales(model: LinearModel, link: Any, rows: Ints, owner: Ints) -> Floats:
    """About one block's contribution to each row, so that no row's units matter."""
    size, integer = np.abs(link.data), model.integer[link.indices]
    integer_scale = reduce_rows(np.maximum, link, np.where(integer, size, 0))
    if integer.all():
        return np.where(integer_scale > 0, integer_scale, 1.0)
    span = finite_size(model.upper - model.lower)[link.indices]
    ranged = reduce_rows(np.maximum, link, np.where(integer, 0, size * span))
    users = sparse.csr_array((size + 1, (entry_rows(link), owner[link.indices])))
    blocks = np.maximum(np.bincount(entry_rows(users), minlength=len(rows)), 1)
    side = model.row_side[rows]
    has_continuous = reduce_rows(np.maximum, link, ~integer)
    continuous_scale = has_continuous * np.where(side > 0, side / blocks, ranged)
    scale = np.maximum(integer_scale, continuous_scale)
    return np.where(scale > 0, scale, model.row_size[rows])


def _cut(
    model: LinearModel, link: Any, owner: Ints, row_owner: Ints, count: int, budget: Budget
) -> list[Piece]:
    """Sort once, then slice: the time is linear in the model's size, however many blocks."""
    order, row_order = np.argsort(owner, kind="stable"), np.argsort(row_owner, kind="stable")
    first = np.searchsorted(owner[order], np.arange(count + 1))
    first_row = np.searchsorted(row_owner[row_order], np.arange(count + 1))
    local = np.empty(model.size, dtype=np.int32)
    local[order] = np.arange(model.size) - first[owner[order]]
    matrix, link = model.matrix[row_order], link[:, order]
    matrix.indices = local[matrix.indices]

    def sliced(whole: Any, begin: int, end: int, shape: tuple[int, int]) -> Any:
        start = whole.indptr[begin : end + 1]
        entries = slice(start[0], start[-1])
        return type(whole)((whole.data[entries], whole.indices[entries], start - start[0]), shape)

    pieces = []
    for block in range(count):
        budget.check()
        variables = order[first[block] : first[block + 1]]
        rows = row_order[first_row[block] : first_row[block + 1]]
        piece = LinearModel(
            cost=model.cost[variables],
            lower=model.lower[variables],
            upper=model.upper[variables],
            integer=model.integer[variables],
            matrix=sliced(
                matrix, first_row[block], first_row[block + 1], (len(rows), len(variables))
            ),
            row_lower=model.row_lower[rows],
            row_upper=model.row_upper[rows],
            offset=0.0,
            inherited_tolerance=model.row_tolerance[rows],
        )
        columns = sliced(link, first[block], first[block + 1], (link.shape[0], len(variables)))
        pieces.append(Piece(piece, columns, variables, rows))
    return pieces


def objective_step(model: LinearModel) -> float:
    """The greatest number that divides every cost, if only integer variables have costs."""
    costly = model.cost != 0
    if not costly.any() or not model.integer[costly].all():
        return 0.0
    sizes = np.unique(np.abs(model.cost[costly]))
    gaps = np.diff(sizes)
    for unit in (sizes[0], 1.0, 0.1, 0.01, 0.001, gaps.min(initial=sizes[0])):
        multiples = sizes / unit
        whole = np.rint(multiples)
        if multiples[-1] < 1e9 and (np.abs(multiples - whole) <= 1e-12 * multiples).all():
            return float(np.gcd.reduce(whole.astype(np.int64)) * unit)
    return 0.0
