"""Whole solves on the families, without HiGHS on the whole model; and the oracles that they get."""

import families
import pyomo.environ as pyo
import pytest
from support import example_module, highs_value, solve, violation

import pyomo_alm as alm


def example(name, part, *sizes):
    m = example_module("", name).build(*sizes)
    alm.mark_blocks(getattr(m, part))
    return m


CASES = {
    **{f"bins {rule}": (families.bins, rule) for rule in families.BIN_RULES},
    **{f"sites {rule}": (families.sites, rule) for rule in families.SITE_RULES},
    "one machine": (families.shop, 1),
    "job shop": (families.shop, 2),
    "binary scenarios": (families.scenarios,),
    "commodities": (families.commodities,),
    "rosters": (example, "rostering", "nurse", 4, 1),
    "generators": (example, "unit_commitment", "unit", 5, 8),
    "two stages": (example, "two_stage", "scenario", 4, 6, 4),
}
ORACLES = {
    **dict.fromkeys([f"bins {rule}" for rule in families.BIN_RULES], "packing"),
    **dict.fromkeys(["bins conflicts", "bins classes", "rosters", "generators"], "states"),
    **dict.fromkeys([f"sites {rule}" for rule in families.SITE_RULES], "knapsack"),
    **dict.fromkeys(["sites shares", "binary scenarios", "two stages"], "packing"),
    "one machine": "path",
    "job shop": "chain",
    "commodities": "shortest_path",
}


@pytest.mark.parametrize("case", CASES)
def test_the_search_reaches_the_optimum(case):
    build, *arguments = CASES[case]
    m = build(*arguments)
    truth = highs_value(m)
    report = solve(m, finish="off", threads=1, max_iterations=400, target=truth + 1e-4).alm
    assert report.objective == pytest.approx(truth, rel=2e-4) and violation(m) <= 1e-6
    assert all(entry.bound is None or entry.bound <= truth + 1e-4 for entry in report.history)
    assert {block.oracle for block in alm.decompose(m).blocks} - {"loose"} == {ORACLES[case]}


def test_shared_variables_are_found_in_a_flat_model():
    shown = str(alm.decompose(families.scenarios(pyo.Reals)))
    assert "4 variables shared by blocks" in shown and "6 blocks" in shown


def test_rows_that_an_oracle_prices_stay_the_blocks_own_to_the_user():
    m = example("unit_commitment", "unit", 5, 8)
    decomposition, report = alm.decompose(m), solve(m, max_iterations=3, threads=1).alm
    assert any("priced" in block.reason for block in decomposition.blocks)
    assert len(decomposition.linking) == len(report.multipliers) == 16
