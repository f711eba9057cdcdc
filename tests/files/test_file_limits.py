import gzip

import pytest

from pyomo_alm.files import text
from pyomo_alm.files.dec import read_dec
from pyomo_alm.files.model_file import read_model
from pyomo_alm.system.clock import Budget, OutOfTime

LP = "min\n x\nst\n c: x >= 1\nend\n"


class Looks(Budget):
    """Ends after so many looks at the clock."""

    def __init__(self, count):
        super().__init__()
        self.count = count

    def over(self):
        self.count -= 1
        return self.count < 0


@pytest.mark.parametrize(
    "data",
    [
        LP.encode().ljust(1001),
        gzip.compress(LP.encode().ljust(1001)),
        gzip.compress(b" " * 1000) + gzip.compress(LP.encode()),
    ],
    ids=["plain", "gzip", "two members"],
)
def test_the_size_limit(data, read, refusal, monkeypatch):
    monkeypatch.setattr(text, "SIZE_LIMIT", 1000)
    assert "larger than the limit" in refusal(data, "lp")
    assert read(gzip.compress(LP.encode().ljust(1000)), "lp").cost == {"x": 1}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("lines.lp", "min\n x\n" + " + x\n" * 50_000),
        ("one_line.lp", "min\n x" + " + x" * 50_000),
        ("one_word.lp", "min\n x" + "+x" * 100_000),
        ("comments.mps", "* a note\n" * 50_000),
    ],
    ids=lambda value: value[:12],
)
def test_the_clock_is_read_throughout(name, content, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(OutOfTime):
        read_model(tmp_path / name, Looks(6))


def test_dec_files_heed_the_clock(tmp_path):
    (tmp_path / "m.lp").write_text(LP)
    (tmp_path / "m.dec").write_text("\\ a note\n" * 50_000)
    with pytest.raises(OutOfTime):
        read_dec(tmp_path / "m.dec", read_model(tmp_path / "m.lp").model, [], [], Looks(6))
