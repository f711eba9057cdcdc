"""The neighbourhoods that suit a problem, as the arms of a bandit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ...compiling.decorators import Flags, Floats
from ...structure.decomposed import Decomposed
from ...structure.links import continuous_blocks
from ...system.clock import Budget
from . import neighbourhoods as ranks
from .bandit import Arm
from .centre import Centre, Guide
from .places import Places
from .rens import Rens
from .timeline import timeline

Ranking = Callable[[Centre], Floats]
_RENS_SIZE = 150.0  # free integers at first
_SELDOM = 0.3  # the prior of the arms that pay on few models


@dataclass(eq=False)
class Ranked(Arm):
    ranking: Ranking = ranks.mutation
    narrow: bool = False  # see `freed`
    proximal: bool = False

    def choose(self, centre: Centre, budget: Budget) -> tuple[Floats, Flags]:
        """The point, and the variables that are free."""
        return centre.x, ranks.freed(centre, self.ranking(centre), int(self.size), self.narrow)


def is_usable(arm: Arm, guide: Guide) -> bool:
    if arm.name in ("RENS", "RINS"):
        return guide.fractional is not None
    if arm.name == "core":
        return guide.reduced_costs is not None
    return arm.name != "crossover" or len(guide.others) > 1


def local_arms(problem: Decomposed) -> list[Ranked]:
    """Those that lie around a seed. With many continuous variables, the first two come in a wide
    form too."""
    places, rankings = problem.view(Places), dict[str, Ranking]()
    if places.has_blocks:
        rankings["blocks"] = ranks.blocks
    step = problem.view(timeline)
    if step is not None or len(places.link_rows):
        rankings["window"] = ranks.window
    for number, slicing in enumerate(problem.slicings.known):
        if slicing.position is not step:
            rankings[f"slices {number}"] = partial(ranks.slices, number)
    rankings |= {"ball": ranks.ball, "sparing ball": ranks.sparing_ball}
    arms = [Ranked(name, ranking=ranking, narrow=True) for name, ranking in rankings.items()]
    if (~problem.uncopied.integer).sum() > ranks.FEW_CONTINUOUS:
        arms += [Ranked(f"wide {arm.name}", ranking=arm.ranking) for arm in arms[:2]]
    return arms


def improving_arms(problem: Decomposed) -> list[Ranked | Rens]:
    """RENS is the first, if it applies."""
    model = problem.uncopied
    arms: list[Ranked | Rens] = [
        Ranked("RINS", prior=3, ranking=ranks.rins),
        *local_arms(problem),
        Ranked("crossover", ranking=ranks.crossover),
        Ranked("core", ranking=ranks.core),
        Ranked("mutation", _SELDOM, ranking=ranks.mutation),
        Ranked("proximity", _SELDOM, ranking=ranks.ball, narrow=True, proximal=True),
    ]
    if problem.complete:
        # Switches can always be rounded up, so then the first attempt is an LP.
        size = 0.0 if model.loosening[model.integer].all() else _RENS_SIZE
        arms.insert(0, Rens("RENS", 12 if problem.view(continuous_blocks) else 2, size))
    return arms
