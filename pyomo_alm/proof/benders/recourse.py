"""A block's recourse: what its other variables cost once those of the first stage are fixed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...compiling.decorators import Floats, dot
from ...cuts import with_implied_bounds
from ...heuristics.lns.sub_mip import SubMip
from ...highs.parts import cleaned
from ...highs.scaling import cost_unit
from ...highs.solver import LIGHT, Outcome, Solver
from ...model.duality import dual_terms
from ...system.clock import Budget
from .split import TwoStages


@dataclass(eq=False)
class Cut:
    """At any first stage x, the recourse costs at least `constant + slope @ x`. For a feasibility
    cut, there is no recourse where that is positive."""

    constant: float
    slope: Floats
    point: Floats | None  # the block's LP solution; None for a feasibility cut

    def at(self, x: Floats) -> float:
        return self.constant + dot(self.slope, x)


class Recourse:
    """Use it from one thread at a time."""

    def __init__(self, stages: TwoStages, block: int, options: Mapping[str, Any]) -> None:
        self.model, self.variables = stages.second_stage(block)
        group = stages.group[self.variables]
        self.held, self.free = np.flatnonzero(group >= 0), np.flatnonzero(group < 0)
        self.group, self.options = group[self.held], options
        strong = with_implied_bounds(self.model, group >= 0)
        self._lp = Solver(strong.relaxed(), {**options, "presolve": "off"})

    def least(self, budget: Budget) -> float:
        """Over all first stages. Ask before any cut."""
        outcome = self._lp.run(budget)
        return outcome.bound if outcome.ending in ("optimal", "infeasible") else -math.inf

    def cut(self, x: Floats, budget: Budget) -> Cut | None:
        """From the LP's duals at this first stage. None if HiGHS fails."""
        outcome = self._ask(lp := self._lp, x, budget)
        if outcome.ending == "infeasible":
            outcome = self._ask(lp := self._elastic, x, budget)
        if outcome.ending != "optimal":
            return None
        duals = lp.duals()[0]
        constant, reduced = dual_terms(lp.model, lp.model.cost, duals, besides=self.held)
        slope = np.zeros(len(x))
        np.add.at(slope, self.group, reduced[self.held])
        if lp is not self._lp:  # the checker lets each row be missed by a little
            constant -= dot(np.abs(duals), lp.model.row_tolerance)
        point = outcome.x if lp is self._lp else None
        return Cut(constant, slope, point) if math.isfinite(constant) else None

    def _ask(self, lp: Solver, x: Floats, budget: Budget) -> Outcome:
        lp.set_bounds(self.held, x[self.group], x[self.group])
        return lp.ask(budget, watch=False)

    @cached_property
    def _elastic(self) -> Solver:
        model = self._lp.model
        whole = SubMip(model, np.zeros(model.size), np.arange(0), np.arange(model.row_count))
        return Solver(whole.elastic(1 / model.row_reach, 0.0).model, {"presolve": "off"})

    def solve(self, x: Floats, gap: float, nodes: int, budget: Budget) -> Outcome:
        """With its integers, to this absolute gap. The point has been checked."""
        point = np.zeros(self.model.size)
        point[self.held] = x[self.group]
        part = self.model.with_only(self.free, point)
        limits = {"mip_rel_gap": 0.0, "mip_abs_gap": gap / cost_unit(part.cost)}
        outcome = Solver(part, {**LIGHT, **limits, "mip_max_nodes": nodes, **self.options}).run(
            budget
        )
        if outcome.x is None or (values := cleaned(part, outcome.x, budget)) is None:
            return replace(outcome, x=None)
        point[self.free] = values
        return replace(outcome, x=point)
