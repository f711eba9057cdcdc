"""Pairs of stops, such as a pickup and its delivery, in the tree.

Labelling prices routes that need not keep the pairs, which is far quicker. The master holds them
together: both stops are visited equally often, and cuts call for a path from one to the other
(after Ruland and Rodin). Whole routes that obey all such cuts keep the pairs.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ...compiling.decorators import Flags, Floats
from ...proof.tree.node import Columns, Rows
from .routes import Routes

_FLOW_UNITS = 10_000  # in one visit, since the search for a least cut takes whole numbers
_LEAST_VIOLATION = 0.1  # of a cut that is added
_CUTS_PER_ROUND = 30


def with_equal_visits(routes: Routes, rows: Rows) -> Rows:
    """A stop that no linking row counts gets a row that ties it to its partner, and half of the
    partner's price."""
    added = np.arange(len(routes.rows), routes.customers)
    first = routes.partner[added]
    entries = 1.0 * (routes.head == added[:, None]) - (routes.head == first[:, None])
    if not len(added) or (matrix := routes.sum_over(entries)) is None:
        return rows
    halves = rows.prices[routes.rows[first]] * routes.visit[first] / 2
    rows = rows.extended(matrix, 0.0, 0.0, False)
    rows.prices[-len(added) :] = halves
    return rows


def path_cuts(routes: Routes, columns: Columns, weights: Floats) -> Any:
    """Violated rows whose lower side is zero, or None. A set that has a pair's first stop but not
    its second is left, and not for the depot, as often as the first is visited."""
    depot, size = routes.customers, routes.customers + 2
    firsts = np.flatnonzero((routes.partner >= 0) & (routes.role >= 0))
    if not len(firsts):
        return None
    flow, inner = weights @ routes.taken(columns), (routes.tail != depot) & (routes.head != depot)
    visits, used = np.bincount(routes.head, flow, size), inner & (flow > 0)
    ends = routes.tail[used].astype(np.int32), routes.head[used].astype(np.int32)
    directed = sparse.csr_array(((_FLOW_UNITS * flow[used]).astype(np.int32), ends), (size, size))
    found = []
    for first in firsts.tolist():
        either_way = routes.role[first] == 0
        network = directed + directed.T if either_way else directed
        inside = _least_cut(network, first, int(routes.partner[first]))
        leaves, enters = inside[routes.tail], inside[routes.head]
        row = 1.0 * (inner & (leaves != enters) & (leaves | either_way)) - (routes.head == first)
        if (violation := -float(row @ flow)) > _LEAST_VIOLATION * min(visits[first], 1) + 1e-4:
            found.append((violation, row))
    found.sort(key=lambda cut: -cut[0])
    return routes.sum_over(np.array([row for _, row in found[:_CUTS_PER_ROUND]])) if found else None


def _least_cut(network: Any, source: int, sink: int) -> Flags:
    """The source's side of it."""
    residual = network - maximum_flow(network, source, sink).flow
    residual.eliminate_zeros()
    inside = np.zeros(network.shape[0], dtype=bool)
    inside[breadth_first_order(residual, source, return_predecessors=False)] = True
    return inside
