import numpy as np
import pyomo.environ as pyo
import pytest
from support import assignment, highs_value, solve, violation

import pyomo_alm as alm
from pyomo_alm.alm.packing import conflict_graph, independent_set
from pyomo_alm.alm.sweeping import sweep
from pyomo_alm.engine import journal, pool
from pyomo_alm.highs import solver as highs
from pyomo_alm.highs.scaling import Scaled
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.arrays import implicit
from pyomo_alm.system.clock import Budget


def covering_model():
    return assignment(3, 20, seed=1)


def packing_model():
    """The same agents, but jobs are optional and earn their cost."""
    m = assignment(4, 16)
    for row in m.link.values():
        row.set_value(row.body <= 1)
    m.cost.expr = 50 + m.cost.expr
    m.cost.sense = pyo.maximize
    return m


@pytest.mark.parametrize("refine", ["auto", "sweep", "packing", "master", "off"])
@pytest.mark.parametrize("update", ["classical", "proximal"])
@pytest.mark.parametrize("method", ["alm", "paper", "admm", "lagrangian"])
@pytest.mark.parametrize("build", [covering_model, packing_model])
def test_every_variant_tells_the_truth(build, method, update, refine):
    m = build()
    truth, sign = highs_value(m), 1 if m.cost.is_minimizing() else -1
    options = {"method": method, "update": update, "refine": refine, "finish": "off", "threads": 1}
    report = solve(m, max_iterations=10 if method == "alm" else 300, **options).alm
    assert sign * report.bound <= sign * truth + 1e-6
    if method != "lagrangian" or (refine != "off" and build is packing_model):
        assert report.objective is not None
    if report.objective is not None:
        assert sign * report.objective >= sign * truth and violation(m) == 0
        assert report.found_by in ("descent", refine) or refine == "auto"


def rhos(**options):
    history = solve(assignment(), finish="off", refine="off", **options).alm.history
    return np.array(list(dict.fromkeys(entry.rho for entry in history if entry.rho is not None)))


def test_rho_follows_the_options():
    assert rhos(method="paper", rho=0.5, rho_growth=2)[:3].tolist() == [0.5, 1, 2]
    assert rhos(method="admm", rho=1)[:3] == pytest.approx([1, 1.1, 1.21])
    assert rhos(method="lagrangian").tolist() == [0]
    assert (np.diff(rhos(method="paper")) > 0).all()


def test_a_tiny_tau_freezes_the_proximal_update():
    options = {"method": "paper", "update": "proximal", "refine": "off", "finish": "off"}
    assert solve(assignment(), tau=1e-9, max_iterations=60, **options).alm.objective is None
    assert solve(assignment(), **options).alm.objective is not None


def test_one_sweep_makes_the_paper_admm():
    def trace(**options):
        report = solve(
            assignment(), rho=1, rho_growth=1.2, finish="off", refine="off", **options
        ).alm
        return [entry.violation for entry in report.history]

    assert trace(method="paper", max_sweeps=1) == trace(method="admm") != trace(method="paper")


@pytest.mark.parametrize(("unit", "weight_unit"), [(1e-9, 1), (1e7, 1), (1, 1e-8), (1e-3, 1e6)])
@pytest.mark.parametrize("finish", ["off", "auto"])
def test_units_do_not_matter(unit, weight_unit, finish):
    truth = highs_value(covering_model())
    m = assignment(3, 20, seed=1, unit=unit, weight_unit=weight_unit)
    target = (truth + 0.5) * unit if finish == "off" else None
    report = solve(m, finish=finish, target=target, threads=1, max_iterations=500).alm
    assert report.objective / unit == pytest.approx(truth)
    assert report.bound / unit <= truth + 1e-6


def test_finish_off_never_hands_over_the_integer_model(monkeypatch):
    sizes, arguments = [], Scaled.arguments
    monkeypatch.setattr(Scaled, "arguments", lambda own: sizes.append(own.model) or arguments(own))
    m = assignment(3, 12)
    report = solve(m, finish="off", threads=1, max_iterations=80, kernels=False).alm
    assert "neighbourhood" in report.seconds and "finish" not in report.seconds
    # The master problem has columns of its own, and no capacity rows.
    direct = [model for model in sizes if model.matrix.data.max(initial=0) > 1]
    assert max(model.integer.sum() for model in direct) < len(m.x) / 2


@pytest.mark.parametrize("threads", [1, 2])
def test_prove_closes_the_gap_in_a_process_of_its_own(threads, monkeypatch):
    monkeypatch.setattr("pyomo_alm.proof.floor._SMALL", 0)
    m = assignment(4, 25, seed=2)
    report = solve(m, finish="prove", rel_gap=0, threads=threads, refine="off").alm
    assert report.status == "optimal" and report.objective == highs_value(m) == report.bound


def columns_problem():
    class Block:
        def price(self, prices):
            return alm.Column(0)

    problem = implicit(
        alm.Problem([Block(), Block(), Block()], upper=np.ones(3)), Options(), Budget()
    )
    entries = [(0, -3, [0, 1]), (1, -2, [0]), (2, -2, [1]), (0, -1, [2])]
    pairs = [(k, alm.Column(c, np.array(r), np.ones(len(r)))) for k, c, r in entries]
    return problem, pool.Candidates.of(pairs, 3)


def test_sweeping_takes_what_fits_and_skips_the_rest():
    problem, candidates = columns_problem()
    chosen = sweep(problem, candidates.take(np.arange(3)), [0, 1, 2])
    assert [column and column.cost for column in chosen] == [-3, None, None]


def test_packing_joins_conflicting_columns_and_finds_the_best_set():
    problem, candidates = columns_problem()
    edges = np.argwhere(np.triu(conflict_graph(problem, candidates).toarray(), 1))
    assert edges.tolist() == [[0, 1], [0, 2], [0, 3]]
    assert [c.cost for c in independent_set(problem, candidates, np.random.default_rng(0))] == [
        -1,
        -2,
        -2,
    ]


def test_the_pool_and_the_history_are_capped(monkeypatch):
    monkeypatch.setattr(pool, "MOST_COLUMNS", 10)
    monkeypatch.setattr(journal, "MOST_HISTORY", 20)
    store = pool.Pool([0], 100, lambda: None)
    for row in range(100):
        store.add(0, alm.Column(1.0, np.array([row]), np.ones(1)))
    assert len(store) <= 10 and store.candidates().columns[-1].rows == [99]
    report = solve(
        assignment(10, 100),
        method="admm",
        rho_growth=1,
        finish="off",
        refine="off",
        max_iterations=200,
    ).alm
    assert len(report.history) <= 20 and report.history[-1].iteration == 200


def test_the_finish_goes_on_if_highs_runs_out_of_time_before_our_clock_does(monkeypatch):
    """That happens while a kernel compiles, since our clock then stands still."""
    run = highs.run_highs

    def hurried(solver, budget, is_mip, watch=True):
        run(solver, Budget(0) if is_mip else budget, is_mip, watch)

    monkeypatch.setattr(highs, "run_highs", hurried)
    assert solve(assignment(), refine="off").alm.status == "optimal"
