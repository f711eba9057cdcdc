"""Run one solver on one case, in a process of its own: `python contestant.py JOB.json`.

Each solver's package is imported only when it runs, so any environment that has it will do.
"""

from __future__ import annotations

import json
import os
import re
import sys
import time
from pathlib import Path
from typing import Any

from footprint import Footprint, megabytes

Job = dict[str, Any]
# trace: (seconds, objective) of each new incumbent; bound; proven; seconds;
# values by name in the LP file, or routes
Answer = dict[str, Any]
_PROVEN_GAP = 1e-4  # the default of ours and of HiGHS; the others are given the same
_FINE_GRID = 1000


def _start(job: Job) -> float:
    """The model is read: tell the referee, whose patience counts from here."""
    Path(job["started"]).touch()
    return time.perf_counter()


def run_alm(job: Job) -> Answer:
    import cases
    import pyomo.environ as pyo
    from parts import leave_out
    from pyomo.core.base.label import LPFileLabeler

    import pyomo_alm as alm

    case = cases.load(job["case"], job["data"] and Path(job["data"]))
    if job["marked"]:
        alm.mark_linking(case.linking)
    options = {"time_limit": job["seconds"], "seed": job["seed"], **job["options"]}
    leave_out(options.pop("without", ""))
    start, before = _start(job), megabytes()
    report = pyo.SolverFactory("alm").solve(case.model, options=options).alm
    seconds, label = time.perf_counter() - start, LPFileLabeler()
    trace = [(entry.time, entry.objective) for entry in [*report.history, report]]
    values = report.solution and {label(v): value for v, value in report.solution.items() if value}
    return {
        "trace": [pair for pair in trace if pair[1] is not None],
        "bound": report.bound,
        "proven": report.status == "optimal",
        "seconds": seconds,
        "values": values,
        "solves": report.block_solves,
        "megabytes_before": before,
    }


def run_highs(job: Job) -> Answer:
    import highspy

    highs, trace = highspy.Highs(), []
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", float(job["seconds"]))
    highs.readModel(job["lp"])
    start = _start(job)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: trace.append(
            (time.perf_counter() - start, event.data_out.objective_function_value)
        )
    )
    highs.run()
    seconds = time.perf_counter() - start
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    found = highs.getInfo().primal_solution_status == 2
    return {
        "trace": trace,
        "bound": highs.getInfo().mip_dual_bound,
        "proven": highs.getModelStatus() == highspy.HighsModelStatus.kOptimal,
        "seconds": seconds,
        "values": values if found else None,
    }


def run_scip(job: Job) -> Answer:
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(job["lp"])
    return _scip_answer(model, job)


def run_gcg(job: Job) -> Answer:
    import pygcgopt

    model = pygcgopt.Model()
    model.hideOutput()
    model.readProblem(job["lp"])
    if job["marked"]:
        model.readProblem(job["dec"])
    return _scip_answer(model, job)


def _scip_answer(model: Any, job: Job) -> Answer:
    variables = model.getVars()
    model.setParam("limits/time", job["seconds"])
    model.setParam("limits/gap", _PROVEN_GAP)
    start = _start(job)
    model.optimize()
    seconds, solutions = time.perf_counter() - start, model.getSols()
    timed = hasattr(model, "getSolTime")
    trace = [(model.getSolTime(s) if timed else seconds, model.getSolObjVal(s)) for s in solutions]
    values = {v.name: model.getSolVal(solutions[0], v) for v in variables} if solutions else None
    return {
        "trace": sorted(trace),
        "bound": model.getDualbound(),
        "proven": model.getStatus() in ("optimal", "gaplimit"),
        "seconds": seconds,
        "values": values,
    }


def run_cpsat(job: Job) -> Answer:
    """It has only integers, so OR-Tools puts each continuous variable on a grid."""
    from ortools.linear_solver.python import model_builder_helper as sat

    model, solver = sat.ModelBuilderHelper(), sat.ModelSolverHelper("sat")
    if not model.import_from_mps_file(job["mps"]):
        return {"note": "cannot read the model", "ran": False}
    columns = range(model.num_variables())
    # Pyomo writes the objective's constant as a continuous variable that is fixed.
    free = (k for k in columns if model.var_lower_bound(k) < model.var_upper_bound(k))
    exact = job["grid"] or all(map(model.var_is_integral, free))
    solver.set_solver_specific_parameters(
        f"num_workers:{os.cpu_count()} relative_gap_limit:{_PROVEN_GAP} "
        f"log_search_progress:true mip_var_scaling:{job['grid'] or (1 if exact else _FINE_GRID)}"
    )
    solver.set_time_limit_in_seconds(job["seconds"])
    start = _start(job)
    solver.solve(model)
    answer: Answer = {"seconds": time.perf_counter() - start}
    status = solver.status().name
    if not exact:  # the grid may miss the optimum, so neither its bound nor its proof holds
        answer["note"] = f"{status.lower().replace('_', ' ')} on a grid of 1/{_FINE_GRID}"
    elif status not in ("OPTIMAL", "FEASIBLE", "NOT_SOLVED", "UNKNOWN_STATUS"):
        answer["note"] = status.lower().replace("_", " ")
    if solver.has_solution():
        log = Path(job["log"]).read_text()  # this interface has no callback for solutions
        found = re.findall(r"^#\d+ +([\d.]+)s +best:(\S+)", log, re.MULTILINE)
        answer["trace"] = [(float(moment), float(value)) for moment, value in found]
        answer["values"] = {model.var_name(k): solver.variable_value(k) for k in columns}
        if exact:
            answer.update(bound=solver.best_objective_bound(), proven=status == "OPTIMAL")
    return answer


def run_pyvrp(job: Job) -> Answer:
    import pyvrp
    from pyvrp.stop import MaxRuntime

    model, routing = pyvrp.Model(), job["routing"]
    places = [model.add_location(x, y) for x, y, *_ in routing["nodes"]]
    # It works in whole numbers, and the distances have one decimal.
    depot, *customers = ([round(10 * value) for value in node[2:]] for node in routing["nodes"])
    model.add_depot(places[0], depot[1], depot[2])
    model.add_vehicle_type(
        routing["vehicles"], round(10 * routing["capacity"]), tw_early=depot[1], tw_late=depot[2]
    )
    for place, (demand, early, late, service) in zip(places[1:], customers, strict=True):
        model.add_client(place, demand, service_duration=service, tw_early=early, tw_late=late)
    for start, row in zip(places, routing["distance"], strict=True):
        for end, length in zip(places, row, strict=True):
            model.add_edge(start, end, round(10 * length), round(10 * length))
    _start(job)
    result = model.solve(MaxRuntime(job["seconds"]), seed=job["seed"], display=False)
    clock = 0.0
    trace: dict[float, float] = {}
    for seconds, state in zip(result.stats.runtimes, result.stats.data, strict=True):
        clock += seconds
        if state.best_feas:
            trace.setdefault(state.best_cost / 10, clock)
    routes = [
        [stop.idx + 1 for stop in route if stop.is_client()] for route in result.best.routes()
    ]
    found = [(moment, cost) for cost, moment in trace.items()]
    return {"trace": found, "seconds": clock, "routes": routes if result.is_feasible() else None}


def main() -> None:
    path = Path(sys.argv[1])
    job = json.loads(path.read_text())
    runners = {
        "alm": run_alm,
        "highs": run_highs,
        "scip": run_scip,
        "gcg": run_gcg,
        "cpsat": run_cpsat,
        "pyvrp": run_pyvrp,
    }
    try:
        footprint = Footprint()
        answer = runners[job["solver"]](job)
        answer["megabytes"] = footprint.peak
    except ImportError as error:
        answer = {"note": f"missing ({error.name})", "ran": False}
    path.with_suffix(".answer").write_text(json.dumps(answer))


if __name__ == "__main__":
    main()
