"""A ball in the constraint graph, as in CP-SAT's neighbourhoods: the variables near some others."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats, Ints, kernel, random_state, uniform
from ..primal.matrix import Matrix

_SLACK_ODDS = 0.15  # that a row which is far from its sides is followed all the same
_SHUFFLED = 20  # variables at the head of the queue, of which any may go next
_SPARED = 32  # variables of a sparing ball for each integer that is in use
_LONG_ROW = 30  # entries; of a longer row only about so many that are at rest join at a time


@kernel
def by_distance(model: Matrix, x: Floats, seeds: Ints, random: Ints) -> Ints:
    """All variables, in the order in which a random breadth-first search from the seeds meets them.
    It prefers tight rows, and in a long row the variables that are in use."""
    size = len(x)
    order, met, count = np.empty(size, np.int64), np.zeros(size, np.bool_), 0
    followed = np.zeros(len(model.row_lower), np.bool_)
    for seed in seeds:
        if not met[seed]:
            order[count], met[seed] = seed, True
            count += 1
    spare = int(uniform(random) * size)
    for done in range(size):
        while done == count:
            spare = (spare + 1) % size
            if not met[spare]:
                order[count], met[spare] = spare, True
                count += 1
        other = done + int(uniform(random) * min(count - done, _SHUFFLED))
        variable = order[other]
        order[other], order[done] = order[done], variable
        for entry in range(model.column_start[variable], model.column_start[variable + 1]):
            row = model.row[entry]
            if followed[row]:
                continue
            followed[row] = True
            first, end, activity = model.row_start[row], model.row_start[row + 1], 0.0
            for at in range(first, end):
                activity += model.row_weight[at] * x[model.variable[at]]
            room = min(activity - model.row_lower[row], model.row_upper[row] - activity)
            if room >= abs(model.column_weight[entry]) and uniform(random) > _SLACK_ODDS:
                continue
            for at in range(first, end):
                neighbour = model.variable[at]
                if not met[neighbour] and (
                    x[neighbour] != 0 or uniform(random) * (end - first) < _LONG_ROW
                ):
                    order[count], met[neighbour] = neighbour, True
                    count += 1
    return order


def ball_ranks(model: Matrix, x: Floats, seeds: Ints, seed: int, sparing: bool) -> Floats:
    """Low for the variables near the seeds. A sparing ball has few that are in use, and many others
    to replace them by."""
    order = by_distance(model, x, seeds, random_state(seed))
    ranks = np.empty(len(x))
    ranks[order] = np.arange(len(x))
    if sparing:
        used = order[(model.integer & (x != 0))[order]]
        ranks[used] = np.maximum(ranks[used], _SPARED * (np.arange(len(used)) - 1))
    return ranks
