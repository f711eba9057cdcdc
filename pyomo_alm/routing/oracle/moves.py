"""Local search on one route, the oracle's cheapest tier: insert, remove, replace and relocate."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import (
    Flags,
    Flags2D,
    Floats,
    Floats3D,
    Int32s2D,
    Ints,
    inner,
    kernel,
    small_kernel,
)
from .graph import LIMIT, carried


@kernel
def improve(
    arcs: Ints, nodes: int, tail: Ints, head: Ints, costs: Floats, steps: Floats3D, start: Floats
) -> Ints:
    """Return the arcs of a route that none of the moves makes cheaper."""
    between, price = np.full((nodes, nodes), -1, np.int32), np.full((nodes, nodes), np.inf)
    for arc in range(len(tail)):
        if costs[arc] < price[tail[arc], head[arc]]:
            between[tail[arc], head[arc]], price[tail[arc], head[arc]] = arc, costs[arc]
    stops, trial = np.empty(nodes + 1, np.int64), np.empty(nodes + 1, np.int64)
    visited, size = np.zeros(nodes, np.bool_), len(arcs) + 1
    stops[0] = nodes - 2
    for at in range(len(arcs)):
        stops[at + 1] = head[arcs[at]]
    if not _feasible(stops[:size], between, steps, start):
        return arcs  # it relies on a dearer one of two parallel arcs
    for _ in range(4 * nodes):
        visited[:] = False
        for at in range(size):
            visited[stops[at]] = True
        best, move = -1e-9, (0, 0, 0, 0)
        # Drop the stops strictly between `before` and `after`, and put `extra` after `place`.
        for before in range(size - 1):
            saved = 0.0
            for after in range(before + 1, size):
                saved += price[stops[after - 1], stops[after]]
                if after > before + 3 and before > 0 and after < size - 1:
                    continue
                left, right = stops[before], stops[after]
                closed = price[left, right] - saved
                for option in range(-1, nodes - 2 + (size - 1 if after == before + 2 else 0)):
                    place, extra = before, option
                    if option < 0:
                        change = closed
                    elif option < nodes - 2:
                        if visited[extra]:
                            continue
                        change = price[left, extra] + price[extra, right] - saved
                    else:
                        place, extra = option - (nodes - 2), stops[before + 1]
                        if before <= place < after:
                            continue
                        one, other = stops[place], stops[place + 1]
                        change = closed + price[one, extra] + price[extra, other]
                        change -= price[one, other]
                    if change < best:
                        length = _edit(stops[:size], before, after, place, extra, trial)
                        if _feasible(trial[:length], between, steps, start):
                            best, move = change, (before, after, place, extra)
        if move[1] == 0:
            break
        size = _edit(stops[:size], move[0], move[1], move[2], move[3], trial)
        stops, trial = trial, stops
    result = np.empty(size - 1, np.int64)
    for at in range(size - 1):
        result[at] = between[stops[at], stops[at + 1]]
    return result


@inner
def _edit(stops: Ints, before: int, after: int, place: int, extra: int, result: Ints) -> int:
    length = 0
    for at in range(len(stops)):
        if not before < at < after:
            result[length] = stops[at]
            length += 1
        if at == place and extra >= 0:
            result[length] = extra
            length += 1
    return length


@inner
def _feasible(stops: Ints, between: Ints, steps: Floats, start: Floats) -> bool:
    for resource in range(len(start)):
        level = start[resource]
        for at in range(len(stops) - 1):
            arc = between[stops[at], stops[at + 1]]
            if arc < 0 or level > steps[arc, resource, LIMIT]:
                return False
            level = carried(steps, arc, resource, level)
    return True


@small_kernel
def within_limits(arcs: Ints, steps: Floats3D, start: Floats) -> bool:
    return _keeps_limits(arcs, steps, start)


@inner
def _keeps_limits(arcs: Ints, steps: Floats, start: Floats) -> bool:
    """The arcs may be padded with -1."""
    for resource in range(len(start)):
        level = start[resource]
        for arc in arcs:
            if arc < 0:
                break
            if level > steps[arc, resource, LIMIT]:
                return False
            level = carried(steps, arc, resource, level)
    return True


@small_kernel
def not_ng_feasible(
    paths: Int32s2D, head: Ints, remembers: Flags2D, steps: Floats3D, start: Floats
) -> Flags:
    """Which paths, padded with -1, exceed a resource limit or are not ng-routes."""
    result = np.zeros(len(paths), np.bool_)
    for path in range(len(paths)):
        result[path] = not _keeps_limits(paths[path], steps, start)
        for place in range(paths.shape[1]):
            for arc in paths[path, place + 1 :]:
                node = head[paths[path, place]]
                result[path] |= arc >= 0 and head[arc] == node
                if arc < 0 or not remembers[head[arc], node]:
                    break
    return result
