"""The Lagrangian bound as one cut for each block (Chen, Günlük and Lodi): at the multipliers, no
point of a block costs less than its bound. An LP with these rows has at least that bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..engine.facts import BlockBounds
from ..model.linear import LinearModel, entry_rows, reduce_rows, with_entries
from ..presolve.postsolve import Postsolve
from ..structure.decomposed import Decomposed

_LEAST_ENTRY = 1e-4  # beside a cut's largest; smaller ones go into its side
_MARGIN = 1e-6  # on the side of a cut whose largest entry is one, relative to its size


def block_cuts(problem: Decomposed, proof: BlockBounds, postsolve: Postsolve | None) -> LinearModel:
    """The user's model with these cuts for its rows. They keep an optimal solution."""
    assert problem.whole
    whole, size = problem.whole, problem.uncopied.size
    costs = [kind.costs(proof.prices) for kind in problem.matrix_kinds]
    priced = np.zeros(whole.model.size)
    for variables, kind in zip(whole.variables, problem.kind_of, strict=True):
        priced[variables] = costs[kind] * (kind not in problem.loose)
    places = problem.block_of, problem.with_copies(np.arange(size))
    matrix = sparse.csr_array((priced, places), (len(problem.kind_of), size))
    side, model = proof.bounds[problem.kind_of], problem.uncopied
    if postsolve:
        model, side = postsolve.original, side + matrix @ (postsolve.sign * postsolve.shift)
        entries = matrix.data * postsolve.sign[matrix.indices]
        arrays = entries, postsolve.variables[matrix.indices], matrix.indptr
        matrix = sparse.csr_array(arrays, (len(side), model.size))
    matrix.eliminate_zeros()
    largest = reduce_rows(np.maximum, matrix, np.abs(matrix.data), 1.0)
    entries = matrix.data / largest[entry_rows(matrix)]
    small = np.abs(entries) < _LEAST_ENTRY
    ends = np.where(entries > 0, model.upper[matrix.indices], model.lower[matrix.indices])
    side = side / largest - reduce_rows(np.add, matrix, entries * np.where(small, ends, 0))
    matrix = with_entries(matrix, entries * ~small).copy()
    matrix.eliminate_zeros()
    kept = np.flatnonzero(np.isfinite(side) & (np.diff(matrix.indptr) > 0))
    return replace(
        model,
        matrix=matrix[kept],
        row_lower=side[kept] - _MARGIN * (1 + np.abs(side[kept])),
        row_upper=np.full(len(kept), np.inf),
        inherited_tolerance=None,
    )
