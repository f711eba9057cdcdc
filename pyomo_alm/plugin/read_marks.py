"""Turn the marks on a Pyomo model into arrays."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..compiling.decorators import Ints
from ..errors import MarkError
from ..oracles.custom import UserOracle
from ..structure.partition import NONE, Marks
from .extract import Extracted
from .marks import Mark, marks_on
from .read_indices import block_keys, read_indices
from .suffixes import with_ancestors


def read_marks(extracted: Extracted) -> Marks:
    source, holders = extracted.source, with_ancestors(extracted.blocks)
    found = [pair for block in holders for pair in marks_on(block)]
    # A mark on a single member wins over one on its whole Block.
    found.sort(key=lambda pair: not pair[0].is_indexed())
    reader = _Reader(extracted)
    marks = Marks.none(source.model)
    marks.families = extracted.families
    marks.read_indices = partial(read_indices, extracted.blocks[0])
    linking = {id(row) for item, mark in found if mark.linking for row in _members(item)}
    if linking:
        marks.linking = np.fromiter((id(row) in linking for row in source.rows), bool)
    chosen = _marked_blocks(found, extracted.blocks, alone=len(holders) == 1)
    blocks = [block for block, _ in chosen]
    marks.keys, marks.owner = block_keys(blocks), reader.owners(blocks)
    for key, (_, oracle) in zip(marks.keys, chosen, strict=True):
        if oracle:
            marks.oracles[key] = oracle
    _read_groupings(found, marks, reader)
    for _, mark in found:
        marks.oracles.update(mark.keyed_oracles)
        if mark.placed_rows:
            _read_placed_rows(mark.placed_rows, marks, source.rows)
    return marks


def _marked_blocks(
    found: list[tuple[Any, Mark]], blocks: list[Any], alone: bool
) -> list[tuple[Any, UserOracle | None]]:
    """Those of the active `blocks` that are marked, each with its oracle. The first, which is
    being solved, counts only if it has an oracle or is `alone` in the model."""
    active = {id(block) for block in blocks}
    chosen: dict[int, tuple[Any, UserOracle | None]] = {}
    families: set[int] = set()
    for item, mark in found:
        # The other members of a marked one's Block are blocks too, or it would swallow them.
        family = item.parent_component()
        if mark.block and id(family) not in families:
            families.add(id(family))
            for block in _members(family):
                if id(block) in active and (block is not blocks[0] or mark.oracle or alone):
                    chosen[id(block)] = block, None
        if mark.oracle:
            for block in _members(item):
                if id(block) in chosen:
                    chosen[id(block)] = block, mark.oracle
    return list(chosen.values())


def _members(item: Any) -> list[Any]:
    return list(item.values()) if item.is_indexed() else [item]


def _read_groupings(found: list[tuple[Any, Mark]], marks: Marks, reader: _Reader) -> None:
    groupings = [(item, mark.grouping) for item, mark in found if mark.grouping]
    if not groupings:
        return
    taken = len(marks.keys)
    numbers = {key: number for number, key in enumerate(marks.keys)}
    position = {id(variable): at for at, variable in enumerate(reader.variables)}
    owner = marks.owner.tolist()
    for item, grouping in groupings:
        for index, variable in item.items():
            key = grouping.key(index)
            if key is None:
                continue
            number, at = numbers.setdefault(key, len(numbers)), position.get(id(variable))
            if at is None:
                continue
            if owner[at] not in (NONE, number):
                other = list(numbers)[owner[at]]
                raise MarkError(f"{variable.name} is marked for two blocks: {other} and {key}")
            owner[at] = number
    marks.owner = np.array(owner, dtype=np.int64)
    marks.keys += list(numbers)[taken:]


def _read_placed_rows(placed: list[tuple[Any, Hashable]], marks: Marks, rows: Any) -> None:
    if marks.keys:
        raise MarkError(
            f"the model has blocks from read_dec, and block {marks.keys[0]} is marked too"
        )
    marks.keys = list(dict.fromkeys(key for _, key in placed))
    numbers = {key: number for number, key in enumerate(marks.keys)}
    owners = {id(row): numbers[key] for row, key in placed}
    marks.row_owner = np.array([owners.get(id(row), NONE) for row in rows], dtype=np.int64)
    marks.linking |= marks.row_owner == NONE


class _Reader:
    def __init__(self, extracted: Extracted) -> None:
        self.variables = extracted.source.variables

    @cached_property
    def _homes(self) -> tuple[list[Any], Ints]:
        """The Block on which each Var is declared, and for each variable which Var it is of."""
        parts = [variable.parent_component() for variable in self.variables]
        addresses = np.fromiter(map(id, parts), np.int64, len(parts))
        _, first, which = np.unique(addresses, return_index=True, return_inverse=True)
        return [None if parts[at] is None else parts[at].parent_block() for at in first], which

    def owners(self, blocks: list[Any]) -> Ints:
        """For each variable, which of these blocks it is declared in, at any depth."""
        if not blocks:
            return np.full(len(self.variables), NONE)
        numbers = {id(block): number for number, block in enumerate(blocks)}
        for block in blocks:
            outer = _enclosing(block.parent_block(), numbers)
            if outer != NONE:
                raise MarkError(f"marked block {block.name} lies inside {blocks[outer].name}")
        homes, home = self._homes
        return np.array([_enclosing(block, numbers) for block in homes], dtype=np.int64)[home]


def _enclosing(block: Any, numbers: dict[int, int]) -> int:
    while block is not None and id(block) not in numbers:
        block = block.parent_block()
    return NONE if block is None else numbers[id(block)]
