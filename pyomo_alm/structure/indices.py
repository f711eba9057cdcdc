"""What the modeller has told us about each variable: its family and its index."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..compiling.decorators import Ints
from ..system.clock import Budget

NONE = -1
MOST_POSITIONS = 10  # of one index; further ones are not read


class Family(NamedTuple):
    """Variables whose indices have the same positions, such as the members of one Var."""

    name: str
    outer: int = 0  # how many of the positions are those of enclosing Blocks

    def describe(self, position: int) -> str:
        if position < self.outer:
            return f"the sub-models that hold {self.name}"
        return f"index {position - self.outer} of {self.name}"


class Grouping(NamedTuple):
    """A labelling of the variables that is no position of an index, such as the model's Blocks."""

    name: str
    label: Ints  # by variable: a number into `keys`, or NONE
    keys: list[Hashable]


@dataclass(eq=False)
class Indices:
    family: Ints  # by variable
    codes: Ints  # by variable and position: a number into `elements`, or NONE
    families: list[Family] = field(default_factory=list)
    elements: list[Hashable] = field(default_factory=list)
    groupings: list[Grouping] = field(default_factory=list)
    from_names: bool = False  # then an element with underscores takes several positions

    def key(self, codes: Sequence[int]) -> Hashable:
        """Several positions as one element."""
        parts = tuple(self.elements[code] for code in codes if code != NONE)
        if len(parts) == 1:
            return parts[0]
        return "_".join(map(str, parts)) if self.from_names else parts


IndexReader = Callable[[Sequence[Any], Budget], Indices | None]  # for any of a model's variables


class IndexTable:
    """Collects the indices family by family."""

    def __init__(self, size: int) -> None:
        self._family = np.zeros(size, dtype=np.int64)
        self._codes = np.full((size, MOST_POSITIONS), NONE, dtype=np.int32)
        self._families: list[Family] = []
        self._numbers: dict[Hashable, int] = {}
        self._width = 1

    def add(
        self, family: Family, variables: Sequence[int], positions: Sequence[Sequence[Hashable]]
    ) -> None:
        """`positions` has, for each position, the element of each of these variables."""
        members, numbers = np.array(variables), self._numbers
        self._family[members] = len(self._families)
        self._families.append(family)
        for position, elements in enumerate(positions[:MOST_POSITIONS]):
            for element in dict.fromkeys(elements):
                numbers.setdefault(element, len(numbers))
            self._codes[members, position] = list(map(numbers.__getitem__, elements))
            self._width = max(self._width, position + 1)

    def indices(self) -> Indices:
        codes = self._codes[:, : self._width].astype(np.int64)
        return Indices(self._family, codes, self._families, list(self._numbers))
