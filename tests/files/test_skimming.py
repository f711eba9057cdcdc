"""Reading in bulk gives what the careful parser gives: the model, its warnings, or the error."""

import random
import re

import pytest

from pyomo_alm.errors import FileError
from pyomo_alm.files import lp, mps_matrix, skimming

LP = """max
 obj: x + 2 y(1) - z[1,2] + end1
st
 a: x + 2 y(1) - 1e-3 z[1,2] <= 4
 c_e_b(1)_:
+1 x
-2.5 w
= -0

 c: 3 w
  - x + end1 >= -1e30
 d: -x + x + 12345678901 w <= 7
 e: x - w >= 1
bounds
 -inf <= w <= +inf
 0 <= x <= 3
 y(1) <= 5
 y(1) >= 1
 end1 = 2
general
 x w
 y(1)
binary
 z[1,2]
end
"""
MPS = """NAME m
ROWS
 N obj
 L a
 G b
 E c
COLUMNS
 x obj 1 a 2
 x b -1e-3
 M 'MARKER' 'INTORG'
 y a 1
 y c 2.5 b 1
 z c 1
 M 'MARKER' 'INTEND'
 w obj 1d1
 w a 3
 v c 1
RHS
 R a 4 b 1
BOUNDS
 UP B y 3
ENDATA
"""
WORDS = [
    "x",
    "y",
    "a",
    "b",
    "w",
    "1",
    "1e20",
    "2e1x",
    "inf",
    "nan",
    "end",
    "min",
    "bounds:",
    "free",
    "-",
    "+",
    "<=",
    "=",
    ":",
    "$",
    "\\",
    "*",
    "x,y",
    "RHS",
    "N",
]


def slipped(text, rng):
    """With a few words or blanks changed, and perhaps a line repeated elsewhere."""
    parts = re.split(r"(\s+)", text)
    for _ in range(rng.randrange(3)):
        at = rng.randrange(len(parts))
        parts[at] = rng.choice(["", " ", "\n", "\n ", "\t"] if at % 2 else ["", *WORDS])
    lines = "".join(parts).split("\n")
    if rng.random() < 0.4:
        lines.insert(rng.randrange(len(lines)), rng.choice(lines))
    return "\n".join(lines)


@pytest.mark.parametrize(("text", "ending"), [(LP, "lp"), (MPS, "mps")], ids=["lp", "mps"])
def test_skimming_changes_nothing(text, ending, read, caplog, monkeypatch):
    def outcome(content):
        caplog.clear()
        try:
            return read(content, ending), caplog.messages
        except FileError as error:
            return str(error)

    rng = random.Random(0)
    texts = [slipped(text, rng) for _ in range(500)]
    monkeypatch.setattr(skimming, "_PAUSE", 0)
    skimmed = [outcome(content) for content in texts]
    monkeypatch.setattr(skimming.Skimming, "run", lambda *_: None)
    for content, got in zip(texts, skimmed, strict=True):
        assert got == outcome(content), content
    assert 100 < sum(isinstance(got, str) for got in skimmed) < 400


def test_the_careful_parser_sees_little_of_a_plain_file(read, monkeypatch):
    seen = []
    monkeypatch.setattr(lp._Parser, "_row", lambda _: pytest.fail("a row was left"))
    monkeypatch.setattr(mps_matrix.Matrix, "read_entries", seen.append)
    rows = "".join(f" r{k}: x + {k} y <= 1\n" for k in range(1, 3000))
    assert read(f"min\n x\nst\n{rows}end\n", "lp").rows["r2999"][1] == {"x": 1, "y": 2999}
    entries = "".join(f" x{k} obj {k} a 1\n" for k in range(3000))
    assert read(f"ROWS\n N obj\n L a\nCOLUMNS\n{entries}ENDATA\n", "mps").cost["x2999"] == 2999
    assert seen == []
