"""Keep the kernel quick to compile. LLVM would inline all its parts into one function and unroll
their loops, which takes seconds and gains nothing outside the dense loops."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic


def _compact(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.function.attributes.add("noinline")
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), generate


# A function that calls this stays a function, and is optimised for size.
compact: Callable[[], None] = intrinsic(_compact)
