import gzip
import json

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assignment, highs_value, model_t, python, solve

import pyomo_alm as alm
from pyomo_alm.cli import main

LP = """\\ two blocks
Maximize
 gain: 3 a + 2 b + 4 c + 1.5 d + 1
Subject To
 one: a + 2 b <= 2
 two: 2 c + d <= 2
 both: a + c <= 1
Binary
 a b c d
End
"""
DEC = "\\ comment\nPRESOLVED\n0\nNBLOCKS\n2\nBLOCK 1\none\nBLOCK 2\ntwo\nMASTERCONSS\nboth\n"
MPS = """NAME tiny
ROWS
 N cost
 G need
COLUMNS
 M 'MARKER' 'INTORG'
 x cost 3 need 2
 y cost 2 need 1
 M 'MARKER' 'INTEND'
RHS
 rhs need 3
BOUNDS
 UP bnd x 5
 UP bnd y 5
ENDATA
"""


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, **files):
        for name, content in files.items():
            data = content if isinstance(content, bytes) else content.encode()
            (tmp_path / name.replace("_", ".")).write_bytes(data)
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: gzip.compress(text.replace("\n", "\r").encode()),
    ],
)
def test_files_read_alike_however_saved(save, command):
    code, out, _ = command("solve m.lp --dec m.dec --json", m_lp=save(LP), m_dec=save(DEC))
    answer = json.loads(out)
    assert (code, answer["status"], answer["objective"], answer["bound"]) == (0, "optimal", 7, 7)
    assert json.loads(command("solve m.MPS.gz --json", m_MPS_gz=save(MPS))[1])["objective"] == 5


def test_solution_file_and_module_entry(tmp_path):
    (tmp_path / "m.lp").write_text(LP)
    done = python("-m", "pyomo_alm", "solve", "m.lp", "--output", "m.sol", cwd=tmp_path)
    assert done.returncode == 0 and "optimal" in done.stdout
    assert (tmp_path / "m.sol").read_text() == "=obj= 7\na 0\nb 1\nc 1\nd 0\n"


def test_inspect_prints_draws_and_writes(command, tmp_path):
    code, out, _ = command("inspect m.lp --plot m.png --output out.dec", m_lp=LP)
    assert code == 0 and "2 blocks, 1 linking row (detected" in out
    assert (tmp_path / "out.dec").read_text() == DEC.partition("\n")[2]
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("m_lp", LP[: LP.index("Binary")], "line 7: the file stops without End"),
        ("m_lp", LP.replace("2 c + d <= 2", "2 c + d <="), "line 6: expected a row"),
        ("m_lp", LP.replace("a + 2 b <=", "a 2 b <="), "line 5: expected a row"),
        ("m_lp", LP.replace("1.5 d", "[ d ^ 2 ] / 2"), "line 3: quadratic"),
        ("m_lp", LP.replace("End", "PWLObj\n a: (0, 1)\nEnd"), "line 11: piecewise"),
        ("m_lp", MPS, "line 1: expected Minimize"),
        ("m_lp", "", "line 1: the file stops"),
        ("m_mps", MPS[: MPS.index("BOUNDS")], "line 11: the file stops without ENDATA"),
        ("m_mps", MPS.replace("need 1", "nead 1"), "line 8: row 'nead' is not in ROWS"),
        ("m_mps", MPS.replace("need 3", "need 3,5"), "line 11: '3,5' is not a number"),
        ("m_mps", MPS.replace("bnd y", "bnd"), "line 14: expected a bound's type"),
        ("m_mps", gzip.compress(MPS.encode(), mtime=0)[:40], "truncated"),
        ("m_txt", LP, "must end in .lp or .mps"),
    ],
)
def test_broken_models_get_their_line_and_cause(name, text, message, command):
    code, out, error = command(f"solve {name.replace('_', '.')} --json", **{name: text})
    assert (code, out) == (2, "") and message in error


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DEC.replace("two", "three"), "line 9: the model has no row 'three'"),
        (DEC.replace("two", "one"), "line 9: row one is listed twice, first in line 7"),
        (DEC.replace("BLOCK 2", "BLOCK 3"), "line 8: BLOCK needs a number from 1 to 2"),
        (DEC.replace("S\n2", "S\n99999999999999999999"), "line 5: NBLOCKS needs a number"),
        (DEC[: DEC.index("BLOCK 2")], "line 7: NBLOCKS is 2, but block 2 is missing"),
        (DEC[: DEC.index(" 2")], "line 8: the file stops after BLOCK"),
        (DEC.replace("0", "1").replace("two", "t_two"), "line 3: PRESOLVED 1"),
        (DEC.replace("0", "1").replace("both\n", ""), "line 3: PRESOLVED 1"),
        ("BLOCK 1 one", "line 1: BLOCK comes before NBLOCKS"),
        (LP, "line 10: the file has no NBLOCKS"),
        (DEC.replace("BLOCK 1", "BLOK 1"), "line 6: expected a keyword"),
        ("", "no NBLOCKS"),
    ],
)
def test_broken_dec_files_get_their_line_and_cause(text, message, command):
    code, _, error = command("inspect m.lp --dec m.dec", m_lp=LP, m_dec=text)
    assert code == 2 and message in error


@pytest.mark.parametrize(
    "text",
    [
        "nblocks 2 blockconss 2 two block 1 one \\ unlisted rows link",
        "CONSDEFAULTMASTER 1 INCOMPLETE 1 NBLOCKS 2 BLOCK 1 one BLOCK 2 two "
        "BLOCKVARS 1 a LINKINGVARS c",
        "Block structure of the plant\nby hand\n" + DEC + "STATICVARS\nc\n",
        "NBLOCKS 3 BLOCK 0 one BLOCK 1 BLOCK 2 two MASTERCONSS both",
        "Two sites: NBLOCKS 2 BLOCK 1 one BLOCK 2 two",
        DEC.replace("0", "1"),  # presolve left every row as it was
    ],
)
def test_other_forms_of_dec(text, command):
    code, out, _ = command("inspect m.lp --dec m.dec", m_lp=LP, m_dec=text)
    assert code == 0 and "2 blocks, 1 linking row (marked)" in out


def test_rows_of_one_name_have_no_dec(command):
    twins = LP.replace("two:", "one:")
    error = command("inspect m.lp --dec m.dec", m_lp=twins, m_dec=DEC)[2]
    assert "line 7: the model has more than one row 'one'" in error
    assert "cannot tell the rows named 'one' apart" in command("inspect m.lp --output out.dec")[2]


def test_reading_ends_with_the_time_limit(command):
    """The fault at the end is never reached."""
    code, out, _ = command("solve m.lp --json --time-limit 1e-9", m_lp=LP + "more")
    assert (code, json.loads(out)["status"]) == (0, "maxTimeLimit")


WORDS = ["PRESOLVED", "NBLOCKS", "BLOCK", "BLOCKVARS", "MASTERCONSS", "MASTERVARS", "INCOMPLETE"]
WORDS += ["0", "1", "2", "-1", "\\", "\n", "²", "1e9"]
WORDS += [
    "b[1].cap",
    "b[2].cap",
    "link[1]",
    "c_e_link(2)_",
    "b[1].x[1]",
    "NBLOCKS 2 BLOCK 1",
    "BLOCK 2",
]
WHOLE = "NBLOCKS 2 BLOCK 1 b[1].cap BLOCK 2 b[2].cap "


@given(
    st.sampled_from(["", WHOLE]),
    st.lists(st.sampled_from(WORDS), max_size=8),
    st.binary(max_size=2),
)
@settings(max_examples=300)
def test_any_dec_is_refused_or_solves_right(tmp_path_factory, start, words, noise):
    path, m = tmp_path_factory.getbasetemp() / "fuzz.dec", model_t(marked=False)
    path.write_bytes((start + " ".join(words)).encode() + noise)
    try:
        alm.read_dec(m, path)
    except alm.FileError as error:
        assert "fuzz.dec" in str(error) and not list(m.component_objects(pyo.Suffix))
    else:
        assert solve(m, threads=1).alm.objective == 8


def test_dec_goes_with_pyomos_lp_file_and_back(command, tmp_path):
    m = assignment()
    m.capacity[1].set_value((1, m.capacity[1].body, m.capacity[1].ub))  # written as two rows
    alm.write_dec(m, tmp_path / "m.dec")
    m.write(str(tmp_path / "m.lp"), io_options={"symbolic_solver_labels": True})
    assert json.loads(command("solve m.lp --dec m.dec --json")[1])["objective"] == highs_value(m)
    m.del_component("alm_marks")
    alm.read_dec(m, tmp_path / "m.dec")
    found = alm.decompose(m.clone())
    assert ([b.key for b in found.blocks], len(found.linking)) == ([1, 2, 3], 12)
