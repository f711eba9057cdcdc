"""A block as recognisers see it, and the oracles that come of recognising one."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...compiling.decorators import Floats
from ...model.linear import LinearModel, Source
from ...model.tolerances import FEASIBILITY
from ...system.clock import Budget
from ..base import PROOF, Declined, Oracle, Reply
from .allowance import Allowance
from .network import Network, networks
from .simplify import Simplified


@dataclass(eq=False)
class Block:
    source: Source
    simple: Simplified
    general: Oracle  # HiGHS on the block, to fall back on
    budget: Allowance  # each recogniser gets a fresh one
    may_price: bool  # whether an oracle may leave rows to be priced
    shared: dict[Hashable, Any]  # what recognisers keep for the other blocks of the model
    # Builds the linking rows that are cliques, as a 0/1 matrix over the block's variables.
    gates: Callable[[], Any] | None = None
    _readings: list[Network] = field(default_factory=list)
    _unread: Iterator[Network] | None = None
    _no_network: Declined | None = None

    @property
    def model(self) -> LinearModel:
        """The simplified model, by whose numbers a refusal names rows and variables."""
        return self.simple.model

    @property
    def is_flow(self) -> bool:
        """Whether some recogniser has asked for it as a flow, and got one."""
        return bool(self._readings)

    def explain(self, refusal: Declined) -> str:
        if refusal.row is not None:
            return f"row {self.source.rows[self.simple.rows[refusal.row]]} {refusal.why}"
        if refusal.variable is not None:
            return f"{self.source.variables[self.simple.free[refusal.variable]]} {refusal.why}"
        return refusal.why

    def networks(self) -> Iterator[Network]:
        """Its readings as a flow, each worked out once. Raises Declined if there is none."""
        yield from self._readings
        if self._unread is None:  # it serves several recognisers, so its allowance is its own
            self._unread = networks(self.model, Allowance(self.model, self.budget))
        try:
            for network in self._unread:
                self._readings.append(network)
                yield network
        except Declined as refusal:
            self._no_network = refusal
        if self._no_network and not self._readings:
            raise self._no_network


class Recognised(Oracle):
    """An oracle for blocks of one shape. `choose.ORACLES` lists them."""

    shape: ClassVar[str]  # completes "the block is not ..."
    general: ClassVar[bool] = False  # whether it yields to one that fits the block in part

    def __init__(self, block: Block) -> None:
        self.block, self.fallback = block.simple, block.general

    @classmethod
    def recognise(cls, block: Block) -> Recognised:
        """Account for every row and variable, or raise Declined with what stood in the way."""
        raise NotImplementedError

    def solve(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        """HiGHS must confirm that a block is infeasible, since that claim can end a run and no
        later solution would refute it."""
        reply = self._reply(costs, current, effort, budget)
        if reply.bound < math.inf:
            return reply
        second = self.fallback.solve(np.zeros(len(costs)), None, PROOF, budget)
        if second.bound == math.inf:
            return reply
        return Reply(second.points, refuted=bool(second.points))

    def _reply(self, costs: Floats, current: Floats | None, effort: int, budget: Budget) -> Reply:
        """The oracle's own answer."""
        raise NotImplementedError

    def overlooks(self, point: Floats, costs: Floats) -> bool:
        block, values = self.block, point[self.block.free]
        moved = np.abs(block.expand(values) - point).max(initial=0) > 2 * FEASIBILITY
        clipped = np.clip(values, block.model.lower, block.model.upper)
        outside = np.abs(clipped - values) > 2 * FEASIBILITY
        return bool(moved or outside.any() or self._overlooks(values, costs[block.free]))

    def _overlooks(self, point: Floats, costs: Floats) -> bool:
        """The same, in the variables of the simplified block."""
        raise NotImplementedError
