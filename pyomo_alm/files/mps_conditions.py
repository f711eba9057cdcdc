"""The sections SOS and INDICATORS of an MPS file."""

from __future__ import annotations

from ..model.conditions import Indicator
from .mps_fields import is_number, number
from .mps_matrix import Matrix
from .text import quoted


class Conditions:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self.lines, self.draft = matrix, matrix.lines, matrix.draft

    def read_set(self, fields: list[str]) -> None:
        """A set opens with `S1 NAME` or `S1 SOS NAME PRIORITY`. A member is `x 1`, `x:1` or
        `NAME x 1`."""
        draft = self.draft
        weighted = len(fields) > 1 and fields[-2] in draft.columns and is_number(fields[-1])
        in_named = len(fields) == 3 and bool(draft.sets) and fields[0] == draft.sets[-1].name
        is_member = weighted and (len(fields) == 2 or in_named)
        if fields[0].upper() in ("S1", "S2") and not is_member:
            names = fields[2:] if fields[1:2] == ["SOS"] else fields[1:]
            draft.add_set(names[0] if names else "", int(fields[0][1]))
            return
        if ":" in fields[-1]:
            fields = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        if not draft.sets or len(fields) < 2 or fields[:-2] not in ([], [draft.sets[-1].name]):
            raise self.lines.error("expected S1 or S2 and a set's name, or a column and its weight")
        draft.sets[-1].members.append((self._column(fields[-2]), number(fields[-1], self.lines)))

    def read_indicator(self, fields: list[str]) -> None:
        if len(fields) != 4 or fields[0].upper() != "IF":
            raise self.lines.error("expected IF, a row, a column, and 0 or 1")
        row, value = self.matrix.pair(fields[1], fields[3])
        if value not in (0, 1):
            raise self.lines.error(f"an indicator's value is 0 or 1, not {quoted(fields[3])}")
        if self.matrix.row_kinds[row] == "N":
            raise self.lines.error(f"row {quoted(fields[1])} is of type N")
        if row in self.draft.indicators:
            raise self.lines.error(f"row {quoted(fields[1])} has an indicator already")
        self.draft.indicators[row] = Indicator(row, self._column(fields[2]), int(value))

    def _column(self, name: str) -> int:
        if name not in self.draft.columns:
            raise self.lines.error(f"column {quoted(name)} is not in COLUMNS")
        return self.draft.columns[name]
