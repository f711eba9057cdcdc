"""Oracles whose whole solve is one compiled call, so that a sweep can be compiled too.

A kernel is `solve(ints, reals, costs, cutoff, effort, x, work, marks, notes) -> bound`. The
tables `ints` and `reals` describe the block; `work` and `marks` are scratch. `x` holds the
present point, or zeros. If the kernel finds a point below the cutoff, it writes it to x and sets
`notes[FOUND]`. The bound is inf if there is no point, and need not exceed the cutoff. It adds
its steps to `notes[SPENT]`, and gives up exactness rather than take much over `MOST_STEPS`.

It is a `block_kernel`, which may not allocate, or else an `allocating_block_kernel`. The scratch
arrays arrive dirty.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..compiling.decorators import Floats, Ints, dot
from ..model.tolerances import BOUND_NOISE
from ..system.clock import Budget
from .base import PROOF, QUICK, Reply, Trait
from .reading.block import Block, Recognised

FOUND, SPENT = range(2)
MOST_STEPS = 5e7  # in one call, which cannot be interrupted; a step takes 1 to 2 ns
_EXACT_GAP = 1e-6  # a relative gap this small is due to the rows' tolerances, and counts as none
Memory = tuple[Floats, Ints, Floats]

_INTS, _REALS = types.int32[::1], types.float64[::1]
_ARGUMENTS = _INTS, _REALS, _REALS, types.float64, types.int64, _REALS, _REALS, _INTS, _REALS
_scratch = threading.local()


@cache
def address_of(solve: Any) -> int:
    """Where a kernel is in this process. Sweeps call it there, and so need not know it."""
    solve.compile(_ARGUMENTS)
    return int(types.CompileResultWAP(solve.overloads[_ARGUMENTS]).address)


def _call_at(  # type: ignore[no-untyped-def]
    typing, address, ints, reals, costs, cutoff, effort, x, work, marks, notes
):
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(ir.DoubleType(), [value.type for value in values[1:]])
        return builder.call(builder.inttoptr(values[0], shape.as_pointer()), values[1:])

    return types.float64(types.int64, *_ARGUMENTS), generate


call_at: Callable[..., float] = intrinsic(_call_at)


def scratch(room: int) -> Memory:
    """This thread's `work`, `marks` and `notes`, the first two with at least so many entries."""
    if getattr(_scratch, "room", -1) < room:
        _scratch.arrays = np.empty(room), np.empty(room, dtype=np.int32), np.zeros(2)
        _scratch.room = room
    return _scratch.arrays


class KernelOracle(Recognised):
    traits = Trait.QUICK_POINTS | Trait.COMPILED
    kernel: ClassVar[Any]  # as a staticmethod

    def __init__(self, block: Block, ints: Any, reals: Any, room: int) -> None:
        super().__init__(block)
        self.ints, self.reals = np.asarray(ints, dtype=np.int32), np.asarray(reals, dtype=float)
        self.room = room

    def kernels(self) -> list[Any]:
        return [self.kernel]

    def _reply(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        free = self.block.free
        free_costs = costs[free]
        x, bound = self.run(free_costs, effort, None if current is None else current[free])
        if bound == np.inf:
            return Reply(bound=bound)
        points = [] if x is None else [self.block.expand(x)]
        reply = Reply(points, bound + dot(costs, self.block.fixed))
        has_gap = x is None or dot(free_costs, x) - bound > _EXACT_GAP * dot(
            np.abs(free_costs), np.abs(x) + 1e-2
        )
        unbounded = bound == -np.inf and not self.separable
        if unbounded or (has_gap and self._wants_highs(effort)) or (x is None and current is None):
            exact = self.fallback.solve(costs, points[0] if points else current, effort, budget)
            if len(self.priced):
                # HiGHS keeps the rows that the kernel leaves out, so their answers do not mix.
                return exact if exact.points or exact.bound == np.inf else reply
            points = sorted(exact.points + points, key=lambda point: dot(costs, point))
            return Reply(points, max(exact.bound, reply.bound))
        return reply

    def _wants_highs(self, effort: int) -> bool:
        """Whether to let HiGHS close a gap that the kernel has left."""
        return effort >= PROOF

    def run(
        self, costs: Floats, effort: int, start: Floats | None = None, cutoff: float = np.inf
    ) -> tuple[Floats | None, float]:
        """The kernel's own point and bound, in the variables of the simplified block."""
        x = np.zeros(len(costs)) if start is None else start.copy()
        work, marks, notes = scratch(self.room)
        notes[:] = 0
        bound = self.kernel(self.ints, self.reals, costs, cutoff, effort, x, work, marks, notes)
        return (x if notes[FOUND] else None), bound

    def _overlooks(self, point: Floats, costs: Floats) -> bool:
        # The costs `toward` make this point optimal, so a kernel that misses it overstates its
        # bound there.
        model = self.block.model
        toward = (1.0 * (point == model.lower) - (point == model.upper)) * model.integer
        for probe in (toward, costs):
            value, size = dot(probe, point), dot(np.abs(probe), np.abs(point) + ~model.integer)
            # A kernel may start from the other bounds, and so add up terms that are zero here.
            margin = BOUND_NOISE * size + 1e-12 * (1 + np.abs(probe).sum())
            if self.run(probe, QUICK, point, value + 2 * margin)[1] > value + margin:
                return True
        return False

    def _forced(self, bounds: Floats, costs: Floats) -> Floats:
        """Forced bounds for the block's own variables, from those for the simplified block's."""
        block, result = self.block, np.full(len(costs), -np.inf)
        result[block.free] = np.where(block.raised, -np.inf, bounds + dot(costs, block.fixed))
        return result
