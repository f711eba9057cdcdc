"""Enumerate the points of a binary block below a cost, by Lawler's partitioning for the k best
solutions. It needs nothing but the block's kernel."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats, Floats2D, Int32s, Ints, dot, kernel
from .base import PROOF
from .kernel import FOUND, SPENT, KernelOracle, address_of, call_at, scratch

# The enumeration gives up at any of these.
_MOST_POINTS = 3000
_MOST_ENTRIES = 2_000_000  # points times variables
_MOST_STEPS = 2e7  # as the kernel counts them


def list_points(
    oracle: KernelOracle, costs: Floats, lower: Floats, upper: Floats, limit: float
) -> list[Floats] | None:
    """None if there are too many, or the kernel cannot tell."""
    block, free_costs = oracle.block, costs[oracle.block.free]
    state = np.where(lower == upper, lower, -1)[block.free].astype(np.int64)
    points = np.zeros(
        (min(_MOST_POINTS, _MOST_ENTRIES // max(len(free_costs), 1)), len(free_costs))
    )
    address = address_of(oracle.kernel)
    free_limit = limit - dot(costs, block.fixed)
    work, marks, notes = scratch(oracle.room)
    count = _list(
        address,
        oracle.ints,
        oracle.reals,
        free_costs,
        state,
        free_limit,
        points,
        work,
        marks,
        notes,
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
    """Any other point first differs from the best at some variable, so flip each in turn, with
    those before it fixed. A large cost fixes a variable; `state` is its value, or -1 if free."""
    size = len(costs)
    count, depth = 0, 0
    notes[SPENT] = 0
    penalty, penalised, x = 2 * np.abs(costs).sum() + 1.0, np.empty(size), np.empty(size)
    # By depth: the point, the variable that is flipped, and the trail's length on arrival.
    stack, trail, held = np.zeros((size + 2, 3), np.int64), np.empty(size, np.int64), 0
    limit = min(limit, penalty / 2)
    while True:
        added = 0.0
        for variable in range(size):
            penalised[variable] = costs[variable] + penalty * (
                (state[variable] == 0) - 1.0 * (state[variable] == 1)
            )
            x[variable], added = 0.0, added - penalty * (state[variable] == 1)
        notes[FOUND], notes[SPENT] = 0, notes[SPENT] + 50 + 4 * size + len(ints)
        cutoff = limit + added + 1e-11 * penalty * size
        bound = call_at(address, ints, reals, penalised, cutoff, PROOF, x, work, marks, notes)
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
