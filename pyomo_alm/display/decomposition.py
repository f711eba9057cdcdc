"""A model's structure, as users see it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

from ..model.conditions import is_users
from ..model.linear import LinearModel
from ..structure.partition import UNSTRUCTURED
from ..structure.user_structure import UserStructure
from ..subsolvers import title
from .plots import sorted_matrix

_MOST_LINES = 8  # groups of blocks that the summary lists
_REMOVED = "loose", "presolve has removed its variables"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _size(model: LinearModel) -> str:
    variables = f"{counted(model.size, 'variable')} ({model.integer.sum():,} integer)"
    return f"{variables}, {counted(model.row_count, 'row')}"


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

    def __init__(self, shown: UserStructure, advises: bool = True) -> None:
        self._shown, self._advice = shown, shown.partition.poor_marks if advises else ""

    @cached_property
    def blocks(self) -> list[BlockView]:
        shown, structure = self._shown, self._shown.structure
        oracles = [structure.problem.matrix_kinds[k].oracle for k in structure.kind_of]
        solvers = [(oracle.name, oracle.reason) for oracle in oracles]
        solvers += [_REMOVED] * (len(shown.partition.keys) - len(solvers))
        return [
            BlockView(key, *solver, [*filter(is_users, variables)], [*filter(is_users, rows)])
            for key, solver, (variables, rows) in zip(
                shown.partition.keys, solvers, shown.members(), strict=True
            )
        ]

    @cached_property
    def linking(self) -> list[Any]:
        return list(filter(is_users, self._shown.linking_rows))

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """Draw the matrix sorted by block, and return the matplotlib figure."""
        return sorted_matrix(self._shown, path)

    def __str__(self) -> str:
        structure = self._shown.structure
        problem, keys = structure.problem, structure.partition.keys
        sizes = [_size(self._shown.as_written()[0]), _size(structure.source.model)]
        lines = [
            "; after presolve ".join(dict.fromkeys(sizes)),
            f"{counted(len(keys), 'block')}, {counted(len(structure.link_rows), 'linking row')} "
            f"({structure.partition.origin})",
        ]
        if problem.whole and len(problem.whole.copied):
            lines.append(f"{counted(len(set(problem.whole.copied)), 'variable')} shared by blocks")
        if structure.partition.origin == UNSTRUCTURED and not problem.row_count:
            return "\n".join([*lines, f"  {title(problem.highs_options)} gets the whole model"])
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
        if self._advice:
            lines.append(f"Warning: {self._advice}.")
        return "\n".join(lines)

    __repr__ = __str__
