"""Find a structure when nothing is marked: try the model's Blocks, its families of constraints,
and families that the matrix itself suggests, and keep the split that scores best."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np

from ..compiling.decorators import Flags, Ints
from ..model.linear import LinearModel, Source, entry_rows, reduce_rows
from ..oracles.choose import choose_oracle
from ..system.clock import Budget
from .partition import NONE, Marks, Partition, borrowings, components, partition, sole_owner

_USEFUL = 0.25  # the least score worth decomposing for
_LARGE, _USEFUL_IF_LARGE = 2000, 0.12  # variables; there, even linking all hard rows can beat HiGHS
_MOST_FAMILIES = 12
_WORK = 2e7  # matrix entries that the trials of each source may visit in all
_FINALISTS = 3
_RECOGNISED_BONUS = 1.3
_MOST_SHARED = 0.1  # of the variables
_COPY_COST = 2.0  # what each copy of a shared variable takes from the score, in variables
_SHARED = "detected from the variables that blocks share"


class _Judge:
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
    judge = _Judge(model)
    useful = _USEFUL if model.size < _LARGE else _USEFUL_IF_LARGE
    best: list[tuple[float, Partition]] = []
    for candidates in _sources(model, hints, judge):
        for split in candidates:
            budget.check()
            score = judge.score(split)
            if score >= useful and not any(_same(split, known) for _, known in best):
                best = sorted([*best, (score, split)], key=lambda pair: -pair[0])[:_FINALISTS]
        if best and best[0][0] >= 0.9 * _attainable(judge):
            break
    if len(best) > 1:
        rivals = [pair for pair in best if pair[0] * _RECOGNISED_BONUS > best[0][0]]
        if len(rivals) > 1:
            return max(rivals, key=lambda pair: pair[0] * _bonus(model, pair[1], budget))[1]
    return best[0][1] if best else None


def _attainable(judge: _Judge) -> float:
    """About the best score to hope for, if the counting rows are the ones that link."""
    return 0.75 if (judge.real & ~judge.easy).any() else 0.9


def _sources(model: LinearModel, hints: Marks, judge: _Judge) -> Iterator[Iterator[Partition]]:
    yield (_from_layout(model, layout, hints.families) for layout in hints.layouts)
    yield (judge.by_variables(shared) for shared in _busiest(model))
    trials = int(np.clip(_WORK / (model.matrix.nnz + 2e4), 6, 60))
    if hints.families is not None:
        origin = "detected from the constraint families"
        choices = _choices(hints.families, trials)
        yield (judge.by_rows(rows, origin, hints.families) for rows in choices)
    origin = "detected from the matrix"
    shapes = _shapes(model, judge)
    yield (judge.by_rows(rows, origin) for rows in chain(_runs(shapes), _choices(shapes, trials)))
    yield (judge.by_rows(rows, origin) for rows in _longest(model, trials))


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


def _shapes(model: LinearModel, judge: _Judge) -> Ints:
    """Rows look like one family if they agree in sense, signs and kinds of variables."""
    matrix, rows = model.matrix, entry_rows(model.matrix)

    def some(flags: Flags) -> Flags:
        return np.bincount(rows[flags], minlength=model.row_count) > 0

    side = np.where(np.isfinite(model.row_upper), model.row_upper, model.row_lower)
    traits = [
        model.row_lower == model.row_upper,
        judge.counting,
        some(matrix.data > 0) & some(matrix.data < 0),
        some(model.integer[matrix.indices]),
        some(~model.integer[matrix.indices]),
        judge.counting & (np.abs(side) == model.row_size),
        ~judge.counting & (np.diff(matrix.indptr) > 4),
    ]
    return np.asarray(2 ** np.arange(len(traits)) @ np.array(traits))


def _runs(shapes: Ints) -> Iterator[Flags]:
    """The first and the last run of rows of one shape: linking rows tend to be written together."""
    run = np.cumsum(np.diff(shapes, prepend=shapes[0]) != 0)
    if run[-1]:
        yield from (run == 0, run == run[-1])


def _longest(model: LinearModel, trials: int) -> Iterator[Flags]:
    """The rows longer than each of the clearest steps in length."""
    length = np.diff(model.matrix.indptr)
    sizes = np.unique(length[length > 1])
    for step in np.argsort(-sizes[1:] / sizes[:-1])[: min(trials, 4)]:
        yield length > sizes[step]


def _busiest(model: LinearModel) -> Iterator[Flags]:
    """The few variables that are in more rows than each of the clearest steps in that number."""
    rows = np.bincount(model.matrix.indices, minlength=model.size)
    counts = np.unique(rows[rows > 0])
    ratios = counts[1:] / counts[:-1]
    for step in np.argsort(-ratios)[:2]:
        if ratios[step] >= 1.5 and (rows > counts[step]).mean() < _MOST_SHARED:
            yield rows > counts[step]


def _same(one: Partition, other: Partition) -> bool:
    return np.array_equal(one.row_owner == NONE, other.row_owner == NONE)


def _bonus(model: LinearModel, split: Partition, budget: Budget) -> float:
    """Whether a typical block has a kernel that does more than choose one variable."""
    block = np.bincount(split.row_owner[split.row_owner != NONE]).argmax()
    part = model.with_rows(np.flatnonzero(split.row_owner == block))
    part = part.with_only(np.unique(part.matrix.indices), np.zeros(model.size))
    name = choose_oracle(Source(part, range(part.size), range(part.row_count)), budget).name
    trivial = name == "highs" or (name == "path" and part.row_count == 1)
    return 1.0 if trivial else _RECOGNISED_BONUS
