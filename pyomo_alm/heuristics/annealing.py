"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi) with restarts: the one driver of all stages
that anneal. Runs cool geometrically, and each is longer than the last."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import numpy as np

from ..compiling.decorators import Ints, inner, uniform
from ..engine.events import TURN
from ..engine.stage import Stage, Steps, perform
from ..problem import Column
from ..system.clock import Pace
from ..workers.base import Task


@inner
def allowed_rise(temperature: float, random: Ints) -> float:
    """Metropolis's rule: a move is accepted if it costs no more than this draw."""
    return -temperature * np.log(uniform(random) + 1e-300)


def log_uniform(random: np.random.Generator, ends: tuple[float, float]) -> float:
    return math.exp(random.uniform(*np.log(ends)))


@dataclass(eq=False, kw_only=True)
class Run:
    """Its schedule. A stage adds its point, and counts work in a unit of its choice."""

    start_temperature: float
    cooling: float  # the temperature's factor over the whole run
    length: float
    seed: int
    done: float = 0.0

    @property
    def temperature(self) -> float:
        return float(self.start_temperature * self.cooling ** (self.done / self.length))

    @property
    def left(self) -> float:
        return max(self.length - self.done, 0)

    @property
    def next_seed(self) -> int:
        """One for each slice."""
        return self.seed + int(self.done)


SomeRun = TypeVar("SomeRun", bound=Run)


@dataclass(eq=False)
class Slice(Generic[SomeRun]):
    """What one task has made of a run."""

    run: SomeRun
    seconds: float  # of the annealing alone
    solution: list[Column] | None = None
    columns: list[tuple[int, Column]] = field(
        default_factory=list
    )  # for the pool, with their kinds


class Annealing(Stage, Generic[SomeRun]):
    parallel = True
    slice_seconds: ClassVar[float] = 0.2
    pace: Pace  # of a run's work

    def new_run(self) -> SomeRun | None:
        """None ends the stage."""
        raise NotImplementedError

    def task(self, run: SomeRun, work: int) -> Task[Slice[SomeRun]]:
        """The next slice of the run."""
        raise NotImplementedError

    def learn(self, result: Slice[SomeRun]) -> None:
        """Hears of each slice, after its solution has been offered."""

    def steps(self) -> Steps[None]:
        while run := self.new_run():
            while run.left:
                done = run.done
                result = yield from perform(self.task(run, self.pace.units(self.slice_seconds)))
                run = result.run
                self.pace.record(run.done - done, result.seconds)
                self.facts.offer(result.solution, self.name)
                for kind, column in result.columns:
                    self.search.pool.add(kind, column)
                self.learn(result)
                yield TURN
