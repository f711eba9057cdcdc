"""One pass from a Pyomo model to sparse arrays."""

from __future__ import annotations

import math
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ..clock import Budget, collector_paused
from ..compiled import Floats, Ints
from ..errors import ModelError
from ..model import LinearModel, Source

_PLAIN: frozenset[Any] = frozenset({int, float, np.float64, np.int64, np.float32, np.int32})
_VARIABLES = frozenset({VarData, ScalarVar})
_SUMS = frozenset({nodes.LinearExpression, nodes.SumExpression})
_LINEAR_PARTS = pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix
_PASSIVE_PARTS = (
    *(pyo.Var, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Expression, pyo.BooleanVar),
    *(pyo.ExternalFunction, pyo.BuildAction, pyo.BuildCheck),
)
_INFINITE = 1e20  # as for HiGHS
_ROWS_PER_LOOK = 4096


class OutOfTime(Exception):
    """The limit passed, or Ctrl-C came, before the model was read."""


@dataclass(eq=False)
class Extracted:
    source: Source
    objective: Any  # None if the model has none
    families: Ints  # by row
    blocks: list[Any]  # the active BlockData objects, parents first


class _Terms:
    """Collects linear terms. It walks the common node types itself, several times faster than
    Pyomo's general visitor, and leaves all others to that."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.weights = array("d")

    def add(self, node: Any, factor: float) -> float:
        """Append the variable terms of factor * node, and return its constant."""
        kind = node.__class__
        if kind in _SUMS:
            constant, variables, weights = 0.0, self.variables, self.weights
            for term in node.args:
                kind = term.__class__
                if kind is VarData:
                    variables.append(term)
                    weights.append(factor)
                elif kind is nodes.MonomialTermExpression:
                    weight, variable = term.args
                    variables.append(variable)
                    weights.append(
                        factor * (weight if weight.__class__ in _PLAIN else pyo.value(weight))
                    )
                elif kind in _PLAIN:
                    constant += factor * term
                else:
                    constant += self.add(term, factor)
            return constant
        if kind in _PLAIN:
            return factor * node
        if kind in _VARIABLES:
            self.variables.append(node)
            self.weights.append(factor)
            return 0.0
        if kind is nodes.NegationExpression:
            return self.add(node.args[0], -factor)
        if kind is nodes.ProductExpression or kind is nodes.MonomialTermExpression:
            left, right = node.args
            if left.__class__ in _PLAIN:
                return self.add(right, factor * left)
            if right.__class__ in _PLAIN:
                return self.add(left, factor * right)
            if not left.is_potentially_variable():
                return self.add(right, factor * pyo.value(left))
        if not pyo.is_potentially_variable(node):
            return factor * pyo.value(node)
        if node.is_named_expression_type():
            return self.add(node.expr, factor)
        return self.add_general(node, factor)

    def add_general(self, node: Any, factor: float) -> float:
        form = generate_standard_repn(node, quadratic=False)
        if not form.is_linear():
            raise ValueError("it is not linear")
        self.variables += form.linear_vars
        self.weights.extend(factor * weight for weight in form.linear_coefs)
        return float(factor * form.constant)

    def add_row(self, row: Any) -> tuple[float, float]:
        """Append a row's terms, and return its sides."""
        relation = row.expr
        kind = relation.__class__
        if kind is InequalityExpression or kind is EqualityExpression:
            left, right = relation.args
            equal = kind is EqualityExpression
            # The body is the side that Pyomo takes for it, so that duals have Pyomo's signs.
            if right.__class__ in _PLAIN or not pyo.is_potentially_variable(right):
                side = pyo.value(right) - self.add(left, 1.0)
                return (side if equal else -math.inf), side
            if left.__class__ in _PLAIN or not pyo.is_potentially_variable(left):
                side = pyo.value(left) - self.add(right, 1.0)
                return side, (side if equal else math.inf)
            side = -self.add(left, 1.0) - self.add(right, -1.0)
            return (side if equal else -math.inf), side
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        constant = self.add(body, 1.0)
        return (
            -math.inf if lower is None else lower - constant,
            math.inf if upper is None else upper - constant,
        )


def extract(model: Any, budget: Budget) -> Extracted:
    if not isinstance(model, BlockData):
        raise ModelError(f"expected a Pyomo model or Block, not {type(model).__name__}")
    if not model.parent_component().is_constructed():
        raise ModelError(f"model {model.name} is abstract: solve its create_instance()")
    with collector_paused():
        return _extract(model, budget)


def _extract(model: Any, budget: Budget) -> Extracted:
    blocks = list(model.block_data_objects(active=True))
    parts = _sorted_parts(blocks)
    objectives = [data for part in parts[pyo.Objective] for data in part.values() if data.active]
    objectives = list({id(objective): objective for objective in objectives}.values())
    if len(objectives) > 1:
        names = " and ".join(objective.name for objective in objectives[:2])
        raise ModelError(f"more than one objective is active: {names}")
    terms, rows, counts = _Terms(), [], []
    ends, sides = array("q", [0]), array("d")
    item: Any = None
    try:
        for family in parts[pyo.Constraint]:
            for item in family.values():
                if item.active:
                    sides.extend(terms.add_row(item))
                    ends.append(len(terms.weights))
                    rows.append(item)
                    if not len(rows) % _ROWS_PER_LOOK and budget.over():
                        raise OutOfTime
            counts.append(len(rows))
        offset = 0.0
        for item in objectives:
            offset = terms.add(item.expr, 1.0)
    except (ValueError, TypeError, ArithmeticError, AttributeError, RecursionError) as error:
        raise ModelError(f"cannot use {item.name}: {error}") from error
    ends.append(len(terms.weights))
    objective = objectives[0] if objectives else None
    if not math.isfinite(offset):
        raise ModelError(f"objective {objective} has the constant {offset}")
    source = _assemble(terms, ends, np.array(sides).reshape(-1, 2), rows, parts[pyo.Var])
    source.model.offset += offset
    source.parent = model.model()
    if objective is not None and objective.sense == pyo.maximize:
        source.sign, source.model.cost = -1, -source.model.cost
        source.model.offset *= -1
    if problem := source.unusable_number(f"objective {objective}"):
        raise ModelError(problem)
    families = np.repeat(np.arange(len(counts)), np.diff(counts, prepend=0).astype(int))
    return Extracted(source, objective, _by_name(parts[pyo.Constraint])[families], blocks)


def _by_name(families: list[Any]) -> Ints:
    """Constraints that one rule declared in each member of a Block are one family."""
    numbers: dict[Any, int] = {}
    keys = ((id(part.parent_block().parent_component()), part.local_name) for part in families)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def _sorted_parts(blocks: list[Any]) -> dict[Any, list[Any]]:
    """The components by type, refusing any that would change the meaning if dropped."""
    parts: dict[Any, list[Any]] = {pyo.Var: [], pyo.Constraint: [], pyo.Objective: []}
    for block in blocks:
        for part in block.component_objects(active=True, descend_into=False):
            if part.ctype in parts:
                parts[part.ctype].append(part)
            elif part.ctype not in _LINEAR_PARTS and part.ctype not in _PASSIVE_PARTS:
                members = part.values() if hasattr(part, "values") else []
                can_bind = hasattr(part, "deactivate") or part.ctype.__name__ == "DerivativeVar"
                if can_bind and any(getattr(member, "active", True) for member in members):
                    raise ModelError(
                        f"cannot use {part.name}: it is an active {part.ctype.__name__}, and only "
                        "linear constraints are supported; transform it or deactivate it"
                    )
    return parts


def _assemble(
    terms: _Terms, ends: Any, sides: Floats, rows: list[Any], declared: list[Any]
) -> Source:
    """Number the variables in their order of declaration. The last row of terms is the cost."""
    addresses = np.fromiter(map(id, terms.variables), np.int64, len(terms.variables))
    known, first, column = np.unique(addresses, return_index=True, return_inverse=True)
    listed = np.fromiter((id(data) for part in declared for data in part.values()), np.int64)
    rank = len(listed) + first
    if len(known):
        at = np.minimum(np.searchsorted(known, listed), len(known) - 1)
        present = np.flatnonzero(known[at] == listed)
        np.minimum.at(rank, at[present], present)
    order = np.argsort(rank)
    variables = [terms.variables[at] for at in first[order].tolist()]
    entries = np.array(terms.weights), np.argsort(order)[column].astype(np.int32)
    matrix = sparse.csr_array((*entries, np.array(ends, np.int32)), (len(rows) + 1, len(variables)))
    fixed = np.fromiter((variable.fixed for variable in variables), bool, len(variables))
    constants = np.zeros(len(rows) + 1)
    if fixed.any():
        values = [_fixed_value(variables[at]) for at in np.flatnonzero(fixed)]
        constants = matrix[:, fixed] @ np.array(values)
        matrix, variables = matrix[:, ~fixed], [v for v in variables if not v.fixed]
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    lower, upper, integer = _domains(variables)
    row_lower, row_upper = _infinities(sides.T.copy()) - constants[:-1]
    cost = matrix[[len(rows)]].toarray().ravel()
    model = LinearModel(
        cost, lower, upper, integer, matrix[: len(rows)], row_lower, row_upper, float(constants[-1])
    )
    return Source(model.with_whole_bounds(), variables, rows)


def _fixed_value(variable: Any) -> float:
    if variable.value is None or not math.isfinite(variable.value):
        raise ModelError(f"variable {variable.name} is fixed at {variable.value}")
    return float(variable.value)


def _infinities(values: Floats) -> Floats:
    return np.where(np.abs(values) >= _INFINITE, np.copysign(np.inf, values), values)


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Any]:
    """Bounds and integrality; variables that share their domain and bounds are asked once."""
    seen: dict[Any, int] = {}
    table: list[tuple[float, float, bool]] = []
    choice = array("q")
    for variable in variables:
        key = id(variable.domain), id(variable._lb), id(variable._ub)
        if key not in seen:
            seen[key] = len(table)
            table.append(_domain(variable))
        choice.append(seen[key])
    lower, upper, integer = np.array(table, dtype=float).reshape(-1, 3)[np.array(choice)].T
    return _infinities(lower), _infinities(upper), integer > 0


def _domain(variable: Any) -> tuple[float, float, bool]:
    try:
        lower, upper = variable.bounds
    except (ValueError, TypeError) as error:
        raise ModelError(f"cannot use the bounds of {variable.name}: {error}") from error
    interval = variable.domain.get_interval()
    whole = interval[2] == 1 and all(end is None or end % 1 == 0 for end in interval[:2])
    if interval[2] != 0 and not whole:
        raise ModelError(f"the domain of {variable.name} is not a range of reals or of integers")
    return -math.inf if lower is None else lower, math.inf if upper is None else upper, whole
