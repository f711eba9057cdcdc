"""One pass from a Pyomo model to sparse arrays."""

from __future__ import annotations

import contextlib
import math
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from scipy import sparse

from ..compiling.decorators import Floats, Ints
from ..errors import ModelError
from ..model.linear import LinearModel, Source
from ..model.substitution import without_fixed
from ..model.tolerances import cancelled, with_infinities
from ..system.clock import Budget, collector_paused
from .forms import UNUSABLE
from .nonlinear import Nonlinear
from .rows import Rows, read_rows
from .terms import Terms

_READ_PARTS = pyo.Var, pyo.Constraint, pyo.Objective, pyo.SOSConstraint
_PASSIVE_PARTS = (
    pyo.Block,
    pyo.Suffix,
    pyo.Param,
    pyo.Set,
    pyo.RangeSet,
    pyo.SetOf,
    pyo.Expression,
    pyo.BooleanVar,
    pyo.ExternalFunction,
    pyo.BuildAction,
    pyo.BuildCheck,
)


@dataclass(eq=False)
class Extracted:
    source: Source
    objective: Any  # None if the model has none
    families: Ints  # by row
    blocks: list[Any]  # the active BlockData objects, parents first
    idle: list[tuple[Any, float]]  # variables only in terms that a zero switches off, with values
    read: Rows | None  # until the solver takes it for its next solve


@dataclass
class Changes:
    """How the problem differs from the model as it stands."""

    added: list[Any] = field(default_factory=list)  # rows
    removed: list[Any] = field(default_factory=list)
    objectives: list[Any] | None = None  # in place of the active one
    relaxed: bool = False


def extract(
    model: Any, budget: Budget, changes: Changes | None = None, earlier: Rows | None = None
) -> Extracted:
    """Rows that are as they were read `earlier` are not read again."""
    if not isinstance(model, BlockData):
        raise ModelError(f"expected a Pyomo model or Block, not {type(model).__name__}")
    if not model.parent_component().is_constructed():
        raise ModelError(f"model {model.name} is abstract: solve its create_instance()")
    if not model.active:
        raise ModelError(f"block {model.name} is deactivated: activate it before solving it")
    with collector_paused():
        return _extract(model, budget, changes or Changes(), earlier)


def _extract(model: Any, budget: Budget, changes: Changes, earlier: Rows | None) -> Extracted:
    blocks = list(model.block_data_objects(active=True))
    parts = _sorted_parts(blocks)
    objectives = _active(parts[pyo.Objective])
    if changes.objectives is not None:
        objectives = changes.objectives
    if len(objectives) > 1:
        names = " and ".join(objective.name for objective in objectives[:2])
        raise ModelError(f"more than one objective is active: {names}")
    # A row belongs to the Constraint that declares it, and not to a Reference to that.
    constraints = sorted(parts[pyo.Constraint], key=lambda part: part.is_reference())
    rows: list[Any] = []
    counts = []
    for members in _members(constraints, changes, rows):
        rows += members
        counts.append(len(rows))
    terms, nonlinear = Terms(), Nonlinear()
    declared = [data for part in parts[pyo.Var] for data in part.values()]
    read = read_rows(rows, declared, terms, earlier, budget)
    item: Any = None
    try:
        offset = 0.0
        for item in objectives:
            offset = nonlinear.add_objective(item, terms)
        for item in () if changes.relaxed else _active(parts[pyo.SOSConstraint]):
            nonlinear.add_set(item, terms)
    except UNUSABLE as error:
        raise ModelError(f"cannot use {item.name}: {error}") from error
    objective = objectives[0] if objectives else None
    if not math.isfinite(offset):
        raise ModelError(f"objective {objective} has the constant {offset}")
    source = _assemble(read, terms)
    if changes.relaxed:
        source.model.integer[:] = False
    source.model = source.model.with_whole_bounds()
    source.model.offset += offset
    source.parent = model.model()
    if objective is not None and objective.sense == pyo.maximize:
        source.sign, source.model.cost = -1, -source.model.cost
        source.model.offset *= -1
    if problem := source.unusable_number(f"objective {objective}"):
        raise ModelError(problem)
    nonlinear.complete(source)
    families = np.repeat(np.arange(len(counts)), np.diff(counts, prepend=0).astype(int))
    families = np.append(_by_name(constraints), len(constraints))[families]
    return Extracted(source, objective, families, blocks, _idle(terms, source), read)


def _active(parts: list[Any]) -> list[Any]:
    """Their active members, each once, whatever References there are."""
    return list(
        {id(data): data for part in parts for data in part.values() if data.active}.values()
    )


def _members(constraints: list[Any], changes: Changes, taken: list[Any]) -> Iterator[Iterable[Any]]:
    """The rows of each Constraint, then those added, without any that the caller has `taken`."""
    seen, noted = {id(row) for row in changes.removed}, 0

    def unseen(rows: Iterable[Any]) -> Iterable[Any]:
        nonlocal noted
        seen.update(map(id, taken[noted:]))
        noted = len(taken)
        return {id(row): row for row in rows if id(row) not in seen}.values()

    for part in constraints:
        active = [row for row in part.values() if row.active]
        yield unseen(active) if seen or part.is_reference() else active
    yield unseen(changes.added) if changes.added else ()


def _idle(terms: Terms, source: Source) -> list[tuple[Any, float]]:
    """Values for the variables that only have zero coefficients. Any will do, but without one the
    user could not evaluate the model afterwards."""
    met = {id(variable): variable for variable in terms.maybe_idle() if not variable.fixed}
    for variable in source.variables if met else ():
        met.pop(id(variable), None)
    return [(variable, _allowed_value(variable)) for variable in met.values()]


def _allowed_value(variable: Any) -> float:
    """The value in its domain that is nearest to its present one, or else to zero."""
    lower, upper = _bounds(variable)
    value = float(np.nan_to_num(_value(variable)))
    if variable.is_integer():
        lower, value, upper = np.ceil(lower), round(value), np.floor(upper)
    return float(min(max(value, lower), upper))


def _by_name(families: list[Any]) -> Ints:
    """Constraints that one rule declared in each member of a Block are one family."""
    numbers: dict[Any, int] = {}
    keys = ((id(part.parent_block().parent_component()), part.local_name) for part in families)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def _sorted_parts(blocks: list[Any]) -> dict[Any, list[Any]]:
    """The components by type, refusing any that would change the meaning if dropped."""
    parts: dict[Any, list[Any]] = {kind: [] for kind in _READ_PARTS}
    for block in blocks:
        for part in block.component_objects(active=True, descend_into=False):
            if part.ctype in parts:
                parts[part.ctype].append(part)
            elif part.ctype not in _PASSIVE_PARTS:
                members = part.values() if hasattr(part, "values") else []
                can_bind = hasattr(part, "deactivate") or part.ctype.__name__ == "DerivativeVar"
                if can_bind and any(getattr(member, "active", True) for member in members):
                    raise ModelError(
                        f"cannot use {part.name}: it is an active {part.ctype.__name__}, and only "
                        "linear constraints are supported; transform it or deactivate it"
                    )
    return parts


def _assemble(read: Rows, terms: Terms) -> Source:
    """`terms` has those of the cost, which become a last row. Only mentioned variables count."""
    mentions, weights = terms.take()
    rows, sides = read.rows, read.sides
    columns = np.append(read.columns, read.numbering.of(mentions))
    used = np.zeros(len(read.numbering.variables), dtype=bool)
    used[columns] = True
    variables = list(compress(read.numbering.variables, used))
    columns = (np.cumsum(used, dtype=np.int32) - 1)[columns]
    first_mention = np.full(len(variables), len(columns), dtype=np.int32)
    np.minimum.at(first_mention, columns, np.arange(len(columns), dtype=np.int32))
    ends = np.append(read.ends, len(columns)).astype(np.int32)
    entries = np.append(read.weights, weights), columns, ends
    matrix = sparse.csr_array(entries, (len(rows) + 1, len(variables)))
    matrix = _merged(matrix)
    fixed = np.fromiter((variable.fixed for variable in variables), bool, len(variables))
    lower, upper, integer = _domains(variables)
    cost, (row_lower, row_upper) = matrix[[len(rows)]].toarray().ravel(), sides.T[:2].copy()
    model = LinearModel(
        cost=cost,
        lower=lower,
        upper=upper,
        integer=integer,
        matrix=matrix[: len(rows)],
        row_lower=row_lower,
        row_upper=row_upper,
    )
    errors, allowed = sides.T[2:].copy(), None
    if fixed.any():
        x = values_of(variables)
        lower[fixed] = upper[fixed] = x[fixed]
        with np.errstate(invalid="ignore", over="ignore"):  # such numbers are refused afterwards
            model, errors, allowed = without_fixed(model.with_infinite_sides(), fixed, x, errors)
        variables = list(compress(variables, ~fixed))
    model = model.with_infinite_sides()
    below, above = np.where(np.isfinite([model.row_lower, model.row_upper]), errors, 0.0)
    error = np.where(np.abs(below) > np.abs(above), below, above)
    order = np.argsort(first_mention[~fixed])
    return Source(model, variables, rows, side_error=error, allowance=allowed, highs_order=order)


def _merged(matrix: Any) -> Any:
    """Add up the terms of each variable in a row, and drop those that cancel."""
    matrix.sort_indices()
    if not matrix.has_canonical_format:
        sizes = matrix.copy()
        matrix.sum_duplicates()
        sizes.data = np.abs(sizes.data)
        sizes.sum_duplicates()
        matrix.data[cancelled(matrix.data, sizes.data) & np.isfinite(matrix.data)] = 0
    matrix.eliminate_zeros()
    return matrix


def values_of(variables: Iterable[Any]) -> Floats:
    return np.fromiter(map(_value, variables), float)


def _value(variable: Any) -> float:
    """NaN for a free variable that has no usable one."""
    with contextlib.suppress(*UNUSABLE):
        if math.isfinite(value := float(variable.value)):
            return value
    if variable.fixed:
        raise ModelError(f"variable {variable.name} is fixed at {variable.value}")
    return math.nan


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Any]:
    """Bounds and integrality; variables that share their domain and bounds are asked once."""
    seen: dict[Any, int] = {}
    table: list[tuple[float, float, bool]] = []
    choice = array("q")
    for variable in variables:
        key = id(variable.domain), id(variable._lb), id(variable._ub), variable.fixed
        if key not in seen:
            seen[key] = len(table)
            table.append(_domain(variable))
        choice.append(seen[key])
    lower, upper, integer = np.array(table, dtype=float).reshape(-1, 3)[np.array(choice)].T
    return with_infinities(lower), with_infinities(upper), integer > 0


def _bounds(variable: Any) -> tuple[float, float]:
    try:
        lower, upper = variable.bounds
    except (ValueError, TypeError) as error:
        raise ModelError(f"cannot use the bounds of {variable.name}: {error}") from error
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _domain(variable: Any) -> tuple[float, float, bool]:
    if variable.fixed:  # its value counts, whatever its bounds and domain are
        return -math.inf, math.inf, variable.is_integer()
    lower, upper = _bounds(variable)
    interval = variable.domain.get_interval()
    whole = interval[2] == 1 and all(end is None or end % 1 == 0 for end in interval[:2])
    if interval[2] != 0 and not whole:
        raise ModelError(f"the domain of {variable.name} is not a range of reals or of integers")
    return lower, upper, whole
