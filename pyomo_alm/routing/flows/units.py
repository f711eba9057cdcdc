"""Write the block of one vehicle, from the rows of a flow of many."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats, Ints
from ...model.linear import LinearModel, reduce_rows
from ...model.tolerances import FEASIBILITY
from ...oracles.reading.allowance import NUMPY_CALL
from .flow import DEPOT
from .sorting import Sorting

_PROPAGATION_ROUNDS = 3  # of following rows without arcs, to find more of a block's levels
_PASSES_PER_BLOCK = 20  # over the whole model, to write one block


@dataclass(eq=False)
class Vehicle:
    arcs: Ints  # as numbered in the flow
    variables: Ints  # the arcs, then the loads, then the levels
    added: int  # the number of arcs and loads
    sides: Ints  # those of `Sorting.terms` that go into its block
    most: int  # how many there can be
    must_leave: bool
    redundant: Ints  # the linking rows that the blocks and their number imply


def vehicle_of(sorting: Sorting, part: int) -> Vehicle:
    flow, terms = sorting.flow, sorting.terms
    sorting.budget.spend(_PASSES_PER_BLOCK * sorting.model.matrix.nnz)
    in_network, is_load = flow.part == part, terms.load_arc >= 0
    arcless = np.diff(sorting.arc_pattern.indptr) == 0
    sides = sorting.in_block & (sorting.arc_pattern @ in_network > 0)
    levels = (sorting.pattern.T @ sides > 0) & ~is_load
    for _ in range(_PROPAGATION_ROUNDS):
        sides |= sorting.in_block & arcless & (sorting.pattern @ levels > 0)
        levels = (sorting.pattern.T @ sides > 0) & ~is_load
    arcs, loads = np.flatnonzero(in_network), np.flatnonzero(is_load & in_network[terms.load_arc])
    variables = np.concatenate([flow.variables[arcs], loads, np.flatnonzero(levels)])
    most, must_leave, counted = _fleet_size(sorting, arcs)
    if most == 1:  # then any row over its arcs alone is the one route's
        others = ~np.isin(np.arange(sorting.model.size), flow.variables[arcs])
        rows = sorting.linking[sorting.model.sizes[sorting.linking] @ others == 0]
        rows = np.setdiff1d(rows, np.append(flow.gate_rows, sorting.repeats))
        sides |= np.isin(terms.row, np.setdiff1d(rows, counted))
        counted = np.union1d(counted, rows)
    added = len(arcs) + len(loads)
    return Vehicle(
        arcs=arcs,
        variables=variables,
        added=added,
        sides=np.flatnonzero(sides),
        most=most,
        must_leave=must_leave,
        redundant=counted,
    )


def _fleet_size(sorting: Sorting, arcs: Ints) -> tuple[int, bool, Ints]:
    """The most vehicles, whether all must leave, and the rows that this makes redundant. Read from
    the rows that count all arcs out of the depot, or all into it."""
    flow, model = sorting.flow, sorting.model
    stars = [arcs[ends[arcs] == DEPOT] for ends in (flow.tail, flow.head)]
    stars = stars[: 1 if flow.may_end.any() else 2]
    most, least, ranges = min(map(len, stars)), 0, {}
    if not most:
        return 0, False, np.zeros(0, dtype=int)
    rows, (lowest, highest) = model.matrix[sorting.linking], model.activity_range()
    for star in stars:
        part = sparse.csr_array(rows[:, flow.variables[star]])
        unit = reduce_rows(np.maximum, part, part.data)
        counts = np.diff(part.indptr) == len(star)
        for at in np.flatnonzero(counts & (unit == reduce_rows(np.minimum, part, part.data))):
            sorting.budget.spend(8 * NUMPY_CALL)
            row, sign, size = sorting.linking[at], np.sign(unit[at]), abs(unit[at]) or 1.0
            sides = sign * np.array([model.row_lower[row], model.row_upper[row]])
            others = lowest[row] if sign > 0 else -highest[row]
            margin = model.widest_tolerance[row] + FEASIBILITY * size
            low = np.ceil((sides.min() - margin) / size)
            high = (sides.max() - others + margin) / size
            most = int(min(most, np.floor(high)))
            if rows.indptr[at + 1] - rows.indptr[at] == len(star):
                least, ranges[row] = max(least, low), low
    must_leave = least >= most
    counted = [row for row, low in ranges.items() if low <= most * must_leave]
    return most, must_leave, np.array(counted, dtype=int)


def block_of(sorting: Sorting, vehicle: Vehicle, share: Floats) -> LinearModel:
    """Its rows are one for the departure, a balance for each node, and then the sorting's sides.

    Variables bear their `share` of the cost.
    """
    model, flow, terms = sorting.model, sorting.flow, sorting.terms
    arcs, variables, sides = vehicle.arcs, vehicle.variables, vehicle.sides
    ends = np.append(flow.tail[arcs], flow.head[arcs])
    nodes, place = np.unique(np.append(ends, DEPOT), return_inverse=True)
    signs = np.repeat([1.0, -1.0], len(arcs))
    signs[len(arcs) :][flow.head[arcs] == DEPOT] = 0
    where = place[:-1], np.tile(np.arange(len(arcs)), 2)
    balances = sparse.csr_array((signs, where), (len(nodes), len(variables)))
    big_m, levels = sorting.big_m[sides], terms.levels[sides]
    switched = np.flatnonzero(big_m)
    entries = big_m[switched], (switched, sorting.customer[sides][switched])
    visits = sparse.csr_array(entries, (len(sides), flow.gates.shape[0]))
    by_arc: Any = terms.arcs[sides][:, arcs] + sorting.budget.product(visits, flow.gates[:, arcs])
    side_rows = sparse.hstack([by_arc, levels[:, variables[len(arcs) :]]])
    matrix = sparse.vstack([balances, side_rows], format="csr").sorted_indices()
    matrix.eliminate_zeros()
    lower = np.where(flow.may_end[nodes], -np.inf, 0.0)
    lower[0] = 1.0 if vehicle.must_leave else -np.inf
    return LinearModel(
        cost=(model.cost * share)[variables],
        lower=model.lower[variables],
        upper=model.upper[variables],
        integer=model.integer[variables],
        matrix=matrix,
        row_lower=np.append(lower, np.full(len(sides), -np.inf)),
        row_upper=np.append(nodes == DEPOT, terms.side[sides] + big_m),
        inherited_tolerance=np.append(
            np.full(len(nodes), FEASIBILITY), model.row_tolerance[terms.row[sides]]
        ),
    )
