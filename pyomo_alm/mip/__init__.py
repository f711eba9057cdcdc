"""A compiled branch and cut for small mixed-integer programs that are solved again and again."""

from .solver import Answer, SmallMip
from .windows import Windows

__all__ = ["Answer", "SmallMip", "Windows"]
