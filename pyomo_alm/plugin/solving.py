"""What both of Pyomo's solver interfaces do alike."""

from __future__ import annotations

import itertools
import operator
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from pyomo.core.staleflag import StaleFlagManager

from ..compiling.decorators import Floats
from ..direct import solve_source
from ..display.decomposition import Decomposition
from ..display.log import Log
from ..display.streams import opened
from ..running.memory import Memory
from ..running.run import Result, Run, running
from ..settings.options import Options
from ..structure.partition import Marks
from ..structure.user_structure import user_structure
from ..system.clock import Budget, OutOfTime
from .extract import Changes, Extracted, extract, values_of
from .read_marks import read_marks
from .request import Request
from .rows import Rows
from .suffixes import SUFFIXES, fill, importers, slacks

_SECONDS_PER_VARIABLE = 1e-6  # kept back from the limit for handing the values over


class ByComponent(Mapping[Any, float]):
    """Values by Pyomo component, or by its name. A pickled one keeps the names, not the model."""

    def __init__(self, components: Sequence[Any], values: Floats) -> None:
        self._components, self._values = components, values

    @cached_property
    def _by_identity(self) -> dict[int, int]:
        return {id(component): at for at, component in enumerate(self._components)}

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {str(component): at for at, component in enumerate(self._components)}

    def __getitem__(self, key: Any) -> float:
        at = self._by_identity.get(id(key))
        return float(self._values[self._by_name[str(key)] if at is None else at])

    def __iter__(self) -> Iterator[Any]:
        return iter(self._components)

    def __len__(self) -> int:
        return len(self._components)

    def __eq__(self, other: object) -> bool:
        """By name, since Pyomo's variables can be neither hashed nor compared."""
        if not isinstance(other, Mapping):
            return NotImplemented
        if isinstance(other, ByComponent) and self._has_components_of(other):
            return np.array_equal(self._values, other._values)
        by_name = dict(zip(map(str, self), self._values.tolist(), strict=True))
        if len(self) != len(other):
            return False
        return by_name == {str(key): value for key, value in other.items()}

    def _has_components_of(self, other: ByComponent) -> bool:
        return len(self) == len(other) and all(map(operator.is_, self, other))

    def __reduce__(self) -> tuple[Any, ...]:
        return ByComponent, (list(self._by_name), self._values)

    def __repr__(self) -> str:
        return f"<{len(self)} values by component>"


@dataclass
class Solved:
    result: Result
    extracted: Extracted | None  # None if time ran out while reading the model

    @property
    def variables(self) -> Sequence[Any]:
        return self.extracted.source.variables if self.extracted else []

    @property
    def rows(self) -> Sequence[Any]:
        return self.extracted.source.rows if self.extracted else []

    def alternatives(self) -> list[Solved]:
        """This solve as if each of the next best solutions were its result."""
        found = []
        for objective, solution in self.result.report.alternatives:
            report = replace(self.result.report, status="feasible", objective=objective)
            report.solution, report.alternatives = solution, ()
            found.append(Solved(Result(report, solution._values), self.extracted))
        return found

    def importers(self) -> dict[str, list[Any]]:
        return importers(self.extracted.blocks) if self.extracted else {}

    def values(self) -> Iterator[tuple[Any, float]]:
        assert self.result.x is not None and self.extracted
        found = zip(self.variables, self.result.x.tolist(), strict=True)
        return itertools.chain(found, self.extracted.idle)

    def suffix(self, name: str) -> tuple[Sequence[Any], Floats | None]:
        """The components that "dual", "rc" or "slack" is about, and its values if there are any."""
        x, duals = self.result.x, self.result.duals
        if x is None or not self.extracted:
            return self.variables if name == "rc" else self.rows, None
        source = self.extracted.source
        if name == "slack":
            return self.rows, slacks(source.model, x)
        if name == "dual":
            return self.rows, duals[0] if duals else None
        if not duals:
            return self.variables, None
        if source.hessian is not None:
            return self.variables, duals[1]
        # The solver may have shrunk an integer's big-M, which its reduced cost must not show.
        reduced_costs = source.sign * source.model.cost - duals[0] @ source.model.matrix
        return self.variables, np.where(source.model.integer, reduced_costs, duals[1])

    def load(self) -> None:
        for variable, value in self.values():
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_suffixes(self, names: Collection[str] = SUFFIXES) -> None:
        for name, suffixes in self.importers().items():
            if self.extracted and name in names:
                fill(suffixes, self.extracted.blocks[0], *self.suffix(name))


@dataclass
class Kept:
    """What a solver object has from its last solve."""

    rows: Rows | None = None
    memory: Memory | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver is copied and pickled without a model."""
        return Kept, ()


def solve_model(model: Any, request: Request, changes: Changes, kept: Kept) -> Solved:
    """Meanwhile nothing is `kept`, so a solve in another thread or in a callback starts afresh."""
    earlier, kept.rows, kept.memory = Kept(kept.rows, kept.memory), None, None
    reuses = request.options.reuse and not request.options.repeatable
    changes.relaxed = request.relaxes
    if request.logfile and request.empties_log:
        open(request.logfile, "w").close()
    with ExitStack() as stack:
        streams = stack.enter_context(opened(request.streams, request.logfile))
        if request.timer is not None:
            request.timer.start("optimize")
            stack.callback(request.timer.stop, "optimize")
        with running(request.options, streams) as run:
            run.memory = Memory.for_run(earlier.memory, request.options)
            result, extracted = _read_and_solve(
                model, run, changes, earlier.rows if reuses else None
            )
    kept.memory = run.memory
    if extracted:
        kept.rows, extracted.read = extracted.read if reuses else None, None
    if result.x is not None:
        StaleFlagManager.mark_all_as_stale()
    if request.reports_timing:
        console = Log([sys.stdout], None)
        for stage, seconds in result.report.seconds.items():
            console.note(f"{seconds:10.2f} seconds in {stage}")
    return Solved(result, extracted)


def _read_and_solve(
    model: Any, run: Run, changes: Changes, earlier: Rows | None
) -> tuple[Result, Extracted | None]:
    try:
        extracted = extract(model, run.clock, changes, earlier)
    except OutOfTime:
        return Result(run.sum_up(run.out_of_time())), None
    source, start = extracted.source, None
    if run.options.warmstart:
        start = np.array([variable.value for variable in source.variables], dtype=float)
    run.clock.seconds -= _SECONDS_PER_VARIABLE * source.model.size
    marks = Marks.none(source.model) if changes.relaxed else read_marks(extracted)
    values = partial(values_of, source.variables)
    return solve_source(run, source, marks, ByComponent, start, values), extracted


def decompose(model: Any, **options: Any) -> Decomposition:
    """The blocks, linking rows and oracles that a solve with these options would use."""
    extracted = extract(model, Budget())
    marks = read_marks(extracted)
    return Decomposition(user_structure(extracted.source, marks, Options.merge(options)))
