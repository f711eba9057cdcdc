"""Turn a flow's side constraints into resources, and keep count of those that stay unexplained.

Whatever is read is implied by the rows, so the graph is always a relaxation of the block.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel, reduce_rows
from ...oracles.base import Declined
from ...oracles.reading.allowance import NUMPY_CALL, Allowance
from ...oracles.reading.block import Block
from ...oracles.reading.network import Network
from .charges import read_charges
from .completion import Remainder
from .graph import FAR, FLOOR, GAIN, LIMIT, RouteGraph, widened
from .levels import Levels, assign_levels
from .limits import Limits
from .loads import Loads
from .requests import Precedence, least_gains, read_partners, read_precedences
from .resources import search_order, tighten_limits, within_reach
from .rows import Ledger, SideRows, stars_of
from .subtours import find_cycles
from .sums import Sums

_MOST_NODES = 2000  # several tables have an entry for each pair
_FEW_UNEXPLAINED = 8  # rows; so many are accepted, however small the block
_STEP_BYTES = 200  # by arc and resource: three numbers, in the several tables that are held at once
_LEAST_ARC_SHARE = 0.6  # of the binaries; with less, the flow is a detail of something else


def recognise(block: Block, network: Network) -> RouteGraph:
    model, budget = block.model, block.budget
    if network.nodes > _MOST_NODES:
        raise Declined(f"the network has over {_MOST_NODES} nodes")
    not_arcs = model.binary & ~network.carried
    if not_arcs.any() and network.carried.sum() < _LEAST_ARC_SHARE * model.binary.sum():
        raise Declined("is not an arc, like many of the binaries", variable=int(not_arcs.argmax()))
    rows = SideRows(model, network, budget)
    levels = assign_levels(model.size, rows, network)
    # The flow rows do not tell forwards from backwards; levels should rise from a finite start.
    held = levels.resource >= 0
    forwards = np.isfinite(np.where(levels.sign > 0, model.lower, model.upper))[held].sum()
    backwards = np.isfinite(np.where(levels.sign > 0, model.upper, model.lower))[held].sum()
    if (backwards, -levels.sign[held].sum()) > (forwards, 0):
        network = network.reversed()
        rows.stars = stars_of(network)
        levels = assign_levels(model.size, rows, network)
    budget.reserve(_STEP_BYTES * len(network.tail) * levels.holder.shape[1])
    graph = _Reader(model, network, rows, levels).graph(block)
    if graph.first_unexplained and len(np.intersect1d(network.tail, network.head)) < 2:
        raise graph.first_unexplained  # with under two stops, the flow is only a choice
    many = graph.unexplained > max(_FEW_UNEXPLAINED, model.row_count / 4)
    if graph.first_unexplained and many and (levels.resource < 0).all() and not len(rows.loads):
        raise graph.first_unexplained  # the flow has no levels or loads, and explains too few rows
    return graph


class _Reader:
    def __init__(self, model: LinearModel, network: Network, rows: SideRows, levels: Levels):
        self.model = model
        self.network = network
        self.rows = rows
        self.levels = levels
        self.tail, self.head = network.tail.astype(np.int64), network.head.astype(np.int64)
        self.ledger = ledger = Ledger(rows)
        self.partner = read_partners(rows, network, ledger)
        self.precedences = read_precedences(rows, levels, self.partner)
        ledger.explained[[rule.row for rule in self.precedences]] = True
        self.charges = read_charges(model, network, rows, levels, ledger)
        self.limits = Limits(model, network, rows, levels, ledger)
        self.sums = Sums(network, rows, ledger)

    def graph(self, block: Block) -> RouteGraph:
        budget = self.rows.budget
        model, network = self.model, self.network
        levels, limits = self.levels, self.limits
        self.ledger.leave("has a form that no route explains", self.rows.unknown_form)
        self._check_sum_variables()
        carried, start = limits.read(self.precedences, self.charges)
        budget.check()
        loads = Loads(model, network, self.rows, self.ledger)
        load_steps = loads.steps()
        role = self._read_order(carried)
        sums = self.sums.read() + self._duration_limits(carried)
        if not len(start) and not load_steps and not sums:
            sums = [self.sums.steps(np.ones(len(self.tail)), network.nodes)]
        alive = limits.possible & loads.possible & self.sums.possible & self._in_order(role)
        counts = [len(start), len(load_steps), len(sums)]
        allowance = np.repeat([limits.allowance, loads.allowance, 0.0], counts)
        budget.reserve(_STEP_BYTES * len(self.tail) * sum(counts))
        steps = np.concatenate([carried, *load_steps, *sums], axis=1)
        start = np.append(start, np.repeat([-FAR, 0.0], counts[1:]))
        # Loads rule out a cycle apart from the route, but not one that shares a node with it.
        subtours, may_cycle = self._cycles(alive, steps, allowance, counts[0], budget)
        trusts_links = False
        if subtours and load_steps:
            trusts_links = not self._visited_once(None) and block.gates is not None
            if self._visited_once(block if trusts_links else None):
                subtours, may_cycle = self._cycles(alive, steps, allowance, sum(counts[:2]), budget)
        presumed = limits.eased_by_visits and not subtours
        if presumed and not self._visited_once(block if trusts_links else None):
            # Such windows hold only once subtours are ruled out, so they cannot help with that.
            bare, every = steps.copy(), alive | ~limits.possible
            bare[:, :, FLOOR], bare[:, :, LIMIT] = -FAR, FAR
            subtours = self._cycles(every, bare, allowance, counts[0], budget)[0]
        arcs = np.flatnonzero(alive)
        arcs = arcs[np.argsort(self.tail[arcs], kind="stable")]
        shape = self.tail[arcs], self.head[arcs], network.nodes
        priced = self.charges.resource[model.cost[self.charges.variable] * self.charges.factor > 0]
        order = search_order(steps[arcs], *shape, np.isin(np.arange(len(start)), priced))
        steps, allowance, start = steps[arcs][:, order], allowance[order], start[order]
        tighten_limits(steps, *shape, budget)
        if subtours is None:
            usable = within_reach(widened(steps, allowance), start, *shape, budget)
            arcs, steps = arcs[usable], steps[usable]
        holder = np.hstack([levels.holder, np.full((network.nodes, sum(counts[1:])), -1)])[:, order]
        summed = order >= len(start) - len(sums)
        soft = summed & (steps[self.tail[arcs] != network.source, :, GAIN] < 0).any(axis=0)
        budget.check()
        remainder = self._remainder(arcs, holder[self.tail[arcs], 0])
        free, has_levels = ~network.carried, np.diff(self.rows.levels.indptr) > 0
        follows = len(self.rows.loads) or (self.charges.row >= 0).any()
        pulled = (limits.sign * model.cost)[free] < 0
        return RouteGraph(
            nodes=network.nodes,
            tail=self.tail[arcs],
            head=self.head[arcs],
            spread=sparse.csr_array(network.spread.T)[arcs],
            steps=np.ascontiguousarray(steps),
            allowance=allowance,
            start=start,
            soft=soft,
            holder=np.ascontiguousarray(holder),
            charges=self.charges.only(self.charges.resource == order[0]),
            partner=self.partner,
            role=role,
            free=free,
            sign=limits.sign,
            idle=np.where(free, limits.sign * limits.idle_levels(), 0.0) + 0.0,
            may_cycle=may_cycle,
            remainder=remainder,
            needs_completion=bool(
                follows or pulled.any() or (self.ledger.unexplained & has_levels).any()
            ),
            trusts_links=trusts_links and subtours is None,
            subtours=subtours,
            unexplained=self.ledger.count + bool(subtours),
            first_unexplained=self.ledger.first or subtours,
        )

    def _check_sum_variables(self) -> None:
        """A binary that is a sum of arcs limits a route, unless they all meet at one node."""
        spread = self.network.spread
        apart = np.ones(self.model.size, dtype=bool)
        for ends in (self.tail[spread.indices], self.head[spread.indices]):
            apart &= reduce_rows(np.minimum, spread, ends) < reduce_rows(np.maximum, spread, ends)
        for variable in np.flatnonzero(apart):
            self.rows.budget.spend(NUMPY_CALL)
            self.ledger.doubt(Declined("limits a sum of arcs", variable=int(variable)))

    def _read_order(self, carried: Floats) -> Ints:
        """Each node's role. A precedence orders its pair if the level never falls. The order fully
        explains its row if every path from the one node to the other gains at least the gap."""
        role, levels, limits = np.zeros(self.network.nodes, dtype=int), self.levels, self.limits
        tables: dict[int, Floats | None] = {}
        idle, arcs = limits.idle_levels(), limits.possible
        budget = self.rows.budget
        for rule in self.precedences:
            budget.spend(10 * NUMPY_CALL)
            resource, (one, other) = levels.resource[rule.earlier], self._nodes(rule)
            if resource not in tables:
                budget.reserve(8 * len(role) ** 2 * (len(tables) + 1))
                budget.spend(len(role) * arcs.sum())
                ends = self.tail[arcs], self.head[arcs]
                tables[resource] = least_gains(len(role), *ends, carried[arcs, resource], budget)
            least, implied = tables[resource], False
            if least is not None and rule.gap + least[other, one] > 2 * limits.allowance:
                role[[one, other]] = role[[one, other]] if role[one] else (1, -1)
                implied = role[one] == 1 and least[one, other] >= rule.gap - 1.5 * limits.slack
            if not implied or idle[rule.later] - idle[rule.earlier] < rule.idle_gap - limits.slack:
                self.ledger.explained[rule.row] = False
                self.ledger.leave("asks for more than the order of a pair", [rule.row])
        return role

    def _nodes(self, rule: Precedence) -> Ints:
        return np.asarray(self.levels.node[[rule.earlier, rule.later]])

    def _in_order(self, role: Ints) -> Flags:
        network, tail, head = self.network, self.tail, self.head
        early = (role[head] < 0) & (tail == network.source)
        late = (role[tail] > 0) & (head == network.sink)
        return np.asarray(~(early | late | ((role[tail] < 0) & (self.partner[tail] == head))))

    def _duration_limits(self, carried: Floats) -> list[Floats]:
        """A limit on the sink's level minus the source's also limits the sum of the arcs' gains."""
        rows, levels, network = self.rows, self.levels, self.network
        found: list[Floats] = []
        home = (self.tail == network.source) & (self.head == network.sink)
        ends = np.isin(np.arange(self.model.size), levels.holder[network.source :])
        both = rows.differences[abs(rows.levels[rows.differences]).sign() @ ends == 2]
        for row in both[np.diff(rows.arcs.indptr)[both] == 0]:
            rows.budget.spend(10 * NUMPY_CALL)
            rows.budget.reserve(_STEP_BYTES * len(self.tail) * (len(found) + 1))
            end, start, unit = rows.difference(row)
            end, start = (end, start) if levels.sign[end] > 0 else (start, end)
            gain = carried[:, levels.resource[end], GAIN]
            chained = unit and levels.resource[end] == levels.resource[start]
            if chained and levels.node[end] == network.sink and (gain[~home] >= 0).all():
                side = max(rows.side[row] / unit, 0) + self.limits.allowance
                found.append(self.sums.steps(gain.clip(min=0), side))
        return found

    def _visited_once(self, block: Block | None) -> bool:
        """Whether each node is entered at most once, or left at most once, by the block's rows and
        bounds. If `block` is given, the linking rows count too."""
        rows, network, arcs = self.rows, self.network, self.rows.arcs[self.rows.sums]
        least = reduce_rows(np.minimum, arcs, arcs.data)
        at_most_one = (least > 0) & ((rows.side + rows.tolerance)[rows.sums] < 2 * least)
        gates = [arcs[np.flatnonzero(at_most_one)], network.spread]
        if block and block.gates:
            linking = sparse.csr_array(block.gates())[:, block.simple.free]
            gates.append(rows.budget.product(linking, network.spread))
        gate, once = sparse.vstack(gates, format="csr").sign(), np.zeros(network.nodes, dtype=bool)
        for ends in (self.tail, self.head):
            stars = sparse.csr_array(
                (np.ones(len(ends)), (np.arange(len(ends)), ends)), (len(ends), len(once))
            )
            shared = sparse.coo_array(gate @ stars)
            whole_star = shared.data == np.bincount(ends, minlength=len(once))[shared.col]
            once[shared.col[whole_star]] = True
        return bool(once[np.setdiff1d(self.tail, network.source)].all())

    def _cycles(
        self, alive: Flags, steps: Floats, allowance: Floats, carried: int, budget: Allowance
    ) -> tuple[Declined | None, Flags]:
        wide = widened(steps[alive, :carried], allowance[:carried])
        ends = self.network.nodes, self.tail[alive], self.head[alive]
        sound, may_cycle = find_cycles(*ends, wide, allowance[:carried], budget)
        sound = sound and self.limits.forbids_two_cycles()
        return None if sound else Declined("the rows do not rule out subtours"), may_cycle

    def _remainder(self, arcs: Ints, chain: Ints) -> Remainder:
        model, rows, limits = self.model, self.rows, self.limits
        levels = sparse.csr_array(rows.levels @ sparse.diags_array(limits.sign))
        number = np.full(len(self.tail) + 1, -1)
        number[arcs] = np.arange(len(arcs))
        load_arc, is_load = number[rows.load_arc], rows.load_arc >= 0
        low, high = (np.where(is_load, 0.0, end) for end in limits.level_ranges)
        most = np.where(levels.data > 0, high[levels.indices], low[levels.indices]) * levels.data
        tolerance = model.row_tolerance[rows.row] / 2
        dormant = reduce_rows(np.add, levels, most) <= rows.side + 2 * tolerance
        top = np.where(limits.sign > 0, model.upper, -model.lower)
        top[is_load & (load_arc < 0)] = 0
        follows = (self.levels.resource < 0) & ~is_load
        columns = limits.idle_levels(), top.clip(max=FAR), limits.sign * model.cost
        return Remainder(
            arcs=rows.arcs[:, arcs],
            levels=levels,
            side=rows.side,
            tolerance=tolerance,
            unread=self.ledger.unexplained | self.sums.soft,
            dormant=dormant,
            load_arc=load_arc,
            variables=np.column_stack([*columns, model.integer, follows]),
            chain=chain,
        )
