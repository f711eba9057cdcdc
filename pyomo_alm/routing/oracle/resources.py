"""Preprocess a graph: order its resources, tighten their windows, and drop unreachable arcs."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints
from ...model.tolerances import FEASIBILITY
from ...system.clock import Budget
from .graph import FAR, FLOOR, GAIN, LIMIT

_PROPAGATION_ROUNDS = 30  # a resource whose bounds still move after so many is left as it is
_LOOSE_SHARE = 0.9  # a limit that lets a route make this share of all stops only rules out subtours


def pairwise(values: Floats, tail: Ints, head: Ints, nodes: int) -> bool:
    """Whether values on the arcs between stops depend on both ends, as a distance does."""
    inner = (tail < nodes - 2) & (head < nodes - 2) & (np.abs(values) < FAR / 2)
    for ends in (tail[inner], head[inner]):
        by_node = np.zeros(nodes)
        by_node[ends] = values[inner]
        if np.allclose(by_node[ends], values[inner], rtol=1e-9, atol=0):
            return False
    return True


def search_order(steps: Floats, tail: Ints, head: Ints, nodes: int, charged: Flags) -> Ints:
    """The resources, most useful first: labelling settles labels by the first, and often enforces
    no other."""
    inner, keys = (tail < nodes - 2) & (head < nodes - 2), []
    for resource, (gain, floor, limit) in enumerate(np.moveaxis(steps[inner], 0, 2)):
        least, lowest, highest = np.full(nodes, FAR), np.full(nodes, FAR), np.full(nodes, -FAR)
        np.minimum.at(least, tail[inner], gain)
        np.minimum.at(lowest, head[inner], np.where(floor > -FAR, floor, 0))
        np.maximum.at(highest, tail[inner], limit)
        stops = (lowest < FAR) & (highest > -FAR)
        if not stops.any():
            return np.arange(steps.shape[1])
        span = highest[stops].max() - lowest[stops].min()
        loose = span >= _LOOSE_SHARE * least[stops].clip(min=0).sum()
        width = np.mean((highest - lowest)[stops]) / max(span, 1e-9)
        falls = ((gain < 0) & (floor < limit - 2 * FEASIBILITY)).any()
        timed = pairwise(steps[:, resource, GAIN], tail, head, nodes)
        windows = min(round(width, 1), 0.8)
        keys.append((falls, not charged[resource], windows, loose and not timed, not timed))
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def tighten_limits(steps: Floats, tail: Ints, head: Ints, nodes: int, budget: Budget) -> None:
    """Lower each arc's limit, in place, to the highest level from which the sink can be reached."""
    for gain, _, limit in np.moveaxis(steps, 0, 2):
        if (gain[head < nodes - 2] < 0).all() or ((gain < 0) & (gain > -FAR / 2)).any():
            continue
        latest = np.append(np.full(nodes - 1, -4 * FAR), FAR)
        for _ in range(_PROPAGATION_ROUNDS):
            budget.check()
            before, room = latest.copy(), latest[head] - gain
            np.maximum.at(latest, tail, np.minimum(limit, room))
            if np.array_equal(before, latest):
                limit[:] = np.minimum(
                    limit, np.maximum(room + 1e-11 * (np.abs(room) + gain.clip(0)), -FAR)
                )
                break


def within_reach(
    steps: Floats, start: Floats, tail: Ints, head: Ints, nodes: int, budget: Budget
) -> Flags:
    """The arcs that some walk gets to within their limits."""
    usable = np.ones(len(tail), dtype=bool)
    for resource in range(len(start)):
        gain, floor, limit = (steps[:, resource, part] for part in (GAIN, FLOOR, LIMIT))
        earliest = np.full(nodes, np.inf)
        earliest[nodes - 2] = start[resource]
        for _ in range(_PROPAGATION_ROUNDS):
            budget.check()
            before, open_ = earliest.copy(), usable & (earliest[tail] <= limit)
            np.minimum.at(earliest, head[open_], np.maximum(earliest[tail] + gain, floor)[open_])
            if np.array_equal(before, earliest):
                usable = open_
                break
    return usable
