"""Raise the LP bound of a node of routes without branching: by growing the ng-neighbourhoods
(Roberti and Mingozzi), by enforcing more resources, and by cuts."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Ints
from ...proof.tree.workbench import Workbench
from ...structure.decomposed import Decomposed
from ..oracle import RouteOracle, labelling
from ..oracle.moves import not_ng_feasible, within_limits
from . import cuts
from .cuts import rounded_capacities, subset_rows
from .pairs import path_cuts
from .pricer import FIRST_MEMORY, MOST_WORK
from .routes import Routes

_MOST_MEMORY = 16  # the size to which an ng-neighbourhood may grow
_MOST_SUBSETS = 190  # subset-row cuts with a nonzero dual, and new ones
_MOST_LISTED_SUBSETS = 400  # the same once the columns are enumerated
_SLOW_LABELLING = 0.25  # the share of MOST_WORK above which a node gets no more subset-row cuts
_MANY_CAPACITIES = 5  # with more violated capacity cuts in a round, subset-row cuts wait


def kernels_for_routes(problem: Decomposed) -> list[Any]:
    has_routes = any(isinstance(kind.oracle, RouteOracle) for kind in problem.matrix_kinds)
    return [labelling, cuts] if has_routes else []


def tighten(bench: Workbench) -> bool:
    """Forbid the cycles of the walks in use, and enforce all resources if a walk breaks one. Return
    whether the relaxation has changed."""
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
        if len(set(graph.head[arcs])) < len(arcs) and not node.labelling_is_slow:
            memory = node.memories.get(kind, oracle.neighbourhoods(FIRST_MEMORY))
            node.memories[kind] = _forbidding(graph.head[arcs], memory)
            learnt |= not np.array_equal(memory, node.memories[kind])
    if learnt:
        bench.master.bar(_forbidden_columns(bench, routes))
        bench.generation.renew_pricers()
    return learnt


def _forbidding(stops: Ints, memory: Flags) -> Flags:
    """The ng-neighbourhoods, grown to forbid this walk's cycles where their size allows."""
    memory, seen = memory.copy(), dict[int, int]()
    for place, stop in enumerate(stops.tolist()):
        between = stops[seen.get(stop, place) + 1 : place]
        if memory[between].sum(axis=1).max(initial=0) < _MOST_MEMORY:
            memory[between, stop] = True
        seen[stop] = place
    return memory


def _forbidden_columns(bench: Workbench, routes: Routes) -> Flags:
    """The columns that labelling would no longer make."""
    node, columns = bench.node, bench.master.columns
    result = np.zeros(len(columns), dtype=bool)
    for kind, oracle in routes.oracles.items():
        of_kind, graph = np.flatnonzero(columns.kind == kind), oracle.graph
        paths = np.where(
            columns.paths[of_kind] >= 0, columns.paths[of_kind] - routes.first[kind], -1
        )
        memory = node.memories.get(kind, oracle.neighbourhoods(FIRST_MEMORY))
        start = graph.start[: None if node.all_resources else 1]
        result[of_kind] = not_ng_feasible(paths, graph.head, memory, graph.wide_steps, start)
    return result


def cut_routes(bench: Workbench) -> bool:
    """One round of separation. Return whether it added cuts."""
    node, routes, listed = bench.node, bench.routes, bench.node.listed is not None
    assert routes
    used = np.flatnonzero(bench.solved.weights > 1e-6)
    columns, weights = bench.master.columns[used], bench.solved.weights[used]
    paths = path_cuts(routes, columns, weights)
    capacities = rounded_capacities(routes, columns, weights)
    members, memory = subset_rows(routes, columns, weights, listed)
    count = np.count_nonzero(node.subsets.prices) + len(members)
    full = (
        count > _MOST_LISTED_SUBSETS if listed else count > _MOST_SUBSETS or node.labelling_is_slow
    )
    if full or (capacities and len(capacities[1]) > _MANY_CAPACITIES):
        members, memory = members[:0], memory[:0]
    if capacities is None and paths is None and not len(members):
        return False
    with bench.adding_cuts():
        if capacities:
            node.rows = node.rows.extended(*capacities, math.inf, True)
        if paths is not None:
            node.rows = node.rows.extended(paths, 0.0, math.inf, True)
        node.subsets = node.subsets.extended(members, memory)
    return True


def note_work(bench: Workbench) -> None:
    work = max(pricer.work for pricer in bench.generation.pricers.values())
    bench.node.labelling_is_slow |= work > _SLOW_LABELLING * MOST_WORK


def withdraw_subsets(bench: Workbench) -> bool:
    """After labelling has hit its limits, keep only the subset-row cuts with the larger half of the
    duals. Return whether there were any to drop."""
    node = bench.node
    if not len(node.subsets.prices) or node.listed is not None:
        return False
    bench.packed(keep_cuts=False)
    order = np.argsort(-node.subsets.prices, kind="stable")
    node.subsets, node.labelling_is_slow = node.subsets[order[: len(order) // 2]], True
    bench.rebuild()
    return True
