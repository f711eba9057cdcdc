"""The benchmark's families, from public files or generated. Each is a plain Pyomo model."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

import borrowed
import house_rules
import location
import networks
import nurses
import packing
import power
import production
import pyomo.environ as pyo
import servers
import tours
from source import Case, CaseError, Source
from words import NUMBER

GENERATED: dict[str, Callable[[Source], Case]] = {
    "assignment": partial(borrowed.generated, "assignment", ["once"]),
    "lot_sizing": partial(borrowed.generated, "lot_sizing", ["machine"]),
    "unit_commitment": partial(borrowed.generated, "unit_commitment", ["supply", "reserve"]),
    "routing": borrowed.random_routes,
    "timetable": borrowed.random_trains,
    "makespan": house_rules.sized(house_rules.makespan),
    "resources": house_rules.sized(house_rules.resources),
    "quotas": house_rules.sized(house_rules.quotas),
    "jobshop": house_rules.sized(house_rules.jobshop),
    "batches": house_rules.sized(house_rules.batches),
    "cables": house_rules.sized(house_rules.cables),
    "theatres": house_rules.sized(house_rules.theatres),
}
PUBLIC: dict[str, Callable[[Source], Case]] = {
    "gap": location.agents,
    "binpacking": packing.bins,
    "cuttingstock": packing.rolls,
    "binconflicts": packing.bins_with_conflicts,
    "vectorpacking": packing.vectors,
    "colouring": packing.colours,
    "pmedian": location.medians,
    "singlesource": location.single_source,
    "facility": location.split_demand,
    "lotsizing": production.lots,
    "commitment": power.build,
    "rostering": nurses.build,
    "tardiness": production.tardiness,
    "sslp": servers.build,
    "design": networks.design,
    "vrptw": borrowed.solomon_routes,
    "cvrp": tours.three_index,
    "cvrp_two_index": tours.two_index,
    "pickup": tours.pickups,
    "orienteering": tours.orienteering,
    "depots": networks.depots,
    "jinghu": borrowed.jinghu_trains,
}
LISTED_AS = {"jinghu": "timetable"}
_FOLDERS = {"vrptw": "solomon", "cvrp_two_index": "cvrp"}  # the others have the family's name
_MOST_VEHICLES = 1000


def load(name: str, data: Path | None) -> Case:
    """`family:instance`. A public family reads its files from the folder."""
    family, _, instance = name.partition(":")
    if not (build := PUBLIC.get(family) or GENERATED.get(family)):
        raise CaseError(f"unknown family {family!r}")
    if family in PUBLIC and data is None:
        raise CaseError(f"{name} needs --data")
    listed = best_known(data if family in PUBLIC else None)
    best, vehicles = listed.get((LISTED_AS.get(family, family), instance), (None, 0))
    try:
        case = build(Source((data or Path()) / _FOLDERS.get(family, family), instance, vehicles))
    except (import_module("solomon").InputError, import_module("tables").InputError) as error:
        raise CaseError(str(error)) from None
    except (ValueError, TypeError) as error:
        raise CaseError(f"{name}: not a name or size of this family ({error})") from None
    if best is not None:
        # The table lists costs, so train-km, which the model maximises, are negative there.
        objective = next(case.model.component_data_objects(pyo.Objective, active=True))
        case.best = best if objective.is_minimizing() else abs(best)
    return case


def best_known(data: Path | None) -> dict[tuple[str, str], tuple[float, int]]:
    """By family and instance: the value, and the number of vehicles or zero."""
    if data is None or not (path := data / "best_known.csv").exists():
        return {}
    try:
        return _listed(path)
    except import_module("tables").InputError as error:
        raise CaseError(str(error)) from None


def _listed(path: Path) -> dict[tuple[str, str], tuple[float, int]]:
    header, *rows = import_module("tables").read_rows(path) or [None]
    names = [name.lower() for name in header.cells] if header else []
    if not {"family", "instance", "value"} <= set(names):
        line = header.line if header else 1
        raise CaseError(f"{path}, line {line}: expected the columns family, instance and value")
    known: dict[tuple[str, str], tuple[float, int]] = {}
    for row in rows:
        cells = dict(zip(names, row.cells, strict=False))
        if not cells.get("family"):
            continue
        if any(row.cells[len(names) :]):
            raise row.error(f"more cells than the header's {len(names)}; is there a decimal comma?")
        if not NUMBER.fullmatch(value := cells.get("value", "")):
            raise row.error(f"the value {value[:40]!r} is not a number with a decimal point")
        vehicles = row.whole(names.index("vehicles"), "vehicles") if cells.get("vehicles") else 0
        if vehicles > _MOST_VEHICLES:
            raise row.error(f"more vehicles than the limit of {_MOST_VEHICLES}")
        key, entry = (cells["family"].lower(), cells.get("instance", "")), (float(value), vehicles)
        if known.setdefault(key, entry) != entry:
            raise row.error(f"a second, different entry for {key[1][:40]!r}")
    return known
