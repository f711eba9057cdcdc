"""Gurobi, through gurobipy. `__init__.py` has the contract."""

from __future__ import annotations

import math
import os
import signal
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

TITLE, PACKAGE, SOLVES_LPS = "Gurobi", "gurobipy", True

_PROBE = 10_000  # variables and rows; a licence that covers so many has no limit on size
_INFINITE = 1e100
_LICENCE_ERRORS = 10009, 10010  # there is none, or it is too small
_STATUSES = {
    2: "kOptimal",
    3: "kInfeasible",
    4: "kUnboundedOrInfeasible",
    5: "kUnbounded",
    6: "kInfeasible",  # within the cutoff
    7: "kIterationLimit",
    8: "kSolutionLimit",
    9: "kTimeLimit",
    10: "kSolutionLimit",
    11: "kInterrupt",
}
# HiGHS's option, Gurobi's parameter, and the range that this takes.
_PARAMETERS = (
    ("mip_rel_gap", "MIPGap", 0, math.inf),
    ("mip_abs_gap", "MIPGapAbs", 0, math.inf),
    ("mip_max_nodes", "NodeLimit", 0, math.inf),
    ("mip_max_improving_sols", "SolutionLimit", 1, 2_000_000_000),
    ("simplex_iteration_limit", "IterationLimit", 0, math.inf),
    ("objective_bound", "Cutoff", -math.inf, math.inf),
    ("mip_feasibility_tolerance", "IntFeasTol", 1e-9, 1e-1),
    ("primal_feasibility_tolerance", "FeasibilityTol", 1e-9, 1e-2),
    ("random_seed", "Seed", 0, 2_000_000_000),
    ("threads", "Threads", 1, 1024),
)
_DEFAULTS = {"threads": 1, "mip_feasibility_tolerance": 1e-6}  # scaling counts on HiGHS's tolerance
# By process. One serves one thread at a time, and starting one can mean asking a licence server.
_idle_environments: dict[int, list[Any]] = {}


@contextmanager
def _new_model() -> Iterator[Any]:
    import gurobipy

    idle = _idle_environments.setdefault(os.getpid(), [])
    try:
        environment = idle.pop()
    except IndexError:
        try:
            environment = gurobipy.Env(params={"OutputFlag": 0})
        except gurobipy.GurobiError as error:
            raise PermissionError(str(error)) from error
    try:
        with gurobipy.Model(env=environment) as model:
            yield model
    except gurobipy.GurobiError as error:
        raise (PermissionError if error.errno in _LICENCE_ERRORS else RuntimeError)(
            str(error)
        ) from error
    finally:
        idle.append(environment)


def check(variables: int, rows: int) -> None:
    shape = min(rows, _PROBE), min(variables, _PROBE)
    with _new_model() as model:
        if variables:
            x = model.addMVar(shape[1])
            model.addMConstr(sparse.csr_matrix(shape), x, "<", np.ones(shape[0]))
            model.optimize()


def solve(
    model: Any,
    options: Mapping[str, Any],
    deadline: float,
    start: Any,
    send: Callable[[str, Any], None] | None,
    offered: list[Any] | None,
    may_go_on: Callable[[], bool] | None,
) -> tuple[str, Any, float, Any]:
    with _new_model() as gurobi:
        x, rows = _load(gurobi, model)
        given = {**_DEFAULTS, **options}
        for name, parameter, least, most in _PARAMETERS:
            if name in given:
                gurobi.setParam(parameter, min(max(given[name], least), most))
        if given.get("presolve") == "off":
            gurobi.Params.Presolve = 0
        if start is not None:
            x[: len(start)].Start = start
        callback = _Callback(x, send, offered, may_go_on)
        for dual_reductions in (1, 0):  # without them it tells infeasible from unbounded
            gurobi.Params.DualReductions = dual_reductions
            gurobi.Params.TimeLimit = max(deadline - time.monotonic(), 0.0)
            gurobi.optimize(callback if send or may_go_on else None)
            status = _STATUSES.get(gurobi.Status, "kUnknown")
            if status != "kUnboundedOrInfeasible":
                break
        if status == "kInterrupt" and not callback.has_stopped:
            signal.raise_signal(signal.SIGINT)  # gurobipy has kept a Ctrl-C to itself
        point = x.X if gurobi.SolCount else None
        if gurobi.IsMIP:
            return status, point, _finite(getattr(gurobi, "ObjBound", -math.inf)), None
        if status != "kOptimal":
            return status, point, -math.inf, None
        duals = np.bincount(rows, gurobi.getAttr("Pi", gurobi.getConstrs()), model[1])
        return status, point, gurobi.ObjVal, (duals, x.RC)


def _load(gurobi: Any, model: Any) -> tuple[Any, Any]:
    """Return the variables, and for each of Gurobi's rows the model's: a range makes two."""
    size, count, _, _, _, offset, cost, lower, upper, below, above, *by_rows, integer = model
    x = gurobi.addMVar(size, lower, upper, cost, np.where(integer, "I", "C"))
    gurobi.ObjCon = offset
    equal = below == above
    kinds = equal, np.isfinite(below) & ~equal, np.isfinite(above) & ~equal
    rows = np.concatenate([np.flatnonzero(kind) for kind in kinds])
    senses = np.repeat(["=", ">", "<"], [kind.sum() for kind in kinds])
    order = np.argsort(rows, kind="stable")
    rows, senses = rows[order], senses[order]
    matrix = sparse.csr_matrix(tuple(by_rows[::-1]), (count, size))
    if len(rows):
        gurobi.addMConstr(
            matrix[rows], x, senses, np.where(senses == "<", above[rows], below[rows])
        )
    return x, rows


def _finite(bound: float) -> float:
    return bound if abs(bound) < _INFINITE else -math.inf


class _Callback:
    def __init__(
        self,
        x: Any,
        send: Callable[[str, Any], None] | None,
        offered: list[Any] | None,
        may_go_on: Callable[[], bool] | None,
    ) -> None:
        import gurobipy

        self._x, self._send, self._offered, self._may_go_on = x, send, offered, may_go_on
        self._codes = gurobipy.GRB.Callback
        self._objective, self._bound = math.inf, -math.inf
        self.has_stopped = False

    def __call__(self, gurobi: Any, where: int) -> None:
        codes = self._codes
        if self._send:
            self._report(gurobi, where, self._send)
        if self._offered and where in (codes.MIP, codes.MIPNODE):
            gurobi.cbSetSolution(self._x, self._offered.pop())
        if self._may_go_on and not self._may_go_on():
            self.has_stopped = True
            gurobi.terminate()

    def _report(self, gurobi: Any, where: int, send: Callable[[str, Any], None]) -> None:
        codes = self._codes
        if where == codes.MIPSOL and (value := gurobi.cbGet(codes.MIPSOL_OBJ)) < self._objective:
            self._objective = value
            send("point", gurobi.cbGetSolution(self._x))
        if where == codes.MIP and (bound := _finite(gurobi.cbGet(codes.MIP_OBJBND))) > self._bound:
            self._bound = bound
            send("bound", bound)
