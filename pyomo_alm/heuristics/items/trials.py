"""Open, close or exchange a block, and let the weights of the rows push the items into place.

This is the augmented Lagrangian with the roles changed: the linking rows always hold, and the
blocks' own rows carry the growing penalties. Where only the blocks in use cost anything, the
objective is *flat*, and a trial closes one and then searches long for a feasible point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiling.decorators import Floats, Ints, inner, kernel, uniform
from ...compiling.references import refer
from .descent import descend, insert
from .layout import LIMIT, LOAD, LOWER, UPPER, WEIGHT, Tables
from .state import State, assign, row_terms, wake, wake_block


class Course(NamedTuple):
    """What lasts from one call to the next, beside the State."""

    accepted: Ints  # a choice of options: the one that trials start from,
    found: Ints  # the best of this trial,
    best: Ints  # and the best feasible one of all
    weights: Floats  # of the rows, at the accepted choice
    units: Floats  # the rows' first weights
    appeal: Floats  # by block: the chance that a proposal to open it is taken up
    room: Floats  # by block; scratch
    order: Ints  # the items, largest first
    raised: Ints  # the conflicts whose weight has grown: an option and its entry; and how many
    numbers: Floats


# The entries of `Course.numbers`. Those from FLAT on are settings.
ACCEPTED, FOUND, BEST, THRESHOLD, ROUNDS, LURE, TRIALS, SINCE, IDLE, BEGUN = range(10)
FLAT, TEMPERATURE, SCALE, GROWTH, MEMORY, PATIENCE, INFEASIBLE, NUMBERS = range(10, 18)
_DECAY = 0.85  # of the weights at a feasible point, so that the search keeps to the boundary
_KEPT = 0.7  # the part of a grown weight that is kept when the search forgets
_LONGEST_TRIAL, _ROUNDS_WITHOUT_GAIN = 150, 25  # where costs differ, or none is feasible
_GREED = 1e3  # by how much the weights are raised while the first items are placed
_REGROUPS, _EXCHANGES = 0.7, 0.6  # where items share setups: of the trials, and of those
_MOST_FOLLOW_UPS = 4
_KICK = 12  # items that a trial without a change of blocks moves, at most


@kernel
def advance(tables: Tables, state: State, course: Course, steps: float) -> None:
    """The first call only takes up `course.accepted`, in which items may be missing."""
    if not course.numbers[BEGUN]:
        course.numbers[BEGUN] = 1
        _begin(refer(tables), refer(state), refer(course))
    else:
        _advance(refer(tables), refer(state), refer(course), steps)


@inner
def _begin(tables: Tables, state: State, course: Course) -> None:
    """Take up a choice, and place its missing items with the weights raised."""
    start = course.accepted
    for item in range(len(start)):
        if start[item] >= 0:
            assign(tables, state, item, start[item])
            state.usable[tables.block[start[item]]] = True
    for row in range(len(state.rows)):
        state.rows[row, WEIGHT] = course.weights[row] * (
            _GREED if tables.row_block[row] > -2 else 0
        )
    for block in range(len(state.usable)):  # the blocks that are meant to be used get an item each
        if state.usable[block] and state.first[block] < 0 and tables.switch[block] >= 0:
            _seed(tables, state, block)
    for item in course.order:
        if state.choice[item] < 0:
            insert(tables, state, item, True, _GREED)
    for row in range(len(state.rows)):
        state.rows[row, WEIGHT] = course.weights[row]
    for item in range(len(start)):
        course.accepted[item] = course.found[item] = state.choice[item]
        wake(state, item)
    _close_empty_blocks(tables, state)
    course.numbers[ROUNDS] = _LONGEST_TRIAL
    cost, _, missed, _ = _measure(tables, state, course)
    if not missed:
        _record(state, course, cost, missed)


@inner
def _seed(tables: Tables, state: State, block: int) -> None:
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
def _advance(tables: Tables, state: State, course: Course, steps: float) -> None:
    numbers, flat = course.numbers, course.numbers[FLAT] > 0
    state.steps[0] = 0
    while descend(tables, state, flat, numbers[LURE], 1e-7 * numbers[SCALE], steps):
        cost, penalty, missed, stuck = _measure(tables, state, course)
        _record(state, course, cost, missed)
        numbers[ROUNDS] -= 1
        numbers[IDLE] += 1
        if flat:
            over = not missed
        else:
            settled = numbers[FOUND] < numbers[INFEASIBLE] and numbers[IDLE] > _ROUNDS_WITHOUT_GAIN
            over = settled or cost + penalty > numbers[THRESHOLD]
        if over or stuck or numbers[ROUNDS] <= 0:
            _conclude(tables, state, course)
            _perturb(tables, state, course, flat)
        elif missed:
            _raise_weights(tables, state, course)
        else:
            _lower_weights(tables, state, course)
        numbers[SINCE] += 1
        if numbers[SINCE] >= numbers[MEMORY]:
            _forget(tables, state, course, flat)


@inner
def _measure(tables: Tables, state: State, course: Course) -> tuple[float, float, float, bool]:
    """The cost, the penalty, the violation, and whether no move of items can end that."""
    cost = penalty = missed = lure = 0.0
    stuck, rows = False, state.rows
    for option in state.choice:
        cost += tables.cost[option]
        if state.clash[option] > 1e-3 * course.numbers[SCALE]:
            penalty, missed = penalty + state.clash[option] / 2, missed + 0.5
    for indicator in range(len(tables.block), len(tables.cost)):
        cost += tables.cost[indicator] * (state.users[indicator] > 0)
    for row in range(len(rows)):
        paid, excess = row_terms(rows, row, rows[row, LOAD])
        cost, penalty = cost + paid, penalty + rows[row, WEIGHT] * excess
        missed += excess * course.units[row] / course.numbers[SCALE] + 1e-3 * (excess > 0)
        stuck |= excess > 0 and tables.row_block[row] == -2
        if (rows[row, LOAD] < rows[row, LOWER] and tables.row_block[row] > -2) or (
            paid + excess > 0 and tables.lures[row]
        ):
            lure = max(lure, paid + rows[row, WEIGHT] * excess)
    course.numbers[LURE] = lure
    state.steps[0] += (
        100 + 3 * len(state.choice) + 5 * len(rows) + len(tables.cost) - len(tables.block)
    )
    return cost, penalty, missed, stuck


@inner
def _record(state: State, course: Course, cost: float, missed: float) -> None:
    """Any feasible choice ranks before any other."""
    numbers = course.numbers
    score = numbers[INFEASIBLE] * (1 + missed) if missed else cost
    if score < numbers[FOUND] - 1e-7 * numbers[SCALE]:
        numbers[FOUND], numbers[IDLE] = score, 0
        for item in range(len(state.choice)):
            course.found[item] = state.choice[item]
    if not missed and cost < numbers[BEST] - 1e-7 * numbers[SCALE]:
        numbers[BEST] = cost
        for item in range(len(state.choice)):
            course.best[item] = state.choice[item]


@inner
def _raise_weights(tables: Tables, state: State, course: Course) -> None:
    rows, growth, everyone = state.rows, course.numbers[GROWTH], course.numbers[LURE] > 0
    for row in range(len(rows)):
        if row_terms(rows, row, rows[row, LOAD])[1] > 0:
            rows[row, WEIGHT] = min(rows[row, WEIGHT] * growth, 1e6 * course.units[row])
            everyone |= tables.row_block[row] < 0
            if tables.row_block[row] >= 0:
                wake_block(state, tables.row_block[row])
    for item in range(len(state.choice)):
        option = state.choice[item]
        if state.clash[option] > 1e-3 * course.numbers[SCALE]:
            wake(state, item)
            for at in range(tables.rival_start[option], tables.rival_start[option + 1]):
                if tables.rivals[at] > option and state.users[tables.rivals[at]]:
                    _raise_conflict(tables, state, course, option, at)
            state.steps[0] += tables.rival_start[option + 1] - tables.rival_start[option]
        elif everyone:
            wake(state, item)


@inner
def _raise_conflict(tables: Tables, state: State, course: Course, option: int, at: int) -> None:
    weight, raised = state.conflict_weight[tables.conflict[at]], course.raised
    if weight == course.numbers[SCALE]:
        if raised[-1] + 3 > len(raised):
            return
        raised[raised[-1]], raised[raised[-1] + 1] = option, at
        raised[-1] += 2
    _reweigh(
        tables, state, option, at, min(weight * course.numbers[GROWTH], 1e6 * course.numbers[SCALE])
    )


@inner
def _reweigh(tables: Tables, state: State, option: int, at: int, weight: float) -> None:
    rival, more = tables.rivals[at], weight - state.conflict_weight[tables.conflict[at]]
    state.conflict_weight[tables.conflict[at]] = weight
    state.clash[option] += more * state.users[rival]
    state.clash[rival] += more * state.users[option]


@inner
def _lower_weights(tables: Tables, state: State, course: Course) -> None:
    for row in range(len(state.rows)):
        block = tables.row_block[row]
        if block == -1 or (block >= 0 and state.touched[block]):
            state.rows[row, WEIGHT] = max(
                state.rows[row, WEIGHT] * _DECAY, 1e-3 * course.units[row]
            )
    for block in range(len(state.changed)):
        state.changed[block] = state.touched[block]


@inner
def _forget(tables: Tables, state: State, course: Course, flat: bool) -> None:
    """Let grown weights sink back. Without costs to push against, nothing else would."""
    raised, scale, kept = course.raised, course.numbers[SCALE], 0
    course.numbers[SINCE] = 0
    for row in range(len(state.rows) if flat else 0):
        state.rows[row, WEIGHT] = _KEPT * state.rows[row, WEIGHT] + (1 - _KEPT) * course.units[row]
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
def _conclude(tables: Tables, state: State, course: Course) -> None:
    """Go on from the trial's best choice if it is good enough, or else from where it began."""
    numbers = course.numbers
    accept = numbers[FOUND] <= numbers[THRESHOLD]
    if accept:
        numbers[ACCEPTED] = numbers[FOUND]
    for item in range(len(state.choice)):
        course.accepted[item] = course.found[item] if accept else course.accepted[item]
        if state.choice[item] != course.accepted[item]:
            assign(tables, state, item, course.accepted[item])
    for row in range(len(state.rows)):
        if accept and numbers[FOUND] < numbers[INFEASIBLE]:
            course.weights[row] = state.rows[row, WEIGHT]
        state.rows[row, WEIGHT] = course.weights[row]
    _close_empty_blocks(tables, state)
    state.changed[:], state.touched[:] = False, False
    numbers[TRIALS] += 1
    numbers[FOUND], numbers[IDLE], numbers[LURE] = np.inf, 0, 0.0


@inner
def _perturb(tables: Tables, state: State, course: Course, flat: bool) -> None:
    numbers, random = course.numbers, state.random
    feasible = numbers[ACCEPTED] < numbers[INFEASIBLE]
    numbers[THRESHOLD] = numbers[ACCEPTED] - numbers[TEMPERATURE] * np.log(uniform(random) + 1e-300)
    numbers[ROUNDS] = _LONGEST_TRIAL
    if flat:
        trials = int(numbers[TRIALS])
        # Now and then much longer; short until the right number of blocks has been met.
        numbers[ROUNDS] = (numbers[PATIENCE] if feasible else _LONGEST_TRIAL) * (trials & -trials)
    item, draw = int(uniform(random) * len(state.choice)), uniform(random)
    closing = tables.block[state.choice[item]]
    if _setup_of(tables, state.choice[item]) >= 0 and uniform(random) < _REGROUPS:
        _regroup(tables, state, item)
        return
    if flat or draw < 0.1:
        closing = _small_block(tables, state, closing)
    opening = _block_to_open(tables, state, course, item, flat)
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
        _balance(tables, state, course, opening, closing)


@inner
def _balance(tables: Tables, state: State, course: Course, opened: int, closed: int) -> None:
    """Close a block that the others have room for, and open more while all are too full."""
    for _ in range(_MOST_FOLLOW_UPS):
        item = int(uniform(state.random) * len(state.choice))
        block, room = tables.block[state.choice[item]], _room(tables, state, course)
        if room < 0:
            for other in range(len(course.room)):
                block = other if course.room[other] < course.room[block] else block
            item = state.first[block]
            other = _block_to_open(tables, state, course, item, False) if item >= 0 else -1
            if other >= 0 and other != closed:
                _open(tables, state, other, item)
        elif opened >= 0 and block != opened and tables.switch[block] >= 0:
            if room < np.inf and room > course.room[block] + state.users[tables.switch[block]]:
                _close(tables, state, block)
                opened = -1
        else:
            break


@inner
def _room(tables: Tables, state: State, course: Course) -> float:
    """For how many more typical items each block in use has room, and all together."""
    room, total = course.room, 0.0
    room[:] = np.inf
    for row in range(len(state.rows)):
        block = tables.row_block[row]
        if block >= 0 and state.usable[block]:
            free = state.rows[row, UPPER] + state.rows[row, UPPER + LIMIT] - state.rows[row, LOAD]
            room[block] = min(room[block], free * course.units[row] / course.numbers[SCALE])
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
def _block_to_open(tables: Tables, state: State, course: Course, item: int, flat: bool) -> int:
    """A closed block that would be cheap for the item, or -1."""
    kind = tables.kind[item]
    first, count = (
        tables.first_option[kind],
        tables.first_option[kind + 1] - tables.first_option[kind],
    )
    offset = int(uniform(state.random) * count) if flat or uniform(state.random) < 0.1 else 0
    for at in range(2 * count):
        block = tables.block[first + (at + offset) % count]
        if not state.usable[block] and (
            at >= count or uniform(state.random) < course.appeal[block]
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
    if uniform(state.random) < _EXCHANGES and _setup_of(tables, there) >= 0:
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
    for _ in range(2 + int(uniform(state.random) * _KICK)):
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
