"""The expressions of a .nl file, which are in prefix notation, as polynomials of degree two."""

from __future__ import annotations

import math

from ..system.clock import Budget
from .nl_fields import TRUNCATED, Fields
from .text import quoted

# A coefficient for each product of variables, whose numbers are in order; () is the constant.
Polynomial = dict[tuple[int, ...], float]

_PLUS, _MINUS, _TIMES, _DIVIDE, _POWER, _NEGATE, _SUM = 0, 1, 2, 3, 5, 16, 54  # AMPL's codes
_OPERANDS = {_PLUS: 2, _MINUS: 2, _TIMES: 2, _DIVIDE: 2, _POWER: 2, _NEGATE: 1}
_MOST_TERMS = 10_000_000  # that multiplying out may make in one file: about 2 GB


class Unsupported(Exception):
    """The expression is no polynomial of degree two, or too large a one."""


def degree(polynomial: Polynomial) -> int:
    return max((len(term) for term, weight in polynomial.items() if weight), default=0)


class Expressions:
    def __init__(self, fields: Fields, variables: int, budget: Budget) -> None:
        self._fields, self._variables, self._budget = fields, variables, budget
        self._defined: dict[int, Polynomial] = {}
        self._terms = 0

    def define(self) -> None:
        """Read a V segment: a common subexpression, which is numbered after the variables."""
        fields = self._fields
        number, count, _ = fields.count(), fields.count(), fields.integer()
        if number < self._variables or number in self._defined:
            raise fields.error(f"variable {number} is defined already")
        pairs = zip(*fields.pairs(count, number), strict=True)
        terms = [self._product({(): weight}, self._variable(at)) for at, weight in pairs]
        self._defined[number] = _sum([*terms, self.read()])

    def read(self) -> Polynomial:
        """Without recursion, since a sum may be nested as deep as it is long."""
        fields = self._fields
        waiting: list[tuple[int, int, list[Polynomial]]] = []  # operator, operands wanted and read
        while True:
            if (key := fields.key()) == "o":
                operator = fields.integer()
                waiting.append((operator, self._operand_count(operator), []))
                continue
            value = self._leaf(key)
            while waiting and len(waiting[-1][2]) + 1 == waiting[-1][1]:
                operator, _, operands = waiting.pop()
                value = self._applied(operator, [*operands, value])
            if not waiting:
                return value
            waiting[-1][2].append(value)

    def _operand_count(self, operator: int) -> int:
        if operator in _OPERANDS:
            return _OPERANDS[operator]
        if operator != _SUM:
            raise Unsupported(f"is not linear: it has the operator o{operator}")
        self._fields.new_line()
        if not (count := self._fields.count()):
            raise self._fields.error("a sum has no terms")
        return count

    def _leaf(self, key: str) -> Polynomial:
        fields = self._fields
        if key == "n":
            return {(): fields.real()}
        if key in ("s", "l"):
            return {(): float(fields.integer(short=key == "s"))}
        if key == "v":
            return self._variable(fields.count())
        if key in ("f", "h"):
            raise Unsupported("is not linear: it calls a function")
        raise fields.error(f"expected an expression; found {quoted(key)}" if key else TRUNCATED)

    def _variable(self, number: int) -> Polynomial:
        if number < self._variables:
            return {(number,): 1.0}
        if number not in self._defined:
            raise self._fields.error(f"there is no variable {number}")
        self._spend(len(self._defined[number]))
        return dict(self._defined[number])

    def _applied(self, operator: int, operands: list[Polynomial]) -> Polynomial:
        first, last = operands[0], operands[-1]
        if operator in (_PLUS, _SUM):
            return _sum(operands)
        if operator in (_MINUS, _NEGATE):
            return _sum([*operands[:-1], self._product({(): -1.0}, last)])
        if operator == _TIMES:
            return self._product(first, last)
        if degree(last):
            raise Unsupported("is not linear: it has a variable in a divisor or an exponent")
        number = last.get((), 0.0)
        try:
            if operator == _DIVIDE:
                return self._product(first, {(): 1 / number})
            if not degree(first) or number == 0:
                return {(): math.pow(first.get((), 0.0), number)}
        except (ArithmeticError, ValueError):
            raise Unsupported("has a quotient or a power that is not a number") from None
        if number not in (1, 2):
            raise Unsupported(f"is not linear: it has a power of {number:g}")
        return first if number == 1 else self._product(first, first)

    def _product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if degree(left) + degree(right) > 2:
            raise Unsupported("is not linear: it has a product of three variables")
        self._spend(len(left) * len(right))
        product: Polynomial = {}
        for one, factor in left.items():
            self._budget.check()
            for other, weight in right.items():
                if factor and weight:
                    term = tuple(sorted(one + other))
                    product[term] = product.get(term, 0.0) + factor * weight
        return product

    def _spend(self, terms: int) -> None:
        self._terms += terms
        if self._terms > _MOST_TERMS:
            raise Unsupported(f"has more than {_MOST_TERMS:,} terms when it is multiplied out")


def _sum(operands: list[Polynomial]) -> Polynomial:
    """Into the longest, so that a nested sum takes linear time."""
    total = max(operands, key=len)
    for operand in operands:
        if operand is not total:
            for term, weight in operand.items():
                total[term] = total.get(term, 0.0) + weight
    return total
