"""Structure detection, for a model without marks. Candidates come from the model's Blocks, from
linking variables, and from classes of constraints as linking rows, as in GCG. The best score wins.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np

from ..compiling.decorators import Flags, Ints
from ..model.linear import LinearModel, Source, entry_rows, reduce_rows
from ..oracles.choose import choose_oracle
from ..system.clock import Budget
from .partition import NONE, Marks, Partition, borrowings, components, partition, sole_owner

_LEAST_SCORE = 0.25  # a partition that scores less is not used
_LARGE_MODEL = 2000  # variables from which on a model is large
_LEAST_SCORE_IF_LARGE = 0.12  # there, even linking all hard rows can beat HiGHS
_MOST_FAMILIES = 12  # of constraints; the smallest ones beyond this number count as one
_DETECTOR_WORK = 2e7  # matrix entries that the trials of each detector may visit in all
_FINALISTS = 3  # the best partitions, among which their blocks' oracles may decide
_RECOGNISED_BONUS = 1.3  # a factor on the score if a typical block has a kernel
_MOST_SHARED = 0.1  # the largest share of the variables that may be linking variables
_COPY_COST = 2.0  # what each copy of a shared variable takes from the score, in variables
_SHARED = "detected from the variables that blocks share"


class _Scorer:
    def __init__(self, model: LinearModel) -> None:
        self.model, matrix = model, model.matrix
        size = np.abs(matrix.data)
        # Rows that count binaries make good links: their penalty is exactly linear.
        self.counting = (reduce_rows(np.minimum, matrix, size, 1.0) == model.row_size) & (
            reduce_rows(np.minimum, matrix, model.integer[matrix.indices], True)
        )
        # A flow's balances count too, but a block that moves alone cannot keep them.
        ins, outs = (reduce_rows(np.add, matrix, 1 * (sign * matrix.data > 0)) for sign in (1, -1))
        self.easy = self.counting & ~((model.row_lower == model.row_upper) & (ins > 1) & (outs > 1))
        self.real = np.diff(matrix.indptr) > 1

    def score(self, split: Partition) -> float:
        """High for many even blocks that keep the hard rows inside."""
        linking = (split.row_owner == NONE) & self.real
        has_rows = np.bincount(split.row_owner[self.real & ~linking], minlength=len(split.keys)) > 0
        sizes = np.bincount(split.owner, minlength=len(split.keys))[has_rows] / self.model.size
        if len(sizes) < 2:
            return 0.0
        evenness = 1 - ((sizes / sizes.sum()) ** 2).sum()
        hard, easy = self.real & ~self.easy, self.real & self.easy
        kept = 1.0
        for rows, weight in ((hard, 0.8), (easy, 0.3)):
            kept *= 1 - weight * (linking & rows).sum() / max(rows.sum(), 1)
        if split.origin == _SHARED:
            copies = len(np.unique(borrowings(self.model, split)[1]))
            kept *= max(0.0, 1 - _COPY_COST * copies / self.model.size)
        return float(sizes.sum() * np.sqrt(min(evenness, 0.9) / 0.9) * kept)

    def by_variables(self, shared: Flags) -> Partition:
        """The components without these variables, which they then share."""
        marks = Marks.none(self.model)
        labels = components(self.model, np.ones(self.model.row_count, dtype=bool), ~shared)
        inside = np.bincount(labels)[labels] > 1
        marks.owner[inside] = np.unique(labels[inside], return_inverse=True)[1]
        marks.keys = list(range(marks.owner.max() + 1))
        split = partition(self.model, marks)
        split.origin = _SHARED
        return split

    def by_rows(self, linking: Flags, origin: str, families: Ints | None = None) -> Partition:
        """The components without these rows. Rows that stay within one of them go back in."""
        model = self.model
        labels = components(model, ~linking, np.ones(model.size, dtype=bool))
        marks = Marks.none(model)
        marks.linking = linking & _spanning(model, labels, families)
        # Lone variables go together into one loose block, as they do with marks.
        alone = np.bincount(labels)[labels] == 1
        marks.owner = np.unique(np.where(alone, labels.max() + 1, labels), return_inverse=True)[1]
        marks.keys = list(range(marks.owner.max() + 1))
        if alone.any():
            marks.keys[-1] = "loose"
        split = partition(model, marks)
        split.origin = origin
        return split


def detect(source: Source, hints: Marks, budget: Budget) -> Partition | None:
    model = source.model
    if model.size < 2 or not model.row_count:
        return None
    scorer = _Scorer(model)
    useful = _LEAST_SCORE if model.size < _LARGE_MODEL else _LEAST_SCORE_IF_LARGE
    best: list[tuple[float, Partition]] = []
    for candidates in _detectors(model, hints, scorer):
        for split in candidates:
            budget.check()
            score = scorer.score(split)
            if score >= useful and not any(_same(split, known) for _, known in best):
                best = sorted([*best, (score, split)], key=lambda pair: -pair[0])[:_FINALISTS]
        if best and best[0][0] >= 0.9 * _attainable(scorer):
            break
    if len(best) > 1:
        rivals = [pair for pair in best if pair[0] * _RECOGNISED_BONUS > best[0][0]]
        if len(rivals) > 1:
            return max(rivals, key=lambda pair: pair[0] * _bonus(model, pair[1], budget))[1]
    return best[0][1] if best else None


def _attainable(scorer: _Scorer) -> float:
    """About the best score to hope for, if the counting rows are the ones that link."""
    return 0.75 if (scorer.real & ~scorer.easy).any() else 0.9


def _detectors(model: LinearModel, hints: Marks, scorer: _Scorer) -> Iterator[Iterator[Partition]]:
    yield (_from_layout(model, layout, hints.families) for layout in hints.layouts)
    yield (scorer.by_variables(shared) for shared in _densest_columns(model))
    trials = int(np.clip(_DETECTOR_WORK / (model.matrix.nnz + 2e4), 6, 60))
    if hints.families is not None:
        origin = "detected from the constraint families"
        choices = _choices(hints.families, trials)
        yield (scorer.by_rows(rows, origin, hints.families) for rows in choices)
    origin = "detected from the matrix"
    classes = _row_classes(model, scorer)
    yield (
        scorer.by_rows(rows, origin) for rows in chain(_runs(classes), _choices(classes, trials))
    )
    yield (scorer.by_rows(rows, origin) for rows in _longest_rows(model, trials))


def _spanning(model: LinearModel, owner: Ints, families: Ints | None) -> Flags:
    """The rows that span blocks, and the rest of any family that mostly does."""
    spans = sole_owner(model, owner)[1]
    if families is None:
        return spans
    return np.asarray(spans | (2 * np.bincount(families, spans) > np.bincount(families))[families])


def _from_layout(model: LinearModel, layout: Marks, families: Ints | None) -> Partition:
    layout.linking = _spanning(model, layout.owner, families)
    split = partition(model, layout)
    split.origin = "detected from the model's Blocks"
    return split


def _choices(families: Ints, trials: int) -> Iterator[Flags]:
    """No family; each one; all but one; then pairs and triples. Small families come first."""
    labels, counts = np.unique(families, return_counts=True)
    largest = np.argsort(-counts, kind="stable")[: _MOST_FAMILIES - 1]
    groups = [families == label for label in labels[largest[::-1]]]
    if len(labels) > len(groups):
        groups.insert(0, ~np.any(groups, axis=0))
    numbers = range(len(groups))
    subsets = [(), *combinations(numbers, 1), *combinations(numbers, len(groups) - 1)]
    subsets += [*combinations(numbers, 2), *combinations(numbers, 3)]
    for subset in [s for s in dict.fromkeys(subsets) if len(s) < len(groups)][:trials]:
        yield np.any([np.zeros(len(families), dtype=bool), *(groups[k] for k in subset)], axis=0)


def _row_classes(model: LinearModel, scorer: _Scorer) -> Ints:
    """Rows look like one family if they agree in sense, signs and kinds of variables."""
    matrix, rows = model.matrix, entry_rows(model.matrix)

    def some(flags: Flags) -> Flags:
        return np.bincount(rows[flags], minlength=model.row_count) > 0

    side = np.where(np.isfinite(model.row_upper), model.row_upper, model.row_lower)
    traits = [
        model.row_lower == model.row_upper,
        scorer.counting,
        some(matrix.data > 0) & some(matrix.data < 0),
        some(model.integer[matrix.indices]),
        some(~model.integer[matrix.indices]),
        scorer.counting & (np.abs(side) == model.row_size),
        ~scorer.counting & (np.diff(matrix.indptr) > 4),
    ]
    return np.asarray(2 ** np.arange(len(traits)) @ np.array(traits))


def _runs(classes: Ints) -> Iterator[Flags]:
    """The first and the last run of rows of one class: linking rows tend to be written together."""
    run = np.cumsum(np.diff(classes, prepend=classes[0]) != 0)
    if run[-1]:
        yield from (run == 0, run == run[-1])


def _longest_rows(model: LinearModel, trials: int) -> Iterator[Flags]:
    """For each of the widest gaps between row lengths, the rows that are longer."""
    length = np.diff(model.matrix.indptr)
    sizes = np.unique(length[length > 1])
    for step in np.argsort(-sizes[1:] / sizes[:-1])[: min(trials, 4)]:
        yield length > sizes[step]


def _densest_columns(model: LinearModel) -> Iterator[Flags]:
    """For each of the widest gaps between column lengths, the variables above it, if few."""
    rows = np.bincount(model.matrix.indices, minlength=model.size)
    counts = np.unique(rows[rows > 0])
    ratios = counts[1:] / counts[:-1]
    for step in np.argsort(-ratios)[:2]:
        if ratios[step] >= 1.5 and (rows > counts[step]).mean() < _MOST_SHARED:
            yield rows > counts[step]


def _same(one: Partition, other: Partition) -> bool:
    return np.array_equal(one.row_owner == NONE, other.row_owner == NONE)


def _bonus(model: LinearModel, split: Partition, budget: Budget) -> float:
    """A factor above 1 if a typical block has a kernel that does more than choose one variable."""
    block = np.bincount(split.row_owner[split.row_owner != NONE]).argmax()
    part = model.with_rows(np.flatnonzero(split.row_owner == block))
    part = part.with_only(np.unique(part.matrix.indices), np.zeros(model.size))
    name = choose_oracle(Source(part, range(part.size), range(part.row_count)), budget).name
    trivial = name == "highs" or (name == "path" and part.row_count == 1)
    return 1.0 if trivial else _RECOGNISED_BONUS
