"""The methods by which scripts tell a persistent solver, such as "highs", of their changes.

Every solve finds the changes itself, so most have nothing to do. Only rows and an objective can be
given to a solver, or taken from it, without a change to the model.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from .extract import Changes
from .solving import Kept


@dataclass
class _Told:
    """The changes that the script has announced since `set_instance`."""

    model: Any = None
    rows: dict[int, tuple[Any, bool]] = field(default_factory=dict)  # and whether it is wanted
    objectives: list[Any] | None = None
    by_hand: bool = False  # as with the classic persistent solvers, which never update themselves

    def __reduce__(self) -> tuple[Any, ...]:
        """A solver is copied and pickled without a model."""
        return _Told, ()


class Persistent:
    config: Any
    _told: _Told | None = None

    @cached_property
    def _kept(self) -> Kept:
        return Kept()

    def reset(self) -> None:
        """Forget the last model, and all that was found on it. Options stay."""
        self._told, self._kept = None, Kept()

    def set_instance(self, model: Any, **_: Any) -> None:
        self._told = _Told(model)

    def has_instance(self) -> bool:
        return self._told is not None and self._told.model is not None

    def set_objective(self, obj: Any) -> None:
        if self._told:
            self._told.objectives = [] if obj is None else [obj]

    def add_constraints(self, cons: Iterable[Any]) -> None:
        self._want(cons, True)

    def remove_constraints(self, cons: Iterable[Any]) -> None:
        self._want(cons, False)

    def add_constraint(self, con: Any) -> None:
        self._want([con], True, by_hand=True)

    def remove_constraint(self, con: Any) -> None:
        self._want([con], False, by_hand=True)

    def add_block(self, block: Any) -> None:
        self._want(block.component_data_objects(pyo.Constraint, active=True), True)

    def remove_block(self, block: Any) -> None:
        self._want(block.component_data_objects(pyo.Constraint), False)

    def update(self, *_: Any, **__: Any) -> None:
        """The next solve finds the change by itself."""

    add_variables = remove_variables = update_variables = update
    add_var = remove_var = update_var = update
    add_parameters = remove_parameters = update_parameters = update
    add_params = remove_params = update_params = update
    add_sos_constraints = remove_sos_constraints = update

    def _want(self, rows: Iterable[Any], wanted: bool, by_hand: bool = False) -> None:
        if self._told:
            self._told.by_hand |= by_hand
            self._told.rows.update({id(row): (row, wanted) for row in rows})

    def _changes(self, model: Any, updates: Any = None) -> Changes:
        """As with "highs", the model overrules these calls unless its `updates` are turned off."""
        if self._told is None or self._told.model is not model:
            self._told = _Told(model)
        told = self._told
        if not (told.rows or told.objectives is not None):
            return Changes()
        switches = [self.config.auto_updates]
        if updates is not None:
            switches.append(updates)
        follows = (s.check_for_new_or_removed_constraints or s.update_constraints for s in switches)
        if not told.by_hand and all(follows):
            told.rows.clear()
        current = any(
            objective.active and objective.model() is model.model()
            for objective in told.objectives or ()
        )
        if not current and all(switch.check_for_new_objective for switch in switches):
            told.objectives = None
        added = [row for row, wanted in told.rows.values() if wanted]
        removed = [row for row, wanted in told.rows.values() if not wanted]
        return Changes(added, removed, told.objectives)
