"""Resident memory, where Linux tells it."""

from __future__ import annotations

import contextlib
import threading
import time
from pathlib import Path

_INTERVAL = 0.25  # seconds


def megabytes(process: str = "self", field: str = "VmRSS") -> float | None:
    try:
        status = Path(f"/proc/{process}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) / 1024
    except (OSError, IndexError):
        return None


class Footprint:
    """Samples this process with its children. The system's own count for a child starts from
    the parent's size, and so would count the model twice."""

    def __init__(self) -> None:
        self._sampled = 0.0
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def peak(self) -> float | None:
        own = megabytes(field="VmHWM")
        return own and max(own, self._sampled)

    def _watch(self) -> None:
        while True:
            with contextlib.suppress(OSError):  # a thread has just ended
                lists = Path("/proc/self/task").glob("*/children")
                family = ["self", *(child for own in lists for child in own.read_text().split())]
                self._sampled = max(self._sampled, sum(megabytes(own) or 0 for own in family))
            time.sleep(_INTERVAL)
