"""What a run does while numba compiles: stop the clock, say so, and give up if it is over."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from numba.core import event

from ..system.clock import Budget, Clock, collector_paused
from .cache import is_ours

_working_for = threading.local()


class CompileAbandoned(BaseException):
    """Not an Exception, which numba would take for an error in the kernel."""


@contextmanager
def working_for(budget: Budget) -> Iterator[None]:
    """Attribute the compiles in this thread to the run with this budget."""
    before, _working_for.clock = getattr(_working_for, "clock", None), budget
    try:
        yield
    finally:
        _working_for.clock = before


class Watch(event.Listener):
    """Pauses the clock while any thread compiles, since numba makes each wait for the others. Of
    another run's compile it may see only the start, or only the end."""

    def __init__(self, clock: Clock, announce: Callable[[], None]) -> None:
        self.clock, self.announce = clock, announce
        self._open: set[int] = set()  # the ids of what is being compiled
        self._paused, self._lock, self._closed = ExitStack(), threading.Lock(), False

    @property
    def busy(self) -> bool:
        return bool(self._open)

    @property
    def given_up(self) -> bool:
        return self.clock.stopped or self.clock.interrupted

    @contextmanager
    def compiling(self) -> Iterator[None]:
        token = object()
        try:
            self._begin(token)
            yield
        finally:
            self._end(token)

    def on_start(self, compile_event: Any) -> None:
        if is_ours(compile_event.data["dispatcher"].py_func.__module__):
            self._begin(compile_event.data)

    def on_end(self, compile_event: Any) -> None:
        self._end(compile_event.data)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._paused.close()

    def _begin(self, work: object) -> None:
        with self._lock:
            first = not self._open
            self._open.add(id(work))
            if first and not self._closed:
                self.clock.pause()
                self._paused.callback(self.clock.resume)
                self._paused.enter_context(collector_paused())
                self.announce()

    def _end(self, work: object) -> None:
        with self._lock:
            self._open.discard(id(work))
            if not self._open:
                self._paused.close()


class _Passes(event.Listener):
    def __init__(self, watch: Watch) -> None:
        self.watch = watch

    def on_start(self, _: Any) -> None:
        watch = self.watch
        if watch.busy and watch.given_up and getattr(_working_for, "clock", None) is watch.clock:
            raise CompileAbandoned

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def watching_compiles(clock: Clock, announce: Callable[[], None]) -> Iterator[Watch]:
    watch = Watch(clock, announce)
    with (
        closing(watch),
        working_for(clock),
        event.install_listener("numba:compile", watch),
        event.install_listener("numba:run_pass", _Passes(watch)),
    ):
        yield watch
