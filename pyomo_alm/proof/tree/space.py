"""The variables of all kinds in one vector, so that one matrix product prices them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...engine.scale import price_scale
from ...model.linear import reduce_rows
from ...oracles.kind import MatrixKind
from ...problem import Column
from ...structure.decomposed import Decomposed
from .node import Columns, Group, Rows


class Space:
    """A variable stands for its sum over a kind's blocks."""

    def __init__(self, problem: Decomposed) -> None:
        self.problem, self.kinds = problem, problem.matrix_kinds
        self.first = np.cumsum([0] + [kind.model.size for kind in self.kinds])
        self.size, self.unit = int(self.first[-1]), price_scale(problem)
        self.cost = np.concatenate([kind.model.cost for kind in self.kinds])
        self.integer = np.concatenate([kind.model.integer for kind in self.kinds])
        self.link = sparse.hstack(
            [kind.link(problem.row_count) for kind in self.kinds], format="csr"
        )
        self.bounds = [kind.tight_bounds() for kind in self.kinds]
        self.switches: Flags = np.concatenate([_switches(kind) for kind in self.kinds])
        self._weights = np.random.default_rng(0).random(self.size)

    def part(self, kind: int) -> slice:
        return slice(self.first[kind], self.first[kind + 1])

    def groups(self) -> list[Group]:
        """Loose blocks need no columns, and so their variables are summed as one block's."""
        groups = []
        for number, (lower, upper) in enumerate(self.bounds):
            count = len(self.kinds[number].members)
            if number in self.problem.loose:
                groups.append(Group(number, 1, count * lower, count * upper))
            else:
                groups.append(Group(number, count, lower, upper))
        return groups

    def rows(self, prices: Floats) -> Rows:
        problem, none = self.problem, np.zeros(len(prices), dtype=bool)
        return Rows(self.link, problem.lower, problem.upper, prices, is_cut=none, tight=none)

    def codes(self, columns: Columns) -> Floats:
        """Numbers that tell columns apart."""
        return np.asarray(columns.points @ self._weights + columns.kind + 1e-3 * columns.cost)

    def columns(self, pairs: list[tuple[int, Column]]) -> Columns:
        index = [column.solution[0] + self.first[kind] for kind, column in pairs]
        values = np.concatenate([[], *(column.solution[1] for _, column in pairs)])
        entries = (
            values,
            np.concatenate([np.zeros(0, int), *index]),
            np.cumsum([0, *map(len, index)]),
        )
        return Columns(
            kind=np.array([kind for kind, _ in pairs], dtype=int),
            cost=np.array([column.cost for _, column in pairs]),
            points=sparse.csr_array(entries, (len(pairs), self.size)),
            paths=np.zeros((len(pairs), 0), np.int32),
        )

    def point(self, columns: Columns, at: int) -> Floats:
        points, kind = columns.points, columns.kind[at]
        entries, point = slice(*points.indptr[at : at + 2]), np.zeros(self.kinds[kind].model.size)
        point[points.indices[entries] - self.first[kind]] = points.data[entries]
        return point

    def fitting(self, columns: Columns, group: Group) -> Ints:
        """The indices of the columns that satisfy the group's branching bounds."""
        of_kind = np.flatnonzero(columns.kind == group.kind)
        lower, upper = self.bounds[group.kind]
        if group.lower is lower and group.upper is upper:
            return of_kind
        points = columns.points if len(of_kind) == len(columns) else columns.points[of_kind]
        variable = points.indices - self.first[group.kind]
        least = np.where(group.lower > lower, group.lower, -np.inf)
        most = np.where(group.upper < upper, group.upper, np.inf)
        inside = (points.data >= least[variable] - 1e-9) & (points.data <= most[variable] + 1e-9)
        needed = (least > 0) | (most < 0)
        complete = reduce_rows(np.add, points, 1 * needed[variable]) == needed.sum()
        return np.asarray(of_kind[reduce_rows(np.minimum, points, inside, True) & complete])


def _switches(kind: MatrixKind) -> Flags:
    """The binary that says that a block is in use, if it has just one."""
    switches, (lower, upper) = kind.model.loosening, kind.tight_bounds()
    return np.asarray(switches & (lower < upper) & (switches.sum() == 1))
