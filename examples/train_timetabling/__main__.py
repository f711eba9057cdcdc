"""Timetable a railway line: from a folder of tables, or a generated one."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import explicit
import implicit
from conflicts import Conflicts, Room
from folder import read_line
from line import generate
from output import draw, write_csv
from tables import InputError

import pyomo_alm as alm


def _count(text: str) -> int:
    if not text.isdigit() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, not {text!r}")
    return int(text)


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("train_timetabling", description=__doc__)
    add = parser.add_argument
    add("folder", nargs="?", type=Path, help="the line's tables; without it a line is generated")
    add("--trains", type=_count, help="use the first trains of the plan only")
    add("--stations", type=_count, help="use the first stations only")
    add("--minutes", type=_count, help="the length of the day (1080, or 240 if generated)")
    add("--direction", choices=["down", "up"], default="down")
    add("--objective", choices=["trains", "km", "train-km"], default="trains")
    add("--window", type=int, help="leave within this many minutes of the preferred time")
    add("--opens", type=int, default=6, help="the hour of minute 0, for --window (6)")
    add("--pyomo", action="store_true", help="write out the Pyomo model; for small cases")
    add("--time-limit", type=float, default=10)
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="for the solver")
    add("--output", type=Path, help="write the timetable as CSV")
    add("--plot", type=Path, help="draw the time-distance diagram to this file")
    add("--quiet", action="store_true", help="do not show the solver's log")
    return parser.parse_args()


def main() -> None:
    args = _arguments()
    if args.folder:
        line = read_line(args.folder, args.direction, args.trains, args.stations)
    else:
        line = generate(
            args.trains or 24, max(2, args.stations or 7), reverse=args.direction == "up"
        )
    if not line.trains:
        raise InputError("no train runs on these stations")
    minutes = args.minutes or (1080 if args.folder else 240)
    rooms = [Room.of(train, minutes, args.window, args.opens) for train in line.trains]
    worths = [1 if args.objective == "trains" else line.km(train) for train in line.trains]
    options = dict(option.partition("=")[::2] for option in args.option)
    report, timetable = (explicit if args.pyomo else implicit).solve(
        *(line, rooms, worths, Conflicts(line, minutes)),
        **{"time_limit": args.time_limit, "tee": not args.quiet, **options},
    )
    if report.objective is None:
        sys.exit(f"{report.status}: {report.message}")
    km = sum(line.km(train) for train in line.trains if train.number in timetable)
    bound = "none" if report.bound is None else f"{report.bound:.10g}"
    print(
        f"{report.status}: {len(timetable)} of {len(line.trains)} trains, {km:.10g} train-km; "
        f"bound on {args.objective} {bound}; {report.time:.1f} s"
    )
    if args.output:
        write_csv(line, timetable, args.output)
    if args.plot:
        draw(line, timetable, args.plot)


if __name__ == "__main__":
    try:
        main()
    except (InputError, alm.AlmError, OSError) as error:
        sys.exit(f"error: {error}")
