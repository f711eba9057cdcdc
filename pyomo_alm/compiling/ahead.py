"""Compile kernels before they are called, on several cores.

numba compiles one function at a time, so other processes take a share and leave it in the cache.
Whatever they fail at is compiled when it is first called, as it is without them.
"""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, cast

from ..system.scripts import command_for
from .cache import parts_of
from .decorators import KERNELS
from .signature import signatures
from .watch import CompileAbandoned, Watch

_BYTES_PER_PROCESS = 6000  # of bytecode: about twice the work that starting a process takes
_LONG_WAIT = 40_000  # bytes of bytecode, which take two cores about fifteen seconds
_POLL_SECONDS = 0.05  # between two checks whether the run has ended


class Variant(NamedTuple):
    """A kernel, and one of its signatures."""

    kernel: Any
    number: int

    @property
    def signature(self) -> tuple[Any, ...]:
        return signatures(self.kernel.py_func)[self.number]

    @property
    def folder(self) -> str | None:
        """Where it is stored once compiled, if there is such a place."""
        return cast(str | None, self.kernel._cache.cache_path)

    @property
    def stored(self) -> bool:
        return bool(self.kernel._cache.holds(self.signature, self.kernel.targetctx.codegen()))

    @property
    def size(self) -> int:
        return sum(len(part.__code__.co_code) for part in parts_of(self.kernel.py_func))


def variants(wanted: Any) -> list[Variant]:
    """Those of a kernel, or of all kernels in a module; or a Variant by itself."""
    if isinstance(wanted, Variant):
        return [wanted]
    if isinstance(wanted, ModuleType):
        kernels = (kernel for kernel in KERNELS if kernel.py_func.__module__ == wanted.__name__)
        return [variant for kernel in kernels for variant in variants(kernel)]
    return [Variant(wanted, number) for number in range(len(signatures(wanted.py_func)))]


def build(kernel: Any, number: int) -> None:
    kernel.compile(Variant(kernel, number).signature)


def not_compiled(wanted: Iterable[Any]) -> list[Variant]:
    chosen = dict.fromkeys(variant for item in wanted for variant in variants(item))
    return [one for one in chosen if not (one.signature in one.kernel.overloads or one.stored)]


def compile_ahead(
    wanted: Iterable[Any],
    cores: int,
    watch: Watch,
    beside: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext,
) -> None:
    """Raises CompileAbandoned if the run ends meanwhile. `beside` is entered if there is work."""
    if not (missing := not_compiled(wanted)):
        return
    queue = deque(sorted(missing, key=lambda variant: -variant.size))
    worthwhile = min(len(missing), sum(variant.size for variant in missing) // _BYTES_PER_PROCESS)
    processes = min(cores, worthwhile) if all(variant.folder for variant in missing) else 1
    with beside(), watch.compiling(), contextlib.ExitStack() as stack:
        work, helpers = _drained(queue), []
        variant = next(work)  # this process needs no start, so it takes the largest
        with contextlib.suppress(OSError, RuntimeError):  # the second is how a sandbox may refuse
            for _ in range(processes - 1):
                helpers.append(stack.enter_context(_helper(queue)))
        build(*variant)
        for variant in work:
            build(*variant)
        for helper in helpers:
            while helper.is_alive():
                if watch.given_up:
                    raise CompileAbandoned
                helper.join(_POLL_SECONDS)


def is_long_wait(wanted: Iterable[Any]) -> bool:
    missing = not_compiled(wanted)
    return sum(one.size for one in missing) > _LONG_WAIT and all(one.folder for one in missing)


@contextlib.contextmanager
def compiling_behind(wanted: Iterable[Any]) -> Iterator[Callable[[], bool]]:
    """In another process, while the run goes on. It yields a test of whether that is at work."""
    with contextlib.ExitStack() as stack:
        helpers = []
        with contextlib.suppress(OSError, RuntimeError):
            helpers.append(stack.enter_context(_helper(deque(not_compiled(wanted)))))
        yield lambda: any(helper.is_alive() for helper in helpers)


def _drained(queue: deque[Variant]) -> Iterator[Variant]:
    with contextlib.suppress(IndexError):
        while True:
            yield queue.popleft()


@contextlib.contextmanager
def _helper(queue: deque[Variant]) -> Iterator[threading.Thread]:
    """A process, and the thread that feeds it until the queue is empty."""
    child = subprocess.Popen(
        command_for(Path(__file__).with_name("child.py")),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )

    def feed() -> None:
        assert child.stdin and child.stdout
        with contextlib.suppress(OSError), child.stdin as orders, child.stdout as answers:
            orders.write(json.dumps(sys.path, default=str).encode() + b"\n")
            for kernel, number in _drained(queue):
                name = f"{kernel.py_func.__module__}:{kernel.py_func.__name__}"
                orders.write(json.dumps([name, number]).encode() + b"\n")
                orders.flush()
                if not any(line.strip().endswith(b"done") for line in answers):
                    return

    thread = threading.Thread(target=feed, daemon=True)
    try:
        thread.start()
        yield thread
    finally:
        child.kill()
        if thread.is_alive():
            thread.join()
        child.wait()
