"""Items in their options, and the exact effect of a change on the penalised cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiling.decorators import Flags, Floats, Floats2D, Ints, inner
from .layout import LIMIT, LOAD, LOWER, PRICE, STEP, UPPER, WEIGHT, Tables


class State(NamedTuple):
    choice: Ints  # by item: its option, or -1
    users: Ints  # by option: its items; by indicator: the items that need it
    rows: Floats2D  # see `Layout.rows`
    conflict_cost: Floats  # by option: the weights of its conflicts with those that are taken
    conflict_weight: Floats
    usable: Flags  # by block: whether it may be given items
    first: Ints  # by block, and then by item: linked lists of the blocks' items
    after: Ints
    before: Ints
    waiting: Ints  # the items that may have a better option, and how many, as the last entry
    is_waiting: Flags
    changed: Flags  # by block: whether other blocks' items may gain by moving to it
    touched: Flags  # by block: whether it has changed in this trial
    random: Ints
    steps: Ints  # one entry: the work done in this call


@inner
def row_terms(rows: Floats, row: int, load: float) -> tuple[float, float]:
    """What a row's slack costs at this load, and by how much the row is still missed."""
    side, excess = UPPER, load - rows[row, UPPER]
    if excess <= 0:
        side, excess = LOWER, rows[row, LOWER] - load
        if excess <= 0:
            return 0.0, 0.0
    if rows[row, side + LIMIT] == 0:
        return 0.0, excess
    paid, step = min(excess, rows[row, side + LIMIT]), rows[row, side + STEP]
    return rows[row, side + PRICE] * (np.ceil(paid / step) * step if step else paid), excess - paid


@inner
def _row_change(rows: Floats, row: int, more: float) -> float:
    paid, missed = row_terms(rows, row, rows[row, LOAD])
    new_paid, new_missed = row_terms(rows, row, rows[row, LOAD] + more)
    return new_paid - paid + rows[row, WEIGHT] * (new_missed - missed)


@inner
def _load(tables: Tables, state: State, option: int, sign: int) -> float:
    change = sign * tables.cost[option]
    for at in range(tables.start[option], tables.start[option + 1]):
        change += _row_change(state.rows, tables.row[at], sign * tables.weight[at])
        state.rows[tables.row[at], LOAD] += sign * tables.weight[at]
    return change


@inner
def load(tables: Tables, state: State, option: int, sign: int) -> float:
    """Add an option to the rows or remove it, and return the change. Conflicts are left out."""
    change = _load(tables, state, option, sign)
    state.users[option] += sign
    for at in range(tables.need_start[option], tables.need_start[option + 1]):
        indicator = tables.needs[at]
        state.users[indicator] += sign
        if state.users[indicator] == (sign > 0):
            change += _load(tables, state, indicator, sign)
    return change


@inner
def peek(tables: Tables, state: State, option: int, sign: int) -> float:
    """What `load` would return, without the change."""
    for at in range(tables.need_start[option], tables.need_start[option + 1]):
        if state.users[tables.needs[at]] == (sign < 0):
            change = load(tables, state, option, sign)
            load(tables, state, option, -sign)
            return change
    change = sign * tables.cost[option]
    for at in range(tables.start[option], tables.start[option + 1]):
        change += _row_change(state.rows, tables.row[at], sign * tables.weight[at])
    return change


@inner
def conflict_between(tables: Tables, state: State, option: int, other: int) -> float:
    low, high = tables.rival_start[option], tables.rival_start[option + 1]
    end = high
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tables.rivals[middle] < other else (low, middle)
    found = low < end and tables.rivals[low] == other
    return state.conflict_weight[tables.conflict[low]] if found else 0.0


@inner
def _update_rivals(tables: Tables, state: State, option: int, sign: int) -> None:
    for at in range(tables.rival_start[option], tables.rival_start[option + 1]):
        state.conflict_cost[tables.rivals[at]] += sign * state.conflict_weight[tables.conflict[at]]
    state.steps[0] += 2 * (tables.rival_start[option + 1] - tables.rival_start[option])


@inner
def assign(tables: Tables, state: State, item: int, option: int) -> None:
    """Move an item to an option, or with -1 take it out."""
    old = state.choice[item]
    if old >= 0:
        load(tables, state, old, -1)
        _update_rivals(tables, state, old, -1)
        block, before, after = tables.block[old], state.before[item], state.after[item]
        if before >= 0:
            state.after[before] = after
        else:
            state.first[block] = after
        if after >= 0:
            state.before[after] = before
        state.changed[block] = state.touched[block] = True
    state.choice[item] = option
    if option >= 0:
        load(tables, state, option, 1)
        _update_rivals(tables, state, option, 1)
        block = tables.block[option]
        state.after[item], state.before[item] = state.first[block], -1
        if state.first[block] >= 0:
            state.before[state.first[block]] = item
        state.first[block], state.changed[block], state.touched[block] = item, True, True
    state.steps[0] += 60


@inner
def wake(state: State, item: int) -> None:
    """Queue an item for the local search."""
    if not state.is_waiting[item]:
        state.is_waiting[item], state.waiting[state.waiting[-1]] = True, item
        state.waiting[-1] += 1


@inner
def wake_block(state: State, block: int) -> None:
    item = state.first[block]
    while item >= 0:
        wake(state, item)
        item = state.after[item]
