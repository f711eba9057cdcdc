"""What one set-up leaves to the next: its presolve, its partition and its blocks' readings.

A presolve and a reading are used again only for the very same numbers, costs aside. A partition
cannot be wrong, only poor, since a block gets copies of whatever its rows use.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.linear import Source
from ..oracles.choose import Readings
from .matching import Matching, same_pattern
from .partition import NONE, Marks, Partition, borrowings
from .presolved import Presolved
from .slices import Slicings

_LEAST_PART = 0.5  # of the variables that a partition was found for; fewer may have a better one


@dataclass(eq=False)
class _Found:
    source: Source
    marks: Marks
    split: Partition
    names: list[str]  # of a variable in each block


class Remembered:
    def __init__(self) -> None:
        self.presolved: Presolved | None = None
        self.readings = Readings()
        self._found: _Found | None = None
        self._slicings: tuple[Source, Slicings] | None = None

    def keep(self, source: Source, marks: Marks, split: Partition) -> None:
        self._found = _Found(source, marks, split, _names(source, split))

    def partition(self, source: Source, marks: Marks) -> Partition | None:
        found = self._found
        if found is None or marks.oracles or found.marks.oracles:
            return None
        if same_pattern(found.source.model, source.model) and _same_marks(found.marks, marks):
            # A model that has been built anew may have other keys for the same blocks.
            return replace(found.split) if _names(source, found.split) == found.names else None
        return None if marks.given or found.marks.given else _restricted(found, source)

    def slicings(self, source: Source, fresh: Slicings) -> Slicings:
        """The earlier ones, if they have been worked out and fit."""
        earlier = self._slicings
        if not (earlier and earlier[1].known and same_pattern(earlier[0].model, source.model)):
            self._slicings = earlier = source, fresh
        return earlier[1]


def _names(source: Source, split: Partition) -> list[str]:
    return [str(source.variables[at]) for at in np.unique(split.owner, return_index=True)[1]]


def _same_marks(one: Marks, other: Marks) -> bool:
    parts = ((marks.owner, marks.linking, marks.row_owner) for marks in (one, other))
    return one.keys == other.keys and all(map(np.array_equal, *parts))


def _restricted(found: _Found, source: Source) -> Partition | None:
    """For a model that has lost some variables and rows, as it does when they are fixed."""
    matching, earlier = Matching(found.source, source), found.split
    if (matching.variables == NONE).any() or (matching.rows == NONE).any():
        return None
    if source.model.size < _LEAST_PART * found.source.model.size:
        return None
    owner, row_owner = earlier.owner[matching.variables], earlier.row_owner[matching.rows]
    split = Partition(owner, row_owner, list(earlier.keys), earlier.origin)
    borrowed = borrowings(source.model, split)[0].sum()
    if borrowed > borrowings(found.source.model, earlier)[0].sum():
        return None
    split.drop_empty_blocks()
    return split
