"""HiGHS on the whole model, in turns with the search, passing incumbents both ways."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..bounds.pricing import Pricing
from ..clock import Budget
from ..engine.events import TURN, Event, Wait, until
from ..engine.facts import Claims
from ..engine.search import Search
from ..engine.stage import Share, Stage, Steps, perform
from ..highs.careful import solve_carefully
from ..highs.parts import cleaned
from ..highs.scaling import Scaled, without_far_limits
from ..highs.solver import Outcome, Solver
from ..model import LinearModel
from ..options import CHOICES
from ..oracles.base import Speed
from ..structure.decomposed import Decomposed
from ..tightening import tightened
from ..workers.base import Task
from ..workers.highs_process import HighsProcess
from .closing import Closing
from .head_start import whole_model_options

_SMALL = 3000  # entries; such a model is often solved before a process could start
_HEAD_START, _QUICK_TRY, _TURN = 0.3, 0.3, 0.2  # seconds
_FIRST_NODES, _MOST_NODES = 100, 30_000  # in a repeatable run,
_SECONDS_PER_NODE = 0.02  # which charges this much
_PATIENCE = 20.0  # without a time limit: HiGHS's seconds in which the gap must fall by a tenth
_TRIAL, _OUTCLASSED = 2.0, 3.0  # after so many seconds, a stuck or so much wider gap ends that
_ENTRIES_PER_SECOND = 2.2e4  # at which HiGHS gets to a first bound, which prolongs the trial
_LOOK_AGAIN, _WIDE = 0.3, 0.1  # a part of the time limit, and the gap that is then trouble
_RESTART_WITHIN = 3.0  # seconds of HiGHS's work that a much smaller model is worth


@dataclass(eq=False)
class _Question:
    """A model that keeps the incumbent and all better points, so its bound holds for the whole."""

    model: LinearModel
    eased: LinearModel  # a relaxation of it with numbers that suit HiGHS better
    claims: Claims  # whom the answer rests on
    fixed: int


class Finish(Stage):
    name, methods, outlasts_stall = "finish", CHOICES["method"], True
    alone = False

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._closing = Closing(search)  # of its time in a process
        self._bound, self._rose_at = -math.inf, 0.0  # HiGHS's own best, and when in that time

    def suits(self) -> bool:
        return self.search.options.finish != "off" and self.problem.model is not None

    @property
    def _trial(self) -> float:
        entries = self.problem.model.matrix.nnz if self.problem.model else 0
        return _TRIAL + entries / _ENTRIES_PER_SECOND

    @property
    def _too_large(self) -> bool:
        """Whether it would not get through its root within the time limit."""
        return self._trial > max(self.search.clock.seconds / 2, 2 * _TRIAL) and not self.alone

    def share(self) -> Share:
        """A core while it may well finish first, half of one while it might, and else little."""
        facts, spent, workers = self.facts, self._closing.spent, self.search.workers
        own, other = facts.objective - self._bound, facts.objective - facts.by_oracles.bound
        tried, behind = spent > self._trial, other < math.inf and own >= other
        stagnant = behind and spent > self._trial + 2 * self._rose_at
        outclassed = tried and own > _OUTCLASSED * other
        if self.problem.speed == Speed.SEARCH:  # on routes it hardly ever catches up with the tree
            overtaken = spent > _TRIAL / 4 and own >= other
        else:
            overtaken = tried and own > 2 * other
        if self._too_large or stagnant or outclassed or (overtaken and self.hints.tree_is_closing):
            return Share(1.0)
        doubtful = (behind and spent > _TRIAL / 4) or (tried and not self._closing.hopeful)
        return Share(1.0, reserved=0.5 if workers == 1 or (doubtful and workers == 2) else 1.0)

    def waits_for(self) -> Wait:
        """The paper's methods run to their end first, and the default has a first go."""
        if self.search.options.method != "alm":
            return until(Event.FIRST_PASS)
        if self.search.started is not None:
            return TURN
        seconds = math.inf if self.search.clock.repeatable else _HEAD_START
        return until(Event.SOLUTION, Event.FIRST_PASS, Event.IDLE, seconds=seconds)

    def steps(self) -> Steps[None]:
        assert self.problem.model
        self.model, self._sent = self.problem.model, math.inf
        self._best = math.inf  # of HiGHS's points that passed the check
        done = False
        if self._too_large and self.search.started is None:
            yield from self._until_needed()
        if self.search.clock.repeatable:
            done = yield from self._by_nodes()
        elif self.model.matrix.nnz <= _SMALL and self.search.started is None:
            done = yield from self._here(_QUICK_TRY)
        while not done:
            done = yield from self._in_process()

    def _until_needed(self) -> Steps[None]:
        """A process would double the memory, so it is kept for when the search is in trouble."""
        search, facts = self.search, self.facts
        while Event.IDLE not in search.events and not search.clock.repeatable:
            yield until(Event.IDLE, seconds=_LOOK_AGAIN * search.clock.seconds)
            if not facts.within(_WIDE):
                break

    def _options(self) -> dict[str, Any]:
        return whole_model_options(self.search.options, self.model, self.facts.target)

    def _question(self) -> _Question:
        facts, model, fixable = self.facts, self.model, self.facts.fixable()
        fixed, cutoff = 0 if fixable is None else int(fixable.sum()), facts.objective
        if facts.relaxation_unbounded:  # all that is left to find is any point at all
            model, fixed, cutoff = replace(model, cost=np.zeros(model.size)), 0, math.inf
        elif fixable is not None:
            model = replace(model, upper=np.where(fixable, model.lower, model.upper))
        eased = without_far_limits(tightened(model, cutoff))
        return _Question(model, eased, facts.by_oracles if fixed else facts.by_highs, fixed)

    def _by_nodes(self) -> Steps[bool]:
        nodes, most = (
            _FIRST_NODES,
            1 << 30 if self.search.options.finish == "prove" else _MOST_NODES,
        )
        while nodes <= most:
            if (yield from self._here(nodes * _SECONDS_PER_NODE, {"mip_max_nodes": nodes})):
                break
            yield TURN
            nodes *= 4
        return True

    def _here(self, seconds: float, limits: dict[str, Any] | None = None) -> Steps[bool]:
        """Like those below, it returns whether there is no more to do."""
        question, start = self._question(), self.facts.x
        solver = Solver(question.eased, {**(limits or {}), **self._options()})
        if solver.scaled.wild:
            return (yield from self._carefully())

        def run(_: Decomposed, budget: Budget) -> Outcome:
            return self._checked(solver.run(budget, start), budget)

        outcome = yield from perform(Task(run, seconds=seconds, local=True))
        limited = solver.highs.getModelStatus().name == "kSolutionLimit" and bool(limits)
        if outcome.out_of_time or limited:
            yield from self._absorb(outcome, question)
            return False
        return (yield from self._last_word(outcome, question))

    def _in_process(self) -> Steps[bool]:
        facts, question = self.facts, self._question()
        process, self.search.started = self.search.started, None
        if process:
            question = _Question(self.model, process.scaled.model, facts.by_highs, 0)
        elif (scaled := Scaled(question.eased)).wild:
            return (yield from self._carefully())
        else:
            threads = self.search.options.worker_count if self.alone else 1
            process = HighsProcess(scaled, {"threads": threads, **self._options()})

        def run(_: Decomposed, budget: Budget, pause: bool) -> Outcome:
            return self._checked(process.run(budget, pause), budget)

        self._sent, spent, mark, gap = math.inf, 0.0, 0.0, math.inf
        try:
            while spent - mark < self._patience():
                if facts.x is not None and facts.objective < self._sent:
                    self._sent = facts.objective
                    process.offer(facts.x)
                pause = not self.alone and self.share().reserved < 1
                outcome = yield from perform(Task(run, (pause,), _TURN, local=True))
                if process.crashed and not spent:
                    yield from self._here(self._patience())
                if process.crashed:
                    return True
                if process.ended:
                    return (yield from self._last_word(outcome, question))
                yield from self._absorb(outcome, question)
                spent += _TURN
                self._closing.record(_TURN, self._bound)
                if facts.objective - facts.bound < 0.9 * gap:
                    mark, gap = spent, facts.objective - facts.bound
                yield TURN
                if self._outdated(question, spent):
                    return False
            return True
        finally:
            process.close()

    def _last_word(self, outcome: Outcome, question: _Question) -> Steps[bool]:
        """HiGHS has ended by itself. If its word does not stand up, go on with more care."""
        facts = self.facts
        if outcome.ending == "unbounded" and question.eased is not question.model:
            outcome = Outcome("stopped")
        refuted = facts.x is not None and outcome.bound > facts.objective + facts.allowed_gap
        if refuted and Scaled(question.model).suspect:
            outcome = Outcome("stopped", outcome.x)
        settled = yield from self._absorb(outcome, question)
        if outcome.ending == "optimal" and question.model.cost is self.model.cost:
            allowed = 2 * max(
                facts.target.abs_gap, self._options()["mip_rel_gap"] * abs(outcome.bound)
            )
            settled = min(self._best, facts.objective) <= outcome.bound + allowed + 1e-9 * abs(
                outcome.bound
            )
        elif outcome.ending == "optimal":
            settled = self._best < math.inf
        elif outcome.ending == "stopped" and not Scaled(question.model).suspect:
            return True  # at a limit of the user's own
        if self._outdated(question, math.inf) or outcome.ending == "unbounded":
            return settled and outcome.ending == "unbounded"
        return settled or facts.closed or (yield from self._carefully())

    def _carefully(self) -> Steps[bool]:
        """In turns that double, each of which starts afresh from the best point known."""
        seconds = 1.0
        while seconds < self._patience():
            question = self._question()
            arguments = question.model, self._options(), self.facts.x
            outcome = yield from perform(Task(_solve_carefully, arguments, seconds, local=True))
            settled = yield from self._absorb(outcome, question)
            if outcome.ending == "unbounded" and not settled:
                return False
            if not outcome.out_of_time:
                break
            seconds *= 2
            yield TURN
        return True

    def _patience(self) -> float:
        options = self.search.options
        if options.finish == "prove" or options.time_limit is not None:
            return math.inf
        return 3 * _PATIENCE if self.alone or self.facts.columns is None else _PATIENCE

    def _outdated(self, question: _Question, spent: float) -> bool:
        """Whether its fixing has been discredited, or could now be much stronger."""
        if question.fixed and not question.claims.trusted:
            return True
        fixable = self.facts.fixable() if spent < _RESTART_WITHIN else None
        size = self.model.size
        return fixable is not None and size - fixable.sum() <= (size - question.fixed) / 2

    def _checked(self, outcome: Outcome, budget: Budget) -> Outcome:
        if outcome.x is not None:
            outcome.x = cleaned(self.model, outcome.x, budget.whole())
        return outcome

    def _absorb(self, outcome: Outcome, question: _Question) -> Steps[bool]:
        """Return whether the outcome leaves nothing to ask."""
        facts, before = self.facts, self.facts.objective
        if outcome.x is not None:
            self._best = min(self._best, self.model.value(outcome.x))
        if self.problem.complete:
            facts.offer_point(outcome.x, self.name)
            if facts.objective < before:
                self._sent = facts.objective
        if outcome.ending == "infeasible":
            if not self.alone:  # names a block, if one is to blame
                yield from Pricing(self.search).at(np.zeros(self.problem.height))
            facts.prove_infeasible(
                "HiGHS proved that the model has no feasible point", question.claims
            )
        elif outcome.ending == "unbounded":
            facts.relaxation_unbounded = True
            return facts.columns is not None or not question.model.cost.any()
        elif question.model.cost is self.model.cost:
            if outcome.bound > self._bound + facts.target.abs_gap:
                self._bound, self._rose_at = outcome.bound, self._closing.spent
            facts.raise_bound(outcome.bound, question.claims)
        return outcome.ending != "stopped"


def _solve_carefully(_: Decomposed, budget: Budget, model: LinearModel, *more: Any) -> Outcome:
    options, start = more
    return solve_carefully(model, options, budget, start)


class HighsAlone(Finish):
    """For a model without a structure."""

    name, alone = "highs", True

    def share(self) -> Share:
        return Share(1.0)

    def waits_for(self) -> Wait:
        return TURN
