"""The partition that has a block for each element of an index set."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable

import numpy as np

from ..compiling.decorators import Flags, Ints
from ..model.linear import LinearModel, entry_rows, reduce_rows
from .index_sets import IndexSet
from .indices import NONE, Indices
from .partition import LOOSE, Partition, components, sole_owner

_MOSTLY = 0.9  # of a family's variables, if a position counts as constant within each component


def linking_rows(model: LinearModel, label: Ints, families: Ints) -> Flags:
    """The rows that span elements. If most of a family do, so do its short ones, which by chance
    have the variables of one element only."""
    spans, lengths = sole_owner(model, label)[1], np.diff(model.matrix.indptr)
    spanning = np.bincount(families, spans)
    mean_length = np.bincount(families, spans * lengths) / np.maximum(spanning, 1)
    mostly = 2 * spanning > np.bincount(families)
    short = (lengths > 1) & (lengths < mean_length[families])
    return np.asarray(spans | (mostly[families] & short))


def by_index(
    model: LinearModel, indices: Indices, found: IndexSet, linking: Flags
) -> tuple[Partition, float]:
    """Variables that the set does not index follow the rows that they are in. Also returns the
    share of the blocks' variables that are in the block of an element."""
    matrix, lengths = model.matrix, np.diff(model.matrix.indptr)
    linking, shared = _with_unindexed(model, found.label, linking | (lengths == 0))
    inside = ~linking & (lengths > 1)
    component = components(model, inside, ~shared)
    own = np.repeat(inside, lengths)  # by entry: whether the row is of its variable's block
    if shared.any():
        among_shared = inside & reduce_rows(np.minimum, matrix, shared[matrix.indices])
        component[shared] = model.size + components(model, among_shared)[shared]
        own &= ~shared[matrix.indices] | np.repeat(among_shared, lengths)
    placed = np.flatnonzero(np.bincount(matrix.indices[own], minlength=model.size))
    component = np.unique(component[placed], return_inverse=True)[1]
    blocks, keys, elements = _blocks(indices, found, placed, component)
    owner = np.full(model.size, len(keys))
    owner[placed] = blocks[component]
    keys += [LOOSE] * (len(placed) < model.size)
    own |= np.repeat(lengths == 1, lengths)
    row_owner = reduce_rows(np.maximum, matrix, np.where(own, owner[matrix.indices], NONE), NONE)
    split = Partition(
        owner, np.where(linking, NONE, row_owner), keys, f"detected from {found.name}"
    )
    return split, int((owner < elements).sum()) / max(len(placed), 1)


def _with_unindexed(model: LinearModel, label: Ints, linking: Flags) -> tuple[Flags, Flags]:
    """The linking rows and the shared variables, after a look at each connected group of
    variables without an element.

    A group that one block uses joins it, like the binaries of a disjunction. One with a variable
    that several use is shared, like a first stage. Any other lies between the blocks, like a
    power grid, and the rows that reach it link.
    """
    unindexed = label == NONE
    if not unindexed.any():
        return linking, unindexed
    matrix, size = model.matrix, model.size
    row_label = sole_owner(model, label)[0]
    group = components(model, ~linking & (row_label == NONE), unindexed)
    entries = unindexed[matrix.indices]
    row, variable = entry_rows(matrix)[entries], matrix.indices[entries]
    links = np.bincount(group[variable], linking[row], size)
    used = ~linking[row] & (row_label[row] != NONE)
    user, variable = row_label[row[used]], variable[used]
    common = np.bincount(group, _differ(user, variable, size), size) > 0
    several = _differ(user, group[variable], size)
    between = (several & ~common) | (links > np.bincount(group[variable], minlength=size))
    reaches = reduce_rows(np.maximum, matrix, (unindexed & between[group])[matrix.indices])
    return linking | (reaches & (row_label != NONE)), unindexed & (common & ~between)[group]


def _differ(values: Ints, group: Ints, count: int) -> Flags:
    """By group: whether it has several values."""
    one = np.zeros(count, dtype=np.int64)
    one[group] = values
    return np.bincount(group[values != one[group]], minlength=count) > 0


def _blocks(
    indices: Indices, found: IndexSet, variables: Ints, component: Ints
) -> tuple[Ints, list[Hashable], int]:
    """The block of each component, the blocks' keys, and how many of them, the first, are elements.

    An element is one block, unless it falls apart along further positions of the index: arcs
    (i, j) from the set of the i, or the generator 101_CT_1 from its first word.
    """
    count = component.max(initial=-1) + 1
    label = np.full(count, NONE)
    indexed = found.label[variables] != NONE
    label[component[indexed]] = found.label[variables[indexed]]
    constant, telling = _constant_positions(indices, variables, component)
    # The variable that names each component is of its largest family, indexed ones first.
    family = indices.family[variables]
    order = np.lexsort((family, np.bincount(family)[family], indexed))
    leader = np.zeros(count, dtype=np.int64)
    leader[component[order]] = variables[order]
    family = indices.family[leader]
    codes = np.where(constant[family], indices.codes[leader], NONE)
    largest = indices.family[variables[order[-1:]]]
    finer = bool(found.positions) and telling[largest].sum() > 1
    numbers: dict[Hashable, int] = {}
    blocks, repeats = np.empty(count, dtype=np.int64), Counter[str]()
    for at in np.lexsort((label, label == NONE)).tolist():
        key = indices.key(codes[at].tolist()) if finer or label[at] == NONE else None
        if label[at] == NONE:
            name = indices.families[family[at]].name + (f"[{key}]" if key not in ((), "") else "")
            repeats[name] += 1
            key = name if repeats[name] == 1 else f"{name} {repeats[name]}"
        elif not (finer and telling[family[at]].any()):
            key = found.elements[label[at]]
        blocks[at] = numbers.setdefault(key, len(numbers))
    return blocks, list(numbers), blocks[label != NONE].max(initial=-1) + 1


def _constant_positions(indices: Indices, variables: Ints, component: Ints) -> tuple[Flags, Flags]:
    """By family and position: whether it is constant within each component, and whether it also
    tells components apart."""
    family, count = indices.family[variables], len(indices.families)
    pair = np.unique(component * count + family, return_inverse=True)[1]
    sizes, constant, varies = np.bincount(family, minlength=count), [], []
    for codes in indices.codes[variables].T:
        mixed = _differ(codes, pair, len(pair))[pair]
        constant.append(np.bincount(family, ~mixed, count) >= _MOSTLY * sizes)
        varies.append(_differ(codes, family, count))
    return np.transpose(constant), np.transpose(constant) & np.transpose(varies)
