"""Read-only installations, frozen programs, and consoles that are missing or limited."""

import contextlib
import importlib
import io
import os
import subprocess
import sys
import threading

import pyomo.environ as pyo
import pytest
from numba.core import caching, config
from support import ROOT, assignment, highs_value, model_t, python, solve

import pyomo_alm as alm
from pyomo_alm.highs.process import HighsProcess
from pyomo_alm.highs.scaling import Scaled
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.versions import SolverFactory as Contrib
from pyomo_alm.settings.options import Options
from pyomo_alm.system import cores
from pyomo_alm.system.clock import Budget

KERNEL = """
from pyomo_alm.compiling.decorators import kernel

@kernel
def tripled(value):
    return 3 * value
"""


def test_a_read_only_installation_uses_the_kernels_that_it_holds(tmp_path, monkeypatch):
    def fresh():
        sys.modules.pop("tripling", None)
        tripled = importlib.import_module("tripling").tripled
        return tripled(2), bool(tripled.stats.cache_hits)

    def refuse(_):
        raise PermissionError("read-only file system")

    (tmp_path / "tripling.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    with monkeypatch.context() as read_only:
        read_only.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
        assert fresh() == (6, False) and not list(tmp_path.rglob("*.nbc"))
    assert fresh() == (6, False)
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert fresh() == (6, True)


def highs_on(model):
    return HighsProcess(Scaled(extract(model, Budget()).source.model), {"threads": 1})


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name == "alm-highs"]


@pytest.mark.parametrize("program", ["frozen", "host", "missing", "none", "forbidden"])
def test_highs_runs_without_a_process(program, tmp_path, monkeypatch):
    started, popen = [], subprocess.Popen

    def start(command, **more):
        if program == "forbidden":
            raise PermissionError("no processes here")
        started.append(popen(command, **more))

    paths = {"host": tmp_path / "uwsgi", "missing": tmp_path / "python", "none": ""}
    if program == "host":
        paths["host"].touch(0o755)
    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(sys, "executable", str(paths.get(program, sys.executable)))
    monkeypatch.setattr(sys, "frozen", program == "frozen", raising=False)
    with contextlib.closing(highs_on(model_t())) as highs:
        outcome = highs.run(Budget(), until_end=True)
    assert (outcome.ending, outcome.bound, highs.crashed, started) == ("optimal", 8, False, [])


@pytest.mark.skipif(os.name != "posix", reason="needs a shell script")
def test_a_thread_takes_over_from_an_interpreter_that_fails(tmp_path, monkeypatch):
    broken = tmp_path / "python"
    broken.write_text("#!/bin/sh\necho welcome\n")
    broken.chmod(0o755)
    m = assignment()
    best = highs_value(m)
    monkeypatch.setattr(sys, "executable", str(broken))
    with contextlib.closing(highs_on(m)) as highs:
        outcome = highs.run(Budget(), until_end=True)
    assert highs.scaled.model.value(outcome.x) == pytest.approx(best)


def test_the_thread_takes_turns_and_ends(monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    highs = highs_on(assignment(10, 100))
    assert highs.run(Budget(0.05)).ending == "stopped" and not highs.ended
    (thread,) = our_threads()
    highs.close()
    thread.join(60)
    assert not our_threads()


def test_names_that_the_console_cannot_show():
    m, console = pyo.ConcreteModel(), io.TextIOWrapper(io.BytesIO(), "cp1252")
    m.x = pyo.Var(bounds=(0, 1))
    m.need = pyo.Constraint(["Łódź"], rule=lambda m, _: m.x >= 2)
    with contextlib.redirect_stdout(console):
        assert solve(m, tee=True).alm.status == "infeasible"
    assert "need[\\u0141ód\\u017a]" in console.buffer.getvalue().decode("cp1252")


@pytest.mark.parametrize("closed", [False, True])
def test_no_console(closed, monkeypatch, tmp_path):
    console = io.StringIO() if closed else None
    if closed:
        console.close()
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", None)
    assert solve(model_t(), tee=True, report_timing=True, logfile=tmp_path / "log").alm.gap == 0
    assert "optimal" in (tmp_path / "log").read_text()
    assert "optimal" in Contrib("alm").solve(model_t(), tee=True).solver_log
    problem = alm.Problem([alm.ArrayBlock([2.0], [[1.0]])], lower=[1], upper=[1])
    assert alm.solve(problem, tee=True).objective == 2


V1 = "30 2 0:9 /box MOUNT/old rw - cgroup cgroup rw,cpu,cpuacct"
V2 = "30 2 0:9 / MOUNT/new rw shared:4 - cgroup2 cgroup2 rw"


@pytest.mark.parametrize(
    ("group", "mount", "files", "count"),
    [
        ("0::/", "", {"cpu.max": "200000 100000"}, 2),
        ("0::/", "", {"cpu.max": "max 100000"}, 64),
        ("0::/", "", {"cpu.max": "20000 100000"}, 1),
        ("0::/", "", {"cpu.max": "900 1"}, 64),
        ("0::/../elsewhere", "", {"cpu.max": "250000 100000"}, 3),
        ("0::/a/b", V2, {"new/a/cpu.max": "300 100", "new/a/b/cpu.max": "800 100"}, 3),
        ("0::/a/b", V2, {"new/a/b/cpu.max": "800 100", "new/c/cpu.max": "100 100"}, 8),
        ("4:cpu:/", "", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
        (
            "5:memory:/other\n4:cpu,cpuacct:/box/job",
            V1,
            {"old/job/cpu.cfs_quota_us": "400", "old/job/cpu.cfs_period_us": "100"},
            4,
        ),
        ("nonsense", "nonsense", {"cpu.max": "1 0"}, 64),
    ],
    ids=range(10),
)
def test_threads_default_to_the_cpu_quota(group, mount, files, count, tmp_path, monkeypatch):
    listed = {"cgroup": group, "mountinfo": mount.replace("MOUNT", str(tmp_path))}
    for name, text in (files | listed).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(cores, "_MOUNTS", tmp_path / "mountinfo")
    monkeypatch.setattr(cores, "_USUAL_MOUNT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (Options().worker_count, Options(threads=5).worker_count) == (count, 5)


LATE_SOLVE = """
import threading
import numba, numpy
from pyomo_alm.compiling.decorators import kernel
from support import model_t, solve

def late():
    threading.main_thread().join()
    doubled = kernel(lambda values: (2 * values).sum())
    print(solve(model_t(), threads=2, finish="off").alm.objective, numba.config.DISABLE_JIT)
    print(doubled(numpy.ones(3)), len(doubled.overloads))

threading.Thread(target=late).start()
"""


def test_a_solve_after_the_main_thread_and_with_the_jit_disabled(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    done = python("-c", LATE_SOLVE, cwd=ROOT / "tests")
    assert done.stdout.split() == ["8.0", "1", "6.0", "1"], done.stderr


def test_a_solve_where_no_thread_can_be_started(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert solve(model_t(), threads=2, finish="off").alm.objective == 8
