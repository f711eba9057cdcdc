"""Rounds of cuts at a node. Those on the blocks' variables only change the prices."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats
from ...cuts import Separator
from ...model.linear import LinearModel
from ...routing.tree.strengthening import cut_routes
from ...structure.decomposed import Decomposed
from .space import Space
from .workbench import Workbench

_TAIL_ROUNDS = 3  # cutting ends when so many rounds together gain too little:
_TAIL_GAIN = 0.08  # this share of the gap,
_WIDEST_GAP = 0.05  # which counts as no more than this share of the LP's value


def separator_of(problem: Decomposed) -> Separator:
    """On the variables of `Space`, under the linking rows and the sums of the blocks' rows."""
    space, models = problem.view(Space), [kind.model for kind in problem.matrix_kinds]
    counts = [len(kind.members) for kind in space.kinds]
    by_variable = np.repeat(counts, [model.size for model in models])
    by_row = np.repeat(counts, [model.row_count for model in models])

    def of_blocks(name: str) -> Floats:
        return np.asarray(by_row * np.concatenate([getattr(model, name) for model in models]))

    lower, upper = (by_variable * np.concatenate(ends) for ends in zip(*space.bounds, strict=True))
    own = sparse.block_diag([model.matrix for model in models])
    summed = LinearModel(
        cost=space.cost,
        lower=lower,
        upper=upper,
        integer=space.integer,
        matrix=sparse.csr_array(sparse.vstack([space.link, own], format="csr")),
        row_lower=np.append(problem.lower, of_blocks("row_lower")),
        row_upper=np.append(problem.upper, of_blocks("row_upper")),
        inherited_tolerance=np.append(problem.tolerance, of_blocks("row_tolerance")),
    )
    return Separator(summed, np.arange(problem.row_count))


def cut(bench: Workbench) -> bool:
    """One round. Return whether it added cuts."""
    node, solved = bench.node, bench.solved
    node.values = (*node.values, solved.value)
    gap = min(bench.findings.cutoff - solved.value, _WIDEST_GAP * abs(solved.value))
    gain = solved.value - node.values[-1 - _TAIL_ROUNDS] if node.values[_TAIL_ROUNDS:] else math.inf
    tailing = gain <= _TAIL_GAIN * gap
    if bench.routes:  # whole routes that break a pair leave nothing to branch on
        whole = np.abs(solved.weights - np.rint(solved.weights)).max(initial=0) < 1e-6
        return (whole or not tailing) and cut_routes(bench)
    if tailing and not node.depth:
        node.takes_cuts = solved.value - node.values[0] > _TAIL_GAIN * gap
    return node.takes_cuts and not tailing and _cut_variables(bench)


def _cut_variables(bench: Workbench) -> bool:
    node, master, solved = bench.node, bench.master, bench.solved
    x = solved.weights @ master.columns.points
    x[master.variables] = solved.loose
    cuts = bench.space.problem.view(separator_of).cuts(x, bench.limit)
    if cuts is None:
        node.takes_cuts = len(node.values) > 1 or bool(node.rows.is_cut.any())
        return False
    with bench.adding_cuts():
        node.rows = node.rows.extended(cuts[0], -math.inf, cuts[1], True)
    return True
