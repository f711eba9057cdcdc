"""Classify a flow's side constraints by the forms that a route block can have."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ...model.tolerances import FEASIBILITY
from ...oracles.base import Declined
from ...oracles.reading.allowance import NUMPY_CALL, Allowance
from ...oracles.reading.network import Network


@dataclass(eq=False)
class Propagation:
    """Rows `earlier + gain <= later` if `arc` is taken, and `earlier - later <= slack` if not."""

    row: Ints
    earlier: Ints
    later: Ints
    arc: Ints
    gain: Floats
    slack: Floats
    tolerance: Floats  # in units of the level
    relaxed: Flags  # whether the row says more than that
    relief: Floats  # what the opposite arc takes from the gain, should both be taken


def load_arcs(arcs: Any, levels: Any, side: Floats, lower: Floats) -> Ints:
    """By variable: the arc without which it is zero, as a load on that arc is; or -1."""
    gates = (np.diff(arcs.indptr) == 1) & (side == 0) & (reduce_rows(np.add, arcs, arcs.data) < 0)
    gates &= reduce_rows(np.minimum, levels, (levels.data > 0) & (lower[levels.indices] == 0))
    rows, result = entry_rows(levels), np.full(levels.shape[1], -1)
    gated = gates[rows]
    result[levels.indices[gated]] = arcs.indices[arcs.indptr[rows[gated]]]
    # A window that applies only to a visited node looks the same where the node has one arc.
    return result if 2 * (result >= 0).sum() > arcs.shape[1] else np.full(len(result), -1)


def common(ends: Ints) -> int:
    """The node at which these ends all lie, or -1."""
    return int(ends[0]) if len(ends) and (ends == ends[0]).all() else -1


class Stars:
    """The forward or the backward stars: the arcs grouped by their tail, or by their head."""

    def __init__(self, ends: Ints, nodes: int) -> None:
        self.ends = ends
        self._arcs = np.argsort(ends, kind="stable")
        self._first = np.searchsorted(ends[self._arcs], np.arange(nodes + 1))

    def __getitem__(self, node: Any) -> Ints:
        return self._arcs[self._first[node] : self._first[node + 1]]


def stars_of(network: Network) -> tuple[Stars, Stars]:
    """The arcs that leave each node, and those that enter it."""
    return Stars(network.tail, network.nodes), Stars(network.head, network.nodes)


class SideRows:
    """The unread rows of a network, each as `levels @ x + arcs @ flow <= side`.

    `loads` lists the rows that have a load. Of the others, `sums` have no level, `windows` have
    one, and `differences` have two.
    """

    def __init__(self, model: LinearModel, network: Network, budget: Allowance) -> None:
        self.budget, self.stars = budget, stars_of(network)
        self.row, matrix, self.side = model.one_sided(network.unread)
        self._least_tolerance = model.row_tolerance[self.row]
        self.tolerance = model.widest_tolerance[self.row]
        self.arcs = budget.product(matrix, network.spread)
        self.arcs.eliminate_zeros()
        matrix.data[network.carried[matrix.indices]] = 0
        matrix.eliminate_zeros()
        self.levels = matrix
        self.load_arc = load_arcs(self.arcs, matrix, self.side, model.lower)
        loaded = reduce_rows(np.maximum, matrix, self.load_arc[matrix.indices] >= 0)
        count = np.where(loaded, -1, np.diff(matrix.indptr))
        self.loads, self.sums, self.windows = (np.flatnonzero(count == k) for k in (-1, 0, 1))
        self.differences = np.flatnonzero(count == 2)
        budget.check()
        self.propagation = self._propagation(model, network, np.flatnonzero(count > 1))
        self.unknown_form = np.setdiff1d(np.flatnonzero(count > 1), self.propagation.row)

    def _propagation(self, model: LinearModel, network: Network, rows: Ints) -> Propagation:
        levels, side = self._without_pauses(model, rows)
        arcs = self.arcs[rows]
        owner, big_m = entry_rows(arcs), reduce_rows(np.maximum, arcs, arcs.data)
        arc = reduce_rows(np.maximum, arcs, np.where(arcs.data == big_m[owner], arcs.indices, 0))
        opposite = network.tail[arcs.indices] == network.head[arc[owner]]
        opposite &= network.head[arcs.indices] == network.tail[arc[owner]]
        pair = (np.diff(levels.indptr) == 2) & (reduce_rows(np.add, levels, levels.data) == 0)
        pair &= reduce_rows(np.minimum, arcs, (arcs.data > 0) | opposite) & (big_m > 0)
        first = levels.indptr[:-1][pair]
        flipped, size = levels.data[first] < 0, np.abs(levels.data[first])
        rule = Propagation(
            row=rows[pair],
            earlier=levels.indices[first + flipped],
            later=levels.indices[first + ~flipped],
            arc=arc[pair],
            gain=(big_m - side)[pair] / size,
            slack=side[pair] / size,
            tolerance=self.tolerance[rows[pair]] / size,
            relaxed=(np.diff(arcs.indptr) + np.diff(self.levels.indptr)[rows] > 3)[pair],
            relief=reduce_rows(np.add, arcs, np.maximum(-arcs.data, 0))[pair] / size,
        )
        self._through_stays(rule)
        return rule

    def _without_pauses(self, model: LinearModel, rows: Ints) -> tuple[Any, Floats]:
        """Relax `earlier + pause <= later` by putting the pause at its lower bound. Of the two
        variables on the left, the pause is the one in fewer rows."""
        levels = self.levels[rows]
        owner, adds = entry_rows(levels), levels.data > 0
        three = (np.diff(levels.indptr) == 3) & (reduce_rows(np.add, levels, adds * 1) == 2)
        uses = np.bincount(self.levels.indices, minlength=model.size)[levels.indices]
        rank = np.where(adds, uses * model.size + levels.indices, np.inf)
        pause = three[owner] & (rank == reduce_rows(np.minimum, levels, rank)[owner])
        pause = adds & np.isin(levels.indices, levels.indices[pause])
        pause &= np.isfinite(model.lower[levels.indices])
        least = levels.data * np.where(pause, model.lower[levels.indices], 0)
        side = self.side[rows] - reduce_rows(np.add, levels, least)
        levels.data[pause] = 0
        levels.eliminate_zeros()
        return levels, side

    def _through_stays(self, rule: Propagation) -> None:
        """With `arrival + stay <= departure` at a node, let the arrival carry the level on."""
        size = self.levels.shape[1]
        leaves, arrives = (np.bincount(v, minlength=size) > 0 for v in (rule.earlier, rule.later))
        arrival, stay = np.arange(size), np.zeros(size)
        rows = self.differences[
            ((np.diff(self.arcs.indptr) == 0) & (self.side <= 0))[self.differences]
        ]
        if (leaves & ~arrives).sum() > 1:
            for row in rows:
                self.budget.spend(8 * NUMPY_CALL)
                before, after, unit = self.difference(row)
                if unit and arrives[before] > leaves[before] and leaves[after] > arrives[after]:
                    arrival[after], stay[after] = before, -self.side[row] / unit
        rule.gain, rule.slack = rule.gain + stay[rule.earlier], rule.slack - stay[rule.earlier]
        rule.relaxed |= arrival[rule.earlier] != rule.earlier
        rule.earlier = arrival[rule.earlier]

    def level_tolerances(self, rows: Ints) -> tuple[float, float]:
        """The least and the most by which the checker lets these rows, or a bound, miss a level."""
        size = reduce_rows(np.minimum, self.levels, np.abs(self.levels.data), 1.0)[rows]
        return (
            float((self._least_tolerance[rows] / size).min(initial=FEASIBILITY)),
            float((self.tolerance[rows] / size).max(initial=FEASIBILITY)),
        )

    def arc_terms(self, row: Any) -> tuple[Ints, Floats]:
        entries = slice(*self.arcs.indptr[row : row + 2])
        return self.arcs.indices[entries], self.arcs.data[entries]

    def level_terms(self, row: Any) -> tuple[Ints, Floats]:
        entries = slice(*self.levels.indptr[row : row + 2])
        return self.levels.indices[entries], self.levels.data[entries]

    def difference(self, row: Any) -> tuple[int, int, float]:
        """A row of two levels as `unit * (first - second)`. The unit is 0 if it is no such row."""
        variables, weights = self.level_terms(row)
        first, second = variables[np.argsort(-weights)]
        return first, second, float(weights.max() * (weights.sum() == 0))

    def arc_weights(self, row: Any, around: Ints) -> Floats:
        """The row's weights on some arcs, which are sorted and include all of its own."""
        arcs, weights = self.arc_terms(row)
        result = np.zeros(len(around))
        result[np.searchsorted(around, arcs)] = weights
        return result

    def per_visit(self, row: Any, nodes: list[int]) -> list[float] | None:
        """What a visit to each of these nodes adds to the row, if its arcs add nothing else."""
        arcs = self.arc_terms(row)[0]
        if not len(arcs):
            return [0.0] * len(nodes)
        stars = [side[node] for node in nodes for side in self.stars]
        self.budget.spend(30 * (NUMPY_CALL + sum(map(len, stars))))
        around = np.unique(np.concatenate([arcs, *stars]))
        left, amounts = self.arc_weights(row, around), [0.0] * len(nodes)
        for at, star in enumerate(stars):
            places = np.searchsorted(around, star)
            values, counts = np.unique(left[places], return_counts=True)
            usual = values[counts.argmax()] if len(values) else 0.0
            left[places] -= usual
            amounts[at // 2] += usual
        return None if left.any() else amounts


class Ledger:
    """The side rows and variables that the graph does not account for, and the first reason."""

    def __init__(self, rows: SideRows) -> None:
        self._rows = rows
        self.unexplained = np.zeros(len(rows.side), dtype=bool)
        self.explained = np.zeros(len(rows.side), dtype=bool)  # `leave` skips these
        self.others = 0
        self.first: Declined | None = None

    @property
    def count(self) -> int:
        return int(self.unexplained.sum()) + self.others

    def leave(self, why: str, rows: Any) -> None:
        """Record rows as unexplained."""
        rows = np.asarray(rows, dtype=int)
        rows = rows[~self.explained[rows]]
        self.unexplained[rows] = True
        if len(rows) and self.first is None:
            self.first = Declined(why, row=int(self._rows.row[rows].min()))

    def doubt(self, refusal: Declined) -> None:
        """Record something unexplained that is not a row."""
        self.others += 1
        self.first = self.first or refusal
