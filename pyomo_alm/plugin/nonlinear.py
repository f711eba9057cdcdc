"""What a Pyomo model may have beside linear terms: SOS constraints and a quadratic objective."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..errors import ModelError
from ..model.conditions import FIXED_AT_ZERO, FIXED_NONZERO, SpecialOrderedSet
from ..model.linear import Source, hessian_of
from ..model.tolerances import FEASIBILITY
from .forms import NOT_LINEAR
from .terms import Terms


class Nonlinear:
    def __init__(self) -> None:
        self._sets: list[tuple[Any, list[tuple[Any, float]]]] = []  # with members and weights
        self._products: list[tuple[Sequence[Any], float]] = []

    def add_objective(self, objective: Any, terms: Terms) -> float:
        """Append its linear terms, and return its constant."""
        count = len(terms.weights)
        try:
            return terms.add_body(objective.expr)
        except ValueError as error:
            if str(error) != NOT_LINEAR:
                raise
            form = generate_standard_repn(objective.expr, quadratic=True)
            if form.nonlinear_expr is not None:
                raise
        del terms.variables[count:], terms.weights[count:]
        terms.variables += form.linear_vars
        terms.weights.extend(map(float, form.linear_coefs))
        for pair, weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            self._products.append((pair, float(weight)))
            terms.mention(pair)
        return float(form.constant)

    def add_set(self, constraint: Any, terms: Terms) -> None:
        members = [(variable, pyo.value(weight)) for variable, weight in constraint.get_items()]
        self._sets.append((constraint, members))
        terms.mention([variable for variable, _ in members])

    def complete(self, source: Source) -> None:
        """Give them to the source, which has numbered the variables."""
        if not (self._sets or self._products):
            return
        numbers = {id(variable): at for at, variable in enumerate(source.variables)}
        source.conditions = [_numbered(*given, numbers) for given in self._sets]
        products = [
            (numbers[id(one)], numbers[id(other)], source.sign * weight)
            for (one, other), weight in self._products
        ]
        source.hessian = hessian_of(products, source.model.size)


def _numbered(
    constraint: Any, members: list[tuple[Any, float]], numbers: dict[int, int]
) -> SpecialOrderedSet:
    def number(variable: Any) -> int:
        if not variable.fixed:
            return numbers[id(variable)]
        return FIXED_NONZERO if abs(variable.value) > FEASIBILITY else FIXED_AT_ZERO

    if not (constraint.level >= 1 and constraint.level == int(constraint.level)):
        raise ModelError(f"cannot use {constraint.name}: it has the level {constraint.level}")
    numbered = [(number(variable), weight) for variable, weight in members]
    return SpecialOrderedSet.by_weight(constraint.name, int(constraint.level), numbered)
