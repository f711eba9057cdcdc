"""Decide on a model's structure: the marked one, a detected one, or none."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..model.linear import Source
from ..model.tightening import conditioned
from ..routing.flows.split import split_flow
from ..settings.options import Options
from ..system.clock import Budget, collector_paused
from .build import Draft, Structure, check_oracle_keys
from .detect import detect
from .index_sets import ModelIndices
from .min_max import MinMax
from .partition import NONE, UNSTRUCTURED, Marks, Partition, constant_rows, partition
from .poor_marks import advice, better_than, may_give_way
from .remembered import Remembered
from .shape import Shape
from .slices import Slicings


def prepared(source: Source, marks: Marks) -> Source:
    """The model with its numbers conditioned. Call this before `find_structure`."""
    # A user's oracle may know nothing of a row that lies outside its block.
    return conditioned(source, None if marks.oracles else ~marks.linking)


def find_structure(
    source: Source,
    marks: Marks,
    options: Options,
    budget: Budget,
    on_draft: Callable[[Draft], object] | None = None,
    overrule: bool = False,
    remembered: Remembered | None = None,
) -> Structure:
    """Raises OutOfTime if the budget ends first. `on_draft` is called with the blocks before
    their oracles are chosen. With `overrule`, poor marks give way to better blocks."""
    with collector_paused():
        may_split = options.kernels and options.method == "alm" and not marks.oracles
        if may_split and (structure := split_flow(source, marks, options, budget)):
            return structure
        indices = ModelIndices(source, marks.read_indices)
        remembered = remembered or Remembered()
        if (split := remembered.partition(source, marks)) is None:
            if marks.given:
                split = _marked(source, marks, options, indices, budget, overrule)
            else:
                split = _detected(source, marks, options, indices, budget)
            remembered.keep(source, marks, split)
        split.constant_rows = constant_rows(source.model, marks)
        check_oracle_keys(marks.oracles, list(dict.fromkeys([*marks.keys, *split.keys])))
        draft = Draft(source, split, marks.oracles, options, budget, remembered.readings)
        draft.slicings = remembered.slicings(source, Slicings(indices, split.owner))
        if on_draft:
            on_draft(draft)
        draft.read_blocks(budget)
        remembered.readings.drop_unwanted()
        return draft.structure()


def _min_max(source: Source, marks: Marks, options: Options) -> MinMax:
    # A user's oracle, or a .dec file, has its own idea of what is in a block.
    settled = bool(marks.oracles) or marks.row_owner is not None or options.method != "alm"
    return MinMax(source.model, (marks.owner == NONE) & (not settled))


def _marked(
    source: Source,
    marks: Marks,
    options: Options,
    indices: ModelIndices,
    budget: Budget,
    overrule: bool,
) -> Partition:
    min_max = _min_max(source, marks, options)
    model = min_max.without()
    split, better = partition(model, marks), None
    if not marks.oracles and marks.row_owner is None:
        better = better_than(split, Shape(model), indices, marks.families, budget)
    if not min_max.place(split) and min_max.few:
        split = partition(source.model, marks)
    if better is None:
        return split
    min_max.place(better)
    gives_way = may_give_way(options)
    split.poor_marks = better.poor_marks = advice(source.model, split, better, gives_way)
    better.instead_of = split
    return better if overrule and gives_way else split


def _detected(
    source: Source, marks: Marks, options: Options, indices: ModelIndices, budget: Budget
) -> Partition:
    model, min_max = source.model, _min_max(source, marks, options)
    if found := detect(Shape(min_max.without()), indices, marks.families, budget):
        min_max.place(found[1])
        return found[1]
    # HiGHS gets it as one block. If that is forbidden, every row is priced instead.
    priced = options.finish == "off" or options.method != "alm"
    row_owner = np.full(model.row_count, NONE if priced or not model.size else 0)
    keys = [0] if model.size else []
    return Partition(np.zeros(model.size, dtype=np.int64), row_owner, [*keys], UNSTRUCTURED)
