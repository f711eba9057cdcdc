"""What a model may ask for beyond linear rows. `structure/reformulation.py` makes rows of these."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

# In the place of a member of a set that is fixed, and so is no variable.
FIXED_AT_ZERO = -1
FIXED_NONZERO = -2


@dataclass
class SpecialOrderedSet:
    """At most `level` members are nonzero, and they are neighbours (Beale and Tomlin)."""

    name: str
    level: int
    members: list[int]

    @classmethod
    def by_weight(
        cls, name: str, level: int, members: Iterable[tuple[int, float]]
    ) -> SpecialOrderedSet:
        return cls(name, level, [member for member, _ in sorted(members, key=lambda m: m[1])])


@dataclass
class SemiContinuous:
    """The variable is zero, or within the bounds that the model has for it."""

    variable: int


@dataclass
class Indicator:
    """The row need hold only if the binary has this value."""

    row: int
    binary: int
    value: int


Condition = SpecialOrderedSet | SemiContinuous | Indicator


@dataclass(eq=False)
class Auxiliary:
    """A variable or a row that a reformulation has added. Messages call it by its condition."""

    name: str
    beside: Any = None  # a variable of the user's, whose index an added variable shares

    def __str__(self) -> str:
        return self.name


def is_users(item: Any) -> bool:
    return not isinstance(item, Auxiliary)
