"""The loop: hand tasks to the workers, let stages take in the results, and decide when to stop."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ..compiling.watch import CompileAbandoned
from ..report import Progress, Status
from ..system.memory import release_freed_memory
from ..workers.base import Finished, Workers
from .journal import Journal
from .payoff import NEW_INCUMBENT, gain
from .scheduler import Job, Scheduler
from .search import Search
from .stage import Stage

_LEAST_STALL = 30  # iterations without a gain, before which no run has stalled
_REPEATABLE_STALL = 400  # and after which a repeatable one has
_STALL_SECONDS = 0.3  # without a gain, for the smallest model,
_VARIABLES_PER_SECOND = 100  # plus a second for so many variables,
_LONGEST_STALL = 5.0  # but at most so many seconds
_RELEASE_SECONDS = 1.0  # between two returns of freed memory to the system
_TINY = 400  # variables; a larger model uses all of a time limit
_VIOLATION_GAIN = 0.05  # the part of the least violation whose removal counts as progress
_BOUND_GAIN = 0.03  # and likewise of the gap, for a bound
_STEP_MEMORY = 0.5  # of the largest step of the incumbent, from one to the next
Ending = tuple[Status, str]


class Loop:
    def __init__(
        self,
        search: Search,
        stages: list[Stage],
        workers: Workers,
        journal: Journal,
        shares: Mapping[str, float],
        sign: int = 1,
    ) -> None:
        """`shares` has the starting share of each stage's name."""
        self.search, self.stages, self.workers = search, stages, workers
        self.journal, self.sign = journal, sign
        self.scheduler = Scheduler(search, stages, shares)
        self._began = search.clock.elapsed()
        self._released_at = 0.0
        self._last_gain = journal.iterations, self._began
        self._marked_bound, self._usual_step = math.nan, 0.0
        self._least_violations = [math.inf, math.inf]

    def run(self) -> Ending | None:
        """None if the search is superseded, and the run goes on with another."""
        search, journal = self.search, self.journal
        clock, workers, scheduler = search.clock, self.workers, self.scheduler
        journal.show_incumbent(self.progress(search.facts.found_by or ""))
        try:
            while (ending := self._ending()) is None and not search.superseded:
                while workers.running < workers.count and (task := scheduler.next_task()):
                    workers.submit(task)
                if not workers.running:
                    if not scheduler.rouse():
                        break
                    continue
                self._take(workers.wait())
                self._release_memory()
                if self._stalled():
                    scheduler.retire()
            # What is under way ends early, and may still bring a solution.
            clock.stopped = True
            while workers.running:
                self._take(workers.wait())
            if ending or not search.superseded:
                self._conclude()
        except KeyboardInterrupt:
            clock.interrupted = True
            ending = self._ending()
        except CompileAbandoned:
            ending = self._ending()
        finally:
            clock.stopped = True
            workers.close()
            scheduler.close()
            for name, usage in scheduler.usages.items():
                journal.seconds[name] = journal.seconds.get(name, 0.0) + usage.seconds
        journal.pass_on(search.facts.warnings)
        journal.show_incumbent(self.progress(search.facts.found_by or ""))
        if journal.error:
            raise journal.error
        if ending is None and search.superseded:
            clock.stopped = False
            return None
        status, why = self._proof() or ending or self._own_ending()
        return self._own_ending(why) if status == "noSolution" else (status, why)

    def _conclude(self) -> None:
        for stage in self.stages:
            objective = self.search.facts.objective
            stage.conclude()
            if self.search.facts.objective < objective and self._listens():
                self.journal.record(self.progress(stage.name))

    def _listens(self) -> bool:
        """Whether there may be another iteration, as far as the user is concerned."""
        journal, most = self.journal, self.search.options.max_iterations
        stopped = journal.error or journal.asked_to_stop or self.search.clock.interrupted
        return not stopped and (most is None or journal.iterations < most)

    def _release_memory(self) -> None:
        if (now := self.search.clock.elapsed()) >= self._released_at + _RELEASE_SECONDS:
            self._released_at = now
            release_freed_memory()

    def _take(self, finished: Finished | None) -> None:
        if finished is None or isinstance(finished.error, CompileAbandoned):
            return
        if isinstance(finished.error, KeyboardInterrupt):
            self.search.clock.interrupted = True
        elif finished.error:
            self.journal.error = self.journal.error or finished.error
        else:
            finished.task.result = finished.result
            if job := self.scheduler.settle(finished.task, finished.seconds):
                self._advance(job)

    def _advance(self, job: Job) -> None:
        search, facts, stage = self.search, self.search.facts, job.stage
        objective, bound, stage_bound = facts.objective, facts.bound, stage.stage_bound()
        self.scheduler.advance(job)
        self.journal.pass_on(facts.warnings)
        improved, nearer = facts.objective < objective, self._nearer_to_feasible()
        gains = [nearer, self._worth_of_step(objective), self._gain(objective, bound, facts.bound)]
        if math.isfinite(stage_bound):
            gains.append(self._gain(facts.objective, stage_bound, stage.stage_bound()))
        job.usage.payoff.credit(max(*gains, stage.unseen_gain))
        stage.unseen_gain = 0.0
        if improved or nearer or self._bound_has_risen(bound):
            self._last_gain = self.journal.iterations, search.clock.elapsed()
        if stage.iterates and (improved or not search.clock.stopped) and self._listens():
            self.journal.record(self.progress(stage.name))

    def _gain(self, objective_before: float, bound_before: float, bound: float) -> float:
        """Without a solution the gap is infinite, and no bound narrows it."""
        return gain(objective_before - bound_before, self.search.facts.objective - bound)

    def _worth_of_step(self, objective_before: float) -> float:
        """A new incumbent counts in full if it is as large a step as the last ones."""
        if not (step := objective_before - self.search.facts.objective) > 0:
            return 0.0
        if step == math.inf:
            return NEW_INCUMBENT
        self._usual_step = max(_STEP_MEMORY * self._usual_step, step)
        return NEW_INCUMBENT * step / self._usual_step

    def _nearer_to_feasible(self) -> float:
        """Without a solution, the least violation stands in for the gap: descent's, or that of the
        nearly feasible points."""
        hints, gained = self.search.hints, 0.0
        if self.search.facts.columns:
            return gained
        for at, violation in enumerate((hints.violation, hints.near.least_distance)):
            least = self._least_violations[at]
            if violation is not None and violation < (1 - _VIOLATION_GAIN) * least:
                self._least_violations[at], gained = violation, max(gained, gain(least, violation))
        return gained

    def _bound_has_risen(self, before: float) -> bool:
        """A bound creeps; it counts against a stall once it has closed a fair part of the gap."""
        facts = self.search.facts
        reach = facts.objective - facts.bound if facts.columns else abs(facts.bound)
        if facts.bound <= before or facts.bound - self._marked_bound <= _BOUND_GAIN * reach:
            return False
        self._marked_bound = facts.bound
        return True

    def progress(self, stage: str) -> Progress:
        search, facts = self.search, self.search.facts
        return Progress(
            iteration=self.journal.iterations,
            time=search.clock.elapsed(),
            stage=stage,
            objective=None if facts.columns is None else self.sign * facts.objective + 0.0,
            bound=self.sign * facts.bound + 0.0 if math.isfinite(facts.bound) else None,
            violation=search.hints.violation,
            rho=search.hints.rho,
            nodes=search.nodes,
        )

    def _stalled(self) -> bool:
        """No gain for as long as all gains took, and for a while that suits the problem's size."""
        search = self.search
        iteration, moment = self._last_gain
        if search.clock.repeatable:
            return self.journal.iterations - iteration > _REPEATABLE_STALL
        patience = _STALL_SECONDS + search.problem.size / _VARIABLES_PER_SECOND
        if search.options.time_limit is None:
            patience = min(patience, _LONGEST_STALL)
        elif search.problem.size >= _TINY:
            return False
        idle = search.clock.elapsed() - moment
        long_enough = idle > max(patience, moment - self._began)
        return long_enough and self.journal.iterations - iteration > _LEAST_STALL

    def _proof(self) -> Ending | None:
        search = self.search
        if search.facts.infeasibility:
            return "infeasible", search.facts.infeasibility
        if search.facts.unbounded:
            return "unbounded", "the model has a feasible point and an unbounded relaxation"
        return ("optimal", "the gap is within tolerance") if search.facts.closed else None

    def _ending(self) -> Ending | None:
        search, options, journal = self.search, self.search.options, self.journal
        if proof := self._proof():
            return proof
        if search.clock.interrupted:
            return "userInterrupt", "interrupted"
        if journal.error or journal.asked_to_stop:
            return self._own_ending(journal.stop_reason)
        target = -math.inf if options.target is None else self.sign * options.target
        if search.facts.columns and search.facts.objective <= target:
            return "feasible", "the target is reached"
        if search.clock.over():
            return "maxTimeLimit", "the time limit is reached"
        counts = any(stage.iterates for stage in self.stages)
        if counts and not self._listens():
            return "maxIterations", "the iteration limit is reached"
        return None

    def _own_ending(self, why: str = "no stage is making progress") -> Ending:
        return ("noSolution" if self.search.facts.columns is None else "feasible"), why
