"""Whether detection finds much better blocks than the marked ones."""

from __future__ import annotations

from ..compiling.decorators import Ints
from ..system.clock import Budget
from .detect import detect
from .index_sets import ModelIndices
from .partition import Partition
from .shape import Shape
from .trial import trial

_SOUND = 0.6  # marks with this score are followed at once, so that they pay for no detection
_MUCH_BETTER = 1.3  # the factor by which other blocks must beat them, in shape and trial together


def better_than(
    marked: Partition, shape: Shape, indices: ModelIndices, families: Ints | None, budget: Budget
) -> Partition | None:
    score = shape.score(marked)
    if score >= _SOUND or not (found := detect(shape, indices, families, budget)):
        return None
    split = found[1]
    rival = shape.score(split)
    if rival <= score:
        return None
    theirs, ours = (trial(shape.model, one, budget).gain for one in (marked, split))
    return split if rival * ours > _MUCH_BETTER * score * theirs else None
