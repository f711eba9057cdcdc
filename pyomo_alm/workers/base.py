"""Tasks, and the workers that run them in this thread."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from ..compiling.watch import CompileAbandoned, working_for
from ..system.clock import Budget

Result = TypeVar("Result")


@dataclass(eq=False)
class Task(Generic[Result]):
    """`function(shared, budget, *arguments)`, which should return once its budget is over.

    A local task stays in this process: it holds live objects, or is too short for a trip.
    """

    function: Callable[..., Result]
    arguments: tuple[Any, ...] = ()
    seconds: float = math.inf
    local: bool = False
    result: Result = field(init=False, repr=False)  # once it is done


@dataclass(eq=False)
class Finished:
    task: Task[Any]
    seconds: float
    result: Any = None
    error: BaseException | None = None


def execute(task: Task[Any], shared: Any, parent: Budget) -> Finished:
    budget = parent.slice(task.seconds)
    try:
        with working_for(parent):
            result = task.function(shared, budget, *task.arguments)
    except (Exception, KeyboardInterrupt, CompileAbandoned) as error:
        return Finished(task, budget.elapsed(), error=error)
    return Finished(task, budget.elapsed(), result)


class Workers:
    """One worker: the calling thread."""

    count = 1
    shortest_task = 0.02  # seconds of work that pay for handing a task over

    def __init__(self, shared: Any, clock: Budget) -> None:
        self.shared, self.clock = shared, clock
        self.running = 0
        self._queued: list[Task[Any]] = []

    def submit(self, task: Task[Any]) -> None:
        self.running += 1
        self._start(task)

    def wait(self) -> Finished | None:
        """The next finished task, or None after a moment without one."""
        finished = self._next()
        self.running -= finished is not None
        return finished

    def close(self) -> None:
        """Call with the clock stopped. Nothing of ours runs afterwards."""

    def summary(self) -> str:
        """A line for the log, if there is anything to say."""
        return ""

    def _start(self, task: Task[Any]) -> None:
        self._queued.append(task)

    def _next(self) -> Finished | None:
        return execute(self._queued.pop(), self.shared, self.clock)
