"""Stabilised column generation at one node, and the Lagrangian bounds that it proves."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...compiling.decorators import Floats, dot
from ...engine.boxstep import Boxstep
from ...engine.restricted_lp import Optimum
from ...model.tolerances import FEASIBILITY
from ...routing.tree.pricer import RoutePricer
from ...routing.tree.routes import Routes
from ...system.clock import Budget
from .master import Master
from .node import Columns, Node
from .pricers import EXACT, GUESS, HARDER, ListPricer, OraclePricer, Priced, Pricer, values_of
from .space import Space

_TAILING_OFF = 0.01  # the LP may stop this share of the gap above the bound
_CHEAP_PRICING_WORK = 4e6  # exact pricing with less work needs no heuristic pricing before it
_WIDENINGS_BEFORE_FARKAS = 3  # after more, the node is tested for infeasibility


class Ending(Enum):
    SOLVED = auto()
    CLOSED = auto()  # its bound has reached the cutoff
    PAUSED = auto()
    FAILED = auto()  # no bound, or no solution of the LP


@dataclass(eq=False)
class Proof:
    """A Lagrangian bound and its terms. A solution costs at least `value` plus the reduced cost of
    any of its columns, which is the column's priced cost less its group's `least`."""

    value: float
    priced: Priced
    least: Floats  # by group


class Generation:
    def __init__(self, space: Space, routes: Routes | None, node: Node) -> None:
        self.space, self.routes, self.node = space, routes, node
        self.master = Master(space, routes, node)
        self.solved: Optimum | None = None
        self.solved_rows = 0  # how many the node had then
        self.proof: Proof | None = None
        self.renew_pricers()

    def renew_pricers(self) -> None:
        self.pricers: dict[int, Pricer] = {}
        for at in self.master.priced:
            group, listed = self.node.groups[at], self.node.listed
            if listed is not None:
                self.pricers[at] = ListPricer(self.space, group, listed, self.routes)
            elif self.routes:
                self.pricers[at] = RoutePricer(self.routes, group, self.node)
            else:
                self.pricers[at] = OraclePricer(self.space, group)

    def run(self, cutoff: float, budget: Budget, limit: Budget) -> Ending:
        """Leave the LP's solution in `solved`, and the best bound's terms in `proof`.

        It pauses between rounds once `budget` is over. `limit` cuts a round short, and then each
        block counts with the bound that its pricing had reached.
        """
        node, master = self.node, self.master
        efforts = next(iter(self.pricers.values())).efforts
        box = Boxstep(master, np.append(node.rows.prices, node.subsets.prices))
        effort = widened = 0
        self.proof = None
        if not self._has_columns():
            self._price(box.centre, None, EXACT, limit)
        while node.bound < cutoff:
            solved = box.solve(limit) if self._has_columns() else None
            if limit.over():
                return Ending.PAUSED
            if box.too_wide or not self._has_columns():
                return Ending.FAILED
            if solved is None:
                continue
            self.solved, self.solved_rows, prices = solved, len(node.rows.lower), box.prices(solved)
            value, added, proven = self._price(prices, solved, efforts[effort], limit)
            solved.weights = np.pad(solved.weights, (0, len(master.group) - len(solved.weights)))
            if box.record(solved, prices, value):
                self._remember(prices)
            if not proven and efforts[effort] != GUESS:
                return Ending.PAUSED if limit.over() else Ending.FAILED
            short = solved.value - self._best_bound
            noise = 1e-7 * (abs(solved.value) + self.space.unit)
            gap = min(cutoff - solved.value, abs(solved.value) / 50)
            if short <= noise + _TAILING_OFF * gap and not solved.boxed:
                break
            if box.goes_on(added):
                if added and sum(p.work for p in self.pricers.values()) >= _CHEAP_PRICING_WORK:
                    effort = 0
            elif solved.boxed and (
                effort + 1 == len(efforts) or widened < _WIDENINGS_BEFORE_FARKAS
            ):
                box.widen(prices)
                widened += 1
                if widened > _WIDENINGS_BEFORE_FARKAS and self._infeasible(prices, limit):
                    node.bound = math.inf
            elif effort + 1 < len(efforts):
                effort, box.value = effort + 1, -math.inf
            else:
                break
            if budget.over() and efforts[effort] != HARDER and added:
                return Ending.PAUSED
        return Ending.CLOSED if node.bound >= cutoff else Ending.SOLVED

    @property
    def _best_bound(self) -> float:
        return self.proof.value if self.proof else -math.inf

    def _has_columns(self) -> bool:
        master = self.master
        return len(np.unique(master.group[~master.barred])) == len(master.priced)

    def _remember(self, prices: Floats) -> None:
        rows, subsets = self.node.rows, self.node.subsets
        self.node.rows = replace(rows, prices=prices[: len(rows.lower)])
        self.node.subsets = replace(subsets, prices=prices[len(rows.lower) :])

    def priced_at(self, prices: Floats, with_objective: bool = True) -> tuple[Priced, float]:
        """The variables' priced costs, and the Lagrangian's constant, which comes from the rows'
        sides and the loose variables."""
        rows, subsets = self.node.rows, self.node.subsets
        master, space = self.master, self.space
        linear, penalties = prices[: len(rows.lower)], prices[len(rows.lower) :]
        costs = master.by_variable @ linear + space.cost * with_objective
        loose = costs[master.variables]
        if len(loose):  # what is left of terms that cancel must not make a variable look unbounded
            size = abs(master.by_variable[master.variables]) @ np.abs(linear)
            ends = np.where(loose > 0, master.lower, master.upper)
            loose = loose * np.where(np.isinf(ends) & (np.abs(loose) <= 1e-9 * size), 0, ends)
        terms = linear * np.where(linear > 0, rows.upper, np.where(linear < 0, rows.lower, 0))
        constant = loose.sum() - terms.sum() - penalties.sum() - 1e-13 * np.abs(terms).sum()
        active = np.flatnonzero(penalties)
        cuts = self.routes.cuts(subsets[active], penalties[active]) if self.routes else None
        offset = space.problem.offset * with_objective
        return Priced(costs, cuts, with_objective), float(constant + offset)

    def _price(
        self, prices: Floats, solved: Optimum | None, effort: int, budget: Budget
    ) -> tuple[float, bool, bool]:
        """Price all groups. Return the Lagrangian's value as estimated by the best columns, whether
        columns were added, and whether every pricer proved a bound."""
        master, space = self.master, self.space
        priced, constant = self.priced_at(prices)
        cheapest = master.least_by_group(values_of(space, self.routes, master.columns, priced))
        least = np.zeros(len(cheapest))
        parts, groups, proven = [], [], True
        for at, pricer in self.pricers.items():
            result = pricer.price(priced, cheapest[at], effort, budget)
            least[at] = result.bound
            proven &= result.bound > -math.inf and not result.cut_short
            if result.columns:
                parts.append(result.columns)
                groups += [at] * len(result.columns)
        if (least == math.inf).any():
            self.node.bound = math.inf
        elif (value := constant + dot(master.counts.astype(float), least)) > self._best_bound:
            self.proof, self.node.bound = Proof(value, priced, least), max(self.node.bound, value)
        added = False
        if parts:
            columns, group = Columns.joined(parts), np.array(groups)
            np.minimum.at(cheapest, group, values_of(space, self.routes, columns, priced))
            if solved:
                values = values_of(space, self.routes, columns, self.priced_at(solved.prices)[0])
                noise = 2e-7 * space.unit + 1e-10 * abs(solved.value)
                wanted = np.flatnonzero(values < solved.convexity_duals[group] - noise)
                columns, group = columns[wanted], group[wanted]
            if added := len(columns) > 0:
                master.add(columns, group)
        counts = master.counts[master.priced].astype(float)
        estimate = constant + dot(counts, cheapest[master.priced])
        return estimate, added, bool(proven)

    def _infeasible(self, prices: Floats, budget: Budget) -> bool:
        """Farkas pricing: whether these prices, without the objective, show that no choice of
        columns satisfies the rows."""
        priced, total = self.priced_at(prices, with_objective=False)
        for at, pricer in self.pricers.items():
            total += self.master.counts[at] * pricer.price(priced, math.inf, EXACT, budget).bound
        return bool(total > 10 * FEASIBILITY * np.abs(prices).sum())
