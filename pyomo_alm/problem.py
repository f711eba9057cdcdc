"""A problem described without Pyomo: blocks, the sides of the linking rows, and columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(eq=False, slots=True)
class Column:
    """One solution of a block: its cost, and its activity in the linking rows that it uses.

    `activity` defaults to 1 in each of `rows`. `solution` is anything that describes the
    column to its owner, who gets it back in `Report.solution`.
    """

    cost: float
    rows: Any = ()
    activity: Any = None
    solution: Any = None


@dataclass(eq=False)
class ArrayBlock:
    """A block written out: row_lower <= rows @ x <= row_upper, and `linking` @ x as its activity.

    Matrices are dense or scipy.sparse, and a scalar stands for a whole vector.
    The variables are binary unless the bounds or `integer` say otherwise.
    """

    cost: Any
    linking: Any
    _: KW_ONLY
    rows: Any = None
    row_lower: Any = None
    row_upper: Any = None
    lower: Any = 0
    upper: Any = 1
    integer: Any = True


@dataclass(eq=False)
class Problem:
    """Choose a solution of each block so that lower <= the summed activity <= upper.

    A block is an ArrayBlock, or any object with `price(prices) -> Column`; see docs/implicit.md.
    If every objective value is a multiple of `objective_step`, bounds are rounded to one.
    """

    blocks: Sequence[Any]
    _: KW_ONLY
    lower: Any = None
    upper: Any = None
    maximize: bool = False
    objective_step: float | None = None
