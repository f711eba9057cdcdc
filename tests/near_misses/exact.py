"""A model on paper: fractions throughout, and nothing of the package."""

import math
from fractions import Fraction


class Linear:
    """Terms by variable number; None holds the constant. Comparing two gives a row."""

    def __init__(self, terms):
        self.terms = terms

    def __add__(self, other):
        terms = dict(self.terms)
        for key, weight in (other.terms if isinstance(other, Linear) else {None: other}).items():
            terms[key] = terms.get(key, 0) + weight
        return Linear(terms)

    def __mul__(self, factor):
        return Linear({key: weight * factor for key, weight in self.terms.items()})

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __le__(self, other):
        return [self - other]

    def __ge__(self, other):
        return [-self + other]

    def __eq__(self, other):
        return [self - other, -self + other]


class Paper:
    """Rows are `terms @ x <= side`."""

    number = Fraction

    def __init__(self):
        self.bounds, self.choices, self.rows = [], [], []

    def variable(self, lower=0, upper=1, integer=True):
        """Of a wide range of integers, only the first few and the last are tried."""
        self.bounds.append((lower, math.inf if upper is None else upper))
        values = None
        if integer:
            values = [*range(math.ceil(lower), math.floor(min(self.bounds[-1][1], lower + 12)) + 1)]
            values += [upper] * (upper is not None and lower + 12 < upper <= 10**6)
        self.choices.append(values)
        return Linear({len(self.bounds) - 1: 1})

    def add(self, rows):
        for row in rows:
            terms = {key: weight for key, weight in row.terms.items() if weight}
            self.rows.append((terms, -terms.pop(None, 0)))

    def whole_points(self):
        """The values of the integers that no row rules out by its bounds."""
        order = [at for at, values in enumerate(self.choices) if values]

        def least(weight, at):
            return weight * self.bounds[at][weight < 0]

        # For each integer, its rows with the least that the variables after it can add.
        watched = {at: [] for at in order}
        for number, (terms, side) in enumerate(self.rows):
            rest = sum(least(w, at) for at, w in terms.items() if not self.choices[at])
            for at in sorted((at for at in terms if self.choices[at]), reverse=True):
                watched[at].append((number, terms[at], side - rest))
                rest += least(terms[at], at)

        def extend(point, loads):
            if len(point) == len(order):
                yield dict(zip(order, point, strict=True))
                return
            at = order[len(point)]
            for value in self.choices[at]:
                new = {row: loads.get(row, 0) + weight * value for row, weight, _ in watched[at]}
                if all(new[row] <= room for row, _, room in watched[at]):
                    yield from extend([*point, value], {**loads, **new})

        return list(extend([], {}))

    def best_completion(self, point, costs):
        """The cheapest values for the continuous variables, with the point; None if none fit."""
        free = [at for at, values in enumerate(self.choices) if not values]
        base = {**{at: self.bounds[at][0] for at in free}, **point}
        rows = []
        for terms, side in self.rows:
            room = side - sum(weight * base[at] for at, weight in terms.items() if base[at])
            most = sum(
                w * (self.bounds[at][1] - base[at])
                for at, w in terms.items()
                if w > 0 and at in free
            )
            if most > room:
                rows.append([terms.get(at, 0) for at in free] + [room])
        for at in (at for at in free if self.bounds[at][1] < math.inf):
            rows.append([int(at == other) for other in free] + [self.bounds[at][1] - base[at]])
        moves = simplex(rows, [costs[at] for at in free])
        if moves is None:
            return None
        base.update({at: base[at] + move for at, move in zip(free, moves, strict=True)})
        return [base[at] for at in range(len(base))]

    def points(self, costs):
        found = (self.best_completion(point, costs) for point in self.whole_points())
        return [point for point in found if point is not None]

    def violation(self, values):
        x = [Fraction(value) for value in values]
        excesses = [sum(w * x[at] for at, w in terms.items()) - side for terms, side in self.rows]
        for value, (lower, upper), whole in zip(x, self.bounds, self.choices, strict=True):
            excesses += [lower - value, value - upper, abs(value - round(value)) * bool(whole)]
        return float(max(excesses))


def simplex(rows, costs):
    """Minimise costs @ x over x >= 0 and rows `a @ x <= b`, given as [*a, b]. It is bounded."""
    size = len(costs)
    table = [[Fraction(entry) for entry in row] for row in [*rows, [*costs, 0]]]
    outside, basis = list(range(size)), list(range(size, size + len(rows)))

    def pivot(row, column):
        unit, table[row][column] = table[row][column], Fraction(1)
        table[row] = [entry / unit for entry in table[row]]
        for other, line in enumerate(table):
            if other != row and (factor := line[column]):
                line[column] = 0
                table[other] = [
                    a - factor * b if b else a for a, b in zip(line, table[row], strict=True)
                ]
        basis[row], outside[column] = outside[column], basis[row]

    # Both phases take the least index, and so cannot cycle.
    while broken := [row for row in range(len(rows)) if table[row][-1] < 0]:
        row = min(broken, key=basis.__getitem__)
        helpful = [column for column in range(size) if table[row][column] < 0]
        if not helpful:
            return None
        pivot(row, min(helpful, key=outside.__getitem__))
    while falling := [column for column in range(size) if table[-1][column] < 0]:
        column = min(falling, key=outside.__getitem__)
        limits = [row for row in range(len(rows)) if table[row][column] > 0]
        pivot(min(limits, key=lambda r: (table[r][-1] / table[r][column], basis[r])), column)
    values = dict(zip(basis, (line[-1] for line in table), strict=False))
    return [values.get(at, 0) for at in range(size)]
