"""Branch-cut-and-price at a node: price, fix, enumerate, cut, and in the end branch."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from ...routing.tree.strengthening import (
    enforce_all_resources,
    note_work,
    tighten,
    withdraw_subsets,
)
from ...structure.decomposed import Decomposed
from ...system.clock import Budget, OutOfTime
from .branching import Branch, choose, on_count
from .cutting import cut
from .generation import Ending
from .lagrangian import from_node
from .node import Findings, Node
from .reduction import shrink, solve_listed
from .solutions import try_solution
from .workbench import Workbench

_MIP_COLUMNS = 1000  # so few listed columns go to a MIP at once
_LAST_MIP_COLUMNS = 5000  # so few go to one when cuts have ended, in place of a branch
_DECISIVE_GAIN = 0.15  # the share of the gap that both children must close to branch before cuts
_REBUILD_FACTOR = 4  # with so many times the columns that a node keeps, its LP is built anew
_NODES_PER_TURN = 5  # in a repeatable run
_LONGEST_TURN = 4.0  # seconds on one node, at which even the pricing of a block is cut short
_MOST_OVERRUNS = 2  # in a row, each with more time; then a run without a limit gives the node up
_MOST_FAILURES = 3  # of pricing, in a node and its ancestors in a row; then it is given up
_NOISE = 1e-6  # relative: a solution this near to the node's bound closes the node


def explore(problem: Decomposed, budget: Budget, node: Node, findings: Findings) -> Findings:
    """Go down from the node while there is time, and return the nodes that are left."""
    stack, most = [node], _NODES_PER_TURN if budget.repeatable else math.inf
    while stack and not budget.over() and findings.closed < most:
        node = stack.pop()
        limit = budget.whole().slice(_LONGEST_TURN * (1 + node.overruns))
        try:
            left = _work(Workbench(problem, replace(node), findings, budget, limit))
        except OutOfTime:
            left = [node]
        if len(left) == 1 and isinstance(left[0], Node):
            left[0].overruns = node.overruns + 1 if limit.over() else 0
            if left[0].overruns >= _MOST_OVERRUNS and budget.whole().seconds == math.inf:
                findings.set_aside(left.pop().bound)
        stack += left
        if node.hand_over or (len(stack) > 1 and findings.objective < math.inf):
            break  # with an incumbent, the least bound goes next
    findings.open = stack
    return findings


def _work(bench: Workbench) -> list[Any]:
    """Return what is left of the node: nothing, itself, or its children."""
    findings, changed = bench.findings, True
    while changed:
        ending = bench.generation.run(findings.cutoff, bench.budget, bench.limit)
        if ending == Ending.PAUSED:
            return [bench.packed(keep_cuts=True)]
        if ending == Ending.FAILED and (withdraw_subsets(bench) or enforce_all_resources(bench)):
            continue
        if ending == Ending.FAILED:
            return _divide(bench, _despite_pricing(bench))
        bench.node.failures = 0
        if ending != Ending.SOLVED or bench.generation.proof is None or _is_settled(bench):
            return _divide(bench, None)
        if bench.node.hand_over:
            branch = None if bench.node.depth else on_count(bench.master, bench.solved)
            return (
                _divide(bench, branch) if branch else [from_node(bench.space.problem, bench.node)]
            )
        note_work(bench)
        generation, changed = bench.generation, shrink(bench)
        if generation is bench.generation:
            if branch := _on_fleet(bench):
                return _divide(bench, branch)
            changed |= tighten(bench)
            changed |= cut(bench)
        if solve_listed(bench, _MIP_COLUMNS if changed else _LAST_MIP_COLUMNS):
            return _divide(bench, None)
        if changed and bench.budget.over():
            return [bench.packed(keep_cuts=True)]
        if changed and len(bench.master.group) > _REBUILD_FACTOR * bench.kept_columns:
            bench.packed(keep_cuts=True)
            bench.rebuild()
    return _divide(bench, choose(bench.master, bench.solved, findings.cutoff, bench.limit))


def _is_settled(bench: Workbench) -> bool:
    """Whether the LP's solution is the node's best, or leaves it nothing to gain."""
    master, solved, bound = bench.master, bench.solved, bench.node.bound
    weighted = master.columns, master.group, solved.weights
    budget = bench.budget.whole().slice(_LONGEST_TURN)  # its own, or a solution might be lost
    value = try_solution(master, weighted, solved.loose, bench.findings, budget)
    exact = value is not None and value - bound <= _NOISE * (abs(value) + bench.space.unit)
    return exact or bound >= bench.findings.cutoff


def _despite_pricing(bench: Workbench) -> Branch | None:
    """Pricing has proved nothing here, but may in the children, which have fewer points. They
    keep this node's bound until then."""
    node, solved = bench.node, bench.generation.solved
    node.failures += 1
    if solved is None or solved.boxed or node.failures > _MOST_FAILURES:
        return None
    return choose(bench.master, solved, bench.findings.cutoff, bench.limit)


def _on_fleet(bench: Workbench) -> Branch | None:
    """A branch on the number of blocks in use, if it gains so much that it should come before cuts,
    which would be slow to gain the same."""
    node, solved = bench.node, bench.solved
    branch = None if node.depth > 1 or len(node.values) > 1 else on_count(bench.master, solved)
    wanted = solved.value + _DECISIVE_GAIN * (bench.findings.cutoff - solved.value)
    decisive = branch and min(branch.values(bench.master, bench.limit)) > wanted
    return branch if decisive else None


def _divide(bench: Workbench, branch: Branch | None) -> list[Node]:
    """The node's children. Without a branch it is closed, and its bound goes into the floor."""
    bench.findings.closed += 1
    if branch is None:
        bench.findings.set_aside(bench.node.bound)
        return []
    return branch.children(bench.packed(keep_cuts=False))
