"""Labelling below a threshold, pruned by bounds on the rest of the way, under subset-row cuts.

It runs in either direction, and each pass leaves the bounds that prune the next.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ...compiling.decorators import (
    Flags,
    Floats,
    Floats2D,
    Floats3D,
    Int32s2D,
    Ints,
    Ints2D,
    inner,
    kernel,
    rise,
    sink,
)
from .charges import charge
from .graph import FLOOR, GAIN, LIMIT
from .labelling import extend, rank, traced

GUESS, EXACT, LIST = range(3)
OWN, OTHER, DENSITY = range(3)  # the last axis of `Direction.scale`
_SETTLED_PER_NODE = 1 << 13
_HASH_BITS, _MIXER = 18, 6364136223846793005


class Direction(NamedTuple):
    """A graph as in RouteGraph. A level of the first resource falls into the bucket
    `(level - OWN) * DENSITY`; the other direction's levels are its negatives, from OTHER on."""

    first_arc: Ints
    head: Ints
    steps: Floats3D
    start: Floats
    scale: Floats2D


class Cuts(NamedTuple):
    """Every second visit to a cut's nodes pays its penalty, unless a node between has forgotten
    the first. Sets of cuts are bits, by node."""

    counts: Ints2D
    keeps: Ints2D
    penalties: Floats


@kernel
def label_below(
    graph: Direction,
    costs: Floats,
    charges: Floats3D,
    cuts: Cuts,
    remembers: Ints2D,
    bounds: tuple[Floats2D, Floats2D, Floats],
    identity: tuple[Floats, Ints],
    below: float,
    halt: float,
    mode: int,
    limits: tuple[float, int, int],
) -> tuple[Ints, Floats, float]:
    """Return routes that cost less than `below`, their costs, and the work; -1 if it ran out.

    Of `bounds`, the first is by node and bucket what the rest of the way costs at least. The
    second is filled with the same for the way there, and the third by arc for whole routes.
    Labels stop where the first resource, which must then never fall, passes `halt`.

    LIST returns them all, but only the truly cheapest of those with the same nodes and code.
    `identity` has each arc's true cost and code. `limits` are on work, labels and routes.
    """
    first_arc, head, steps, start, scale = graph
    (ahead, behind, through), (most_work, most_labels, wanted) = bounds, limits
    nodes, words, states, resources = (
        len(scale),
        remembers.shape[1],
        cuts.keeps.shape[1],
        len(start),
    )
    buckets = behind.shape[1]
    cost, level = np.empty(most_labels), np.empty((most_labels, resources))
    memory = np.empty((most_labels, words), np.int64)
    state = np.empty((most_labels, states), np.int64)
    parent, via = np.empty(most_labels, np.int32), np.empty(most_labels, np.int32)
    heap, keys = np.empty(most_labels, np.int32), np.empty(most_labels)
    # The labels settled at each node, cheapest first, with their costs and folded memories.
    shape = nodes, _SETTLED_PER_NODE if mode == EXACT else 1
    settled, rivals, folded = np.empty(shape, np.int32), np.empty(shape), np.empty(shape, np.int64)
    count, cheapest = np.zeros(nodes, np.int64), np.full(nodes, np.inf)
    room = most_labels if mode == LIST else 1
    truth, code, chain = np.empty(room), np.empty(room, np.int64), np.empty(room, np.int32)
    slots = np.full(1 << _HASH_BITS if mode == LIST else 1, -1, np.int32)
    best, best_end = np.full(wanted, np.inf), np.zeros((wanted, 2), np.int64)
    cost[0], parent[0], via[0], heap[0], keys[0], truth[0], code[0] = 0.0, -1, -1, 0, 0.0, 0.0, 0
    for word in range(words):
        memory[0, word] = 0
    for word in range(states):
        state[0, word] = 0
    for resource in range(resources):
        level[0, resource] = start[resource]
    labels, waiting, found, work = 1, 1, 0, 0.0
    while waiting:
        if work > most_work or labels + nodes * 4 > most_labels:
            return traced(best[: wanted * (mode != LIST)], best_end, parent, via), best, -1.0
        old, waiting = heap[0], waiting - 1
        heap[0], keys[0] = heap[waiting], keys[waiting]
        sink(heap, keys, 0, waiting)
        node = head[via[old]] if old else nodes - 2
        if mode == GUESS:
            if cost[old] >= cheapest[node]:
                continue
        elif mode == LIST:
            slot = _slot(node, code[old], memory, old)
            rival = slots[slot]
            while rival >= 0:
                same = head[via[rival]] == node and code[rival] == code[old]
                for word in range(words):
                    same &= memory[rival, word] == memory[old, word]
                for resource in range(resources if node != nodes - 1 else 0):
                    same &= level[rival, resource] <= level[old, resource]
                if same and truth[rival] <= truth[old]:
                    break
                rival = chain[rival]
            if rival >= 0:
                continue
            if old:
                chain[old], slots[slot] = slots[slot], old
            if node == nodes - 1:
                if found == wanted:
                    work, waiting = np.inf, 1
                    continue
                best[found], best_end[found, 0], best_end[found, 1] = (
                    cost[old],
                    parent[old],
                    via[old],
                )
                found += 1
                continue
        else:
            place, fold = 0, 0
            for word in range(words):
                fold |= memory[old, word]
            while place < count[node] and rivals[node, place] <= cost[old]:
                if not folded[node, place] & ~fold:
                    rival, work = settled[node, place], work + 4
                    if _beats(rival, old, 0, cost, level, memory, state, cuts.penalties):
                        break
                place += 1
            work += 20 + place * 0.3
            if place < count[node] and rivals[node, place] <= cost[old]:
                continue
            if count[node] == _SETTLED_PER_NODE:
                work, waiting = np.inf, 1
                continue
            # Later labels are no lower in the first resource, so `old` stands for all it beats.
            kept, carried, end = place, (np.int32(old), cost[old], fold), count[node]
            for at in range(place, end):
                own = settled[node, at], rivals[node, at], folded[node, at]
                if fold & ~own[2] or not _beats(
                    old, own[0], 1, cost, level, memory, state, cuts.penalties
                ):
                    settled[node, kept], rivals[node, kept], folded[node, kept] = carried
                    kept, carried = kept + 1, own
            settled[node, kept], rivals[node, kept], folded[node, kept] = carried
            work, count[node] = work + 2 * (end - place), kept + 1
        cheapest[node] = min(cheapest[node], cost[old])
        work += 2 * (first_arc[node + 1] - first_arc[node])
        for arc in range(first_arc[node], first_arc[node + 1]):
            after, value = head[arc], cost[old] + costs[arc]
            if level[old, 0] > steps[arc, 0, LIMIT] or memory[old, after >> 6] >> (after & 63) & 1:
                continue
            first = max(level[old, 0] + steps[arc, 0, GAIN], steps[arc, 0, FLOOR])
            bucket = (-first - scale[after, OTHER]) * scale[after, DENSITY] + 1e-6
            rest = ahead[after, int(min(max(bucket, 0), buckets - 1))]
            if value + rest >= below or (mode == GUESS and value >= cheapest[after]):
                continue
            if labels >= most_labels - 1:
                work = np.inf
                continue
            level[labels, 0] = first
            if not extend(level, old, labels, steps, arc, 1, resources):
                continue
            late = charge(charges, after, first)
            value += late
            # Without this node's penalties, which the other direction would count again.
            mine = int(
                min(max((first - scale[after, OWN]) * scale[after, DENSITY], 0), buckets - 1)
            )
            behind[after, mine] = min(behind[after, mine], value - late)
            for word in range(states):
                kept = state[old, word] & cuts.keeps[after, word]
                state[labels, word] = kept ^ cuts.counts[after, word]
                value += _penalty(kept & cuts.counts[after, word], cuts.penalties, word)
            if value + rest >= below:
                continue
            through[arc] = min(through[arc], value + rest)
            if after == nodes - 1 and mode != LIST:
                rank(value, old, arc, best, best_end)
                continue
            if first > halt:
                continue
            cost[labels], parent[labels], via[labels] = value, old, arc
            for word in range(words):
                memory[labels, word] = memory[old, word] & remembers[after, word]
            memory[labels, after >> 6] |= 1 << (after & 63)
            if mode == LIST:
                truth[labels] = truth[old] + identity[0][arc] + late
                code[labels] = code[old] + identity[1][arc]
                first = first if after != nodes - 1 else 1e12 + truth[labels]
            elif mode == EXACT and value >= cheapest[after]:
                fold, place = 0, 0
                for word in range(words):
                    fold |= memory[labels, word]
                while place < count[after] and rivals[after, place] <= value:
                    if not folded[after, place] & ~fold:
                        rival, work = settled[after, place], work + 4
                        if _beats(rival, labels, 0, cost, level, memory, state, cuts.penalties):
                            break
                    place += 1
                work += 6 + 0.5 * place
                if place < count[after] and rivals[after, place] <= value:
                    continue
            rise(heap, keys, waiting, labels, first)
            labels, waiting, work = labels + 1, waiting + 1, work + 25
    for node in range(nodes):
        for bucket in range(1, buckets):
            behind[node, bucket] = min(behind[node, bucket], behind[node, bucket - 1])
        known = (halt - scale[node, OWN]) * scale[node, DENSITY] if halt < np.inf else np.inf
        behind[node, int(min(max(known, 0), buckets)) :] = -np.inf
    return traced(best, best_end, parent, via), best, work if work < np.inf else -1.0


@inner
def _penalty(bits: int, penalties: Floats, word: int) -> float:
    total = 0.0
    while bits:
        total, bits = total + penalties[64 * word + trailing_zeros(bits)], bits & (bits - 1)
    return total


@inner
def _beats(
    one: int,
    other: int,
    first: int,
    cost: Floats,
    level: Floats,
    memory: Ints,
    state: Ints,
    penalties: Floats,
) -> bool:
    for word in range(memory.shape[1]):
        if memory[one, word] & ~memory[other, word]:
            return False
    for resource in range(first, level.shape[1]):
        if level[one, resource] > level[other, resource]:
            return False
    lead = cost[other] - cost[one]
    for word in range(state.shape[1]):
        bits = state[one, word] & ~state[other, word]
        while bits and lead >= 0:
            lead, bits = lead - penalties[64 * word + trailing_zeros(bits)], bits & (bits - 1)
    return lead >= 0


@inner
def _slot(node: int, code: int, memory: Ints, label: int) -> int:
    mixed = (code + node) * _MIXER
    for word in range(memory.shape[1]):
        mixed = (mixed ^ (mixed >> 29) ^ memory[label, word]) * _MIXER
    return ((mixed ^ (mixed >> 31)) * _MIXER >> (64 - _HASH_BITS)) & ((1 << _HASH_BITS) - 1)


@kernel
def penalised(paths: Int32s2D, stop_of: Ints, cuts: Cuts, counts: Floats2D) -> Floats:
    """What each path pays, given as arcs padded with -1. `cuts` is by stop here. If `counts` has
    columns, it gets how often each path pays for each cut."""
    totals = np.zeros(len(paths))
    for path in range(len(paths)):
        for word in range(cuts.keeps.shape[1]):
            state = 0
            for arc in paths[path]:
                if arc < 0:
                    break
                state &= cuts.keeps[stop_of[arc], word]
                bits = state & cuts.counts[stop_of[arc], word]
                state ^= cuts.counts[stop_of[arc], word]
                totals[path] += _penalty(bits, cuts.penalties, word)
                while bits and counts.shape[1]:
                    counts[path, 64 * word + trailing_zeros(bits)] += 1
                    bits &= bits - 1
    return totals


def as_bits(flags: Flags) -> Ints:
    """Each row of flags as words of 64."""
    padded = np.zeros((len(flags), -(-flags.shape[1] // 64) * 64), dtype=bool)
    padded[:, : flags.shape[1]] = flags
    words = np.packbits(padded, axis=1, bitorder="little")
    return words.view(np.int64) if words.size else np.zeros((len(flags), 0), np.int64)
