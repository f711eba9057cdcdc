"""The ROWS and COLUMNS sections of an MPS file, line by line or skimmed."""

from __future__ import annotations

import re
from collections.abc import Container
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..model.tolerances import INFINITE
from .draft import Draft
from .mps_fields import number
from .skimming import BATCH, MODERATE_NUMBER
from .text import Lines, quoted

PAIRS = "expected a name, then one or two pairs of a row and a number"
_NAME = r"[!-#%&(-~]+"  # without the $ of a comment and the ' of a marker
_PAIR = rf" +{_NAME} +[-+]?{MODERATE_NUMBER}"
_PLAIN_ROWS = re.compile(rf"(?: +[NLGE] +{_NAME} *\n){{0,{BATCH}}}")
_PLAIN_ENTRIES = re.compile(rf"(?: +{_NAME}{_PAIR}(?:{_PAIR})? *\n){{0,{BATCH}}}")


def _entries_of(plain: str) -> tuple[Any, Ints, list[str], Floats]:
    """Each line's column; and each entry's line, row and value."""
    words = np.array(plain.replace("\n", " $ ").split(), dtype=object)
    ends = np.flatnonzero(words == "$")
    begins = np.append(0, ends[:-1] + 1)
    with_two = np.flatnonzero(ends - begins == 5)
    pairs = np.append(begins + 1, begins[with_two] + 3)
    line_of = np.append(np.arange(len(ends)), with_two)
    return words[begins], line_of, words[pairs].tolist(), words[pairs + 1].astype(float)


class Matrix:
    def __init__(self, lines: Lines, draft: Draft, bounded_first: Container[str]) -> None:
        """`bounded_first` are the columns that only BOUNDS has named so far."""
        self.lines, self.draft, self.bounded_first = lines, draft, bounded_first
        self.rows: dict[str, int] = {}
        self.row_kinds: list[str] = []
        self._column = ""
        self._column_rows: set[int] = set()
        self._in_integers = False

    def read_row(self, fields: list[str]) -> None:
        if len(fields) != 2 or fields[0].upper() not in ("N", "L", "G", "E"):
            raise self.lines.error("expected N, L, G or E, and a row's name")
        if fields[1] in self.rows:
            raise self.lines.error(f"row {quoted(fields[1])} is declared twice")
        self.rows[fields[1]] = len(self.rows)
        self.row_kinds.append(fields[0].upper())

    def skim_rows(self, start: int, _: int) -> int:
        plain = self._plain(_PLAIN_ROWS, start)
        words = plain.split()
        fresh = {name: row for row, name in enumerate(words[1::2], len(self.rows))}
        if 2 * len(fresh) < len(words) or not self.rows.keys().isdisjoint(fresh):
            return start
        self.rows.update(fresh)
        self.row_kinds += words[::2]
        return start + len(plain)

    def pair(self, name: str, value: str) -> tuple[int, float]:
        row = self.rows.get(name)
        if row is None:
            raise self.lines.error(f"row {quoted(name)} is not in ROWS")
        return row, number(value, self.lines)

    def read_entries(self, fields: list[str]) -> None:
        if "'MARKER'" in fields:
            if fields[-1] not in ("'INTORG'", "'INTEND'"):
                raise self.lines.error(f"the marker {quoted(fields[-1])} is not supported")
            self._in_integers = fields[-1] == "'INTORG'"
            return
        if len(fields) not in (3, 5) or not (fields[0] or self._column):
            raise self.lines.error(PAIRS)
        draft = self.draft
        if fields[0] and fields[0] != self._column:
            if fields[0] in self.bounded_first:
                raise self.lines.error(f"column {quoted(fields[0])} comes after its bound")
            if fields[0] in draft.columns:
                raise self.lines.error(f"the lines of column {quoted(fields[0])} are not together")
            self._open_column(fields[0])
        column = draft.columns[self._column]
        if self._in_integers:
            draft.integer.add(column)
        for at in range(1, len(fields), 2):
            row, value = self.pair(fields[at], fields[at + 1])
            if row in self._column_rows:
                raise self.lines.error(f"this column is in row {quoted(fields[at])} twice")
            if not -INFINITE < value < INFINITE:
                raise self.lines.error(f"the coefficient of {quoted(self._column)} is infinite")
            self._column_rows.add(row)
            draft.entry_rows.append(row)
            draft.entry_columns.append(column)
            draft.entry_values.append(value)

    def skim_entries(self, start: int, _: int) -> int:
        draft, plain = self.draft, self._plain(_PLAIN_ENTRIES, start)
        if not plain:
            return start
        names, line_of, row_names, values = _entries_of(plain)
        opens = names != np.concatenate([np.array([self._column], dtype=object), names[:-1]])
        fresh = names[opens].tolist()
        if len(set(fresh)) < len(fresh) or not draft.columns.keys().isdisjoint(fresh):
            return start
        try:
            rows = np.fromiter(map(self.rows.__getitem__, row_names), np.int32, len(row_names))
        except KeyError:
            return start
        added = np.cumsum(opens)[line_of]  # by entry: 0 if it goes on with the open column
        repeats = len(np.unique(added * len(self.rows) + rows)) < len(rows)
        if repeats or not self._column_rows.isdisjoint(rows[added == 0].tolist()):
            return start
        # The open column is the last, unless BOUNDS has come between and added more.
        columns = np.where(
            added, len(draft.columns) + added - 1, draft.columns.get(self._column, 0)
        )
        for name in fresh:
            self._open_column(name)
        self._column_rows.update(rows[added == len(fresh)].tolist())
        if self._in_integers:
            draft.integer.update(np.unique(columns).tolist())
        draft.entry_rows.frombytes(rows.tobytes())
        draft.entry_columns.frombytes(columns.astype(np.int32).tobytes())
        draft.entry_values.frombytes(values.tobytes())
        return start + len(plain)

    def _open_column(self, name: str) -> None:
        self._column, self._column_rows = name, set()
        self.draft.add_column(name)

    def _plain(self, pattern: re.Pattern[str], start: int) -> str:
        match = pattern.match(self.lines.text, start)
        return match[0] if match else ""
