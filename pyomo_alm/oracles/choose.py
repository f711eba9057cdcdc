"""Pick the fastest oracle that accounts for a block, and say why."""

from __future__ import annotations

import copy
import hashlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..model.linear import LinearModel, Source
from ..routing.oracle import RouteOracle
from ..system.clock import Budget
from .base import Declined, Oracle
from .reading.allowance import Allowance
from .reading.block import Block, Recognised
from .reading.simplify import Simplified, simplify
from .solvers.any_block import general_oracle
from .solvers.chain import ChainOracle
from .solvers.general import HighsOracle
from .solvers.knapsack import KnapsackOracle
from .solvers.loose import LooseOracle
from .solvers.lot_sizing import LotSizingOracle
from .solvers.packing import PackingOracle
from .solvers.path import PathOracle
from .solvers.shortest_path.oracle import ShortestPathOracle
from .solvers.states import StatesOracle
from .solvers.stock import StockOracle

_MOST_UNEXPLAINED = 0.4  # an oracle that can only check this share of the rows is no fit
_NOTES_EACH = 3  # about what recognisers store for one block
# The first that explains every row wins, or else the one that leaves the fewest.
ORACLES: list[type[Recognised]] = [
    LooseOracle,
    KnapsackOracle,
    PathOracle,
    ChainOracle,
    ShortestPathOracle,
    RouteOracle,
    LotSizingOracle,
    StockOracle,
    StatesOracle,
    PackingOracle,
]
_FLOWS = PathOracle, ShortestPathOracle, RouteOracle  # to refuse a block can take them long


class _Reading(NamedTuple):
    """What the recognisers made of a block."""

    simple: Simplified
    oracle: Recognised | None
    refusals: list[tuple[str, Declined]]


class Readings(dict[Hashable, Any]):
    """A `shared` that lasts from solve to solve. Its keys hold the numbers that they are about."""

    def __init__(self) -> None:
        super().__init__()
        self._wanted: set[Hashable] = set()
        self.flows_last = False  # whether blocks like these have been read, and none was a flow

    def get(self, key: Hashable, default: Any = None) -> Any:
        self._wanted.add(key)
        return super().get(key, default)

    def drop_unwanted(self) -> None:
        """Call it when a model's blocks have been read. Of what recognisers have stored, only the
        latest stays."""
        self.pop("wasted", None)
        self.flows_last = not self.pop("has flows", False)
        notes = [key for key, value in self.items() if not isinstance(value, _Reading)]
        for key in self.keys() - self._wanted - set(notes[-_NOTES_EACH * len(self._wanted) :]):
            del self[key]
        self._wanted.clear()


def choose_oracle(
    source: Source,
    budget: Budget,
    kernels: bool = True,
    highs_options: Mapping[str, Any] | None = None,
    plain: bool = False,
    shared: dict[Hashable, Any] | None = None,
    gates: Callable[[], Any] | None = None,
) -> Oracle:
    """A plain block is one that is known to need no simplifying. May raise OutOfTime.

    A caller that sets up a whole model passes the same `shared` for each block, and must then
    treat the oracle's `priced` rows as linking.
    """
    budget.check()
    general = HighsOracle(source.model, highs_options or {})
    if not kernels and source.model.row_count:
        general.reason = "kernels are switched off"
        return general
    may_price, shared = shared is not None, {} if shared is None else shared
    key = "reading", _digest(_numbers(source.model)) if may_price else b""
    signed_key = key, np.sign(source.model.cost).astype(np.int8).tobytes()
    known: _Reading | None = shared.get(key) or shared.get(signed_key)
    if known:
        simple: Simplified | None = known.simple.with_costs_of(source.model)
    else:
        simple = simplify(source.model, plain, budget)
    if simple is None:
        general.reason = "its rows seem to contradict each other"
        return general
    allowance = Allowance(simple.model, budget)
    block = Block(
        source, simple, general, budget=allowance, may_price=may_price, shared=shared, gates=gates
    )
    reading = known or _read(block, budget)
    # How a flow with cycles is read depends on its costs and on the linking rows too.
    if not known and (not block.is_flow or isinstance(reading.oracle, PathOracle)):
        shared[key] = reading
    elif not known and not isinstance(reading.oracle, ShortestPathOracle | RouteOracle):
        shared[signed_key] = reading  # those two have declined, and look at the signs for that
    if isinstance(reading.oracle, _FLOWS):
        shared["has flows"] = True
    if reading.oracle is None:
        reasons = (f"not {shape}: {block.explain(why)}" for shape, why in reading.refusals)
        general = general_oracle(source.model, highs_options or {})
        general.reason = "; ".join(reasons)
        return general
    oracle = copy.copy(reading.oracle) if known else reading.oracle
    oracle.block, oracle.fallback = simple, general
    return oracle


def _read(block: Block, budget: Budget) -> _Reading:
    """Try the recognisers in turn. Those that another one beat on an earlier block of the same
    sparsity pattern are tried last."""
    model = block.model
    outdone = block.shared.setdefault(("outdone", _digest(_pattern(model))), set())
    wasted = block.shared.setdefault("wasted", defaultdict(float))
    found: list[Recognised] = []
    refusals = []
    late = _FLOWS if isinstance(block.shared, Readings) and block.shared.flows_last else ()
    for candidate in sorted(ORACLES, key=lambda one: (one in outdone, one in late)):
        fitting = any(oracle.unexplained < _MOST_UNEXPLAINED * model.row_count for oracle in found)
        if fitting and candidate.general:
            continue
        budget.check()
        block.budget = Allowance(model, budget, wasted[candidate])
        try:
            found.append(candidate.recognise(block))
        except Declined as refusal:
            wasted[candidate] += block.budget.excess
            if candidate.shape:
                refusals.append((candidate.shape, refusal.bare()))
        if found and not found[-1].unexplained:
            outdone.update(type(oracle) for oracle in found[:-1])
            break
    best = min(found, key=lambda oracle: oracle.unexplained, default=None)
    return _Reading(block.simple, best, [] if best else refusals)


def _pattern(model: LinearModel) -> list[Any]:
    matrix, equations = model.matrix, model.row_lower == model.row_upper
    return [matrix.indptr, matrix.indices, matrix.data > 0, model.integer, equations]


def _numbers(model: LinearModel) -> list[Any]:
    """All but the costs."""
    sides = model.row_lower, model.row_upper, model.row_tolerance
    return [*_pattern(model), model.matrix.data, model.lower, model.upper, *sides]


def _digest(arrays: list[Any]) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(f"{array.dtype.char}{len(array)}:".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()
