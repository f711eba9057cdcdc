"""The linear terms of rows, in flat lists."""

from __future__ import annotations

import itertools
import math
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.base.objective import ObjectiveData, ScalarObjective
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from ..compiling.decorators import Floats
from .forms import PLAIN, Form, Forms, expanded, number

_VARIABLES = frozenset({VarData, ScalarVar})
_LEAVES = PLAIN | _VARIABLES | {ParamData, ScalarParam}
_SUMS = frozenset({nodes.LinearExpression, nodes.SumExpression})
_NAMED = frozenset({ExpressionData, ScalarExpression, ObjectiveData, ScalarObjective})
_PRODUCTS = frozenset({nodes.ProductExpression, nodes.MonomialTermExpression})
_NOT_CONSTANT = _VARIABLES | _SUMS | _NAMED | _PRODUCTS
_LEVELS = 120  # the depth of the recursive walk; deeper nodes are left to `Forms`
# With so many levels left the walk starts to watch for shared nodes, since walking each of them
# again could take exponential time.
_WATCHED = _LEVELS - 6
_MOST_FACTOR_TERMS = 4  # the most terms of a factor, such as 1 - closed, that `_weight` evaluates


class _Shared(Exception):
    """The walk has met a node for the second time."""


class Terms:
    """Collects linear terms. It walks the common, shallow nodes itself, several times faster than
    Pyomo's general visitor, and leaves all others to `Forms`."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.weights = array("d")
        self.constants: list[float] = []  # of the row at hand
        self.is_plain = True  # until a value is met that can change while the expression stays
        self._forms = Forms()
        self._deferred: list[tuple[Form, float]] = []  # of the row at hand
        self._met: set[int] = set()
        self._switched_off: list[Any] = []

    def _add(self, node: Any, factor: float, room: int) -> None:
        """Append the terms of factor * node, going at most `room` levels down."""
        kind = node.__class__
        if room <= _WATCHED and kind not in _LEAVES:
            if room == _WATCHED or room < 0:
                return self._add_deep(node, factor, room)
            if id(node) in self._met:
                raise _Shared
            self._met.add(id(node))
        if kind in _SUMS:
            variables, weights = self.variables, self.weights
            for term in node.args:
                kind = term.__class__
                if kind is VarData:
                    variables.append(term)
                    weights.append(factor)
                elif kind is nodes.MonomialTermExpression:
                    weight, variable = term.args
                    variables.append(variable)
                    if weight.__class__ not in PLAIN:
                        weight, self.is_plain = number(weight), False
                    weights.append(factor * weight)
                elif kind in PLAIN:
                    self.constants.append(factor * term)
                else:
                    self._add(term, factor, room - 1)
        elif kind in PLAIN:
            self.constants.append(factor * node)
        elif kind in _VARIABLES:
            self.variables.append(node)
            self.weights.append(factor)
        elif kind is nodes.NegationExpression:
            self._add(node.args[0], -factor, room - 1)
        elif kind in _PRODUCTS:
            left, right = node.args
            weight = None if _is_constant(right) else _weight(left)
            if weight is None:
                weight, left, right = _weight(right), right, left
            self.is_plain &= left.__class__ in PLAIN and bool(weight)
            if weight or (weight == 0 and _is_constant(left)):
                self._add(right, factor * weight, room - 1)
            elif weight == 0 and right.__class__ in _VARIABLES:
                self._switched_off.append(right)
            else:
                self._deferred.append((self._forms.of(node), factor))
        elif kind in _NAMED and (inner := node.args[0]) is not None:
            self.is_plain = False
            self._add(inner, factor, room - 1)
        elif _is_constant(node):
            self.is_plain = False
            self.constants.append(factor * number(node))
        elif kind is nodes.DivisionExpression and (weight := _weight(node.args[1])):
            self.is_plain &= node.args[1].__class__ in PLAIN
            self._add(node.args[0], factor / weight, room - 1)
        else:
            self._deferred.append((self._forms.of(node), factor))

    def _add_deep(self, node: Any, factor: float, room: int) -> None:
        """Walk on, unless or until it turns out that `Forms` must do it."""
        if room >= 0 and node not in self._forms:
            terms, constants, deferred = len(self.weights), len(self.constants), len(self._deferred)
            self._met.clear()
            try:
                return self._add(node, factor, room - 1)
            except _Shared:
                del self.variables[terms:], self.weights[terms:]
                del self.constants[constants:], self._deferred[deferred:]
        self._deferred.append((self._forms.of(node), factor))

    def maybe_idle(self) -> Iterator[Any]:
        """Among these are all the variables that were met, but given no term."""
        return itertools.chain(self._switched_off, self._forms.variables())

    def take(self) -> tuple[list[Any], Floats]:
        """The variables and weights so far. It keeps none, since they take much memory."""
        taken = self.variables, np.frombuffer(self.weights)
        self.variables, self.weights = [], array("d")
        return taken

    def _add_deferred(self) -> None:
        self.is_plain = False
        for form, factor in expanded(self._deferred):
            if form.variables:
                self.variables += form.variables
                self.weights.extend(
                    form.weights if factor == 1 else [factor * weight for weight in form.weights]
                )
            for constant in form.constants:
                self.constants.append(factor * constant)
        self._deferred.clear()

    def add_body(self, node: Any) -> float:
        """Append the terms of an expression, and return its constant."""
        self._add(node, 1.0, _LEVELS)
        if self._deferred:
            self._add_deferred()
        constant = math.fsum(self.constants)
        self.constants.clear()
        return constant

    def mention(self, variables: Sequence[Any]) -> None:
        """So that they are variables of the model, even without a linear term."""
        self.variables += variables
        self.weights.extend([0.0] * len(variables))

    def add_row(self, row: Any) -> tuple[float, float, float, float]:
        """Append a row's terms. Return its two sides, and what rounding took from each."""
        relation = row.expr
        kind = relation.__class__
        if kind is not InequalityExpression and kind is not EqualityExpression:
            self.is_plain &= kind is RangedExpression and all(
                side.__class__ in PLAIN for side in relation.args[::2]
            )
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            self._add(body, 1.0, _LEVELS)
            if self._deferred:
                self._add_deferred()
            constants, self.constants = self.constants, []
            lower, below = (-math.inf, 0.0) if lower is None else _side([*constants, -float(lower)])
            upper, above = (math.inf, 0.0) if upper is None else _side([*constants, -float(upper)])
            return lower, upper, below, above
        left, right = relation.args
        # The body is the side that Pyomo takes for it, so that duals have Pyomo's signs.
        flipped = left.__class__ not in _SUMS and not _is_constant(right) and _is_constant(left)
        self._add(left, -1.0 if flipped else 1.0, _LEVELS)
        self._add(right, 1.0 if flipped else -1.0, _LEVELS)
        if self._deferred:
            self._add_deferred()
        side, error = _side(self.constants)
        self.constants.clear()
        if kind is EqualityExpression:
            return side, side, error, error
        return (side, math.inf, error, 0.0) if flipped else (-math.inf, side, 0.0, error)


def _side(constants: list[float]) -> tuple[float, float]:
    """These constants of a body as a side, and what rounding takes from that."""
    if len(constants) < 2:
        return (0.0 - constants[0] if constants else 0.0), 0.0
    side = 0.0 - math.fsum(constants)
    return side, -math.fsum([*constants, side]) if math.isfinite(side) else 0.0


def _is_constant(node: Any) -> bool:
    return node.__class__ in PLAIN or (
        node.__class__ not in _NOT_CONSTANT and not pyo.is_potentially_variable(node)
    )


def _weight(node: Any) -> float | None:
    """Its value, if a glance shows that it is constant or fixed."""
    kind = node.__class__
    if kind in PLAIN:
        return float(node)
    if kind in _VARIABLES:
        return float(node.value) if node.fixed and node.value is not None else None
    if kind is nodes.MonomialTermExpression:
        value = _weight(node.args[1])
        return None if value is None else number(node.args[0]) * value
    if kind is nodes.LinearExpression and node.nargs() <= _MOST_FACTOR_TERMS:
        values: list[Any] = [_weight(term) for term in node.args]
        return None if None in values else float(sum(values))
    if kind in _NAMED:
        inner = node.args[0]
        return number(inner) if inner is not None and _is_constant(inner) else None
    return None if pyo.is_potentially_variable(node) else number(node)
