"""Partitions from the matrix, for a model whose indices do not tell: by linking variables, and by
classes of constraints as linking rows, as in GCG."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, combinations

import numpy as np

from ..compiling.decorators import Flags, Ints
from ..model.linear import LinearModel, entry_rows, reduce_rows
from .partition import LOOSE, NONE, Marks, Partition, components, partition
from .shape import Shape

_MOST_FAMILIES = 12  # of constraints; the smallest ones beyond this number count as one
_DETECTOR_WORK = 2e7  # matrix entries that the trials of each detector may visit in all
_OUTLIER = 10  # times the mean length of the other rows of its class
_MOST_SHARED = 0.1  # the largest share of the variables that may be linking variables

Scored = tuple[float, Partition]


def by_shared_variables(shape: Shape) -> Iterator[Scored]:
    for shared in _densest_columns(shape.model):
        yield _by_variables(shape, shared)


def row_detectors(shape: Shape, families: Ints | None) -> Iterator[Iterator[Scored]]:
    """For each detector in turn, its partitions with their scores."""
    model = shape.model
    trials = int(np.clip(_DETECTOR_WORK / (model.matrix.nnz + 2e4), 6, 60))
    if families is not None:
        origin = "detected from the constraint families"
        yield (_by_rows(shape, rows, origin, families) for rows in _choices(families, trials))
    origin, classes = "detected from the matrix", _row_classes(model, shape)
    choices = chain(_runs(classes), _choices(classes, trials))
    yield (_by_rows(shape, rows, origin) for rows in choices)
    yield (_by_rows(shape, rows, origin) for rows in _longest_rows(model, trials))


def _by_variables(shape: Shape, shared: Flags) -> Scored:
    """The components without these variables, which they then share."""
    model = shape.model
    marks = Marks.none(model)
    labels = components(model, np.ones(model.row_count, dtype=bool), ~shared)
    inside = np.bincount(labels)[labels] > 1
    marks.owner[inside] = np.unique(labels[inside], return_inverse=True)[1]
    marks.keys = list(range(marks.owner.max() + 1))
    split = partition(model, marks)
    split.origin = "detected from the variables that blocks share"
    return shape.score(split), split


def _by_rows(shape: Shape, linking: Flags, origin: str, families: Ints | None = None) -> Scored:
    """The components without these rows. Rows that stay within one of them go back in, unless most
    of their family do not."""
    model, matrix = shape.model, shape.model.matrix
    labels = components(model, ~linking)
    first = np.append(matrix.indices, 0)[matrix.indptr[:-1]]
    by_entry = labels.astype(np.int32)[matrix.indices]
    spans = reduce_rows(np.minimum, matrix, by_entry) < reduce_rows(np.maximum, matrix, by_entry)
    if families is not None:
        spans |= (2 * np.bincount(families, spans) > np.bincount(families))[families]
    # Lone variables go together into one loose block, as they do with marks.
    large = np.bincount(labels) > 1
    owner = np.where(large, np.cumsum(large) - 1, large.sum())[labels]
    row_owner = np.where((linking & spans) | (np.diff(matrix.indptr) == 0), NONE, owner[first])
    split = Partition(owner, row_owner, [*range(large.sum()), *[LOOSE] * (not large.all())], origin)
    return shape.score(split, shares=False), split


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


def _row_classes(model: LinearModel, shape: Shape) -> Ints:
    """Rows look like one family if they agree in sense, signs and kinds of variables."""
    matrix, rows = model.matrix, entry_rows(model.matrix)

    def some(flags: Flags) -> Flags:
        return np.bincount(rows[flags], minlength=model.row_count) > 0

    side = np.where(np.isfinite(model.row_upper), model.row_upper, model.row_lower)
    traits = [
        model.row_lower == model.row_upper,
        shape.counting,
        some(matrix.data > 0) & some(matrix.data < 0),
        some(model.integer[matrix.indices]),
        some(~model.integer[matrix.indices]),
        shape.counting & (np.abs(side) == model.row_size),
        ~shape.counting & (np.diff(matrix.indptr) > 4),
    ]
    classes, lengths = 2 ** np.arange(len(traits)) @ np.array(traits), np.diff(matrix.indptr)
    # A total over all blocks can look like one of their capacities, but for its length.
    totals = np.bincount(classes, lengths)[classes]
    others = np.bincount(classes)[classes] - 1
    outliers = lengths * others > _OUTLIER * (totals - lengths)
    return np.asarray(2 * classes + outliers)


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
