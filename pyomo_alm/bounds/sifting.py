"""Sifting (Bixby, Gregory, Lustig, Marsten and Shanno), for far more variables than rows.

It solves the LP by pricing variables into a working set, and dives. Its reduced costs then give the
neighbourhood search a core, and HiGHS a smaller model. Vehicle scheduling is such a model: its LP
is nearly integral, but too wide for HiGHS to take at once.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats, Ints, dot
from ..engine.stage import Stage, Steps, perform
from ..highs.growing import GrowingLp
from ..highs.scaling import Scaled, cost_unit
from ..model.linear import LinearModel, entry_rows
from ..oracles.base import Trait
from ..structure.decomposed import Decomposed
from ..system.clock import Budget
from ..workers.base import Task

_LEAST_VARIABLES_PER_ROW = 15  # a narrower model is not sifted
_LEAST_VARIABLES = 3000  # nor is a smaller one
_FIRST_PER_ROW = 6  # the cheapest variables that each row brings into the first LP
_ADDED_PER_ROW = 2  # the variables that each row brings in at a round of pricing
_SLICE_SECONDS = 0.7  # of one task; the simplex runs unwatched
_INTERIOR_ROWS = 1000  # from here on, the simplex is slow to take in many new variables:
_INTERIOR_NEWS = 0.1  # more than this many for each row
_INTERIOR_SECONDS = 4.0  # for an interior point solve; after one that fails, the simplex does all
_ARTIFICIAL_COST = 2.0  # of a row's artificial variable, as a multiple of the largest cost
_KEPT_PER_ROW = 3  # variables that the LP keeps for the dive
_ROUNDED_SHARE = 0.1  # of the fractional variables, that one step of the dive rounds up
_LEAST_FRACTION = 0.6  # that these must have, except for the first


class SiftedLp:
    def __init__(self, model: LinearModel) -> None:
        self.model, self.unit = model, cost_unit(model.cost)
        self._lp = GrowingLp(self.unit)
        self._lp.add_rows(model.row_lower, model.row_upper)
        self._is_solved = False
        self._tries_interior = model.row_count >= _INTERIOR_ROWS
        self._news = 0  # variables added since the last solve
        self.held = np.zeros(0, dtype=np.int64)
        self.x, self.reduced, self.bound = np.zeros(model.size), model.cost, -math.inf
        sign = 1.0 * (model.row_lower > 0) - (model.row_upper < 0)
        rows = np.flatnonzero(sign)
        entries = sparse.csc_array(sparse.diags_array(sign * model.row_size))[:, rows]
        penalty = np.full(len(rows), _ARTIFICIAL_COST * np.abs(model.cost).max() or 1.0)
        self._lp.add_columns(penalty, entries)
        self.first, everyone = len(rows), np.ones(model.size, dtype=bool)
        # The variables in fewest rows tend to be those that make a start possible.
        self.short = self._best(np.diff(model.by_column.indptr) * 1.0, everyone, _ADDED_PER_ROW)
        cheap = self._best(model.cost, everyone, _FIRST_PER_ROW)
        self._add(np.union1d(np.union1d(self.short, cheap), np.flatnonzero(model.lower)))

    def _add(self, new: Ints) -> None:
        model, self.held = self.model, np.append(self.held, new)
        entries, self._news = model.by_column[:, new], len(new)
        self._lp.add_columns(model.cost[new], entries, model.lower[new], model.upper[new])

    def _best(self, rank: Floats, allowed: Any, count: int) -> Ints:
        """Each row's few allowed variables of least rank."""
        matrix = self.model.matrix
        entries = np.flatnonzero(allowed[matrix.indices])
        rows, variables = entry_rows(matrix)[entries], matrix.indices[entries]
        order = np.argsort(rows + (1 + np.tanh(rank / (rank.std() or 1) / 9))[variables] / 2.1)
        place_in_row = np.arange(len(entries)) - np.searchsorted(rows, rows)
        return np.unique(variables[order[place_in_row < count]])

    def advance(self, _: Decomposed, budget: Budget) -> bool:
        """Solve the LP and price once. Return whether there is more to do. `bound` and `reduced`
        are valid after any round."""
        model, lp = self.model, self._lp
        self._is_solved = self._solve(budget)
        if not self._is_solved:
            return lp.out_of_time
        values, duals, _costs = lp.solution()
        self.x[self.held] = values[self.first :]
        sides = np.where(duals > 0, model.row_lower, model.row_upper)
        duals[np.isinf(sides)] = sides[np.isinf(sides)] = 0
        self.reduced = model.cost - duals @ model.matrix
        ends = np.where(self.reduced > 0, model.lower, model.upper)
        noise = 1e-12 * dot(np.abs(duals), np.abs(sides))
        self.bound = model.offset + dot(duals, sides) + dot(self.reduced, ends) - noise
        wanted = self.reduced < -1e-7 * self.unit
        wanted[self.held] = False
        if wanted.any():
            self._add(self._best(self.reduced, wanted, _ADDED_PER_ROW))
        return bool(wanted.any())

    def _solve(self, budget: Budget) -> bool:
        news, self._news = self._news, 0
        if self._tries_interior and news > _INTERIOR_NEWS * self.model.row_count:
            if math.isfinite(self._lp.solve_afresh(budget.whole().slice(_INTERIOR_SECONDS))):
                return True
            self._tries_interior = False
        return math.isfinite(self._lp.solve(budget, watch=budget.repeatable))

    def narrow(self) -> None:
        """Drop the variables of high reduced cost, which slow each pivot. Pricing can bring them
        back."""
        self._tries_interior = False  # a dive lives on its basis
        reduced = self.reduced[self.held]
        most = np.sort(reduced)[: _KEPT_PER_ROW * self.model.row_count][-1]
        costly = (reduced > max(most, self.unit * 1e-6)) & ~np.isin(self.held, self.short)
        costly &= self.model.lower[self.held] == 0
        self._lp.delete_columns(self.first + np.flatnonzero(costly))
        self.held = self.held[~costly]

    def round_up(self) -> bool:
        """Raise the variables that are nearest to their next whole value. False if none is left."""
        x, model = self.x[self.held], self.model
        part = np.where(model.integer[self.held], x - np.floor(x + 1e-6), 0)
        order = np.argsort(-part, kind="stable")[: 1 + int(_ROUNDED_SHARE * (part > 1e-6).sum())]
        chosen = order[(part[order] > _LEAST_FRACTION) | (order == order[0])]
        self._lp.set_bounds(self.first + chosen, np.ceil(x[chosen]), model.upper[self.held[chosen]])
        return bool(part.max() > 1e-6)

    def dive(self, problem: Decomposed, budget: Budget) -> bool:
        """Return whether there is more to do."""
        while not budget.over():
            priced_out = not self.advance(problem, budget)
            if priced_out and not (self._is_solved and self.round_up()):
                return False
        return not budget.whole().over()


class Sifting(Stage):
    name = "sifting"
    _lp_bound = -math.inf

    def stage_bound(self) -> float:
        return self._lp_bound

    def suits(self) -> bool:
        model = self.problem.model
        # Where kernels solve the blocks, the Lagrangian gives as much sooner.
        if model is None or self.problem.mostly(Trait.COMPILED) or not self.problem.complete:
            return False
        least = max(_LEAST_VARIABLES_PER_ROW * model.row_count, _LEAST_VARIABLES)
        wide = model.size >= least and model.integer.mean() > 0.9
        boxed = wide and np.isfinite(model.upper - model.lower).all()
        tame = boxed and not model.big_m.any() and not Scaled(model).suspect
        return bool(tame and self._linear_blocks and self.search.options.refine == "auto")

    @property
    def _linear_blocks(self) -> bool:
        """Whether nearly all rows have entries of one size, so that the LP's bound is about as
        strong as the Lagrangian one."""
        model = self.problem.model
        return bool(model and (model.row_size == model.row_least).mean() > 0.95)

    def steps(self) -> Steps[None]:
        model, facts = self.problem.model, self.facts
        assert model
        lp = yield from perform(Task(lambda *_: SiftedLp(model), local=True))
        while (yield from perform(Task(lp.advance, seconds=_SLICE_SECONDS, local=True))):
            self._lp_bound = max(self._lp_bound, lp.bound)
            facts.raise_bound(lp.bound, facts.by_highs)
        if lp.bound == -math.inf:
            return
        facts.raise_bound(lp.bound, facts.by_highs)
        if whole := self.problem.whole:
            self.hints.suggest_fractional(lp.x.copy())
            self.hints.reduced_costs = self.problem.without_copies(lp.reduced)
            # An integer that leaves its lower bound adds at least its reduced cost to the bound.
            facts.set_forced_bounds(lp.bound + np.maximum(lp.reduced, 0) * whole.model.integer)
        lp.narrow()
        while (yield from perform(Task(lp.dive, seconds=_SLICE_SECONDS, local=True))):
            pass
        facts.offer_point(lp.x, self.name)
