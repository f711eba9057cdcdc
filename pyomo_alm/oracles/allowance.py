"""The work and memory that a recogniser or detector may use: both linear in what it reads."""

from __future__ import annotations

from ..clock import Budget
from ..model import LinearModel
from .base import Declined

# A step is about what NumPy or a kernel does to one number.
PYTHON_STEP = 200  # one round of a plain loop in Python
NUMPY_CALL = 1000  # the overhead of one call, however short its arrays

_BASE_STEPS = 3e8  # a small block can have a large graph of states
_STEPS_PER_ENTRY = 2e4
_BASE_BYTES = 64e6
_BYTES_PER_ENTRY = 1000


class Allowance(Budget):
    """Whoever does more than one pass over a model asks here first, and declines if refused."""

    def __init__(self, model: LinearModel, parent: Budget) -> None:
        super().__init__(parent=parent)
        entries = model.matrix.nnz + model.size + model.height
        self.most_steps = _BASE_STEPS + _STEPS_PER_ENTRY * entries
        self.most_bytes = _BASE_BYTES + _BYTES_PER_ENTRY * entries
        self.steps = 0.0
        self.largest_bytes = 0.0

    def spend(self, steps: float) -> None:
        """Call before the work. Raises Declined, or OutOfTime once the parent's time is over."""
        if self.steps + steps > self.most_steps:
            raise Declined("it would take too long to read")
        self.steps += steps
        self.check()

    def reserve(self, size: float) -> None:
        """Call before making something of so many bytes. Raises Declined if that is too much."""
        if size > self.most_bytes:
            raise Declined("it would take too much memory to read")
        self.largest_bytes = max(self.largest_bytes, size)
        self.spend(size / 8)
