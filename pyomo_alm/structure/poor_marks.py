"""Poor marks: those for which detection finds much better blocks."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Ints
from ..model.linear import LinearModel
from ..settings.options import Options
from ..system.clock import Budget
from .detect import detect
from .index_sets import ModelIndices
from .partition import NONE, Partition
from .shape import Shape
from .trial import Trials

_SOUND = 0.6  # the least score of marks that are followed at once, and so pay for no detection
_FEW_HARD = 0.25  # the largest share of the hard rows that those leave linking
_LEAST_RIVAL = 0.3  # blocks with a lower score are no advice to give
_MUCH_BETTER = 1.3  # the factor by which other blocks must beat them, in shape and trial together


def better_than(
    marked: Partition, shape: Shape, indices: ModelIndices, families: Ints | None, budget: Budget
) -> Partition | None:
    score = shape.score(marked)
    if _is_sound(marked, shape, score) or not (found := detect(shape, indices, families, budget)):
        return None
    split = found[1]
    rival = shape.score(split)
    if rival <= max(score, _LEAST_RIVAL):
        return None
    marked_gain, gain = map(Trials(shape.model, budget).gain, (marked, split))
    return split if rival * gain > _MUCH_BETTER * score * marked_gain else None


def _is_sound(marked: Partition, shape: Shape, score: float) -> bool:
    """Counting rows cost the score little, but more links than variables are suspicious too."""
    linking = (marked.row_owner == NONE) & shape.real
    few_hard = (linking & shape.hard).sum() <= _FEW_HARD * shape.hard.sum()
    return bool(score >= _SOUND and few_hard and linking.sum() <= shape.model.size)


def may_give_way(options: Options) -> bool:
    """Not if the options show that the user wants that very relaxation."""
    return options.method == "alm" and options.finish != "off"


def advice(model: LinearModel, marked: Partition, better: Partition, gives_way: bool) -> str:
    def summary(split: Partition) -> str:
        blocks = len(split.keys)
        rows = np.count_nonzero((split.row_owner == NONE) & (np.diff(model.matrix.indptr) > 0))
        some = "only one block" if blocks == 1 else f"{blocks:,} blocks"
        return f"{some} with {rows:,} linking row{'' if rows == 1 else 's'}"

    text = f"the marks are poor: they yield {summary(marked)}. Better are {summary(better)}"
    return f"{text} ({better.origin})" + (", and a solve uses those" if gives_way else "")
