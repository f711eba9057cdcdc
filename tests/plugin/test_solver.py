import contextlib
import io
import json
import pickle
import threading

import pyomo.environ as pyo
import pytest
from support import ROOT, assignment, condition, highs_value, model_t, python, solve, violation

import pyomo_alm as alm
from pyomo_alm.plugin.versions import SolutionStatus, SolverFactory, TerminationCondition


def hard():
    return assignment(20, 200)


def test_values_wait_for_load_from(caplog):
    m = hard()
    results = solve(m, load_solutions=False, max_iterations=5)
    assert m.x[0, 0].value is None
    m.solutions.load_from(results)
    assert pyo.value(m.cost) == results.problem.upper_bound and violation(m) == 0
    assert not caplog.records


@pytest.mark.parametrize("load", [True, False])
def test_results_pickle_and_write(load):
    m = model_t()
    m.closure = pyo.Expression(rule=lambda m: 0)  # so that the model itself cannot be pickled
    results = solve(m, load_solutions=load)
    copy, text = pickle.loads(pickle.dumps(results)), io.StringIO()
    copy.write(ostream=text)
    assert "optimal" in text.getvalue()
    assert copy.alm.multipliers[m.link[1]] == results.alm.multipliers["link[1]"]
    for own in [] if load else [copy, results]:
        fresh = model_t()
        fresh.solutions.load_from(own)
        assert pyo.value(fresh.cost) == 8


def test_report():
    m = assignment()
    report = solve(m, finish="off").alm
    assert report.bound <= highs_value(m) == report.objective
    assert report.gap == (report.objective - report.bound) / report.objective
    assert report.found_by in report.seconds
    assert list(report.multipliers) == list(m.link.values())
    assert [entry.iteration for entry in report.history] == list(range(1, report.iterations + 1))
    assert any(entry.rho and entry.violation is not None for entry in report.history)
    assert report.solution[m.x[0, 0]] == m.x[0, 0].value
    assert report.plot().axes[0].get_title().startswith(report.status)
    assert "3 blocks" in alm.decompose(m).plot().axes[0].get_title()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"max_iterations": 4, "threads": 1, "finish": "off"}, "maxIterations"),
        ({"time_limit": 0.5}, "maxTimeLimit"),
        ({"target": 1e6}, "feasible"),
        ({"callback": lambda progress: progress.objective is not None}, "feasible"),
        ({"mip_rel_gap": 0.1}, "optimal"),
        ({"mip_abs_gap": 300}, "optimal"),
    ],
)
def test_each_way_to_stop_keeps_the_incumbent(options, expected):
    m = hard()
    results = solve(m, options=options)
    assert condition(results) == expected
    assert violation(m) == 0 and pyo.value(m.cost) == results.alm.objective


def test_no_time_means_no_claim():
    m = model_t()
    results = solve(m, timelimit=0)
    assert (condition(results), results.alm.bound, m.b[1].x[1].value) == (
        "maxTimeLimit",
        None,
        None,
    )


def test_nothing_found_is_not_called_infeasible():
    m = model_t()
    alm.set_oracle(m.b, lambda query: [0, 0, 0])
    assert condition(solve(m, finish="off")) == "noSolution"
    assert m.b[1].x[1].value is None


@pytest.mark.parametrize("finish", ["off", "auto"])
def test_one_thread_and_an_iteration_limit_repeat(finish):
    def run(seed):
        m = assignment(4, 25, seed=2)
        report = solve(m, threads=1, seed=seed, max_iterations=15, finish=finish).alm
        trace = [(entry.stage, entry.objective, entry.bound, entry.rho) for entry in report.history]
        return trace, [v.value for v in m.x.values()]

    assert run(1) == run(1) != run(2)


def test_options_come_from_three_places_and_do_not_stick():
    solver = pyo.SolverFactory("alm", options={"threads": 1})
    solver.options["max_iterations"] = 3
    assert solver.solve(hard(), options={"max_iterations": 2}).alm.iterations == 2
    assert solver.solve(hard(), max_iterations=1).alm.iterations == 1
    assert solver.solve(hard()).alm.iterations == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 1}, "did you mean 'time_limit'"),
        ({"method": "fast"}, "one of 'alm'"),
        ({"rho": 0}, "rho must be a positive"),
        ({"threads": 1.5}, "whole number"),
        ({"rel_gap": float("nan")}, "rel_gap"),
        ({"highs_options": {"nonsense": 1}}, "nonsense"),
        ({"multipliers": [1, 2]}, "needs 3 numbers"),
        ({"multipliers": {"b[1].cap": 1}}, "not a linking row"),
        ({"executor": 3}, "Client"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(alm.OptionError, match=message):
        solve(model_t(), **options)


def test_multipliers_go_round():
    first = solve(assignment(), finish="off", refine="off").alm
    options = {"finish": "off", "max_iterations": 2, "threads": 1}
    again = solve(assignment(), multipliers=first.multipliers, **options).alm
    assert again.bound == first.bound


@pytest.mark.parametrize(
    ("start", "objective"),
    [([0, 1, 1, 1, 0, 0], 12), ([None, 1, 1, None, None, 0], 12), ([1, 1, 1, 0, 0, 0], None)],
)
def test_warm_start(start, objective):
    m = model_t()
    for variable, value in zip(m.component_data_objects(pyo.Var), start, strict=True):
        variable.value = value
    report = solve(m, warmstart=True, max_iterations=0, load_solutions=False).alm
    assert (report.objective, report.found_by) == (objective, objective and "warmstart")
    assert solve(m, warmstart=True).alm.objective == 8


def test_silent_unless_tee(capfd, tmp_path):
    solve(model_t(), logfile=tmp_path / "log")
    assert capfd.readouterr() == ("", "")
    with contextlib.redirect_stdout(io.StringIO()) as shown:
        solve(model_t(), tee=True)
    for text in (shown.getvalue(), (tmp_path / "log").read_text()):
        assert all(word in text for word in ("knapsack", "incumbent", "violation", "optimal"))
        assert "\r" not in text


def test_a_terminal_gets_a_bar():
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    with contextlib.redirect_stdout(Terminal()) as shown:
        solve(hard(), tee=True, timelimit=0.5, finish="off")
    assert "%|" in shown.getvalue()


def test_solver_object_conventions():
    with pyo.SolverFactory("alm") as solver:
        assert solver.available() and solver.warm_start_capable()
        assert ".".join(map(str, solver.version())) == alm.__version__
        results = solver.solve(model_t(), keepfiles=False, symbolic_solver_labels=True)
    assert pyo.check_optimal_termination(results)


def test_contrib_interface_keeps_a_limit_apart_from_a_solution():
    m = hard()
    results = SolverFactory("alm").solve(
        m, max_iterations=4, finish="off", raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition == TerminationCondition.iterationLimit
    assert results.solution_status == SolutionStatus.feasible
    assert results.objective_bound <= results.incumbent_objective == pyo.value(m.cost)
    assert results.alm.iterations == 4


def test_two_threads_at_once():
    values = []
    threads = [
        threading.Thread(target=lambda: values.append(solve(model_t()).alm.objective)) for _ in "ab"
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert values == [8, 8]


def test_beside_plain_highs_and_in_a_child_process():
    script = """
import multiprocessing, pyomo.environ as pyo
from support import model_t, solve
def ours(): return solve(model_t(), threads=1, kernels=False).alm.objective
def plain(): return pyo.SolverFactory("highs").solve(model_t(), options={"threads": 2})
print(ours(), plain().problem.upper_bound, ours(), plain().problem.upper_bound)
if "fork" in multiprocessing.get_all_start_methods():
    with multiprocessing.get_context("fork").Pool(1) as pool: assert pool.apply(ours) == 8
"""
    done = python("-c", script, cwd=ROOT / "tests")
    assert (done.returncode, done.stdout.split()) == (0, ["8.0"] * 4), done.stderr


def test_pyomo_solve_command(tmp_path):
    (tmp_path / "plain.py").write_text(
        "import pyomo.environ as pyo\n"
        "model = pyo.ConcreteModel()\n"
        "model.x = pyo.Var([1, 2], domain=pyo.Binary)\n"
        "model.one = pyo.Constraint(expr=model.x[1] + model.x[2] >= 1)\n"
        "model.cost = pyo.Objective(expr=3 * model.x[1] + 2 * model.x[2])\n"
    )
    command = "from pyomo.scripting.pyomo_main import main_console_script as m; exit(m())"
    arguments = "solve --solver=alm plain.py --save-results=out.json --solver-options=seed=3"
    done = python("-c", command, *arguments.split(), "--results-format=json", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (
        json.loads((tmp_path / "out.json").read_text())["Solution"][1]["Objective"]["cost"]["Value"]
        == 2
    )
