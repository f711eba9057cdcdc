"""Dive on the LP over the columns: fix the columns that it favours, price again, and repeat.

After Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa. At a dead end some of the last choices are
undone, and the first of those is barred for a while.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..compiling.decorators import Floats
from ..engine.events import TURN, Event, Wait, until
from ..engine.master_model import dealt
from ..engine.pool import Candidates
from ..engine.restricted_lp import Optimum, RestrictedLp
from ..engine.scale import price_scale, typical
from ..engine.stage import Stage, Steps, perform
from ..oracles.base import THOROUGH, Trait
from ..oracles.kind import Kind, MatrixKind, Offer
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.monotony import can_do_with_less, only_filled
from ..system.clock import Budget, OutOfTime
from ..workers.base import Task

_MOST_ROWS = 1500  # of the LP
_SLICE, _ROUNDS_PER_SLICE = 0.2, 40
_LONGEST_SOLVE = 5.0  # seconds, of the LP or of one block; a dive can do without either answer
_ROUNDS_PER_NODE = 4  # of pricing, once the LP is feasible and below the cutoff
_WIDTH, _WIDEST = 0.3, 1e3  # of the box around the multipliers, in typical multipliers
_WHOLE = 1e-6
_BARREN_DIVES = 10
_BOLDNESS = 0.0, 2.0, 6.0  # the power of a column's dearest row in its merit
_STRIDE = 0.04  # the share of the open blocks that one step may fix, if the LP is
_SURE = 0.7  # so sure of their columns


@dataclass(eq=False)
class _Choice:
    """Columns that were fixed together, with how many copies; the first was the gamble."""

    columns: list[tuple[int, Column, int]]
    barred: list[Column] = field(default_factory=list)  # tried in its place before


@dataclass(eq=False)
class _Round:
    """One pricing of all kinds, which may take several slices."""

    optimum: Optimum
    prices: Floats
    offers: list[Offer] = field(default_factory=list)


class Dive:
    def __init__(self, problem: Decomposed, lp: RestrictedLp, centre: Floats, seed: int) -> None:
        self.problem, self.lp, self.root = problem, lp, centre
        self.random = np.random.default_rng(seed)
        self.unit = typical(centre) or price_scale(problem)
        self.centre, self.width, self.rounds = centre, _WIDTH * self.unit, 0
        self.choices: list[_Choice] = []
        self.barred: list[Column] = []
        self.found: list[tuple[int, Column]] = []
        self.solves, self.boldness = 0, 2.0
        self.barren = 0  # dives since pricing last found a column
        self.exhausted = False  # by that, or since the LP is no better than the incumbent
        self._round: _Round | None = None
        self._fitted: dict[int, MatrixKind] = {}  # by kind: its latest with tighter bounds
        self._fix()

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
            optimum = self.lp.solve(self.problem, attempt, self.centre, self.width)
            whole.check()
            if optimum is None:
                self.exhausted = attempt.over()
                self._widen(self.centre)
                return None
            self.rounds += 1
            good = not optimum.boxed and optimum.value < cutoff
            if good and self.choices and self.rounds > _ROUNDS_PER_NODE:
                return self._settled(optimum, cutoff)
            prices = np.where(self._full, 1e3 * (self.unit + self.width), optimum.prices)
            self._round = _Round(optimum, prices)
        optimum, offers = self._round.optimum, self._round.offers
        while len(offers) < len(self.problem.kinds):
            offers.append(self._offer(len(offers), self._round.prices, whole))
            if budget.over():
                return None
        self._round = None
        return None if self._add(offers, optimum) else self._settled(optimum, cutoff)

    def _offer(self, number: int, prices: Floats, whole: Budget) -> Offer:
        if self._open[number] <= 0 or number in self.problem.loose:
            return Offer()
        kind, self.solves = self._fitting(number, whole), self.solves + 1
        return kind.price_several(prices, THOROUGH, self._open[number], whole.slice(_LONGEST_SOLVE))

    def _fitting(self, number: int, budget: Budget) -> Kind:
        """Prices can keep a block out of a full row, but only bounds limit a count to what is
        left. A block is recognised again only if those bounds are new."""
        kind = self.problem.kinds[number]
        if Trait.COMPILED not in kind.traits:
            return kind
        assert isinstance(kind, MatrixKind)
        model, entries = kind.model, np.diff(kind.start)
        if kind.oracle.separable or model.binary[entries > 0].all():
            return kind
        lower, widest = kind.tight_bounds()
        upper, variables = widest.copy(), np.repeat(np.arange(model.size), entries)
        most = np.floor(self._room[kind.row] / np.abs(kind.weight) + _WHOLE)
        np.minimum.at(upper, variables, most)
        upper = np.maximum(upper, lower)
        if np.array_equal(upper, widest):
            return kind
        latest = self._fitted.get(number)
        if latest is None or not np.array_equal(upper, latest.model.upper):
            self._fitted[number] = kind.within(model.lower, upper, budget)
        return self._fitted[number]

    def _add(self, offers: list[Offer], optimum: Optimum) -> bool:
        """Return whether the LP has gained columns."""
        before = len(self.lp.held)
        self.lp.add_improving(offers, optimum)
        self.found += self.lp.held[before:]
        self.barren *= len(self.lp.held) == before
        return len(self.lp.held) > before

    def _settled(self, optimum: Optimum, cutoff: float) -> list[Column] | None:
        """The node's LP is solved, for this box: go down, or back."""
        solution = None
        if optimum.value >= cutoff:
            self.exhausted = not self.choices
            self._back()
        elif optimum.boxed:
            self._widen(optimum.prices)
        elif not self._choose(optimum):
            x = np.delete(self.lp.values, self.lp.slacks)
            solution = dealt(self.problem, Candidates.of(self.lp.held, self.problem.row_count), x)
            self._back()
        return solution

    def _widen(self, centre: Floats) -> None:
        self.centre, self.width = centre, 4 * self.width
        if self.width > _WIDEST * self.unit:
            self.exhausted |= not self.choices
            self._back()

    def _choose(self, optimum: Optimum) -> bool:
        """Fix some columns. False if the LP's solution is whole already."""
        fixed, left = self._copies, []
        for kind, column, weight in self.lp.in_use():
            left.append((weight - fixed.get(id(column), 0), kind, column))
        if all(abs(weight - round(weight)) < _WHOLE for weight, _, _ in left):
            return False
        barred = {
            id(c) for c in [*self.barred, *(c for choice in self.choices for c in choice.barred)]
        }
        left = [own for own in left if own[0] > _WHOLE and len(own[2].rows)] or [
            own for own in left if own[0] > _WHOLE
        ]
        # What is dearest is hardest to place late, so some dives start with that.
        dearest = np.array([np.abs(self.root[own[2].rows]).max(initial=0) for own in left])
        merit = np.minimum([own[0] for own in left], 1) * self.random.uniform(1, 1.1, len(left))
        merit *= (dearest / self.unit + 1e-3) ** self.boldness
        order = np.argsort(
            [
                -own * (id(column) not in barred)
                for own, (*_, column) in zip(merit, left, strict=True)
            ]
        )
        most = max(1, int(_STRIDE * sum(weight for weight, _, _ in left)))
        choice, total, used = (
            _Choice([], self.barred),
            self._total.copy(),
            np.zeros(len(self._open)),
        )
        for weight, kind, column in (left[at] for at in order):
            copies = max(1, math.floor(weight + _WHOLE))
            if choice.columns and (weight < _SURE or id(column) in barred):
                continue
            rows, more = column.rows, copies * column.activity
            fits = not self.problem.view(only_filled)[rows] @ (
                total[rows] + more > self.problem.upper[rows] + _WHOLE
            )
            if not choice.columns or (fits and used[kind] + copies <= self._open[kind]):
                choice.columns.append((kind, column, copies))
                total[rows], used[kind] = total[rows] + more, used[kind] + copies
                most -= weight < 1 - _WHOLE
                if most <= 0:
                    break
        self.choices.append(choice)
        self.barred, self.centre = [], optimum.prices
        self.lp.trim()
        self._fix()
        return True

    def _back(self) -> None:
        """Mostly a short way, and now and then to the top."""
        depth = int(len(self.choices) * (1 - self.random.random() ** 2 * 1.1))
        for choice in self.choices[max(depth, 0) :][:1]:
            self.barred = [*choice.barred[-8:], choice.columns[0][1]]
        self.choices, self.centre = self.choices[: max(depth, 0)], self.root
        self.boldness = self.random.choice(_BOLDNESS)
        self.barren += 1
        self.exhausted |= self.barren > _BARREN_DIVES
        self._fix()

    def _fix(self) -> None:
        problem = self.problem
        self.width, self.rounds = _WIDTH * self.unit, 0
        self._copies: dict[int, int] = {}
        self._open = np.array([len(kind.members) for kind in problem.kinds])
        self._total = np.zeros(problem.row_count)
        for kind, column, copies in (own for choice in self.choices for own in choice.columns):
            self._copies[id(column)] = self._copies.get(id(column), 0) + copies
            self._open[kind] -= copies
            self._total[column.rows] += copies * column.activity
        # Where blocks can always hold less, a surplus in a covering row only wastes their room.
        covers = np.isinf(problem.upper) & problem.repetitive & problem.view(can_do_with_less)
        room = np.where(covers, problem.lower, problem.upper) - self._total
        room = np.where(
            problem.view(only_filled), np.where(covers, np.ceil(room), room).clip(0), np.inf
        )
        self._full = (room < _WHOLE) & (self._total > 0)
        self._room = room
        self.lp.fix(self._copies, room)


class Diving(Stage):
    name, calls_oracles = "diving", True

    def suits(self) -> bool:
        problem = self.problem
        small = problem.row_count and problem.row_count + len(problem.kinds) <= _MOST_ROWS
        # It prices after every step, and a continuous level needs a mix of columns.
        able = not problem.often(Trait.COSTLY_BOUNDS) and not problem.continuous_blocks
        return bool(self.search.options.refine == "auto" and small and able)

    def waits_for(self) -> Wait:
        return until(Event.MULTIPLIERS)

    def steps(self) -> Steps[None]:
        search, lp = self.search, RestrictedLp(self.problem)
        lp.add_known(search)
        dive = Dive(self.problem, lp, self.hints.multipliers, search.seed())
        while not dive.exhausted:
            solution = yield from perform(Task(dive.advance, (self.facts.cutoff,), _SLICE, True))
            self.facts.offer(solution, self.name)
            for kind, column in dive.found:
                search.pool.add(kind, column)
            search.block_solves += dive.solves
            dive.found, dive.solves = [], 0
            yield TURN
