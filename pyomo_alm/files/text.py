"""A file's text, however it was saved."""

from __future__ import annotations

import gzip
import zlib
from os import PathLike
from pathlib import Path

from ..errors import FileError


def line_error(path: str | PathLike[str], line: int, cause: str) -> FileError:
    return FileError(f"{path}, line {line}: {cause}")


def read_text(path: str | PathLike[str]) -> str:
    """Unzipped, decoded, and with plain newlines."""
    try:
        data = Path(path).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileError(f"{path}: the gzip data is truncated or damaged ({error})") from None
    except OSError as error:
        raise FileError(f"{path}: {error.strerror}") from None
    text = _decoded(data, path).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "\0" in text:
        raise line_error(path, text.count("\n", 0, text.index("\0")) + 1, "this is not a text file")
    return text.replace("\N{NO-BREAK SPACE}", " ").replace("\ufeff", "")


def _decoded(data: bytes, path: str | PathLike[str]) -> str:
    encoding = "utf-8"
    if data.startswith((b"\xff\xfe\0\0", b"\0\0\xfe\xff")):
        encoding = "utf-32"
    elif data.startswith((b"\xff\xfe", b"\xfe\xff")):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8":
            raise FileError(
                f"{path}: the {encoding.upper()} text is truncated or damaged"
            ) from None
        return data.decode("latin-1")  # only names and comments can hold such bytes
