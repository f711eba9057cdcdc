"""The restricted master heuristic: a MIP that chooses one pooled column for each block so that the
linking rows hold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..alm.repair import complete_continuous
from ..engine.events import TURN, Event, Wait, until, until_next
from ..engine.master_model import master_model, master_solution
from ..engine.pool import Candidates
from ..engine.search import Search
from ..engine.stage import Stage, Steps, perform
from ..highs.solver import LIGHT, Solver
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_links, many_packing_links
from ..system.clock import Budget
from ..workers.base import Task

_MOST_LP_ENTRIES = 400_000  # nonzeros of the columns that the LP ranks
_NODE_LIMIT = 300  # of one MIP
_MOST_KINDS = 2000  # with more kinds of block, the stage runs only on request
_FIRST_SIZE = 500  # columns in the first MIP, beside three for each kind
_SIZE_RANGE = 200, 10_000  # columns in a later one
_GROWTH_SHARE = 0.1  # the next solve waits until the pool has grown by this share,
_GROWTH_COLUMNS = 1000  # or by this many columns


def solve_master(
    problem: Decomposed,
    budget: Budget,
    candidates: Candidates,
    size: int,
    incumbent: list[Column] | None,
    cutoff: float,
) -> tuple[list[Column] | None, bool]:
    """Solve the master over the incumbent's columns and the `size` of least reduced cost. Also
    return whether HiGHS finished."""
    candidates = candidates.take(np.flatnonzero(~np.isin(candidates.kinds, list(problem.loose))))
    current = [] if incumbent is None else list(zip(problem.kind_of, incumbent, strict=True))
    current = [(kind, column) for kind, column in current if kind not in problem.loose]
    pairs = [*zip(candidates.kinds.tolist(), candidates.columns, strict=True), *current]
    candidates = Candidates.of(pairs, problem.row_count)
    model = master_model(problem, candidates).without_redundant_rows()
    loose, cutoff = model.size - len(pairs), cutoff - problem.offset
    relaxed = replace(model.relaxed(), upper=np.append(model.upper[:loose], [np.inf] * len(pairs)))
    lp = Solver(relaxed, {"presolve": "off"})
    outcome = lp.run(budget)
    if outcome.ending != "optimal" or outcome.bound >= cutoff:
        return None, outcome.ending != "stopped"
    reduced = lp.duals()[1][loose:]
    chosen = np.argsort(reduced, kind="stable")[:size]
    chosen = chosen[reduced[chosen] <= cutoff - outcome.bound]
    chosen = np.union1d(chosen, np.arange(len(pairs) - len(current), len(pairs)))
    candidates = candidates.take(chosen)
    options = {**LIGHT, "mip_max_nodes": _NODE_LIMIT, "mip_rel_gap": 0.0, **problem.highs_options}
    start = None
    if current and not loose:
        start = np.append(np.zeros(len(chosen) - len(current)), np.ones(len(current)))
    outcome = Solver(master_model(problem, candidates).without_redundant_rows(), options).run(
        budget, start
    )
    columns = None if outcome.x is None else master_solution(problem, candidates, outcome.x)
    if columns and problem.view(continuous_links):
        x = complete_continuous(problem, columns, budget.whole())
        columns = columns if x is None else problem.split(x)
    return columns, outcome.ending != "stopped"


def master_task(
    search: Search, size: int, seconds: float
) -> Task[tuple[list[Column] | None, bool]]:
    candidates = search.pool.candidates()
    if candidates.matrix.nnz > _MOST_LP_ENTRIES:
        order = np.argsort(candidates.reduced_costs(search.hints.multipliers), kind="stable")
        entries = np.cumsum(np.diff(candidates.matrix.indptr)[order])
        candidates = candidates.take(order[entries <= _MOST_LP_ENTRIES])
    candidates = replace(candidates)  # without its arrays, which a worker can rebuild
    return Task(
        solve_master, (candidates, size, search.facts.columns, search.facts.cutoff), seconds
    )


def offer_master(search: Search, size: int = 1000, seconds: float = 1.0) -> Steps[bool]:
    """Solve the master once, and return whether HiGHS finished."""
    columns, solved = yield from perform(master_task(search, size, seconds))
    search.facts.offer(columns, "master")
    return solved


class MasterStage(Stage):
    """Solves the master whenever the pool has grown, at a size that HiGHS has been able to
    finish."""

    name = "master"

    def suits(self) -> bool:
        # With many capacity rows, re-insertion does the master's job in a fraction of its time.
        small = not many_packing_links(self.problem) and len(self.problem.kinds) <= _MOST_KINDS
        return self.search.options.refine == "master" or (
            self.search.options.refine == "auto" and small
        )

    def waits_for(self) -> Wait:
        guide = Event.FRACTIONAL if self.problem.whole else Event.MULTIPLIERS
        return until(guide, Event.SOLUTION, Event.DUAL, Event.IDLE)

    def steps(self) -> Steps[None]:
        search = self.search
        size, seen = _FIRST_SIZE + 3 * len(self.problem.kinds), 0
        while True:
            while search.pool.additions <= seen + min(_GROWTH_SHARE * seen, _GROWTH_COLUMNS):
                yield until_next(Event.COLUMNS)
            seen = search.pool.additions
            solved = yield from offer_master(search, size, min(0.5 + 0.2 * search.clock.age(), 10))
            size = int(np.clip(size * (1.5 if solved else 0.7), *_SIZE_RANGE))
            yield TURN
