"""Duals, reduced costs and slacks, and the Suffixes that import them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core.base.suffix import active_import_suffix_generator

from ..compiling.decorators import Floats
from ..model.linear import LinearModel

SUFFIXES = "dual", "rc", "slack"


def slacks(model: LinearModel, x: Floats) -> Floats:
    """Side minus body, as Pyomo's classic solvers have it: for a range, from the further side."""
    activity = model.matrix @ x
    above, below = model.row_upper - activity, model.row_lower - activity
    takes_upper = np.isfinite(above) & ((above > -below) | ~np.isfinite(below))
    return np.where(takes_upper, above, np.where(np.isfinite(below), below, 0.0))


def with_ancestors(blocks: Sequence[Any]) -> list[Any]:
    """The blocks above the first, outermost first, and then these."""
    return [*reversed(_lineage(blocks[0].parent_block())), *blocks]


def importers(blocks: Sequence[Any]) -> dict[str, list[Any]]:
    """By name, the import Suffixes on these blocks and above the first, parents first."""
    found = defaultdict(list)
    for block in with_ancestors(blocks):
        if any(block.component(name) is not None for name in SUFFIXES):
            for name, suffix in active_import_suffix_generator(block):
                if name in SUFFIXES:
                    found[name].append(suffix)
    return dict(found)


def fill(suffixes: list[Any], root: Any, components: Sequence[Any], values: Floats | None) -> None:
    """Each Suffix gets the values of its own Block, and the first also those that none gets.

    One above the solved `root` keeps what it knows of the rest of the model.
    """
    outer = {id(block) for block in _lineage(root.parent_block())}
    inner = {}
    for suffix in suffixes:
        if id(suffix.parent_block()) in outer:
            for component in components:
                suffix.pop(component, None)
        else:
            suffix.clear_all_values()
            inner[id(suffix.parent_block())] = suffix
    if values is None:
        return
    pairs = list(zip(components, values.tolist(), strict=True))
    whole = [s for s in suffixes if s.parent_block() is root or id(s.parent_block()) in outer]
    for suffix in whole:
        suffix.update(pairs)
    inner.pop(id(root), None)
    for component, value in pairs if inner else ():
        enclosing = [inner[id(b)] for b in _lineage(component.parent_block()) if id(b) in inner]
        for suffix in enclosing or ([] if whole else suffixes[:1]):
            suffix[component] = value


def _lineage(block: Any) -> list[Any]:
    blocks = []
    while block is not None:
        blocks.append(block)
        block = block.parent_block()
    return blocks
