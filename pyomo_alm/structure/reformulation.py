"""Special ordered sets, semi-continuous variables and indicators, as binaries and big-M rows.

Each M is a bound that the model states or that its other rows imply; none is guessed. What is
added comes after the user's variables and rows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats
from ..errors import ModelError
from ..model.conditions import (
    FIXED_NONZERO,
    Auxiliary,
    Indicator,
    SemiContinuous,
    SpecialOrderedSet,
    is_users,
)
from ..model.linear import LinearModel, Source
from ..model.propagation import implied_bounds, propagated
from ..model.tolerances import FEASIBILITY, INFINITE
from ..system.clock import Budget
from .indices import Family, IndexReader, Indices
from .names import read_names
from .partition import NONE, Marks, partition, sole_owner

_ALLOWANCE = 10 * FEASIBILITY  # relative; what a row's tolerance usually adds to an implied bound

Terms = list[tuple[int, float]]


class Reformulation:
    """`source` and `marks` are those to solve. May raise OutOfTime."""

    def __init__(self, written: Source, marks: Marks, budget: Budget) -> None:
        self._written, self._model = written, _relaxation(written)
        self._lower, self._upper = _finite_where_implied(self._model)
        self._binaries: list[Auxiliary] = []
        self._beside: list[int] = []  # by added binary
        self._rows: list[Auxiliary] = []
        self._sides: list[tuple[float, float, float]] = []  # and what rounding took from them
        self._entries: list[tuple[int, int, float]] = []
        self._windows: list[tuple[int, SpecialOrderedSet]] = []  # with the first of its binaries
        self._switches: list[tuple[int, int]] = []  # a binary and its semi-continuous variable
        self._indicators: list[tuple[int, int]] = []  # an added row and the user's
        for condition in written.conditions:
            budget.check()
            if isinstance(condition, SpecialOrderedSet):
                self._add_set(condition)
            elif isinstance(condition, SemiContinuous):
                self._add_semi_continuous(condition.variable)
            else:
                self._add_indicator(condition)
        self.source = self._assembled()
        self.marks = self._extended_marks(marks)

    def extended(self, x: Floats) -> Floats:
        """The user's values with those of the binaries. NaN stands for an unknown one."""
        values = np.append(x, np.zeros(len(self._binaries)))
        nonzero = np.where(np.isnan(x), np.nan, np.abs(x) > FEASIBILITY)
        for binary, variable in self._switches:
            values[binary] = nonzero[variable]
        for first, given in self._windows:
            used = [nonzero[at] if at >= 0 else at == FIXED_NONZERO for at in given.members]
            count = len(used) - given.level + 1
            if np.isnan(used).any():
                values[first : first + count] = np.nan
            else:
                values[first + min(int(np.argmax(used)), count - 1)] = 1
        return values

    def _add_set(self, given: SpecialOrderedSet) -> None:
        """A binary for each window of `level` neighbours, and one of them is open."""
        members, level = given.members, given.level
        free, count = [at for at in members if at >= 0], len(members) - level + 1
        if count <= 1:
            return
        if level == 1 and self._model.binary[free].all():
            room = 1.0 - members.count(FIXED_NONZERO)
            self._add_row(given.name, [(at, 1.0) for at in free], -math.inf, room)
            return
        if not free:
            used = [place for place, at in enumerate(members) if at == FIXED_NONZERO]
            if used and used[-1] - used[0] >= level:
                self._add_row(given.name, [], 1.0, 1.0)  # which cannot hold
            return
        first = self._model.size + len(self._binaries)
        for member in members[:count]:
            self._add_binary(given.name, member if member >= 0 else free[0])
        self._windows.append((first, given))
        self._add_row(given.name, [(first + window, 1.0) for window in range(count)], 1.0, 1.0)
        for place, member in enumerate(members):
            windows = range(first + max(place - level + 1, 0), first + min(place + 1, count))
            if member == FIXED_NONZERO:
                self._add_row(given.name, [(window, 1.0) for window in windows], 1.0, 1.0)
            elif member >= 0:
                lower, upper = min(self._lower[member], 0), max(self._upper[member], 0)
                self._switch(
                    f"SOS constraint {given.name}", given.name, member, windows, lower, upper
                )

    def _add_semi_continuous(self, variable: int) -> None:
        written, name = self._written.model, str(self._written.variables[variable])
        least, most = written.lower[variable], written.upper[variable]
        if least <= 0 <= most:
            return
        lower = max(least, min(self._lower[variable], most))
        upper = min(most, max(self._upper[variable], least))
        binary = self._add_binary(name, variable)
        self._switches.append((binary, variable))
        self._switch(f"semi-continuous variable {name}", name, variable, [binary], lower, upper)

    def _switch(
        self, what: str, name: str, variable: int, on: Sequence[int], lower: float, upper: float
    ) -> None:
        """lower * sum(on) <= variable <= upper * sum(on)"""
        model = self._model
        for limit, stated, sides in (
            (lower, model.lower[variable], (0.0, math.inf)),
            (upper, model.upper[variable], (-math.inf, 0.0)),
        ):
            if not abs(limit) < INFINITE:
                raise self._unbounded(what, variable, limit)
            if limit or stated:
                self._add_row(name, [(variable, 1.0), *((at, -limit) for at in on)], *sides)

    def _add_indicator(self, given: Indicator) -> None:
        """Each side gives way by as much as the row can miss it."""
        written, row = self._written.model, given.row
        name = str(self._written.rows[row])
        if not self._model.binary[given.binary]:
            variable = self._written.variables[given.binary]
            raise ModelError(f"cannot use indicator constraint {name}: {variable} is not binary")
        entries = slice(*written.matrix.indptr[row : row + 2])
        variables, weights = written.matrix.indices[entries], written.matrix.data[entries]
        terms, count = list(zip(variables.tolist(), weights.tolist(), strict=True)), len(self._rows)
        for sign, side in ((1, float(written.row_upper[row])), (-1, float(written.row_lower[row]))):
            if sign * side == math.inf:
                continue
            ends = np.where(sign * weights > 0, self._upper[variables], self._lower[variables])
            if (endless := np.abs(ends) >= INFINITE).any():
                at = int(endless.argmax())
                raise self._unbounded(f"indicator constraint {name}", variables[at], ends[at])
            if not math.isfinite(side):
                raise ModelError(f"cannot use indicator constraint {name}: its side is {side}")
            big_m = sign * max(sign * math.fsum([*(weights * ends).tolist(), -side]), 0.0)
            moved = side + big_m * given.value
            error = math.fsum([side, big_m * given.value, -moved])
            sides = (-math.inf, moved) if sign > 0 else (moved, math.inf)
            switch = given.binary, big_m if given.value else -big_m
            self._add_row(name, [*terms, switch], *sides, error)
        if len(self._rows) > count:
            self._indicators.append((count, row))

    def _unbounded(self, what: str, variable: int, limit: float) -> ModelError:
        return ModelError(
            f"cannot use {what}: {self._written.variables[variable]} needs a finite "
            f"{'upper' if limit > 0 else 'lower'} bound, and the rows imply none"
        )

    def _add_binary(self, name: str, beside: int) -> int:
        self._binaries.append(Auxiliary(name, self._written.variables[beside]))
        self._beside.append(beside)
        return self._model.size + len(self._binaries) - 1

    def _add_row(
        self, name: str, terms: Terms, lower: float, upper: float, error: float = 0.0
    ) -> None:
        self._entries += [(len(self._rows), variable, weight) for variable, weight in terms]
        self._rows.append(Auxiliary(name))
        self._sides.append((lower, upper, error))

    def _assembled(self) -> Source:
        """An indicator's first row takes the place of the user's."""
        written, model, added = self._written, self._model, len(self._binaries)
        size, row_count = model.size + added, model.row_count + len(self._rows)
        order = np.arange(row_count)
        new, own = np.array(self._indicators, dtype=int).reshape(-1, 2).T
        order[own] = model.row_count + new
        order = np.delete(order, model.row_count + new)
        rows, columns, weights = np.array(self._entries).reshape(-1, 3).T
        places = rows.astype(np.int32), columns.astype(np.int32)
        below = sparse.csr_array((weights, places), (len(self._rows), size))
        below.eliminate_zeros()
        above = model.matrix.copy()
        above.resize((model.row_count, size))
        lower, upper, error = np.array(self._sides).reshape(-1, 3).T
        linear = LinearModel(
            cost=np.pad(model.cost, (0, added)),
            lower=np.pad(model.lower, (0, added)),
            upper=np.pad(model.upper, (0, added), constant_values=1),
            integer=np.pad(model.integer, (0, added), constant_values=True),
            matrix=sparse.vstack([above, below], format="csr")[order],
            row_lower=np.append(model.row_lower, lower)[order],
            row_upper=np.append(model.row_upper, upper)[order],
            offset=model.offset,
        )
        further = [self._rows[at] for at in (order[model.row_count :] - model.row_count).tolist()]
        known = np.zeros(model.row_count) if written.side_error is None else written.side_error
        source = replace(
            written,
            model=linear,
            variables=[*written.variables, *self._binaries],
            rows=[*written.rows, *further],
            side_error=np.append(known, error)[order],
            conditions=(),
            written=written,
        )
        if written.allowance is not None:
            source.allowance = np.append(written.allowance, linear.row_tolerance[model.row_count :])
        if written.highs_order is not None:
            source.highs_order = np.append(written.highs_order, np.arange(model.size, size))
        return source

    def _extended_marks(self, marks: Marks) -> Marks:
        """A binary is in the block of the variable beside it, and a row that spans blocks links.
        With oracles of the user's, which know nothing of what is added, all of that links."""
        model, beside = self.source.model, np.array(self._beside, dtype=int)
        own_rows, added = self._model.row_count, model.row_count - self._model.row_count
        linking, row_owner = np.zeros(added, dtype=bool), np.full(added, NONE)
        owner = marks.owner[beside]
        if marks.oracles:
            owner[:], linking[:] = NONE, True
        elif marks.given:
            split = partition(self._written.model, marks)
            blocks, spans = sole_owner(model, np.append(split.owner, split.owner[beside]))
            numbers = {key: number for number, key in enumerate(marks.keys)}
            marked = np.array([*(numbers.get(key, NONE) for key in split.keys), NONE])
            row_owner = marked[blocks[own_rows:]]
            linking = spans[own_rows:] if marks.row_owner is None else row_owner == NONE
        extended = replace(
            marks,
            owner=np.append(marks.owner, owner),
            linking=np.append(marks.linking, linking),
            read_indices=partial(_read_indices, marks.read_indices),
        )
        if marks.row_owner is not None:
            extended.row_owner = np.append(marks.row_owner, row_owner)
        if marks.families is not None:  # the rows that choose a window are one, the others another
            equations = (model.row_lower == model.row_upper)[own_rows:]
            first = marks.families.max(initial=NONE) + 1
            extended.families = np.append(marks.families, first + equations)
        return extended


def _relaxation(written: Source) -> LinearModel:
    """Without the conditions: zero is within the bounds, and the indicators' rows are free."""
    model = written.model
    lower, upper = model.lower.copy(), model.upper.copy()
    row_lower, row_upper = model.row_lower.copy(), model.row_upper.copy()
    for condition in written.conditions:
        if isinstance(condition, SemiContinuous):
            at = condition.variable
            lower[at], upper[at] = min(lower[at], 0), max(upper[at], 0)
        elif isinstance(condition, Indicator):
            row_lower[condition.row], row_upper[condition.row] = -math.inf, math.inf
    return replace(model, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def _finite_where_implied(model: LinearModel) -> tuple[Floats, Floats]:
    """Implied bounds, without the rows' tolerance: weights that sum to 1 get 1, not 1.000002."""
    with np.errstate(invalid="ignore", over="ignore"):
        lower, upper = implied_bounds(model)
        if (lower > upper).any():  # it has no point, whatever is added
            return np.zeros(model.size), np.zeros(model.size)
        safe, exact = np.array([lower, upper]), propagated(model, lower, upper, tolerant=False)
        close = np.isclose(exact, safe, _ALLOWANCE, _ALLOWANCE) & ~model.integer
    lower, upper = np.where(close, exact, safe)
    return np.minimum(lower, upper), np.maximum(lower, upper)


def _read_indices(
    read: IndexReader | None, variables: Sequence[Any], budget: Budget
) -> Indices | None:
    """A binary has the index of the variable beside it, in a family of its own."""
    variables = variables[:]
    users = [variable if is_users(variable) else variable.beside for variable in variables]
    indices = read(users, budget) if read else read_names(users, budget)
    if indices:
        added = ~np.fromiter(map(is_users, variables), bool)
        families = [*indices.families]
        families += [Family(f"the binaries of {name}", outer) for name, outer in families]
        used, indices.family = np.unique(
            indices.family + added * len(indices.families), return_inverse=True
        )
        indices.families = [families[at] for at in used.tolist()]
    return indices
