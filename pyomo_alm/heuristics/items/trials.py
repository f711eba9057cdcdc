"""Iterated local search with adaptive penalty weights, and acceptance as in simulated annealing.

A *trial* opens, closes or exchanges a block, and then descends in rounds, raising the weights of
the violated rows after each. This is the augmented Lagrangian with the roles changed: the linking
rows always hold, and the blocks' own rows carry the growing penalties. Where only the blocks in use
cost anything, as in bin packing, the objective is *flat*, and a trial closes one and then searches
long for a feasible point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiling.decorators import Floats, Ints, inner, kernel, uniform
from ...compiling.references import refer
from ..annealing import allowed_rise
from .descent import descend, insert
from .layout import LIMIT, LOAD, LOWER, UPPER, WEIGHT, Tables
from .state import State, assign, row_terms, wake, wake_block


class Progress(NamedTuple):
    """What lasts from one call to the next, beside the State."""

    accepted: Ints  # a choice of options: the one that trials start from,
    found: Ints  # the best of this trial,
    best: Ints  # and the best feasible one of all
    weights: Floats  # of the rows, at the accepted choice
    units: Floats  # by row: the weight at which a typical entry costs as much as a typical move
    open_chance: Floats  # by block: the chance that a proposal to open it is taken up
    room: Floats  # by block; scratch
    order: Ints  # the items, largest first
    raised: Ints  # the conflicts whose weight has grown: an option and its entry; and how many
    numbers: Floats


# The entries of `Progress.numbers`. Those from FLAT on are settings.
ACCEPTED, FOUND, BEST, THRESHOLD, ROUNDS, BONUS, TRIALS, SINCE_DECAY, IDLE, BEGUN = range(10)
FLAT, TEMPERATURE, SCALE, GROWTH, DECAY_PERIOD, FLAT_ROUNDS, INFEASIBLE, NUMBERS = range(10, 18)
_LOWERING = 0.85  # the weights' factor at a feasible point, so the search keeps to the boundary
_KEPT = 0.7  # the part of a weight's growth that each periodic decay keeps
_LONGEST_TRIAL = 150  # rounds, where costs differ or no feasible point is known
_ROUNDS_WITHOUT_GAIN = 25  # after which a trial with a feasible point ends, where costs differ
_GREED = 1e3  # the weights' factor while the first items are placed
_REGROUP_CHANCE = 0.7  # that a trial moves all the items that share a setup with the drawn one
_EXCHANGE_CHANCE = 0.6  # that another such group then moves the other way
_MOST_FOLLOW_UPS = 4  # attempts to open or close more blocks after a trial's first change
_LONGEST_KICK = 12  # a trial that changes no blocks moves two items, and fewer than this more


@kernel
def advance(tables: Tables, state: State, progress: Progress, steps: float) -> None:
    """The first call only takes up `progress.accepted`, in which items may be missing."""
    if not progress.numbers[BEGUN]:
        progress.numbers[BEGUN] = 1
        _begin(refer(tables), refer(state), refer(progress))
    else:
        _advance(refer(tables), refer(state), refer(progress), steps)


@inner
def _begin(tables: Tables, state: State, progress: Progress) -> None:
    """Take up a choice, and place its missing items with the weights raised."""
    start = progress.accepted
    for item in range(len(start)):
        if start[item] >= 0:
            assign(tables, state, item, start[item])
            state.usable[tables.block[start[item]]] = True
    for row in range(len(state.rows)):
        state.rows[row, WEIGHT] = progress.weights[row] * (
            _GREED if tables.row_block[row] > -2 else 0
        )
    for block in range(len(state.usable)):  # the blocks that are meant to be used get an item each
        if state.usable[block] and state.first[block] < 0 and tables.switch[block] >= 0:
            _seed(tables, state, block)
    for item in progress.order:
        if state.choice[item] < 0:
            insert(tables, state, item, True, _GREED)
    for row in range(len(state.rows)):
        state.rows[row, WEIGHT] = progress.weights[row]
    for item in range(len(start)):
        progress.accepted[item] = progress.found[item] = state.choice[item]
        wake(state, item)
    _close_empty_blocks(tables, state)
    progress.numbers[ROUNDS] = _LONGEST_TRIAL
    cost, _, missed, _ = _measure(tables, state, progress)
    if not missed:
        _record(state, progress, cost, missed)


@inner
def _seed(tables: Tables, state: State, block: int) -> None:
    """Give an empty block the unplaced item that loses least by going there."""
    least, chosen = np.inf, -1
    for item in range(len(state.choice)):
        kind, option = tables.kind[item], tables.option_in[tables.kind[item], block]
        if option >= 0 and state.choice[item] < 0:
            regret = tables.cost[option] - tables.cost[tables.first_option[kind]]
            if regret < least:
                least, chosen = regret, item
    if chosen >= 0:
        assign(tables, state, chosen, tables.option_in[tables.kind[chosen], block])


@inner
def _advance(tables: Tables, state: State, progress: Progress, steps: float) -> None:
    numbers, flat = progress.numbers, progress.numbers[FLAT] > 0
    state.steps[0] = 0
    while descend(tables, state, flat, numbers[BONUS], 1e-7 * numbers[SCALE], steps):
        cost, penalty, missed, stuck = _measure(tables, state, progress)
        _record(state, progress, cost, missed)
        numbers[ROUNDS] -= 1
        numbers[IDLE] += 1
        if flat:
            over = not missed
        else:
            settled = numbers[FOUND] < numbers[INFEASIBLE] and numbers[IDLE] > _ROUNDS_WITHOUT_GAIN
            over = settled or cost + penalty > numbers[THRESHOLD]
        if over or stuck or numbers[ROUNDS] <= 0:
            _conclude(tables, state, progress)
            _perturb(tables, state, progress, flat)
        elif missed:
            _raise_weights(tables, state, progress)
        else:
            _lower_weights(tables, state, progress)
        numbers[SINCE_DECAY] += 1
        if numbers[SINCE_DECAY] >= numbers[DECAY_PERIOD]:
            _decay_weights(tables, state, progress, flat)


@inner
def _measure(tables: Tables, state: State, progress: Progress) -> tuple[float, float, float, bool]:
    """The cost, the penalty, the violation, and whether no move of items can end that."""
    cost = penalty = missed = bonus = 0.0
    stuck, rows = False, state.rows
    for option in state.choice:
        cost += tables.cost[option]
        if state.conflict_cost[option] > 1e-3 * progress.numbers[SCALE]:
            penalty, missed = penalty + state.conflict_cost[option] / 2, missed + 0.5
    for indicator in range(len(tables.block), len(tables.cost)):
        cost += tables.cost[indicator] * (state.users[indicator] > 0)
    for row in range(len(rows)):
        paid, excess = row_terms(rows, row, rows[row, LOAD])
        cost, penalty = cost + paid, penalty + rows[row, WEIGHT] * excess
        missed += excess * progress.units[row] / progress.numbers[SCALE] + 1e-3 * (excess > 0)
        stuck |= excess > 0 and tables.row_block[row] == -2
        if (rows[row, LOAD] < rows[row, LOWER] and tables.row_block[row] > -2) or (
            paid + excess > 0 and tables.can_lower[row]
        ):
            bonus = max(bonus, paid + rows[row, WEIGHT] * excess)
    progress.numbers[BONUS] = bonus
    state.steps[0] += (
        100 + 3 * len(state.choice) + 5 * len(rows) + len(tables.cost) - len(tables.block)
    )
    return cost, penalty, missed, stuck


@inner
def _record(state: State, progress: Progress, cost: float, missed: float) -> None:
    """Update the best choices of the trial and of the run. A feasible one beats any infeasible."""
    numbers = progress.numbers
    score = numbers[INFEASIBLE] * (1 + missed) if missed else cost
    if score < numbers[FOUND] - 1e-7 * numbers[SCALE]:
        numbers[FOUND], numbers[IDLE] = score, 0
        for item in range(len(state.choice)):
            progress.found[item] = state.choice[item]
    if not missed and cost < numbers[BEST] - 1e-7 * numbers[SCALE]:
        numbers[BEST] = cost
        for item in range(len(state.choice)):
            progress.best[item] = state.choice[item]


@inner
def _raise_weights(tables: Tables, state: State, progress: Progress) -> None:
    rows, growth, everyone = state.rows, progress.numbers[GROWTH], progress.numbers[BONUS] > 0
    for row in range(len(rows)):
        if row_terms(rows, row, rows[row, LOAD])[1] > 0:
            rows[row, WEIGHT] = min(rows[row, WEIGHT] * growth, 1e6 * progress.units[row])
            everyone |= tables.row_block[row] < 0
            if tables.row_block[row] >= 0:
                wake_block(state, tables.row_block[row])
    for item in range(len(state.choice)):
        option = state.choice[item]
        if state.conflict_cost[option] > 1e-3 * progress.numbers[SCALE]:
            wake(state, item)
            for at in range(tables.rival_start[option], tables.rival_start[option + 1]):
                if tables.rivals[at] > option and state.users[tables.rivals[at]]:
                    _raise_conflict(tables, state, progress, option, at)
            state.steps[0] += tables.rival_start[option + 1] - tables.rival_start[option]
        elif everyone:
            wake(state, item)


@inner
def _raise_conflict(tables: Tables, state: State, progress: Progress, option: int, at: int) -> None:
    weight, raised = state.conflict_weight[tables.conflict[at]], progress.raised
    if weight == progress.numbers[SCALE]:
        if raised[-1] + 3 > len(raised):
            return
        raised[raised[-1]], raised[raised[-1] + 1] = option, at
        raised[-1] += 2
    _reweigh(
        tables,
        state,
        option,
        at,
        min(weight * progress.numbers[GROWTH], 1e6 * progress.numbers[SCALE]),
    )


@inner
def _reweigh(tables: Tables, state: State, option: int, at: int, weight: float) -> None:
    rival, more = tables.rivals[at], weight - state.conflict_weight[tables.conflict[at]]
    state.conflict_weight[tables.conflict[at]] = weight
    state.conflict_cost[option] += more * state.users[rival]
    state.conflict_cost[rival] += more * state.users[option]


@inner
def _lower_weights(tables: Tables, state: State, progress: Progress) -> None:
    for row in range(len(state.rows)):
        block = tables.row_block[row]
        if block == -1 or (block >= 0 and state.touched[block]):
            state.rows[row, WEIGHT] = max(
                state.rows[row, WEIGHT] * _LOWERING, 1e-3 * progress.units[row]
            )
    for block in range(len(state.changed)):
        state.changed[block] = state.touched[block]


@inner
def _decay_weights(tables: Tables, state: State, progress: Progress, flat: bool) -> None:
    """Move grown weights back towards their units: those of conflicts, and on a flat objective
    those of rows, which nothing else would lower."""
    raised, scale, kept = progress.raised, progress.numbers[SCALE], 0
    progress.numbers[SINCE_DECAY] = 0
    for row in range(len(state.rows) if flat else 0):
        state.rows[row, WEIGHT] = (
            _KEPT * state.rows[row, WEIGHT] + (1 - _KEPT) * progress.units[row]
        )
    for place in range(0, raised[-1], 2):
        option, at = raised[place], raised[place + 1]
        weight = _KEPT * state.conflict_weight[tables.conflict[at]] + (1 - _KEPT) * scale
        _reweigh(tables, state, option, at, weight if weight > 1.02 * scale else scale)
        if weight > 1.02 * scale:
            raised[kept], raised[kept + 1], kept = option, at, kept + 2
    state.steps[0] += 5 * raised[-1]
    raised[-1] = kept


@inner
def _close_empty_blocks(tables: Tables, state: State) -> None:
    for block in range(len(state.usable)):
        state.usable[block] = state.first[block] >= 0 or tables.switch[block] < 0


@inner
def _conclude(tables: Tables, state: State, progress: Progress) -> None:
    """Go on from the trial's best choice if it is good enough, or else from where it began."""
    numbers = progress.numbers
    accept = numbers[FOUND] <= numbers[THRESHOLD]
    if accept:
        numbers[ACCEPTED] = numbers[FOUND]
    for item in range(len(state.choice)):
        progress.accepted[item] = progress.found[item] if accept else progress.accepted[item]
        if state.choice[item] != progress.accepted[item]:
            assign(tables, state, item, progress.accepted[item])
    for row in range(len(state.rows)):
        if accept and numbers[FOUND] < numbers[INFEASIBLE]:
            progress.weights[row] = state.rows[row, WEIGHT]
        state.rows[row, WEIGHT] = progress.weights[row]
    _close_empty_blocks(tables, state)
    state.changed[:], state.touched[:] = False, False
    numbers[TRIALS] += 1
    numbers[FOUND], numbers[IDLE], numbers[BONUS] = np.inf, 0, 0.0


@inner
def _perturb(tables: Tables, state: State, progress: Progress, flat: bool) -> None:
    numbers, random = progress.numbers, state.random
    feasible = numbers[ACCEPTED] < numbers[INFEASIBLE]
    numbers[THRESHOLD] = numbers[ACCEPTED] + allowed_rise(numbers[TEMPERATURE], random)
    numbers[ROUNDS] = _LONGEST_TRIAL
    if flat:
        trials = int(numbers[TRIALS])
        # Times 1, 2, 1, 4, 1, 2, 1, 8, ...; and short until a feasible point is known.
        numbers[ROUNDS] = (numbers[FLAT_ROUNDS] if feasible else _LONGEST_TRIAL) * (
            trials & -trials
        )
    item, draw = int(uniform(random) * len(state.choice)), uniform(random)
    closing = tables.block[state.choice[item]]
    if _setup_of(tables, state.choice[item]) >= 0 and uniform(random) < _REGROUP_CHANCE:
        _regroup(tables, state, item)
        return
    if flat or draw < 0.1:
        closing = _small_block(tables, state, closing)
    opening = _block_to_open(tables, state, progress, item, flat)
    if tables.switch[closing] < 0:
        closing = -1
    if flat and feasible:
        cheaper = (
            min(opening, closing) >= 0
            and tables.cost[tables.switch[opening]] < tables.cost[tables.switch[closing]]
        )
        opening = opening if cheaper and draw < 0.5 else -1
    elif draw < 0.15:
        opening = -1
    elif draw < 0.25:
        closing = -1
    elif draw > 0.75:
        opening = closing = -1
    if opening >= 0:
        _open(tables, state, opening, item)
    if closing >= 0:
        _close(tables, state, closing)
    if opening < 0 and closing < 0:
        _kick(tables, state, item)
    elif not flat and uniform(random) < 0.95:
        _balance(tables, state, progress, opening, closing)


@inner
def _balance(tables: Tables, state: State, progress: Progress, opened: int, closed: int) -> None:
    """Close a block that the others have room for, and open more while all are too full."""
    for _ in range(_MOST_FOLLOW_UPS):
        item = int(uniform(state.random) * len(state.choice))
        block, room = tables.block[state.choice[item]], _room(tables, state, progress)
        if room < 0:
            for other in range(len(progress.room)):
                block = other if progress.room[other] < progress.room[block] else block
            item = state.first[block]
            other = _block_to_open(tables, state, progress, item, False) if item >= 0 else -1
            if other >= 0 and other != closed:
                _open(tables, state, other, item)
        elif opened >= 0 and block != opened and tables.switch[block] >= 0:
            if room < np.inf and room > progress.room[block] + state.users[tables.switch[block]]:
                _close(tables, state, block)
                opened = -1
        else:
            break


@inner
def _room(tables: Tables, state: State, progress: Progress) -> float:
    """For how many more typical items each block in use has room, and all together."""
    room, total = progress.room, 0.0
    room[:] = np.inf
    for row in range(len(state.rows)):
        block = tables.row_block[row]
        if block >= 0 and state.usable[block]:
            free = state.rows[row, UPPER] + state.rows[row, UPPER + LIMIT] - state.rows[row, LOAD]
            room[block] = min(room[block], free * progress.units[row] / progress.numbers[SCALE])
    for block in range(len(room) - 1):
        total += room[block] if state.usable[block] else 0.0
    return total


@inner
def _small_block(tables: Tables, state: State, block: int) -> int:
    """Of this and a few other blocks in use, the one with the fewest items."""
    fewest = len(state.choice) + 1
    for attempt in range(4):
        other = block if not attempt else int(uniform(state.random) * len(state.usable))
        if tables.switch[other] >= 0 and 0 < state.users[tables.switch[other]] < fewest:
            block, fewest = other, state.users[tables.switch[other]]
    return block


@inner
def _block_to_open(tables: Tables, state: State, progress: Progress, item: int, flat: bool) -> int:
    """A closed block that would be cheap for the item, or -1."""
    kind = tables.kind[item]
    first = tables.first_option[kind]
    count = tables.first_option[kind + 1] - tables.first_option[kind]
    offset = int(uniform(state.random) * count) if flat or uniform(state.random) < 0.1 else 0
    for at in range(2 * count):
        block = tables.block[first + (at + offset) % count]
        if not state.usable[block] and (
            at >= count or uniform(state.random) < progress.open_chance[block]
        ):
            return block
    return -1


@inner
def _open(tables: Tables, state: State, block: int, item: int) -> None:
    """One item pays for the opening, and descent brings the others."""
    state.usable[block] = True
    assign(tables, state, item, tables.option_in[tables.kind[item], block])
    for other in range(len(state.choice)):
        option = tables.option_in[tables.kind[other], block]
        if (
            option >= 0
            and tables.cost[option] < tables.cost[state.choice[other]]
            and state.users[tables.switch[block]] < 3
            and state.users[option] < tables.most[option]
        ):
            assign(tables, state, other, option)


@inner
def _close(tables: Tables, state: State, block: int) -> None:
    state.usable[block] = False
    while state.first[block] >= 0 and not state.usable[block]:
        item = state.first[block]
        assign(tables, state, item, -1)
        insert(tables, state, item, False, 1.0)


@inner
def _setup_of(tables: Tables, option: int) -> int:
    """An indicator that this option needs, but not all in its block; or -1."""
    for at in range(tables.need_start[option], tables.need_start[option + 1]):
        if tables.needs[at] != tables.switch[tables.block[option]]:
            return tables.needs[at]
    return -1


@inner
def _regroup(tables: Tables, state: State, item: int) -> None:
    """A setup is saved only when its last item leaves, so all that share one go together to
    another item's block, and that one's group may come back."""
    other = int(uniform(state.random) * len(state.choice))
    here, there = state.choice[item], state.choice[other]
    _move_group(tables, state, here, tables.block[there])
    if uniform(state.random) < _EXCHANGE_CHANCE and _setup_of(tables, there) >= 0:
        _move_group(tables, state, there, tables.block[here])


@inner
def _move_group(tables: Tables, state: State, option: int, block: int) -> None:
    home, setup = tables.block[option], _setup_of(tables, option)
    item = state.first[home] if home != block else -1
    while item >= 0:
        following, target = state.after[item], tables.option_in[tables.kind[item], block]
        fits = target >= 0 and state.users[target] < tables.most[target]
        if fits and _setup_of(tables, state.choice[item]) == setup:
            assign(tables, state, item, target)
        item = following
    wake_block(state, home)
    wake_block(state, block)


@inner
def _kick(tables: Tables, state: State, item: int) -> None:
    """Pass items on from block to block, each to one of its cheaper options."""
    for _ in range(2 + int(uniform(state.random) * _LONGEST_KICK)):
        kind, old = tables.kind[item], state.choice[item]
        for option in range(tables.first_option[kind], tables.first_option[kind + 1]):
            free = state.usable[tables.block[option]] and state.users[option] < tables.most[option]
            if free and option != old and uniform(state.random) < 0.6:
                assign(tables, state, item, option)
                break
        wake_block(state, tables.block[old])
        block = tables.block[state.choice[item]]
        wake_block(state, block)
        other, seen = state.first[block], 0
        while other >= 0:
            seen += 1
            item = other if uniform(state.random) * seen < 1 else item
            other = state.after[other]
