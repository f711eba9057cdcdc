"""A solve's values on demand, in the manner of `pyomo.contrib.solver`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from .solving import Solved
from .versions import NoDualsError, NoReducedCostsError, NoSolutionError, SolutionLoader


class Loader(SolutionLoader):
    def __init__(self, model: Any, solved: Solved) -> None:
        self._pyomo_model, self._solved = model, solved
        self._by_id: dict[int | None, Solved] = {None: solved}
        self._by_id.update(enumerate(solved.alternatives(), 1))
        self._id: int | None = None  # Pyomo's name for the best solution

    def get_number_of_solutions(self) -> int:
        return len(self.get_solution_ids())

    def get_solution_ids(self) -> list[int | None]:
        return [] if self._solved.result.x is None else list(self._by_id)

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        """What Pyomo's `solution(id)` calls. Returns the id before."""
        if solution_id not in self._by_id:
            raise ValueError(f"there is no solution {solution_id!r}")
        before, self._id, self._solved = self._id, solution_id, self._by_id[solution_id]
        return before

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        if self._solved.result.x is None:
            raise NoSolutionError()
        known = ComponentMap(self._solved.values())
        if vars_to_load is None:
            return known
        return ComponentMap(
            (v, v.value if v.fixed else known.get(v, v.value)) for v in vars_to_load
        )

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        """Its name before Pyomo 6.10.1."""
        return self.get_vars(vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        known = ComponentMap(self._pairs("rc", NoReducedCostsError))
        if vars_to_load is None:
            return known
        # As with "highs", a fixed variable is a constant and has no column to price.
        return ComponentMap((v, known.get(v, 0.0)) for v in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return _picked(dict(self._pairs("dual", NoDualsError)), cons_to_load)

    def get_slacks(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return _picked(dict(self._pairs("slack", NoSolutionError)), cons_to_load)

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()

    def load_import_suffixes(self) -> None:
        for suffix in self._pyomo_model.component_objects(pyo.Suffix, active=True):
            if suffix.import_enabled():
                suffix.clear()
        self._solved.load_suffixes()

    def load_suffix(self, name: str, components: Sequence[Any] | None) -> None:
        """Into the Suffixes of this name. If there is none, the model gets one."""
        getters = {"dual": self.get_duals, "rc": self.get_reduced_costs, "slack": self.get_slacks}
        values, model = getters[name](components), self._pyomo_model
        if components is None and name in self._solved.importers():
            return self._solved.load_suffixes([name])
        if model.component(name) is None:
            model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
        model.component(name).update(values)

    def _pairs(self, name: str, missing: type[Exception]) -> Any:
        components, values = self._solved.suffix(name)
        if values is None:
            raise missing()
        return zip(components, values.tolist(), strict=True)


def _picked(known: dict[Any, float], rows: Sequence[Any] | None) -> dict[Any, float]:
    return known if rows is None else {row: known[row] for row in rows}
