"""The Dantzig-Wolfe master over some columns: one for each block, under the linking rows."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats
from ..model.linear import LinearModel
from ..oracles.kind import MatrixKind
from ..problem import Column
from ..structure.decomposed import Decomposed
from .pool import Candidates


def master_model(problem: Decomposed, candidates: Candidates) -> LinearModel:
    """The loose variables as they are, then how many blocks take each column.

    The rows are the linking rows, then a convexity row for each kind.
    """
    count, kinds = len(candidates.columns), len(problem.kinds)
    copies = np.array([len(kind.members) for kind in problem.kinds], dtype=float)
    parts, links = [], []
    for number, kind in problem.loose.items():
        lower, upper = kind.tight_bounds()
        parts.append(
            (kind.model.cost, copies[number] * lower, copies[number] * upper, kind.model.integer)
        )
        links.append(kind.link(problem.row_count + kinds))
    parts.append(
        (candidates.costs, np.zeros(count), copies[candidates.kinds], np.ones(count, bool))
    )
    choice = sparse.csc_array((np.ones(count), candidates.kinds, range(count + 1)), (kinds, count))
    links.append(sparse.vstack([candidates.matrix, choice]))
    copies[list(problem.loose)] = 0
    cost, lower, upper, integer = map(np.concatenate, zip(*parts, strict=True))
    row_lower, row_upper = np.append(problem.lower, copies), np.append(problem.upper, copies)
    matrix = sparse.hstack(links, format="csr")
    matrix.eliminate_zeros()  # a column's terms in a row may cancel
    return LinearModel(cost, lower, upper, integer, matrix, row_lower, row_upper)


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
