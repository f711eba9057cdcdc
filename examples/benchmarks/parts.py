"""Switch off parts of the solver, for ablations. This reaches into its private names."""

from __future__ import annotations

from typing import Any
from unittest import mock

# A function, and the answer with which it does nothing.
TIERS = {
    "HighsFirst": ("running.decomposing.highs_goes_first", False),
    "Finish": ("running.decomposing.Floor", None),
    "Pool": ("alm.schedule.shortlist_for", None),
    "DescentCore": ("alm.schedule.DescentStage._core", None),
    "MovesCore": ("heuristics.items.stage.ItemMoves._core", True),
    "KnapsackFirst": ("oracles.solvers.packing.oracle._Case.tightest_capacity", None),
}


def leave_out(names: str) -> None:
    """Tiers, and stages and oracles by their class names, joined by +."""
    from pyomo_alm.oracles.choose import ORACLES
    from pyomo_alm.running.plan import STAGES

    lists: list[list[Any]] = [STAGES, ORACLES]
    homes = {part.__name__: (parts, part) for parts in lists for part in parts}
    for name in filter(None, names.split("+")):
        if name in TIERS:
            path, answer = TIERS[name]
            mock.patch(f"pyomo_alm.{path}", lambda *_, answer=answer: answer).start()
        elif name in homes:
            homes[name][0].remove(homes[name][1])
        else:
            raise ValueError(f"{name} is none of the stages, oracles and tiers")
