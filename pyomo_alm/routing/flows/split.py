"""Dantzig-Wolfe reformulation of a flow of many units: identical blocks of one route each."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel, Picked, Source, entry_rows, reduce_rows
from ...oracles.base import Declined, NoOracle
from ...oracles.choose import choose_oracle
from ...oracles.kind import Kind, MatrixKind
from ...oracles.reading.allowance import ENTRY_BYTES, NUMPY_CALL, Allowance
from ...oracles.reading.block import Block
from ...oracles.reading.simplify import simplify
from ...settings.options import Options
from ...structure.build import Structure, block_label, objective_step, scaled_links
from ...structure.decomposed import Decomposed
from ...structure.identical import fingerprint
from ...structure.partition import NONE, Marks, Partition
from ...system.clock import Budget
from ..oracle import RouteOracle
from .flow import find_flow, may_have_flow
from .sorting import Sorting
from .summed import Summed, Unit
from .units import Vehicle, block_of, vehicle_of

SPLIT = "a flow, split into its routes"
_MOST_NETWORKS = 200  # sorts of vehicle; a flow with more is not split


def split_flow(source: Source, marks: Marks, options: Options, budget: Budget) -> Structure | None:
    """None unless the model is such a flow. May raise OutOfTime."""
    if not may_have_flow(source.model):
        return None
    allowance = Allowance(source.model, budget)
    allowance.check()
    model, rows = _with_bounds(source.model)
    try:
        flow = find_flow(model, allowance)
        if flow is None or flow.part.max() >= _MOST_NETWORKS:
            return None
        sorting = Sorting(model, flow, rows, allowance)
        return _Splitter(source, sorting, marks).structure(options)
    except Declined:
        return None


def _with_bounds(model: LinearModel) -> tuple[LinearModel, Ints]:
    """Make bounds of the rows with one variable, and clear the variables that must be zero.
    Also return the rows that are left. One that asks for an arc may be a node's, and stays."""
    single = np.diff(model.matrix.indptr) == 1
    simple = simplify(model.with_rows(np.flatnonzero(single))) if single.any() else None
    if simple:
        lower, upper = simple.expand(simple.model.lower), simple.expand(simple.model.upper)
        forced = model.binary & (lower > model.lower)
        single &= model.sizes @ forced == 0
        lower = np.where(forced, model.lower, lower)
        model = replace(model, lower=lower, upper=upper, inherited_tolerance=model.row_tolerance)
    zero = (model.lower == 0) & (model.upper == 0)
    if zero.any():
        matrix = sparse.csr_array(model.matrix @ sparse.diags_array(1.0 * ~zero))
        matrix.eliminate_zeros()
        model = replace(
            model, matrix=matrix.sorted_indices(), inherited_tolerance=model.row_tolerance
        )
    binds = np.logical_or(*model.sides_that_bind()) | (model.row_lower == model.row_upper)
    return model, np.flatnonzero(binds & ~(single & bool(simple)))


class _Splitter:
    def __init__(self, source: Source, sorting: Sorting, marks: Marks) -> None:
        self.source = source
        self.sorting = sorting
        self.marks = marks
        self.budget = sorting.budget
        self.model, self.flow = model, flow = sorting.model, sorting.flow
        self.vehicles = [vehicle_of(sorting, part) for part in range(flow.part.max() + 1)]
        if min(vehicle.most for vehicle in self.vehicles) < 1:
            raise Declined("a network has no vehicle")
        holders, self.owner = np.zeros(model.size), np.full(model.size, len(self.vehicles))
        for number, vehicle in reversed(list(enumerate(self.vehicles))):
            holders[vehicle.variables] += vehicle.most
            self.owner[vehicle.variables] = number
        self.loose = np.flatnonzero(holders == 0)
        cheap = np.where(model.cost < 0, model.upper, model.lower)
        rest = np.where(np.isfinite(cheap), cheap, np.clip(0, model.lower, model.upper))
        # Each block bears a share of a min-max variable. Any other level is paid for by the route
        # that moves it, but is in all blocks, so its value at rest is counted too often.
        self.minimax, self.rest = sorting.minimax & (holders > 0), rest
        held = (sorting.customer_of >= 0) & (sorting.terms.load_arc < 0) & (holders > 0)
        self.overcount = np.where(held, (holders - 1) * rest, 0.0)
        self.share = np.where(self.minimax, 1 / np.maximum(holders, 1), 1.0)

    def structure(self, options: Options) -> Structure:
        source, model, keys = self.source, self.model, self._keys()
        shown, link, lower, upper, tolerance, scale = self._links()
        if options.multipliers is not None and not shown[self.marks.linking].all():
            raise Declined("the multipliers given are for other rows")
        kinds: list[MatrixKind] = []
        units, blocks, first = [], [], 0
        for key, vehicle in zip(keys, self.vehicles, strict=False):
            self.budget.check()
            block = block_of(self.sorting, vehicle, self.share)
            block_link = sparse.csc_array(
                link[:, vehicle.variables] * self.share[vehicle.variables]
            )
            number = self._identical_kind(kinds, block, block_link)
            if number == len(kinds):
                kinds.append(
                    MatrixKind(
                        block, block_link, self._oracle(vehicle, block), [], block_label(key)
                    )
                )
            members, first = range(first, first + vehicle.most), first + vehicle.most
            kinds[number].members += members
            units.append(self._unit(vehicle, number, members, kinds[number]))
            rows = np.unique(self.sorting.terms.row[vehicle.sides])
            blocks.append(self._source(block, vehicle.variables, rows))
        if len(self.loose):
            rest = model.with_rows(np.zeros(0, dtype=int)).with_only(self.loose, 0 * model.cost)
            blocks.append(
                self._source(replace(rest, offset=0.0), self.loose, np.zeros(0, dtype=int))
            )
            oracle = choose_oracle(blocks[-1], self.budget)
            block_link = link[:, self.loose]
            kinds.append(
                MatrixKind(blocks[-1].model, block_link, oracle, [first], block_label(keys[-1]))
            )
        listed: list[Kind] = [*kinds]
        problem = Decomposed(
            kinds=listed,
            lower=lower,
            upper=upper,
            tolerance=tolerance,
            scale=scale,
            offset=model.value(-self.overcount),
            objective_step=source.objective_step or objective_step(source.model),
            highs_options=options.highs_options,
            summed=Summed(
                model=source.model,
                flow=self.flow,
                kinds=kinds,
                units=units,
                loose=self.loose,
                minimax=self.minimax,
            ),
        )
        row_owner = reduce_rows(
            np.minimum, source.model.matrix, self.owner[source.model.matrix.indices]
        )
        split = Partition(self.owner, np.where(shown, NONE, row_owner), keys, SPLIT)
        kind_of = [unit.kind for unit in units]
        if len(self.loose):
            kind_of.append(len(kinds) - 1)
        return Structure(source, split, problem, blocks, kind_of)

    def _identical_kind(self, kinds: list[MatrixKind], block: LinearModel, link: Any) -> int:
        """The kind that is the same as this block, or else the number of kinds."""
        for number, kind in enumerate(kinds):
            self.budget.spend(block.matrix.nnz + 20 * NUMPY_CALL)
            if _same(kind, block, link):
                return number
        return len(kinds)

    def _keys(self) -> list[Hashable]:
        marked = [self.marks.owner[vehicle.variables[0]] for vehicle in self.vehicles]
        distinct = len(set(marked) - {NONE}) == len(marked)
        keys = [self.marks.keys[at] for at in marked] if distinct else [*range(len(marked))]
        return [*keys, "loose"] if len(self.loose) else [*keys]

    def _source(self, block: LinearModel, variables: Ints, rows: Ints) -> Source:
        return Source(
            block, Picked(self.source.variables, variables), Picked(self.source.rows, rows)
        )

    def _links(self) -> tuple[Flags, Any, Floats, Floats, Floats, Floats]:
        """Which of the model's rows are shown as linking; then the scaled linking matrix, its lower
        and upper sides, tolerances and scales. Redundant rows are left empty, and the bounds of
        arcs that are gates come last."""
        model, flow, sorting = self.model, self.flow, self.sorting
        shown, real = np.zeros((2, model.row_count), dtype=bool)
        shown[sorting.linking] = shown[flow.gate_rows[flow.gate_rows >= 0]] = True
        real[:] = shown
        real[sorting.repeats] = False
        for vehicle in self.vehicles:
            real[vehicle.redundant] = False
        if self.marks.linking.sum() <= 3 * len(flow.gate) + shown.sum():
            shown |= self.marks.linking
        rows = np.flatnonzero(shown)
        lone = flow.variables[flow.gates[np.flatnonzero(flow.gate_rows < 0)].indices]
        kept = sparse.diags_array(1.0 * real[rows]) @ model.matrix[rows]
        matrix = sparse.vstack(
            [kept, sparse.eye_array(model.size, format="csr")[lone]], format="csr"
        )
        matrix.eliminate_zeros()
        lower = np.append(
            np.where(real, model.row_lower, -np.inf)[rows], np.full(len(lone), -np.inf)
        )
        upper = np.append(np.where(real, model.row_upper, np.inf)[rows], np.ones(len(lone)))
        links = replace(
            model, matrix=matrix, row_lower=lower, row_upper=upper, inherited_tolerance=None
        )
        link, scale = scaled_links(links, np.arange(links.row_count), self.owner)
        taken = -link @ self.overcount
        return (
            shown,
            link,
            lower / scale - taken,
            upper / scale - taken,
            links.row_tolerance / scale,
            scale,
        )

    def _oracle(self, vehicle: Vehicle, block: LinearModel) -> RouteOracle:
        """The oracle has no fallback on HiGHS, since a point holds the levels of all customers, but
        pays only for those that it visits."""
        sides = self.sorting.terms.row[vehicle.sides]
        named = _Named(self.source, block.row_count - len(sides), sides)
        simple = simplify(block)
        if simple is None:
            raise Declined("no route is possible")
        source = Source(block, Picked(self.source.variables, vehicle.variables), named)
        gates = sparse.csr_array(self.flow.gates[:, vehicle.arcs])
        gates.resize(gates.shape[0], block.size)
        allowance = Allowance(simple.model, self.budget)
        alone = Block(
            source=source,
            simple=simple,
            general=NoOracle(),
            budget=allowance,
            may_price=False,
            shared={},
            gates=lambda: gates,
        )
        oracle = RouteOracle.recognise(alone)
        if oracle.graph.subtours and not self.sorting.inner.any():
            raise oracle.graph.subtours
        return oracle

    def _unit(self, vehicle: Vehicle, number: int, members: range, kind: MatrixKind) -> Unit:
        oracle = kind.oracle
        assert isinstance(oracle, RouteOracle)
        priced = (kind.model.cost != 0) | (np.diff(kind.start) > 0)
        priced &= ~self.minimax[vehicle.variables]
        priced[: len(vehicle.arcs)] = False
        self._check_costs(vehicle, kind, oracle, priced)
        self._charge_only_visitors(vehicle, oracle, priced)
        loads = self.sorting.terms.load_arc[vehicle.variables[len(vehicle.arcs) : vehicle.added]]
        paid = np.flatnonzero(priced[vehicle.added :])
        variables = vehicle.variables[vehicle.added + paid]
        return Unit(
            kind=number,
            blocks=members,
            arcs=vehicle.arcs,
            variables=vehicle.variables,
            added=vehicle.added,
            arc_of=np.append(np.arange(len(vehicle.arcs)), np.searchsorted(vehicle.arcs, loads)),
            idle=oracle.block.expand(oracle.graph.idle)[vehicle.added :],
            paid=paid,
            rest=self.rest[variables],
            visits=self._visits(variables, vehicle.arcs),
        )

    def _visits(self, levels: Ints, arcs: Ints) -> Any:
        """By level and arc: whether it is in the gate of the level's customer."""
        gates, customers = self.flow.gates[:, arcs], self.sorting.customer_of[levels]
        self.budget.reserve(ENTRY_BYTES * np.diff(gates.indptr)[customers].sum())
        return gates[customers]

    def _check_costs(
        self, vehicle: Vehicle, kind: MatrixKind, oracle: RouteOracle, priced: Flags
    ) -> None:
        """Decline unless a priced level can stay at rest in the routes that do not pay for it."""
        lower, upper = kind.tight_bounds()
        rest = self.rest[vehicle.variables]
        if ((lower > rest) | (upper < rest))[priced].any():
            raise Declined("a level has a cost even where no route comes")
        ends = oracle.graph.holder[-2:]
        if priced[oracle.block.free[ends[ends >= 0]]].any():
            raise Declined("a depot's level is taken for a customer's")

    def _charge_only_visitors(self, vehicle: Vehicle, oracle: RouteOracle, priced: Flags) -> None:
        """Only one route may be charged for a priced level: the one that visits its customer.
        All routes pass the depot, so a charge there is left out of the bound."""
        graph, free = oracle.graph, oracle.block.free
        at_depot = graph.charges.node >= graph.nodes - 2
        graph.charges = graph.charges.only(~(at_depot & priced[free[graph.charges.variable]]))
        charges = graph.charges.only(priced[free[graph.charges.variable]])
        if not len(charges.node):
            return
        arcs = free[free < len(vehicle.arcs)]
        visits = self._visits(vehicle.variables[free[charges.variable]], vehicle.arcs[arcs])
        counted = self.budget.product(visits, graph.spread[:, : len(arcs)].T)
        charge, at_customer = entry_rows(counted), np.zeros(len(charges.node), dtype=bool)
        for ends in (graph.tail, graph.head):
            at_node = ends[counted.indices] == charges.node[charge]
            degree = np.bincount(ends, minlength=graph.nodes)[charges.node]
            at_customer |= np.bincount(charge, at_node, len(at_customer)) == degree
        if not at_customer.all():
            raise Declined("a level is paid for at another customer")


class _Named(Picked):
    """The names of a block's rows. The first `made` are flow rows with no name in the model."""

    def __init__(self, source: Source, made: int, rows: Ints) -> None:
        super().__init__(source.rows, rows)
        self._made = made

    def __getitem__(self, at: Any) -> Any:
        return "on the flow" if at < self._made else super().__getitem__(at - self._made)


def _same(kind: MatrixKind, block: LinearModel, link: Any) -> bool:
    if kind.model.matrix.shape != block.matrix.shape or kind.model.matrix.nnz != block.matrix.nnz:
        return False
    known = fingerprint(kind.model, kind.link(link.shape[0]))
    return all(map(np.array_equal, known, fingerprint(block, link)))
