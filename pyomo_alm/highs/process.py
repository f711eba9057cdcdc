"""HiGHS, or the subsolver, on a whole model, in a process of its own.

Its presolve and root LP heed neither a callback nor, on large models, the time limit. A process
can be paused between its turns and stopped at once. Where none can be started, a thread stands
in, which pauses and stops only at HiGHS's next callback.
"""

from __future__ import annotations

import contextlib
import math
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..subsolvers import CHOICE, chosen
from ..system.clock import Budget
from ..system.scripts import command_for
from . import child as child
from .scaling import Scaled
from .solver import ENDINGS, Outcome, vetted

_MOMENT = 0.02
_PARTING = 0.3  # seconds to wait for a thread to notice that it is to stop
Message = tuple[str, Any]
# A model, options, a deadline, and the subsolver or None.
Job = tuple[tuple[Any, ...], dict[str, Any], float, Any]


class HighsProcess:
    def __init__(
        self,
        scaled: Scaled,
        options: Mapping[str, Any],
        deadline: float = math.inf,
        delay: float = 0.0,
        order: Ints | None = None,
    ) -> None:
        """It starts after the delay, and ends by itself at the deadline, by `time.monotonic`.
        HiGHS sees the variables in the given order."""
        self.ended = False
        self.crashed = False
        self.scaled = scaled
        self._order = np.arange(scaled.model.size) if order is None else order
        self._held = False
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        settings = {"output_flag": False, **scaled.options(), **options}
        settings.pop(CHOICE, None)
        # Kept until the child has shown that it can run.
        self._job: Job | None = scaled.arguments(order), settings, deadline, chosen(options)
        self._runner: _Child | _Thread
        try:
            self._runner = _Child(self._job, self._inbox.put, delay)
        except (OSError, RuntimeError):  # the second is how a sandbox may refuse
            self._use_thread()

    def offer(self, x: Floats) -> None:
        self._runner.offer((x / self.scaled.column_units)[self._order])

    def run(self, budget: Budget, pause: bool = True, until_end: bool = False) -> Outcome:
        """Let it work for this long or until it has a point, and then pause it or let it go on.
        Return what is new."""
        outcome = Outcome("stopped")
        if not self._held:
            self._runner.resume()
        while not self.ended:
            news = outcome.x is not None and not until_end
            if (news or budget.over()) and self._inbox.empty():
                break
            with contextlib.suppress(queue.Empty):
                self._take(*self._inbox.get(timeout=_MOMENT), outcome)
        if pause:
            self._runner.pause()
        return vetted(outcome, self.scaled)

    def hold(self) -> None:
        """Pause it until it is released, even while someone is in `run`."""
        self._held = True
        self._runner.pause()

    def release(self) -> None:
        self._held = False
        self._runner.resume()

    def close(self) -> None:
        self._runner.close()

    def _use_thread(self) -> None:
        assert self._job
        self._runner, self._job = _Thread(self._job, self._inbox.put), None

    def _take(self, what: str, value: Any, outcome: Outcome) -> None:
        if what == "ready":
            self._job = None
        elif what == "point":
            outcome.x = self.scaled.column_units.copy()
            outcome.x[self._order] *= value
        elif what == "bound":
            outcome.bound = max(outcome.bound, value * self.scaled.cost_unit)
        elif self._job:
            self._runner.close()
            self._use_thread()
        else:
            self.ended, self.crashed = True, value is None
            outcome.ending = ENDINGS.get(value, "stopped")
            outcome.out_of_time = value == "kTimeLimit"
            if outcome.ending == "unbounded":
                outcome.bound = -math.inf


class _Child:
    """Linux kills the process when the thread that started it ends, so that thread is its own."""

    def __init__(self, job: Job, deliver: Callable[[Message], None], delay: float) -> None:
        self._deliver, self._delay = deliver, delay
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._outbox.put(list(sys.path))
        self._outbox.put((*job[:-1], job[-1] and job[-1].__file__))
        self._command = command_for(Path(__file__).with_name("child.py"))
        self._talks = bool(job[1]["output_flag"])
        self._child: subprocess.Popen[bytes] | None = None
        self._ready = self._paused = False
        self._closed, self._lock = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._look_after, name="alm-child", daemon=True)
        self._thread.start()

    def offer(self, x: Floats) -> None:
        self._outbox.put(x)

    def resume(self) -> None:
        self._set_paused(False)

    def pause(self) -> None:
        self._set_paused(True)

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            if self._child:
                self._child.kill()
        self._thread.join()

    def _set_paused(self, paused: bool) -> None:
        with self._lock:
            changed, self._paused = paused != self._paused, paused
            if changed:
                self._signal()

    def _signal(self) -> None:
        """Until it is ready, it has not tied its life to ours. On Windows it keeps running."""
        if self._child and self._ready and hasattr(signal, "SIGSTOP"):
            self._child.send_signal(signal.SIGSTOP if self._paused else signal.SIGCONT)

    def _look_after(self) -> None:
        self._closed.wait(self._delay)
        # A sandbox can refuse in many ways, and what a start-up script prints is no pickle.
        with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
            with self._lock:
                if self._closed.is_set():
                    return
                self._child = child = subprocess.Popen(
                    self._command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=None if self._talks else subprocess.DEVNULL,
                )
            writer = threading.Thread(target=self._write, args=(child,), daemon=True)
            stack.callback(self._clear_away, child, writer)
            writer.start()
            self._read(child)
        self._deliver(("end", None))

    def _clear_away(self, child: subprocess.Popen[bytes], writer: threading.Thread) -> None:
        child.kill()
        self._outbox.put(None)
        if writer.is_alive():
            writer.join()
        child.wait()

    def _write(self, child: subprocess.Popen[bytes]) -> None:
        assert child.stdin
        with contextlib.suppress(OSError), child.stdin as pipe:
            while (message := self._outbox.get()) is not None:
                pickle.dump(message, pipe)
                pipe.flush()

    def _read(self, child: subprocess.Popen[bytes]) -> None:
        assert child.stdout
        with child.stdout as pipe:
            while True:
                self._deliver(message := pickle.load(pipe))
                if message[0] == "ready":
                    with self._lock:
                        self._ready = True
                        self._signal()


class _Thread:
    def __init__(self, job: Job, deliver: Callable[[Message], None]) -> None:
        self._deliver, self._closed = deliver, False
        self._offered: list[Floats] = []
        self._turn = threading.Event()
        self._turn.set()
        # Should nobody close it, it must not keep the program from ending.
        owner = threading.current_thread()
        self._owner = threading.main_thread() if owner.daemon else owner
        # No daemon: Python would abort if it shut down while HiGHS called back.
        self._thread = threading.Thread(
            target=self._solve, args=job, name="alm-highs", daemon=False
        )
        self._thread.start()

    def offer(self, x: Floats) -> None:
        self._offered[:] = [x]

    def resume(self) -> None:
        self._turn.set()

    def pause(self) -> None:
        self._turn.clear()

    def close(self) -> None:
        self._closed = True
        self._turn.set()
        self._thread.join(_PARTING)

    def _solve(self, model: Any, options: dict[str, Any], deadline: float, other: Any) -> None:
        def send(what: str, value: Any) -> None:
            self._deliver((what, value))

        try:
            solve = partial(child.solve_with, other) if other else child.solve
            solve(model, options, deadline, send, self._offered, self._may_go_on)
        except (RuntimeError, ValueError, MemoryError):  # a C++ exception
            pass
        finally:
            send("end", None)

    def _may_go_on(self) -> bool:
        while not self._closed and self._owner.is_alive():
            if self._turn.wait(_PARTING):
                return not self._closed
        return False
