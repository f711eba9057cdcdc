"""Fix and propagate (Salvagnin, Roberti and Fischetti): fix integers one by one, and tighten the
other bounds after each. It only guides heuristics, so it may cut off feasible points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...compiling.decorators import Flags, Floats, Floats2D, Ints, inner, kernel
from ...model.tolerances import HUGE
from ...system.clock import Budget
from .matrix import Matrix

LEAST, MOST, ENDLESS_BELOW, ENDLESS_ABOVE, ROOM_BELOW, ROOM_ABOVE, RANGE_FIELDS = range(7)
TRAIL, QUEUED, WORK, CONFLICTS, COUNTS = range(5)

_WORK_AT_ONCE = 10_000_000  # entries, between two looks at the clock
_WORTHWHILE = 0.1  # the part of a continuous variable's range that a new bound must cut off
_LONG_ROW = 100  # entries; such a row is read again only when that part of its room has gone


class Domain(NamedTuple):
    lower: Floats
    upper: Floats
    # By row: the finite parts of its least and most activity, the numbers of other terms, and the
    # room that each left when the row was last read.
    ranges: Floats2D
    trail: Ints  # the variables whose bounds have changed,
    former: Floats2D  # with the bounds that they had
    queue: Ints
    queued: Flags
    counts: Ints


def new_domain(model: Matrix) -> Domain:
    size, rows = len(model.cost), len(model.row_lower)
    room = 8 * size + 1000
    domain = Domain(
        lower=model.lower.copy(),
        upper=model.upper.copy(),
        ranges=np.zeros((rows, RANGE_FIELDS)),
        trail=np.zeros(room, dtype=np.int64),
        former=np.zeros((room, 2)),
        queue=np.zeros(rows, dtype=np.int64),
        queued=np.zeros(rows, dtype=bool),
        counts=np.zeros(COUNTS, dtype=np.int64),
    )
    retreat(model, domain, -1)
    return domain


@inner
def _count(model: Matrix, domain: Domain, variable: int, bound: float, end: int, sign: int) -> None:
    """Add a bound's terms to the rows' ranges, or take them out. `end` is 0 for a lower bound."""
    for at in range(model.column_start[variable], model.column_start[variable + 1]):
        row, weight = model.row[at], model.column_weight[at]
        field = end if weight > 0 else 1 - end
        if abs(bound) == np.inf:
            domain.ranges[row, ENDLESS_BELOW + field] += sign
        else:
            domain.ranges[row, field] += sign * weight * bound


@inner
def _set_bounds(model: Matrix, domain: Domain, variable: int, lower: float, upper: float) -> None:
    if lower != domain.lower[variable]:
        _count(model, domain, variable, domain.lower[variable], 0, -1)
        _count(model, domain, variable, lower, 0, 1)
    if upper != domain.upper[variable]:
        _count(model, domain, variable, domain.upper[variable], 1, -1)
        _count(model, domain, variable, upper, 1, 1)
    domain.lower[variable], domain.upper[variable] = lower, upper


@inner
def _tighten(model: Matrix, domain: Domain, variable: int, lower: float, upper: float) -> None:
    counts = domain.counts
    top = counts[TRAIL]
    domain.trail[top], counts[TRAIL] = variable, top + 1
    domain.former[top, 0], domain.former[top, 1] = domain.lower[variable], domain.upper[variable]
    _set_bounds(model, domain, variable, lower, upper)
    for at in range(model.column_start[variable], model.column_start[variable + 1]):
        row = model.row[at]
        counts[WORK] += 3
        if not domain.queued[row]:
            domain.queue[counts[QUEUED]], domain.queued[row] = row, True
            counts[QUEUED] += 1


@inner
def _undo(model: Matrix, domain: Domain, mark: int) -> None:
    while domain.counts[TRAIL] > mark:
        domain.counts[TRAIL] -= 1
        top = domain.counts[TRAIL]
        _set_bounds(model, domain, domain.trail[top], domain.former[top, 0], domain.former[top, 1])


@inner
def _propagate_side(model: Matrix, domain: Domain, row: int, field: int) -> bool:
    """The upper side against the least activity, or the lower against the most. False if it cannot
    hold."""
    sign, endless = 1 - 2 * field, domain.ranges[row, ENDLESS_BELOW + field]
    side = model.row_lower[row] if field else model.row_upper[row]
    room = sign * (side - domain.ranges[row, field])
    if endless > 1 or room == np.inf or (not endless and room >= model.widest[row]):
        return True
    if not endless and room < -2 * model.tolerance[row] - 1e-9 * abs(side):
        return False
    length, last_room = model.row_start[row + 1] - model.row_start[row], ROOM_BELOW + field
    if length > _LONG_ROW:  # a total over all would be read again after every decision
        before = domain.ranges[row, last_room]
        if endless or (1 - _WORTHWHILE) * before < room <= before:
            return True
        domain.ranges[row, last_room] = room
    domain.counts[WORK] += length
    for at in range(model.row_start[row], model.row_start[row + 1]):
        variable, weight = model.variable[at], sign * model.row_weight[at]
        lower, upper = domain.lower[variable], domain.upper[variable]
        start = lower if weight > 0 else upper
        if endless and abs(start) < np.inf:
            continue
        limit = room / weight if endless else start + max(room, 0.0) / weight
        if model.integer[variable]:
            limit = np.floor(limit + 1e-6) if weight > 0 else np.ceil(limit - 1e-6)
        cut = upper - limit if weight > 0 else limit - lower
        worthwhile = cut > max(_WORTHWHILE * (upper - lower), 1e-6) or cut == np.inf
        # The end of the trail is kept for the decisions themselves.
        has_room = domain.counts[TRAIL] < len(domain.trail) - len(domain.lower) - 1
        if worthwhile and has_room and abs(limit) < HUGE:
            if weight > 0:
                _tighten(model, domain, variable, lower, limit)
            else:
                _tighten(model, domain, variable, limit, upper)
    return True


@inner
def _fix(model: Matrix, domain: Domain, variable: int, value: float, insist: bool) -> bool:
    """Return whether no row fails. If one does, all is undone, unless the caller insists."""
    counts, mark, holds = domain.counts, domain.counts[TRAIL], True
    _tighten(model, domain, variable, value, value)
    while counts[QUEUED]:
        counts[QUEUED] -= 1
        row = domain.queue[counts[QUEUED]]
        domain.queued[row] = False
        for field in range(2):
            if holds or insist:
                holds = _propagate_side(model, domain, row, field) and holds
    if not (holds or insist):
        _undo(model, domain, mark)
    return holds


@inner
def _nearest(domain: Domain, variable: int, wanted: float) -> float:
    return float(min(max(np.floor(wanted + 0.5), domain.lower[variable]), domain.upper[variable]))


@inner
def _fix_otherwise(model: Matrix, domain: Domain, variable: int, wanted: float) -> bool:
    """At the second nearest value."""
    first = _nearest(domain, variable, wanted)
    rises = first == domain.lower[variable] or (wanted > first and first < domain.upper[variable])
    return _fix(model, domain, variable, first + 1 if rises else first - 1, False)


@kernel
def retreat(model: Matrix, domain: Domain, mark: int) -> None:
    """Undo the changes after this length of the trail. With -1, undo all and add up afresh."""
    _undo(model, domain, max(mark, 0))
    if mark < 0:
        for row in range(len(domain.ranges)):
            for field in range(RANGE_FIELDS):
                domain.ranges[row, field] = 0
        for variable in range(len(domain.lower)):
            _count(model, domain, variable, domain.lower[variable], 0, 1)
            _count(model, domain, variable, domain.upper[variable], 1, 1)
        domain.counts[CONFLICTS] = 0


@kernel
def fix_in_order(
    model: Matrix, domain: Domain, order: Ints, wanted: Floats, insist: bool, work: int
) -> int:
    """Fix these integers near their wanted values. Where neither of two values holds, the last
    decision is tried the other way. If that fails too, the variable is fixed only if the caller
    insists. Return how many are done when so much work is."""
    counts, at, stuck_at, last, last_mark = domain.counts, 0, -1, -1, 0
    counts[WORK] = 0
    while at < len(order) and (counts[WORK] < work or at <= stuck_at):
        variable, mark = order[at], counts[TRAIL]
        first = _nearest(domain, variable, wanted[variable])
        if domain.lower[variable] >= domain.upper[variable]:
            pass
        elif _fix(model, domain, variable, first, False):
            last, last_mark = at, mark
        elif _fix_otherwise(model, domain, variable, wanted[variable]):
            pass
        elif at > stuck_at and last >= 0 and not counts[CONFLICTS]:
            stuck_at, at, last = at, last, -1
            _undo(model, domain, last_mark)
            if not _fix_otherwise(model, domain, order[at], wanted[order[at]]):
                continue
        else:
            counts[CONFLICTS] += 1
            if insist:
                _fix(model, domain, variable, first, True)
        at += 1
    return at


def fix_all(
    model: Matrix, domain: Domain, order: Ints, wanted: Floats, insist: bool, budget: Budget
) -> None:
    """The same, with a look at the clock now and then."""
    while len(order) and not budget.over():
        order = order[fix_in_order(model, domain, order, wanted, insist, _WORK_AT_ONCE) :]


def rounded(
    model: Matrix, domain: Domain, guide: Floats, threshold: float, budget: Budget
) -> Floats:
    """The guide with all open integers fixed, the largest first; it may break some rows. Fractions
    above the threshold are rounded up."""
    integers = np.flatnonzero(model.integer)
    order = integers[np.argsort(-guide[integers], kind="stable")]
    wanted = np.floor(guide + 1 - threshold)
    fix_all(model, domain, order, wanted, insist=True, budget=budget)
    return np.clip(np.where(model.integer, wanted, guide), domain.lower, domain.upper)
