"""Where the log goes: what `tee` and `log_file` may be, for every way in."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ..settings.scalars import native

_NO = "", "0", "false", "off", "no"
_YES = "1", "true", "on", "yes"


def truth(value: Any) -> bool:
    value = native(value)
    return value.lower() not in _NO if isinstance(value, str) else bool(value)


def targets_of(tee: Any) -> list[Any]:
    """The streams and paths in a truth value, a stream, a path, or a list of those."""
    targets: list[Any] = []
    for target in map(native, tee if isinstance(tee, list | tuple) else [tee]):
        if isinstance(target, str) and target.lower() not in (*_NO, *_YES):
            targets.append(Path(target))
        elif isinstance(target, bytes) and target:
            targets.append(Path(os.fsdecode(target)))
        elif hasattr(target, "write") or isinstance(target, PathLike):
            targets.append(target)
        elif truth(target):
            targets.append(sys.stdout)
    return targets


@contextmanager
def opened(targets: Iterable[Any], log_file: Any = None) -> Iterator[list[Any]]:
    """As streams. A file is appended to, as by HiGHS, so that a loop keeps every log."""
    streams: list[Any] = []
    paths = [log_file] if log_file else []
    for target in targets:
        (paths if isinstance(target, PathLike) else streams).append(target)
    with ExitStack() as stack:
        for path in {os.path.abspath(path): path for path in paths}.values():  # each file once
            streams.append(stack.enter_context(open(path, "a", encoding="utf-8")))
        yield streams
