"""The tree alone, so that it must find the optimum itself before it can prove it."""

import functools
import itertools
import math
from dataclasses import replace

import families
import numpy as np
import pyomo.environ as pyo
import pytest
from routing_rules import Data, three_index, two_index
from support import (
    as_block,
    assignment,
    binary_points,
    example_module,
    highs_value,
    run_stages,
    search_for,
    solve,
)

import pyomo_alm as alm
from pyomo_alm.engine import restricted_lp
from pyomo_alm.engine.search import Search
from pyomo_alm.highs.solver import Solver
from pyomo_alm.oracles.listing import list_points
from pyomo_alm.proof.tree import lagrangian, pricers, reduction, stage
from pyomo_alm.proof.tree import solve as node_solver
from pyomo_alm.proof.tree.generation import Ending, Generation
from pyomo_alm.proof.tree.master import Master
from pyomo_alm.proof.tree.node import Findings
from pyomo_alm.proof.tree.pseudocosts import Pseudocosts
from pyomo_alm.proof.tree.space import Space
from pyomo_alm.proof.tree.workbench import Workbench, routes_of
from pyomo_alm.routing.oracle.completion import complete_route, new_scratch, rules_for
from pyomo_alm.routing.tree import cuts
from pyomo_alm.routing.tree.pricer import RoutePricer
from pyomo_alm.running.plan import Tree
from pyomo_alm.system.clock import Budget, Clock

incumbents = pytest.mark.parametrize("poor", [False, True], ids=["none", "poor"])


def proves(m, truth, poor=False, **options):
    search = search_for(m, rel_gap=0, abs_gap=1e-3, finish="prove", max_iterations=3000, **options)
    if poor:
        model = search.problem.model
        anything = Solver(replace(model, cost=0 * model.cost), {}).run(Budget()).x
        search.facts.offer_point(anything, "test")
    loop = run_stages(search, Tree)
    assert all(entry.bound is None or entry.bound <= truth + 1e-4 for entry in loop.history)
    assert search.facts.closed and search.facts.objective == pytest.approx(truth, abs=2e-3)
    assert not search.facts.warnings
    return search


@incumbents
@pytest.mark.parametrize("way", ["compiled", "columns", "listed", "highs"])
def test_assignment(way, poor, monkeypatch):
    seed = int(poor)
    m = assignment(*{"compiled": (4, 20), "highs": (3, 9)}.get(way, (3, 15)), seed)
    if way != "compiled":
        monkeypatch.setattr(lagrangian, "suits", lambda _: False)
    monkeypatch.setattr(reduction, "_LIST_WITHIN", 1.0 if way == "listed" else 0.0)
    proves(m, highs_value(m), poor, kernels=way != "highs")


def stock():
    """Identical rolls are cut into several pieces of each width."""
    m, rolls, widths = pyo.ConcreteModel(), range(7), {45: 3, 36: 3, 31: 4, 14: 5}
    m.used = pyo.Var(rolls, domain=pyo.Binary)
    m.cut = pyo.Var(rolls, list(widths), domain=pyo.Integers, bounds=(0, 5))
    m.fits = pyo.Constraint(
        rolls, rule=lambda m, r: sum(w * m.cut[r, w] for w in widths) <= 100 * m.used[r]
    )
    m.met = pyo.Constraint(list(widths), rule=lambda m, w: sum(m.cut[:, w]) == widths[w])
    m.cost = pyo.Objective(expr=sum(m.used.values()))
    alm.mark_linking(m.met)
    return m


def roster():
    m = example_module("", "rostering").build(3, 1)
    alm.mark_blocks(m.nurse)
    return m


MODELS = {
    "stock": stock,
    "roster": roster,
    "bins": functools.partial(families.bins, "plain"),
    "sites": functools.partial(families.sites, "shares"),
    "shop": functools.partial(families.shop, 1),
    "scenarios": families.scenarios,
}


@incumbents
@pytest.mark.parametrize("name", MODELS)
def test_other_blocks(name, poor):
    m = MODELS[name]()
    proves(m, highs_value(m), poor)


@functools.cache
def best_routes(customers, seed, per_route, windows):
    """By dynamic programming over all sets of customers."""
    d, single = Data(customers, seed, per_route), {}
    reach = {(0, 0): [(0, 0)]}  # by set and last stop: times and lengths
    for members in range(1 << customers):
        load = sum(d.demand[v] for v in d.stops if members >> (v - 1) & 1)
        for last in [0, *d.stops]:
            labels = sorted(reach.pop((members, last), []))
            least = itertools.accumulate([math.inf, *(own[1] for own in labels)], min)
            for (time, length), record in zip(labels, least, strict=False):
                if length >= record:
                    continue
                single[members] = min(single.get(members, math.inf), length + d.length(last, 0))
                for v in d.stops:
                    arrival = max(time + d.travel(last, v), d.early[v]) * windows
                    fits = load + d.demand[v] <= d.capacity and arrival <= d.due[v]
                    if fits and not members >> (v - 1) & 1:
                        label = arrival, length + d.length(last, v)
                        reach.setdefault((members | 1 << (v - 1), v), []).append(label)
    best, sets = np.full(1 << customers, np.inf), np.arange(1 << customers)
    best[0] = 0
    for members, length in single.items():
        apart = sets[sets & members == 0]
        best[apart | members] = np.minimum(best[apart | members], best[apart] + length)
    return best[-1]


@incumbents
@pytest.mark.parametrize("way", ["all", "unlisted", "uncut", "short memory"])
@pytest.mark.parametrize(("rules", "seed"), [("mtz", 2), ("mtz windows", 3)])
def test_routes(rules, seed, way, poor, monkeypatch):
    monkeypatch.setattr(reduction, "_LIST_WITHIN", 1.0 if way == "all" else 0.0)
    if way == "uncut":
        monkeypatch.setattr(node_solver, "cut", lambda _: False)
    if way == "short memory":
        for module in ("strengthening", "pricer"):
            monkeypatch.setattr(f"pyomo_alm.routing.tree.{module}.FIRST_MEMORY", 1)
    m = two_index(rules, customers=13, vehicles=0, seed=seed, per_route=4)
    proves(m, best_routes(13, seed, 4, "windows" in rules), poor)


@pytest.mark.parametrize("rules", ["late", "mtz count", "mtz skip", "mtz long_arcs", "arcs_down"])
def test_routes_with_more_rules(rules):
    m = two_index(rules, customers=7, seed=1)
    proves(m, highs_value(m))


def pickups(rules, seed, counted):
    """With `counted`, linking rows count both stops of a pair, and otherwise only the first."""
    m = three_index(rules, customers=6, vehicles=3, seed=seed, per_route=9)
    for v in () if counted else range(2, 7, 2):
        m.link[v].deactivate()
    for b in m.vehicle.values() if rules == "pairs" else ():
        for v in range(1, 7):
            b.t[v].setub(170 + 25 * (v % 3))
    alm.mark_blocks(m.vehicle)
    return m


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize(("rules", "seed"), [("pairs", 1), ("mtz pairs_unordered", 2)])
def test_routes_with_pairs(rules, seed, counted, listed, monkeypatch):
    monkeypatch.setattr(reduction, "_LIST_WITHIN", float(listed))
    m = pickups(rules, seed, counted)
    search = proves(m, highs_value(m), poor=listed)
    assert (search.problem.view(routes_of).partner >= 0).all()


def test_zero_demands_do_not_cap_the_bound(monkeypatch):
    """Under the load alone, a walk can go round the stops without a demand for ever."""
    monkeypatch.setattr("pyomo_alm.routing.tree.pricer.MOST_WORK", 1e6)
    for module in ("strengthening", "pricer"):
        monkeypatch.setattr(f"pyomo_alm.routing.tree.{module}.FIRST_MEMORY", 1)
    create, free = Data.__init__, range(1, 6)

    def with_zeros(data, *arguments):
        create(data, *arguments)
        data.demand[1:6] = [0] * 5

    monkeypatch.setattr(Data, "__init__", with_zeros)
    m = two_index("mtz", customers=7, vehicles=0, seed=1, per_route=2)
    m.place = pyo.Var(range(1, 8), bounds=(1, 7))
    m.order = pyo.Constraint(
        list(itertools.permutations(free, 2)),
        rule=lambda m, s, t: m.place[s] + 1 - 7 * (1 - m.x[s, t]) <= m.place[t],
    )
    retries, enforce = [], node_solver.enforce_all_resources
    monkeypatch.setattr(
        node_solver, "enforce_all_resources", lambda b: retries.append(b) or enforce(b)
    )
    proves(m, highs_value(m))
    assert retries


def test_a_node_whose_pricing_fails_is_divided(monkeypatch):
    monkeypatch.setattr(lagrangian, "suits", lambda _: False)
    run = Generation.run

    def fails_at_the_root(generation, *arguments):
        bound, ending = generation.node.bound, run(generation, *arguments)
        if generation.node.depth:
            return ending
        generation.node.bound = bound
        return Ending.FAILED

    monkeypatch.setattr(Generation, "run", fails_at_the_root)
    m = assignment(3, 15, seed=1)
    assert proves(m, highs_value(m)).nodes >= 3


@pytest.mark.parametrize("name", ["shop", "roster"])
def test_a_master_that_holds_only_the_rows_that_it_needs(name, monkeypatch):
    monkeypatch.setattr(restricted_lp, "_FEW_ROWS", 0)
    monkeypatch.setattr(restricted_lp, "_ROWS_PER_ROUND", 2)
    m = MODELS[name]()
    proves(m, highs_value(m))


def root_of(m):
    search = search_for(m)
    findings = Findings(search.facts.target, math.inf)
    bench = Workbench(search.problem, Tree(search)._root(), findings, Budget(), Budget())
    assert bench.generation.run(math.inf, Budget(), Budget()) == Ending.SOLVED
    return bench


def test_slack_rows_stay_out_of_the_master(monkeypatch):
    m = families.shop(1, horizon=40)
    whole = root_of(m)
    monkeypatch.setattr(restricted_lp, "_FEW_ROWS", 0)
    lazy = root_of(m)
    assert lazy.master.row_count < whole.master.row_count
    assert lazy.node.bound == pytest.approx(whole.node.bound, rel=1e-3)


def test_a_stored_node_starts_from_its_basis():
    bench, pivots = root_of(assignment(4, 24, seed=1)), []
    node = bench.packed(keep_cuts=True)
    for basic in (node.basic, None):
        master = Master(bench.space, None, replace(node, basic=basic))
        assert master.solve(Budget(), node.rows.prices, 1e4).value == pytest.approx(
            bench.solved.value
        )
        pivots.append(master._lp._highs.getInfo().simplex_iteration_count)
    assert 5 * pivots[0] < pivots[1]


def test_pseudocosts_scale_with_the_distance_once_they_are_reliable():
    costs = Pseudocosts(None)
    costs.learn("x", 0.5, np.array([1.0, 2.0]))
    assert costs.estimate("x", 0.5) is None
    costs.learn("x", 0.25, np.array([0.5, 3.0]))
    assert costs.estimate("x", 0.1) == pytest.approx([0.2, 3.6])


def test_cuts_on_the_variables_close_a_root():
    """Only one block may take its first binary, and a budget allows only one of the second."""
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(5), range(2), domain=pyo.Binary), pyo.ConstraintList()
    m.size = pyo.Var(range(5), bounds=(0, 1))
    for k in range(5):
        m.rows.add(m.x[k, 0] + m.x[k, 1] + m.size[k] <= 1.5)
    for one, other in itertools.combinations(range(5), 2):
        m.rows.add(m.x[one, 0] + m.x[other, 0] <= 1)
    m.rows.add(sum((10 + k) * m.x[k, 1] for k in range(5)) <= 19)
    m.cost = pyo.Objective(expr=-sum(10 * m.x[k, 0] + 7 * m.x[k, 1] + m.size[k] for k in range(5)))
    alm.mark_blocks(m.x, m.size, by=0)
    assert root_of(m).node.bound < highs_value(m) - 10
    assert proves(m, highs_value(m)).nodes == 1


def test_it_proves_that_there_is_no_solution():
    m = stock()
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= 4)
    alm.mark_linking(m.few)
    search = search_for(m)
    run_stages(search, Tree)
    assert highs_value(m) is None and search.facts.infeasibility


@pytest.mark.parametrize("seed", range(5))
def test_listing_misses_no_point(seed):
    draw, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, weights, costs = (
        pyo.Var(range(9), domain=pyo.Binary),
        draw.integers(1, 9, 9),
        draw.normal(size=9),
    )
    m.room = pyo.Constraint(expr=sum(int(weights[j]) * m.x[j] for j in m.x) <= 17)
    m.all = pyo.Objective(expr=sum(m.x.values()))
    points, lower = binary_points(9), 1.0 * (np.arange(9) == seed)
    points = points[(points @ weights <= 17) & (points[:, seed] == 1)]
    limit = (points @ costs).min() + 2
    listed = list_points(as_block(m)[1], costs, lower, np.ones(9), limit)
    assert sorted(map(tuple, listed)) == sorted(map(tuple, points[points @ costs < limit]))


def with_oracle(honours_bounds):
    m, queries = assignment(3, 9, seed=2), []
    points = binary_points(9)

    def by_brute_force(query):
        queries.append(query)
        row = m.capacity[query.key + 1]
        weights = np.array(
            [term.args[0] if term.is_expression_type() else 1 for term in row.body.args]
        )
        fits = points @ weights <= row.ub
        if honours_bounds:
            fits &= ((points >= query.lower) & (points <= query.upper)).all(axis=1)
        if not fits.any():
            return alm.Answer(None, bound=math.inf)
        return points[fits][(points[fits] @ query.costs).argmin()]

    settings = {"exact": True, "honours_bounds": honours_bounds, "model": m}
    alm.set_oracle([0, 1, 2], by_brute_force, **settings)
    return m, queries


def test_an_oracle_that_honours_bounds_takes_part():
    m, queries = with_oracle(True)
    proves(m, highs_value(m))
    assert any((query.lower == query.upper).any() for query in queries)


def test_any_other_oracle_is_never_handed_a_bound():
    m, queries = with_oracle(False)
    report = solve(m, finish="off", threads=1, max_iterations=80).alm
    assert report.nodes == 0 and all(query.lower is query.upper is None for query in queries)


def test_nodes_beyond_the_memory_cap_keep_their_bounds(monkeypatch):
    monkeypatch.setattr(stage, "MOST_BYTES", 1)
    monkeypatch.setattr(lagrangian, "suits", lambda _: False)
    m = assignment(4, 24, seed=1)
    search = search_for(m, rel_gap=0, max_iterations=200)
    run_stages(search, Tree)
    assert search.nodes > 1 and -math.inf < search.facts.bound <= highs_value(m)


def test_the_log_shows_the_nodes_and_no_finish_is_needed(capsys):
    report = solve(assignment(4, 24, seed=1), finish="off", rel_gap=0, threads=1, tee=True).alm
    assert report.status == "optimal" and report.nodes == report.history[-1].nodes > 0
    assert "nodes" in capsys.readouterr().out


def test_a_list_keeps_the_order_that_an_unread_row_needs(monkeypatch):
    """A tour costs the same both ways round, so one way or the other would be dropped."""
    monkeypatch.setattr(reduction, "_LIST_WITHIN", 1.0)
    for early, late in ((2, 5), (5, 2)):
        m = two_index("mtz exact", customers=6, vehicles=1, per_route=20)
        m.order = pyo.Constraint(expr=m.u[early] + 1 <= m.u[late])
        search = search_for(m, max_iterations=100)
        run_stages(search, Tree)
        assert search.facts.bound <= highs_value(m) == search.facts.objective


def split_markets():
    """Two blocks whose equations over binaries take branch and bound hours. All zeros with slack
    is a solution, and so is the planted point, which costs nothing."""
    m, draw, items = pyo.ConcreteModel(), np.random.default_rng(0), range(50)
    m.block, m.rows = pyo.Block([0, 1]), pyo.ConstraintList()
    for b in m.block.values():
        b.x, b.miss = pyo.Var(items, domain=pyo.Binary), pyo.Var(range(6), bounds=(0, 9999))
        planted = draw.integers(2, size=50) * (np.arange(50) > 0)
        for miss in b.miss.values():
            weights = draw.integers(1, 99, 50)
            taken = sum(int(weights[j]) * b.x[j] for j in items)
            m.rows.add(taken + miss == int(weights @ planted))
    m.link = pyo.Constraint(expr=sum(b.x[0] for b in m.block.values()) <= 1)
    m.cost = pyo.Objective(expr=sum(sum(b.miss.values()) for b in m.block.values()))
    alm.mark_blocks(m.block)
    return m


@pytest.mark.parametrize("repeatable", [False, True])
def test_a_block_that_is_too_hard_to_price_ends_the_tree(repeatable, monkeypatch):
    monkeypatch.setattr(node_solver, "_LONGEST_TURN", 0.1)
    monkeypatch.setattr(pricers, "_MOST_BUDGET_POLLS", 100)
    # In parallel, as after an earlier solve in this process, HiGHS looks at its budget rarely.
    options = {"kernels": False, "finish": "prove", "highs_options": {"parallel": "off"}}
    search = search_for(split_markets(), **options)
    search = Search(search.problem, search.options, Clock(repeatable=repeatable))
    run_stages(search, Tree)
    assert search.facts.bound <= 1e-6 and not search.facts.closed
    assert not search.facts.infeasibility and not search.facts.warnings


@pytest.mark.parametrize("least", [-2, 0, 3])
def test_a_route_s_bound_holds_with_any_raised_lower_bound(least):
    """An integer that costs nothing and is free to be 3 cannot make the best route dearer."""
    m = three_index("mtz", customers=4, vehicles=2)
    for b in m.vehicle.values():
        b.spare = pyo.Var(domain=pyo.Integers, bounds=(-5, least))
        b.rows.add(b.spare <= 2 + b.u[1] + b.u[2] + 9 * b.x[0, 1] - 2 * b.x[0, 2])
    alm.mark_blocks(m.vehicle)
    problem = search_for(m).problem
    space, root = problem.view(Space), Tree(search_for(m))._root()
    free, priced = root.groups[0], pricers.Priced(space.cost, None)
    raised = replace(free, lower=np.where(free.lower == -5, least, free.lower))
    without, within = (
        RoutePricer(problem.view(routes_of), group, root).price(
            priced, math.inf, pricers.EXACT, Budget()
        )
        for group in (free, raised)
    )
    assert within.bound == pytest.approx(without.bound, abs=1e-6) == 0


def test_a_walk_that_repeats_its_arcs_stays_within_the_lists_of_its_completion():
    graph = search_for(two_index("arcs_down", customers=4)).problem.kinds[0].oracle.graph
    rules = rules_for([graph.remainder], with_levels=True)
    scratch = new_scratch(rules)
    # With room to spare, so that a fault shows in the counts and harms nothing.
    roomy = scratch._replace(
        touched=np.zeros(9999, np.int32),
        loaded=np.zeros((9999, 2), np.int32),
        loaded_weight=np.zeros(9999),
    )
    complete_route(rules, roomy, np.tile(np.arange(len(graph.tail)), 5))
    assert 0 < roomy.counts[1] <= len(scratch.touched) and roomy.counts[2] <= len(scratch.loaded)


def test_the_search_for_cuts_stops_when_its_work_is_done():
    """Each customer fills a route, so the largest set allowed is the most violated."""
    count, ones = 40, np.ones(40)
    between = np.eye(count, k=1) + np.eye(count, k=-1)
    assert cuts._grow(between, ones, ones, ones > 0, 12)[0].sum(axis=1).max() == 12
    visits = np.ones((count, 2))
    found = [
        len(cuts._violated_triples(visits, np.ones(2), 2 * np.ones((count, count)), work)[0])
        for work in (1e8, 300.0)
    ]
    assert found[0] == math.comb(count, 3) and 0 < found[1] < 150
