"""Share the workers between stages by which has been paying, and wake those that wait."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..workers.base import Task
from .events import TURN, Event, Wait
from .search import Search
from .stage import Share, Stage, Steps

_NOMINAL_SECONDS = 0.1  # what a task without a limit counts for, where the clock does not say
_RESERVED_SECONDS = 75.0  # for how much of its work a stage's reservation holds
# A share halves after so many fruitless seconds, plus this part of the run so far.
_PATIENCE_SECONDS, _PATIENCE_PART = 0.3, 0.05


@dataclass(eq=False)
class Usage:
    """The time that the stages of one name have had."""

    name: str
    share: Share
    seconds: float = 0.0
    charged: float = 0.0  # the same, but nominal in a repeatable run
    fruitless: float = 0.0
    latest: float = 0.0  # what its last task was charged
    virtual_time: float = 0.0  # divided by the weight; whoever is furthest behind goes next

    def weight(self, elapsed: float) -> float:
        decay = 1 / (1 + self.fruitless / (_PATIENCE_SECONDS + _PATIENCE_PART * elapsed))
        return self.share.weight * max(self.share.floor, decay)


@dataclass(eq=False)
class Job:
    """One running copy of a stage."""

    stage: Stage
    usage: Usage
    steps: Steps[None]
    wait: Wait | None = TURN  # None while it has tasks, and once it has ended
    wakes_at: float = math.inf
    unstarted: deque[Task[Any]] = field(default_factory=deque)
    running: int = 0
    ended: bool = False


def _nominal(task: Task[Any]) -> float:
    return task.seconds if task.seconds < math.inf else _NOMINAL_SECONDS


def _after_wait(stage: Stage) -> Steps[None]:
    yield stage.waits_for()
    yield from stage.steps()


class Scheduler:
    def __init__(self, search: Search, stages: Sequence[Stage]) -> None:
        self.search, self.events = search, search.events
        self.usages = {stage.name: Usage(stage.name, stage.share()) for stage in stages}
        self.jobs = [
            Job(stage, self.usages[stage.name], _after_wait(stage))
            for stage in stages
            for _ in range(search.workers if stage.parallel else 1)
        ]
        self._owner: dict[Task[Any], Job] = {}
        self._virtual_now = self._charged = 0.0

    def next_task(self) -> Task[Any] | None:
        """A task of the stage that is furthest behind and has one."""
        while job := min(self._ready(), key=self._due, default=None):
            if job.unstarted:
                self._virtual_now = job.usage.virtual_time
                self._owner[job.unstarted[0]] = job
                job.running += 1
                return job.unstarted.popleft()
            self.advance(job)
        return None

    def rouse(self) -> bool:
        """With nothing running, end a wait that might otherwise last. False if there is none."""
        if Event.IDLE not in self.events:
            self.events.post(Event.IDLE)
            return True
        timed = [job for job in self.jobs if job.wait and job.wakes_at < math.inf]
        for job in sorted(timed, key=lambda job: job.wakes_at)[:1]:
            self._wake(job)
        return bool(timed)

    def settle(self, task: Task[Any], seconds: float) -> Job | None:
        """Charge a finished task. Return its job if that can now be advanced."""
        job = self._owner.pop(task)
        job.running -= 1
        usage = job.usage
        usage.share = job.stage.share()
        usage.seconds += seconds
        if self.search.clock.repeatable:
            seconds = _nominal(task)
        self._charged += seconds / self.search.workers
        usage.virtual_time += seconds / self._weight(usage)
        usage.charged += seconds
        usage.fruitless += seconds
        usage.latest = seconds
        return None if job.running or job.unstarted else job

    def advance(self, job: Job) -> None:
        """Run a job's code up to its next tasks or wait."""
        request = next(job.steps, None)
        job.wait = None
        self._spread_news()  # a job is not woken by what it did itself
        if request is None:
            self._end(job)
        elif not isinstance(request, Wait):
            job.unstarted, job.wait = deque(request), None if request else TURN
        elif not request.fresh and any(event in self.events for event in request.events):
            job.wait = TURN
        else:
            job.wait, job.wakes_at = request, self._now() + request.seconds

    def retire(self) -> None:
        """End the stages that have no rule of their own for that, once their tasks are back."""
        for job in self.jobs:
            if not (job.stage.outlasts_stall or job.running or job.ended):
                self._end(job)

    def close(self) -> None:
        for job in self.jobs:
            job.steps.close()

    def _end(self, job: Job) -> None:
        job.steps.close()
        job.wait, job.unstarted, job.ended = None, deque(), True
        for milestone in job.stage.yields:
            if all(other.ended for other in self.jobs if milestone in other.stage.yields):
                self.events.reach(milestone)

    def _now(self) -> float:
        return self._charged if self.search.clock.repeatable else self.search.clock.elapsed()

    def _spread_news(self) -> None:
        news, now = self.events.take_news(), self._now()
        for job in self.jobs:
            if job.wait and job.wait.events and (now >= job.wakes_at or news & {*job.wait.events}):
                self._wake(job)

    def _wake(self, job: Job) -> None:
        if not self._active(job.usage):  # time that was not wanted is not saved up
            job.usage.virtual_time = max(job.usage.virtual_time, self._virtual_now)
        job.wait, job.wakes_at = TURN, math.inf

    def _ready(self) -> list[Job]:
        self._spread_news()
        ready = [job for job in self.jobs if job.unstarted or job.wait == TURN]
        if self.search.interpreted() and any(j.stage.calls_oracles for j in self._owner.values()):
            return [job for job in ready if not job.stage.calls_oracles]
        return ready

    def _active(self, usage: Usage) -> bool:
        own = (job for job in self.jobs if job.usage is usage)
        return any(job.running or job.unstarted or job.wait == TURN for job in own)

    def _due(self, job: Job) -> float:
        """Where its account will stand in the middle of its next task. Tasks are charged at their
        end, so without this guess a stage with long ones would always be ahead of its share."""
        usage = job.usage
        running = (task for task, other in self._owner.items() if other.usage is usage)
        ahead = usage.latest / 2 + sum(max(usage.latest, _nominal(task)) for task in running)
        return usage.virtual_time + ahead / self._weight(usage)

    def _weight(self, usage: Usage) -> float:
        weight, reserved = usage.weight(self._charged), usage.share.reserved
        if not reserved or usage.charged > _RESERVED_SECONDS:
            return weight
        rivals = (other for other in self.usages.values() if other is not usage)
        others = sum(other.weight(self._charged) for other in rivals if self._active(other))
        return max(weight, others * reserved / (self.search.workers - reserved))
