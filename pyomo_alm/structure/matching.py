"""Which variables and rows of a model were in the one that was solved before."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..compiling.decorators import Ints
from ..model.linear import LinearModel, Source
from .indices import NONE


class Matching:
    """`variables` and `rows` have the earlier position of each, or NONE. A model that has been
    built anew is matched by position, if its pattern is the same."""

    def __init__(self, earlier: Source, source: Source) -> None:
        self.variables = _positions(earlier.variables, source.variables)
        self.rows = _positions(earlier.rows, source.rows)
        if (self.variables == NONE).all() and same_pattern(earlier.model, source.model):
            self.variables, self.rows = np.arange(len(self.variables)), np.arange(len(self.rows))


def same_pattern(one: LinearModel, other: LinearModel) -> bool:
    parts = ((model.integer, model.matrix.indptr, model.matrix.indices) for model in (one, other))
    return all(map(np.array_equal, *parts))


def carried(values: Any, positions: Ints, default: float) -> Any:
    """The earlier values in the present order."""
    return np.append(values, default)[positions]  # NONE is the last place


def _positions(earlier: Sequence[Any], items: Sequence[Any]) -> Ints:
    known, wanted = (np.fromiter(map(id, listed[:]), np.int64) for listed in (earlier, items))
    if not len(known):
        return np.full(len(wanted), NONE)
    order = np.argsort(known)
    found = order[np.searchsorted(known[order], wanted).clip(max=len(known) - 1)]
    return np.where(known[found] == wanted, found, NONE)
