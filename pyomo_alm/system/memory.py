"""Hand freed memory back to the system, and ask how much is left."""

import contextlib
import ctypes
import math
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path

# For both versions of control groups: the limit, the statistics, and the entry for what is in use.
_CONTROL_GROUP_FILES = [
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "rss"),
]


@cache
def _trim() -> Callable[[int], int] | None:
    try:
        return ctypes.CDLL(None).malloc_trim if sys.platform == "linux" else None
    except (AttributeError, OSError):  # another C library
        return None


def release_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, so their peaks would add up."""
    if trim := _trim():
        trim(0)


def available_bytes() -> float:
    """What the system and the container have left, as far as they say."""
    left = [math.inf]
    with contextlib.suppress(OSError, ValueError, IndexError):
        kilobytes = Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]
        left.append(1024 * int(kilobytes))
    for limit, statistics, resident in _CONTROL_GROUP_FILES:
        with contextlib.suppress(OSError, ValueError, KeyError):  # no limit is spelled "max"
            used = dict(line.split() for line in Path(statistics).read_text().splitlines())
            left.append(int(Path(limit).read_text()) - int(used[resident]))
    return min(left)
