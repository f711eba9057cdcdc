"""The tree's stage: it keeps the open nodes, hands them out, and reports their least bound."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ...engine.events import TURN, Event, Wait, until, until_next
from ...engine.pool_lp import known_columns
from ...engine.search import Search
from ...engine.stage import Stage, Steps, perform
from ...oracles.base import Trait
from ...routing.tree.pairs import with_equal_visits
from ...routing.tree.strengthening import kernels_for_routes
from ...workers.base import Task
from . import lagrangian
from .closing import Closing
from .lagrangian_kernel import search_down
from .node import Findings, Node, Subsets
from .solve import explore
from .space import Space
from .workbench import routes_of

MOST_BYTES = 200e6  # of open nodes. From half of it on, the deepest go first
_QUICK_ROWS = 1500  # of a master LP; with more, branch and price asks for less time
_WIDE_GAP = 0.1  # beyond this, and with slow oracles,
_LONG_SHOT = 0.2  # it asks for only this part of its share
_MOST_VARIABLES = 400_000  # of all kinds, for branch and price
_SLICE_SECONDS = 0.7  # one turn of branch and price
_COMPILED_SLICE_SECONDS = 0.15  # one turn of the compiled Lagrangian search
_WAITING_PART = 0.15  # of the time left, for multipliers that are costly to find,
_LONGEST_WAIT = 10.0  # but at most so many seconds
_FIRST_COLUMNS = 800  # that the root takes from the pool
_TRIAL_SECONDS = 1.5  # that branch and price runs before its progress is judged
_COMPILED_TRIAL_SECONDS = 0.5  # likewise for the compiled search


class Tree(Stage):
    name = "tree"
    parallel = True
    calls_oracles = True
    outlasts_stall = True

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._open: list[tuple[float, int, Any]] = []
        self._running: list[Any] = []
        self._order = count()
        self._floor = math.inf  # the least bound of the nodes that were closed or given up
        self._bytes = 0
        self._begun = False
        self._closing, self._is_closing = Closing(search), False

    def suits(self) -> bool:
        problem = self.problem
        kinds = problem.matrix_kinds
        if self.search.options.refine != "auto" or len(kinds) < len(problem.kinds):
            return False
        if len(problem.loose) == len(kinds) or not all(kind.takes_bounds for kind in kinds):
            return False
        self.compiled = lagrangian.suits(problem)
        return self.compiled or sum(kind.model.size for kind in kinds) <= _MOST_VARIABLES

    def relevance(self) -> float:
        if self.compiled:
            return 1.0
        hopeful = self.problem.mostly(Trait.QUICK_POINTS) or self.facts.within(_WIDE_GAP)
        return min(1.0, _QUICK_ROWS / self._master_rows) ** 2 * (1.0 if hopeful else _LONG_SHOT)

    @property
    def _master_rows(self) -> int:
        """About as many as the master LP will hold."""
        problem = self.problem
        needed = (problem.lower == problem.upper) | (self.hints.multipliers != 0)
        return int(needed.sum()) + len(problem.kinds)

    def stage_bound(self) -> float:
        bound = min(self._floor, self._least_open_bound)
        return bound if bound < math.inf else -math.inf

    def waits_for(self) -> Wait:
        if self.problem.often(Trait.COSTLY_BOUNDS):  # its own pricing may be far quicker
            seconds = min(_WAITING_PART * self.search.clock.horizon(), _LONGEST_WAIT)
            return until(Event.MULTIPLIERS, Event.IDLE, seconds=seconds)
        return until(Event.MULTIPLIERS if self.compiled else Event.DUAL, Event.IDLE)

    def kernels(self) -> list[Any]:
        for_routes = kernels_for_routes(self.problem)
        return [search_down, *for_routes] if self.compiled else for_routes

    def steps(self) -> Steps[None]:
        search, facts = self.search, self.facts
        if not self._begun:
            self._begun = self._is_closing = True
            small = self._master_rows <= _QUICK_ROWS
            if self.compiled and not (small and lagrangian.uses_part_of_a_block(search)):
                root, self._floor = lagrangian.root(search)
                self._push(root)
            else:
                self._push(replace(self._root(), hand_over=self.compiled))
        while (self._open or self._running) and facts.by_oracles.trusted and self._goes_on():
            if not self._open:
                yield until_next(Event.NODES)
                continue
            node = self._pop()
            self._running.append(node)
            arguments = node, Findings(facts.target, facts.objective)
            function = explore if isinstance(node, Node) else lagrangian.explore
            began = search.clock.elapsed()
            allowed = _SLICE_SECONDS if function is explore else _COMPILED_SLICE_SECONDS
            findings = yield from perform(Task(function, arguments, allowed))
            self._running.remove(node)
            self._take(findings)
            seconds = _SLICE_SECONDS if search.clock.repeatable else search.clock.elapsed() - began
            self._judge(seconds, _TRIAL_SECONDS if function is explore else _COMPILED_TRIAL_SECONDS)
            yield TURN
        self._is_closing = False
        search.events.post(Event.NODES)

    def _root(self) -> Node:
        problem = self.problem
        space, routes = problem.view(Space), problem.view(routes_of)
        known = known_columns(self.search, _FIRST_COLUMNS)
        pairs = [(kind, column) for kind, column in known if kind not in problem.loose]
        columns = routes.from_pool(pairs) if routes else space.columns(pairs)
        none = np.zeros((0, routes.customers + 2 if routes else 0), dtype=bool)
        rows, subsets = space.rows(self.hints.multipliers), Subsets(none, none, np.zeros(0))
        rows = with_equal_visits(routes, rows) if routes else rows
        return Node(self.facts.bound, space.groups(), rows, subsets, columns)

    def _push(self, node: Any) -> None:
        """A node for which there is no room is given up, and its bound stays the tree's."""
        if self._open and self._bytes + node.nbytes > MOST_BYTES:
            self._floor = min(self._floor, node.bound)
        else:
            self._bytes += node.nbytes
            heapq.heappush(self._open, (node.bound, -next(self._order), node))

    def _pop(self) -> Any:
        if self._bytes > MOST_BYTES / 2 or self.facts.columns is None:
            entry = min(self._open, key=lambda entry: entry[1])
            self._open.remove(entry)
            heapq.heapify(self._open)
        else:
            entry = heapq.heappop(self._open)
        self._bytes -= entry[2].nbytes
        return entry[2]

    def _take(self, findings: Findings) -> None:
        search, facts = self.search, self.facts
        facts.offer(findings.solution, self.name)
        search.nodes += findings.closed
        self._floor = min(self._floor, findings.floor)
        for node in findings.open:
            self._push(node)
        if (bound := min(self._floor, self._least_open_bound)) == math.inf:
            facts.prove_infeasible("the tree holds no feasible point", facts.by_oracles)
        facts.raise_bound(bound, facts.by_oracles)
        search.events.post(Event.NODES)

    @property
    def _least_open_bound(self) -> float:
        bounds = [node.bound for node in self._running] + [entry[0] for entry in self._open[:1]]
        return float(min(bounds, default=math.inf))

    def _judge(self, seconds: float, trial: float) -> None:
        facts, closing = self.facts, self._closing
        closing.record(seconds, self._least_open_bound)
        stuck = self._floor < facts.target.enough(facts.objective) - facts.allowed_gap
        self._is_closing = closing.spent < trial or (closing.hopeful and not stuck)

    def _goes_on(self) -> bool:
        """Without a time limit or `finish="prove"`, only while the gap looks like closing."""
        options = self.search.options
        asked = options.finish == "prove" or options.time_limit is not None
        blocked = self._floor <= self.facts.bound and self.facts.columns is not None
        return (asked and not blocked) or self._is_closing
