"""Apply the reductions in rounds, until none finds more."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ..model.linear import LinearModel
from ..system.clock import Budget
from .bounds import (
    bound_free_variables,
    drop_redundant_rows,
    read_bounds,
    remove_fixed_variables,
    tighten_bounds,
)
from .definitions import substitute_definitions
from .integers import find_implied_integers, shift_to_binaries
from .polarity import complement_binaries
from .reduction import Blocks, Contradiction, Reduction
from .rows import join_parallel_rows, orient_rows, scale_rows

Step = Callable[[Reduction], None]

_MOST_ROUNDS = 6  # each visits every entry, so their number keeps the time linear
_MOST_SUBSTITUTIONS = 40  # in a round; enough for a running sum of a million terms


def presolve(
    model: LinearModel, blocks: Blocks, may_have_flow: Callable[[LinearModel], bool], budget: Budget
) -> Reduction | None:
    """None if the model stays as it is. It does so too if it looks infeasible, or if nothing
    would be left of it. May raise OutOfTime."""
    work = Reduction(model, blocks, may_have_flow)
    done_at: dict[Step, int] = {}

    def apply(steps: Sequence[Step], most_rounds: int) -> None:
        for _ in range(most_rounds):
            before = work.changes
            for step in steps:
                if done_at.get(step) != work.changes:
                    budget.check()
                    done_at[step] = work.changes
                    step(work)
            if work.changes == before:
                return

    def substitute(_: Reduction) -> None:
        apply([substitute_definitions], _MOST_SUBSTITUTIONS)

    removals = [remove_fixed_variables, drop_redundant_rows]
    by_bounds, by_rows = [tighten_bounds, *removals], [scale_rows, join_parallel_rows, substitute]
    try:
        apply([read_bounds, *removals], 1)
        apply([*by_rows, *by_bounds], _MOST_ROUNDS)
        changes = work.changes
        apply([find_implied_integers, shift_to_binaries, complement_binaries], 1)
        if work.changes > changes:
            apply([*by_rows, *by_bounds], 2)
        apply([bound_free_variables, drop_redundant_rows], _MOST_ROUNDS)
        apply([orient_rows], 1)
    except Contradiction:
        return None
    return work if work.changes and work.kept.any() else None
