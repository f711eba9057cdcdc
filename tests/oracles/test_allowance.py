"""Ten times the block may take about ten times the work to read, or to decline."""

import sys
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from scipy import sparse

from pyomo_alm.model.linear import LinearModel, Source
from pyomo_alm.oracles import choose
from pyomo_alm.oracles.base import PROOF, Declined, NoOracle
from pyomo_alm.oracles.choose import ORACLES, choose_oracle
from pyomo_alm.oracles.reading.allowance import Allowance
from pyomo_alm.oracles.reading.block import Block
from pyomo_alm.oracles.reading.simplify import simplify
from pyomo_alm.system.clock import Budget, OutOfTime

INF = np.inf


class Sheet:
    """A block, written row by row."""

    def __init__(self):
        self.upper, self.integer, self.entries, self.sides = [], [], [], []

    def variables(self, count, upper=1, integer=True):
        self.upper += [upper] * count
        self.integer += [integer] * count
        return range(len(self.upper) - count, len(self.upper))

    def row(self, terms, lower=-INF, upper=INF):
        self.entries += [(len(self.sides), *term) for term in terms.items()]
        self.sides.append((lower, upper))

    def model(self):
        size, (rows, columns, weights) = len(self.upper), np.array(self.entries).T
        where = rows.astype(int), columns.astype(int)
        matrix = sparse.csr_array((weights * 1.0, where), (len(self.sides), size))
        bounds = np.zeros(size), np.array(self.upper, dtype=float)
        sides = np.array(self.sides, dtype=float).T.copy()
        return LinearModel(np.ones(size), *bounds, np.array(self.integer), matrix, *sides)


def gated(sheet, n, capacities=1):
    x, (switch,) = sheet.variables(5 * n), sheet.variables(1)
    for item in x:
        sheet.row({item: 1, switch: -1}, upper=0)
    for k in range(capacities):
        sheet.row({**{item: 1 + (item + k) % 7 for item in x}, switch: -9 * n}, upper=0)


def two_gated_capacities(sheet, n):
    gated(sheet, n, capacities=2)


def star_of_conflicts(sheet, n):
    x = sheet.variables(4 * n)
    for item in x[1:]:
        sheet.row({x[0]: 1, item: 1}, upper=1)
    sheet.row({item: 1 + item % 5 for item in x}, upper=n)


def long_cliques(sheet, n):
    x = sheet.variables(4 * n)
    sheet.row(dict.fromkeys(x[: 3 * n], 1), upper=1)
    sheet.row(dict.fromkeys(x[n:], 1), upper=1)
    sheet.row({item: 1 + item % 5 for item in x}, upper=4)


def ladder(sheet, n, back=False):
    """Two arcs from each node to the next, and perhaps one back."""
    one, other, home = (sheet.variables(n * count) for count in (1, 1, back))
    for node in range(n):
        terms = {one[node]: 1, other[node]: 1}
        if node:
            terms |= {one[node - 1]: -1, other[node - 1]: -1}
        if back:
            terms |= {home[node]: -1} | ({home[node - 1]: 1} if node else {})
        sheet.row(terms, lower=node == 0, upper=node == 0)
    return one, other


def ladder_with_cycles(sheet, n):
    ladder(sheet, n, back=True)


def ladder_with_far_conflicts(sheet, n):
    one, other = ladder(sheet, n)
    for node in range(n // 2):
        sheet.row({one[node]: 1, other[n - 1 - node]: 1}, upper=1)


def many_operations(sheet, n):
    starts = [sheet.variables(4) for _ in range(n)]
    for at, own in enumerate(starts):
        sheet.row(dict.fromkeys(own, 1), lower=1, upper=1)
        if at:
            before = {x: -time for time, x in enumerate(starts[at - 1], 1)}
            sheet.row(before | {x: time for time, x in enumerate(own, 1)}, lower=0)


def lots(sheet, n, most=1e6):
    make, stock = (sheet.variables(n, INF, integer=False) for _ in range(2))
    setup = sheet.variables(n)
    for t in range(n):
        sheet.row({make[t]: 1, stock[t]: -1} | ({stock[t - 1]: 1} if t else {}), lower=3, upper=3)
        sheet.row({make[t]: 1, setup[t]: -most}, upper=0)
    return setup


def limited_lots(sheet, n):
    lots(sheet, n, most=7)


def lots_with_a_tail_of_switches(sheet, n):
    tail = [lots(sheet, 3, most=7)[0], *sheet.variables(3 * n)]
    for one, other in pairwise(tail):
        sheet.row({one: 1, other: -1}, upper=0)


def windows(sheet, n):
    x = sheet.variables(2 * n)
    for t in range(len(x) - 3):
        sheet.row(dict.fromkeys(x[t : t + 4], 1), upper=3)


def separate_windows(sheet, n):
    for _ in range(n):
        x = sheet.variables(4)
        sheet.row(dict.fromkeys(x[:3], 1), upper=2)
        sheet.row(dict.fromkeys(x[1:], 1), upper=2)


def generator(sheet, n, segments=2):
    on, start = sheet.variables(n), sheet.variables(n)
    for t in range(n):
        parts = dict.fromkeys(sheet.variables(segments, 10, integer=False), 1)
        sheet.row(parts | {on[t]: -10 * segments, start[t]: 5 * segments}, upper=0)
        sheet.row({start[t]: 1, on[t]: -1} | ({on[t - 1]: 1} if t else {}), lower=0)


def generator_with_many_corners(sheet, n):
    generator(sheet, n, segments=12)


def scattered(sheet, n):
    x, draw = sheet.variables(2 * n), np.random.default_rng(0)
    for _ in x:
        one, other, third = draw.choice(len(x), 3, replace=False)
        sheet.row({one: 1, other: 1, third: -1}, upper=1)


SHAPES = {
    gated: "knapsack",
    two_gated_capacities: "packing",
    star_of_conflicts: "packing",
    long_cliques: "packing",
    ladder: "path",
    ladder_with_cycles: "shortest_path",
    ladder_with_far_conflicts: None,
    many_operations: "chain",
    lots: "lot_sizing",
    limited_lots: "stock",
    lots_with_a_tail_of_switches: None,
    windows: "states",
    separate_windows: "states",
    generator: "states",
    generator_with_many_corners: None,
    scattered: None,
}


def block_of(shape, n):
    shape(sheet := Sheet(), n)
    return sheet.model()


def source_of(model):
    return Source(model, range(model.size), range(model.row_count))


def effort(oracle, model):
    """Whether it reads the block; its own count of steps; the calls and bytes that it takes."""
    simple, calls = simplify(model), 0
    block = Block(source_of(model), simple, NoOracle(), Allowance(simple.model, Budget()), True, {})

    def count(*_):
        nonlocal calls
        calls += 1

    tracemalloc.start()
    sys.setprofile(count)
    try:
        read = bool(oracle.recognise(block))
    except Declined:
        read = False
    finally:
        sys.setprofile(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return read, np.array([block.budget.steps, calls, peak])


@pytest.mark.parametrize("shape", SHAPES)
def test_work_and_memory_grow_with_the_entries(shape):
    small, large = block_of(shape, 40), block_of(shape, 400)
    for oracle in (oracle for oracle in ORACLES if oracle.name != "route"):
        effort(oracle, small)  # loads its kernels
        (_, before), (read, after) = effort(oracle, small), effort(oracle, large)
        # A larger block may pass a test that the smaller fails, so each count has a floor.
        assert (after <= 15 * before + [3e7, 2000, 1e6]).all(), (oracle.name, before, after)
        assert read or oracle.name != SHAPES[shape]


@pytest.mark.parametrize("shape", [shape for shape, name in SHAPES.items() if name])
def test_a_recogniser_whose_allowance_is_spent_declines(shape, monkeypatch):
    class Spent(Allowance):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.most_steps = 0

    monkeypatch.setattr(choose, "Allowance", Spent)
    model = block_of(shape, 20)
    oracle = choose_oracle(source_of(model), Budget())
    assert oracle.name not in ("chain", "lot_sizing", "stock", "states")
    assert model.admits(oracle.solve(model.cost, None, PROOF, Budget()).points[0])


def test_long_refusals_do_not_add_up_over_the_blocks_of_a_model(monkeypatch):
    steps = []

    class Stubborn(choose.StatesOracle):
        @classmethod
        def recognise(cls, block):
            steps.append(0)
            while True:
                block.budget.spend(1e6)
                steps[-1] += 1e6

    monkeypatch.setattr(choose, "ORACLES", [Stubborn])
    shared = {}
    for number in range(300):
        model = block_of(windows, 3)
        model.row_upper[0] += number / 1000
        assert choose_oracle(source_of(model), Budget(), shared=shared).name == "highs"
    assert len(steps) == 300 and sum(steps) < 2 * sum(steps[:30])


def test_two_operations_with_very_many_starts_are_declined_before_their_pairs_are_listed():
    sheet = Sheet()
    first, second = sheet.variables(10_000), sheet.variables(10_000)
    for starts in (first, second):
        sheet.row(dict.fromkeys(starts, 1), lower=1, upper=1)
    sheet.row({x: -1 - x for x in first} | {x: 1 + x - len(first) for x in second}, lower=1)
    read, (*_, peak) = effort(choose.ChainOracle, sheet.model())
    assert not read and peak < 1e7


def test_a_product_is_refused_before_it_is_made():
    column = sparse.csr_array(np.ones((50_000, 1)))
    allowance = Allowance(block_of(windows, 10), Budget())
    with pytest.raises(Declined, match="memory"):
        allowance.product(column, column.T)
    assert allowance.product(column.T, column).toarray() == 50_000


class Counted(Budget):
    """It is over after so many looks at it."""

    def __init__(self, looks):
        super().__init__()
        self.looks = looks

    def left(self):
        self.looks -= 1
        return max(self.looks, 0)


@pytest.mark.parametrize("shape", [many_operations, limited_lots, windows, generator])
def test_the_end_of_the_time_stops_a_recogniser_in_the_middle(shape):
    source, enough = source_of(block_of(shape, 200)), Counted(10**6)
    choose_oracle(source, enough)
    looks = 10**6 - enough.looks
    assert looks > 3 * len(ORACLES)
    with pytest.raises(OutOfTime):
        choose_oracle(source, Counted(looks - 5))


@pytest.mark.parametrize("shape", [shape for shape, name in SHAPES.items() if name])
def test_blocks_that_differ_in_costs_only_are_read_once_and_keep_their_costs(shape):
    shared, one, other = {}, block_of(shape, 6), block_of(shape, 6)
    other.cost = np.random.default_rng(0).uniform(1, 9, other.size)
    first, second = (choose_oracle(source_of(own), Budget(), shared=shared) for own in (one, other))
    assert (second.ints is first.ints) == (first.name != "shortest_path")
    for oracle, model in ((first, one), (second, other)):
        assert np.array_equal(oracle.block.model.cost, model.cost[oracle.block.free])
        assert oracle.fallback.model is model
