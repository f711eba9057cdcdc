"""A short trial of a partition on a sample of its blocks: how fast they are priced, and whether
they strengthen the bound. It counts work and never reads the clock, so a run can be repeated."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..highs.solver import Solver
from ..model.linear import LinearModel, Source
from ..oracles.base import Trait
from ..oracles.choose import choose_oracle
from ..system.clock import Budget
from .partition import NONE, Partition

_SAMPLE = 0.5, 0.85  # the blocks at these quantiles, if all entries are sorted by block size
_KERNEL = 1.3  # a factor on the score, for a block with a kernel
_SEARCHING_KERNEL = 1.15  # for one that is a branch and bound
_STRONGER = 1.1  # for a block that can bound better than the LP
_MOST_FOR_TWO = 1000  # entries; the second block is left out if it is larger
_LARGE = 10_000  # entries; beyond this, HiGHS prices a block too seldom to be of much use
_SLOWING = 0.35  # the power of its size by which such a block then loses
_MOST_FOR_LP = 10_000  # entries; a larger block with integers is taken to have fractional vertices
_LP_OPTIONS = {"simplex_iteration_limit": 2000, "presolve": "off", "solver": "simplex"}
_DRAWS = 3  # of costs for the block's LP
MOST_GAIN = _KERNEL * _STRONGER


class Trials:
    """Rival partitions often have blocks in common, which are then read once."""

    def __init__(self, model: LinearModel, budget: Budget) -> None:
        self._model, self._budget, self._readings = model, budget, dict[Hashable, Any]()

    def gain(self, split: Partition) -> float:
        """A factor on the partition's score, from `least_gain` to MOST_GAIN."""
        sample = _sample(self._model, split)[0]
        if not len(sample):
            return 1.0
        blocks = [_block(self._model, np.flatnonzero(split.row_owner == at)) for at in sample]
        return float(np.mean([self._block_gain(block) for block in blocks]))

    def _block_gain(self, block: LinearModel) -> float:
        source = Source(block, range(block.size), range(block.row_count))
        oracle = choose_oracle(source, self._budget, shared=self._readings)
        if len(oracle.priced):
            return 1.0  # it leaves rows out, which then link although the score has them inside
        strength = _STRONGER if _has_fractional_vertex(block, self._budget) else 1.0
        if oracle.name == "path" and block.row_count == 1:
            return strength  # it only chooses one variable, and leaves the work to the linking rows
        if Trait.QUICK_POINTS not in oracle.traits:
            return strength * _general_speed(block.matrix.nnz)
        return strength * (_SEARCHING_KERNEL if Trait.BRANCHES in oracle.traits else _KERNEL)


def least_gain(model: LinearModel, split: Partition) -> float:
    return _general_speed(_sample(model, split)[1].max(initial=0))


def _sample(model: LinearModel, split: Partition) -> tuple[Ints, Floats]:
    """Typical blocks, and their numbers of entries."""
    lengths = np.diff(model.matrix.indptr)
    inside = (split.row_owner != NONE) & (lengths > 1)
    if not inside.any():
        return np.zeros(0, dtype=np.int64), np.zeros(0)
    entries = np.bincount(split.row_owner[inside], lengths[inside])
    order = np.argsort(entries, kind="stable")
    sample = order[np.searchsorted(np.cumsum(entries[order]), np.multiply(_SAMPLE, entries.sum()))]
    if entries[sample[-1]] > _MOST_FOR_TWO or entries[sample[0]] == entries[sample[-1]]:
        sample = sample[:1]  # blocks of one size are most often of one kind
    return sample, entries[sample]


def _general_speed(entries: float) -> float:
    return float((_LARGE / max(entries, _LARGE)) ** _SLOWING)


def _block(model: LinearModel, rows: Ints) -> LinearModel:
    part = model.with_rows(rows)
    return replace(part.with_only(np.unique(part.matrix.indices), np.zeros(model.size)), offset=0.0)


def _has_fractional_vertex(block: LinearModel, budget: Budget) -> bool:
    """Blocks without any have the integrality property (Geoffrion): their Lagrangian bound is only
    that of the LP. This looks at the vertices for a few random costs."""
    if not block.integer.any() or block.matrix.nnz > _MOST_FOR_LP:
        return bool(block.integer.any())
    random, solver = np.random.default_rng(0), Solver(block.relaxed(), _LP_OPTIONS)
    span = np.maximum(block.upper - block.lower, 1.0)
    for _ in range(_DRAWS):
        solver.set_costs(random.normal(size=block.size) / span)
        x = solver.ask(budget.whole(), watch=False).x
        budget.check()
        if x is None or (np.abs(x - np.rint(x))[block.integer] > 1e-6).any():
            return True
    return False
