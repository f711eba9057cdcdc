"""Share the workers between stages, by which has been paying."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..workers.base import Task
from .search import Stage

_NOMINAL_SECONDS = 0.1  # what a task without a limit counts for in a repeatable run
_RESERVED_SECONDS = 75.0
_ROUNDS = 3


@dataclass(eq=False)
class Account:
    """One stage's claim on the time. Its share falls while it gains nothing, down to `floor`."""

    name: str
    share: float
    floor: float = 0.1
    reserved: float = 0.0  # the part of one worker that it gets whatever happens, at first
    serial: Callable[[], bool] = bool  # while true, it does not run beside another such stage
    seconds: float = 0.0
    charged: float = 0.0  # the same, but nominal in a repeatable run
    fruitless: float = 0.0
    turn: float = 0.0  # its time so far, weighted; the stage that is furthest behind goes next

    def weight(self, elapsed: float) -> float:
        return self.share * max(self.floor, 1 / (1 + self.fruitless / (0.3 + 0.05 * elapsed)))


@dataclass(eq=False)
class Lane:
    """One running copy of a stage."""

    account: Account
    stage: Stage
    tasks: list[Task] = field(default_factory=list)
    unstarted: deque[Task] = field(default_factory=deque)
    results: dict[Task, Any] = field(default_factory=dict)
    ended: bool = False

    def advance(self, results: list[Any] | None) -> None:
        try:
            self.tasks = self.stage.send(results)
        except StopIteration:
            self.tasks, self.ended = [], True
        self.unstarted, self.results = deque(self.tasks), {}


class Lanes:
    def __init__(self, lanes: list[Lane], workers: int, repeatable: bool) -> None:
        self.lanes, self.workers, self.repeatable = lanes, workers, repeatable
        self.accounts = list(dict.fromkeys(lane.account for lane in lanes))
        self._owner: dict[Task, Lane] = {}
        self._waiting: set[Account] = set()
        self._now = self._elapsed = 0.0

    def next_task(self) -> Task | None:
        """A task of the stage that is furthest behind and has one."""
        busy = [lane.account for lane in self._owner.values()]

        def due(lane: Lane) -> float:
            # A running task is not yet charged; count a guess, or one stage would get all workers.
            pending = busy.count(lane.account) * _NOMINAL_SECONDS
            return lane.account.turn + pending / self._weight(lane.account)

        # One stage's turn may wake another, so a round without a task is not yet the end.
        for lane in sorted(self.lanes, key=due) * _ROUNDS:
            if lane.account.serial() and any(other.serial() for other in busy):
                continue
            for _ in range(2):  # a stage may need a turn just to start
                if not lane.tasks and not lane.ended:
                    lane.advance(None)
            account = lane.account
            if lane.unstarted:
                if account in self._waiting:  # time not wanted is not saved up
                    self._waiting.discard(account)
                    account.turn = max(account.turn, self._now)
                self._now = account.turn
                self._owner[lane.unstarted[0]] = lane
                return lane.unstarted.popleft()
            if account not in busy:
                self._waiting.add(account)
        return None

    def settle(self, task: Task, result: Any, seconds: float) -> Lane | None:
        """Charge a finished task. Return its lane if that now has all its results."""
        lane = self._owner.pop(task)
        account = lane.account
        account.seconds += seconds
        if self.repeatable:
            seconds = task.seconds if task.seconds < math.inf else _NOMINAL_SECONDS
        self._elapsed += seconds / self.workers
        account.turn += seconds / self._weight(account)
        account.charged += seconds
        account.fruitless += seconds
        lane.results[task] = result
        return lane if len(lane.results) == len(lane.tasks) else None

    def retire(self, keep: set[str]) -> None:
        """End the stages not named, once their tasks are back."""
        for lane in self.lanes:
            if lane.account.name not in keep and lane not in self._owner.values():
                lane.stage.close()
                lane.tasks, lane.unstarted, lane.ended = [], deque(), True

    def _weight(self, account: Account) -> float:
        weight = account.weight(self._elapsed)
        if not account.reserved or account.charged > _RESERVED_SECONDS:
            return weight
        live = {lane.account for lane in self.lanes if not lane.ended} - self._waiting - {account}
        others = sum(other.weight(self._elapsed) for other in live)
        return max(weight, others * account.reserved / (self.workers - account.reserved))
