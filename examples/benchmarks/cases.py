"""The benchmark's models, from public files or generated. Each is a plain Pyomo model."""

from __future__ import annotations

import csv
import sys
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

EXAMPLES = Path(__file__).resolve().parent.parent
sys.path += [str(EXAMPLES / folder) for folder in ("", "vehicle_routing", "train_timetabling")]
GENERATED = "assignment:10x100", "routing:25", "timetable:12-5-150", "lot_sizing:12x12"
_SPARE_VEHICLES = 3


class CaseError(Exception):
    pass


@dataclass
class Case:
    model: Any
    linking: list[Any]  # the Constraints; the blocks are what is left
    best: float | None = None  # the best known value, if the folder lists one
    routing: Any = None  # the instance, for the routing specialist


def load(name: str, data: Path | None) -> Case:
    """`family:instance`. With a folder, `gap`, `vrptw` and `jinghu` read its files."""
    family, _, instance = name.partition(":")
    if family in ("gap", "vrptw", "jinghu") and data is None:
        raise CaseError(f"{name} needs --data")
    listed_as = {"jinghu": "timetable"}.get(family, family), instance
    best, vehicles = _best_known(data).get(listed_as, (None, 0))
    try:
        case = _build(family, instance, data or Path(), vehicles or 25)
    except (import_module("solomon").InputError, import_module("tables").InputError) as error:
        raise CaseError(str(error)) from None
    except (ValueError, TypeError) as error:
        raise CaseError(f"{name}: not a name or size of this family ({error})") from None
    if best is not None:
        case.best = abs(best)  # the table lists train-km as a negative cost
    return case


def _build(family: str, instance: str, data: Path, vehicles: int) -> Case:
    if family == "gap":
        model = _assignment(data / "gap" / instance)
        return Case(model, [model.once])
    if family in ("vrptw", "routing"):
        solomon, (stem, _, size) = import_module("solomon"), instance.partition(".")
        if family == "routing":
            routing = solomon.generate(int(instance))
        else:
            path = next((data / "solomon").glob(stem + ".*"), data / "solomon" / f"{stem}.txt")
            routing = solomon.read(path).first(int(size) if size else None)
        fleet = routing.vehicles if family == "routing" else vehicles + _SPARE_VEHICLES
        model = import_module("routing_model").build(routing, fleet)
        return Case(model, [model.serve_once], routing=routing)
    if family in ("jinghu", "timetable"):
        trains, stations, minutes = map(int, instance.split("-"))
        if family == "timetable":
            line = import_module("line").generate(trains, stations)
        else:
            line = import_module("folder").read_line(data / "jinghu", "down", trains, stations)
        conflicts = import_module("conflicts")
        rooms = [conflicts.Room.of(train, minutes) for train in line.trains]
        worths = [line.km(train) for train in line.trains]
        model = import_module("explicit").build(
            line, rooms, worths, conflicts.Conflicts(line, minutes)
        )
        return Case(model, [model.headway])
    links = {
        "assignment": ["once"],
        "lot_sizing": ["machine"],
        "unit_commitment": ["supply", "reserve"],
    }
    if family not in links:
        raise CaseError(f"unknown family {family!r}")
    model = import_module(family).build(*map(int, instance.split("x")))
    return Case(model, [model.component(name) for name in links[family]])


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CaseError(f"{path}: {error.strerror}") from None
    return data.decode(
        "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )


def _best_known(data: Path | None) -> dict[tuple[str, str], tuple[float, int]]:
    """By family and instance: the value, and the number of vehicles or zero."""
    if data is None or not (path := data / "best_known.csv").exists():
        return {}
    lines = _text(path).splitlines() or [""]
    table = csv.DictReader(lines, delimiter=max(",;\t", key=lines[0].count), restval="")
    table.fieldnames = [name.strip().lower() for name in table.fieldnames or ()]
    if not {"family", "instance", "value"} <= set(table.fieldnames):
        raise CaseError(f"{path}, line 1: expected the columns family, instance and value")
    known = {}
    for row in (row for row in table if row["family"].strip()):
        try:
            entry = float(row["value"]), int(float(row.get("vehicles", "").strip() or 0))
        except ValueError as error:
            raise CaseError(f"{path}, line {table.line_num}: {error}") from None
        known[row["family"].strip(), row["instance"].strip()] = entry
    return known


def _assignment(path: Path) -> Any:
    """OR-Library's format: the two sizes, then costs, uses and capacities."""
    numbers = []
    for line, text in enumerate(_text(path).splitlines(), 1):
        for word in text.split():
            if not (word.isascii() and word.isdigit()):
                raise CaseError(f"{path}, line {line}: {word[:20]!r} is not a whole number")
            numbers.append(int(word))
    agents, jobs, *rest = numbers if len(numbers) > 2 else (1, 1)
    if len(rest) != agents * (2 * jobs + 1):
        raise CaseError(
            f"{path}: {len(numbers)} numbers do not fit {agents} agents and {jobs} jobs"
        )
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(agents), range(jobs), domain=pyo.Binary)

    @m.Constraint(range(agents))
    def capacity(m: Any, a: int) -> Any:
        load = sum(rest[(agents + a) * jobs + j] * m.x[a, j] for j in range(jobs))
        return load <= rest[2 * agents * jobs + a]

    m.once = pyo.Constraint(
        range(jobs), rule=lambda m, j: sum(m.x[a, j] for a in range(agents)) == 1
    )
    m.cost = pyo.Objective(expr=sum(rest[a * jobs + j] * m.x[a, j] for a, j in m.x))
    return m
