"""Put things in the order in which rows tie them together, which is as a rule that of time."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ....compiling.decorators import Flags, Floats, Ints
from ....model.linear import entry_rows, reduce_rows
from ...reading.allowance import Allowance

_SMOOTHINGS, _STRAYS = 25, 5  # the first few bring columns from far away to their rows
_DETOUR = 1e3  # the length of a count that no other row backs up, and which may be a short cut
_HUB = 300  # short rows; a column in more, such as a switch, says nothing of what is near
_SORT_STEPS = 100  # for each item


def spans(incidence: Any, position: Any) -> Floats:
    """How far apart each row's first and last member are."""
    own = position[incidence.indices] * 1.0
    return np.asarray(
        reduce_rows(np.maximum, incidence, own) - reduce_rows(np.minimum, incidence, own)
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
    """How surely a row's members are near each other: they are few, and no mere count.

    A count is backed up by a short row with which it shares two members.
    """
    length, backed = np.diff(incidence.indptr), ~counts
    if counts.any():
        own, short = np.flatnonzero(counts), np.flatnonzero(length <= max(12, np.median(length)))
        by_column = incidence[short].T.tocsr()
        by_column.data *= (np.diff(by_column.indptr) <= _HUB)[entry_rows(by_column)]
        by_column.eliminate_zeros()
        shared = allowance.product(incidence[own], by_column)
        others = (shared.data > 1) & (short[shared.indices] != own[entry_rows(shared)])
        backed[own] = reduce_rows(np.maximum, shared, others)
    return np.asarray(np.where(backed, 1, 1 / _DETOUR) / length**2)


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
    for done in range(_SMOOTHINGS):
        allowance.spend(10 * incidence.nnz + _SORT_STEPS * len(position))
        weight = trust if done < _STRAYS else trust / (1 + spans(incidence, position)) ** 2
        pull = by_column @ (weight * (incidence @ position) / length) + 1e-15 * position
        before = position
        position = _ranks(np.argsort(pull / (by_column @ weight + 1e-15), kind="stable"))
        if done >= _STRAYS and np.array_equal(position, before):
            break
    return position
