"""Read the rows other than flow conservation as resource limits on sums along the path."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ....compiling.decorators import Flags, Floats
from ....model.linear import LinearModel, reduce_rows
from ....model.tolerances import FEASIBILITY, ROUNDING
from ...base import Declined
from ...reading.allowance import Allowance
from ...reading.network import Network

_MOST_LIMITS = 4  # with more, few labels dominate each other


class SideRows(NamedTuple):
    """`use @ arcs <= limit`. No use is negative, so a point's path fits without its cycles."""

    strict: Floats  # the limits for points
    lenient: Floats  # and for bounds
    use: Floats  # by limit and arc


def side_rows(model: LinearModel, network: Network, allowance: Allowance) -> SideRows:
    """The rows that some simple path may violate. Raises Declined unless they are a few limits."""
    unread, spread = network.unread, network.spread
    rows = allowance.product(model.matrix[unread], spread)
    sums = np.flatnonzero(np.diff(spread.indptr) > 1)  # their bounds are rows too
    if len(sums):
        rows = sparse.vstack([rows, spread[sums]], format="csr")
    rows.eliminate_zeros()
    lower = np.append(model.row_lower[unread], np.zeros(len(sums)))
    upper = np.append(model.row_upper[unread], np.ones(len(sums)))
    tolerance = np.append(model.row_tolerance[unread], np.full(len(sums), FEASIBILITY))
    single = _takes_one_arc(rows, network)
    least, most = (
        np.where(single, reduce_rows(extreme, rows, part), reduce_rows(np.add, rows, part))
        for extreme, part in (
            (np.minimum, rows.data.clip(max=0)),
            (np.maximum, rows.data.clip(min=0)),
        )
    )
    above, below = np.flatnonzero(most > upper), np.flatnonzero(least < lower)
    binding = np.append(above, below)
    if len(binding) > _MOST_LIMITS:
        raise Declined("has too many rows beside its flow")
    use, given = rows[binding].toarray(), np.append(upper[above], -lower[below])
    use[len(above) :] *= -1
    limit, rounding = given, ROUNDING * np.abs(given)
    # Every path has one arc out of the source and one into the sink, so negative uses there, as
    # from a limit times a switch, can be shifted into the limit.
    for arcs in (network.tail == network.source, network.head == network.sink):
        credit = -use[:, arcs].min(axis=1, initial=0.0)
        use[:, arcs] += credit[:, None]
        limit, rounding = limit + credit, rounding + ROUNDING * credit
    if (use < 0).any():
        raise Declined("has a row that a longer path may mend")
    strict, lenient = limit + tolerance[binding] / 2, limit + tolerance[binding] + rounding
    if (strict <= 0).any():
        raise Declined("has a row that no path keeps")
    if (rounding > tolerance[binding] / 2)[limit != given].any():
        raise Declined("has a switch so large that it would round the other uses away")
    return SideRows(strict, lenient, use)


def _takes_one_arc(rows: Any, network: Network) -> Flags:
    """A simple path takes at most one of the arcs out of a node, into one, or between two."""
    tail, head = network.tail[rows.indices], network.head[rows.indices]
    pair = np.minimum(tail, head) * network.nodes + np.maximum(tail, head)
    alike = [
        reduce_rows(np.minimum, rows, ends) == reduce_rows(np.maximum, rows, ends)
        for ends in (tail, head, pair)
    ]
    return np.asarray(np.any(alike, axis=0))
