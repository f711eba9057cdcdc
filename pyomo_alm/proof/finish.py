"""The stage that looks after HiGHS on the whole model, and passes incumbents both ways."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..bounds.pricing import Pricing
from ..compiling.decorators import Floats
from ..engine.events import TURN, Event, Wait, until
from ..engine.facts import Claims
from ..engine.payoff import gain
from ..engine.search import Search
from ..engine.stage import Stage, Steps, perform
from ..highs.careful import solve_carefully
from ..highs.scaling import Scaled
from ..highs.solver import Outcome, Solver
from ..model.linear import LinearModel
from ..oracles.base import Trait
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from ..workers.base import Task
from .block_cuts import block_cuts
from .floor import Floor, Question

_QUICK_TRY = 0.25  # seconds; about what a process takes to start
_PROCESS_AFTER = 0.05  # seconds in which the quick try solves a tiny model
_FIRST_GO = 0.3  # seconds that a search has first, where HiGHS may not go first
_TURN = 0.2  # seconds between two looks at the process
_FIRST_NODES = 100  # of a repeatable run's first turn,
_MOST_NODES = 30_000  # and of its last
_SECONDS_PER_NODE = 0.02  # what such a run charges
_PATIENCE = 20.0  # without a time limit: HiGHS's seconds in which the gap must fall by a tenth
_TRIAL_PART = 0.15  # of the time limit, before which HiGHS is not judged,
_LONGEST_TRIAL = 10.0  # but at most so many seconds
_WIDE_GAP = 0.15  # beyond which the search does not count as ahead
_CATCHING_UP = 0.7  # the promise at which it would halve its own gap
_RESTART_WITHIN = 4.0  # seconds of HiGHS's work that a much smaller model is worth
_BOUND_LEAD = 0.3  # of its gap to the incumbent, that the blocks' bounds must close for a restart
_LEAST_RERUN = 1.0  # seconds left after a compile, for which HiGHS is started again


class Finish(Stage):
    name, outlasts_stall, yields = "finish", True, (Event.QUICK_TRY,)

    def __init__(self, search: Search, floor: Floor, goes_first: bool = False) -> None:
        super().__init__(search)
        self.floor, self.goes_first = floor, goes_first

    def reserved(self) -> float:
        """A core, or half of the only one, until the search is ahead. Half of that while the
        search only has the better solution. It was ahead if HiGHS has been given its bounds."""
        if not self.floor.guaranteed or self.floor.cuts:
            return 0.0
        if not self.search_is_ahead():
            return min(1.0, self.search.workers / 2)
        return 0.0 if self._has_better_bound() else min(0.5, self.search.workers / 4)

    def _has_better_bound(self) -> bool:
        return self.facts.bound > self._highs_bound + self.facts.allowed_gap

    @property
    def _highs_bound(self) -> float:
        bound = max(self.floor.bound, self.facts.box_bound)
        return self.facts.target.rounded(bound) if bound > -math.inf else bound

    def search_is_ahead(self) -> bool:
        """With a better solution and as good a bound, and HiGHS not on course to catch up."""
        facts, floor = self.facts, self.floor
        if facts.columns is None or not self._has_had_trial():
            return False
        # While the gap is wide, its root may yet bring a far better bound than poor blocks give.
        good_blocks = self.problem.all_compiled or self.problem.often(Trait.WEAK_LP)
        if not (good_blocks or facts.within(_WIDE_GAP)):
            return False
        solution = facts.found_by not in (Finish.name, HighsAlone.name) or floor.bound == -math.inf
        ours = max(facts.by_oracles.bound, facts.box_bound)
        level = ours >= self._highs_bound - facts.allowed_gap and floor.objective < math.inf
        bound = level or self._has_better_bound()
        left = min(self.search.clock.horizon(), max(_PATIENCE, floor.payoff.seconds))
        return solution and bound and floor.payoff.promise(left) < _CATCHING_UP

    def _has_had_trial(self) -> bool:
        clock = self.search.clock
        limit = math.inf if clock.repeatable else clock.seconds
        return self.floor.payoff.seconds >= min(_TRIAL_PART * limit, _LONGEST_TRIAL)

    def stage_bound(self) -> float:
        return self.floor.bound

    def waits_for(self) -> Wait:
        """The paper's methods run to their end first. A verdict other than an optimum waits for
        the search's first go too, which can then say what is amiss."""
        floor = self.floor
        if self.search.options.method != "alm":
            return until(Event.FIRST_PASS)
        if floor.verdict is None and (self.goes_first or floor.process):
            return TURN
        if self.search.clock.repeatable:  # a turn cannot be cut short, so the search has one first
            return until(Event.IDLE, seconds=_FIRST_NODES * _SECONDS_PER_NODE)
        return until(Event.SOLUTION, Event.FIRST_PASS, Event.IDLE, seconds=_FIRST_GO)

    def steps(self) -> Steps[None]:
        floor = self.floor
        if self.search.clock.repeatable:
            yield from self._by_nodes()
            return
        if floor.wants_quick_try:
            yield from self._quick_try()
        self.search.events.reach(Event.QUICK_TRY)
        while not floor.done:
            if floor.verdict is None:
                yield from self._in_process()
            elif self._may_judge(floor.verdict):
                yield from self._judge(floor.verdict)
            else:
                return
        floor.stop()

    def conclude(self) -> None:
        floor = self.floor
        if floor.process and not self.facts.closed:
            floor.verdict = floor.verdict or floor.last_news(wait=not self.search_is_ahead())
            self._take(floor.verdict)
        if floor.verdict and floor.verdict.ending == "infeasible":
            self._prove_infeasible()

    def _may_judge(self, verdict: Outcome) -> bool:
        return True

    def _ask(self) -> Question:
        if not self.facts.by_oracles.trusted:
            self.floor.cuts = None
        return self.floor.ask(
            self.facts.objective, self.facts.fixable_as_written(), self.facts.relaxation_unbounded
        )

    @property
    def _question(self) -> Question:
        assert self.floor.question
        return self.floor.question

    @property
    def _claims(self) -> Claims:
        """Whom HiGHS's answer rests on."""
        return self.facts.by_oracles if self._question.rests_on_oracles else self.facts.by_highs

    def _quick_try(self) -> Steps[None]:
        """All that an easy model needs. With a core to spare, the process starts meanwhile."""
        floor, question = self.floor, self._ask()
        floor.wants_quick_try = False
        if self.search.options.worker_count > 1 and question.scaled.loadable:
            floor.start(question, _PROCESS_AFTER)
        yield from self._here(min(_QUICK_TRY, self.search.clock.left() / 2), {})

    def _by_nodes(self) -> Steps[None]:
        floor, nodes = self.floor, _FIRST_NODES
        most = 1 << 30 if self.search.options.finish == "prove" else _MOST_NODES
        while nodes <= most and not floor.done:
            self._ask()
            yield from self._here(nodes * _SECONDS_PER_NODE, {"mip_max_nodes": nodes})
            if floor.verdict:
                yield from self._judge(floor.verdict)
            yield TURN
            nodes *= 4

    def _here(self, seconds: float, limits: Mapping[str, Any]) -> Steps[None]:
        """A turn in this process, from the start."""
        floor, question, start = self.floor, self._question, self.facts.solution
        if question.scaled.wild and limits:
            floor.verdict = Outcome("stopped")
            return

        def run(_: Decomposed, budget: Budget) -> tuple[Outcome, bool]:
            if question.scaled.wild:
                return solve_carefully(question.model, floor.settings(), budget, start), False
            solver = Solver(question.scaled.model, {**limits, **floor.settings()})
            outcome = solver.run(budget, start, watch=seconds > _QUICK_TRY)
            return floor.checked(outcome, budget), bool(limits) and solver.at_node_limit

        outcome, at_limit = yield from perform(Task(run, seconds=seconds, local=True))
        self._take(outcome)
        floor.payoff.spend(seconds)
        if not (outcome.out_of_time or at_limit):
            floor.verdict = outcome

    def _in_process(self) -> Steps[None]:
        """Until HiGHS ends, or is given up, or is worth starting again."""
        facts, floor, clock = self.facts, self.floor, self.search.clock
        if floor.process is None:
            if not floor.fits_in_memory:
                floor.done = True
                return
            if not (question := self._ask()).scaled.loadable:
                floor.verdict = Outcome("stopped")
                return
            floor.start(question)
        process, marked_at, gap = floor.process, floor.payoff.seconds, math.inf
        assert process

        def run(_: Decomposed, budget: Budget, pause: bool) -> tuple[Outcome, float]:
            return floor.work(budget, pause), budget.elapsed()

        while floor.payoff.seconds - marked_at < self._patience():
            if facts.solution is not None and self._worth_offering():
                floor.offer(facts.solution, facts.objective)
            task = Task(run, (self.reserved() < 1,), _TURN, local=True)
            outcome, seconds = yield from perform(task)
            floor.payoff.spend(seconds)
            self._take(outcome)
            if process.ended:
                floor.stop()
                if process.crashed:
                    floor.done = True
                elif outcome.out_of_time and floor.past_deadline:
                    floor.done = clock.left() < _LEAST_RERUN
                else:
                    floor.verdict = outcome
                return
            if facts.objective - facts.bound < 0.9 * gap:
                marked_at, gap = floor.payoff.seconds, facts.objective - facts.bound
            yield TURN
            young = floor.payoff.seconds < _RESTART_WITHIN
            shrinks = young and self.search_is_ahead() and self._can_shrink()
            if self._discredited() or self._takes_block_bounds() or shrinks:
                floor.stop()
                return
        floor.done = True

    def _worth_offering(self) -> bool:
        """A point changes the path of HiGHS's search, which may then miss what it would have found
        alone. So it gets one only from the user, or once nobody seems able to improve on it."""
        facts = self.facts
        if facts.found_by == "warmstart" or self.search_is_ahead():
            return True
        lasting = self.search.clock.elapsed() >= 2 * facts.found_at
        return lasting and self.floor.objective < math.inf and self._has_had_trial()

    def _take(self, outcome: Outcome) -> None:
        """The point and the bound of an outcome, but not how it has ended."""
        facts, floor, question = self.facts, self.floor, self._question
        gap = min(floor.objective, floor.offered) - floor.bound
        if outcome.x is not None:
            floor.objective = min(floor.objective, floor.model.value(outcome.x))
            if self.problem.complete:
                facts.offer_solution(outcome.x, self.name)
        refuted = outcome.bound > facts.objective + facts.allowed_gap
        counts = question.model.cost is floor.model.cost and outcome.ending != "unbounded"
        if counts and outcome.bound < math.inf and not (refuted and Scaled(question.model).suspect):
            floor.bound = max(floor.bound, outcome.bound)
            facts.raise_bound(outcome.bound, self._claims)
        floor.payoff.credit(gain(gap, min(floor.objective, floor.offered) - floor.bound))

    def _judge(self, outcome: Outcome) -> Steps[None]:
        """HiGHS has ended by itself. If its word does not stand up, go on with more care."""
        facts, floor, question = self.facts, self.floor, self._question
        floor.stop()
        ending = outcome.ending
        if ending == "unbounded" and question.scaled.model is not question.model:
            ending = "stopped"
        settled = False
        if ending in ("infeasible", "unbounded"):
            settled = yield from self._no_optimum(outcome)
        elif ending == "optimal":
            settled = self._bears_out(max(outcome.bound, floor.bound))
        elif not Scaled(question.model).suspect:
            settled = True  # at a limit of the user's own
        floor.verdict = None
        if self._discredited() or (ending == "unbounded" and not settled):
            return
        floor.done = settled or facts.closed or (yield from self._carefully())

    def _bears_out(self, bound: float) -> bool:
        """Whether a checked point is as good as the optimum that HiGHS claims."""
        facts, floor = self.facts, self.floor
        if self._question.model.cost is not floor.model.cost:
            return floor.objective < math.inf
        allowed = 2 * max(facts.target.abs_gap, floor.settings()["mip_rel_gap"] * abs(bound))
        return abs(min(floor.objective, facts.objective) - bound) <= allowed + 1e-9 * abs(bound)

    def _no_optimum(self, outcome: Outcome) -> Steps[bool]:
        """Return whether nothing is left to ask."""
        facts = self.facts
        if outcome.ending == "unbounded":
            facts.relaxation_unbounded = True
            return facts.columns is not None or not self._question.model.cost.any()
        if self.name == Finish.name:  # names a block, if one is to blame
            yield from Pricing(self.search).at(np.zeros(self.problem.row_count))
        self._prove_infeasible()
        return True

    def _prove_infeasible(self) -> None:
        why = f"{self.floor.title} proved that the model has no feasible point"
        self.facts.prove_infeasible(why, self._claims)

    def _carefully(self) -> Steps[bool]:
        """In turns that double, each of which starts afresh from the best point known."""
        seconds = 1.0
        while seconds < self._patience():
            arguments = self._ask().model, self.floor.settings(), self.facts.solution
            outcome = yield from perform(Task(_solve_carefully, arguments, seconds, local=True))
            self.floor.payoff.spend(seconds)
            self._take(outcome)
            if outcome.ending in ("infeasible", "unbounded"):
                return (yield from self._no_optimum(outcome))
            if not outcome.out_of_time:
                break
            seconds *= 2
            yield TURN
        return True

    def _patience(self) -> float:
        options = self.search.options
        if options.finish == "prove" or options.time_limit is not None:
            return math.inf
        alone = self.name == HighsAlone.name
        return 3 * _PATIENCE if alone or self.facts.columns is None else _PATIENCE

    def _discredited(self) -> bool:
        return self._question.rests_on_oracles and not self.facts.by_oracles.trusted

    def _takes_block_bounds(self) -> bool:
        """Once in a run, when the multipliers have settled on a far better bound than HiGHS's, and
        it has the time to start again."""
        facts, floor, proof = self.facts, self.floor, self.facts.block_bounds
        if floor.cuts or not (proof and self.problem.whole and facts.by_oracles.trusted):
            return False
        ahead = proof.value - floor.bound > _BOUND_LEAD * (facts.objective - floor.bound)
        in_time = floor.payoff.seconds < self.search.clock.left() / 2
        if ahead and in_time and Event.DUAL in self.search.events and self.search_is_ahead():
            floor.cuts = block_cuts(self.problem, proof, facts.postsolve)
        return floor.cuts is not None

    def _can_shrink(self) -> bool:
        """Whether reduced-cost fixing would now leave at most half of HiGHS's variables."""
        fixable, size = self.facts.fixable_as_written(), self.floor.model.size
        return fixable is not None and size - fixable.sum() <= (size - self._question.fixed) / 2


def _solve_carefully(
    _: Decomposed,
    budget: Budget,
    model: LinearModel,
    options: Mapping[str, Any],
    start: Floats | None,
) -> Outcome:
    return solve_carefully(model, options, budget, start)


class HighsAlone(Finish):
    """For a model without a structure."""

    name = "highs"

    def search_is_ahead(self) -> bool:
        return False

    def waits_for(self) -> Wait:
        return TURN

    def _worth_offering(self) -> bool:
        return self.floor.spare_cores > 0 or super()._worth_offering()


class HighsDuringSetUp(HighsAlone):
    """Any verdict but an optimum is left to the search, whose blocks can explain it."""

    def waits_for(self) -> Wait:
        return TURN if self.goes_first else until(Event.FIRST_PASS)

    def _may_judge(self, verdict: Outcome) -> bool:
        return False
