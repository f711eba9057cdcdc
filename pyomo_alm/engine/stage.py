"""What a stage is. `plan.py` lists them."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, ClassVar, TypeVar

from ..workers.base import Task
from .events import TURN, Event, Wait
from .search import Search

Result = TypeVar("Result")
# A stage's code yields tasks, or what it waits for, and goes on when those are done or that is so.
Steps = Generator[Sequence[Task[Any]] | Wait, None, Result]


def perform(task: Task[Result]) -> Steps[Result]:
    yield [task]
    return task.result


def perform_all(tasks: Sequence[Task[Result]]) -> Steps[list[Result]]:
    yield tasks
    return [task.result for task in tasks]


class Stage:
    """Its code runs on the loop's thread, and alone touches the Search. Its tasks run on the
    workers, and see only the problem and their arguments."""

    name: str  # in the log and the Report; stages of one name share their time
    methods: ClassVar[tuple[str, ...]] = ("alm",)  # the values of the option `method` it runs for
    yields: ClassVar[tuple[Event, ...]] = ()
    posts: ClassVar[tuple[Event, ...]] = ()  # the news that it brings, and that others wait for
    needs_blocks: ClassVar[bool] = True  # if not, it also runs on a model without a structure
    parallel: ClassVar[bool] = False  # whether `steps` runs once for each worker
    calls_oracles: ClassVar[bool] = False  # whether its tasks are mostly block solves
    outlasts_stall: ClassVar[bool] = False  # whether it has its own rule for giving up
    iterates = True  # whether its steps are iterations, of which the history and the callback hear

    def __init__(self, search: Search) -> None:
        self.search, self.problem = search, search.problem
        self.facts, self.hints = search.facts, search.hints
        self.is_held: Callable[[], bool] = lambda: False  # while so, it does not start
        self.unseen_gain = 0.0  # what its last step has done towards a gain that no fact shows yet

    def suits(self) -> bool:
        return True

    def kernels(self) -> list[Any]:
        """The kernels that it will call, or modules of them, to be compiled side by side."""
        return []

    def stage_bound(self) -> float:
        """The bound that this stage raises. A rise counts as a gain even while another stage's
        bound is higher."""
        return -math.inf

    def reserved(self) -> float:
        """The part of one worker that it is guaranteed just now, in place of a share by gain."""
        return 0.0

    def relevance(self) -> float:
        """The part of its starting share that it asks for just now."""
        return 1.0

    def waits_for(self) -> Wait:
        return TURN

    def steps(self) -> Steps[None]:
        raise NotImplementedError

    def conclude(self) -> None:
        """The run has ended: hand in what has been found outside of tasks."""
