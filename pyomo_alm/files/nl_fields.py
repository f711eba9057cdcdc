"""The keys, numbers and names of a .nl file. Its text and binary forms differ only in these."""

from __future__ import annotations

import re
import struct
from abc import ABC, abstractmethod
from os import PathLike

import numpy as np

from ..errors import FileError
from ..system.clock import Budget
from .text import NUMBER, STRETCH, Lines, quoted

TRUNCATED = "the file stops early, so it may be truncated"
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_REAL = re.compile(rf"[-+]?(?:{NUMBER}|inf(?:inity)?)", re.I)


class Fields(ABC):
    @abstractmethod
    def error(self, cause: str) -> FileError:
        """With the present place in the file."""

    @abstractmethod
    def key(self) -> str:
        """The character that opens the next record, or "" at the end of the file."""

    @abstractmethod
    def new_line(self) -> None:
        """Open a record that has no key."""

    @abstractmethod
    def integer(self, short: bool = False) -> int: ...

    @abstractmethod
    def real(self) -> float: ...

    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def _pairs(self, count: int, whole: bool) -> tuple[list[int], list[float]]: ...

    def count(self) -> int:
        if (number := self.integer()) < 0:
            raise self.error(f"a count cannot be {number}")
        return number

    def index(self, size: int, what: str) -> int:
        if not 0 <= (number := self.integer()) < size:
            raise self.error(f"{what} is {number}, and must be from 0 to {size - 1}")
        return number

    def pairs(self, count: int, size: int, whole: bool = False) -> tuple[list[int], list[float]]:
        """So many records of an index below `size` and a value."""
        places, values = self._pairs(count, whole)
        if places and not (min(places) >= 0 and max(places) < size):
            raise self.error(f"the segment that ends here has an index outside 0 to {size - 1}")
        return places, values


class TextFields(Fields):
    def __init__(self, lines: Lines) -> None:
        self.lines = lines
        self._records = filter(None, (line.partition("#")[0].strip() for line in lines))
        self._words: list[str] = []  # what is left of the record, last first

    @property
    def has_more(self) -> bool:
        return bool(self._words)

    def error(self, cause: str) -> FileError:
        return self.lines.error(cause)

    def skip_line(self) -> None:
        self._words = []

    def key(self) -> str:
        record = self._next_record()
        self._words = record[1:].split()[::-1]
        return record[:1]

    def new_line(self) -> None:
        self._words = self._next_record().split()[::-1]
        if not self._words:
            raise self.error(TRUNCATED)

    def integer(self, short: bool = False) -> int:
        return int(self._word(_INTEGER, "a whole number"))

    def real(self) -> float:
        return float(self._word(_REAL, "a number"))

    def name(self) -> str:
        if not self._words:
            raise self.error("expected a name")
        return self._words.pop()

    def _pairs(self, count: int, whole: bool) -> tuple[list[int], list[float]]:
        places, values = [], []
        for _ in range(count):
            self.new_line()
            places.append(self.integer())
            values.append(self.real())
        return places, values

    def _next_record(self) -> str:
        if self._words:
            raise self.error(f"expected the end of the line; found {quoted(self._words[-1])}")
        return next(self._records, "")

    def _word(self, pattern: re.Pattern[str], expected: str) -> str:
        if not self._words:
            raise self.error(f"expected {expected}; found the end of the line")
        if not pattern.fullmatch(word := self._words.pop()):
            raise self.error(f"expected {expected}; found {quoted(word)}")
        return word


class BinaryFields(Fields):
    def __init__(
        self, path: str | PathLike[str], data: bytes, start: int, byte_order: str, budget: Budget
    ) -> None:
        self._path, self._data, self._order, self._budget = path, data, byte_order, budget
        self._at = self._next_look = start

    def error(self, cause: str) -> FileError:
        return FileError(f"{self._path}, byte {self._at}: {cause}")

    def key(self) -> str:
        return chr(self._take(1)[0]) if self._at < len(self._data) else ""

    def new_line(self) -> None:
        """Nothing parts the records."""

    def integer(self, short: bool = False) -> int:
        code, size = ("h", 2) if short else ("i", 4)
        return int(struct.unpack(self._order + code, self._take(size))[0])

    def real(self) -> float:
        return float(struct.unpack(self._order + "d", self._take(8))[0])

    def name(self) -> str:
        return self._take(self.count()).decode("latin-1")

    def _pairs(self, count: int, whole: bool) -> tuple[list[int], list[float]]:
        value = "i4" if whole else "f8"
        record = np.dtype([("place", self._order + "i4"), ("value", self._order + value)])
        table = np.frombuffer(self._take(count * record.itemsize), record)
        return table["place"].tolist(), table["value"].tolist()

    def _take(self, size: int) -> bytes:
        if self._at + size > len(self._data):
            raise self.error(TRUNCATED)
        if self._at >= self._next_look:
            self._budget.check()
            self._next_look = self._at + STRETCH
        self._at += size
        return self._data[self._at - size : self._at]
