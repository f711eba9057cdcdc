"""The log and the progress bar. With no stream they write nothing."""

from __future__ import annotations

import logging
import math
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any, TextIO

from ..report import Progress, Report
from .decomposition import counted

_HEADER = f"{'time':>8}  {'stage':<14}{'incumbent':>15}{'bound':>15}{'gap':>10}{'violation':>11}"
_HEADER += f"{'nodes':>9}"
_MOST_ROWS = 10  # violated or conflicting rows that the summary lists
_BAR = "{percentage:3.0f}%|{bar}| {desc}"
_QUIET_SECONDS = 2.0  # between two lines of the log while nothing improves, early in a run
_BUSY_SECONDS = 0.1  # the least time between two lines


def _number(value: float | None, form: str = ".9g") -> str:
    return "-" if value is None else format(value, form)


def _percent(gap: float | None) -> str:
    return "-" if gap is None else ">1000%" if gap > 10 else f"{gap:.3%}"


def _is_terminal(stream: TextIO) -> bool:
    try:
        return stream.isatty()
    except (AttributeError, OSError, ValueError):
        return False


def _write(stream: TextIO, text: str) -> None:
    try:
        stream.write(text)
    except UnicodeEncodeError:  # a name in the model that this console cannot show
        encoding = getattr(stream, "encoding", None) or "ascii"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
    if hasattr(stream, "flush"):
        stream.flush()


@cache
def _say_once(text: str) -> None:
    logging.getLogger("pyomo_alm").warning(text)


class Log:
    def __init__(self, streams: Sequence[TextIO | None], time_limit: float | None) -> None:
        # A program without a console has None for sys.stdout.
        self._streams = [stream for stream in streams if stream is not None]
        self._shown: Progress | None = None
        self._unshown: Progress | None = None
        self._bar: Any = None
        self._compiles = False
        self._terminal = next(filter(_is_terminal, self._streams), None)
        self._limit = time_limit if time_limit and math.isfinite(time_limit) else None

    @property
    def silent(self) -> bool:
        return not self._streams

    def note(self, text: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        for stream in list(self._streams):
            try:
                _write(stream, text + "\n")
            except (OSError, ValueError) as error:  # closed, or full: no reason to lose the solve
                self._drop(stream, error)
        if self._bar is not None:
            self._bar.refresh()

    def warn(self, text: str) -> None:
        logging.getLogger("pyomo_alm").warning(text)
        self.note(f"Warning: {text}.")

    def compiling(self) -> None:
        if not self._compiles:
            text = "Compiling kernels, once: they are cached, and the clock is stopped."
            self.note(text)
            _say_once(text)
        self._compiles = True

    def progress(self, progress: Progress) -> None:
        if self.silent:
            return
        last = self._shown
        # A gain that comes too soon after the last row waits, and is credited to its own stage.
        if self._unshown is None or self._unshown.objective != progress.objective:
            gained = last is None or last.objective != progress.objective
            self._unshown = progress if gained else None
        waited = math.inf if last is None else progress.time - last.time
        tighter = last is not None and last.bound != progress.bound
        if self._unshown and waited >= _BUSY_SECONDS:
            self._row(self._unshown)
        elif waited >= (_QUIET_SECONDS / 4 if tighter else max(_QUIET_SECONDS, progress.time / 10)):
            self._row(progress)
        self._advance_bar(progress)

    def summary(self, report: Report) -> None:
        if self._unshown:
            self._row(self._unshown)
        self.close()
        self.note(f"\n{report.status}: {report.message}")
        if report.objective is not None:
            self.note(
                f"objective {_number(report.objective)} (found by {report.found_by}), "
                f"bound {_number(report.bound)}, gap {_percent(report.gap)}"
            )
        if conflict := report.conflict:
            names = ", ".join([*conflict[:_MOST_ROWS], *["..."] * (len(conflict) > _MOST_ROWS)])
            self.note(f"{counted(len(conflict), 'row')} cannot hold within the bounds: {names}")
        if report.violations:
            self.note(f"The least violated point misses {counted(len(report.violations), 'row')}:")
        for row, amount in list((report.violations or {}).items())[:_MOST_ROWS]:
            self.note(f"  {row} is {'over' if amount > 0 else 'short'} by {abs(amount):.6g}")
        stages = ", ".join(f"{name} {seconds:.2f}" for name, seconds in report.seconds.items())
        self.note(
            f"{report.time:.2f} s, {report.iterations} iterations; seconds by stage: {stages}"
        )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def _drop(self, stream: TextIO, error: Exception) -> None:
        self._streams.remove(stream)
        if stream is self._terminal:
            if self._bar is not None:
                self._bar.disable = True
            self._terminal = self._bar = None
        if not isinstance(error, BrokenPipeError):  # whoever read it has seen enough
            logging.getLogger("pyomo_alm").warning(f"the log cannot be written: {error}")

    def _row(self, progress: Progress) -> None:
        if self._shown is None:
            self.note("\n" + _HEADER)
        gained = progress.objective != (self._shown and self._shown.objective)
        self.note(
            f"{progress.time:7.2f}s {'*' if gained else ' '}{progress.stage:<14}"
            f"{_number(progress.objective):>15}{_number(progress.bound):>15}"
            f"{_percent(progress.gap):>10}{_number(progress.violation, '.3g'):>11}"
            f"{progress.nodes or '-':>9}"
        )
        self._shown, self._unshown = progress, None

    def _advance_bar(self, progress: Progress) -> None:
        if self._terminal is None:
            return
        if self._bar is None:
            from tqdm import tqdm

            # Without tqdm's monitor thread, which would outlive the run.
            bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})
            bar.set_lock(threading.RLock())  # tqdm's own can start a process
            form = _BAR if self._limit else "{elapsed} {desc}"
            self._bar = bar(total=self._limit, file=self._terminal, leave=False, bar_format=form)
        self._bar.set_description_str(f"gap {_percent(progress.gap)}", refresh=False)
        self._bar.update(min(progress.time, self._limit or math.inf) - self._bar.n)
