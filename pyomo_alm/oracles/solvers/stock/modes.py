"""List the ways to set each period's switches, with the limits that each way puts on the amounts.

A state is the values of the earlier switches that later rows still read.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

from ....model.linear import LinearModel
from ....model.tolerances import FEASIBILITY
from ...base import Declined
from ...reading.allowance import PYTHON_STEP, Allowance
from .periods import Period

Limits = dict[int, tuple[float, float]]

_MOST_SETTINGS = 2_048  # of one period's switches; each takes some microseconds to judge
_MOST_MODES = 128  # of one period; each costs the kernel a few passes over a value function
_MOST_MODES_IN_ALL = 10_000  # which makes a solve some tens of milliseconds
_LIMIT_BYTES = 300  # of one variable in one mode, here and in the tables
_NOISE = 1e-3  # of a tolerance; limits that cross by less are equal on paper


class Mode(NamedTuple):
    period: Period
    before: int  # states are numbered through all periods, from zero
    after: int
    limits: Limits  # of all the period's variables
    shift: list[float]  # the least and the most that the balance's side and switches add


class _Rules:
    """The model's numbers as lists, which plain loops read much faster."""

    def __init__(self, model: LinearModel) -> None:
        self.bounds = list(zip(model.lower.tolist(), model.upper.tolist(), strict=True))
        self.sides = list(zip(model.row_lower.tolist(), model.row_upper.tolist(), strict=True))
        self.tolerance, self.widest = model.row_tolerance.tolist(), model.widest_tolerance.tolist()
        self.integer = model.integer.tolist()

    def limits(self, period: Period, values: dict[int, int]) -> Limits | None:
        """None if these values of the switches violate a row."""
        limits = {v: self.bounds[v] for v in (*period.flows, *period.carried, *period.off_balance)}
        leeway = dict.fromkeys(limits, FEASIBILITY)
        for row, terms, amount, weight in period.rules:
            load = [-coefficient * values[switch] for switch, coefficient in terms.items()]
            least, most = (math.fsum([side, *load]) for side in self.sides[row])
            if amount is None:
                if max(least, -most) > self.widest[row]:
                    return None
                if max(least, -most) > self.tolerance[row] / 2:
                    raise Declined("is met only just within its tolerance", row=row)
                continue
            if self.integer[amount]:
                least, most = least - self.tolerance[row], most + self.tolerance[row]
            least, most = sorted((least / weight, most / weight))
            if self.integer[amount]:
                least, most = -_floor(-least), _floor(most)
            limits[amount] = max(limits[amount][0], least), min(limits[amount][1], most)
            leeway[amount] += self.widest[row] / abs(weight)
        crossed = {v: least - most for v, (least, most) in limits.items() if least > most}
        if any(excess > leeway[amount] for amount, excess in crossed.items()):
            return None
        for amount, excess in crossed.items():
            if excess > _NOISE * FEASIBILITY:
                raise Declined("has limits that only just cross", variable=amount)
            limits[amount] = limits[amount][1], limits[amount][1]
        return limits | {switch: (values[switch], values[switch]) for switch in period.switches}

    def values(self, switch: int) -> range:
        least, most = self.bounds[switch]
        return range(math.ceil(least), math.floor(most) + 1)


def _floor(value: float) -> float:
    return math.floor(value) if math.isfinite(value) else value


def list_modes(model: LinearModel, periods: list[Period], allowance: Allowance) -> list[Mode]:
    """The modes, sorted by the state that they lead to. The last period ends in a single state."""
    rules = _Rules(model)
    last_read = {
        switch: at
        for at, period in enumerate(periods)
        for terms in (period.shifts, *(rule.switches for rule in period.rules))
        for switch in terms
    }
    modes: list[Mode] = []
    remembered: list[int] = []
    held = 0  # bytes
    states: dict[tuple[int, ...], int] = {(): 0}
    for at, period in enumerate(periods):
        choices = [rules.values(switch) for switch in period.switches]
        # Each switch has two values or more, so the first few decide this.
        counted = choices[: _MOST_SETTINGS.bit_length()]
        if len(states) * math.prod(map(len, counted)) > _MOST_SETTINGS:
            raise Declined("depends on too many integers", row=period.balance)
        known, first = remembered + period.switches, max(states.values()) + 1
        remembered = [switch for switch in known if last_read[switch] > at]
        reached: dict[tuple[int, ...], int] = {}
        period_modes = []
        entries = len(period.flows) + len(period.carried) + len(period.off_balance) + len(known)
        terms = sum(8 + len(rule.switches) for rule in period.rules) + len(period.shifts)
        settings = list(itertools.product(states, itertools.product(*choices)))
        for state, choice in allowance.each(settings, PYTHON_STEP * (15 + entries + terms)):
            values = dict(zip(known, state + choice, strict=True))
            if (limits := rules.limits(period, values)) is None:
                continue
            after = reached.setdefault(tuple(values[v] for v in remembered), first + len(reached))
            load = [weight * values[switch] for switch, weight in period.shifts.items()]
            sides = rules.sides[period.balance]
            shift = sorted(period.scale * math.fsum([*load, -side]) for side in sides)
            period_modes.append(
                Mode(period=period, before=states[state], after=after, limits=limits, shift=shift)
            )
            if len(period_modes) > _MOST_MODES or len(modes) > _MOST_MODES_IN_ALL:
                raise Declined("depends on too many integers", row=period.balance)
            held += _LIMIT_BYTES * entries
            allowance.keep(held)
        if not period_modes:
            raise Declined("is in a period whose rows contradict each other", row=period.balance)
        modes += sorted(period_modes, key=lambda mode: mode.after)
        states = reached
    return modes
