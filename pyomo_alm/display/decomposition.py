"""A model's structure, as users see it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

from ..structure.build import Structure
from ..structure.partition import UNSTRUCTURED
from .plots import sorted_matrix

_MOST_LINES = 8  # groups of blocks that the summary lists


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(eq=False)
class BlockView:
    """One block. `reason` says why it has this oracle, or which row stopped a faster one."""

    key: Hashable
    oracle: str
    reason: str
    variables: list[Any] = field(repr=False)
    rows: list[Any] = field(repr=False)


class Decomposition:
    """The blocks and linking rows that a solve would use."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure

    @cached_property
    def blocks(self) -> list[BlockView]:
        structure = self._structure
        oracles = [structure.problem.matrix_kinds[k].oracle for k in structure.kind_of]
        return [
            BlockView(key, oracle.name, oracle.reason, list(block.variables), list(block.rows))
            for key, oracle, block in zip(
                structure.partition.keys, oracles, structure.blocks, strict=True
            )
        ]

    @cached_property
    def linking(self) -> list[Any]:
        return [self._structure.source.rows[row] for row in self._structure.link_rows]

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw the matrix sorted by block, and return the matplotlib figure."""
        return sorted_matrix(self._structure, path)

    def __str__(self) -> str:
        advice = self._structure.partition.poor_marks
        return summary(self._structure) + (f"\nWarning: {advice}." if advice else "")

    __repr__ = __str__


def summary(structure: Structure) -> str:
    model, problem, keys = structure.source.model, structure.problem, structure.partition.keys
    lines = [
        f"{counted(model.size, 'variable')} ({model.integer.sum():,} integer), "
        f"{counted(model.row_count, 'row')}",
        f"{counted(len(keys), 'block')}, {counted(len(structure.link_rows), 'linking row')} "
        f"({structure.partition.origin})",
    ]
    if problem.whole and len(problem.whole.copied):
        lines.append(f"{counted(len(set(problem.whole.copied)), 'variable')} shared by blocks")
    if structure.partition.origin == UNSTRUCTURED and not problem.row_count:
        return "\n".join([*lines, "  HiGHS gets the whole model"])
    groups = defaultdict(list)
    for number, kind in enumerate(problem.matrix_kinds):
        # Reasons that differ only in the row that they name make one line.
        groups[kind.oracle.name, kind.oracle.reason.split()[-1]].append(number)
    for numbers in list(groups.values())[:_MOST_LINES]:
        kinds, chosen = [problem.matrix_kinds[number] for number in numbers], set(numbers)
        blocks = [block for block, number in enumerate(structure.kind_of) if number in chosen]
        names = ", ".join(str(keys[block]) for block in blocks[:3])
        if len(blocks) > 3:
            names += ", ..."
        counts = f", {len(kinds)} distinct" if len(kinds) < len(blocks) else ""
        oracle = kinds[0].oracle
        if problem.summed and not oracle.separable:
            counts += f", up to {counted(sum(len(kind.members) for kind in kinds), 'route')}"
        reason = oracle.reason.replace("; ", "\n      ")
        joint = "\n      " if reason.startswith("not ") else " "
        heading = f"{oracle.name}: {counted(len(blocks), 'block')} ({names}){counts}"
        lines.append(f"  {heading}:{joint}{reason}")
    if len(groups) > _MOST_LINES:
        lines.append("  ...")
    return "\n".join(lines)
