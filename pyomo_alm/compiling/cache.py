"""Compiled kernels on disk, in numba's usual folder, but under a key that covers what they call.

numba's own key covers a function's file only, so an upgrade could run the last release's code.
A file that is damaged is compiled again. With nowhere to write, each process compiles what the
installation does not hold already.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
from numba.core import caching, compiler, config, serialize
from numba.core.runtime import rtsys

from ..version import VERSION

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _code(code: CodeType) -> tuple[object, ...]:
    constants = [_code(value) if isinstance(value, CodeType) else value for value in code.co_consts]
    return code.co_code, code.co_names, constants


def is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] == __name__.partition(".")[0]


def _used(function: Callable[..., Any]) -> list[Any]:
    """The global objects that a function names, and those that it takes from our modules."""
    names = function.__code__.co_names
    values = [function.__globals__.get(name) for name in names]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        if is_ours(module.__name__):
            values += [getattr(module, name, None) for name in names]
    return values


@cache
def parts_of(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    """The function, and every compiled one that it calls at any depth."""
    parts = [function]
    for part in parts:
        for value in _used(part):
            callee = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if callee and callee not in parts:
                parts.append(callee)
    return parts


@cache
def fingerprint(function: Callable[..., Any]) -> str:
    """Changes with the function's code, and that of every function and constant that it uses."""
    constants = [
        getattr(value, "_fields", value)
        for part in parts_of(function)
        for value in _used(part)
        if isinstance(value, int | float | tuple) or hasattr(value, "_fields")
    ]
    # Stored code names the modules of its parts, so it is of no use once one has moved.
    codes = [(part.__module__, _code(part.__code__)) for part in parts_of(function)]
    return _digest(codes, constants)


class KernelCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._name += f".{sys.implementation.cache_tag}"

    @cached_property
    def _store(self) -> Any:
        try:
            return caching.CompileResultCacheImpl(self._function)
        except (RuntimeError, OSError, TypeError):
            return None

    @property
    def cache_path(self) -> str | None:
        return self._store and self._store.locator.get_cache_path()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        version = _digest(fingerprint(self._function), VERSION, numba.__version__)
        arguments = numba.core.sigutils.normalize_signature(signature)[0]
        fields = [getattr(argument, "fields", None) for argument in arguments]
        variant = _digest(str(arguments), fields, codegen.magic_tuple())
        return f"{self._name}-{version}-{variant}.nbc"

    def _folders(self) -> list[Path]:
        """numba passes over the installation's folder if it is read-only, as in many images."""
        folders = [Path(self.cache_path)] if self.cache_path else []
        if not (config.CACHE_DIR and folders):
            folders.append(Path(self._function.__code__.co_filename).with_name("__pycache__"))
        return list(dict.fromkeys(folders))

    def _read(self, signature: Any, codegen: Any) -> bytes | None:
        name = self._file_name(signature, codegen)
        for folder in self._folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if checksum == hashlib.sha256(payload).digest():
                    return payload
        return None

    def holds(self, signature: Any, codegen: Any) -> bool:
        return self._read(signature, codegen) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (payload := self._read(signature, context.codegen())) is None:
            return None
        rtsys.initialize(context)  # all that stored code needs; `refresh` would load the compiler
        try:
            return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        except (ImportError, AttributeError):  # it names a type that an upgrade has moved
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._store or not self._store.check_cachable(result):
            return
        path = Path(self.cache_path or "", self._file_name(signature, result.codegen))
        payload = serialize.dumps(self._store.reduce(result))
        partial = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
        with contextlib.suppress(OSError):
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(path)
            for other in path.parent.glob(f"{self._name}-*.nbc"):
                if other.name.split("-")[:-1] != path.name.split("-")[:-1]:
                    other.unlink()
        with contextlib.suppress(OSError):
            partial.unlink()  # left if the disk is full, or on Windows if the file is being read
