"""The cache, and compiling ahead: in other processes, and by the command."""

import gc
import hashlib
import importlib
import subprocess
import sys
import threading

import numpy as np
import pytest
from numba.core import caching, config, event

from pyomo_alm import cli
from pyomo_alm.compiling import ahead
from pyomo_alm.compiling.watch import CompileAbandoned, watching_compiles
from pyomo_alm.highs import process
from pyomo_alm.system.clock import Clock

MODULE = """
from pyomo_alm.compiling.decorators import kernel
from callee import inner_part

@kernel
def doubled(value):
    return 2 * inner_part(value)
"""
PARTS = """
from pyomo_alm.compiling.decorators import inner
MORE = {}

@inner
def inner_part(value):
    return value + MORE
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Import a kernel anew, as another process would, after writing its callee's file."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "whole.py").write_text(MODULE)

    def load(more):
        (tmp_path / "callee.py").write_text(PARTS.format(more))
        for name in ("whole", "callee"):
            sys.modules.pop(name, None)
        doubled = importlib.import_module("whole").doubled
        return doubled(1), bool(doubled.stats.cache_hits)

    return load


def test_a_change_in_a_callee_of_another_file_is_noticed(fresh):
    assert [fresh(1), fresh(1), fresh(2)] == [(4, False), (4, True), (6, False)]


def test_stored_code_that_names_a_lost_module_is_compiled_again(fresh, tmp_path):
    fresh(1)
    (stored,) = tmp_path.rglob("*.nbc")
    payload = b"cmoved_away\nPlan\n."
    stored.write_bytes(hashlib.sha256(payload).digest() + payload)
    assert [fresh(1), fresh(1)] == [(4, False), (4, True)]


def test_a_damaged_file_is_compiled_again(fresh, tmp_path):
    fresh(1)
    (stored,) = tmp_path.rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:-50])
    assert [fresh(1), fresh(1)] == [(4, False), (4, True)]


SAMPLES = """
from pyomo_alm.compiling.decorators import Floats2D, Int32s, kernel

@kernel
def corner(table: Floats2D, more: tuple[float, int]) -> float:
    return table[0, 0] + more[0] * more[1]

@kernel
def first(items: Int32s, extra: float | None) -> float:
    return items[0] if extra is None else items[0] + extra
"""


@pytest.fixture
def samples(tmp_path, monkeypatch):
    """Two kernels with three signatures, none of them compiled, and each worth a process."""
    (tmp_path / "samples.py").write_text(SAMPLES)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "samples", raising=False)
    monkeypatch.setattr(ahead, "_BYTES_PER_PROCESS", 1)
    module = importlib.import_module("samples")
    return [module.corner, module.first]


def stored(kernels):
    return [variant.stored for kernel in kernels for variant in ahead.variants(kernel)]


def compile_on(cores, kernels, clock=None):
    said = []
    with watching_compiles(clock or Clock(), lambda: said.append(True)) as watch:
        ahead.compile_ahead(kernels, cores, watch)
    return len(said)


def test_other_processes_take_a_share_and_nothing_is_compiled_twice(samples):
    assert compile_on(2, samples) == 1 and stored(samples) == [True] * 3
    assert sum(len(kernel.overloads) for kernel in samples) < 3
    assert compile_on(2, samples) == 0
    table, items = np.array([[2.0]]), np.array([5], dtype=np.int32)
    misses = sum(kernel.stats.cache_misses.total() for kernel in samples)
    assert [samples[0](table, (3.0, 4)), samples[1](items, None), samples[1](items, 1.0)] == [
        14,
        5,
        6,
    ]
    assert sum(kernel.stats.cache_misses.total() for kernel in samples) == misses


def test_kernels_can_be_compiled_behind_the_run(samples):
    with ahead.compiling_behind(samples) as at_work:
        while at_work():
            threading.Event().wait(0.05)
    assert not ahead.not_compiled(samples) and not any(kernel.overloads for kernel in samples)


def test_without_processes_this_one_compiles_all(samples, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError("no processes here")

    monkeypatch.setattr(subprocess, "Popen", refuse)
    compile_on(2, samples)
    assert stored(samples) == [True] * 3


def test_ctrl_c_ends_the_other_processes(samples, monkeypatch):
    clock, started, popen = Clock(), [], subprocess.Popen

    def start(*given, **more):
        clock.interrupted = True
        started.append(popen(*given, **more))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", start)
    with pytest.raises(CompileAbandoned):
        compile_on(2, samples, clock)
    assert started[0].poll() is not None and not any(stored(samples))


def test_a_process_that_gets_no_thread_is_ended(monkeypatch):
    started, popen = [], subprocess.Popen

    def start(*given, **more):
        started.append(popen(*given, **more))
        return started[-1]

    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(subprocess, "Popen", start)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(RuntimeError), ahead._helper([]):
        pass
    with pytest.raises(RuntimeError):
        process._Child(((), {"output_flag": False}, 0.0, None), print, 0.0)
    assert [child.returncode is not None for child in started] == [True]
    for child in started:
        child.stdin.close()
        child.stdout.close()


def test_a_run_that_ends_during_the_compile_of_another_restores_the_collector():
    with watching_compiles(Clock(), lambda: None) as watch:
        event.start_event("numba:compile", {"dispatcher": cli.KERNELS[0]})
        assert watch.busy and not gc.isenabled()
    assert gc.isenabled()


def test_the_end_of_the_compile_of_another_run_does_not_restart_the_clock():
    clock = Clock()
    with watching_compiles(clock, lambda: None) as watch, watch.compiling():
        before = clock.now()
        event.end_event("numba:compile", {"dispatcher": cli.KERNELS[0]})
        assert watch.busy and clock.now() == before


def test_a_file_that_cannot_be_put_in_place_is_removed(fresh, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError("the file is in use")

    monkeypatch.setattr(type(tmp_path), "replace", refuse)
    assert fresh(1) == (4, False) and not list(tmp_path.rglob("whole.doubled*"))


def test_the_command_builds_all_once(samples, monkeypatch, capsys):
    monkeypatch.setattr(cli, "KERNELS", samples)
    monkeypatch.setattr(ahead, "_BYTES_PER_PROCESS", 1 << 30)
    assert cli.main(["compile"]) == 0 and stored(samples) == [True] * 3
    assert "Compiling 3 of 3" in capsys.readouterr().out
    assert cli.main(["compile"]) == 0 and "Compiling" not in capsys.readouterr().out


def test_the_command_says_if_nothing_can_be_kept(samples, monkeypatch, capsys):
    def refuse(_):
        raise PermissionError("read-only file system")

    monkeypatch.setattr(cli, "KERNELS", samples)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert cli.main(["compile"]) == 2 and "NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_every_kernel_has_a_signature():
    assert all(ahead.variants(kernel) for kernel in cli.KERNELS) and len(cli.KERNELS) > 40
