"""A file's text, however it was saved, and its lines."""

from __future__ import annotations

import gzip
import io
import logging
import os
import zlib
from collections.abc import Iterator
from os import PathLike

from ..errors import FileError
from ..system.clock import Budget

# Some thirty million coefficients. It counts the bytes after unzipping.
SIZE_LIMIT = 1 << 30
# Unambiguous, so that a long run of digits takes linear time to reject.
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# So many characters are parsed between two looks at the clock.
STRETCH = 1 << 14

_TOO_LARGE = "larger than the limit of 1 GiB"
_CHUNK = 1 << 22
_GZIP_BEST_RATIO = 1032
_LONGEST_QUOTE = 60
# For bytes that are not UTF-8, one by one, so that a name saved both ways stays one name.
_LATIN_1 = {0xDC00 + byte: byte for byte in range(0x80, 0x100)} | {0xA0: " ", 0xDCA0: " "}


def quoted(word: str) -> str:
    """Short enough for a message, with invisible characters spelled out."""
    return repr(word if len(word) <= _LONGEST_QUOTE else word[:_LONGEST_QUOTE] + "...")


class Lines:
    """Iterates over a file's lines, as often as asked. Raises OutOfTime if the budget ends."""

    def __init__(
        self, path: str | PathLike[str], budget: Budget, data: bytes | None = None
    ) -> None:
        """`data` is the file's content, if that has been read already."""
        self.path, self.budget = path, budget
        self.number = 1  # of the line last handed out
        self.text = _decoded(read_bytes(path, budget) if data is None else data, path)
        budget.check()
        if "\0" in self.text:
            line = self.text.count("\n", 0, self.text.index("\0")) + 1
            raise self.error("this is not a text file", line)

    def __iter__(self) -> Iterator[str]:
        return self.starting_at(0, 1)

    def starting_at(self, start: int, first_number: int) -> Iterator[str]:
        number = first_number - 1
        while start < len(self.text):
            self.budget.check()
            end = self.text.find("\n", start + STRETCH)
            end = len(self.text) if end < 0 else end
            stretch = self.text[start:end]
            for line in (stretch if stretch.isascii() else stretch.translate(_LATIN_1)).split("\n"):
                number += 1
                if line:
                    self.number = number
                    yield line
            start = end + 1

    def error(self, cause: str, line: int | None = None) -> FileError:
        return FileError(f"{self.path}, line {line or self.number}: {cause}")

    def warn(self, cause: str, line: int) -> None:
        logging.getLogger("pyomo_alm").warning("%s, line %d: %s", self.path, line, cause)


def read_bytes(path: str | PathLike[str], budget: Budget) -> bytes:
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > SIZE_LIMIT:
                raise FileError(f"{path}: the file is {_TOO_LARGE}")
            data = b"".join(_chunks(file, path, budget))
        return _unzipped(data, path, budget) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileError(f"{path}: the gzip data is truncated or damaged ({error})") from None
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None


def _chunks(file: io.BufferedIOBase, path: str | PathLike[str], budget: Budget) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(_CHUNK):
        budget.check()
        size += len(chunk)
        if size > SIZE_LIMIT:
            raise FileError(f"{path}: its text is {_TOO_LARGE}")
        yield chunk


def _unzipped(data: bytes, path: str | PathLike[str], budget: Budget) -> bytes:
    most = _GZIP_BEST_RATIO * len(data)
    if SIZE_LIMIT < int.from_bytes(data[-4:], "little") <= most:
        raise FileError(f"{path}: the gzip data is truncated, or its text is {_TOO_LARGE}")
    if most > SIZE_LIMIT:
        # The stated size wraps at 4 GiB, and covers only the last member: count before keeping.
        for _ in _chunks(gzip.GzipFile(fileobj=io.BytesIO(data)), path, budget):
            pass
    return b"".join(_chunks(gzip.GzipFile(fileobj=io.BytesIO(data)), path, budget))


def _decoded(data: bytes, path: str | PathLike[str]) -> str:
    encoding = "utf-8"
    if data.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        encoding = "utf-32"
    elif data.startswith((b"\xff\xfe", b"\xfe\xff")):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeError:
        raise FileError(f"{path}: the {encoding.upper()} text is truncated or damaged") from None
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a").replace("\ufeff", "")
