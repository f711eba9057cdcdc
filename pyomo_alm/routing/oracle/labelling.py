"""Labelling for ng-routes (Baldacci, Mingozzi and Roberti): heuristic pricing, exact pricing and
route enumeration.

It prices subset-row cuts (Jepsen, Petersen, Spoorendonk and Pisinger) with limited memory (Pecin,
Pessoa, Poggi and Uchoa). It runs forward or backward, and each run leaves the completion bounds
that prune a run in the other direction.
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
from .graph import LIMIT, carried
from .labels import extend, rank, traced

GUESS, EXACT, TABLED, LIST = range(4)  # the modes of `label_below`
OWN, OTHER, DENSITY = range(3)  # the last axis of `Direction.scale`
_MOST_SETTLED_PER_NODE = 1 << 13  # labels; exact pricing gives up beyond this
_HASH_BITS = 18  # enumeration finds duplicate labels in a table of 2**bits slots
_HASH_MULTIPLIER = 6364136223846793005  # that of Knuth's 64-bit linear congruential generator
NO_IDENTITY = np.zeros(0), np.zeros(0, dtype=np.int64)  # for any mode but LIST


class Direction(NamedTuple):
    """A graph as in RouteGraph. A level of the first resource falls into the bucket
    `(level - OWN) * DENSITY`; the other direction's levels are its negatives, from OTHER on."""

    first_arc: Ints
    head: Ints
    steps: Floats3D
    start: Floats
    scale: Floats2D

    def leading(self, resources: int) -> Direction:
        steps = np.ascontiguousarray(self.steps[:, :resources])
        return self._replace(steps=steps, start=self.start[:resources].copy())


class Cuts(NamedTuple):
    """Limited-memory subset-row cuts. Every second visit to a cut's nodes pays its penalty, unless
    the route has left the cut's memory since the first."""

    counts: Ints2D  # by node, as a bit set: the cuts in which a visit counts
    keeps: Ints2D  # by node, as a bit set: the cuts whose memory includes it
    penalties: Floats  # by cut

    @classmethod
    def none(cls, nodes: int) -> Cuts:
        return cls(np.zeros((nodes, 0), np.int64), np.zeros((nodes, 0), np.int64), np.zeros(0))


@kernel
def label_below(
    graph: Direction,
    costs: Floats,
    charges: Floats3D,
    cuts: Cuts,
    remembers: Ints2D,
    neighbours: Ints2D,
    bounds: tuple[Floats2D, Floats2D, Floats],
    identity: tuple[Floats, Ints],
    below: float,
    halt: float,
    mode: int,
    limits: tuple[float, int, int],
) -> tuple[Ints, Floats, float]:
    """Return routes that cost less than `below`, their costs, and the work; -1 if it ran out.

    A walk may return to a node once it has passed one that does not remember it; `remembers` holds
    each node's ng-set as bits.

    `bounds` holds three tables of lower bounds on cost. The first is read: by node and bucket, for
    completing a route. The others are filled: by node and bucket, for getting there; and by arc,
    for a whole route through it.
    Labels stop where the first resource, which must then never fall, passes `halt`.

    GUESS drops a label whenever an earlier one at its node is cheaper. TABLED is a faster EXACT
    for one resource that never falls, without cuts or bounds to fill: labels settle in its order,
    so dominance is a lookup by which of its node's `neighbours`, the ng-set, a label remembers.
    LIST returns all routes, but of those with the same nodes and code only one of least true cost.
    `identity` has each arc's true cost and code. `limits` are on work, labels and routes.
    """
    first_arc, head, steps, start, scale = graph
    (ahead, behind, through), (most_work, most_labels, wanted) = bounds, limits
    nodes = len(scale)
    words = remembers.shape[1]
    states = cuts.keeps.shape[1]
    resources = len(start)
    buckets = behind.shape[1]
    cost, level = np.empty(most_labels), np.empty((most_labels, resources))
    memory = np.empty((most_labels, words), np.int64)
    state = np.empty((most_labels, states), np.int64)
    parent, via = np.empty(most_labels, np.int32), np.empty(most_labels, np.int32)
    heap, keys = np.empty(most_labels, np.int32), np.empty(most_labels)
    # The labels settled at each node, cheapest first, with their costs. `folded` is the OR of the
    # words of a label's ng-memory, for a quick first test of dominance.
    shape = nodes, _MOST_SETTLED_PER_NODE if mode == EXACT else 1
    settled, settled_cost = np.empty(shape, np.int32), np.empty(shape)
    folded = np.empty(shape, np.int64)
    count, cheapest = np.zeros(nodes, np.int64), np.full(nodes, np.inf)
    # By node and set of neighbours: the least settled cost, and a waiting label's cost and level.
    table = np.full((nodes, 1 << neighbours.shape[1]), np.inf)
    queued = np.full((nodes, table.shape[1], 2), np.inf)
    list_size = most_labels if mode == LIST else 1
    true_cost, code = np.empty(list_size), np.empty(list_size, np.int64)
    chain = np.empty(list_size, np.int32)
    slots = np.full(1 << _HASH_BITS if mode == LIST else 1, -1, np.int32)
    best, best_end = np.full(wanted, np.inf), np.zeros((wanted, 2), np.int64)
    cost[0], parent[0], via[0] = 0.0, -1, -1
    heap[0], keys[0] = 0, 0.0
    true_cost[0], code[0] = 0.0, 0
    for word in range(words):
        memory[0, word] = 0
    for word in range(states):
        state[0, word] = 0
    for resource in range(resources):
        level[0, resource] = start[resource]
    labels, waiting = 1, 1
    found, work = 0, 0.0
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
        elif mode == TABLED:
            subset = superset = _local_set(memory, old, neighbours, node)
            if cost[old] >= table[node, subset]:
                continue
            while superset < table.shape[1]:
                table[node, superset] = min(table[node, superset], cost[old])
                superset, work = (superset + 1) | subset, work + 0.3
        elif mode == LIST:
            slot = _slot(node, code[old], memory, old)
            rival = slots[slot]
            while rival >= 0:
                same = head[via[rival]] == node and code[rival] == code[old]
                for word in range(words):
                    same &= memory[rival, word] == memory[old, word]
                for resource in range(resources if node != nodes - 1 else 0):
                    same &= level[rival, resource] <= level[old, resource]
                if same and true_cost[rival] <= true_cost[old]:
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
                best[found] = cost[old]
                best_end[found, 0], best_end[found, 1] = parent[old], via[old]
                found += 1
                continue
        else:
            place, fold = 0, 0
            for word in range(words):
                fold |= memory[old, word]
            while place < count[node] and settled_cost[node, place] <= cost[old]:
                if not folded[node, place] & ~fold:
                    rival, work = settled[node, place], work + 4
                    if _dominates(rival, old, 0, cost, level, memory, state, cuts.penalties):
                        break
                place += 1
            work += 20 + place * 0.3
            if place < count[node] and settled_cost[node, place] <= cost[old]:
                continue
            if count[node] == _MOST_SETTLED_PER_NODE:
                work, waiting = np.inf, 1
                continue
            # Insert `old`, and drop the labels that it dominates in all but the first resource:
            # no later label is lower in that one.
            kept, pending, end = place, (np.int32(old), cost[old], fold), count[node]
            for at in range(place, end):
                entry = settled[node, at], settled_cost[node, at], folded[node, at]
                if fold & ~entry[2] or not _dominates(
                    old, entry[0], 1, cost, level, memory, state, cuts.penalties
                ):
                    settled[node, kept], settled_cost[node, kept], folded[node, kept] = pending
                    kept, pending = kept + 1, entry
            settled[node, kept], settled_cost[node, kept], folded[node, kept] = pending
            work, count[node] = work + 2 * (end - place), kept + 1
        cheapest[node] = min(cheapest[node], cost[old])
        work += 2 * (first_arc[node + 1] - first_arc[node])
        for arc in range(first_arc[node], first_arc[node + 1]):
            after, value = head[arc], cost[old] + costs[arc]
            if level[old, 0] > steps[arc, 0, LIMIT] or memory[old, after >> 6] >> (after & 63) & 1:
                continue
            if value >= (cheapest[after] if mode == GUESS else table[after, 0]):
                continue
            arrival = carried(steps, arc, 0, level[old, 0])
            bucket = (-arrival - scale[after, OTHER]) * scale[after, DENSITY] + 1e-6
            rest = ahead[after, int(min(max(bucket, 0), buckets - 1))]
            if value + rest >= below:
                continue
            if labels >= most_labels - 1:
                work = np.inf
                continue
            level[labels, 0] = arrival
            if not extend(level, old, labels, steps, arc, 1, resources):
                continue
            charged = charge(charges, after, arrival)
            value += charged
            # The bound omits this node's charges and penalties, which the other direction counts.
            bucket_here = int(
                min(max((arrival - scale[after, OWN]) * scale[after, DENSITY], 0), buckets - 1)
            )
            behind[after, bucket_here] = min(behind[after, bucket_here], value - charged)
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
            if arrival > halt:
                continue
            cost[labels], parent[labels], via[labels] = value, old, arc
            for word in range(words):
                memory[labels, word] = memory[old, word] & remembers[after, word]
            memory[labels, after >> 6] |= 1 << (after & 63)
            if mode == LIST:
                true_cost[labels] = true_cost[old] + identity[0][arc] + charged
                code[labels] = code[old] + identity[1][arc]
                arrival = arrival if after != nodes - 1 else 1e12 + true_cost[labels]
            elif mode == TABLED:
                subset = _local_set(memory, labels, neighbours, after)
                if value >= table[after, subset]:
                    continue
                if value < queued[after, subset, 0]:
                    queued[after, subset, 0], queued[after, subset, 1] = value, arrival
                elif arrival >= queued[after, subset, 1]:
                    continue
            elif mode == EXACT and value >= cheapest[after]:
                fold, place = 0, 0
                for word in range(words):
                    fold |= memory[labels, word]
                while place < count[after] and settled_cost[after, place] <= value:
                    if not folded[after, place] & ~fold:
                        rival, work = settled[after, place], work + 4
                        if _dominates(rival, labels, 0, cost, level, memory, state, cuts.penalties):
                            break
                    place += 1
                work += 6 + 0.5 * place
                if place < count[after] and settled_cost[after, place] <= value:
                    continue
            rise(heap, keys, waiting, labels, arrival)
            labels, waiting, work = labels + 1, waiting + 1, work + 25
    for node in range(nodes):
        for bucket in range(1, buckets):
            behind[node, bucket] = min(behind[node, bucket], behind[node, bucket - 1])
        known = (halt - scale[node, OWN]) * scale[node, DENSITY] if halt < np.inf else np.inf
        behind[node, int(min(max(known, 0), buckets)) :] = -np.inf
    return traced(best, best_end, parent, via), best, work if work < np.inf else -1.0


def label(
    graph: Direction,
    costs: Floats,
    charges: Floats,
    remembers: Ints,
    neighbours: Ints,
    mode: int,
    limits: tuple[float, int, int],
) -> tuple[Ints, Floats, bool]:
    """One pass without cuts or completion bounds. Also return whether the first route is
    proven cheapest."""
    nodes = len(remembers)
    bounds = np.full((nodes, 1), -np.inf), np.full((nodes, 1), np.inf), np.full(len(costs), np.inf)
    tables = graph, costs, charges, Cuts.none(nodes), remembers, neighbours, bounds, NO_IDENTITY
    routes, values, work = label_below(*tables, np.inf, np.inf, mode, limits)
    return routes, values, work >= 0 and mode != GUESS


@inner
def _local_set(memory: Ints, label: int, neighbours: Ints, node: int) -> int:
    """Which of the node's neighbours the label remembers, as a small number."""
    result = 0
    for bit in range(neighbours.shape[1]):
        other = neighbours[node, bit]
        result |= (memory[label, other >> 6] >> (other & 63) & 1) << bit
    return result


@inner
def _penalty(bits: int, penalties: Floats, word: int) -> float:
    total = 0.0
    while bits:
        total, bits = total + penalties[64 * word + trailing_zeros(bits)], bits & (bits - 1)
    return total


@inner
def _dominates(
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
    margin = cost[other] - cost[one]
    for word in range(state.shape[1]):
        bits = state[one, word] & ~state[other, word]
        while bits and margin >= 0:
            margin, bits = margin - penalties[64 * word + trailing_zeros(bits)], bits & (bits - 1)
    return margin >= 0


@inner
def _slot(node: int, code: int, memory: Ints, label: int) -> int:
    mixed = (code + node) * _HASH_MULTIPLIER
    for word in range(memory.shape[1]):
        mixed = (mixed ^ (mixed >> 29) ^ memory[label, word]) * _HASH_MULTIPLIER
    return ((mixed ^ (mixed >> 31)) * _HASH_MULTIPLIER >> (64 - _HASH_BITS)) & (
        (1 << _HASH_BITS) - 1
    )


@kernel
def penalised(paths: Int32s2D, stop_of: Ints, cuts: Cuts, counts: Floats2D) -> Floats:
    """The cut penalties of each path, given as arcs padded with -1. `cuts` is indexed by stop here.
    If `counts` has columns, it is filled with each path's coefficient in each cut."""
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
    """Pack each row of flags into 64-bit words."""
    padded = np.zeros((len(flags), -(-flags.shape[1] // 64) * 64), dtype=bool)
    padded[:, : flags.shape[1]] = flags
    words = np.packbits(padded, axis=1, bitorder="little")
    return words.view(np.int64) if words.size else np.zeros((len(flags), 0), np.int64)
