"""Points from fix and propagate, under the guides of Salvagnin, Roberti and Fischetti."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Floats
from ...highs.parts import complete
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ...structure.decomposed import Decomposed
from ...system.clock import Budget
from ..lns.sub_mip import SubMip, cost_weight
from .matrix import arrays_of
from .propagation import new_domain, rounded


def choices(model: LinearModel) -> Floats:
    """Rows of binaries that call for some get their cheapest. Switches are on, and all else is at
    rest."""
    return np.where(_shortest_call(model) < np.inf, _cheapest_first(model), _at_rest(model))


def scarce_choices(model: LinearModel) -> Floats:
    """The same, but the rows with the fewest to choose from go first."""
    length = _shortest_call(model)
    return np.where(length < np.inf, 0.6 + 0.3 / length, _at_rest(model))


def all_on(model: LinearModel) -> Floats:
    return np.where(model.binary, _cheapest_first(model), _at_rest(model))


def _at_rest(model: LinearModel) -> Floats:
    return model.snap(model.loosening.astype(float))


def _cheapest_first(model: LinearModel) -> Floats:
    """Values that round up. Ties keep the modeller's order, which is often that of time."""
    return np.asarray(0.9 - 0.1 * np.argsort(np.argsort(model.cost, kind="stable")) / model.size)


def _shortest_call(model: LinearModel) -> Floats:
    """By variable: the length of the shortest row of binaries that it helps to fill."""
    matrix, rows = model.matrix, entry_rows(model.matrix)
    needed = np.where(matrix.data > 0, model.row_lower[rows], -model.row_upper[rows]) > 0
    needed &= reduce_rows(np.minimum, matrix, model.binary[matrix.indices])[rows]
    length = np.full(model.size, np.inf)
    np.minimum.at(length, matrix.indices[needed], np.diff(matrix.indptr)[rows[needed]])
    return length


def fixed_and_propagated(problem: Decomposed, budget: Budget, guide: Floats, seed: int) -> Floats:
    """Seed zero keeps to the guide's order."""
    model, arrays = problem.uncopied, problem.view(arrays_of)
    random = np.random.default_rng(seed)
    if seed:
        guide = guide + model.integer * (guide > 0) * random.uniform(-0.02, 0.02, model.size)
    x = rounded(arrays, new_domain(arrays), guide, random.uniform(0.05, 0.5), budget.whole())
    return with_best_continuous(problem, budget, model.snap(x))


def with_best_continuous(problem: Decomposed, budget: Budget, x: Floats) -> Floats:
    """The cheapest for its integers, or else those that miss the rows least."""
    model = problem.uncopied
    if model.integer.all():
        return x
    if (found := complete(model, x, ~model.integer, budget)) is not None:
        return found
    continuous = SubMip.around(model, x, ~model.integer)
    elastic = continuous.elastic(1 / model.row_reach, cost_weight(model, x))
    values = elastic.solve(budget, {}, warm=False).x
    return x if values is None else continuous.put_into(x, values)
