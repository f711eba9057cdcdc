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
_WARM_SIZE = 15.0  # likewise, for a search on the warm LP,
_LEAST_CONTINUOUS = 100  # which suits models with so many continuous variables
_MOST_WARM_ENTRIES = 100_000  # and at most so many entries
_SELDOM = 0.3  # the prior of the arms that pay on few models


@dataclass(eq=False)
class Ranked(Arm):
    ranking: Ranking = ranks.mutation
    narrow: bool = False  # see `freed`
    proximal: bool = False

    def choose(self, centre: Centre, budget: Budget) -> tuple[Floats, Flags]:
        """The point, and the variables that are free."""
        return centre.x, ranks.freed(centre, self.ranking(centre), int(self.size), self.narrow)


@dataclass(eq=False)
class Warm(Ranked):
    """See `warm_search.py`."""

    sized_alike = False
    size: float = _WARM_SIZE

    def choose(self, centre: Centre, budget: Budget) -> tuple[Floats, Flags]:
        return centre.x, ranks.freed_integers(centre, self.ranking(centre), int(self.size))


@dataclass(eq=False)
class OwnBlock(Ranked):
    """The whole block of a violated row, and the slacks of its linking rows."""

    sized_alike = False

    def choose(self, centre: Centre, budget: Budget) -> tuple[Floats, Flags]:
        places = centre.problem.view(Places)
        free = places.movable & (places.block == places.block[centre.seeds[0]])
        return centre.x, free | ranks.slacks_beside(centre, free)


def is_usable(arm: Ranked | Rens, guide: Guide) -> bool:
    """Whether the run knows yet what its ranking goes by."""
    if isinstance(arm, Rens) or arm.ranking is ranks.rins:
        return guide.fractional is not None
    if arm.ranking is ranks.core:
        return guide.reduced_costs is not None
    return arm.ranking is not ranks.crossover or len(guide.others) > 1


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


def mending_arms(problem: Decomposed) -> list[Ranked]:
    own_block = [OwnBlock("own block", prior=2)] if problem.view(Places).has_blocks else []
    return [*own_block, *local_arms(problem)]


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
    mixed = problem.complete and (~model.integer).sum() >= _LEAST_CONTINUOUS
    if mixed and model.matrix.nnz <= _MOST_WARM_ENTRIES:
        rankings = {"mutation": ranks.mutation, "ball": ranks.ball, "RINS": ranks.rins}
        arms[1:1] = [Warm(f"warm {name}", ranking=ranking) for name, ranking in rankings.items()]
    if problem.complete:
        # Switches can always be rounded up, so then the first attempt is an LP.
        size = 0.0 if model.loosening[model.integer].all() else _RENS_SIZE
        arms.insert(0, Rens("RENS", 12 if problem.view(continuous_blocks) else 2, size))
    return arms
