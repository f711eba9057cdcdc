"""Clique cuts (Padberg), from the rows that allow only one of some binaries."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags, Floats, Ints
from ..model.linear import LinearModel, entry_rows, reduce_rows
from .inequality import Inequality

_MOST_FRACTIONAL = 600  # variables among which cliques are sought, the largest first
_MOST_CLIQUES = 40  # in one round
_MOST_LIFTED = 400  # other variables that are tried for one clique
_LEAST_VIOLATION = 0.03


class Conflicts:
    def __init__(self, model: LinearModel) -> None:
        """In each row, any two binaries that take over half of its room are in conflict."""
        rows, matrix, side = model.one_sided(np.arange(model.row_count))
        variables, weights = matrix.indices, matrix.data
        lightest = np.where(weights > 0, model.lower[variables], model.upper[variables])
        room = (
            side
            + 2 * model.widest_tolerance[rows]
            - reduce_rows(np.add, matrix, weights * lightest)
        )
        large = (weights > 0) & (2 * weights > room[entry_rows(matrix)])
        large &= model.binary[variables] & (lightest == 0)
        members = sparse.csr_array(
            (np.float32(large), variables, matrix.indptr), matrix.shape, copy=True
        )
        members.eliminate_zeros()
        self._by_row = members[np.flatnonzero(np.diff(members.indptr) > 1)]
        self._by_variable = sparse.csr_array(self._by_row.T)

    def cuts(self, x: Floats) -> Iterator[Inequality]:
        """A clique grows greedily from each fractional variable, and is lifted if violated."""
        fractional = np.flatnonzero(
            (x > 1e-3) & (x < 1 - 1e-3) & (np.diff(self._by_variable.indptr) > 0)
        )
        fractional = fractional[np.argsort(-x[fractional], kind="stable")[:_MOST_FRACTIONAL]]
        adjacent, found = self._adjacent(fractional), dict[bytes, Ints]()
        for seed in range(len(fractional)):
            clique = fractional[_grown(adjacent, seed)]
            if x[clique].sum() > 1 + _LEAST_VIOLATION:
                found[clique.tobytes()] = clique
        violated = sorted(found.values(), key=lambda one: -x[one].sum())[:_MOST_CLIQUES]
        for members in map(self._lifted, violated):
            yield Inequality(members, np.ones(len(members)), 1.0)

    def _adjacent(self, variables: Ints) -> Flags:
        rows = self._by_variable[variables]
        return np.asarray(((rows @ rows.T).toarray() > 0) & ~np.eye(len(variables), dtype=bool))

    def _lifted(self, clique: Ints) -> Ints:
        """Otherwise pricing would evade the cut with a variable next door."""
        neighbours = self._by_variable[clique] @ self._by_row
        common = np.flatnonzero(np.bincount(neighbours.indices) == len(clique))
        if not len(common := np.setdiff1d(common, clique)):
            return clique
        common = common[:: 1 + len(common) // _MOST_LIFTED]
        common = common[np.argsort(-self._adjacent(common).sum(axis=1), kind="stable")]
        return np.append(clique, common[_grown(self._adjacent(common), 0)])


def _grown(adjacent: Flags, seed: int) -> Flags:
    """A clique with the seed, to which the first that fits is added again and again."""
    clique, fits = np.arange(len(adjacent)) == seed, adjacent[seed].copy()
    while fits[following := fits.argmax()]:
        clique[following] = True
        fits &= adjacent[following]
    return np.asarray(clique)
