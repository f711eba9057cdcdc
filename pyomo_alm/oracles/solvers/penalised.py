"""A general block with a piecewise-linear penalty on its linking rows, for descent's exact update.

Neither the compiled solver nor HiGHS takes a quadratic objective with integers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats
from ...highs.parts import cleaned
from ...model.linear import LinearModel
from ...model.tightening import tightened
from ...system.clock import Budget
from ..base import QUICK, Reply
from .any_block import QUICK_LEAVES, AnyBlockOracle
from .general import HighsOracle
from .race import Race, Solver, Solvers

# Breakpoints of the penalty, in units of a scaled linking row: for rows whose activity is integral,
# and for the others.
_INTEGER_BREAKPOINTS = np.array([0, 1, 2, 3, 5, 9, 20, 100.0])
_REAL_BREAKPOINTS = np.array([0, 0.03, 0.1, 0.3, 1, 3, 10, 100.0])


class PenalisedOracle:
    def __init__(self, block: HighsOracle, link: Any, has_lower: Any, has_upper: Any) -> None:
        self.block, model = block.model, tightened(block.model)
        # On a row that holds just one binary of the block, the penalty is exactly linear.
        linear = (np.diff(link.indptr) == 1) & ((link != 0) @ model.binary)
        self.linear, self.curved = np.flatnonzero(linear), np.flatnonzero(~linear)
        self.binaries = link.indices[link.indptr[self.linear]]
        self.activities = np.outer([0, 1], link.data[link.indptr[self.linear]])
        self.link = link = link[self.curved]
        has_lower, has_upper = has_lower[self.curved], has_upper[self.curved]
        fractional = abs(link) @ ~model.integer + abs(link - link.rint()).sum(axis=1) > 0
        breaks = np.where(fractional[:, None], _REAL_BREAKPOINTS, _INTEGER_BREAKPOINTS)
        self.sides = np.flatnonzero(has_upper), np.flatnonzero(has_lower)
        rows = np.concatenate(self.sides)
        signs = np.repeat([-1.0, 1.0], [has_upper.sum(), has_lower.sum()])
        self.starts, self.widths = breaks[rows, :-1], np.diff(breaks[rows])
        self.slopes = (self.starts + self.widths / 2).ravel()
        self.widths[:, -1] = np.inf
        count, pieces = self.widths.size, self.widths.shape[1]
        where = np.repeat(rows, pieces), np.arange(count)
        excess = sparse.csr_array((np.repeat(signs, pieces), where), shape=(link.shape[0], count))
        idle = sparse.csr_array((model.row_count, count))
        whole = LinearModel(
            cost=np.zeros(model.size + count),
            lower=np.append(model.lower, np.zeros(count)),
            upper=np.append(model.upper, self.widths),
            integer=np.append(model.integer, np.zeros(count, dtype=bool)),
            matrix=sparse.block_array([[model.matrix, idle], [link, excess]], format="csr"),
            row_lower=np.append(model.row_lower, np.full(link.shape[0], -np.inf)),
            row_upper=np.append(model.row_upper, np.full(link.shape[0], np.inf)),
        )
        self._highs = HighsOracle(whole, {**block.options, "mip_rel_gap": 1e-4})
        solvers = Solvers.of(whole) if isinstance(block, AnyBlockOracle) else None
        self._race = Race(solvers) if solvers else None

    def respond(
        self,
        costs: Floats,
        rho: float,
        room: tuple[Floats, Floats],
        current: Floats | None,
        budget: Budget,
    ) -> list[Floats]:
        """Minimise costs plus a penalty outside `room`: the sides less other blocks' activity."""
        costs, size = np.concatenate([costs, rho * self.slopes]), self.block.size
        if len(self.linear):
            inside = self.activities.clip(room[0][self.linear], room[1][self.linear])
            off, on = rho / 2 * (self.activities - inside) ** 2
            costs[:size] += np.bincount(self.binaries, on - off, size)
            room = room[0][self.curved], room[1][self.curved]
        sides = self.block.row_count, *room

        def compiled(solver: Solver, steps: float) -> tuple[Reply, bool]:
            start = None if current is None else self._with_excess(current, room)
            solver.set_sides(*sides)
            x, _, ending = solver.improve(costs, start, QUICK_LEAVES, budget, steps)
            return (Reply(), False) if x is None else (Reply([x[:size]]), ending != "failed")

        def highs(known: Reply) -> Reply:
            x = self._highs.ask(costs, sides, current, QUICK, budget).x
            point = None if x is None else cleaned(self.block, x[:size], budget)
            return known if point is None else Reply([point])

        return (self._race.run(compiled, highs, budget) if self._race else highs(Reply())).points

    def _with_excess(self, x: Floats, room: tuple[Floats, Floats]) -> Floats:
        """The point, and the pieces of the penalty that it takes."""
        activity, (above, below) = self.link @ x, self.sides
        excess = np.concatenate([(activity - room[1])[above], (room[0] - activity)[below]])
        pieces = np.minimum(np.maximum(excess[:, None] - self.starts, 0), self.widths)
        return np.concatenate([x, pieces.ravel()])
