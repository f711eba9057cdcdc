"""Cuts on the routes of a fleet that an LP's solution breaks."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Floats, Floats2D, Floats3D, Ints, kernel
from ...proof.tree.node import Columns
from ..oracle.graph import FLOOR, GAIN, LIMIT
from .routes import Routes

_LEAST_VIOLATION = 0.03
_CAPACITIES, _SUBSETS, _LISTED_SUBSETS = 25, 30, 60  # the most of one round
_SUBSETS_PER_CUSTOMER = 5
_TRIPLES, _SMALL_SET = 20_000, 11
_MOST_WORK = 1e8  # of one search for cuts: a kernel cannot be interrupted


def rounded_capacities(
    routes: Routes, columns: Columns, weights: Floats
) -> tuple[Any, Floats] | None:
    """Rows and their lower sides: a set of customers is entered once for each route that its
    demand fills in part, and twice if no route can serve it in one go, after Kohl et al. The set
    of all counts the blocks in use."""
    count = routes.customers
    flow = np.zeros((count + 2, count + 2))
    np.add.at(flow, (routes.tail, routes.head), weights @ routes.taken(columns))
    between = np.ascontiguousarray((flow + flow.T)[:count, :count])
    entering = flow.sum(axis=0)[:count]
    largest = max(_SMALL_SET, int(_MOST_WORK / (2 * count * count)))
    sets, violation, small = _grow(between, entering, routes.demands, routes.needed, largest)
    sides = np.ceil(sets @ routes.demands - 1e-7)
    small = np.unique(small[(small.sum(axis=1) > 1) & ~(small & ~routes.once).any(axis=1)], axis=0)
    small = small[[not _in_one_go(np.flatnonzero(own), *routes.leading_steps) for own in small]]
    inflow = small @ entering - ((small @ between) * small).sum(axis=1) / 2
    sets, sides = np.vstack([sets, small]), np.append(sides, np.full(len(small), 2))
    order = np.argsort(-(violation := np.append(violation, 2 - inflow)), kind="stable")
    order = order[violation[order] > _LEAST_VIOLATION]
    order = order[np.sort(np.unique(sets[order], axis=0, return_index=True)[1])][:_CAPACITIES]
    if not len(order):
        return None
    inside = np.pad(sets[order], ((0, 0), (0, 2)))
    rows = routes.sum_over(inside[:, routes.head] & ~inside[:, routes.tail])
    return None if rows is None else (rows, sides[order])


@kernel
def _grow(
    between: Floats2D, entering: Floats, demand: Floats, needed: Flags, largest: int
) -> tuple[Flags, Floats, Flags]:
    """From each customer, add the one most tied to the set. Keep the most violated set, and the
    largest small one that is entered less than twice. No set grows beyond `largest`."""
    count = len(demand)
    sets, violation = np.zeros((2 * count, count), np.bool_), np.zeros(2 * count)
    small = np.zeros((2 * count, count), np.bool_)
    tie, joined = np.empty(count), np.empty(count, np.int64)
    for attempt in range(2 * count):
        new, inflow, load, best_size, small_size = attempt // 2, 0.0, 0.0, 0, 0
        tie[:], joined[:] = 0.0, count
        for size in range(min(count, largest) if needed[new] else 0):
            inflow, load, joined[new] = inflow + entering[new] - tie[new], load + demand[new], size
            if np.ceil(load - 1e-7) - inflow > violation[attempt] + 1e-4:
                violation[attempt], best_size = np.ceil(load - 1e-7) - inflow, size + 1
            if size < _SMALL_SET and inflow < 1.9 - 0.4 * (attempt % 2):
                small_size = size + 1
            last, most = new, -np.inf
            for other in range(count):
                tie[other] += between[last, other]
                merit = tie[other] - entering[other] + demand[other] * (1e-3 + attempt % 2)
                if joined[other] == count and needed[other] and merit > most:
                    new, most = other, merit
            if new == last:
                break
        for customer in range(count):
            sets[attempt, customer] = joined[customer] < best_size
            small[attempt, customer] = joined[customer] < small_size
    return sets, violation, small


@kernel
def _in_one_go(members: Ints, steps: Floats3D, lowest: Floats) -> bool:
    """Whether some order of these stops keeps the limits, by the least level for each subset."""
    count = len(members)
    level = np.full((1 << count, count), np.inf)
    for one in range(count):
        level[1 << one, one] = lowest[members[one]]
    for visited in range(1, 1 << count):
        for one in range(count):
            own = level[visited, one]
            if own < np.inf and visited == len(level) - 1:
                return True
            for other in range(count if own < np.inf else 0):
                step, more = steps[members[one], members[other]], visited | 1 << other
                if more != visited and own <= step[LIMIT]:
                    level[more, other] = min(level[more, other], max(own + step[GAIN], step[FLOOR]))
    return False


def subset_rows(
    routes: Routes, columns: Columns, weights: Floats, listed: bool
) -> tuple[Flags, Flags]:
    """Members and memories, after Jepsen et al. and Pecin et al. Labelling gains from the least
    memory that keeps a cut as violated; among listed columns memory costs nothing."""
    stops = np.where(columns.paths >= 0, routes.head[columns.paths], routes.customers)
    visits = np.zeros((len(columns), routes.customers + 2))
    np.add.at(visits, (np.arange(len(columns))[:, None], stops), 1)
    visits = np.ascontiguousarray((visits[:, :-2] * routes.once).T)
    triples, violation = _violated_triples(
        visits, weights, (visits * weights) @ visits.T, _MOST_WORK
    )
    uses, chosen = np.zeros(routes.customers), []
    for triple in triples[np.argsort(-violation, kind="stable")[:2000]]:
        if uses[triple].max() < _SUBSETS_PER_CUSTOMER * (1 + listed):
            uses[triple] += 1
            chosen.append(triple)
    chosen = chosen[: _LISTED_SUBSETS if listed else _SUBSETS]
    members = np.zeros((len(chosen), routes.customers + 2), dtype=bool)
    members[np.arange(len(chosen))[:, None], np.reshape(chosen, (-1, 3)).astype(int)] = True
    memory = members | listed
    for own, remembered in zip(members, memory, strict=True) if not listed else ():
        for path in stops[own[stops].sum(axis=1) > 1]:
            places = np.flatnonzero(own[path])
            if len(places) == 3 and places[2] - places[1] < places[1] - places[0]:
                places = places[1:]
            for first, last in zip(places[::2], places[1::2], strict=False):
                remembered[path[first:last]] = True
    return members, memory


@kernel
def _violated_triples(
    visits: Floats2D, weights: Floats, together: Floats2D, work: float
) -> tuple[Ints, Floats]:
    count, found = len(visits), 0
    triples, violation = np.empty((_TRIPLES, 3), np.int64), np.empty(_TRIPLES)
    for one in range(count):
        for two in range(one + 1, count):
            if work < 0:
                return triples[:found], violation[:found]
            work -= count - two
            for three in range(two + 1, count):
                total = together[one, two] + together[one, three] + together[two, three]
                if total <= 1 + _LEAST_VIOLATION or found == _TRIPLES:
                    continue
                total, work = -1.0, work - len(weights)
                for column in range(len(weights)):
                    calls = visits[one, column] + visits[two, column] + visits[three, column]
                    total += weights[column] * (calls // 2)
                if total > _LEAST_VIOLATION:
                    triples[found, 0], triples[found, 1], triples[found, 2] = one, two, three
                    violation[found], found = total, found + 1
    return triples[:found], violation[:found]
