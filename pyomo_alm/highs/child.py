"""HiGHS or a subsolver on a MIP, reporting each step forward.

As a script, it talks through its standard streams. It imports nothing of the package, so that it
starts fast.
"""

import contextlib
import importlib.util
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

_PR_SET_PDEATHSIG = 1


def solve(
    model: Any,
    options: dict[str, Any],
    deadline: float,
    send: Callable[[str, Any], None],
    offered: list[Any],
    may_go_on: Callable[[], bool] | None = None,
) -> None:
    """The caller may put a point in `offered` at any time, and may block in `may_go_on`. The
    deadline is by `time.monotonic`, which all processes share."""
    import highspy

    highs = highspy.Highs()
    seconds = min(max(deadline - time.monotonic(), 0.0), options.get("time_limit", float("inf")))
    for name, value in {**options, "time_limit": float(seconds)}.items():
        highs.setOptionValue(name, value)
    best_bound = -float("inf")

    def on_step(event: Any) -> None:
        if may_go_on:
            event.interrupt(not may_go_on())

    def on_tick(event: Any) -> None:
        nonlocal best_bound
        if best_bound < event.data_out.mip_dual_bound < float("inf"):
            best_bound = event.data_out.mip_dual_bound
            send("bound", best_bound)
        on_step(event)

    def on_request(event: Any) -> None:
        if offered:
            event.data_in.setSolution(offered.pop())

    highs.cbMipInterrupt.subscribe(on_tick)
    highs.cbMipUserSolution.subscribe(on_request)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: send("point", event.data_out.mip_solution.copy())
    )
    for hook in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt) if may_go_on else ():
        hook.subscribe(on_step)
    if highs.passModel(*model) != highspy.HighsStatus.kError:
        highs.run()
    status, info = highs.getModelStatus().name, highs.getInfo()
    if info.primal_solution_status == 2:
        send("point", highs.getSolution().col_value)
    if status == "kOptimal":
        send("bound", info.mip_dual_bound if model[-1].any() else info.objective_function_value)
    elif status == "kTimeLimit" and model[-1].any() and info.valid and info.mip_node_count >= 0:
        send("bound", info.mip_dual_bound if info.mip_dual_bound < float("inf") else best_bound)
    send("end", status)
    reset_scheduler(highs, blocking=True)


def solve_with(
    subsolver: Any,
    model: Any,
    options: dict[str, Any],
    deadline: float,
    send: Callable[[str, Any], None],
    offered: list[Any],
    may_go_on: Callable[[], bool] | None = None,
) -> None:
    """Like `solve`, by a module of `subsolvers/`."""
    own_deadline = min(deadline, time.monotonic() + options.get("time_limit", float("inf")))
    try:
        answer = subsolver.solve(model, options, own_deadline, None, send, offered, may_go_on)
    except PermissionError:  # the licence does not cover this model, or one more thread
        return solve(model, options, deadline, send, offered, may_go_on)
    status, x, bound, _ = answer
    if x is not None:
        send("point", x)
    if status in ("kOptimal", "kTimeLimit"):
        send("bound", bound)
    send("end", status)


def _loaded(path: str) -> Any:
    spec = importlib.util.spec_from_file_location("alm_subsolver", path)
    assert spec and spec.loader
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def reset_scheduler(highs: Any, blocking: bool) -> None:
    """This thread's. Before highspy 1.16 the call has another name, but does the same."""
    (getattr(highs, "resetThreadScheduler", None) or highs.resetGlobalScheduler)(blocking)


def _tie_to_parent() -> None:
    """A running process ends when its input does, but a paused one needs the system's help."""
    if hasattr(os, "setpgrp"):
        os.setpgrp()  # out of reach of Ctrl-C, and mostly hung up on if orphaned while paused
    if sys.platform == "linux":
        with contextlib.suppress(ImportError, AttributeError, OSError):
            import ctypes

            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)
        # If memory runs out, this process is the one to go, and not the user's.
        with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
            score.write("1000")


def main() -> None:
    _tie_to_parent()
    outbox, inbox = os.fdopen(os.dup(1), "wb"), sys.stdin.buffer
    os.dup2(2, 1)
    sys.path[:] = pickle.load(inbox)
    import highspy  # noqa: F401  (it is ready only if this works)

    offered: list[Any] = []

    def send(what: str, value: Any) -> None:
        pickle.dump((what, value), outbox)
        outbox.flush()

    def listen() -> None:
        try:
            while True:
                offered[:] = [pickle.load(inbox)]
        finally:
            os._exit(0)  # the parent is gone

    model, options, deadline, path = pickle.load(inbox)
    subsolver = path and _loaded(path)
    if subsolver:
        subsolver.check(0, 0)  # a licence for one process only leaves the work to a thread
    send("ready", None)
    threading.Thread(target=listen, daemon=True).start()
    if subsolver:
        solve_with(subsolver, model, options, deadline, send, offered)
    else:
        solve(model, options, deadline, send, offered)
    os._exit(0)


if __name__ == "__main__":
    main()
