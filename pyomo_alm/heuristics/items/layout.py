"""Recognise an assignment structure from a model's rows: items that each take one option.

An *option* is a variable in an assignment row, a linking row that stands for an item. An
*indicator* is a binary that some options need, such as "open"; it is on just when one of them is
taken. A *slack* is in one row, and pays for that row's violation. Other variables are *held*: fixed
during a run, at values that the stage chooses.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Int32s, Int32s2D, Ints
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ...oracles.reading.cliques import as_less_equal
from ...structure.decomposed import Decomposed
from ...structure.min_max import pushing

_MOST_TABLE_ENTRIES = 3e7  # item rows times blocks
_ROOM_MARKUP = 2.0  # a row's first weight includes this times the cost of opening a unit of room
_MOST_EQUATIONS = 1.0  # for each block and item row; single moves seldom keep an equation
_MOST_COPIES = 50_000  # items in all
_LEAST_EXPLAINED = 0.8  # the share of the variables that must not be held
# The last axis of a table of rows. A side is followed by its slack's price, limit and step.
LOWER, UPPER, LOAD, WEIGHT, FIELDS = 0, 4, 8, 9, 10
PRICE, LIMIT, STEP = 1, 2, 3


class NoItems(Exception):
    """The linking rows are no assignment rows."""


class Tables(NamedTuple):
    """Options are sorted by kind of item, then by cost. The indicators are numbered after them."""

    kind: Ints  # by item; a row that asks for several has so many items of one kind
    first_option: Ints  # by kind
    option_in: Int32s2D  # by kind and block: its cheapest option there, or -1
    block: Ints  # by option; that of leaving an item out is a last block of its own
    most: Ints  # by option: how many items can take it
    cost: Floats  # by option or indicator, and likewise their entries in the rows:
    start: Ints
    row: Ints
    weight: Floats
    need_start: Ints  # by option: its indicators
    needs: Ints
    rival_start: Ints  # by option: those it conflicts with, in order, and the conflicts' numbers
    rivals: Int32s
    conflict: Int32s
    switch: Ints  # by block: the indicator that all its options need, or -1
    can_lower: Flags  # by row: whether taking an option can lower its load
    row_block: Ints  # by row; -1 if it spans blocks, and -2 if no option is in it


class Layout:
    """Raises NoItems if the model has another shape."""

    def __init__(self, problem: Decomposed) -> None:
        assert problem.whole
        self.model = model = problem.whole.model
        blocks, self.owner = len(problem.kind_of), problem.block_of
        item_rows = _item_rows(model, problem.whole.link_rows)
        rest = model.with_rows(np.flatnonzero(~np.isin(np.arange(model.row_count), item_rows)))
        if (rest.row_lower == rest.row_upper).sum() > _MOST_EQUATIONS * (blocks + len(item_rows)):
            raise NoItems
        is_option = np.isin(np.arange(model.size), model.matrix[item_rows].indices)
        is_slack = _slacks(rest, is_option)
        members = _members(rest, is_option, is_slack)
        self.indicators = np.flatnonzero(np.diff(members.indptr))
        self.held = ~is_option & ~is_slack & (np.diff(members.indptr) == 0)
        if self.held.mean() > 1 - _LEAST_EXPLAINED:
            raise NoItems
        idle, pairs = _explained_rows(rest, is_option, members, self.owner)
        self.rest = rest.with_rows(np.flatnonzero(~idle & ~pairs))
        costs = self._guiding_costs()
        kind_of = self._list_options(item_rows, blocks, costs)
        self._slack_entries = sparse.csr_array(self.rest.by_column[:, np.flatnonzero(is_slack)].T)
        self.slacks = np.flatnonzero(is_slack)
        # Picks the model's variables for the options, then the indicators.
        real = np.append(self.variable, self.indicators)
        where = np.flatnonzero(real >= 0)
        self.pick = sparse.csr_array(
            (np.ones(len(where)), (where, real[where])), (len(real), model.size)
        )
        entries = sparse.csr_array(self.pick @ self.rest.matrix.T)
        count = len(self.variable)
        needs = sparse.csr_array(self.pick[:count] @ members[self.indicators].T)
        option_in = np.full((len(item_rows), blocks + 1), -1, dtype=np.int32)
        option_in[kind_of[::-1], self.block[::-1]] = np.arange(count)[::-1]
        most = np.where(self.variable >= 0, model.upper[self.variable], self._spare[kind_of])
        most = np.floor(most.clip(max=_MOST_COPIES))
        if (np.bincount(kind_of, most) < self.copies).any():
            raise NoItems
        rival_start, rivals, conflict = self._conflicts(rest.matrix[np.flatnonzero(pairs)])
        by_option = entries[:count]
        self.tables = Tables(
            kind=np.repeat(np.arange(len(item_rows)), self.copies),
            first_option=np.searchsorted(kind_of, np.arange(len(item_rows) + 1)),
            option_in=option_in,
            block=self.block,
            most=most.astype(np.int64),
            cost=self.pick @ costs,
            start=entries.indptr.astype(np.int64),
            row=entries.indices.astype(np.int64),
            weight=entries.data,
            need_start=needs.indptr.astype(np.int64),
            needs=needs.indices.astype(np.int64) + count,
            rival_start=rival_start,
            rivals=rivals,
            conflict=conflict,
            switch=self._switches(needs, blocks),
            can_lower=np.bincount(by_option.indices, by_option.data < 0, self.rest.row_count) > 0,
            row_block=self._row_blocks(sparse.csr_array(by_option.T)),
        )
        self.kind_of, self.is_slack = kind_of, is_slack
        self._measure(entries[:count])

    def _guiding_costs(self) -> Floats:
        """Where only held variables cost, as a makespan does, each is charged in equal parts to
        the rows that it makes room in. Otherwise nothing would favour a choice that takes less."""
        model, rest = self.model, self.rest
        self.lowers_held = bool(model.cost[self.held].any() and not model.cost[~self.held].any())
        if not self.lowers_held:
            return model.cost
        weights, variables = as_less_equal(rest)[0], rest.matrix.indices
        paid = self.held[variables] & pushing(rest)
        parts = np.bincount(variables, paid, model.size).clip(min=1)
        prices = np.where(paid, -(model.cost / parts)[variables] / weights, 0.0)
        prices = reduce_rows(np.add, rest.matrix, prices)[entry_rows(rest.matrix)]
        return np.asarray(np.bincount(variables, prices * weights, model.size))

    def _measure(self, entries: Any) -> None:
        """The scales of costs and of rows, from which weights and temperatures start."""
        tables, model, count = self.tables, self.model, len(self.variable)
        first, cost = tables.first_option, tables.cost[:count]
        runner_up = np.minimum(first[:-1] + 1 + np.diff(first) // 10, first[1:] - 1)
        self.flat = bool((cost[first[1:] - 1] == cost[first[:-1]]).all())
        others = np.abs(np.append(tables.cost[count:], model.cost[self.held | self.is_slack]))
        spread = (cost[first[1:] - 1] - cost[first[:-1]]).mean()
        self.scale = float(
            (cost[runner_up] - cost[first[:-1]]).mean() or spread or others.max(initial=0) or 1
        )
        self.ceiling = 1e3 * (
            self.scale * len(tables.kind) + np.abs(cost).max() * len(tables.kind) + others.sum()
        )
        sizes = abs(entries)
        typical = sizes.sum(axis=0) / np.maximum((sizes > 0).sum(axis=0), 1)
        self.units = self.scale / np.where(typical > 0, typical, self.rest.row_size)
        room = abs(sparse.csr_array(self.pick[count:] @ self.rest.matrix.T))
        room.data = 1 / room.data
        # A unit of violation must cost at least as much as opening a unit of room.
        opening = abs(tables.cost[count:]) @ room
        self.first_weights = self.units if self.flat else self.units + _ROOM_MARKUP * opening
        self.sizes = np.bincount(self.kind_of, sizes @ self.units / self.scale) / np.diff(first)
        self.sizes += 0.02 * np.bincount(self.kind_of, np.diff(tables.rival_start)) / np.diff(first)
        weights = as_less_equal(self.rest)[0]
        pull = np.bincount(self.rest.matrix.indices, weights, model.size)
        far = 10 * (self.rest.sizes @ np.minimum(model.reach, 1)).max(initial=1)
        self.loosest = model.snap(np.where(pull < 0, far, 0.0))

    def _list_options(self, item_rows: Ints, blocks: int, costs: Floats) -> Ints:
        model, part = self.model, self.model.matrix[item_rows]
        lower, upper = (
            side[item_rows] / part.data[part.indptr[:-1]]
            for side in (model.row_lower, model.row_upper)
        )
        lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        # More than a row asks for is taken only if that can pay.
        pays = reduce_rows(np.minimum, part, model.cost[part.indices]) < 0
        self.copies = np.rint(
            np.where((lower <= 0) | (pays & (upper < np.inf)), upper, lower)
        ).astype(np.int64)
        if self.copies.sum() > _MOST_COPIES or len(item_rows) * blocks > _MOST_TABLE_ENTRIES:
            raise NoItems
        optional = np.flatnonzero(self.copies > lower + 0.5)
        self._spare = self.copies - lower.clip(0)
        variable = np.append(part.indices, np.full(len(optional), -1))
        kind_of = np.append(entry_rows(part), optional)
        order = np.lexsort((np.where(variable >= 0, costs[variable], 0), kind_of))
        self.variable = variable[order]
        self.block = np.where(self.variable >= 0, self.owner[self.variable], blocks)
        return np.asarray(kind_of[order])

    def _conflicts(self, pairs: Any) -> tuple[Ints, Ints, Ints]:
        count = len(self.variable)
        ends = sparse.csr_array(pairs @ self.pick[:count].T).indices.reshape(-1, 2).astype(np.int64)
        codes = np.unique(ends.min(axis=1) * count + ends.max(axis=1))
        one = np.append(codes // count, codes % count)
        other = np.append(codes % count, codes // count)
        order = np.argsort(one * count + other)
        start = np.searchsorted(one[order], np.arange(count + 1))
        return start, other[order].astype(np.int32), (order % max(len(codes), 1)).astype(np.int32)

    def _switches(self, needs: Any, blocks: int) -> Ints:
        count, switch = len(self.variable), np.full(blocks + 1, -1)
        options = np.bincount(self.block, minlength=blocks + 1)
        home = sparse.csr_array(
            (np.ones(count), (self.block, np.arange(count))), (blocks + 1, count)
        )
        users = sparse.coo_array(home @ needs.sign())
        everyone = (users.data == options[users.row]) & self._worth_closing()[users.col]
        order = np.argsort(
            self.owner[self.indicators[users.col[everyone]]] == users.row[everyone], kind="stable"
        )
        switch[users.row[everyone][order]] = users.col[everyone][order] + count
        return switch

    def _worth_closing(self) -> Flags:
        """By indicator: whether its being on costs something or takes room in a row."""
        rest, rows = self.rest, entry_rows(self.rest.matrix)
        side = np.where(rest.matrix.data > 0, rest.row_upper[rows], rest.row_lower[rows])
        limited = np.bincount(rest.matrix.indices, np.isfinite(side), rest.size) > 0
        return np.asarray((limited | (rest.cost != 0))[self.indicators])

    def _row_blocks(self, by_row: Any) -> Ints:
        blocks = self.block[by_row.indices]
        first = reduce_rows(np.minimum, by_row, blocks, -2)
        return np.where(first == reduce_rows(np.maximum, by_row, blocks, -2), first, -1)

    def rows(self, held: Floats) -> Floats:
        """The table of rows, given a point that says where the held variables are."""
        rest, model, entries = self.rest, self.model, self._slack_entries
        base = np.where(self.held, held, 0.0)
        base[self.slacks] = model.lower[self.slacks]
        taken, table = rest.matrix @ base, np.zeros((rest.row_count, FIELDS))
        table[:, LOWER] = rest.row_lower - taken - rest.row_tolerance / 2
        table[:, UPPER] = rest.row_upper - taken + rest.row_tolerance / 2
        variable, size = self.slacks[entry_rows(entries)], np.abs(entries.data)
        side = np.where(entries.data < 0, UPPER, LOWER)
        order = np.argsort(-model.cost[variable] / size)  # the cheapest is written last
        for field, values in (
            (PRICE, model.cost[variable] / size),
            (LIMIT, (model.upper - model.lower)[variable] * size),
            (STEP, size * model.integer[variable]),
        ):
            table[entries.indices[order], side[order] + field] = values[order]
        return table

    def point(self, choice: Ints, held: Floats) -> Floats:
        """The model's variables for a choice of options."""
        model, rest, tables = self.model, self.rest, self.tables
        taken = np.bincount(choice, minlength=len(tables.cost)).astype(float)
        taken[
            tables.needs[np.repeat(taken[: len(self.variable)] > 0, np.diff(tables.need_start))]
        ] = 1
        x = np.where(self.held, held, self.pick.T @ taken)
        x[self.slacks] = model.lower[self.slacks]
        entries, activity = self._slack_entries, rest.matrix @ x
        variable = self.slacks[entry_rows(entries)]
        for at in np.argsort(model.cost[variable] / np.abs(entries.data)):
            row, weight, slack = entries.indices[at], entries.data[at], variable[at]
            lack = (
                (rest.row_lower if weight > 0 else rest.row_upper)[row] - activity[row]
            ) / weight
            if lack * abs(weight) > rest.row_tolerance[row] / 2:
                more = min(
                    np.ceil(lack - 1e-9) if model.integer[slack] else lack,
                    model.upper[slack] - x[slack],
                )
                x[slack] += more
                activity[row] += weight * more
        return x

    def choice(self, x: Floats) -> Ints:
        """Each item's option in a point; with shares, the largest. -1 if it has none."""
        tables, result = self.tables, np.full(len(self.tables.kind), -1)
        amount = np.where(self.variable >= 0, x[self.variable], 0.0)
        left_out = self.copies - np.bincount(self.kind_of, amount, len(self.copies))
        amount = np.where(self.variable >= 0, amount, left_out[self.kind_of])
        used = np.flatnonzero(amount > 1e-6)
        used = used[np.lexsort((-amount[used], self.kind_of[used]))]
        used = np.repeat(used, np.ceil(amount[used] - 1e-6).astype(np.int64))
        kinds = self.kind_of[used]
        rank = np.arange(len(used)) - np.searchsorted(kinds, kinds)
        wanted = rank < self.copies[kinds]
        result[(np.searchsorted(tables.kind, kinds) + rank)[wanted]] = used[wanted]
        return result


def _item_rows(model: LinearModel, link_rows: Ints) -> Ints:
    """The linking rows that count variables from zero, and share none with each other."""
    part = model.with_rows(link_rows)
    matrix, weight = part.matrix, reduce_rows(np.maximum, part.matrix, part.matrix.data, 1.0)
    ends = part.row_lower / weight, part.row_upper / weight
    lower, upper = np.minimum(*ends), np.maximum(*ends)
    wanted = np.where(lower > 0, lower, upper)
    usable = weight == reduce_rows(np.minimum, matrix, matrix.data, 0.0)
    usable &= (
        (wanted > 0.5) & (wanted < np.inf) & (np.abs(wanted - np.rint(wanted.clip(0, 1e9))) < 1e-9)
    )
    usable &= reduce_rows(np.minimum, matrix, model.lower[matrix.indices] == 0, False)
    # A share can stand in for a whole item, but an amount of many units cannot.
    usable &= (wanted < 1.5) | (2 * (part.sizes @ model.integer) > part.sizes.sum(axis=1))
    # A limit on how many blocks are open counts indicators, which are in rows of their own.
    opens = model.binary & (np.bincount(model.matrix.indices, _opens(model), model.size) > 0)
    usable &= 2 * reduce_rows(np.add, matrix, opens[matrix.indices] * 1) <= np.diff(matrix.indptr)
    taken, rows = np.zeros(model.size, dtype=bool), []
    for row in sorted(np.flatnonzero(usable), key=lambda row: (lower[row] <= 0, wanted[row])):
        members = matrix.indices[slice(*matrix.indptr[row : row + 2])]
        if not taken[members].any():
            taken[members] = True
            rows.append(row)
    if len(rows) < 2:
        raise NoItems
    return np.asarray(link_rows[np.sort(rows)])


def _opens(model: LinearModel) -> Flags:
    """By entry: whether it is the one binary that makes room for several other terms of its row."""
    weights, _ = as_less_equal(model)
    rows, binary = entry_rows(model.matrix), model.binary[model.matrix.indices]
    against = reduce_rows(np.add, model.matrix, ((weights < 0) & binary) * 1)
    others = reduce_rows(np.add, model.matrix, (weights > 0) * 1)
    return np.asarray((weights < 0) & binary & ((against == 1) & (others > 1))[rows])


def _slacks(rest: LinearModel, is_option: Flags) -> Flags:
    alone = np.bincount(rest.matrix.indices, minlength=rest.size) <= 1
    return np.asarray(
        alone & ~is_option & ~rest.binary & (rest.cost >= 0) & np.isfinite(rest.lower)
    )


def _members(rest: LinearModel, is_option: Flags, is_slack: Flags) -> Any:
    """By variable: the options and indicators that a row rules out while that binary is off."""
    matrix, rows = rest.matrix, entry_rows(rest.matrix)
    weights, side = as_less_equal(rest)
    against = (weights < 0) & ~is_slack[matrix.indices]
    gate = against & (rest.binary & ~is_option)[matrix.indices]
    gated = (reduce_rows(np.add, matrix, against * 1) == 1) & reduce_rows(np.maximum, matrix, gate)
    gate_variable = reduce_rows(np.maximum, matrix, np.where(gate, matrix.indices, 0))
    barred = gated[rows] & (weights > (side + rest.row_tolerance)[rows]) & (weights > 0)
    barred &= (is_option | rest.binary)[matrix.indices]
    entries = np.ones(barred.sum()), (gate_variable[rows[barred]], matrix.indices[barred])
    members = sparse.csr_array(entries, (rest.size, rest.size))
    members = members + members @ members  # an indicator may itself need one
    useful = (members @ is_option > 0)[entry_rows(members)]
    members.data = useful * 1.0
    members.eliminate_zeros()
    return members


def _explained_rows(
    rest: LinearModel, is_option: Flags, members: Any, owner: Ints
) -> tuple[Flags, Flags]:
    """The rows that always hold once the indicators follow their options, and the rows that are
    conflicts between two options of one block."""
    matrix, rows = rest.matrix, entry_rows(rest.matrix)
    weights, side = as_less_equal(rest)
    one_sided = np.isfinite(rest.row_lower) != np.isfinite(rest.row_upper)
    against = reduce_rows(np.add, matrix, (weights < 0) * 1)
    gate_variable = reduce_rows(np.maximum, matrix, np.where(weights < 0, matrix.indices, 0))
    members.sort_indices()
    codes = np.append(entry_rows(members) * rest.size + members.indices, rest.size**2)
    asked = gate_variable[rows].astype(np.int64) * rest.size + matrix.indices
    follows = (weights < 0) | (codes[np.searchsorted(codes, asked)] == asked)
    gated = (against == 1) & reduce_rows(np.minimum, matrix, follows, False) & (side >= 0)
    plain = one_sided & (gated | (against == 0))
    room = side - reduce_rows(np.add, matrix, weights.clip(max=0)) + rest.row_tolerance / 2
    reach = np.where(is_option & ~rest.integer, np.minimum(rest.upper, 1), rest.upper)
    most = reduce_rows(
        np.add,
        matrix,
        np.where(weights > 0, weights * np.where(weights > 0, reach[matrix.indices], 0), 0),
    )
    idle = plain & (most <= room)
    candidate = (weights > 0) & (is_option & rest.binary)[matrix.indices] & (weights <= room[rows])
    pairs = plain & ~idle & (reduce_rows(np.add, matrix, candidate * 1) == 2)
    pairs &= np.diff(matrix.indptr) == 2 + against
    homes = owner[matrix.indices]
    pairs &= reduce_rows(np.minimum, matrix, np.where(candidate, homes, len(owner))) == reduce_rows(
        np.maximum, matrix, np.where(candidate, homes, -1)
    )
    return idle, pairs
