"""The LP format of CPLEX, with the habits of the other programs that write it."""

from __future__ import annotations

import math
import re
from contextlib import suppress

from ..errors import FileError
from ..model.conditions import Indicator
from ..model.linear import Source
from ..model.tolerances import INFINITE
from .draft import Draft
from .lp_bounds import Bounds
from .lp_dialects import CPLEX, Dialect, dialect_of
from .lp_headings import OBJECTIVES, resembles_heading
from .lp_names import NameCheck, has_no_other_reading
from .lp_sets import OrderedSets
from .lp_skimmers import Skimmers
from .lp_tokens import Tokens
from .skimming import Skimming
from .text import NUMBER, STRETCH, Lines, quoted

_STATEMENT_KINDS = {"label", "name", "number", "sign", "comparison", "arrow"}
_OBJECTIVE = 0  # its row in the draft
_INFINITIES = "inf", "infinity"
_ROW = "expected a row such as 'name: 2 x + y <= 3'"
_NAME = "expected a variable's name"
_BOUND = "expected a bound such as '0 <= x <= 1' or 'x free'"
_TERM_OR_NAME = re.compile(rf"(?<!\S)(?!{NUMBER}(?!\S))[0-9][^\s:]*(?!\S)")  # such as 2x


def read_lp(lines: Lines) -> Source:
    dialect = dialect_of(lines.text)
    # PuLP's opening comment is one that a person might write too, so CPLEX's rules come first.
    if dialect.writer == "PuLP" and (word := _first_term_or_name(lines)):
        line = lines.number
        with suppress(FileError):
            source = _Parser(lines, CPLEX).source()
            lines.warn(f"{quoted(word)} is not read as a name, though PuLP may write one so", line)
            return source
    return _Parser(lines, dialect).source()


def _first_term_or_name(lines: Lines) -> str | None:
    matches = (_TERM_OR_NAME.search(line.partition("\\")[0]) for line in lines)
    return next((match[0] for match in matches if match), None)


def _sides(direction: float, side: float) -> tuple[float, float]:
    return side if direction >= 0 else -math.inf, side if direction <= 0 else math.inf


class _Parser:
    """Looks one token ahead: `kind`, `text` and `value` are those of the next to be used."""

    def __init__(self, lines: Lines, dialect: Dialect) -> None:
        self.lines, self.draft = lines, Draft()
        self.tokens = Tokens(lines, dialect, self.draft.columns)
        self.bounds = Bounds(lines, self.draft, dialect, self._warn)
        self.first_lines: list[int] = []  # by variable
        self.declared: set[str] = set()  # in a bound, or in a list of integers
        self.has_objective = self.has_bounds = False
        self.bounds_label = 0  # the line of a lone "bounds:", while all rows since look like bounds
        self.misread_heading = 0  # the same, once it matters whether they are
        self.warnings: dict[str, tuple[str, int]] = {}  # the first of each topic, with its line
        self.sets = OrderedSets(lines, self.draft, self._member)
        self.skimming = Skimming(lines)
        self.skimmers = Skimmers(
            self.bounds, self.tokens.headings, self.declared, self._new_variable
        )
        self.kind, self.text, self.value = self.tokens.take()
        self.last_line = lines.number  # of the token before

    def _advance(self) -> None:
        self.last_line = self.lines.number
        self.kind, self.text, self.value = self.tokens.take()

    def _error(self, cause: str) -> FileError:
        if self.kind == "eof":
            return self.lines.error("the file stops without End, so it may be truncated")
        return self.lines.error(f"{cause}; found {quoted(self.text)}")

    def _unfinished(self, cause: str) -> FileError:
        """If the next statement has begun, the fault is in the line before it."""
        if self.kind != "eof" and (self.kind == "label" or self.kind not in _STATEMENT_KINDS):
            return self.lines.error(f"{cause}; found {quoted(self.text)}", self.last_line)
        return self._error(cause)

    def source(self) -> Source:
        if self.kind in _STATEMENT_KINDS:
            raise self._error("expected Minimize or Maximize")
        self.draft.add_row("", -math.inf, math.inf)
        if self.kind in OBJECTIVES:
            self._objective()
        while self.kind != "end":
            self._section()
        self._advance()
        if self.kind != "eof":
            raise self._error("text after End")
        if self.misread_heading and not self.has_bounds:
            cause = "a heading takes no colon, and this would name a row"
            raise self.lines.error(cause, self.misread_heading)
        self._check_exponents()
        self._check_names()
        self.bounds.finish()
        for cause, line in self.warnings.values():
            self.lines.warn(cause, line)
        return self.draft.source(_OBJECTIVE, [_OBJECTIVE])

    def _warn(self, topic: str, cause: str, line: int) -> None:
        self.warnings.setdefault(topic, (cause, line))

    def _objective(self) -> None:
        self.has_objective = True
        self.draft.sign = -1 if self.kind == "maximize" else 1
        self._advance()
        if self.kind == "label":
            self._advance()
        self.draft.offset = self._sum(_OBJECTIVE)
        if not abs(self.draft.offset) < INFINITE:
            raise self.lines.error("the objective's constant is infinite", self.last_line)
        if self.kind in _STATEMENT_KINDS:
            raise self._error("the objective is not a single sum of linear terms" + self._hint())

    def _hint(self) -> str:
        """Why a sum may have stopped within its line. SCIP writes any name, readable or not."""
        if self.lines.number > self.last_line:
            return ""
        if self.kind == "label":
            return ", or a variable's name holds a colon"
        return ", with a sign between terms and no blank in a name" if self.kind == "name" else ""

    def _section(self) -> None:
        section = self.kind
        if section == "eof" or (section in OBJECTIVES and self.has_objective):
            raise self._error("a model has one objective")
        if section in OBJECTIVES:
            cause = f"{quoted(self.text)} is read as the objective's heading, which belongs first"
            self._warn("objective", cause, self.lines.number)
            self._objective()
            return
        self.has_bounds |= section == "bounds"
        self._advance()
        while self.kind == "sets":
            self.sets.read(self.text)
            self._advance()
        self.sets.check_closed()
        while self.kind in _STATEMENT_KINDS:
            if self._skim(section):
                continue
            if section == "rows":
                self._row()
            elif section == "bounds":
                self._bound()
            else:
                self._listed(section)

    def _skim(self, section: str) -> bool:
        """Read plain statements in bulk, if the next opens its line. Return whether any were."""
        skimmer, line = self.skimmers.by_section.get(section), self.lines.number
        if not skimmer or line == self.last_line or self.bounds_label:
            return False
        if (rest := self.skimming.run(section, skimmer, line)) is None:
            return False
        self.tokens.go_on_with(rest)
        self._advance()
        return True

    def _new_variable(self, name: str) -> int:
        self.first_lines.append(self.lines.number)
        return self.draft.add_column(name)

    def _member(self, name: str) -> int:
        if name not in self.draft.columns:
            raise self.lines.error(f"{quoted(name)} is in a set, but no line before names it")
        return self.draft.columns[name]

    def _sum(self, row: int, factor: float = 1.0) -> float:
        """Enter the terms in a row, and return the constant. Most of the time goes here.

        `factor` is what has been read of the first term already.
        """
        draft, lines, take = self.draft, self.lines, self.tokens.take
        kind, text, value = self.kind, self.text, self.value
        constant, line = 0.0, self.last_line
        while kind == "sign" or kind == "number" or kind == "name":
            number = ""
            while kind == "sign":
                factor, line = factor * value, lines.number
                kind, text, value = take()
            if kind == "number":
                factor, number, line = factor * value, text, lines.number
                kind, text, value = take()
            if kind == "name":
                column, line = draft.columns.get(text), lines.number
                if column is None:
                    if not number and text.lower() in _INFINITIES:
                        self._advance()
                        return factor * math.inf  # which only the first of two sides may be
                    if not number and text.lower() == "nan":
                        raise lines.error(f"a term cannot be {text}")
                    column = self._new_variable(text)
                if not -INFINITE < factor < INFINITE:
                    raise lines.error(f"the coefficient of {quoted(text)} is infinite")
                draft.entry_rows.append(row)
                draft.entry_columns.append(column)
                draft.entry_values.append(factor)
                kind, text, value = take()
            elif number:
                constant += factor
                if number.isalnum():
                    self.tokens.note_exponent(number, line)
            else:
                self.kind, self.text, self.last_line = kind, text, line
                raise self._unfinished("expected a term after the sign")
            if kind != "sign":
                break
            factor = 1.0
        self.kind, self.text, self.value, self.last_line = kind, text, value, line
        return constant

    def _signs(self) -> float:
        sign = 1.0
        while self.kind == "sign":
            sign *= self.value
            self._advance()
        return sign

    def _at_number(self) -> bool:
        return self.kind == "number" or (self.kind == "name" and self.text.lower() in _INFINITIES)

    def _number(self, expected: str) -> float:
        sign = self._signs()
        if not self._at_number():
            raise self._unfinished(expected)
        number = sign * (self.value if self.kind == "number" else math.inf)
        self._advance()
        return number

    def _comparison(self, expected: str) -> float:
        if self.kind != "comparison":
            raise self._unfinished(expected)
        direction = self.value
        self._advance()
        return direction

    def _row(self) -> None:
        name = f"HiGHS_R{len(self.draft.rows) - 1}"  # as stored .dec files have it
        if self.kind == "label":
            name = self.text
            self._advance()
            like_heading = name.lower() == "bounds" and self.lines.number > self.last_line
            self.bounds_label = self.last_line if like_heading else 0
        first_entry = len(self.draft.entry_values)
        lower, upper, states_lower = self._relation()
        if self.kind == "arrow":
            self._indicator(first_entry, lower, upper)
            lower, upper, _ = self._relation()
            self.bounds_label = 0
        if self._line_goes_on() or self.kind == "arrow":
            raise self._error("a row ends with one comparison and one number")
        self.draft.add_row(name, lower, upper)
        if self.bounds_label:
            self._compare_with_bound(first_entry, lowers=lower < 0 and states_lower)

    def _relation(self) -> tuple[float, float, bool]:
        """Enter the next row's terms. Return its sides, and whether the lower one is stated."""
        first_entry = len(self.draft.entry_values)
        constant = self._sum(len(self.draft.rows))
        if self.kind == "comparison" and len(self.draft.entry_values) == first_entry:
            return *self._after_number(constant), True
        self._check_constant(constant)
        direction = self._comparison(_ROW + self._hint())
        return *_sides(direction, self._number(_ROW) - constant), direction >= 0

    def _indicator(self, first_entry: int, lower: float, upper: float) -> None:
        """What has been read as a row is the condition of one, as in z = 1 -> x <= 3."""
        draft, row = self.draft, len(self.draft.rows)
        is_one_variable = draft.entry_values[first_entry:].tolist() == [1.0]
        on_this_line = self.lines.number == self.last_line
        if not (is_one_variable and on_this_line and lower == upper and lower in (0, 1)):
            raise self._error("expected an indicator such as 'name: z = 1 -> x + y <= 3'")
        draft.indicators[row] = Indicator(row, draft.entry_columns.pop(), int(lower))
        del draft.entry_rows[-1], draft.entry_values[-1]
        self._advance()

    def _line_goes_on(self) -> bool:
        return self.lines.number == self.last_line and self.kind in _STATEMENT_KINDS - {"label"}

    def _check_constant(self, constant: float) -> None:
        if not abs(constant) < INFINITE:
            raise self.lines.error("a row's constant is infinite", self.last_line)
        if constant and (writer := self.tokens.dialect.writer):
            cause = f"{writer} writes no constant on the left, so this number may be a name"
            raise self.lines.error(cause, self.last_line)

    def _after_number(self, first: float) -> tuple[float, float]:
        """The sides of a row that has no terms, or that has two sides as in 1 <= x + y <= 4."""
        row, direction = len(self.draft.rows), self._comparison(_ROW)
        factor, constant = self._signs(), 0.0
        if self._at_number() and self.text not in self.draft.columns:
            factor *= self._number(_ROW)
            if not self._line_goes_on():
                self._check_constant(first)
                return _sides(direction, factor - first)
            if self.kind != "name":
                factor, constant = 1.0, factor
        if self.kind in ("name", "sign"):
            constant += self._sum(row, factor)
        self._check_constant(constant)
        if self.kind != "comparison":
            raise self._unfinished(_ROW + " or 'name: 1 <= 2 x + y <= 3'")
        if not direction or self.value != direction:
            raise self._error("both comparisons of a row must be <=, or both >=")
        self._advance()
        first, last = first - constant, self._number(_ROW) - constant
        return (first, last) if direction < 0 else (last, first)

    def _compare_with_bound(self, first_entry: int, lowers: bool) -> None:
        """As a row, x >= -1 leaves x at zero or more. Other bounds mean the same either way."""
        if self.draft.entry_values[first_entry:].tolist() != [1.0]:
            self.bounds_label = 0
        elif lowers:
            self.misread_heading = self.bounds_label

    def _declare(self, expected: str) -> int:
        if self.kind != "name":
            raise self._unfinished(expected)
        column = self.draft.columns.get(self.text)
        if column is None:
            column = self._new_variable(self.text)
        self.declared.add(self.text)
        self._advance()
        return column

    def _bound(self) -> None:
        if self.kind == "name" and (self.text in self.draft.columns or not self._at_number()):
            self._bound_after_name()
            return
        if self.kind == "label":
            raise self._error(_BOUND)
        number, direction = self._number(_BOUND), self._comparison(_BOUND)
        name = self.text
        self._declare(_BOUND)
        self.bounds.limit(name, -direction, number, self.last_line)
        if self.kind == "comparison":
            if not direction or self.value != direction:
                raise self._error("both comparisons of a bound must be <=, or both >=")
            self._limit(name)

    def _bound_after_name(self) -> None:
        name, is_new = self.text, self.text not in self.draft.columns
        self._declare(_BOUND)
        if self.kind == "name" and self.text.lower() == "free":
            self.bounds.free(name, self.lines.number)
            self._advance()
            return
        if is_new and self.kind != "comparison":
            self._check_no_heading(name, self.last_line)
        self._limit(name)

    def _check_no_heading(self, word: str, line: int) -> None:
        if resembles_heading(word):
            cause = f"{quoted(word)} looks like a misspelt or misplaced heading"
            raise self.lines.error(cause, line)

    def _limit(self, name: str) -> None:
        direction, number = self._comparison(_BOUND), self._number(_BOUND)
        self.bounds.limit(name, direction, number, self.last_line)

    def _listed(self, section: str) -> None:
        if self.kind != "name":
            raise self._error(_NAME)
        if self.text not in self.draft.columns:
            self._check_no_heading(self.text, self.lines.number)
        draft = self.draft
        lists = {"binary": draft.binary, "general": draft.integer, "semi": draft.semi_continuous}
        lists[section].add(self._declare(_NAME))

    def _check_exponents(self) -> None:
        for name, line in self.tokens.exponents.items():
            if name not in self.draft.columns:
                continue
            cause = f"{quoted(name)} is both a variable and an exponent"
            if name not in ("e", "E"):
                raise self.lines.error(f"{cause}; put a blank before it", line)
            self._warn("exponent", f"{cause}; right after a digit it is read as an exponent", line)

    def _check_names(self) -> None:
        variables = self.draft.columns
        names, unused = list(variables), self.draft.unused_columns()
        declared = self.declared.difference(names[at] for at in unused)
        check = NameCheck(variables, declared, self.tokens.dialect.writer)
        doubts = {}
        for name, at in variables.items():
            if not at % STRETCH:
                self.lines.budget.check()
            if doubt := check.doubt(name):
                doubts[at] = doubt
                if not has_no_other_reading(name) or name in self.tokens.before_equals:
                    raise self.lines.error(doubt, self.first_lines[at])
        if doubts:
            self._settle(doubts, names, set(unused))
        if unused:
            first, count = names[unused[0]], len(unused)
            cause = f"variables in no row and not in the objective: {count}, first {quoted(first)}"
            self._warn("unused", cause, self.first_lines[unused[0]])

    def _settle(self, doubts: dict[int, str], names: list[str], unused: set[int]) -> None:
        """Odd names count as variables where they are used as such; x,y >= 0 may be a list."""
        in_sums = self.draft.columns_in_sums(_OBJECTIVE)
        for at, doubt in doubts.items():
            if at in unused or ("," in names[at] and at not in in_sums):
                raise self.lines.error(doubt, self.first_lines[at])
        first = min(doubts)
        cause = f"odd names, each read as one variable: {len(doubts)}, first {quoted(names[first])}"
        self._warn("names", cause, self.first_lines[first])
