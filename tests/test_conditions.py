"""SOS, semi-continuous variables and indicators, against the best of all their cases."""

import io
import itertools
import json
import math
import pickle
import random
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import optimize
from support import condition, highs_value, model_t, solve, violation

import pyomo_alm as alm
from pyomo_alm import ampl
from pyomo_alm.cli import main

SIZE = 5


def best_of(cost, cases):
    """Each case is a matrix with its sides, bounds, and which variables are whole."""
    values = [math.inf]
    for rows, bounds, whole in cases:
        if (bounds[0] <= bounds[1]).all():
            found = optimize.milp(
                cost,
                constraints=optimize.LinearConstraint(*rows),
                bounds=optimize.Bounds(*bounds),
                integrality=whole,
                options={"mip_rel_gap": 0, "presolve": False},
            )
            values += [found.fun] * found.success
    return min(values)


def random_rows(draw):
    matrix = np.array([[draw.randint(-3, 3) or 1 for _ in range(SIZE)] for _ in range(3)])
    sides = np.array([draw.randint(-4, 4) for _ in range(3)], dtype=float)
    return matrix, sides - [draw.choice([0, 3, math.inf, math.inf]) for _ in sides], sides


@pytest.mark.parametrize("seed", range(40))
def test_sets(seed):
    draw = random.Random(seed)
    level, order = draw.choice([1, 2, 2, 3]), draw.sample(range(SIZE), SIZE)
    matrix, least, most = rows = random_rows(draw)
    ranges = [(0, 1)] if seed % 5 == 0 else [(0, 4), (0, 1), (-3, 2), (-5, 0), (0, 6)]
    bounds = np.array([draw.choice(ranges) for _ in order], dtype=float).T
    whole = [seed % 5 == 0 or draw.random() < 0.2 for _ in order]
    cost = [draw.randint(-5, 5) for _ in order]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(SIZE),
        bounds=lambda _, j: tuple(bounds[:, j]),
        domain=lambda _, j: pyo.Integers if whole[j] else pyo.Reals,
    )
    m.rows = pyo.Constraint(
        range(3), rule=lambda m, i: (least[i], matrix[i] @ [*m.x.values()], most[i])
    )
    m.cost = pyo.Objective(expr=np.dot(cost, [*m.x.values()]))
    m.sos = pyo.SOSConstraint(var=m.x, sos=level, weights={j: order.index(j) + 1 for j in m.x})
    for j in draw.sample(order, draw.choice([0, 0, 1, 2])):
        bounds[:, j] = value = min(draw.choice([0, 1]), bounds[1, j])
        m.x[j].fix(value)
    cases = []
    for first in range(SIZE - level + 1):
        closed = ~np.isin(range(SIZE), order[first : first + level])
        at_zero = np.maximum(bounds[0], 0), np.minimum(bounds[1], 0)
        cases.append((rows, np.where(closed, at_zero, bounds), whole))
    best, results = best_of(cost, cases), solve(m, highs_first=seed % 4, rel_gap=0)
    assert condition(results) == ("infeasible" if best == math.inf else "optimal")
    if best < math.inf:
        used = [place for place, j in enumerate(order) if abs(m.x[j].value) > 1e-6] or [0]
        assert m.cost() == pytest.approx(best, abs=1e-5) and violation(m) < 1e-6
        assert used[-1] - used[0] < level


def file_text(ending, cost, rows, bounds, whole, semi, indicators):
    """The last variable is the binary; `indicators` has its value for some rows."""
    columns = range(SIZE)
    if ending == "lp":
        lines = ["min", " ".join(f"{c:+} x{j}" for j, c in enumerate(cost)), "st"]
        for i, (row, least, most) in enumerate(zip(*rows, strict=True)):
            body = " ".join(f"{a:+} x{j}" for j, a in enumerate(row))
            given = f"x{SIZE - 1} = {indicators[i]} ->" if i in indicators else ""
            lines.append(f"r{i}: {given} {least} <= {body} <= {most}")
        lines += ["bounds", *(f"{bounds[0, j]} <= x{j} <= {bounds[1, j]}" for j in columns)]
        lines += ["general", *(f" x{j}" for j in columns if whole[j])]
        return "\n".join([*lines, "semi-continuous", *(f" x{j}" for j in semi), "end"])
    lines = ["NAME", "ROWS", " N cost", " L r0", " L r1", " L r2", "COLUMNS"]
    for j in columns:
        lines += [f" x{j} cost {cost[j]}", *(f" x{j} r{i} {rows[0][i, j]}" for i in range(3))]
    lines += ["RHS", *(f" rhs r{i} {rows[2][i]}" for i in range(3)), "RANGES"]
    lines += [*(f" rng r{i} {rows[2][i] - rows[1][i]}" for i in range(3)), "BOUNDS"]
    for j in columns:
        upper = [["UP", "UI"], ["SC", "SI"]][j in semi][whole[j]]
        lines += [f" LO b x{j} {bounds[0, j]}", f" {upper} b x{j} {bounds[1, j]}"]
    lines += ["INDICATORS", *(f" IF r{i} x{SIZE - 1} {value}" for i, value in indicators.items())]
    return "\n".join([*lines, "ENDATA"])


@pytest.fixture
def solved(tmp_path, capsys):
    def report(text, ending="lp"):
        (path := tmp_path / f"m.{ending}").write_text(text)
        output = tmp_path / "m.out"
        if main(["solve", str(path), "--json", "--option=gap=0", f"--output={output}"]):
            return capsys.readouterr().err
        lines = output.read_text().splitlines()[1:] if output.exists() else []
        values = {name: float(value) for name, value in map(str.split, lines)}
        return json.loads(capsys.readouterr().out) | {"values": values}

    return report


@pytest.mark.parametrize("seed", range(40))
def test_semi_continuous_variables_and_indicators(seed, solved):
    draw = random.Random(seed)
    rows, cost = random_rows(draw), [draw.randint(-5, 5) for _ in range(SIZE)]
    ranges = [(1.5, 4), (2, 2), (-3, 2), (-5, -1), (0, 6)]
    bounds = np.array([*(draw.choice(ranges) for _ in range(SIZE - 1)), (0, 1)], dtype=float).T
    whole = [*(draw.random() < 0.3 for _ in range(SIZE - 1)), True]
    semi = draw.sample(range(SIZE - 1), 2)
    indicators = {i: draw.randint(0, 1) for i in draw.sample(range(3), 2)}
    cases = []
    for switch, *off in itertools.product([0, 1], repeat=3):
        holding, limits = (
            [i for i in range(3) if indicators.get(i, switch) == switch],
            bounds.copy(),
        )
        limits[:, -1], limits[:, list(itertools.compress(semi, off))] = switch, 0
        limits = np.where(whole, [np.ceil(limits[0]), np.floor(limits[1])], limits)
        cases.append(([part[holding] for part in rows], limits, whole))
    best, ending = best_of(cost, cases), ["lp", "mps"][seed % 2]
    report = solved(file_text(ending, cost, rows, bounds, whole, semi, indicators), ending)
    assert report["status"] == ("infeasible" if best == math.inf else "optimal")
    if best < math.inf:
        assert report["objective"] == pytest.approx(best, abs=1e-5)
        assert list(report["values"]) == [f"x{j}" for j in range(SIZE)]


LP = "max\n 2 x + y + 3 z\nst\n c: x + y + z <= 5\nbounds\n x <= 2\n z <= 1\n"
MPS = "NAME\nOBJSENSE MAX\nROWS\n N o\n L c\nCOLUMNS\n x o 2 c 1\n y o 1 c 1\n z o 3 c 1\n"
MPS += "RHS\n r c 5\nBOUNDS\n UP b x 2\n UP b z 1\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (LP + "SOS\n s: S1:: x:1 y:2 z:3\nEnd", 5),
        (LP + "SOS\n S2:: y:2 x:1 z:3 S1:: x:1 y:2\nEnd", 7),
        (LP + "SOS\n s : S2 :: x : 1 y : 20\n z : 3e0\nBinary\n z\nEnd", 7),
        (LP + " y >= 6\nSemi\n y\nEnd", 7),
        (LP + " y >= 5\nSemi\n y\nEnd", 7),
        (MPS + "SOS\n S1 SOS s 1\n x 1\n y 2\n z 3\nENDATA", 5),
        (MPS + "SOS\n S1\n x:1\n y:2\n S1 t\n t y 1\n t z 2\nENDATA", 7),
        (MPS + " LO b y 3\n SC b y 1e30\nENDATA", 8),
    ],
    ids=range(8),
)
def test_the_forms_in_files(text, value, solved):
    report = solved(text, "lp" if text.startswith("max") else "mps")
    assert report["objective"] == pytest.approx(value) and len(report["values"]) == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LP + " y free\nSOS\n s: S1:: x:1 y:2\nEnd", "SOS constraint s: y needs a finite lower"),
        (LP + " w >= 1\nSemi\n w\nEnd", "semi-continuous variable w: w needs a finite upper"),
        (
            LP.replace("c:", "c: z = 1 ->") + "Binary\n z\nEnd",
            "constraint c: y needs a finite upper",
        ),
        (LP.replace("c:", "c: z = 1 ->") + "End", "indicator constraint c: z is not binary"),
        (LP.replace("c:", "c: z = 1\n->") + "End", "line 5: expected a"),
        (LP.replace("c:", "c: z = 1 -> x = 1 ->") + "End", "line 4: a row ends with"),
        (LP + "SOS\n s: S1:: x:1 w:2\nEnd", "line 9: 'w' is in a set, but"),
        (LP + "SOS\n s: S1:: x:1 y:2,5\nEnd", "line 9: expected a set"),
        (LP + "SOS\n s: S1:: x:1 y:\nEnd", "line 9: .* 'y' has neither"),
        (LP + "SOS\n s: S3:: x:1 y:2\nEnd", "line 9: expected a set"),
        (MPS + "SOS\n x 1\nENDATA", "line 16: expected S1 or S2"),
        (MPS + "SOS\n S1 s\n w 1\nENDATA", "line 17: column 'w' is not in COLUMNS"),
        (MPS + "INDICATORS\n IF o z 1\nENDATA", "line 16: row 'o' is of type N"),
        (MPS + "INDICATORS\n IF c z 2\nENDATA", "line 16: an indicator's value is 0 or 1"),
        (MPS + " SC b y 0\nENDATA", "line 15: the bound SC of 'y' is 0"),
    ],
    ids=range(15),
)
def test_what_a_file_cannot_have(text, cause, solved):
    assert re.search(cause, solved(text, "lp" if text.startswith("max") else "mps"))


def plants(form="SOS2", count=3, periods=2):
    """Costs with economies of scale, as Pyomo's Piecewise writes them."""
    m = pyo.ConcreteModel()
    m.pairs = pyo.Set(initialize=list(itertools.product(range(count), range(periods))))
    m.made, m.paid = pyo.Var(m.pairs, bounds=(0, 10)), pyo.Var(m.pairs)
    m.curve = pyo.Piecewise(
        m.pairs,
        m.paid,
        m.made,
        pw_pts=[0, 1, 4, 10],
        f_rule=lambda _, p, t, made: (3 + p) * math.sqrt(made) + (made - 4 * p) ** 2 / 9,
        pw_constr_type="EQ",
        pw_repn=form,
    )
    m.fuel = pyo.Constraint(range(count), rule=lambda m, p: sum(m.made[p, :]) <= 13)
    m.need = pyo.Constraint(range(periods), rule=lambda m, t: sum(m.made[:, t]) == 12 + 3 * t)
    m.cost = pyo.Objective(expr=sum(m.paid.values()))
    return m


def printed(model):
    model.pprint(text := io.StringIO())
    return text.getvalue()


@pytest.mark.parametrize("marks", ["variables", "rows", "dec", "none"])
def test_piecewise_shows_only_what_the_user_wrote(marks, tmp_path):
    m = plants()
    if marks == "variables":
        alm.mark_blocks(m.made, by=0)
    elif marks != "none":
        alm.mark_linking(m.need)
    if marks == "dec":
        alm.write_dec(m, tmp_path / "m.dec")
        alm.read_dec(m := plants(), tmp_path / "m.dec")
    before, found = printed(m), alm.decompose(m)
    results = solve(m, load_solutions=False, rel_gap=0)
    assert printed(m) == before
    assert results.alm.objective == pytest.approx(highs_value(plants("CC")))
    variables, rows = ([*m.component_data_objects(kind)] for kind in (pyo.Var, pyo.Constraint))
    in_blocks = [variable.name for block in found.blocks for variable in block.variables]
    assert {*in_blocks} == {*map(str, results.alm.solution)} == {*map(str, variables)}
    assert {*found.linking, *(row for block in found.blocks for row in block.rows)} == {*rows}
    assert {*results.alm.multipliers} <= {*rows} and found.plot()
    assert str(found).startswith(f"{len(variables)} variables (0 integer), {len(rows)} rows")
    assert marks == "none" or (len(found.blocks), found.linking) == (3, [*m.need.values()])
    assert pickle.loads(pickle.dumps(results.alm)) == results.alm


@pytest.mark.parametrize("ending", ["lp", "mps", "nl"])
def test_piecewise_through_pyomo_s_writers(ending, tmp_path, solved):
    plants().write(str(path := tmp_path / f"written.{ending}"))
    if ending == "nl":
        assert ampl.main([str(path), "gap=0"]) == 0
        value = float(path.with_suffix(".sol").read_text().split()[-1])
    else:
        value = solved(path.read_text(), ending)["objective"]
    assert value == pytest.approx(highs_value(plants("CC")))


def test_a_start_needs_only_the_user_s_values():
    solve(m := plants(), highs_first=True)
    report = solve(m, warmstart=True, target=m.cost() + 1, finish="off").alm
    assert report.found_by == "warmstart"


@pytest.mark.parametrize("oracle", [False, True])
def test_a_set_across_blocks(oracle):
    """Block 1 may not take job 3 if block 2 takes job 2, which costs 2 more."""
    m = model_t()
    m.spare = pyo.Var(bounds=(0, 1))
    m.sos = pyo.SOSConstraint(rule=lambda m: [m.b[1].x[3], m.b[2].x[2], m.spare], sos=1)

    def cheapest(query):
        assert len(query.variables) == 3
        points = [point for point in itertools.product([0, 1], repeat=3) if sum(point) <= 2]
        return min(points, key=lambda point: np.dot(point, query.costs))

    if oracle:
        alm.set_oracle(m.b, cheapest, exact=True)
    report = solve(m, multipliers=[0, 0, 0]).alm
    assert report.objective == 10 and m.spare.value is not None
    assert list(report.multipliers) == list(m.link.values())


def test_a_set_without_bounds_is_refused_by_name():
    m = model_t()
    m.y = pyo.Var(range(2), domain=pyo.NonNegativeReals)
    m.choice = pyo.SOSConstraint(var=m.y, sos=1)
    with pytest.raises(alm.ModelError, match=r"constraint choice: y\[0\] needs a finite upper"):
        solve(m)
    assert condition(solve(m, solve_relaxation=True)) == "optimal"
    m.choice.deactivate()
    assert solve(m).alm.objective == 8
