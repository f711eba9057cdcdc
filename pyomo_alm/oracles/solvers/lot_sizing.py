"""Uncapacitated lot sizing, by the dynamic program of Wagner and Whitin.

The block is a chain of stock balances, with a setup before any production.
"""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, Int32s, Ints, block_kernel
from ...model.linear import LinearModel, reduce_rows
from ...model.tolerances import FEASIBILITY, HUGE, ROUNDING
from ..base import Declined
from ..kernel import FOUND, SPENT, KernelOracle
from ..reading.allowance import PYTHON_STEP, Allowance
from ..reading.block import Block

_MOST_PERIODS = 10_000  # a solve takes time quadratic in the periods
_ROW_STEPS = 40 * PYTHON_STEP  # to read one row


def _check_form(model: LinearModel) -> None:
    """Decline most other blocks with array operations, before any loop in Python."""
    unusable = ~model.binary & (model.integer | (model.lower != 0))
    if unusable.any():
        variable = int(unusable.argmax())
        raise Declined("is neither a setup nor a quantity from zero", variable=variable)
    matrix, length = model.matrix, np.diff(model.matrix.indptr)
    binaries = reduce_rows(np.add, matrix, model.binary[matrix.indices] * 1)
    balance = (binaries == 0) & (model.row_lower == model.row_upper) & (length <= 3)
    unrecognised = ~balance & ((length != 2) | (binaries != 1))
    if unrecognised.any():
        raise Declined("is neither a stock balance nor a setup", row=int(unrecognised.argmax()))
    if model.row_count > 2 * _MOST_PERIODS:
        raise Declined(f"the chain has over {_MOST_PERIODS} periods")


def _read(model: LinearModel, allowance: Allowance) -> tuple[Ints, Floats]:
    """Return the kernel's tables, if no limit can bind a plan that makes only what is needed."""
    _check_form(model)
    setups: dict[int, int] = {}
    limit, switches = model.upper.copy(), set()
    balances = []
    for row in allowance.each(range(model.row_count), _ROW_STEPS):
        entries = slice(*model.matrix.indptr[row : row + 2])
        terms = dict(zip(model.matrix.indices[entries], model.matrix.data[entries], strict=True))
        binaries = [variable for variable in terms if model.binary[variable]]
        if not binaries:
            balances.append((row, terms))
            continue
        size = terms.pop(binaries[0])
        ((make, weight),) = terms.items()
        sides = sorted((model.row_lower[row] / weight, model.row_upper[row] / weight))
        if sides != [-np.inf, 0] or make in setups or binaries[0] in switches:
            raise Declined("is not the one setup of a period", row=row)
        setups[make] = binaries[0]
        switches.add(binaries[0])
        limit[make] = min(limit[make], -size / weight)
    make, stock, demand = _chain(balances, setups, model)
    # The checker would let a demand within its tolerance go without a setup.
    least_demand = 4 * len(make) * max(FEASIBILITY, (model.row_tolerance / model.row_least).max())
    extreme = (demand > 0) & ((demand < least_demand) | (demand > HUGE))
    if extreme.any():
        raise Declined(
            "has a demand too small or too large to tell from rounding", variable=make[extreme][0]
        )
    needed = np.cumsum(demand[::-1])[::-1]
    needed -= np.minimum(len(make) * ROUNDING * needed, FEASIBILITY / 2)
    held = stock >= 0
    capacitated = [*make[limit[make] < needed], *stock[held & (limit[stock] < needed - demand)]]
    if capacitated:
        raise Declined("has a capacity that can bind", variable=capacitated[0])
    setup = np.array([setups[variable] for variable in make])
    outside = np.setdiff1d(np.arange(model.size), np.concatenate([make, stock, setup]))
    if len(outside):
        raise Declined("is outside the chain", variable=outside[0])
    # Making more than is needed is possible if there is a final stock; the bound allows for it.
    surplus = np.minimum(limit[make], limit[stock[-1]]) if held[-1] else np.zeros(len(make))
    return np.concatenate([make, stock, setup]).astype(np.int32), np.append(demand, surplus)


def _chain(
    balances: list[tuple[int, dict[int, float]]], setups: dict[int, int], model: LinearModel
) -> tuple[Ints, Ints, Floats]:
    """Order the balances so that each reads: previous stock + make - stock = demand."""
    periods = {}
    for row, terms in balances:
        makes = [variable for variable in terms if variable in setups]
        if len(makes) != 1:
            raise Declined("does not have exactly one production", row=row)
        unit = terms.pop(makes[0])
        before = [variable for variable, weight in terms.items() if weight == unit] or [-1]
        after = [variable for variable, weight in terms.items() if weight == -unit] or [-1]
        regular = len(before) == len(after) == 1 and set(terms) <= {*before, *after}
        if not regular or before[0] in periods:
            raise Declined("is not a link of one chain of stocks", row=row)
        periods[before[0]] = makes[0], after[0], model.row_upper[row] / unit
    chain, previous = [], -1
    while previous in periods:
        chain.append(periods.pop(previous))
        previous = chain[-1][1]
    make, stock, demand = (np.array([period[k] for period in chain]) for k in range(3))
    if periods or not chain or len({*make, *stock}) < 2 * len(chain) or (demand < 0).any():
        raise Declined("the balances are not one chain with demands")
    return make, stock, demand


@block_kernel
def _solve(
    ints: Int32s,
    reals: Floats,
    costs: Floats,
    cutoff: float,
    effort: int,
    x: Floats,
    work: Floats,
    marks: Int32s,
    notes: Floats,
) -> float:
    """Wagner and Whitin's recursion: each lot covers the demand of a run of whole periods."""
    periods = len(reals) // 2
    make, stock, setup = ints[:periods], ints[periods : 2 * periods], ints[2 * periods :]
    best, lot_start = work, marks
    notes[FOUND] = 1
    notes[SPENT] += periods * periods
    best[: periods + 1] = np.inf
    best[0] = correction = 0.0
    x[:] = 0.0
    for first in range(periods):
        if costs[setup[first]] < 0:
            x[setup[first]] = 1.0
            correction += costs[setup[first]]
        unit, value, amount = costs[make[first]], best[first], 0.0
        for last in range(first, periods):
            if amount == 0 and reals[last] > 0:
                value += max(costs[setup[first]], 0.0)
            amount += reals[last]
            value += unit * reals[last]
            if value < best[last + 1]:
                best[last + 1], lot_start[last + 1] = value, first
            if stock[last] >= 0:
                unit += costs[stock[last]]
        if unit < 0 and reals[periods + first] > 0:
            correction += unit * reals[periods + first]
    end = periods
    while end:
        first, amount = lot_start[end], 0.0
        for period in range(end - 1, first - 1, -1):
            if stock[period] >= 0:
                x[stock[period]] = amount
            amount += reals[period]
        x[make[first]] = amount
        if amount > 0:
            x[setup[first]] = 1.0
        end = first
    return best[periods] + correction


class LotSizingOracle(KernelOracle):
    name, shape, reason = "lot_sizing", "lot sizing", "a chain of stock balances with setups"
    kernel = staticmethod(_solve)

    @classmethod
    def recognise(cls, block: Block) -> LotSizingOracle:
        ints, reals = _read(block.model, block.budget)
        return cls(block, ints, reals, len(ints) + 1)
