"""Prove that a block's rows leave no room for a cycle apart from the route."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...compiled import Flags, Floats, Ints, kernel
from .graph import FLOOR, GAIN, LIMIT

_RISE = 1e-5  # a smaller gain drowns in the feasibility tolerance


def find_cycles(nodes: int, tail: Ints, head: Ints, steps: Floats) -> tuple[bool, Flags]:
    """Whether subtours are ruled out, and the pairs of nodes that a walk can go to and fro.

    `steps` holds the resources that variables carry: a plain sum over arcs forbids no cycle.
    """
    suspect, part = _on_cycles(nodes, tail, head)
    mutual = part[:, None] == part[None, :]
    for resource in range(steps.shape[1]):
        arcs = np.flatnonzero(suspect)
        own = np.ascontiguousarray(steps[arcs, resource])
        lowest = _lowest_levels(nodes, tail[arcs], head[arcs], own)
        suspect[arcs] = lowest[head[arcs], tail[arcs]] <= own[:, LIMIT]
        mutual &= np.isfinite(lowest) & np.isfinite(lowest.T)
    arcs = np.flatnonzero(suspect)
    arcs = arcs[_on_cycles(nodes, tail[arcs], head[arcs])[0]]
    # Around a cycle no level can rise. So where none falls, arcs that raise one are cleared.
    for _ in range(steps.shape[1]):
        for gains in np.moveaxis(steps[:, :, GAIN], 1, 0):
            if (gains[arcs] >= -1e-9).all():
                arcs = arcs[gains[arcs] < _RISE]
                arcs = arcs[_on_cycles(nodes, tail[arcs], head[arcs])[0]]
    return not len(arcs), mutual


def _on_cycles(nodes: int, tail: Ints, head: Ints) -> tuple[Flags, Ints]:
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    part = connected_components(graph, connection="strong")[1]
    return part[tail] == part[head], part


@kernel
def _lowest_levels(nodes: int, tail: Ints, head: Ints, steps: Floats) -> Floats:
    """For each pair of nodes, the lowest level at the second on a walk from the first."""
    entry = np.full(nodes, np.inf)
    for arc in range(len(tail)):
        entry[head[arc]] = min(entry[head[arc]], steps[arc, FLOOR])
    lowest = np.full((nodes, nodes), np.inf)
    for origin in range(nodes):
        level = lowest[origin]
        level[origin] = entry[origin]
        for _ in range(nodes):
            changed = False
            for arc in range(len(tail)):
                if level[tail[arc]] <= steps[arc, LIMIT]:
                    after = max(level[tail[arc]] + steps[arc, GAIN], steps[arc, FLOOR])
                    if after < level[head[arc]]:
                        level[head[arc]], changed = after, True
            if not changed:
                break
    return lowest
