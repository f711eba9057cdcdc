"""The chain block: a job's operations with time-indexed starts, solved as a shortest path.

However the precedence rows are written, each start of an operation rules out the earliest starts
of the next. So an arc either waits, or starts the operation and leads to the next one's first
possible start. Where the rows say more, such as a maximum time lag, each pair of starts that they
allow is an arc.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...compiling.decorators import Flags, Flags2D, Floats, Floats2D, Ints, kernel
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ...model.tolerances import EPSILON
from ...system.clock import STEPS_AT_ONCE
from ..base import Declined
from ..reading.allowance import NUMPY_CALL, PYTHON_STEP, Allowance
from ..reading.block import Block
from ..reading.cliques import at_most_one
from ..reading.network import Network
from .path import PathOracle, path_table

_TESTS_PER_STEP = 4  # of a pair of starts against a row; the compiler vectorises them
_PAIR_BYTES = 4  # for each pair of starts, in the table of allowed pairs and its copies
_CALLS_PER_OPERATION = 60  # NumPy calls to build one operation's arcs
_MOST_FOLLOWERS = 30  # mean successors of a start, where each pair needs its own arc


class ChainOracle(PathOracle):
    name, shape, reason = "chain", "a chain", "operations that each start once, in a fixed order"

    @classmethod
    def recognise(cls, block: Block) -> ChainOracle:
        model = block.model
        if not model.binary.all():
            raise Declined("is not a start", variable=int(model.binary.argmin()))
        operation, precedences = _operations(model)
        network = _network(
            model, operation, _neighbours(precedences, operation), precedences, block.budget
        )
        ints = path_table(model, network, block.budget)
        return cls(block, ints, [], network.nodes + len(network.tail))


def _operations(model: LinearModel) -> tuple[Ints, LinearModel]:
    """Each variable's operation, and the other rows."""
    equal_weights = model.row_least == model.row_size
    once = at_most_one(model) & equal_weights & (model.row_lower == model.row_upper)
    once &= np.abs(model.row_upper - model.row_size) <= model.row_tolerance / 2
    starts = model.matrix.indices[once[entry_rows(model.matrix)]]
    unassigned = np.bincount(starts, minlength=model.size) != 1
    if unassigned.any():
        raise Declined("is not a start of one operation", variable=int(unassigned.argmax()))
    inexact = EPSILON * (model.row_side + 2 * model.row_size) > model.row_tolerance / 2
    if inexact.any():
        raise Declined("has terms too large to add up exactly", row=int(inexact.argmax()))
    part = model.matrix[np.flatnonzero(once)]
    operation = np.empty(model.size, dtype=np.int64)
    operation[part.indices] = entry_rows(part)
    return operation, model.with_rows(np.flatnonzero(~once))


def _neighbours(precedences: LinearModel, operation: Ints) -> tuple[Ints, Ints]:
    """The two operations of each row."""
    matrix, owner = precedences.matrix, operation[precedences.matrix.indices]
    first, second = reduce_rows(np.minimum, matrix, owner), reduce_rows(np.maximum, matrix, owner)
    third = (owner != first[entry_rows(matrix)]) & (owner != second[entry_rows(matrix)])
    if third.any() or (first == second).any():
        raise Declined("some rows are not about two operations")
    return first, second


def _in_order(first: Ints, second: Ints, count: int, allowance: Allowance) -> list[int]:
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
    graph = (graph + graph.T).sign()
    degree, parts = np.diff(graph.indptr), connected_components(graph, directed=False)[0]
    if degree.max() > 2 or graph.nnz != 2 * (count - parts):
        raise Declined("its operations do not form a chain")
    order: list[int] = []
    start, neighbours, placed = graph.indptr.tolist(), graph.indices.tolist(), [False] * count
    allowance.spend(5 * PYTHON_STEP * count)
    for end in np.flatnonzero(degree < 2).tolist():
        waiting = [end]
        while waiting := [operation for operation in waiting if not placed[operation]]:
            operation = waiting[0]
            order.append(operation)
            placed[operation] = True
            waiting = neighbours[start[operation] : start[operation + 1]]
    return order


def _grouped(group: Ints, count: int) -> list[Ints]:
    """The members of each group, in rising order."""
    ends = np.cumsum(np.bincount(group, minlength=count))
    return np.split(np.argsort(group, kind="stable"), ends[:-1])


def _network(
    model: LinearModel,
    operation: Ints,
    pairs: tuple[Ints, Ints],
    precedences: LinearModel,
    allowance: Allowance,
) -> Network:
    """A node for each start. Its arcs either choose that start or wait for the next one."""
    count = int(operation.max()) + 1
    allowance.spend(_CALLS_PER_OPERATION * NUMPY_CALL * count)
    place = np.argsort(_in_order(*pairs, count, allowance))
    starts = _grouped(place[operation], count)
    between = _grouped(np.minimum(place[pairs[0]], place[pairs[1]]), count)
    dead_end, source, sink = range(model.size, model.size + 3)
    takes, waits = [], [(source, starts[0][0]), *pairwise(starts[0])]
    column = np.full(model.size, -1)
    for at in range(count - 1):
        allowed = _compatible(
            precedences, between[at], starts[at], starts[at + 1], column, allowance
        )
        rank = np.argsort(allowed.sum(axis=0), kind="stable")
        allowed, starts[at + 1] = allowed[:, rank], starts[at + 1][rank]
        if not (allowed[:, :-1] & ~allowed[:, 1:]).any():
            waits += pairwise(starts[at + 1])
            allowed[:, 1:] &= ~allowed[:, :-1]  # waiting reaches all but the first
        elif allowed.sum() > _MOST_FOLLOWERS * len(allowed):
            raise Declined("its rows do more than put operations in order")
        earlier, later = np.nonzero(allowed)
        takes.append((starts[at][earlier], starts[at + 1][later]))
        stuck = starts[at][~allowed.any(axis=1)]
        takes.append((stuck, np.full(len(stuck), dead_end)))
    takes.append((starts[-1], np.full(len(starts[-1]), sink)))
    taken = np.hstack(takes)
    taken = taken[:, np.argsort(taken[0], kind="stable")]
    tail, head = np.hstack([taken, np.array(waits).T])
    arcs = np.arange(taken.shape[1])
    spread = sparse.csr_array((np.ones(len(arcs)), (taken[0], arcs)), (model.size, len(tail)))
    return Network(
        nodes=model.size + 3, tail=tail, head=head, spread=spread, unread=np.zeros(0, dtype=int)
    )


def _compatible(
    precedences: LinearModel,
    rows: Ints,
    earlier: Ints,
    later: Ints,
    column: Ints,
    allowance: Allowance,
) -> Flags:
    """Which pairs of starts these rows allow. `column` is scratch, by variable."""
    matrix, pairs, width = precedences.matrix, len(earlier) * len(later), len(earlier) + len(later)
    allowance.reserve(_PAIR_BYTES * pairs)
    row_steps = pairs / _TESTS_PER_STEP + 8 * width
    allowance.spend(len(rows) * row_steps + 4 * pairs)
    column[np.append(earlier, later)] = np.arange(width)
    allowed = np.ones((len(earlier), len(later)), dtype=bool)
    stride = 1 + int(STEPS_AT_ONCE / row_steps)
    for first in range(0, len(rows), stride):
        allowance.check()
        some = rows[first : first + stride]
        length = matrix.indptr[some + 1] - matrix.indptr[some]
        entries = np.repeat(matrix.indptr[some + 1] - np.cumsum(length), length)
        entries += np.arange(len(entries))
        dense = np.zeros((len(some), width))
        line = np.repeat(np.arange(len(some)), length)
        dense[line, column[matrix.indices[entries]]] = matrix.data[entries]
        one, other = dense[:, : len(earlier)].copy(), dense[:, len(earlier) :].copy()
        margin = precedences.row_tolerance[some]
        lower, upper = precedences.row_lower[some] - margin, precedences.row_upper[some] + margin
        _rule_out(one, other, lower, upper, allowed)
    return allowed


@kernel
def _rule_out(
    one: Floats2D, other: Floats2D, lower: Floats, upper: Floats, allowed: Flags2D
) -> None:
    for row in range(len(lower)):
        for earlier in range(one.shape[1]):
            least, most = lower[row] - one[row, earlier], upper[row] - one[row, earlier]
            for later in range(other.shape[1]):
                allowed[earlier, later] &= (least <= other[row, later]) & (
                    other[row, later] <= most
                )
