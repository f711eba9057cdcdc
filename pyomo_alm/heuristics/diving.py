"""Diving with column generation, after Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa.

Fix the columns that the restricted master LP favours, price again, and repeat. At a dead end some
of the last choices are undone, and the first of those is tabu for a while.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..compiling.decorators import Floats
from ..engine.boxstep import Boxstep
from ..engine.events import TURN, Event, Wait, until
from ..engine.master_model import master_solution
from ..engine.pool import Candidates
from ..engine.pool_lp import PoolLp, known_columns
from ..engine.restricted_lp import Optimum
from ..engine.scale import typical
from ..engine.stage import Stage, Steps, perform
from ..model.linear import reduce_rows
from ..oracles.base import THOROUGH, Trait
from ..oracles.kind import Kind, MatrixKind, Offer
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_blocks
from ..structure.monotony import can_do_with_less, only_filled
from ..system.clock import Budget, OutOfTime
from ..workers.base import Task

_MOST_ROWS = 1500  # of the LP
_SLICE = 0.2  # seconds of one task
_ROUNDS_PER_SLICE = 40  # of solving the LP and pricing, at most
_LONGEST_SOLVE = 5.0  # seconds, of the LP or of one block; a dive can do without either answer
_ROUNDS_PER_NODE = 4  # of pricing, once the LP is feasible and below the cutoff
_FIRST_WIDTH = 0.3  # of the box around the multipliers at each node, in typical multipliers
_WIDEST = 1e3  # a node that needs a wider box counts as infeasible
_INTEGRALITY = 1e-6  # tolerance
_MOST_FRUITLESS_DIVES = 10  # in a row without a new column; then the stage ends
_PRICE_POWERS = 0.0, 2.0, 6.0  # a dive draws one: the power of a column's top price in its score
_FIXED_SHARE = 0.04  # the share of the open blocks that one step may fix
_SURE_VALUE = 0.7  # the LP value that a column needs to be fixed along with the step's first


@dataclass(eq=False)
class _Choice:
    """Columns that were fixed together, each with its kind and copies. The first is the branching
    decision, which becomes tabu on backtracking."""

    columns: list[tuple[int, Column, int]]
    tabu: list[Column] = field(default_factory=list)  # tried in its place before


@dataclass(eq=False)
class _Round:
    """One pricing of all kinds, which may take several slices."""

    optimum: Optimum
    prices: Floats
    offers: list[Offer] = field(default_factory=list)


class Dive:
    def __init__(self, problem: Decomposed, lp: PoolLp, centre: Floats, seed: int) -> None:
        self.problem, self.lp, self.root = problem, lp, centre
        self.random = np.random.default_rng(seed)
        self.unit = typical(centre) or lp.unit
        self.choices: list[_Choice] = []
        self.tabu: list[Column] = []
        self.found: list[tuple[int, Column]] = []
        self.solves, self.price_power = 0, 2.0
        self.fruitless = 0  # dives since pricing last found a column
        self.exhausted = False  # too many such dives, or the root's LP is of no more use
        self._round: _Round | None = None
        self._fitted: dict[int, MatrixKind] = {}  # by kind: its latest with tighter bounds
        self._enter_node(centre)

    def advance(self, _: Decomposed, budget: Budget, cutoff: float) -> list[Column] | None:
        """Work for a while, or until there is a solution."""
        for _round in range(_ROUNDS_PER_SLICE):
            try:
                solution = self._step(budget, cutoff)
            except OutOfTime:
                break
            if solution or self.exhausted or budget.over():
                return solution
        return None

    def _step(self, budget: Budget, cutoff: float) -> list[Column] | None:
        """Solve the LP and price at its duals, or go on with a pricing that a slice has cut."""
        whole = budget.whole()
        if self._round is None:
            attempt = whole.slice(_LONGEST_SOLVE)
            optimum = self.box.solve(attempt)
            whole.check()
            if optimum is None:
                self.exhausted = attempt.over()
                self._check_width()
                return None
            self.rounds += 1
            good = not optimum.boxed and optimum.value < cutoff
            if good and self.choices and self.rounds > _ROUNDS_PER_NODE:
                return self._leave_node(optimum, cutoff)
            prices = np.where(self._full, 1e3 * (self.unit + self.box.width), optimum.prices)
            self._round = _Round(optimum, prices)
        optimum, offers = self._round.optimum, self._round.offers
        while len(offers) < len(self.problem.kinds):
            offers.append(self._offer(len(offers), self._round.prices, whole))
            if budget.over():
                return None
        self._round = None
        if not (added := self.lp.add_improving(offers, optimum)):
            return self._leave_node(optimum, cutoff)
        self.found += added
        self.fruitless = 0
        return None

    def _offer(self, number: int, prices: Floats, whole: Budget) -> Offer:
        if self._open[number] <= 0 or number in self.problem.loose:
            return Offer()
        kind, self.solves = self._fitting(number, whole), self.solves + 1
        return kind.price_several(prices, THOROUGH, self._open[number], whole.slice(_LONGEST_SOLVE))

    def _fitting(self, number: int, budget: Budget) -> Kind:
        """The kind with its upper bounds cut to the room that is left. Prices can keep a block out
        of a full row, but only bounds can limit a general integer. The block's oracle is chosen
        again only if the bounds are new."""
        kind = self.problem.kinds[number]
        if Trait.COMPILED not in kind.traits:
            return kind
        assert isinstance(kind, MatrixKind)
        model, entries = kind.model, np.diff(kind.start)
        if kind.oracle.separable or model.binary[entries > 0].all():
            return kind
        lower, widest = kind.tight_bounds()
        upper, variables = widest.copy(), np.repeat(np.arange(model.size), entries)
        most = np.floor(self._room[kind.row] / np.abs(kind.weight) + _INTEGRALITY)
        np.minimum.at(upper, variables, most)
        upper = np.maximum(upper, lower)
        if np.array_equal(upper, widest):
            return kind
        latest = self._fitted.get(number)
        if latest is None or not np.array_equal(upper, latest.model.upper):
            self._fitted[number] = kind.within(model.lower, upper, budget)
        return self._fitted[number]

    def _leave_node(self, optimum: Optimum, cutoff: float) -> list[Column] | None:
        """The node's LP is solved for this box: backtrack, widen the box, or fix more columns."""
        solution = None
        if optimum.value >= cutoff:
            self.exhausted = not self.choices
            self._backtrack()
        elif optimum.boxed:
            self.box.widen(optimum.prices)
            self._check_width()
        elif not self._choose(optimum):
            x = np.append(optimum.loose, optimum.weights)
            solution = master_solution(
                self.problem, Candidates.of(self.lp.held, self.problem.row_count), x
            )
            self._backtrack()
        return solution

    def _check_width(self) -> None:
        if self.box.width > _WIDEST * self.unit:
            self.exhausted |= not self.choices
            self._backtrack()

    def _choose(self, optimum: Optimum) -> bool:
        """Fix some columns. Return False if the LP's solution is integral already."""
        fixed, left = self._copies, []
        for kind, column, weight in self.lp.in_use(optimum):
            left.append((weight - fixed.get(id(column), 0), kind, column))
        if all(abs(weight - round(weight)) < _INTEGRALITY for weight, _, _ in left):
            return False
        tabu = {id(c) for c in [*self.tabu, *(c for choice in self.choices for c in choice.tabu)]}
        left = [entry for entry in left if entry[0] > _INTEGRALITY and len(entry[2].rows)] or [
            entry for entry in left if entry[0] > _INTEGRALITY
        ]
        # Rows with high prices are hardest to serve late, so some dives start with them.
        top_price = np.array([np.abs(self.root[entry[2].rows]).max(initial=0) for entry in left])
        scores = np.minimum([entry[0] for entry in left], 1) * self.random.uniform(
            1, 1.1, len(left)
        )
        scores *= (top_price / self.unit + 1e-3) ** self.price_power
        order = np.argsort(
            [
                -score * (id(column) not in tabu)
                for score, (*_, column) in zip(scores, left, strict=True)
            ]
        )
        most = max(1, int(_FIXED_SHARE * sum(weight for weight, _, _ in left)))
        choice = _Choice([], self.tabu)
        total = self._total.copy()
        used = np.zeros(len(self._open))
        for weight, kind, column in (left[at] for at in order):
            copies = max(1, math.floor(weight + _INTEGRALITY))
            if choice.columns and (weight < _SURE_VALUE or id(column) in tabu):
                continue
            rows, more = column.rows, copies * column.activity
            fits = not self.problem.view(only_filled)[rows] @ (
                total[rows] + more > self.problem.upper[rows] + _INTEGRALITY
            )
            if not choice.columns or (fits and used[kind] + copies <= self._open[kind]):
                choice.columns.append((kind, column, copies))
                total[rows], used[kind] = total[rows] + more, used[kind] + copies
                most -= weight < 1 - _INTEGRALITY
                if most <= 0:
                    break
        self.choices.append(choice)
        self.tabu = []
        self.lp.trim(optimum)
        self._enter_node(optimum.prices)
        return True

    def _backtrack(self) -> None:
        """Undo a random number of choices: mostly a few, and sometimes all."""
        depth = int(len(self.choices) * (1 - self.random.random() ** 2 * 1.1))
        depth = max(depth, 0)
        if depth < len(self.choices):
            choice = self.choices[depth]
            self.tabu = [*choice.tabu[-8:], choice.columns[0][1]]
        self.choices = self.choices[:depth]
        self.price_power = self.random.choice(_PRICE_POWERS)
        self.fruitless += 1
        self.exhausted |= self.fruitless > _MOST_FRUITLESS_DIVES
        self._enter_node(self.root)

    def _enter_node(self, centre: Floats) -> None:
        problem = self.problem
        self.box, self.rounds = Boxstep(self.lp, centre), 0
        self.box.width = _FIRST_WIDTH * self.unit
        self._copies: dict[int, int] = {}
        self._open = np.array([len(kind.members) for kind in problem.kinds])
        self._total = np.zeros(problem.row_count)
        for kind, column, copies in (fixed for choice in self.choices for fixed in choice.columns):
            self._copies[id(column)] = self._copies.get(id(column), 0) + copies
            self._open[kind] -= copies
            self._total[column.rows] += copies * column.activity
        # If blocks can always cover less, a covering row is full once it is met.
        repetitive = 2 * len(problem.kinds) <= len(problem.kind_of)
        covers = np.isinf(problem.upper) & repetitive & problem.view(can_do_with_less)
        room = np.where(covers, problem.lower, problem.upper) - self._total
        room = np.where(
            problem.view(only_filled), np.where(covers, np.ceil(room), room).clip(0), np.inf
        )
        self._full = (room < _INTEGRALITY) & (self._total > 0)
        self._room = room
        # The LP takes the fixed copies, and no more of a column for which there is no room.
        held = Candidates.of(self.lp.held, problem.row_count).matrix
        least = np.array([self._copies.get(id(column), 0) for _, column in self.lp.held])
        excessive = reduce_rows(np.maximum, held, held.data > room[held.indices] + 1e-6)
        self.lp.bound_columns(slice(None), least, np.where(excessive, least, np.inf))


class Diving(Stage):
    name, calls_oracles = "diving", True

    def suits(self) -> bool:
        problem = self.problem
        small = problem.row_count and problem.row_count + len(problem.kinds) <= _MOST_ROWS
        # It prices after every step, and a continuous level needs a mix of columns.
        able = not problem.often(Trait.COSTLY_BOUNDS) and not problem.view(continuous_blocks)
        return bool(self.search.options.refine == "auto" and small and able)

    def waits_for(self) -> Wait:
        return until(Event.MULTIPLIERS)

    def steps(self) -> Steps[None]:
        search, lp = self.search, PoolLp(self.problem, known_columns(self.search))
        dive = Dive(self.problem, lp, self.hints.multipliers, search.seed())
        while not dive.exhausted:
            task = Task(dive.advance, (self.facts.cutoff,), _SLICE, local=True)
            solution = yield from perform(task)
            self.facts.offer(solution, self.name)
            for kind, column in dive.found:
                search.pool.add(kind, column)
            search.block_solves += dive.solves
            dive.found, dive.solves = [], 0
            yield TURN
