"""Read a table of whole numbers, as a spreadsheet may have saved it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

# 1.000 and 1,000 could each be one or a thousand, so they are not among these.
_WHOLE = re.compile(r"([-+]?\d+)(?:[.,]0{1,2})?")
_COMMENT = re.compile(r"#(\s|$)")  # not #N/A, which must not hide its row


class InputError(Exception):
    """Its message has the file, the line where there is one, and the cause."""


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: list[str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def whole(self, column: int, what: str, least: int = 0) -> int:
        text = self.cells[column] if column < len(self.cells) else ""
        match = _WHOLE.fullmatch(text.replace("\N{MINUS SIGN}", "-"))
        if not match or int(match[1]) < least:
            found = repr(text) if text else "nothing"
            raise self.error(f"{what} must be a whole number of at least {least}; found {found}")
        return int(match[1])


def _decode(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        encodings = ["utf-16"]
    elif b"\0" in data:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "gb18030", "cp1252"]  # only the digits matter, and they agree
    for encoding in encodings:
        try:
            return data.decode(encoding).rstrip("\x1a")
        except UnicodeError:
            continue
    raise InputError(f"{path}: not text in UTF-8, UTF-16 or GBK; save it as CSV")


def read_table(path: Path, names: Sequence[str]) -> tuple[Row, list[Row]]:
    """Return the header and the rows below it.

    Columns are taken by position, unless the header has all these names: they then come first,
    in this order.
    """
    text = unicodedata.normalize("NFKC", _decode(path))
    delimiter = max(
        ",;\t|", key=lambda mark: sum(mark in line for line in text.splitlines()) + (mark != ",")
    )
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(path, reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    rows = [row for row in rows if any(row.cells) and not _COMMENT.match(row.cells[0])]
    widths = [sum(map(bool, row.cells)) for row in rows]
    # A title fills one or two cells; the header is the first row that fills about as many as most.
    usual = sorted(widths)[len(widths) // 2] if rows else 0
    rows = rows[next((at for at, width in enumerate(widths) if width >= max(2, usual - 1)), 0) :]
    if len(rows) < 2:
        raise InputError(f"{path}: expected a header and at least one row")
    if all(_WHOLE.fullmatch(cell) for cell in rows[0].cells[1:2] + rows[0].cells[:1]):
        raise rows[0].error("expected a header here, but found numbers")
    header = [cell.lower() for cell in rows[0].cells]
    filled = {at for row in rows[1:] for at, cell in enumerate(row.cells) if cell}
    for row in rows:
        if any(row.cells[len(header) :]):
            raise row.error(f"more cells than the header's {len(header)}")
    first = [header.index(name) for name in names] if set(names) <= set(header) else []
    # An empty column keeps its place if it has a name and may be one that we need.
    needed = {at for at, name in enumerate(header) if (_WHOLE.fullmatch(name) if first else name)}
    order = first + sorted((filled | needed) - set(first))
    padded = [(row.line, row.cells + [""] * len(header)) for row in rows]
    top, *body = (Row(path, line, [cells[at] for at in order]) for line, cells in padded)
    top.cells[:] = [match[1] if (match := _WHOLE.fullmatch(name)) else name for name in top.cells]
    return top, body
