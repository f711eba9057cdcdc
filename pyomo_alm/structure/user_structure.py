"""The structure of a presolved model, told in the user's own variables and rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats
from ..errors import ModelError
from ..model.linear import LinearModel, Picked, Source, entry_rows
from ..settings.options import Options
from ..system.clock import Budget
from .build import Structure
from .choose import find_structure, prepared
from .partition import NONE, Marks, Partition
from .presolved import Presolved, presolved
from .reformulation import Reformulation


class UserStructure:
    """A linking row that presolve has removed still counts as one here."""

    def __init__(self, reduced: Presolved, structure: Structure) -> None:
        self.presolved, self.structure, self.source = reduced, structure, reduced.original
        self.partition = reduced.lifted(structure.partition)
        self._links = self.partition.link_rows
        self.linking_rows = Picked(self.source.rows, self._links)
        # Multipliers go by the rows that the user takes for linking: constant or overruled too.
        marked = structure.partition.instead_of
        known = reduced.lifted(marked) if marked else self.partition
        self._priced = np.flatnonzero(known.row_owner == NONE)
        self.priced_rows = Picked(self.source.rows, self._priced)

    def as_written(self) -> tuple[LinearModel, Partition]:
        """The model and its partition, without what a reformulation has added."""
        model, split = (self.source.written or self.source).model, self.partition
        owner, row_owner = split.owner[: model.size], split.row_owner[: model.row_count]
        constant = split.constant_rows[split.constant_rows < model.row_count]
        return model, replace(split, owner=owner, row_owner=row_owner, constant_rows=constant)

    def members(self) -> Iterator[tuple[Sequence[Any], Sequence[Any]]]:
        """Each block's variables, with those that it shares, and its rows."""
        if self.presolved.postsolve is None:
            yield from ((block.variables, block.rows) for block in self.structure.blocks)
            return
        split, model, count = self.partition, self.source.model, len(self.partition.keys)
        blocks = np.append(split.owner, split.row_owner[entry_rows(model.matrix)])
        variables = _by_block(blocks, np.append(np.arange(model.size), model.matrix.indices), count)
        rows = _by_block(split.row_owner, np.arange(model.row_count), count)
        for block in range(count):
            yield (
                Picked(self.source.variables, variables[block]),
                Picked(self.source.rows, rows[block]),
            )

    def row_multipliers(self, multipliers: Floats) -> Floats:
        """By row of the user's, from the problem's."""
        by_row = self._by_presolved_row(multipliers / self.structure.problem.scale)
        postsolve = self.presolved.postsolve
        return postsolve.restored_multipliers(by_row) if postsolve else by_row

    def user_multipliers(self, multipliers: Floats) -> Floats:
        """By priced row."""
        return self.row_multipliers(multipliers)[self._priced]

    def problem_multipliers(self, multipliers: Floats) -> Floats:
        by_row, postsolve = np.zeros(self.source.model.row_count), self.presolved.postsolve
        by_row[self._priced] = multipliers
        return self.from_presolved_rows(
            postsolve.reduced_multipliers(by_row) if postsolve else by_row
        )

    def from_presolved_rows(self, multipliers: Floats) -> Floats:
        problem, links = self.structure.problem, self.structure.link_rows
        return np.pad(multipliers[links], (0, problem.row_count - len(links))) * problem.scale

    def _by_presolved_row(self, values: Floats) -> Floats:
        result, links = np.zeros(self.structure.source.model.row_count), self.structure.link_rows
        result[links] = values[: len(links)]
        return result


def _by_block(blocks: Any, members: Any, count: int) -> list[Any]:
    """Each block's distinct members, in order."""
    inside = blocks != NONE
    places = blocks[inside], members[inside]
    table = sparse.csr_array((inside[inside], places), (count, members.max(initial=0) + 1))
    return np.split(table.indices, table.indptr[1:-1])


def user_structure(source: Source, marks: Marks, options: Options) -> UserStructure:
    """What a solve would use, if its set-up had all the time that it needs."""
    if source.hessian is not None:
        raise ModelError("the objective is quadratic, so the model is not decomposed")
    if source.conditions:
        linear = Reformulation(source, marks, Budget())
        source, marks = linear.source, linear.marks
    reduced = presolved(prepared(source, marks), marks, options, Budget())
    return UserStructure(reduced, find_structure(reduced.source, reduced.marks, options, Budget()))
