"""Find the chain of balances, and give every row and variable its period.

A switch is an integer with few values. Any other variable is an amount.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....compiling.decorators import Flags, Ints
from ....model.linear import LinearModel, reduce_rows
from ....model.tolerances import ROUNDING
from ...base import Declined
from ...kernel import MOST_STEPS
from ...reading.allowance import PYTHON_STEP, Allowance

Terms = dict[int, float]

_MOST_VALUES = 17  # of a switch; each is a mode of its own
_MOST_PERIODS = 2_000  # beyond them a solve takes too long for a kernel
_ROW_BYTES = 600  # of one row as Python objects
_ENTRY_BYTES = 150  # of one coefficient as Python objects


class Rule(NamedTuple):
    """A row over switches and at most one amount."""

    row: int
    switches: Terms
    amount: int | None
    weight: float  # of the amount


@dataclass(eq=False)
class Period:
    """Its balance, times `scale`, reads: level before + flows + switches - side = level after.
    The side of an inequality may be any within its range, as if it had a slack."""

    balance: int
    scale: float
    flows: Terms  # amounts that are in this balance only, with what they add to the level
    carried: Terms  # amounts that it shares with the next; their weighted sum is the level after
    off_balance: list[int] = field(default_factory=list)  # amounts that are in no balance
    switches: list[int] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)  # the other rows that are settled here
    shifts: Terms = field(default_factory=dict)  # the switches in the balance, unscaled


def read_periods(model: LinearModel, allowance: Allowance) -> list[Period]:
    matrix = model.matrix
    in_rows = np.bincount(matrix.indices, minlength=model.size) > 0
    switch = model.integer & (model.upper - model.lower < _MOST_VALUES) & in_rows
    balances = _balances(model, switch)
    allowance.reserve(_ROW_BYTES * model.row_count + _ENTRY_BYTES * matrix.nnz)
    amounts: list[Terms] = []
    switches: list[Terms] = []
    start, variables, weights = (
        part.tolist() for part in (matrix.indptr, matrix.indices, matrix.data)
    )
    is_switch, row_steps = switch.tolist(), PYTHON_STEP * (5 + 2 * matrix.nnz / model.row_count)
    for row in allowance.each(range(model.row_count), row_steps):
        amounts.append({})
        switches.append({})
        for at in range(start[row], start[row + 1]):
            (switches if is_switch[variables[at]] else amounts)[row][variables[at]] = weights[at]
    periods = _chain({row: amounts[row] for row in balances.tolist()})
    _place(periods, amounts, switches, is_switch, allowance, row_steps)
    return periods


def _balances(model: LinearModel, switch: Flags) -> Ints:
    """The rows with several amounts. Most blocks are declined here, before any slow loop."""
    matrix = model.matrix
    is_amount = ~switch[matrix.indices]
    several = reduce_rows(np.add, matrix, is_amount.astype(np.int64)) > 1
    within = is_amount & np.repeat(several, np.diff(matrix.indptr))
    uses = np.bincount(matrix.indices[within], minlength=model.size)
    if (uses > 2).any():
        raise Declined("is in more than two balances", variable=int(np.argmax(uses > 2)))
    if not (uses == 2).any():
        raise Declined("no amount is carried from one balance to another")
    has_flow = reduce_rows(np.maximum, matrix, within & (uses == 1)[matrix.indices])
    ramps = several & (model.row_lower != model.row_upper) & ~has_flow
    if 2 * ramps.sum() > several.sum():
        raise Declined("limits several amounts together", row=int(ramps.argmax()))
    if several.sum() > _MOST_PERIODS:
        raise Declined(f"the chain has over {_MOST_PERIODS} periods")
    # The kernel tries each amount of a balance as the one between its limits, against all others.
    counts = reduce_rows(np.add, matrix, within.astype(np.int64))
    if counts @ counts > MOST_STEPS:
        raise Declined("has too many amounts", row=int(counts.argmax()))
    return np.flatnonzero(several)


def _chain(balances: dict[int, Terms]) -> list[Period]:
    """A fixed stock cuts the chain in parts, which then follow one another with a level of zero."""
    links: dict[int, dict[int, list[int]]] = {row: {} for row in balances}
    met: dict[int, int] = {}
    for row, terms in balances.items():
        for variable in terms:
            if (other := met.setdefault(variable, row)) != row:
                links[row].setdefault(other, []).append(variable)
                links[other].setdefault(row, []).append(variable)
    for row in balances:
        if len(links[row]) > 2:
            raise Declined("shares amounts with more than two other balances", row=row)
    periods: dict[int, Period] = {}
    # Either direction is right. From the end with less choice, the value functions are simpler.
    ends = sorted((row for row in balances if len(links[row]) < 2), key=lambda r: len(balances[r]))
    for row in ends:
        arriving: Terms = {}
        while row not in periods:
            following = next((other for other in links[row] if other not in periods), row)
            leaving = links[row].get(following, [])
            periods[row] = _period(row, balances[row], arriving, leaving)
            arriving, row = periods[row].carried, following
    if unreached := balances.keys() - periods.keys():
        raise Declined("is in a circle of balances", row=next(iter(unreached)))
    return list(periods.values())


def _period(row: int, terms: Terms, arriving: Terms, leaving: list[int]) -> Period:
    """Scaling each balance to fit the one before also takes care of a stock that decays."""
    scales = [weight / terms[variable] for variable, weight in arriving.items()]
    scale = scales[0] if scales else 1 / min(abs(terms[variable]) for variable in leaving or terms)
    if any(abs(other - scale) > ROUNDING * abs(scale) for other in scales):
        raise Declined("takes over its stocks at different rates", row=row)
    carried = {variable: -scale * terms[variable] for variable in leaving}
    flows = {v: scale * w for v, w in terms.items() if v not in arriving and v not in carried}
    return Period(row, scale, flows, carried)


def _place(
    periods: list[Period],
    amounts: list[Terms],
    switches: list[Terms],
    is_switch: list[bool],
    allowance: Allowance,
    row_steps: float,
) -> None:
    """A switch is chosen in the first period that needs it, and a row is settled with its amount,
    or else with its last switch."""
    period_of = {
        v: at for at, period in enumerate(periods) for v in (*period.flows, *period.carried)
    }
    balance_at = {period.balance: at for at, period in enumerate(periods)}
    rows = range(len(switches))
    for row in allowance.each(rows, row_steps):
        at = balance_at.get(row, period_of.get(next(iter(amounts[row]), -1)))
        if at is not None:
            for variable in switches[row]:
                period_of[variable] = min(period_of.get(variable, at), at)
    placed = set(period_of)
    members = [[*amounts[row], *switches[row]] for row in allowance.each(rows, row_steps)]
    _spread(period_of, members, allowance, row_steps)
    for variable in range(len(is_switch)):
        period_of.setdefault(variable, 0)
    for row in allowance.each(rows, row_steps):
        for unplaced in (amount for amount in amounts[row] if amount not in placed):
            period_of[unplaced] = max(
                period_of[variable] for variable in (unplaced, *switches[row])
            )
    for variable, at in period_of.items():
        if is_switch[variable]:
            periods[at].switches.append(variable)
        elif variable not in placed:
            periods[at].off_balance.append(variable)
    for row in allowance.each(rows, row_steps):
        terms = switches[row]
        if row in balance_at:
            periods[balance_at[row]].shifts = terms
        else:
            amount, weight = next(iter(amounts[row].items()), (None, 0.0))
            at = max((period_of[variable] for variable in (*amounts[row], *terms)), default=0)
            periods[at].rules.append(Rule(row, terms, amount, weight))


def _spread(
    period_of: dict[int, int], rows: list[list[int]], allowance: Allowance, row_steps: float
) -> None:
    """Give variables such as start-ups the first period in which one of their rows can end.

    It goes breadth first, so a row is read once: when the first of its variables has a period.
    """
    rows_of: dict[int, list[int]] = {}
    front = []
    for row in allowance.each(range(len(rows)), row_steps):
        waiting = [variable for variable in rows[row] if variable not in period_of]
        for variable in waiting:
            rows_of.setdefault(variable, []).append(row)
        if 0 < len(waiting) < len(rows[row]):
            front.append(row)
    read = set(front)
    while front:
        reached: dict[int, int] = {}
        for row in allowance.each(front, row_steps):
            last = max(period_of[variable] for variable in rows[row] if variable in period_of)
            reached.update(
                {v: min(reached.get(v, last), last) for v in rows[row] if v not in period_of}
            )
        period_of.update(reached)
        front = sorted({row for variable in reached for row in rows_of[variable]} - read)
        read.update(front)
