"""Large neighbourhood search (LNS, Shaw): fix most integer variables, and solve the sub-MIP with
HiGHS.

One neighbourhood frees the variables on which the relaxation and the incumbent differ, like RINS
(Danna, Rothberg and Le Pape); around the rounded relaxation it is like RENS (Berthold). The others
free a few blocks, a window of linking rows, some elements of another index set, or a ball in the
constraint graph.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..compiling.decorators import Flags, Floats
from ..engine.events import TURN, Event, Wait, until, until_next
from ..engine.stage import Stage, Steps, perform
from ..highs.parts import SUB_MIP, cleaned, solve_part
from ..oracles.base import Trait
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import continuous_blocks, continuous_links
from ..structure.partition import NONE, sole_owner
from ..system.clock import Budget
from ..workers.base import Task
from .likely import unlikely
from .primal import ball
from .primal.matrix import arrays_of
from .primal.stage import blind_search_pays

_WINDOW_FACTOR = 1.3  # a window's share of the continuous variables, over that of the integers,
_WINDOW_EXTRA = 0.08  # and the share that is added to that
_UNIFORM_ODDS = 0.3  # that a window's centre is drawn uniformly, not where the relaxation differs
_FIRST_SIZE = 100.0  # free integer variables
_LONGEST_WAIT = 30.0  # seconds, for a relaxation
_FEW_CONTINUOUS = 5000  # up to this many continuous variables all stay free


def solve_neighbourhood(
    problem: Decomposed, budget: Budget, base: list[Column], bits: Any, feasible: bool
) -> tuple[list[Column] | None, bool]:
    """Return the best point that differs from `base` only in the flagged variables, and whether
    HiGHS finished."""
    assert problem.whole
    model = problem.whole.model
    free = np.unpackbits(bits, count=model.size).astype(bool)
    options = {**SUB_MIP, **problem.highs_options}
    outcome = solve_part(model, problem.join(base), free, budget, options, warm=feasible)
    x = None if outcome.x is None else cleaned(model, outcome.x, budget.whole())
    if x is not None and (x != problem.join(base))[~problem.movable].any():
        x = None
    return (None if x is None else problem.split(x)), outcome.ending != "stopped"


class Neighbourhoods(Stage):
    """Each neighbourhood ranks the variables, and the first are freed. Its size adapts to what
    HiGHS can finish, and its share of the time to its success."""

    name, parallel, needs_blocks = "neighbourhood", True, False
    rankings: Sequence[Callable[[Floats], Floats]] = ()

    def suits(self) -> bool:
        problem = self.problem
        if self.search.options.refine != "auto" or not problem.whole or not problem.movable.any():
            return False
        beyond_highs = problem.often(Trait.WEAK_LP) and not problem.view(continuous_links)
        return not beyond_highs or any(kind.oracle.unexplained for kind in problem.matrix_kinds)

    def kernels(self) -> list[Any]:
        return [ball]

    def waits_for(self) -> Wait:
        """Without a relaxation to go by, the choice of blocks is mostly blind."""
        if not self.problem.mostly(Trait.QUICK_POINTS):
            return until(Event.FRACTIONAL, Event.SOLUTION, Event.DUAL, Event.IDLE)
        seconds = min(self.search.clock.horizon() / 2, _LONGEST_WAIT)
        return until(Event.FRACTIONAL, Event.DUAL, Event.IDLE, seconds=seconds)

    def _prepare(self) -> None:
        assert self.problem.whole
        self.whole, self.model = self.problem.whole, self.problem.whole.model
        self.block = self.problem.block_of
        # Rows that an oracle only prices tell nothing about which blocks meet.
        rows = self.whole.link_rows
        self.spanning = sole_owner(self.model.with_rows(rows), self.block)[1]
        self.link = self.model.sizes[rows[self.spanning]].sign()
        self.slicings = self.problem.slicings.found(self.search.clock)
        self.balls = [self._ball, self._sparing_ball]
        self.rankings = [
            self._rins,
            *([self._blocks, self._window] if self.spanning.any() else []),
            *([self._slice] if self.slicings else []),
            *self.balls,
        ]
        self.sizes = [_FIRST_SIZE] * len(self.rankings)
        self.success, self.charged = np.ones(len(self.rankings)), np.zeros(len(self.rankings))

    def steps(self) -> Steps[None]:
        search = self.search
        if not self.rankings:  # the first of its copies
            self._prepare()
        while True:
            yield TURN
            while (base := self.facts.columns or self.hints.latest) is None:
                if self.hints.fractional is not None and self.problem.complete:
                    break
                yield until_next(Event.SOLUTION, Event.COLUMNS, Event.FRACTIONAL)
            picked, began = self._pick(), search.clock.elapsed()
            feasible, size = search.facts.columns is not None, self.sizes[picked]
            relaxed = self.hints.fractional
            if relaxed is not None and (base is None or self._use_rens()):
                picked, feasible, x = 0, False, self.model.snap(relaxed)
                base = self.problem.split(x)
                size = max(self.sizes[picked], 1.3 * (np.abs(x - relaxed) > 1e-6).sum())
            assert base
            x, ranking = self.problem.join(base), self.rankings[picked]
            local = ranking not in (self._rins, self._blocks)
            free = self._free(x, ranking(x), int(size), local)
            seconds = min(0.3 + 0.05 * search.clock.age(), 5) * (1 + self.model.size / 3e4)
            task = Task(solve_neighbourhood, (base, np.packbits(free), feasible), seconds)
            charge = seconds / self.success[picked]
            self.charged[picked] += charge  # in advance, so that a parallel copy takes another
            columns, finished = yield from perform(task)
            if not search.clock.repeatable:
                self.charged[picked] -= charge * (1 - (search.clock.elapsed() - began) / seconds)
            before = search.facts.objective
            search.facts.offer(columns, "neighbourhood")
            gained = search.facts.objective < before
            self.success[picked] = 0.8 * self.success[picked] + 0.2 * (1.0 if gained else 0.1)
            change = 0.8 if not finished else 1.0 if gained else 1.4
            self.sizes[picked] = float(
                np.clip(self.sizes[picked] * change, 10, self.model.size + 10)
            )

    def _pick(self) -> int:
        """The one that has had least time for its success. Balls need a solution, and know nothing
        of blocks, which serve better once the gap is small."""
        balls = self.facts.columns and (blind_search_pays(self.search) or not self.spanning.any())
        picked = int(self.charged[: None if balls else -len(self.balls)].argmin())
        self.charged = np.maximum(self.charged, self.charged[picked])
        return picked

    def _use_rens(self) -> bool:
        """Whether to start from the rounded relaxation instead of the incumbent: often while the
        gap is wide, then seldom."""
        search, problem = self.search, self.problem
        if not problem.complete or (problem.view(continuous_blocks) and not self.whole.small_lp):
            return False  # the second case is left to the rounding stage
        fresh = self.problem.mostly(Trait.QUICK_POINTS)  # otherwise the relaxation seldom changes
        often = self.facts.columns is None or (fresh and not self.facts.within(0.02))
        return bool(search.random.random() < (0.5 if often else 0.1))

    def _free(self, x: Floats, rank: Floats, size: int, window: bool) -> Flags:
        """The `size` integers of least rank, but under half of all, and continuous variables."""
        model, open_ = self.model, self.problem.movable & (self.model.lower < self.model.upper)
        fixable = self.facts.fixable()
        integers = np.flatnonzero(open_ & model.integer & (True if fixable is None else ~fixable))
        size = min(size, (model.integer.sum() - 1) // 2)
        free = np.zeros(model.size, dtype=bool)
        free[integers[np.argsort(rank[integers], kind="stable")[:size]]] = True
        # A shared variable moves with its copies or not at all.
        copies = np.arange(model.size - len(self.whole.copied), model.size)
        free[self.whole.copied[free[copies]]] = True
        free[copies] = free[self.whole.copied]
        continuous = open_ & ~model.integer
        if continuous.sum() > _FEW_CONTINUOUS and self.hints.fractional is not None:
            guides = [x, self.hints.fractional]
            continuous &= ~unlikely(self.problem, x, free, guides, self.hints.multipliers, 1)
        if continuous.sum() > _FEW_CONTINUOUS and window:
            part = _WINDOW_FACTOR * free.sum() / max(len(integers), 1) + _WINDOW_EXTRA
            continuous &= rank <= np.quantile(rank[continuous], min(part, 1))
        elif continuous.sum() > _FEW_CONTINUOUS:
            blocks = self.search.random.random(len(self.whole.variables))
            blocks = blocks < _FEW_CONTINUOUS / 3 / continuous.sum()
            blocks[self.block[free]] = True
            blocks |= np.isin(self.problem.kind_of, list(self.problem.loose))
            continuous &= blocks[self.block]
        return np.asarray(free | continuous)

    def _noise(self) -> Floats:
        return self.search.random.random(self.model.size)

    def _rins(self, x: Floats) -> Floats:
        """First the variables on which the relaxation or another good solution differs from x; then
        those that share a block or a linking row with them."""
        search = self.search
        difference = np.zeros(len(x))
        if search.hints.fractional is not None:
            difference += np.minimum(np.abs(search.hints.fractional - x), 1)
        if search.facts.runners_up:
            difference += 0.3 * (
                search.facts.runners_up[search.random.integers(len(search.facts.runners_up))] != x
            )
        difference[~self.model.integer] = 0
        in_disputed_block = np.bincount(self.block, difference > 1e-6)[self.block] > 0
        spread = self.link.T @ (self.link @ difference)
        spread = spread / (spread.max(initial=0) or 1)
        disputed = np.where(difference > 1e-6, 2 + difference + self._noise(), 0)
        return np.asarray(-disputed - (in_disputed_block + spread) * self._noise() / 2)

    def _blocks(self, x: Floats) -> Floats:
        """Block by block: a random one first, and then mostly those that compete for its rows."""
        random, count = self.search.random, len(self.whole.variables)
        used = (x != self.model.lower) * 1.0
        score = random.random(count)
        first = self.block == score.argmin()
        if self.hints.fractional is not None:
            wanted = first * (np.abs(self.hints.fractional) + used)
            rivals = np.bincount(self.block, (self.link.T @ (self.link @ wanted)) * used, count)
            score = np.where(rivals > 0, score / 4, score)
        place = np.argsort(np.argsort(score))[self.block]
        # A variable in an equation is of use only once the row's present users are free too.
        users = (self.link @ (used * place)) / np.maximum(self.link @ used, 1)
        holder = np.where((self.problem.lower == self.problem.upper)[self.spanning], users, 0)
        needed = (self.link.T @ holder) / np.maximum(self.link.sum(axis=0), 1)
        return np.asarray(np.maximum(place, needed) + self._noise() / 2)

    def _window(self, x: Floats) -> Floats:
        """All blocks' variables in consecutive linking rows, which are often neighbours in time.
        The window mostly lies where x is far from the relaxation."""
        relaxed = x if self.hints.fractional is None else self.hints.fractional
        difference = np.minimum(np.abs(relaxed - x), 1) ** 2 * self.model.integer
        difference += _UNIFORM_ODDS * difference.mean() or 1.0
        centre = self.search.random.choice(self._times, p=difference / difference.sum())
        return np.asarray(np.abs(self._times - centre) + self._noise() / 2)

    def _ball(self, x: Floats, sparing: bool = False) -> Floats:
        """Around a variable that is drawn by what it adds to the cost."""
        problem, search = self.problem, self.search
        model, x = problem.uncopied, problem.without_copies(x)
        cheapest = np.where(model.cost > 0, model.lower, model.upper)
        odds = np.abs(model.cost * np.where(np.isfinite(cheapest), x - cheapest, x))
        odds += (_UNIFORM_ODDS * odds.mean() or 1.0) * (1 + 9 * (x != 0)) / 10
        seeds = search.random.choice(model.size, 1, p=odds / odds.sum())
        ranks = ball.ball_ranks(problem.view(arrays_of), x, seeds, search.seed(), sparing)
        return problem.with_copies(ranks)

    def _sparing_ball(self, x: Floats) -> Floats:
        return self._ball(x, sparing=True)

    def _slice(self, x: Floats) -> Floats:
        """Element by element of an index set: neighbours in time, or else random ones."""
        random = self.search.random
        slicing = self.slicings[random.integers(len(self.slicings))]
        count, position = len(slicing.elements), self.problem.with_copies(slicing.position)
        if slicing.ordered:
            place = np.abs(np.arange(count) - random.uniform(0, count - 1))
        else:
            place = random.permutation(count)
        # A variable outside the set, such as a site's for all periods, is free now and then.
        outside = count * self._noise() / 2
        return np.where(position == NONE, outside, place[position] + self._noise() / 2)

    @cached_property
    def _times(self) -> Floats:
        """Each variable's mean position among the linking rows. If some of those have integer
        variables, only they count."""
        telling = np.flatnonzero(self.link @ self.model.integer)
        link = self.link[telling] if len(telling) else self.link
        counts = link.sum(axis=0)
        times = np.where(
            counts > 0, np.arange(link.shape[0]) @ link / np.maximum(counts, 1), np.nan
        )
        # A variable outside those rows goes with the ones that share its shortest rows.
        pattern = self.model.sizes.sign()
        weight = 1 / np.maximum(np.diff(pattern.indptr), 1) ** 3.0
        for _ in range(3):
            known = ~np.isnan(times)
            totals = (weight * (pattern @ np.where(known, times, 0))) @ pattern
            weights = (weight * (pattern @ known)) @ pattern
            times = np.where(known | (weights == 0), times, totals / (weights + 1e-300))
        return np.asarray(np.nan_to_num(times, nan=link.shape[0]))
