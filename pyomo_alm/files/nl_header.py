"""The ten lines that open a .nl file. They are text, even if the rest is binary."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..compiling.decorators import Flags
from .nl_fields import TextFields

LINES = 10
_LEAST_COUNTS = 3, 2, 2, 2, 2, 2, 2, 2, 0  # on lines 2 to 10; older programs write no more
_MOST_COUNTS = 6
_MOST_OPTIONS = 9
_HAS_TOLERANCE = 3  # as the second option, it says that a tolerance follows the last
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}  # by the kind of arithmetic


@dataclass
class Header:
    binary: bool
    byte_order: str
    options: list[int]  # AMPL wants these back in the .sol file,
    bound_tolerance: float | None  # and this
    variables: int
    rows: int
    objectives: int
    entries: int  # in the rows' linear parts
    cost_entries: int  # in those of all objectives
    integer_ranges: list[tuple[int, int]]

    def integers(self) -> Flags:
        integer = np.zeros(self.variables, dtype=bool)
        for begin, end in self.integer_ranges:
            integer[begin:end] = True
        return integer


def read_header(fields: TextFields) -> Header:
    form = fields.key()
    if form not in ("g", "b"):
        raise fields.error("a .nl file begins with g if it is text, and with b if it is binary")
    count = fields.index(_MOST_OPTIONS + 1, "the number of options") if fields.has_more else 0
    options = [fields.integer() for _ in range(count)]
    tolerance = fields.real() if options[1:2] == [_HAS_TOLERANCE] else None
    fields.skip_line()
    lines = [_counts(fields, least) for least in _LEAST_COUNTS]
    sizes, nonlinear, _, in_nonlinear, settings, discrete, entries = lines[:7]
    for present, line, what in (
        (sizes[5], 2, "logical constraints"),
        (nonlinear[2] or nonlinear[3], 3, "complementarity constraints"),
    ):
        if present:
            raise fields.lines.error(f"{what} are not supported", line)
    if form == "b" and settings[2] not in _BYTE_ORDERS:
        raise fields.lines.error("the numbers are not in IEEE format; write the file as text", 6)
    # Variables are in groups, each with its integers last: those in nonlinear terms of both rows
    # and objectives, of rows only, of objectives only, and then all others.
    in_rows, in_objectives, in_both = in_nonlinear[:3]
    ends = [in_both, in_rows, max(in_rows, in_objectives), sizes[0]]
    integers = [*discrete[2:5], discrete[0] + discrete[1]]
    ranges = [(end - count, end) for end, count in zip(ends, integers, strict=True)]
    if any(begin < before for (begin, _), before in zip(ranges, [0, *ends], strict=False)):
        raise fields.lines.error("the numbers of variables of each kind do not add up", 7)
    return Header(
        binary=form == "b",
        byte_order=_BYTE_ORDERS.get(settings[2], "="),
        options=options,
        bound_tolerance=tolerance,
        variables=sizes[0],
        rows=sizes[1],
        objectives=sizes[2],
        entries=entries[0],
        cost_entries=entries[1],
        integer_ranges=ranges,
    )


def _counts(fields: TextFields, least: int) -> list[int]:
    """A line of them, with zeros for those that are left out."""
    fields.new_line()
    counts: list[int] = []
    while fields.has_more or len(counts) < least:
        counts.append(fields.count())
    return counts + [0] * (_MOST_COUNTS - len(counts))
