"""Poor marks, constant rows, and variables that several blocks push."""

import pyomo.environ as pyo
import pytest
from support import assignment, highs_value, solve

import pyomo_alm as alm
from pyomo_alm.structure import poor_marks


def by_job():
    m = assignment(4, 16, marked=False)
    alm.mark_blocks(m.x, by=1)
    return m


def test_poor_marks_give_way_and_keep_their_multipliers(capsys, caplog):
    m = by_job()
    report = solve(m, tee=True).alm
    assert report.objective == pytest.approx(highs_value(m))
    assert "4 blocks, 16 linking rows (detected from index 0 of x)" in capsys.readouterr().out
    assert "they yield 16 blocks with 4 linking rows. Better are 4 blocks" in caplog.text
    assert [report.multipliers[row] for row in m.capacity.values()] == [0] * 4
    assert len(report.multipliers) == 4
    for given in (report.multipliers, [1.0] * 4):
        assert solve(m, multipliers=given).alm.objective == report.objective


def test_decompose_shows_the_marks_and_the_advice():
    found = alm.decompose(m := by_job())
    assert len(found.blocks) == 16 and found.linking == list(m.capacity.values())
    assert "index 0 of x), and a solve uses those" in str(found)


@pytest.mark.parametrize("options", [{"finish": "off"}, {"method": "paper"}])
def test_whoever_asks_for_that_relaxation_gets_it(options, capsys):
    solve(by_job(), tee=True, threads=1, max_iterations=3, load_solutions=False, **options)
    log = capsys.readouterr().out
    assert "16 blocks, 4 linking rows (marked)" in log
    assert "the marks are poor" in log and "uses those" not in log


def test_blocks_with_an_oracle_are_never_poor():
    m = by_job()
    alm.set_oracle(0, lambda query: None, model=m)
    assert "poor" not in str(alm.decompose(m))


def test_sound_marks_pay_for_no_detection(monkeypatch):
    monkeypatch.setattr(poor_marks, "detect", None)
    assert "poor" not in str(alm.decompose(assignment(4, 16)))


@pytest.mark.parametrize("marked", [False, True])
def test_rows_of_fixed_variables_link_nothing(marked):
    m = assignment(4, 16, marked=marked)
    for agent in range(4):
        m.x[agent, 0].fix(agent == 0)
    assert alm.decompose(m).linking == list(m.link.values())[1:]
    report = solve(m).alm
    assert report.multipliers[m.link[1]] == 0
    for given in (report.multipliers, [1.0] * 16):
        assert solve(m, multipliers=given).alm.objective == pytest.approx(highs_value(m))


@pytest.mark.parametrize("peaks", [1, 4])
@pytest.mark.parametrize("marked", [False, True])
def test_a_peak_joins_no_block_that_is_alone_for_a_while(marked, peaks):
    m, buses, slots = pyo.ConcreteModel(), range(5), range(20)
    home = [(b, t) for b in buses for t in slots if b == 0 or t % 5 > 1]
    m.on, m.peak = pyo.Var(home, domain=pyo.Binary), pyo.Var(range(peaks), bounds=(0, None))
    m.need = pyo.Constraint(
        buses, rule=lambda m, b: sum((2 + t % 3) * m.on[k, t] for k, t in home if k == b) >= 11
    )
    m.cable = pyo.Constraint(
        home,
        rule=lambda m, b, t: m.on[b, t] + sum(2 * m.on[k] for k in home if k == (b, t + 1)) <= 2,
    )
    m.site = pyo.Constraint(
        slots, rule=lambda m, t: 3 * sum(m.on[:, t]) <= m.peak[t * peaks // len(slots)]
    )
    m.cost = pyo.Objective(expr=sum(m.peak.values()) + sum(m.on.values()))
    if marked:
        alm.mark_blocks(m.on, by=0)
    found = alm.decompose(m)
    assert found.linking == list(m.site.values())
    assert [block.key for block in found.blocks] == [*buses, "loose"]
    assert [v.name for v in found.blocks[-1].variables] == [v.name for v in m.peak.values()]
