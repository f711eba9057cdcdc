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

_REMOVALS: list[Step] = [remove_fixed_variables, drop_redundant_rows]
# Each round visits every entry, so these limits keep the time linear.
_MOST_ROUNDS = 6
_LARGE = 500_000  # entries; a larger model gets only so many rounds:
_FEW_ROUNDS = 2
_MEAGRE_SHARE = 0.01  # of the variables: a pass of substitutions that removes fewer is meagre
_MOST_MEAGRE = 16  # such passes in all, enough for the last hundreds of a running sum


def presolve(
    model: LinearModel, blocks: Blocks, may_have_flow: Callable[[LinearModel], bool], budget: Budget
) -> Reduction | None:
    """None if the model stays as it is. It does so too if it looks infeasible, or if nothing
    would be left of it. May raise OutOfTime."""
    work = Reduction(model, blocks, may_have_flow)
    try:
        _Rounds(work, budget).run()
    except Contradiction:
        return None
    return work if work.changes and work.kept.any() else None


class _Rounds:
    def __init__(self, work: Reduction, budget: Budget) -> None:
        self.work, self.budget = work, budget
        self._tried_at: dict[Step, int] = {}  # the number of changes before each step's last try

    def run(self) -> None:
        main = [scale_rows, join_parallel_rows, self._substitute, tighten_bounds, *_REMOVALS]
        self._apply([read_bounds, *_REMOVALS])
        self._apply(main, _FEW_ROUNDS if self.work.model.matrix.nnz > _LARGE else _MOST_ROUNDS)
        if self._apply([find_implied_integers, shift_to_binaries, complement_binaries]):
            self._apply(main, _FEW_ROUNDS)
        self._apply([bound_free_variables, drop_redundant_rows], _MOST_ROUNDS)
        self._apply([orient_rows])

    def _apply(self, steps: Sequence[Step], rounds: int = 1) -> bool:
        """Return whether anything has changed."""
        work, before = self.work, self.work.changes
        for step in [*steps] * rounds:
            if self._tried_at.get(step) != work.changes:
                self.budget.check()
                self._tried_at[step] = work.changes
                step(work)
        return work.changes > before

    def _substitute(self, work: Reduction) -> None:
        """One pass in any case, and more while they pay."""
        size = work.kept.sum()
        while self._apply([substitute_definitions]):
            work.meagre_passes += work.kept.sum() > (1 - _MEAGRE_SHARE) * size
            if work.meagre_passes >= _MOST_MEAGRE:
                return
            if self._apply([read_bounds]):
                self._apply(_REMOVALS)
            size = work.kept.sum()
