import pytest
from near_misses import blocks, judge
from near_misses.judge import judge_block, judge_flow, judge_model, judge_tree

from pyomo_alm.oracles.choose import ORACLES
from pyomo_alm.oracles.solvers.packing import oracle as packing


def test_no_oracle_claims_anything_false_and_each_is_met():
    assert {judge_block(seed) for seed in range(600)} >= {oracle.name for oracle in ORACLES}


def test_no_oracle_claims_anything_false_in_any_unit():
    met = {judge.judge_wide_block(seed) for seed in range(300)}
    assert met >= {"knapsack", "packing", "lot_sizing", "stock", "states"}


def test_the_solver_for_any_block_claims_nothing_false():
    assert [judge.judge_compiled_solver(seed) for seed in range(180)].count("finished") > 120


def test_one_row_s_knapsack_claims_nothing_false(monkeypatch):
    monkeypatch.setattr(packing, "_LEAST_KNAPSACK_FIRST_VARIABLES", 0)
    monkeypatch.setattr(judge, "GENERATORS", [blocks.capacities])
    assert [judge_block(seed) for seed in range(150)].count("packing") > 50


@pytest.mark.parametrize("seed", range(120))
def test_whole_solves_claim_nothing_false(seed):
    assert judge_model(seed) in ("optimal", "feasible", "infeasible", "noSolution", "maxIterations")


@pytest.mark.parametrize("first", range(0, 40, 20))
def test_split_flows_claim_nothing_false(first):
    assert sum(judge_flow(seed)[0] for seed in range(first, first + 20)) >= 5


@pytest.mark.parametrize("first", range(0, 90, 30))
def test_the_tree_alone_claims_nothing_false(first):
    endings = [judge_tree(seed) for seed in range(first, first + 30)]
    assert endings.count("optimal") + endings.count("infeasible") >= 20


def test_a_column_that_highs_refuses_leaves_the_tree_open():
    assert judge_tree(5433) == "open"
