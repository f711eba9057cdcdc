"""The work and memory that a recogniser or detector may use: both linear in what it reads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ...model.linear import LinearModel, reduce_rows
from ...system.clock import Budget
from ..base import Declined

Item = TypeVar("Item")

# A step is about what NumPy or a kernel does to one number.
PYTHON_STEP = 200  # one round of a plain loop in Python
NUMPY_CALL = 1000  # the overhead of one call, however short its arrays
ENTRY_BYTES = 48  # of a sparse matrix, with the arrays by entry that its reader will make

_BASE_STEPS = 3e8  # for a block of any size: a small one can have a large graph of states
_LEAST_BASE_STEPS = 5e6  # in their place, once a recogniser has wasted _MOST_WASTED
_MOST_WASTED = 10 * _BASE_STEPS  # by one recogniser on one model, beyond its steps for the entries
_STEPS_PER_ENTRY = 2e4  # further steps for each nonzero, variable and row
_BASE_BYTES = 64e6  # for a block of any size
_BYTES_PER_ENTRY = 1000  # further bytes for each nonzero, variable and row
_STEPS_BETWEEN_CHECKS = 2e6  # a look at the clock costs as much as a thousandth of these


class Allowance(Budget):
    """Whoever does more than one pass over a model asks here first, and declines if refused."""

    def __init__(self, model: LinearModel, parent: Budget, wasted: float = 0.0) -> None:
        """`wasted` is the sum of `excess` over the blocks that the same reader has declined."""
        super().__init__(parent=parent)
        entries = model.matrix.nnz + model.size + model.row_count
        self._earned = _STEPS_PER_ENTRY * entries
        base = _BASE_STEPS if wasted < _MOST_WASTED else _LEAST_BASE_STEPS
        self.most_steps = base + self._earned
        self.most_bytes = _BASE_BYTES + _BYTES_PER_ENTRY * entries
        self.steps = 0.0
        self.largest_bytes = 0.0

    @property
    def excess(self) -> float:
        """The steps taken beyond those that the entries pay for."""
        return max(self.steps - self._earned, 0.0)

    def spend(self, steps: float) -> None:
        """Call before the work. Raises Declined, or OutOfTime once the parent's time is over."""
        if self.steps + steps > self.most_steps:
            raise Declined("it would take too long to read")
        self.steps += steps
        self.check()

    def reserve(self, size: float) -> None:
        """Call before making something of so many bytes. Raises Declined if that is too much."""
        self.keep(size)
        self.spend(size / 8)

    def keep(self, size: float) -> None:
        """The same for something that grows, and whose steps are paid for as it does."""
        if size > self.most_bytes:
            raise Declined("it would take too much memory to read")
        self.largest_bytes = max(self.largest_bytes, size)

    def each(self, items: Sequence[Item], steps: float) -> Iterator[Item]:
        """For a loop that takes so many steps for an item: pay for all, and watch the clock."""
        self.spend(steps * len(items))
        stride = max(1, int(_STEPS_BETWEEN_CHECKS / max(steps, 1)))
        for first in range(0, len(items), stride):
            self.check()
            yield from items[first : first + stride]

    def product(self, left: Any, right: Any) -> Any:
        """`left @ right` as CSR, once the terms that it would add up are counted and reserved."""
        left, right = left.tocsr(), right.tocsr()
        terms = reduce_rows(np.add, left, np.diff(right.indptr).astype(np.int64)[left.indices])
        self.reserve(ENTRY_BYTES * float(terms.clip(max=right.shape[1]).sum()))
        self.spend(2 * float(terms.sum()))
        return sparse.csr_array(left @ right)
