"""Run searches on their workers, and make the Report."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiling.ahead import compile_ahead, compiling_behind, is_long_wait, not_compiled
from ..compiling.decorators import Floats
from ..compiling.watch import Watch
from ..display.advice import advice
from ..display.log import Log
from ..engine.journal import Journal
from ..engine.loop import Loop
from ..engine.search import Search
from ..engine.shortlist import Found
from ..engine.stage import Stage
from ..errors import AlmError, OptionError
from ..model.conditions import is_users
from ..model.linear import Source
from ..proof.finish import HighsAlone
from ..report import Report, Status
from ..settings.options import Options
from ..structure.decomposed import Decomposed
from ..structure.user_structure import UserStructure
from ..system.clock import Clock
from ..workers.base import Workers
from ..workers.threads import ThreadWorkers
from .memory import Memory
from .plan import SHARES, kernels_of, plan
from .set_up import SetUpStage

_FAVOUR = 8.0  # on the starting share of the stage that found the last solve's solution


class Searcher:
    def __init__(self, options: Options, clock: Clock, log: Log, watch: Watch) -> None:
        self.options, self.clock, self.log, self.watch = options, clock, log, watch
        self._journal = Journal(log, options.callback)
        self._set_up_seconds: float | None = None  # once it is over
        self._traffic = ""
        self.memory: Memory | None = None  # of a solver object, which the run brings up to date
        self.stack = ExitStack()  # closed when the run ends

    def new_search(self, shown: UserStructure, recalled: Floats | None = None) -> Search:
        """The stages treat `recalled` multipliers as the user's, which win over them."""
        problem, options = shown.structure.problem, self.options
        if recalled is not None and options.multipliers is None:
            options = replace(options, multipliers=recalled)
        search = Search(problem, options, self.clock, shown.presolved.postsolve)
        if (given := self.given_multipliers(shown.priced_rows)) is not None:
            search.hints.start_from(problem.project(shown.problem_multipliers(given)))
        elif recalled is not None:
            search.hints.start_from(recalled)
        return search

    def given_multipliers(self, rows: Sequence[Any]) -> Floats | None:
        given = self.options.multipliers
        if given is None:
            return None
        users = list(filter(is_users, rows))
        return np.pad(_by_row(given, users), (0, len(rows) - len(users)))

    def prepared_stages(
        self,
        search: Search,
        beside: Callable[[], AbstractContextManager[None]] = nullcontext,
        blocks: bool = True,
    ) -> list[Stage]:
        """With one core, kernels are compiled only when they are called. If the wait would be long,
        some stages start late instead: never the first or one that others wait for, and by choice
        those that need no blocks."""
        stages = plan(search, blocks)
        if self.options.worker_count <= 1:
            return stages
        kinds = search.problem.matrix_kinds if blocks else []
        first = [kernel for kind in kinds for kernel in kind.oracle.kernels()]
        first += kernels_of(stage for stage in stages if stage.yields or stage is stages[0])
        late: list[Stage] = []
        for stage in sorted(stages, key=lambda stage: not stage.needs_blocks):
            if blocks and not_compiled(stage.kernels()) and is_long_wait(first + stage.kernels()):
                late.append(stage)
            else:
                first += stage.kernels()
        compile_ahead(first, self.options.worker_count, self.watch, beside)
        if late := [stage for stage in late if not_compiled(stage.kernels())]:
            at_work = self.stack.enter_context(compiling_behind(kernels_of(late)))
            for stage in late:
                stage.is_held = at_work
        return stages

    def search(
        self,
        search: Search,
        stages: list[Stage],
        sign: int,
        complete: Callable[[Report], None],
        show: Callable[[Found], Any],
        sets_up: bool = False,
    ) -> Report | None:
        """None if the search is superseded. `complete` adds the solution and the multipliers,
        and `show` puts any other solution in the user's terms."""
        self._journal.solution = _Incumbent(search, show)
        if self._set_up_seconds is None and not sets_up:
            self._set_up_seconds = self.clock.elapsed()
        workers = self._workers(search.problem, stages)
        search.workers, search.shortest_task = workers.count, workers.shortest_task
        shares = dict(SHARES)
        if self.memory and self.memory.best_stage in shares:
            shares[self.memory.best_stage] *= _FAVOUR
        loop = Loop(search, stages, workers, self._journal, shares, sign)
        try:
            ending = loop.run()
        except AlmError as error:
            status: Status = "noSolution" if search.facts.columns is None else "feasible"
            complete(report := self._report(loop, show, status, str(error)))
            error.report = report
            raise
        self._traffic = workers.summary()
        if ending is None:
            return None
        complete(report := self._report(loop, show, *ending))
        return report

    def _report(
        self, loop: Loop, show: Callable[[Found], Any], status: Status, message: str
    ) -> Report:
        search, journal, last = loop.search, self._journal, loop.progress("")
        report = Report(status, "; ".join([message, *search.facts.warnings]), time=last.time)
        if status not in ("infeasible", "unbounded"):
            report.objective, report.bound = last.objective, last.bound
            report.found_by, best = search.facts.found_by, search.facts.incumbent
            others = search.facts.shortlist.besides(best) if best else []
            report.alternatives = tuple((loop.sign * f.objective + 0.0, show(f)) for f in others)
        report.history, report.iterations = journal.history, journal.iterations
        spent = {name: seconds for name, seconds in journal.seconds.items() if seconds}
        # Until the search begins, all time is the set-up's: reading the model is a part of it.
        set_up = last.time if self._set_up_seconds is None else self._set_up_seconds
        report.seconds = {SetUpStage.name: set_up, **spent} | {SetUpStage.name: set_up}
        report.block_solves, report.nodes = search.block_solves, search.nodes
        return report

    def sum_up(
        self, report: Report, source: Source | None = None, shown: UserStructure | None = None
    ) -> Report:
        self.log.summary(report)
        if self._traffic:
            self.log.note(self._traffic)
        for line in [] if self.log.silent else advice(report, source, shown, self.options):
            self.log.note(f"Advice: {line}.")
        return report

    def _workers(self, problem: Decomposed, stages: list[Stage]) -> Workers:
        local = all(isinstance(stage, HighsAlone | SetUpStage) for stage in stages)
        if self.options.executor is not None and not local:
            from ..workers.cluster import ClusterWorkers

            return ClusterWorkers(problem, self.clock, self.options.executor)
        count = min(self.options.worker_count, len(stages)) if local else self.options.worker_count
        if count <= 1:
            return Workers(problem, self.clock)
        return ThreadWorkers(problem, self.clock, count)


class _Incumbent:
    """Gives it in the user's terms, which are worked out once for each."""

    def __init__(self, search: Search, show: Callable[[Found], Any]) -> None:
        self._facts, self._show = search.facts, show
        self._objective, self._shown = math.inf, None

    def __call__(self) -> Any:
        if (best := self._facts.incumbent) and best.objective != self._objective:
            self._objective, self._shown = best.objective, self._show(best)
        return self._shown


def _by_row(multipliers: Any, rows: Sequence[Any]) -> Floats:
    """From a mapping by row or row name, where missing rows get zero, or from a sequence."""
    if isinstance(multipliers, Mapping):
        named = {str(row): value for row, value in multipliers.items()}
        multipliers = [named.pop(str(row), 0.0) for row in rows]
        # A Report from HiGHS alone lists every row, at zero.
        if unknown := [name for name, value in named.items() if value != 0]:
            raise OptionError(f"option multipliers: {unknown[0]} is not a linking row")
    try:
        values = np.broadcast_to(np.asarray(multipliers, dtype=float), len(rows))
    except (TypeError, ValueError):
        raise OptionError(f"option multipliers needs {len(rows)} numbers, one a row") from None
    if not np.isfinite(values).all():
        raise OptionError("option multipliers holds NaN or infinity")
    return values
