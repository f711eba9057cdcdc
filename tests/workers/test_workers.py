import os
import signal
import threading
import time

import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from support import assignment, highs_value, model_t, solve, violation

import pyomo_alm as alm
from pyomo_alm.highs import solver as highs


def leftovers():
    children = {
        child.pid for child in psutil.Process().children() if "child.py" in str(child.cmdline())
    }
    return children, [
        t.name for t in threading.enumerate() if t.name.startswith(("alm", "Thread-"))
    ]


@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_returns_the_incumbent_and_leaves_nothing(threads):
    m, before = assignment(20, 200), leftovers()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job has none

    def press(progress):
        if progress.objective and progress.stage == "finish":
            signal.raise_signal(signal.SIGINT)

    report = solve(m, callback=press, threads=threads).alm
    assert report.status == "userInterrupt" and violation(m) == 0
    assert leftovers() == before and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_time_limit_leaves_nothing():
    before = leftovers()
    assert solve(assignment(20, 200), timelimit=1.5, threads=2).alm.status == "maxTimeLimit"
    assert leftovers() == before


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_callback_that_raises_keeps_the_best_solution(error):
    def failing(progress):
        if progress.objective:
            raise error

    m = assignment(10, 100)
    if error is KeyboardInterrupt:
        assert solve(m, callback=failing).alm.status == "userInterrupt" and violation(m) == 0
        return
    with pytest.raises(alm.CallbackError, match="ValueError") as caught:
        solve(m, callback=failing)
    assert caught.value.report.objective > 0 and m.x[0, 0].value is None


def test_a_killed_highs_process_costs_only_the_finish():
    killed = []

    def kill(progress):
        for pid in leftovers()[0] if progress.stage == "finish" else ():
            os.kill(pid, signal.SIGKILL)
            killed.append(progress.iteration)
        return bool(killed) and progress.iteration > killed[0] + 10

    m = assignment(20, 200)
    assert solve(m, callback=kill, timelimit=60).alm.status == "feasible" and violation(m) == 0


def test_failing_block_solves_do_not_end_the_run(monkeypatch):
    run, draw = highs.run_highs, np.random.default_rng(0)

    def flaky(*arguments):
        if draw.random() < 0.2:
            raise RuntimeError("out of memory")
        run(*arguments)

    m = assignment(3, 10, seed=1)
    truth = highs_value(m)
    monkeypatch.setattr(highs, "run_highs", flaky)
    report = solve(m, kernels=False, finish="off", threads=1, max_iterations=60).alm
    assert report.objective >= truth and violation(m) == 0
    assert all(entry.bound is None or entry.bound <= truth for entry in report.history)


@pytest.mark.parametrize("safe", [False, True])
def test_oracles_take_turns_unless_thread_safe(safe):
    m, inside, most = assignment(6, 30), [], [0]

    def oracle(query):
        inside.append(1)
        most.append(len(inside))
        time.sleep(0.002)
        inside.pop()

    alm.set_oracle(range(6), oracle, complete=True, thread_safe=safe)
    solve(
        m,
        threads=3,
        finish="off",
        timelimit=30,
        callback=lambda _: max(most) > 1 or len(most) > 600,
    )
    assert (max(most) > 1) == safe


@pytest.fixture(scope="module")
def client():
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with Client(dashboard_address="127.0.0.1:0", **layout) as running:
        yield running


@pytest.mark.parametrize("kernels", [True, False])
def test_dask_runs_the_same_work(client, kernels, capsys):
    m = assignment(4, 25, seed=2)
    truth = highs_value(m)
    report = solve(
        m, executor=client, kernels=kernels, finish="off", target=1.01 * truth, tee=True
    ).alm
    assert report.bound <= truth <= report.objective <= 1.01 * truth and violation(m) == 0
    summary = capsys.readouterr().out.splitlines()[-1]
    assert " 0 tasks lost" in summary and ", 0 tasks," not in summary


def test_custom_oracles_and_their_errors_travel(client):
    here = os.getpid()

    def only_here(query):
        if os.getpid() != here:
            raise LookupError(query.variables[0].name)

    m = assignment(10, 100)
    alm.set_oracle(3, only_here)
    with pytest.raises(alm.OracleError, match=r"block 3 raised LookupError\('x\[3,0\]'\)"):
        solve(m, executor=client, finish="off")
    m, points = model_t(), np.array([[1, 0, 1], [0, 1, 0], [0, 0, 0]])
    alm.set_oracle(m.b, lambda query: points[np.argmin(points @ query.costs)], exact=True)
    assert solve(m, executor=client, finish="off").alm.objective == 8


def test_a_dead_worker_costs_only_its_task(client):
    pids, killed = list(client.run(os.getpid).values()), []

    def kill(progress):
        if progress.objective and not killed:
            os.kill(pids[0], signal.SIGKILL)
            killed.append(progress.iteration)
        return bool(killed) and progress.iteration > killed[0] + 25

    m = assignment(10, 100)
    report = solve(m, executor=client, finish="off", callback=kill, timelimit=100).alm
    assert (
        report.status == "feasible" and violation(m) == 0 and pyo.value(m.cost) == report.objective
    )


def test_blocks_on_disjoint_rows_are_swept_at_once_with_the_same_result():
    def run(threads):
        m, used = pyo.ConcreteModel(), set()
        m.x = pyo.Var(range(8), range(2), domain=pyo.Binary)
        m.pair = pyo.Constraint(
            range(4), range(2), rule=lambda m, p, j: m.x[2 * p, j] + m.x[2 * p + 1, j] == 1
        )
        m.cost = pyo.Objective(expr=sum((1 + (3 * b + j) % 5) * m.x[b, j] for b, j in m.x))

        def oracle(query):
            if query.current is not None:  # only descent has a current point
                used.add(threading.current_thread().name)
                time.sleep(0.002)
            return query.costs < 0

        alm.mark_blocks(m.x, by=0)
        alm.set_oracle(range(8), oracle, thread_safe=True)
        options = {"method": "admm", "refine": "off", "finish": "off", "threads": threads}
        history = solve(m, **options).alm.history
        return dict.fromkeys((entry.rho, entry.violation) for entry in history if entry.rho), used

    (alone, _), (together, used) = run(1), run(2)
    print("LEN", len(alone), len(together))
    assert list(alone) == list(together) and len(used) == 2


def test_a_cluster_that_starts_without_workers(caplog, capsys):
    layout = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    layout |= {"processes": False, "protocol": "tcp://"}  # such a worker starts at once
    with LocalCluster(n_workers=0, **layout) as cluster, Client(cluster) as client:
        assert solve(model_t(), executor=client, finish="off").alm.objective == 8
        assert "had no workers" in caplog.text
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        m, trips = assignment(4, 25), cluster.scheduler.task_prefixes

        def stop(progress):
            client.wait_for_workers(1, timeout=60)
            return progress.objective is not None and "run_remotely" in trips

        solve(m, executor=client, finish="off", callback=stop, tee=True)
    summary = capsys.readouterr().out.splitlines()[-1]
    assert summary.startswith("Dask:") and ", 0 tasks," not in summary and violation(m) == 0
