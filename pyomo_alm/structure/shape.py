"""How good a partition looks: many even blocks that keep the hard rows inside."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Flags
from ..model.linear import LinearModel, reduce_rows
from .partition import NONE, Partition, borrowings

_HARD_WEIGHT = 0.8  # what it takes from the score if all hard rows link
_EASY_WEIGHT = 0.3  # and if all easy ones do
_EVEN_ENOUGH = 0.9  # ten equal blocks are as good as a hundred
_COPY_COST = 2.0  # what each copy of a shared variable takes from the score, in variables
_LEAST_SCORE = 0.25  # a partition that scores less is not used
_LARGE_MODEL = 2000  # variables from which on a model is large
_LEAST_SCORE_IF_LARGE = 0.12  # there, even linking all hard rows can beat HiGHS


class Shape:
    def __init__(self, model: LinearModel) -> None:
        self.model, matrix = model, model.matrix
        # Rows that count binaries make good links: their penalty is exactly linear.
        self.counting = (model.row_least == model.row_size) & (
            reduce_rows(np.minimum, matrix, model.integer[matrix.indices], True)
        )
        # A flow's balances count too, but a block that moves alone cannot keep them.
        ins, outs = (reduce_rows(np.add, matrix, 1 * (sign * matrix.data > 0)) for sign in (1, -1))
        easy = self.counting & ~((model.row_lower == model.row_upper) & (ins > 1) & (outs > 1))
        self.real = np.diff(matrix.indptr) > 1
        self.hard, self.easy = self.real & ~easy, self.real & easy
        self.useful = _LEAST_SCORE if model.size < _LARGE_MODEL else _LEAST_SCORE_IF_LARGE
        # About the best score to hope for, if the counting rows are the ones that link.
        self.attainable = 0.75 if self.hard.any() else 0.9

    def only_ties(self, linking: Flags) -> bool:
        """Whether the rows just say that variables are equal, as non-anticipativity does. The
        modeller has then written out the blocks, each with its own copies."""
        model, rows = self.model, np.flatnonzero(linking & self.real)
        first, data = model.matrix.indptr[rows], model.matrix.data
        ties = (model.matrix.indptr[rows + 1] == first + 2) & (data[first] == -data[first + 1])
        ties &= (model.row_lower[rows] == 0) & (model.row_upper[rows] == 0)
        return bool(len(rows) and ties.all())

    def kept(self, linking: Flags) -> float:
        """The score with these linking rows, if the blocks are otherwise perfect."""
        if self.only_ties(linking):
            return 1.0
        kept = 1.0
        for rows, weight in ((self.hard, _HARD_WEIGHT), (self.easy, _EASY_WEIGHT)):
            kept *= 1 - weight * int((linking & rows).sum()) / max(int(rows.sum()), 1)
        return kept

    def score(self, split: Partition, shares: bool = True) -> float:
        """From 0 to 1. With `shares`, the copies of shared variables count against it."""
        linking, count = split.row_owner == NONE, len(split.keys)
        has_rows = np.bincount(split.row_owner[self.real & ~linking], minlength=count) > 0
        sizes = np.bincount(split.owner, minlength=count)[has_rows] / self.model.size
        if len(sizes) < 2:
            return 0.0
        evenness = min(1 - ((sizes / sizes.sum()) ** 2).sum(), _EVEN_ENOUGH) / _EVEN_ENOUGH
        copies = len(np.unique(borrowings(self.model, split)[1])) if shares else 0
        uncopied = max(0.0, 1 - _COPY_COST * copies / self.model.size)
        return float(sizes.sum() * np.sqrt(evenness) * self.kept(linking) * uncopied)
