"""A coroutine on a thread: one plain function whose long work is done in turns."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

from ..compiling.watch import working_for
from ..system.clock import Budget

Result = TypeVar("Result")


class Resumable(Generic[Result]):
    """The function has a thread of its own, which waits between turns wherever it next looks at
    its budget. So it never runs beside whoever has called `run`, nor after that has returned."""

    def __init__(self, function: Callable[[Budget], Result], clock: Budget) -> None:
        self._function, self._clock = function, clock
        self._turn: Budget | None = None  # None once it is closed
        self._go, self._halted = threading.Semaphore(0), threading.Semaphore(0)
        self._thread: threading.Thread | None = None
        self._error: BaseException | None = None
        self.done = False
        self.result: Result  # once it is done

    def run(self, turn: Budget) -> None:
        """Raises what the function has raised."""
        self._turn = turn
        if self._thread is None:
            thread = threading.Thread(target=self._work, name="alm-set-up", daemon=True)
            try:
                thread.start()
            except RuntimeError:  # the system allows no more threads, so one turn must do
                self.result, self.done = self._function(self._clock), True
                return
            self._thread = thread
        self._go.release()
        self._halted.acquire()
        if self._error:
            raise self._error

    def close(self) -> None:
        """End the function, by letting it find that its time is over."""
        self._turn = None
        self._go.release()
        if self._thread:
            self._thread.join()

    def _work(self) -> None:
        self._go.acquire()
        try:
            with working_for(self._clock):
                self.result = self._function(_InTurns(self._wait_for_turn, self._clock))
            self.done = True
        except BaseException as error:
            self._error = error
        finally:
            self._halted.release()

    def _wait_for_turn(self) -> bool:
        """Return whether there is one."""
        if self._turn and self._turn.over() and threading.current_thread() is self._thread:
            self._halted.release()
            self._go.acquire()
        return self._turn is not None


class _InTurns(Budget):
    def __init__(self, wait_for_turn: Callable[[], bool], clock: Budget) -> None:
        super().__init__(parent=clock)
        self._wait_for_turn = wait_for_turn

    def left(self) -> float:
        return super().left() if self._wait_for_turn() else 0.0

    def whole(self) -> Budget:
        return self
