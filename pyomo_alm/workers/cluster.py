"""Workers on a Dask cluster. The problem travels once; tasks carry multipliers and columns."""

from __future__ import annotations

import contextlib
import logging
import queue
import threading
import uuid
import warnings
from typing import Any

import cloudpickle
import distributed

from ..errors import OptionError
from ..system.clock import Budget
from ..system.cores import available_cores
from .base import Finished, Task, execute
from .threads import ThreadWorkers

_POLL_SECONDS = 0.2  # between two questions to the scheduler
_GRACE = 0.5  # seconds that a task may take to come back after the stop
_PROTOCOL = 4  # of pickle: arrays come out writable, as the kernels were compiled for
_ANYWHERE = ""  # as a worker's address
_UNPACKING = threading.Lock()


class _Shipped:
    """The problem on a worker. Dask moves the bytes, and each process unpacks them once."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed
        self._problem: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {"packed": self.packed, "_problem": None}

    def problem(self) -> Any:
        with _UNPACKING:
            if self._problem is None:
                self._problem = cloudpickle.loads(self.packed)
        return self._problem


class _RemoteBudget(Budget):
    """The run's time on a worker. It also ends when the client clears the event `alive`."""

    def __init__(self, seconds: float, alive: str) -> None:
        super().__init__(seconds)
        self._alive, self._next_look = alive, self.now() + _POLL_SECONDS

    def left(self) -> float:
        if self.now() > self._next_look:
            self._next_look = self.now() + _POLL_SECONDS
            if not distributed.Event(self._alive).is_set():
                self.seconds = 0.0
        return super().left()


def _run_remotely(shipped: _Shipped, packed: bytes, seconds: float, alive: str) -> bytes:
    budget = _RemoteBudget(seconds, alive)
    finished = execute(cloudpickle.loads(packed), shipped.problem(), budget)
    return bytes(cloudpickle.dumps((finished.seconds, finished.result, finished.error), _PROTOCOL))


class ClusterWorkers(ThreadWorkers):
    """One thread here looks after each thread of the cluster.

    It runs a task itself if the task is local, or if the cluster has lost it or has no worker yet.
    """

    shortest_task = 0.15

    def __init__(self, shared: Any, clock: Budget, client: Any) -> None:
        # An adaptive cluster starts its workers only once it is sent a task: here, the problem.
        self._addresses = _slots(client) or [_ANYWHERE] * available_cores()
        try:
            packed = cloudpickle.dumps(shared, _PROTOCOL)
        except Exception as error:
            raise OptionError(f"option executor: an oracle cannot be pickled: {error}") from error
        super().__init__(shared, clock, len(self._addresses))
        self.client = client
        self.shipped_bytes = len(packed)
        self.traffic_bytes = 0
        self.trips = 0
        self.losses = 0
        self._free: queue.SimpleQueue[str] = queue.SimpleQueue()
        for address in self._addresses:
            self._free.put(address)
        self._alive = distributed.Event(f"alm-{uuid.uuid4().hex}", client=client)
        self._alive.set()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # A task, unlike scattered data, is restored by the scheduler when its worker dies.
            self._shipped = client.submit(_Shipped, packed, pure=False)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone
            self._alive.clear()
        super().close()
        if _ANYWHERE in self._addresses and not self._shipped.done():
            logging.getLogger("pyomo_alm").warning(
                "option executor: the Dask cluster had no workers, so this machine did the work"
            )
        self._shipped.release()

    def summary(self) -> str:
        return (
            f"Dask: {self.shipped_bytes} bytes shipped once, {self.trips} tasks, "
            f"{self.traffic_bytes} bytes of traffic, {self.losses} tasks lost."
        )

    def _execute(self, task: Task[Any]) -> Finished:
        if not task.local and (_ANYWHERE not in self._addresses or self._shipped.done()):
            address = self._free.get()
            try:
                return self._fetch(task, address)
            except Exception:  # whatever went wrong out there, the task can still run here
                self.losses += not self.clock.over()
            finally:
                self._free.put(address)
        return super()._execute(task)

    def _fetch(self, task: Task[Any], address: str) -> Finished:
        packed = cloudpickle.dumps(task, _PROTOCOL)
        arguments = self._shipped, packed, self.clock.left(), self._alive.name
        # Left to itself, Dask would queue the tasks where the problem already is.
        place = {"workers": [address], "allow_other_workers": True} if address else {}
        future = self.client.submit(_run_remotely, *arguments, pure=False, **place)
        try:
            reply = self._await(future)
        finally:
            future.release()
        self.trips += 1
        self.traffic_bytes += len(packed) + len(reply)
        return Finished(task, *cloudpickle.loads(reply))

    def _await(self, future: Any) -> bytes:
        while not self.clock.over():
            try:
                return bytes(future.result(timeout=_POLL_SECONDS))
            except (TimeoutError, distributed.TimeoutError):
                if not self.client.nthreads():
                    raise
        self._alive.clear()
        return bytes(future.result(timeout=_GRACE))


def _slots(client: Any) -> list[str]:
    return [address for address, threads in client.nthreads().items() for _ in range(threads)]
