"""The family and index of each Pyomo variable, with the indices of the Blocks around it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..structure.indices import NONE, Family, Grouping, IndexTable, Indices
from ..system.clock import Budget

_DEPTHS = 2  # levels of nested Blocks that are tried as the blocks, whatever their indices
_NUMBER = re.compile(r"\d{1,18}")


class _Place(NamedTuple):
    """Where a Block lies below the one that is solved."""

    blocks: tuple[Any, ...] = ()  # from the outside in
    path: tuple[str, ...] = ()  # the names of the indexed ones
    elements: tuple[Hashable, ...] = ()  # their indices, and the names of the others


class _Places:
    def __init__(self, root: Any) -> None:
        self._known = {id(root): _Place(), id(None): _Place()}

    def of(self, block: Any) -> _Place:
        if id(block) not in self._known:
            outer, part = self.of(block.parent_block()), block.parent_component()
            indexed = part.is_indexed()
            self._known[id(block)] = _Place(
                (*outer.blocks, block),
                (*outer.path, part.local_name if indexed else ""),
                outer.elements + (_as_tuple(block.index()) if indexed else (part.local_name,)),
            )
        return self._known[id(block)]


def read_indices(root: Any, variables: Sequence[Any], budget: Budget) -> Indices:
    variables, places = variables[:], _Places(root)
    parts = defaultdict(list)
    for at, variable in enumerate(variables):
        parts[id(variable.parent_component())].append(at)
    families = defaultdict[Any, tuple[list[int], list[Any]]](lambda: ([], []))
    homes = []
    for members in parts.values():
        budget.check()
        part = variables[members[0]].parent_component()
        if part is None:  # its Var has been deleted
            name, place, own = "", _Place(), [None] * len(members)
        else:
            name, place = part.local_name, places.of(part.parent_block())
            own = [variables[at]._index for at in members]
        homes.append((place, members))
        # Numbers in the name are an index too, as with add_component(f"x_{i}", ...).
        before = place.elements + tuple(map(int, _NUMBER.findall(name)))
        kind = place.path, _NUMBER.sub("#", name), len(place.elements)
        for at, index in zip(members, own, strict=True):
            full = before + _as_tuple(index)
            found, indices = families[kind, len(full)]
            found.append(at)
            indices.append(full)
    table = IndexTable(len(variables))
    for ((_, name, outer), _), (found, indices) in families.items():
        budget.check()
        table.add(Family(name, outer), found, list(zip(*indices, strict=True)))
    result = table.indices()
    result.groupings = _by_blocks(homes, len(variables))
    return result


def block_keys(blocks: list[Any]) -> list[Hashable]:
    """A member's index, or its name if it has none or if indices repeat."""
    indices = [block.index() for block in blocks]
    given = [index for index in indices if index is not None]
    clash = len(set(given)) < len(given)
    return [b.name if clash or i is None else i for b, i in zip(blocks, indices, strict=True)]


def _as_tuple(index: Any) -> tuple[Hashable, ...]:
    return index if type(index) is tuple else () if index is None else (index,)


def _by_blocks(homes: list[tuple[_Place, list[int]]], size: int) -> list[Grouping]:
    """All Blocks of one depth, which may be of several components. Disjuncts are none of them."""
    groupings = []
    for depth in range(_DEPTHS):
        label, numbers, blocks = np.full(size, NONE), dict[int, int](), list[Any]()
        for place, members in homes:
            if len(place.blocks) > depth and (block := place.blocks[depth]).ctype is pyo.Block:
                if id(block) not in numbers:
                    numbers[id(block)] = len(blocks)
                    blocks.append(block)
                label[members] = numbers[id(block)]
        if len(blocks) > 1:
            groupings.append(Grouping("the model's Blocks", label, block_keys(blocks)))
    return groupings
