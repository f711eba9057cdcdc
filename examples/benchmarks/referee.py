"""Hand a case to each solver, and check whatever comes back on the Pyomo model."""

from __future__ import annotations

import json
import math
import subprocess
import sys
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from cases import Case
from pyomo.core.base.label import LPFileLabeler

import pyomo_alm as alm

_TOLERANCE = 1e-5


@dataclass
class Run:
    case: str
    solver: str
    seed: int
    objective: float | None = None
    bound: float | None = None
    trace: list[tuple[float, float]] = field(default_factory=list)
    megabytes: float | None = None
    solves: int | None = None
    note: str = ""


class Referee:
    def __init__(self, name: str, case: Case, data: Path | None, folder: Path) -> None:
        self.name, self.case, self.folder = name, case, folder
        self.objective = next(case.model.component_data_objects(pyo.Objective, active=True))
        self.job: dict[str, Any] = {"case": name, "data": data and str(data)}

    def run(self, solver: str, seed: int, seconds: float, gcg_python: str | None) -> Run:
        """`solver` is a name, and for ours perhaps options too: `alm:method=paper,finish=off`."""
        kind, _, listed = solver.partition(":")
        options = dict(option.partition("=")[::2] for option in listed.split(",") if option)
        self._prepare(kind)
        path, result = self.folder / "job.json", Run(self.name, solver, seed)
        job = {**self.job, "solver": kind, "options": options, "seed": seed, "seconds": seconds}
        path.write_text(json.dumps(job))
        python = gcg_python if kind == "gcg" and gcg_python else sys.executable
        command = [python, str(Path(__file__).with_name("contestant.py")), str(path)]
        try:
            # Ours may have to compile its kernels first.
            patience = 2 * seconds + (180 if kind == "alm" else 10)
            done = subprocess.run(command, capture_output=True, text=True, timeout=patience)
        except subprocess.TimeoutExpired:
            result.note = "stopped long after its limit"
            return result
        if done.returncode:
            result.note = "failed: " + "".join(done.stderr.strip().splitlines()[-1:])[:100]
        else:
            self._check(json.loads(path.with_suffix(".answer").read_text()), result, seconds)
        return result

    def _prepare(self, kind: str) -> None:
        model, routing = self.case.model, self.case.routing
        if kind in ("highs", "scip", "gcg") and "lp" not in self.job:
            self.job["lp"] = str(self.folder / "model.lp")
            model.write(self.job["lp"], io_options={"symbolic_solver_labels": True})
        if kind == "gcg" and "dec" not in self.job:
            self.job["dec"] = str(self.folder / "model.dec")
            alm.mark_linking(self.case.linking)
            alm.write_dec(model, self.job["dec"])
        if kind == "pyvrp":
            places = range(len(routing.nodes))
            self.job["routing"] = {
                "nodes": routing.nodes,
                "capacity": routing.capacity,
                "vehicles": len(model.vehicle),
                "distance": [[routing.distance(s, t) for t in places] for s in places],
            }

    def _check(self, answer: dict[str, Any], result: Run, seconds: float) -> None:
        result.note, result.megabytes = answer.get("note", ""), answer.get("megabytes")
        result.solves = answer.get("solves")
        if answer.get("bound") is not None and abs(answer["bound"]) < 1e19:
            result.bound = answer["bound"]
        if answer.get("routes") is not None:
            self._load_routes(answer["routes"])
        elif answer.get("values") is not None:
            label = LPFileLabeler()
            for variable in self.case.model.component_data_objects(pyo.Var):
                variable.set_value(answer["values"].get(label(variable), 0), skip_validation=True)
        else:
            return
        if (worst := violation(self.case.model)) > _TOLERANCE:
            result.note = f"infeasible by {worst:.1e}"
            return
        result.objective = pyo.value(self.objective)
        result.trace = [*map(tuple, answer["trace"]), (seconds, result.objective)]

    def _load_routes(self, routes: list[list[int]]) -> None:
        routing = self.case.routing
        for number, vehicle in enumerate(self.case.model.vehicle.values()):
            vehicle.drive.set_values(dict.fromkeys(vehicle.drive, 0))
            vehicle.begin.set_values({s: node.early for s, node in enumerate(routing.nodes)})
            for s, t in pairwise([0, *routes[number], 0]) if number < len(routes) else ():
                vehicle.drive[s, t].value = 1
                arrival = vehicle.begin[s].value + routing.nodes[s].service + routing.distance(s, t)
                if t:
                    vehicle.begin[t].set_value(
                        max(arrival, routing.nodes[t].early), skip_validation=True
                    )


def violation(model: Any) -> float:
    worst = 0.0
    for item in model.component_data_objects((pyo.Constraint, pyo.Var), active=True):
        value = pyo.value(item.body if item.ctype is pyo.Constraint else item)
        lower, upper = (
            -math.inf if item.lb is None else item.lb,
            math.inf if item.ub is None else item.ub,
        )
        whole = item.ctype is pyo.Var and item.is_integer()
        worst = max(worst, lower - value, value - upper, abs(value - round(value)) * whole)
    return worst
