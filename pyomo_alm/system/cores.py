"""How many cores this process may use: those it may run on, within its control groups' quotas."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_GROUPS, _MOUNTS = Path("/proc/self/cgroup"), Path("/proc/self/mountinfo")
_USUAL_MOUNT = Path("/sys/fs/cgroup")


def available_cores() -> int:
    """A fraction of a core counts as one, since fewer threads could not use the quota up."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min([cores or 1, *map(_quota, set(_group_folders()))]))


def _lines(path: Path) -> list[str]:
    try:
        with open(path, encoding="utf-8", errors="surrogateescape") as file:
            return file.read().splitlines()
    except OSError:
        return []


def _quota(folder: Path) -> float:
    """In cores. No limit is "max" in version 2, and -1 in version 1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        words = " ".join(line for name in names for line in _lines(folder / name)).split()
        with contextlib.suppress(ValueError):
            time, period = map(int, words)
            if time > 0 and period > 0:
                return time / period
    return math.inf


def _group_folders() -> Iterator[Path]:
    """Those of this process's groups, and of all above them, whose quotas bind it too."""
    entries = [line.split(":", 2) for line in _lines(_GROUPS)]
    groups = [
        entry[2] for entry in entries if len(entry) == 3 and {"", "cpu"} & {*entry[1].split(",")}
    ]
    for root, mount in _mounts():
        yield mount
        for group in map(PurePosixPath, groups):
            if group.is_relative_to(root) and ".." not in group.parts:
                below = group.relative_to(root)
                yield from (mount / level for level in (below, *below.parents))


def _mounts() -> Iterator[tuple[str, Path]]:
    """Each with the group that is at its top: in a container, often the container's own."""
    for name in ("", "cpu", "cpu,cpuacct"):
        yield "/", _USUAL_MOUNT / name
    for line in _lines(_MOUNTS):
        place, system = (part.split() for part in line.partition(" - ")[::2])
        if len(place) < 5 or not system:
            continue
        if system[0] == "cgroup2" or (system[0] == "cgroup" and "cpu" in system[-1].split(",")):
            yield place[3], Path(place[4])
