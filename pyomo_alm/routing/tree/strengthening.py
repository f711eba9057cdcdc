"""Raise the LP of a node of routes without branching: by a tighter relaxation, and by cuts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Ints
from ...proof.tree.workbench import Workbench
from ...structure.decomposed import Decomposed
from ..oracle import RouteOracle, bounded_labelling
from ..oracle.moves import outlawed, within_limits
from . import cuts
from .cuts import rounded_capacities, subset_rows
from .pricer import FIRST_MEMORY, MOST_WORK
from .routes import Routes

_MOST_MEMORY = 16  # the neighbours that a node of a route may come to remember
_TAIL_ROUNDS, _TAIL_GAIN = 3, 0.08  # cuts end when so many rounds close less of the gap
_MOST_SUBSETS, _MOST_LISTED_SUBSETS = 190, 400
_DEAR = 0.25  # of the work that one labelling may take; then cuts on subsets end
_MANY_CAPACITIES = 5  # with more of these broken, subsets wait
_MOST_IDLE = 60  # cuts without a price; then the LP is built anew


def kernels_for_routes(problem: Decomposed) -> list[Any]:
    has_routes = any(isinstance(kind.oracle, RouteOracle) for kind in problem.matrix_kinds)
    return [bounded_labelling, cuts] if has_routes else []


def tighten(bench: Workbench) -> bool:
    """Teach labelling what is wrong with the walks in use: cycles, and other resources."""
    node, routes, columns = bench.node, bench.routes, bench.master.columns
    if routes is None or node.listed is not None:
        return False
    learnt, node.memories = False, dict(node.memories)
    for at in np.flatnonzero(bench.solved.weights > 1e-6).tolist():
        kind, arcs = int(columns.kind[at]), routes.arcs(columns, at)
        oracle = routes.oracles[kind]
        graph = oracle.graph
        if not node.all_resources and not within_limits(arcs, graph.wide_steps, graph.start):
            learnt = node.all_resources = True
        if len(set(graph.head[arcs])) < len(arcs) and not node.cuts_are_dear:
            memory = node.memories.get(kind, oracle.neighbourhoods(FIRST_MEMORY))
            node.memories[kind] = _forbidding(graph.head[arcs], memory)
            learnt |= not np.array_equal(memory, node.memories[kind])
    if learnt:
        bench.master.bar(_outlawed(bench, routes))
        bench.generation.renew_pricers()
    return learnt


def _forbidding(stops: Ints, memory: Flags) -> Flags:
    """The memory under which a walk's cycles cannot happen, where there is room."""
    memory, seen = memory.copy(), dict[int, int]()
    for place, stop in enumerate(stops.tolist()):
        between = stops[seen.get(stop, place) + 1 : place]
        if memory[between].sum(axis=1).max(initial=0) < _MOST_MEMORY:
            memory[between, stop] = True
        seen[stop] = place
    return memory


def _outlawed(bench: Workbench, routes: Routes) -> Flags:
    """The columns that labelling would no longer make."""
    node, columns = bench.node, bench.master.columns
    result = np.zeros(len(columns), dtype=bool)
    for kind, oracle in routes.oracles.items():
        own, graph = np.flatnonzero(columns.kind == kind), oracle.graph
        paths = np.where(columns.paths[own] >= 0, columns.paths[own] - routes.first[kind], -1)
        memory = node.memories.get(kind, oracle.neighbourhoods(FIRST_MEMORY))
        start = graph.start[: None if node.all_resources else 1]
        result[own] = outlawed(paths, graph.head, memory, graph.wide_steps, start)
    return result


def cut(bench: Workbench) -> bool:
    node, routes, solved = bench.node, bench.routes, bench.solved
    node.values, listed = (*node.values, solved.value), node.listed is not None
    room = min(bench.findings.cutoff - solved.value, 0.05 * abs(solved.value))
    gain = solved.value - node.values[-1 - _TAIL_ROUNDS] if node.values[_TAIL_ROUNDS:] else math.inf
    if routes is None or gain < _TAIL_GAIN * room:
        return False
    used = np.flatnonzero(solved.weights > 1e-6)
    columns, weights = bench.master.columns[used], solved.weights[used]
    capacities = rounded_capacities(routes, columns, weights)
    members, memory = subset_rows(routes, columns, weights, listed)
    count = np.count_nonzero(node.subsets.prices) + len(members)
    full = count > _MOST_LISTED_SUBSETS if listed else count > _MOST_SUBSETS or node.cuts_are_dear
    if full or (capacities and len(capacities[1]) > _MANY_CAPACITIES):
        members, memory = members[:0], memory[:0]
    if capacities is None and not len(members):
        return False
    prices = np.append(node.subsets.prices, node.rows.prices[node.rows.is_cut])
    if anew := np.count_nonzero(prices == 0) > _MOST_IDLE:
        bench.packed(keep_cuts=False)
    if capacities:
        node.rows = node.rows.extended(*capacities, math.inf, True)
    node.subsets = node.subsets.extended(members, memory)
    if anew:
        bench.rebuild()
    else:
        bench.master.catch_up()
    return True


def note_work(bench: Workbench) -> None:
    work = max(pricer.work for pricer in bench.generation.pricers.values())
    bench.node.cuts_are_dear |= work > _DEAR * MOST_WORK


def withdraw_subsets(bench: Workbench) -> bool:
    """Labelling has run out of room: do with the half of the cuts that matters most."""
    node = bench.node
    if not len(node.subsets.prices) or node.listed is not None:
        return False
    bench.packed(keep_cuts=False)
    order = np.argsort(-node.subsets.prices, kind="stable")
    node.subsets, node.cuts_are_dear = node.subsets[order[: len(order) // 2]], True
    bench.rebuild()
    return True
