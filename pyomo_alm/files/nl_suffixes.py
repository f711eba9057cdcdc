"""The suffixes of a .nl file that mean something here."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..errors import FileError
from ..model.conditions import SpecialOrderedSet
from ..model.linear import Source
from ..structure.partition import NONE, Marks
from .nl_fields import Fields
from .nl_header import Header

# A suffix's kind says what it is on, plus 4 if its values are real.
_VARIABLES, _ROWS = 0, 1
_REAL = 4
_KNOWN = {("block", _VARIABLES), ("block", _ROWS), ("sosno", _VARIABLES), ("ref", _VARIABLES)}


class Suffixes:
    def __init__(self, fields: Fields, header: Header) -> None:
        self._fields = fields
        self._sizes = header.variables, header.rows, header.objectives, 1
        self._values: dict[tuple[str, int], Floats] = {}

    def read(self) -> None:
        """An S segment. Values that it leaves out are zero."""
        fields = self._fields
        kind, count, name = (
            fields.index(2 * _REAL, "a suffix's kind"),
            fields.count(),
            fields.name(),
        )
        on = kind % _REAL
        places, values = fields.pairs(count, self._sizes[on], whole=kind < _REAL)
        if (name, on) in _KNOWN:
            self._values.setdefault((name, on), np.zeros(self._sizes[on]))[places] = values

    def sets(self, source: Source) -> list[SpecialOrderedSet]:
        """`sosno` numbers them, below zero for those of type 2, and `ref` has the weights."""
        numbers, weights = self._of("sosno", _VARIABLES), self._of("ref", _VARIABLES)
        members = defaultdict(list)
        for at in np.flatnonzero(numbers).tolist():
            members[numbers[at]].append((at, weights[at]))
        return [
            SpecialOrderedSet.by_weight(
                f"{number:g} (that of {source.variables[own[0][0]]})", 1 if number > 0 else 2, own
            )
            for number, own in members.items()
        ]

    def marks(self, source: Source, path: Path) -> Marks:
        """`block` numbers the blocks from 1. If it is on rows, those without it link."""
        numbers = np.append(self._of("block", _VARIABLES), self._of("block", _ROWS))
        if (bad := ~np.isfinite(numbers) | (numbers < 0) | (numbers != np.rint(numbers))).any():
            at = int(bad.argmax())
            raise FileError(
                f"{path}: the suffix block of {[*source.variables, *source.rows][at]} is "
                f"{numbers[at]:g}; blocks are numbered from 1, and 0 stands for none"
            )
        keys = np.unique(numbers[numbers > 0])
        blocks: Ints = np.where(numbers > 0, np.searchsorted(keys, numbers), NONE)
        marks = Marks.none(source.model)
        marks.keys = [int(key) for key in keys]
        marks.owner, row_owner = np.split(blocks, [source.model.size])
        if (row_owner != NONE).any():
            marks.row_owner, marks.linking = row_owner, row_owner == NONE
        return marks

    def _of(self, name: str, on: int) -> Floats:
        return self._values.get((name, on), np.zeros(self._sizes[on]))
