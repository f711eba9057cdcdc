"""The conflict graph of a case's binaries as bit sets, and a bound from a cover by cliques."""

from __future__ import annotations

from typing import NamedTuple

from ....compiling.decorators import Floats, Ints, inner

_NONZERO = 1e-6  # a column with a larger value counts as chosen


class Conflicts(NamedTuple):
    neighbours: Ints  # by variable of the case, in words of 32 bits; no words if there are none
    variable: Ints  # by column of the LP; these are sorted by rising profit
    mask: Ints  # scratch: one set of variables
    common: Ints  # by clique: the variables that conflict with all its members
    capacity: Floats  # by clique


@inner
def has_bit(bits: Ints, variable: int) -> bool:
    return bits[variable >> 5] >> (variable & 31) & 1 == 1


@inner
def mask_neighbours(graph: Conflicts, values: Floats) -> None:
    """Set the mask to the variables that conflict with some nonzero column."""
    graph.mask[:] = 0
    for column in range(len(graph.variable)):
        if values[column] > _NONZERO:
            for word in range(len(graph.mask)):
                graph.mask[word] |= graph.neighbours[graph.variable[column], word]


@inner
def masked(graph: Conflicts, column: int) -> bool:
    return has_bit(graph.mask, graph.variable[column])


@inner
def violated_column(graph: Conflicts, values: Floats, lower: Floats) -> int:
    """The most profitable unfixed column that is nonzero along with a neighbour, or -1."""
    mask_neighbours(graph, values)
    for column in range(len(graph.variable) - 1, -1, -1):
        if values[column] > _NONZERO and lower[column] == 0 and masked(graph, column):
            return column
    return -1


@inner
def clique_cover_loss(
    graph: Conflicts, costs: Floats, lower: Floats, upper: Floats
) -> tuple[float, int]:
    """How much of the free columns' total profit their conflicts rule out, and the steps taken.

    Each profit is spread over cliques, and a point collects the capacity of a clique only once.
    """
    cliques, lost, steps = 0, 0.0, 0
    for column in range(len(graph.variable)):
        if costs[column] >= 0 or lower[column] == upper[column]:
            continue
        variable, left = graph.variable[column], -costs[column]
        neighbours = graph.neighbours[variable]
        steps += 10 + 2 * cliques
        for clique in range(cliques):
            if left > 0 and has_bit(graph.common[clique], variable):
                covered = min(left, graph.capacity[clique])
                left, lost = left - covered, lost + covered
                for word in range(len(neighbours)):
                    graph.common[clique, word] &= neighbours[word]
        if left > 0:
            for word in range(len(neighbours)):
                graph.common[cliques, word] = neighbours[word]
            graph.capacity[cliques] = left
            cliques += 1
    return lost, steps
