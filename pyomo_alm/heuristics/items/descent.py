"""Local search on the penalised cost, with shifts, swaps and ejection chains (Glover) of two
items."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import inner, uniform
from .layout import Tables
from .state import State, assign, conflict_between, load, peek, wake, wake_block

_EJECTIONS = 3  # the blocks in which an item tries to make room, where costs rank them
_EJECTED = 20  # the items that it tries to eject there, newest first
_CHAINS = 3  # other blocks that an ejected item tries, beside the one that was left


@inner
def descend(
    tables: Tables, state: State, flat: bool, bonus: float, tolerance: float, steps: float
) -> bool:
    """Return whether a local optimum was reached within the steps.

    `bonus` is the most that an item can gain by filling rows that are short.
    """
    waiting = state.waiting
    while state.steps[0] < steps:
        if not waiting[-1] and (flat or not _wake_attracted(tables, state)):
            return True
        at, waiting[-1] = int(uniform(state.random) * waiting[-1]), waiting[-1] - 1
        item, waiting[at] = waiting[at], waiting[waiting[-1]]
        state.is_waiting[item] = False
        _improve(tables, state, item, flat, bonus, tolerance)
    return False


@inner
def _wake_attracted(tables: Tables, state: State) -> bool:
    """Wake the items that would be cheaper in a block that has changed."""
    for block in range(len(state.changed)):
        if state.changed[block] and state.usable[block]:
            for item in range(len(state.choice)):
                option = tables.option_in[tables.kind[item], block]
                if option >= 0 and tables.cost[option] < tables.cost[state.choice[item]]:
                    wake(state, item)
            state.steps[0] += 3 * len(state.choice)
        state.changed[block] = False
    return state.waiting[-1] > 0


@inner
def _available(tables: Tables, state: State, option: int) -> bool:
    return state.usable[tables.block[option]] and state.users[option] < tables.most[option]


@inner
def _improve(
    tables: Tables, state: State, item: int, flat: bool, bonus: float, tolerance: float
) -> None:
    """Make the item's best shift or ejection, if one gains. A swap that gains has a half that would
    gain if there were room, so only such halves are tried."""
    old, kind = state.choice[item], tables.kind[item]
    home, first, last = tables.block[old], tables.first_option[kind], tables.first_option[kind + 1]
    freed = load(tables, state, old, -1) - state.conflict_cost[old]
    best, move, tries = -tolerance, (-1, -1, -1), last - first if flat else _EJECTIONS
    offset = int(uniform(state.random) * (last - first)) if flat else 0
    for at in range(first, last):
        option = at + offset if at + offset < last else at + offset - (last - first)
        least = freed + tables.cost[option]
        if least - bonus >= best:
            break
        state.steps[0] += 3
        if option == old or not _available(tables, state, option):
            continue
        shifted = freed + peek(tables, state, option, 1) + state.conflict_cost[option]
        state.steps[0] += 15
        if shifted < best:
            best, move = shifted, (option, -1, -1)
        if (
            shifted > least + tolerance
            and tables.block[option] != home
            and len(state.rows)
            and tries
        ):
            tries -= 1
            load(tables, state, option, 1)
            value, other, target = _best_ejection(tables, state, old, option, best - shifted, flat)
            load(tables, state, option, -1)
            if other >= 0:
                best, move = shifted + value, (option, other, target)
    load(tables, state, old, 1)
    state.steps[0] += 40
    if move[0] >= 0:
        assign(tables, state, item, move[0])
        if move[1] >= 0:
            assign(tables, state, move[1], move[2])
            wake_block(state, tables.block[move[2]])
        wake_block(state, home)
        wake_block(state, tables.block[move[0]])


@inner
def _best_ejection(
    tables: Tables, state: State, left: int, entered: int, best: float, flat: bool
) -> tuple[float, int, int]:
    """An item has gone from one option to another, in the rows but not yet in `conflict_cost`.
    Return the best change from moving a second item out of its way, that item, and its new
    option."""
    home, crowded = tables.block[left], tables.block[entered]
    other, move = state.first[crowded], (-1, -1)
    for _ in range(_EJECTED):
        if other < 0:
            break
        current, kind = state.choice[other], tables.kind[other]
        freed = peek(tables, state, current, -1) - state.conflict_cost[current]
        if state.conflict_cost[entered] > 0:
            freed -= conflict_between(tables, state, entered, current)
        state.steps[0] += 20
        back = tables.option_in[kind, home]
        if back >= 0 and back != left and freed + tables.cost[back] < best:
            value = freed + peek(tables, state, back, 1) + state.conflict_cost[back]
            if state.conflict_cost[back] > 0:
                value -= conflict_between(tables, state, left, back)
            if value < best and state.users[back] < tables.most[back]:
                best, move = value, (other, back)
            state.steps[0] += 15
        tried = _CHAINS if flat else 0
        for option in range(tables.first_option[kind], tables.first_option[kind + 1]):
            if tried == _CHAINS or freed + tables.cost[option] >= best:
                break
            state.steps[0] += 2
            if (
                tables.block[option] != home
                and tables.block[option] != crowded
                and _available(tables, state, option)
            ):
                value = freed + peek(tables, state, option, 1) + state.conflict_cost[option]
                tried += 1
                state.steps[0] += 15
                if value < best:
                    best, move = value, (other, option)
        other = state.after[other]
    return best, move[0], move[1]


@inner
def insert(tables: Tables, state: State, item: int, may_open: bool, greed: float) -> None:
    """Give an item its cheapest option; in a closed block only if allowed, or there is no other."""
    best, chosen, kind = np.inf, -1, tables.kind[item]
    for anywhere in (may_open, True):
        for option in range(tables.first_option[kind], tables.first_option[kind + 1]):
            if tables.cost[option] >= best:
                break
            state.steps[0] += 3
            if (anywhere or state.usable[tables.block[option]]) and state.users[
                option
            ] < tables.most[option]:
                value = peek(tables, state, option, 1) + greed * state.conflict_cost[option]
                state.steps[0] += 15
                if value < best:
                    best, chosen = value, option
        if chosen >= 0:
            break
    assign(tables, state, item, chosen)
    state.usable[tables.block[chosen]] = True
    wake_block(state, tables.block[chosen])
