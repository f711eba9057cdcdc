"""Presolve a model within its marks, and lift its partition back to the user's model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Ints
from ..model.linear import LinearModel, Picked, Source, entry_rows
from ..presolve.costs import Costs
from ..presolve.postsolve import Postsolve
from ..presolve.reduction import LINKING, UNMARKED, Blocks
from ..presolve.rounds import presolve
from ..routing.flows.flow import may_have_flow
from ..settings.options import Options
from ..system.clock import Budget
from .partition import LOOSE, NONE, Marks, Partition, constant_rows, partition, sole_owner

_PLACING_ROUNDS = 3  # in which removed variables follow the rows that they are in


@dataclass(eq=False)
class _Record:
    """What it takes to replay a presolve for other costs."""

    blocks: Blocks
    costs: Costs
    linking: Flags  # by presolved row


@dataclass(eq=False)
class Presolved:
    """`source` and `marks` are those to find a structure for."""

    original: Source
    original_marks: Marks
    source: Source
    marks: Marks
    postsolve: Postsolve | None = None  # None if the model is as it was written
    record: _Record | None = None

    def lifted(self, split: Partition) -> Partition:
        """The partition of the user's model. Its blocks begin with those of `split`."""
        postsolve, marks, model = self.postsolve, self.original_marks, self.original.model
        if postsolve is None:
            return split
        keys, owner = list(split.keys), np.full(model.size, NONE)
        row_owner, kept = np.full(model.row_count, NONE), np.zeros(model.row_count, dtype=bool)
        for rows in (*postsolve.origin, postsolve.rows):
            row_owner[rows], kept[rows] = split.row_owner, True
        dropped = ~kept
        if split.origin == Partition.origin:  # as marked
            numbers = {key: number for number, key in enumerate(keys)}
            placed = marks.owner if marks.row_owner is None else marks.row_owner
            block = np.full(len(marks.keys) + 1, NONE)
            for marked in np.unique(placed[placed != NONE]).tolist():
                block[marked] = numbers.setdefault(marks.keys[marked], len(numbers))
            keys, owner, dropped = list(numbers), block[marks.owner], dropped & ~marks.linking
            if marks.row_owner is not None:
                row_owner[dropped], dropped = block[marks.row_owner[dropped]], dropped & False
        owner[postsolve.variables] = split.owner
        _follow_rows(model, owner, row_owner)
        for _ in range(_PLACING_ROUNDS):
            _follow_rows(model, owner, np.where(dropped, sole_owner(model, owner)[0], NONE))
        if (owner == NONE).any():
            keys += [] if LOOSE in keys else [LOOSE]
            owner[owner == NONE] = keys.index(LOOSE)
        row_owner[dropped] = sole_owner(model, owner)[0][dropped]
        constant = constant_rows(model, marks)
        return replace(split, owner=owner, row_owner=row_owner, keys=keys, constant_rows=constant)


def _follow_rows(model: LinearModel, owner: Ints, row_owner: Ints) -> None:
    """Give each variable without a block that of one of its rows."""
    if (owner == NONE).any():
        blocks, variables = row_owner[entry_rows(model.matrix)], model.matrix.indices
        follows = (blocks != NONE) & (owner[variables] == NONE)
        owner[variables[follows]] = blocks[follows]


def presolved(
    source: Source, marks: Marks, options: Options, budget: Budget, earlier: Presolved | None = None
) -> Presolved:
    """The paper's methods get the model as it is, and so does one whose objective the user has
    vouched for. May raise OutOfTime."""
    as_written = Presolved(source, marks, source, marks)
    off = options.highs_options.get("presolve") == "off"
    if off or options.method != "alm" or source.objective_step:
        return as_written
    model = source.model
    if marks.oracles:  # their keys and their blocks must not depend on what presolve does
        split = partition(model, marks)
        if not set(marks.oracles) <= set(split.keys):
            return as_written
        linking = split.row_owner == NONE
        marks = replace(
            marks, owner=split.owner, row_owner=split.row_owner, linking=linking, keys=split.keys
        )
    blocks = _blocks(model, marks)
    if earlier and (again := _replayed(earlier, model, blocks)):
        postsolve, record = again
    elif work := presolve(model, blocks, may_have_flow, budget):
        postsolve = work.postsolve()
        record = _Record(blocks, work.costs, work.row_owner[postsolve.rows] == LINKING)
    else:
        return as_written
    variables, rows = postsolve.variables, postsolve.rows
    reduced = Source(
        postsolve.model,
        Picked(source.variables, variables),
        Picked(source.rows, rows),
        sign=source.sign,
        parent=source.parent,
    )
    reduced_marks = marks.restricted(variables, rows)
    reduced_marks.linking = record.linking
    if reduced_marks.row_owner is not None:
        reduced_marks.row_owner[reduced_marks.linking] = NONE
    return Presolved(source, marks, reduced, reduced_marks, postsolve, record)


def _replayed(
    earlier: Presolved, model: LinearModel, blocks: Blocks
) -> tuple[Postsolve, _Record] | None:
    """None unless the model differs from the earlier one only in the sizes of its costs."""
    postsolve, record = earlier.postsolve, earlier.record
    if postsolve is None or record is None:
        return None
    before, now = _all_but_costs(postsolve.original, record.blocks), _all_but_costs(model, blocks)
    if not all(map(np.array_equal, before, now)) or not (costs := record.costs.replayed(model)):
        return None
    reduced = replace(postsolve.model, cost=costs.values[postsolve.variables], offset=costs.offset)
    return replace(postsolve, original=model, model=reduced, pivots=costs.pivots), record


def _all_but_costs(model: LinearModel, blocks: Blocks) -> list[Any]:
    matrix, sides = model.matrix, (model.row_lower, model.row_upper, model.row_tolerance)
    numbers = matrix.indptr, matrix.indices, matrix.data, model.lower, model.upper, model.integer
    return [*sides, *numbers, blocks.owner, blocks.row_owner, blocks.frozen]


def _blocks(model: LinearModel, marks: Marks) -> Blocks:
    if not marks.given:
        return Blocks.none(model)
    row_owner, linking = marks.row_owner, marks.linking
    if row_owner is None:
        row_owner, spans = sole_owner(model, marks.owner)
        linking = linking | spans
    custom = [number for number, key in enumerate(marks.keys) if key in marks.oracles]
    frozen = np.isin(marks.owner, custom)
    if custom:
        frozen |= model.sizes.T @ np.isin(row_owner, custom) > 0
    return Blocks(
        owner=np.where(marks.owner == NONE, UNMARKED, marks.owner),
        row_owner=np.where(linking, LINKING, np.where(row_owner == NONE, UNMARKED, row_owner)),
        frozen=frozen,
    )
