"""The oracle: read the chain, list each period's modes, and lay them out for the kernel."""

from __future__ import annotations

from ...kernel import KernelOracle
from ...reading.block import Block
from .modes import list_modes
from .periods import read_periods
from .solve import solve
from .tables import tables

# A value function has some tens of pieces as a rule. The kernel gives up when its room is full.
_ROOM_PER_STATE = 4_000  # entries of the kernel's scratch array
_LEAST_ROOM = 500_000  # entries, before those for the states
_MOST_ROOM = 4_000_000  # entries, with those for the states


class StockOracle(KernelOracle):
    name, shape = "stock", "a stock"
    reason = "one level carried along a chain of balances"
    kernel = staticmethod(solve)

    @classmethod
    def recognise(cls, block: Block) -> StockOracle:
        periods = read_periods(block.model, block.budget)
        modes = list_modes(block.model, periods, block.budget)
        ints, reals = tables(block.model, periods, modes, block.budget)
        room = min(_LEAST_ROOM + _ROOM_PER_STATE * modes[-1].after, _MOST_ROOM)
        return cls(block, ints, reals, room + 2 * len(ints))
