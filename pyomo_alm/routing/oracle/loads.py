"""Read commodity flows (Gavish and Graves) as resources: loads on arcs, balanced at each node."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ...oracles.reading.allowance import NUMPY_CALL
from ...oracles.reading.network import Network
from .graph import FAR, FLOOR, GAIN, LIMIT, arrivals
from .rows import Ledger, SideRows, common

_MOST_COMMODITIES = 4  # the balances of any further ones stay unexplained
_UNEXPLAINED = "limits a load in a way that no route explains"


class Loads:
    """A load that must rise is one resource, and one that must fall is one with its sign turned.
    An equation makes both."""

    def __init__(self, model: LinearModel, network: Network, rows: SideRows, ledger: Ledger):
        self.model = model
        self.network = network
        self.rows = rows
        self.ledger = ledger
        least, most = rows.level_tolerances(rows.loads)
        # Every arc that is not taken may still leak its row's tolerance.
        self.slack, self.allowance = least / 2, 2 * most * (len(network.tail) + network.nodes)
        self.lower, self.upper = model.lower.copy(), model.upper.copy()
        self.possible = np.ones(len(network.tail), dtype=bool)

    def steps(self) -> list[Floats]:
        rows = self.rows
        if not len(rows.loads):
            return []
        levels = rows.levels[rows.loads]
        arc = rows.load_arc[levels.indices]
        lowest, highest = (reduce_rows(end, levels, arc) for end in (np.minimum, np.maximum))
        self._read_limits(rows.loads[lowest == highest], lowest[lowest == highest])
        self.ledger.leave(_UNEXPLAINED, rows.loads[lowest < 0])
        balances = rows.loads[(lowest < highest) & (lowest >= 0)]
        pattern = abs(rows.levels[balances])
        graph = sparse.block_array([[None, pattern], [pattern.T, None]])
        label = connected_components(graph, directed=False)[1]
        of_row, of_variable = label[: len(balances)], label[len(balances) :]
        result = []
        commodities = np.unique(of_row)[:_MOST_COMMODITIES]
        for commodity in commodities:
            variables = np.flatnonzero(of_variable == commodity)
            members = balances[of_row == commodity]
            if np.bincount(rows.load_arc[variables]).max() > 1:
                self.ledger.leave(_UNEXPLAINED, members)
            else:
                result += self._read_commodity(variables, members)
        self.ledger.leave(_UNEXPLAINED, balances[~np.isin(of_row, commodities)])
        return result

    def _read_limits(self, limits: Ints, arc: Ints) -> None:
        """Rows over the loads of one arc. They bound each, once the arc is taken."""
        levels, arcs = self.rows.levels[limits], self.rows.arcs[limits]
        side = self.rows.side[limits]
        same_arc = reduce_rows(np.minimum, arcs, arcs.indices == arc[entry_rows(arcs)], True)
        single = np.diff(levels.indptr) == 1
        self.ledger.leave(_UNEXPLAINED, limits[~(same_arc & single & (side >= 0))])
        owner = entry_rows(levels)
        usable = (same_arc & (single | (reduce_rows(np.minimum, levels, levels.data) > 0)))[owner]
        bound = (side - reduce_rows(np.add, arcs, arcs.data))[owner] / levels.data
        above, below = usable & (levels.data > 0), usable & (levels.data < 0)
        np.minimum.at(self.upper, levels.indices[above], bound[above])
        np.maximum.at(self.lower, levels.indices[below], bound[below])
        empty = (self.lower > self.upper + self.allowance) & (self.rows.load_arc >= 0)
        self.possible[self.rows.load_arc[empty]] = False

    def _read_commodity(self, variables: Ints, balances: Ints) -> list[Floats]:
        count, whole = len(self.network.tail), self.model.integer[variables].any()
        low, high, has_load = np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool)
        arcs = self.rows.load_arc[variables]
        low[arcs], high[arcs], has_load[arcs] = self.lower[variables], self.upper[variables], True
        # By sign: what a node adds, by the arc that enters it and by the arc that leaves it.
        added = {sign: (np.zeros(count), np.full(count, -FAR)) for sign in (1, -1)}
        for row in balances:
            node, sign = self._balanced_node(row, has_load)
            leaving, entering = (stars[node] for stars in self.rows.stars)
            if not sign or (added[sign][1][leaving] > -FAR).any():
                self.ledger.leave(_UNEXPLAINED, [row])
                continue
            around, size = np.union1d(leaving, entering), abs(self.rows.level_terms(row)[1][0])
            terms = self.rows.arc_weights(row, around)
            on_entry = terms[np.searchsorted(around, entering)]
            added[sign][0][entering] = (on_entry - self.rows.side[row]) / size
            added[sign][1][leaving] = terms[np.searchsorted(around, leaving)] / size
            uneven = whole and (terms / size % 1).any()
            if self.rows.side[row] < 0 or uneven:
                self.ledger.leave(_UNEXPLAINED, [row])
        result = []
        for sign, (on_arrival, on_departure) in added.items():
            least, most = (low, high) if sign > 0 else (-high, -low)
            steps = np.empty((count, 1, 3))
            steps[:, 0, GAIN], steps[:, 0, FLOOR] = on_departure + on_arrival, least + on_arrival
            steps[:, 0, LIMIT] = np.minimum(most - on_departure + self.slack, FAR)
            if self._can_bind(steps[:, 0]):
                result.append(steps)
        return result

    def _balanced_node(self, row: Any, has_load: Flags) -> tuple[int, int]:
        """The node whose loads the row balances, and 1 if it makes them rise or -1; else zeros."""
        network, (variables, weights) = self.network, self.rows.level_terms(row)
        arcs, others = self.rows.load_arc[variables], self.rows.arc_terms(row)[0]
        self.rows.budget.spend(30 * NUMPY_CALL)
        if np.ptp(np.abs(weights)) != 0:
            return 0, 0
        for sign in (1, -1):
            enters = sign * weights > 0
            node = common(np.where(enters, network.head[arcs], network.tail[arcs]))
            if not 0 <= node < network.source:
                continue
            around = np.union1d(*(stars[node] for stars in self.rows.stars))
            self.rows.budget.spend(30 * len(around))
            touch = (network.tail[others] == node) | (network.head[others] == node)
            if has_load[around].sum() == len(arcs) and touch.all():
                return node, sign
        return 0, 0

    def _can_bind(self, steps: Floats) -> bool:
        """Whether some walk passes a limit, or might."""
        network, highest = self.network, np.full(self.network.nodes, -FAR)
        for _ in range(3):
            before, level = highest.copy(), highest[network.tail]
            np.maximum.at(highest, network.head, arrivals(steps, level))
        settled = (highest <= before + self.slack / network.nodes).all()
        return not (settled and (level <= steps[:, LIMIT]).all())
