"""Reading flows and routes takes work in proportion to the model, be it read or declined."""

import contextlib
import itertools
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from pyomo_alm.model.linear import LinearModel, Source
from pyomo_alm.oracles.base import Declined, NoOracle
from pyomo_alm.oracles.reading.allowance import Allowance
from pyomo_alm.oracles.reading.block import Block
from pyomo_alm.oracles.reading.simplify import simplify
from pyomo_alm.routing.flows.split import split_flow
from pyomo_alm.routing.oracle import RouteOracle
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.partition import Marks
from pyomo_alm.system.clock import Budget, OutOfTime


class Rows:
    """Variables are tuples. Those that begin with "x" are binary, and the others go up to 1000."""

    def __init__(self):
        self.numbers, self.entries, self.sides = {}, [], []

    def add(self, terms, lower=-np.inf, upper=np.inf):
        for key, weight in terms.items():
            self.entries.append(
                (weight, len(self.sides), self.numbers.setdefault(key, len(self.numbers)))
            )
        self.sides.append((lower, upper))

    def source(self):
        weights, rows, columns = zip(*self.entries, strict=True)
        binary = np.array([key[0] == "x" for key in self.numbers])
        matrix = sparse.csr_array((np.array(weights, dtype=float), (rows, columns)))
        bounds = np.zeros(len(binary)), np.where(binary, 1.0, 1000.0)
        sides = np.array(self.sides, dtype=float).T.copy()
        model = LinearModel(1.0 * binary, *bounds, binary, matrix, *sides)
        return Source(model, range(model.size), range(model.row_count))


def tours(size, fleet, rule):
    """All arcs between some stops, so many that the model grows in proportion to `size`."""
    m, nodes = Rows(), range(int(12 * size**0.5))
    out = {v: {("x", v, t): 1 for t in nodes if t != v} for v in nodes}
    into = {v: {("x", s, v): 1 for s in nodes if s != v} for v in nodes}
    m.add(out[0], upper=3 if fleet else 1)
    for v in nodes[1:]:
        m.add(out[v] | dict.fromkeys(into[v], -1), 0, 0)
        m.add(into[v], 1 if fleet else -np.inf, 1)
        if rule == "loads":
            arrive, leave = ([("load", *arc[1:]) for arc in star[v]] for star in (into, out))
            m.add(
                dict.fromkeys(arrive, 1) | dict.fromkeys(leave, -1) | dict.fromkeys(into[v], -1),
                0,
                0,
            )
    for s, t in itertools.permutations(nodes, 2):
        if rule == "loads":
            m.add({("load", s, t): 1, ("x", s, t): -9}, upper=0)
        elif s and t:
            m.add({("time", s): 1, ("time", t): -1, ("x", s, t): 1010}, upper=1000)
        if rule == "windows" and s and t:
            m.add({("time", t): 1, ("x", s, t): -s}, lower=0)
        if rule == "sums" and s and t:
            m.add({("x", 0, s): 1, ("x", s, t): 1, ("x", t, 0): 1}, upper=2)
        if rule == "levels":
            m.add({("early", s, t): 1, ("late", s, t): -1, ("x", s, t): 1010}, upper=1000)
    return m


def conflicts(size):
    """Each row says that no more leaves than comes, and all share the bin's switch."""
    m = Rows()
    for one, other in itertools.combinations(range(int(20 * size**0.5)), 2):
        m.add({("x", one): 1, ("x", other): 1, ("x", "open"): -1}, upper=0)
        m.add({("x", one): 1, ("x", other): 1, ("x", "spare"): -1}, upper=0)
    for item in (0, 2):
        m.add({("x", item): 1, ("x", item + 1): 1}, 1, 1)
    m.add({("x", 0): 5, ("x", 1): 3, ("cost",): -1}, 0, 0)
    return m


def hub(size):
    """Equations that all share one variable."""
    m = Rows()
    for at in range(80 * size):
        m.add({("x", "hub"): 1, ("x", at): 1, ("x", at + 1): -1, ("x", at + 2): -1}, 0, 0)
    return m


def as_route(source, budget):
    simple = simplify(source.model)
    block = Block(source, simple, NoOracle(), Allowance(simple.model, budget), False, {})
    with contextlib.suppress(Declined):
        return RouteOracle.recognise(block)


def as_fleet(source, budget):
    return split_flow(source, Marks.none(source.model), Options.merge({}, {}), budget)


def measured(read, source, monkeypatch):
    """Whether it was read; and its calls, peak bytes and steps for each entry."""
    calls, steps, spend = itertools.count(), [0.0], Allowance.spend

    def counted(allowance, amount):
        spend(allowance, amount)
        steps[0] += amount

    with monkeypatch.context() as patch:
        patch.setattr(Allowance, "spend", counted)
        tracemalloc.start()
        sys.setprofile(lambda *_: next(calls))
        try:
            result = read(source, Budget())
        finally:
            sys.setprofile(None)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    return result is not None, np.array([next(calls), peak, steps[0]]) / source.model.matrix.nnz


@pytest.mark.parametrize("read", [as_route, as_fleet], ids=["route", "fleet"])
@pytest.mark.parametrize("shape", ["times", "windows", "loads", "sums", "levels", conflicts, hub])
def test_ten_times_the_model_takes_about_ten_times_the_work(shape, read, monkeypatch):
    def source(size):
        return (shape(size) if callable(shape) else tours(size, read is as_fleet, shape)).source()

    read(source(1), Budget())  # loads the kernels
    small, large = (measured(read, source(size), monkeypatch) for size in (1, 10))
    assert large[0] == (shape in ("times", "windows", "loads", "sums"))
    # Steps may grow a little faster, as the compiled search for cycles does, until they are spent.
    assert (large[1] <= small[1] * [1.5, 1.5, 3] + [1, 100, 100]).all()


class Impatient(Budget):
    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    def left(self):
        self.looks -= 1
        return float(self.looks > 0)


@pytest.mark.parametrize("read", [as_route, as_fleet], ids=["route", "fleet"])
def test_the_clock_can_end_a_long_loop_over_rows(read):
    with pytest.raises(OutOfTime):
        read(tours(10, read is as_fleet, "windows").source(), Impatient(500))
