"""The headings of an LP file's sections, told apart from variables of the same names."""

from __future__ import annotations

import re
from collections.abc import Container
from difflib import get_close_matches

from .lp_dialects import Dialect
from .text import NUMBER, Lines, quoted

_HEADING = re.compile(
    r"\s*(?:(?P<minimize>min(?:imi[sz]e|imum)?)|(?P<maximize>max(?:imi[sz]e|imum)?)"
    r"|(?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints(?:\s+[1-3]\s*$)?"
    r"|user\s+cuts)|(?P<bounds>bounds?)"
    r"|(?P<semi>semi-?continuous|semis?)|(?P<sos>sos)|(?P<functions>gen(?:eral)?\s+constraints)"
    r"|(?P<piecewise>pwl(?:obj)?)"
    r"|(?P<general>gen(?:erals?)?|int(?:egers?)?)|(?P<binary>bin(?:ary|aries)?)|(?P<end>end))"
    r"(?!\S)(?!\s*:)",
    re.I | re.A,
)
_OBJECTIVE_BEGINS = re.compile(r"$|\s+(?!free\b)[^-+<>=\s]", re.I)
_STATEMENT_GOES_ON = re.compile(r"\s*(?:[<>=]|free\s*$)", re.I)
_SUM_GOES_ON = re.compile(r"\s*[-+]")
_SIGNED_BOUND = re.compile(rf"\s*[-+]\s*(?:{NUMBER}|inf(?:inity)?)\s*[<>=]+\s*[^-+.\d\s<>=]", re.I)
_LONG_HEADINGS = "binary", "binaries", "general", "generals", "integer", "integers", "bounds"
_RATHER_NAMES = "int", "pwl"  # HiGHS knows no such headings, so its users name variables so

OBJECTIVES, _LISTS = ("minimize", "maximize"), ("general", "binary", "semi")
# By section: what it holds. An empty one does no harm.
UNSUPPORTED = {
    "functions": "general constraints",
    "piecewise": "piecewise-linear objectives",
}


def may_be_heading(line: str) -> bool:
    return bool(_HEADING.match(line))


def resembles_heading(word: str) -> bool:
    if _HEADING.fullmatch(word):
        return True
    return word.isalpha() and bool(get_close_matches(word.lower(), _LONG_HEADINGS, 1, 0.8))


class Headings:
    def __init__(self, lines: Lines, variables: Container[str], dialect: Dialect) -> None:
        self.lines, self.variables, self.dialect = lines, variables, dialect
        self.section = ""
        self._indent = 0  # of the last heading
        self._body_indented = False

    def split(self, line: str, after_sign: bool) -> tuple[list[tuple[str, str]], str]:
        """The sections that a line opens, each with its heading, and the rest of the line."""
        opened: list[tuple[str, str]] = []
        at = 0
        while (match := _HEADING.match(line, at)) and self._is_heading(match, after_sign):
            assert match.lastgroup
            self.section, at = match.lastgroup, match.end()
            self._indent, self._body_indented = match.start(self.section), False
            opened.append((self.section, match[self.section]))
        if not opened:
            self.note_body(line)
        return opened, line[at:]

    def note_body(self, line: str) -> None:
        self._body_indented |= line[: self._indent + 1].isspace() and not line.isspace()

    def _is_heading(self, match: re.Match[str], after_sign: bool) -> bool:
        assert match.lastgroup
        section, word = match.lastgroup, match[match.lastgroup]
        if not self.section or len(word.split()) > 1:
            return True
        if after_sign:
            return False
        deeper = match.start(section) > self._indent
        if self.section in _LISTS:
            return word not in self.variables or self._ends_list(word, deeper)
        if word.lower() in _RATHER_NAMES and (self.section in OBJECTIVES or word in self.variables):
            return False
        if section in OBJECTIVES:
            return not deeper and bool(_OBJECTIVE_BEGINS.match(match.string, match.end()))
        if self.section in OBJECTIVES and self.dialect.writer and deeper:
            return False
        if section == "rows" and self.section in OBJECTIVES:
            return True
        if _SUM_GOES_ON.match(match.string, match.end()):
            return bool(_SIGNED_BOUND.match(match.string, match.end())) and section == "bounds"
        return not _STATEMENT_GOES_ON.match(match.string, match.end())

    def _ends_list(self, word: str, deeper: bool) -> bool:
        """A variable has this keyword's name, so only the layout can tell."""
        if self.dialect.after_lists:
            return word in self.dialect.after_lists and not deeper
        if deeper or self._body_indented:
            return not deeper
        if word.lower() in _RATHER_NAMES:
            return False
        raise self.lines.error(
            f"{quoted(word)} is both a variable and a heading; indent the names in this list"
        )
