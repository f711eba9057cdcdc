import os
import sys
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from pyomo_alm.compiling.decorators import KERNELS
from pyomo_alm.compiling.signature import signatures
from pyomo_alm.display.log import Log

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")
# Logged once in a process, this notice would otherwise reach whichever test compiles first.
Log([], None).compiling()


@pytest.fixture(autouse=True)
def no_bound_is_withdrawn(caplog, request):
    """The solver survives a false bound, with a warning. A test must not."""
    yield
    if not request.node.get_closest_marker("refutes"):
        assert [r.message for r in caplog.get_records("call") if "not used" in r.message] == []


@pytest.fixture(autouse=True)
def kernels_are_called_as_annotated():
    """Or `pyomo-alm compile` would leave something for a solve to compile."""
    before = [len(kernel.overloads) for kernel in KERNELS]
    yield
    for kernel, known in zip(KERNELS, before, strict=True):
        for called in list(kernel.overloads)[known:]:
            assert called in signatures(kernel.py_func), kernel


@pytest.fixture
def alm_on_path(tmp_path_factory, monkeypatch):
    """The command `alm`, as pip would install it."""
    if os.name == "nt":
        pytest.skip("the script needs a #! line")
    folder = tmp_path_factory.mktemp("bin")
    launcher = str(Path(__file__).parents[1] / "_pyomo_alm_launcher.py")
    script = f"import runpy, sys\nsys.exit(runpy.run_path({launcher!r})['main']())\n"
    (folder / "alm").write_text(f"#!{sys.executable}\n{script}")
    (folder / "alm").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
