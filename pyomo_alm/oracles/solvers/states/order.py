"""Order columns so that each row's members are close together, which as a rule recovers time.

This is bandwidth reduction, by a shortest-path ordering and the barycentre heuristic.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ....compiling.decorators import Flags, Floats, Ints
from ....model.linear import entry_rows, reduce_rows
from ...reading.allowance import Allowance

_SMOOTHING_ROUNDS = 25  # of the barycentre heuristic, at most
_EARLY_ROUNDS = 5  # in these wide rows keep their weight, to pull in columns from far away
_LONE_COUNT_PENALTY = 1e3  # divides the weight of a count that no other row backs up
_MOST_HUB_ROWS = 300  # short rows; a column in more, such as a switch, says nothing of what is near
_SORT_STEPS = 100  # to sort one item


def spans(incidence: Any, position: Any) -> Floats:
    """How far apart each row's first and last member are."""
    places = position[incidence.indices] * 1.0
    return np.asarray(
        reduce_rows(np.maximum, incidence, places) - reduce_rows(np.minimum, incidence, places)
    )


def positions(incidence: Any, counts: Flags, allowance: Allowance) -> Ints:
    """The place of each column, such that most rows span few places.

    It starts from the order given, and from that of a walk through the rows, and keeps the better.
    `counts` flags the rows that limit a sum, whose members may lie anywhere.
    """
    given, ties = np.arange(incidence.shape[1]), np.flatnonzero(np.diff(incidence.indptr) > 1)
    if not len(ties):
        return given
    codes = incidence @ np.random.default_rng(0).random(len(given))
    ties = ties[np.unique(codes[ties], return_index=True)[1]]
    incidence = incidence[ties]
    trust = _trust(incidence, counts[ties], allowance)
    starts = given, _walked(incidence, trust, allowance)
    found = [*starts, *(_smoothed(incidence, trust, start, allowance) for start in starts)]
    return min(found, key=lambda position: trust @ spans(incidence, position) ** 2)


def _ranks(order: Ints) -> Ints:
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[order] = np.arange(len(order))
    return ranks


def _trust(incidence: Any, counts: Flags, allowance: Allowance) -> Floats:
    """Each row's weight: high if its members are few, and it is not just a count.

    A count is backed up by a short row with which it shares two members.
    """
    length, backed = np.diff(incidence.indptr), ~counts
    if counts.any():
        count_rows = np.flatnonzero(counts)
        short = np.flatnonzero(length <= max(12, np.median(length)))
        by_column = incidence[short].T.tocsr()
        by_column.data *= (np.diff(by_column.indptr) <= _MOST_HUB_ROWS)[entry_rows(by_column)]
        by_column.eliminate_zeros()
        shared = allowance.product(incidence[count_rows], by_column)
        others = (shared.data > 1) & (short[shared.indices] != count_rows[entry_rows(shared)])
        backed[count_rows] = reduce_rows(np.maximum, shared, others)
    return np.asarray(np.where(backed, 1, 1 / _LONE_COUNT_PENALTY) / length**2)


def _walked(incidence: Any, trust: Floats, allowance: Allowance) -> Ints:
    """By distance from one end of each connected part, through trusted rows by preference."""
    (row_count, size), by_column = incidence.shape, incidence.tocsc()
    # The nodes are the columns, and then the rows.
    start = np.append(by_column.indptr, incidence.nnz + incidence.indptr[1:])
    rows = np.append(by_column.indices, entry_rows(incidence))
    heads = np.append(size + by_column.indices, incidence.indices)
    arcs = 1 / trust[rows], heads.astype(np.int32), start.astype(np.int32)
    graph = sparse.csr_array(arcs, (size + row_count, size + row_count))
    part = connected_components(graph, directed=False)[1][:size]
    first = ends = np.unique(part, return_index=True)[1]
    for _ in range(2):
        allowance.spend(_SORT_STEPS * (graph.nnz + size))
        reach = dijkstra(graph, indices=ends, min_only=True)[:size]
        farthest_first = np.lexsort((-reach, part))
        ends = farthest_first[np.unique(part[farthest_first], return_index=True)[1]]
    return _ranks(np.lexsort((reach, first[part])))


def _smoothed(incidence: Any, trust: Floats, position: Ints, allowance: Allowance) -> Ints:
    """Move each column toward the middle of its rows. In the end, wide rows count for little."""
    length, by_column = np.diff(incidence.indptr), incidence.T
    for done in range(_SMOOTHING_ROUNDS):
        allowance.spend(10 * incidence.nnz + _SORT_STEPS * len(position))
        weight = trust if done < _EARLY_ROUNDS else trust / (1 + spans(incidence, position)) ** 2
        pull = by_column @ (weight * (incidence @ position) / length) + 1e-15 * position
        before = position
        position = _ranks(np.argsort(pull / (by_column @ weight + 1e-15), kind="stable"))
        if done >= _EARLY_ROUNDS and np.array_equal(position, before):
            break
    return position
