"""A timetable as a CSV file, and as a time-distance diagram."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from pathlib import Path

from line import Line, Station, Timetable, Train


def calls(
    line: Line, train: Train, times: list[int]
) -> Iterator[tuple[Station, int | None, int | None]]:
    """Each station with its arrival and departure; the first and the last have only one."""
    stations = line.stations[train.legs[0].section : train.legs[-1].section + 2]
    arrivals = [time + leg.minutes for time, leg in zip(times, train.legs, strict=True)]
    return zip(stations, [None, *arrivals], [*times, None], strict=True)


def write_csv(line: Line, timetable: Timetable, path: Path) -> None:
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["train", "station", "arrival", "departure"])
        for train in line.trains:
            if train.number in timetable:
                for station, *minutes in calls(line, train, timetable[train.number]):
                    writer.writerow([train.number, station.number, *minutes])


def draw(line: Line, timetable: Timetable, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 5.5), layout="constrained")
    axes = figure.subplots()
    speeds, labelled = sorted({train.speed for train in line.trains}), set()
    for train in (train for train in line.trains if train.number in timetable):
        points = [
            (minute, station.km)
            for station, *minutes in calls(line, train, timetable[train.number])
            for minute in minutes
            if minute is not None
        ]
        label = None if train.speed in labelled else f"{train.speed} km/h"
        style = {"color": f"C{speeds.index(train.speed)}", "label": label}
        axes.plot(
            *zip(*points, strict=True), linewidth=0.6 if len(timetable) > 60 else 1.2, **style
        )
        labelled.add(train.speed)
    axes.set_yticks([station.km for station in line.stations], minor=True)
    axes.grid(axis="y", which="minor", linewidth=0.3)
    axes.set(xlabel="minute", ylabel="km", title=f"{len(timetable)} of {len(line.trains)} trains")
    axes.margins(0.005)
    if labelled:
        axes.legend(loc="upper left")
    figure.savefig(path, dpi=110)
