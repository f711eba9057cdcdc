"""The stages. Each says for itself whether it suits a run, what it waits for and what it yields."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..alm.paper import Algorithm4
from ..alm.refine import RefineStage
from ..alm.schedule import DescentStage
from ..bounds.column_generation import ColumnGeneration
from ..bounds.first import FirstBound, LastResort
from ..bounds.pricing import Pricing
from ..bounds.relaxation import solve_relaxation
from ..bounds.sifting import Sifting
from ..bounds.volume import VolumeStage
from ..compiling.decorators import Floats
from ..engine.search import Search
from ..engine.stage import Stage, Steps
from ..heuristics.diving import Diving
from ..heuristics.items.stage import ItemMoves
from ..heuristics.lns.relax_and_fix import RelaxAndFix
from ..heuristics.lns.stage import Neighbourhoods, Repair
from ..heuristics.master import MasterStage, offer_master
from ..heuristics.primal.local_search import LocalSearch
from ..heuristics.primal.lp_diving import LpDiving
from ..heuristics.proposals import Proposals
from ..heuristics.reinsertion import Reinsertion
from ..heuristics.reordering import Reordering
from ..proof.benders.stage import Benders
from ..proof.fixing import Fixing
from ..proof.tree.stage import Tree
from ..routing.exchange.stage import Exchange


class PaperStage(Algorithm4):
    """Algorithm 4, handed the parts that are not the paper's own."""

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._pricing = Pricing(search)

    def bound_at(self, multipliers: Floats) -> Steps[object]:
        return self._pricing.at(multipliers)

    def bound_by_lp(self) -> Steps[None]:
        return solve_relaxation(self.search)

    def solve_master(self) -> Steps[object]:
        return offer_master(self.search)


STAGES: list[type[Stage]] = [
    PaperStage,
    Sifting,
    Exchange,
    DescentStage,
    FirstBound,
    ItemMoves,
    VolumeStage,
    ColumnGeneration,
    LastResort,
    Fixing,
    Proposals,
    Reordering,
    Reinsertion,
    Diving,
    MasterStage,
    RefineStage,
    LocalSearch,
    LpDiving,
    RelaxAndFix,
    Repair,
    Neighbourhoods,
    Benders,
    Tree,
]

# What the stages of each name get of the time at first, in proportion. From there on only what
# they gain counts; see `engine/payoff.py`. One that suits few models is mostly the best on those.
SHARES = {
    "sifting": 192.0,  # it gains nothing until its one long LP is solved
    "recognition": 16.0,
    "components": 64.0,
    "proposals": 16.0,
    "exchange": 12.0,
    "tree": 12.0,
    "Benders": 12.0,
    "reordering": 12.0,
    "moves": 12.0,
    "descent": 4.0,
    "diving": 4.0,
    "LP diving": 8.0,
    "local search": 3.0,
    "repair": 16.0,
    "relax and fix": 24.0,
    "bound": 3.0,
    "neighbourhood": 12.0,
    "reinsertion": 3.0,
    "finish": 2.0,
    "master": 1.0,
    "packing": 1.0,
    "sweep": 1.0,
    "highs": 1.0,
    "setup": 1.0,
    "warmstart": 1.0,
}


def plan(search: Search, blocks: bool = True) -> list[Stage]:
    """Without `blocks`, only the stages that need none."""
    allowed = (stage for stage in STAGES if blocks or not stage.needs_blocks)
    candidates = (stage(search) for stage in allowed if search.options.method in stage.methods)
    return [stage for stage in candidates if not search.clock.over() and stage.suits()]


def kernels_of(stages: Iterable[Stage]) -> list[Any]:
    return [kernel for stage in stages for kernel in stage.kernels()]


def listed(stages: Iterable[Stage | type[Stage]]) -> str:
    """For the log."""
    return "stages: " + ", ".join(dict.fromkeys(stage.name for stage in stages))
