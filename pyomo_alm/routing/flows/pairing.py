"""Recover the nodes from degree rows, by matching each "leave once" with an "enter once".

Any pairing gives true balances, since both rows equal one. The levels and loads say which is meant.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import entry_rows, reduce_rows
from ...oracles.base import Declined
from ...oracles.reading.allowance import NUMPY_CALL, Allowance
from ...oracles.reading.balances import UnitRows, orient
from .terms import Terms

_MOST_NODES = 2000  # the assignment problem has an entry for each pair
_PAIR_BYTES = 32  # for each pair, in the dense tables of the assignment problem
_LEAST_VOTE = 0.3  # less is no evidence; 1 is a level passed from all arcs into a node to all out


def paired_stars(unit: UnitRows, terms: Terms, allowance: Allowance) -> tuple[Any, Flags] | None:
    """By node: outflow minus inflow, and whether that may be negative."""
    if not len(terms.side):
        return None
    exact, length = unit.lower == 1, np.diff(unit.matrix.indptr)
    stars = _twice_at_most(unit, np.flatnonzero(unit.is_gate & exact), allowance)
    if (unit.matrix[stars].sum(axis=0) == 2).sum() < unit.matrix.shape[1] / 3:
        stars = _twice_at_most(
            unit,
            np.flatnonzero(unit.is_gate & (exact | (length != 2) | _has_few_rows_of_two(unit))),
            allowance,
        )
    if not 2 < len(stars) <= 2 * _MOST_NODES:
        return None
    side = _sides(*orient(unit.matrix[stars].tocsc(), unit.rows[stars]))
    side *= -1 if (side * ~exact[stars]).sum() < 0 else 1
    leave, enter = stars[side > 0], stars[(side < 0) & exact[stars]]
    out, into = unit.matrix[leave], unit.matrix[enter]
    score = votes(terms, out, into, allowance)
    if score.data.max(initial=0) < _LEAST_VOTE:
        return None
    allowance.reserve(_PAIR_BYTES * len(leave) * len(enter))
    score = score.toarray()
    order = np.abs(np.linspace(0, 1, len(leave))[:, None] - np.linspace(0, 1, len(enter)))
    apart = (out @ into.T).toarray() == 0
    ones, others = linear_sum_assignment(score + 1e-3 * apart - 1e-5 * order**2, maximize=True)
    return sparse.csr_array(out[ones] - into[others]), ~exact[leave[ones]]


def _has_few_rows_of_two(unit: UnitRows) -> bool:
    """Whether rows of two are few enough to be stars, rather than one for each pair of nodes."""
    length = np.diff(unit.matrix.indptr)[unit.is_gate]
    return bool((length == 2).sum() <= (length != 2).sum())


def _twice_at_most(unit: UnitRows, stars: Ints, allowance: Allowance) -> Ints:
    """Drop, shortest first, each row whose arcs are all in two other rows as well."""
    matrix = unit.matrix[stars]
    count, kept = matrix.sum(axis=0), np.ones(len(stars), dtype=bool)
    crowded = np.flatnonzero(reduce_rows(np.minimum, matrix, count[matrix.indices]) > 2)
    if len(stars) - len(crowded) > 2 * _MOST_NODES:
        raise Declined("it has too many nodes to pair")
    for star in crowded[np.argsort(np.diff(matrix.indptr)[crowded], kind="stable")]:
        allowance.spend(5 * NUMPY_CALL)
        if count[members := unit.members(stars[star])].min() > 2:
            count[members], kept[star] = count[members] - 1, False
    return np.asarray(stars[kept])


def _sides(signs: Ints, part: Ints) -> Ints:
    """A sign for each star that tells leaving from entering. For a star with only depot arcs the
    matrix does not decide it, so it follows the pattern in the order of the rows."""
    main = np.flatnonzero(part == np.bincount(part).argmax())
    turns = (signs[main[1:]] * signs[main[:-1]])[np.diff(main) == 1]
    step = -1 if turns.sum() < 0 else 1
    everyone = np.arange(len(signs))
    nearest = main[np.searchsorted((main[1:] + main[:-1]) / 2, everyone)]
    expected = signs[nearest] * step ** np.abs(everyone - nearest)
    return np.asarray(signs * np.where(np.bincount(part, signs * expected)[part] < 0, -1, 1))


def votes(terms: Terms, out: Any, into: Any, allowance: Allowance) -> Any:
    """By leaving star and entering star: how much is passed on from one to the other."""
    arcs, levels = terms.arcs, terms.levels
    owner, is_load = entry_rows(levels), terms.load_arc[levels.indices] >= 0
    load_count = np.bincount(owner, is_load, len(terms.side))
    big_m = reduce_rows(np.maximum, arcs, arcs.data)
    largest = np.where(arcs.data == big_m[entry_rows(arcs)], arcs.indices, 0)
    main = reduce_rows(np.maximum, arcs, largest)
    # A level votes for the arcs that switch its big-M rows on, and a load balance for its arcs.
    switched = ((big_m > 0) & (load_count == 0) & (np.diff(levels.indptr) <= 3))[owner]
    voting = switched | (is_load & (load_count[owner] > 1))
    voter = np.where(is_load, levels.shape[1] + owner, levels.indices)
    arc = np.where(is_load, terms.load_arc[levels.indices], main[owner])
    voter = _as_arrivals(terms, switched)[voter]
    shape = levels.shape[1] + len(terms.side), arcs.shape[1]
    # The depot's balance, if it has one, is that with all the demand in it.
    size = np.abs(terms.side) * (load_count > 1)
    weight: Floats = np.append(
        np.ones(levels.shape[1]), 1 / (1 + size / (size.max(initial=0) or 1))
    )
    shares = []
    for entries in (voting & (levels.data > 0), voting & (levels.data < 0)):
        part = 1 / np.bincount(voter[entries], minlength=shape[0])[voter[entries]]
        table = sparse.csr_array((part, (voter[entries], arc[entries])), shape)
        shares.append([_without_strays(allowance.product(table, stars.T)) for stars in (out, into)])
    (out_before, into_before), (out_after, into_after) = shares
    weights = sparse.diags_array(weight)
    return sparse.csr_array(
        out_before.T @ weights @ into_after + out_after.T @ weights @ into_before
    )


def _without_strays(shares: Any) -> Any:
    """Drop the stars that have only a small share of a voter's arcs."""
    shares.data[shares.data < _LEAST_VOTE] = 0
    shares.eliminate_zeros()
    return shares


def _as_arrivals(terms: Terms, switched: Flags) -> Ints:
    """By voter: itself, or for a departure the arrival that it follows."""
    levels, size = terms.levels, terms.levels.shape[1]
    before, after = (
        np.bincount(levels.indices[switched & (sign * levels.data > 0)], minlength=size) > 0
        for sign in (1, -1)
    )
    stays = (np.diff(levels.indptr) == 2) & (np.diff(terms.arcs.indptr) == 0)
    first, result = levels.indptr[:-1][stays], np.arange(size + len(terms.side))
    for one, other in ((first, first + 1), (first + 1, first)):
        arrival, departure = levels.indices[one], levels.indices[other]
        linked = (after > before)[arrival] & (before > after)[departure]
        result[departure[linked]] = arrival[linked]
    return result
