"""The MPS format, free or fixed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator

from ..errors import FileError
from ..model.linear import Source
from ..model.tolerances import INFINITE
from .draft import Draft
from .mps_bounds import Bounds
from .mps_conditions import Conditions
from .mps_fields import fixed_fields, is_number
from .mps_matrix import PAIRS, Matrix
from .mps_sets import Sets
from .skimming import Skimming
from .text import STRETCH, Lines, quoted

# By section: what it holds. An empty one does no harm.
_UNSUPPORTED = {
    "SETS": "SOS constraints in the form of Xpress",
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    **dict.fromkeys(("PWLOBJ", "PWLNAM", "PWLCON"), "piecewise-linear functions"),
    "GENCONS": "general constraints",
    "SCENARIOS": "scenarios",
    "CSECTION": "cones",
}
_OPENING = "", "NAME", "OBJSENSE", "OBJSENS", "OBJNAME"
_ROW_SECTIONS = "ROWS", "LAZYCONS", "USERCUTS"
_HEADINGS = {*_OPENING, *_ROW_SECTIONS, "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
_CONDITIONS = "SOS", "INDICATORS"
_EXTENSIONS = {*_UNSUPPORTED, *_CONDITIONS}
_HEADINGS |= _EXTENSIONS
_SENSE = re.compile(r"(?:(max)|min)(?:imi[sz]e|imum)?", re.I)
_PULP_MAXIMIZES = re.compile(r"\s*\*SENSE:Maximize", re.I)
_MOST_FIELDS = 6


def read_mps(lines: Lines) -> Source:
    try:
        return _Parser(lines, fixed=False).source()
    except FileError as error:
        free_error, free_lines = error, lines.number
    try:
        return _Parser(lines, fixed=True).source()
    except FileError as error:
        # The format in which more of the file makes sense is the one that was meant.
        raise (error if lines.number > free_lines else free_error) from None


def _without_comments(lines: Iterator[str]) -> Iterator[str]:
    return (line for line in lines if line[0] != "*" and not line.isspace())


class _Parser:
    def __init__(self, lines: Lines, fixed: bool) -> None:
        self.lines, self.fixed, self.draft = lines, fixed, Draft()
        self.sets = Sets(lines)
        self.bounds = Bounds(lines, self.draft, self.sets)
        self.warnings: dict[str, int] = {}  # with their lines; kept until the format is certain
        self.has_name = False
        self.section, self.section_line = "", 0
        self.sign = 0
        self.objective_name, self.objective_line = "", 0
        self.matrix = Matrix(lines, self.draft, self.bounds.new_columns)
        self.rows, self.row_kinds = self.matrix.rows, self.matrix.row_kinds
        self.values: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.skimmers = {"ROWS": self.matrix.skim_rows, "COLUMNS": self.matrix.skim_entries}
        conditions = Conditions(self.matrix)
        self.readers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(_ROW_SECTIONS, self.matrix.read_row),
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            **dict.fromkeys(self.values, self._sides),
            "NAME": self._name,
            "OBJNAME": self._objective_name,
            "COLUMNS": self.matrix.read_entries,
            "BOUNDS": self.bounds.read,
            "SOS": conditions.read_set,
            "INDICATORS": conditions.read_indicator,
        }

    def source(self) -> Source:
        rest, skimming = _without_comments(iter(self.lines)), Skimming(self.lines)
        while line := next(rest, None):
            try:
                self._line(line)
            except FileError:
                self._check_not_cut(rest)
                raise
            if self.section == "ENDATA":
                self._skip(rest)
                return self._finished()
            skimmer = None if self.fixed else self.skimmers.get(self.section)
            if skimmer and (left := skimming.run(self.section, skimmer, self.lines.number + 1)):
                rest = _without_comments(left)
        raise self._truncated()

    def _truncated(self) -> FileError:
        return self.lines.error("the file stops without ENDATA, so it may be truncated")

    def _check_not_cut(self, rest: Iterator[str]) -> None:
        if next(rest, None) is None:
            raise self._truncated() from None

    def _skip(self, rest: Iterator[str]) -> None:
        """ENDATA ends the model, except that some programs put a quadratic objective after it."""
        for line in rest:
            keyword = line.split(None, 1)[0]
            if keyword in _EXTENSIONS:
                raise self.lines.error(f"section {keyword} comes after ENDATA, and is not linear")
            if keyword in _HEADINGS and keyword != "ENDATA":
                self.warnings.setdefault("sections after ENDATA are ignored", self.lines.number)

    def _line(self, line: str) -> None:
        words = line.split(None, _MOST_FIELDS)
        if words[0].upper() in _HEADINGS and self._is_heading(words, line[0].isspace()):
            self._open(words[0].upper(), words[1:])
            return
        if held := _UNSUPPORTED.get(self.section):
            cause = f"section {self.section} holds {held}, which are not supported"
            raise self.lines.error(cause, self.section_line)
        if self.section not in self.readers:
            raise self.lines.error(f"expected NAME or ROWS; found {quoted(words[0])}")
        if self.section not in _OPENING and self.section not in _CONDITIONS:
            if len(words) == 1:
                raise self.lines.error(f"{quoted(words[0])} is no section that is known")
            if self.fixed and "'MARKER'" not in words:
                words = fixed_fields(line, self.lines)
            if "$" in line:
                words = self._without_comment(words)
        self.readers[self.section](words)

    def _is_heading(self, words: list[str], indented: bool) -> bool:
        """Rows, columns and sets may have the names of sections, and lines any indentation."""
        keyword = words[0].upper()
        if self.section == "OBJNAME" and not self.objective_name:
            return not indented
        if len(words) == 1 or self.section in _OPENING:
            return True
        if keyword in _EXTENSIONS:
            return not indented and (len(words) == 2 or words[1] not in self.rows)
        if len(words) > 2:
            return False
        if keyword in ("LAZYCONS", "OBJNAME"):
            return self.section in _ROW_SECTIONS
        return words[1] not in self.rows and not is_number(words[1])

    def _open(self, section: str, rest: list[str]) -> None:
        self.section, self.section_line = section, self.lines.number
        if section == "NAME":
            self.has_name = bool(rest)
        if rest and section.startswith("OBJ"):
            self.readers[section](rest)

    def _without_comment(self, fields: list[str]) -> list[str]:
        # After a bound's type and set comes its column, which may be in no other section.
        names_set = self.section == "BOUNDS" and fields[1] not in self.draft.columns
        first = 3 if names_set else 2
        for at, field in enumerate(fields[first:], first):
            if field[:1] == "$" and field not in self.rows and field not in self.draft.columns:
                return fields[:at]
        return fields

    def _name(self, words: list[str]) -> None:
        """The line after a bare NAME, unless it may be a sense without its proper heading."""
        if self.has_name or _SENSE.fullmatch(words[-1]):
            raise self.lines.error(f"expected NAME or ROWS; found {quoted(words[0])}")
        self.has_name = True

    def _sense(self, words: list[str]) -> None:
        sense = _SENSE.fullmatch(" ".join(words))
        if not sense:
            raise self.lines.error(f"expected MAX or MIN; found {quoted(' '.join(words))}")
        sign = -1 if sense[1] else 1
        if self.sign == -sign:
            raise self.lines.error("OBJSENSE is both MAX and MIN")
        self.sign = sign

    def _objective_name(self, words: list[str]) -> None:
        if self.objective_name:
            raise self.lines.error("OBJNAME names a second objective")
        self.objective_name, self.objective_line = " ".join(words), self.lines.number

    def _sides(self, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            raise self.lines.error(PAIRS)
        named, given = len(fields) % 2, self.values[self.section]
        later = self.sets.is_later(self.section, fields[0] if named else "")
        for at in range(named, len(fields), 2):
            row, value = self.matrix.pair(fields[at], fields[at + 1])
            if self.section == "RANGES" and self.row_kinds[row] == "N":
                self.warnings.setdefault("a range on a row of type N is ignored", self.lines.number)
            elif later:
                self.sets.drop(self.section, fields[at], row in given)
            elif given.setdefault(row, value) != value:
                raise self.lines.error(f"row {quoted(fields[at])} is in {self.section} twice")

    def _finished(self) -> Source:
        draft, sides, ranges = self.draft, self.values["RHS"], self.values["RANGES"]
        free = [at for at, kind in enumerate(self.row_kinds) if kind == "N"]
        objective = (
            self.rows.get(self.objective_name) if self.objective_name else min(free, default=None)
        )
        if self.objective_name and objective not in free:
            cause = f"OBJNAME {quoted(self.objective_name)} is no row of type N"
            raise self.lines.error(cause, self.objective_line)
        for (name, at), kind in zip(self.rows.items(), self.row_kinds, strict=True):
            if not at % STRETCH:
                self.lines.budget.check()
            draft.add_row(name, *_interval(kind, sides.get(at, 0.0), ranges.get(at)))
        draft.offset = 0.0 if objective is None else 0.0 - sides.get(objective, 0.0)
        if not abs(draft.offset) < INFINITE:
            raise self.lines.error("the objective's constant in RHS is infinite")
        draft.sign = self.sign or (-1 if _PULP_MAXIMIZES.match(self.lines.text) else 1)
        self.bounds.apply()
        self.sets.warn()
        for cause, line in self.warnings.items():
            self.lines.warn(cause, line)
        return draft.source(objective, free)


def _interval(kind: str, side: float, width: float | None) -> tuple[float, float]:
    if width is None:
        width = 0.0 if kind == "E" else math.inf
    if kind == "L" or (kind == "E" and width < 0):
        return side - abs(width) if abs(width) < INFINITE else -math.inf, side
    return side, side + abs(width) if abs(width) < INFINITE else math.inf
