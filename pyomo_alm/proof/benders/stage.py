"""The L-shaped method (Van Slyke and Wets), where the linking rows have only a few variables, such
as a first stage that scenarios share.

Benders cuts come from each block's LP, and so they are exact for continuous recourse. With integer
recourse and a binary first stage, each proposal is cut off once it has been tried (Ahmed), and
keeps a bound of its own, which its blocks' MIPs raise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...compiling.decorators import Floats, Ints
from ...engine.events import TURN
from ...engine.stage import Stage, Steps, perform, perform_all
from ...highs.scaling import Scaled
from ...highs.solver import MOST_NODES, Outcome
from ...model.tolerances import HUGE
from ...oracles.base import Trait
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ...workers.base import Task
from .master import Master
from .recourse import Cut, Recourse
from .split import TwoStages

_MOST_SHARED = 1000  # variables in the first stage, since each cut has them all,
_LARGEST_SHARE = 0.2  # and at most this share of the model's
_LEAST_BLOCKS = 2  # with recourse
_MOST_BLOCKS = 2000  # each keeps an LP
_BLOCKS_PER_TASK = 50
_CENTRE_WEIGHT = 0.5  # of earlier points, in the one at which the root is cut (Ben-Ameur and Neto)
_TAIL_ROUNDS = 3  # the root ends when so many rounds together gain too little:
_TAIL_GAIN = 0.01  # this share of the gap, or of the bound if that is less
_FIRST_NODES = 20  # for a block's MIP; each further try has ten times as many
_FIRST_SECONDS = 1.0  # for the master; doubled whenever that is too little
_TURN = 0.4  # seconds on a proposal's blocks


@dataclass(eq=False)
class Proposal:
    x: Floats
    cost: float  # of the first stage
    bounds: Floats  # by block, on its recourse
    points: list[Floats | None]  # by block, once one is known that keeps its integers
    nodes: Ints  # by block, for its next MIP; zero if it needs none

    @property
    def bound(self) -> float:
        return math.inf if math.inf in self.bounds else self.cost + float(self.bounds.sum())


class Benders(Stage):
    name = "Benders"
    _bound = -math.inf

    def suits(self) -> bool:
        problem = self.problem
        if self.search.options.refine != "auto" or not (problem.whole and problem.complete):
            return False
        if problem.often(Trait.WEAK_LP):
            return False
        self._stages = stages = TwoStages(problem)
        few = 0 < stages.size <= min(_MOST_SHARED, _LARGEST_SHARE * problem.uncopied.size)
        several = _LEAST_BLOCKS <= len(stages.blocks) <= _MOST_BLOCKS
        return bool(few and several and not Scaled(problem.whole.model).suspect)

    def stage_bound(self) -> float:
        return self._bound

    def steps(self) -> Steps[None]:
        self._recourses: list[Recourse] = []
        least: list[float] = []
        while len(least) < len(self._stages.blocks):
            least += yield from perform(Task(self._set_up_blocks, local=True))
        if math.inf in least:
            self._claim(math.inf)
        if not np.isfinite(least).all():
            return
        first = self._stages.first_stage()
        self._master = Master(first, np.array(least), self.problem.highs_options)
        self._seconds = _FIRST_SECONDS
        if (yield from self._root()):
            yield from self._proposals()

    def _set_up_blocks(self, problem: Decomposed, budget: Budget) -> list[float]:
        """Some more of them. Return the least that each can cost."""
        done = len(self._recourses)
        for block in self._stages.blocks[done : done + _BLOCKS_PER_TASK].tolist():
            self._recourses.append(Recourse(self._stages, block, problem.highs_options))
        return [recourse.least(budget) for recourse in self._recourses[done:]]

    def _root(self) -> Steps[bool]:
        """Cut the master's LP. Return whether to go on."""
        master, bounds = self._master, list[float]()
        middle = master.first.lower.clip(-HUGE) / 2 + master.first.upper / 2
        centre = middle if np.isfinite(middle).all() else None
        while True:
            outcome = yield from self._solve_master(integer=False)
            self._claim(outcome.bound)
            if outcome.x is None:
                return False
            bounds.append(outcome.bound)
            x, gap = outcome.x[: master.first.size], self.facts.objective - outcome.bound
            gain = bounds[-1] - bounds[-1 - _TAIL_ROUNDS] if bounds[_TAIL_ROUNDS:] else math.inf
            centre = x if centre is None else _CENTRE_WEIGHT * centre + (1 - _CENTRE_WEIGHT) * x
            if (cuts := (yield from self._cuts(centre))) is None:
                return False
            has_recourse = all(cut.point is not None for cut in cuts)
            tailing = has_recourse and gain < _TAIL_GAIN * min(gap, abs(outcome.bound))
            if tailing or not master.add(cuts, outcome.x):
                if tailing or centre is x:
                    master.drop_slack_cuts(outcome.x)
                    return True
                centre = None

    def _proposals(self) -> Steps[None]:
        """Always work on what has the least bound: the master, or a proposal that it has made."""
        master, facts, tried = self._master, self.facts, list[Proposal]()
        untried, solution = (
            self._bound,
            None,
        )  # the master's bound, and its solution until it is cut
        while True:
            least = min(tried, key=lambda proposal: proposal.bound, default=None)
            self._claim(min(untried, least.bound if least else math.inf))
            enough = facts.target.enough(facts.objective)
            pending = [one for one in tried if one.nodes.any() and one.bound < enough]
            least = min(pending, key=lambda proposal: proposal.bound, default=None)
            if least and (least.bound <= untried or facts.objective == math.inf):
                yield from self._refine(least)
            elif untried >= enough:
                return
            elif solution is None:
                outcome = yield from self._solve_master(integer=True)
                untried, solution = max(untried, outcome.bound), outcome.x
                if solution is None and untried < math.inf:
                    return
            else:
                x = master.first.snap(solution[: master.first.size])
                if (cuts := (yield from self._cuts(x))) is None:
                    return
                changed, solution = master.add(cuts, solution), None
                proposal = self._proposal(x, cuts)
                if master.first.binary.all() and (not changed or proposal.bound < enough):
                    master.exclude(x)
                    tried.append(proposal)
                elif not changed:
                    while proposal.nodes.max() == _FIRST_NODES and proposal.bound < enough:
                        yield from self._refine(proposal)
                    return

    def _solve_master(self, integer: bool) -> Steps[Outcome]:
        def run(_: Decomposed, budget: Budget) -> Outcome:
            return self._master.solve(budget, integer)

        while True:
            yield TURN
            outcome = yield from perform(Task(run, seconds=self._seconds, local=True))
            self._seconds *= 2 if outcome.out_of_time else 1
            if not outcome.out_of_time or (integer and outcome.x is not None):
                return outcome

    def _cuts(self, x: Floats) -> Steps[list[Cut] | None]:
        """One for each block."""

        def run(_: Decomposed, budget: Budget, first: int) -> list[Cut | None]:
            return [one.cut(x, budget) for one in self._recourses[first : first + _BLOCKS_PER_TASK]]

        firsts = range(0, len(self._recourses), _BLOCKS_PER_TASK)
        parts = yield from perform_all([Task(run, (first,), local=True) for first in firsts])
        self.search.block_solves += len(self._recourses)
        cuts = [cut for part in parts for cut in part if cut]
        return cuts if len(cuts) == len(self._recourses) else None

    def _proposal(self, x: Floats, cuts: list[Cut]) -> Proposal:
        bounds = np.array([cut.at(x) for cut in cuts])
        points: list[Floats | None] = []
        for block, (recourse, cut) in enumerate(zip(self._recourses, cuts, strict=True)):
            whole = cut.point is not None and recourse.model.admits(cut.point)
            points.append(cut.point if whole else None)
            if cut.point is None:
                bounds[block] = math.inf if bounds[block] > 0 else -math.inf
        nodes = np.array([_FIRST_NODES * (point is None) for point in points])
        self._offer(proposal := Proposal(x, self._master.first.value(x), bounds, points, nodes))
        return proposal

    def _refine(self, proposal: Proposal) -> Steps[None]:
        """Solve the MIPs of some blocks, those first that have had the least effort."""
        facts = self.facts
        enough = facts.target.enough(facts.objective)
        scale = max(proposal.bound, self._bound)
        gap = facts.target.allowed_gap(scale) / (2 * len(self._recourses))

        def run(_: Decomposed, budget: Budget) -> None:
            order = np.argsort(proposal.nodes, kind="stable")
            for block in order[proposal.nodes[order] > 0].tolist():
                recourse, nodes = self._recourses[block], int(proposal.nodes[block])
                outcome = recourse.solve(proposal.x, gap, nodes, budget.whole())
                proposal.bounds[block] = max(proposal.bounds[block], outcome.bound)
                if outcome.x is not None:
                    proposal.points[block] = outcome.x
                more = outcome.ending == "stopped" and 10 * nodes < MOST_NODES
                proposal.nodes[block] = 10 * nodes * more
                if budget.over() or proposal.bound >= enough:
                    return

        yield TURN
        yield from perform(Task(run, seconds=_TURN, local=True))
        self._offer(proposal)

    def _offer(self, proposal: Proposal) -> None:
        x = self._stages.spread @ proposal.x
        for recourse, point in zip(self._recourses, proposal.points, strict=True):
            if point is None:
                return
            x[recourse.variables] = point
        self.facts.offer_point(x, self.name)

    def _claim(self, bound: float) -> None:
        if bound == math.inf:
            why = "no first stage leaves every block a feasible point"
            self.facts.prove_infeasible(why, self.facts.by_oracles)
        else:
            self._bound = max(self._bound, bound)
            self.facts.raise_bound(bound, self.facts.by_oracles)
