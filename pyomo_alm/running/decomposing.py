"""The searches of a run on a written-out model: beside the set-up, and then on its blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np

from ..compiling.ahead import not_compiled
from ..compiling.decorators import Floats
from ..compiling.watch import CompileAbandoned
from ..display.decomposition import Decomposition
from ..engine.search import Search
from ..engine.shortlist import Found
from ..engine.stage import Stage
from ..heuristics.warm_start import warm_start
from ..model.linear import Picked, Source
from ..oracles.base import Trait
from ..proof.finish import Finish, HighsAlone, HighsDuringSetUp
from ..proof.floor import Floor
from ..report import Report
from ..settings.options import Options
from ..structure.components import Part, independent_parts
from ..structure.partition import NONE, Marks, partition
from ..structure.remembered import Remembered
from ..structure.undivided import undivided
from ..structure.user_structure import UserStructure
from ..subsolvers import title
from .apart import Apart
from .plan import listed, plan
from .recall import Recall
from .searching import Searcher
from .set_up import Prepared, Recognition, SetUp, SetUpStage

_HEAD_START = 1.0  # seconds, of the set-up before the heuristics,
_HEAD_START_PER_ENTRY = 1e-5  # and this more if they would take its core

# Turn an array over the variables, or over some rows, into what the Report shows.
Present = Callable[[Sequence[Any], Floats], Any]


def highs_suffices(options: Options, marks: Marks) -> bool:
    """Whether the user would be content with an answer from HiGHS alone."""
    return options.method == "alm" and not marks.oracles


def highs_goes_first(options: Options, marks: Marks) -> bool:
    """Whether HiGHS may end the run before the search has begun. It may not if the user has
    given something to the search itself."""
    given = options.max_iterations, options.multipliers, options.executor
    return highs_suffices(options, marks) and all(option is None for option in given)


class Decomposing:
    def __init__(
        self, run: Searcher, source: Source, marks: Marks, present: Present, is_part: bool = False
    ) -> None:
        self.is_part = is_part
        self.run, self.source, self.marks, self.present = run, source, marks, present
        self.options, self.clock, self.log = run.options, run.clock, run.log
        self.goes_first = highs_goes_first(self.options, marks)
        self.floor: Floor | None = None
        if self.options.finish != "off":
            self.floor = Floor(source, self.options, self.clock)
            self.floor.guaranteed = not is_part
        self._stack = ExitStack()
        self._recalled = run.memory.recalled(source) if run.memory else None
        problem = undivided(source, marks, self.options)
        self.current = Prepared(Search(problem, self.options, self.clock), [])

    def solve(self, start: Floats | None) -> tuple[Report, Floats | None]:
        """The Report, and its solution as an array."""
        with self._stack:
            if start is not None:
                self.log.note(warm_start(self.current.search, start))
            self._offer_last_solution()
            again = self._recalled is not None and self._recalled.has_blocks
            if self.floor:
                self.floor.wants_quick_try &= not again  # it has failed before
                self._stack.callback(self.floor.stop)
                self._start_highs(self.floor)
            memory = self.run.memory
            remembered = memory.set_up if memory else Remembered()
            remembered.readings.flows_last &= again
            set_up = SetUp(
                self.source, self.marks, self.options, self.clock, self._prepare, remembered
            )
            self._stack.enter_context(closing(set_up))
            if again:
                with suppress(CompileAbandoned):
                    set_up.go_ahead(self.current.search.problem)
            report = self._search_beside(set_up)
        if memory:
            memory.keep(self.source, self.current.search, self.current.shown)
        return report, None if report.objective is None else self.current.search.facts.solution

    def _offer_last_solution(self) -> None:
        """As it is. Mending it is left to a stage."""
        search, start = self.current.search, self._recalled.start if self._recalled else None
        if start is not None:
            self.log.note("The search starts from what the last solve has found.")
            if search.problem.complete:
                search.facts.offer_point(np.nan_to_num(start), Recall.name)

    def _start_highs(self, floor: Floor) -> None:
        """On a small model, its stage does so during the quick try."""
        beside = self.options.method == "alm" and self.options.worker_count > 1
        if beside and not floor.wants_quick_try and floor.fits_in_memory and not self.clock.over():
            question = floor.ask(self.current.search.facts.objective)
            if question.scaled.loadable:
                floor.start(question)

    def _search_beside(self, set_up: SetUp) -> Report:
        run, search = self.run, self.current.search
        self.current.stages = self._early_stages()
        stages: list[Stage] = [*self.current.stages, SetUpStage(search, set_up)]
        if self.floor and (self.goes_first or self.floor.process):
            stages.insert(0, HighsDuringSetUp(search, self.floor, self.goes_first))
        sign, first = self.source.sign, True
        report = (
            None
            if set_up.done
            else run.search(search, stages, sign, self._complete, self._show, True)
        )
        while report is None:
            if set_up.has_news:
                try:
                    self._go_on_with(set_up.take_news())
                except CompileAbandoned:
                    self.current = Prepared(search, [], self.current.shown)
            search, first = self.current.search, False
            search.superseded = False
            stages = [*self.current.stages, *self._highs_stages()]
            stages += [] if set_up.done else [Recognition(search, set_up)]
            report = run.search(search, stages, sign, self._complete, self._show)
        if first and report.status == "optimal" and report.found_by == HighsAlone.name:
            solver = title(self.options.highs_options)
            self.log.note(f"{solver} has solved the model before any decomposition was needed.")
        return report

    def _early_stages(self) -> list[Stage]:
        """The heuristics on the model as it is written. They wait a moment, which is all that most
        set-ups take, and no kernel is compiled for them yet."""
        if not self.goes_first or self.is_part:
            return []
        stages, start = plan(self.current.search, blocks=False), self.clock.elapsed() + _HEAD_START
        if self.options.worker_count <= 1 + (self.floor is not None):  # no core is spare
            start += _HEAD_START_PER_ENTRY * self.source.model.matrix.nnz
        for stage in stages:
            stage.is_held = partial(self._too_early, stage, start)
        return stages

    def _too_early(self, stage: Stage, start: float) -> bool:
        return self.clock.elapsed() < start or bool(not_compiled(stage.kernels()))

    def _prepare(self, shown: UserStructure) -> Prepared:
        recalled = self._recalled
        search = self.run.new_search(shown, recalled.multipliers(shown) if recalled else None)
        if parts := self._independent_parts(shown):
            stage = Apart(search, shown, parts, self.run, _solve_of)
            self._stack.callback(stage.close)
            return Prepared(search, [stage], shown)
        alone = self.floor is not None and highs_suffices(self.options, self.marks)
        blocks = not (alone and shown.structure.unstructured)
        beside = self.floor.beside_compiles if self.floor else nullcontext
        stages = self.run.prepared_stages(search, beside, blocks)
        if (
            recalled
            and recalled.start is not None
            and (recall := Recall(search, shown, recalled)).suits()
        ):
            stages.insert(0, recall)
        return Prepared(search, stages, shown)

    def _independent_parts(self, shown: UserStructure) -> list[Part]:
        """Blocks with kernels and no linking row are solved apart as it is."""
        problem = shown.structure.problem
        priced_apart = not problem.row_count and problem.mostly(Trait.QUICK_POINTS)
        if self.is_part or priced_apart or not self.goes_first:
            return []
        return independent_parts(shown.presolved.source, shown.presolved.marks)

    def _go_on_with(self, prepared: Prepared) -> None:
        assert prepared.shown
        if not self.log.silent:
            self.log.note(str(Decomposition(prepared.shown, advises=False)))
        if prepared.stages:
            highs = Finish if any(stage.needs_blocks for stage in prepared.stages) else HighsAlone
            self.log.note(listed([*prepared.stages, *([highs] if self.floor else [])]))
        lone = self.marks.given and prepared.search.problem.single and not self.is_part
        if prepared.shown.partition.poor_marks and not self.current.shown:
            self.log.warn(prepared.shown.partition.poor_marks)
        elif lone and not self.current.shown:
            self.log.warn("the marks yield only one block, so there is nothing to decompose")
        prepared.search.take_over(self.current.search)
        self.current = prepared

    def _highs_stages(self) -> list[Stage]:
        floor, (search, stages) = self.floor, (self.current.search, self.current.stages)
        if floor is None:
            return []
        if any(stage.needs_blocks for stage in stages):
            return [Finish(search, floor, self.goes_first)]
        if self.current.shown is None and not self.goes_first:
            return [HighsDuringSetUp(search, floor)]
        floors, spare_cores = [floor], (self.options.worker_count - 1) // (2 if stages else 1)
        if spare_cores and self.current.shown and floor.process and not floor.verdict:
            floors.append(Floor(self.source, self.options, self.clock, spare_cores))
            self._stack.callback(floors[-1].stop)
        return [HighsAlone(search, one) for one in floors]

    def _show(self, found: Found) -> Any:
        """A copy, since a callback might change it."""
        assert found.solution is not None
        return self.present(self.source.variables, found.solution.copy())

    def _complete(self, report: Report) -> None:
        """Add the solution and the multipliers."""
        source, search, shown = self.source, self.current.search, self.current.shown
        facts = search.facts
        if shown:
            multipliers = shown.user_multipliers(search.hints.multipliers)
            report.multipliers = self.present(shown.priced_rows, multipliers)
        elif report.objective is not None:
            marked = self._marked_linking_rows()
            report.multipliers = self.present(marked, np.zeros(len(marked)))
        if facts.solution is not None and report.objective is not None:
            report.solution = self.present(source.variables, facts.solution)

    def _marked_linking_rows(self) -> Sequence[Any]:
        """Without marks, any row might link."""
        if not self.marks.given:
            return self.source.rows
        linking = partition(self.source.model, self.marks).row_owner == NONE
        return Picked(self.source.rows, np.flatnonzero(linking))


def _solve_of(run: Searcher, part: Part) -> Decomposing:
    return Decomposing(run, part.source, part.marks, lambda _, values: values, is_part=True)
