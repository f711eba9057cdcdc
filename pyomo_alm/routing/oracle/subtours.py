"""Prove that a block's rows eliminate subtours."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...compiling.decorators import Flags, Floats, Floats2D, Ints, kernel
from ...oracles.reading.allowance import Allowance
from ...system.clock import STEPS_AT_ONCE
from .graph import FLOOR, GAIN, LIMIT

_MOST_STEPS = 2e8  # nodes times arcs on cycles; from here on the all-pairs test is skipped


def find_cycles(
    nodes: int, tail: Ints, head: Ints, steps: Floats, allowances: Floats, budget: Allowance
) -> tuple[bool, Flags]:
    """Whether subtours are ruled out, and the pairs of nodes that can each reach the other.

    `steps` holds the resources that variables carry: a plain sum over arcs forbids no cycle.
    Around a cycle, a gain of up to its resource's allowance is lost in the rows' tolerances.
    """
    suspect, part = _on_cycles(nodes, tail, head)
    mutual = part[:, None] == part[None, :]
    for resource in range(steps.shape[1] if nodes * suspect.sum() < _MOST_STEPS else 0):
        arcs = np.flatnonzero(suspect)
        arc_steps = np.ascontiguousarray(steps[arcs, resource])
        budget.reserve(8 * nodes * nodes)
        lowest, done = np.full((nodes, nodes), np.inf), 0
        while done < nodes:
            budget.spend(min(STEPS_AT_ONCE, nodes * len(arcs)))
            done = _lowest_levels(tail[arcs], head[arcs], arc_steps, done, lowest)
        suspect[arcs] = lowest[head[arcs], tail[arcs]] <= arc_steps[:, LIMIT]
        mutual &= np.isfinite(lowest) & np.isfinite(lowest.T)
    arcs = np.flatnonzero(suspect)
    arcs = arcs[_on_cycles(nodes, tail[arcs], head[arcs])[0]]
    # Around a cycle no level can rise. So where none falls, arcs that raise one are cleared.
    for _ in range(steps.shape[1]):
        before = len(arcs)
        for gains, allowance in zip(steps[:, :, GAIN].T, allowances, strict=True):
            budget.spend(len(arcs))
            if (gains[arcs] >= -allowance / nodes).all():
                arcs = arcs[gains[arcs] <= 2 * allowance]
                arcs = arcs[_on_cycles(nodes, tail[arcs], head[arcs])[0]]
        if len(arcs) in (0, before):
            break
    return not len(arcs), mutual


def _on_cycles(nodes: int, tail: Ints, head: Ints) -> tuple[Flags, Ints]:
    graph = sparse.csr_array((np.ones(len(tail)), (tail, head)), shape=(nodes, nodes))
    part = connected_components(graph, connection="strong")[1]
    return part[tail] == part[head], part


@kernel
def _lowest_levels(tail: Ints, head: Ints, steps: Floats2D, first: int, lowest: Floats2D) -> int:
    """For pairs of nodes, the lowest level at the second on a walk from the first.

    Run Bellman-Ford from some origins, starting at `first`, and return the next one to do.
    """
    nodes, work = len(lowest), 0
    entry = np.full(nodes, np.inf)
    for arc in range(len(tail)):
        entry[head[arc]] = min(entry[head[arc]], steps[arc, FLOOR])
    for origin in range(first, nodes):
        if work > STEPS_AT_ONCE:
            return origin
        level = lowest[origin]
        level[origin] = entry[origin]
        for _ in range(nodes):
            changed, work = False, work + len(tail)
            for arc in range(len(tail)):
                if level[tail[arc]] <= steps[arc, LIMIT]:
                    after = max(level[tail[arc]] + steps[arc, GAIN], steps[arc, FLOOR])
                    if after < level[head[arc]]:
                        level[head[arc]], changed = after, True
            if not changed:
                break
    return nodes
