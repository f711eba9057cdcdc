"""Separation for routes: rounded capacity cuts, two-path cuts and subset-row cuts.

Two-path cuts are after Kohl et al., subset-row cuts after Jepsen et al., and their limited memory
after Pecin et al.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiling.decorators import Flags, Floats, Floats2D, Floats3D, Ints, kernel
from ...proof.tree.node import Columns
from ..oracle.graph import FLOOR, GAIN, LIMIT
from .routes import Routes

_LEAST_VIOLATION = 0.03  # of a cut that is added
_CAPACITIES_PER_ROUND = 25  # capacity and two-path cuts together
_SUBSETS_PER_ROUND = 30  # subset-row cuts
_LISTED_SUBSETS_PER_ROUND = 60  # the same once the columns are enumerated
_SUBSETS_PER_CUSTOMER = 5  # in one round; twice as many once the columns are enumerated
_MOST_TRIPLES = 20_000  # violated ones that one search collects
_TWO_PATH_SIZE = 11  # customers in a two-path cut, at most: its test is exponential in them
_MOST_WORK = 1e8  # of one search for cuts: a kernel cannot be interrupted


def rounded_capacities(
    routes: Routes, columns: Columns, weights: Floats
) -> tuple[Any, Floats] | None:
    """Violated cuts, as rows and their lower sides. A set of customers is entered at least as often
    as its demand needs vehicles, and twice if no one route can serve it in a row. The cut on the
    set of all customers bounds the number of blocks in use."""
    count = routes.customers
    flow = np.zeros((count + 2, count + 2))
    np.add.at(flow, (routes.tail, routes.head), weights @ routes.taken(columns))
    between = np.ascontiguousarray((flow + flow.T)[:count, :count])
    entering = flow.sum(axis=0)[:count]
    largest = max(_TWO_PATH_SIZE, int(_MOST_WORK / (2 * count * count)))
    sets, violation, small = _grow(between, entering, routes.demands, routes.needed, largest)
    sides = np.ceil(sets @ routes.demands - 1e-7)
    small = np.unique(small[(small.sum(axis=1) > 1) & ~(small & ~routes.once).any(axis=1)], axis=0)
    small = small[[not _in_one_go(np.flatnonzero(flags), *routes.leading_steps) for flags in small]]
    inflow = small @ entering - ((small @ between) * small).sum(axis=1) / 2
    sets, sides = np.vstack([sets, small]), np.append(sides, np.full(len(small), 2))
    order = np.argsort(-(violation := np.append(violation, 2 - inflow)), kind="stable")
    order = order[violation[order] > _LEAST_VIOLATION]
    order = order[np.sort(np.unique(sets[order], axis=0, return_index=True)[1])][
        :_CAPACITIES_PER_ROUND
    ]
    if not len(order):
        return None
    inside = np.pad(sets[order], ((0, 0), (0, 2)))
    rows = routes.sum_over(inside[:, routes.head] & ~inside[:, routes.tail])
    return None if rows is None else (rows, sides[order])


@kernel
def _grow(
    between: Floats2D, entering: Floats, demand: Floats, needed: Flags, largest: int
) -> tuple[Flags, Floats, Flags]:
    """Grow sets greedily from each customer, by the most flow to the set. Of each run keep the most
    violated set, and the largest small one that is entered less than twice. No set grows beyond
    `largest`."""
    count = len(demand)
    sets, violation = np.zeros((2 * count, count), np.bool_), np.zeros(2 * count)
    small = np.zeros((2 * count, count), np.bool_)
    tie, joined = np.empty(count), np.empty(count, np.int64)
    for attempt in range(2 * count):
        new = attempt // 2
        inflow, load = 0.0, 0.0
        best_size, small_size = 0, 0
        tie[:], joined[:] = 0.0, count
        for size in range(min(count, largest) if needed[new] else 0):
            inflow, load, joined[new] = inflow + entering[new] - tie[new], load + demand[new], size
            if np.ceil(load - 1e-7) - inflow > violation[attempt] + 1e-4:
                violation[attempt], best_size = np.ceil(load - 1e-7) - inflow, size + 1
            if size < _TWO_PATH_SIZE and inflow < 1.9 - 0.4 * (attempt % 2):
                small_size = size + 1
            last, most = new, -np.inf
            for other in range(count):
                tie[other] += between[last, other]
                score = tie[other] - entering[other] + demand[other] * (1e-3 + attempt % 2)
                if joined[other] == count and needed[other] and score > most:
                    new, most = other, score
            if new == last:
                break
        for customer in range(count):
            sets[attempt, customer] = joined[customer] < best_size
            small[attempt, customer] = joined[customer] < small_size
    return sets, violation, small


@kernel
def _in_one_go(members: Ints, steps: Floats3D, lowest: Floats) -> bool:
    """Whether one route can serve these stops in a row, by a dynamic program over subsets."""
    count = len(members)
    level = np.full((1 << count, count), np.inf)
    for one in range(count):
        level[1 << one, one] = lowest[members[one]]
    for visited in range(1, 1 << count):
        for one in range(count):
            here = level[visited, one]
            if here < np.inf and visited == len(level) - 1:
                return True
            for other in range(count if here < np.inf else 0):
                step, more = steps[members[one], members[other]], visited | 1 << other
                if more != visited and here <= step[LIMIT]:
                    level[more, other] = min(
                        level[more, other], max(here + step[GAIN], step[FLOOR])
                    )
    return False


def subset_rows(
    routes: Routes, columns: Columns, weights: Floats, listed: bool
) -> tuple[Flags, Flags]:
    """The members and memories of violated cuts. A memory is the least that keeps its cut as
    violated, which speeds up labelling; with listed columns it is full, which costs nothing."""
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
    chosen = chosen[: _LISTED_SUBSETS_PER_ROUND if listed else _SUBSETS_PER_ROUND]
    members = np.zeros((len(chosen), routes.customers + 2), dtype=bool)
    members[np.arange(len(chosen))[:, None], np.reshape(chosen, (-1, 3)).astype(int)] = True
    memory = members | listed
    if listed:
        return members, memory
    for is_member, remembered in zip(members, memory, strict=True):
        for path in stops[is_member[stops].sum(axis=1) > 1]:
            places = np.flatnonzero(is_member[path])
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
    triples, violation = np.empty((_MOST_TRIPLES, 3), np.int64), np.empty(_MOST_TRIPLES)
    for one in range(count):
        for two in range(one + 1, count):
            if work < 0:
                return triples[:found], violation[:found]
            work -= count - two
            for three in range(two + 1, count):
                total = together[one, two] + together[one, three] + together[two, three]
                if total <= 1 + _LEAST_VIOLATION or found == _MOST_TRIPLES:
                    continue
                total, work = -1.0, work - len(weights)
                for column in range(len(weights)):
                    calls = visits[one, column] + visits[two, column] + visits[three, column]
                    total += weights[column] * (calls // 2)
                if total > _LEAST_VIOLATION:
                    triples[found, 0], triples[found, 1], triples[found, 2] = one, two, three
                    violation[found], found = total, found + 1
    return triples[:found], violation[:found]
