"""Structure detection. Candidates come from the model's index sets, and where those do not tell,
from its matrix. The best by shape go to a short trial."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ..compiling.decorators import Flags, Ints
from ..model.linear import LinearModel
from ..system.clock import Budget
from .by_index import by_index, linking_rows
from .by_matrix import Scored, by_shared_variables, row_detectors
from .index_sets import IndexSet, ModelIndices, row_sorts
from .partition import NONE, Partition, borrowings
from .shape import Shape
from .trial import MOST_GAIN, Trials, least_gain

_FINALISTS = 3  # the best partitions by shape, which go to the trial
_NATURAL = 0.25  # the share that is added to the score if every block is an element of a set
_SCENARIOS = 1.3  # a further factor, if only shared variables or their copies join those blocks
_LEAST_SCENARIOS = 3  # two halves are hardly easier than the whole
_LEAST_SECOND_STAGE = 0.7  # the share of the variables that scenarios must hold
_GOOD_ENOUGH = 0.9  # of the attainable score; no further detector is tried then
_ALIKE = 0.1  # two partitions are one if their linking rows and block counts differ by less


def detect(
    shape: Shape, indices: ModelIndices, families: Ints | None, budget: Budget
) -> Scored | None:
    """The best partition of the shape's model. `families` is by row, as in Marks."""
    if shape.model.size < 2 or not shape.model.row_count:
        return None
    best = _Finalists()
    highest = 0.0  # by shape alone
    for score, factor, split in _by_indices(shape, indices, families, best, budget):
        best.add(score * factor, split)
        highest = max(highest, score * min(factor / (1 + _NATURAL), 1))
    enough = _GOOD_ENOUGH * shape.attainable
    by_rows = row_detectors(shape, families) if highest < enough else ()
    for candidates in chain([by_shared_variables(shape)], by_rows):
        for score, split in candidates:
            budget.check()
            if score >= shape.useful:
                best.add(score, split)
                highest = max(highest, score)
        if highest >= enough:
            break
    return best.winner(shape.model, budget)


class _Finalists:
    def __init__(self) -> None:
        self.ranked: list[Scored] = []

    @property
    def score(self) -> float:
        return self.ranked[0][0] if self.ranked else 0.0

    def add(self, score: float, split: Partition) -> None:
        if any(known >= score and _alike(split, other) for known, other in self.ranked):
            return
        others = [pair for pair in self.ranked if not _alike(split, pair[1])]
        self.ranked = sorted([*others, (score, split)], key=lambda pair: -pair[0])[:_FINALISTS]

    def winner(self, model: LinearModel, budget: Budget) -> Scored | None:
        """A partition is tried only if the trial could change the outcome."""
        if len(self.ranked) < 2:
            return self.ranked[0] if self.ranked else None
        if self.ranked[1][0] * MOST_GAIN <= self.score * least_gain(model, self.ranked[0][1]):
            return self.ranked[0]
        winner, highest, trials = None, 0.0, Trials(model, budget)
        for score, split in self.ranked:
            if score * MOST_GAIN > highest:
                value = score * trials.gain(split)
                if value > highest:
                    winner, highest = (score, split), value
        return winner


def _by_indices(
    shape: Shape, indices: ModelIndices, families: Ints | None, best: _Finalists, budget: Budget
) -> Iterator[tuple[float, float, Partition]]:
    """Each partition with its score and the factor by which it is preferred.

    A set is passed over if its linking rows alone keep it from catching up with the best.
    """
    model, table = shape.model, indices.table(budget)
    if table is None:
        return
    if families is None:
        traits = 2 * shape.counting + (model.row_lower == model.row_upper)
        families = 4 * row_sorts(model, table) + traits
    settled: list[Flags] = []  # several sets give these rows if they are parts of one name
    for found in indices.sets(budget):
        budget.check()
        linking = linking_rows(model, found.label, families)
        if any(np.array_equal(linking, known) for known in settled):
            continue
        unlinked = not (linking & shape.real).any()
        most = _SCENARIOS if unlinked or shape.only_ties(linking) else shape.kept(linking)
        if most * (1 + _NATURAL) * MOST_GAIN <= best.score:
            continue
        split, natural = by_index(model, table, found, linking)
        if natural > 1 - _ALIKE and not unlinked:
            settled.append(linking)
        if unlinked and not borrowings(model, split)[0].any():
            natural = 0.0  # independent parts, each of which may have better blocks inside
        scenarios = natural >= _LEAST_SECOND_STAGE and _has_scenarios(shape, found, split)
        # Presolve leaves one first stage, where each of the modeller's Blocks had a copy.
        score = shape.score(split, shares=not (scenarios and found.sub_models))
        if score >= shape.useful:
            yield score, (_SCENARIOS if scenarios else 1.0) * (1 + _NATURAL * natural), split


def _has_scenarios(shape: Shape, found: IndexSet, split: Partition) -> bool:
    """A stock between two periods is shared too, but a first stage is in more blocks than two."""
    linking = (split.row_owner == NONE) & shape.real
    if len(found.elements) < _LEAST_SCENARIOS:
        return False
    if linking.any():
        return shape.only_ties(linking)
    copied = np.unique(borrowings(shape.model, split)[1]) % shape.model.size
    return len(copied) > 2 * len(np.unique(copied))


def _alike(one: Partition, other: Partition) -> bool:
    linking = one.row_owner == NONE
    differing = np.count_nonzero(linking != (other.row_owner == NONE))
    blocks = abs(len(one.keys) - len(other.keys))
    return bool(differing <= _ALIKE * linking.sum() and blocks <= _ALIKE * len(one.keys))
