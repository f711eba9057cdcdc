"""A heuristic for linking rows that only make variables equal, such as the nonanticipativity
constraints between scenarios.

A *proposal* is a value for each shared variable. With one fixed, the blocks are solved apart. The
blocks' own solutions are proposed first, and then a local search changes the best proposals.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..compiling.decorators import Flags, Floats, Ints, dot
from ..engine.events import TURN, Event, Wait, until, until_next
from ..engine.stage import Stage, Steps, perform
from ..highs.parts import cleaned, solve_part
from ..highs.solver import LIGHT
from ..oracles.base import THOROUGH, Trait
from ..oracles.kind import MatrixKind
from ..problem import Column
from ..structure.decomposed import Decomposed
from ..structure.links import tied_groups, ties
from ..system.clock import Budget
from ..workers.base import Task

_SAMPLE = 8  # an estimate is compared with the best one after every so many blocks,
_CONFIDENCE = 2.5  # and given up if it is behind by so many standard errors
_BLOCK_GAP = 5e-4  # the relative gap to which a block is solved
_HIGHS_SECONDS = 3.0  # for all blocks of one proposal together
_TRIES = 100  # at drawing a proposal that is new


class Agreement:
    """The groups of variables that the linking rows make equal. Raises ValueError if a linking row
    does anything else."""

    def __init__(self, problem: Decomposed) -> None:
        assert problem.whole
        self.problem, self.whole = problem, problem.whole
        if not (problem.row_count and problem.view(ties).all()):
            raise ValueError("some linking rows are no ties")
        self.group = problem.view(tied_groups)
        members = np.flatnonzero(problem.linked)
        self.representative = members[np.unique(self.group[members], return_index=True)[1]]

    def mean(self, x: Floats) -> Floats:
        shared = self.group >= 0
        return np.asarray(
            np.bincount(self.group[shared], x[shared]) / np.bincount(self.group[shared])
        )

    def solve(self, block: int, proposal: Floats, budget: Budget) -> Floats | None:
        """The block's best point under the proposal, as far as a short time allows."""
        kind, held, wanted, costs = self._subproblem(block, proposal)
        start = None
        if costs is not None:
            reply = kind.oracle.solve(costs, None, THOROUGH, budget)
            start = next((x for x in reply.points if np.array_equal(x[held], wanted[held])), None)
            unsure = start is None or dot(costs, start) - reply.bound > _BLOCK_GAP * abs(
                kind.model.value(start)
            )
            if not (unsure and kind.complete):
                return start
        if not kind.complete:
            return None
        options, seconds = {**LIGHT, "mip_rel_gap": _BLOCK_GAP}, _HIGHS_SECONDS / len(self.order)
        x = solve_part(
            kind.model,
            wanted if start is None else start,
            ~held,
            budget.slice(max(seconds, 0.2)),
            {**self.problem.highs_options, **options},
            start is not None,
        ).x
        return start if x is None else cleaned(kind.model, x, budget)

    def estimate(self, block: int, proposal: Floats, budget: Budget) -> float:
        kind, held, wanted, costs = self._subproblem(block, proposal)
        if costs is not None:
            value = kind.oracle.estimate(costs, budget) + dot(kind.model.cost - costs, wanted)
            return value if value < np.abs(costs).max() / 3 or not held.any() else math.inf
        x = solve_part(kind.model.relaxed(), wanted, ~held, budget, {}).x
        return math.inf if x is None or len(kind.model.broken_rows(x)) else kind.model.value(x)

    def _subproblem(
        self, block: int, proposal: Floats
    ) -> tuple[MatrixKind, Flags, Floats, Floats | None]:
        """The block's kind, its shared variables, their proposed values, and costs that force those
        values with a big M, so that the block's oracle can solve it. The costs are None unless all
        shared variables are binary and the oracle is compiled or the user's."""
        kind, group = self._kind(block), self.group[self.whole.variables[block]]
        model, held = kind.model, group >= 0
        wanted = np.where(held, proposal[group], 0.0)
        if not model.binary[held].all() or (
            Trait.COMPILED not in kind.traits and not kind.user_supplied
        ):
            return kind, held, wanted, None
        big_m = 10 * (
            1
            + dot(
                np.abs(model.cost),
                np.where(model.binary, 1, np.minimum(model.upper - model.lower, 1e3) + model.reach),
            )
        )
        return kind, held, wanted, np.where(held, big_m * (1 - 2 * wanted), model.cost)

    def _kind(self, block: int) -> MatrixKind:
        return self.problem.matrix_kinds[self.problem.kind_of[block]]

    @cached_property
    def order(self) -> Ints:
        """Small blocks first, as they are quick to refuse a proposal; the others at random."""
        sizes = np.array([len(variables) for variables in self.whole.variables])
        noise = np.random.default_rng(0).random(len(sizes))
        return np.lexsort((noise, sizes > np.median(sizes) / 3))


def _estimate(
    problem: Decomposed, budget: Budget, proposal: Floats, best_parts: Floats | None
) -> tuple[float, Floats | None]:
    """The proposal's cost by the blocks' relaxations, and each block's part. If a sample of the
    blocks is far behind `best_parts`, those of the best proposal, the rest is extrapolated."""
    agreement = problem.view(Agreement)
    parts = np.empty(len(agreement.order))
    for done, block in enumerate(agreement.order.tolist(), 1):
        parts[done - 1] = math.inf if budget.over() else agreement.estimate(block, proposal, budget)
        if parts[done - 1] == math.inf:
            return math.inf, None
        if best_parts is not None and done % _SAMPLE == 0 and done < len(parts):
            changes, left = parts[:done] - best_parts[:done], len(parts) - done
            mean, error = np.median(changes), changes.std() / math.sqrt(done)
            if changes.sum() + left * (mean - _CONFIDENCE * error) > 0:
                return float(best_parts.sum() + changes.sum() + left * max(mean, 0)), None
    return float(parts.sum()), parts


def _evaluate(problem: Decomposed, budget: Budget, proposal: Floats) -> list[Column] | None:
    columns = []
    for block, number in enumerate(problem.kind_of):
        point = None if budget.over() else problem.view(Agreement).solve(block, proposal, budget)
        if point is None:
            return None
        columns.append(problem.matrix_kinds[number].column(point))
    return columns


@dataclass(eq=False)
class _Tried:
    proposal: Floats
    cost: float = math.inf  # an estimate
    parts: Floats | None = None
    solved: bool = False


class Proposals(Stage):
    name, parallel, calls_oracles = "proposals", True, True

    def suits(self) -> bool:
        if self.search.options.refine != "auto" or not self.problem.whole:
            return False
        try:
            self.agreement = self.problem.view(Agreement)
        except ValueError:
            return False
        self.tried: dict[bytes, _Tried] = {}
        self.since_gain = 0  # estimates since the last that beat all before, or was solved
        return True

    def waits_for(self) -> Wait:
        return until(Event.COLUMNS, Event.FRACTIONAL, seconds=self.search.clock.horizon() / 8)

    def steps(self) -> Steps[None]:
        """Estimates steer the search. The best proposal is solved once it has led for a while."""
        while True:
            yield TURN
            ranked = sorted(self.tried.values(), key=lambda entry: entry.cost)
            promising = [
                entry
                for entry in ranked
                if not entry.solved and entry.cost + self.problem.offset < self.facts.cutoff
            ]
            patience = 2 * min(len(self.agreement.representative), 20) if self.facts.columns else 0
            new = None if promising and self.since_gain >= patience else self._draw(ranked)
            if new is not None:
                tried = self.tried[new.tobytes()] = _Tried(new)
                best_parts = ranked[0].parts if ranked else None
                tried.cost, tried.parts = yield from perform(Task(_estimate, (new, best_parts)))
                self.since_gain = (
                    0 if ranked and tried.cost < ranked[0].cost else self.since_gain + 1
                )
            elif promising:
                promising[0].solved, self.since_gain = True, 0
                self.facts.offer(
                    (yield from perform(Task(_evaluate, (promising[0].proposal,)))), self.name
                )
            else:
                yield until_next(Event.COLUMNS, Event.FRACTIONAL, Event.SOLUTION)

    def _draw(self, tried: list[_Tried]) -> Floats | None:
        model = self.agreement.whole.model
        random = self.search.random
        representative = self.agreement.representative
        ranked = [entry.proposal for entry in tried if entry.cost < math.inf]
        for attempt in range(_TRIES):
            if ranked and random.random() < (0.85 if len(self.tried) > 3 else 0.3):
                rank = min(int(random.exponential(0.5 + attempt / 20)), len(ranked) - 1)
                proposal = self._changed(ranked[rank])
            else:
                proposal = self._suggested()
            proposal = np.where(model.integer[representative], np.rint(proposal), proposal)
            proposal = (
                np.clip(proposal, model.lower[representative], model.upper[representative]) + 0.0
            )
            if proposal.tobytes() not in self.tried:
                return proposal
        return None

    def _suggested(self) -> Floats:
        """The values in one block's column, or the blocks' average with noise on its integers."""
        agreement, random, latest = self.agreement, self.search.random, self.hints.latest
        x = self.hints.fractional
        if x is not None and (latest is None or random.random() < 0.6):
            integer = agreement.whole.model.integer[agreement.representative]
            return np.asarray(agreement.mean(x) + integer * random.uniform(-0.4, 0.4, len(integer)))
        known = self.search.pool.candidates(3 * len(self.problem.kinds))
        if not known.columns:  # with many blocks, the first round of them takes long
            return random.random(len(agreement.representative))
        at = int(random.integers(len(known.columns)))
        kind = self.problem.matrix_kinds[known.kinds[at]]
        group = agreement.group[agreement.whole.variables[kind.members[0]]]
        proposal = np.zeros(len(agreement.representative))
        if self.facts.x is not None:
            proposal = self.facts.x[agreement.representative]
        proposal[group[group >= 0]] = kind.point(known.columns[at])[group >= 0]
        return proposal

    def _changed(self, proposal: Floats) -> Floats:
        """One variable up or down, or one of each; or part of the way to a suggestion."""
        model = self.agreement.whole.model
        random = self.search.random
        representative = self.agreement.representative
        if not model.integer[representative].all() and random.random() < 0.4:
            return proposal + random.uniform(-0.2, 0.6) * (self._suggested() - proposal)
        step = np.where(
            model.integer[representative],
            1,
            (np.abs(proposal) + np.abs(proposal).mean()) * 10 ** random.uniform(-2.5, -0.5),
        )
        result, signs = proposal.copy(), [(1,), (-1,), (1, -1), (1, -1)][random.integers(4)]
        for sign in signs:
            able = np.flatnonzero(
                proposal != (model.upper if sign > 0 else model.lower)[representative]
            )
            if len(able):
                at = random.choice(able, 1)[0]
                result[at] += sign * step[at]
        return result
