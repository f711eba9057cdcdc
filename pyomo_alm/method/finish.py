"""HiGHS on the whole model, in turns with the search, passing incumbents both ways."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..clock import Budget
from ..compiled import Flags
from ..highs import Outcome, Solver, cleaned, cost_unit
from ..model import LinearModel
from ..workers.base import Task
from ..workers.highs_process import HighsProcess
from .pricing import Pricing
from .search import Search, Stage

_SMALL = 3000  # entries; such a model is often solved before a process could start
_QUICK_TRY, _TURN = 0.3, 0.2
_SECONDS_PER_NODE = 0.02  # what a repeatable run charges
_PATIENCE = 20.0  # without a time limit: HiGHS's seconds in which the gap must fall by a tenth
_RESTART_WITHIN = 3.0  # seconds of HiGHS's work that a much smaller model is worth


class Finish:
    def __init__(self, search: Search, alone: bool) -> None:
        self.search, self.alone = search, alone
        assert search.problem.whole
        self.model = search.problem.whole.model
        self.name = "highs" if alone else "finish"
        self._sent = math.inf

    def stage(self) -> Stage:
        search = self.search
        yield []
        done = False
        if search.clock.repeatable:
            done = yield from self._by_nodes()
        elif self.model.matrix.nnz <= _SMALL:
            done = yield from self._here(_QUICK_TRY)
        while not done:
            done = yield from self._in_process()

    def _options(self) -> dict[str, Any]:
        search = self.search
        return {
            "mip_rel_gap": 0.99 * search.options.rel_gap,
            "mip_abs_gap": 0.5 * search.abs_gap / cost_unit(self.model.cost),
            "random_seed": search.options.seed % (1 << 31),
            **search.problem.highs_options,
        }

    def _reduced(self) -> tuple[LinearModel, Flags | None]:
        """It keeps the incumbent and all better points, so its bound holds for the whole model."""
        model, hopeless = self.model, self.search.hopeless()
        if self.search.relaxation_unbounded:  # all that is left to find is any point at all
            return replace(model, cost=np.zeros(model.size)), None
        if hopeless is not None:
            model = replace(model, upper=np.where(hopeless, model.lower, model.upper))
        return model, hopeless

    def _by_nodes(self) -> Any:
        nodes = 100
        while not (yield from self._here(nodes * _SECONDS_PER_NODE, {"mip_max_nodes": nodes})):
            yield []
            nodes *= 4
            if nodes > (1 << 30 if self.search.options.finish == "prove" else 30_000):
                break
        return True

    def _here(self, seconds: float, limits: dict[str, Any] | None = None) -> Any:
        model, start = self._reduced()[0], self.search.x
        options = {**(limits or {}), **self._options()}

        def run(_: Any, budget: Budget) -> Outcome:
            return self._checked(Solver(model, options).run(budget, start), budget)

        (outcome,) = yield [Task(run, seconds=seconds, local=True)]
        done = yield from self._absorb(outcome, model)
        gave_up = outcome.ending == "stopped" and not outcome.out_of_time and not limits
        return done or gave_up

    def _in_process(self) -> Any:
        """Return True when there is no more to do, and False to start again on a new model."""
        search = self.search
        model, fixed = self._reduced()
        threads = search.options.worker_count if self.alone else 1
        try:
            process = HighsProcess(model, {"threads": threads, **self._options()})
        except OSError:  # no processes here
            return (yield from self._here(self._patience()))

        def run(_: Any, budget: Budget) -> Outcome:
            return self._checked(process.run(budget), budget)

        self._sent, spent, mark, gap = math.inf, 0.0, 0.0, math.inf
        try:
            while spent - mark < self._patience():
                if search.x is not None and search.objective < self._sent:
                    self._sent = search.objective
                    process.offer(search.x)
                (outcome,) = yield [Task(run, seconds=_TURN, local=True)]
                done = yield from self._absorb(outcome, model)
                if process.crashed and not spent:
                    return (yield from self._here(self._patience()))
                if process.ended:
                    return done or outcome.ending == "stopped"
                spent += _TURN
                if search.objective - search.bound < 0.9 * gap:
                    mark, gap = spent, search.objective - search.bound
                yield []
                if spent < _RESTART_WITHIN and self._shrunk(fixed):
                    return False
            return True
        finally:
            process.close()

    def _patience(self) -> float:
        options = self.search.options
        if options.finish == "prove" or options.time_limit is not None:
            return math.inf
        return 3 * _PATIENCE if self.alone or self.search.columns is None else _PATIENCE

    def _shrunk(self, fixed: Flags | None) -> bool:
        hopeless = self.search.hopeless()
        before = self.model.size - (0 if fixed is None else fixed.sum())
        return hopeless is not None and self.model.size - hopeless.sum() <= before / 2

    def _checked(self, outcome: Outcome, budget: Budget) -> Outcome:
        if outcome.x is not None:
            outcome.x = cleaned(self.model, outcome.x, budget.whole())
        return outcome

    def _absorb(self, outcome: Outcome, model: LinearModel) -> Any:
        """Return whether HiGHS has had its last word."""
        search, before = self.search, self.search.objective
        if search.problem.complete:
            search.offer_point(outcome.x, self.name)
            if search.objective < before:
                self._sent = search.objective
        if outcome.ending == "infeasible":
            if not self.alone:  # names a block, if one is to blame
                yield from Pricing(search).at(np.zeros(search.problem.height))
            search.prove_infeasible("HiGHS proved that the model has no feasible point")
        elif outcome.ending == "unbounded":
            search.relaxation_unbounded = True
            return search.columns is not None or not model.cost.any()
        elif model.cost is self.model.cost:
            search.raise_bound(outcome.bound)
        return outcome.ending != "stopped"
