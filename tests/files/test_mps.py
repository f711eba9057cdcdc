from math import inf

import pytest

MPS = """NAME tiny
ROWS
 N cost
 L cap
COLUMNS
 x cost 3 cap 2
 y cost 2 cap 1
RHS
 rhs cap 4
BOUNDS
ENDATA
"""
FIXED = """NAME          two words
ROWS
 N  cost
 G  row 1
COLUMNS
    mark 1    'MARKER'                 'INTORG'
    x 1       cost      3              row 1     2
    mark 2    'MARKER'                 'INTEND'
    y         cost                         -1.5
              row 1     1
RHS
              row 1     4
BOUNDS
 UP bnd 1     x 1       5
ENDATA
"""


def before(section, lines, text=MPS):
    return text.replace(f"{section}\n", f"{lines}\n{section}\n")


@pytest.mark.parametrize(
    ("text", "maximizes"),
    [
        (before("ROWS", "OBJSENSE MAXIMIZE"), True),
        (before("ROWS", "objsense\n    max"), True),
        (before("ROWS", "OBJSENSE\nMINIMIZE"), False),
        (before("ENDATA", "OBJSENSE MAX"), True),
        ("OBJSENSE\n MAX\n" + MPS, True),
        ("*SENSE:Maximize\n" + MPS, True),
        ("*SENSE:Minimize\n" + MPS, False),
    ],
    ids=range(7),
)
def test_the_sense(text, maximizes, read):
    model = read(text, "mps")
    assert (model.maximizes, model.cost) == (maximizes, {"x": 3, "y": 2})


@pytest.mark.parametrize(
    ("head", "cost", "constant"),
    [
        ("*", {"x": 3, "y": 2}, 0),
        ("OBJNAME\n other", {"y": 7}, -5),
        ("OBJNAME other", {"y": 7}, -5),
    ],
)
def test_the_objective_among_free_rows(head, cost, constant, read):
    text = before("RHS", " y other 7", before("COLUMNS", " N other", before("ROWS", head)))
    model = read(before("BOUNDS", " rhs other 5", text), "mps")
    assert (model.cost, model.constant, list(model.rows)) == (cost, constant, ["cap"])


@pytest.mark.parametrize(
    ("kind", "width", "lower", "upper"),
    [("L", -1, 3, 4), ("G", -1, 4, 5), ("E", 1, 4, 5), ("E", -1, 3, 4), ("L", "1D30", -inf, 4)],
)
def test_ranges(kind, width, lower, upper, read):
    text = before("BOUNDS", f"RANGES\n cap {width}").replace(" L ", f" {kind} ")
    assert read(text, "mps").rows == {"cap": (lower, {"x": 2, "y": 1}, upper)}


@pytest.mark.parametrize(
    ("lines", "bounds", "integer"),
    [
        (" FR b x\n UP b x 3", (-inf, 3), False),
        (" UP b x 3\n MI b x", (-inf, 3), False),
        (" UP x -2", (-inf, -2), False),
        (" UP b x -2\n LO b x -3", (-3, -2), False),
        (" FX b x 1\n BV b x", (1, 1), True),
        (" BV x 1", (0, 1), True),
        (" LI b x -10E20\n UI b x 2.5 $ a comment", (-inf, 2), True),
    ],
)
def test_bounds(lines, bounds, integer, read):
    model = read(before("ENDATA", lines), "mps")
    assert (model.bounds["x"], "x" in model.integers) == (bounds, integer)


def test_marked_integers_without_a_bound_are_binary(read):
    text = MPS.replace(" x", " m 'MARKER' 'INTORG'\n x")
    assert read(before("ENDATA", " LO b y 0", text), "mps").bounds == {"x": (0, 1), "y": (0, inf)}


@pytest.mark.parametrize(
    "text",
    [
        before(" L cap", "LAZYCONS"),
        before(" L cap", "LAZYCONS 3"),
        before(" L cap", "USERCUTS"),
        MPS.replace("\n ", "\n").replace("rhs", "RHS"),
        MPS.replace("\n", "\n\t"),
        MPS + "IMPORTANCES\nx 2\n",
        MPS.replace(" tiny", "\n    tiny model"),
    ],
    ids=range(7),
)
def test_other_forms(text, read):
    assert read(text, "mps") == read(MPS, "mps")


@pytest.mark.parametrize(
    ("section", "kept", "ignored", "warning"),
    [
        ("BOUNDS", "*", " other cap 9\n cap 8", "line 11: only the first set of RHS, 'rhs',"),
        ("BOUNDS", "RANGES\n r cap 1", " s cap 2", "line 12: only the first set of RANGES"),
        ("ENDATA", " UP b x 5", " UP c x 2\n BV d x", "line 12: only the first set of BOUNDS"),
        ("BOUNDS", "RANGES", " r cost 5", "line 11: a range on a row of type N"),
        ("ENDATA", "*", "ENDATA\nBOUNDS\n UP b x 1", "line 13: sections after ENDATA"),
    ],
    ids=range(5),
)
def test_what_solvers_agree_to_ignore(section, kept, ignored, warning, read, caplog):
    text = before(section, kept)
    assert read(before(section, ignored, text), "mps") == read(text, "mps")
    assert warning in caplog.text and len(caplog.records) == 1


@pytest.mark.parametrize("name", ["RHS", "NAME", "ENDATA", "SOS", "MARKER", "$x", "x[0]", "1"])
def test_any_name(name, read):
    model = read(before("ENDATA", " UP b x 5").replace(" x ", f" {name} "), "mps")
    assert (model.cost[name], model.bounds[name]) == (3, (0, 5))


def test_fixed_columns(read, refusal):
    model = read(FIXED, "mps")
    assert (model.cost, model.integers) == ({"x 1": 3, "y": -1.5}, {"x 1"})
    assert (model.rows, model.bounds["x 1"]) == ({"row 1": (4, {"x 1": 2, "y": 1}, inf)}, (0, 5))
    assert "line 9: '-1,5' is not a number" in refusal(FIXED.replace("1.5", "1,5"), "mps")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (before("ROWS", "OBJSENSE MAXIMAL"), "line 2: expected MAX or MIN"),
        (before("ROWS", "OBJSENSE MAX\n MIN"), "line 3: OBJSENSE is both"),
        (before("ROWS", "OBJNAME cap"), "line 2: OBJNAME 'cap' is no row of type N"),
        (before("COLUMNS", " G cap"), "line 5: row 'cap' is declared twice"),
        (before("RHS", " y cap 1"), "line 8: this column is in row 'cap' twice"),
        (before("RHS", " x cap 1"), "line 8: the lines of column 'x' are not together"),
        (before("RHS", " z cap 1_0"), "line 8: '1_0' is not a number"),
        (before("RHS", " z cap nan"), "line 8: 'nan' is not a number"),
        (before("RHS", " z cap 1e400"), "line 8: the coefficient of 'z' is infinite"),
        (before("RHS", " name cap"), "line 8: expected a name, then"),
        (before("RHS", " s 'MARKER' 'SOSORG'"), "line 8: the marker"),
        (before("BOUNDS", " rhs cap 5"), "line 10: row 'cap' is in RHS twice"),
        (before("BOUNDS", " other cost 5"), "line 10: 'other' is a second set of RHS"),
        (before("ROWS", " more"), "line 2: expected NAME or ROWS"),
        (MPS.replace(" tiny", "\nOBJSENCE MAX"), "line 2: expected NAME or ROWS"),
        (before("ENDATA", " UP b x 1\n LO c x 1"), "line 12: 'c' is a second set of BOUNDS"),
        (before("BOUNDS", "RANGE"), "line 10: 'RANGE' is no section"),
        (before("ENDATA", " UP b x 1\n UP b x 2"), "line 12: 'x' has the bound 1"),
        (before("ENDATA", " UP b x 1\n UP c y 2"), "line 12: 'c' is a second set of BOUNDS"),
        (before("ENDATA", "QCMATRIX cap\n x x 1"), "line 11: section QCMATRIX"),
        (MPS + "QUADOBJ\n x x 1\nENDATA\n", "line 12: section QUADOBJ comes after ENDATA"),
    ],
    ids=lambda value: value if value.startswith("line") else "",
)
def test_what_would_be_dropped(text, message, refusal):
    assert message in refusal(text, "mps")


def test_every_truncation_is_refused(refusal):
    assert all("truncated" in refusal(MPS[:cut], "mps") for cut in range(len(MPS) - 1))
