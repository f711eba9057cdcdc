"""The line as an `alm.Problem`: each train prices the rows itself, and no arc is written out."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from conflicts import Conflicts, Room
from line import Line, Timetable, Train

import pyomo_alm as alm


class TrainBlock:
    exact = True  # its column is always the cheapest, so it counts toward the bound
    thread_safe = True

    def __init__(self, train: Train, room: Room, worth: float, conflicts: Conflicts) -> None:
        self.room, self.worth = room, worth
        self.earliest = np.array(room.earliest)
        self.waits = np.array([leg.dwell[1] - leg.dwell[0] for leg in train.legs])
        # One entry for each row that a leg is in: the leg, and the row when it is not delayed.
        self.legs, self.rows = np.array(
            [
                (number, row)
                for number, leg in enumerate(train.legs)
                for row in conflicts.rows(leg, room.earliest[number])
            ]
        ).T.copy()

    def price(self, prices: Any) -> alm.Column:
        first = self.room.first_delays
        if first:
            tables = self.legs, self.rows, self.waits, self.room.slack, first.start, first.stop
            price, delays = _cheapest_journey(prices, *tables)
            if price < self.worth:
                rows = self.rows + delays[self.legs]
                return alm.Column(self.worth, rows, solution=self.earliest + delays)
        return alm.Column(0)  # cancelled


@numba.njit(cache=True, nogil=True)
def _cheapest_journey(
    prices: Any, legs: Any, rows: Any, waits: Any, slack: int, soonest: int, too_late: int
) -> tuple[float, Any]:
    """A dynamic program over leg and delay, in loops that the compiler can vectorise."""
    best = np.empty((len(waits), slack))
    best[0] = np.inf
    best[0, soonest:too_late] = 0.0
    entry = 0
    for leg in range(len(waits)):
        here = best[leg]
        while entry < len(rows) and legs[entry] == leg:
            paid = prices[rows[entry] : rows[entry] + slack]
            for delay in range(slack):
                here[delay] += paid[delay]
            entry += 1
        if leg + 1 < len(waits):
            onward = best[leg + 1]
            for delay in range(slack):
                onward[delay] = here[delay]
            for wait in range(1, min(waits[leg] + 1, slack)):
                later = onward[wait:]
                for delay in range(slack - wait):
                    later[delay] = here[delay] if here[delay] < later[delay] else later[delay]
    delays = np.empty(len(waits), np.int64)
    delays[-1] = np.argmin(best[-1])
    for leg in range(len(waits) - 2, -1, -1):
        delays[leg] = delays[leg + 1]
        for delay in range(delays[leg + 1] - 1, max(0, delays[leg + 1] - waits[leg]) - 1, -1):
            if best[leg, delay] < best[leg, delays[leg]]:
                delays[leg] = delay
    return best[-1, delays[-1]], delays


def solve(
    line: Line, rooms: list[Room], worths: list[float], conflicts: Conflicts, **options: Any
) -> tuple[alm.Report, Timetable]:
    blocks = [
        TrainBlock(train, room, worth, conflicts)
        for train, room, worth in zip(line.trains, rooms, worths, strict=True)
    ]
    step = 1 if all(worth == round(worth) for worth in worths) else None
    problem = alm.Problem(
        blocks, upper=np.ones(conflicts.count), maximize=True, objective_step=step
    )
    report = alm.solve(problem, **options)
    journeys = zip(line.trains, report.solution or [], strict=False)
    return report, {train.number: times.tolist() for train, times in journeys if times is not None}
