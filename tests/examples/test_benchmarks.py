"""The benchmark's readers, on files small enough to solve by hand, and its referee and tables."""

import gzip
import json
import sys
from unittest import mock

import pyomo.environ as pyo
import pytest
from support import example_module, python

from pyomo_alm.oracles import choose
from pyomo_alm.running import plan

cases, referee, scores, suites, tables, words = (
    example_module("benchmarks", name)
    for name in ("cases", "referee", "scores", "suites", "markdown_tables", "words")
)

CVRP = """NAME : tiny
TYPE : CVRP
DIMENSION : 4
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 10
NODE_COORD_SECTION
1 0 0
2 3 4
3 6 8
4 -1 1
DEMAND_SECTION
1 0
2 5
3 5
4 5
DEPOT_SECTION
1
-1
"""
WARD = """# One nurse, who may work two or three days in a row
SECTION_HORIZON
7
SECTION_SHIFTS
D,480,
SECTION_STAFF
A,D=7,3360,0,3,2,2,0
SECTION_DAYS_OFF
A,0
SECTION_SHIFT_ON_REQUESTS
A,4,D,2
SECTION_SHIFT_OFF_REQUESTS
A,2,D,3
SECTION_COVER
""" + "".join(f"{day},D,1,100,1\n" for day in range(7))
CORE = """NAME tiny
ROWS
 N obj
 G c1
 G c2
 E c3
COLUMNS
 MARK0 'MARKER' 'INTORG'
 x_1 obj 4 c1 -1
 x_1 c2 5
 y_1_1 obj -20 c2 -6
 y_1_1 c3 1
 MARK1 'MARKER' 'INTEND'
 x_1_0 obj 2 c2 1
RHS
 rhs c1 -1 c3 1
BOUNDS
 UP bnd x_1 1
 UP bnd y_1_1 1
ENDATA
"""
SCENARIOS = """STOCH tiny
SCENARIOS DISCRETE
 SC One 'ROOT' 0.75 STAGE-2
  rhs c3 1
 SC Two 'ROOT' 0.25 STAGE-2
  rhs c3 0
ENDATA
"""
UNIT = {
    **{f"ramp_{way}_limit": 20 for way in ("up", "down", "startup", "shutdown")},
    **{"power_output_minimum": 10, "power_output_maximum": 20, "power_output_t0": 0},
    **{"time_up_minimum": 2, "time_down_minimum": 1, "time_up_t0": 0, "time_down_t0": 5},
    **{"must_run": 0, "unit_on_t0": 0},
    "startup": [{"lag": 1, "cost": 3}, {"lag": 3, "cost": 7}],
    "piecewise_production": [{"mw": 10, "cost": 100}, {"mw": 20, "cost": 120}],
}
WIND = {"power_output_minimum": [0, 0], "power_output_maximum": [0, 10]}
SYSTEM = {
    **{"time_periods": 2, "demand": [15, 10], "reserves": [1, 0]},
    **{"thermal_generators": {"coal": UNIT}, "renewable_generators": {"wind": WIND}},
}
# By case: its file, the text, and the optimum.
TINY = {
    # The first agent is cheaper for both jobs, but has room for one: 1 + 4.
    "gap:a": ("gap/a", "2 2\n1 2\n5 4\n1 1\n1 1\n1 2\n", 5),
    # 4 + 3 + 3 twice, where first fit takes three bins.
    "binpacking:a": ("binpacking/a.txt", "6\n10\n4\n4\n3\n3\n3\n3\n", 2),
    "cuttingstock:a": ("cuttingstock/a.txt", "2\n10\n4 2\n3 4\n", 2),
    "binconflicts:a": ("binconflicts/a.txt", "3 10\n1 1 2 3\n2 1 3\n3 1\n", 3),
    "vectorpacking:a": ("vectorpacking/a.vbp", "2\n10 10\n2\n1 6 2\n6 1 1\n", 2),
    "colouring:a": ("colouring/a.col", "c ring\np edge 4 3\ne 1 2\ne 2 3\ne 3 1\n", 3),
    # The middle point is the median: 1.41 and 5 away, rounded down or not.
    "pmedian:a": ("pmedian/a.txt", "1 6\n3 1 9\n1 0 0 3\n2 1 1 3\n3 4 5 3\n", 6),
    "pmedian:SJC": ("pmedian/SJC.dat", "3 1\n0 0 9 3\n1 1 9 3\n4 5 9 3\n", 5 + 2**0.5),
    # Both sites open, 3. The first has room for one customer, or for one and a half.
    "singlesource:a": ("singlesource/a.txt", "2 2\n3 3\n1 2\n2 2\n2 6\n2 8\n", 11),
    "facility:a_3": ("facility/a.txt", "2 2\ncapacity 1\ncapacity 2.\n2\n2 6\n2\n2 8\n", 9),
    # One lot of 8 does not fit beside the setup time of 3, so there are two setups.
    "lotsizing:a": ("lotsizing/a.DAT", "1 2\n1\n10\n1 1 3 20\n4\n4\n", 40),
    # A cold start, 7, at 15 MW, 110; then it must stay on, 100, though the wind would do.
    "commitment:a": ("commitment/a.json", json.dumps(SYSTEM, indent=1), 217),
    # Of days 1 to 4 she works three, 2 to 4: four days uncovered, and a wish refused.
    "rostering:a": ("rostering/a.txt", WARD, 403),
    # In the second instance the heavy job goes first, and the light one is 3 late.
    "tardiness:wt2.2": ("tardiness/wt2.txt", "1 1\n1 1\n9 9\n2 3\n1 5\n2 3\n", 3),
    # The server costs 4; three times in four, the client pays 20 and overflows by 1 at 2.
    "sslp:a": ("sslp/a.cor", CORE, 4 - 0.75 * 18),
    # The cheap arc takes 4 of the 6, at 10 + 4; the rest go round, at 2 * (1 + 2 * 2).
    "design:a": (
        "design/a.dow",
        "MULTIGEN.DAT:\n3 3 1\n1 3 1 4 10 1 1\n1 2 2 5 1 1 2\n2 3 2 5 1 1 3\n1 3 6\n",
        24,
    ),
    # Two customers in a line, 20, and the third alone, 2.
    "cvrp:a-k2": ("cvrp/a-k2.vrp", CVRP, 22),
    "cvrp_two_index:a-k2": ("cvrp/a-k2.vrp", CVRP, 22),
    # One load at a time: to 1, 3, 2, 4 and home along a line.
    "pickup:a": (
        "pickup/a.txt",
        "1 5 1\n0 0 0 0 0 99 0 0 0\n1 1 0 5 0 99 1 0 3\n2 2 0 5 0 99 1 0 4\n"
        "3 3 0 -5 0 99 1 1 0\n4 4 0 -5 0 99 1 2 0\n",
        10,
    ),
    # There is time for either detour, but not for both.
    "orienteering:a": (
        "orienteering/a.txt",
        "n 4\nm 1\ntmax 10\n0 0 0\n3 4 7\n3 -4 9\n6 0 0\n",
        -9,
    ),
    # The near depot has no vehicle, so one from the far depot takes both trips.
    "depots:a": (
        "depots/a.inp",
        "2 2 0 1\n-1 -1 1 1\n-1 -1 5 5\n1 5 -1 2\n1 5 -1 -1\n",
        12,
    ),
}


@pytest.fixture
def load(tmp_path):
    def saved_and_loaded(name, change=str, encode=str.encode, suffix=""):
        file, text, _ = TINY[name]
        path = tmp_path / (file + suffix)
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(encode(change(text)))
        if name == "sslp:a":
            path.with_name("a.sto").write_text(SCENARIOS)
        return cases.load(name, tmp_path)

    return saved_and_loaded


def test_every_family_is_tried_and_has_a_case_in_the_suite():
    tried = {name.partition(":")[0] for name in TINY}
    assert tried | {"vrptw", "jinghu"} == set(cases.PUBLIC)  # the other examples test these two
    assert [name.partition(":")[0] for name in suites.SUITES["families"]] == list(cases.PUBLIC)


@pytest.mark.parametrize("name", TINY)
def test_optima_worked_by_hand(name, load):
    case = load(name)
    pyo.SolverFactory("highs").solve(case.model)
    assert pyo.value(case.model.cost) == pytest.approx(TINY[name][2])
    assert referee.violation(case.model) < 1e-6
    assert case.linking and all(rows.ctype is pyo.Constraint for rows in case.linking)


@pytest.mark.parametrize("name", TINY)
def test_a_file_cut_at_any_line_or_with_more_is_refused(name, load):
    lines = TINY[name][1].splitlines(keepends=True)
    for text in [*("".join(lines[:kept]) for kept in range(len(lines))), "".join(lines) + "7\n"]:
        with pytest.raises(cases.CaseError, match=TINY[name][0].split("/")[1] + r", line \d+: "):
            load(name, lambda _, text=text: text)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("gap:a", "5 4", "5 4,0", "line 3: a cost must be a number below 1e15; found '4,0'"),
        ("gap:a", "5 4", "5 nan", "line 3: a cost must be a number"),
        ("binpacking:a", "4\n4", "4\n11", "line 4: a size must be at most 10"),
        ("binpacking:a", "4\n4", "4\n4.5", "line 4: a size must be a whole number"),
        ("cuttingstock:a", "3 4", "3 999999999", "line 4: the model would be larger"),
        ("binconflicts:a", "2 1 3", "3 1 3", "line 3: this line's number must be 2"),
        ("colouring:a", "e 3 1", "e 3 5", "line 5: a vertex must be at most 4"),
        ("facility:a_3", "capacity 1", "7 1", "line 2: expected capacity"),
        ("cvrp:a-k2", "EUC_2D", "GEO", "line 4: expected EUC_2D"),
        ("cvrp:a-k2", "TYPE : CVRP", "DISTANCE : 9", "line 2: the keyword 'DISTANCE'"),
        ("rostering:a", "A,4,D", "B,4,D", "line 11: the nurse 'B' is unknown"),
        ("sslp:a", "x_1 c2 5", "x_1 c2 5 c3 1", "column x_1 has an unexpected entry in row c3"),
        ("commitment:a", '"lag": 3', '"lag": "3"', "coal, startup, entry 2, lag: expected a num"),
        ("commitment:a", "must_run", "must", "coal: must_run is missing"),
    ],
)
def test_faults_are_named(name, old, new, message, load):
    with pytest.raises(cases.CaseError, match=message):
        load(name, lambda text: text.replace(old, new))


def test_files_from_windows(load):
    case = load("gap:a", lambda text: text.replace("\n", "\r\n"), lambda t: t.encode("utf-16"))
    assert str(case.model.cost.expr) == "x[0,0] + 2*x[0,1] + 5*x[1,0] + 4*x[1,1]"


def test_zipped_files(load, monkeypatch):
    def zipped(end=None):
        return load("gap:a", str, lambda text: gzip.compress(text.encode())[:end], ".gz")

    assert zipped().model.nvariables() == 4
    with pytest.raises(cases.CaseError, match=r"a\.gz: cannot be unzipped"):
        zipped(-9)
    monkeypatch.setattr(words, "SIZE_LIMIT", 10)
    with pytest.raises(cases.CaseError, match="larger than the limit"):
        zipped()


def test_listed_values_keep_their_sign_and_give_the_fleet(load, tmp_path):
    listed = "Family;Instance;Value;Vehicles\nsslp;a;-9.5;\ncvrp;a-k2;22;3\n"
    (tmp_path / "best_known.csv").write_text(listed)
    assert load("sslp:a").best == -9.5 and len(load("cvrp:a-k2").model.vehicle) == 3
    assert suites.expand(["sslp", "sslp:a", "gap:b"], tmp_path) == ["sslp:a", "gap:b"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("gap,a,827,3", "line 2: more cells"),
        ("gap,a,nan", "line 2: the value 'nan'"),
        ("gap,a,1\ngap,a,2", "line 3: a second, different entry"),
    ],
)
def test_best_values_that_would_be_misread(rows, message, tmp_path):
    (tmp_path / "best_known.csv").write_text(f"family,instance,value\n{rows}\n")
    with pytest.raises(cases.CaseError, match=message):
        cases.load("gap:a", tmp_path)


def test_suites():
    sizes = {name: len(suites.SUITES[name]) for name in ("wide", "solomon50", "solomon100", "easy")}
    assert sizes == {"wide": 36, "solomon50": 53, "solomon100": 56, "easy": 9}
    with pytest.raises(cases.CaseError, match="neither a suite"):
        suites.expand(["wid"], None)


def scored(case, listed, *runs):
    made = [scores.Run(case, solver, 0, 10, **figures) for solver, figures in runs]
    return scores.Scored(made, listed, 1)


def test_the_wide_table():
    proof = {"objective": -200, "bound": -200, "proven": True, "seconds": 1.25}
    false_proof = {**proof, "objective": -190, "bound": -190}
    results = [
        scored("a:1", -200, ("highs", false_proof), ("alm", proof), ("gcg", {"ran": False})),
        scored("a:2", None, ("highs", {}), ("alm", {"objective": 50, "bound": 49})),
    ]
    assert tables.wide(results).splitlines()[:5] == [
        "| Case | pyomo-alm | HiGHS | GCG | Our bound % |",
        "|---|---|---|---|---|",
        "| `a:1` | proven, 1.2 s | 5.000 | n/a | 0.00 |",
        "| `a:2` † | 0.000 | none | n/a | 2.00 |",
        "| **Solved, proven; mean and worst gap %** | 2 of 2, 1; 0.000, 0.000 "
        "| 1 of 2, 0; 5.000, 5.000 | n/a | 1.00 |",
    ]


def test_the_referee_rejects_a_wrong_answer_and_stops_a_late_solver(load, tmp_path):
    judge, run = (
        referee.Referee("gap:a", load("gap:a"), tmp_path, tmp_path),
        scores.Run("", "", 0, 1),
    )
    judge._check({"values": {"x(0_0)": 1, "x(0_1)": 1}, "proven": True}, run)
    assert (run.objective, run.proven, run.note) == (None, False, "infeasible by 1.0e+00")
    late = f"import time; open({judge.job['started']!r}, 'w'); time.sleep(60)"
    assert judge._watch([sys.executable, "-c", late], 0.1).startswith("stopped after")


def test_runs_are_checked_saved_merged_and_drawn(load, tmp_path):
    load("gap:a")
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    solvers = "--solver=alm:kernels=false", "--solver=highs", "--solver=gcg"
    options = "--data", tmp_path, "--seeds=1", "--unmarked", "--json", first
    done = python("examples/benchmarks", "gap:absent", "gap:a", *solvers, *options)
    assert done.returncode == 1 and "absent" in done.stderr
    ours, highs, gcg = done.stdout.splitlines()[2:5]
    assert "| 1/1 | 0.000 | 0.00 |" in ours and "| 1/1 | 0.000 | 0.00 |" in highs
    assert "missing (pygcgopt)" in gcg or "| 1/1 |" in gcg

    scores.save([scored("gap:a", 4, ("scip", {"objective": 6}))], second)
    options = "--read", first, second, "--best-found=gap:a", "--plot", tmp_path / "gaps.png"
    done = python("examples/benchmarks", *options)
    assert "| `gap:a` † | proven, " in done.stdout and "| 20.000 | 0.00 |" in done.stdout
    assert (tmp_path / "gaps.png").exists()


def test_of_a_repeated_run_the_later_counts(tmp_path):
    paths = [tmp_path / name for name in "abc"]
    for path, figures in zip(
        paths, [{"objective": 9}, {"objective": 8}, {"ran": False}], strict=True
    ):
        scores.save([scored("a:1", 8, ("scip", figures))], path)
    assert [run.objective for run in scores.merge(paths)[0].runs] == [8]
    paths[0].write_text("[{}]")
    with pytest.raises(cases.CaseError, match="not a file that --json wrote"):
        scores.merge(paths)


def test_every_part_can_be_left_out_and_has_a_trial(monkeypatch):
    ablation, parts = (example_module("benchmarks", name) for name in ("ablation", "parts"))
    tried = {part for *_, listed in ablation.TRIALS for part in listed.split()}
    everything = {part.__name__ for part in [*plan.STAGES, *choose.ORACLES]} | {*parts.TIERS}
    # The default cannot do without the first three, and does not use the others.
    untried = {"DescentStage", "FirstBound", "LooseOracle", "PaperStage", "RefineStage"}
    assert tried == everything - untried
    monkeypatch.setattr(plan, "STAGES", [*plan.STAGES])
    monkeypatch.setattr(choose, "ORACLES", [*choose.ORACLES])
    try:
        parts.leave_out("+".join(tried))
        assert {part.__name__ for part in [*plan.STAGES, *choose.ORACLES]} == untried
    finally:
        mock.patch.stopall()
