"""The .nl reader. binary.nl is TEXT's model as AMPL's own library, nlwpy, writes it."""

import math
import random
import struct
from pathlib import Path

import numpy as np
import pytest

from pyomo_alm.errors import FileError
from pyomo_alm.files import nl_expressions
from pyomo_alm.files.nl import NlReader
from pyomo_alm.system.clock import Budget, OutOfTime

BINARY = Path(__file__).with_name("binary.nl").read_bytes()
HEADER = (
    "g3 1 1 0 # a\n 4 4 1 1 1\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 2 0 0 0\n 9 4\n 0 0\n 0 0 0 0 0\n"
)
TEXT = HEADER + (
    "S0 3 block;0 2;2 1;3 1;C0;n0;C1 #least;n0;C2;n0;C3;n0;O0 1;n7;d1;1 .5;x2;2 1;3 2;"
    "r;1 10.5;2 1;4 2;0 -3.5 7;b;1 5.5;4 -2;0 0 4;2 1;k3;3;4;7;"
    "J0 3;0 1;2 2;3 3;J1 2;0 1;2 1;J2 2;0 1;1 -0.5;J3 2;2 1;3 -1;G0 4;0 1;1 1;2 3;3 2.5;"
).replace(";", "\n")


@pytest.fixture
def load(tmp_path):
    def loaded(content, budget=None, **names):
        (tmp_path / "m.nl").write_bytes(content if isinstance(content, bytes) else content.encode())
        for ending, text in names.items():
            (tmp_path / f"m.{ending}").write_text(text)
        return NlReader(str(tmp_path / "m")).read(budget or Budget())

    return loaded


def edited(old, new):
    old, new = (text.replace(";", "\n") for text in (old, new))
    assert old in TEXT
    return TEXT.replace(old, new, 1)


@pytest.mark.parametrize(
    "content",
    [TEXT, BINARY, TEXT.replace("\n", "\r\n"), TEXT.encode("utf-16")],
    ids=["text", "binary", "crlf", "utf-16"],
)
def test_every_segment(content, load):
    source, marks, start = load(content)
    model, inf = source.model, math.inf
    assert (source.sign, model.offset, model.cost.tolist()) == (-1, -7, [-1, -1, -3, -2.5])
    rows = [[1, 0, 2, 3], [1, 0, 1, 0], [1, -0.5, 0, 0], [0, 0, 1, -1]]
    assert model.matrix.toarray().tolist() == rows
    assert [*model.row_lower, *model.row_upper] == [-inf, 1, 2, -3.5, 10.5, inf, 2, 7]
    assert [*model.lower, *model.upper] == [-inf, -2, 0, 1, 5.5, -2, 4, inf]
    assert model.integer.tolist() == [False, False, True, True]
    assert (marks.keys, marks.owner.tolist()) == ([1, 2], [1, -1, 0, 0])
    assert np.array_equal(start, [np.nan, np.nan, 1, 2], equal_nan=True)


def test_the_other_byte_order(load):
    header = b"b3 1 1 0\n 1 0 1\n 0 0\n 0 0\n 0 0 0\n 0 0 2 1\n 0 0\n 0 1\n 0 0\n 0 0 0 0 0\n"
    records = b"O", 0, 0, b"l", 70000, b"b", b"2", 1.5, b"G", 0, 1, 0, 3.0
    model = load(header + struct.pack(">ciiciccdciiid", *records))[0].model
    assert (model.offset, *model.lower, *model.cost) == (70000, 1.5, 3)


def test_names(load, caplog):
    source = load(TEXT, col="a\nb\nc[1,'x y']\nd\n", row="p\nq\nr\ns\nprofit\n")[0]
    assert (source.variables, source.rows) == (["a", "b", "c[1,'x y']", "d"], [*"pqrs"])
    assert load(TEXT, col="a\nb\n")[0].variables == ["v0", "v1", "v2", "v3"]
    assert "m.col is ignored" in caplog.text


def test_an_expression_that_is_linear(load):
    """The row gains (2 w - v1 ^ 1) / 2 - 3 ^ 2 + 0 * v0 * v0, where w = 4 v3 + 1."""
    row = "V4 1 0;3 4;n1;C1;o54;3;o3;o1;o2;n2;v4;o5;v1;s1;n2;o16;o5;n3;l2;o2;n0;o2;v0;v0"
    model = load(edited("C1 #least;n0", row))[0].model
    assert (model.matrix.toarray()[1].tolist(), model.row_lower[1]) == ([1, -0.5, 1, 4], 9)


def test_a_deep_expression(load):
    assert load(edited("n7", "o0;v0;" * 5000 + "n7"))[0].model.cost[0] == -5001


def test_integers_in_nonlinear_terms_come_last_in_their_groups(load):
    content = edited(" 0 0 0; 0 0 0 1; 0 2 0 0 0", " 2 3 0; 0 0 0 1; 0 0 0 1 1")
    assert load(content)[0].model.integer.tolist() == [False, True, True, False]


def test_blocks_by_rows(load):
    marks = load(edited("S0 3 block;0 2;2 1;3 1", "S5 2 block;1 7.0;3 3"))[1]
    assert (marks.keys, marks.row_owner.tolist()) == ([3, 7], [-1, 1, -1, 0])
    assert marks.linking.tolist() == [True, False, True, False]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("g3", "Minimize", "line 1: a .nl file begins with g"),
        (" 4 4 1 1 1", " 4 4 1 1 1 2", "line 2: logical constraints"),
        (" 4 4 1 1 1", " 99999999999 4 1", "may be truncated"),
        (" 4 4 1 1 1; 0 0", " 4 4 1 1 1; 0 0 1 0", "line 3: complementarity"),
        (" 0 2 0 0 0", " 3 2 0 0 0", "line 7: the numbers of variables"),
        (" 9 4", " 8 4", "states 8 coefficients, and the file has 9"),
        ("C2;n0", "C2;o44;v0", "line 20: row c2 is not linear"),
        ("C2;n0", "C2;o2;v0;v1", "row c2 is not linear"),
        ("C2;n0", "C2;o3;n1;n0", "row c2 has a quotient"),
        ("C2;n0", "C2;v9", "there is no variable 9"),
        ("C2;n0", "C2;ninf", "row c2 has the constant inf"),
        ("n7", "o5;v0;n3", "the objective is not linear"),
        ("C2", "C1", "line 19: there is a second segment C1"),
        ("J3", "J4", "the row is 4, and must be from 0 to 3"),
        ("3 -1", "-1 -1", "an index outside 0 to 3"),
        ("3 -1", "3 inf", "row c3 has the coefficient inf on v3"),
        ("1 10.5", "1 10,5", "line 31: expected a number; found '10,5'"),
        ("1 10.5", "1 10 5", "line 31: expected the end of the line; found '5'"),
        ("1 10.5", "7 10.5", "a kind of limit"),
        ("k3", "Q3", "no segment begins with 'Q'"),
        ("block;0 2", "block;0 -2", "the suffix block of v0 is -2"),
    ],
)
def test_what_is_refused(old, new, cause, load):
    with pytest.raises(FileError, match=rf"m\.nl.*{cause}"):
        load(edited(old, new))


@pytest.mark.parametrize("content", [TEXT.encode(), BINARY], ids=["text", "binary"])
def test_no_part_of_a_file_passes_for_a_model(content, load):
    for length in range(len(content)):
        with pytest.raises(FileError):
            load(content[:length])


@pytest.mark.parametrize("content", [TEXT.encode(), BINARY], ids=["text", "binary"])
def test_damage_raises_nothing_but_our_error(content, load):
    draw = random.Random(0)
    for _ in range(400):
        damaged = bytearray(content)
        damaged[draw.randrange(len(content))] = draw.choice(b"\0\1\xff\x7f\n-09 ovnSV")
        try:
            load(bytes(damaged))
        except FileError as error:
            assert len(str(error).splitlines()) == 1


def test_multiplying_out_has_a_limit(load, monkeypatch):
    monkeypatch.setattr(nl_expressions, "_MOST_TERMS", 15)
    with pytest.raises(FileError, match="the objective has more than 15 terms"):
        load(edited("n7", "o5;o54;4;v0;v1;v2;v3;n2"))


@pytest.mark.parametrize("content", [TEXT + "# a note\n" * 5000, BINARY], ids=["text", "binary"])
def test_the_clock_is_read(content, load):
    with pytest.raises(OutOfTime):
        load(content, Budget(0))
