"""HiGHS's process ends with its parent, and HiGHS's threads do not trouble a fork."""

import subprocess
import sys
import time

import psutil
import pytest
from support import ROOT, python

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs prctl and fork")

PAUSING = """
import time
from support import Budget, assignment, extract
from pyomo_alm.highs.scaling import Scaled
from pyomo_alm.highs.process import HighsProcess

highs = HighsProcess(Scaled(extract(assignment(20, 200), Budget()).source.model), {})
while highs.run(Budget(0.1)).x is None:
    pass
print("paused", flush=True)
time.sleep(600)
"""
# As a container's first process does, it adopts orphans, which are then not hung up on.
ADOPTING = """
import ctypes, subprocess, sys, time
ctypes.CDLL(None).prctl(36, 1, 0, 0, 0)
subprocess.run([sys.executable, "-c", sys.argv[1]])
time.sleep(600)
"""
FORKING = """
import multiprocessing
import pyomo.environ as pyo
from support import assignment

def work():
    print(pyo.SolverFactory("alm").solve(assignment(3, 12)).alm.objective, flush=True)

m = assignment(3, 12)
pyo.SolverFactory("highs").solve(m, options={"threads": 2})
print(round(pyo.value(m.cost)) * 1.0, flush=True)
child = multiprocessing.get_context("fork").Process(target=work)
child.start()
child.join(100)
child.kill()
"""


def comes_to(process, status):
    for _ in range(3000):
        if process.status() == status:
            return True
        time.sleep(0.01)
    return False


def test_a_paused_process_does_not_outlive_a_killed_parent():
    command = [sys.executable, "-c", ADOPTING, PAUSING]
    with subprocess.Popen(command, cwd=ROOT / "tests", stdout=subprocess.PIPE) as adopter:
        family = []
        try:
            assert adopter.stdout.readline() == b"paused\n"
            parent, highs = family = psutil.Process(adopter.pid).children(recursive=True)
            assert comes_to(highs, psutil.STATUS_STOPPED)
            parent.kill()
            assert comes_to(highs, psutil.STATUS_ZOMBIE)
        finally:
            for process in [own for own in family if own.is_running()] + [adopter]:
                process.kill()


def test_a_child_forked_after_highs_has_run_can_solve():
    theirs, ours = python("-c", FORKING, cwd=ROOT / "tests").stdout.split()
    assert ours == theirs
