"""One solve from start to end, for every way in: its clock, its log, Ctrl-C and its Report."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TextIO

from ..compiling.decorators import Floats
from ..compiling.watch import watching_compiles
from ..display.log import Log
from ..engine.target import box_bound
from ..highs.solver import new_highs
from ..model.linear import Source
from ..proof.linear import LinearAnswer, is_linear, solve_linear
from ..proof.quadratic import check_quadratic, solve_quadratic
from ..report import Report, Status
from ..settings.options import Options
from ..structure.choose import prepared
from ..structure.partition import Marks
from ..subsolvers import check_subsolver, chosen
from ..system.clock import Clock
from ..version import VERSION
from .decomposing import Decomposing, Present, highs_suffices
from .explaining import explain, rows_say_all
from .searching import Searcher


@dataclass
class Result:
    report: Report
    x: Floats | None = None
    duals: tuple[Floats, Floats] | None = None  # of rows and of variables, for a pure LP


@contextmanager
def _ctrl_c_stops(clock: Clock) -> Iterator[None]:
    """The first Ctrl-C asks the run to stop; a second one interrupts whatever is running."""
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return

    def stop(*_: Any) -> None:
        clock.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def running(options: Options, streams: Sequence[TextIO]) -> Iterator[Run]:
    limit = math.inf if options.time_limit is None else options.time_limit
    clock, log = Clock(limit, options.repeatable), Log(streams, options.time_limit)
    new_highs(options.highs_options)  # refuses a bad option before any work
    check_subsolver(options.highs_options)
    log.note(f"pyomo-alm {VERSION}")
    if other := chosen(options.highs_options):
        log.note(f"{other.TITLE} is the subsolver: it does the work that is listed as highs.")
    try:
        with _ctrl_c_stops(clock), watching_compiles(clock, log.compiling) as watch:
            run = Run(options, clock, log, watch)
            with run.stack:
                yield run
    finally:
        log.close()


class Run(Searcher):
    _decomposing: Decomposing | None = None  # the latest

    def ended(self, status: Status, message: str, **found: Any) -> Report:
        """The Report of a run that needed no search."""
        spent = self.clock.elapsed()
        return Report(status, message, time=spent, seconds={"setup": spent}, **found)

    def out_of_time(self, source: Source | None = None) -> Report:
        least = box_bound(source.model) if source else -math.inf
        bound = source.sign * least + 0.0 if source and math.isfinite(least) else None
        if self.clock.interrupted:
            return self.ended("userInterrupt", "interrupted", bound=bound)
        return self.ended("maxTimeLimit", "the time limit is reached", bound=bound)

    def conclude(self, result: Result, source: Source, marks: Marks, present: Present) -> Result:
        """Say why there is no solution, if there is none, and end the log."""
        searched, report = self._decomposing.current if self._decomposing else None, result.report
        if result.x is None and report.objective is None and report.status != "unbounded":
            x = explain(report, source, marks, searched, self.options, self.clock)
            report.nearest, report.time = present(source.variables, x), self.clock.elapsed()
            late = report.status == "maxTimeLimit" and searched and self.options.method == "alm"
            wanted = late or report.status == "infeasible"
            if wanted and rows_say_all(marks) and source.model.admits(x):
                result = _with_solution(report, source, x)
        self.sum_up(result.report, source, searched.shown if searched else None)
        return result

    def solve_model(
        self, source: Source, marks: Marks, present: Present, start: Floats | None = None
    ) -> Result:
        """`start` has NaN for the variables without a value."""
        if self.clock.over():
            return Result(self.out_of_time(source))
        source = prepared(source, marks)
        model = source.model
        contradiction = source.contradiction(lambda row: marks.block_of(model, row))
        if contradiction:
            return Result(self.ended("infeasible", contradiction))
        if not model.size or (highs_suffices(self.options, marks) and is_linear(model)):
            return self._solve_linear(source, present)
        if self.options.finish != "off":
            check_subsolver(self.options.highs_options, model.size, model.row_count)
        self._decomposing = Decomposing(self, source, marks, present)
        return Result(*self._decomposing.solve(start))

    def solve_quadratic(self, source: Source, present: Present) -> Result:
        check_quadratic(source)
        if contradiction := source.contradiction(lambda _: None):
            return Result(self.ended("infeasible", contradiction))
        self.log.note("The objective is quadratic: HiGHS solves the model as a QP.")
        return self._result(solve_quadratic(source, self.clock, self.options), source, present)

    def _solve_linear(self, source: Source, present: Present) -> Result:
        model, options = source.model, self.options.highs_options
        other, title = chosen(options), "HiGHS"
        if other and other.SOLVES_LPS:
            check_subsolver(options, int((~model.integer).sum()), model.row_count)
            options, title = {**options, "threads": self.options.worker_count}, other.TITLE
        self.log.note(f"No integer variable is free: {title} solves the model as an LP.")
        answer = solve_linear(model, self.clock, options)
        return self._result(answer, source, present)

    def _result(self, answer: LinearAnswer, source: Source, present: Present) -> Result:
        if answer.status == "maxTimeLimit" and answer.x is None:
            return Result(self.out_of_time(source))
        if answer.x is None:
            return Result(self.ended(answer.status, answer.message))
        value = source.sign * source.value(answer.x) + 0.0
        solution = present(source.variables, answer.x)
        bound = value - source.sign * answer.gap if answer.status == "optimal" else None
        found = {"objective": value, "bound": bound, "found_by": "highs", "solution": solution}
        duals = answer.duals and (source.sign * answer.duals[0], source.sign * answer.duals[1])
        return Result(self.ended(answer.status, answer.message, **found), answer.x, duals)


def _with_solution(report: Report, source: Source, x: Floats) -> Result:
    """The least violated point has turned out feasible."""
    report.objective, report.found_by = source.sign * source.value(x) + 0.0, "highs"
    report.solution, report.nearest = report.nearest, None
    report.violations, report.conflict = None, ()
    if report.status == "infeasible":
        report.status, report.message = "feasible", f"a solution refutes that {report.message}"
    if report.bound is not None and source.sign * (report.bound - report.objective) > 0:
        report.bound = None
    return Result(report, x)
