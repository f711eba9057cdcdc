"""The problem as the method sees it: kinds of blocks, and scaled linking rows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from ..compiling.decorators import Flags, Floats, Ints
from ..model.linear import LinearModel
from ..model.tolerances import point_tolerance
from ..oracles.base import Trait
from ..oracles.batch import Batch
from ..oracles.kernel import KernelOracle
from ..oracles.kind import ForeignColumn, Kind, MatrixKind
from ..problem import Column
from ..routing.flows.summed import Summed
from .slacks import Slacks
from .slices import Slicings

View = TypeVar("View")
_SMALL_LP = 30_000  # nonzeros up to which HiGHS solves the LP relaxation in a moment
_MINORITY = 0.2  # the share of the blocks whose oracles do not count in the choice of stages


@dataclass(eq=False)
class Whole:
    """The model in one piece, where every block is written out.

    Its last variables are copies of those that blocks share, tied by its last rows.
    """

    model: LinearModel
    variables: list[Ints]  # by block, in the order of its kind
    link_rows: Ints
    copied: Ints  # for each copy, its original
    uncopied: LinearModel  # the model without them

    @property
    def small_lp(self) -> bool:
        """Whether HiGHS solves its relaxation in a moment."""
        return bool(self.model.matrix.nnz <= _SMALL_LP)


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
    slicings: Slicings = field(default_factory=Slicings)

    @property
    def row_count(self) -> int:
        return len(self.lower)

    @property
    def model(self) -> LinearModel | None:
        """What solutions are checked on, and HiGHS is given, if everything is written out."""
        written = self.whole or self.summed
        return written.model if written else None

    @property
    def uncopied(self) -> LinearModel:
        assert self.whole
        return self.whole.uncopied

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
        return all(Trait.COMPILED in kind.traits for kind in self.kinds)

    def mostly(self, trait: Trait) -> bool:
        """Whether the blocks' oracles have the trait, a small minority aside."""
        lacking = sum(count for traits, count in self._blocks.items() if trait not in traits)
        return lacking <= _MINORITY * self._blocks.total()

    def often(self, trait: Trait) -> bool:
        """Whether more than a small minority has it."""
        having = sum(count for traits, count in self._blocks.items() if trait in traits)
        return having > _MINORITY * self._blocks.total()

    @cached_property
    def _blocks(self) -> Counter[Trait]:
        """How many blocks with rows have each set of traits."""
        return Counter(self.kinds[k].traits for k in self.kind_of if k not in self.loose)

    @cached_property
    def loose(self) -> dict[int, MatrixKind]:
        """The kinds whose variables have bounds only, by number."""
        kinds = enumerate(self.kinds)
        return {
            k: kind for k, kind in kinds if isinstance(kind, MatrixKind) and kind.oracle.separable
        }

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
    def movable(self) -> Flags:
        """The variables that may be changed without their oracle, as their rows say everything."""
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

    def with_copies(self, values: Any) -> Any:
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
