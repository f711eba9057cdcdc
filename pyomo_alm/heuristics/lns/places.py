"""Where the variables of the model without copies lie: in which blocks and linking rows, and when.
Ask through `problem.view`."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...compiling.decorators import Floats
from ...structure.decomposed import Decomposed
from ...structure.partition import sole_owner


class Places:
    def __init__(self, problem: Decomposed) -> None:
        assert problem.whole
        whole, model = problem.whole, problem.uncopied
        self.model, self.block_count = model, len(whole.variables)
        self.block = problem.without_copies(problem.block_of)
        self.shared, self.borrower = whole.copied, problem.block_of[model.size :]
        # Rows that an oracle only prices tell nothing about which blocks meet.
        rows = whole.link_rows[whole.link_rows < model.row_count]
        self.link_rows = rows[sole_owner(model.with_rows(rows), self.block)[1]]
        self.link = model.sizes[self.link_rows].sign()
        self.movable = problem.without_copies(problem.movable) & (model.lower < model.upper)
        self.movable[self.shared[~problem.movable[model.size :]]] = False
        loose = np.isin(problem.kind_of, list(problem.loose))[self.block]
        self.slack = ~model.integer & (loose | (np.diff(model.by_column.indptr) == 1))

    @property
    def has_blocks(self) -> bool:
        return bool(len(self.link_rows) or len(self.shared))

    @cached_property
    def times(self) -> Floats:
        """Each variable's mean position among the linking rows. If some of those have integer
        variables, only they count."""
        telling = np.flatnonzero(self.link @ self.model.integer)
        link = self.link[telling] if len(telling) else self.link
        counts = link.sum(axis=0)
        times = np.where(
            counts > 0, np.arange(link.shape[0]) @ link / np.maximum(counts, 1), np.nan
        )
        # A variable outside those rows goes with the ones that share its shortest rows.
        pattern = self.model.sizes.sign()
        weight = 1 / np.maximum(np.diff(pattern.indptr), 1) ** 3.0
        for _ in range(3):
            known = ~np.isnan(times)
            totals = (weight * (pattern @ np.where(known, times, 0))) @ pattern
            weights = (weight * (pattern @ known)) @ pattern
            times = np.where(known | (weights == 0), times, totals / (weights + 1e-300))
        return np.asarray(np.nan_to_num(times, nan=link.shape[0]))
