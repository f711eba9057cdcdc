"""A kernel's answer as a move of the weighted local search: a whole block changes at once, at the
prices that the walk's weights put on the linking rows."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, Floats2D
from ...oracles.base import QUICK, Trait
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from .walk import (
    ACTIVITY,
    COST_UNIT,
    COST_WEIGHT,
    LOWER,
    SCALE,
    TOLERANCE,
    UPPER,
    VIOLATED,
    WEIGHT,
    Walk,
)

_LEAST_VARIABLES = 20  # the walk's own moves do as well on a smaller block
_LEAST_COST_WEIGHT = 0.01  # in the walk's unit, so that ties go to the cheaper answer


def movable_blocks(problem: Decomposed) -> list[int]:
    """Those with a kernel and without copies. For `problem.view`."""
    assert problem.whole
    return [
        block
        for block, variables in enumerate(problem.whole.variables)
        if Trait.COMPILED in problem.kinds[problem.kind_of[block]].traits
        and problem.kind_of[block] not in problem.loose
        and len(variables) >= _LEAST_VARIABLES
        and variables.max() < problem.uncopied.size
    ]


def move_blocks(problem: Decomposed, budget: Budget, walk: Walk, count: int) -> int:
    """Try so many, first those in violated rows. Return how many have moved."""
    blocks, matrix = problem.view(movable_blocks), problem.uncopied.matrix
    if not blocks:
        return 0
    random = np.random.default_rng(walk.random.view(np.uint64))
    rows = random.permutation(walk.violated[: walk.counts[VIOLATED]])[:count]
    entries = random.integers(matrix.indptr[rows], matrix.indptr[rows + 1])
    blamed = np.intersect1d(problem.block_of[matrix.indices[entries]], blocks)
    chosen = np.append(random.permutation(blamed), random.permutation(blocks))[:count]
    return sum(_move(problem, budget, walk, block) for block in chosen if not budget.over())


def _move(problem: Decomposed, budget: Budget, walk: Walk, block: int) -> bool:
    assert problem.whole
    model, kind = problem.uncopied, problem.matrix_kinds[problem.kind_of[block]]
    variables = problem.whole.variables[block]
    columns, now = model.by_column[:, variables], walk.x[variables]
    rows, place = np.unique(columns.indices, return_inverse=True)
    owner, table = np.repeat(np.arange(len(now)), np.diff(columns.indptr)), walk.rows[rows]
    others = table[:, ACTIVITY] - np.bincount(place, columns.data * now[owner])

    # Each entry in a linking row is priced by its secant, as if it were the block's only one.
    step, by_entry = model.typical_step[variables][owner], table[place]
    rise = _penalties(by_entry, others[place] + columns.data * step)
    rise -= _penalties(by_entry, others[place])
    linking = np.isin(rows, problem.whole.link_rows)[place]
    weight = max(walk.reals[COST_WEIGHT], _LEAST_COST_WEIGHT * walk.reals[COST_UNIT])
    costs = weight * model.cost[variables] + np.bincount(owner, linking * rise / step, len(now))
    points = kind.oracle.solve(costs, None, QUICK, budget).points
    if not points:
        return False

    after = others + np.bincount(place, columns.data * points[0][owner])
    gain = (_penalties(table, table[:, ACTIVITY]) - _penalties(table, after)).sum()
    if gain + weight * (model.cost[variables] @ (now - points[0])) <= 1e-9:
        return False
    walk.x[variables], walk.rows[rows, ACTIVITY] = points[0], after
    return True


def _penalties(rows: Floats2D, activity: Floats) -> Floats:
    """The walk's, with their weights."""
    excess = np.maximum(rows[:, LOWER] - activity, activity - rows[:, UPPER])
    return np.asarray(
        rows[:, WEIGHT] * (excess > rows[:, TOLERANCE]) * (1 + excess * rows[:, SCALE])
    )
