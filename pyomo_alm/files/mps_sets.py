"""The named sets of an MPS file's RHS, RANGES and BOUNDS.

The format uses the first set of each. HiGHS ignores the names, and keeps the first value for each
row or bound. The two agree as long as later sets only give other values for the same things.
"""

from __future__ import annotations

from .text import Lines, quoted


class Sets:
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self._first: dict[str, str] = {}  # by section
        self._current: dict[str, str] = {}
        self._dropped: dict[str, int] = {}  # the first such line

    def is_later(self, section: str, name: str) -> bool:
        """A line without a name goes on with the set before it."""
        if name:
            self._first.setdefault(section, name)
            self._current[section] = name
        return self._current.get(section) != self._first.get(section)

    def is_first(self, section: str, name: str) -> bool:
        return self._first.get(section) == name

    def drop(self, section: str, subject: str, is_in_first: bool) -> None:
        if not is_in_first:
            raise self.lines.error(
                f"{quoted(self._current[section])} is a second set of {section}, whose entry for "
                f"{quoted(subject)} some solvers would ignore and others add; keep one name"
            )
        self._dropped.setdefault(section, self.lines.number)

    def warn(self) -> None:
        for section, line in self._dropped.items():
            first = quoted(self._first[section])
            self.lines.warn(f"only the first set of {section}, {first}, is read", line)
