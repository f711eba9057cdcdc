"""Given a route, find values for the other variables from the raw rows, and see if they hold.

This is bound propagation. Every variable starts at its rest value, and rises as far as a violated
row demands. That gives the least solution if each row can be repaired in one way only, as rows on
times, loads and lateness can. Only the rows that a route wakes, by its arcs or by a variable that
rises, are looked at.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Floats2D, Int32s, Int32s2D, Ints, inner, kernel
from ...model.linear import entry_rows, reduce_rows

SIDE, TOLERANCE, UNIT = range(3)  # the last axis of `Rules.rows`
# The last axis of `Rules.variables`: rest value, upper bound, cost, whether it is integer, and
# whether it only follows the levels and loads, as lateness does.
REST, TOP, COST, WHOLE, FOLLOWS = range(5)
_LISTED, _TOUCHED, _LOADED = range(3)  # the entries of `Scratch.counts`
_MOVABLE = 2  # the state of a variable that is being delayed; 1 is that of any other touched
_RAISING_PASSES = 12  # over the listed rows, before propagation counts as divergent
_LOWERING_PASSES = 3  # over the listed rows, to take back as much of a delay as they require
_DIVERGENT_VIOLATION = 0.1  # stands for the violation of rows that push each other up for ever


@dataclass(eq=False)
class Remainder:
    """A block's side constraints, as `arcs @ flow + levels @ (sign * x) <= side`."""

    arcs: Any
    levels: Any
    side: Floats
    tolerance: Floats
    unread: Flags  # by row: whether routes within the graph's limits may break it
    dormant: Flags  # by row: whether it holds while none of its arcs is taken
    load_arc: Ints  # by variable: the arc that carries it, or -1
    variables: Floats  # as in Rules
    chain: Ints  # by arc: the leading resource's variable at its tail, or -1


class Rules(NamedTuple):
    """The remainders of some kinds of block, one after another, with sparse tables as CSR."""

    arc_start: Int32s
    arc_row: Int32s
    arc_weight: Floats
    load_start: Int32s  # by arc: the variables that it carries
    load: Int32s
    column_start: Int32s  # by variable: the rows that its rising wakes
    column_row: Int32s
    column_weight: Floats
    row_start: Int32s  # by row: its variables, loads aside, in the order in which to raise them
    row_variable: Int32s
    row_weight: Floats
    awake_start: Int32s  # by kind: the rows that are broken while nothing is taken
    awake: Int32s
    rows: Floats2D
    variables: Floats2D
    chain: Int32s  # empty unless leaving later can pay


class Scratch(NamedTuple):
    value: Floats  # by variable
    before: Floats
    state: Int32s
    touched: Int32s
    place: Int32s  # by row: where it is listed, or -1
    listed: Int32s2D  # by place: the row, and its first load's entry
    room: Floats
    loaded: Int32s2D  # by entry of a load: the variable, and the row's next entry
    loaded_weight: Floats
    counts: Int32s


def rules_for(parts: Sequence[Remainder], with_levels: bool) -> Rules:
    """Keep the unread rows over arcs alone and, if `with_levels`, all rows that have levels."""
    kept = [
        np.flatnonzero(np.where(np.diff(part.levels.indptr) > 0, with_levels, part.unread))
        for part in parts
    ]
    pairs = list(zip(parts, kept, strict=True))
    arcs = sparse.block_diag([part.arcs[rows] for part, rows in pairs], format="csr")
    levels = sparse.csr_array(sparse.block_diag([part.levels[rows] for part, rows in pairs]))
    side, tolerance, dormant = (
        np.concatenate([getattr(part, name)[rows] for part, rows in pairs])
        for name in ("side", "tolerance", "dormant")
    )
    variables = np.concatenate([part.variables for part in parts])
    first_arc = np.cumsum([0] + [len(part.chain) for part in parts])
    first = np.cumsum([0] + [len(part.load_arc) for part in parts])
    load_arc = np.concatenate(
        [_shifted(p.load_arc, at) for p, at in zip(parts, first_arc, strict=False)]
    )
    chain = np.concatenate([_shifted(p.chain, at) for p, at in zip(parts, first, strict=False)])
    owner, column, weight = entry_rows(levels), levels.indices, levels.data
    is_load, follows = load_arc[column] >= 0, variables[column, FOLLOWS] > 0
    costly = follows & (weight < 0) & (variables[column, COST] > 0)
    eases = ~follows & (weight < 0) & (np.bincount(owner, costly, len(side)) > 0)[owner]
    delays = eases.any() or (variables[chain[chain >= 0], COST] < 0).any()
    order = np.lexsort((variables[column, COST] / np.abs(weight), ~follows, owner))
    order = order[~is_load[order]]
    wakes = is_load | ~dormant[owner]
    by_column = sparse.csc_array((weight[wakes], (owner[wakes], column[wakes])), levels.shape)
    by_arc, loads = sparse.csc_array(arcs), np.flatnonzero(load_arc >= 0)
    loads = loads[np.argsort(load_arc[loads], kind="stable")]
    unit = reduce_rows(np.minimum, arcs, np.abs(arcs.data), 1.0)
    unit = np.where(np.diff(levels.indptr) > 0, np.maximum(np.abs(side), 1), unit)
    awake = np.flatnonzero(levels @ variables[:, REST] > side + tolerance)
    return Rules(
        arc_start=_int32(by_arc.indptr),
        arc_row=_int32(by_arc.indices),
        arc_weight=by_arc.data * 1.0,
        load_start=_int32(np.searchsorted(load_arc[loads], range(len(chain) + 1))),
        load=_int32(loads),
        column_start=_int32(by_column.indptr),
        column_row=_int32(by_column.indices),
        column_weight=by_column.data * 1.0,
        row_start=_int32(np.searchsorted(owner[order], range(len(side) + 1))),
        row_variable=_int32(column[order]),
        row_weight=weight[order] * 1.0,
        awake_start=_int32(np.searchsorted(awake, np.cumsum([0, *map(len, kept)]))),
        awake=_int32(awake),
        rows=np.column_stack([side, tolerance, unit]),
        variables=variables,
        chain=_int32(chain if delays else []),
    )


def _int32(numbers: Any) -> Int32s:
    return np.ascontiguousarray(numbers, dtype=np.int32)


def _shifted(numbers: Ints, by: int) -> Ints:
    return np.where(numbers >= 0, numbers + by, -1)


def new_scratch(rules: Rules) -> Scratch:
    size, row_count, entries = len(rules.variables), len(rules.rows), len(rules.column_row)
    return Scratch(
        value=rules.variables[:, REST].copy(),
        before=np.empty(size),
        state=np.zeros(size, np.int32),
        touched=np.empty(size, np.int32),
        place=np.full(row_count, -1, np.int32),
        listed=np.empty((row_count, 2), np.int32),
        room=np.empty(row_count),
        loaded=np.empty((entries, 2), np.int32),
        loaded_weight=np.empty(entries),
        counts=np.zeros(3, np.int32),
    )


@kernel
def complete_route(rules: Rules, scratch: Scratch, arcs: Ints) -> float:
    return settle(rules, scratch, 0, arcs)


@inner
def settle(rules: Rules, scratch: Scratch, kind: int, arcs: Ints) -> float:
    """Return the rows' total violation. The values stay in `scratch` until the next call."""
    counts = scratch.counts
    for at in range(counts[_LISTED]):
        scratch.place[scratch.listed[at, 0]] = -1
    for at in range(counts[_TOUCHED]):
        variable = scratch.touched[at]
        scratch.value[variable], scratch.state[variable] = rules.variables[variable, REST], 0
    counts[0] = counts[1] = counts[2] = 0
    place_of, listed, room = scratch.place, scratch.listed, scratch.room
    rows = rules.rows
    for arc in arcs:
        for at in range(rules.arc_start[arc], rules.arc_start[arc + 1]):
            room[_list_row(rules.arc_row[at], rows, place_of, listed, room, counts)] -= (
                rules.arc_weight[at]
            )
        for load in rules.load[rules.load_start[arc] : rules.load_start[arc + 1]]:
            if scratch.state[load]:  # a walk may take an arc again, and the lists have no room
                continue
            scratch.state[load], scratch.touched[counts[_TOUCHED]] = 1, load
            counts[_TOUCHED] += 1
            for at in range(rules.column_start[load], rules.column_start[load + 1]):
                place = _list_row(rules.column_row[at], rows, place_of, listed, room, counts)
                entry, counts[_LOADED] = counts[_LOADED], counts[_LOADED] + 1
                scratch.loaded[entry, 0], scratch.loaded[entry, 1] = load, listed[place, 1]
                scratch.loaded_weight[entry], listed[place, 1] = rules.column_weight[at], entry
    for at in range(rules.awake_start[kind], rules.awake_start[kind + 1]):
        _list_row(rules.awake[at], rows, place_of, listed, room, counts)
    violation = _raise_variables(rules, scratch)
    if violation or not len(rules.chain) or len(arcs) < 2:
        return violation
    _leave_later(rules, scratch, arcs)
    return _raise_variables(rules, scratch)


@inner
def changed(scratch: Scratch) -> int:
    """The number of leading entries of `scratch.touched`: the variables that may have moved."""
    return scratch.counts[_TOUCHED]


@inner
def _list_row(row: int, rows: Floats, place: Ints, listed: Ints, room: Floats, counts: Ints) -> int:
    if place[row] < 0:
        at = place[row] = counts[_LISTED]
        listed[at, 0], listed[at, 1], room[at] = row, -1, rows[row, SIDE]
        counts[_LISTED] += 1
    return place[row]


@inner
def _raise_variables(rules: Rules, scratch: Scratch) -> float:
    """Repair the listed rows, and return the violation that is left. Passes alternate in direction,
    since a late delivery decides the load early on."""
    value, variables, counts = scratch.value, rules.variables, scratch.counts
    start, members, weights = rules.row_start, rules.row_variable, rules.row_weight
    listed, loaded, room = scratch.listed, scratch.loaded, scratch.room
    for sweep in range(_RAISING_PASSES):
        violation, moved = 0.0, False
        step, last = 0, counts[_LISTED] - 1
        while step < counts[_LISTED]:
            place = last - step if sweep % 2 and step <= last else step
            row, step = listed[place, 0], step + 1
            excess, entry = -room[place], listed[place, 1]
            for at in range(start[row], start[row + 1]):
                excess += weights[at] * value[members[at]]
            while entry >= 0:
                excess += scratch.loaded_weight[entry] * value[loaded[entry, 0]]
                entry = loaded[entry, 1]
            at, entry, tolerance = start[row], listed[place, 1], rules.rows[row, TOLERANCE]
            while excess > tolerance and (entry >= 0 or at < start[row + 1]):
                if entry >= 0:
                    variable, weight = loaded[entry, 0], scratch.loaded_weight[entry]
                    entry = loaded[entry, 1]
                else:
                    variable, weight, at = members[at], weights[at], at + 1
                rise = -excess / weight
                if variables[variable, WHOLE]:
                    rise = np.ceil(rise + tolerance / weight)
                rise = min(rise, variables[variable, TOP] - value[variable])
                if weight > 0 or rise <= 0:
                    continue
                value[variable] = value[variable] + rise
                excess = excess + rise * weight
                moved = True
                if not scratch.state[variable]:
                    scratch.state[variable], scratch.touched[counts[_TOUCHED]] = 1, variable
                    counts[_TOUCHED] += 1
                    first, end = rules.column_start[variable], rules.column_start[variable + 1]
                    for woken in rules.column_row[first:end]:
                        _list_row(woken, rules.rows, scratch.place, listed, room, counts)
            if excess > tolerance:
                violation += excess / rules.rows[row, UNIT]
        if violation or not moved:
            return violation
    return _DIVERGENT_VIOLATION


@inner
def _leave_later(rules: Rules, scratch: Scratch, arcs: Ints) -> None:
    """Delay each stop towards the time of the last, as far as the rows allow, to save waiting."""
    value, variables = scratch.value, rules.variables
    state, counts = scratch.state, scratch.counts
    start, members, weights = rules.row_start, rules.row_variable, rules.row_weight
    last = rules.chain[arcs[-1]]
    for arc in arcs[: len(arcs) - 1 if last >= 0 else 0]:
        variable = rules.chain[arc]
        if variable < 0 or variables[variable, COST] > 0:
            continue
        if not state[variable]:
            scratch.touched[counts[_TOUCHED]] = variable
            counts[_TOUCHED] += 1
            for at in range(rules.column_start[variable], rules.column_start[variable + 1]):
                row = rules.column_row[at]
                _list_row(row, rules.rows, scratch.place, scratch.listed, scratch.room, counts)
        state[variable], scratch.before[variable] = _MOVABLE, value[variable]
        value[variable] = max(value[variable], min(value[last], variables[variable, TOP]))
    for _ in range(_LOWERING_PASSES):
        for place in range(counts[_LISTED] - 1, -1, -1):
            row = scratch.listed[place, 0]
            excess = -scratch.room[place]
            for at in range(start[row], start[row + 1]):
                variable = members[at]
                yields = weights[at] > 0 and variables[variable, FOLLOWS]
                excess += weights[at] * (variables[variable, REST] if yields else value[variable])
            for at in range(start[row], start[row + 1]):
                variable = members[at]
                if excess > 0 and weights[at] > 0 and state[variable] == _MOVABLE:
                    fall = excess / weights[at]
                    fall = np.ceil(fall - 1e-9) if variables[variable, WHOLE] else fall
                    fall = min(fall, value[variable] - scratch.before[variable])
                    value[variable], excess = value[variable] - fall, excess - fall * weights[at]
    for variable in scratch.touched[: counts[_TOUCHED]]:
        if variables[variable, FOLLOWS]:
            value[variable] = variables[variable, REST]
