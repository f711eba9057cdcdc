"""Continuous variables (*levels*), as small *cells* that a few binaries govern.

For each setting of its binaries, a *mode*, a cell is a polyhedron. Its vertices are listed once, by
the double description method (Motzkin, Raiffa, Thompson and Thrall). Rows that span cells, such as
ramps and totals, are left to be priced.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ....compiling.decorators import Flags, Floats, Ints, helper, inner, kernel
from ....model.linear import LinearModel, entry_rows, reduce_rows
from ....system.clock import STEPS_AT_ONCE
from ...base import Declined
from ...reading.allowance import PYTHON_STEP, Allowance

MOST_VARIABLES = 14  # continuous variables of a cell
MOST_BINARIES = 5  # of a cell; each doubles its modes
_MOST_ROWS = 20  # of a cell
_MOST_VERTICES = 400  # the enumeration of one mode has room for twice this many
_ON_CUT = 1e-11  # relative to its terms, an activity this near a side counts as tight
_ROW_STEPS = 40 * PYTHON_STEP  # to find the cell of a row
_CELL_BYTES = 700  # of one `_Cell`
_ENTRY_STEPS = 20  # to note one value of a vertex
_ENTRY_BYTES = 40  # to keep that value, here and in the kernel's tables


class Cells(NamedTuple):
    """Three lists for each cell, as CSR."""

    variable_start: Ints
    variables: Ints
    binary_start: Ints
    binaries: Ints
    row_start: Ints
    rows: Ints


def find_cells(model: LinearModel, allowance: Allowance) -> tuple[Cells, Ints]:
    """Also return the rows that span cells. Only signs and relative sizes matter here."""
    matrix, continuous = model.matrix, ~model.integer
    level = continuous[matrix.indices]
    adds = reduce_rows(np.maximum, matrix, level & (matrix.data > 0))
    subtracts = reduce_rows(np.maximum, matrix, level & (matrix.data < 0))
    one_sign = adds != subtracts
    equal = model.row_lower == model.row_upper
    gates = one_sign & reduce_rows(np.maximum, matrix, ~level)
    levels = reduce_rows(np.add, matrix, level * 1)
    rank = np.lexsort((np.diff(matrix.indptr), ~equal, ~one_sign, ~gates))
    # A row with too much for one cell spans cells whatever the others do.
    too_long = (levels > MOST_VARIABLES) | (np.diff(matrix.indptr) - levels > MOST_BINARIES)
    too_long |= reduce_rows(np.maximum, matrix, ~level & ~model.binary[matrix.indices])
    spanning = np.flatnonzero(too_long & (levels > 0)).tolist()
    allowance.reserve(_CELL_BYTES * continuous.sum())
    free = allowance.each(np.flatnonzero(continuous).tolist(), 10 * PYTHON_STEP)
    cells = {variable: _Cell(variable) for variable in free}
    start, may_compare = matrix.indptr.tolist(), (~one_sign & ~equal).tolist()
    for row in allowance.each(rank[((levels > 0) & ~too_long)[rank]].tolist(), _ROW_STEPS):
        entries = slice(start[row], start[row + 1])
        sizes = dict(
            zip(
                matrix.indices[entries].tolist(), np.abs(matrix.data[entries]).tolist(), strict=True
            )
        )
        binaries = [at for at in sizes if at not in cells]
        parts = list({id(cells[at]): cells[at] for at in sizes if at in cells}.values())
        anchor = max(binaries, key=sizes.__getitem__) if gates[row] else None
        compares = may_compare[row] and sum(bool(part.rows) for part in parts) > 1
        if not compares and _Cell.can_join(parts, binaries):
            parts[0].join(parts[1:], binaries, row, anchor)
            cells.update(dict.fromkeys(parts[0].variables, parts[0]))
        else:
            spanning.append(row)
    distinct = list({id(cell): cell for cell in cells.values()}.values())
    lists = []
    for name in ("variables", "binaries", "rows"):
        members = [
            sorted(getattr(cell, name)) for cell in allowance.each(distinct, 3 * PYTHON_STEP)
        ]
        lists += [
            np.cumsum([0, *map(len, members)]),
            np.array([at for part in members for at in part], int),
        ]
    return Cells(*lists), np.array(sorted(spanning), dtype=np.int64)


class _Cell:
    """A cell being built. Its anchor is the binary that switches it on; cells with different
    anchors stay apart."""

    def __init__(self, variable: int) -> None:
        self.variables, self.rows = [variable], list[int]()
        self.binaries, self.anchors = set[int](), set[int]()

    @staticmethod
    def can_join(parts: list[_Cell], binaries: list[int]) -> bool:
        anchored = [part.anchors for part in parts if part.anchors]
        return (
            (len(anchored) < 2 or bool(set.intersection(*anchored)))
            and sum(len(part.variables) for part in parts) <= MOST_VARIABLES
            and sum(len(part.rows) for part in parts) < _MOST_ROWS
            and len(set(binaries).union(*(part.binaries for part in parts))) <= MOST_BINARIES
        )

    def join(self, others: list[_Cell], binaries: list[int], row: int, anchor: int | None) -> None:
        for other in others:
            self.variables += other.variables
            self.rows += other.rows
            self.binaries |= other.binaries
            self.anchors |= other.anchors
        self.rows.append(row)
        self.binaries.update(binaries)
        if anchor is not None and not self.anchors:
            self.anchors.add(anchor)


class Vertices(NamedTuple):
    """The modes of all cells in turn, with their vertices, and those with their values."""

    mode_start: Ints
    vertex_start: Ints
    variable: Ints
    value: Floats
    unbounded: Flags  # by variable: whether it can rise without limit


def list_vertices(model: LinearModel, cells: Cells, allowance: Allowance) -> Vertices:
    """Raises Declined if they are too many."""
    matrix, unbounded = model.matrix, np.zeros(model.size, bool)
    start, column = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    zero, place = np.zeros(1, np.int64), np.zeros(model.size, np.int64)
    modes: list[Ints] = [zero]
    starts: list[Ints] = [zero]
    variables: list[Ints] = [zero[:0]]
    values: list[Floats] = [np.zeros(0)]
    done = vertices = entries = 0
    while done < len(cells.row_start) - 1:
        done, steps, listed = _list_vertices(
            cells,
            done,
            start,
            column,
            matrix.data,
            model.row_lower,
            model.row_upper,
            model.row_tolerance,
            model.lower,
            model.upper,
            place,
            unbounded,
        )
        if done < 0:
            raise Declined("its levels have too many corners")
        mode_ends, vertex_ends, variable, value = listed
        modes.append(vertices + mode_ends)
        starts.append(entries + vertex_ends)
        variables.append(variable)
        values.append(value)
        vertices, entries = vertices + len(vertex_ends), entries + len(variable)
        allowance.spend(steps)
        allowance.keep(_ENTRY_BYTES * entries)
    return Vertices(
        mode_start=np.concatenate(modes),
        vertex_start=np.concatenate(starts),
        variable=np.concatenate(variables),
        value=np.concatenate(values),
        unbounded=unbounded,
    )


def can_bind(
    model: LinearModel, rows: Ints, cells: Cells, vertices: Vertices, allowance: Allowance
) -> Flags:
    """By row: whether some choice of a vertex in each cell violates it."""
    part, cell_of = model.matrix[rows], np.full(model.size, -1)
    cell_of[cells.variables] = np.repeat(
        np.arange(len(cells.row_start) - 1), np.diff(cells.variable_start)
    )
    first_mode = np.cumsum(np.append(0, 1 << np.diff(cells.binary_start)))
    first_vertex = vertices.mode_start[first_mode]
    # A row reads all the vertices of each of its cells. The last entry is for the integers.
    cell_steps = np.append(2.0 * np.diff(vertices.vertex_start[first_vertex]), 0)
    touched = np.unique(entry_rows(part) * (len(cell_steps) + 1) + cell_of[part.indices] + 1)
    row, cell = np.divmod(touched, len(cell_steps) + 1)
    steps = np.bincount(row, cell_steps[cell - 1], len(rows))
    allowance.spend(steps.sum())
    start, columns = part.indptr.astype(np.int64), part.indices.astype(np.int64)
    least, most = np.zeros((2, len(rows)))
    batches = np.unique(np.cumsum(steps) // STEPS_AT_ONCE, return_index=True)[1]
    for first, end in pairwise([*batches, len(rows)]):
        allowance.spend(model.size)
        least[first:end], most[first:end] = _ranges(
            start[first : end + 1],
            columns,
            part.data,
            cell_of,
            first_vertex,
            vertices.vertex_start,
            vertices.variable,
            vertices.value,
        )
    integer = model.integer[part.indices]
    ends = (
        part.data[integer] * model.lower[part.indices[integer]],
        part.data[integer] * model.upper[part.indices[integer]],
    )
    least += np.bincount(entry_rows(part)[integer], np.minimum(*ends), len(rows))
    most += np.bincount(entry_rows(part)[integer], np.maximum(*ends), len(rows))
    margin = model.row_tolerance[rows] / 2
    beyond = (least < model.row_lower[rows] - margin) | (most > model.row_upper[rows] + margin)
    return np.asarray(beyond | reduce_rows(np.maximum, part, vertices.unbounded[part.indices]))


@kernel
def _ranges(
    start: Ints,
    column: Ints,
    weight: Floats,
    cell_of: Ints,
    first_vertex: Ints,
    vertex_start: Ints,
    variable: Ints,
    value: Floats,
) -> tuple[Floats, Floats]:
    least, most = np.zeros(len(start) - 1), np.zeros(len(start) - 1)
    dense, seen = np.zeros(len(cell_of)), np.full(len(first_vertex), -1)
    for row in range(len(least)):
        for at in range(start[row], start[row + 1]):
            dense[column[at]] = weight[at]
        for at in range(start[row], start[row + 1]):
            cell = cell_of[column[at]]
            if cell >= 0 and seen[cell] != row:
                seen[cell], low, high = row, np.inf, -np.inf
                for vertex in range(first_vertex[cell], first_vertex[cell + 1]):
                    total = 0.0
                    for entry in range(vertex_start[vertex], vertex_start[vertex + 1]):
                        total += dense[variable[entry]] * value[entry]
                    low, high = min(low, total), max(high, total)
                least[row], most[row] = least[row] + low, most[row] + high
        for at in range(start[row], start[row + 1]):
            dense[column[at]] = 0.0
    return least, most


@kernel
def _list_vertices(
    cells: Cells,
    first: int,
    start: Ints,
    column: Ints,
    weight: Floats,
    row_lower: Floats,
    row_upper: Floats,
    tolerance: Floats,
    lower: Floats,
    upper: Floats,
    place: Ints,
    unbounded: Flags,
) -> tuple[int, int, tuple[Ints, Ints, Ints, Floats]]:
    """List some cells from `first` on. Return the next cell, or -1 if one has too many vertices;
    the steps taken; and where modes and vertices end, with the vertices' variables and values."""
    modes = [0][:0]  # empty lists whose type numba can infer
    starts = [0][:0]
    variables = [0][:0]
    values = [0.0][:0]
    cell, steps = first, 0
    # Cuts are rows of weights on the variables above their lower bounds, and last on the constant.
    cuts, slack = np.empty((2 * _MOST_ROWS + MOST_VARIABLES, MOST_VARIABLES + 1)), np.empty(64)
    rays = np.empty((2 * _MOST_VERTICES, MOST_VARIABLES + 1))
    tight = np.empty(2 * _MOST_VERTICES, np.int64)
    while 0 <= cell < len(cells.row_start) - 1 and steps < STEPS_AT_ONCE:
        last_step = steps + STEPS_AT_ONCE  # a cell that takes more has too many vertices
        members = cells.variables[cells.variable_start[cell] : cells.variable_start[cell + 1]]
        binaries = cells.binaries[cells.binary_start[cell] : cells.binary_start[cell + 1]]
        size = len(members)
        for at in range(size):
            place[members[at]] = at
        for at in range(len(binaries)):
            place[binaries[at]] = -1 - at
        for mode in range(1 << len(binaries)):
            count = 0
            for row in cells.rows[cells.row_start[cell] : cells.row_start[cell + 1]]:
                for sign, side in ((1.0, row_upper[row]), (-1.0, -row_lower[row])):
                    if side < np.inf:
                        cuts[count, :size] = 0.0
                        cuts[count, size] = -side
                        slack[count] = tolerance[row]
                        for at in range(start[row], start[row + 1]):
                            where, term = place[column[at]], sign * weight[at]
                            if where >= 0:
                                cuts[count, where] = term
                            cuts[count, size] += term * (
                                lower[column[at]] if where >= 0 else mode >> -1 - where & 1
                            )
                        count += 1
            for at in range(size):
                if upper[members[at]] < np.inf:
                    cuts[count, :size] = 0.0
                    cuts[count, size] = lower[members[at]] - upper[members[at]]
                    slack[count] = 0.0
                    cuts[count, at] = 1.0
                    count += 1
            found, spent = _double_description(
                cuts[:count], slack, size, rays, tight, last_step - steps
            )
            steps += spent + _ENTRY_STEPS * (count + max(found, 0)) * size
            if found < 0:
                cell = -2
                break
            for ray in range(found):
                for at in range(size):
                    if rays[ray, size] == 0:
                        unbounded[members[at]] |= rays[ray, at] > 0
                    elif rays[ray, at] != 0 or lower[members[at]] != 0:
                        variables.append(members[at])
                        values.append(min(lower[members[at]] + rays[ray, at], upper[members[at]]))
                if rays[ray, size] != 0:
                    starts.append(len(values))
            modes.append(len(starts))
        cell += 1
    return cell, steps, (np.array(modes), np.array(starts), np.array(variables), np.array(values))


@helper
def _double_description(
    cuts: Floats, slack: Floats, size: int, rays: Floats, tight: Ints, most_steps: float
) -> tuple[int, int]:
    """Intersect the orthant with each cut in turn. Return the number of vertices and extreme rays,
    or -1 if they are too many, and the steps taken. A vertex's last entry is 1, and a ray's 0."""
    count, excess, steps = size + 1, np.empty(len(rays)), 100
    rays[:count] = 0.0
    for at in range(count):
        rays[at, at], tight[at] = 1.0, (1 << count) - 1 - (1 << at)
    for number in range(len(cuts)):
        bit, old = 1 << size + 1 + number, count
        if size + 1 + number > 62:
            return -1, steps
        steps += 4 * old * size
        for ray in range(old):
            total = terms = 0.0
            for at in range(size + 1):
                total = total + cuts[number, at] * rays[ray, at]
                terms = terms + abs(cuts[number, at] * rays[ray, at])
            # A ray that misses the cut only by its tolerance, or by rounding, counts as on it.
            on_cut = -_ON_CUT * terms <= total <= _ON_CUT * terms + slack[number] * rays[ray, size]
            excess[ray], tight[ray] = 0.0 if on_cut else total, tight[ray] | bit * on_cut
        for cut_off in range(old):
            for kept in range(old if excess[cut_off] > 0 else 0):
                common, other = tight[cut_off] & tight[kept], 0
                # The ends of an edge share enough cuts to leave a line, and no third has them all.
                adjacent = excess[kept] < 0 and _bit_count(common) >= size - 1
                while adjacent and other < old:
                    adjacent = other in (cut_off, kept) or tight[other] & common != common
                    other += 1
                steps += 8 + other
                if steps > most_steps or (adjacent and count == len(rays)):
                    return -1, steps
                if adjacent:
                    unit = excess[cut_off] * rays[kept, size] - excess[kept] * rays[cut_off, size]
                    for at in range(size + 1):
                        mixed = excess[cut_off] * rays[kept, at] - excess[kept] * rays[cut_off, at]
                        rays[count, at] = mixed / (
                            unit if unit > 0 else excess[cut_off] - excess[kept]
                        )
                    tight[count], excess[count], count = common | bit, 0.0, count + 1
        left = 0
        for ray in range(count):
            if excess[ray] <= 0:
                for at in range(size + 1):
                    rays[left, at] = rays[ray, at]
                tight[left], left = tight[ray], left + 1
        count = left
    return count, steps


@inner
def _bit_count(word: int) -> int:
    count = 0
    while word:
        word, count = word & word - 1, count + 1
    return count
