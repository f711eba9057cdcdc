"""The terms of a model's rows as arrays, which the next solve need not all read again.

Pyomo never changes an expression in place. So a row reads as before if it has the same expression,
and if that holds only numbers and variables: no Param, named Expression or product of variables.
"""

from __future__ import annotations

import operator
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, Floats2D, Ints
from ..errors import ModelError
from ..system.clock import Budget
from .forms import UNUSABLE
from .terms import Terms

_TERMS_PER_LOOK = 20_000  # terms and rows read between two looks at the clock
_CHUNK = 1 << 16  # mentions of variables that are numbered at a time


class Numbering:
    """Numbers variables in their order of declaration. Those declared elsewhere come last."""

    def __init__(self, declared: list[Any]) -> None:
        self.variables, self.declared = declared, len(declared)
        addresses, places = np.unique(np.fromiter(map(id, declared), np.int64), return_index=True)
        self._addresses = np.append(addresses, np.iinfo(np.int64).max)
        self._places, self._foreign = np.append(places, 0), dict[int, int]()

    def has_all(self, declared: list[Any]) -> bool:
        """Whether a new one would be the same."""
        same = len(declared) == len(self.variables) == self.declared
        return same and all(map(operator.is_, declared, self.variables))

    def of(self, mentions: list[Any]) -> Ints:
        listed, columns = self.variables, np.empty(len(mentions), np.int32)
        for begin in range(0, len(mentions), _CHUNK):
            chunk = mentions[begin : begin + _CHUNK]
            ids = np.fromiter(map(id, chunk), np.int64, len(chunk))
            found = np.searchsorted(self._addresses, ids)
            columns[begin : begin + _CHUNK] = self._places[found]
            for at in np.flatnonzero(self._addresses[found] != ids).tolist():
                columns[begin + at] = self._foreign.setdefault(id(chunk[at]), len(listed))
                if columns[begin + at] == len(listed):
                    listed.append(chunk[at])
        return columns


@dataclass(eq=False)
class Rows:
    """Each row's terms are in the order of its expression, and not yet added up."""

    rows: list[Any]
    expressions: list[Any]  # None where the row has to be read every time
    numbering: Numbering
    ends: Ints
    columns: Ints
    weights: Floats
    sides: Floats2D  # and what rounding took from them


def read_rows(
    rows: list[Any], declared: list[Any], terms: Terms, earlier: Rows | None, budget: Budget
) -> Rows:
    """`terms` is left empty."""
    same = earlier is not None and earlier.numbering.has_all(declared)
    numbering = earlier.numbering if earlier and same else Numbering(declared)
    places = _unchanged(rows, earlier) if earlier else np.full(len(rows), -1)
    new = _walked(list(compress(rows, places < 0)), numbering, terms, budget)
    if earlier is None or (places < 0).all():
        return new
    # The new rows go behind the earlier ones, and all are picked from there.
    places[places < 0] = len(earlier.rows) + np.arange(len(new.rows))
    ends = np.append(earlier.ends, earlier.ends[-1] + new.ends[1:])
    lengths = np.diff(ends)[places]
    picked_ends = np.append(0, np.cumsum(lengths))
    entries = np.repeat(ends[places] - picked_ends[:-1], lengths) + np.arange(picked_ends[-1])
    columns = np.append(earlier.columns, new.columns)[entries]
    if not same:
        old = entries < len(earlier.columns)
        used, which = np.unique(columns[old], return_inverse=True)
        columns[old] = numbering.of([earlier.numbering.variables[at] for at in used])[which]
    expressions = earlier.expressions + new.expressions
    return Rows(
        rows,
        [expressions[at] for at in places.tolist()],
        numbering,
        picked_ends,
        columns,
        np.append(earlier.weights, new.weights)[entries],
        np.concatenate([earlier.sides, new.sides])[places],
    )


def _unchanged(rows: Sequence[Any], earlier: Rows) -> Ints:
    """Where each row was, or -1 if it has to be read."""
    places: Sequence[int] = range(len(rows))
    expressions = earlier.expressions
    if len(rows) != len(earlier.rows) or not all(map(operator.is_, rows, earlier.rows)):
        by_id = {id(row): at for at, row in enumerate(earlier.rows)}
        places = [by_id.get(id(row), -1) for row in rows]
        expressions = [expressions[at] if at >= 0 else None for at in places]
    pairs = zip(rows, expressions, strict=True)
    known = [kept is not None and row.expr is kept for row, kept in pairs]
    return np.where(known, np.asarray(places, dtype=np.int64), -1)


def _walked(rows: list[Any], numbering: Numbering, terms: Terms, budget: Budget) -> Rows:
    ends, sides, expressions, next_look = array("q", [0]), array("d"), [], 0
    for row in rows:
        terms.is_plain = True
        try:
            sides.extend(terms.add_row(row))
        except UNUSABLE as error:
            raise ModelError(f"cannot use {row.name}: {error}") from error
        ends.append(len(terms.weights))
        expressions.append(row.expr if terms.is_plain else None)
        if ends[-1] + len(ends) > next_look:
            next_look = ends[-1] + len(ends) + _TERMS_PER_LOOK
            budget.check()
    mentions, weights = terms.take()
    columns, limits = numbering.of(mentions), np.array(sides).reshape(-1, 4)
    return Rows(rows, expressions, numbering, np.array(ends), columns, weights, limits)
