"""What a solver object keeps from one solve for the next.

Beside the set-up's work, these are hints: the solution and the columns are checked on the new model
like any others, and multipliers only say where to price. No bound and no verdict is kept.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..engine.search import Search
from ..model.linear import Source
from ..settings.options import Options
from ..structure.matching import Matching, carried
from ..structure.remembered import Remembered
from ..structure.user_structure import UserStructure

_MOST_COLUMNS = 1500  # those of least reduced cost; the master LP starts with no more
_MUCH = 0.5  # of the variables


@dataclass(eq=False)
class BlockPoints:
    """Some points of one block, by the variables of the user's model."""

    variables: Ints
    shift: Floats  # the user's value is this, plus `sign` times the block's
    sign: Floats
    points: list[tuple[Ints, Floats]]  # as in a column's solution


@dataclass(eq=False)
class _Prices:
    """What a search on blocks has left."""

    source: Source
    by_row: Floats | None
    further: Floats  # of the ties and of the rows that oracles price, which are not the user's
    columns: list[BlockPoints]


class Memory:
    def __init__(self, options: Options) -> None:
        self.set_up = Remembered()
        self.best_stage: str | None = None  # that has last found a run's final solution
        self._settings = _settings(options)
        self._solution: tuple[Source, Floats] | None = None
        self._prices: _Prices | None = None

    @classmethod
    def for_run(cls, earlier: Memory | None, options: Options) -> Memory | None:
        """A repeatable run, or one of the paper's, must not depend on the runs before it."""
        if not options.reuse or options.repeatable or options.method != "alm":
            return None
        return earlier if earlier and earlier._settings == _settings(options) else cls(options)

    def keep(self, source: Source, search: Search, shown: UserStructure | None) -> None:
        if search.facts.solution is not None:
            self._solution = source, search.facts.solution.copy()
        if search.facts.found_by not in (None, "warmstart"):
            self.best_stage = search.facts.found_by
        if shown and not search.facts.infeasibility:
            multipliers = search.hints.multipliers
            known = search.hints.dual_value > -math.inf or multipliers.any()
            self._prices = _Prices(
                source,
                shown.row_multipliers(multipliers) if known else None,
                (multipliers / search.problem.scale)[len(shown.structure.link_rows) :],
                _block_points(search, shown),
            )

    def recalled(self, source: Source) -> Recalled:
        return Recalled(source, self._solution, self._prices)


class Recalled:
    """The hints, in the terms of the present model."""

    def __init__(
        self, source: Source, solution: tuple[Source, Floats] | None, prices: _Prices | None
    ) -> None:
        self._source, self._solution, self._prices = source, solution, prices

    @cached_property
    def _priced(self) -> Matching:
        assert self._prices
        return Matching(self._prices.source, self._source)

    @property
    def has_blocks(self) -> bool:
        """Whether much of this model has been searched by blocks before."""
        return self._prices is not None and bool((self._priced.variables >= 0).mean() > _MUCH)

    @cached_property
    def start(self) -> Floats | None:
        """NaN for a new variable."""
        if self._solution is None:
            return None
        source, x = self._solution
        same = self._prices is not None and self._prices.source is source
        matching = self._priced if same else Matching(source, self._source)
        values = carried(x, matching.variables, math.nan)
        return None if np.isnan(values).all() else values

    def multipliers(self, shown: UserStructure) -> Floats | None:
        prices, problem = self._prices, shown.structure.problem
        if prices is None or prices.by_row is None:
            return None
        by_row, postsolve = (
            carried(prices.by_row, self._priced.rows, 0.0),
            shown.presolved.postsolve,
        )
        found = shown.from_presolved_rows(
            postsolve.reduced_multipliers(by_row) if postsolve else by_row
        )
        first = len(shown.structure.link_rows)
        if len(prices.further) == problem.row_count - first and self.has_blocks:
            found[first:] = prices.further * problem.scale[first:]
        return problem.project(found) if found.any() else None

    def columns(self) -> list[BlockPoints]:
        """Their variables are the present ones, or NONE."""
        if self._prices is None:
            return []
        earlier = self._priced.variables
        present = np.full(self._prices.source.model.size, -1)
        present[earlier[earlier >= 0]] = np.flatnonzero(earlier >= 0)
        return [
            BlockPoints(present[block.variables], block.shift, block.sign, block.points)
            for block in self._prices.columns
        ]


def _settings(options: Options) -> Any:
    """What the set-up depends on, beside the model."""
    return options.kernels, options.finish == "off", dict(options.highs_options)


def users_variables(shown: UserStructure) -> tuple[Ints, Floats, Floats]:
    """By variable of the whole problem: the user's, with the shift and the sign that lead to it."""
    problem, postsolve = shown.structure.problem, shown.presolved.postsolve
    if postsolve:
        parts = postsolve.variables, postsolve.shift, postsolve.sign
    else:
        size = shown.source.model.size
        parts = np.arange(size), np.zeros(size), np.ones(size)
    variables, shift, sign = map(problem.with_copies, parts)
    return variables, shift, sign


def _block_points(search: Search, shown: UserStructure) -> list[BlockPoints]:
    problem = search.problem
    if not problem.whole:
        return []
    pool = search.pool.candidates()
    pool = pool.take(np.argsort(pool.reduced_costs(search.hints.multipliers))[:_MOST_COLUMNS])
    variables, shift, sign = users_variables(shown)
    blocks: dict[int, BlockPoints] = {}
    for kind, column in zip(pool.kinds.tolist(), pool.columns, strict=True):
        if kind not in blocks:
            inside = problem.whole.variables[problem.kinds[kind].members[0]]
            blocks[kind] = BlockPoints(variables[inside], shift[inside], sign[inside], [])
        blocks[kind].points.append(column.solution)
    return list(blocks.values())
