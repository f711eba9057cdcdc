from math import inf

import pytest

GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"
PULP = "\\* a *\\\nMinimize\n"


def lp(objective="3 x + 2 y", rows=" c: x + y <= 4", tail=""):
    """The objective is in line 2, the rows start in line 4."""
    return f"Maximize\n gain: {objective}\nSubject To\n{rows}\n{tail}End\n"


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (" c: x + y + 1 <= 4", (-inf, {"x": 1, "y": 1}, 3)),
        (" c: 2 - x - 0.5 >= -1", (-2.5, {"x": -1}, inf)),
        ("c:2x-.5y+x=<1e1", (-inf, {"x": 3, "y": -0.5}, 10)),
        (" c :\n+2\nx\n- -\ny\n==\n-3", (-3, {"x": 2, "y": 1}, -3)),
        (" c: 1e-13 x + 1e16 y < 1e30", (-inf, {"x": 1e-13, "y": 1e16}, inf)),
        (" c: x - x => -inf", (-inf, {}, inf)),
        (" c\n\\ a note\n : x + y <= 1", (-inf, {"x": 1, "y": 1}, 1)),
        (" c\n:\n x <= 1", (-inf, {"x": 1}, 1)),
        (" c: >= 1", (1, {}, inf)),
        (" c: 2 inflow + nancy +\n end <= 1", (-inf, {"inflow": 2, "nancy": 1, "end": 1}, 1)),
        (" c: 2x[0,-1]-x(a-b) <= 1", (-inf, {"x[0,-1]": 2, "x(a-b)": -1}, 1)),
        (" c: to_Köln\u2013Ulm + x' <= 1", (-inf, {"to_Köln\u2013Ulm": 1, "x'": 1}, 1)),
        ("\\* open\n c: x <= 1 \\* closed *\\", (-inf, {"x": 1}, 1)),
        ("Lazy Constraints 3\n c: x <= 1", (-inf, {"x": 1}, 1)),
        (" c: " + "x + " * 5000 + "y <= 1", (-inf, {"x": 5000, "y": 1}, 1)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_rows(text, row, read):
    assert read(lp(rows=text), "lp").rows == {"c": row}


def test_names_of_rows(read):
    rows = " 2nd: x <= 1 c[a-b]: y <= 1\n x + y >= 1\n end: x >= 0"
    assert list(read(lp(rows=rows), "lp").rows) == ["2nd", "c[a-b]", "HiGHS_R2", "end"]


@pytest.mark.parametrize(
    ("tail", "bounds", "integer"),
    [
        ("Bounds\n x <= 10\nBinary\n x\n", (0, 1), True),
        ("Bounds\n x free\nBinaries x\nGenerals x\n", (0, 1), True),
        ("Bounds\n x = 1\nBin\n x\n", (1, 1), True),
        ("Bounds -2.5 <= x <= 2.5\nInt\n x\nsemi\n", (-2, 2), True),
        ("Bounds\n 5 >= x >= -Infinity\n", (-inf, 5), False),
        ("Bounds\n x <= 1\n x <= 1e20\n -3 <= x\n", (-3, inf), False),
    ],
)
def test_bounds(tail, bounds, integer, read):
    model = read(lp(tail=tail), "lp")
    assert (model.bounds["x"], "x" in model.integers) == (bounds, integer)


@pytest.mark.parametrize("name", ["end", "bin", "binary", "st", "max", "bounds", "free", "sos"])
def test_variables_named_like_keywords(name, read):
    tail = f"bounds\n {name} <= 5\ngeneral\n {name}\nbinary\n y\n"
    model = read(lp(f"{name} + 2 y", f" {name} - y >= 1", tail), "lp")
    assert model.rows == {"HiGHS_R0": (1, {name: 1, "y": -1}, inf)}
    assert (model.bounds, model.integers) == ({name: (0, 5), "y": (0, 1)}, {name, "y"})


def test_as_gurobi_writes(read):
    text = GUROBI + (
        "Minimize\n  max\nSubject To\n c[0]: a-b + 2 2b - x[0,New-York]\n   + max + 3rd = 4\n"
        "User Cuts\n 1: a-b <= 1e+100\nBounds\n -infinity <= a-b <= -2\nGenerals\n 2b\nEnd\n"
    )
    model, terms = read(text, "lp"), {"a-b": 1, "2b": 2, "x[0,New-York]": -1, "max": 1, "3rd": 1}
    assert model.rows == {"c[0]": (4, terms, 4), "1": (-inf, {"a-b": 1}, inf)}
    assert (model.cost, model.bounds["a-b"], model.integers) == ({"max": 1}, (-inf, -2), {"2b"})


def test_as_pulp_writes(read):
    model = read(
        "\\* plan *\\\nMaximize\nOBJ: - 2h + 3 end + x_(1,_'a')\nSubject To\n1st: 2h + end <= 4\n"
        "Bounds\n 1 <= 2h\nGenerals\n2h\nend\nBinaries\nx_(1,_'a')\nEnd\n",
        "lp",
    )
    assert model.maximizes and model.cost == {"2h": -1, "end": 3, "x_(1,_'a')": 1}
    assert model.bounds == {"2h": (1, inf), "end": (0, inf), "x_(1,_'a')": (0, 1)}
    assert model.integers == set(model.cost)


@pytest.mark.parametrize("weight", [2, 3])
def test_a_comment_like_pulps_does_not_turn_terms_into_names(weight, read, caplog):
    model = read(PULP + f"f: 3x\nst\nc: {weight}x >= 1\nEnd", "lp")
    assert (model.cost, model.rows) == ({"x": 3}, {"c": (1, {"x": weight}, inf)})
    assert "line 3: '3x' is not read as a name" in caplog.text


@pytest.mark.parametrize("name", ["int", "pwl"])
def test_variables_named_like_rare_headings(name, read):
    model = read(lp(f"y + 2\n{name}", f" c:\n{name}\n + y <= 4", f"General\n{name}\ny\n"), "lp")
    assert (model.cost, model.constant, model.integers) == ({"y": 1, name: 2}, 0, {name, "y"})


def test_a_bound_on_an_unused_variable_is_no_heading(read):
    model = read(lp(tail="Bounds\n 1 <= rounds <= 4\n found <= 2\n"), "lp")
    assert (model.bounds["rounds"], model.bounds["found"]) == ((1, 4), (0, 2))


def test_as_scip_writes(read):
    text = "\\ SCIP STATISTICS\n" + lp("+1 u+1 -2 x[0] +5", " d: +1 u+1 >= +1")
    model = read(text, "lp")
    assert (model.cost, model.constant) == ({"u+1": 1, "x[0]": -2}, 5)


def test_a_name_saved_in_two_encodings(read):
    text = lp("Köln", " c:\xa0Köln <= 1").encode().replace("ö".encode(), b"\xf6", 1)
    assert list(read(text, "lp").bounds) == ["Köln"]


def test_a_bound_vouches_for_an_odd_name(read):
    assert read(lp("x/y + x + y", tail="Bounds\n x/y <= 2\n"), "lp").bounds["x/y"] == (0, 2)


@pytest.mark.parametrize("name", ["@", "x/y", "x,y", "x1,2", "x!", "x|y"])
def test_an_odd_name_with_no_other_reading(name, read, caplog):
    model = read(lp("x + y + x1", f" c: x + 2 {name} <= 4"), "lp")
    assert model.rows == {"c": (-inf, {"x": 1, name: 2}, 4)}
    assert f"line 4: odd names, each read as one variable: 1, first '{name}'" in caplog.text


def test_a_bound_vouches_for_a_symbol(read, caplog):
    assert read(lp("x + 5 $", tail="Bounds\n $ <= 2\n"), "lp").cost == {"x": 1, "$": 5}
    assert not caplog.text


def test_an_exponent_beside_a_variable_e(read, caplog):
    assert read(lp("e + 1e-2x"), "lp").cost == {"e": 1, "x": 0.01}
    assert "line 2: 'e' is both a variable and an exponent" in caplog.text


@pytest.mark.parametrize("name", ["bounds", "Bounds", "general", "end", "st", "max"])
@pytest.mark.parametrize("colon", [":\n", "\n:"])
def test_a_row_named_like_a_heading(name, colon, read):
    model = read(lp(rows=f"{name}{colon} x - y >= -1\n x >= -2"), "lp")
    assert model.rows == {name: (-1, {"x": 1, "y": -1}, inf), "HiGHS_R1": (-2, {"x": 1}, inf)}


@pytest.mark.parametrize(("side", "tail"), [(1, ""), (-1, "Bounds\n x free\n")])
def test_a_row_named_bounds_that_looks_like_one(side, tail, read):
    model = read(lp(rows=f"bounds:\n x >= {side}", tail=tail), "lp")
    assert model.rows == {"bounds": (side, {"x": 1}, inf)}


@pytest.mark.parametrize("gap", ["\n ", " "])
def test_the_objective_after_the_rows(gap, read, caplog):
    text = f"Subject To\n x + y <= 4\nMaximize{gap}gain: 3 x + 2 y + 1\nBounds\n x <= 1\nEnd"
    assert read(text, "lp") == read(lp("3 x + 2 y + 1", " x + y <= 4", "Bounds\n x <= 1\n"), "lp")
    assert "line 3: 'Maximize' is read as the objective's heading" in caplog.text


def test_a_variable_in_no_row_is_mentioned(read, caplog):
    assert read(lp(tail="Binary\n X\n"), "lp").integers == {"X"}
    assert "m.lp, line 6: variables in no row" in caplog.text and "'X'" in caplog.text


@pytest.mark.parametrize(
    "objective",
    [
        *("2,5x", "2,5 x", "x + 0,5", "1_000x", "1'000 x", "1 000 x", "1.2.3", "1e999 x"),
        *("x/2", "x + y;", "x, + y", "2(x + y)", "2(x)", "2*x", "x^2", "x\xb2", "2\xb7x", "|x|"),
        *("\u2212x", "x\u2013y", "x + \u22123", "\uff12x", "\uff58", "x\u200b", "x + 5%"),
        *("x + nan", "x + inf", "x + 1e30", "e1 + 3e1", "e1x + 2e1x", "x +", "x[0"),
        "x" * 1025,
    ],
    ids=lambda text: ascii(text[:12]),
)
def test_terms_that_would_be_misread(objective, refusal):
    assert "line 2: " in refusal(lp(objective), "lp")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lp(rows=" c: x <= 2,5"), "line 4: '2,5' is not a number"),
        (lp(rows=" c: x <= 2 y\n - x >= -9"), "line 4: a row ends with"),
        (lp(rows=" c: x!=1\n d: x >= 0"), "line 4: 'x!' would be a new variable"),
        (lp(rows=" c: x = 2 -> y <= 1"), "line 4: expected an indicator"),
        (lp(rows=" c: x + y\n d: x <= 1"), "line 4: expected a row"),
        (lp(tail="Bounds:\n x >= -1\n"), "line 5: a heading takes no colon"),
        (lp(tail="Bounds:\n y <= 1\n x >= -inf\n"), "line 5: a heading takes no colon"),
        (lp(rows=" c: x + y!=1"), "line 4: 'y!' would be a new variable"),
        (lp(rows=" x,y <= 1"), "line 4: 'x,y' would be a new variable"),
        (lp(rows=" c:\n : x <= 1"), "line 4: a colon belongs"),
        (lp(tail="Bounds\n 1 <= x >= 0\n"), "line 6: both comparisons"),
        (lp(tail="Bounds\n 2 x <= 4\n"), "line 6: expected a bound"),
        (lp(tail="Generals\n x\nBinarys\n y\n"), "line 7: 'Binarys' looks like"),
        (lp(tail="Generals\n x Bin y\n"), "line 6: 'Bin' looks like"),
        (lp(tail="Generals\n x,y\n"), "line 6: 'x,y' would be"),
        (lp(tail="General Constraints\n g: x = MAX ( y , 1 )\n"), "line 6: general constraints"),
        (lp("x + bin", tail="Generals\nx\nbin\ny\n"), "line 7: 'bin' is both"),
        (lp("x + 3\nMinimize\n - y"), "line 3: a model has one objective"),
        (lp() + "Bounds\n x <= 1\n", "line 6: text after End"),
        (GUROBI + lp(rows=" c: x + 1 <= 4"), "line 5: Gurobi writes no constant"),
        (GUROBI + lp(rows=" c: 2x + y <= 4"), "line 5: '2x' would be"),
        (GUROBI + lp(rows=" c: x+y <= 4"), "line 5: 'x+y' would be"),
        (PULP + "f: 3x\nst\nc: 2x + 4 5y >= 1\nEnd", "line 3: '3x' would be"),
        (lp(tail="Bounds\n x <= 1\nBinarys\n y\n"), "line 7: 'Binarys' looks like"),
    ],
    ids=lambda value: value if value.startswith("line") else "",
)
def test_statements_that_would_be_misread(text, message, refusal):
    assert message in refusal(text, "lp")


def test_every_truncation_is_refused(refusal):
    text = lp(tail="Bounds\n x <= 10\nGenerals\n x\n").rstrip()
    assert all("line " in refusal(text[:cut], "lp") for cut in range(len(text)))
