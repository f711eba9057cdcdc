"""Find the flow in a whole model: its nodes, its depots and its gates.

A gate is a set of arcs of which at most one is taken, such as those in a customer's degree row.
A star is the arcs that leave a node, or those that enter it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...compiling.decorators import Flags, Ints
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ...oracles.base import Declined
from ...oracles.reading.allowance import Allowance
from ...oracles.reading.balances import UnitRows, arc_ends, balance_rows, orient
from .pairing import paired_stars, votes
from .terms import Terms

DEPOT = -1
_SMALL_MODEL = 2000  # variables; up to here, a model is not held to _LEAST_DEGREE
_LEAST_DEGREE = 8  # the median number of entries that a larger model's degree rows must have
_MOST_DEPOT_SHARE = 0.25  # of the nodes, besides one depot for each network
_LEAST_ARC_SHARE = 0.6  # of the binaries, which the balance rows must cover


@dataclass(eq=False)
class Flow:
    """Every solution's arcs are paths from depot to depot, and perhaps cycles. No two of those
    touch nodes with the same gate."""

    variables: Ints  # by arc
    tail: Ints  # DEPOT, or a node
    head: Ints
    part: Ints  # by arc: its connected network, which is one sort of vehicle
    may_end: Flags  # by node: whether a path may stop there
    gate: Ints  # by node
    gates: Any  # by gate and arc: those of which at most one is taken
    gate_rows: Ints  # the model's row, or -1 if the gate is one arc's bound
    implied: Ints  # the model's rows that hold for any set of paths


def may_have_flow(model: LinearModel) -> bool:
    """A cheap first test, since it runs on every model."""
    matrix, length = model.matrix, np.diff(model.matrix.indptr)
    counting = (model.row_size == model.row_least) & (model.row_side <= model.row_size)
    degrees = counting & (model.row_lower == model.row_upper)
    if degrees.sum() < 2:
        return False
    if model.size > _SMALL_MODEL and np.median(length[degrees]) < _LEAST_DEGREE:
        return False
    rows = np.bincount(matrix.indices[np.repeat(counting, length)], minlength=model.size)
    balanced = (degrees & (model.row_side == 0)).any()
    twice = (rows[model.binary] > 1).sum() > model.binary.sum() / 3
    return bool(twice and (balanced or not model.binary.all()))


def find_flow(model: LinearModel, allowance: Allowance) -> Flow | None:
    """None also if each vehicle has a flow and levels of its own, and so is a block already."""
    binaries = np.flatnonzero(model.binary)
    identity = sparse.eye_array(model.size, format="csc")
    unit = UnitRows.of(model, identity[:, binaries], allowance)
    allowance.check()
    terms = Terms.of(model, binaries, np.flatnonzero(model.sizes @ ~model.binary))
    for reading in ("closed", "open", "paired"):
        allowance.spend(unit.matrix.nnz)
        try:
            found = _balances(unit, terms, reading, allowance)
        except Declined:
            continue
        if found and _covers_most(found[0]):
            return _with_depots(model, binaries, terms, *found, allowance)
    return None


def _covers_most(balances: Any) -> bool:
    ends = np.bincount(balances.indices, minlength=balances.shape[1])
    return bool((ends > 0).mean() > _LEAST_ARC_SHARE and (ends == 2).sum() >= (ends > 0).sum() / 3)


def _balances(
    unit: UnitRows, terms: Terms, reading: str, allowance: Allowance
) -> tuple[Any, Flags, Ints] | None:
    """By node: outflow minus inflow, whether that may be negative, and the model's row or -1."""
    if reading == "paired":
        paired = paired_stars(unit, terms, allowance)
        return paired and (*paired, np.full(len(paired[1]), -1))
    mixed = reduce_rows(np.minimum, unit.matrix, unit.matrix.data) < 0
    leak = unit.leak * (reading == "open")
    chosen = np.flatnonzero((mixed & (unit.lower == 0) & (unit.upper == 0)) | (leak != 0))
    chosen = chosen[~_definitions(unit.matrix[chosen])]
    zeros = np.zeros(len(chosen))
    chosen = chosen[
        balance_rows(UnitRows(unit.rows[chosen], unit.matrix[chosen], zeros, zeros), allowance)
    ]
    if not len(chosen):
        return None
    signs, part = orient(unit.matrix[chosen].tocsc(), unit.rows[chosen])
    signs = signs * np.where(np.bincount(part, signs * leak[chosen])[part] < 0, -1, 1)
    if (signs * leak[chosen] < 0).any():
        return None
    balances = sparse.csr_array(sparse.diags_array(signs * 1.0) @ unit.matrix[chosen])
    return balances, leak[chosen] != 0, unit.rows[chosen]


def _definitions(rows: Any) -> Flags:
    """Rows such as `visited = arcs in`, where those arcs have two balances without them."""
    count = np.bincount(rows.indices, minlength=rows.shape[1])[rows.indices]
    lone = [reduce_rows(np.add, rows, count * (sign * rows.data > 0)) == 1 for sign in (1, -1)]
    return np.asarray((reduce_rows(np.maximum, rows, count) > 2) & (lone[0] | lone[1]))


def _with_depots(
    model: LinearModel,
    binaries: Ints,
    terms: Terms,
    balances: Any,
    may_end: Flags,
    rows: Ints,
    allowance: Allowance,
) -> Flow | None:
    balances.eliminate_zeros()
    nodes = balances.shape[0]
    tail, head = arc_ends(balances.tocsc(), np.ones(nodes, dtype=int))
    arcs, inner = tail != head, np.maximum(tail, head) < nodes
    graph = sparse.csr_array((np.ones(inner.sum()), (tail[inner], head[inner])), (nodes, nodes))
    network = _joined(connected_components(graph, directed=False)[1])
    part = np.append(network, -1)[np.minimum(tail, head)]
    allowance.check()
    gates, gate_rows, exact = _gates(model, binaries, binaries[arcs])
    allowance.check()
    if _is_one_block_per_vehicle(terms, gates, part, allowance):
        return None
    out, into = (sparse.csr_array(sign * balances > 0).astype(float) for sign in (1, -1))
    gate, gates, gate_rows = _choose_gates(out, into, may_end, gates, gate_rows, exact)
    allowance.check()
    spare = gates[np.setdiff1d(np.flatnonzero(exact), gate)]
    depot, dangles = gate < 0, np.isin(network, part[arcs & ~inner])
    if depot.sum() > _MOST_DEPOT_SHARE * nodes + network.max() + 1:
        return None
    closed = ~dangles & ~np.isin(network, network[depot])
    if closed.any():  # all nodes look alike, but nothing is passed on through the depot
        passed = votes(terms, out, into, allowance).diagonal()
        order = np.flatnonzero(closed)[np.argsort(passed[closed], kind="stable")]
        depot[order[np.unique(network[order], return_index=True)[1]]] = True
    lone = ~dangles & (np.bincount(network, depot)[network] == 1) & ~may_end.any()
    number = np.append(np.where(depot, DEPOT, np.cumsum(~depot) - 1), DEPOT)
    part = _with_home_arcs(spare, part, np.minimum(number[tail], number[head]) == DEPOT)
    arcs = part >= 0
    used, gate = np.unique(gate[~depot], return_inverse=True)
    if not len(gate) or model.lower[binaries[arcs]].any():
        return None
    return Flow(
        variables=binaries[arcs],
        tail=number[tail[arcs]],
        head=number[head[arcs]],
        part=np.unique(part[arcs], return_inverse=True)[1],
        may_end=may_end[~depot],
        gate=gate,
        gates=sparse.csr_array(gates[used][:, arcs]),
        gate_rows=gate_rows[used],
        implied=rows[(rows >= 0) & (~depot | lone)],
    )


def _with_home_arcs(gates: Any, part: Ints, at_depot: Flags) -> Ints:
    """A binary that shares a gate with one network's arcs out of the depot lets it stay home."""
    part, entry_part = part.copy(), part[gates.indices]
    highest = reduce_rows(np.maximum, gates, entry_part, -1)
    fits = reduce_rows(
        np.minimum,
        gates,
        at_depot[gates.indices] & ((entry_part < 0) | (entry_part == highest[entry_rows(gates)])),
    )
    fits &= reduce_rows(np.add, gates, 1 * (entry_part < 0)) == 1
    home = fits[entry_rows(gates)] & (entry_part < 0)
    part[gates.indices[home]] = highest[entry_rows(gates)][home]
    return part


def _joined(network: Ints) -> Ints:
    """If one network has most nodes, the others are just its customers that have no neighbours."""
    sizes = np.bincount(network)
    return np.zeros_like(network) if np.sort(sizes)[-2:-1].sum() < sizes.max() / 4 else network


def _gates(model: LinearModel, binaries: Ints, arcs: Ints) -> tuple[Any, Ints, Flags]:
    """The rows that allow at most one of their binaries, and whether each asks for one."""
    counting = np.flatnonzero(model.row_size == model.row_least)
    rows, matrix, side = model.one_sided(counting)
    adds, variables = matrix.data > 0, matrix.indices
    ends = np.where(adds, model.lower[variables].clip(max=0), model.upper[variables])
    room = side + model.widest_tolerance[rows] - reduce_rows(np.add, matrix, matrix.data * ends)
    room[reduce_rows(np.maximum, matrix, ~adds & np.isin(variables, arcs))] = np.inf
    at_most_one = np.flatnonzero(
        (room >= model.row_size[rows]) & (room < 1.9 * model.row_size[rows])
    )
    matrix.data = adds * 1.0
    matrix.eliminate_zeros()
    exact = (model.row_lower == model.row_upper)[rows[at_most_one]]
    return sparse.csr_array(matrix[at_most_one][:, binaries]), rows[at_most_one], exact


def _is_one_block_per_vehicle(terms: Terms, gates: Any, part: Ints, allowance: Allowance) -> bool:
    """Whether there are several networks, each for one vehicle, that share no levels."""
    count, arcs = part.max() + 1, np.flatnonzero(part >= 0)
    if count < 2:
        return False
    member = sparse.csr_array((np.ones(len(arcs)), (arcs, part[arcs])), (len(part), count))
    touched = sparse.csr_array(gates @ member)
    limited = touched[np.flatnonzero(np.diff(touched.indptr) == 1)]
    if len(np.unique(limited.indices)) < count:
        return False
    carrying = np.flatnonzero(np.diff(terms.levels.indptr) > 1)
    by_side = abs(terms.arcs[carrying]) @ member
    users = allowance.product(abs(terms.levels[carrying]).T, by_side)
    return bool((np.diff(users.indptr) > 1).sum() < 3)


def _choose_gates(
    out: Any, into: Any, may_end: Flags, gates: Any, rows: Ints, exact: Flags
) -> tuple[Ints, Any, Ints]:
    """For each node a gate that holds one of its stars, or -1. A star of one arc is a gate too."""
    nodes, stars = out.shape[0], sparse.vstack([out, into], format="csr")
    size = np.diff(stars.indptr)
    lone = np.unique(stars.indices[stars.indptr[:-1][size == 1]])
    gates = sparse.vstack([gates, sparse.eye_array(out.shape[1], format="csr")[lone]], format="csr")
    rows, exact = np.append(rows, np.full(len(lone), -1)), np.append(exact, np.zeros(len(lone)))
    shared = sparse.csr_array(stars @ gates.T)
    star = entry_rows(shared)
    # Where a route may end, it can visit without leaving.
    whole = (shared.data == size[star]) & ~np.append(may_end, np.zeros(nodes, dtype=bool))[star]
    star, gate = star[whole], shared.indices[whole]
    # A lone arc is also part of its other end's gate, which counts visits to that node.
    reach = np.bincount(gate, size[star], len(rows)) / np.maximum(np.diff(gates.indptr), 1)
    belongs = (size[star] > 1) | (np.bincount(gate, size[star] > 1, len(rows))[gate] == 0)
    order = np.lexsort((star < nodes, reach[gate] >= 1, exact[gate], rows[gate] >= 0, belongs))
    chosen = np.full(nodes, -1)
    chosen[star[order] % nodes] = gate[order]
    return chosen, gates, rows
