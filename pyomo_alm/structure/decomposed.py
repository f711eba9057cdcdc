"""The problem as the method sees it: kinds of blocks, and scaled linking rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from ..compiling.decorators import Flags, Floats, Ints
from ..model.linear import LinearModel, entry_rows
from ..model.tolerances import point_tolerance
from ..oracles.base import Speed
from ..oracles.batch import Batch
from ..oracles.kernel import KernelOracle
from ..oracles.kind import ForeignColumn, Kind, MatrixKind
from ..problem import Column
from ..routing.flows.summed import Summed
from .slacks import Slacks

View = TypeVar("View")
_CROWDED_ROWS = 2000
_SMALL_LP = 30_000  # entries
_MINORITY = 0.2  # the share of the blocks that may be slower than the problem's speed


@dataclass(eq=False)
class Whole:
    """The model in one piece, where every block is written out.

    Its last variables are copies of those that blocks share, tied by its last rows.
    """

    model: LinearModel
    variables: list[Ints]  # by block, in the order of its kind
    link_rows: Ints
    copied: Ints  # for each copy, its original


@dataclass(eq=False)
class Decomposed:
    """Safe to share between threads, and shipped to a cluster once."""

    kinds: list[Kind]
    lower: Floats
    upper: Floats
    tolerance: Floats
    scale: Floats  # what each linking row was divided by
    whole: Whole | None = None
    offset: float = 0.0
    objective_step: float = 0.0  # every objective value is the offset plus a multiple of this
    highs_options: Mapping[str, Any] = field(default_factory=dict)
    derived: dict[str, Any] = field(default_factory=dict)  # tables that tasks build on first use
    summed: Summed | None = None  # in place of `whole`, if the blocks are the routes of one flow

    @property
    def row_count(self) -> int:
        return len(self.lower)

    @property
    def model(self) -> LinearModel | None:
        """What solutions are checked on, and HiGHS is given, if everything is written out."""
        written = self.whole or self.summed
        return written.model if written else None

    @cached_property
    def kind_of(self) -> list[int]:
        result = [0] * sum(len(kind.members) for kind in self.kinds)
        for number, kind in enumerate(self.kinds):
            for block in kind.members:
                result[block] = number
        return result

    @cached_property
    def block_of(self) -> Ints:
        """By variable of the whole model."""
        assert self.whole
        result = np.empty(self.whole.model.size, dtype=np.int64)
        for block, variables in enumerate(self.whole.variables):
            result[variables] = block
        return result

    @cached_property
    def matrix_kinds(self) -> list[MatrixKind]:
        """The kinds that are written out: all of them, if there is a whole model."""
        return [kind for kind in self.kinds if isinstance(kind, MatrixKind)]

    @cached_property
    def batch(self) -> Batch | None:
        """The blocks that have kernels, if there are any."""
        members = {
            number: (kind, kind.oracle)
            for number, kind in enumerate(self.kinds)
            if isinstance(kind, MatrixKind) and isinstance(kind.oracle, KernelOracle)
        }
        return Batch(members, self.row_count) if members else None

    @cached_property
    def all_compiled(self) -> bool:
        return all(kind.speed == Speed.KERNEL for kind in self.kinds)

    @cached_property
    def branching(self) -> bool:
        """Whether some kernel may be slow, or else inexact."""
        return any(kind.oracle.branches for kind in self.matrix_kinds)

    @cached_property
    def speed(self) -> Speed:
        """That of the blocks' oracles, a slow minority aside."""
        speeds = sorted(self.kinds[k].speed for k in self.kind_of if k not in self.loose)
        return speeds[-1 - int(_MINORITY * len(speeds))] if speeds else Speed.KERNEL

    @cached_property
    def loose(self) -> dict[int, MatrixKind]:
        """The kinds whose variables have bounds only, by number."""
        kinds = enumerate(self.kinds)
        return {k: own for k, own in kinds if isinstance(own, MatrixKind) and own.oracle.separable}

    @property
    def single(self) -> bool:
        """Whether it has only one block with rows."""
        return len(self.kind_of) - len(self.loose) == 1

    @cached_property
    def slacks(self) -> Slacks:
        return Slacks(self.loose.values(), self.lower, self.upper)

    @cached_property
    def complete(self) -> bool:
        """Whether any point that satisfies the rows is a solution."""
        return all(kind.complete for kind in self.kinds)

    @cached_property
    def user_supplied(self) -> bool:
        """Whether the user's code solves most kinds of block."""
        return 2 * sum(kind.user_supplied for kind in self.kinds) > len(self.kinds)

    @cached_property
    def movable(self) -> Flags:
        """The variables that may be changed behind their oracle's back."""
        assert self.whole
        result = np.ones(self.whole.model.size, dtype=bool)
        for block, number in enumerate(self.kind_of):
            result[self.whole.variables[block]] = self.kinds[number].complete
        return result

    @cached_property
    def linked(self) -> Flags:
        """The variables that appear in a linking row."""
        assert self.whole
        model = self.whole.model
        return np.bincount(model.matrix[self.whole.link_rows].indices, minlength=model.size) > 0

    @cached_property
    def continuous_links(self) -> bool:
        whole = self.whole
        return bool(whole and (self.linked & self.movable & ~whole.model.integer).any())

    @cached_property
    def continuous_blocks(self) -> bool:
        """Whether some of those variables are more than slacks."""
        own = (kind for kind in self.matrix_kinds if not kind.oracle.separable)
        return self.continuous_links and any(
            (np.diff(k.start) > 0)[~k.model.integer].any() for k in own
        )

    @cached_property
    def dispensable(self) -> Flags:
        """The variables that their block's rows never need above their lower bound."""
        assert self.whole
        model = self.whole.model
        own = model.with_rows(np.delete(np.arange(model.row_count), self.whole.link_rows))
        sides = (side[entry_rows(own.matrix)] for side in (own.row_lower, own.row_upper))
        needed = np.isfinite(np.where(own.matrix.data > 0, *sides))
        present, wanted = (np.bincount(own.matrix.indices, w, model.size) for w in (None, needed))
        return np.asarray((present > 0) & (wanted == 0) & np.isfinite(model.lower))

    @cached_property
    def only_packs(self) -> bool:
        """Whether a block can always do with less in the linking rows, at no more cost."""
        if not self.whole:
            return False
        return bool((self.dispensable & (self.whole.model.cost >= 0))[self.linked].all())

    @cached_property
    def only_filled(self) -> Flags:
        """The linking rows that nothing written out takes from."""
        result = np.ones(self.row_count, dtype=bool)
        for kind in self.matrix_kinds:
            below_zero = np.repeat(kind.model.lower < 0, np.diff(kind.start))
            result[kind.row[(kind.weight < 0) | below_zero]] = False
        return result

    @cached_property
    def packing(self) -> bool:
        """Whether the linking rows only ration resources, so that doing less never hurts."""
        rations = np.isinf(self.lower).all() and (self.upper >= 0).all()
        return bool(rations and all((kind.weight >= 0).all() for kind in self.matrix_kinds))

    @property
    def small_lp(self) -> bool:
        """Whether HiGHS solves the whole model's relaxation in a moment."""
        return self.whole is not None and self.whole.model.matrix.nnz <= _SMALL_LP

    @property
    def crowded(self) -> bool:
        """Whether it has so many packing rows that LPs over its columns are of little use."""
        return self.packing and self.row_count > _CROWDED_ROWS

    @property
    def repetitive(self) -> bool:
        """Whether it has many copies of few kinds."""
        return 2 * len(self.kinds) <= len(self.kind_of)

    @cached_property
    def size(self) -> int:
        return self.model.size if self.model else 50 * len(self.kind_of) + self.row_count

    @cached_property
    def ceiling(self) -> float:
        """No point within the variables' bounds costs more."""
        if not self.model:
            return math.inf
        model, costly = self.model, self.model.cost != 0
        ends = np.where(model.cost > 0, model.upper, model.lower)
        return model.offset + float(model.cost[costly] @ ends[costly])

    def view(self, make: Callable[[Decomposed], View]) -> View:
        """What `make` derives from the problem, built once in each process."""
        if make.__name__ not in self.derived:
            self.derived[make.__name__] = make(self)
        return cast(View, self.derived[make.__name__])

    def with_copies(self, values: Floats) -> Floats:
        """From the user's variables to those of `model`."""
        return np.append(values, values[self.whole.copied]) if self.whole else values

    def without_copies(self, values: Any) -> Any:
        return values[: len(values) - len(self.whole.copied)] if self.whole else values

    def join(self, columns: Sequence[Column]) -> Floats:
        if self.summed:
            return self.summed.join(columns)
        assert self.whole
        x = np.zeros(self.whole.model.size)
        for variables, column in zip(self.whole.variables, columns, strict=True):
            x[variables[column.solution[0]]] = column.solution[1]
        return x

    def split(self, x: Floats) -> list[Column]:
        if self.summed:
            return self.summed.split(x)
        assert self.whole
        pairs = zip(self.kind_of, self.whole.variables, strict=True)
        return [self.matrix_kinds[k].column(x[variables], ForeignColumn) for k, variables in pairs]

    def activity(self, columns: Sequence[Column]) -> Floats:
        rows = np.concatenate([np.zeros(0, np.int32), *(column.rows for column in columns)])
        weights = np.concatenate([[], *(column.activity for column in columns)])
        return np.bincount(rows, weights, minlength=self.row_count).astype(float)

    def excesses(self, columns: Sequence[Column]) -> Floats:
        """By linking row: how far it is above its upper side, or negative, below its lower."""
        activity = self.activity(columns)
        excess = activity - np.clip(activity, self.lower, self.upper)
        return np.where(np.abs(excess) > self.tolerance, excess, 0.0)

    def violation(self, columns: Sequence[Column]) -> float:
        return float(np.abs(self.excesses(columns)).sum())

    def admits(self, columns: Sequence[Column]) -> bool:
        """The checker for a problem without a whole model."""
        activity = self.activity(columns)
        excess = np.maximum(self.lower - activity, activity - self.upper)
        terms = self.activity([Column(0, c.rows, np.abs(c.activity)) for c in columns])
        if not (excess <= point_tolerance(self.tolerance, terms)).all():
            return False
        pairs = zip((self.kinds[number] for number in self.kind_of), columns, strict=True)
        return all(k.model.admits(k.point(c)) for k, c in pairs if isinstance(k, MatrixKind))

    def project(self, multipliers: Floats) -> Floats:
        """Positive multipliers price upper sides and negative ones lower sides, each up to what a
        slack would cost."""
        below, above = self.slacks.prices
        least = np.where(np.isfinite(self.lower), -below, 0)
        return np.clip(multipliers, least, np.where(np.isfinite(self.upper), above, 0))

    def lagrangian(self, multipliers: Floats, block_total: float) -> float:
        """The bound from the blocks' least priced costs, less a margin for rounding."""
        sides = np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, 0))
        terms = multipliers * sides
        return self.offset + block_total - float(terms.sum() + 1e-13 * np.abs(terms).sum())


def total_cost(columns: Sequence[Column]) -> float:
    return math.fsum(column.cost for column in columns)
