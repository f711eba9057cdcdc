"""A script: solve the MIP that arrives on standard input, and report each step forward.

It imports nothing of the package, so that it starts fast.
"""

import os
import pickle
import sys
import threading
from typing import Any


def main() -> None:
    if hasattr(os, "setpgrp"):
        # Out of reach of Ctrl-C, and hung up on by the system if orphaned while paused.
        os.setpgrp()
    outbox, inbox = os.fdopen(os.dup(1), "wb"), sys.stdin.buffer
    os.dup2(2, 1)
    sys.path[:] = pickle.load(inbox)
    import highspy

    model, options = pickle.load(inbox)
    highs = highspy.Highs()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    offered: list[Any] = []
    best_bound = -float("inf")

    def send(*message: Any) -> None:
        pickle.dump(message, outbox)
        outbox.flush()

    def listen() -> None:
        try:
            while True:
                offered[:] = [pickle.load(inbox)]
        finally:
            os._exit(0)  # the parent is gone

    def on_tick(event: Any) -> None:
        nonlocal best_bound
        if best_bound < event.data_out.mip_dual_bound < float("inf"):
            best_bound = event.data_out.mip_dual_bound
            send("bound", best_bound)

    def on_request(event: Any) -> None:
        if offered:
            event.data_in.setSolution(offered.pop())

    threading.Thread(target=listen, daemon=True).start()
    highs.cbMipInterrupt.subscribe(on_tick)
    highs.cbMipUserSolution.subscribe(on_request)
    highs.cbMipImprovingSolution.subscribe(lambda event: send("point", event.data_out.mip_solution))
    if highs.passModel(*model) != highspy.HighsStatus.kError:
        highs.run()
    status, info = highs.getModelStatus().name, highs.getInfo()
    if info.primal_solution_status == 2:
        send("point", highs.getSolution().col_value)
    if status == "kOptimal":
        send("bound", info.mip_dual_bound if model[-1].any() else info.objective_function_value)
    send("end", status)
    os._exit(0)


if __name__ == "__main__":
    main()
