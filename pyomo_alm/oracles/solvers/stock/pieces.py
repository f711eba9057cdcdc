"""Piecewise-linear functions of an integer, with jumps and holes.

A function is a range of one array that holds its pieces from left to right. Each operation writes
its result from `out` on, and returns where that ends. A piece keeps its line's value at zero
rather than at an end, which may be very far away.
"""

from __future__ import annotations

import numpy as np

from ....compiling.decorators import Floats, inner
from ....model.tolerances import ROUNDING

FIRST, LAST, BASE, SLOPE, PIECE = range(5)
GROWTH = 30  # no operation writes more than this many times what it reads


@inner
def append(
    store: Floats, begin: int, end: int, first: float, last: float, base: float, slope: float
) -> int:
    """Add a piece, or lengthen the one before if they lie on one line."""
    at = end - PIECE
    if end > begin and store[at + LAST] + 1 == first:
        base_gap, slope_gap = store[at + BASE] - base, store[at + SLOPE] - slope
        noise = ROUNDING * (abs(base) + abs(slope * first))
        if abs(base_gap + slope_gap * first) <= noise and abs(base_gap + slope_gap * last) <= noise:
            store[at + LAST] = last
            return end
        if store[at + FIRST] + 1 == first and abs(base_gap + slope_gap * (first - 1)) <= noise:
            first, end = first - 1, at
    store[end + FIRST], store[end + LAST] = first, last
    store[end + BASE], store[end + SLOPE] = base, slope
    return end + PIECE


@inner
def lower_envelope(
    store: Floats, one: int, one_end: int, other: int, other_end: int, out: int
) -> int:
    end, done = out, -np.inf
    while one < one_end or other < other_end:
        first = max(store[one + FIRST], done + 1) if one < one_end else np.inf
        other_first = max(store[other + FIRST], done + 1) if other < other_end else np.inf
        if first < other_first:
            best, done = one, min(store[one + LAST], other_first - 1)
        elif other_first < first:
            best, done, first = other, min(store[other + LAST], first - 1), other_first
        else:
            done = min(store[one + LAST], store[other + LAST])
            base_gap = store[one + BASE] - store[other + BASE]
            slope_gap = store[one + SLOPE] - store[other + SLOPE]
            left, right = base_gap + slope_gap * first, base_gap + slope_gap * done
            best = one if left < 0 or (left == 0 and right <= 0) else other
            if left * right < 0:
                done = min(max(np.floor(-base_gap / slope_gap), first), done)
        end = append(store, out, end, first, done, store[best + BASE], store[best + SLOPE])
        if one < one_end and store[one + LAST] <= done:
            one += PIECE
        if other < other_end and store[other + LAST] <= done:
            other += PIECE
    return end


@inner
def add_flow(
    store: Floats, begin: int, end: int, least: float, most: float, cost: float, out: int
) -> tuple[int, int]:
    """The cheapest way to each level, if any amount within the limits may be added at this cost.

    The amount is at one of its limits, or else the level before is at the better end of a piece.
    Return where the result begins and ends.
    """
    size = end - begin
    low, high, between = out, out + size, out + 2 * size
    low_end, high_end, top = low, high, between
    for at in range(begin, end, PIECE):
        first, last, base = store[at + FIRST], store[at + LAST], store[at + BASE]
        slope = store[at + SLOPE]
        if slope < cost:
            corner, moved = last, base + (cost - slope) * least
            low_end = append(store, low, low_end, first + least, last + least, moved, slope)
        else:
            corner, moved = first, base + (cost - slope) * most
            high_end = append(store, high, high_end, first + most, last + most, moved, slope)
        # Lines from corners are parallel and equally long: a sliding-window minimum.
        base += (slope - cost) * corner
        first = corner + least
        while top > between and store[top - PIECE + BASE] >= base:
            if store[top - PIECE + FIRST] < first:
                store[top - PIECE + LAST] = min(store[top - PIECE + LAST], first - 1)
                break
            top -= PIECE
        if top > between:
            first = max(first, store[top - PIECE + LAST] + 1)
        store[top + FIRST], store[top + LAST] = first, corner + most
        store[top + BASE], store[top + SLOPE] = base, cost
        top += PIECE
    both = lower_envelope(store, low, low_end, high, high_end, top)
    return both, lower_envelope(store, top, both, between, top, both)
