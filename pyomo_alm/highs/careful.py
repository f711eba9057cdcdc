"""Branch and bound around HiGHS, for models with big-Ms or values too large for its tolerances.

Big-Ms are tightened as the incumbent bounds the variables. A doubtful answer of HiGHS is checked
under other settings. Where a nearly integral binary still lets a big-M leak, we branch on it.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from ..compiling.decorators import Floats
from ..model.linear import LinearModel, entry_rows
from ..model.tightening import tightened
from ..model.tolerances import BIG_M, FEASIBILITY, HUGE, WILD_M
from ..subsolvers import CHOICE
from ..system.clock import Budget
from .parts import cleaned
from .scaling import STRICT, leverage, magnitude, without_far_limits
from .solver import Outcome, Solver, has_ray

_SCALED_MAGNITUDE = 1e4  # the size to which huge values are scaled


def solve_carefully(
    model: LinearModel, options: Mapping[str, Any], budget: Budget, start: Floats | None = None
) -> Outcome:
    """The outcome's point is checked. "unbounded" says only that no optimum exists."""
    if has_ray(model, budget):
        return Outcome("unbounded")
    return _Tree(model, options, budget, start).solve()


class _Tree:
    def __init__(
        self, model: LinearModel, options: Mapping[str, Any], budget: Budget, start: Floats | None
    ) -> None:
        self.model, self.budget = model, budget
        # The doubts here, and the settings that settle them, are HiGHS's own.
        self.options = {**options, **STRICT, CHOICE: "highs"}
        self.x = start if start is not None and model.admits(start) else None
        self.value = math.inf if self.x is None else model.value(self.x)
        self.duals: tuple[Floats, Floats] | None = None

    def solve(self) -> Outcome:
        order, closed_bound = count(), math.inf
        open_nodes = [(-math.inf, 0, self.model.lower, self.model.upper)]
        while open_nodes and not self.budget.over():
            bound, _, lower, upper = heapq.heappop(open_nodes)
            variable, at = None, 0.0
            if not self._closes_gap(bound):
                node_bound, variable, at = self._node(lower, upper)
                bound = max(bound, node_bound)
            if variable is None or self._closes_gap(bound):
                closed_bound = min(closed_bound, bound)
                continue
            below, above = upper.copy(), lower.copy()
            below[variable] = np.clip(math.floor(at), lower[variable], upper[variable] - 1)
            above[variable] = below[variable] + 1
            for child in ((lower, below), (above, upper)):
                heapq.heappush(open_nodes, (bound, -next(order) - 1, *child))
        bound = min([closed_bound, self.value, *(node[0] for node in open_nodes)])
        if bound == math.inf:
            return Outcome("infeasible", bound=bound)
        if self._closes_gap(bound):
            return Outcome("optimal", self.x, bound, duals=self.duals)
        return Outcome("stopped", self.x, bound, self.budget.over())

    def _closes_gap(self, bound: float) -> bool:
        gap = max(self.options.get("mip_rel_gap", 0.0) * 1.01, FEASIBILITY)
        return self.x is not None and bound >= self.value - gap * abs(self.value) - FEASIBILITY / 2

    def _node(self, lower: Floats, upper: Floats) -> tuple[float, int | None, float]:
        """A bound within these limits, and a variable to branch on with its value, if any."""
        whole = replace(self.model, lower=lower, upper=upper)
        held = self.model.integer & (lower == upper)
        self._free, self._base = np.flatnonzero(~held), np.where(held, lower, 0.0)
        part = whole.with_only(self._free, self._base)
        if part.impossible_rows().any() or not part.size:
            self._keep(np.zeros(part.size))
            return math.inf, None, 0.0
        node = tightened(part, self.value)
        if (leverage(node) > WILD_M).any():
            self._run_highs(without_far_limits(_with_modest_big_m(node)), {}, 1.0)
            node = tightened(part, self.value)
        wild = leverage(node) > WILD_M
        bound, x = self._confirmed_bound(node)
        if wild.any() and not (x is not None and self._closes_gap(bound) and bound < math.inf):
            bound, x = self._confirmed_bound(node.with_rows(np.flatnonzero(~wild)))
        variable = None if bound == math.inf else _branching_variable(node, x)
        if variable is None:
            return bound, None, 0.0
        return (
            bound,
            int(self._free[variable]),
            lower[self._free[variable]] if x is None else x[variable],
        )

    def _confirmed_bound(self, node: LinearModel) -> tuple[float, Floats | None]:
        """The least bound of HiGHS's runs and its point, or -inf if unconfirmed or refuted."""
        relaxed, answers = without_far_limits(node), []
        for model, options, unit in _settings(node, relaxed):
            outcome = self._run_highs(model, options, unit)
            within = outcome.x is not None and not len(node.relaxed().broken_variables(outcome.x))
            if model is not node and not (within or outcome.ending == "infeasible"):
                continue
            if outcome.ending in ("optimal", "infeasible") or outcome.out_of_time:
                answers.append(outcome)
            solved = outcome.ending == "optimal" and self._closes_gap(outcome.bound)
            well_scaled = magnitude(model) <= HUGE and leverage(model).max(initial=0) <= WILD_M
            empty = [answer.ending for answer in answers] == ["infeasible"] * 2
            if self.budget.over() or empty or (solved and (well_scaled or len(answers) > 1)):
                break
        least = min(answers, key=lambda answer: answer.bound, default=Outcome("stopped"))
        unconfirmed = len(answers) < 2 and (least.ending == "infeasible" or self.budget.over())
        if unconfirmed or (
            least.bound > self.value + self._margin() and self._contains_incumbent(node)
        ):
            return -math.inf, None
        return least.bound, least.x

    def _margin(self) -> float:
        return 10 * FEASIBILITY * (1 + abs(self.value))

    def _contains_incumbent(self, node: LinearModel) -> bool:
        if self.x is None:
            return False
        point = self._base.copy()
        point[self._free] = self.x[self._free]
        return np.array_equal(point, self.x) and not len(node.broken_variables(self.x[self._free]))

    def _run_highs(self, model: LinearModel, options: Mapping[str, Any], unit: float) -> Outcome:
        solver = Solver(model, {**self.options, **options}, unit)
        outcome = solver.ask(self.budget)
        if outcome.ending == "optimal" and not model.integer.any():
            outcome.bound = solver.dual_bound(outcome.bound)
        if outcome.x is not None and self._keep(outcome.x) and not self.model.integer.any():
            self.duals = solver.duals()
        return outcome

    def _keep(self, values: Floats) -> bool:
        x = self._base.copy()
        x[self._free] = values
        point = cleaned(self.model, x, self.budget.whole())
        if point is None or self.model.value(point) >= self.value:
            return False
        self.x, self.value = point, self.model.value(point)
        return True


def _settings(
    node: LinearModel, relaxed: LinearModel
) -> Iterator[tuple[LinearModel, dict[str, Any], float]]:
    """The runs of HiGHS to try on a node: a model, options and a unit for continuous values."""
    for model in (node,) if relaxed is node else (relaxed, node):
        yield model, {}, 1.0
        if (size := magnitude(model)) > HUGE and not model.integer.all():
            yield model, {}, 2.0 ** math.floor(math.log2(size / _SCALED_MAGNITUDE))
        yield model, {"presolve": "off"}, 1.0


def _with_modest_big_m(model: LinearModel) -> LinearModel:
    """Cap the variables' bounds so that big-Ms shrink. That may cut off solutions, so it serves
    only to find points."""
    sides = model.row_side[model.row_side < model.row_least * HUGE]
    reach = max(BIG_M * 10, 100 * sides.max(initial=0))
    lower, upper = np.maximum(model.lower, -reach), np.minimum(model.upper, reach)
    return tightened(
        replace(model, lower=np.minimum(lower, model.upper), upper=np.maximum(upper, model.lower))
    )


def _branching_variable(model: LinearModel, x: Floats | None) -> int | None:
    """The integer with the most leverage: in the rows that x breaks once rounded, if there is
    one, or else among the binaries of big-M rows."""
    matrix, rows = model.matrix, entry_rows(model.matrix)
    open_ = (model.integer & (model.upper > model.lower))[matrix.indices]
    broken = np.zeros(0) if x is None else model.broken_rows(model.snap(x))
    for usable in (np.isin(rows, broken), model.big_m & model.binary[matrix.indices]):
        if (usable & open_).any():
            weights = model.sizes.data / model.row_least[rows] * (usable & open_)
            return int(matrix.indices[weights.argmax()])
    return None
