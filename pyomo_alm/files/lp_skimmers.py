"""The plain rows, bounds and lists of an LP file, which mean the same in every dialect."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import lru_cache
from itertools import repeat

from .lp_bounds import Bounds
from .lp_headings import Headings, may_be_heading
from .skimming import BATCH, MODERATE_NUMBER, Skimmer
from .text import NUMBER

# No check of names doubts such a one.
_NAME = r"[A-Za-z_][\w.#$()]{0,255}(?:\[[\w,.]{0,255}\]|\([\w,.]{0,255}\))?"
_VARIABLE = rf"(?!(?i:inf|infinity|nan)\s){_NAME}"
_MOST_TERMS = 100_000  # a pattern needs memory for each repetition
_TERM = rf"(?:{MODERATE_NUMBER} +)?{_VARIABLE}"
# No line of a row opens with a name, which might be a heading.
_ROW = re.compile(
    rf"\s*(?!(?i:bounds):)({_NAME}):((?: +{_TERM})?(?:\s+[-+] *{_TERM}){{0,{_MOST_TERMS}}})"
    rf"\s+([<>]?=) *([-+]?{NUMBER}) *\n",
    re.A,
)
_FACTOR_AND_NAME = re.compile(r"((?:[-+] *)?(?:[0-9]\S* +)?)(\S+)")
_LIMIT = rf"[-+]?{NUMBER}|[-+](?i:infinity|inf)"
_BOUND = re.compile(rf" *(?:({_LIMIT}) +<= +)?({_VARIABLE}) +([<>]?=) +({_LIMIT}) *\n", re.A)
_LIST = re.compile(rf" *{_NAME}(?: +{_NAME}){{0,100}} *\n", re.A)
_DIRECTIONS = {"<=": -1, "=": 0, ">=": 1}
_REMEMBERED_FACTORS = 1 << 14


@lru_cache(_REMEMBERED_FACTORS)
def _factor(text: str) -> float:
    """Such as '- 2 ', or a bare sign."""
    text = text.replace(" ", "")
    return float(text + "1" if text in ("", "+", "-") else text)


class Skimmers:
    def __init__(
        self,
        bounds: Bounds,
        headings: Headings,
        declared: set[str],
        new_variable: Callable[[str], int],
    ) -> None:
        self.bounds, self.headings = bounds, headings
        self.text, self.draft = bounds.lines.text, bounds.draft
        self.declared, self.new_variable = declared, new_variable
        self.by_section: dict[str, Skimmer] = {
            "rows": self._rows,
            "bounds": self._bounds,
            "binary": lambda start, _: self._list(start, self.draft.binary),
            "general": lambda start, _: self._list(start, self.draft.integer),
        }

    def _rows(self, start: int, _: int) -> int:
        draft, terms = self.draft, list[tuple[str, str]]()
        while len(terms) < BATCH and (row := _ROW.match(self.text, start)):
            name, body, comparison, side = row.groups()
            if not (row_terms := _FACTOR_AND_NAME.findall(body)):
                break
            terms += row_terms
            draft.entry_rows.extend(repeat(len(draft.rows), len(row_terms)))
            lower = -math.inf if comparison == "<=" else float(side)
            draft.add_row(name, lower, math.inf if comparison == ">=" else float(side))
            start = row.end()
        names = [name for _, name in terms]
        for name in dict.fromkeys(names):
            if name not in draft.columns:
                self.new_variable(name)
        draft.entry_columns.extend([draft.columns[name] for name in names])
        draft.entry_values.extend([_factor(factor) for factor, _ in terms])
        return start

    def _bounds(self, start: int, first_line: int) -> int:
        for line in range(first_line, first_line + BATCH):
            if not (bound := _BOUND.match(self.text, start)):
                break
            lower, name, comparison, limit = bound.groups()
            if name not in self.draft.columns or (lower and comparison != "<="):
                break
            if lower:
                self.bounds.limit(name, 1, float(lower), line)
            elif may_be_heading(bound[0]):
                break
            self.bounds.limit(name, _DIRECTIONS[comparison], float(limit), line)
            self.declared.add(name)
            start = bound.end()
        return start

    def _list(self, start: int, listed: set[int]) -> int:
        columns = self.draft.columns
        for _ in range(BATCH):
            line = _LIST.match(self.text, start)
            if not line or may_be_heading(line[0]):
                break
            names = line[0].split()
            if not all(name in columns for name in names):
                break
            listed.update(columns[name] for name in names)
            self.declared.update(names)
            self.headings.note_body(line[0])
            start = line.end()
        return start
