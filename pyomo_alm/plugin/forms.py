"""Linear forms of expressions of any depth and shape, without recursion.

Each node is read once, however many rows and parents share it. A form refers to its children's
forms instead of copying their terms, so a chain of n Expressions takes memory of order n.
"""

from __future__ import annotations

import contextlib
import heapq
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.base.var import VarData
from pyomo.core.expr import numeric_expr as nodes

from ..model.tolerances import ROUNDING

# Numbers that give a float64 when multiplied by a float; a np.float32 would not.
PLAIN: frozenset[Any] = frozenset({int, float, np.float64, np.int64})
UNUSABLE = ValueError, TypeError, ArithmeticError, AttributeError, RecursionError
NOT_LINEAR = "it is not linear"
_MOST_SETTLED = 30  # forms that `_settle` expands; unlimited, a chain could take quadratic time


def number(node: Any) -> float:
    return float(node if node.__class__ in PLAIN else pyo.value(node))


class Form:
    """sum(constants) + weights @ variables + sum(factor * child), unless it has a fault."""

    def __init__(self, node: Any) -> None:
        self.node, self.rank = node, 0  # a parent ranks above its children
        self.variables: list[Any] = []
        self.weights: list[float] = []
        self.constants: list[float] = []
        self.children: list[tuple[Form, float]] = []
        self.value: Any = None  # if no free variable counts in it
        self.varies = False  # known to have no value, even with its terms added up
        self.fault: str | None = None  # which is harmless behind a factor of zero


class Forms:
    def __init__(self) -> None:
        self._known: dict[int, Form] = {}  # they hold their nodes, so no id is used twice
        self._named: list[Any] = []  # no form holds these, so they are kept alive here

    def __contains__(self, node: Any) -> bool:
        return id(node) in self._known

    def variables(self) -> Iterator[Any]:
        """All that were met, switched off or not."""
        for form in self._known.values():
            yield from form.variables

    def of(self, root: Any) -> Form:
        known = self._known
        stack: list[tuple[Any, Form | None, Sequence[Any]]] = [(root, None, ())]
        entered = set()
        while stack:
            node, form, operands = stack.pop()
            if form is not None:
                self._finish(form, [known[id(operand)] for operand in operands])
            elif id(node) not in known:
                if id(node) in entered:
                    raise ValueError("an Expression in it refers to itself")
                entered.add(id(node))
                form = Form(node)
                operands = _begin(form)
                stack.append((node, form, operands))
                stack += [(operand, None, ()) for operand in operands]
        return known[id(root)]

    def _finish(self, form: Form, operands: list[Form]) -> None:
        node = form.node
        if operands and node.is_named_expression_type():
            self._named.append(node)
            self._known[id(node)] = operands[0]
            return
        form.rank = len(self._known)
        self._known[id(node)] = form
        if form.fault or form.value is not None:
            return
        try:
            if operands and not isinstance(node, nodes.SumExpression):
                if not _combine(form, operands):
                    _settle(operands)
                    if not _combine(form, operands):
                        raise ValueError(next((o.fault for o in operands if o.fault), NOT_LINEAR))
            else:
                form.children = [(operand, 1.0) for operand in operands]
            if form.value is None:
                form.value = _fixed_sum(form)
        except UNUSABLE as error:
            form.fault = str(error)


def expanded(edges: Sequence[tuple[Form, float]]) -> Iterator[tuple[Form, float]]:
    """Each form at or below these once, with the sum of its factors, unless that is zero."""
    waiting: list[tuple[int, Form]] = []
    factors: dict[int, list[float]] = {}  # by rank: their sum, and that of their sizes
    factor = 1.0
    while True:
        for child, weight in edges:
            weight *= factor
            if sums := factors.get(child.rank):
                sums[0] += weight
                sums[1] += abs(weight)
            else:
                factors[child.rank] = [weight, abs(weight)]
                heapq.heappush(waiting, (-child.rank, child))
        if not waiting:
            return
        form = heapq.heappop(waiting)[1]
        factor, size = factors[form.rank]
        if abs(factor) <= ROUNDING * size < np.inf:
            edges = ()
        elif form.fault:
            raise ValueError(form.fault)
        else:
            edges = form.children
            yield form, factor


def _begin(form: Form) -> Sequence[Any]:
    """Take in the node's simple terms, and return the operands that need forms of their own."""
    node = form.node
    try:
        if node.__class__ in native_types or not node.is_potentially_variable():
            _set_value(form, node if node.__class__ in native_types else pyo.value(node))
            return ()
        if not node.is_expression_type():
            if not node.is_variable_type():
                raise ValueError(NOT_LINEAR)
            form.variables, form.weights = [node], [1.0]
            return ()
    except UNUSABLE as error:
        form.fault = str(error)
        return ()
    if not isinstance(node, nodes.SumExpression):
        return tuple(node.args)
    variables, weights, others = form.variables, form.weights, []
    for term in node.args:
        kind = term.__class__
        if kind is VarData:
            variables.append(term)
            weights.append(1.0)
        elif kind is nodes.MonomialTermExpression and term.args[0].__class__ in PLAIN:
            weight, variable = term.args
            variables.append(variable)
            weights.append(weight)
        elif kind in PLAIN:
            form.constants.append(term)
        else:
            others.append(term)
    return others


def _set_value(form: Form, value: Any) -> None:
    if value is None:
        raise ValueError("an Expression in it is empty")
    # Text is an argument of an external function.
    form.value = value if isinstance(value, str) else float(value)
    form.constants = [form.value]


def _combine(form: Form, operands: list[Form]) -> bool:
    """Return whether the node is linear in its operands."""
    node, values = form.node, [operand.value for operand in operands]
    first, last = values[0], values[-1]
    if None not in values:
        _set_value(form, node._apply_operation(values))
    elif isinstance(node, nodes.NegationExpression):
        form.children = [(operands[0], -1.0)]
    elif isinstance(node, nodes.ProductExpression) and (first is not None or last is not None):
        form.children = [(operands[0], last) if first is None else (operands[1], first)]
    elif isinstance(node, nodes.DivisionExpression) and last is not None:
        form.children = [(operands[0], 1 / last)]
    elif isinstance(node, nodes.DivisionExpression) and first == 0:
        _set_value(form, 0.0)
    elif isinstance(node, nodes.PowExpression) and last == 0:
        _set_value(form, 1.0)
    elif isinstance(node, nodes.PowExpression) and last == 1:
        form.children = [(operands[0], 1.0)]
    elif isinstance(node, nodes.Expr_ifExpression) and first is not None:
        form.children = [(operands[1 if first else 2], 1.0)]
    else:
        return False
    return True


def _settle(operands: list[Form]) -> None:
    """Give a value to those in which all free variables cancel, as in x + 1 - x."""
    for operand in operands:
        if operand.value is not None or operand.varies:
            continue
        operand.varies = True
        total, weights = 0.0, defaultdict[int, float](float)
        with contextlib.suppress(*UNUSABLE):
            forms = expanded([(operand, 1.0)])
            for form, factor in itertools.islice(forms, _MOST_SETTLED):
                total += factor * sum(form.constants)
                for variable, weight in zip(form.variables, form.weights, strict=True):
                    if variable.fixed:
                        total += factor * weight * float(variable.value)
                    else:
                        weights[id(variable)] += factor * weight
            if not any(weights.values()) and next(forms, None) is None:
                operand.value = total


def _fixed_sum(form: Form) -> float | None:
    if form.fault or any(factor and child.value is None for child, factor in form.children):
        return None
    terms = list(form.constants)
    for variable, weight in zip(form.variables, form.weights, strict=True):
        if weight and not variable.fixed:
            return None
        if weight and variable.value is None:
            raise ValueError(f"variable {variable.name} is fixed at None")
        terms.append(weight and weight * float(variable.value))
    return float(
        sum(terms) + sum(factor * child.value for child, factor in form.children if factor)
    )
