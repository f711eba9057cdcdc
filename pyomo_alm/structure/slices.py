"""The other ways to cut a model: by time or by site, where its blocks are machines. A few elements
of such a set, in all blocks, make a good neighbourhood."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..compiling.decorators import Ints
from ..model.linear import LinearModel, entry_rows, reduce_rows
from ..system.clock import Budget, OutOfTime, collector_paused
from .index_sets import IndexSet, ModelIndices
from .indices import NONE
from .partition import sole_owner

_MOST_SLICINGS = 3
_LEAST_ELEMENTS = 4  # with fewer, a slice is too much of the model
_LEAST_COVERED = 0.5  # the share of the integer variables that must be in a slice
_ROUNDS = 2  # in which elements spread along the rows, to variables that have none
_NEAR = 0.25  # of the elements; a row that spans fewer is about neighbours
_SAME = 0.9  # of the integer variables, if a set only repeats the blocks or another set


@dataclass(eq=False)
class Slicing:
    name: str
    elements: list[Hashable]  # in order
    position: Ints  # by variable, without copies: a number into `elements`, or NONE
    ordered: bool  # rows mostly join elements that are near each other, as with time


class Slicings:
    """They are found on first use, so that a marked model's set-up does not pay for them."""

    def __init__(self, indices: ModelIndices | None = None, owner: Ints | None = None) -> None:
        self._indices, self._owner = indices, owner
        self._found: list[Slicing] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A cluster gets them ready made, since finding them takes the user's model."""
        found = [replace(one, elements=[*range(len(one.elements))]) for one in self.found(Budget())]
        return {"_indices": None, "_owner": None, "_found": found}

    @property
    def known(self) -> list[Slicing]:
        return self._found or []

    def found(self, budget: Budget) -> list[Slicing]:
        """Ordered ones come first, and among equals the one that cuts the fewest rows. There are
        none while the budget is too short to find them."""
        if self._found is None and self._indices is not None and self._owner is not None:
            with suppress(OutOfTime), collector_paused():
                self._found = _slicings(self._indices, self._owner, budget)
        return self._found or []


def _slicings(indices: ModelIndices, owner: Ints, budget: Budget) -> list[Slicing]:
    model, rated = indices.model, []
    for index_set in indices.sets(budget):
        budget.check()
        if len(index_set.elements) < _LEAST_ELEMENTS:
            continue
        position = _spread(model, index_set.label)
        if (position != NONE)[model.integer].sum() >= _LEAST_COVERED * model.integer.sum():
            rated.append(_rated(model, index_set, position))
    found: list[Slicing] = []
    for _, slicing in sorted(rated, key=lambda pair: (not pair[1].ordered, pair[0])):
        others = [owner, *(other.position for other in found)]
        position = np.where(model.integer, slicing.position, NONE)
        if not any(_repeats(position, other) for other in others):
            found.append(slicing)
    return found[:_MOST_SLICINGS]


def _spread(model: LinearModel, label: Ints) -> Ints:
    """A variable without an element takes one, if all its rows that are about one agree."""
    matrix = model.matrix
    for _ in range(_ROUNDS):
        if (label != NONE).all():
            break
        element = sole_owner(model, label)[0][entry_rows(matrix)]
        heard = (label[matrix.indices] == NONE) & (element != NONE)
        variable, element = matrix.indices[heard], element[heard]
        label = label.copy()
        label[variable] = element
        label[variable[label[variable] != element]] = NONE
    return label


def _rated(model: LinearModel, index_set: IndexSet, position: Ints) -> tuple[int, Slicing]:
    """With the number of rows that it cuts."""
    count, at = len(index_set.elements), position[model.matrix.indices]
    last = reduce_rows(np.maximum, model.matrix, at, NONE)
    width = last - reduce_rows(np.minimum, model.matrix, np.where(at == NONE, count, at))
    width = width[width > 0]
    ordered = 2 * np.count_nonzero(width <= _NEAR * count) > len(width)
    return len(width), Slicing(index_set.name, index_set.elements, position, bool(ordered))


def _repeats(position: Ints, other: Ints) -> bool:
    """Whether each part of the other lies within one element."""
    both = (position != NONE) & (other != NONE)
    position, other = position[both], other[both]
    one = np.zeros(other.max(initial=0) + 1, dtype=np.int64)
    one[other] = position
    return bool(np.count_nonzero(one[other] == position) > _SAME * len(position))
