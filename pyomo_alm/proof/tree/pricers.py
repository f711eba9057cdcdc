"""Price one group of blocks: by its oracle, or among the columns that have been listed."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints, dot
from ...oracles.base import PROOF, Reply, Trait
from ...oracles.kernel import KernelOracle
from ...oracles.kind import MatrixKind, RelaxedColumn
from ...oracles.listing import list_points
from ...routing.oracle.labelling import Cuts
from ...routing.tree.routes import Routes
from ...system.clock import Budget
from .node import Columns, Group
from .space import Space

GUESS, EXACT, HARDER = range(3)  # heuristic pricing, exact, and exact with a tighter relaxation
_LISTED_PER_ROUND = 150  # columns that one round of pricing takes from an enumerated list
_MOST_BUDGET_POLLS = 5000  # at the budget, for one block in a repeatable run: some seconds of HiGHS


@dataclass(eq=False)
class Priced:
    """The costs of all variables at some prices, and the subsets' penalties."""

    costs: Floats
    cuts: Cuts | None
    with_objective: bool = True  # False in Farkas pricing


@dataclass(eq=False)
class PricingResult:
    bound: float  # on the group's least priced cost
    columns: Columns | None = None
    cut_short: bool = False  # the bound holds, but more time would have raised it


class _Counted(Budget):
    """A budget that ends after it has been polled `looks` times, since a repeatable run has no
    clock to end a search."""

    def __init__(self, looks: float, parent: Budget) -> None:
        super().__init__(parent=parent)
        self.looks = looks

    def left(self) -> float:
        self.looks -= 1
        return super().left() if self.looks > 0 else 0.0


class Pricer:
    efforts: tuple[int, ...] = (EXACT,)
    work = 0.0  # of its last exact answer, where that is counted

    def __init__(self, space: Space, group: Group) -> None:
        self.space, self.group, self.variables = space, group, space.part(group.kind)

    def price(self, priced: Priced, below: float, effort: int, budget: Budget) -> PricingResult:
        """Only columns priced below `below` are of interest."""
        raise NotImplementedError

    def useless(self, priced: Priced, limit: float) -> Flags | None:
        """The variables that are at their lower bound in every column priced below the limit."""
        return None

    def listing(self, priced: Priced, limit: float, codes: Ints) -> Columns | None:
        """Enumerate the columns priced below the limit, if they are few. Of those whose `codes`
        have the same sum, and so the same entries in the rows, the cheapest is enough."""
        return None


class OraclePricer(Pricer):
    """A kernel has its variables fixed by big-M costs, which leave its bound valid. Any other
    oracle, and a kernel whose point still breaks the group's bounds, is rebuilt with them."""

    efforts = EXACT, HARDER

    def __init__(self, space: Space, group: Group) -> None:
        super().__init__(space, group)
        self.kind, (lower, upper) = space.kinds[group.kind], space.bounds[group.kind]
        changed = (group.lower > lower) | (group.upper < upper)
        at_lower, at_upper = changed & (group.upper == lower), changed & (group.lower == upper)
        self.fixing_sign = 1.0 * at_lower - at_upper
        self.rebuilt: MatrixKind | None = None
        priceable = Trait.QUICK_POINTS in self.kind.traits and not self.kind.user_supplied
        by_big_m = not changed.any() or (priceable and bool(self.fixing_sign[changed].all()))
        # Nothing but its own oracle may bound a route of a split flow.
        self.may_rebuild = space.problem.summed is None
        self.by_costs = by_big_m or not self.may_rebuild

    def _with_big_m(self, costs: Floats) -> tuple[Floats, float]:
        """The costs with big-M terms, and what those add to a point that keeps the fixings."""
        lower, upper = self.space.bounds[self.group.kind]
        span = np.minimum(upper - lower, 1e3)
        big_m = self.fixing_sign * (2 * dot(np.abs(costs), span) + self.space.unit)
        return costs + big_m, dot(big_m, np.where(big_m != 0, self.group.lower, 0.0))

    def _fits(self, point: Floats) -> bool:
        fixed = self.fixing_sign != 0
        return bool((point[fixed] == self.group.lower[fixed]).all())

    def price(self, priced: Priced, below: float, effort: int, budget: Budget) -> PricingResult:
        if budget.over():
            return PricingResult(-math.inf)
        costs, group, reply = priced.costs[self.variables], self.group, Reply()
        effort = PROOF + 3 if effort == HARDER else PROOF
        counted = _Counted(_MOST_BUDGET_POLLS if budget.repeatable else math.inf, budget)
        if self.by_costs:
            penalised, added = self._with_big_m(costs) if self.fixing_sign.any() else (costs, 0.0)
            reply = self.kind.oracle.solve(penalised, None, effort, counted)
            reply.bound -= added
            if self.may_rebuild and reply.points and not self._fits(reply.points[0]):
                self.by_costs = False
            for points in (reply.points, reply.relaxed):
                points[:] = filter(self._fits, points)
        if not self.by_costs:
            self.rebuilt = self.rebuilt or self.kind.within(group.lower, group.upper, budget)
            reply = self.rebuilt.oracle.solve(costs, None, effort, counted)
        found = [self.kind.column(point) for point in reply.points]
        found += [self.kind.column(point, RelaxedColumn) for point in reply.relaxed]
        columns = self.space.columns([(group.kind, column) for column in found])
        return PricingResult(reply.bound, columns, cut_short=counted.over())

    def useless(self, priced: Priced, limit: float) -> Flags | None:
        penalised, added = self._with_big_m(priced.costs[self.variables])
        forced = self.kind.oracle.forced_bounds(penalised)
        if forced is None:
            return None
        model, margin = self.kind.model, 1e-12 * np.abs(penalised).sum()
        return np.asarray((forced - added - margin >= limit) & (self.group.lower == model.lower))

    def listing(self, priced: Priced, limit: float, codes: Ints) -> Columns | None:
        oracle, group = self.kind.oracle, self.group
        if not isinstance(oracle, KernelOracle) or not oracle.block.model.binary.all():
            return None
        points = list_points(oracle, priced.costs[self.variables], group.lower, group.upper, limit)
        if points is None:
            return None
        return self.space.columns([(group.kind, self.kind.column(point)) for point in points])


class ListPricer(Pricer):
    def __init__(self, space: Space, group: Group, listed: Columns, routes: Routes | None) -> None:
        super().__init__(space, group)
        self.fitting = space.fitting(listed, group)
        self.columns, self.routes = listed[self.fitting], routes

    def price(self, priced: Priced, below: float, effort: int, budget: Budget) -> PricingResult:
        values = values_of(self.space, self.routes, self.columns, priced)
        cheap = np.flatnonzero(values < below)
        cheap = cheap[np.argsort(values[cheap])[:_LISTED_PER_ROUND]]
        return PricingResult(values.min(initial=math.inf), self.columns[cheap])


def values_of(space: Space, routes: Routes | None, columns: Columns, priced: Priced) -> Floats:
    """The columns' priced costs, with the penalties of subset-row cuts."""
    weight = priced.with_objective
    values = columns.points @ (priced.costs - space.cost * weight) + columns.cost * weight
    if routes and priced.cuts and len(priced.cuts.penalties):
        values += routes.penalties(columns, priced.cuts)
    return np.asarray(values)
