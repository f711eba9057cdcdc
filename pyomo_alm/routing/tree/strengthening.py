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
from .pricer import FIRST_MEMORY, MOST_WORK
from .routes import Routes

_MOST_MEMORY = 16  # the size to which an ng-neighbourhood may grow
_TAIL_ROUNDS = 3  # cutting ends when so many rounds together gain too little
_TAIL_GAIN = 0.08  # the share of the gap that they must close
_MOST_SUBSETS = 190  # subset-row cuts with a nonzero dual, and new ones
_MOST_LISTED_SUBSETS = 400  # the same once the columns are enumerated
_SLOW_LABELLING = 0.25  # the share of MOST_WORK above which a node gets no more subset-row cuts
_MANY_CAPACITIES = 5  # with more violated capacity cuts in a round, subset-row cuts wait
_MOST_SLACK_CUTS = 60  # with more whose dual is zero, the LP is built anew without them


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


def cut(bench: Workbench) -> bool:
    """One round of separation. Return whether it added cuts."""
    node, routes, solved = bench.node, bench.routes, bench.solved
    node.values, listed = (*node.values, solved.value), node.listed is not None
    gap = min(bench.findings.cutoff - solved.value, 0.05 * abs(solved.value))
    gain = solved.value - node.values[-1 - _TAIL_ROUNDS] if node.values[_TAIL_ROUNDS:] else math.inf
    if routes is None or gain < _TAIL_GAIN * gap:
        return False
    used = np.flatnonzero(solved.weights > 1e-6)
    columns, weights = bench.master.columns[used], solved.weights[used]
    capacities = rounded_capacities(routes, columns, weights)
    members, memory = subset_rows(routes, columns, weights, listed)
    count = np.count_nonzero(node.subsets.prices) + len(members)
    full = (
        count > _MOST_LISTED_SUBSETS if listed else count > _MOST_SUBSETS or node.labelling_is_slow
    )
    if full or (capacities and len(capacities[1]) > _MANY_CAPACITIES):
        members, memory = members[:0], memory[:0]
    if capacities is None and not len(members):
        return False
    prices = np.append(node.subsets.prices, node.rows.prices[node.rows.is_cut])
    if anew := np.count_nonzero(prices == 0) > _MOST_SLACK_CUTS:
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
