"""SCIP, through PySCIPOpt. `__init__.py` has the contract."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

TITLE, PACKAGE, SOLVES_LPS = "SCIP", "pyscipopt", False

_INFINITE = 1e20
_ROWS_PER_LOOK = 1000  # that are loaded between two looks at the clock
_STATUSES = {
    "optimal": "kOptimal",
    "gaplimit": "kOptimal",
    "infeasible": "kInfeasible",
    "unbounded": "kUnbounded",
    "inforunbd": "kUnboundedOrInfeasible",
    "timelimit": "kTimeLimit",
    "userinterrupt": "kInterrupt",
    "totalnodelimit": "kSolutionLimit",
    "bestsollimit": "kSolutionLimit",
}
# HiGHS's option, SCIP's parameter, and the range that this takes.
_PARAMETERS = (
    ("mip_rel_gap", "limits/gap", 0, _INFINITE),
    ("mip_abs_gap", "limits/absgap", 0, _INFINITE),
    ("mip_max_nodes", "limits/totalnodes", 0, math.inf),
    ("mip_max_improving_sols", "limits/bestsol", 1, math.inf),
    ("mip_feasibility_tolerance", "numerics/feastol", 1e-7, 1e-3),  # below, its LP solver complains
    ("random_seed", "randomization/randomseedshift", 0, math.inf),
)
# HiGHS's switch, and the parameter that is zero if it is off.
_SWITCHES = (
    ("mip_detect_symmetry", "misc/usesymmetry"),
    ("mip_allow_restart", "presolving/maxrestarts"),
)
_DEFAULTS = {"mip_rel_gap": 1e-4, "mip_abs_gap": 1e-6}  # HiGHS's


def check(variables: int, rows: int) -> None:
    import pyscipopt  # noqa: F401


def solve(
    model: Any,
    options: Mapping[str, Any],
    deadline: float,
    start: Any,
    send: Callable[[str, Any], None] | None,
    offered: list[Any] | None,
    may_go_on: Callable[[], bool] | None,
) -> tuple[str, Any, float, Any]:
    import pyscipopt

    scip = pyscipopt.Model()
    try:
        _configure(scip, {**_DEFAULTS, **options})
        if (x := _load(scip, model, deadline)) is None:
            return "kTimeLimit", None, -math.inf, None
        if "objective_bound" in options:
            scip.setObjlimit(options["objective_bound"])
        if start is not None:
            create = scip.createOrigSol if len(start) == len(x) else scip.createPartialSol
            scip.addSol(_filled(scip, create(), x, start))
        if send or may_go_on:
            _watch(scip, x, send, may_go_on)
        if offered is not None:
            _take_offers(scip, x, offered)
        scip.setParam("limits/time", min(max(deadline - time.monotonic(), 0.0), _INFINITE))
        scip.optimizeNogil()
        point = _best_point(scip, x) if scip.getNSols() else None
        return _STATUSES.get(scip.getStatus(), "kUnknown"), point, _bound(scip), None
    except Exception as error:
        if type(error) is Exception:  # how PySCIPOpt reports numerical trouble
            raise RuntimeError(str(error)) from error
        raise
    finally:
        scip.free()


def _configure(scip: Any, options: Mapping[str, Any]) -> None:
    from pyscipopt import SCIP_PARAMSETTING

    scip.hideOutput()
    scip.setParam("misc/catchctrlc", False)
    if options.get("presolve") == "off":
        scip.setPresolve(SCIP_PARAMSETTING.OFF)
    if options.get("mip_allow_restart") is False:  # a small model, which would not repay more cuts
        scip.setSeparating(SCIP_PARAMSETTING.FAST)
    for name, parameter, least, most in _PARAMETERS:
        if name in options:
            scip.setParam(parameter, min(max(options[name], least), most))
    for name, parameter in _SWITCHES:
        if options.get(name) is False:
            scip.setParam(parameter, 0)


def _load(scip: Any, model: Any, deadline: float) -> list[Any] | None:
    """Return the variables, or None if the time is over."""
    from pyscipopt.scip import Expr, ExprCons, Term

    offset, cost, *limits, starts, indices, entries, integer = model[5:]
    lower, upper, below, above = (np.clip(ends, -_INFINITE, _INFINITE).tolist() for ends in limits)
    x = [
        scip.addVar(vtype="I" if whole else "C", lb=least, ub=most, obj=price)
        for whole, least, most, price in zip(integer, lower, upper, cost.tolist(), strict=True)
    ]
    scip.addObjoffset(offset)
    terms = [Term(variable) for variable in x]
    for row, (begin, end) in enumerate(pairwise(starts.tolist())):
        if row % _ROWS_PER_LOOK == 0 and time.monotonic() >= deadline:
            return None
        used = map(terms.__getitem__, indices[begin:end].tolist())
        body = Expr(dict(zip(used, entries[begin:end].tolist(), strict=True)))
        scip.addCons(ExprCons(body, below[row], above[row]))
    return x


def _filled(scip: Any, solution: Any, x: list[Any], values: Any) -> Any:
    for variable, value in zip(x, values.tolist(), strict=False):
        scip.setSolVal(solution, variable, value)
    return solution


def _best_point(scip: Any, x: list[Any]) -> Any:
    best = scip.getBestSol()
    return np.array([scip.getSolVal(best, variable) for variable in x])


def _bound(scip: Any) -> float:
    bound = scip.getDualbound()
    return bound if abs(bound) < _INFINITE else -math.inf


def _watch(
    scip: Any,
    x: list[Any],
    send: Callable[[str, Any], None] | None,
    may_go_on: Callable[[], bool] | None,
) -> None:
    from pyscipopt import SCIP_EVENTTYPE as events

    def on_event(_: Any, event: Any) -> None:
        if send and event.getType() == events.BESTSOLFOUND:
            send("point", _best_point(scip, x))
        elif send and event.getType() == events.DUALBOUNDIMPROVED:
            send("bound", _bound(scip))
        if may_go_on and not may_go_on():
            scip.interruptSolve()

    wanted = [events.BESTSOLFOUND, events.DUALBOUNDIMPROVED]
    if may_go_on:
        wanted += [events.PRESOLVEROUND, events.LPEVENT, events.NODESOLVED]
    scip.attachEventHandlerCallback(on_event, wanted)


def _take_offers(scip: Any, x: list[Any], offered: list[Any]) -> None:
    from pyscipopt import SCIP_HEURTIMING, SCIP_RESULT, Heur

    class Offers(Heur):
        def heurexec(self, timing: Any, infeasible: bool) -> dict[str, Any]:
            if not offered:
                return {"result": SCIP_RESULT.DIDNOTRUN}
            solution = _filled(scip, scip.createOrigSol(self), x, offered.pop())
            taken = scip.trySol(solution, printreason=False)
            return {"result": SCIP_RESULT.FOUNDSOL if taken else SCIP_RESULT.DIDNOTFIND}

    timing = SCIP_HEURTIMING.BEFORENODE | SCIP_HEURTIMING.DURINGLPLOOP
    scip.includeHeur(Offers(), "offers", "points of pyomo-alm", "Y", timingmask=timing)
