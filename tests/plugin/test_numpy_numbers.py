"""NumPy's scalars and 0-d arrays, wherever Python's numbers go."""

import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, highs_value, model_t, solve

import pyomo_alm as alm
from pyomo_alm.plugin.request import read_request
from pyomo_alm.plugin.versions import SolverFactory as Contrib

_SCALARS = {int: np.int64, float: np.float32, bool: np.bool_, str: np.str_}
kinds = pytest.mark.parametrize(
    "like", [lambda value: _SCALARS[type(value)](value), np.array], ids=["scalar", "0-d"]
)
OPTIONS = {"time_limit": 30.0, "threads": 1, "seed": 3, "rel_gap": 0.0, "max_iterations": 500}
OPTIONS |= {"kernels": True, "finish": "prove", "rho": 0.5, "mip_max_nodes": 10**6}
OPTIONS |= {"mip_detect_symmetry": False, "presolve": "off", "multipliers": 0.0}
KEYWORDS = {"tee": False, "load_solutions": True, "warmstart": False, "suffixes": "slack"}


@kinds
def test_options_and_keywords(like, caplog):
    given = {np.str_(name): like(value) for name, value in (OPTIONS | KEYWORDS).items()}
    assert read_request(given) == read_request(OPTIONS | KEYWORDS)
    inner = {"random_seed": like(2), "mip_allow_restart": like(False), "solver": like("choose")}
    with caplog.at_level(logging.INFO, "ours"):
        log = {"solver_output_logger": logging.getLogger("ours"), "log_level": like(logging.INFO)}
        assert solve(model_t(), options=given, highs_options=inner, **log).alm.objective == 8
    assert "optimal" in caplog.text
    assert Contrib("alm").solve(model_t(), **given).incumbent_objective == 8
    solver = pyo.SolverFactory("alm")
    solver.config.time_limit, solver.config.threads = like(30.0), like(1)
    solver.options["seed"] = like(1)
    assert solver.solve(model_t()).alm.objective == 8


@kinds
def test_marks_keys_and_answers(like):
    asked = set()

    def oracle(query):
        asked.add(query.key)
        return alm.Answer([like(0)] * len(query.costs), like(-1e9))

    for by in (like(0), lambda index: like(index[0])):
        m = assignment(3, 6, marked=False)
        alm.mark_blocks(m.x, by=by)
        alm.set_oracle(like(0), oracle, exact=like(False))
        alm.set_oracle([like(1)], oracle)
        assert [block.key for block in alm.decompose(m).blocks] == [0, 1, 2]
        assert solve(m, threads=1, max_iterations=3).alm.status != "infeasible"
    assert asked == {0, 1}


@pytest.mark.parametrize("like", [np.int64, np.uint8, np.float16, np.float32])
def test_data_of_a_model(like):
    def model(number):
        m = model_t()
        m.price = pyo.Param(initialize=number(100), mutable=True)
        m.z, m.held = pyo.Var(bounds=(number(1), number(9)), initialize=number(2)), pyo.Var()
        m.held.fix(number(3))
        m.need = pyo.Constraint(expr=(number(7), number(2) * m.z + m.held + 0.1, number(50)))
        m.cost.expr += m.price * m.z + number(100) * m.held
        return m

    report = solve(model(like), warmstart=True).alm
    assert report.objective == pytest.approx(highs_value(model(float)), rel=1e-12)


@kinds
def test_a_problem_and_its_columns(like):
    class Offer:
        exact = like(True)

        def price(self, prices):
            taken = alm.Column(like(2.0), [like(0)], like(1.0))
            return taken if 2 + prices[0] < 0 else alm.Column(like(0))

    block = alm.ArrayBlock([like(3.0)], [[like(1)]], upper=like(4), integer=like(True))
    rest = {"lower": [like(2)], "maximize": like(False), "objective_step": like(1.0)}
    for blocks, value in (([block], 6), ([block, Offer()], 5)):
        report = alm.solve(alm.Problem(blocks, **rest), threads=like(1), tee=like(False))
        assert report.objective == value and isinstance(report.bound, float)
