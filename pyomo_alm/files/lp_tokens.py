"""An LP file as a stream of tokens."""

from __future__ import annotations

import re
from collections.abc import Container, Iterable, Iterator
from functools import lru_cache
from itertools import chain

from ..errors import FileError
from .lp_dialects import LONGEST_NAME, Dialect
from .lp_headings import UNSUPPORTED, Headings
from .text import STRETCH, Lines, quoted

# A kind, its text, and a value: a number's own, a sign's, or -1, 0 and 1 for <=, = and >=.
# The kinds are the groups of a dialect's pattern, the sections, "eof", and "sets" for a whole line
# of the section SOS.
Token = tuple[str, str, float]

_REMEMBERED_WORDS = 1 << 20
_LOOSE_COLON = re.compile(r"\s:")
_NUMBER_GOES_ON = re.compile(r"[,._'\u2019\uff0c\u066b]\d|[,.]")
_SOS_TYPE = re.compile(r"\bS[12]\s*::", re.I)
_EXPONENT_AS_NAME = re.compile(r"[eE][^\s<>=+-]*")


class Tokens:
    """`lines.number` is the line of the token last taken."""

    def __init__(self, lines: Lines, dialect: Dialect, variables: Container[str]) -> None:
        self.lines, self.dialect = lines, dialect
        self.headings = Headings(lines, variables, dialect)
        # Names that we took for exponents, as e1x in 2e1x, each with its line.
        self.exponents: dict[str, int] = {}
        self.before_equals: set[str] = set()  # names such as x! in x!=1
        self._of_known_word = lru_cache(_REMEMBERED_WORDS)(self._of_word)
        self.go_on_with(iter(lines))

    def go_on_with(self, rest: Iterator[str]) -> None:
        """Forget the tokens that were read ahead."""
        self.take = chain.from_iterable(self._by_line(rest)).__next__

    def note_exponent(self, term: str, line: int) -> None:
        if exponent := _EXPONENT_AS_NAME.search(term):
            self.exponents.setdefault(exponent[0], line)

    def _texts(self, rest: Iterator[str]) -> Iterator[str]:
        """The lines without comments. A colon that opens one is moved up to its label."""
        lines, held, held_number = self.lines, "", 1
        for line in rest:
            text, number = line.partition("\\")[0].rstrip(), lines.number
            if not text:
                continue
            if text.lstrip()[0] == ":" and held:
                held, text = held + ":", text.replace(":", " ", 1).rstrip()
            lines.number = held_number
            yield held
            lines.number = held_number = number
            held = text
        last, lines.number = lines.number, held_number
        yield held
        lines.number = last

    def _by_line(self, rest: Iterator[str]) -> Iterator[Iterable[Token]]:
        after_sign = False
        for text in self._texts(rest):
            opened, line = self.headings.split(text, after_sign)
            if opened:
                yield [(section, heading, 0.0) for section, heading in opened]
            if not line:
                continue
            if held := UNSUPPORTED.get(self.headings.section):
                raise self.lines.error(f"{held} are not supported")
            if self.headings.section == "sos":
                yield [("sets", line, 0.0)]
            elif len(line) > STRETCH or (":" in line and _LOOSE_COLON.search(line)):
                yield self._scan(line)
            else:
                yield chain.from_iterable(map(self._of_known_word, line.split()))
            after_sign = line[-1] in "+-" and not self.dialect.writer
        yield [("eof", "", 0.0)]

    def _of_word(self, word: str) -> tuple[Token, ...]:
        name = word.removesuffix(":")
        if name.isidentifier() and len(name) <= LONGEST_NAME:  # most are, and need no pattern
            return (("name" if name == word else "label", name, 0.0),)
        return tuple(self._scan(word))

    def _scan(self, text: str) -> Iterator[Token]:
        next_look = STRETCH
        for match in self.dialect.token.finditer(text):
            assert match.lastgroup
            kind, word = match.lastgroup, match[match.lastgroup]
            if match.end() > next_look:
                self.lines.budget.check()
                next_look = match.end() + STRETCH
            if kind == "number":
                self._check_number(match)
                yield kind, word, float(word)
            elif kind == "sign":
                yield kind, word, -1.0 if word == "-" else 1.0
            elif kind == "comparison":
                yield kind, word, float((">" in word) - ("<" in word))
            elif kind == "stray":
                raise self._stray(word, text)
            elif len(word) > LONGEST_NAME:
                raise self.lines.error(f"{quoted(word)} has more than {LONGEST_NAME} characters")
            else:
                if text.startswith("!=", match.end() - 1):
                    self.before_equals.add(word)
                yield "name" if kind == "word" else kind, word, 0.0

    def _check_number(self, match: re.Match[str]) -> None:
        text, end = match.string, match.end()
        if _NUMBER_GOES_ON.match(text, end):
            word = text[match.start() : end + 20].split()[0]
            raise self.lines.error(
                f"{quoted(word)} is not a number; write a decimal point and no other separator"
            )
        if text[end : end + 1].isalpha() and "e" in match[0].lower():
            name = self.dialect.token.match(text, end)
            self.note_exponent(match[0] + (name[0] if name else ""), self.lines.number)

    def _stray(self, mark: str, text: str) -> FileError:
        if mark == ":" and _SOS_TYPE.search(text):
            return self.lines.error("SOS constraints belong under the heading SOS")
        if mark == ":":
            return self.lines.error("a colon belongs after a row's name, which has no blanks")
        return self.lines.error(
            f"quadratic terms are not supported, and {mark!r} has no place in a sum like '2 x + y'"
        )
