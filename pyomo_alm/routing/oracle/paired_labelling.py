"""Labelling for pickup and delivery (Dumas, Desrosiers and Soumis): a route visits both nodes of a
pair or neither, and perhaps in a given order."""

from __future__ import annotations

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ...compiling.decorators import Floats, Floats2D, Floats3D, Ints, Ints2D, kernel, rise, sink
from .charges import charge
from .labelling import Direction
from .labels import extend, rank, traced

_HASH_BUCKETS = 1 << 17  # of the table of settled labels; must be a power of two
_OWED_GROUPS = 8  # the heuristic compares labels that owe equally many visits, in so many groups


@kernel
def label_pairs(
    graph: Direction,
    costs: Floats,
    charges: Floats3D,
    pairs: tuple[Ints, Ints, Floats2D],
    remembers: Ints2D,
    exact: bool,
    limits: tuple[float, int, int],
) -> tuple[Ints, Floats, bool]:
    """As `label`, but a label also holds the nodes that it still owes a visit.

    `pairs` has each node's partner and role, and a table: for nodes i and j, the highest level of
    the first resource at i from which j can still be reached.
    """
    first_arc, head, steps, start, _ = graph
    (partner, role, latest), (work_limit, most_labels, wanted) = pairs, limits
    nodes, words, resources = len(remembers), remembers.shape[1], len(start)
    cost, level = np.empty(most_labels), np.empty((most_labels, resources))
    memory = np.empty((most_labels, words), np.int64)
    owed = np.empty((most_labels, words), np.int64)
    parent, via = np.empty(most_labels, np.int32), np.empty(most_labels, np.int32)
    heap, keys = np.empty(most_labels, np.int32), np.empty(most_labels)
    # Settled labels are chained by a hash of their node and what they owe.
    bucket, following = np.full(_HASH_BUCKETS, -1, np.int32), np.empty(most_labels, np.int32)
    cheapest, owed_count = np.full((nodes, _OWED_GROUPS), np.inf), np.empty(most_labels, np.int32)
    best, best_end = np.full(wanted, np.inf), np.zeros((wanted, 2), np.int64)
    cost[0], parent[0], via[0] = 0.0, -1, -1
    heap[0], keys[0] = 0, 0.0
    owed_count[0] = 0
    for word in range(words):
        memory[0, word] = owed[0, word] = 0
    for resource in range(resources):
        level[0, resource] = start[resource]
    labels, waiting, work = 1, 1, 0.0
    while waiting and work < work_limit and labels + first_arc[-1] <= most_labels:
        old, waiting = heap[0], waiting - 1
        heap[0], keys[0] = heap[waiting], keys[waiting]
        sink(heap, keys, 0, waiting)
        node, dominated = head[via[old]] if old else nodes - 2, False
        if exact and old:
            code = node
            for word in range(words):
                code = (code ^ owed[old, word] ^ (owed[old, word] >> 31)) * 6364136223846793005
            slot = (code >> 40) & (_HASH_BUCKETS - 1)
            rival = bucket[slot]
            while rival >= 0 and not dominated:
                dominated, work = cost[rival] <= cost[old] and head[via[rival]] == node, work + 2
                for word in range(words if dominated else 0):
                    dominated &= owed[rival, word] == owed[old, word]
                    dominated &= memory[rival, word] & ~memory[old, word] == 0
                for resource in range(resources if dominated else 0):
                    dominated &= level[rival, resource] <= level[old, resource]
                rival = following[rival]
            if not dominated:
                following[old], bucket[slot] = bucket[slot], old
        elif old:
            group = min(owed_count[old], _OWED_GROUPS - 1)
            dominated = cost[old] >= cheapest[node, group]
            cheapest[node, group] = min(cheapest[node, group], cost[old])
        if dominated:
            continue
        work += 40 + 4 * (first_arc[node + 1] - first_arc[node])
        for arc in range(first_arc[node], first_arc[node + 1]):
            after, other = head[arc], partner[head[arc]]
            repays = owed[old, after >> 6] >> (after & 63) & 1
            if not repays and (role[after] < 0 or memory[old, after >> 6] >> (after & 63) & 1):
                continue
            if other >= 0 and owed[old, other >> 6] >> (other & 63) & 1:
                continue
            if not extend(level, old, labels, steps, arc, 0, resources):
                continue
            value = cost[old] + costs[arc] + charge(charges, after, level[labels, 0])
            if after == nodes - 1:
                if not owed_count[old]:
                    rank(value, old, arc, best, best_end)
                continue
            owed_count[labels] = owed_count[old] + (-1 if repays else 1) * (other >= 0)
            if not exact and value >= cheapest[after, min(owed_count[labels], _OWED_GROUPS - 1)]:
                continue
            for word in range(words):
                memory[labels, word] = memory[old, word] & remembers[after, word]
                owed[labels, word] = owed[old, word]
            if role[after] >= 0:
                memory[labels, after >> 6] |= 1 << (after & 63)
            if other >= 0:
                changed = after if repays else other
                owed[labels, changed >> 6] ^= 1 << (changed & 63)
            fits = True
            for word in range(words):
                bits = owed[labels, word]
                while bits and fits:
                    fits = level[labels, 0] <= latest[after, 64 * word + trailing_zeros(bits)]
                    bits &= bits - 1
            if fits:
                cost[labels], parent[labels], via[labels] = value, old, arc
                rise(heap, keys, waiting, labels, level[labels, 0])
                labels, waiting, work = labels + 1, waiting + 1, work + 20
    return traced(best, best_end, parent, via), best, exact and not waiting
