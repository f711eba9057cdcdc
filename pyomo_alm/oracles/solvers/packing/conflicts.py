"""Conflicts between binaries, as bit sets over the variables of a case."""

from __future__ import annotations

from typing import NamedTuple

from ....compiling.decorators import Floats, Ints, inner

_USED = 1e-6


class Conflicts(NamedTuple):
    rivals: Ints  # by variable of the case, in words of 32 bits; no words if there are none
    variable: Ints  # by column of the LP; these are sorted by rising gain
    mask: Ints
    common: Ints  # by clique: the variables that conflict with all its members
    capacity: Floats  # by clique


@inner
def has_bit(bits: Ints, variable: int) -> bool:
    return bits[variable >> 5] >> (variable & 31) & 1 == 1


@inner
def gather(graph: Conflicts, values: Floats) -> None:
    """Put the rivals of all columns that have a value into the mask."""
    graph.mask[:] = 0
    for column in range(len(graph.variable)):
        if values[column] > _USED:
            for word in range(len(graph.mask)):
                graph.mask[word] |= graph.rivals[graph.variable[column], word]


@inner
def masked(graph: Conflicts, column: int) -> bool:
    return has_bit(graph.mask, graph.variable[column])


@inner
def worst_clash(graph: Conflicts, values: Floats, lower: Floats) -> int:
    """The most gainful free column that is used beside a rival, or -1."""
    gather(graph, values)
    for column in range(len(graph.variable) - 1, -1, -1):
        if values[column] > _USED and lower[column] == 0 and masked(graph, column):
            return column
    return -1


@inner
def unattainable(
    graph: Conflicts, costs: Floats, lower: Floats, upper: Floats
) -> tuple[float, int]:
    """How much of the free columns' summed gain their conflicts rule out, and the steps taken.

    Each gain is spread over cliques, and a point collects the capacity of a clique only once.
    """
    cliques, lost, steps = 0, 0.0, 0
    for column in range(len(graph.variable)):
        if costs[column] >= 0 or lower[column] == upper[column]:
            continue
        variable, left = graph.variable[column], -costs[column]
        rivals = graph.rivals[variable]
        steps += 10 + 2 * cliques
        for clique in range(cliques):
            if left > 0 and has_bit(graph.common[clique], variable):
                covered = min(left, graph.capacity[clique])
                left, lost = left - covered, lost + covered
                for word in range(len(rivals)):
                    graph.common[clique, word] &= rivals[word]
        if left > 0:
            for word in range(len(rivals)):
                graph.common[cliques, word] = rivals[word]
            graph.capacity[cliques] = left
            cliques += 1
    return lost, steps
