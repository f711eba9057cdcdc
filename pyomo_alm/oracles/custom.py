"""The adapter for a user's oracle, which checks every answer."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..compiling.decorators import Floats
from ..errors import OracleError
from ..model.linear import LinearModel, Source
from ..model.tolerances import FEASIBILITY
from ..system.clock import Budget
from .base import Oracle, Reply


@dataclass(frozen=True, eq=False)
class Query:
    """One request to a custom oracle: minimise costs @ values over the block."""

    key: Hashable
    variables: Sequence[Any]
    costs: Floats
    current: Floats | None
    time_left: float
    lower: Floats | None = None  # only for an oracle that has said that it honours them
    upper: Floats | None = None


@dataclass(frozen=True, eq=False)
class Answer:
    """An oracle's best point, a proven lower bound on the query's minimum, and more points."""

    values: Any
    bound: float | None = None
    others: Sequence[Any] = ()


@dataclass(frozen=True)
class UserOracle:
    """What `set_oracle` was told."""

    function: Callable[[Query], Any]
    exact: bool = False
    complete: bool = False
    thread_safe: bool = False
    honours_bounds: bool = False

    def __deepcopy__(self, memo: Any) -> UserOracle:
        return self  # a cloned model calls the same function


class Turn:
    """Lets one thread at a time into the user's code. A problem's oracles share one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Turn, ()

    @contextmanager
    def calling(self, block: str, thread_safe: bool) -> Iterator[None]:
        """Also names the block if the code raises."""
        try:
            with nullcontext() if thread_safe else self._lock:
                yield
        except Exception as error:
            raise OracleError(f"the oracle of {block} raised {error!r}") from error


class CustomOracle(Oracle):
    name = "custom"
    reason = "set by set_oracle"

    def __init__(
        self,
        user: UserOracle,
        key: Hashable,
        label: str,
        block: Source,
        built_in: Oracle,
        turn: Turn,
    ) -> None:
        self.user, self.key, self.label = user, key, label
        self.block, self.built_in, self.turn = block, built_in, turn
        self.complete = user.complete
        self.exclusive, self.restricted = built_in.exclusive, False

    def within(self, model: LinearModel, built_in: Oracle) -> CustomOracle:
        """The same for the block with tighter bounds, which may leave it no point."""
        assert self.user.honours_bounds
        tighter = copy.copy(self)
        tighter.block, tighter.built_in = replace(self.block, model=model), built_in
        tighter.restricted = True
        return tighter

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        with self.turn.calling(self.label, self.user.thread_safe):
            start = None if current is None else current.copy()
            model, variables = self.block.model, list(self.block.variables)
            query = Query(self.key, variables, costs.copy(), current=start, time_left=budget.left())
            if self.user.honours_bounds:
                query = replace(query, lower=model.lower.copy(), upper=model.upper.copy())
            answer = self.user.function(query)
        if answer is None:
            return self.built_in.solve(costs, current, effort, budget)
        if self.restricted and isinstance(answer, Answer) and answer.values is None:
            if answer.bound != math.inf:
                raise self._error("no values, though its bound is not inf")
            return Reply(bound=math.inf)
        if not isinstance(answer, Answer):
            answer = Answer(answer)
        points = [self._checked(values) for values in (answer.values, *answer.others)]
        points.sort(key=lambda point: float(costs @ point))
        value = float(costs @ points[0])
        if answer.bound is None:
            return Reply(points, value if self.user.exact else -math.inf)
        try:
            bound = float(answer.bound)
        except (TypeError, ValueError):
            bound = math.nan
        if not bound <= value + FEASIBILITY * max(1.0, abs(value)):
            raise self._error(f"the bound {answer.bound!r}, though its own point costs {value}")
        return Reply(points, min(bound, value))

    def _checked(self, values: Any) -> Floats:
        model, variables = self.block.model, self.block.variables
        try:
            point = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise self._error(f"a {type(values).__name__}, not an array of numbers") from None
        if point.shape != (model.size,):
            raise self._error(f"the wrong length: shape {point.shape} for {model.size} variables")
        if len(broken := model.broken_variables(point)):
            at = int(broken[0])
            if np.isnan(point[at]):
                raise self._error(f"NaN for {variables[at]}")
            raise self._error(f"{point[at]} for {variables[at]}, outside its bounds or domain")
        point = model.snap(point)
        if len(broken := model.broken_rows(point)):
            raise self._error(f"a point that breaks row {self.block.rows[int(broken[0])]}")
        return point

    def _error(self, what: str) -> OracleError:
        return OracleError(f"the oracle of {self.label} returned {what}")
