"""Array types, the decorators for numba kernels, and their random numbers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

from .cache import KernelCache, is_ours
from .compiler import Compiler

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])
# A kernel's annotations are its signature. There the three above have one axis, and Ints 64 bits.
Floats2D = Annotated[Floats, 2]
Floats3D = Annotated[Floats, 3]
Ints2D = Annotated[Ints, 2]
Flags2D = Annotated[Flags, 2]
Int32s = Annotated[Ints, 1, np.int32]
Int32s2D = Annotated[Ints, 2, np.int32]

KERNELS: list[Any] = []  # all that are cached


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is left to the user's own functions. Kernels cannot run as Python: they
    call each other by address, and count on a compiled speed to keep to the time limit."""
    with global_compiler_lock:
        disabled = config.DISABLE_JIT
        config.DISABLE_JIT = 0
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled


def _compiler(cache: bool = False, **options: bool) -> Callable[[Function], Function]:
    options = {"no_cfunc_wrapper": True, **options}
    compile_ = numba.njit(error_model="numpy", pipeline_class=Compiler, **options)

    def decorate(function: Function) -> Function:
        with _jit_enabled():
            compiled = compile_(function)
        if config.DISABLE_JIT:
            compiled.compile = _jit_enabled()(compiled.compile)  # numba's own parts obey it too
        if cache:
            compiled._cache = KernelCache(function)
            if is_ours(function.__module__):
                KERNELS.append(compiled)
        if resolve := getattr(compiled, "get_call_template", None):
            # Otherwise numba compiles a version for each literal value that a caller passes.
            compiled.get_call_template = lambda given, named: resolve(
                tuple(map(numba.types.unliteral, given)), named
            )
        return cast(Function, compiled)

    return decorate


# Compiled on first use, cached on disk, and run without the GIL.
kernel = _compiler(cache=True, nogil=True)
# For microseconds of work, where handing the GIL over would cost more than the work.
small_kernel = _compiler(cache=True)
# A part of kernels that is never called from Python. Without entry points it compiles faster,
# and without reference counts it is cheaper to call; so it may neither allocate, return nor
# be returned an array.
inner = _compiler(no_cpython_wrapper=True, _nrt=False)
# A block's solver, which sweeps call through its address. It may not allocate either.
block_kernel = _compiler(cache=True, nogil=True, no_cfunc_wrapper=False, _nrt=False)
# The same two, for code that allocates.
helper = _compiler(no_cpython_wrapper=True)
allocating_block_kernel = _compiler(cache=True, nogil=True, no_cfunc_wrapper=False)


@inner
def uniform(state: Ints) -> float:
    """Draw from [0, 1), by Knuth's 64-bit linear congruential generator. The state is the
    caller's, so that threads cannot disturb each other."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return ((state[0] >> 11) & 0x1FFFFFFFFFFFFF) / 9007199254740992.0


@small_kernel
def shuffle(items: Ints, state: Ints) -> None:
    for last in range(len(items) - 1, 0, -1):
        other = int(uniform(state) * (last + 1))
        items[last], items[other] = items[other], items[last]


@inner
def sink(items: Ints, keys: Floats, at: int, size: int) -> None:
    """Sift the item at `at` down a binary min-heap."""
    item, key = items[at], keys[at]
    while 2 * at + 1 < size:
        below = 2 * at + 1
        below += below + 1 < size and keys[below + 1] < keys[below]
        if keys[below] >= key:
            break
        items[at], keys[at] = items[below], keys[below]
        at = below
    items[at], keys[at] = item, key


@inner
def rise(heap: Ints, keys: Floats, size: int, item: int, key: float) -> None:
    """Push an item onto a binary min-heap of `size` items."""
    while size and keys[(size - 1) >> 1] > key:
        above = (size - 1) >> 1
        heap[size], keys[size] = heap[above], keys[above]
        size = above
    heap[size], keys[size] = item, key


def random_state(seed: int) -> Ints:
    return np.random.default_rng(seed).integers(1 << 62, size=1)


def dot(one: Floats, other: Floats) -> float:
    """Without BLAS, whose threads would compete with ours and change the order of the sum."""
    return float(np.einsum("i,i", one, other))
