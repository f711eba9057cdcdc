"""Hold an oracle's raw claims, and a whole solve's, against the truth."""

import itertools
import math
import random
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression
from support import as_block, run_stages, search_for, solve

import pyomo_alm as alm
from pyomo_alm.highs.careful import solve_carefully
from pyomo_alm.mip import SmallMip
from pyomo_alm.model.tightening import conditioned
from pyomo_alm.oracles.base import PROOF, QUICK, NoOracle
from pyomo_alm.oracles.kernel import KernelOracle
from pyomo_alm.plugin.extract import extract
from pyomo_alm.running.plan import Tree
from pyomo_alm.system.clock import Budget

from .blocks import GENERATORS, WIDE_GENERATORS
from .exact import Paper
from .numbers import Wide, magnitude
from .routes import many_routes

_ALLOWED = 1.5e-6  # the checker's tolerance, and the rounding of the data


class Floating:
    """Writes into a Pyomo Block what Paper writes in fractions."""

    def __init__(self, block):
        block.x, block.rows = pyo.VarList(), pyo.ConstraintList()
        self.block, self.variables = block, []

    @staticmethod
    def number(value):
        return float(Fraction(value))

    def variable(self, lower=0, upper=1, integer=True):
        x = self.block.x.add()
        x.domain = pyo.Integers if integer else pyo.Reals
        x.bounds = float(lower), None if upper is None else float(upper)
        self.variables.append(x)
        return x

    def add(self, row):
        self.block.rows.add(row)


class InUnits:
    """Has a generator write each row, and each continuous variable, in some unit of its own."""

    def __init__(self, m, draw):
        self.m, self.draw, self.number = m, draw, m.number
        self.odds = draw.choice([0, 0, 0.2, 1])
        self.units = [magnitude(draw) for _ in range(draw.randint(1, 2))]

    def _unit(self):
        return self.draw.choice(self.units) if self.draw.random() < self.odds else Fraction(1)

    def variable(self, lower=0, upper=1, integer=True):
        if integer:
            return self.m.variable(lower, upper)
        unit = Fraction(min(self._unit(), 1000)) ** self.draw.choice([1, -1])
        upper = None if upper is None else upper / unit
        return self.number(unit) * self.m.variable(lower / unit, upper, False)

    def add(self, row):
        unit = float(self._unit())
        if isinstance(self.m, Floating):  # on paper it makes no difference
            left, right = (unit * side for side in row.args)
            row = left == right if isinstance(row, EqualityExpression) else left <= right
        self.m.add(row)


def written_twice(generator, seed, block, wide=False):
    paper, floating = Paper(), Floating(block)
    for m in (paper, floating):
        if wide:
            generator(InUnits(m, random.Random(-seed)), Wide(seed))
        else:
            generator(m, random.Random(seed))
    return paper, floating.variables


def random_costs(paper, draw):
    """Nothing gains from a variable without a modest bound."""
    return [Fraction(draw.randint(-90 if upper < 1000 else 1, 60), 10) for _, upper in paper.bounds]


def value(costs, point):
    return float(sum(cost * x for cost, x in zip(costs, point, strict=True)))


def at_most(claim, truth):
    return claim <= truth + 1e-5 * (1 + abs(truth))


def judge_block(seed):
    """Return the name of the oracle that was judged."""
    m, draw = pyo.ConcreteModel(), random.Random(seed)
    paper, variables = written_twice(GENERATORS[seed % len(GENERATORS)], seed, m)
    m.everything = pyo.Objective(expr=sum(variables))
    source, oracle = as_block(m)
    exact = random_costs(paper, draw)
    if draw.random() < 0.5:  # as in routing, where times cost nothing
        exact = [cost * bool(whole) for cost, whole in zip(exact, paper.choices, strict=True)]
    points, costs = paper.points(exact), np.array(exact, dtype=float)
    values = [value(exact, point) for point in points]
    if isinstance(oracle, KernelOracle):  # alone, with no HiGHS behind it
        own, bound = oracle.run(costs[oracle.block.free], PROOF)
        assert at_most(bound + costs @ oracle.block.fixed, min(values, default=math.inf))
        assert own is not None or not points, oracle.name
    for effort in (QUICK, PROOF, PROOF + 3):
        reply = oracle.solve(costs, None, effort, Budget(20))
        assert at_most(reply.bound, min(values, default=math.inf)), (oracle.name, reply.bound)
        assert reply.points or not points, oracle.name
        for point in reply.points:
            assert paper.violation(point) <= _ALLOWED and source.model.admits(point), oracle.name
    forced = oracle.forced_bounds(costs)
    for point, worth in zip(points, values, strict=True) if forced is not None else ():
        assert at_most(
            forced[np.array(point, dtype=float) > source.model.lower].max(initial=-math.inf), worth
        )
    for point in draw.sample(points, min(len(points), 4)):
        assert not oracle.overlooks(np.array(point, dtype=float), costs), (oracle.name, point)
    return oracle.name


def wide_costs(paper, draw):
    """In one unit or in several. Any variable with a bound may gain, as it may under prices."""
    unit, mixed = magnitude(draw), draw.random() < 0.5
    return [
        Fraction(draw.randint(-90 if upper < 10**11 else 1, 60), 10)
        * (magnitude(draw) if mixed and draw.random() < 0.3 else unit)
        for _, upper in paper.bounds
    ]


def judge_wide_block(seed):
    """With data from 1e-3 to 1e9. Return the name of the oracle; only ours are judged.

    Floats cannot hold all such data, so a point on paper counts if the checker accepts it too.
    """
    m, draw = pyo.ConcreteModel(), random.Random(seed)
    paper, variables = written_twice(WIDE_GENERATORS[seed % len(WIDE_GENERATORS)], seed, m, True)
    m.everything = pyo.Objective(expr=sum(variables))
    source, oracle = as_block(m)
    if oracle.name == "highs":
        return oracle.name
    model, oracle.fallback = source.model, NoOracle()
    for _ in range(2):
        exact = wide_costs(paper, draw)
        costs = np.array(exact, dtype=float)
        points = [np.array(point, dtype=float) for point in paper.points(exact)]
        points = [point for point in points if model.admits(point)]
        noise = 1e-12 * np.abs(costs).sum()
        worths = [costs @ x + 1e-7 * np.abs(costs) @ np.abs(x) + noise for x in points]
        truth = min(worths, default=math.inf)
        if isinstance(oracle, KernelOracle):
            bound = oracle.run(costs[oracle.block.free], PROOF)[1] + costs @ oracle.block.fixed
            assert bound <= truth, (oracle.name, bound, truth)
        for effort in (QUICK, PROOF):
            reply = oracle.solve(costs, None, effort, Budget(20))
            assert reply.bound <= truth, (oracle.name, reply.bound, truth)
            assert all(model.admits(point) for point in reply.points), (oracle.name, "point")
        forced = oracle.forced_bounds(costs)
        for point, worth in zip(points, worths, strict=True) if forced is not None else ():
            assert (forced[point > model.lower] <= worth).all(), (oracle.name, "forced")
        for point in draw.sample(points, min(len(points), 3)):
            assert not oracle.overlooks(point, costs), (oracle.name, "overlooks")
    return oracle.name


def judge_compiled_solver(seed):
    """The solver for any block, alone, on the blocks of all generators and in any unit. Every other
    pair of seeds separates cuts at once. Return its last ending."""
    m, draw, wide = pyo.ConcreteModel(), random.Random(seed), seed % 2 == 1
    generator = WIDE_GENERATORS[seed // 4 % len(WIDE_GENERATORS)]
    paper, variables = written_twice(generator, seed, m, wide)
    m.everything = pyo.Objective(expr=sum(variables))
    source = extract(m, Budget()).source
    model = conditioned(source, np.ones(source.model.row_count, dtype=bool)).model
    if not SmallMip.suits(model):
        return "does not suit"
    mip = SmallMip(model)
    for steps in (math.inf, 3000, math.inf):
        exact = (wide_costs if wide else random_costs)(paper, draw)
        costs = np.array(exact, dtype=float)
        points = [np.array(point, dtype=float) for point in paper.points(exact)]
        noise = 1e-12 * np.abs(costs).sum()
        worths = [costs @ x + 1e-9 * np.abs(costs) @ np.abs(x) + noise for x in points]
        truth = min(itertools.compress(worths, map(model.admits, points)), default=math.inf)
        if seed % 4 > 1:
            mip._leaves_before_cuts = 0
        answer = mip.solve(costs, None, Budget(20), steps)
        assert answer.bound <= truth, (answer.bound, truth)
        if answer.ending == "finished" and truth < math.inf and not wide:
            assert at_most(costs @ answer.x, truth)
        for x in (answer.x, mip.improve(-costs, answer.x, 2, Budget(20)).x):
            assert x is None or model.admits(x)
    return answer.ending


def two_blocks(seed):
    """With linking rows over some of their binaries. Also the truth, and a check of the values."""
    m, draw = pyo.ConcreteModel(), random.Random(seed)
    m.b, m.link = pyo.Block([0, 1]), pyo.ConstraintList()
    generator, twins = GENERATORS[seed % len(GENERATORS)], draw.random() < 0.5
    papers, variables = zip(
        *(written_twice(generator, seed + 10**6 * k * (not twins), m.b[k]) for k in m.b),
        strict=True,
    )
    costs = [random_costs(paper, draw) for paper in papers]
    costs[1] = costs[0] if twins else costs[1]
    whole = [
        [at for at, values in enumerate(p.choices) if values and p.bounds[at] == (0, 1)]
        for p in papers
    ]
    links = [(a, b, draw.random() < 0.3) for a, b in zip(*whole, strict=False)]
    links = draw.sample(links, min(len(links), 3))
    for a, b, equal in links:
        both = variables[0][a] + variables[1][b]
        m.link.add(both == 1 if equal else both <= 1)
    m.cost = pyo.Objective(
        expr=sum(float(c) * x for k in m.b for c, x in zip(costs[k], variables[k], strict=True))
    )
    best = [{}, {}]
    for k in m.b:
        for point in papers[k].points(costs[k]):
            uses = tuple(point[link[k]] for link in links)
            best[k][uses] = min(best[k].get(uses, math.inf), value(costs[k], point))
    truth = min(
        (
            best[0][one] + best[1][other]
            for one, other in itertools.product(*best)
            if all(equal <= a + b <= 1 for a, b, (*_, equal) in zip(one, other, links, strict=True))
        ),
        default=math.inf,
    )
    if draw.random() < 0.85:
        alm.mark_blocks(m.b)

    def holds():
        return all(papers[k].violation([x.value for x in variables[k]]) <= _ALLOWED for k in m.b)

    return m, truth, holds


def judge_model(seed):
    """Return the solve's status."""
    (m, truth, holds), alone = two_blocks(seed), random.Random(-seed).random() < 0.5
    options = {"finish": "off", "max_iterations": 40} if alone else {}
    report = solve(m, seed % 3 == 0, threads=1, timelimit=20, **options).alm
    _check(report, truth, alone)
    assert report.objective is None or holds()
    return report.status


def one_flow(seed):
    """Several routes without their index. Also the truth, the points, and a check of the values."""
    m, draw = pyo.ConcreteModel(), random.Random(seed)
    paper, variables = written_twice(many_routes, seed, m)
    costs = random_costs(paper, draw)
    if draw.random() < 0.4:
        costs = [cost * bool(whole) for cost, whole in zip(costs, paper.choices, strict=True)]
    m.cost = pyo.Objective(expr=sum(float(c) * x for c, x in zip(costs, variables, strict=True)))
    points = paper.points(costs)
    truth = min((value(costs, point) for point in points), default=math.inf)
    return m, truth, points, lambda: paper.violation([x.value for x in variables]) <= _ALLOWED


def judge_flow(seed):
    """Return whether it was split, and the solve's status."""
    (m, truth, points, holds), draw = one_flow(seed), random.Random(-seed)
    problem = search_for(m).problem if points else None
    if problem and problem.summed:
        for _ in range(3):  # the raw Lagrangian bound, at any multipliers
            prices = problem.project(np.array([draw.uniform(-9, 9) for _ in problem.lower]))
            bounds = (k.price(prices, None, PROOF + 3, Budget()).bound for k in problem.kinds)
            total = sum(len(k.members) * b for k, b in zip(problem.kinds, bounds, strict=True))
            assert at_most(problem.lagrangian(prices, total), truth)
        for point in draw.sample(points, min(len(points), 4)):
            if len(x := np.array(point, dtype=float)) == problem.model.size:
                columns = problem.split(x)
                assert np.allclose(problem.join(columns), x)
                for number, column in zip(problem.kind_of, columns, strict=True):
                    kind = problem.kinds[number]
                    assert not kind.oracle.overlooks(kind.point(column), kind.model.cost)
    alone = draw.random() < 0.7
    options = {"finish": "off", "max_iterations": 25} if alone else {}
    report = solve(m, threads=1, timelimit=20, **options).alm
    _check(report, truth, alone)
    assert report.objective is None or holds()
    return bool(problem and problem.summed), report.status


def judge_tree(seed):
    """The tree alone, with no incumbent or with the worst. Return what it has shown."""
    m, truth = (two_blocks if seed % 3 else one_flow)(seed)[:2]
    search = search_for(m, finish="off", max_iterations=150)
    facts, model = search.facts, search.problem.model
    if not Tree(search).suits():
        return "does not suit"
    if seed % 2 and truth < math.inf:
        worst = solve_carefully(replace(model, cost=-model.cost * model.binary), {}, Budget(5)).x
        facts.offer_point(worst, "test")
    loop = run_stages(search, Tree)
    assert not facts.warnings and at_most(facts.by_oracles.bound, truth), facts.warnings
    assert all(entry.bound is None or at_most(entry.bound, truth) for entry in loop.history)
    assert not facts.infeasibility or truth == math.inf
    return "infeasible" if facts.infeasibility else "optimal" if facts.closed else "open"


def _check(report, truth, alone):
    assert "not used" not in report.message and report.status != "unbounded", report.message
    assert all(at_most(e.bound, truth) for e in [*report.history, report] if e.bound is not None)
    assert report.status != "infeasible" or truth == math.inf
    assert alone or truth == math.inf or report.status == "optimal", report
    assert report.status != "optimal" or at_most(report.objective - 1e-4 * abs(truth), truth)
