"""What the two labellers do alike: extend a label, and keep the best routes."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, Int32s, Ints, Ints2D, inner, kernel
from .graph import LIMIT, carried


@inner
def extend(
    level: Floats, old: int, new: int, steps: Floats, arc: int, first: int, end: int
) -> bool:
    """Carry a range of a label's resources along an arc. Return whether they keep their limits."""
    fits = True
    for resource in range(first, end):
        before = level[old, resource]
        fits &= before <= steps[arc, resource, LIMIT]
        level[new, resource] = carried(steps, arc, resource, before)
    return fits


@inner
def rank(value: float, last_label: int, arc: int, best: Floats, best_end: Ints) -> None:
    """Keep the cheapest routes, but only one for each last arc, so that they differ."""
    place = len(best) - 1
    if value >= best[place]:
        return
    for other in range(len(best)):
        if best[other] < np.inf and best_end[other, 1] == arc:
            if best[other] <= value:
                return
            place = other
    while place and best[place - 1] > value:
        best[place] = best[place - 1]
        best_end[place, 0], best_end[place, 1] = best_end[place - 1, 0], best_end[place - 1, 1]
        place -= 1
    best[place], best_end[place, 0], best_end[place, 1] = value, last_label, arc


@kernel
def traced(best: Floats, best_end: Ints2D, parent: Int32s, via: Int32s) -> Ints:
    """The arcs of the ranked routes, padded with -1, found by following the labels' parents."""
    lengths, found, longest = np.zeros(len(best), np.int64), 0, 0
    while found < len(best) and best[found] < np.inf:
        at = best_end[found, 0]
        while at >= 0:
            lengths[found] += 1
            at = parent[at]
        longest = max(longest, lengths[found])
        found += 1
    routes = np.full((found, longest), -1, np.int64)
    for route in range(found):
        at, arc = best_end[route, 0], best_end[route, 1]
        for place in range(lengths[route] - 1, -1, -1):
            routes[route, place] = arc
            arc, at = via[at], parent[at]
    return routes
