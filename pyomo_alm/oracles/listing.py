"""List all points of a binary block below a cost, with nothing but its kernel."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats, Floats2D, Int32s, Ints, dot, kernel
from .base import PROOF
from .kernel import FOUND, SPENT, KernelOracle, address_of, call_at, scratch

_MOST_POINTS, _MOST_ENTRIES, _MOST_STEPS = 3000, 2_000_000, 2e7


def list_points(
    oracle: KernelOracle, costs: Floats, lower: Floats, upper: Floats, limit: float
) -> list[Floats] | None:
    """None if there are too many, or the kernel cannot tell."""
    block, own = oracle.block, costs[oracle.block.free]
    state = np.where(lower == upper, lower, -1)[block.free].astype(np.int64)
    points = np.zeros((min(_MOST_POINTS, _MOST_ENTRIES // max(len(own), 1)), len(own)))
    tables = address_of(oracle.kernel), oracle.ints, oracle.reals
    count = _list(
        *tables, own, state, limit - dot(costs, block.fixed), points, *scratch(oracle.room)
    )
    return None if count < 0 else [block.expand(point) for point in points[:count]]


@kernel
def _list(
    address: int,
    ints: Int32s,
    reals: Floats,
    costs: Floats,
    state: Ints,
    limit: float,
    points: Floats2D,
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> int:
    """After Lawler: any other point first differs from the best at some variable, so try each in
    turn, with those before it held. A large cost holds a variable."""
    size, count, depth, notes[SPENT] = len(costs), 0, 0, 0
    push, pushed, x = 2 * np.abs(costs).sum() + 1.0, np.empty(size), np.empty(size)
    # By depth: the point, the variable that is flipped, and the trail's length on arrival.
    stack, trail, held = np.zeros((size + 2, 3), np.int64), np.empty(size, np.int64), 0
    limit = min(limit, push / 2)
    while True:
        added = 0.0
        for variable in range(size):
            pushed[variable] = costs[variable] + push * (
                (state[variable] == 0) - 1.0 * (state[variable] == 1)
            )
            x[variable], added = 0.0, added - push * (state[variable] == 1)
        notes[FOUND], notes[SPENT] = 0, notes[SPENT] + 50 + 4 * size + len(ints)
        cutoff = limit + added + 1e-11 * push * size
        bound = call_at(address, ints, reals, pushed, cutoff, PROOF, x, work, marks, notes)
        if notes[SPENT] > _MOST_STEPS or count == len(points):
            return -1
        if bound < cutoff:
            for variable in range(size):
                if not notes[FOUND] or (state[variable] >= 0 and x[variable] != state[variable]):
                    return -1
                points[count, variable] = x[variable]
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = count, -1, held
            count, depth = count + 1, depth + 1
        while depth:
            point, variable = stack[depth - 1, 0], stack[depth - 1, 1]
            if variable >= 0:
                state[variable] = 1 - state[variable]
            variable += 1
            while variable < size and state[variable] >= 0:
                variable += 1
            if variable < size:
                stack[depth - 1, 1], state[variable] = variable, 1 - int(points[point, variable])
                trail[held], held = variable, held + 1
                break
            depth -= 1
            while held > stack[depth, 2]:
                state[trail[held - 1]], held = -1, held - 1
        if not depth:
            return count
