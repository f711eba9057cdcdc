"""The searches of a run on a written-out model: beside the set-up, and then on its blocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, nullcontext
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..compiling.watch import CompileAbandoned
from ..display.decomposition import summary
from ..engine.search import Search
from ..engine.stage import Stage
from ..heuristics.warm_start import warm_start
from ..model.linear import Source
from ..proof.finish import Finish, HighsAlone, HighsDuringSetUp
from ..proof.floor import Floor
from ..report import Report
from ..settings.options import Options
from ..structure.build import Picked, Structure
from ..structure.partition import NONE, Marks, partition
from ..structure.undivided import undivided
from .plan import listed
from .searching import Searcher
from .set_up import Prepared, Recognition, SetUp, SetUpStage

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
    def __init__(self, run: Searcher, source: Source, marks: Marks, present: Present) -> None:
        self.run, self.source, self.marks, self.present = run, source, marks, present
        self.options, self.clock, self.log = run.options, run.clock, run.log
        self.goes_first = highs_goes_first(self.options, marks)
        self.floor: Floor | None = None
        if self.options.finish != "off":
            self.floor = Floor(source, self.options, self.clock)
        self._stack = ExitStack()
        problem = undivided(source, marks, self.options)
        self.current = Prepared(Search(problem, self.options, self.clock), [])

    def solve(self, start: Floats | None) -> tuple[Report, Floats | None]:
        """The Report, and its solution as an array."""
        with self._stack:
            if start is not None:
                self.log.note(warm_start(self.current.search, start))
            if self.floor:
                self._stack.callback(self.floor.stop)
                self._start_highs(self.floor)
            set_up = SetUp(self.source, self.marks, self.options, self.clock, self._prepare)
            self._stack.enter_context(closing(set_up))
            report = self._search_beside(set_up)
        search = self.current.search
        if search.facts.x is None or report.objective is None:
            return report, None
        return report, search.problem.without_copies(search.facts.x)

    def _start_highs(self, floor: Floor) -> None:
        """On a small model, its stage does so during the quick try."""
        beside = self.options.method == "alm" and self.options.worker_count > 1
        if beside and not floor.wants_quick_try and floor.fits_in_memory and not self.clock.over():
            question = floor.ask(self.current.search.facts.objective)
            if question.scaled.loadable:
                floor.start(question)

    def _search_beside(self, set_up: SetUp) -> Report:
        run, search = self.run, self.current.search
        stages: list[Stage] = [SetUpStage(search, set_up)]
        if self.floor and (self.goes_first or self.floor.process):
            stages.insert(0, HighsDuringSetUp(search, self.floor, self.goes_first))
        sign, first = self.source.sign, True
        while (report := run.search(search, stages, sign, self._complete, first)) is None:
            if set_up.has_news:
                try:
                    self._go_on_with(set_up.take_news())
                except CompileAbandoned:
                    self.current = Prepared(search, [], self.current.structure)
            search, first = self.current.search, False
            search.superseded = False
            stages = [*self.current.stages, *self._highs_stages()]
            stages += [] if set_up.done else [Recognition(search, set_up)]
        if first and report.status == "optimal" and report.found_by == HighsAlone.name:
            self.log.note("HiGHS has solved the model before any decomposition was needed.")
        return report

    def _prepare(self, structure: Structure) -> Prepared:
        search = self.run.new_search(structure.problem, *self._priced_rows(structure))
        if self.floor and structure.unstructured and highs_suffices(self.options, self.marks):
            return Prepared(search, [], structure)
        beside = self.floor.beside_compiles if self.floor else nullcontext
        return Prepared(search, self.run.prepared_stages(search, beside), structure)

    def _go_on_with(self, prepared: Prepared) -> None:
        assert prepared.structure
        if not self.log.silent:
            self.log.note(summary(prepared.structure))
        if prepared.stages:
            self.log.note(listed([*prepared.stages, *([Finish] if self.floor else [])]))
        if (advice := prepared.structure.partition.poor_marks) and not self.current.structure:
            self.log.warn(advice)
        elif self.marks.given and prepared.search.problem.single and not self.current.structure:
            self.log.warn("the marks yield only one block, so there is nothing to decompose")
        prepared.search.take_over(self.current.search)
        self.current = prepared

    def _highs_stages(self) -> list[Stage]:
        floor, (search, stages) = self.floor, (self.current.search, self.current.stages)
        if floor is None:
            return []
        if stages:
            return [Finish(search, floor, self.goes_first)]
        if self.current.structure is None and not self.goes_first:
            return [HighsDuringSetUp(search, floor)]
        floors, spare_cores = [floor], self.options.worker_count - 1
        if spare_cores and self.current.structure and floor.process and not floor.verdict:
            floors.append(Floor(self.source, self.options, self.clock, spare_cores))
            self._stack.callback(floors[-1].stop)
        return [HighsAlone(search, one) for one in floors]

    def _linking_rows(self, structure: Structure) -> list[Any]:
        return [self.source.rows[row] for row in structure.link_rows]

    def _priced_rows(self, structure: Structure) -> tuple[list[Any], Ints]:
        """The rows by which the user knows multipliers, and their places among the linking rows.
        That is -1 for a constant row, and for a marked one that has gone into a block."""
        split, places = structure.partition, np.full(self.source.model.row_count, -1)
        places[split.link_rows] = np.arange(len(split.link_rows))
        rows = np.flatnonzero((split.instead_of or split).row_owner == NONE)
        return [self.source.rows[row] for row in rows.tolist()], places[rows]

    def _complete(self, report: Report) -> None:
        """Add the solution and the multipliers."""
        source, search, structure = self.source, self.current.search, self.current.structure
        problem, x = search.problem, search.facts.x
        if structure:
            rows = self._linking_rows(structure)
            priced, places = self._priced_rows(structure)
            multipliers = np.append(search.hints.multipliers / problem.scale, 0.0)[places]
            report.multipliers = self.present(priced, multipliers)
        elif report.objective is not None:
            marked = self._marked_linking_rows()
            report.multipliers = self.present(marked, np.zeros(len(marked)))
        if x is not None and report.objective is not None:
            report.solution = self.present(source.variables, problem.without_copies(x))
        elif structure and (columns := self.run.explain(search, report, rows)):
            nearest = problem.without_copies(problem.join(columns))
            report.nearest = self.present(source.variables, nearest)

    def _marked_linking_rows(self) -> Sequence[Any]:
        """Without marks, any row might link."""
        if not self.marks.given:
            return self.source.rows
        linking = partition(self.source.model, self.marks).row_owner == NONE
        return Picked(self.source.rows, np.flatnonzero(linking))
