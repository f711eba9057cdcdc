"""An LP or MPS file to sparse arrays.

HiGHS's readers are not used: they cannot be stopped, refuse names such as x[0], and read a number
of ordinary files as another model without a word.
"""

from __future__ import annotations

from pathlib import Path

from ..errors import FileError
from ..model.linear import Source
from ..system.clock import Budget, collector_paused
from .lp import read_lp
from .mps import read_mps
from .text import Lines

_READERS = {".lp": read_lp, ".mps": read_mps}


def read_model(path: Path, budget: Budget | None = None) -> Source:
    """Raises OutOfTime if the budget ends first."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _READERS:
        raise FileError(f"{path}: a model's name must end in .lp or .mps, with or without .gz")
    try:
        with collector_paused():
            source = _READERS[suffix](Lines(path, budget or Budget()))
    except MemoryError:
        raise FileError(f"{path}: there is not enough memory to read it") from None
    if why := source.unusable_number():
        raise FileError(f"{path}: {why}")
    return source
