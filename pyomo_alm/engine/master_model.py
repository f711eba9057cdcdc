"""The Dantzig-Wolfe master over some columns: one for each block, under the linking rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, Ints
from ..model.linear import LinearModel
from ..oracles.kind import MatrixKind
from ..problem import Column
from ..structure.decomposed import Decomposed
from .pool import Candidates


def loose_model(problem: Decomposed) -> LinearModel:
    """The loose variables, each summed over its kind's blocks, under the linking rows."""
    parts = [(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool))]
    links = [sparse.csc_array((problem.row_count, 0))]
    for kind in problem.loose.values():
        (lower, upper), copies = kind.tight_bounds(), len(kind.members)
        parts.append((kind.model.cost, copies * lower, copies * upper, kind.model.integer))
        links.append(kind.link(problem.row_count))
    cost, lower, upper, integer = map(np.concatenate, zip(*parts, strict=True))
    matrix = sparse.hstack(links, format="csr")
    return LinearModel(cost, lower, upper, integer, matrix, problem.lower, problem.upper)


def block_counts(problem: Decomposed) -> Ints:
    """By kind: how many of its blocks take a column."""
    kinds = enumerate(problem.kinds)
    return np.array([len(kind.members) * (k not in problem.loose) for k, kind in kinds])


def with_columns(
    frame: LinearModel, counts: Ints, costs: Floats, groups: Ints, entries: Any
) -> LinearModel:
    """The frame's variables, then how many blocks take each column. Below the frame's rows, a
    convexity row for each group has its columns add up to its count."""
    size = len(costs)
    choice = sparse.csc_array((np.ones(size), groups, range(size + 1)), (len(counts), size))
    matrix = sparse.block_array([[frame.matrix, entries], [None, choice]], format="csr")
    matrix.eliminate_zeros()  # a column's terms in a row may cancel
    return LinearModel(
        cost=np.append(frame.cost, costs),
        lower=np.append(frame.lower, np.zeros(size)),
        upper=np.append(frame.upper, counts[groups]),
        integer=np.append(frame.integer, np.ones(size, dtype=bool)),
        matrix=matrix,
        row_lower=np.append(frame.row_lower, counts),
        row_upper=np.append(frame.row_upper, counts),
    )


def master_model(problem: Decomposed, candidates: Candidates) -> LinearModel:
    frame, counts = problem.view(loose_model), block_counts(problem)
    return with_columns(frame, counts, candidates.costs, candidates.kinds, candidates.matrix)


def master_solution(problem: Decomposed, candidates: Candidates, x: Floats) -> list[Column] | None:
    """Each block's column in the master's solution x. Identical blocks take theirs in any order."""
    by_kind: list[list[Column]] = [[] for _ in problem.kinds]
    first = 0
    for number, kind in problem.loose.items():
        by_kind[number] = equal_shares(kind, x[first : first + kind.model.size])
        first += kind.model.size
    counts = np.rint(x[first:]).astype(int)
    for at in np.flatnonzero(counts):
        by_kind[candidates.kinds[at]] += [candidates.columns[at]] * counts[at]
    return by_block(problem, by_kind)


def equal_shares(kind: MatrixKind, total: Floats) -> list[Column]:
    """A column for each block of a loose kind, from the sum of their variables."""
    shares = []
    for sharers in range(len(kind.members), 0, -1):
        share = kind.model.snap(total / sharers)
        shares.append(kind.column(share))
        total = total - share
    return shares


def by_block(problem: Decomposed, by_kind: list[list[Column]]) -> list[Column] | None:
    """Move each kind's columns to its blocks. None unless there is just one for each block."""
    if [len(of_kind) for of_kind in by_kind] != [len(kind.members) for kind in problem.kinds]:
        return None
    return [by_kind[kind].pop() for kind in problem.kind_of]
