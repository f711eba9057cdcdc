"""MIP start: take the user's values as a first incumbent, if they are feasible or a sub-MIP can
complete them."""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Floats
from ..engine.search import Search
from ..highs.parts import cleaned, solve_part
from ..highs.solver import LIGHT

_NODE_LIMIT = 100  # of the sub-MIP
_TIME_LIMIT = 2.0  # seconds, likewise


def warm_start(search: Search, values: Floats) -> str:
    """Return a line for the log. NaN marks a variable without a value."""
    model = search.problem.model
    assert model
    if not search.problem.complete:
        return "Warm start not used: only its own oracle can vouch for a block's point."
    values = search.problem.with_copies(values)
    missing = ~np.isfinite(values)
    x = model.snap(np.where(missing, 0.0, values))
    search.facts.offer_point(x, "warmstart")
    mostly_given = 2 * (missing & model.integer).sum() < model.integer.sum()
    may_complete = not missing.all() and (mostly_given or search.options.finish != "off")
    if search.facts.columns is None and may_complete:
        budget = search.clock.slice(min(_TIME_LIMIT, search.clock.left() / 5))
        options = {**LIGHT, "mip_max_nodes": _NODE_LIMIT, **search.options.highs_options}
        found = solve_part(model, x, missing | ~model.integer, budget, options).x
        if found is not None:
            search.facts.offer_point(cleaned(model, found, search.clock), "warmstart")
    if search.facts.columns:
        return "Warm start accepted."
    if missing.any():
        return "Warm start not used: no feasible values were found for the variables without one."
    return "Warm start not used: it is not feasible."
