"""The Bounds section of an LP file, where writers differ on what a line leaves unsaid."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..model.tolerances import INFINITE
from .draft import Draft
from .lp_dialects import Dialect
from .text import Lines, quoted


class Bounds:
    def __init__(
        self, lines: Lines, draft: Draft, dialect: Dialect, warn: Callable[[str, str, int], None]
    ) -> None:
        self.lines, self.draft, self.dialect, self.warn = lines, draft, dialect, warn
        # By variable: the line that has last given it such a bound.
        self.lower_lines: dict[str, int] = {}
        self.upper_lines: dict[str, int] = {}

    def limit(self, name: str, direction: float, number: float, line: int) -> None:
        """`direction` is -1, 0 or 1 for name <= number, = and >=."""
        column = self.draft.columns[name]
        for applies, values, given in (
            (direction >= 0, self.draft.lower, self.lower_lines),
            (direction <= 0, self.draft.upper, self.upper_lines),
        ):
            if not applies:
                continue
            before = values[column]
            if name in given and before != number and abs(before) < INFINITE:
                cause = (
                    f"this replaces the bound {before:g} of {quoted(name)} in line {given[name]}"
                )
                self.warn("replaced", cause, line)
            values[column], given[name] = number, line

    def free(self, name: str, line: int) -> None:
        """CBC writes minus infinity to 3 as "x <= 3" and then "x Free"."""
        upper = self.draft.upper[self.draft.columns[name]]
        if name in self.lower_lines or upper >= INFINITE:
            self.limit(name, -1, math.inf, line)
        elif not self.dialect.frees_below:
            cause = f"{quoted(name)} is free below and keeps its upper bound {upper:g}, as for CBC"
            self.warn("free", cause, line)
        self.limit(name, 1, -math.inf, line)

    def finish(self) -> None:
        """Settle the variables that have an upper bound alone."""
        draft = self.draft
        for name, line in self.upper_lines.items():
            column = draft.columns[name]
            if name in self.lower_lines or column in draft.binary:
                continue
            if self.dialect.omits_minus_infinity:
                draft.lower[column] = -math.inf
                cause = f"{quoted(name)} has no lower bound, as OR-Tools means it; others read 0"
                self.warn("upper alone", cause, line)
            elif draft.upper[column] < 0:
                cause = f"{quoted(name)} has a negative upper bound, and its lower bound is still 0"
                self.warn("upper alone", cause, line)
