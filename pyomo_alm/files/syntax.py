"""Find the line at which an LP or MPS file goes wrong.

HiGHS reads the files, but it gives no line, and it accepts some truncated or mistyped ones
as a different model.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

Fault = tuple[int, str]

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MPS_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|inf(?:inity)?)", re.I)
_MPS_SECTIONS = {"NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS"}
_MPS_REFUSED = {
    "SOS",
    "SETS",
    "QUADOBJ",
    "QMATRIX",
    "QSECTION",
    "QCMATRIX",
    "INDICATORS",
    "CSECTION",
}
_VALUED_BOUNDS, _BARE_BOUNDS = {"UP", "LO", "FX", "LI", "UI"}, {"FR", "MI", "PL", "BV"}
_LP_SECTION = re.compile(
    r"\s*(?:(?P<objective>m(?:in|ax)(?:imi[sz]e|imum)?)|(?P<rows>subject\s+to|such\s+that|s\.t\.|st\.?)"
    r"|(?P<bounds>bounds?)|(?P<names>gen(?:erals?)?|integers?|bin(?:ary|aries)?)"
    r"|(?P<refused>semi-continuous|semis?|sos)|(?P<end>end))(?=\s|$)(?!\s*:)",
    re.I,
)
_LP_TOKEN = re.compile(
    rf"(?P<n>{_NUMBER}|inf(?:inity)?(?![^\s<>=+-]))|(?P<c>[<>]=?|=[<>=]?)|(?P<s>[-+])|(?P<l>:)"
    r"|(?P<f>free(?!\S))|(?P<q>[\[\]^*])|(?P<v>[^\s:<>=+\-\[\]^*]+)",
    re.I,
)
# Statements, over one letter a token: number, comparison, sign, label's colon, free, variable.
_SUM = r"s*(?:n?v|n)(?:s+(?:n?v|n))*"
_LP_GRAMMAR = {
    "objective": re.compile(rf"(?:[vnf]+l)?(?:{_SUM})?$"),
    "rows": re.compile(rf"(?:[vnf]l|nvl)?(?:{_SUM})?cs?n"),
    "bounds": re.compile(r"s?ncv(?:cs?n)?|vcs?n|vf"),
    "names": re.compile("v"),
    "refused": re.compile("(?!)"),
}
_LP_EXPECTED = {
    "objective": "the objective is not a sum of linear terms",
    "rows": "expected a row such as 'name: 2 x + y <= 3'",
    "bounds": "expected a bound such as '0 <= x <= 1' or 'x free'",
    "names": "expected a variable's name",
    "refused": "semi-continuous variables and SOS are not supported",
}


def lp_faults(text: str) -> Iterator[Fault]:
    section, number = None, 1
    letters: list[str] = []
    lines: list[int] = []
    # Pyomo opens its files with a comment of the form \* ... *\, which may span lines.
    text = re.sub(r"\\\*.*?\*\\", lambda m: "\n" * m[0].count("\n"), text, flags=re.S)
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        line = line.partition("\\")[0]
        while heading := _LP_SECTION.match(line):
            yield from _statement_faults(section, "".join(letters), lines)
            section, letters, lines, line = heading.lastgroup, [], [], line[heading.end() :]
        found = [token.lastgroup or "" for token in _LP_TOKEN.finditer(line)]
        if found and section in (None, "end"):
            yield number, "text after End" if section else "expected Minimize or Maximize"
        if "q" in found:
            yield number, "quadratic terms, and brackets in names, are not supported"
        letters += found
        lines += [number] * len(found)
    if section != "end":
        yield number, "the file stops without End, so it may be truncated"


def _statement_faults(section: str | None, letters: str, lines: list[int]) -> Iterator[Fault]:
    at = 0
    while section in _LP_GRAMMAR and at < len(letters):
        statement = _LP_GRAMMAR[section].match(letters, at)
        if statement is None:
            good = re.compile(rf"(?:[vnf]l)?(?:{_SUM})?").match(letters, at)
            end = good.end() if good and section in ("objective", "rows") else at
            yield lines[min(end, len(lines) - 1)], _LP_EXPECTED[section]
            return
        at = statement.end()


def mps_faults(text: str) -> Iterator[Fault]:
    section, number = "", 1
    rows: set[str] = set()
    columns: set[str] = set()
    fixed = False  # names with spaces: only HiGHS's fixed-format reader can tell the fields apart
    lines = text.rstrip().split("\n")
    if not any(line.strip().upper() == "ENDATA" for line in reversed(lines)):
        yield len(lines), "the file stops without ENDATA, so it may be truncated"
    for number, line in enumerate(lines, 1):
        words = line.split()
        if not words or line.startswith("*"):
            continue
        keyword = words[0].upper()
        heading = len(words) == 1 or not line[0].isspace()
        if keyword == "ENDATA":
            return
        if heading and keyword in _MPS_REFUSED:
            yield number, f"section {keyword} is not linear, and is not supported"
        elif heading and keyword in _MPS_SECTIONS and (len(words) < 3 or keyword == "NAME"):
            section = keyword
        elif not section:
            yield number, "expected NAME or ROWS"
        elif section == "ROWS":
            fixed |= len(words) > 2 and line[3:4] == " " and len(line.rstrip()) <= 12
            if not fixed and (len(words) != 2 or keyword not in ("N", "L", "G", "E")):
                yield number, "expected N, L, G or E, and a row's name"
            if words[-1] in rows and not fixed:
                yield number, f"row {words[-1]} is declared twice"
            rows.add(words[-1])
        elif not fixed and (cause := _entry_fault(section, words, rows, columns)):
            yield number, cause


def _entry_fault(section: str, words: list[str], rows: set[str], columns: set[str]) -> str | None:
    if section == "BOUNDS":
        kind, valued = words[0].upper(), words[0].upper() in _VALUED_BOUNDS
        if not valued and kind not in _BARE_BOUNDS:
            return f"bound type {words[0]} is not supported"
        if valued and not _MPS_NUMBER.fullmatch(words[-1]):
            return f"{words[-1]!r} is not a number"
        named = columns.intersection(words[1 : len(words) - valued])
        return None if named else "the bound is on no column of COLUMNS"
    if section not in ("COLUMNS", "RHS", "RANGES") or "'MARKER'" in words:
        return None
    if len(words) not in ((3, 5) if section == "COLUMNS" else (2, 3, 4, 5)):
        return "expected a name, then one or two pairs of a row and a number"
    if section == "COLUMNS":
        columns.add(words[0])
    pairs = words[len(words) % 2 :]
    for row, value in zip(pairs[::2], pairs[1::2], strict=True):
        if row not in rows:
            return f"row {row} is not in ROWS"
        if not _MPS_NUMBER.fullmatch(value):
            return f"{value!r} is not a number"
    return None
