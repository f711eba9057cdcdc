"""The `packing` oracle's kernel: drop the variables that cannot pay, and search each case."""

from __future__ import annotations

import numpy as np

from ....compiling.decorators import (
    Floats,
    Int32s,
    Ints,
    allocating_block_kernel,
    helper,
    inner,
    sink,
)
from ....compiling.references import refer
from ...base import PROOF, QUICK
from ...kernel import FOUND, MOST_STEPS, SPENT
from . import simplex
from .conflicts import Conflicts
from .search import Tree, search
from .simplex import Lp

# A case's integers: the header below; by variable its index in the block, its traits, and where
# its entries begin; the entries' rows; and each variable's conflicts as bits. Its reals: the
# block's point with all variables at their lower bounds; by variable its span; by row the two
# sides and the tolerance; and the entries.
NEXT_INTS, NEXT_REALS, SIZE, ROW_COUNT, LP_ROW_COUNT, WORDS, HEADER = range(7)
# Bits of a variable's traits. Raising one that TIGHTENS repairs no row. The span of a CAPPED one
# is valid only while its cost is not negative.
INTEGER, TIGHTENS, CAPPED = 1, 2, 4
# With this effort the kernel searches nothing, and writes forced bounds to x.
FORCING = -1
_QUICK_NODES = 40  # a quick solve gets the steps of about this many nodes
_THOROUGH_NODES = 1500  # the same for any other effort short of a proof
_GAP = 1e-9  # the optimality gap, relative to the largest cost


@allocating_block_kernel
def solve(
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
    best, bound = cutoff, np.inf
    if effort == FORCING:
        x[:], notes[FOUND] = np.inf, 1
    while len(ints):
        best, case_bound = _solve_case(ints, reals, costs, best, effort, x, notes)
        bound = min(bound, case_bound)
        reals = reals[ints[NEXT_REALS] :]
        ints = ints[ints[NEXT_INTS] :]
    return bound


@helper
def _solve_case(
    ints: Ints, reals: Floats, costs: Floats, cutoff: float, effort: int, x: Floats, notes: Floats
) -> tuple[float, float]:
    count, row_count, words = ints[SIZE], ints[ROW_COUNT], ints[WORDS]
    place, traits, start = ints[HEADER:], ints[HEADER + count :], ints[HEADER + 2 * count :]
    rows, base, span = start[count + 1 :], reals[: len(costs)], reals[len(costs) :]
    sides, weights = span[count:], span[count + 3 * row_count :]
    constant = scale = 0.0
    for variable in range(len(costs)):
        constant += costs[variable] * base[variable]
    if not count and effort != FORCING:  # the usual case with the switch off
        if constant < cutoff:
            notes[FOUND] = 1
            for variable in range(len(costs)):
                x[variable] = base[variable]
        return min(constant, cutoff), constant
    chosen = np.empty(count, np.int32)
    keys = np.empty(count)
    size = 0
    entries = 0
    unbounded = False
    for variable in range(count):
        cost = costs[place[variable]]
        if cost < 0 or not traits[variable] & TIGHTENS or effort == FORCING:
            chosen[size], keys[size], size = variable, cost, size + 1
            entries += start[variable + 1] - start[variable]
            unbounded |= cost < 0 and traits[variable] & CAPPED > 0
            scale = max(scale, abs(cost))
    notes[SPENT] += 1000 + 3 * count
    if words:
        _sort_by_profit(chosen, keys, size)
    lp = _new_lp(size, entries, row_count, ints[LP_ROW_COUNT])
    depth = 2 * size + 60
    tree = Tree(
        integer=np.empty(size, np.int32),
        least=np.empty(row_count),
        most=np.empty(row_count),
        trail=np.empty((4 * depth, 3)),
        stack=np.empty((depth, 5)),
        best=np.empty(size),
        counts=np.zeros(2, np.int64),
    )
    conflicts = rows[start[count] : start[count] + count * words].reshape(count, words)
    common = np.empty((size, words), np.int32)
    graph = Conflicts(conflicts, chosen[:size], np.empty(words, np.int32), common, keys)
    for column in range(size):
        variable, at = chosen[column], lp.start[column]
        lp.cost[column], lp.upper[column] = costs[place[variable]], span[variable]
        tree.integer[column] = traits[variable] & INTEGER
        for entry in range(start[variable], start[variable + 1]):
            lp.row[at], lp.weight[at], at = rows[entry], weights[entry], at + 1
        lp.start[column + 1] = at
    for row in range(row_count):
        lp.lower[size + row], lp.upper[size + row] = sides[row], sides[row_count + row]
        lp.tolerance[row] = sides[2 * row_count + row]
    simplex.reset(refer(lp))
    if effort == FORCING:
        bound = -np.inf if unbounded else constant + simplex.solve(refer(lp))[0]
        _lower_forced_bounds(lp, tree, place, chosen, base, bound, x)
        return cutoff, bound
    node_steps = (
        50
        + 6 * entries
        + 3 * (size + row_count) * (8 + len(lp.basis) // 3)
        + 30 * size * (words > 0)
    )
    steps = MOST_STEPS
    if effort < PROOF:
        steps = min(steps, node_steps * (_QUICK_NODES if effort == QUICK else _THOROUGH_NODES))
    best, bound = search(lp, graph, tree, cutoff - constant, _GAP * scale, steps, MOST_STEPS)
    notes[SPENT] += tree.counts[1]
    if best < cutoff - constant:
        notes[FOUND], cutoff = 1, best + constant
        for variable in range(len(costs)):
            x[variable] = base[variable]
        for column in range(size):
            x[place[chosen[column]]] += tree.best[column]
    return cutoff, -np.inf if unbounded and bound < np.inf else bound + constant


@helper
def _new_lp(size: int, entries: int, row_count: int, lp_row_count: int) -> Lp:
    width = size + lp_row_count
    return Lp(
        cost=np.empty(size),
        start=np.zeros(size + 1, np.int32),
        row=np.empty(entries, np.int32),
        weight=np.empty(entries),
        lower=np.zeros(size + row_count),
        upper=np.empty(size + row_count),
        tolerance=np.empty(row_count),
        tableau=np.empty((lp_row_count + 1, width)),
        basis=np.empty(lp_row_count, np.int32),
        basic=np.empty(width, np.int32),
        value=np.empty(width),
        reduced=np.zeros(size),
        queue=np.empty(width + 1, np.int32),
        keys=np.empty(width + 1),
        pivots=np.zeros(2, np.int64),
    )


@inner
def _sort_by_profit(variables: Ints, costs: Floats, size: int) -> None:
    for at in range(size // 2 - 1, -1, -1):
        sink(variables, costs, at, size)
    for last in range(size - 1, 0, -1):
        variables[0], variables[last] = variables[last], variables[0]
        costs[0], costs[last] = costs[last], costs[0]
        sink(variables, costs, 0, last)


@inner
def _lower_forced_bounds(
    lp: Lp, tree: Tree, place: Ints, chosen: Ints, base: Floats, bound: float, forced: Floats
) -> None:
    """Lower `forced` to this case's bounds. Valid for variables whose lower bound is zero."""
    for variable in range(len(base)):
        if base[variable] != 0:
            forced[variable] = min(forced[variable], bound)
    for column in range(len(lp.cost)):
        rise = max(lp.reduced[column], 0.0) if tree.integer[column] else 0.0
        forced[place[chosen[column]]] = min(forced[place[chosen[column]]], bound + rise)
