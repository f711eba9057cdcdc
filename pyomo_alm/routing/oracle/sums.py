"""Read rows over arcs alone, such as a capacity, as resources."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Floats, Ints
from ...model.linear import reduce_rows
from ...oracles.reading.allowance import NUMPY_CALL
from ...oracles.reading.network import Network
from .graph import FAR, FLOOR, GAIN, LIMIT
from .rows import Ledger, SideRows, Stars

_MOST_SUMS = 12  # rows that become resources; any further ones stay unexplained


class Sums:
    def __init__(self, network: Network, rows: SideRows, ledger: Ledger) -> None:
        self.network, self.rows, self.ledger = network, rows, ledger
        self.possible = np.ones(len(network.tail), dtype=bool)
        self.soft = np.zeros(len(rows.side), dtype=bool)  # rows that a longer route may mend

    def read(self) -> list[Floats]:
        found: list[Floats] = []
        rows = self._beyond_single_arcs(self.rows.sums[~self.ledger.explained[self.rows.sums]])
        for at, row in enumerate(rows):
            if len(found) == _MOST_SUMS:
                self.ledger.leave("is one sum over arcs too many", rows[at:])
                break
            self.rows.budget.spend(15 * NUMPY_CALL + 4 * self.network.nodes)
            if (steps := self._read(row)) is not None:
                found.append(steps)
        return found

    def _beyond_single_arcs(self, rows: Ints) -> Ints:
        """A row of which a route takes one arc at most only removes arcs. Return the others."""
        arcs, side = self.rows.arcs[rows], (self.rows.side + self.rows.tolerance)[rows]
        tail, head = self.network.tail[arcs.indices], self.network.head[arcs.indices]
        pair = np.minimum(tail, head) * self.network.nodes + np.maximum(tail, head)
        alike = [
            reduce_rows(np.minimum, arcs, key) == reduce_rows(np.maximum, arcs, key)
            for key in (tail, head, pair)
        ]
        single = np.any(alike, axis=0) & (side >= 0)
        single &= reduce_rows(np.minimum, arcs, arcs.data) >= 0
        limit = np.repeat(np.where(single, side, np.inf), np.diff(arcs.indptr))
        self.possible[arcs.indices[arcs.data > limit]] = False
        return np.asarray(rows[~single])

    def _read(self, row: Any) -> Floats | None:
        network, (arcs, weights) = self.network, self.rows.arc_terms(row)
        side = self.rows.side[row] + self.rows.tolerance[row]
        if min(self._most_by(stars, arcs, weights) for stars in self.rows.stars) <= side:
            return None
        gain = np.zeros(len(network.tail))
        gain[arcs] = weights
        self.soft[row] = (gain[network.tail != network.source] < 0).any()
        return self.steps(gain, side)

    def steps(self, gain: Floats, side: float) -> Floats:
        network, steps = self.network, np.empty((len(gain), 1, 3))
        steps[:, 0, GAIN], steps[:, 0, FLOOR], steps[:, 0, LIMIT] = gain, -FAR, side - gain
        if (gain[network.tail != network.source] < 0).any():
            steps[network.head != network.sink, 0, LIMIT] = FAR  # the sum may yet fall
        return steps

    def _most_by(self, stars: Stars, arcs: Ints, weights: Floats) -> float:
        """An upper limit on a sum over a route, which leaves and enters each node at most once."""
        most = np.zeros(self.network.nodes)
        ends = stars.ends[arcs]
        for node in (self.network.source, self.network.sink):
            if (ends == node).sum() == len(stars[node]):  # then one of these arcs is taken
                most[node] = -np.inf
        np.maximum.at(most, ends, weights)
        return float(most[np.isfinite(most)].sum())
