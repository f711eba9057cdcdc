"""The kernel: a shortest path through the graph of states.

If that path violates a row that the graph leaves out, such rows become the resources of a
resource-constrained shortest path: A* labelling with dominance and a beam limit at each node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....compiling.decorators import (
    Floats,
    Int32s,
    Ints,
    allocating_block_kernel,
    helper,
    inner,
    rise,
    sink,
)
from ...base import PROOF, QUICK
from ...kernel import FOUND, MOST_STEPS, SPENT

# The integers: the header below; the graph's first arcs, heads and choices; each choice's first
# vertex; each vertex's first entry; the entries' variables; and the unbounded variables. The reals:
# the entries' values; the resources' lower and upper sides; their uses by choice; and completions.
NODES, ARCS, CHOICES, VERTICES, UNBOUNDED, RESOURCES, HEADER = range(7)
_QUICK_BEAM = 3  # labels that are extended from one node, in a quick solve
_THOROUGH_BEAM = 20  # the same at any other effort short of a proof
_WIDEST_BEAM = 1000  # the same for a proof
_MOST_LABELS = 200_000  # of one search, beyond one for each arc


class _Problem(NamedTuple):
    first_arc: Ints
    head: Ints
    choice: Ints
    price: Floats  # by choice
    distance: Floats  # by node, to the sink
    lower: Floats
    upper: Floats
    uses: Floats
    ahead: Floats  # by node and resource: the least and the most use from there to the sink


@allocating_block_kernel
def solve(
    ints: Int32s,
    reals: Floats,
    costs: Floats,
    cutoff: float,
    effort: int,
    x: Floats,
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> float:
    nodes = ints[NODES]
    arcs = ints[ARCS]
    choices = ints[CHOICES]
    resources = ints[RESOURCES]
    first_arc = ints[HEADER:]
    head, choice = first_arc[nodes + 1 :], first_arc[nodes + 1 + arcs :]
    first_vertex = choice[arcs:]
    start = first_vertex[choices + 1 :]
    variable = start[ints[VERTICES] + 1 :]
    entries = start[ints[VERTICES]]
    price = work[:choices]
    distance = work[choices:]
    best_vertex = marks[:choices]
    path = marks[choices:]
    for option in range(choices):
        price[option] = np.inf
        for vertex in range(first_vertex[option], first_vertex[option + 1]):
            total = 0.0
            for at in range(np.uint32(start[vertex]), np.uint32(start[vertex + 1])):
                total += costs[np.uint32(variable[at])] * reals[at]
            if total < price[option]:
                price[option], best_vertex[option] = total, vertex
    distance[nodes - 1] = 0.0
    for node in range(nodes - 2, -1, -1):
        least = np.inf
        for arc in range(np.uint32(first_arc[node]), np.uint32(first_arc[node + 1])):
            length = price[np.uint32(choice[arc])] + distance[np.uint32(head[arc])]
            least = length if length < least else least
        distance[node] = least
    bound, length = distance[0], 0
    if bound < cutoff:
        sides = reals[entries:]
        uses = sides[2 * resources : (2 + choices) * resources].reshape(choices, resources)
        ahead = sides[(2 + choices) * resources :].reshape(nodes, resources, 2)
        problem = _Problem(
            first_arc, head, choice, price, distance, sides, sides[resources:], uses, ahead
        )
        length = _shortest(problem, path)
        if not length:
            if effort == QUICK:
                beam = _QUICK_BEAM
            elif effort < PROOF:
                beam = _THOROUGH_BEAM
            else:
                beam = _WIDEST_BEAM
            length, bound = _best_first(problem, cutoff, beam, path, notes)
    if length:
        x[:], notes[FOUND] = 0.0, 1
    for option in path[:length]:
        for at in range(start[best_vertex[option]], start[best_vertex[option] + 1]):
            x[variable[at]] = reals[at]
    for unbounded in variable[entries : entries + ints[UNBOUNDED]]:
        if costs[unbounded] < 0 and bound < np.inf:
            return -np.inf
    return bound


@inner
def _shortest(problem: _Problem, path: Ints) -> int:
    """Write the choices on a shortest path, and return their number; 0 if it violates a row."""
    node = length = 0
    while node < len(problem.ahead) - 1:
        arc = problem.first_arc[node]
        while (
            problem.price[problem.choice[arc]] + problem.distance[problem.head[arc]]
            != problem.distance[node]
        ):
            arc += 1
        path[length], node, length = problem.choice[arc], problem.head[arc], length + 1
    for resource in range(problem.uses.shape[1]):
        total = 0.0
        for option in path[:length]:
            total += problem.uses[option, resource]
        if not problem.lower[resource] <= total <= problem.upper[resource]:
            return 0
    return length


@helper
def _best_first(
    problem: _Problem, cutoff: float, beam: int, path: Ints, notes: Floats
) -> tuple[int, float]:
    """Labels reach a node in order of cost, and only the first `beam` undominated ones go on."""
    first_arc, head, choice, price, distance, lower, upper, uses, ahead = problem
    nodes, resources = len(ahead), uses.shape[1]
    room = min(_MOST_LABELS, beam * first_arc[nodes]) + first_arc[nodes]
    used, heap, keys = np.empty((room, resources)), np.empty(room, np.int32), np.empty(room)
    parent = np.empty(room, np.int32)
    via = np.empty(room, np.int32)
    earlier = np.empty(room, np.int32)
    latest, settled = np.full(nodes, -1, np.int32), np.zeros(nodes, np.int32)
    used[0] = 0.0
    parent[0] = -1
    heap[0] = 0
    keys[0] = distance[0]
    labels = 1
    waiting = 1
    bound = cutoff
    last_step = notes[SPENT] + MOST_STEPS
    while waiting:
        label, estimate, waiting = heap[0], keys[0], waiting - 1
        heap[0], keys[0] = heap[waiting], keys[waiting]
        sink(heap, keys, 0, waiting)
        node = head[via[label]] if label else 0
        if node == nodes - 1:
            length = 0
            while label:
                path[length], label, length = choice[via[label]], parent[label], length + 1
            return length, min(bound, estimate)
        other = latest[node]
        while other >= 0 and not _dominates(used, other, label, lower, upper, ahead[node]):
            other = earlier[other]
        notes[SPENT] += 100 + 5 * resources * settled[node]
        if other >= 0:
            continue
        arcs = first_arc[node + 1] - first_arc[node]
        if settled[node] >= beam or labels + arcs > room or notes[SPENT] > last_step:
            bound = min(bound, estimate)
            continue
        earlier[label], latest[node], settled[node] = latest[node], label, settled[node] + 1
        for arc in range(first_arc[node], first_arc[node + 1]):
            value = estimate - distance[node] + price[choice[arc]] + distance[head[arc]]
            fits = value < cutoff
            for resource in range(resources if fits else 0):
                total = used[labels, resource] = used[label, resource] + uses[choice[arc], resource]
                fits &= total + ahead[head[arc], resource, 0] <= upper[resource]
                fits &= total + ahead[head[arc], resource, 1] >= lower[resource]
            if fits:
                parent[labels], via[labels] = label, arc
                rise(heap, keys, waiting, labels, value - 1e-13 * abs(value))  # deeper ones first
                labels, waiting = labels + 1, waiting + 1
        notes[SPENT] += 30 * arcs
    return 0, bound


@inner
def _dominates(
    used: Floats, one: int, other: int, lower: Floats, upper: Floats, ahead: Floats
) -> bool:
    for resource in range(used.shape[1]):
        use = used[one, resource]
        if use > used[other, resource] and use + ahead[resource, 1] > upper[resource]:
            return False
        if use < used[other, resource] and use + ahead[resource, 0] < lower[resource]:
            return False
    return True
