"""Read a block's rows as one unit of flow, whatever their signs, order or names."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Ints
from ...model.linear import LinearModel, first_largest, reduce_rows
from ..base import Declined
from .allowance import NUMPY_CALL, Allowance
from .balances import UnitRows, arc_ends, balance_rows, orient
from .simplify import simplify

_GATE_TRIES = 6  # at-most-one rows ("gates") tried as the row that limits the flow to one unit
_MOST_SWITCHES = 10  # nested binaries that each switch the whole flow on


@dataclass(eq=False)
class Network:
    """Each point of the block is one path from `source` to `sink`, plus perhaps cycles.

    `spread` (variables by arcs) gives the binaries that an arc sets to 1; an arc with none can
    stand for the empty path. `unread` lists the rows that the flow does not account for.
    """

    nodes: int
    tail: Ints
    head: Ints
    spread: Any
    unread: Ints

    @property
    def source(self) -> int:
        return self.nodes - 2

    @property
    def sink(self) -> int:
        return self.nodes - 1

    @property
    def carried(self) -> Flags:
        """The variables whose values follow from the arcs."""
        return np.asarray(np.diff(self.spread.indptr) > 0)

    @property
    def has_fixed_ends(self) -> bool:
        """Whether the flow has one way out of the source, which sets no variable."""
        departures = np.flatnonzero(self.tail == self.source)
        return len(departures) == 1 and departures[0] not in self.spread.indices

    def reversed(self) -> Network:
        swap = np.arange(self.nodes)
        swap[[self.source, self.sink]] = self.sink, self.source
        return Network(self.nodes, swap[self.head], swap[self.tail], self.spread, self.unread)


def networks(model: LinearModel, allowance: Allowance) -> Iterator[Network]:
    """Yield the readings of a simplified block as a flow, or raise Declined if there is none."""
    has_positive = reduce_rows(np.maximum, model.matrix, model.matrix.data > 0)
    has_negative = reduce_rows(np.maximum, model.matrix, model.matrix.data < 0)
    equation, mixed_signs = model.row_lower == model.row_upper, has_positive & has_negative
    leaks = mixed_signs & ~equation & (model.row_side == 0) & (model.row_size == model.row_least)
    may_end = (leaks & (model.sizes @ ~model.binary == 0)).sum() > 1 and not model.binary.all()
    if model.row_count > 1 and not (equation & mixed_signs).any() and not may_end:
        raise Declined("no row conserves flow")
    if model.loosening.sum() == 1:
        readings = list(_behind_switch(model, int(model.loosening.argmax()), allowance))
        if readings:
            yield from readings
            return
    refusals = []
    endings = [False, True] if may_end else [False]
    tries = list(itertools.product(endings, (_as_written, _without_node_variables)))
    for open_ended, reading in tries:
        try:
            spread, definitions = reading(model, allowance)
            yield from _read(model, spread, definitions, open_ended, allowance)
        except Declined as refusal:
            refusals.append(refusal)
    if len(refusals) == len(tries):
        raise refusals[0]


def _behind_switch(model: LinearModel, switch: int, allowance: Allowance) -> Iterator[Network]:
    """Read the flow with the switch on. If off stops all flow, each departure sets the switch."""
    # Each switch behind this one is a further call, with its own copy of the model.
    allowance.spend(allowance.most_steps / _MOST_SWITCHES)
    others = np.flatnonzero(np.arange(model.size) != switch)
    off = simplify(model.with_only(others, np.zeros(model.size)))
    if off is None or off.fixed[model.binary[others]].any():
        return
    try:
        readings = list(networks(model.with_only(others, np.ones(model.size)), allowance))
    except Declined:
        return
    for network in readings:
        leaves = network.tail == network.source
        sets_nothing = np.diff(network.spread.tocsc().indptr) == 0
        empty_path = leaves & sets_nothing & (network.head == network.sink)
        departures = leaves & ~empty_path
        possible = network.spread[off.free].sum(axis=0) == network.spread.sum(axis=0)
        if not empty_path.any() or (possible & departures).any():
            continue
        # One more arc is the empty path with the switch on.
        spread = sparse.hstack([network.spread, sparse.csr_array((len(others), 1))], format="csr")
        switch_row = sparse.csr_array(np.append(departures, True)[None, :].astype(float))
        # The rows were read with the switch on, so those that have it must be judged again.
        unread = np.union1d(network.unread, model.by_column[:, [switch]].indices)
        yield Network(
            nodes=network.nodes,
            tail=np.append(network.tail, network.source),
            head=np.append(network.head, network.sink),
            spread=sparse.vstack([spread[:switch], switch_row, spread[switch:]], format="csr"),
            unread=unread,
        )


def _as_written(model: LinearModel, allowance: Allowance) -> tuple[Any, Ints]:
    allowance.spend(model.size)
    identity = sparse.eye_array(model.size, format="csc")
    return sparse.csr_array(identity[:, np.flatnonzero(model.binary)]), np.zeros(0, dtype=int)


def _without_node_variables(model: LinearModel, allowance: Allowance) -> tuple[Any, Ints]:
    """Replace each binary that a row defines as a sum of others, such as "node visited"."""
    spread, _ = _as_written(model, allowance)
    binaries = np.flatnonzero(model.binary)
    unit = UnitRows.of(model, spread, allowance)
    defined, summed = np.zeros((2, len(binaries)), dtype=bool)
    zero = np.flatnonzero((unit.lower == 0) & (unit.upper == 0))
    appearances = np.bincount(unit.matrix[zero].indices, minlength=len(binaries))
    candidates = []
    adding = reduce_rows(np.add, unit.matrix, 1 * (unit.matrix.data > 0))
    shorter_side = np.minimum(adding, np.diff(unit.matrix.indptr) - adding)
    for row in zero[shorter_side[zero] == 1]:
        allowance.spend(10 * NUMPY_CALL)
        members = unit.members(row)
        signs = unit.matrix.data[slice(*unit.matrix.indptr[row : row + 2])]
        sides = [members[signs > 0], members[signs < 0]]
        alone, rest = sorted(sides, key=lambda side: (len(side), appearances[side].sum()))
        candidates.append(((appearances[alone[0]], len(rest) == 1), row, alone[0], rest))
    # A node's only arc looks like a sum too, but is in more equations than a true one.
    sums, parts, rows = [], [], []
    for _, row, total, rest in sorted(candidates, key=lambda candidate: candidate[0]):
        allowance.spend(3 * NUMPY_CALL)
        if not defined[total] and not summed[total] and not defined[rest].any():
            defined[total], summed[rest] = True, True
            sums.append(np.full(len(rest), binaries[total]))
            parts.append(rest)
            rows.append(unit.rows[row])
    if not rows:
        raise Declined("no row defines a variable")
    where = np.concatenate(sums), np.concatenate(parts)
    spread = spread + sparse.csr_array((np.ones(len(where[0])), where), shape=spread.shape)
    return sparse.csr_array(spread[:, np.flatnonzero(~defined)]), np.array(rows)


def _read(
    model: LinearModel, spread: Any, definitions: Ints, open_ended: bool, allowance: Allowance
) -> Iterator[Network]:
    """An open-ended flow may stop at any node, by an arc that sets no variable."""
    unit = UnitRows.of(model, spread, allowance)
    if open_ended:
        unit = unit.with_open_ends()
        no_variables = sparse.csr_array((model.size, unit.matrix.shape[1] - spread.shape[1]))
        spread = sparse.hstack([spread, no_variables], format="csr")
    balances = balance_rows(unit, allowance)
    gates = np.flatnonzero(unit.is_gate)
    incidence = unit.matrix[balances].tocsc()
    flips, parts = orient(incidence, unit.rows[balances])
    allowance.check()
    supply = unit.upper[balances]
    outside = len(balances)  # the node at the missing end of an arc

    def network(tail: Ints, head: Ints, arcs: Ints, extra: list[Any], gate: int = -1) -> Network:
        read = [definitions, unit.rows[balances], unit.rows[[gate] if gate >= 0 else []]]
        kept, unread = _accounted(model, spread, arcs, np.concatenate(read))
        no_variables = sparse.csr_array((model.size, len(extra)))
        ends = np.array(extra, dtype=int).reshape(-1, 2)
        return Network(
            nodes=outside + 3,
            tail=np.concatenate([tail[arcs], ends[:, 0]]),
            head=np.concatenate([head[arcs], ends[:, 1]]),
            spread=sparse.hstack([kept, no_variables], format="csr"),
            unread=unread,
        )

    source, sink = outside + 1, outside + 2
    if supply.any():
        net = np.append(supply * flips, -(supply * flips).sum())
        if np.abs(net).sum() != 2:
            row = unit.rows[balances[np.flatnonzero(supply)[-1]]]
            raise Declined("asks for more than one unit of flow", row=row)
        tail, head = arc_ends(incidence, flips)
        extra = [(source, net.argmax()), (net.argmin(), sink)]
        gate = _end_gate(unit, gates, tail == outside, head == outside) if net[outside] else -1
        yield network(tail, head, np.flatnonzero(tail != head), extra, gate)
        return
    found = False
    for gate, members in _gate_candidates(model, spread, unit, gates, incidence):
        allowance.spend(model.matrix.nnz)
        signs = _pointing_away(incidence, flips, parts, members)
        tail, head = arc_ends(incidence, signs)
        real = members[tail[members] != head[members]]
        if len(real) and (tail[real] != tail[real[0]]).any():
            tail, head = head, tail
        depot = tail[real[0]] if len(real) else outside
        arcs = np.union1d(np.flatnonzero(tail != head), members)
        tail[np.setdiff1d(members, real)] = head[np.setdiff1d(members, real)] = depot
        if np.array_equal(arcs[tail[arcs] == depot], np.sort(members)):
            tail, head = np.where(tail == depot, source, tail), np.where(head == depot, sink, head)
            may_stay = gate < 0 or unit.lower[gate] < 1
            yield network(tail, head, arcs, [(source, sink)] if may_stay else [], gate)
            found = True
    if not found:
        raise Declined("no row limits the flow to one unit")


def _end_gate(unit: UnitRows, gates: Ints, leaves: Flags, enters: Flags) -> int:
    """The balance of an end whose arcs all point one way, or -1. The other balances imply it."""
    if leaves.any() == enters.any():
        return -1
    arcs, matrix = leaves | enters, unit.matrix[gates]
    same = (np.diff(matrix.indptr) == arcs.sum()) & (matrix @ ~arcs == 0)
    return int(gates[same.argmax()]) if same.any() else -1


def _accounted(model: LinearModel, spread: Any, arcs: Ints, read: Ints) -> tuple[Any, Ints]:
    """The spread over these arcs, and the unread rows, such that nothing is lost on the way.

    A variable follows from the flow only if all its parts are arcs of it, and a row counts as
    read only if all its variables follow.
    """
    kept = sparse.csr_array(spread[:, arcs])
    follows = np.diff(kept.indptr) == np.diff(spread.indptr)
    kept.data *= np.repeat(follows, np.diff(kept.indptr))
    kept.eliminate_zeros()
    accounted = np.isin(np.arange(model.row_count), read)
    accounted &= model.sizes @ (np.diff(kept.indptr) == 0) == 0
    return kept, np.flatnonzero(~accounted)


def _pointing_away(incidence: Any, flips: Ints, parts: Ints, members: Ints) -> Ints:
    """Turn each component so that the gate's arcs come into it from outside."""
    entry = incidence.indptr[members[np.diff(incidence.indptr)[members] == 1]]
    rows = incidence.indices[entry]
    wrong = parts[rows[incidence.data[entry] * flips[rows] > 0]]
    return np.where(np.isin(parts, wrong), -flips, flips)


def _gate_candidates(
    model: LinearModel, spread: Any, unit: UnitRows, gates: Ints, incidence: Any
) -> list[tuple[int, Ints]]:
    """The rows most likely to count the departures, each with its arcs; -1 for a lone arc."""
    dangling = np.flatnonzero(np.diff(incidence.indptr) == 1)
    if len(dangling):
        within = unit.matrix[gates] @ (np.diff(incidence.indptr) == 2) == 0
        gates = gates[within]
        order = np.lexsort((-unit.lower[gates], -np.diff(unit.matrix.indptr)[gates]))
        lone = [(-1, dangling[[end]]) for end in (0, -1)]
    else:
        # A depot is where propagation stops, so its arcs are in the fewest rows of that kind.
        pattern = model.sizes.sign()
        per_arc = spread.T @ (pattern.T @ (pattern @ ~model.binary >= 2))
        nodes = abs(incidence) @ per_arc / np.maximum(abs(incidence).sum(axis=1), 1)
        shared = sparse.csr_array(unit.matrix[gates] @ abs(incidence).T)
        score = nodes[first_largest(shared)] if all(shared.shape) else np.zeros(len(gates))
        length = np.diff(unit.matrix.indptr)[gates]
        order = np.lexsort((-length, -np.maximum(unit.lower[gates], 0), score))
        lone = []
    return [(gate, unit.members(gate)) for gate in gates[order][:_GATE_TRIES]] + lone
