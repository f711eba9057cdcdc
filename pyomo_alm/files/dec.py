"""The .dec format of GCG and SCIP, which lists the rows of each block."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from ..errors import FileError
from ..model.linear import LinearModel
from ..structure.partition import NONE, Marks, Partition
from ..system.clock import Budget
from .text import STRETCH, Lines, quoted

_UNLISTED = -2  # as the block of a row or variable that the file has not named
_AMBIGUOUS = -1  # as the position of a name that several rows or variables have
_WORD = re.compile(r"\S+")
_LINKING_VARIABLES = {"MASTERVARS", "MASTERVAR", "LINKINGVARS", "LINKINGVAR"}
_LINKING_VARIABLES |= {"STATICVARS", "STATICVAR"}
_KEYWORDS = {"PRESOLVED", "NBLOCKS", "INCOMPLETE", "CONSDEFAULTMASTER", "MASTERCONSS", "MASTERCONS"}
_KEYWORDS |= {"BLOCK", "BLOCKCONSS", "BLOCKCONS", "BLOCKVARS", "BLOCKVAR", *_LINKING_VARIABLES}


def read_dec(
    path: str | PathLike[str],
    model: LinearModel,
    rows: Iterable[Iterable[str]],
    variables: Iterable[Iterable[str]],
    budget: Budget | None = None,
) -> Marks:
    """`rows` and `variables` have, for each, the names that the file may use.
    Raises OutOfTime if the budget ends first."""
    try:
        lines = Lines(path, budget or Budget())
        return _Parser(lines, model, _positions(rows), _positions(variables)).marks()
    except MemoryError:
        raise FileError(f"{path}: there is not enough memory to read it") from None


def _positions(names: Iterable[Iterable[str]]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for at, aliases in enumerate(names):
        for name in aliases:
            if positions.setdefault(name, at) != at:
                positions[name] = _AMBIGUOUS
    return positions


def _tokens(lines: Lines) -> Iterator[str]:
    """From the first section on. As for GCG, whatever comes before it is a title."""
    started = False
    for line in lines:
        line = line.partition("\\")[0]
        for count, match in enumerate(_WORD.finditer(line)):
            if count % STRETCH == STRETCH - 1:
                lines.budget.check()
            started = started or _opens_section(match, first=not count)
            if started:
                yield match[0]


def _opens_section(word: re.Match[str], first: bool) -> bool:
    """A title may well be "Block structure of the plant"."""
    keyword = word[0].upper()
    if keyword not in _KEYWORDS or word[0] == keyword:
        return keyword in _KEYWORDS
    following = _WORD.search(word.string, word.end())
    lists_names = keyword.startswith("MASTERCONS") or keyword in _LINKING_VARIABLES
    return first and (lists_names or following is None or following[0].isdigit())


class _Parser:
    def __init__(
        self,
        lines: Lines,
        model: LinearModel,
        rows: Mapping[str, int],
        variables: Mapping[str, int],
    ) -> None:
        self.lines, self.model, self.names = lines, model, {"row": rows, "variable": variables}
        self.owners = {
            "row": np.full(model.row_count, _UNLISTED),
            "variable": np.full(model.size, _UNLISTED),
        }
        self.tokens = _tokens(lines)
        self.count: int | None = None
        self.blocks: set[int] = set()  # the numbers of those that have a heading
        self.presolved_line = 0
        self.seen: dict[tuple[str, str], int] = {}

    def _number(self, keyword: str, least: int, most: int, wanted: str = "") -> int:
        token = next(self.tokens, None)
        if token is None:
            raise self.lines.error(f"the file stops after {keyword}, so it may be truncated")
        if not (
            token.isascii() and token.isdigit() and len(token) < 12 and least <= int(token) <= most
        ):
            wanted = wanted or f"from {least} to {most}"
            raise self.lines.error(f"{keyword} needs a number {wanted}, not {quoted(token)}")
        return int(token)

    def _block(self, keyword: str, count: int) -> int:
        """GCG counts blocks from 1, and SCIP from 0."""
        if not count:
            raise self.lines.error(f"NBLOCKS is 0, so there can be no {keyword}")
        least, most = int(count in self.blocks), count - (0 in self.blocks)
        either = f"from 1 to {count}, or from 0 to {count - 1}" if most - least == count else ""
        block = self._number(keyword, least, most, either)
        self.blocks.add(block)
        return block

    def marks(self) -> Marks:
        section: tuple[str, int] | None = None
        for token in self.tokens:
            if token.upper() in _KEYWORDS and not (section and self._is_fresh_name(token, section)):
                section = self._keyword(token.upper())
            elif section is None:
                raise self.lines.error(
                    f"expected a keyword such as NBLOCKS or BLOCK, not {quoted(token)}"
                )
            else:
                self._place(token, *section)
        return self._checked()

    def _is_fresh_name(self, token: str, section: tuple[str, int]) -> bool:
        """A row may well be called "block"; in upper case the keyword wins."""
        what = section[0]
        return not token.isupper() and token in self.names[what] and (what, token) not in self.seen

    def _keyword(self, keyword: str) -> tuple[str, int] | None:
        """Return what the names that follow are, and where they go."""
        if keyword == "PRESOLVED":
            self.presolved_line = self._number(keyword, 0, 1) and self.lines.number
        elif keyword == "NBLOCKS":
            if self.count is not None:
                raise self.lines.error("NBLOCKS is given twice")
            # Blocks may be empty, so there can be more of them than rows or variables.
            most = max(self.model.row_count, self.model.size, len(self.lines.text))
            self.count = self._number(keyword, 0, most)
        elif keyword in ("INCOMPLETE", "CONSDEFAULTMASTER"):
            self._number(keyword, 0, 1)  # unlisted rows link either way
        elif keyword.startswith("MASTERCONS"):
            return "row", NONE
        elif keyword in _LINKING_VARIABLES:
            return "variable", NONE
        elif self.count is None:
            raise self.lines.error(f"{keyword} comes before NBLOCKS")
        else:
            return "variable" if "VAR" in keyword else "row", self._block(keyword, self.count)
        return None

    def _place(self, name: str, what: str, block: int) -> None:
        at = self.names[what].get(name)
        if at is None and what == "row" and (halves := self._halves(name)):
            for half in halves:
                self._place(half, what, block)
            return
        if at is None:
            raise self._presolved() or self.lines.error(f"the model has no {what} {quoted(name)}")
        if at == _AMBIGUOUS:
            raise self.lines.error(f"the model has more than one {what} {quoted(name)}")
        if (what, name) in self.seen:
            raise self.lines.error(
                f"{what} {name} is listed twice, first in line {self.seen[what, name]}"
            )
        if self.owners[what][at] not in (_UNLISTED, block):
            raise self.lines.error(f"{what} {name} is already listed elsewhere under another name")
        self.seen[what, name], self.owners[what][at] = self.lines.number, block

    def _halves(self, name: str) -> list[str]:
        """In an LP file, SCIP and OR-Tools write a row with two sides as two rows."""
        halves = [f"{name}_lhs", f"{name}_rhs"]
        return halves if all(half in self.names["row"] for half in halves) else []

    def _presolved(self) -> FileError | None:
        cause = "PRESOLVED 1: the file describes GCG's presolved model, whose rows are not these"
        return self.lines.error(cause, self.presolved_line) if self.presolved_line else None

    def _checked(self) -> Marks:
        rows, variables = self.owners["row"], self.owners["variable"]
        # Such a file still fits if presolve happened to leave the rows alone.
        if (rows == _UNLISTED).any() and (error := self._presolved()):
            raise error
        if self.count is None:
            raise self.lines.error("the file has no NBLOCKS")
        first = 0 if 0 in self.blocks else 1
        keys = range(first, first + self.count)
        if len(self.blocks) < self.count:
            missing = next(key for key in keys if key not in self.blocks)
            raise self.lines.error(
                f"NBLOCKS is {self.count}, but block {missing} is missing; is the file truncated?"
            )
        rows, variables = (np.where(owner < 0, NONE, owner - first) for owner in (rows, variables))
        return Marks(variables, rows == NONE, list(keys), row_owner=rows)


def write_dec(path: str | PathLike[str], split: Partition, names: Sequence[Sequence[str]]) -> None:
    """`names` has, for each row, its name or names in the model's file. Blocks without rows
    are left out: their variables belong to the master."""
    order = np.argsort(
        np.where(split.row_owner == NONE, len(split.keys), split.row_owner), kind="stable"
    )
    blocks = np.unique(split.row_owner[split.row_owner != NONE])
    lines, previous, written = ["PRESOLVED", "0", "NBLOCKS", str(len(blocks))], None, 0
    positions = _positions(names)
    for row in order:
        if split.row_owner[row] != previous:
            previous, written = split.row_owner[row], written + 1
            lines.append("MASTERCONSS" if previous == NONE else f"BLOCK {written}")
        for name in names[row]:
            if len(name.split()) != 1 or "\\" in name or name in _KEYWORDS:
                raise FileError(f"{path}: the row name {name!r} cannot be written in a .dec file")
            if positions[name] == _AMBIGUOUS:
                raise FileError(f"{path}: a .dec file cannot tell the rows named {name!r} apart")
        lines += names[row]
    if previous != NONE:
        lines.append("MASTERCONSS")
    try:
        Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None
