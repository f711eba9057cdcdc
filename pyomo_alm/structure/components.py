"""Cut a model into independent parts, which share no row and no variable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..compiling.decorators import Ints
from ..model.linear import Picked, Source, reduce_rows
from .partition import Marks, components

_MOST_PARTS = 16  # more components than this are bundled
_LEAST_SHARE = 0.02  # of the entries; a smaller component is no part of its own


@dataclass(eq=False)
class Part:
    """One or more connected components. Its model has no offset."""

    source: Source
    marks: Marks
    variables: Ints
    rows: Ints


def independent_parts(source: Source, marks: Marks) -> list[Part]:
    """Empty unless there are at least two."""
    model = source.model
    labels = components(model, np.ones(model.row_count, bool), np.ones(model.size, bool))
    sizes = np.bincount(labels[model.matrix.indices], minlength=labels.max(initial=0) + 1)
    if sizes.max() >= (1 - _LEAST_SHARE) * sizes.sum():
        return []
    count = np.clip((sizes >= _LEAST_SHARE * sizes.sum()).sum(), 2, _MOST_PARTS)
    # The largest come first, and the others are dealt out in turn.
    part_of = np.empty(len(sizes), dtype=np.int64)
    part_of[np.argsort(-sizes, kind="stable")] = np.arange(len(sizes)) % count
    owner = part_of[labels]
    row_owner = reduce_rows(np.maximum, model.matrix, owner[model.matrix.indices])
    return [
        _part(source, marks, np.flatnonzero(owner == part), np.flatnonzero(row_owner == part))
        for part in range(count)
    ]


def _part(source: Source, marks: Marks, variables: Ints, rows: Ints) -> Part:
    model = source.model.with_rows(rows).with_only(variables, np.zeros(source.model.size))
    named = Source(
        replace(model, offset=0.0, inherited_tolerance=None),
        Picked(source.variables, variables),
        Picked(source.rows, rows),
    )
    return Part(named, marks.restricted(variables, rows), variables, rows)
