"""Ways to restate a Pyomo model in place that keep its optimum. Each does so to a random part."""

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.repn import generate_standard_repn


def _rows(m):
    return list(m.component_data_objects(pyo.Constraint, active=True))


def _objective(m):
    return next(m.component_data_objects(pyo.Objective, active=True))


def _terms(expression):
    repn = generate_standard_repn(expression, quadratic=False)
    return list(zip(repn.linear_coefs, repn.linear_vars, strict=True)), repn.constant


def _restate(row, body, unit=1):
    sides = [None if side is None else side * unit for side in (row.lb, row.ub)][
        :: 1 - 2 * (unit < 0)
    ]
    row.set_value(unit * body == sides[0] if row.equality else (sides[0], unit * body, sides[1]))


def _defined(m, expression):
    variable = m.extra.add()
    m.extra_rows.add(variable == expression)
    return variable


def ledger(m, draw):
    """The objective is the last line of a ledger, to which each few costs are added in turn."""
    terms, total = _terms(_objective(m).expr)
    while terms:
        count = draw.randint(2, 9)
        total, terms = _defined(m, total + sum(a * x for a, x in terms[:count])), terms[count:]
    _objective(m).set_value(total)


def epigraph(m, draw):
    objective, level = _objective(m), m.extra.add()
    m.extra_rows.add(objective.sense * (level - objective.expr) >= 0)
    objective.set_value(level)


def halves(m, draw):
    """A long row limits the sum of two subtotals."""
    for row in _rows(m):
        terms, constant = _terms(row.body)
        if len(terms) > 3 and draw.random() < 0.7:
            parts = (_defined(m, sum(a * x for a, x in terms[start::2])) for start in range(2))
            _restate(row, constant + sum(parts))


def meters(m, draw):
    """Rows read their variables off meters with another unit."""
    for row in _rows(m):
        terms, constant = _terms(row.body)
        if draw.random() < 0.3:
            _restate(row, constant + sum(a * _defined(m, 4 * x) / 4 for a, x in terms))


def headroom(m, draw):
    for row in _rows(m):
        if (row.lb is None) != (row.ub is None) and draw.random() < 0.7:
            room = m.extra.add()
            room.setub(0)
            row.set_value(
                row.body - room == row.ub if row.lb is None else row.body + room == row.lb
            )


def units(m, draw):
    for row in _rows(m):
        _restate(row, row.body, draw.choice([0.125, -1, 3, -24]))


def echoes(m, draw):
    """A row is said again, more loosely; an equation is said as two inequalities."""
    for row in _rows(m):
        if row.equality and draw.random() < 0.5:
            m.extra_rows.add(2 * row.body >= 2 * row.lb)
            row.set_value(row.body <= row.ub)
        elif row.ub is not None and draw.random() < 0.5:
            m.extra_rows.add(-row.body >= -row.ub - 1)


def bounds_as_rows(m, draw):
    for x in list(m.component_data_objects(pyo.Var)):
        if None not in x.bounds and not x.fixed and draw.random() < 0.5:
            m.extra_rows.add((x.lb, x, x.ub))
            x.domain, x.bounds = pyo.Integers if x.is_integer() else pyo.Reals, (None, None)


def constants(m, draw):
    """A row's side is a variable that another row pins down."""
    for row in _rows(m):
        if row.lb is None and draw.random() < 0.5:
            row.set_value(row.body <= _defined(m, row.ub))


def opposites(m, draw):
    """Each binary stands for its opposite."""
    binaries = ComponentSet(x for x in m.component_data_objects(pyo.Var) if x.is_binary())

    def turned(expression):
        terms, constant = _terms(expression)
        return constant + sum(a * (1 - x if x in binaries else x) for a, x in terms)

    for row in _rows(m):
        _restate(row, turned(row.body))
    _objective(m).set_value(turned(_objective(m).expr))


WAYS = [ledger, epigraph, halves, meters, headroom, units, echoes, bounds_as_rows, constants]


def rewritten(m, ways, draw):
    m.extra, m.extra_rows = pyo.VarList(), pyo.ConstraintList()
    for way in ways:
        way(m, draw)
    return m
