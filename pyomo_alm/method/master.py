"""The master problem: choose a pooled column for each block so that the linking rows hold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..clock import Budget
from ..compiled import Floats
from ..highs import LIGHT, Solver
from ..model import LinearModel
from ..problem import Column
from ..workers.base import Task
from .partitioned import Partitioned
from .pool import Candidates
from .repair import complete_continuous
from .search import Search, Stage

_MOST_LP_ENTRIES = 400_000
_NODES = 300


def master_model(problem: Partitioned, candidates: Candidates) -> LinearModel:
    """The loose variables as they are, then how many blocks take each column.

    The rows are the linking rows, then one for each kind.
    """
    count, kinds = len(candidates.columns), len(problem.kinds)
    copies = np.array([len(kind.members) for kind in problem.kinds], dtype=float)
    parts, links = [], []
    for number in problem.loose:
        kind = problem.matrix_kinds[number]
        lower, upper = kind.tight_bounds()
        parts.append(
            (kind.model.cost, copies[number] * lower, copies[number] * upper, kind.model.integer)
        )
        links.append(kind.link(problem.height + kinds))
    parts.append(
        (candidates.costs, np.zeros(count), copies[candidates.kinds], np.ones(count, bool))
    )
    choice = sparse.csc_array((np.ones(count), candidates.kinds, range(count + 1)), (kinds, count))
    links.append(sparse.vstack([candidates.matrix, choice]))
    copies[problem.loose] = 0
    cost, lower, upper, integer = map(np.concatenate, zip(*parts, strict=True))
    sides = np.append(problem.lower, copies), np.append(problem.upper, copies)
    matrix = sparse.hstack(links, format="csr")
    matrix.eliminate_zeros()  # a column's terms in a row may cancel
    return LinearModel(cost, lower, upper, integer, matrix, *sides)


def solve_master(
    problem: Partitioned,
    budget: Budget,
    candidates: Candidates,
    size: int,
    incumbent: list[Column] | None,
    cutoff: float,
) -> tuple[list[Column] | None, bool]:
    """Solve it over the `size` columns of least reduced cost. Also say if it was solved in full."""
    candidates = candidates.take(np.flatnonzero(~np.isin(candidates.kinds, problem.loose)))
    own = [] if incumbent is None else list(zip(problem.kind_of, incumbent, strict=True))
    own = [(kind, column) for kind, column in own if kind not in problem.loose]
    pairs = [*zip(candidates.kinds.tolist(), candidates.columns, strict=True), *own]
    candidates = Candidates.of(pairs, problem.height)
    model = master_model(problem, candidates).without_idle_rows()
    loose, cutoff = model.size - len(pairs), cutoff - problem.offset
    relaxed = replace(model.relaxed(), upper=np.append(model.upper[:loose], [np.inf] * len(pairs)))
    lp = Solver(relaxed, {"presolve": "off"})
    outcome = lp.run(budget)
    if outcome.ending != "optimal" or outcome.bound >= cutoff:
        return None, outcome.ending != "stopped"
    reduced = lp.duals()[1][loose:]
    chosen = np.argsort(reduced, kind="stable")[:size]
    chosen = chosen[reduced[chosen] <= cutoff - outcome.bound]
    chosen = np.union1d(chosen, np.arange(len(pairs) - len(own), len(pairs)))
    candidates = candidates.take(chosen)
    options = {**LIGHT, "mip_max_nodes": _NODES, "mip_rel_gap": 0.0, **problem.highs_options}
    start = None
    if own and not loose:
        start = np.append(np.zeros(len(chosen) - len(own)), np.ones(len(own)))
    outcome = Solver(master_model(problem, candidates).without_idle_rows(), options).run(
        budget, start
    )
    columns = None if outcome.x is None else _dealt(problem, candidates, outcome.x)
    if columns and problem.continuous_links:
        x = complete_continuous(problem, columns, budget.whole())
        columns = columns if x is None else problem.split(x)
    return columns, outcome.ending != "stopped"


def _dealt(problem: Partitioned, candidates: Candidates, x: Floats) -> list[Column] | None:
    """Give each block its own column, identical blocks in any order."""
    hands: list[list[Column]] = [[] for _ in problem.kinds]
    first = 0
    for number in problem.loose:
        kind = problem.matrix_kinds[number]
        left, first = x[first : first + kind.model.size], first + kind.model.size
        for sharers in range(len(kind.members), 0, -1):
            share = kind.model.snap(left / sharers)
            hands[number].append(kind.column(share))
            left = left - share
    counts = np.rint(x[first:]).astype(int)
    for at in np.flatnonzero(counts):
        hands[candidates.kinds[at]] += [candidates.columns[at]] * counts[at]
    if [len(hand) for hand in hands] != [len(kind.members) for kind in problem.kinds]:
        return None
    return [hands[kind].pop() for kind in problem.kind_of]


def master_task(search: Search, size: int, seconds: float) -> Task:
    candidates = search.pool.candidates()
    if candidates.matrix.nnz > _MOST_LP_ENTRIES:
        order = np.argsort(candidates.regrets(search.multipliers), kind="stable")
        entries = np.cumsum(np.diff(candidates.matrix.indptr)[order])
        candidates = candidates.take(order[entries <= _MOST_LP_ENTRIES])
    candidates = replace(candidates)  # without its arrays, which a worker can rebuild
    return Task(solve_master, (candidates, size, search.columns, search.cutoff), seconds)


def master_stage(search: Search) -> Stage:
    """Solve it whenever the pool has grown, at a size that HiGHS has been able to finish."""
    size, seen = 500 + 3 * len(search.problem.kinds), 0
    while True:
        yield []
        grown = search.pool.additions > seen + min(0.1 * seen, 1000)
        early = search.multipliers_settled and search.problem.whole is None
        if not grown or not (
            search.fractional is not None or search.columns or search.starved or early
        ):
            continue
        seen = search.pool.additions
        seconds = min(0.5 + 0.2 * search.clock.age(), 10)
        ((columns, solved),) = yield [master_task(search, size, seconds)]
        search.offer(columns, "master")
        size = min(int(size * 1.5), 10_000) if solved else max(int(size * 0.7), 200)
