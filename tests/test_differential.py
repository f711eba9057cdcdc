"""Random small models of every shape, against HiGHS on the whole model."""

import random

import pyomo.environ as pyo
import pytest
from support import highs_value, solve, violation

import pyomo_alm as alm

DOMAINS = [pyo.Binary] * 4 + [pyo.Integers] * 2 + [pyo.Reals] * 2


def random_model(seed):
    draw, m, hidden = random.Random(seed), pyo.ConcreteModel(), {}
    domains = draw.choice([DOMAINS] * 4 + [[pyo.Binary]] * 2 + [[pyo.Integers], [pyo.Reals]])
    endless, spoil = draw.choice([0, 0, 0.3]), draw.choice([0, 0, 0, 0.3])

    def variables(count):
        result = pyo.Var(range(count))
        result.construct()
        for v in result.values():
            v.domain = draw.choice(domains)
            if not v.is_binary():
                v.bounds = [
                    None if draw.random() < endless else end for end in (draw.randint(-2, 0), 4)
                ]
            hidden[id(v)] = draw.randint(0, 1 if v.is_binary() else 3)
        return result

    def add_row(rows, members):
        """Most rows hold at a hidden point, so that most models are feasible."""
        weights = [draw.choice([1, 1, 1, 2, 3, -1, -2, 0.5]) for _ in members]
        body = sum(w * v for w, v in zip(weights, members, strict=True))
        value = sum(w * hidden[id(v)] for w, v in zip(weights, members, strict=True))
        value += draw.choice([-2, 0.5, 3]) if draw.random() < spoil else 0
        lower, upper = value - draw.randint(0, 2), value + draw.randint(0, 2)
        rows.add(
            draw.choice(
                [(None, body, upper)] * 2
                + [(lower, body, None), (lower, body, upper), (body, value)]
            )
        )

    m.shared, m.loose = variables(draw.choice([0, 0, 1, 2])), variables(draw.choice([0, 0, 1, 2]))
    m.b = pyo.Block(range(draw.randint(1, 4)))
    for b in m.b.values():
        b.x, b.rows = variables(draw.randint(1, 5)), pyo.ConstraintList()
        for _ in range(draw.randint(0, 3)):
            own = draw.sample(list(b.x.values()), draw.randint(1, len(b.x)))
            add_row(b.rows, own + [v for v in m.shared.values() if draw.random() < 0.5])
    everything = list(m.component_data_objects(pyo.Var))
    m.link = pyo.ConstraintList()
    for _ in range(draw.randint(0, 4)):
        add_row(m.link, draw.sample(everything, draw.randint(1, min(6, len(everything)))))
    cost = sum(draw.choice([-5, -2, -1, 1, 3, 4, 0.3]) * v for v in everything) + draw.choice(
        [0, 7.5]
    )
    m.cost = pyo.Objective(expr=cost, sense=draw.choice([pyo.minimize, pyo.maximize]))
    if len(everything) > 1 and draw.random() < 0.2:
        everything[0].fix(hidden[id(everything[0])])
    marks = draw.choice(["blocks", "blocks", "linking", "both", "none"])
    if marks in ("blocks", "both"):
        alm.mark_blocks(m.b)
    if marks in ("linking", "both"):
        alm.mark_linking(m.link)
    return m


def truth_of(m):
    value = highs_value(m)
    if value is not None:
        return "optimal", value
    bare = m.clone()
    bare.spare = pyo.Var(bounds=(0, 1))
    bare.cost.expr = bare.spare
    return ("infeasible" if highs_value(bare) is None else "unbounded"), None


@pytest.mark.parametrize("seed", range(300))
def test_default_options_agree_with_highs(seed):
    m = random_model(seed)
    status, value = truth_of(m)
    agrees(m, pyo.SolverFactory("alm").solve(m).alm, status, value)


@pytest.mark.parametrize("seed", range(300))
def test_the_search_with_highs_beside_it_agrees_with_highs(seed):
    m = random_model(seed)
    status, value = truth_of(m)
    agrees(m, solve(m, timelimit=20, threads=1 + seed % 2).alm, status, value)


def agrees(m, report, status, value):
    assert report.status == status
    if value is not None:
        assert report.objective == pytest.approx(value, rel=2e-4, abs=1e-5)
        assert report.bound == pytest.approx(value, rel=2e-4, abs=1e-5)
        assert violation(m) <= 1e-6 and pyo.value(m.cost) == pytest.approx(report.objective)


@pytest.mark.parametrize("seed", range(300, 600))
def test_the_search_alone_claims_nothing_false(seed):
    m = random_model(seed)
    status, value = truth_of(m)
    variant = [{}, {}, {"update": "proximal"}, {"kernels": False}, {"method": "paper"}][seed % 5]
    report = solve(m, finish="off", threads=1, max_iterations=40, **variant).alm
    assert report.status in (status, "feasible", "noSolution", "maxIterations")
    sign = 1 if m.cost.is_minimizing() else -1
    if report.objective is not None:
        assert violation(m) <= 1e-6 and pyo.value(m.cost) == pytest.approx(report.objective)
    if report.status == "optimal":
        assert report.objective == pytest.approx(value, rel=2e-4, abs=1e-5)
    if report.bound is not None and status != "infeasible":
        assert status == "optimal" and sign * report.bound <= sign * value + 1e-5
