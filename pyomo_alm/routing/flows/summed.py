"""Convert between the routes of a split flow and the original variables, which hold their sum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel
from ...oracles.kind import ForeignColumn, MatrixKind
from ...problem import Column
from .flow import DEPOT, Flow


@dataclass(eq=False)
class Unit:
    """The blocks of one network. Their variables are its arcs, then the loads, then the levels."""

    kind: int
    blocks: range
    arcs: Ints  # as numbered in the flow
    variables: Ints
    added: int  # so many of the variables are summed over the routes
    arc_of: Ints  # by summed variable: its arc among these
    idle: Floats  # the levels of a block that stays home
    paid: Ints  # the levels, by their place among those, that one route pays for
    rest: Floats  # by paid level: its value in all other routes
    visits: Any  # by paid level and arc: whether taking the arc visits the level's customer


@dataclass(eq=False)
class Summed:
    """If there is a last block that is no unit's, it has the `loose` variables."""

    model: LinearModel
    flow: Flow
    kinds: list[MatrixKind]
    units: list[Unit]
    loose: Ints
    minimax: Flags  # by variable: whether it is a min-max variable, which all routes share

    @property
    def arcs(self) -> Flags:
        return np.isin(np.arange(self.model.size), self.flow.variables)

    def minimax_variables(self, kind: int) -> Ints:
        """By variable of a kind: its index in the model if it is a min-max variable, or else -1."""
        variables = next(unit.variables for unit in self.units if unit.kind == kind)
        return np.where(self.minimax[variables], variables, -1)

    def join(self, columns: Sequence[Column]) -> Floats:
        """The model's point for one column of each block. A level takes its value from the route
        that has moved it furthest from `idle`. If its `rest` differs from `idle`, it has moved in
        every route, and takes its value from the one that pays for it."""
        x, moved = np.zeros(self.model.size), np.full(self.model.size, -1.0)
        for unit in self.units:
            levels = unit.variables[unit.added :]
            displaced = unit.rest != unit.idle[unit.paid]
            for column in (columns[block] for block in unit.blocks):
                index, values = column.solution
                summed, route_levels = index < unit.added, np.zeros(len(levels))
                x[unit.variables[index[summed]]] += values[summed]
                route_levels[index[~summed] - unit.added] = values[~summed]
                distance = np.abs(route_levels - unit.idle)
                if displaced.any():
                    visited = unit.visits[:, index[index < len(unit.arcs)]].sum(axis=1)
                    distance[unit.paid[displaced]] = visited[displaced]
                further = distance > moved[levels]
                x[levels[further]] = route_levels[further]
                moved[levels[further]] = distance[further]
        if len(self.loose):
            x[self.loose] = self.kinds[-1].point(columns[-1])
        return x

    def split(self, x: Floats) -> list[Column]:
        """The columns cost what x does, and add up to its activity in the linking rows.

        Each route has all the levels, but leaves those at rest that another pays for. A level
        whose customer nobody visits goes with the first route that has it, and so do cycles.
        """
        columns, unclaimed = [], np.ones(self.model.size, dtype=bool)
        for unit in self.units:
            visited = unit.visits @ (x[unit.variables[: len(unit.arcs)]] > 0.5) > 0
            unclaimed[unit.variables[unit.added + unit.paid[visited]]] = False
        for unit in self.units:
            kind, values = self.kinds[unit.kind], x[unit.variables]
            routes, paid = list(self._routes(unit, values)), unit.added + unit.paid
            for number in range(len(unit.blocks)):
                if number <= len(routes):  # the blocks after these stay home like the last
                    point, taken = values.copy(), np.zeros(len(unit.arcs), dtype=bool)
                    taken[routes[number] if number < len(routes) else []] = True
                    point[: unit.added] *= taken[unit.arc_of]
                    pays = (unit.visits @ taken > 0) | unclaimed[unit.variables[paid]]
                    point[paid] = np.where(pays, values[paid], unit.rest)
                    unclaimed[unit.variables[paid]] = False
                    column = kind.column(point, ForeignColumn)
                columns.append(column)
        if len(self.loose):
            columns.append(self.kinds[-1].column(x[self.loose], ForeignColumn))
        return columns

    def _routes(self, unit: Unit, values: Floats) -> Iterator[Any]:
        taken = np.flatnonzero(values[: len(unit.arcs)] > 0.5)
        tail, head = (ends[unit.arcs[taken]].tolist() for ends in (self.flow.tail, self.flow.head))
        following = {node: at for at, node in enumerate(tail) if node != DEPOT}
        routes = [[at] for at, node in enumerate(tail) if node == DEPOT] or [[]]
        for route in routes:
            while route and head[route[-1]] in following:
                route.append(following.pop(head[route[-1]]))
        routes[0] += following.values()
        return (taken[route] for route in routes)
