"""A problem as two stages: the variables in which blocks meet, and each block's others."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Ints
from ...model.linear import LinearModel, reduce_rows
from ...structure.decomposed import Decomposed
from ...structure.links import tied_groups, ties


class TwoStages:
    """The first stage has the variables that are tied, the loose ones, and those of any linking
    row that would still join blocks."""

    def __init__(self, problem: Decomposed) -> None:
        assert problem.whole
        self.model = model = problem.whole.model
        link, block = model.sizes[problem.whole.link_rows], problem.block_of
        first = (problem.view(ties) @ link > 0) | np.isin(problem.kind_of, list(problem.loose))[
            block
        ]
        owner = np.where(first, np.nan, block)[link.indices]
        joins = reduce_rows(np.fmin, link, owner) < reduce_rows(np.fmax, link, owner)
        first |= joins @ link > 0
        label = np.where(problem.linked, problem.view(tied_groups), -1 - np.arange(model.size))
        self.group = np.full(model.size, -1)  # by variable: its number in the first stage
        self.group[first] = np.unique(label[first], return_inverse=True)[1]
        self.size = int(self.group.max(initial=-1)) + 1
        self.blocks = np.unique(block[~first])  # that have a recourse
        self._variables = problem.whole.variables

    @cached_property
    def spread(self) -> Any:
        """The matrix that takes the first stage to the model's variables."""
        held = np.flatnonzero(self.group >= 0)
        entries = np.ones(len(held)), (held, self.group[held])
        return sparse.csr_array(entries, (self.model.size, self.size))

    def first_stage(self) -> LinearModel:
        """Under the rows that have no other variables."""
        model, group, held = self.model, self.group, np.flatnonzero(self.group >= 0)
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(lower, group[held], model.lower[held])
        np.minimum.at(upper, group[held], model.upper[held])
        own = model.with_rows(np.flatnonzero(model.sizes @ (group < 0) == 0))
        matrix = sparse.csr_array(own.matrix @ self.spread)
        matrix.eliminate_zeros()
        integer, cost = model.integer @ self.spread > 0, model.cost @ self.spread
        first = replace(own, cost=cost, lower=lower, upper=upper, integer=integer, matrix=matrix)
        return first.with_whole_bounds().without_redundant_rows()

    def second_stage(self, block: int) -> tuple[LinearModel, Ints]:
        """The rows of a block's own variables, with only their costs; and all its variables."""
        model, own = self.model, self._variables[block]
        own = own[self.group[own] < 0]
        rows = model.with_rows(np.unique(model.by_column[:, own].indices))
        variables = np.union1d(own, rows.matrix.indices)
        return (
            LinearModel(
                cost=model.cost[variables] * (self.group[variables] < 0),
                lower=model.lower[variables],
                upper=model.upper[variables],
                integer=model.integer[variables],
                matrix=rows.matrix[:, variables],
                row_lower=rows.row_lower,
                row_upper=rows.row_upper,
                inherited_tolerance=rows.row_tolerance,
            ),
            variables,
        )
