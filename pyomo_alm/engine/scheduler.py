"""Share the workers between stages by which has been paying, and wake those that wait."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..workers.base import Task
from .events import TURN, Event, Wait, until_next
from .payoff import Payoff
from .search import Search
from .stage import Stage, Steps

_NOMINAL_SECONDS = 0.1  # what a task without a limit counts for, where the clock does not say
_HOLD_SECONDS = 0.2  # between two looks at a stage that is held
_LOAN_PART = 0.25  # of the time limit: for so much of its work a stage has others' shares too,
_LONGEST_LOAN = 15.0  # but for at most so many seconds
_LEAST_HORIZON = 10.0  # seconds; a run without a limit expects to last as long again, or this


@dataclass(eq=False)
class Usage:
    """The time that the stages of one name have had."""

    name: str
    share: float  # at the start
    payoff: Payoff = field(default_factory=Payoff)  # its seconds are nominal in a repeatable run
    seconds: float = 0.0
    latest: float = 0.0  # what its last task was charged
    unbilled: float = 0.0  # seconds that wait for its gain to be known
    virtual_time: float = 0.0  # seconds divided by weight; whoever is furthest behind goes next
    weight: float = 1.0
    reserved: float = 0.0  # the part of a worker that it has in place of a share
    owed: float = 0.0  # the seconds by which it is behind that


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
    while stage.is_held():
        yield until_next(Event.IDLE, seconds=_HOLD_SECONDS)
    yield stage.waits_for()
    yield from stage.steps()


class Scheduler:
    def __init__(
        self, search: Search, stages: Sequence[Stage], shares: Mapping[str, float]
    ) -> None:
        self.search, self.events, self.stages = search, search.events, stages
        self.usages = {stage.name: Usage(stage.name, shares[stage.name]) for stage in stages}
        self.jobs = [
            Job(stage, self.usages[stage.name], _after_wait(stage))
            for stage in stages
            for _ in range(search.workers if stage.parallel else 1)
        ]
        self._owner: dict[Task[Any], Job] = {}
        self._virtual_now = self._charged = 0.0

    def next_task(self) -> Task[Any] | None:
        """A task of the stage that is furthest behind and has one."""
        self._weigh()
        while job := min(self._ready(), key=self._due, default=None):
            if job.unstarted:
                if not job.usage.reserved:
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
        if timed:
            self._wake(min(timed, key=lambda job: job.wakes_at))
        return bool(timed)

    def settle(self, task: Task[Any], seconds: float) -> Job | None:
        """Charge a finished task. Return its job if that can now be advanced."""
        job = self._owner.pop(task)
        job.running -= 1
        usage = job.usage
        usage.seconds += seconds
        if self.search.clock.repeatable:
            seconds = _nominal(task)
        self._charged += seconds / self.search.workers
        for other in self.usages.values():
            other.owed += other.reserved * seconds / self.search.workers
        usage.owed = max(usage.owed - seconds, -seconds) if usage.reserved else 0.0
        usage.unbilled += seconds
        usage.payoff.spend(seconds)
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
        jobs = (job for job in self.jobs if job.usage is usage)
        return any(job.running or job.unstarted or job.wait == TURN for job in jobs)

    def _due(self, job: Job) -> float:
        """Where its account will stand in the middle of its next task. Tasks are charged at their
        end, so without this guess a stage with long ones would always be ahead of its share."""
        usage = job.usage
        if usage.reserved:
            return -math.inf if usage.reserved >= 1 or usage.owed >= 0 else math.inf
        running = (task for task, other in self._owner.items() if other.usage is usage)
        ahead = usage.latest / 2 + sum(max(usage.latest, _nominal(task)) for task in running)
        return usage.virtual_time + ahead / usage.weight

    def _weigh(self) -> None:
        """Set each stage's weight by the rule of `payoff.py`, and bill it at that weight."""
        clock, loans = self.search.clock, self._loans()
        limit = math.inf if clock.repeatable else clock.seconds
        left = min(clock.horizon(), max(_LEAST_HORIZON, self._charged)) * self.search.workers
        for stage in self.stages:
            self.usages[stage.name].reserved = stage.reserved()
        active = (usage for usage in self.usages.values() if self._active(usage))
        best = max(
            (usage.payoff.promise(left) for usage in active if not usage.reserved), default=0
        )
        for usage in self.usages.values():
            usage.weight = usage.share * usage.payoff.factor(left, self._charged, best)
            if usage.payoff.seconds < min(_LOAN_PART * limit, _LONGEST_LOAN):
                usage.weight += loans.get(usage, 0.0)
            usage.virtual_time += usage.unbilled / usage.weight
            usage.unbilled = 0.0
            if usage.reserved:
                usage.virtual_time = self._virtual_now

    def _loans(self) -> dict[Usage, float]:
        """A stage that cannot go on lends its share to those that it waits for."""
        awaited: dict[Usage, set[Event]] = {}
        for job in self.jobs:
            if job.wait and job.wait.events and not job.wait.fresh:
                awaited.setdefault(job.usage, set()).update(job.wait.events)
        brought: dict[Usage, set[Event]] = {}
        for job in self.jobs:
            if not job.ended:
                brought.setdefault(job.usage, set()).update(job.stage.yields, job.stage.posts)
        return {
            usage: sum(
                lender.share
                for lender, wanted in awaited.items()
                if lender is not usage and wanted & events
            )
            for usage, events in brought.items()
        }
