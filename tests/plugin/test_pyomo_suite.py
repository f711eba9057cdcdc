"""Run the tests that the installed Pyomo has for every solver, with ours in the place of HiGHS."""

import inspect
import re

import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.tests.solvers import test_solvers as suite

import pyomo_alm  # noqa: F401

OURS = "alm", SolverFactory.get_class("alm")
CASES = [
    (group, name)
    for group in (suite.TestSolvers, suite.TestDualSignConvention, suite.TestLegacySolverInterface)
    for name in re.findall(
        r"\b(?:all|mip|dual)_solvers\)+\s+def (test_\w+)", inspect.getsource(group)
    )
]


def test_the_cases_were_found():
    assert len(CASES) > 40


@pytest.mark.parametrize(("group", "name"), CASES)
def test_pyomo_case(group, name, monkeypatch):
    monkeypatch.setattr(suite, "dual_solvers", [OURS])
    generated = next(key for key in vars(group) if re.fullmatch(rf"{name}_\d+_highs", key))
    # The generated test is a closure around the one that takes any solver.
    function = inspect.getclosurevars(getattr(group, generated)).nonlocals["func"]
    extra = [None] * (len(inspect.signature(function).parameters) - 3)
    function(group(), *OURS, *extra)
