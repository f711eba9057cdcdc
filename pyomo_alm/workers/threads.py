"""Workers on a pool of threads. Kernels and HiGHS release the GIL.

The pool is our own, since concurrent.futures takes no work once the main thread has ended.
"""

from __future__ import annotations

import contextlib
import queue
import threading
from typing import Any

from ..system.clock import Budget
from .base import Finished, Task, Workers, execute

_POLL_SECONDS = 0.1  # the longest that `wait` blocks


class ThreadWorkers(Workers):
    def __init__(self, shared: Any, clock: Budget, count: int) -> None:
        super().__init__(shared, clock)
        self.count = count
        self._threads: list[threading.Thread] = []
        self._waiting: queue.SimpleQueue[Task[Any] | None] = queue.SimpleQueue()  # None ends one
        self._finished: queue.SimpleQueue[Finished] = queue.SimpleQueue()

    def close(self) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                self._waiting.get_nowait()
        for _ in self._threads:
            self._waiting.put(None)
        for thread in self._threads:
            thread.join()

    def _start(self, task: Task[Any]) -> None:
        if len(self._threads) < min(self.count, self.running):
            name = f"alm_{len(self._threads)}"
            # As a daemon, it cannot keep a program alive whose second Ctrl-C skipped `close`.
            thread = threading.Thread(target=self._work, name=name, daemon=True)
            with contextlib.suppress(RuntimeError):  # the system allows no more threads
                thread.start()
                self._threads.append(thread)
        if self._threads:
            self._waiting.put(task)
        else:
            super()._start(task)

    def _work(self) -> None:
        while (task := self._waiting.get()) is not None:
            try:
                self._finished.put(self._execute(task))
            except BaseException as error:  # the loop raises it in its own thread
                self._finished.put(Finished(task, 0.0, error=error))

    def _execute(self, task: Task[Any]) -> Finished:
        return execute(task, self.shared, self.clock)

    def _next(self) -> Finished | None:
        if self._queued:
            return super()._next()
        try:
            return self._finished.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return None
