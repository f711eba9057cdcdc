"""A railway line in one direction, its trains, and a generator for both."""

from __future__ import annotations

import random
from dataclasses import dataclass

# minutes[leader halts][follower halts]: the least time between two arrivals, or two departures.
Headways = tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Station:
    number: int
    km: float
    arrival: Headways
    departure: Headways


@dataclass(frozen=True)
class Leg:
    """A run through one section, then a wait at its end."""

    section: int  # it leads from this station of the line to the next
    minutes: int  # with the supplements for starting and stopping
    starts: bool
    stops: bool
    dwell: tuple[int, int]


@dataclass(frozen=True)
class Train:
    number: int
    speed: int
    legs: tuple[Leg, ...]
    preferred_departure: int | None = None  # in minutes after midnight


@dataclass(frozen=True)
class Line:
    stations: tuple[Station, ...]  # in the direction of travel
    trains: tuple[Train, ...]

    def km(self, train: Train) -> float:
        first, last = train.legs[0].section, train.legs[-1].section + 1
        return abs(self.stations[last].km - self.stations[first].km)


# For each train that runs, by its number: its departure minute on each leg.
Timetable = dict[int, list[int]]


def generate(trains: int, stations: int, seed: int = 0, reverse: bool = False) -> Line:
    """Slow trains that stop often and fast ones that could overtake them between stations."""
    draw = random.Random(seed)
    km = [0]
    for _ in range(stations - 1):
        km.append(km[-1] + draw.randint(20, 50))
    numbers = list(range(1, stations + 1))
    if reverse:
        km, numbers = km[::-1], numbers[::-1]
    headways = (3, 3), (4, 4)
    places = tuple(Station(numbers[at], km[at], headways, headways) for at in range(stations))
    plan = []
    for number in range(1, trains + 1):
        speed = 120 if number % 3 == 0 else 250
        halts = [draw.random() < (0.7 if speed < 200 else 0.25) for _ in km]
        halts[0] = halts[-1] = True
        legs = []
        for at in range(stations - 1):
            minutes = round(60 * abs(km[at + 1] - km[at]) / speed) + 2 * sum(halts[at : at + 2])
            dwell = (2, 12) if halts[at + 1] else (0, 0)
            legs.append(Leg(at, minutes, halts[at], halts[at + 1], dwell))
        plan.append(Train(number, speed, tuple(legs), 360 + 6 * (number - 1)))
    return Line(places, tuple(plan))
