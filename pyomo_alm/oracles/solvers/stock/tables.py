"""Put the modes on a grid of whole steps, and write the kernel's tables.

With the switches fixed the block is a network flow. So if all its limits lie on a grid, an optimum
does too, and a plan that misses a limit misses it by a whole step, which no tolerance excuses.
Other data get a very fine grid, and a bound that lets the level drift by all the tolerances.
"""

from __future__ import annotations

import numpy as np

from ....compiling.decorators import Flags, Floats, Ints
from ....model.linear import LinearModel
from ....model.tolerances import FEASIBILITY, HUGE
from ...base import Declined
from ...reading.allowance import PYTHON_STEP, Allowance
from .modes import Mode
from .periods import Period
from .solve import NO_VARIABLE

_GRIDS = 1.0, 10.0, 100.0, 1000.0  # steps to one unit of the level
_FINE_GRID_STEPS = 100  # steps of the fine grid to the strictest tolerance
_SUMMED_ROUNDING = 8  # steps; rounding errors of a few hundred demands seldom add up to more
_ON_GRID = 1e-3  # of the strictest tolerance: what decimals lose as floats
_MOST_GRID_STEPS = 2.0**50  # of a level, so that sums of a few levels are exact as floats

_Entry = tuple[int, float, float, float]  # variable, weight in the level, lower and upper limit


def tables(
    model: LinearModel, periods: list[Period], modes: list[Mode], allowance: Allowance
) -> tuple[Ints, Floats]:
    """See `solve.py` for their layout."""
    heads, entries = _entries(modes, allowance)
    variable, weight, lower, upper = np.array(entries).T
    variable, moves = variable.astype(np.int64), weight != 0
    limits = np.sort(np.where(moves, np.array([lower, upper]), 0.0) * weight, axis=0)
    strictest, leeway = _tolerances(model, periods)
    # Limits too far away to work with are dropped, as long as no plan can come near them.
    far = np.abs(limits) >= HUGE * np.minimum(np.abs(weight), 1) + ~moves
    grid = _grid(np.where(far, 0.0, limits), strictest, leeway)
    steps = grid or 10 ** np.ceil(np.log10(_FINE_GRID_STEPS / strictest))
    far |= np.abs(limits) * steps * len(periods) > _MOST_GRID_STEPS / 4
    integers = np.flatnonzero(moves & (variable != NO_VARIABLE) & model.integer[variable])
    off_grid = integers[(1 / (steps * weight[integers])) % 1 != 0] if grid else integers
    if len(off_grid):
        why = "is an integer with many values, off the grid"
        raise Declined(why, variable=variable[off_grid[0]])
    near = np.where(far, 0.0, limits) * steps
    near = np.rint(near) if grid else _outward(near, (variable == NO_VARIABLE) & (lower == upper))
    drift = 0.0 if grid else np.ceil(leeway * steps) + len(periods)
    # At a vertex, no amount exceeds the sum of all the limits that hold the others.
    sizes = np.add.reduceat(np.abs(near).max(axis=0), heads[:, 2])
    starts = np.flatnonzero(
        [a.period is not b.period for a, b in zip(modes[1:], modes, strict=False)]
    )
    reach = np.maximum.reduceat(sizes + 2 * drift, [0, *(starts + 1)]).sum() + 1
    wrong_side = (far & (limits * [[-1], [1]] < 0)).any()
    if wrong_side or reach > _MOST_GRID_STEPS or (np.abs(limits[far]) * steps < reach).any():
        raise Declined("its amounts are too large to tell from rounding")
    least, most = np.where(far, np.copysign(reach, limits), near)
    lower, upper = (np.where(np.abs(v) < HUGE, v, np.copysign(np.inf, v)) for v in (lower, upper))
    too_large = np.isposinf(lower) | np.isneginf(upper)
    if too_large.any():
        raise Declined("is too large to tell from rounding", variable=variable[too_large][0])
    table = np.column_stack([least, most, np.where(moves, weight * steps, 1.0), lower, upper])
    ints = np.concatenate([heads.ravel(), variable, [len(modes)]])
    return ints, np.append(table.ravel(), [reach, drift])


def _entries(modes: list[Mode], allowance: Allowance) -> tuple[Ints, list[_Entry]]:
    heads = []
    entries: list[_Entry] = []
    for period, before, after, limits, shift in modes:
        allowance.spend(PYTHON_STEP * (30 + 4 * len(limits)))
        off_balance = [(v, 0.0, *limits[v]) for v in (*period.switches, *period.off_balance)]
        # Outflows come first, so that at equal costs nothing flows both in and out.
        flows, carried = (
            [(v, terms[v], *limits[v]) for v in sorted(terms, key=terms.__getitem__)]
            for terms in (period.flows, period.carried)
        )
        head = [before, after, len(entries)]
        for part in (
            off_balance,
            [(NO_VARIABLE, 1.0, shift[0], shift[1]), *flows],
            carried or [(NO_VARIABLE, 1.0, 0.0, 0.0)],
        ):
            entries += part
            head.append(len(entries))
        heads.append(head)
    return np.array(heads), entries


def _tolerances(model: LinearModel, periods: list[Period]) -> tuple[float, float]:
    """In units of the level: the least that any row or bound may be missed by, and the sum of the
    most that all may."""
    rows, scales = [], []
    weights: list[float] = []
    for period in periods:
        amounts = period.flows | period.carried
        rules = [rule for rule in period.rules if rule.amount in amounts]
        rows += [period.balance, *(rule.row for rule in rules)]
        scales += [period.scale, *(amounts[rule.amount or 0] / rule.weight for rule in rules)]
        weights += amounts.values()
    sizes, bounds = np.abs(scales), FEASIBILITY * np.abs(weights)
    strictest = min((model.row_tolerance[rows] * sizes).min(), bounds.min())
    return strictest, (model.widest_tolerance[rows] * sizes).sum() + bounds.sum()


def _grid(limits: Floats, strictest: float, leeway: float) -> float | None:
    for steps in _GRIDS:
        error = np.abs(limits - np.rint(limits * steps) / steps).max()
        if error <= _ON_GRID * strictest and 2 * leeway * steps < 1:
            return steps
    return None


def _outward(limits: Floats, constant: Flags) -> Floats:
    """Limits get some room, so that a lot can still equal a sum of rounded demands."""
    room = _SUMMED_ROUNDING * (limits != 0) * ~constant
    return np.asarray(np.rint(limits) + room * [[-1], [1]])
