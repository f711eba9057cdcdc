"""Find the rows that conserve a flow over binaries, and which way each of its arcs points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ..base import Declined
from .allowance import Allowance

_MOST_SHARING = 32  # equations that an arc is in, on average: two balances and a few ties


@dataclass(eq=False)
class UnitRows:
    """The rows over binaries whose coefficients are all of one size, divided by that size."""

    rows: Ints
    matrix: Any
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, model: LinearModel, spread: Any, allowance: Allowance) -> UnitRows:
        """Rows numbered past the model's own are the bounds of variables that are sums of arcs."""
        sums = np.flatnonzero(np.diff(spread.indptr) > 1)
        if len(sums):
            bounds = sparse.eye_array(model.size, format="csr")[sums]
            model = replace(
                model,
                matrix=sparse.vstack([model.matrix, bounds], format="csr"),
                row_lower=np.append(model.row_lower, np.zeros(len(sums))),
                row_upper=np.append(model.row_upper, np.ones(len(sums))),
                inherited_tolerance=np.append(model.row_tolerance, np.zeros(len(sums))),
            )
        candidates = np.flatnonzero(model.sizes @ ~model.binary == 0)
        matrix = allowance.product(model.matrix[candidates], spread)
        matrix.eliminate_zeros()
        size = reduce_rows(np.maximum, matrix, np.abs(matrix.data))
        plain = (size > 0) & (size == reduce_rows(np.minimum, matrix, np.abs(matrix.data)))
        matrix, rows = matrix[np.flatnonzero(plain)], candidates[plain]
        # Rows of one sign become positive.
        size = size[plain] * np.where(reduce_rows(np.maximum, matrix, matrix.data) < 0, -1, 1)
        matrix.data = matrix.data / size[entry_rows(matrix)]
        ends = model.row_lower[rows] / size, model.row_upper[rows] / size
        slack = model.row_tolerance[rows] / np.abs(size)
        lower, upper = np.ceil(np.minimum(*ends) - slack), np.floor(np.maximum(*ends) + slack)
        return cls(rows, matrix, lower, upper)

    @property
    def is_gate(self) -> Flags:
        """The set packing and set partitioning rows: at most one of these, or exactly one."""
        positive = reduce_rows(np.minimum, self.matrix, self.matrix.data) > 0
        return np.asarray(positive & (self.upper == 1) & (self.lower <= 1))

    @property
    def leak(self) -> Ints:
        """For rows that say outflow <= inflow: 1 if the outgoing arcs are the positive ones, -1 if
        the incoming ones are. For other rows 0."""
        mixed = reduce_rows(np.minimum, self.matrix, self.matrix.data) < 0
        below, above = (self.upper == 0) & (self.lower < 0), (self.lower == 0) & (self.upper > 0)
        return np.asarray(mixed * (1 * below - above))

    def members(self, row: Any) -> Ints:
        return np.asarray(self.matrix.indices[slice(*self.matrix.indptr[row : row + 2])])

    def with_open_ends(self) -> UnitRows:
        """Make each leaking row an equation, by a further arc on which the flow ends."""
        leak = self.leak
        rows = np.flatnonzero(leak)
        ends = sparse.csr_array(
            (1.0 * leak[rows], (rows, np.arange(len(rows)))), (len(leak), len(rows))
        )
        lower, upper = (np.where(leak, 0.0, side) for side in (self.lower, self.upper))
        return UnitRows(self.rows, sparse.hstack([self.matrix, ends], format="csr"), lower, upper)


def balance_rows(unit: UnitRows, allowance: Allowance) -> Ints:
    """The equations that may conserve flow. Repeats and ties are left out, as unread rows."""
    rows = np.flatnonzero((unit.lower == unit.upper) & ~unit.is_gate)
    matrix = unit.matrix[rows]
    keys = np.random.default_rng(0).integers(1 << 62, size=matrix.shape[1])
    # The two nodes of a lone cycle have the same arcs, and both are needed.
    kept = np.diff(matrix.indptr) == 2
    kept[np.unique(reduce_rows(np.add, matrix, keys[matrix.indices]), return_index=True)[1]] = True
    rows = rows[kept]
    sharing = np.bincount(unit.matrix[rows].indices, minlength=matrix.shape[1])
    crowded = sharing > 2
    if not crowded.any():
        return rows
    # Looking for ties compares all equations that share an arc.
    if sharing @ sharing > _MOST_SHARING * sharing.sum():
        row = rows[np.flatnonzero(unit.matrix[rows][:, [sharing.argmax()]].toarray())[2]]
        raise Declined("is a third balance of one arc", row=unit.rows[row])
    return np.asarray(rows[~_ties(unit.matrix[rows], crowded, allowance)])


def _ties(rows: Any, crowded: Flags, allowance: Allowance) -> Flags:
    """Equations between two nodes, such as "who picks up, delivers": each of their sides is part
    of a side of a balance, whereas a balance has a side of its own."""
    count = rows.shape[0]
    sides = sparse.vstack([rows > 0, rows < 0], format="csr").astype(float)
    size, shared = np.diff(sides.indptr), allowance.product(sides, sides.T).tocoo()
    inside = (shared.row != shared.col) & (shared.data == size[shared.row])
    inside &= (size[shared.row] > 1) | (size[shared.col] == 1)
    borrowed = np.bincount(shared.row[inside], minlength=2 * count) > 0
    return np.asarray(borrowed[:count] & borrowed[count:] & (abs(rows) @ crowded > 0))


def orient(incidence: Any, rows: Ints) -> tuple[Ints, Ints]:
    """Signs for the rows that make each arc leave one and enter another, and their components."""
    if (crowded := np.diff(incidence.indptr) > 2).any():
        arc = int(crowded.argmax())
        row = rows[incidence.indices[incidence.indptr[arc] + 2]]
        raise Declined("is a third balance of one arc", row=row)
    count = len(rows)
    first = incidence.indptr[:-1][np.diff(incidence.indptr) == 2]
    one, other = incidence.indices[first], incidence.indices[first + 1]
    alike = incidence.data[first] == incidence.data[first + 1]
    # Node r is row r as written, and node r + count is row r negated.
    ends = (
        np.concatenate([one, one + count]),
        np.concatenate([other + count * alike, other + count * ~alike]),
    )
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(2 * count, 2 * count))
    labels = connected_components(graph, directed=False)[1]
    plain, negated = labels[:count], labels[count:]
    if (conflicting := plain == negated).any():
        raise Declined("has signs that fit no flow", row=rows[int(conflicting.argmax())])
    return np.where(plain < negated, 1, -1), np.minimum(plain, negated)


def arc_ends(incidence: Any, signs: Ints) -> tuple[Ints, Ints]:
    """Tails and heads. An end without a balance gets the number after the last node."""
    tail, head = np.full((2, incidence.shape[1]), incidence.shape[0])
    arcs, leaves = entry_rows(incidence), incidence.data * signs[incidence.indices] > 0
    tail[arcs[leaves]], head[arcs[~leaves]] = incidence.indices[leaves], incidence.indices[~leaves]
    return tail, head
