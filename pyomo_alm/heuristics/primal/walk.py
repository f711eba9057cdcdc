"""Weighted local search: the paper's descent with one variable for a block.

A move takes a variable to where a violated row just holds, as in Local-MIP (Lin, Zou and Cai).
If that breaks an equation, further variables repair it, as in ViolationLS (Davies, Didier and
Perron); so a choice among several stays one. Where no move gains, the violated rows get more
weight, as in Feasibility Jump (Luteberget and Sartor).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiling.decorators import Floats, Floats2D, Ints, Ints2D, inner, kernel, uniform
from .matrix import Matrix

ACTIVITY, LOWER, UPPER, TOLERANCE, SCALE, WEIGHT, ROW_FIELDS = range(7)
VALUE, BEST_VALUE, COST_WEIGHT, COST_UNIT, REALS = range(5)
VIOLATED, LEAST_VIOLATED, MOVES, WORK, UNSAVED, BROKEN, BLOCK_MOVES, COUNTS = range(8)

LONGEST_CHAIN = 3  # variables in one move
_ROWS_SAMPLED = 2  # violated rows, for one move
_ENTRIES_SAMPLED = 12  # of such a row, or of the objective
_REPAIRS_SAMPLED = 4  # of an equation's variables
_LONGEST_SCAN = 400  # entries of a row that are looked at for those
_WORSENING_ODDS = 0.04  # that the best move is made although it gains nothing
_LEAST_TENURE = 3  # moves for which a variable may not turn back,
_TENURE_SPREAD = 10  # and up to so many more


class Walk(NamedTuple):
    x: Floats
    best: Floats  # the cheapest feasible point, or until there is one the least violated
    rows: Floats2D
    violated: Ints
    place: Ints  # by row: where it is in `violated`, or -1
    tabu: Ints2D  # by variable and direction, down first: the move from which on it is allowed
    costly: Ints  # the variables with a cost
    chains: Ints2D  # the variables of the move on trial, and those of the best so far
    steps: Floats2D  # likewise, by how much each moves
    reals: Floats
    counts: Ints
    random: Ints


@inner
def _penalty(rows: Floats2D, row: int, activity: float) -> float:
    """A violated row counts one, and then by how far it is missed."""
    excess = max(rows[row, LOWER] - activity, activity - rows[row, UPPER])
    return 1 + excess * rows[row, SCALE] if excess > rows[row, TOLERANCE] else 0.0


@inner
def _gain(model: Matrix, walk: Walk, variable: int, step: float) -> float:
    """Also notes an equation that the step would break, or -1."""
    rows, broken = walk.rows, -1
    gain = -walk.reals[COST_WEIGHT] * model.cost[variable] * step
    first, end = model.column_start[variable], model.column_start[variable + 1]
    for at in range(first, end):
        row = model.row[at]
        before = _penalty(rows, row, rows[row, ACTIVITY])
        after = _penalty(rows, row, rows[row, ACTIVITY] + model.column_weight[at] * step)
        gain += rows[row, WEIGHT] * (before - after)
        is_broken = after > 0 and before == 0 and rows[row, LOWER] == rows[row, UPPER]
        if is_broken and (broken < 0 or rows[row, WEIGHT] > rows[broken, WEIGHT]):
            broken = row
    walk.counts[BROKEN] = broken
    walk.counts[WORK] += end - first + 4
    return float(gain)


@inner
def _shift(model: Matrix, walk: Walk, variable: int, step: float) -> None:
    for at in range(model.column_start[variable], model.column_start[variable + 1]):
        walk.rows[model.row[at], ACTIVITY] += model.column_weight[at] * step


@inner
def _note_row(walk: Walk, row: int) -> None:
    """Keep the list of violated rows."""
    counts, place = walk.counts, walk.place[row]
    violated = _penalty(walk.rows, row, walk.rows[row, ACTIVITY]) > 0
    if violated and place < 0:
        walk.violated[counts[VIOLATED]], walk.place[row] = row, counts[VIOLATED]
        counts[VIOLATED] += 1
    elif place >= 0 and not violated:
        counts[VIOLATED] -= 1
        last = walk.violated[counts[VIOLATED]]
        walk.violated[place], walk.place[last] = last, place
        walk.place[row] = -1


@inner
def _allowed(model: Matrix, walk: Walk, variable: int, step: float) -> float:
    """As much of the step as the bounds allow; zero if it is tabu."""
    if walk.tabu[variable, int(step > 0)] > walk.counts[MOVES]:
        return 0.0
    if model.integer[variable]:
        step = np.ceil(step - 1e-9) if step > 0 else np.floor(step + 1e-9)
    value = walk.x[variable]
    return float(min(max(step, model.lower[variable] - value), model.upper[variable] - value))


@inner
def _shortfall(rows: Floats2D, row: int) -> float:
    activity = rows[row, ACTIVITY]
    return float(min(max(activity, rows[row, LOWER]), rows[row, UPPER]) - activity)


@inner
def _mending_step(model: Matrix, walk: Walk, entry: int, shortfall: float) -> float:
    """What this entry's variable is allowed to do about its row's shortfall."""
    variable, weight = model.variable[entry], model.row_weight[entry]
    walk.counts[WORK] += 1
    rises = (weight > 0) == (shortfall > 0)
    if walk.x[variable] == (model.upper[variable] if rises else model.lower[variable]):
        return 0.0
    return _allowed(model, walk, variable, shortfall / weight)


@inner
def _best_repair(model: Matrix, walk: Walk, row: int, length: int) -> float:
    """Put it at this place of the chain, and return its gain; -inf if there is none."""
    first, count = model.row_start[row], model.row_start[row + 1] - model.row_start[row]
    at, shortfall = int(uniform(walk.random) * count), _shortfall(walk.rows, row)
    best, broken, tried = -np.inf, -1, 0
    for _ in range(min(count, _LONGEST_SCAN)):
        at = at + 1 if at + 1 < count else 0
        variable = model.variable[first + at]
        step = _mending_step(model, walk, first + at, shortfall)
        for earlier in range(length):
            if walk.chains[0, earlier] == variable:
                step = 0.0
        if step:
            gain = _gain(model, walk, variable, step)
            if gain > best:
                best, broken = gain, walk.counts[BROKEN]
                walk.chains[0, length], walk.steps[0, length] = variable, step
            tried += 1
            if tried == _REPAIRS_SAMPLED:
                break
    walk.counts[BROKEN] = broken
    return best


@inner
def _try(model: Matrix, walk: Walk, variable: int, step: float, record: float) -> float:
    """Keep the move, with as many repairs as pay, if it beats the record. Return the record."""
    chain, steps = walk.chains[0], walk.steps[0]
    chain[0], steps[0] = variable, step
    gain, length, shifted = _gain(model, walk, variable, step), 1, 0
    while gain > -np.inf:
        if gain > record:
            record = gain
            for at in range(LONGEST_CHAIN):
                walk.chains[1, at], walk.steps[1, at] = chain[at], steps[at] * (at < length)
        if walk.counts[BROKEN] < 0 or length == LONGEST_CHAIN:
            break
        _shift(model, walk, chain[shifted], steps[shifted])
        shifted += 1
        gain += _best_repair(model, walk, walk.counts[BROKEN], length)
        length += 1
    for at in range(shifted):
        _shift(model, walk, chain[at], -steps[at])
    return record


@inner
def _try_row(model: Matrix, walk: Walk, row: int, record: float) -> float:
    first, count = model.row_start[row], model.row_start[row + 1] - model.row_start[row]
    at, shortfall, tried = int(uniform(walk.random) * count), _shortfall(walk.rows, row), 0
    for _ in range(count):
        at = at + 1 if at + 1 < count else 0
        variable = model.variable[first + at]
        step = _mending_step(model, walk, first + at, shortfall)
        if step:
            record = _try(model, walk, variable, step, record)
            tried += 1
            if tried == _ENTRIES_SAMPLED:
                break
    return record


@inner
def _saving_step(model: Matrix, walk: Walk, variable: int) -> float:
    """As far toward less cost as its inequalities allow; if they allow nothing, a step anyway."""
    sign = -1.0 if model.cost[variable] > 0 else 1.0
    whole_way = _allowed(model, walk, variable, sign * 1e9)
    if not whole_way or (model.integer[variable] and abs(whole_way) == 1):
        return whole_way
    room, rows = abs(whole_way), walk.rows
    for at in range(model.column_start[variable], model.column_start[variable + 1]):
        row, weight = model.row[at], sign * model.column_weight[at]
        if rows[row, LOWER] < rows[row, UPPER]:
            side = rows[row, UPPER] if weight > 0 else rows[row, LOWER]
            room = min(room, (side - rows[row, ACTIVITY]) / weight)
    if model.integer[variable]:
        return float(sign * max(np.floor(room + 1e-9), 1.0))
    if room > 1e-7:
        return sign * room
    return sign * min(abs(whole_way), 1 + abs(walk.x[variable])) * min(2 * uniform(walk.random), 1)


@inner
def _try_savings(model: Matrix, walk: Walk, record: float) -> float:
    count, tried = len(walk.costly), 0
    at = int(uniform(walk.random) * count)
    for _ in range(min(count, _LONGEST_SCAN)):
        at = at + 1 if at + 1 < count else 0
        variable = walk.costly[at]
        walk.counts[WORK] += 1
        cheapest = model.lower[variable] if model.cost[variable] > 0 else model.upper[variable]
        step = 0.0 if walk.x[variable] == cheapest else _saving_step(model, walk, variable)
        if step:
            record = _try(model, walk, variable, step, record)
            tried += 1
            if tried == _ENTRIES_SAMPLED:
                break
    return record


@inner
def _save(walk: Walk) -> None:
    """A best point is copied only when the walk is about to leave it."""
    if walk.counts[UNSAVED]:
        for variable in range(len(walk.x)):
            walk.best[variable] = walk.x[variable]
        walk.counts[UNSAVED] = 0
        walk.counts[WORK] += len(walk.x) // 8


@inner
def _make_move(model: Matrix, walk: Walk) -> None:
    counts = walk.counts
    for link in range(LONGEST_CHAIN):
        variable, step = walk.chains[1, link], walk.steps[1, link]
        if step:
            walk.x[variable] += step
            walk.reals[VALUE] += model.cost[variable] * step
            tenure = _LEAST_TENURE + int(uniform(walk.random) * _TENURE_SPREAD)
            walk.tabu[variable, int(step < 0)] = counts[MOVES] + tenure
            _shift(model, walk, variable, step)
            for at in range(model.column_start[variable], model.column_start[variable + 1]):
                _note_row(walk, model.row[at])


@inner
def _is_best(walk: Walk) -> bool:
    if walk.counts[VIOLATED]:
        return bool(walk.counts[VIOLATED] < walk.counts[LEAST_VIOLATED])
    return bool(walk.reals[VALUE] < walk.reals[BEST_VALUE] - 1e-9 * abs(walk.reals[VALUE]))


@inner
def _note_point(walk: Walk) -> None:
    counts = walk.counts
    if _is_best(walk):
        counts[LEAST_VIOLATED], counts[UNSAVED] = counts[VIOLATED], 1
        if not counts[VIOLATED]:
            walk.reals[BEST_VALUE] = walk.reals[VALUE]
    elif counts[UNSAVED]:  # the point before this move was the best
        _save(walk)
        for link in range(LONGEST_CHAIN):
            walk.best[walk.chains[1, link]] -= walk.steps[1, link]


@inner
def _raise_weights(walk: Walk) -> None:
    counts, reals = walk.counts, walk.reals
    for at in range(counts[VIOLATED]):
        walk.rows[walk.violated[at], WEIGHT] += 1
    counts[WORK] += counts[VIOLATED]
    if not counts[VIOLATED]:
        reals[COST_WEIGHT] += reals[COST_UNIT]


@kernel
def advance(model: Matrix, walk: Walk, work: int) -> None:
    """Make moves until so many entries have been visited. The caller may have changed x."""
    counts, rows = walk.counts, walk.rows
    counts[WORK] = 0
    for row in range(len(rows)):  # afresh, so that rounding errors do not pile up
        activity = 0.0
        for at in range(model.row_start[row], model.row_start[row + 1]):
            activity += model.row_weight[at] * walk.x[model.variable[at]]
        rows[row, ACTIVITY] = activity
        _note_row(walk, row)
    walk.reals[VALUE] = 0
    for variable in walk.costly:
        walk.reals[VALUE] += model.cost[variable] * walk.x[variable]
    _note_point(walk)
    while counts[WORK] < work and (counts[VIOLATED] or len(walk.costly)):
        counts[MOVES] += 1
        counts[WORK] += 10
        record = -np.inf
        for _ in range(min(counts[VIOLATED], _ROWS_SAMPLED)):
            row = walk.violated[int(uniform(walk.random) * counts[VIOLATED])]
            record = _try_row(model, walk, row, record)
        # Once it has been feasible, a walk that is stuck at no less cost also looks for savings.
        no_cheaper = walk.reals[VALUE] >= walk.reals[BEST_VALUE] - 1e-9
        if not counts[VIOLATED] or (record <= 0 and no_cheaper):
            record = _try_savings(model, walk, record)
        if record <= 0:
            _raise_weights(walk)
        if record > 0 or (record > -np.inf and uniform(walk.random) < _WORSENING_ODDS):
            _make_move(model, walk)
            _note_point(walk)
    _save(walk)
