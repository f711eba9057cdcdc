"""What a node of the tree knows. It is all that a worker needs to take the node up."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...engine.target import Target
from ...problem import Column


@dataclass(eq=False)
class Group:
    """`count` identical blocks of one kind that share these bounds."""

    kind: int
    count: int
    lower: Floats
    upper: Floats


@dataclass(eq=False)
class Columns:
    """Points of blocks, or of their relaxations, over the variables of all kinds."""

    kind: Ints
    cost: Floats
    points: Any  # CSR
    paths: Ints  # for routes: their arcs, padded with -1

    @classmethod
    def none(cls, size: int) -> Columns:
        points, paths = sparse.csr_array((0, size)), np.zeros((0, 0), np.int32)
        return cls(np.zeros(0, dtype=int), np.zeros(0), points, paths)

    @classmethod
    def joined(cls, parts: list[Columns]) -> Columns:
        if len(parts) == 1:
            return parts[0]
        paths = np.full((sum(map(len, parts)), max(p.paths.shape[1] for p in parts)), -1, np.int32)
        first = 0
        for part in parts:
            paths[first : first + len(part), : part.paths.shape[1]] = part.paths
            first += len(part)
        kind = np.concatenate([part.kind for part in parts])
        cost = np.concatenate([part.cost for part in parts])
        return cls(kind, cost, sparse.vstack([part.points for part in parts], format="csr"), paths)

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, chosen: Ints) -> Columns:
        return Columns(
            self.kind[chosen], self.cost[chosen], self.points[chosen], self.paths[chosen]
        )

    @property
    def nbytes(self) -> int:
        return int(16 * (len(self) + self.points.nnz) + self.paths.nbytes)


@dataclass(eq=False)
class Rows:
    """The linking rows, then branches and cuts over the sums of the blocks' variables."""

    matrix: Any  # CSR
    lower: Floats
    upper: Floats
    prices: Floats
    is_cut: Flags  # whether it holds for every solution, and so may be dropped
    tight: Flags  # in the basis that the node keeps

    def __getitem__(self, chosen: Ints) -> Rows:
        return Rows(*(part[chosen] for part in vars(self).values()))

    def extended(self, matrix: Any, lower: Any, upper: Any, is_cut: bool) -> Rows:
        count = matrix.shape[0]
        return Rows(
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            lower=np.append(self.lower, np.broadcast_to(lower, count)),
            upper=np.append(self.upper, np.broadcast_to(upper, count)),
            prices=np.append(self.prices, np.zeros(count)),
            is_cut=np.append(self.is_cut, np.broadcast_to(is_cut, count)),
            tight=np.append(self.tight, np.zeros(count, dtype=bool)),
        )


@dataclass(eq=False)
class Subsets:
    """Subset-row cuts with limited memory, as flags by cut and stop.

    At most one route visits two of a cut's three members. A pair of visits does not count if the
    route passes a stop outside the cut's memory between them.
    """

    members: Flags
    memory: Flags
    prices: Floats

    def __getitem__(self, chosen: Ints) -> Subsets:
        return Subsets(self.members[chosen], self.memory[chosen], self.prices[chosen])

    def extended(self, members: Flags, memory: Flags) -> Subsets:
        prices = np.append(self.prices, np.zeros(len(members)))
        return Subsets(np.vstack([self.members, members]), np.vstack([self.memory, memory]), prices)


@dataclass(eq=False)
class Node:
    bound: float
    groups: list[Group]
    rows: Rows
    subsets: Subsets
    columns: Columns
    # Its basis, with `rows.tight`: the codes of the columns in it, and which loose variables are.
    basic: tuple[Floats, Ints] | None = None
    listed: Columns | None = None  # once enumerated: all columns that a better solution can use
    memories: dict[int, Flags] = field(default_factory=dict)  # grown ng-neighbourhoods, by kind
    all_resources: bool = False  # whether labelling enforces more than the first
    middle: float = 0.5  # where bidirectional labelling meets, as a share of the resource's range
    depth: int = 0
    values: tuple[float, ...] = ()  # of its LP, before each round of cuts
    fixed_at: float = math.inf  # the gap at the last reduced-cost fixing
    listed_at: float = math.inf  # the gap at the last attempt to enumerate columns
    solved_at: float = math.inf  # the number of listed columns for which a MIP was too slow
    labelling_is_slow: bool = False  # then no more subset-row cuts or larger ng-neighbourhoods
    takes_cuts: bool = True  # on the blocks' variables, until they have shown that they do not pay
    overruns: int = 0  # how many of its turns in a row had to be cut short
    hand_over: bool = False  # to the compiled search, once the blocks in use have been branched on

    def drop_slack_cuts(self) -> None:
        self.rows = self.rows[np.flatnonzero(~self.rows.is_cut | (self.rows.prices != 0))]
        self.subsets = self.subsets[np.flatnonzero(self.subsets.prices)]

    def child(self, **changes: Any) -> Node:
        return replace(self, depth=self.depth + 1, values=(), **changes)

    @property
    def nbytes(self) -> int:
        """Some of it is shared with other nodes."""
        bounds = sum(2 * group.lower.nbytes for group in self.groups)
        lp = self.columns.nbytes + 16 * self.rows.matrix.nnz + 2 * self.subsets.memory.size
        return int(bounds + lp + (self.listed.nbytes if self.listed else 0))


@dataclass(eq=False)
class Findings:
    """The result of one turn in the tree. Every solution below the node that it started from is in
    one of the `open` nodes, or costs at least `floor`."""

    target: Target
    objective: float
    open: list[Any] = field(default_factory=list)
    floor: float = math.inf
    closed: int = 0  # nodes, those that were branched on included
    solution: list[Column] | None = None

    @property
    def cutoff(self) -> float:
        return self.target.enough(self.objective)

    def set_aside(self, bound: float) -> None:
        self.floor = min(self.floor, bound)
