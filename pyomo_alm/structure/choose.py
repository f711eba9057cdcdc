"""Decide on a model's structure: the marked one, a detected one, or none."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..model.linear import LinearModel, Source
from ..model.tightening import conditioned
from ..routing.flows.split import split_flow
from ..settings.options import Options
from ..system.clock import Budget, collector_paused
from .build import Draft, Structure, check_oracle_keys
from .detect import detect
from .min_max import split_around_minimax
from .partition import NONE, UNSTRUCTURED, Marks, Partition, partition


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
) -> Structure:
    """Raises OutOfTime if the budget ends first. `on_draft` is called with the blocks before
    their oracles are chosen."""
    model = source.model
    if options.kernels and options.method == "alm" and not marks.oracles:
        with collector_paused():
            if structure := split_flow(source, marks, options, budget):
                return structure

    def split_of(candidate: LinearModel) -> Partition | None:
        if marks.given:
            return partition(candidate, marks)
        return detect(replace(source, model=candidate), marks, budget)

    # A user's oracle, or a .dec file, has its own idea of what is in a block.
    settled = marks.oracles or marks.row_owner is not None or options.method != "alm"
    split = (None if settled else split_around_minimax(model, split_of)) or split_of(model)
    if split is None:
        # HiGHS gets it as one block. If that is forbidden, every row is priced instead.
        priced = options.finish == "off" or options.method != "alm"
        row_owner = np.full(model.row_count, NONE if priced or not model.size else 0)
        keys = [0] if model.size else []
        split = Partition(np.zeros(model.size, dtype=np.int64), row_owner, [*keys], UNSTRUCTURED)
    check_oracle_keys(marks.oracles, list(dict.fromkeys([*marks.keys, *split.keys])))
    with collector_paused():
        draft = Draft(source, split, marks.oracles, options, budget)
        if on_draft:
            on_draft(draft)
        draft.read_blocks(budget)
        return draft.structure()
