"""Turn a block's variables into layers of choices, in an order that keeps its rows short.

A layer is one small integer, binaries of which at most one is on, or a cell with its modes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ....compiling.decorators import Flags, Floats, Ints
from ....model.linear import LinearModel, entry_rows, reduce_rows
from ...base import Declined
from ...reading.allowance import NUMPY_CALL, Allowance
from ...reading.cliques import at_most_one
from .graph import Graph, completions, refined, unrestricted
from .levels import find_cells
from .order import positions, spans

LEAST_LAYERS = 4  # a block with fewer is no sequence
_LEAST_GROUPED_SHARE = 0.6  # of the integers; if at-most-one rows cover fewer, none are grouped
_MOST_RESOURCES = 24  # rows that the graph leaves to the label search
_MOST_ARCS = 150_000  # a solve takes a nanosecond or two for each
_MOST_ARCS_WITH_COUNTS = 40_000  # long rows join the graph only while it stays within this
_CHOICE_BYTES = 150  # to list one choice
_LONG_SPAN = 0.6  # a row that spans a larger share of the layers counts over the whole horizon


class TooManyStates(Exception):
    """The rows over windows do not fit into a graph."""


@dataclass(eq=False)
class ConstrainedGraph:
    """The graph, and the rows that it leaves out."""

    graph: Graph
    resources: Floats  # their sides, uses and completions, as the kernel takes them
    count: int


class Layers:
    """What follows from a block's pattern and its rows over integers. Similar blocks share it."""

    def __init__(self, model: LinearModel, allowance: Allowance) -> None:
        self.model, self._graphs = model, dict[bytes, ConstrainedGraph]()
        self.integer_rows = np.flatnonzero(model.sizes @ ~model.integer == 0)
        integer_part = model.with_rows(self.integer_rows)
        layer_of = _grouped(integer_part, allowance)
        self.cells, self.spanning = find_cells(model, allowance)
        groups, cells = layer_of.max() + 1, len(self.cells.row_start) - 1
        if max(groups, cells) < LEAST_LAYERS:
            raise Declined("it has too few choices to run through time")
        member = sparse.csr_array(
            (
                np.ones(model.integer.sum()),
                (np.flatnonzero(model.integer), layer_of[model.integer]),
            ),
            (model.size, groups),
        )
        scopes = sparse.csr_array(
            (np.ones(len(self.cells.binaries)), self.cells.binaries, self.cells.binary_start),
            (cells, model.size),
        )
        ties = sparse.vstack([integer_part.sizes, scopes, self._neighbours(scopes)], format="csr")
        lowest, highest = (
            reduce_rows(end, integer_part.matrix, integer_part.matrix.data)
            for end in (np.minimum, np.maximum)
        )
        counts = np.append(
            lowest * highest > 0, np.zeros(ties.shape[0] - integer_part.row_count, dtype=bool)
        )
        position = positions(sparse.csr_array(ties @ member).sign(), counts, allowance)
        self.span = spans(sparse.csr_array(integer_part.sizes @ member), position) / groups
        # A cell comes right after the last of its binaries.
        last = np.full(cells, -1.0)
        np.maximum.at(last, entry_rows(scopes), position[layer_of[scopes.indices]])
        self._integer_part = integer_part
        self._layer_of = layer_of
        self._place = np.append(position, last + 0.5)
        self.groups = groups

    def _neighbours(self, scopes: Any) -> Any:
        """The binaries of the cells that a row spans, which tell what is next to what in time."""
        cells, model = self.cells, self.model
        shape = scopes.shape
        members = sparse.csr_array(
            (np.ones(len(cells.variables)), cells.variables, cells.variable_start), shape
        )
        return sparse.csr_array(model.sizes[self.spanning] @ members.T @ scopes)

    def list_choices(self, allowance: Allowance) -> None:
        """Choices are first listed by variable and value, then "none" for each layer of integers,
        then the modes; `self.source` gives that number for each choice in the layers' order."""
        model, cells, groups = self.model, self.cells, self.groups
        integer_part, layer_of, place = self._integer_part, self._layer_of, self._place
        integers = np.flatnonzero(model.integer)
        alone = np.bincount(layer_of[integers])[layer_of[integers]] == 1
        lowest = np.where(alone, model.lower[integers], 1)
        counts = (model.upper[integers] - lowest + 1).astype(int)
        variable = np.repeat(integers, counts)
        value = np.repeat(lowest - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        sets = np.flatnonzero(np.bincount(layer_of[integers], minlength=groups) > 1)
        modes = 1 << np.diff(cells.binary_start)
        allowance.reserve(_CHOICE_BYTES * (modes.sum() + len(variable)))
        cell = np.repeat(np.arange(len(modes)), modes)
        layer = np.concatenate([layer_of[variable], sets, groups + cell])
        rank = np.argsort(np.argsort(place, kind="stable"))[layer]
        self.source = np.argsort(rank, kind="stable")
        self.first_choice = np.searchsorted(rank[self.source], np.arange(len(place) + 1))
        self.plain = len(variable) + len(sets)
        self.values = sparse.csr_array(
            (value, (np.arange(len(variable)), variable)), (self.plain, model.size)
        )
        self.values.eliminate_zeros()
        # A row for each binary of each cell says that the mode agrees with it.
        mode = np.arange(len(cell)) - np.repeat(np.cumsum(modes) - modes, modes)
        owner, bit = np.nonzero(mode[:, None] >> np.arange(8) & 1)
        shape = len(cell), len(cells.binaries)
        agrees = sparse.csr_array(
            (-np.ones(len(bit)), (owner, cells.binary_start[cell[owner]] + bit)), shape
        )
        blocks = [
            [allowance.product(self.values, integer_part.matrix.T), self.values[:, cells.binaries]],
            [None, agrees],
        ]
        self.uses = sparse.csr_array(sparse.block_array(blocks, format="csr")[self.source])
        self.uses.eliminate_zeros()
        zeros = np.zeros(len(cells.binaries))
        self.lower = np.append(integer_part.row_lower - integer_part.row_tolerance, zeros)
        self.upper = np.append(integer_part.row_upper + integer_part.row_tolerance, zeros)
        self.span = np.append(self.span, zeros)

    def graph(self, possible: Flags, allowance: Allowance) -> ConstrainedGraph:
        """The graph over the `possible` choices: those whose polytope is not empty."""
        key = possible.tobytes()
        if key not in self._graphs:
            self._graphs[key] = self._build(possible, allowance)
        return self._graphs[key]

    def _build(self, possible: Flags, allowance: Allowance) -> ConstrainedGraph:
        """Rows over windows go into the graph, and then long ones for as long as it is small."""
        free, longest = unrestricted(self.first_choice, possible), _LONG_SPAN
        while True:
            inside = self.span <= longest
            # A long window that others all but imply adds few states, so all get one try.
            if (~inside).sum() > _MOST_RESOURCES and longest == _LONG_SPAN:
                inside[:] = True
            if (~inside).sum() > _MOST_RESOURCES or longest < 1e-3:
                raise TooManyStates
            if graph := self._with(free, np.flatnonzero(inside), _MOST_ARCS, allowance):
                break
            longest /= 2
        left: list[int] = []
        for row in self._in_order_of_trial(np.flatnonzero(~inside)):
            allowance.spend(self.uses.nnz + 10 * len(graph.head))
            if not len(graph.head) or self._cannot_bind(graph, row):
                continue
            has_room = 2 * len(graph.head) <= _MOST_ARCS_WITH_COUNTS
            if has_room and (
                finer := self._with(graph, np.array([row]), _MOST_ARCS_WITH_COUNTS, allowance)
            ):
                graph = finer
            else:
                left.append(row)
        if not len(graph.head):
            raise Declined("its rows seem to contradict each other")
        allowance.reserve(16 * len(left) * (len(graph.first_arc) + len(self.source)))
        uses = np.ascontiguousarray(self.uses[:, left].toarray())
        listed = uses[np.argsort(self.source)]
        parts = self.lower[left], self.upper[left], listed.ravel(), completions(graph, uses).ravel()
        return ConstrainedGraph(graph, np.concatenate(parts), len(left))

    def _in_order_of_trial(self, rows: Ints) -> Ints:
        """Those with two sides first, and then those whose sums take few values."""
        if not len(rows):
            return rows
        sizes = abs(self.uses[:, rows])
        largest = sizes.max(axis=0).toarray().ravel()
        steps = np.minimum(self.upper[rows], sizes.sum(axis=0)) / (largest + 1e-300)
        one_sided = np.isinf(self.lower[rows]) | np.isinf(self.upper[rows])
        return rows[np.lexsort((steps, one_sided))]

    def _with(self, graph: Graph, rows: Ints, most_arcs: int, allowance: Allowance) -> Graph | None:
        uses = sparse.csr_array(self.uses[:, rows])
        return refined(
            graph, self.first_choice, uses, self.lower[rows], self.upper[rows], most_arcs, allowance
        )

    def _cannot_bind(self, graph: Graph, row: int) -> bool:
        least, most = completions(graph, np.ascontiguousarray(self.uses[:, [row]].toarray()))[0, 0]
        return bool(self.lower[row] <= least and most <= self.upper[row])


def _grouped(model: LinearModel, allowance: Allowance) -> Ints:
    """Each integer's layer. Binaries that are the alternatives of one period share a layer.

    They are found as at-most-one rows of one length that do not overlap; sliding windows would.
    """
    matrix, leader = model.matrix, np.arange(model.size)
    taken, length = ~model.integer, np.diff(matrix.indptr) * at_most_one(model)
    rows = np.flatnonzero(length > 1)
    rows = rows[np.argsort(length[rows], kind="stable")]
    families = np.split(rows, np.flatnonzero(np.diff(length[rows])) + 1) if len(rows) else []
    for rows in sorted(families, key=lambda rows: -length[rows].sum()):
        allowance.spend(50 * NUMPY_CALL + 300 * length[rows].sum())
        members = matrix.indices[matrix.indptr[rows][:, None] + np.arange(length[rows[0]])]
        sets = np.sort(members)
        sets = sets[np.argsort(sets[:, 0], kind="stable")]
        # Two different sets with the same first member overlap, so only neighbours can be repeats.
        sets = sets[np.append(True, (sets[1:] != sets[:-1]).any(axis=1))]
        if len(np.unique(sets)) == sets.size:
            sets = sets[~taken[sets].any(axis=1)]
            leader[sets], taken[sets] = sets[:, :1], True
    if taken[model.integer].sum() < _LEAST_GROUPED_SHARE * model.integer.sum():
        leader = np.arange(model.size)
    result = np.full(model.size, -1)
    result[model.integer] = np.unique(leader[model.integer], return_inverse=True)[1]
    return result
