"""The BOUNDS section of an MPS file."""

from __future__ import annotations

import math

from .draft import Draft
from .mps_fields import is_number, number
from .mps_sets import Sets
from .text import Lines, quoted

_VALUED, _BARE = ("UP", "LO", "FX", "LI", "UI", "SC", "SI"), ("FR", "MI", "PL", "BV")
_LOWER, _UPPER = ("LO", "LI", "FX", "MI", "FR"), ("UP", "UI", "SC", "SI", "FX", "PL", "FR")
_FIELDS = "expected a bound's type, set, column and value"


class Bounds:
    def __init__(self, lines: Lines, draft: Draft, sets: Sets) -> None:
        self.lines, self.draft, self.sets = lines, draft, sets
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.negative_lines: dict[int, int] = {}  # by column with an upper bound below zero
        # With their lines. OR-Tools and CBC leave a variable out of COLUMNS if nothing uses it.
        self.new_columns: dict[str, int] = {}

    def read(self, fields: list[str]) -> None:
        kind = fields[0].upper()
        if kind not in _VALUED and kind not in _BARE:
            raise self.lines.error(f"bound type {quoted(fields[0])} is not supported")
        set_name, name, value = self._parts(kind, fields[1:])
        column = self.draft.columns.get(name)
        if column is None:
            column = self._new_column(set_name, name)
        if self.sets.is_later("BOUNDS", set_name):
            self.sets.drop("BOUNDS", name, self._is_given(kind, column))
            return
        if kind in _LOWER:
            self._set(self.lower, column, value if kind in _VALUED else -math.inf, name)
        if kind in _UPPER:
            self._set(self.upper, column, value if kind in _VALUED else math.inf, name)
            if kind in _VALUED and value < 0:
                self.negative_lines[column] = self.lines.number
        if kind == "BV":
            self.draft.binary.add(column)
        elif kind in ("LI", "UI", "SI"):
            self.draft.integer.add(column)
        if kind in ("SC", "SI"):
            if value == 0:  # solvers differ on whether that means none
                raise self.lines.error(
                    f"the bound {kind} of {quoted(name)} is 0; for none, write 1e30"
                )
            self.draft.semi_continuous.add(column)

    def _new_column(self, set_name: str, name: str) -> int:
        """Unless a field seems to be missing, so that the name is not meant for a column's."""
        if not name or (not set_name and self.sets.is_first("BOUNDS", name)):
            raise self.lines.error(_FIELDS)
        if set_name in self.draft.columns and not self.sets.is_first("BOUNDS", set_name):
            raise self.lines.error(f"the bound is on no column of COLUMNS; found {quoted(name)}")
        self.new_columns[name] = self.lines.number
        return self.draft.add_column(name)

    def _is_given(self, kind: str, column: int) -> bool:
        """Whether a side that this type sets has a bound already."""
        lower = column in self.lower and (kind in _LOWER or kind == "BV")
        upper = column in self.upper and (kind in _UPPER or kind == "BV")
        return lower or upper or column in self.draft.binary

    def _parts(self, kind: str, fields: list[str]) -> tuple[str, str, float]:
        """The set's name may be missing, and a type that needs no value may have one."""
        columns = self.draft.columns
        if kind in _BARE and len(fields) in (1, 2):
            valued = len(fields) == 2 and fields[1] not in columns and is_number(fields[1])
            valued = valued and fields[0] in columns
            fields = fields if valued else [*fields, "0"]
        if len(fields) not in (2, 3):
            raise self.lines.error(_FIELDS)
        return fields[0] if len(fields) == 3 else "", fields[-2], number(fields[-1], self.lines)

    def _set(self, given: dict[int, float], column: int, value: float, name: str) -> None:
        # Solvers differ on which of two bounds counts.
        before = given.get(column, value)
        if before != value and math.isfinite(before):
            raise self.lines.error(f"{quoted(name)} has the bound {before:g} on this side already")
        given[column] = value

    def apply(self) -> None:
        draft = self.draft
        # An integer with no bound at all is binary, to every solver.
        draft.binary |= draft.integer - self.lower.keys() - self.upper.keys()
        freed = [at for at in self.negative_lines if at not in self.lower]
        for column in freed:
            draft.lower[column] = -math.inf
        for column, value in self.lower.items():
            draft.lower[column] = value
        for column, value in self.upper.items():
            draft.upper[column] = value
        if self.new_columns:
            (name, line), count = next(iter(self.new_columns.items())), len(self.new_columns)
            cause = f"variables with a bound but not in COLUMNS: {count}, first {quoted(name)}"
            self.lines.warn(cause, line)
        if freed:
            cause = "a negative upper bound without a lower one makes the lower bound -inf"
            self.lines.warn(cause, self.negative_lines[freed[0]])
