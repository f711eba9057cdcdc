"""Most of a large file is plain statements, which can be read in bulk several times as fast.

A skimmer takes only what it is sure of. The careful parser reads all else, and reports all faults.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from .text import Lines

# A number without a sign that is finite and below INFINITE.
MODERATE_NUMBER = r"[0-9]{1,10}(?:\.[0-9]{0,40})?(?:[eE](?:-[0-9]{1,3}|\+?0?[0-9]))?"
BATCH = 2000  # statements that a skimmer takes between two looks at the clock
_WORTHWHILE = 20  # lines; a shorter run does not pay for starting the parser again
_PAUSE = 100  # lines that the parser reads alone after such a run

# Gets the position and the number of a line, takes whole lines from there, and returns their end.
Skimmer = Callable[[int, int], int]


class Skimming:
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self._position, self._line = 0, 1  # of one line; it only moves forward
        self._next_try: dict[str, int] = {}  # by section

    def run(self, section: str, skimmer: Skimmer, first_line: int) -> Iterator[str] | None:
        """Return the lines that are left, or None if the skimmer has taken nothing."""
        if first_line < self._next_try.get(section, 0):
            return None
        text = self.lines.text
        while self._line < first_line:
            self._position = text.find("\n", self._position) + 1 or len(text)
            self._line += 1
        while (end := skimmer(self._position, self._line)) > self._position:
            self.lines.budget.check()
            self._line += text.count("\n", self._position, end)
            self._position = end
        if self._line - first_line < _WORTHWHILE:
            self._next_try[section] = self._line + _PAUSE
        if self._line == first_line:
            return None
        self.lines.number = self._line - 1
        return self.lines.starting_at(self._position, self._line)
