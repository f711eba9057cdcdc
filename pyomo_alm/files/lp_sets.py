"""The SOS section of an LP file, with sets such as `name: S2:: x:1 y:2 z:3`."""

from __future__ import annotations

import re
from collections.abc import Callable

from .draft import Draft
from .text import NUMBER, Lines, quoted

_ITEM = re.compile(
    rf"S(?P<level>[12])\s*::|(?P<name>[^\s:]+)\s*:(?:\s*(?P<weight>[-+]?{NUMBER})(?!\S))?|\S+", re.I
)
_EXPECTED = "expected a set such as 'name: S1:: x:1 y:2'"


class OrderedSets:
    def __init__(self, lines: Lines, draft: Draft, column_of: Callable[[str], int]) -> None:
        self.lines, self.draft, self.column_of = lines, draft, column_of
        self._label, self._label_line = "", 0  # of a set whose type has not come yet

    def read(self, line: str) -> None:
        draft = self.draft
        for item in _ITEM.finditer(line):
            self.lines.budget.check()
            if item["level"]:
                draft.add_set(self._label, int(item["level"]))
                self._label = ""
                continue
            self.check_closed()
            if item["weight"] and draft.sets:
                draft.sets[-1].members.append((self.column_of(item["name"]), float(item["weight"])))
            elif item["name"] and not item["weight"]:
                self._label, self._label_line = item["name"], self.lines.number
            else:
                raise self.lines.error(f"{_EXPECTED}; found {quoted(item[0])}")

    def check_closed(self) -> None:
        if self._label:
            cause = f"{_EXPECTED}; {quoted(self._label)} has neither a type nor a weight"
            raise self.lines.error(cause, self._label_line)
