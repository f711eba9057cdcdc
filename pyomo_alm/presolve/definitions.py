"""Substitute out the variables that a row only defines: subtotals, totals, ports, running sums
and slacks. The row stays as a range where the variable's bounds are not implied."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..compiling.decorators import Flags, Floats, Ints
from ..model.linear import entry_rows, reduce_rows
from ..model.propagation import entry_bounds
from .postsolve import Definition
from .reduction import LINKING, UNMARKED, Reduction

_WIDEST_RATIO = 1e6  # between a pivot and the other coefficients of its row
_FREE_GROWTH = 3.0  # of the entries concerned, to be rid of a free variable that one row defines
_PATIENCE = 6  # meagre passes, after which no substitution waits for another
_IMPLIED = 1e-11  # the relative error that an implied bound may have


def substitute_definitions(work: Reduction) -> None:
    """As many as do not get in each other's way; a chain of them shortens by a third or so."""
    model, counts = work.model, work.occurrences()
    # Inequalities may define a variable that is in no other row, or imply the limit on a sum.
    few_rows = ((counts == 1) | ((counts == 2) & (model.cost == 0))) & ~model.integer & ~work.frozen
    rows = (work.equations | work.rows_with(few_rows)) & (work.row_lengths > 1) & ~work.frozen_rows
    if rows.any():
        pivots = _Pivots(work, np.flatnonzero(rows), counts)
        if len(chosen := pivots.chosen()):
            _substitute(work, pivots, chosen)


class _Pivots:
    """The entries of some rows, each as a pivot for its variable. All arrays are by entry."""

    def __init__(self, work: Reduction, rows: Ints, counts: Ints) -> None:
        self.work, self.model = work, work.model
        self.part = part = self.model.with_rows(rows)
        self.at, self.variable = entry_rows(part.matrix), part.matrix.indices
        self.row, self.weight = rows[self.at], part.matrix.data
        self.count, self.length = counts[self.variable], np.diff(part.matrix.indptr)[self.at]
        self.equation = work.equations[self.row]
        self.integer, self.cost = part.integer[self.variable], part.cost[self.variable]
        self.lower, self.upper = part.lower[self.variable], part.upper[self.variable]

    @cached_property
    def side(self) -> Floats:
        """Of an inequality: the one toward which the cost pushes, or else one that it has."""
        lower, upper = self.part.row_lower[self.at], self.part.row_upper[self.at]
        push = self.cost * self.weight
        return np.where((push > 0) | ((push == 0) & np.isinf(upper)), lower, upper)

    @cached_property
    def implies(self) -> tuple[Flags, Flags]:
        """Whether the row implies the lower bound, and the upper one. A variable's only row is
        held at its side for that."""
        part, held = self.part, ~self.equation & (self.count == 1) & (self.cost != 0)
        bounds = self.work.moderate_bounds
        least, most = entry_bounds(part, *bounds, tolerant=False)
        if held.any():
            side = np.where(np.isfinite(part.row_upper), part.row_upper, part.row_lower)
            ends = entry_bounds(replace(part, row_lower=side, row_upper=side), *bounds, False)
            moved = np.where(np.isfinite(self.side), self.side - side[self.at], 0) / self.weight
            least = np.where(held, ends[0] + moved, least)
            most = np.where(held, ends[1] + moved, most)
        noise = _IMPLIED * (part.row_size + part.row_side)[self.at] / np.abs(self.weight)
        return least >= self.lower - noise, most <= self.upper + noise

    @cached_property
    def implied(self) -> tuple[Flags, Flags]:
        """Whether this row does, or another."""
        return self._any_for_variable(self.implies[0]), self._any_for_variable(self.implies[1])

    def _any_for_variable(self, flags: Flags) -> Flags:
        return self._sum_for_variable(flags) > 0

    def _sum_for_variable(self, flags: Flags) -> Ints:
        return np.bincount(self.variable[flags], minlength=self.model.size)[self.variable]

    def _all_in_row(self, flags: Flags) -> Flags:
        return np.asarray(reduce_rows(np.minimum, self.part.matrix, flags)[self.at])

    def _eligible(self) -> Flags:
        free = np.isinf(self.lower) & np.isinf(self.upper)
        lone, costless, copy = self.count == 1, self.cost == 0, self.length == 2
        homogeneous = self.side == 0
        # A stock's level must stay. It has a cost, or a demand in its balance, or bounds that hold.
        slack = lone & costless
        with_integer = reduce_rows(np.maximum, self.part.matrix, self.integer)[self.at]
        port = self.equation & copy & (homogeneous | (with_integer & (costless | ~self.integer)))
        running = homogeneous & costless & ~copy
        if ((port | running) & ~free & ~self.integer).any():
            lot, chained = self._is_lot(), self._sum_for_variable(self.equation) > 1
            # A period without demand can equate a level and a lot, and neither is a port.
            port &= free | self.integer | ~(lot | (chained & ~costless))
            running &= (self._sum_for_variable(self.length > 1) == 1) | self._all_in_row(~lot)
        total = (lone | free | running) & np.isfinite(self.side)
        eligible = ~self.work.frozen[self.variable] & (self.equation | (lone & ~self.integer))
        eligible &= (slack | port | total) & self._stays_whole()
        if (eligible & ~slack & ~port).any():
            eligible &= slack | port | (self.implied[0] & self.implied[1])
        if not eligible.any():
            return eligible
        size, part = np.abs(self.weight), self.part
        eligible &= (lone & free) | (part.row_size[self.at] <= _WIDEST_RATIO * size)
        eligible &= size <= _WIDEST_RATIO * part.row_least[self.at]
        defined_once = free & (self._sum_for_variable(self.equation) == 1)
        added, removed = (self.count - 1) * (self.length - 1), self.count + self.length - 1
        eligible &= added <= removed * np.where(defined_once, _FREE_GROWTH, 1)
        eligible &= self._keeps_blocks()
        # The others wait, since these may yet bring them a cost or a limit.
        if self.work.meagre_passes < _PATIENCE:
            for first in (eligible & free & copy & ~self.integer, eligible & (free | lone)):
                if first.any():
                    return np.asarray(first)
        return np.asarray(eligible)

    def _is_lot(self) -> Flags:
        """An amount that a binary switches on, as a setup does."""
        work, model = self.work, self.model
        switches = (work.row_lengths == 2) & work.rows_with(model.binary) & ~work.equations
        switches &= model.row_side == 0
        return np.asarray(~self.integer & work.variables_in(switches)[self.variable])

    def _stays_whole(self) -> Flags:
        """An integer needs a row that makes it one. A binary that may be an arc of a flow stays."""
        if not self.integer.any():
            return ~self.integer
        part, least = self.part, self.part.row_least[self.at]
        multiples, sides = self.weight / least, part.row_upper[self.at] / least
        whole = self._all_in_row(self.integer & (multiples == np.rint(multiples)))
        whole &= (np.abs(self.weight) == least) & (sides == np.rint(sides))
        mixed = ~self._all_in_row(self.weight > 0) & ~self._all_in_row(self.weight < 0)
        balance = (
            self.equation & mixed & (self.length > 2) & self._all_in_row(part.binary[self.variable])
        )
        return np.asarray(~self.integer | (whole & ~self._any_for_variable(balance)))

    def _keeps_blocks(self) -> Flags:
        """Whether the variable's other rows would stay in their marked blocks."""
        work, matrix = self.work, self.model.matrix
        if (work.row_owner == UNMARKED).all():
            return np.ones(len(self.row), dtype=bool)
        lengths, home = work.row_lengths, work.row_owner[self.row]
        inside = (work.row_owner != LINKING) & (lengths > 1)
        placed = np.repeat(inside & (work.row_owner != UNMARKED), lengths)
        blocks = np.repeat(work.row_owner, lengths)[placed]
        lowest, highest = (
            np.full(self.model.size, work.row_owner.max() + 1),
            np.full(self.model.size, UNMARKED),
        )
        np.minimum.at(lowest, matrix.indices[placed], blocks)
        np.maximum.at(highest, matrix.indices[placed], blocks)
        unowned = work.owner[self.variable] == UNMARKED
        in_one_block = (lowest >= highest)[self.variable] | (unowned & (self.count <= 2))
        only_links = work.occurrences(inside)[self.variable] == 0
        # A marked variable may be all that places the unmarked ones of its row.
        places = ~unowned & ~self._all_in_row(~unowned) & (home != LINKING)
        return np.asarray(np.where(home == LINKING, only_links, in_one_block) & ~places)

    def chosen(self) -> Ints:
        """Pivots whose rows hold no other chosen variable, by Luby's rule for independent sets."""
        entries = np.flatnonzero(self._eligible())
        if not len(entries):
            return entries
        # Each variable takes its shortest row.
        entries = entries[np.lexsort((self.length[entries], self.variable[entries]))]
        entries = entries[np.diff(self.variable[entries], prepend=-1) > 0]
        variables, size = self.variable[entries], self.model.size
        relied_on = np.zeros(len(self.row), dtype=bool)
        for implies in self.implies:  # a row that implies a bound must outlast the round too
            elsewhere = np.zeros(size, dtype=bool)
            elsewhere[variables] = ~implies[entries]
            relied_on |= elsewhere[self.variable] & implies
        relied_on[entries] = True
        rank = np.zeros(size, dtype=np.int64)
        rank[variables[self._by_preference(entries)]] = np.arange(1, len(entries) + 1)
        matrix = self.part.matrix
        beaten = reduce_rows(np.maximum, matrix, rank[self.variable])[self.at] > rank[self.variable]
        rank[self.variable[beaten & relied_on]] = 0
        crowded = reduce_rows(np.add, matrix, 1 * (rank[self.variable] > 0))[self.at] > 1
        rank[self.variable[crowded & relied_on]] = 0
        return np.asarray(entries[rank[variables] > 0])

    def _by_preference(self, entries: Ints) -> Ints:
        """The best last. Identical blocks get the same choices, except in chains, whose outcome
        does not depend on them."""
        chained = self._sum_for_variable(self.equation)[entries] > 1
        draws = np.random.default_rng(self.work.changes).random(len(entries))
        bounds = 1 * np.isfinite(self.lower[entries]) + np.isfinite(self.upper[entries])
        count = self.count[entries]
        keys = draws * chained, -count, -bounds, count == 1, ~self.integer[entries]
        return np.lexsort(keys)


def _substitute(work: Reduction, pivots: _Pivots, chosen: Ints) -> None:
    model = work.model
    rows, variables, weight = pivots.row[chosen], pivots.variable[chosen], pivots.weight[chosen]
    equation, side = pivots.equation[chosen], pivots.side[chosen]
    lower, upper = model.lower[variables], model.upper[variables]
    ends = (
        weight * np.where(pivots.implied[0][chosen] & equation, -np.inf, lower),
        weight * np.where(pivots.implied[1][chosen] & equation, np.inf, upper),
    )
    spent = ~equation & (model.cost[variables] != 0)  # it holds with equality at an optimum
    row_lower = np.where(spent, -np.inf, model.row_lower[rows] - np.maximum(*ends))
    row_upper = np.where(spent, np.inf, model.row_upper[rows] - np.minimum(*ends))
    rest = model.matrix[rows]
    rest.data[rest.indices == variables[entry_rows(rest)]] = 0
    rest.eliminate_zeros()
    terms = rest.copy()
    terms.data /= -weight[entry_rows(rest)]
    used_up = np.isinf(row_lower) & np.isinf(row_upper)
    work.note_pivots(rows[used_up], variables[used_up], weight[used_up])
    is_pivot = np.bincount(rows, minlength=model.row_count) > 0
    _pass_on_links(work, rows, variables)
    # The pivot rows step aside, so that they keep their other entries as they are.
    work.change(matrix=sparse.diags_array(1.0 * ~is_pivot, format="csr") @ model.matrix)
    work.substitute(Definition(variables, side / weight, terms, lower, upper))
    places = sparse.csr_array(
        (1.0 * ~used_up, (rows, np.arange(len(rows)))), (model.row_count, len(rows))
    )
    sides = np.array([work.model.row_lower, work.model.row_upper])
    sides[:, rows] = row_lower, row_upper
    matrix = (work.model.matrix + places @ rest).sorted_indices()
    work.change(matrix=matrix, row_lower=sides[0], row_upper=sides[1])
    work.drop_rows(is_pivot & np.isinf(sides).all(axis=0))


def _pass_on_links(work: Reduction, rows: Ints, variables: Ints) -> None:
    """A row that takes in the variables of a linking row, or of another block, links."""
    if (work.row_owner == UNMARKED).all():
        return
    entries = sparse.coo_array(work.model.matrix[:, variables])
    given, present = work.row_owner[rows[entries.col]], work.row_owner[entries.row]
    adopts = (present == UNMARKED) & (given != UNMARKED)
    work.row_owner[entries.row[adopts]] = given[adopts]
    differs = (given != UNMARKED) & (given != work.row_owner[entries.row])
    work.row_owner[entries.row[differs]] = LINKING
