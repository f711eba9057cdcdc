import itertools

import numpy as np
import pytest

import pyomo_alm as alm


class Chooser:
    """A block that is a list of (cost, rows)."""

    exact = True

    def __init__(self, options, sign=1):
        self.options, self.sign = options, sign

    def price(self, prices):
        cost, rows = min(self.options, key=lambda o: self.sign * o[0] + prices[list(o[1])].sum())
        return alm.Column(cost, rows, solution=rows)


def subsets(costs):
    chosen = [c for size in range(3) for c in itertools.combinations(range(3), size)]
    return [(sum(costs[j] for j in rows), rows) for rows in chosen]


def written_out(costs):
    return alm.ArrayBlock(costs, np.eye(3), rows=[[1, 1, 1]], row_upper=2)


@pytest.mark.parametrize(("maximize", "value"), [(False, 8), (True, 14)])
@pytest.mark.parametrize("forms", ["arrays", "implicit", "mixed"])
def test_model_t_in_each_form(forms, maximize, value):
    sign = -1 if maximize else 1
    blocks = [
        written_out(costs) if form == "a" else Chooser(subsets(costs), sign)
        for costs, form in zip(
            [(1, 4, 5), (3, 2, 7)],
            {"arrays": "aa", "implicit": "ii", "mixed": "ia"}[forms],
            strict=True,
        )
    ]
    report = alm.solve(alm.Problem(blocks, lower=np.ones(3), upper=1, maximize=maximize))
    assert (report.status, report.objective) == ("optimal", value)
    assert report.bound == pytest.approx(value, rel=1e-4) and len(report.multipliers) == 3
    expected = {"arrays": [1, 0, 1], "implicit": (0, 2), "mixed": (0, 2)}[forms]
    assert maximize or list(report.solution[0]) == list(expected)


@pytest.mark.parametrize("options", [{}, {"update": "proximal"}, {"method": "admm"}], ids=str)
def test_one_object_listed_thrice_is_three_identical_blocks(options):
    block = Chooser([(0, ()), (-3, (0, 1)), (-2, (2,)), (-2, (1, 3))])
    report = alm.solve(alm.Problem([block] * 3, upper=np.ones(4), objective_step=1), options)
    assert report.objective == -5 and sorted(report.solution) == [(), (0, 1), (2,)]


def test_a_block_that_is_not_exact_proves_nothing():
    block = Chooser([(0, ()), (-3, (0,))])
    block.exact = False
    report = alm.solve(alm.Problem([block], upper=[1]))
    assert (report.status, report.objective, report.bound) == ("feasible", -3, None)


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (None, "not an alm.Column"),
        (alm.Column(1, [5]), "a row outside"),
        (alm.Column(np.nan, [0]), "NaN"),
        (alm.Column(1, [0.5]), "whole numbers"),
        (alm.Column(1, [0, 1], [1, 2, 3]), "unusable"),
    ],
)
def test_bad_columns(column, cause):
    bad = type("Bad", (), {"price": lambda self, prices: column})()
    with pytest.raises(alm.OracleError, match=f"block 1 .*{cause}"):
        alm.solve(alm.Problem([Chooser([(0, ())]), bad], upper=np.ones(2)))


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (alm.Problem([]), "no blocks"),
        (alm.Problem([3], upper=[1]), "block 0 is no ArrayBlock"),
        (alm.Problem([Chooser([])], upper=1), "as an array"),
        (alm.Problem([written_out([1, 2, 3])], upper=[1, 1]), "linking of block 0 has 3 rows"),
        (alm.Problem([written_out([1, 2])], upper=1), "block 0 must be a matrix with 2 columns"),
        (alm.Problem([written_out([1, np.nan, 3])], upper=1), "cost of block 0 holds NaN"),
    ],
)
def test_bad_problems(problem, cause):
    with pytest.raises(alm.ModelError, match=cause):
        alm.solve(problem)
