"""Lagrangian branch and bound, depth first, for distinct binary blocks with kernels.

After Posta, Ferland and Michelon. A node takes a few subgradient steps, and then probes each free
variable at its other value, which fixes most of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...engine.search import Search
from ...model.tolerances import FEASIBILITY
from ...oracles.batch import VARIABLES, Tables
from ...structure.decomposed import Decomposed
from ...structure.monotony import dispensable
from ...system.clock import Budget
from .lagrangian_kernel import (
    BEST,
    CUTOFF,
    FLOOR,
    FREE,
    NODES,
    TOO_SLOW,
    Links,
    Stack,
    new_node_memory,
    search_down,
)
from .node import Findings, Node
from .space import Space

_MOST_VARIABLES = 150_000  # a larger batch does not get this search
_MOST_ENTRIES = 1_000_000  # likewise, in the linking rows
_STACK_DEPTH = 60  # nodes, in one turn
_CALLS_PER_TURN = 4  # of the kernel, in a repeatable run
_COUNT_WEIGHT = 4.0  # scales the row that counts blocks, so that its large price is reached sooner
_LEAST_FRACTION = 0.03  # a count of blocks that is further from an integer is fractional


@dataclass(eq=False)
class LagrangianNode:
    bound: float
    state: Ints  # by variable of the batch: 0, 1 or FREE
    prices: Floats  # of the linking rows, and then of the number of blocks in use
    in_use: tuple[float, float] = (-np.inf, np.inf)

    @property
    def nbytes(self) -> int:
        return int(self.state.nbytes + self.prices.nbytes)


def suits(problem: Decomposed) -> bool:
    batch = problem.batch
    if not (batch and problem.whole and problem.all_compiled):
        return False
    distinct = len(problem.kinds) == len(problem.kind_of)
    small = batch.size <= _MOST_VARIABLES and sum(len(k.row) for k in batch.kinds) <= _MOST_ENTRIES
    return distinct and small and all(oracle.block.model.binary.all() for oracle in batch.oracles)


def _whole_variables(problem: Decomposed) -> Ints:
    """The whole model's variable for each of the batch's."""
    batch, whole = problem.batch, problem.whole
    assert batch and whole
    pairs = zip(batch.kinds, batch.oracles, strict=True)
    return np.concatenate([whole.variables[k.members[0]][oracle.block.free] for k, oracle in pairs])


def _switches(problem: Decomposed) -> Flags:
    assert problem.batch
    space, free = problem.view(Space), [oracle.block.free for oracle in problem.batch.oracles]
    return np.concatenate([space.switches[space.part(k)][kept] for k, kept in enumerate(free)])


def _counting_tables(problem: Decomposed) -> tuple[Tables, Links]:
    """The batch with one more linking row, which counts the switches that are on."""
    batch, switches = problem.batch, problem.view(_switches)
    assert batch
    tables, shape = batch.tables, (problem.row_count, batch.size)
    link = sparse.csc_array((tables.weight, tables.row, tables.start), shape)
    count_row = sparse.csc_array(_COUNT_WEIGHT * switches[None, :])
    matrix = sparse.vstack([link, count_row], format="csc")
    start, row = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32)
    by_row = matrix.tocsr()
    sides = problem.lower - batch.fixed_activity, problem.upper - batch.fixed_activity
    sizes = np.diff(tables.kinds[:, VARIABLES])
    return tables._replace(start=start, row=row, weight=matrix.data), Links(
        start=by_row.indptr.astype(np.int64),
        variable=by_row.indices.astype(np.int32),
        weight=by_row.data,
        sides=np.vstack([np.column_stack([*sides, problem.tolerance]), [0, 0, FEASIBILITY]]),
        kind=np.repeat(np.arange(len(sizes), dtype=np.int32), sizes),
        dispensable=problem.view(dispensable)[problem.view(_whole_variables)],
        switch=switches,
        constant=batch.fixed_cost + problem.offset,
    )


def uses_part_of_a_block(search: Search) -> bool:
    """Whether the relaxation uses a fractional number of blocks. A branch on that number then gains
    much, but only an LP finds its dual quickly."""
    problem, fractional = search.problem, search.hints.fractional
    switches = problem.view(_whole_variables)[problem.view(_switches)]
    count = 0.5 * bool(len(switches)) if fractional is None else fractional[switches].sum()
    return bool(abs(count - round(count)) > _LEAST_FRACTION)


def root(search: Search) -> tuple[LagrangianNode, float]:
    """The root node, and a bound on the solutions that reduced-cost fixing has ruled out."""
    facts, variables = search.facts, search.problem.view(_whole_variables)
    state, cutoff = np.full(len(variables), FREE, np.int8), facts.target.enough(facts.objective)
    if facts.forced_bounds is not None:
        state[facts.forced_bounds[variables] >= cutoff] = 0
    prices = np.append(search.hints.multipliers, 0.0)
    return LagrangianNode(facts.bound, state, prices), np.inf if state.all() else cutoff


def from_node(problem: Decomposed, node: Node) -> LagrangianNode:
    """Convert a node of branch and price whose only branch is on the number of blocks in use."""
    assert problem.batch
    pairs = zip(node.groups, problem.batch.oracles, strict=True)
    state = [np.where(g.lower == g.upper, g.lower, FREE)[oracle.block.free] for g, oracle in pairs]
    rows, counted = node.rows, len(node.rows.lower) > problem.row_count
    prices = np.append(rows.prices[: problem.row_count], counted * rows.prices[-1] / _COUNT_WEIGHT)
    in_use = (rows.lower[-1], rows.upper[-1]) if counted else (-np.inf, np.inf)
    return LagrangianNode(node.bound, np.concatenate(state).astype(np.int8), prices, in_use)


def explore(
    problem: Decomposed, budget: Budget, node: LagrangianNode, findings: Findings
) -> Findings:
    batch, whole = problem.batch, problem.whole
    assert batch and whole
    size, row_count = len(node.state), len(node.prices)
    tables, links = problem.view(_counting_tables)
    links = links._replace(sides=links.sides.copy())
    links.sides[-1, :2] = _COUNT_WEIGHT * np.array(node.in_use)
    stack = Stack(
        state=np.empty((_STACK_DEPTH, size), np.int8),
        prices=np.empty((_STACK_DEPTH, row_count)),
        bound=np.empty(_STACK_DEPTH),
    )
    stack.state[0], stack.prices[0], stack.bound[0] = node.state, node.prices, node.bound
    memory, point = new_node_memory(size, row_count, len(batch.kinds)), np.zeros(size)
    goal, top, calls = np.zeros(5), 1, 0
    goal[BEST], goal[FLOOR] = findings.objective, np.inf
    while 0 < top < _STACK_DEPTH - 1 and not budget.over():
        goal[CUTOFF], before, calls = findings.cutoff, goal[BEST], calls + 1
        top = search_down(tables, links, stack, top, goal, point, memory, *batch.memory())
        if goal[BEST] < before:
            x = np.zeros(whole.model.size)
            for kind, oracle in zip(batch.kinds, batch.oracles, strict=True):
                x[whole.variables[kind.members[0]]] = oracle.block.fixed
            x[problem.view(_whole_variables)] = point
            if whole.model.admits(x):
                findings.objective, findings.solution = whole.model.value(x), problem.split(x)
        if goal[TOO_SLOW]:
            goal[FLOOR], top = min(goal[FLOOR], stack.bound[:top].min(initial=np.inf)), 0
        if budget.repeatable and calls == _CALLS_PER_TURN:
            break
    findings.set_aside(goal[FLOOR])
    findings.closed += int(goal[NODES])
    findings.open = [
        LagrangianNode(
            stack.bound[at], stack.state[at].copy(), stack.prices[at].copy(), node.in_use
        )
        for at in range(top)
    ]
    return findings
