"""Turn the master's weights on columns into a solution of the problem, if they are integral."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, Ints
from ...engine.master_model import by_block, equal_shares
from ...highs.parts import complete
from ...oracles.kind import ForeignColumn
from ...problem import Column
from ...structure.decomposed import total_cost
from ...system.clock import Budget
from .master import Master
from .node import Columns, Findings

_INTEGRALITY = 1e-6  # a value this near to an integer counts as one


def try_solution(
    master: Master,
    weighted: tuple[Columns, Ints, Floats],
    loose: Floats,
    findings: Findings,
    budget: Budget,
) -> float | None:
    """Return the solution's checked value, and record it in `findings` if it is better. `weighted`
    holds the columns, their groups and their weights."""
    problem, (columns, groups, weights) = master.space.problem, weighted
    used = np.flatnonzero(weights > 1e-11)
    columns, groups, weights = columns[used], groups[used], weights[used]
    whole = master.space.integer[master.variables]
    if np.abs(loose - np.rint(loose))[whole].max(initial=0) > _INTEGRALITY:
        return None
    by_kind: list[list[Column]] = [[] for _ in problem.kinds]
    for at in master.priced:
        in_group = np.flatnonzero(groups == at)
        if (chosen := _group_columns(master, at, columns[in_group], weights[in_group])) is None:
            return None
        by_kind[master.node.groups[at].kind] += chosen
    for group in master.loose:
        kind = problem.loose[group.kind]
        total, loose = np.split(loose, [kind.model.size])
        by_kind[group.kind] += equal_shares(kind, total)
    if (solution := by_block(problem, by_kind)) is None:
        return None
    value = total_cost(solution) + problem.offset
    if model := problem.model:
        x: Floats | None = model.snap(problem.join(solution))
        assert x is not None
        if problem.complete and not model.admits(x):
            x = complete(model, x, ~model.integer, budget)
            solution = solution if x is None else problem.split(x)
        if x is None or not model.admits(x):
            return None
        value = model.value(x)
    elif not problem.admits(solution):
        return None
    if value < findings.objective:
        findings.objective, findings.solution = value, solution
    return value


def _group_columns(
    master: Master, at: int, columns: Columns, weights: Floats
) -> list[Column] | None:
    """A column for each block of a group: the mean of the LP's, or else whole numbers of them."""
    space, routes, group = master.space, master.routes, master.node.groups[at]
    kind, counts = space.kinds[group.kind], np.rint(weights).astype(int)
    if not routes and kind.complete and len(weights) > 1:
        mean = (weights @ columns.points)[space.part(group.kind)] / group.count
        if kind.model.admits(mean):
            return [kind.column(kind.model.snap(mean), ForeignColumn)] * group.count
    if np.abs(weights - counts).max(initial=0) > _INTEGRALITY:
        return None
    chosen = []
    for number, count in enumerate(counts):
        point = space.point(columns, number)
        if routes:
            oracle = routes.oracles[group.kind]
            point = oracle.block.expand(oracle.graph.point(routes.arcs(columns, number)))
        chosen += [kind.column(point)] * count
    return chosen
