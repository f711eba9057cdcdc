"""Hand a case to each solver, and check whatever comes back on the Pyomo model."""

from __future__ import annotations

import json
import math
import subprocess
import sys
import time
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import highspy
import pyomo.environ as pyo
from pyomo.core.base.label import LPFileLabeler
from scores import Run
from source import Case

_TOLERANCE = 1e-5
_READING, _GRACE = 300, 4  # seconds to read the model, and past the limit
_COMPILING = 180  # ours may have to compile its kernels first


class Referee:
    """Each file is written once, when the first solver needs it."""

    def __init__(
        self, name: str, case: Case, data: Path | None, folder: Path, marked: bool = True
    ) -> None:
        self.name, self.case, self.folder = name, case, folder
        self.objective = next(case.model.component_data_objects(pyo.Objective, active=True))
        self.job: dict[str, Any] = {"case": name, "data": data and str(data), "marked": marked}
        self.job.update(grid=case.grid, started=str(folder / "started"), log=str(folder / "log"))

    def run(self, solver: str, seed: int, seconds: float, pythons: dict[str, str | None]) -> Run:
        """`solver` is a name, and for ours perhaps options too: `alm:method=paper,finish=off`."""
        kind, _, listed = solver.partition(":")
        options = dict(option.partition("=")[::2] for option in listed.split(",") if option)
        self._prepare(kind)
        unmarked = kind in ("alm", "gcg") and not self.job["marked"]
        result = Run(self.name, solver + " unmarked" * unmarked, seed, seconds)
        path = self.folder / "job.json"
        job = {**self.job, "solver": kind, "options": options, "seed": seed, "seconds": seconds}
        path.write_text(json.dumps(job))
        script = Path(__file__).with_name("contestant.py")
        command = [pythons.get(kind) or sys.executable, str(script), str(path)]
        result.note = self._watch(command, seconds + (_COMPILING if kind == "alm" else _GRACE))
        if not result.note:
            self._check(json.loads(path.with_suffix(".answer").read_text()), result)
        return result

    def _watch(self, command: list[str], patience: float) -> str:
        """Run the command, and say what went wrong, if anything."""
        started, errors = Path(self.job["started"]), self.folder / "errors"
        started.unlink(missing_ok=True)
        with open(self.job["log"], "w") as log, errors.open("w") as file:
            process = subprocess.Popen(command, stdout=log, stderr=file)
        try:
            launch, reading = time.monotonic(), 0.0
            while process.poll() is None and not started.exists():
                time.sleep(0.02)
                if (reading := time.monotonic() - launch) > _READING:
                    return "stopped while it read the model"
            process.wait(patience + reading)  # a model that is slow to read is slow to hand back
        except subprocess.TimeoutExpired:
            return f"stopped after {patience + reading:.0f} s"
        finally:
            process.kill()
            process.wait()
        last = errors.read_text(errors="replace").strip().rpartition("\n")[2][:100]
        return f"failed: {last or process.returncode}" if process.returncode else ""

    def _prepare(self, kind: str) -> None:
        model, routing = self.case.model, self.case.routing
        if kind in ("highs", "scip", "gcg", "cpsat") and "lp" not in self.job:
            self.job["lp"] = str(self.folder / "model.lp")
            model.write(self.job["lp"], io_options={"symbolic_solver_labels": True})
        if kind == "cpsat" and "mps" not in self.job:
            self.job["mps"] = str(self.folder / "model.mps")
            highs = highspy.Highs()  # quicker than Pyomo's own MPS writer
            highs.setOptionValue("output_flag", False)
            highs.readModel(self.job["lp"])
            highs.writeModel(self.job["mps"])
        if kind == "gcg" and self.job["marked"] and "dec" not in self.job:
            import pyomo_alm as alm  # slow, and needed for nothing else here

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

    @cached_property
    def _labelled(self) -> list[tuple[str, Any]]:
        label = LPFileLabeler()
        return [(label(v), v) for v in self.case.model.component_data_objects(pyo.Var)]

    def _check(self, answer: dict[str, Any], result: Run) -> None:
        result.note, result.megabytes = answer.get("note", ""), answer.get("megabytes")
        result.solves, result.seconds = answer.get("solves"), answer.get("seconds")
        result.megabytes_before = answer.get("megabytes_before")
        result.ran = answer.get("ran", True)
        if answer.get("bound") is not None and abs(answer["bound"]) < 1e19:
            result.bound = answer["bound"]
        if answer.get("routes") is not None:
            self._load_routes(answer["routes"])
        elif answer.get("values") is not None:
            for label, variable in self._labelled:
                variable.set_value(answer["values"].get(label, 0), skip_validation=True)
        else:
            return
        if (worst := violation(self.case.model)) > _TOLERANCE:
            result.note = f"infeasible by {worst:.1e}"
            return
        result.objective, result.proven = pyo.value(self.objective), answer.get("proven", False)
        result.trace = [*map(tuple, answer["trace"]), (answer["seconds"], result.objective)]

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
