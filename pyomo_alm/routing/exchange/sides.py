"""A fleet's side constraints: the linking rows that do not count visits, and their slacks."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Floats2D, Int32s, Ints
from ...model.linear import entry_rows
from ...oracles.kind import MatrixKind
from ...structure.decomposed import Decomposed
from ..oracle import RouteOracle

LIMIT, MINIMAX, SLACK, RATE = range(4)  # the last axis of `SideConstraints.rows`
PRICE, MOST, INTEGER = range(3)  # and of `SideConstraints.slacks`


class SideConstraints(NamedTuple):
    """Rows `activity <= limit`. A min-max row takes the greatest of the routes' parts, not their
    sum. A slack, such as a makespan, pays for the worst excess of its rows.

    Arcs and variables are numbered through all kinds, and have their entries as CSR.
    """

    rows: Floats2D
    slacks: Floats2D
    arc_cost: Floats
    arc_start: Int32s
    arc_row: Int32s
    arc_weight: Floats
    variable_cost: Floats  # for each unit by which it rises
    variable_start: Int32s
    variable_row: Int32s
    variable_weight: Floats


def read_side_constraints(
    problem: Decomposed, members: list[tuple[MatrixKind, RouteOracle]], wanted: Flags
) -> SideConstraints:
    """Of the wanted rows, those that are easiest to meet with every resource as low as it can be.
    Any others are left to the final feasibility check."""
    by_arc = []
    by_variable = []
    arc_cost = []
    cost = []
    minimax = []
    taken = np.zeros(problem.row_count)
    for number, (kind, oracle) in enumerate(members):
        link, block, graph = kind.link(problem.row_count), oracle.block, oracle.graph
        taken += len(kind.members) * (link @ block.expand(graph.idle))
        turned = sparse.diags_array(graph.sign * graph.free)
        by_arc.append(sparse.csr_array(graph.spread @ link[:, block.free].T))
        by_variable.append(sparse.csr_array(turned @ link[:, block.free].T))
        arc_cost.append(graph.spread @ block.model.cost)
        cost.append(turned @ block.model.cost)
        summed = problem.summed
        minimax.append(
            summed.minimax_variables(number)[block.free] if summed else np.full(len(graph.free), -1)
        )
    arcs, variables = (sparse.vstack(parts, format="csr") for parts in (by_arc, by_variable))
    loose, slacks, resting = _loose(problem)
    room = np.append(problem.upper - taken - resting, taken + resting - problem.lower)
    arcs, variables, loose = (
        sparse.hstack([m, -m], format="csc") for m in (arcs, variables, loose)
    )
    eases, unsure = loose < 0, (loose != 0).T @ np.isnan(slacks[:, PRICE])
    kept = np.tile(wanted, 2) & np.isfinite(room) & ((variables < 0).sum(axis=0) == 0) & ~unsure
    kept &= (eases.sum(axis=0) <= 1) & (
        ((arcs > 0) + 0).sum(axis=0) + variables.sum(axis=0) + (room < 0) > 0
    )
    rows = np.zeros((kept.sum(), 4))
    rows[:, LIMIT], rows[:, SLACK] = (room + np.tile(problem.tolerance, 2) / 2)[kept], -1
    easing = sparse.coo_array(loose[:, kept].multiply(eases[:, kept]))
    easing.eliminate_zeros()
    used, place = np.unique(easing.row, return_inverse=True)
    rows[easing.col, SLACK], rows[easing.col, RATE] = place, -1 / easing.data
    costs = np.concatenate(cost)
    slacks, variables = slacks[used], sparse.csr_array(variables[:, kept])
    shared = np.concatenate(minimax)
    rows, slacks, variables = _with_minimax(problem, shared, costs, rows, slacks, variables)
    variable_cost = np.where(shared >= 0, 0.0, costs)
    arc_start, arc_row, arc_weight = _csr(arcs[:, kept])
    variable_start, variable_row, variable_weight = _csr(variables)
    return SideConstraints(
        rows=rows,
        slacks=slacks,
        arc_cost=np.concatenate(arc_cost),
        arc_start=arc_start,
        arc_row=arc_row,
        arc_weight=arc_weight,
        variable_cost=variable_cost,
        variable_start=variable_start,
        variable_row=variable_row,
        variable_weight=variable_weight,
    )


def slack_costs(problem: Decomposed, lower: Floats, upper: Floats) -> Floats:
    """By row: the least cost at which one loose variable brings it within these sides."""
    entries, terms, resting = _loose(problem)
    lack = np.clip(0, lower - resting - 1e-9, upper - resting + 1e-9)
    costs, variable = np.where(lack == 0, 0.0, np.inf), entry_rows(entries)
    with np.errstate(divide="ignore", invalid="ignore"):
        amount = lack[entries.indices] / entries.data
    able = (amount > 0) & (amount <= terms[variable, MOST] + 1e-6)
    np.fmin.at(costs, entries.indices[able], amount[able] * terms[variable[able], PRICE])
    return costs


def _csr(matrix: Any) -> tuple[Ints, Ints, Floats]:
    matrix = sparse.csr_array(matrix)
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data * 1.0


def _loose(problem: Decomposed) -> tuple[Any, Floats, Floats]:
    """The loose variables' entries as they leave their cheaper bound; their price, range and
    integrality as slacks (a price of NaN if they have no such bound); and the rows' activity with
    all at that bound."""
    entries = [sparse.csr_array((0, problem.row_count))]
    terms, resting = [np.zeros((0, 3))], np.zeros(problem.row_count)
    for kind in problem.loose.values():
        lower, upper = kind.tight_bounds()
        copies, link = len(kind.members), kind.link(problem.row_count)
        sign = np.where(kind.model.cost < 0, -1.0, 1.0)
        rest = np.where(sign > 0, lower, upper)
        # One that is free but has a price, as a makespan often is, starts from zero.
        known = np.isfinite(rest) | (kind.model.cost != 0)
        rest = np.where(np.isfinite(rest), rest, np.clip(0, lower, upper))
        resting += copies * (link @ rest)
        entries.append(sparse.diags_array(sign * (lower < upper)) @ link.T)
        price = np.where(known, sign * kind.model.cost, np.nan)
        terms.append(np.column_stack([price, copies * (upper - lower), kind.model.integer]))
    return sparse.vstack(entries, format="csr"), np.concatenate(terms), resting


def _with_minimax(
    problem: Decomposed, minimax: Ints, cost: Floats, rows: Floats, slacks: Floats, variables: Any
) -> tuple[Floats, Floats, Any]:
    """Add a row and a slack for each min-max variable that the routes of a split flow share."""
    priced = np.flatnonzero((minimax >= 0) & (cost > 0))
    shared, place = np.unique(minimax[priced], return_inverse=True)
    if not len(priced):
        return rows, slacks, variables
    assert problem.summed
    new_rows, new_slacks = np.ones((len(shared), 4)), np.zeros((len(shared), 3))
    new_rows[:, LIMIT], new_rows[:, SLACK] = 0, len(slacks) + np.arange(len(shared))
    new_slacks[:, PRICE], new_slacks[:, MOST] = abs(problem.summed.model.cost[shared]), np.inf
    entries = sparse.csr_array((np.ones(len(priced)), (priced, place)), (len(minimax), len(shared)))
    return (
        np.concatenate([rows, new_rows]),
        np.concatenate([slacks, new_slacks]),
        sparse.hstack([variables, entries]),
    )
