"""Each stage alone, so that no other can finish first and hide what it claims."""

import families
import numpy as np
import pyomo.environ as pyo
import pytest
from fleets import fleet
from support import assignment, example_module, finish, highs_value, run_stages, search_for

import pyomo_alm as alm
from pyomo_alm.alm.passes import Pass, run_slice
from pyomo_alm.alm.pool_sweep import Shortlist
from pyomo_alm.alm.rules import Rules
from pyomo_alm.bounds.adaptive import AdaptiveSteps
from pyomo_alm.bounds.volume import Volume, ascend
from pyomo_alm.engine.events import Event
from pyomo_alm.oracles.kernel import KernelOracle
from pyomo_alm.oracles.kind import MatrixKind, Offer
from pyomo_alm.proof.fixing import forced_bounds
from pyomo_alm.running import plan
from pyomo_alm.system.clock import Clock
from pyomo_alm.workers.base import Task


def jobs(sense=pyo.minimize):
    m = assignment(4, 20, seed=1)
    m.cost.expr += 17.5
    m.cost.sense = sense
    return m


def alone(model, stage, *reached, prepare=None, **options):
    """The search after the stage has run, and the optimum as it is minimised."""
    truth = highs_value(model) * int(model.cost.sense)
    search = search_for(model, **{"max_iterations": 60, **options})
    if prepare:
        prepare(search)
    for event in reached:
        search.events.reach(event)
    assert stage(search).suits()
    run_stages(search, stage)
    assert search.facts.objective >= truth - 1e-6
    assert max(search.facts.by_oracles.bound, search.facts.by_highs.bound) <= truth + 1e-6
    return search, truth


def with_pool(search):
    """Columns from descent, without its solutions."""
    other = type(search)(search.problem, search.options, Clock(repeatable=True))
    other.events.reach(Event.MULTIPLIERS)
    run_stages(other, plan.DescentStage)
    known = other.pool.candidates()
    for kind, column in zip(known.kinds, known.columns, strict=True):
        search.pool.add(kind, column)


def with_first_bound(search):
    run_stages(search, plan.FirstBound)


def with_poor_solution(search):
    model = search.problem.whole.model
    other = search_for(jobs(pyo.maximize), max_iterations=60)
    run_stages(other, finish)
    search.facts.offer_point(other.facts.x[: model.size], "test")


senses = pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])


@senses
@pytest.mark.parametrize("kernels", [True, False])
@pytest.mark.parametrize(
    ("stage", "after", "within"),
    [
        (plan.LastResort, [Event.DUAL], 0.05),
        (plan.ColumnGeneration, [Event.ASCENT], 0.01),
    ],
)
def test_bounds(stage, after, within, kernels, sense):
    search, truth = alone(jobs(sense), stage, *after, kernels=kernels, max_iterations=400)
    assert -np.inf < search.facts.bound >= truth - within * abs(truth)
    assert search.facts.columns is None


@senses
def test_the_first_bound_with_kernels_is_the_optimum_without_the_linking_rows(sense):
    m = jobs(sense)
    search, _ = alone(m, plan.FirstBound)
    m.link.deactivate()
    assert search.facts.by_oracles.bound == pytest.approx(int(sense) * highs_value(m))


@senses
def test_the_first_bound_without_kernels_is_the_lp_s_rounded_up(sense):
    m = jobs(sense)
    search, _ = alone(m, plan.FirstBound, kernels=False)
    m.x.domain = pyo.UnitInterval
    assert 0 <= search.facts.by_highs.bound - int(sense) * highs_value(m) < 1


def test_pricing_in_short_turns_prices_every_kind_and_waits_for_slow_ones(monkeypatch):
    """Each task is over after one kind, and no kind answers in less than a second."""
    price = MatrixKind.price_several

    def slow(kind, prices, effort, blocks, budget):
        return price(kind, prices, effort, blocks, budget) if budget.seconds > 1 else Offer()

    monkeypatch.setattr(MatrixKind, "price_several", slow)
    monkeypatch.setattr("pyomo_alm.bounds.pricing._BLOCK_PART", 0.0)
    monkeypatch.setattr(
        "pyomo_alm.bounds.pricing.Task", lambda f, given, _, local: Task(f, given, 0.0)
    )
    search = search_for(m := jobs(), max_iterations=2000)
    search = type(search)(search.problem, search.options, Clock())
    search.events.reach(Event.ASCENT)
    monkeypatch.setattr("pyomo_alm.engine.loop._LEAST_STALL", 10**6)
    run_stages(search, plan.ColumnGeneration)
    assert 0.99 * highs_value(m) < search.facts.bound <= highs_value(m)


@senses
def test_volume(sense):
    search, truth = alone(jobs(sense), plan.VolumeStage, Event.FIRST_BOUND, Event.FIRST_PASS)
    assert search.facts.bound >= truth - 0.01 * abs(truth) and search.hints.fractional is not None


def test_fixing_bounds_every_variable():
    def with_multipliers(search):
        search.hints.suggest_multipliers(np.full(20, -70.0), 0)

    m = jobs()
    search, _ = alone(m, plan.Fixing, Event.BETTER_MULTIPLIERS, prepare=with_multipliers)
    for x, bound in list(zip(m.x.values(), search.facts.forced_bounds, strict=True))[::7]:
        x.fix(1)
        assert -np.inf < bound <= (highs_value(m) or np.inf) + 1e-6
        x.unfix()


def test_fixing_measures_from_the_bound_that_it_adds_to(monkeypatch):
    """The kernel's bound is made weak, so that HiGHS's exact one takes its place."""
    run = KernelOracle.run
    monkeypatch.setattr(KernelOracle, "run", lambda *given: (run(*given)[0], run(*given)[1] - 50))
    search = search_for(m := jobs())
    bounds = forced_bounds(search.problem, search.clock, np.full(20, -70.0))
    assert bounds.min() <= highs_value(m) and bounds[search_optimum(m)].max() <= highs_value(m)


def search_optimum(m):
    pyo.SolverFactory("highs").solve(m)
    return np.array([x.value > 0.5 for x in m.x.values()])


@senses
def test_descent(sense):
    search, truth = alone(jobs(sense), plan.DescentStage, Event.MULTIPLIERS)
    assert search.facts.objective <= truth + 0.05 * abs(truth)
    assert search.facts.bound == search.facts.box_bound


def test_descent_keeps_the_kernels_beside_a_block_without_one():
    m = jobs()
    alm.set_oracle([0], lambda query: None, complete=True, model=m)
    search, truth = alone(m, plan.DescentStage, Event.MULTIPLIERS)
    assert search.problem.batch.blocks == [1, 2, 3] and search.facts.objective <= 1.05 * truth


def test_the_paper():
    assert alone(jobs(), plan.PaperStage, method="paper", max_iterations=500)[0].facts.columns


@pytest.mark.parametrize(
    ("stage", "way"),
    [(plan.MasterStage, "master"), (plan.RefineStage, "sweep"), (plan.RefineStage, "packing")],
)
def test_solutions_from_the_pool(stage, way):
    m = jobs(pyo.maximize)
    for row in m.link.values():
        row.set_value(row.body <= 1)
    assert alone(m, stage, prepare=with_pool, refine=way)[0].facts.found_by == way


def test_neighbourhoods():
    search, _ = alone(jobs(), plan.Neighbourhoods, prepare=with_poor_solution, max_iterations=10)
    assert search.facts.found_by == "neighbourhood"


@pytest.mark.parametrize(
    ("build", "rule"),
    [(families.bins, rule) for rule in families.BIN_RULES]
    + [(families.sites, rule) for rule in families.SITE_RULES],
)
def test_item_moves(build, rule):
    search, truth = alone(build(rule), plan.ItemMoves, max_iterations=12)
    assert search.facts.objective <= truth + 0.03 * abs(truth)


def test_moves_leave_plain_assignment_to_descent_once_it_has_a_solution():
    search, _ = alone(jobs(), plan.ItemMoves, Event.FIRST_PASS)
    stage = _moves(search)
    assert search.facts.found_by == "moves" and not stage.kernels() and not list(stage.steps())


def _moves(search):
    stage = plan.ItemMoves(search)
    assert stage.suits()
    return stage


def test_moves_keep_to_a_core_that_the_lp_s_duals_choose():
    model = example_module("benchmarks", "house_rules").resources(60, 10).model
    search = search_for(model, max_iterations=12)
    run_stages(search, plan.FirstBound, plan.Fixing)
    assert search.facts.by_highs.bound > 0 and search.facts.forced_bounds is not None
    stage = _moves(search)
    cores = [stage._core(np.full(60, -1)) for _ in range(9)]
    assert np.median([core.mean() for core in cores]) < 0.5
    assert all(np.bincount(stage.layout.kind_of, core).all() for core in cores)
    run_stages(search, plan.ItemMoves)
    assert search.facts.found_by == "moves"


@pytest.mark.parametrize("rule", ["conflicts", "counts"])
def test_diving(rule):
    model = families.bins(rule)
    search, truth = alone(model, plan.Diving, Event.MULTIPLIERS, prepare=with_first_bound)
    assert search.facts.objective == truth


def test_rens_needs_no_solution():
    search, truth = alone(
        families.sites("shares"), plan.Neighbourhoods, prepare=with_first_bound, max_iterations=8
    )
    assert search.facts.found_by == "neighbourhood" and search.facts.objective <= 1.02 * truth


def test_proposals():
    search, truth = alone(families.scenarios(), plan.Proposals, prepare=with_first_bound)
    assert search.facts.objective == pytest.approx(truth, rel=1e-3)


def test_reordering():
    search, truth = alone(families.shop(1, jobs=7), plan.Reordering, max_iterations=4)
    assert search.facts.objective == truth


def test_reinsertion():
    def with_any_roster(search):
        problem = search.problem
        columns = [
            kind.price(np.zeros(problem.row_count), None, 0, search.clock).columns[0]
            for kind in problem.kinds
        ]
        search.facts.offer(problem.slacks.completed(columns, problem.activity(columns)), "test")

    m = example_module("", "rostering").build(5, 1)
    alm.mark_blocks(m.nurse)
    search, truth = alone(m, plan.Reinsertion, prepare=with_any_roster, max_iterations=10)
    assert search.facts.found_by == "reinsertion" and search.facts.objective <= 1.05 * truth + 2


def test_adaptive_steps_with_priced_rows():
    m = example_module("", "unit_commitment").build(6, 8)
    alm.mark_blocks(m.unit)
    search = search_for(m)
    state = Volume(search.hints.multipliers, 1.0, adaptive=AdaptiveSteps(search.hints.multipliers))
    assert (
        0.93 * highs_value(m)
        < ascend(search.problem, search.clock, state, 600).proven
        <= highs_value(m)
    )


def test_the_pool_spares_a_slow_oracle():
    m, calls = jobs(), []
    alm.set_oracle(range(4), lambda query: calls.append(query), complete=True, model=m)
    problem = search_for(m).problem
    state = Pass(
        np.full(20, -70.0), 0.5, 1.01, 300, Rules(), 0, shortlist=Shortlist(problem), persists=True
    )
    run_slice(problem, Clock(repeatable=True), state, 300, np.inf, -np.inf)
    assert state.done == 300 and len(calls) < 4 * 300 / 10


def test_exchange():
    m = fleet("plain", 5, (10, 10), seed=3)
    alm.mark_blocks(m.vehicle)
    search, truth = alone(m, plan.Exchange, max_iterations=5)
    assert search.facts.objective == pytest.approx(truth, abs=1e-3)


@senses
def test_finish(sense):
    assert alone(jobs(sense), finish)[0].facts.closed
