"""A model in units that suit HiGHS's absolute tolerances, and how far to trust it there."""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..compiling.decorators import Floats, Ints
from ..model.linear import LinearModel, entry_rows, reduce_rows
from ..model.tolerances import HUGE, LEAKY_M, WILD_M

_SMALLEST = 1e-12  # entry that HiGHS can be told to keep
_LARGEST = 1e15  # entry that it takes; with larger ones it can crash
_TINY = 1e-6  # scaling keeps entries above this, well clear of where HiGHS drops them
_VAST = 1e9  # rows in larger units are scaled down
_MODERATE = 16.0  # HiGHS copes by itself with units up to this, and down to its inverse
_EXTREME_ENTRIES = {"small_matrix_value": _SMALLEST}
STRICT: dict[str, Any] = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}


def _power_of_two(values: Floats) -> Floats:
    return np.exp2(np.floor(np.log2(values)))


def cost_unit(cost: Floats) -> float:
    """A power of two that brings costs to where HiGHS's absolute tolerances make sense."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    largest, least = sizes.max(), sizes.min()
    if largest < 1:
        return 2.0 ** math.floor(math.log2(largest))
    if largest > 1e6 and least > 1:
        return 2.0 ** math.floor(math.log2(min(largest / 1e6, least)))
    return 1.0


def leverage(model: LinearModel) -> Floats:
    """By row: how far one unit of an integer can move the variable of its smallest coefficient."""
    whole = model.sizes.data * model.integer[model.matrix.indices]
    return np.asarray(reduce_rows(np.maximum, model.matrix, whole) / model.row_least)


def magnitude(model: LinearModel) -> float:
    """The largest value that a bound or a side calls for."""
    return float(np.append(model.reach, model.row_side / model.row_size).max(initial=0))


def without_far_limits(model: LinearModel) -> LinearModel:
    """A relaxation without the huge bounds and sides, which mostly stand for none."""
    if magnitude(model) <= HUGE:
        return model
    far = HUGE * model.row_size
    return replace(
        model,
        lower=np.where(model.lower < -HUGE, -np.inf, model.lower),
        upper=np.where(model.upper > HUGE, np.inf, model.upper),
        row_lower=np.where(
            (model.row_lower < -far) & (model.row_upper > -far), -np.inf, model.row_lower
        ),
        row_upper=np.where(
            (model.row_upper > far) & (model.row_lower < far), np.inf, model.row_upper
        ),
    )


class Scaled:
    """HiGHS sees x / column_units, rows divided by row_units, and costs divided by cost_unit.

    All are powers of two. A `value_unit` is one for all continuous variables and their rows.
    """

    def __init__(self, model: LinearModel, value_unit: float = 1.0) -> None:
        self.model, matrix = model, model.matrix
        self.column_units = np.where(model.integer, 1.0, value_unit)
        unit, least, largest = model.row_unit, model.row_least, model.row_size
        if value_unit != 1 or least.min(initial=1) < _TINY:
            unit, least, largest = self._scale_columns()
        units = np.where((unit < 0.5) | (unit > _VAST), np.maximum(np.minimum(unit, 0.5), least), 1)
        if value_unit != 1:
            units = np.where(
                reduce_rows(np.maximum, matrix, ~model.integer[matrix.indices]),
                np.minimum(unit, value_unit),
                units,
            )
        # No entry may come near where HiGHS drops it, unless another would pass what it takes.
        units = np.maximum(np.minimum(units, least / _TINY), 4 * largest / _LARGEST)
        self.row_units = _power_of_two(units)
        self.cost_unit = cost_unit(model.cost * self.column_units)
        self._spread = float((largest / least).max(initial=1))
        self._extreme = bool((largest / self.row_units > _VAST).any()) or self._spread > WILD_M

    def unless_moderate(self) -> Scaled:
        """Or the model as it is written, on which HiGHS takes the path that it would alone."""
        units = np.concatenate([self.row_units, self.column_units, [self.cost_unit]])
        if not 1 / _MODERATE <= units.min() <= units.max() <= _MODERATE:
            return self
        plain = copy.copy(self)
        plain.row_units, plain.column_units = (
            np.ones(self.model.row_count),
            np.ones(self.model.size),
        )
        plain.cost_unit = 1.0
        return plain

    def _scale_columns(self) -> tuple[Floats, Floats, Floats]:
        """Enlarge the continuous variables that are tiny in all their rows, and measure again."""
        model, matrix = self.model, self.model.matrix
        share = np.zeros(model.size)
        np.maximum.at(share, matrix.indices, model.sizes.data / model.row_unit[entry_rows(matrix)])
        faint = ~model.integer & (share > 0) & (share < _TINY) & (model.upper > model.lower)
        span = np.maximum((model.upper - model.lower)[faint], 1)
        self.column_units[faint] = _power_of_two(np.minimum(1 / share[faint], span))
        sizes = model.sizes.data * self.column_units[matrix.indices]
        return (
            reduce_rows(np.maximum, matrix, sizes * ~model.big_m, 1.0),
            reduce_rows(np.minimum, matrix, sizes, 1.0),
            reduce_rows(np.maximum, matrix, sizes, 1.0),
        )

    @cached_property
    def _leverage(self) -> float:
        return float(leverage(self.model).max(initial=0)) if self._spread > LEAKY_M else 0.0

    @property
    def loadable(self) -> bool:
        return self._leverage < _LARGEST

    @cached_property
    def suspect(self) -> bool:
        """Whether HiGHS's "infeasible" and "unbounded" need to be confirmed."""
        return self._spread > LEAKY_M or magnitude(self.model) > HUGE

    @cached_property
    def wild(self) -> bool:
        """Whether its bound on an integer model does too."""
        return self.suspect and (self._spread > WILD_M or magnitude(self.model) > HUGE)

    def options(self) -> dict[str, Any]:
        strict = STRICT if self._leverage > LEAKY_M else {}
        return {**strict, **(_EXTREME_ENTRIES if self._extreme else {})}

    def arguments(self, order: Ints | None = None) -> tuple[Any, ...]:
        """Those of Highs.passModel, perhaps with the variables in another order."""
        model, matrix = self.model, self.model.matrix
        rows, columns = self.row_units, self.column_units
        entries = matrix.data * columns[matrix.indices] / np.repeat(rows, np.diff(matrix.indptr))
        indices, listed = matrix.indices, slice(None) if order is None else order
        if order is not None:
            indices = np.argsort(order).astype(indices.dtype)[indices]
        rowwise, minimise = 2, 1
        return (
            model.size,
            model.row_count,
            matrix.nnz,
            rowwise,
            minimise,
            model.offset / self.cost_unit,
            (model.cost * columns / self.cost_unit)[listed],
            (model.lower / columns)[listed],
            (model.upper / columns)[listed],
            model.row_lower / rows,
            model.row_upper / rows,
            matrix.indptr,
            indices,
            entries,
            model.integer.astype(np.int32)[listed],
        )
