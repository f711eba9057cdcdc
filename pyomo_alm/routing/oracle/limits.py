"""Read time windows and Miller-Tucker-Zemlin big-M rows as each arc's gain, floor and limit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Floats
from ...model.linear import LinearModel
from ...model.tolerances import FEASIBILITY
from ...oracles.base import Declined
from ...oracles.reading.allowance import NUMPY_CALL
from ...oracles.reading.network import Network
from .charges import Charges
from .graph import FAR
from .levels import Levels
from .requests import Precedence
from .rows import Ledger, SideRows


class Limits:
    def __init__(
        self, model: LinearModel, network: Network, rows: SideRows, levels: Levels, ledger: Ledger
    ) -> None:
        self.model = model
        self.network = network
        self.rows = rows
        self.levels = levels
        self.ledger = ledger
        self.tail, self.head = network.tail.astype(np.int64), network.head.astype(np.int64)
        self.possible = np.ones(len(self.tail), dtype=bool)
        self.eased_by_visits = False  # whether a second visit to a node could widen its window
        # Points may use `slack`, so that decimals that add up on paper fit here too. Bounds must
        # allow for a tolerance at every stop.
        held = np.flatnonzero(abs(rows.levels) @ (levels.resource >= 0))
        least, most = rows.level_tolerances(held)
        self.slack, self.allowance = least / 2, most * (2 * network.nodes + 3)
        # Any other variable rests where its cost or its only bound puts it.
        from_above = np.isfinite(model.upper) & ((model.cost < 0) | np.isinf(model.lower))
        other = (levels.resource < 0) & (rows.load_arc < 0)
        self.sign = np.where(other & from_above, -1.0, levels.sign)
        ends = self.sign * model.lower, self.sign * model.upper
        # The range of each level: [0] is its least value and [1] its greatest.
        self.idle = np.clip([np.minimum(*ends), np.maximum(*ends)], -FAR, FAR)
        self.level_ranges = self.idle.copy()  # over all routes, once those are known

    def idle_levels(self) -> Floats:
        return np.where(self.idle[0] > -FAR, self.idle[0], np.minimum(self.idle[1], 0))

    def read(self, precedences: list[Precedence], charges: Charges) -> tuple[Floats, Floats]:
        """The steps and start levels."""
        for rule in precedences:
            self.rows.budget.spend(5 * NUMPY_CALL)
            gap, whole = min(rule.gap, rule.idle_gap), self.model.integer
            if not whole[[rule.earlier, rule.later]].any() or gap == round(gap):
                low, high = self.idle
                low[rule.later] = max(low[rule.later], low[rule.earlier] + gap)
                high[rule.earlier] = min(high[rule.earlier], high[rule.later] - gap)
        holder = self.levels.holder
        by_node = np.where(holder >= 0, self.idle[:, holder], [[[-FAR]], [[FAR]]])
        late = np.flatnonzero(charges.row >= 0)
        span = (self.model.upper - self.model.lower)[charges.variable[late]] + 2 * FEASIBILITY
        latest = charges.due[late] + span / charges.factor[late]
        np.minimum.at(by_node[1], (charges.node[late], charges.resource[late]), latest)
        self.at_tail, self.at_head = by_node[:, self.tail], by_node[:, self.head]
        for row in self.rows.windows:
            self._read_window(row)
        return self._read_propagation()

    def forbids_two_cycles(self) -> bool:
        """Whether rows lifted by the opposite arc still forbid taking both arcs."""
        rule, nodes = self.rows.propagation, self.network.nodes
        fits = self.levels.fit(self.rows, self.network)
        eased = fits & (rule.relief > 0)
        if not eased.any():
            return True
        tail, head = self.tail[rule.arc], self.head[rule.arc]
        apart = np.zeros(len(tail), dtype=bool)
        for resource in range(self.levels.holder.shape[1]):
            self.rows.budget.spend(nodes * nodes + len(fits))
            of_resource = fits & (self.levels.resource[rule.earlier] == resource)
            gain, worst = np.full((nodes, nodes), FAR), np.full(len(self.tail), -FAR)
            np.maximum.at(worst, rule.arc[of_resource], (rule.gain - rule.relief)[of_resource])
            np.minimum.at(gain, (self.tail, self.head), worst)
            apart |= gain[tail, head] + gain[head, tail] > 2 * self.allowance
        return bool(apart[eased].all())

    def _read_window(self, row: Any) -> None:
        """A limit on one level that depends on the arc by which its node is entered or left."""
        (variable,), (weight,) = self.rows.level_terms(row)
        arcs, weights = self.rows.arc_terms(row)
        node, resource = self.levels.node[variable], self.levels.resource[variable]
        self.rows.budget.spend(20 * NUMPY_CALL)
        for stars, limits in zip(self.rows.stars, (self.at_tail, self.at_head), strict=True):
            if resource < 0 or not len(arcs) or (stars.ends[arcs] != node).any():
                continue
            weight *= self.sign[variable]
            end, tighten = (1, np.minimum) if weight > 0 else (0, np.maximum)
            around = stars[node]
            self.rows.budget.spend(10 * len(around))
            self.eased_by_visits |= len(around) > 1 and bool((weights < 0).any())
            taken = self.rows.arc_weights(row, around)
            limit, idle = (self.rows.side[row] - taken) / weight, self.rows.side[row] / weight
            if self.model.integer[variable]:
                margin = self.rows.tolerance[row] / weight
                whole = np.floor if weight > 0 else np.ceil
                limit, idle = whole(limit + margin), whole(idle + margin)
            limits[end, around, resource] = tighten(limits[end, around, resource], limit)
            self.idle[end, variable] = tighten(self.idle[end, variable], idle)
            if self.idle[0, variable] > self.idle[1, variable] + self.slack:
                self.ledger.leave("is not switched off by its big-M", [row])
            if end == 0 and limits is self.at_tail and np.ptp(limits[0, around, resource]) > 0:
                self.ledger.leave("makes the departure depend on the next stop", [row])
            return
        self.ledger.leave("has a form that no route explains", [row])

    def _read_propagation(self) -> tuple[Floats, Floats]:
        rule, levels, nodes = self.rows.propagation, self.levels, self.network.nodes
        fits, ledger = levels.fit(self.rows, self.network), self.ledger
        ledger.leave("does not carry a level along its arc", rule.row[~fits])
        ledger.leave("does more than carry a level along one arc", rule.row[fits & rule.relaxed])
        whole = self.model.integer[rule.earlier] & self.model.integer[rule.later]
        gains = np.where(whole, np.ceil(rule.gain - rule.tolerance), rule.gain)
        mixed = ~whole & (self.model.integer[rule.earlier] | self.model.integer[rule.later])
        ledger.leave("mixes whole and continuous levels", rule.row[fits & mixed])
        gain = np.full(self.at_tail.shape[1:], -FAR)
        np.maximum.at(gain, (rule.arc[fits], levels.resource[rule.earlier[fits]]), gains[fits])
        leaving = np.full(levels.holder.shape, FAR)
        np.minimum.at(leaving, self.tail, self.at_tail[0])
        leaving[self.network.sink] = -FAR
        floor = np.maximum(self.at_head[0], leaving[self.head])
        start = np.where(leaving[self.network.source] < FAR, leaving[self.network.source], -FAR)
        # No route that visits each node once can raise a level above this.
        steepest = np.zeros(levels.holder.shape)
        np.maximum.at(steepest, self.tail, gain)
        lowest = np.maximum(np.where(floor < FAR, floor, -FAR).max(axis=0, initial=-FAR), start)
        reach = lowest + steepest.sum(axis=0)
        ceiling = self.at_head[1]
        limit = np.minimum(np.minimum(self.at_tail[1], ceiling - gain), reach)
        limit += self.slack
        arriving = np.full((nodes, len(start)), FAR)
        np.minimum.at(arriving, self.head, floor)
        arriving[self.network.source] = start
        excess = np.maximum(floor - ceiling - self.slack, arriving[self.tail] - limit)
        self.possible &= (excess <= self.allowance).all(axis=1)
        # An arc that only the tolerances allow stays for the bound's sake, so routes need a check.
        if (self.possible & (floor > ceiling + self.slack).any(axis=1)).any():
            ledger.doubt(Declined("a window is all but empty"))
        self.rows.budget.check()
        self._check_big_m(fits, arriving, limit, reach)
        return np.stack([gain, floor, limit], axis=2), start

    def _check_big_m(self, fits: Any, arriving: Floats, limit: Floats, reach: Floats) -> None:
        """Each row must hold, with its arc not taken, for all values that a route can give."""
        levels, rule = self.levels, self.rows.propagation
        latest = np.full(arriving.shape, -FAR)
        np.maximum.at(latest, self.tail, limit)
        latest[self.network.sink] = np.minimum(self.at_head[1].max(axis=0, initial=-FAR), reach)
        held = np.flatnonzero(levels.resource >= 0)
        place = levels.node[held], levels.resource[held]
        low, high = self.idle_levels(), self.idle_levels()
        low[held] = np.minimum(low[held], arriving[place])
        high[held] = np.maximum(high[held], latest[place])
        self.level_ranges[:, held] = low[held], high[held]
        unlimited = held[low[held] <= -FAR]
        if len(unlimited):
            self.ledger.doubt(Declined("has no limit", variable=int(unlimited[0])))
        along = levels.sign[rule.earlier] > 0
        before = np.where(along, rule.earlier, rule.later)
        after = np.where(along, rule.later, rule.earlier)
        binding = fits & (high[before] - low[after] > rule.slack + 1.5 * self.slack)
        self.ledger.leave("is not switched off by its big-M", rule.row[binding])
