"""Reduced-cost fixing and column enumeration at a node.

Enumeration lists every column whose reduced cost is within the gap, after Baldacci, Christofides
and Mingozzi. Pricing then only looks through the list, and one MIP solves a short list.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...compiling.decorators import Floats, Ints
from ...highs.scaling import Scaled
from ...highs.solver import LIGHT, Solver
from .generation import Proof
from .node import Columns, Rows
from .pricers import ListPricer, values_of
from .solutions import try_solution
from .workbench import Workbench

_FIX_AGAIN = 0.85  # fixing is repeated once the gap has shrunk to this share
_LIST_AGAIN = 0.7  # likewise for enumeration
_LIST_WITHIN = 0.03  # a wider relative gap holds too many columns
_MIP_NODES = 200  # node limit of the MIP over the listed columns
_MIP_SECONDS = 2.0  # its time limit


def shrink(bench: Workbench) -> bool:
    """Fix variables and enumerate columns. Return whether the LP must be solved again."""
    node, proof, cutoff = bench.node, bench.generation.proof, bench.findings.cutoff
    assert proof
    gap = cutoff - proof.value
    if not gap < _FIX_AGAIN * node.fixed_at:
        return False
    node.fixed_at, limits = gap, proof.least + gap + 1e-9 * abs(cutoff)
    bench.findings.set_aside(cutoff)
    if node.listed is not None:
        _thin_list(bench, node.listed, proof, limits)
        return False
    node.groups = list(node.groups)
    for at, pricer in bench.generation.pricers.items():
        group, useless = node.groups[at], pricer.useless(proof.priced, limits[at])
        if useless is not None:
            useless &= bench.space.kinds[group.kind].model.integer
            node.groups[at] = replace(group, upper=np.where(useless, group.lower, group.upper))
        if bench.limit.over():
            break
    if gap < min(_LIST_AGAIN * node.listed_at, _LIST_WITHIN * abs(cutoff)):
        node.listed_at = gap
        if _list(bench, proof, limits):
            return True
    master, kept = bench.master, np.zeros(len(bench.master.group), dtype=bool)
    for at in master.priced:
        fitting = bench.space.fitting(master.columns, node.groups[at])
        kept[fitting[master.group[fitting] == at]] = True
    master.bar(~kept)
    bench.generation.renew_pricers()
    return bool((bench.solved.weights[~kept] > 1e-9).any())


def _codes(rows: Rows) -> Ints:
    """By variable, a random number whose sum over a column hashes its entries, cuts aside."""
    matrix = rows.matrix[np.flatnonzero(~rows.is_cut)]
    whole = np.rint(matrix.data * (2.0**30 + 1)).astype(np.int64)
    keys = np.random.default_rng(0).integers(1 << 62, size=matrix.shape[0])
    return np.asarray(keys @ sparse.csr_array((whole, matrix.indices, matrix.indptr), matrix.shape))


def _list(bench: Workbench, proof: Proof, limits: Floats) -> bool:
    node, parts, codes = bench.node, [], _codes(bench.node.rows)
    for at, pricer in bench.generation.pricers.items():
        if bench.limit.over() or (part := pricer.listing(proof.priced, limits[at], codes)) is None:
            return False
        parts.append(part)
    node.drop_slack_cuts()
    node.listed = listed = Columns.joined(parts)
    node.subsets = replace(node.subsets, memory=node.subsets.memory | True)
    reduced = values_of(bench.space, bench.routes, listed, proof.priced)
    reduced -= np.repeat(proof.least[bench.master.priced], list(map(len, parts)))
    node.columns, node.values = listed[np.argsort(reduced)[: bench.kept_columns]], ()
    bench.rebuild()
    return True


def _thin_list(bench: Workbench, listed: Columns, proof: Proof, limits: Floats) -> None:
    master, kept = bench.master, []
    values = values_of(bench.space, bench.routes, listed, proof.priced)
    for at, pricer in bench.generation.pricers.items():
        assert isinstance(pricer, ListPricer)
        kept.append(pricer.fitting[values[pricer.fitting] < limits[at]])
    bench.node.listed = listed[np.unique(np.concatenate(kept))]
    held = values_of(bench.space, bench.routes, master.columns, proof.priced)
    master.bar((held >= limits[master.group]) & (bench.solved.weights < 1e-9))
    bench.generation.renew_pricers()


def solve_listed(bench: Workbench, most: int) -> bool:
    """One MIP, if at most so many columns are listed. Return whether it settles the node."""
    node, findings, master = bench.node, bench.findings, bench.master
    if node.listed is None or len(node.listed) > min(most, node.solved_at / 2):
        return False
    node.solved_at = len(node.listed)
    fitting = [bench.space.fitting(node.listed, node.groups[at]) for at in master.priced]
    groups = np.repeat(master.priced, list(map(len, fitting)))
    columns, offset = node.listed[np.concatenate(fitting)], bench.space.problem.offset
    model = master.integer_model(columns, groups)
    cutoff, budget = findings.cutoff, bench.budget.whole()
    if not model.size or Scaled(model).suspect:
        return False
    options = {**LIGHT, "mip_max_nodes": _MIP_NODES, "mip_rel_gap": 0.0}
    solver = Solver(model, {**bench.space.problem.highs_options, **options})
    solver.cut_off_at(cutoff - offset)
    outcome = solver.run(budget.slice(_MIP_SECONDS))
    if outcome.x is not None:
        loose, weights = np.split(model.snap(outcome.x), [len(master.variables)])
        try_solution(
            master, (columns, groups, weights), loose, findings, budget.slice(_MIP_SECONDS)
        )
    node.bound = max(node.bound, min(outcome.bound + offset, cutoff))
    return node.bound >= findings.cutoff
